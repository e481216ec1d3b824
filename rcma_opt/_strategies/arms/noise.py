"""The arms that notice random noise, search under it, and estimate the answer."""

import math

import numpy as np

from rcma_opt._core.evaluation import are_values, is_value
from rcma_opt._core.state import Array
from rcma_opt._searchers.context import Context
from rcma_opt._searchers.measurements import Verdict
from rcma_opt._searchers.probes.race import Race
from rcma_opt._searchers.searcher import Searcher
from rcma_opt._searchers.start import Result, Start
from rcma_opt._searchers.traits import Traits
from rcma_opt._strategies.arm import Arm, Search
from rcma_opt._strategies.elite import Elite

RACE_SPACING = 1.5  # The factor by which a run grows between races.
FRESH = 30  # Evaluations of an answer: with fewer, two errors cover less than 95%.
NOISE_TEST = 25  # Evaluations, beside which one repeat is a small cost.
FIRST_TRIALS = 4  # These are never repeats, however small the budget.
RACE_SHARE, LEAST_RACE = 0.15, 8  # The most of a budget that its last race takes.


def first_repeat(traits: Traits, modelled: int) -> int:
    """Return the evaluations before the test for noise, given the models' share."""
    early = max(min(traits.budget / 3, NOISE_TEST), FIRST_TRIALS)
    return 0 if traits.noisy else int(min(modelled, early - traits.earlier))


class Averaging(Arm):
    """Runs the CMA-ES for noise, once there is any that matters."""

    def __init__(self, context: Context, elite: Elite) -> None:
        Arm.__init__(self, context, elite)
        self.restarts = 0
        self.begun = False

    def start(self, search: Search) -> Searcher | None:
        """Start at an answer that is no average yet, or else at a random point."""
        context, best, box = self.context, self.context.incumbent, self.context.box
        if not best.is_estimate():
            return None
        if self.elite.candidates.weight:
            self.restarts += 1
            start = Start(context.uniform(1)[0], None, 0.25, restarts=self.restarts)
        else:
            step = (
                0.03 * box.scales(best.point) / box.width
                if self.begun
                else self._first_step()
            )
            start = Start(best.point, None, step)
        self.begun = True
        return self.elite.candidates.enter(search(context, start))

    def is_checking(self) -> bool:
        """Say whether its first run is still on its way to a minimum."""
        return not self.restarts and any(not each.stalls for each in self.running)

    def _first_step(self) -> Array:
        """Return a fifth of the frame, or less where the feasible members are close."""
        points, costs = self.elite.population.ranked()
        offsets = abs(points[are_values(costs)] - self.context.incumbent.point)
        spans = offsets.max(axis=0, initial=0.0) / self.context.box.width
        return np.where(spans > 0, np.minimum(2 * spans, 0.2), 0.2)

    def review(self) -> None:
        """Give up a run that has stalled, once a challenger has beaten it."""
        if (beaten := self.elite.candidates.beaten) in self.running:
            beaten.abandon()

    def finish(self, result: Result) -> None:
        """Leave its average for the next race."""
        self.elite.candidates.offer_average(result, final=True)


class Racing(Arm):
    """Repeats the best point to find noise. Under noise, it races for the answer.

    Races come at growing intervals, so that a run has an estimate at any moment, and
    the last one ends with the budget.
    """

    def __init__(self, context: Context, elite: Elite) -> None:
        Arm.__init__(self, context, elite)
        # This is the cost of the last best point that was repeated.
        self.repeated_cost = math.inf
        self.weights: list[int] = []  # Each entrant of the last race has a weight.
        self.challenger_place = self.raced_at = 0
        self.ended = False  # Whether the last race of the budget has begun.
        self.review()

    def is_checking(self) -> bool:
        """Say whether the best value may not be what it seems."""
        best = self.context.incumbent
        if best.is_estimate():
            return best.samples < min(FRESH, self.raced_at // 20)
        return bool(self.running) or self._should_repeat() or self._is_noisy()

    def start(self, search: Search) -> Searcher | None:
        """Return a repeat or a race, if one is due."""
        best = self.context.incumbent
        if not (is_value(best.cost) or best.is_estimate()):
            return None
        if self._is_noisy():
            return self._race()
        if not self._should_repeat():
            return None
        self.repeated_cost = best.cost
        return search(self.context, Start(best.point, best.evaluation))

    def review(self) -> None:
        """Keep one lucky value from meeting the target."""
        traits = self.context.traits
        is_unknown = traits.is_random and self._is_noisy()
        self.context.incumbent.margin = math.inf if is_unknown else 10 * traits.noise

    def finish(self, result: Result) -> None:
        """Note the weight of a race's winner, which the table makes the answer."""
        measured, candidates = result.measurements, self.elite.candidates
        self.context.traits.note_repeat(raced=isinstance(measured, Verdict))
        if isinstance(measured, Verdict):
            candidates.weight = self.weights[measured.winner]
            beaten = candidates.averaging and measured.winner == self.challenger_place
            if beaten and candidates.averaging.result().measurements.stalls:
                candidates.beaten = candidates.averaging

    def _is_noisy(self) -> bool:
        best, traits = self.context.incumbent, self.context.traits
        return best.is_estimate() or (
            traits.is_random and traits.has_noise(best.cost, self.elite.wide_spread())
        )

    def _should_repeat(self) -> bool:
        """Say yes until a point has been repeated, and for each that is refined."""
        traits = self.context.traits
        return not traits.tested or traits.refined_cost < self.repeated_cost

    def _race(self) -> Race | None:
        """Return the last race or, once the initial design is in, any that is due."""
        self.review()
        traits = self.context.traits
        spent, left = traits.earlier + self.elite.evaluations, traits.trials_left + 1
        most, fresh = _effort(spent + left, 80) if left < math.inf else (0, 0)
        reserve = min(
            3 * most + fresh + 3 * (traits.in_flight - 1) + 16,
            max(RACE_SHARE * (spent + left), LEAST_RACE),
            (spent + left) / 2,
        )
        if left > 2 * reserve:
            self.ended = False  # The budget has been raised.
        if self.ended:
            return None
        if left <= reserve:
            self.ended, most, fresh = True, min(most, int(left) // 6), int(left)
        elif spent >= RACE_SPACING * self.raced_at + 20 and not self.elite.design:
            most, fresh = _effort(spent, 200)
        else:
            return None
        self.raced_at = spent
        entrants = self._entrants()
        self.weights = [weight for _, weight in entrants]
        return Race(self.context, [point for point, _ in entrants], most, fresh)

    def _entrants(self) -> list[tuple[Array, int]]:
        """Return the candidates with their weights, heaviest first."""
        candidates = self.elite.candidates
        averages = [candidates.average] if candidates.average else []
        weight = candidates.weight
        if candidates.averaging:
            averages.append(latest := candidates.averaging.result())
            if not (latest.start.restarts or latest.measurements.stalls):
                weight = 0  # A mean that is still on its way is better than the last.
        entrants = [(each.point, each.measurements.weight) for each in averages]
        entrants.append((self.context.incumbent.point, weight))
        entrants.sort(key=lambda entrant: -entrant[1])
        self.challenger_place = len(entrants)
        if candidates.challenger:
            entrants.append((candidates.challenger.point, 0))
        candidates.average = candidates.challenger = None
        return entrants


def _effort(evaluations: float, each: float) -> tuple[int, int]:
    """Return a candidate's most evaluations in a race, and the winner's fresh ones."""
    fresh = max(min(FRESH, evaluations / 12), evaluations / 200, 3)
    return int(min(max(evaluations / each, 4), 2000)), int(min(fresh, 2000))
