"""The elite archive: all that the arms of one run have found."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from rcma_opt._core.evaluation import Evaluation, is_value
from rcma_opt._core.state import Array, State
from rcma_opt._genetics.niches import distance, insert_apart
from rcma_opt._genetics.pattern import sketch
from rcma_opt._genetics.population import Population
from rcma_opt._searchers.context import Context
from rcma_opt._searchers.searcher import Searcher
from rcma_opt._searchers.start import Result, Start
from rcma_opt._strategies.evidence import Evidence
from rcma_opt._strategies.settings import AutoSettings

Minimum = tuple[Array, Evaluation]

MOST_OPTIMA = 10
SAME_CURVE = 0.5  # A sum of squared differences, in units of one residual's variance.
SAME_POINT = 1e-4  # A distance, as between niches.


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
    kinks : KinkSearches
        The searches from the best point that kinks do not stop.
    is_pursued : bool
        Whether the best fit is about to have its terms moved, so descents can wait.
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
    ) -> None:
        self.context = context
        self.settings = settings
        self.population = population
        self.given, self.design = list(given), list(design)
        self.guess: Start | None = None
        self.evidence = Evidence(context)
        self.optima: list[Minimum] = []
        self.untested: list[Minimum] = []
        self.finder: Any = None
        self.kinks = KinkSearches(context.incumbent.point)
        self.candidates = Candidates()
        self.evaluations = 0
        self.is_pursued = False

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
        if self.context.scales and outcome.residuals is not None:
            kept.sketch = sketch(outcome.residuals)
        if any(self.is_same_curve(kept, each) for _, each in self.untested):
            return
        for place, (_, listed) in enumerate(self.optima):
            if self.is_same_curve(kept, listed):
                if kept.cost < listed.cost:
                    self.optima[place] = point, kept
                    self.optima.sort(key=cost_of)
                return
        if is_value(outcome.cost) and outcome.cost < self.cutoff():
            self.untested.append((point, kept))
            self.untested[1:] = sorted(self.untested[1:], key=cost_of)[:MOST_OPTIMA]

    def is_same_curve(self, first: Evaluation, second: Evaluation) -> bool:
        """Say whether two curve fits differ by less than their errors would allow."""
        if first.sketch is None or second.sketch is None or not self.context.scales:
            return False
        scatter = 2 * min(first.cost, second.cost) / self.context.traits.residuals
        gap = first.sketch - second.sketch
        return bool(gap.dot(gap) <= SAME_CURVE * scatter + self.context.scales.rounding)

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
            if self.context.scales and best.evaluation.residuals is not None:
                curve = Evaluation(best.cost)
                curve.sketch = sketch(best.evaluation.residuals)
                gaps *= [not self.is_same_curve(curve, each) for _, each in others]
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

    def wide_spread(self) -> float:
        """Return how far the best member is ahead of the lower quartile, or zero."""
        values = [cost for cost in self.population.sorted_costs() if is_value(cost)]
        return values[(len(values) + 2) // 4] - values[0] if values else 0.0


class KinkSearches(State):
    """The latest search that kinks do not stop, and the last point that one has tested.

    One such search at a time is enough, whichever arm has started it.
    """

    def __init__(self, point: Array) -> None:
        self.latest: Any = None
        self.tested = Start(point)

    def offer(self, searcher: Searcher, tested: Start) -> Searcher:
        """Take note of a new search, and of the point that it begins at."""
        self.latest, self.tested = searcher, tested
        return searcher

    def offer_find(self, tested: Start) -> None:
        """Take note of a best point that such a search has found."""
        self.tested = tested

    def is_free(self) -> bool:
        """Say whether none is at work."""
        return self.latest is None or self.latest.finished


class Candidates(State):
    """The entrants of the next race under noise.

    Attributes
    ----------
    average : Result or None
        That of the last run of the CMA-ES for noise, if it has not been raced.
    averaging : Searcher or None
        The run that is at work.
    beaten : Searcher or None
        The last such run that had stalled, and then lost a race to a challenger.
    challenger : Result or None
        The best-looking result of any other arm since the last race.
    weight : int
        The evaluations that the answer is an average over.
    """

    def __init__(self) -> None:
        self.average: Result | None = None
        self.averaging: Any = None
        self.beaten: Any = None
        self.challenger: Result | None = None
        self.weight = 0

    def enter(self, searcher: Searcher) -> Searcher:
        """Have the present average of a new run take part in each race."""
        self.averaging = searcher
        return searcher

    def offer_average(self, result: Result, final: bool) -> None:
        """Enter a point for the next race, which may be the `final` one of that run."""
        self.average = result
        if final:
            self.averaging = None

    def challenge(self, result: Result) -> None:
        """Keep a result as the challenger, if it looks the best."""
        if result.cost < (self.challenger.cost if self.challenger else math.inf):
            self.challenger = result


def cost_of(minimum: Minimum) -> float:
    """Return the key by which minima sort."""
    return minimum[1].cost
