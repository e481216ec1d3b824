"""The elite archive: all that the arms of one run have found."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from rcma_opt._core.evaluation import Evaluation, is_value
from rcma_opt._core.state import Array, State
from rcma_opt._problem.settings import AutoSettings
from rcma_opt._searchers.context import Context
from rcma_opt._searchers.genetics.niches import distance, insert_apart
from rcma_opt._searchers.genetics.population import Population
from rcma_opt._searchers.start import Result, Start
from rcma_opt._strategies.candidates import Candidates
from rcma_opt._strategies.evidence import Evidence

Minimum = tuple[Array, Evaluation]

MOST_OPTIMA = 10
SAME_POINT = 1e-4  # Points this near, by the distance between niches, count as one.
SLOW = 1e-3  # A small gain, as a share of the spread of the best members.


class Elite(State):
    """A population in distinct niches, a list of minima, and the evidence for the best.

    Attributes
    ----------
    given, design : list of numpy.ndarray
        The user's points and the initial design, as far as they are still to be asked.
    guess : Start or None
        The best of the user's points.
    optima, untested : list of Minimum
        The minima that have proved distinct, best first, and those that may yet.
    finder : Searcher or None
        That of the best point.
    defers_descents : bool
        Whether an arm is about to move the best point far, so that descents can wait.
    candidates : Candidates
        For the answer, under noise.
    """

    def __init__(
        self,
        context: Context,
        settings: AutoSettings,
        population: Population,
        given: Array,
        design: Array,
        evidence: Evidence,
    ) -> None:
        self.context = context
        self.settings = settings
        self.population = population
        self.given, self.design = list(given), list(design)
        self.guess: Start | None = None
        self.evidence = evidence
        self.optima: list[Minimum] = []
        self.untested: list[Minimum] = []
        self.finder: Any = None
        self.candidates = Candidates()
        self.evaluations = 0
        self.defers_descents = False

    def offer(self, result: Result) -> None:
        """Let the result of a searcher compete with its niche, or else the worst."""
        if (outcome := result.outcome) is None:
            return
        if self.context.space is not None:
            result = replace(result, point=self.context.space.canonical(result.point))
        insert_apart(
            self.population, self.context.box.limits, result.point, result.cost
        )
        if self.context.incumbent.is_estimate():
            self.candidates.challenge(result)
        elif result.converged:
            self.offer_minimum(result.point, outcome)

    def offer_guess(self, point: Array, outcome: Evaluation) -> None:
        """Keep one of the user's points as the guess, if it is their best."""
        if outcome.cost < (math.inf if self.guess is None else self.guess.cost):
            self.guess = Start(point, outcome.without_residuals())

    def waive_design(self) -> None:
        """Do without the rest of the initial design, since a model has explored."""
        self.design = []

    def offer_minimum(self, point: Array, outcome: Evaluation) -> None:
        """Queue a local minimum for the list. The one under test keeps its place."""
        kept = outcome.without_residuals()
        if outcome.residuals is not None:
            kept.sketch = self.context.sketch(outcome.residuals)
        if any(self.context.is_same_minimum(kept, each) for _, each in self.untested):
            return
        for place, (_, listed) in enumerate(self.optima):
            if self.context.is_same_minimum(kept, listed):
                if kept.cost < listed.cost:
                    self.optima[place] = point, kept
                    self.optima.sort(key=cost_of)
                return
        if is_value(outcome.cost) and outcome.cost < self.cutoff():
            self.untested.append((point, kept))
            self.untested[1:] = sorted(self.untested[1:], key=cost_of)[:MOST_OPTIMA]

    def mark_refined(self) -> None:
        """Take the best point as a minimum that no descent can improve."""
        best = self.context.incumbent
        self.context.traits.note_refined(best.point, best.cost)
        self.offer_minimum(best.point, best.evaluation)

    def cutoff(self) -> float:
        """Return the cost that a minimum must beat to be listed."""
        return cost_of(self.optima[-1]) if len(self.optima) == MOST_OPTIMA else math.inf

    def minima(self) -> list[Minimum]:
        """Return the list, led by the best point in place of any copy of it."""
        best, others = self.context.incumbent, list(self.optima)
        if others:
            gaps, error = self.distances(best.point), self.context.resolution()
            own = Evaluation(best.cost)
            own.sketch = self.context.sketch(best.evaluation.residuals)
            gaps *= [not self.context.is_same_minimum(own, each) for _, each in others]
            if gaps.min() < 100 * SAME_POINT or cost_of(others[0]) - best.cost <= error:
                del others[gaps.argmin()]
        return [(best.point, best.evaluation), *others][:MOST_OPTIMA]

    def distances(self, point: Array) -> Array:
        """Return a point's distance from each listed minimum."""
        limits, x = self.context.box.limits, point.tolist()
        return np.array(
            [distance(limits, x, each.tolist(), math.inf) for each, _ in self.optima]
        )

    def ties(self) -> int:
        """Return the number of distinct minima at the best value."""
        if self.context.traits.residuals:  # A fit ties with its other orders and signs.
            return 1
        level = self.context.incumbent.cost + self.evidence.resolution
        return max(sum(cost_of(each) <= level for each in self.optima), 1)

    def spread(self) -> float:
        """Return how far the best member is ahead of the next few, or zero."""
        values = [cost for cost in self.population.sorted_costs()[:5] if is_value(cost)]
        return values[-1] - values[0] if values else 0.0

    def is_clear_gain(self, gain: float) -> bool:
        """Say whether a gain is more than a refinement of the same minimum."""
        return gain > max(SLOW * self.spread(), self.context.resolution())

    def wide_spread(self) -> float:
        """Return how far the best member is ahead of the lower quartile, or zero."""
        values = [cost for cost in self.population.sorted_costs() if is_value(cost)]
        return values[(len(values) + 2) // 4] - values[0] if values else 0.0


def cost_of(minimum: Minimum) -> float:
    """Return the key by which minima sort."""
    return minimum[1].cost
