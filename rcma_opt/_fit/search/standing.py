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

    def standing(
        self,
        scales: Scales,
        first_cost: float,
        end: Evaluation,
        count: int,
        rows: Array | None,
        is_determined: bool,
    ) -> int:
        """Judge the `end` of a descent in `count` parameters, by its first cost too.

        At a minimum, the gain in cost is the squared distance between the two curves.
        The `rows` of slopes are None unless a descent can move every parameter.
        """
        if rows is not None and self.is_at_a_wall(end, rows):
            return FAR
        points = len(end.residuals)
        gain, is_ample = first_cost - end.cost, points >= AMPLE * count
        allowed = CLOSE * (self.flat - end.cost)
        if is_ample:  # Noise alone takes a fit this far from the truth.
            allowed += RIVAL / 2 * count * self.variance(end.cost, points - count) / 2
        is_near = gain <= allowed and math.isfinite(gain)
        left, whole = end.cost - self.offset, self.flat - self.offset
        if left <= PERFECT * whole:
            return SETTLED
        explains = left < UNEXPLAINED * whole and len(scales.lines) == 1
        if rows is None or not (is_near or explains) or scales.has_leads(end.residuals):
            return NEAR if is_near else FAR
        # A far guess, few points or an idle parameter may each hide a misfit.
        signs = int(is_near) + is_ample + is_determined
        return SETTLED if signs >= 2 else NEAR


def is_determined_by(checked: CheckedJacobian) -> bool:
    """Say whether the slopes tell each parameter from the others."""
    if not np.linalg.norm(checked.rows, axis=1).all():
        return False
    values = axes_of(checked.rows)[0]
    return bool(values[-1] > checked.resolution * values[0])
