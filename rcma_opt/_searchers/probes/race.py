"""Repeated evaluations, which choose among noisy candidates and then measure one."""

import math
import statistics
from typing import Any

import numpy as np

from rcma_opt._core.evaluation import Evaluation, is_value
from rcma_opt._core.state import Array
from rcma_opt._searchers.context import Context
from rcma_opt._searchers.measurements import Verdict
from rcma_opt._searchers.numerical import NumericalSearcher
from rcma_opt._searchers.start import Start

FIRST_ROUND = 4  # Evaluations of each candidate.
CLEARLY = 2.5  # Standard errors by which a candidate must trail to drop out.
OUTLYING = 3.0  # Deviations from the median, beyond which a value is cut back.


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

    Those `fresh` values took no part in the choice, so their mean is unbiased. A
    candidate gets at most `most` evaluations in the rounds, and the first is preferred.
    An average is seldom feasible, so under constraints all are first repaired.

    It measures the "winner", by its place; the "noise" and "roughness" there; and the
    "estimate": its point, mean outcome, standard error and number of values.
    """

    def __init__(
        self, context: Context, candidates: list[Array], most: int, fresh: int
    ) -> None:
        NumericalSearcher.__init__(self, "repeat", context, Start(candidates[0]))
        self.measurements = Verdict()
        self.stays_inside = self.repeats = True
        self.repairable = context.traits.constraints > 0 and len(candidates) > 1
        self.candidates = candidates
        self.most, self.fresh = most, fresh
        self.running = list(range(len(candidates)))
        self.values: list[list[float]] = [[] for _ in candidates]
        self.each = 0  # Evaluations of each candidate that is still running.
        self.winner = -1
        self.outcome: Any = None  # One of the winner's fresh ones.
        met = context.incumbent.evaluation.constraints
        if met is not None and context.incumbent.is_feasible():
            self.tolerance = np.maximum(met, 0)
        self.step()

    def accept(self, row: int, evaluation: Evaluation) -> bool:
        """Keep one of the winner's outcomes whole."""
        if self.winner >= 0 and is_value(evaluation.cost):
            self.outcome = evaluation
        return NumericalSearcher.accept(self, row, evaluation)

    def spread_out(self) -> bool:
        """Say no."""
        return False

    def advance(self, points: Array, costs: list[float]) -> Array | None:
        """Take in a round, and propose the next or the winner's fresh evaluations."""
        if self.repairable:
            if not costs:
                return np.array(self.candidates)
            self._take_repaired(points)
            costs = []
        for place, index in enumerate(self.running):
            self.values[index] += filter(is_value, costs[place :: len(self.running)])
        if self.winner >= 0:
            self._measure(self.values[self.winner])
            return None
        if costs:
            self._drop_losers()
        if len(self.running) > 1 and self.each < self.most:
            least = max(FIRST_ROUND, self.each, self.traits.in_flight // 3)
            count = min(least, self.most - self.each)
            self.each += count
            return np.array([self.candidates[index] for index in self.running] * count)
        self.winner = self.running[0]
        self.running, self.values[self.winner] = [self.winner], []
        count = int(max(min(self.fresh, self.traits.trials_left), 1))
        return np.array([self.candidates[self.winner]] * count)

    def _measure(self, values: list[float]) -> None:
        if len(values) < 2:
            return
        noise, mean = statistics.stdev(values), math.fsum(values) / len(values)
        outcome = Evaluation(
            mean, 0.0, self.outcome.constraints, self.outcome.residuals
        )
        outcome.plain = self.outcome.plain
        error = noise / math.sqrt(len(values))
        measured = self.measurements
        measured.winner, measured.noise = self.winner, noise
        measured.roughness = robust_mean(values)
        measured.estimate = self.candidates[self.winner], outcome, error, len(values)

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
        margins = {i: math.hypot(errors[i], errors[leader]) for i in self.running}
        self.running = [
            index
            for index in sorted(self.running)
            if means[index] <= means[leader] + CLEARLY * margins[index]
        ]
        if self.each >= self.most:
            first = self.running[0]
            close = means[first] <= means[leader] + 1.5 * margins[first]
            self.running = [first if close else leader]
