"""How far the descent from a guess has settled a curve fit."""

import math

import numpy as np

from rcma_opt._core.evaluation import Evaluation
from rcma_opt._core.state import Array, State
from rcma_opt._fit.search.scales import Scales
from rcma_opt._problem.loss import EMPTY
from rcma_opt._searchers.gradient.linearisation import CheckedJacobian
from rcma_opt._searchers.gradient.principal import axes_of

# The descent has shown little; or its fit is plausible, but may not be the best; or
# nothing is left to find. These call for a whole search, a brief one, and none.
FAR, NEAR, SETTLED = range(3)
RIVAL = 9.0  # A fit within so many variances of another's chi-square is about as good.
CLOSE = 0.75  # From a near guess, a descent makes at most this share of the fit's gain.
UNEXPLAINED = 0.25  # The most of the data's variance that a convincing fit leaves.
PERFECT = 1e-18  # A fit that leaves so small a share of the data has no rival.
# A descent changes a parameter by less than the first factor if the guess was near, and
# by the second or more if the parameter has run off.
ALIKE, ASTRAY = 1.5, 2.5
WALL = 1e-5  # A mean count that is as good as zero.
AMPLE = 10  # With so many points for each parameter, a misfit shows in the residuals.


class Yardstick(State):
    """What a fit of some data is measured against.

    Attributes
    ----------
    flat : float
        The cost of a constant.
    offset : float
        The cost of a perfect fit.
    are_counts : bool
        Whether the variance of a residual is known to be one.
    """

    def __init__(self, flat: float, offset: float, are_counts: bool) -> None:
        self.flat, self.offset, self.are_counts = flat, offset, are_counts

    def variance(self, cost: float, freedom: int) -> float:
        """Return the variance of one residual, in a fit with this cost."""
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
        """Say whether a descent between these points and costs had little to do."""
        # At a minimum, the gain is half the squared distance between the two curves.
        return first[1] - last[1] <= CLOSE * (self.flat - last[1]) or (
            last[1] < self.flat and _largest_factor(first[0], last[0]) < ALIKE
        )

    def standing(
        self,
        scales: Scales,
        first: tuple[Array, float] | None,
        last: tuple[Array, Evaluation],
        rows: Array | None,
        count: int,
        is_determined: bool,
    ) -> int:
        """Judge a descent by its ends, of which the `first` is any guess of the user's.

        The `rows` of slopes are None unless a descent can move each of the `count`
        parameters that vary.
        """
        x, end = last
        if self.is_perfect(end.cost):
            return SETTLED
        if rows is not None and self.is_at_a_wall(end, rows):
            return FAR
        is_near = first is not None and self.is_near(first, (x, end.cost))
        if rows is None or scales.has_leads(end.residuals):
            # A term that has faded or run off was misplaced, even if no other was.
            has_stayed = first and _largest_factor(first[0], x) < ASTRAY
            return NEAR if is_near and has_stayed else FAR
        points = len(end.residuals)
        is_ample = points >= AMPLE * count
        if first and is_ample:  # Noise alone may take a weak fit so far from the truth.
            is_near |= 2 * (first[1] - end.cost) < (count + RIVAL) * self.variance(
                end.cost, points - count
            )
        explains = end.cost - self.offset < UNEXPLAINED * (self.flat - self.offset)
        if not (is_near or (explains and len(scales.lines) == 1)):
            return FAR
        # A far guess, few points or an idle parameter may each hide a misfit.
        return min(int(is_near) + is_ample + is_determined, SETTLED)


def _largest_factor(first: Array, last: Array) -> float:
    """Return the largest factor by which a parameter has changed, unless from zero."""
    pairs = zip(first.tolist(), last.tolist(), strict=True)
    ratios = [new / old for old, new in pairs if old]
    return max([max(r, 1 / r) if r > 0 else math.inf for r in ratios], default=math.inf)


def is_determined_by(checked: CheckedJacobian) -> bool:
    """Say whether the slopes tell each parameter from the others."""
    if not np.linalg.norm(checked.rows, axis=1).all():
        return False
    values = axes_of(checked.rows)[0]
    return bool(values[-1] > checked.resolution * values[0])
