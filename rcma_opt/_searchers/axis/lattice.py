"""Steps of the integer variables that together meet linear constraints."""

import numpy as np
from numpy.typing import NDArray

from rcma_opt._core.box import Box
from rcma_opt._core.state import Array, State

MOST_TURNS = 30  # A greedy completion takes at most so many turns.
MET = 1e-9  # A violation, as a share of the most that one step changes it.
# The limit on a walk grows by this factor from one of its stops to the next.
WIDENING = 4


class Lattice(State):
    """A linear model of the constraints, for moves of whole steps.

    A move has an entry for each variable. Arrays with twice as many are for a step up
    in each, and then a step down in each.

    Parameters
    ----------
    changes : numpy.ndarray
        What each such step adds to the constraints, which are met at zero or below.
    """

    def __init__(self, changes: Array) -> None:
        self.sizes = abs(changes).max(axis=0)
        self.sizes[self.sizes == 0] = np.inf  # No step can mend such a constraint.
        self.changes = changes / self.sizes
        self.n = len(changes) // 2

    def change(self, moves: Array) -> Array:
        """Return what moves add to the constraints."""
        return np.maximum(np.hstack([moves, -moves]), 0) @ self.changes * self._units()

    def _units(self) -> Array:
        return np.where(self.sizes < np.inf, self.sizes, 0.0)

    def complete(
        self, moves: Array, values: Array, rooms: Array, prices: Array
    ) -> tuple[Array, NDArray[np.bool_]]:
        """Add steps to moves until they meet the constraints, and say which then do.

        Each step lowers the violation most, or else is cheapest, and none is undone.
        The constraints' `values` and the `rooms` for steps are those before the moves.
        """
        n, changes = self.n, self.changes
        counts = np.maximum(np.hstack([moves, -moves]), 0)
        values = values / self.sizes + counts @ changes
        rooms = np.where(np.roll(counts, n, axis=1) > 0, 0, rooms - counts)
        for _ in range(MOST_TURNS):
            (rows,) = np.nonzero((values.max(axis=1) > MET) & (rooms.max(axis=1) > 0))
            if not len(rows):
                break
            excess = np.maximum(values[rows, None] + changes, 0)
            merits = np.einsum("ijk,ijk->ij", excess, excess) + 1e-6 * prices[rows]
            steps = np.where(rooms[rows] > 0, merits, np.inf).argmin(axis=1)
            # Far from the constraints, go half of the way at once.
            change = changes[steps] * (values[rows] > 0)
            way = -(values[rows] * change).sum(axis=1)
            times = way / np.maximum((change * change).sum(axis=1), MET) // 2
            times = np.minimum(np.maximum(times, 1), rooms[rows, steps])
            counts[rows, steps] += times
            rooms[rows, steps] -= times
            rooms[rows, steps - n] = 0
            values[rows] += times[:, None] * changes[steps]
        return counts[:, :n] - counts[:, n:], values.max(axis=1) <= MET

    def pairs(self, values: Array, rooms: Array) -> Array:
        """Return the moves of two steps of which one makes up for the other."""
        steps, moves = np.r_[np.eye(self.n), -np.eye(self.n)], []
        after = values / self.sizes + self.changes
        for first in np.flatnonzero((after.max(axis=1) > MET) & (rooms > 0)):
            mends = ((after[first] + self.changes).max(axis=1) <= MET) & (rooms > 0)
            mends[[first, first - self.n]] = False
            moves.append(steps[first] + steps[mends])
        return np.concatenate([steps[:0], *moves])

    def walk(self, moves: Array, model: Array, values: Array, rooms: Array) -> Array:
        """Return the stops of a way down a model, made of these moves, ever farther.

        The `model` holds a slope for each variable, and then a curvature for each.
        """
        n, stops, limit = self.n, [np.zeros(self.n)], 1
        slopes, curvatures = model[:n], np.maximum(model[n:], 0)
        bends = np.maximum((moves * moves) @ curvatures, 1e-300)
        # A move uses up the slack of constraints, and the room of variables.
        uses = np.c_[self.change(moves) / self.sizes, moves, -moves]
        rates = 1 / np.where(uses > MET, uses, np.nan)
        used = np.zeros(uses.shape[1])
        position = used[-2 * n : -n]
        while len(stops) == 1 or abs(position).max() > limit / WIDENING**2:
            slack = np.r_[np.maximum(-values / self.sizes, 0), np.minimum(rooms, limit)]
            for _ in range(4 * n):
                falls = -moves @ (slopes + curvatures * position)
                most = np.fmin.reduce((slack - used + MET) * rates, axis=1)
                times = np.maximum(np.minimum(np.rint(falls / bends), most // 1), 0)
                gains = times * (falls - times * bends / 2)
                if not gains.max() > 0:
                    break
                used += times[gains.argmax()] * uses[gains.argmax()]
            stops.append(position.copy())
            limit *= WIDENING
        return np.array(stops)


def round_integers(box: Box, points: Array) -> Array:
    """Return points with their integers rounded, but for those that are logarithms."""
    return np.where((box.integer_step > 0) & ~box.logarithmic, np.rint(points), points)


def quadratic_terms(moves: Array) -> Array:
    """Return what multiplies the slopes and the curvatures of a separable model."""
    return np.hstack([moves, moves * moves / 2])


def distinct(moves: Array, known: Array) -> Array:
    """Return the moves in their order, without repeats and without those known."""
    seen = {move.tobytes() for move in known + 0.0}
    fresh = {move.tobytes(): row for row, move in enumerate(moves + 0.0)}
    return moves[[row for key, row in fresh.items() if key not in seen]]
