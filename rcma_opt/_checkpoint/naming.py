"""Named variables in a checkpoint, which holds no object of the user's."""

import enum
import hashlib
import re
from typing import Any

import numpy as np

from rcma_opt._problem.names import Names
from rcma_opt._problem.variables import Choice, Integer, Real, Variable

Facts = dict[str, Any]


class Label(str):
    """Stands for an option that no file can hold, until the user gives it again."""


def describe_names(names: Names) -> list[Facts]:
    """Return an entry for each variable. A `when` lists values as `x` has them."""
    entries: list[Facts] = []
    for name, each in names.variables.items():
        entry: Facts = {"name": name, "kind": type(each).__name__, "when": {}}
        if isinstance(each, Choice):
            entry |= {
                "options": _distinct([*map(_as_data, each.options)]),
                "retired": [*map(_as_data, names.retired.get(name, ()))],
                "ordered": each.ordered,
            }
        else:
            entry |= {"low": each.low, "high": each.high, "log": each.log}
            entry["step"] = each.step and float(each.step)
        entries.append(entry)
    for child, parent, allowed in names.conditions:
        entries[child]["when"][names.names[parent]] = allowed
    return entries


def names_in(entries: list[Facts]) -> Names:
    """Return the variables that these entries describe."""
    options = {
        each["name"]: [*map(_from_data, each.get("options", []))] for each in entries
    }
    variables: dict[str, Variable] = {}
    for each in entries:
        when = {
            parent: [options[parent][int(v)] if options[parent] else v for v in values]
            for parent, values in each["when"].items()
        }
        if each["kind"] == "Choice":
            variables[each["name"]] = Choice(
                options[each["name"]], ordered=each["ordered"], when=when
            )
        else:
            kind: Any = {"Real": Real, "Integer": Integer}[each["kind"]]
            variables[each["name"]] = kind(
                each["low"], each["high"], log=each["log"], step=each["step"], when=when
            )
    names = Names(variables)
    names.retired = {
        each["name"]: (*map(_from_data, each["retired"]),)
        for each in entries
        if each.get("retired")
    }
    return names


def labelled(names: Names) -> list[str]:
    """Return the variables of which some options are mere labels."""
    return [
        name
        for name, each in names.variables.items()
        if isinstance(each, Choice) and any(type(o) is Label for o in each.options)
    ]


def difference(then: list[Facts] | None, now: list[Facts] | None) -> str | None:
    """Say how the variables of a file differ from those of a call."""
    if then is None or now is None:
        return (
            None
            if then is now
            else f"its variables have {'names' if then else 'no names'}"
        )
    old, new = ([each["name"] for each in side] for side in (then, now))
    if old != new:
        return f"it has the variables {old}, not {new}"
    for before, after in zip(then, now, strict=True):
        for key in before:
            if key != "retired" and repr(before[key]) != repr(after[key]):
                name = before["name"]
                return f"its {name!r} has {key} = {before[key]}, not {after[key]}"
    return None


def _as_data(option: Any) -> Any:
    """Return JSON: the option itself if it is plain, and otherwise a label."""
    option = option.item() if isinstance(option, np.generic) else option
    if type(option) is Label:
        return {"label": str(option)}
    if option is None or type(option) in (bool, int, float, str):
        return option
    if type(option) in (tuple, list):
        items = [*map(_as_data, option)]
        if "{'label':" not in repr(items):
            return {type(option).__name__: items}
    return {"label": _label(option)}


def _label(option: Any) -> str:
    """Return text that is the same for the same option in every process."""
    if isinstance(option, np.ndarray) and option.dtype != object:
        return f"array {hashlib.sha256(option.tobytes()).hexdigest()[:12]}"
    if isinstance(option, set | frozenset):
        return f"{{{', '.join(sorted(map(_label, option)))}}}"
    name = (
        None if isinstance(option, enum.Enum) else getattr(option, "__qualname__", None)
    )
    return name if isinstance(name, str) else re.sub(r" at 0x\w+", "", repr(option))


def _distinct(options: list[Any]) -> list[Any]:
    """Add a number to labels that would be the same, as those of lambdas are."""
    seen = {each for each in options if isinstance(each, str)}
    for place, each in enumerate(options):
        if isinstance(each, dict) and "label" in each:
            each["label"] += f" #{place}" * (each["label"] in seen)
            seen.add(each["label"])
    return options


def _from_data(data: Any) -> Any:
    if not isinstance(data, dict):
        return data
    ((kind, content),) = data.items()
    if kind == "label":
        return Label(content)
    return {"tuple": tuple, "list": list}[kind](map(_from_data, content))
