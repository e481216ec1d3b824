"""The variables and outputs of a campaign, from a TOML file."""

import re
import tomllib
from pathlib import Path
from typing import Any

from rcma_opt._cli.campaign.files import read_text
from rcma_opt._problem.names import Names
from rcma_opt._problem.outputs import Output, Outputs
from rcma_opt._problem.variables import Choice, Integer, Real, Variable

MEGABYTES, MOST_VARIABLES = 1, 1000
RANGE_KEYS = "low", "high", "log", "integer", "step", "when"
CHOICE_KEYS = "choices", "ordered", "when"
OUTPUT_KEYS = "goal", "low", "high", "pattern"
FORMS = "write [low, high], {low = ..., high = ...} or {choices = [...]}"


def read_space(path: Path) -> tuple[dict[str, Variable], dict[str, Output]]:
    """Return the variables and the outputs, if any. A mistake is named by its key."""
    text = read_text(path, MEGABYTES)
    try:
        table = tomllib.loads(text)
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise ValueError(
            f"{path} is not valid TOML: {_explained(error, text)}"
        ) from None
    keys = [key for key in table if key.lower() == "outputs"]
    wishes = table.pop(keys[0]) if keys and not _is_variable(table[keys[0]]) else {}
    if len(table) > MOST_VARIABLES:
        raise ValueError(
            f"{path} has {len(table):,} variables: the limit is {MOST_VARIABLES:,}."
        )
    try:
        variables = {key: _variable(key, entry) for key, entry in table.items()}
        outputs = {key: _output(key, entry) for key, entry in wishes.items()}
        return (
            Names(variables).variables if variables else {},
            Outputs(outputs, variables).declared if outputs else {},
        )
    except (TypeError, ValueError) as error:
        raise ValueError(f"In {path}: {error}") from None


def _explained(error: Exception, text: str) -> str:
    """Add the line at fault, which begins with its key."""
    number, lines = (
        str(error).partition("at line ")[2].partition(",")[0],
        text.split("\n"),
    )
    line = (
        lines[int(number) - 1] if number.isdecimal() else text.rstrip().split("\n")[-1]
    )
    hint = " Use straight quotes." * any(
        quote in line for quote in "\u201c\u201d\u2018\u2019"
    )
    return f"{error}, in {line.strip()[:80]!r}.{hint}"


def _variable(key: str, entry: Any) -> Variable:
    if isinstance(entry, list) and len(entry) == 2 and all(map(_is_number, entry)):
        return Real(*entry)
    if not isinstance(entry, dict):
        raise ValueError(f"{key} = {str(entry)[:80]} is no variable: {FORMS}.")
    is_choice = "choices" in map(str.lower, entry)
    entry = _checked(key, entry, CHOICE_KEYS if is_choice else RANGE_KEYS, FORMS)
    if is_choice:
        options = entry.pop("choices")
        if not isinstance(options, list) or not all(
            isinstance(each, str | int | float) for each in options
        ):
            raise ValueError(
                f"{key}.choices must be a list of words or numbers, not {options!r}."
            )
        if len({str(each).strip() for each in options}) < len(options):
            raise ValueError(f"{key}.choices has an option twice: list it once.")
        return Choice(options, **entry)
    for name in {"low", "high"} - entry.keys():
        raise ValueError(f"{key}.{name} is missing: give it, or inf for no limit.")
    return (Integer if entry.pop("integer", False) else Real)(**entry)


def _output(key: str, entry: Any) -> Output:
    forms = (
        'write "minimize", "maximize" or {low = ..., high = ...}, and put the '
        "variables above [outputs]"
    )
    if isinstance(entry, str):
        return Output(entry)
    # A pair is not taken, since it may be a variable that was added at the file's end.
    if not isinstance(entry, dict):
        raise ValueError(f"{key} = {str(entry)[:80]} is no output: {forms}.")
    output = Output(**_checked(f"outputs.{key}", entry, OUTPUT_KEYS, forms))
    try:
        if output.pattern is not None and re.compile(output.pattern).groups != 1:
            raise re.error("it needs one group")
    except (re.error, TypeError) as error:
        raise ValueError(
            f"outputs.{key}.pattern is of no use, since {error}: write one such as "
            "'cost is (\\S+)'."
        ) from None
    return output


def _checked(
    key: str, entry: dict[str, Any], known: tuple[str, ...], forms: str
) -> dict[str, Any]:
    entry = {name.lower(): value for name, value in entry.items()}
    for name, value in entry.items():
        if name not in known:
            raise ValueError(
                f"{key}.{name} is unknown here: use {', '.join(known)}, or {forms}."
            )
        if name in ("log", "integer", "ordered") and not isinstance(value, bool):
            raise ValueError(f"{key}.{name} must be true or false, not {value!r}.")
        if name in ("low", "high", "step") and not _is_number(value):
            raise ValueError(
                f"{key}.{name} must be a number without quotes, not {value!r}."
            )
    return entry


def _is_variable(entry: Any) -> bool:
    """Say whether the key "outputs" is a variable's name, as of a network's layer."""
    return not isinstance(entry, dict) or (
        _is_number(entry.get("low")) or isinstance(entry.get("choices"), list)
    )


def _is_number(value: Any) -> bool:
    return type(value) in (int, float)
