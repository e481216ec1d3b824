"""Repeated evaluations, which choose among noisy candidates and then measure one."""

import math

import numpy as np
from scipy.special import stdtrit

from rcma_opt._core.evaluation import Evaluation, is_value
from rcma_opt._core.state import Array
from rcma_opt._searchers.context import Context
from rcma_opt._searchers.measurements import Verdict
from rcma_opt._searchers.numerical import NumericalSearcher
from rcma_opt._searchers.start import Start

FIRST_ROUND = 4  # Evaluations of each candidate.
CLEARLY = 2.5  # Standard errors by which a candidate must trail to drop out.
# Where noise hides the signal, a lead is mostly luck. Errors are then widened, until
# two of them reach this quantile of Student's t.
CAUTION = 0.999
OUTLYING = 3.0  # Deviations from the median, beyond which a value is cut back.
FEWEST_FRESH = 8  # No round takes these from the winner, or more than half of its own.


def robust_mean(values: list[float]) -> tuple[float, float]:
    """Return a mean and a deviation that a few outliers cannot move far."""
    if not values:
        return math.inf, 0.0
    median = np.median(values)
    reach = OUTLYING * 1.5 * np.median(abs(np.array(values) - median))
    kept = np.clip(values, median - reach, median + reach)
    return float(kept.mean()), float(kept.std(ddof=len(values) > 1))


class Race(NumericalSearcher):
    """Ever longer rounds drop the clear losers. The winner is then evaluated anew.

    Those `fresh` values confirm it, and the answer is read from them in the table. A
    candidate gets at most `most` evaluations in the rounds, and the first is preferred.
    An average is seldom feasible, so under exact constraints all are first repaired.

    It measures the "winner", by its place.
    """

    def __init__(
        self, context: Context, candidates: list[Array], most: int, fresh: int
    ) -> None:
        NumericalSearcher.__init__(self, "repeat", context, Start(candidates[0]))
        self.measurements = Verdict()
        self.stays_inside = self.repeats = True
        self.repairable = context.traits.constraints > 0 and len(candidates) > 1
        self.repairable &= context.traits.constraint_noise is None
        self.candidates = candidates
        self.most, self.fresh = most, fresh
        self.running = list(range(len(candidates)))
        self.values: list[list[float]] = [[] for _ in candidates]
        self.each = 0  # Evaluations of each candidate that is still running.
        self.winner = -1
        left = context.traits.trials_left
        self.fewest = max(min(fresh, left) / 2, min(fresh, FEWEST_FRESH))
        met = context.incumbent.evaluation.constraints
        if met is not None and context.incumbent.is_feasible():
            self.tolerance = np.maximum(met, 0)
        self.step()

    def accept(self, row: int, evaluation: Evaluation) -> bool:
        """Take a noisy constraint as met only with half the usual margin."""
        evaluation = self.traits.with_margin(evaluation, 0.5)
        return NumericalSearcher.accept(self, row, evaluation)

    def spread_out(self) -> bool:
        """Return False, since a race repeats a few points."""
        return False

    def advance(self, points: Array, costs: list[float]) -> Array | None:
        """Take in a round, and propose the next or the winner's fresh evaluations."""
        if self.repairable:
            if not costs:
                return np.array(self.candidates)
            self._take_repaired(points)
            costs = []
        if self.winner >= 0:
            self.measurements.winner = self.winner
            return None
        for place, index in enumerate(self.running):
            self.values[index] += filter(is_value, costs[place :: len(self.running)])
        if costs:
            self._drop_losers()
        # While a round is out, the rest of a batch goes to other searchers.
        left = self.traits.trials_left + (not self.spent)
        spare = (left - self.fewest - self.traits.in_flight + 1) / len(self.running)
        least = max(FIRST_ROUND, self.each, self.traits.in_flight // 3)
        count = int(min(least, self.most - self.each, spare))
        if len(self.running) > 1 and count > 0 and self.each + count > 1:
            self.each += count
            return np.array([self.candidates[index] for index in self.running] * count)
        # The table knows a confirmation by the rows before it.
        first = self.candidates[:2] if len(self.running) > 1 and not self.spent else []
        self.winner = self.running[0]
        count = int(max(min(self.fresh, left) - len(first), 1))
        return np.array(first + [self.candidates[self.winner]] * count)

    def _take_repaired(self, points: Array) -> None:
        """Race these points, and let each miss an equality by what it does now."""
        self.candidates, self.repairable = list(points.copy()), False
        for each in self.evaluations:
            if each.constraints is not None and not each.violation:
                least = 0 if self.tolerance is None else self.tolerance
                self.tolerance = np.maximum(each.constraints, least)

    def _drop_losers(self) -> None:
        """Keep those that may yet be the best, with the likeliest first."""
        means, errors = {}, {}
        for index in self.running:
            values = self.values[index]
            mean, deviation = robust_mean(values if 2 * len(values) > self.each else [])
            means[index], errors[index] = (
                mean,
                deviation / math.sqrt(self.each - 1 or 1),
            )
        leader = min(self.running, key=lambda index: means[index])
        caution = stdtrit(self.each - 1 or 1, CAUTION) / 2 if self.traits.swamped else 1
        margins = {i: caution * math.hypot(errors[i], errors[leader]) for i in means}
        self.running = [
            index
            for index in sorted(self.running)
            if means[index] <= means[leader] + CLEARLY * margins[index]
        ]
        if self.each >= self.most:
            first = self.running[0]
            close = means[first] <= means[leader] + 1.5 * margins[first]
            self.running = [first if close else leader]
