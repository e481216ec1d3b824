"""A response surface, for noise that is larger than the signal."""

import math

import numpy as np
from scipy.special import erfcx, softmax

from rcma_opt._core.constants import FULL_MATRIX_LIMIT
from rcma_opt._core.evaluation import are_values
from rcma_opt._core.state import Array
from rcma_opt._searchers.context import Context
from rcma_opt._searchers.measurements import Survey
from rcma_opt._searchers.numerical import NumericalSearcher
from rcma_opt._searchers.start import Result, Start

EDGE = math.sqrt(3)  # Of the region, in units in which its samples have variance 1.
INNER = 0.3  # The samples that show the curvature are this much nearer the middle.
FEWEST_PAIRS = 12  # A batch has at least so many pairs.
# Values can be ranked if the repeats of the lowest quarter lead by so many deviations.
RANKABLE = 0.2
PRECISE = 0.05  # An error of the minimum, in those units, that calls for a new region.
# The start may be nearer or further than it is taken to be, by any of these factors.
DOUBTS = 2.0 ** np.arange(-1.5, 3)
LEAST_BUDGET = 80  # A smaller one would end before the first batch has paid.


def can_survey(context: Context) -> bool:
    """Say whether a response surface suits the problem and its budget."""
    is_plain = context.space is None and not context.incumbent.constrained
    return is_plain and context.traits.budget >= LEAST_BUDGET


class Surface(NumericalSearcher):
    """Estimates a quadratic from all its samples of one wide region (Box and Wilson).

    No value is preferred for being low, since the luckiest come from where the noise
    is largest. The minimum is a posterior mean: it leaves the start, whose `doubt` is
    a deviation, only as far as the evidence goes. Each point is evaluated twice, which
    shows whether low values are more than luck. The start's box is the region.

    Attributes
    ----------
    count, squares : float
        The pairs so far, and the sum of the squares of their mean residuals.
    lead : float
        The sum of each batch's lead of the lowest values' repeats, times its pairs.
    slopes, bends : numpy.ndarray
        The sums of the residuals, times the first and second powers of the points.
    rise, rise_variance : float
        The sum of each batch's mean curvature, times its pairs; and its variance.
    """

    def __init__(self, context: Context, start: Start, doubt: Array) -> None:
        NumericalSearcher.__init__(self, "surface", context, start)
        self.can_spare, n = True, len(start.point)
        self.middle = self.box.corner + self.box.width / 2
        self.far_corner = self.box.clip(self.box.corner + 1.001 * self.box.width)
        self.unit = self.box.width / (2 * EDGE)
        self.doubt = math.sqrt(np.mean((doubt / self.unit) ** 2))
        self.count = self.squares = self.lead = 0.0
        self.slopes = np.zeros(n)
        self.bends = np.zeros((n, n)) if n <= FULL_MATRIX_LIMIT else None
        self.rise = self.rise_variance = 0.0
        self.minimum, self.measurements, self.pairs = start.point, Survey(), 0
        self.step()

    def advance(self, points: Array, costs: list[float]) -> Array | None:
        """Take in a batch, and propose another unless the region has had its use."""
        if costs and not self._learn((points - self.middle) / self.unit, costs):
            return None
        pairs = max(FEWEST_PAIRS, self.spent // 25, 2 * self.traits.in_flight)
        shape = pairs + pairs // 4, len(self.middle)
        samples = self.context.generator.uniform(-EDGE, EDGE, shape)
        samples[pairs:] *= INNER
        self.pairs = pairs
        return np.repeat(self.middle + self.unit * samples, 2, axis=0)

    def result(self) -> Result:
        """Return its best guess at the minimum, which has not been evaluated."""
        return Result(
            self.start, self.minimum, None, self.spent, False, self.measurements
        )

    def _learn(self, samples: Array, costs: list[float]) -> bool:
        """Update the sums and the minimum, and say whether to go on."""
        values, samples = np.reshape(costs, (-1, 2)), samples[::2]
        is_outer = np.arange(len(values)) < self.pairs
        has_values = are_values(values).all(axis=1)
        outer, inner = has_values & is_outer, has_values & ~is_outer
        if outer.sum() < 3 or not inner.any():
            # Where most trials fail, that is signal enough.
            self.measurements.swamped = None if np.isnan(values).any() else False
            return self.measurements.swamped is None
        self._add(samples[outer], values[outer], samples[inner], values[inner])
        lead, chance = self.lead / self.count, 2.5 / math.sqrt(self.count / 2)
        if not lead < RANKABLE + chance or not 0 < self.squares < math.inf:
            self.measurements.swamped = False
            return False
        minimum, error = self._estimate()
        wanted = self.box.clip(self.middle + self.unit * minimum)
        self.minimum = wanted.clip(self.box.corner, self.far_corner)
        self.measurements.doubt = self.unit * error
        self.measurements.is_precise = error < PRECISE
        return error >= PRECISE and bool((self.minimum == wanted).all())

    def _add(self, outer: Array, values: Array, inner: Array, lows: Array) -> None:
        (level, residuals), (low, scatter) = _huber(values), _huber(lows)
        count, means = len(outer), residuals.mean(axis=1)
        self.count += count
        self.squares += means @ means
        repeats = residuals[:, ::-1][values <= np.quantile(values, 0.25)]
        self.lead -= count * repeats.mean() / residuals.std()
        self.slopes += means @ outer
        if self.bends is not None:
            self.bends += (outer.T * means) @ outer
        lever = 2 * count / ((outer**2).mean() - (inner**2).mean()) / outer.shape[1]
        self.rise += lever * (level - low)
        variance = means.var() / count + scatter.var(ddof=1) / scatter.size
        self.rise_variance += lever**2 * variance

    def _estimate(self) -> tuple[Array, float]:
        """Return the posterior mean of the minimum, and a typical variable's error."""
        n = len(self.middle)
        noise = self.squares / self.count**2  # This is a slope's variance.
        slopes, start = self.slopes / self.count, self.start.point
        start = (start - self.middle) / self.unit
        curvatures, axes = np.full(n, self.rise / self.count), None
        if self.bends is not None:
            bends = (self.bends - np.eye(n) * self.bends.trace() / n) / self.count
            bends[np.diag_indices(n)] *= 2.5  # Uniform squares have a variance of 0.8.
            excess, axes = np.linalg.eigh(bends)
            # Noise alone gives eigenvalues up to the edge of Wigner's semicircle.
            real = np.sqrt(np.maximum(excess**2 - 4 * (n + 3) * noise, 0))
            curvatures += np.sign(excess) * real
            slopes, start = slopes @ axes, start @ axes
        # This is the mean of a normal curvature, given that it is positive.
        spread = math.sqrt(2 * self.rise_variance) / self.count
        curvatures += spread / math.sqrt(math.pi) / erfcx(-curvatures / spread)
        slopes = slopes + curvatures * start
        doubts = (self.doubt * DOUBTS) ** 2
        variances = noise + np.outer(doubts, curvatures**2 + spread**2 / 2)
        weights = softmax(-(slopes**2 / variances + np.log(variances)).sum(axis=1) / 2)
        minimum = start - curvatures * slopes * (weights * doubts).dot(1 / variances)
        doubt = max(weights.dot(doubts), self.doubt**2)
        error = math.sqrt(noise / (curvatures**2 + noise / doubt).mean())
        return minimum if axes is None else axes @ minimum, error


def _huber(values: Array) -> tuple[float, Array]:
    """Return a level and residuals that heavy tails cannot move far (Huber, 1964)."""
    median = np.median(values)
    distances = abs(values - median)
    limit = np.median(distances) or distances.max()  # Counts are often equal.
    kept = (values - median).clip(-limit, limit) / (distances <= limit).mean()
    return float(median + kept.mean()), kept - kept.mean()
