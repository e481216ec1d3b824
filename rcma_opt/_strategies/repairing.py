"""Repair of infeasible trials."""

import math
from typing import Any

import numpy as np

from rcma_opt._core.evaluation import Evaluation, is_value
from rcma_opt._core.state import Array
from rcma_opt._searchers.context import Context
from rcma_opt._searchers.gradient.restoration import Restoration, has_constraints
from rcma_opt._searchers.probes.fold_probe import SPACING, FoldProbe
from rcma_opt._searchers.searcher import Searcher
from rcma_opt._searchers.start import Start
from rcma_opt._strategies.equalities import EqualityProjection
from rcma_opt._strategies.strategy import Strategy

SHARE = 0.2  # Trials of repair that each trial of the search pays for.
MOST_CREDIT = 50
COPY_COST = 5  # Charged beside its trials.
FOLD_PROBES = 3  # For each constraint: a line may run along a fold.
LEAST_SHARE = 0.1  # Feasible values for each trial, below which they are scarce.
LEAST_AGREEMENT = 0.3  # With which a run may end even so.
UNAIDED = 10  # Trials for each variable, in which models may find feasible points.

# A repair under way, with the searcher, row and outcome that it stands for. That of a
# copy has no searcher.
Repair = tuple[Any, Searcher | None, int, Evaluation]


class Repairing(Strategy):
    """A strategy, some of whose infeasible trials give way to feasible points nearby.

    Repairs are rationed, since a search by rank finds its own way inside inequalities.
    It never meets an equality, so repairs that do are free. A trial with a value goes
    back as it is, but if it misses an equality, a copy may be repaired for the answer.
    """

    def __init__(self, inner: Strategy, context: Context) -> None:
        Strategy.__init__(self, inner.population)
        self.inner = inner
        self.context = context
        self.credit = 0.0
        self.jacobian: Array | None = None  # The latest, which a repair tries first.
        self.repairs: list[Repair] = []
        self.equalities = EqualityProjection(context)
        self.lowest: Any = np.inf  # This is each constraint's lowest value so far.
        self.probes: Any = 0  # For a fold, of each.
        self.trials = self.values = 0

    def choose(self, in_flight: int) -> Searcher:
        """Continue a repair if one is ready, or else the search."""
        for repair, *_ in self.repairs:
            if repair.ready():
                return repair
        searcher = self.inner.choose(in_flight)
        if searcher.repairable:
            self.equalities.prepare(searcher)
        return searcher

    def accept(self, searcher: Searcher, row: int, evaluation: Evaluation) -> None:
        """Pass on an outcome, unless it starts a repair or belongs to one."""
        self.values += is_value(evaluation.cost)
        if has_constraints(evaluation):
            self.lowest = np.minimum(self.lowest, evaluation.constraints)
        if searcher.auxiliary:
            searcher.accept(row, evaluation)
            if searcher.finished:
                self._close(next(each for each in self.repairs if each[0] is searcher))
            return
        self.trials += 1
        if searcher.repairable:
            self.equalities.note(searcher, row, evaluation)
        self.credit = min(self.credit + SHARE, MOST_CREDIT)
        repairable = searcher.repairable and not self._is_left_to_models(searcher)
        if repairable and self._needs_repair(searcher, evaluation):
            if self._open(searcher.points[row], searcher, row, evaluation):
                self.credit -= not self._breaks_equality(evaluation)
                return
        elif repairable and self._may_be_best(evaluation):
            self.credit -= COPY_COST
            self._open(searcher.points[row], None, row, evaluation)
        self.inner.accept(searcher, row, evaluation)

    def adopt(self, point: Array, evaluation: Evaluation) -> None:
        """Pass the point on."""
        self.inner.adopt(point, evaluation)

    def conclude(self, ending: bool) -> bool:
        """Let the run end, unless it has seen almost no feasible values."""
        return self.inner.conclude(ending and self._has_seen_enough())

    def vouches(self) -> bool:
        """Pass on the search's word, on the same condition."""
        return self._has_seen_enough() and self.inner.vouches()

    def _has_seen_enough(self) -> bool:
        scarce = self._are_values_scarce()
        # The paper's search has no independent starts that could agree.
        if scarce and self.context.box.continuous and not self.context.follows_paper:
            return self.inner.agreement() >= LEAST_AGREEMENT
        return True

    def _are_values_scarce(self) -> bool:
        return self.values < LEAST_SHARE * self.trials

    def search(self) -> Strategy:
        """Return the strategy that is repaired."""
        return self.inner

    def _is_left_to_models(self, searcher: Searcher) -> bool:
        """Say whether it is a model's point, and the models cope with the constraints.

        A repair's finite differences would spend a small budget on near repeats.
        """
        traits = self.context.traits
        if searcher.name != "model" or traits.equalities.size or traits.folds:
            return False
        is_early = self.trials <= UNAIDED * self.context.box.dimension
        return is_early or not self._are_values_scarce()

    def _needs_repair(self, searcher: Searcher, evaluation: Evaluation) -> bool:
        affordable = self.credit > 0 and math.isnan(evaluation.value)
        wanted = affordable or searcher.repeats  # It runs for the answer.
        return wanted and self._can_repair(evaluation)

    def _may_be_best(self, evaluation: Evaluation) -> bool:
        return (
            self.credit > COPY_COST
            and evaluation.value < self.context.incumbent.cost
            and self._can_repair(evaluation)
            and self._breaks_equality(evaluation)
        )

    def _can_repair(self, evaluation: Evaluation) -> bool:
        return (
            evaluation.violation > 0
            and has_constraints(evaluation)
            and len(self.context.box.continuous) > 0
        )

    def _open(
        self, point: Array, searcher: Searcher | None, row: int, evaluation: Evaluation
    ) -> bool:
        repair = Restoration(
            self.context, Start(point.copy(), evaluation), self.jacobian
        )
        if repair.finished and self.jacobian is not None:
            # Slopes that give no step would otherwise end every later repair too.
            self.jacobian = None
            return self._open(point, searcher, row, evaluation)
        if not repair.finished:
            self.repairs.append((repair, searcher, row, evaluation))
        return not repair.finished

    def _close(self, entry: Repair) -> None:
        self.repairs.remove(entry)
        repair, searcher, row, before = entry
        traits = self.context.traits
        if repair.measurements.folds is not None:
            traits.note_measurements(repair.measurements, 0.0)
            self.jacobian = None
            return
        after = repair.best_evaluation or before
        if repair.count == traits.constraints + len(traits.folds):
            self.jacobian = repair.jacobian
            self._look_for_folds(repair, after)
        if searcher is None or after.violation or not self._breaks_equality(before):
            self.credit -= repair.spent - 1
        if searcher is not None:
            searcher.points[row] = repair.best
            self.inner.accept(searcher, row, after)

    def _look_for_folds(self, repair: Restoration, outcome: Evaluation) -> None:
        """Probe constraints that a repair has reached, and no point has been inside."""
        if repair.jacobian is None:
            return
        traits = self.context.traits
        near = SPACING * repair.scales(repair.best)[: traits.constraints]
        suspects = (outcome.constraints < 0.1 * near) & (self.lowest > -near)
        suspects[list(traits.folds)] = False
        if (suspects & (self.probes < FOLD_PROBES)).any():
            self.probes = self.probes + suspects
            probe = FoldProbe(self.context, Start(repair.best))
            if not probe.finished:
                self.repairs.append((probe, None, 0, outcome))

    def _breaks_equality(self, evaluation: Evaluation) -> bool:
        traits = self.context.traits
        halves = [*traits.equalities[0], *traits.folds]
        return bool(len(halves) and (evaluation.constraints[halves] > 0).any())
