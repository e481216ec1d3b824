"""The base of the searchers that compute with NumPy."""

import math
from contextvars import copy_context
from typing import Any

import numpy as np
from numpy import ascontiguousarray

from rcma_opt._core.state import Array
from rcma_opt._core.threads import ONE_THREAD
from rcma_opt._searchers.context import Context
from rcma_opt._searchers.measurements import Measurements
from rcma_opt._searchers.searcher import Searcher
from rcma_opt._searchers.start import Result, Start

SMALL_MATRIX = 2000  # No BLAS spreads so few entries over its threads.

# NumPy 2 keeps its error state in a context: far quicker to enter than to make.
with np.errstate(all="ignore"):
    _QUIET = copy_context() if np.lib.NumpyVersion(np.__version__).major > 1 else None


class NumericalSearcher(Searcher):
    """A searcher that keeps its best point, and that numerical trouble merely ends.

    A subclass implements `advance` in the coordinates of its `box`, and calls `step`
    once it is set up.
    """

    def __init__(self, name: str, context: Context, start: Start) -> None:
        Searcher.__init__(self, name, np.empty((0, len(start.point))))
        self.context = context
        self.incumbent = context.incumbent
        self.traits = context.traits
        self.start = start
        self.box = context.box if start.box is None else start.box
        self.batch = self.points
        self.best = start.point
        self.best_evaluation = start.outcome
        self.best_cost = start.cost
        self.stays_inside = False  # Whether its batches need no check and no clipping.
        self.converged = self.abandoned = False
        self.measurements: Any = Measurements()
        n, traits = len(start.point), context.traits
        rows = n + traits.residuals + traits.constraints + context.history.capacity
        self.is_large = n * rows > SMALL_MATRIX

    def result(self) -> Result:
        """Return what it has found so far."""
        return Result(
            self.start, self.best, self.best_evaluation,
            self.spent, self.converged, self.measurements,
        )  # fmt: skip

    def abandon(self) -> None:
        """End once the present batch is in."""
        self.abandoned = True

    def step(self) -> None:
        """Note the best of the batch, and propose the next one."""
        costs, winner = [], -1
        for row, evaluation in enumerate(self.evaluations):
            costs.append(evaluation.cost)
            first = winner < 0 and self.best_evaluation is None and not evaluation.lost
            if first or evaluation.cost < self.best_cost:
                winner, self.best_cost = row, evaluation.cost
        if winner >= 0:
            self.best = self.points[winner]
            self.best_evaluation = self.evaluations[winner].without_residuals()
        if self.is_large:
            with ONE_THREAD:
                self.propose_quietly(costs)
        else:
            self.propose_quietly(costs)

    def propose_quietly(self, costs: list[float]) -> None:
        """Propose the next batch, with no warnings from NumPy."""
        if _QUIET:
            _QUIET.copy().run(self.propose_next, costs)
        else:
            with np.errstate(all="ignore"):
                self.propose_next(costs)

    def propose_next(self, costs: list[float]) -> None:
        """Propose what `advance` returns, as points inside the box, or else finish."""
        if self.repairable and self.traits.constraints:
            self.batch = self.box.from_points(self.points)
        try:
            batch = None if self.abandoned else self.advance(self.batch, costs)
        except (np.linalg.LinAlgError, ArithmeticError):
            batch = None
        if batch is not None and not self.stays_inside:
            batch = self.box.clip(batch) if math.isfinite(batch.sum()) else None
        if batch is None:
            self.finished = True
            self.evaluations = []
        else:
            self.batch = batch
            self.propose(
                ascontiguousarray(
                    self.box.to_points(batch) if self.box.warps else batch
                )
            )
            if self.reads_residuals and not costs and self.offered == 1:
                self.recall()

    def recall(self) -> None:
        """Take the outcome of the start from memory, if it has just been evaluated."""
        latest = self.context.latest
        if latest is None or latest[1].residuals is None:
            return
        if np.array_equal(latest[0], self.points[0]):
            self.accept(self.take(), latest[1])

    def advance(self, points: Array, costs: list[float]) -> Array | None:
        """Return the next batch, or None to finish. The first call gets no points."""
        raise NotImplementedError

    def gap(self, cost: float) -> float:
        """Return how far a cost is behind the best of the whole run."""
        return cost - self.incumbent.cost
