"""Named outputs: which are goals, which have limits, and what that makes of a trial."""

import difflib
import math
import numbers
import re
from collections.abc import Iterable, Mapping
from dataclasses import KW_ONLY, dataclass, replace
from typing import Any

import numpy as np

from rcma_opt._core.checks import number, real
from rcma_opt._core.evaluation import is_value
from rcma_opt._core.state import Array

SIGNS = {"minimize": 1.0, "maximize": -1.0}
MOST_GOALS = 5
_NUMBERS = float, int, numbers.Real  # The first are far quicker to test.
#: The names of the columns that a table of trials has beside variables and outputs.
RESERVED = re.compile(r"id|violation|state|constraint(s|_\d+)", re.IGNORECASE)
FORMS = "'minimize', 'maximize', a (low, high) pair or an Output"


@dataclass(frozen=True)
class Output:
    """What is wanted of one number that a trial gives.

    Parameters
    ----------
    goal : {"minimize", "maximize"}, optional
        Whether it should be as low, or as high, as possible.
    low, high : float, optional
        The limits within which it must lie.
    pattern : str, optional
        For ``rcma run``: a regular expression whose group finds it in what the program
        prints.

    Examples
    --------
    >>> from rcma_opt import Output, rcma_minimize
    >>> def can(p):
    ...     return {"volume": p["r"] ** 2 * p["h"], "tin": p["r"] * (p["r"] + p["h"])}
    >>> outputs = {"volume": "maximize", "tin": Output(high=3)}
    >>> result = rcma_minimize(can, {"r": (0, 5), "h": (0, 5)}, outputs=outputs, rng=0)
    >>> round(result.outputs["volume"], 3), round(result.params["h"], 2)
    (2.0, 2.0)
    """

    goal: str | None = None
    _: KW_ONLY
    low: float | None = None
    high: float | None = None
    pattern: str | None = None


class Outputs:
    """A dict of outputs, checked. The search sees only a value and constraints.

    Attributes
    ----------
    goals : dict
        The sign that turns each goal into something to minimise.
    limits : list of tuple
        Each limit's output, sign and level. It is met if ``sign * (y - level) <= 0``.
    """

    def __init__(self, given: Any, variables: Iterable[str]) -> None:
        if not isinstance(given, Mapping):
            raise TypeError(
                f"outputs must be a dict such as {{'gain': 'maximize'}}, not {given!r}."
            )
        self.declared = {name: _checked(name, each) for name, each in given.items()}
        for name in self.declared.keys() & {*variables}:
            raise ValueError(
                f"{name!r} is a variable and an output: rename one of them."
            )
        items = self.declared.items()
        self.goals = {name: SIGNS[each.goal] for name, each in items if each.goal}
        self.limits = [
            (name, sign, level)
            for name, each in items
            for sign, level in [(-1.0, each.low), (1.0, each.high)]
            if level is not None
        ]
        if not self.goals:
            raise ValueError(
                "outputs has no goal: make one of them 'minimize' or 'maximize'."
            )
        if len(self.goals) > MOST_GOALS:
            raise ValueError(
                f"outputs has {len(self.goals)} goals, and a front may have "
                f"{MOST_GOALS}: with more, hardly any design beats another. Give the "
                "lesser ones limits instead, or add some up."
            )
        self.goal, self.sign = next(iter(self.goals.items()))
        self.has_front = len(self.goals) > 1
        self._needed = [*dict.fromkeys([*self.goals, *(n for n, *_ in self.limits)])]

    def needed(self) -> list[str]:
        """Return the names that a trial must give to be judged."""
        return self._needed.copy()

    def read(self, given: Any) -> dict[str, Any]:
        """Return a trial's outputs as plain data. A failed one may be a mere NaN."""
        if not hasattr(given, "keys"):
            is_number = isinstance(given, numbers.Real)
            if is_number and (not math.isfinite(given) or len(self.needed()) == 1):
                return {self.goal: float(given)}
            raise TypeError(
                f"With outputs, a trial's result must be a dict with {self.needed()}, "
                f"or nan if it has failed, not {given!r}."
            )
        told = as_data(given)
        for name in self._needed:
            if (value := told.get(name, 0.0)) is None:
                told[name] = math.nan
            elif type(value) is not float:
                told[name] = number(f"The output {name!r}", given[name])
        return told

    def lacking(self, told: Mapping[str, Any]) -> list[str]:
        """Return the outputs that are needed and not there, unless the trial failed."""
        absent = [n for n in self._needed if not isinstance(told.get(n), _NUMBERS)]
        if absent and any(
            not math.isfinite(told[n]) for n in self.goals if n not in absent
        ):
            return []
        return absent

    def require(self, told: Mapping[str, Any]) -> None:
        """Raise if an output is lacking, and point to one that is spelt alike."""
        for name in self.lacking(told):
            others = [*told.keys() - self.declared.keys()]
            near = difflib.get_close_matches(name, others, 1)
            cure = (
                f"is {near[0]!r} meant?"
                if near
                else "give it, or nan if it is unknown."
            )
            raise ValueError(f"The output {name!r} is missing from {[*told]}: {cure}")

    def value(self, told: Mapping[str, Any]) -> float:
        """Return the first goal, to be minimised. An infinite one marks a failure."""
        if self.has_front and not all(is_value(_number(told, n)) for n in self.goals):
            return math.nan
        value = self.sign * _number(told, self.goal)
        return value if math.isfinite(value) else math.nan

    def entries(self, told: Mapping[str, Any]) -> Array:
        """Return a constraint for each limit, which is NaN if its output is unknown."""
        return np.array(
            [sign * (_number(told, name) - level) for name, sign, level in self.limits]
        )


def as_data(given: Any) -> dict[str, Any]:
    """Return a copy of named results that a checkpoint can hold."""
    told = {}
    for name in given.keys():  # noqa: SIM118
        if not isinstance(name, str):
            raise TypeError(f"The name of an output must be some text, not {name!r}.")
        value = given[name]
        told[str(name)] = float(value) if isinstance(value, float) else _plain(value)
    return told


def _number(told: Mapping[str, Any], name: str) -> float:
    return float(told[name]) if isinstance(told.get(name), _NUMBERS) else math.nan


def _plain(value: Any) -> Any:
    value = value.tolist() if isinstance(value, np.ndarray | np.generic) else value
    if isinstance(value, list | tuple):
        return [*map(_plain, value)]
    if value is None or type(value) in (bool, int, float, str):
        return value
    return float(value) if isinstance(value, numbers.Real) else str(value)


def _checked(name: Any, given: Any) -> Output:
    if not isinstance(name, str) or not name.strip():
        raise TypeError(f"The name of an output must be some text, not {name!r}.")
    if RESERVED.fullmatch(name.strip()):
        raise ValueError(
            f"The table of trials has a column {name!r}: rename that output."
        )
    if isinstance(given, str):
        given = Output(given)
    elif isinstance(given, tuple | list) and len(given) == 2:
        given = Output(low=given[0], high=given[1])
    if not isinstance(given, Output):
        raise TypeError(f"The output {name!r} must be {FORMS}, not {given!r}.")
    goal = given.goal and str(given.goal).lower().replace("ise", "ize")
    if goal not in (None, *SIGNS):
        raise ValueError(
            f"The goal of {name!r} must be 'minimize' or 'maximize', not "
            f"{given.goal!r}."
        )
    low = -math.inf if given.low is None else real(f"The low of {name!r}", given.low)
    high = math.inf if given.high is None else real(f"The high of {name!r}", given.high)
    if low > high or low == math.inf or high == -math.inf:
        raise ValueError(
            f"The output {name!r} has the limits ({low:g}, {high:g}), which nothing "
            "can meet: put the lower one first."
        )
    return replace(
        given,
        goal=goal,
        low=low if low > -math.inf else None,
        high=high if high < math.inf else None,
    )
