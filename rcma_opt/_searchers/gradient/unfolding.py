"""A folded constraint, ``abs(h) <= w``, read as the smooth pair ``-w <= h <= w``."""

import numpy as np

from rcma_opt._core.box import Box
from rcma_opt._core.evaluation import Evaluation
from rcma_opt._core.state import Array, State
from rcma_opt._searchers.traits import Traits

SPACING = 1e-9  # Between a point and its neighbours, as a share of each size.


class Unfolding(State):
    """Finds the sign of each `h` from two neighbours of a point: which one is higher.

    The first half of a pair takes the constraint's own place, and the second halves
    follow all the constraints. It takes the root of a square.
    """

    def __init__(self, traits: Traits, across: Array) -> None:
        self.count, self.entries = traits.constraints, np.array(list(traits.folds))
        self.depths, self.powers = np.array(list(traits.folds.values())).T
        # Where a fold is itself one half of an equality: that half, and the other.
        self.paired = traits.equalities[:, np.isin(traits.equalities[0], self.entries)]
        self.across = across  # The way in which each `h` rises, in shares of sizes.

    def equalities(self) -> np.ndarray:
        """Return the halves of the pairs that have no band between them."""
        mirrors = self.count + np.arange(len(self.entries))
        return np.array([self.entries, mirrors])[:, self.depths == 0].ravel()

    def folded(self, tolerances: Array) -> Array:
        """Return the tolerances of the user's constraints, from those of the pairs."""
        tolerances = tolerances[: self.count].copy()
        tolerances[self.entries] **= self.powers
        return tolerances

    def turn(self, slopes: Array) -> None:
        """Face up the `slopes` of the constraints, which are by shares of sizes."""
        rows = slopes[self.entries]
        lengths = np.sqrt((rows * rows).sum(axis=1))
        across = np.linalg.lstsq(rows, lengths, rcond=1e-6)[0]
        if across.any():
            self.across = across / abs(across).max()

    def with_neighbours(self, box: Box, points: Array) -> Array:
        """Return points, then a neighbour above each, and then one below each."""
        steps = step_both_ways(box, points, SPACING * self.across)
        return np.concatenate([points, points + steps, points - steps])

    def unfolded(self, outcomes: list[Evaluation]) -> list[Evaluation]:
        """Return the outcomes of points, given those of their neighbours too."""
        count = len(outcomes) // 3
        return [self._one(*outcomes[row::count]) for row in range(count)]

    def _one(self, own: Evaluation, above: Evaluation, below: Evaluation) -> Evaluation:
        if any(each.constraints is None for each in (own, above, below)):
            return Evaluation(own.value, own.violation, None, own.residuals, own.lost)
        signs = np.where(above.constraints < below.constraints, -1, 1)[self.entries]
        heights = abs(own.constraints[self.entries] + self.depths) ** (1 / self.powers)
        heights *= signs
        values = np.concatenate([own.constraints, -heights - self.depths])
        values[self.entries] = heights - self.depths
        values[self.paired[1]] = -values[self.paired[0]]
        return Evaluation(own.value, own.violation, values, own.residuals, jac=own.jac)


def step_both_ways(box: Box, points: Array, shares: Array) -> Array:
    """Return shares of the continuous variables' sizes, with room for twice that."""
    steps = shares * reference_sizes(box, points)
    rooms = np.minimum(points - box.low, box.high - points) / 3
    return np.clip(steps, -rooms, rooms)


def reference_sizes(box: Box, points: Array) -> Array:
    """Return the sizes of the continuous variables, and zero for the integers."""
    return np.where(points == 0, box.unit, box.sizes(points)) * (box.integer_step == 0)
