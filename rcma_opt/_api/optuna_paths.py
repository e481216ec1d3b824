"""The ways that an Optuna study's trials have taken through its objective."""

from collections import defaultdict
from typing import Any

from optuna.distributions import BaseDistribution, CategoricalDistribution
from optuna.trial import FrozenTrial, TrialState

from rcma_opt._api.optuna_space import value_in


class Fork:
    """The place that trials reach by the same first values.

    Attributes
    ----------
    then : tuple, FrozenTrial or None
        What the latest trial did next: a suggestion's name and range, or the trial
        itself if it ended here.
    """

    def __init__(self) -> None:
        self.then: tuple[str, BaseDistribution] | FrozenTrial | None = None
        self.branches: dict[tuple[str, str], Fork] = defaultdict(Fork)


class Paths:
    """Foresees which finished trial a proposal would only run again.

    The values so far decide what an objective suggests next, and in which range. So
    different proposals may make one trial, once they are clipped, unused or overridden.
    But a user may also edit the objective, and then its earlier paths are gone.

    Attributes
    ----------
    ranges : dict
        Each parameter's range in each trial that had it.
    dependent : set
        The parameters whose range has come back, or changed twice running, as an
        edited one does not. For the others, only the latest range holds.
    current : set
        The sets of parameters that trials have had since the last new one came.
    """

    def __init__(self) -> None:
        self.root = Fork()
        self.ranges: dict[str, list[BaseDistribution]] = {}
        self.dependent: set[str] = set()
        self.current: set[frozenset[str]] = set()

    def learn(self, trial: FrozenTrial) -> None:
        """Take note of a finished trial."""
        if trial.params.keys() - self.ranges.keys():
            self.current.clear()
        self.current.add(frozenset(trial.params))
        fork = self.root
        for name, value in trial.params.items():
            now = trial.distributions[name]
            ranges = self.ranges.setdefault(name, [now, now])
            if now != ranges[-1] and (ranges[-1] != ranges[-2] or now in ranges):
                self.dependent.add(name)
            ranges.append(now)
            fork.then = name, now
            fork = fork.branches[_step(name, now, value)]
        if trial.state == TrialState.COMPLETE or fork.then is None:
            fork.then = trial

    def end_of(
        self, numbers: dict[str, float], fixed: dict[str, Any]
    ) -> FrozenTrial | None:
        """Return the trial to which these numbers lead, if `fixed` values win."""
        fork = self.root
        while isinstance(found := fork.then, tuple):
            name, then = found
            if name not in numbers:
                return None
            # Options cannot vary, but an added trial may have had others.
            is_own = (
                name in self.dependent and type(then) is not CategoricalDistribution
            )
            now = then if is_own else self.ranges[name][-1]
            value = fixed[name] if name in fixed else value_in(now, numbers[name])
            fork = fork.branches.get(_step(name, now, value)) or Fork()
        if found is None or frozenset(found.params) not in self.current:
            return None
        # An accident may have cut it short, which must not rule out a whole option.
        is_short = found.state == TrialState.FAIL and len(found.params) < len(numbers)
        is_option = all(getattr(d, "step", 1) for d in found.distributions.values())
        return None if is_short and is_option else found

    def leads_to(
        self, running: FrozenTrial, numbers: dict[str, float], fixed: dict[str, Any]
    ) -> bool:
        """Say whether numbers repeat a trial that is not known to suggest more."""
        fork = self.root
        for name, now in running.distributions.items():
            if name not in numbers:
                return False
            value = fixed.get(name, value_in(now, numbers[name]))
            if value != running.params[name]:
                return False
            fork = fork.branches.get(_step(name, now, value)) or Fork()
        return not isinstance(fork.then, tuple)


def _step(name: str, distribution: BaseDistribution, value: Any) -> tuple[str, str]:
    # Grids that start at different bounds differ in their last bits.
    return name, f"{distribution.to_internal_repr(value):.15g}"
