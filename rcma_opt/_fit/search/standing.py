"""How far the descent from a guess has settled a curve fit."""

import math

import numpy as np

from rcma_opt._core.evaluation import Evaluation
from rcma_opt._core.state import Array, State
from rcma_opt._fit.search.scales import UNEXPLAINED, Scales
from rcma_opt._problem.loss import EMPTY
from rcma_opt._searchers.gradient.linearisation import CheckedJacobian
from rcma_opt._searchers.gradient.principal import axes_of

# The descent has shown little; or its fit is plausible, but may not be the best; or
# nothing is left to find. These call for a whole search, a brief one, and none.
FAR, NEAR, SETTLED = range(3)
RIVAL = 9.0  # A fit within so many variances of another's chi-square is about as good.
CLOSE = 0.75  # The most of a fit that a near guess leaves to the descent.
PERFECT = 1e-18  # A fit that leaves so small a share of the data has no rival.
ALIKE = 0.4  # Or else the share of itself by which that may move a parameter.
WALL = 1e-5  # A mean count that is as good as zero.
AMPLE = 10  # With so many points for each parameter, a misfit shows in the residuals.


class Yardstick(State):
    """What a fit of some data is measured against.

    Attributes
    ----------
    flat : float
        The cost of a constant.
    offset : float
        That of a perfect fit.
    are_counts : bool
        Whether the variance of a residual is known to be one.
    """

    def __init__(self, flat: float, offset: float, are_counts: bool) -> None:
        self.flat, self.offset, self.are_counts = flat, offset, are_counts

    def variance(self, cost: float, freedom: int) -> float:
        """Return that of one residual, in a fit with this cost."""
        return 1.0 if self.are_counts else 2 * cost / max(freedom, 1)

    def is_at_a_wall(self, end: Evaluation, rows: Array) -> bool:
        """Say whether an empty bin's mean is pressed to zero, which stalls descents."""
        if not self.are_counts:
            return False
        at_zero = (end.plain < WALL) & (end.residuals > math.sqrt(EMPTY))
        return bool((EMPTY * abs(rows).max(axis=1) < abs(rows[:, at_zero]).T).any())

    def is_perfect(self, cost: float) -> bool:
        """Say whether a fit leaves nothing that another could explain."""
        return cost - self.offset <= PERFECT * (self.flat - self.offset)

    def is_near(self, first: tuple[Array, float], last: tuple[Array, float]) -> bool:
        """Say whether a descent has hardly moved the curve, or else the parameters.

        Each end has its point and its cost. At a minimum, the gain in cost is half the
        squared distance between the two curves.
        """
        if first[1] - last[1] <= CLOSE * (self.flat - last[1]):
            return True
        pairs = zip(first[0].tolist(), last[0].tolist(), strict=True)
        is_alike = all(abs(old - new) <= ALIKE * abs(new) for old, new in pairs)
        return is_alike and last[1] < self.flat

    def standing(
        self,
        scales: Scales,
        first: tuple[Array, float] | None,
        last: tuple[Array, Evaluation],
        rows: Array | None,
        is_determined: bool,
    ) -> int:
        """Judge a descent by its ends, of which the `first` is any guess of the user's.

        The `rows` of slopes are None unless a descent can move every parameter.
        """
        x, end = last
        if self.is_perfect(end.cost):
            return SETTLED
        if rows is not None and self.is_at_a_wall(end, rows):
            return FAR
        is_near = first is not None and self.is_near(first, (x, end.cost))
        if rows is None or scales.has_leads(end.residuals):
            return NEAR if is_near else FAR
        points, count = len(end.residuals), len(rows)
        is_ample = points >= AMPLE * count
        if (
            first and is_ample
        ):  # Noise alone may take a weak fit this far from the truth.
            variance = self.variance(end.cost, points - count)
            is_near |= 2 * (first[1] - end.cost) < (count + RIVAL) * variance
        explains = end.cost - self.offset < UNEXPLAINED * (self.flat - self.offset)
        if not (is_near or (explains and len(scales.lines) == 1)):
            return FAR
        # A far guess, few points or an idle parameter may each hide a misfit.
        return SETTLED if int(is_near) + is_ample + is_determined >= 2 else NEAR


def is_determined_by(checked: CheckedJacobian) -> bool:
    """Say whether the slopes tell each parameter from the others."""
    if not np.linalg.norm(checked.rows, axis=1).all():
        return False
    values = axes_of(checked.rows)[0]
    return bool(values[-1] > checked.resolution * values[0])
