"""A local search of the integer variables."""

from typing import Any

import numpy as np

from rcma_opt._core.state import Array
from rcma_opt._searchers.context import Context
from rcma_opt._searchers.gradient.restoration import has_constraints
from rcma_opt._searchers.numerical import NumericalSearcher
from rcma_opt._searchers.start import Start

MOST_VARIABLES = 100  # That are probed at once.
JOINT_TRIALS = 12  # Under constraints, before the run's best point counts as a minimum.
MOST_MOVES = 30  # In one joint trial.


class Neighbourhood(NumericalSearcher):
    """Probes each integer one up and one down, and then tries several moves together.

    Under constraints a single move is often infeasible, as under any equality. The
    probes then make a linear model, on which moves are combined until they meet it.
    """

    def __init__(self, context: Context, start: Start) -> None:
        NumericalSearcher.__init__(self, "neighbourhood", context, start)
        self.repairable = False
        self.centre = start.point
        self.here: Any = start.outcome
        self.probes: Any = None  # Their outcomes, once they are in.
        self.joint_trials = 0
        self.step()

    def advance(self, points: Array, costs: list[float]) -> Array | None:
        """Take in the probes or a joint move. Move, or try again, or finish."""
        if not costs:
            return self._probe()
        if self.probes is None:
            self.probes = self.evaluations
            if not (self.traits.constraints and has_constraints(self.here)):
                return (
                    self._bolder(np.array(costs)) if self._has_gained() else self._end()
                )
        elif self._has_gained():
            return self._probe()
        most = JOINT_TRIALS if self.gap(self.here.cost) <= 0 else 3
        while self.traits.constraints and self.joint_trials < most:
            self.joint_trials += 1
            counts = self._solve() if has_constraints(self.here) else None
            if counts is not None and counts.any():
                return (self.centre + counts.dot(self.moves))[None]
        return self._probe() if self._has_gained() else self._end()

    def _has_gained(self) -> bool:
        return self.best_cost < self.here.cost

    def _end(self) -> Any:
        self.converged = (
            self.box.dimension <= MOST_VARIABLES and not self.box.continuous
        )

    def _probe(self) -> Array | None:
        box, generator = self.box, self.context.generator
        assert self.best_evaluation
        self.centre, self.here = self.best, self.best_evaluation
        self.probes, self.joint_trials = None, 0
        variables = generator.permutation(np.flatnonzero(box.integer_step))[
            :MOST_VARIABLES
        ]
        steps = box.integer_step[variables]
        rooms = np.r_[
            (box.high - self.centre)[variables], (self.centre - box.low)[variables]
        ]
        rooms = np.ceil(rooms / np.tile(steps, 2)) - 1
        moves = (variables[:, None] == np.arange(box.dimension)) * steps[:, None]
        self.moves, self.rooms = np.r_[moves, -moves][rooms > 0], rooms[rooms > 0]
        return self.centre + self.moves if len(self.moves) else None

    def _bolder(self, costs: Array) -> Array:
        """Return the moves that gained all at once, and the best of them repeated."""
        joint = self.moves[costs < self.here.cost].sum(axis=0)
        best = self.best - self.centre
        return self.centre + np.array([joint, 3 * joint, 2 * best, 6 * best])

    def _solve(self) -> Array | None:
        """Return how often to make each move, so as to meet the linear model.

        The moves are picked greedily, and none is undone. From a feasible point, the
        first is random, and likelier if it has gained.
        """
        here, generator = self.here, self.context.generator
        usable = np.array([has_constraints(each) for each in self.probes])
        changes = np.zeros((len(usable), len(here.constraints)))
        for row in np.flatnonzero(usable):
            changes[row] = self.probes[row].constraints - here.constraints
        sizes = abs(changes).max(axis=0)
        sizes[sizes == 0] = np.inf
        changes, values = changes / sizes, here.constraints / sizes
        prices = np.nan_to_num([each.value - here.value for each in self.probes])
        prices = prices / (abs(prices).max() or 1) + generator.random(len(prices))
        counts, rooms = np.zeros(len(prices)), self.rooms * usable
        for turn in range(MOST_MOVES):
            violations = (np.maximum(values + changes, 0) ** 2).sum(axis=1)
            merits = (
                prices
                if turn == 0 and not here.violation
                else violations + 1e-6 * prices
            )
            move = np.where(counts < rooms, merits, np.inf).argmin()
            if counts[move] >= rooms[move]:
                break
            # Far from the constraints, go half of the way at once.
            change = changes[move] * (values > 0)
            times = -values.dot(change) / (change.dot(change) or 1) // 2
            times = min(max(times, 1), rooms[move] - counts[move])
            counts[move] += times
            values = values + times * changes[move]
            rooms[self.moves.dot(self.moves[move]) < 0] = 0
            if values.max() <= 1e-9:
                return counts
        return None
