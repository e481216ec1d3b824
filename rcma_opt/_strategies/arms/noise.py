"""The arms that notice random noise, search under it, and estimate the answer."""

import math

import numpy as np

from rcma_opt._core.evaluation import are_values, is_value
from rcma_opt._core.state import Array
from rcma_opt._searchers.context import Context
from rcma_opt._searchers.local import is_refined
from rcma_opt._searchers.measurements import Verdict
from rcma_opt._searchers.probes.race import Race
from rcma_opt._searchers.searcher import Searcher
from rcma_opt._searchers.start import Result, Start
from rcma_opt._searchers.surface import Surface, can_survey
from rcma_opt._searchers.traits import Traits
from rcma_opt._strategies.arm import Arm, Search
from rcma_opt._strategies.elite import Elite

RACE_SPACING = 1.5  # The factor by which a run grows between races.
FRESH = 30  # Evaluations of an answer: with fewer, two errors cover less than 95%.
NOISE_TEST = 25  # Beside so many evaluations, one repeat is a small cost.
TIES = 3  # So many equal repeats rule noise out, if the values are coarse.
DWARFS = 3.0  # A gain is suspect from so many times the lead on the median member.
FIRST_TRIALS = 4  # These are never repeats, however small the budget.
RACE_SHARE, LEAST_RACE = 0.15, 8  # The most of a budget that its last race takes.
# As shares of the frame: how far a response surface samples from its start, and how
# far off it takes that start to be.
WIDEST, FIRST_DOUBT = 1.5, 0.13
HEAD_START = 200  # Evaluations for each variable, before CMA-ES joins that surface.


def first_repeat(traits: Traits, modelled: int) -> int:
    """Return the evaluations before the test for noise, given the models' share."""
    return 0 if traits.noisy else int(min(modelled, _early(traits)))


def _early(traits: Traits) -> float:
    """Return the evaluations of this search after which a repeat is affordable."""
    return max(min(traits.budget / 3, NOISE_TEST), FIRST_TRIALS) - traits.earlier


class Surveying(Arm):
    """Runs one response surface after another, while noise hides the signal.

    Each starts from the last one's minimum, in half its region if that is well known.
    If a minimum loses a race, no quadratic fits so wide a region: the next surface
    starts from the winner, in half of it.
    """

    def __init__(self, context: Context, elite: Elite) -> None:
        Arm.__init__(self, context, elite)
        self.last: Result | None = None

    def start(self, search: Search) -> Searcher | None:
        """Start at the guess, or else in the middle: no lucky value has a say."""
        context, last, candidates = self.context, self.last, self.elite.candidates
        if not context.traits.swamped:
            return None
        if last is None:
            point = self._first_point()
        else:
            point = context.incumbent.point if candidates.refuted else last.point
        box = context.around(point)
        radii, doubt = WIDEST * box.width, FIRST_DOUBT * box.width
        if last is not None:
            radii, known = last.start.step * np.ones(len(point)), last.measurements
            if candidates.refuted or known.is_precise:
                radii = np.maximum(np.minimum(radii, box.width) / 2, box.integer_step)
            doubt = radii * FIRST_DOUBT if candidates.refuted else 2 * known.doubt
        candidates.refuted, limits = False, context.reach.limits(point)
        least = np.where(box.logarithmic, -np.inf, -limits)
        region = box.framed(*np.clip([point - radii, point + radii], least, limits))
        return Surface(context, Start(point, None, radii, box=region), doubt)

    def review(self) -> None:
        """Do without the initial design, and give up a surface that has lost a race."""
        if self.context.traits.swamped and can_survey(self.context):
            self.elite.waive_design()
        for surface in self.running if self.elite.candidates.refuted else ():
            surface.abandon()

    def stepped(self, searcher: Surface) -> None:
        """Enter its latest minimum for the races."""
        if searcher.measurements.doubt is not None:
            self.elite.candidates.minimum = searcher.minimum

    def finish(self, result: Result) -> None:
        """Go on from its minimum, unless it has found none or the signal is clear."""
        self.last, candidates = result, self.elite.candidates
        if result.measurements.doubt is None and not candidates.refuted:
            self.context.traits.note_swamped(False)
        stands = self.context.traits.swamped and not candidates.refuted
        candidates.minimum = result.point if stands else None

    def _first_point(self) -> Array:
        context, guess = self.context, self.elite.candidates.guess
        if context.traits.earlier:
            return context.incumbent.point
        box = context.reach.box
        return box.corner + box.width / 2 if guess is None else guess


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
        is_early = self.elite.evaluations < HEAD_START * box.dimension
        if is_early and context.traits.swamped and can_survey(context):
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

    # This is the last best point whose repeat agreed. If noise shows only later, a
    # glitch has taken its place, so it enters the first race, with the best members.
    steady: Array | None = None

    def __init__(self, context: Context, elite: Elite) -> None:
        Arm.__init__(self, context, elite)
        # This is the cost of the last best point that was repeated.
        self.repeated_cost = math.inf
        self.weights: list[int] = []  # Each entrant of the last race has a weight.
        self.challenger_place, self.raced_at = math.inf, 0
        # This says whether the first entrant was the minimum of a fitted surface.
        self.has_minimum = False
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
            race = self._race()
            if race or not self._should_measure():
                return race
        elif not self._should_repeat():
            return None
        self.repeated_cost = best.cost
        ties = TIES if not self.context.traits.tested and self._is_coarse() else 1
        return search(self.context, Start(best.point, best.evaluation, budget=ties))

    def _is_coarse(self) -> bool:
        """Say whether values tie as if rounded, so that they may recur despite noise.

        Among discrete designs, ties are no sign of that.
        """
        costs = self.elite.population.ranked()[1]
        values = costs[are_values(costs)].tolist()
        return bool(self.context.box.continuous) and len({*values}) < len(values)

    def review(self) -> None:
        """Keep one lucky value from meeting the target."""
        traits = self.context.traits
        is_unknown = traits.is_random and self._is_noisy()
        self.context.incumbent.margin = math.inf if is_unknown else 10 * traits.noise

    def finish(self, result: Result) -> None:
        """Note the weight of a race's winner, which the table makes the answer."""
        measured, candidates = result.measurements, self.elite.candidates
        traits = self.context.traits
        traits.note_repeat(raced=isinstance(measured, Verdict))
        if not (isinstance(measured, Verdict) or traits.is_random):
            self.steady = result.start.point
        if isinstance(measured, Verdict):
            candidates.weight = self.weights[measured.winner]
            if self.has_minimum and measured.winner > 0:
                candidates.minimum, candidates.refuted = None, True
            # With no surface, only a race can show that the guess has been improved.
            is_surpassed = candidates.guess is None or measured.winner > 0
            if traits.swamped and is_surpassed and not can_survey(self.context):
                traits.note_swamped(False)
            beaten = candidates.averaging and measured.winner == self.challenger_place
            if beaten and candidates.averaging.result().measurements.stalls:
                candidates.beaten = candidates.averaging

    def _is_noisy(self) -> bool:
        best, traits = self.context.incumbent, self.context.traits
        return best.is_estimate() or (
            traits.is_random and traits.has_noise(best.cost, self.elite.wide_spread())
        )

    def _should_repeat(self) -> bool:
        """Say yes until a point has been repeated, and for each that is refined.

        Each may be followed by a glitch: a clear gain with no move, or one that dwarfs
        the differences between good points.
        """
        context, traits = self.context, self.context.traits
        if not traits.tested or traits.refined_cost < self.repeated_cost:
            return True
        gain = self.repeated_cost - context.incumbent.cost
        if gain > 0 and is_refined(context):
            return self.elite.is_clear_gain(gain)
        if not (gain > 0 and self.repeated_cost == traits.refined_cost):
            return False
        costs = self.elite.population.sorted_costs() or [math.inf]
        return gain > DWARFS * (costs[len(costs) // 2] - self.repeated_cost) > 0

    def _should_measure(self) -> bool:
        """Say whether declared noise is of unknown size, and the search needs that.

        A response surface does, and so does the margin inside a noisy constraint.
        """
        context, traits = self.context, self.context.traits
        is_needed = can_survey(context) or context.incumbent.constrained
        is_due = self.elite.evaluations >= _early(traits)
        return is_needed and is_due and not (traits.tested or self.ended)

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
        # A race can tell little while noise hides the signal.
        spacing = RACE_SPACING ** (2 if traits.swamped else 1)
        if left > 2 * reserve:
            self.ended = False  # The budget has been raised.
        if self.ended:
            return None
        if left <= reserve:
            self.ended, most, fresh = True, min(most, int(left) // 6), int(left)
        elif spent >= spacing * self.raced_at + 20 and not self.elite.design:
            most, fresh = _effort(spent, 200)
        else:
            return None
        self.raced_at = spent
        entrants = self._entrants()
        self.weights = [weight for _, weight in entrants]
        return Race(self.context, [point for point, _ in entrants], most, fresh)

    def _entrants(self) -> list[tuple[Array, int]]:
        """Return the candidates with their weights, and the preferred one first."""
        candidates, traits = self.elite.candidates, self.context.traits
        averages = [candidates.average] if candidates.average else []
        weight = candidates.weight
        if candidates.averaging:
            averages.append(latest := candidates.averaging.result())
            if not (latest.start.restarts or latest.measurements.stalls):
                weight = 0  # A mean that is still on its way is better than the last.
        entrants = [(each.point, each.measurements.weight) for each in averages]
        entrants.append((self.context.incumbent.point, weight))
        entrants.sort(key=lambda entrant: -entrant[1])
        self.challenger_place = len(entrants) if candidates.challenger else math.inf
        if candidates.challenger:
            entrants.append((candidates.challenger.point, 0))
        guess, favourite = candidates.guess, candidates.minimum
        self.has_minimum = favourite is not None
        is_first = not (traits.raced or traits.earlier)
        # The last race may have no trials to spare for refuting a poor guess.
        is_lucky = traits.swamped or (is_first and not (averages or self.ended))
        if favourite is None and is_lucky:  # The others owe their places to luck.
            # With no surface, the guess stands until it has lost a race as favourite.
            is_passed = guess is None or can_survey(self.context)
            has_heir = traits.raced and is_passed
            favourite = self.context.incumbent.point if has_heir else guess
        if favourite is not None:
            others = [each for each in entrants if (each[0] != favourite).any()]
            self.challenger_place += 1 + len(others) - len(entrants)
            entrants = [(favourite, 0), *others]
        is_due = traits.swamped or is_first or self.ended
        extras = [guess] if is_due and guess is not None else []
        if self.steady is not None:
            extras += [self.steady, *self.elite.population.ranked()[0][:2]]
        for point in extras:
            if all((point != x).any() for x, _ in entrants):
                entrants.append((point, 0))
        candidates.average = candidates.challenger = self.steady = None
        return entrants


def _effort(evaluations: float, each: float) -> tuple[int, int]:
    """Return a candidate's most evaluations in a race, and the winner's fresh ones."""
    fresh = max(min(FRESH, evaluations / 12), evaluations / 200, 3)
    return int(min(max(evaluations / each, 4), 2000)), int(min(fresh, 2000))
