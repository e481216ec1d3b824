"""The protocol that every searcher follows."""

from typing import Any

from rcma_opt._core.evaluation import Evaluation
from rcma_opt._core.state import Array, State
from rcma_opt._searchers.start import Result


class Searcher(State):
    """A state machine that proposes a batch of points, and steps on their outcomes.

    The points are taken one at a time and their outcomes accepted in any order. A
    searcher is *ready* while it has a point to give, and otherwise *waiting* or
    *finished*. A subclass overrides `step`; this class finishes after one batch.

    Attributes
    ----------
    auxiliary : bool
        Whether it repairs another's point. Its trials are no part of an iteration.
    can_spare : bool
        Whether it loses little by going on without its slowest points.
    initial : bool
        Whether its points open a run, and so may be the user's own.
    insists : bool
        Whether it needs every point so much that it offers a lost one a second time.
    repairable : bool
        Whether a feasible point nearby may be put in the row of an infeasible one.
    reads_residuals : bool
        Whether its outcomes keep their residuals.
    repeats : bool
        Whether it evaluates points again, to measure the answer under noise.
    wants_jac : bool
        Whether it would use the user's derivatives at the points of this batch.
    refutes_jac : bool
        Whether its latest step has shown them to be wrong.
    wins_ties : bool
        Whether a point that equals the best takes its place.
    tolerance : numpy.ndarray or None
        By how much the batch may miss each equality. Only a searcher that has measured
        the constraints' slopes knows their scale.
    """

    def __init__(self, name: str, points: Array) -> None:
        self.name = name
        self.finished = False
        self.auxiliary = self.initial = False
        self.can_spare = self.insists = False
        self.repairable = True
        self.reads_residuals = False
        self.repeats = self.wins_ties = False
        self.wants_jac = self.refutes_jac = False
        self.tolerance: Array | None = None
        self.again: list[int] = []  # Lost rows, to be taken once more.
        self.spent = 0
        self.rows = points  # The first batch's memory, typed for compiled code.
        self.propose(points)

    def propose(self, points: Array) -> None:
        """Open a new batch. Trials refer to `points`, so it is never reused."""
        self.points = points
        self.offered = len(points)
        self.evaluations: list[Any] = [None] * self.offered
        self.taken = 0
        self.accepted = 0

    def ready(self) -> bool:
        """Say whether a point of the batch is still to be taken."""
        return self.taken < self.offered or len(self.again) > 0

    def take(self) -> int:
        """Return the row of the next point."""
        if self.taken == self.offered:
            return self.again.pop()
        self.taken += 1
        return self.taken - 1

    def accept(self, row: int, evaluation: Evaluation) -> bool:
        """Note the outcome of a row, and say whether that has given it more to do."""
        if evaluation.lost and self.insists and self.evaluations[row] is None:
            self.evaluations[row] = evaluation
            self.again.append(row)
            return True
        if evaluation.residuals is not None and not self.reads_residuals:
            evaluation = evaluation.without_residuals()
        self.evaluations[row] = evaluation
        self.accepted += 1
        self.spent += 1
        if self.accepted < self.offered:
            return False
        self.step()
        return True

    def spread_out(self) -> bool:
        """Say whether the batch's points are far enough apart to inform a model."""
        return True

    def step(self) -> None:
        """Use the batch's outcomes, then either offer more points or set `finished`."""
        self.finished = True

    def result(self) -> Result:
        """Return what it has found so far."""
        raise NotImplementedError

    def __getstate__(self) -> dict[str, Any]:
        state = State.__getstate__(self)
        del state["rows"]
        return state

    def __setstate__(self, state: dict[str, Any]) -> None:
        State.__setstate__(self, {**state, "rows": state["points"]})
