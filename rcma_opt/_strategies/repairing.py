"""Repair of infeasible trials."""

import math

from rcma_opt._core.evaluation import Evaluation
from rcma_opt._core.state import Array
from rcma_opt._searchers.context import Context
from rcma_opt._searchers.gradient.restoration import Restoration, has_constraints
from rcma_opt._searchers.searcher import Searcher
from rcma_opt._searchers.start import Start
from rcma_opt._strategies.strategy import Strategy

SHARE = 0.2  # Trials of repair that each trial of the search pays for.
MOST_CREDIT = 50
COPY_COST = 5  # Charged beside its trials.

# A repair under way, with the searcher, row and outcome that it stands for. That of a
# copy has no searcher.
Repair = tuple[Restoration, Searcher | None, int, Evaluation]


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

    def choose(self, in_flight: int) -> Searcher:
        """Continue a repair if one is ready, or else the search."""
        for repair, *_ in self.repairs:
            if repair.ready():
                return repair
        return self.inner.choose(in_flight)

    def accept(self, searcher: Searcher, row: int, evaluation: Evaluation) -> None:
        """Pass on an outcome, unless it starts a repair or belongs to one."""
        if searcher.auxiliary:
            searcher.accept(row, evaluation)
            if searcher.finished:
                self._close(next(each for each in self.repairs if each[0] is searcher))
            return
        self.credit = min(self.credit + SHARE, MOST_CREDIT)
        if searcher.repairable and self._needs_repair(searcher, evaluation):
            if self._open(searcher.points[row], searcher, row, evaluation):
                self.credit -= not self._breaks_equality(evaluation)
                return
        elif searcher.repairable and self._may_be_best(evaluation):
            self.credit -= COPY_COST
            self._open(searcher.points[row], None, row, evaluation)
        self.inner.accept(searcher, row, evaluation)

    def adopt(self, point: Array, evaluation: Evaluation) -> None:
        """Pass the point on."""
        self.inner.adopt(point, evaluation)

    def search(self) -> Strategy:
        """Return the strategy that is repaired."""
        return self.inner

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
        if not repair.finished:
            self.repairs.append((repair, searcher, row, evaluation))
        return not repair.finished

    def _close(self, entry: Repair) -> None:
        self.repairs.remove(entry)
        repair, searcher, row, before = entry
        after = repair.best_evaluation or before
        self.jacobian = repair.jacobian
        if searcher is None or after.violation or not self._breaks_equality(before):
            self.credit -= repair.spent - 1
        if searcher is not None:
            searcher.points[row] = repair.best
            self.inner.accept(searcher, row, after)

    def _breaks_equality(self, evaluation: Evaluation) -> bool:
        halves = self.context.traits.equalities[0]
        return bool(len(halves) and (evaluation.constraints[halves] > 0).any())
