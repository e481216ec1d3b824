"""CMA-ES for noisy values."""

import math

import numpy as np

from rcma_opt._core.evaluation import Evaluation, are_values
from rcma_opt._core.state import Array
from rcma_opt._searchers.context import Context
from rcma_opt._searchers.evolution.cma import CMA
from rcma_opt._searchers.measurements import Average
from rcma_opt._searchers.probes.race import robust_mean
from rcma_opt._searchers.start import Result, Start
from rcma_opt._searchers.surrogate.history import History
from rcma_opt._searchers.surrogate.model import regression, term_counts

# Spreads of a generation's values, in deviations of the noise: the least, and that
# above which they are ranked as they are.
SIGNAL, CLEAR_SIGNAL = 1.45, 8
# These set the number of points in the model that smooths the values.
POINTS_PER_TERM, MOST_POINTS = 10, 1000
LEAST_KEPT = 0.1  # A value keeps at least this share of its distance from that model.
# Generations grow by this factor each time that progress is lost in the noise.
GROWTH = 1.5
MOST_STALLS = 6
# Samples that are lost in the noise widen by a factor, up to a share of the box.
WIDENING, WIDEST = 1.15, 0.3
# The quartiles of a normal distribution are so many deviations apart.
NORMAL_QUARTILES = 1.35


class AveragingCMA(CMA):
    """Keeps its samples far enough apart to be ranked, and averages its means.

    Once noise hides its progress, the mean only wanders about the minimum, and the
    `average` of its path is nearer than any one point (Polyak and Juditsky, 1992).
    That rests on `weight` evaluations. A model of the `recent` ones helps the ranking.

    Its result is that average, and measures its "weight" and the "stalls".
    """

    def __init__(self, context: Context, start: Start, size: int) -> None:
        n = len(start.point)
        self.average, self.weight = start.point, 0
        self.recent_means: list[Array] = []
        self.level = math.inf, 0.0  # The last window's typical cost, and its error.
        self.stalls = 0
        terms = max(term_counts(n), default=0) * (not context.traits.constraints)
        self.recent = History(min(POINTS_PER_TERM * terms, MOST_POINTS), n)
        CMA.__init__(self, "noisy_cma", context, start, size)

    def accept(self, row: int, evaluation: Evaluation) -> bool:
        """Take a noisy constraint as met only with a margin."""
        return CMA.accept(self, row, self.traits.with_margin(evaluation))

    def learn(self, points: Array, costs: list[float]) -> bool:
        """Update the distribution and the average, and say whether to go on."""
        values = sorted(cost for cost in costs if cost == cost)
        if not values:
            return False
        lower, upper = values[len(values) // 4], values[3 * len(values) // 4]
        spread = (upper - lower) / NORMAL_QUARTILES
        for point, cost in zip(points, costs, strict=True):
            self.recent.add(point, cost)
        blurred = spread < CLEAR_SIGNAL * self.traits.noise
        self.adapt(points, self._smoothed(points, costs) if blurred else costs)
        # The median is that of the raw values, since smoothed ones are correlated.
        self.medians[-1] = values[len(values) // 2]
        if spread < SIGNAL * self.traits.noise:
            widest = max(self.gaussian.variances() * (self.scale / self.box.width) ** 2)
            if self.gaussian.sigma * math.sqrt(widest) < WIDEST:
                self.gaussian.sigma *= WIDENING
        self.recent_means.append(self.mean)
        self.weight += self.size
        self.average = self.average + (self.mean - self.average) * (
            self.size / self.weight
        )
        if len(self.recent_means) >= 8 + len(self.mean):
            self._close_window()
        return self.review_scale() and self.stalls < MOST_STALLS

    def _smoothed(self, points: Array, costs: list[float]) -> list[float]:
        """Move costs toward a model's, as far as noise explains its residuals."""
        known, known_costs = self.recent.contents()
        model, variance = regression(self.whiten(known), known_costs)
        if model is None:
            return costs
        told, fitted = np.array(costs), model.predict(self.whiten(points))
        kept = max(1 - self.traits.noise**2 / variance, LEAST_KEPT)
        smoothed = fitted + kept * (told - fitted)
        return np.where(are_values(told), smoothed, told).tolist()

    def _close_window(self) -> None:
        """Forget the old means if the values have fallen since, and else grow."""
        means, self.recent_means = self.recent_means, []
        mean, deviation = robust_mean(self.medians)
        error = deviation / math.sqrt(len(means) / 3)  # Neighbours are correlated.
        self.medians, self.bests = [], []
        if not self.level[0] - mean <= 2 * math.hypot(error, self.level[1]):
            late = means[len(means) // 2 :]
            self.average, self.weight = np.mean(late, axis=0), len(late) * self.size
            self.level, self.stalls = (mean, error), 0
        else:
            self.stalls += 1
            self.size = min(int(GROWTH * self.size), 2000)
            self.gaussian.resize(self.size)

    def result(self) -> Result:
        """Return its best guess at the minimum, which has not been evaluated."""
        guess = self.average if self.stalls else self.mean
        point = np.minimum(np.fmax(guess, self.low), self.high)
        measured = Average(self.weight, self.stalls)
        return Result(self.start, point, None, self.spent, False, measured)
