# cython: cdivision=False
"""The lanes that notice random noise, search under it, and estimate the answer."""

import math
import statistics
from typing import Any

from rcma_opt._core.evaluation import Evaluation, is_value
from rcma_opt._core.state import Array
from rcma_opt._searchers.evolution.averaging_cma import AveragingCMA
from rcma_opt._searchers.probes.race import Race, robust_mean
from rcma_opt._searchers.start import Start
from rcma_opt._strategies.findings import Findings
from rcma_opt._strategies.lane import Lane

NEGLIGIBLE = 1e-9  # Noise, as a share of the spread of the population's values.
REPEATS = 4  # To measure noise that one repeat has revealed.
RACE_SPACING = 1.5  # The factor by which a run grows between races.
FRESH = 30  # Evaluations of an answer: with fewer, two errors cover less than 95%.
FIRST_SHARE = 10  # Of the first run of CMA-ES, beside the other lanes' 1.
LATER_SHARE = 2  # Of the others, if the noise is a hundredth of the values' spread.


class AveragingLane(Lane):
    """Runs the CMA-ES for noise, once there is any that matters."""

    def __init__(self, findings: Findings) -> None:
        Lane.__init__(self, findings.context, 1.0)
        self.findings = findings
        self.may_lead = False
        self.searcher: Any = None  # The latest.
        self.runs = 0
        self.answer_weight = 0  # Evaluations that the answer is an average over.

    def start(self) -> AveragingCMA | None:
        """Start at an answer that is no average yet, or else at a random point."""
        context, best = self.context, self.context.incumbent
        if self.active or not best.samples:
            return None
        box = context.box
        share = context.noise / (self.findings.wide_spread() or math.inf)
        # Slight noise leaves the other lanes as able to explore as ever.
        later = LATER_SHARE * min(max(100 * share, 0.01), 1) ** 0.5
        self.share = later if self.searcher else FIRST_SHARE
        size = min(4 + 3 * box.dimension // 2, 48)
        if self.answer_weight:
            self.runs += 1
            start, reach = context.uniform(1)[0], 0.25 * box.width
            size *= 2 ** min(self.runs, 4)
        else:
            start = best.point
            reach = 0.03 * box.scales(start) if self.searcher else 0.2 * box.width
        self.searcher = AveragingCMA(
            context, Start(start, None, reach / box.width), max(size, context.in_flight)
        )
        return self.searcher

    def finish(self, searcher: AveragingCMA) -> None:
        """Leave its average for the next race."""
        self.findings.record(searcher)
        self.findings.averages = [(searcher.candidate(), searcher.weight)]


class RacingLane(Lane):
    """Repeats the best point to find noise. Under noise, it races for the answer.

    Races come at growing intervals, so that a run has an estimate at any moment, and
    the last one ends with the budget.
    """

    def __init__(self, averaging: AveragingLane, noisy: bool | None) -> None:
        Lane.__init__(self, averaging.context, share=0.0)  # It goes before all others.
        self.findings = averaging.findings
        self.averaging = averaging
        self.may_lead = False
        self.declared = bool(noisy)
        self.checked_cost = math.nan  # Of the last best point that was repeated.
        self.weights: list[int] = []  # Of the candidates in a race, if it is one.
        self.raced_at = 0
        self.ended = False  # Whether the last race of the budget has begun.
        self._set_margin()

    def is_noisy(self) -> bool:
        """Say whether there is noise, and enough of it to matter."""
        context, spread = self.context, self.findings.wide_spread()
        found = context.noise > max(
            NEGLIGIBLE * spread, 1e-11 * abs(context.incumbent.cost)
        )
        return self.declared or context.incumbent.samples > 0 or found

    def is_settled(self) -> bool:
        """Say whether the best value is known to be what it seems."""
        best = self.context.incumbent
        if best.samples:
            return best.samples >= min(FRESH, self.raced_at // 20)
        return not (self.active or self._should_check() or self.is_noisy())

    def start(self) -> Race | None:
        """Return a repeat or a race, if one is due."""
        context, best = self.context, self.context.incumbent
        if self.active or not is_value(best.cost):
            return None
        if (
            (self.declared or context.noise or best.samples)
            and self.findings.opened
            and self.is_noisy()
        ):
            return self._race()
        if self.declared or not self._should_check():
            return None
        self.checked_cost, self.weights = best.cost, []
        return Race(context, [best.point], 0, 1)

    def finish(self, race: Race) -> None:
        """Measure the noise, or make the winner of a race the answer."""
        context, values = self.context, race.values[race.winner]
        if not values:
            return
        if not self.weights and race.fresh == 1:
            if values[0] != self.checked_cost:
                self.first_values = [self.checked_cost, values[0]]
                self.launch(Race(context, race.candidates, 0, REPEATS))
            return
        all_values = values if self.weights else values + self.first_values
        context.noise = (
            statistics.stdev(all_values) if all_values[1:] else context.noise
        )
        context.roughness.record(*robust_mean(all_values))
        if self.weights and len(values) > 1:
            outcome, mean = race.outcome, math.fsum(values) / len(values)
            estimate = Evaluation(mean, 0.0, outcome.constraints, outcome.residuals)
            error = context.noise / math.sqrt(len(values))
            context.incumbent.propose(
                race.candidates[race.winner], estimate, error, len(values)
            )
            self.averaging.answer_weight = self.weights[race.winner]
            if race.winner == self.challenger_place and self.averaging.active:
                self.averaging.searcher.abandoned = self.averaging.searcher.stalls > 0
        self._set_margin()

    def _should_check(self) -> bool:
        """Say yes for the first point, and for each that has been refined."""
        first = math.isnan(self.checked_cost)
        return first or self.findings.refined_cost < self.checked_cost

    def _set_margin(self) -> None:
        """Keep one lucky value from meeting the target."""
        context = self.context
        unknown = self.declared or (self.findings.opened and self.is_noisy())
        context.incumbent.margin = math.inf if unknown else 10 * context.noise

    def _race(self) -> Race | None:
        context, findings = self.context, self.findings
        self._set_margin()
        spent, left = findings.evaluations, context.trials_left
        most, fresh = _effort(spent + left, 80) if left < math.inf else (0, 0)
        reserve = 3 * most + fresh + 3 * (context.in_flight - 1) + 16
        if left > 2 * reserve:
            self.ended = False  # The budget has been raised.
        if left <= min(reserve, (spent + left) / 2) and not self.ended:
            self.ended, most = True, min(most, int(left) // 6)
            fresh = int(left)
        elif spent >= RACE_SPACING * self.raced_at + 20 and not self.ended:
            most, fresh = _effort(spent, 200)
        else:
            return None
        self.raced_at = spent
        entrants = self._entrants()
        self.weights = [weight for _, weight in entrants]
        return Race(context, [point for point, _ in entrants], most, fresh)

    def _entrants(self) -> list[tuple[Array, int]]:
        """Return the candidates with their weights, heaviest first."""
        findings, averaging = self.findings, self.averaging
        entrants, findings.averages = findings.averages, []
        if averaging.active:
            entrants = [
                *entrants,
                (averaging.searcher.candidate(), averaging.searcher.weight),
            ]
        # A mean that is still on its way is better than the last, however light.
        moving = averaging.active and not (averaging.runs or averaging.searcher.stalls)
        entrants.append(
            (self.context.incumbent.point, 0 if moving else averaging.answer_weight)
        )
        entrants.sort(key=lambda entrant: -entrant[1])
        self.challenger_place = len(entrants)
        if findings.challenger is not None:
            entrants.append((findings.challenger, 0))
        findings.challenger, findings.challenger_cost = None, math.inf
        return entrants


def _effort(evaluations: float, each: float) -> tuple[int, int]:
    """Return a candidate's most evaluations in a race, and the winner's fresh ones."""
    fresh = max(min(FRESH, evaluations / 12), evaluations / 200, 3)
    return int(min(max(evaluations / each, 4), 2000)), int(min(fresh, 2000))
