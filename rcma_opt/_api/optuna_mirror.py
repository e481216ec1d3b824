"""An optimizer that follows an Optuna study."""

import math
from collections.abc import Container
from typing import Any

import numpy as np
from optuna import Study
from optuna.distributions import BaseDistribution
from optuna.study import StudyDirection
from optuna.trial import FrozenTrial, TrialState

from rcma_opt._api.ask_tell import RCMAOptimizer
from rcma_opt._api.optuna_paths import Paths
from rcma_opt._api.optuna_space import LearnedSpace, drawn, key_of, value_in
from rcma_opt._problem.settings import Settings
from rcma_opt._run.trial import Trial

PROPOSAL = "rcma:proposal"  # The attribute by which other processes learn of a trial.
ATTEMPTS = 10  # So many proposals are tried to find one that repeats no running trial.
# At most so many proposals in a row are answered from finished trials.
MOST_RECALLS = 50


class Mirror:
    """An optimizer that has been told what a study holds.

    Attributes
    ----------
    asked : dict
        For each running trial's number, our own trial and the values that it was given.
    held : dict
        For a running trial's number, the proposals that would only run it again.
    answered : set
        The proposals that were told. One comes again only if no other is left.
    """

    def __init__(
        self, study: Study, settings: Settings, budget: int | None, seed: int | None
    ) -> None:
        self.name, self.settings, self.budget, self.seed = (
            study.study_name,
            settings,
            budget,
            seed,
        )
        self.signs = [
            -1 if each == StudyDirection.MAXIMIZE else 1 for each in study.directions
        ]
        self.space = LearnedSpace()
        self.paths = Paths()
        self.finished: dict[int, FrozenTrial] = {}
        self.untold: list[FrozenTrial] = []
        # Pruned trials are ranked against these values of the feasible ones.
        self.values: list[float] = []
        self.constraints: dict[str, tuple[None, float]] = {}
        self.optimizer: RCMAOptimizer | None = None
        self.declared: Any = None
        self.asked: dict[int, tuple[Trial, dict[str, float]]] = {}
        self.held: dict[int, list[Trial]] = {}
        self.spare: list[Trial] = []
        self.answered: set[bytes] = set()

    def follows(self, study: Study) -> bool:
        """Say whether a study holds its last trial. A new one may have an old name."""
        last = next(reversed(self.finished.values()), None)
        if last is None:
            return True
        same = study.get_trials(deepcopy=False)[last.number : last.number + 1]
        return [each.datetime_complete for each in same] == [last.datetime_complete]

    def catch_up(self, trials: list[FrozenTrial]) -> None:
        """Take note of the trials that have finished since the last call."""
        for trial in trials:
            if trial.number not in self.finished and trial.state.is_finished():
                self.finished[trial.number] = trial
                self.untold.append(trial)
                self.spare += self.held.pop(trial.number, [])
                self.space.learn(trial)
                self.paths.learn(trial)
                self.constraints |= {
                    f"constraint {name}": (None, 0.0) for name in _constraints(trial)
                }
                is_feasible = all(each <= 0 for each in _constraints(trial).values())
                if trial.state == TrialState.COMPLETE and is_feasible:
                    self.values.append(self.signs[0] * trial.values[0])

    def propose(
        self, study: Study, trial: FrozenTrial, free: Container[str]
    ) -> dict[str, float]:
        """Return the numbers of a new trial, which repeats none that is running.

        A sampler that wraps ours may fix some parameters, and leave the `free` ones.
        """
        optimizer = self._told(trial.number, free)
        for _ in range(ATTEMPTS):
            ours, numbers = self._ask(optimizer, trial)
            twin = self._running_twin(study, trial, numbers)
            if twin is None:
                self.asked[trial.number] = ours, numbers
                break
            self.held.setdefault(twin, []).append(ours)
        return numbers

    def nearest(
        self, number: int, name: str, distribution: BaseDistribution
    ) -> float | None:
        """Return a running trial's number for a parameter, moved into another range."""
        given = self.asked[number][1] if number in self.asked else {}
        if name not in given or type(distribution) is not type(self.space.latest[name]):
            return None
        given[name] = distribution.to_internal_repr(value_in(distribution, given[name]))
        return given[name]

    def _running_twin(
        self, study: Study, trial: FrozenTrial, numbers: dict[str, float]
    ) -> int | None:
        """Store a proposal, and return a running trial that it would repeat."""
        # Each process stores its proposal before it reads the others', so at least one
        # of two that clash will notice. Optuna has no public way to store anything.
        study._storage.set_trial_system_attr(trial._trial_id, PROPOSAL, numbers)
        fixed = trial.system_attrs.get("fixed_params", {})
        for each in study._storage.get_all_trials(study._study_id, deepcopy=False):
            if each.number in self.finished or each.number == trial.number:
                continue
            is_same = each.system_attrs.get(PROPOSAL) == numbers
            if is_same or self.paths.leads_to(each, numbers, fixed):
                return each.number
        return None

    def _ask(
        self, optimizer: RCMAOptimizer, trial: FrozenTrial
    ) -> tuple[Trial, dict[str, float]]:
        """Return a proposal that makes a new trial. The study answers the others."""
        fixed, passed = trial.system_attrs.get("fixed_params", {}), []
        for left in range(MOST_RECALLS, -1, -1):
            ours = self.spare.pop() if self.spare else optimizer.ask()
            assert ours.params is not None
            numbers = {
                name: ours.params[key_of(name)]
                for name in self.space.latest
                if key_of(name) in ours.params
            }
            same = self.paths.end_of(numbers, fixed)
            if same is None or not left or ours.x.tobytes() in self.answered:
                break
            if fixed:  # It would not be run as it is, so its own outcome is unknown.
                passed.append(ours)
            else:
                self._answer(optimizer, ours, self._outputs(same))
                if optimizer.maxfev:  # It has cost no trial.
                    optimizer.change(maxfev=optimizer.maxfev + 1)
        for each in passed:
            optimizer.cancel(each)
        return ours, numbers

    def _told(self, number: int, free: Container[str]) -> RCMAOptimizer:
        """Return the optimizer, a new one if the space has changed, with all told."""
        goals = {f"objective {i}": "minimize" for i in range(len(self.signs))}
        declared = self.space.variables(free), goals | self.constraints
        if self.optimizer is None or declared != self.declared:
            self.declared, self.asked, self.untold = (
                declared,
                {},
                [*self.finished.values()],
            )
            self.answered, self.held = set(), {}
            self.optimizer = RCMAOptimizer(
                declared[0], self.settings, outputs=declared[1], tol=0, noisy=False,
                maxfev=self.budget and max(self.budget - len(self.untold), 1),
                rng=None if self.seed is None else [self.seed, number],
            )  # fmt: skip
            # The search takes a point that comes before its own for the user's guess.
            is_random = (
                len(self.untold) == 1
                and "fixed_params" not in self.untold[0].system_attrs
            )
            self.spare = [self.optimizer.ask()] if is_random else []
        # A pruned trial can be judged only beside a feasible one.
        waiting = [
            each
            for each in self.untold
            if each.state == TrialState.PRUNED and not self.values
        ]
        rows = [
            self._tell(self.optimizer, each)
            for each in self.untold
            if each not in waiting
        ]
        self.optimizer.add([*filter(None, rows)])
        self.untold = waiting
        return self.optimizer

    def _tell(
        self, optimizer: RCMAOptimizer, trial: FrozenTrial
    ) -> dict[str, Any] | None:
        """Tell a trial that was run as we had asked, or else return its row to add."""
        numbers, outputs = self.space.numbers(trial), self._outputs(trial)
        ours, given = self.asked.pop(trial.number, (None, {}))
        if (
            ours
            and numbers
            and all(
                name in given
                and math.isclose(each, given[name], rel_tol=1e-9, abs_tol=1e-300)
                for name, each in numbers.items()
            )
        ):
            self._answer(optimizer, ours, outputs)
            return None
        if ours:
            optimizer.cancel(ours)
        middle = {
            name: each.to_internal_repr(value_in(each, drawn(each, 0.5)))
            for name, each in self.space.distributions().items()
        }
        row = {key_of(name): (middle | given | numbers)[name] for name in middle}
        # A row with a state may lie outside today's ranges.
        return row | outputs | {"state": "outside"} if numbers else None

    def _answer(
        self, optimizer: RCMAOptimizer, ours: Trial, outputs: dict[str, float]
    ) -> None:
        optimizer.tell(ours, outputs)
        self.answered.add(ours.x.tobytes())

    def _outputs(self, trial: FrozenTrial) -> dict[str, float]:
        """Return a trial's objectives and constraints. A pruned trial ranks low."""
        values = [math.nan] * len(self.signs)
        if trial.state == TrialState.COMPLETE:
            values = [
                sign * each for sign, each in zip(self.signs, trial.values, strict=True)
            ]
        elif trial.state == TrialState.PRUNED and len(self.signs) == 1:
            last = trial.intermediate_values.get(trial.last_step or 0, math.nan)
            last *= self.signs[0]
            # Without a figure that shows how poor it was, it counts as a failure.
            if self.values and last >= min(self.values):
                poor = float(np.quantile(self.values, 0.75, method="higher"))
                values = [math.nextafter(max(last, poor), math.inf)]
        outputs = {f"objective {i}": each for i, each in enumerate(values)}
        if math.isnan(values[0]):
            return outputs
        told = {
            f"constraint {name}": each for name, each in _constraints(trial).items()
        }
        return outputs | dict.fromkeys(self.constraints, 0.0) | told


def _constraints(trial: FrozenTrial) -> dict[str, float]:
    return getattr(trial, "constraints", {})  # Trials have these since Optuna 5.
