"""The variables of an Optuna study, as far as its trials have shown them."""

import copy
import math
from collections.abc import Container
from typing import Any

import numpy as np
from optuna.distributions import (
    BaseDistribution,
    CategoricalDistribution,
    IntDistribution,
)
from optuna.trial import FrozenTrial, TrialState

from rcma_opt._problem.names import MOST_OPTIONS
from rcma_opt._problem.variables import Choice, Integer, Real, Variable

# A range that has changed more often than this depends on other variables.
MOST_CHANGES = 3
# A parameter that so many trials in a row have left unused is no longer searched.
MOST_ABSENCES = 3


class LearnedSpace:
    """Each parameter's range, and the option or count under which it is suggested.

    Our name for a parameter has a prefix, since Optuna's may be that of a column. An
    option stands as its index.
    """

    def __init__(self) -> None:
        self.latest: dict[str, Any] = {}  # In the order of their first suggestion.
        self.widest: dict[str, Any] = {}
        self.last: dict[str, float] = {}  # Each parameter's most recent value.
        self.changes: dict[str, int] = {}
        self.absences: dict[str, int] = {}
        # Each trial has its values here, and whether it was complete.
        self.patterns: list[tuple[dict[str, float], bool]] = []
        self.parents: dict[str, tuple[str, list[int]] | None] = {}

    def learn(self, trial: FrozenTrial) -> None:
        """Take note of a finished trial."""
        for name, now in trial.distributions.items():
            if (
                isinstance(now, CategoricalDistribution)
                and len(now.choices) > MOST_OPTIONS
            ):
                continue
            before = self.latest.get(name, now)
            self.changes[name] = self.changes.get(name, 0) + (now != before)
            self.latest[name], self.widest[name] = (
                now,
                _hull(self.widest.get(name), now),
            )
        values, is_whole = self.numbers(trial), trial.state == TrialState.COMPLETE
        self.patterns.append((values, is_whole))
        self.last |= values
        for name in self.latest:
            if name not in self.parents or self._contradicts(name, values, is_whole):
                self.parents[name] = self._parent(name)
            if name in values or self.parents[name]:
                self.absences[name] = 0
            else:
                self.absences[name] += is_whole

    def distributions(self) -> dict[str, BaseDistribution]:
        """Return the range in which each parameter is searched."""
        return {
            name: self.widest[name] if self.changes[name] > MOST_CHANGES else latest
            for name, latest in self.latest.items()
            if self.absences[name] < MOST_ABSENCES
        }

    def variables(self, free: Container[str]) -> dict[str, Variable]:
        """Return the parameters as our variables. All but the `free` are fixed."""
        variables: dict[str, Variable] = {}
        for name, distribution in self.distributions().items():
            when = None
            if (parent := self.parents[name]) and key_of(parent[0]) in variables:
                known = variables[key_of(parent[0])]
                allowed = [each for each in parent[1] if _takes(known, each)]
                when = {key_of(parent[0]): allowed} if allowed else None
            held = None if name in free else self.last[name]
            variables[key_of(name)] = _variable(distribution, when, held)
        return variables

    def numbers(self, trial: FrozenTrial) -> dict[str, float]:
        """Return a trial's parameters, each as a number."""
        return {
            name: trial.distributions[name].to_internal_repr(value)
            for name, value in trial.params.items()
            if name in self.latest
        }

    def _contradicts(self, name: str, values: dict[str, float], is_whole: bool) -> bool:
        """Say whether a trial refutes the condition that a parameter was given."""
        parent = self.parents[name]
        is_expected = parent is None or values.get(parent[0]) in parent[1]
        return is_expected != (name in values) and (is_whole or name in values)

    def _parent(self, name: str) -> tuple[str, list[int]] | None:
        """Return an earlier choice or count that decides whether one is suggested."""
        present = [values for values, _ in self.patterns if name in values]
        absent = [
            values
            for values, is_whole in self.patterns
            if is_whole and name not in values
        ]
        earlier = [*self.latest][: [*self.latest].index(name)]
        for parent in earlier[::-1] if absent else ():
            kind = self.widest[parent]
            used = {each.get(parent) for each in present}
            unused = {each[parent] for each in absent if parent in each}
            if None in used or used & unused or not unused:
                continue
            if isinstance(kind, CategoricalDistribution):
                return parent, sorted(int(each or 0) for each in used)
            least = min(each or 0 for each in used)
            is_count = (
                isinstance(kind, IntDistribution) and kind.high - least < MOST_OPTIONS
            )
            if is_count and max(unused) < least:
                return parent, [*range(int(least), kind.high + 1)]
        return None


def key_of(name: str) -> str:
    """Return our name for one of Optuna's parameters."""
    return f"parameter {name}"


def value_in(distribution: Any, number: float) -> Any:
    """Return the value of a distribution that is nearest to a number."""
    if not isinstance(distribution, CategoricalDistribution):
        low, high, step = distribution.low, distribution.high, distribution.step
        number = low + round((number - low) / step) * step if step else number
        number = float(min(max(number, low), high))
    return distribution.to_external_repr(number)


def drawn(distribution: Any, share: float) -> float:
    """Return the number that lies at a share of a distribution's range."""
    if isinstance(distribution, CategoricalDistribution):
        return int(share * len(distribution.choices))
    margin = (distribution.step or 0) / 2
    ends = np.array([distribution.low - margin, distribution.high + margin])
    if distribution.log:
        return math.exp(np.log(ends) @ [1 - share, share])
    return float(ends @ [1 - share, share])


def _hull(first: Any, second: Any) -> Any:
    if type(first) is not type(second) or isinstance(second, CategoricalDistribution):
        return second
    hull = copy.copy(second)
    if first.log == second.log:
        hull.low, hull.high = min(first.low, second.low), max(first.high, second.high)
    return hull


def _takes(variable: Any, value: int) -> bool:
    if isinstance(variable, Choice):
        return value in variable.options
    return variable.low <= value <= variable.high and not (value - variable.low) % (
        variable.step or 1
    )


def _variable(distribution: Any, when: Any, held: float | None) -> Variable:
    if isinstance(distribution, CategoricalDistribution):
        options = range(len(distribution.choices)) if held is None else [int(held)]
        return Choice(options, when=when)
    kind: Any = Integer if isinstance(distribution, IntDistribution) else Real
    if held is not None:
        return kind(held, held, log=distribution.log, when=when)
    return kind(
        distribution.low,
        distribution.high,
        log=distribution.log,
        step=distribution.step,
        when=when,
    )
