"""The paper's steady-state loop, for a population that lies along a front."""

import math
from operator import attrgetter
from typing import Any

import numpy as np

from rcma_opt._core.evaluation import Evaluation
from rcma_opt._core.state import Array
from rcma_opt._problem.settings import AutoSettings
from rcma_opt._searchers.context import Context
from rcma_opt._searchers.genetics.population import Population
from rcma_opt._searchers.probes.sample import Sample
from rcma_opt._searchers.searcher import Searcher
from rcma_opt._searchers.start import Start
from rcma_opt._strategies.front import local
from rcma_opt._strategies.front.archive import Archive, Told
from rcma_opt._strategies.front.arms import BREEDING, SEARCHES, Arm
from rcma_opt._strategies.front.breeding import Breeding
from rcma_opt._strategies.front.opening import Opening, design
from rcma_opt._strategies.memetic import first_members
from rcma_opt._strategies.strategy import Strategy

# A turn is this share of the evaluations so far, so that merging it takes little time.
TURN_SHARE, LONGEST_TURN = 0.02, 50
# The priors together have this weight, and the recent gains together have 1.
PRIOR_WEIGHT = 0.5
MEMORY = 0.2  # Gains fade over this share of the evaluations so far.
NOISE_TEST = 12  # A point is repeated after so many evaluations, unless noise is known.
# The shares of the evaluations that are repeats: while noise blurs the front, while it
# does not but may have outliers, and at the end.
REPEAT_SHARE, CHECK_SHARE, LAST_SHARE = 0.4, 0.05, 0.15


class FrontSearch(Strategy):
    """After the opening, arms take turns by the hypervolume that each has been adding.

    Some breed, and others run a searcher of one value on a scalar form of the goals.
    Under noise, the members of the front with the fewest values are measured again, as
    in the rolling tide of Fieldsend and Everson (2015), but only while that tells
    something.

    Attributes
    ----------
    owners : dict
        The arm of each searcher that has points out.
    found : list
        Outcomes of no arm, which the archive has yet to see.
    checks : list of Searcher
        Those of the repeats that are out.
    turn : int
        What is left of the turn of the `arm`.
    """

    def __init__(
        self,
        context: Context,
        settings: AutoSettings,
        signs: dict[str, float],
        given: Array,
        size: int,
    ) -> None:
        n = context.box.dimension
        # The population stays empty, since the archive stands for it.
        Strategy.__init__(self, Population(size, np.ones(n)))
        self.context, self.archive = context, Archive(signs, n)
        self.breeding = Breeding(context, self.archive)
        self.first, self.given = first_members(design(context, given)), len(given)
        self.opening: Opening | None = Opening(context, settings, self.archive)
        rows = BREEDING | SEARCHES
        total = sum(row.prior for row in rows.values())
        self.arms = [
            Arm(name, PRIOR_WEIGHT * row.prior / total, row.opens_at * n)
            for name, row in rows.items()
        ]
        self.owners: dict[Searcher, Arm] = {}
        self.found: list[Told] = []
        self.arm, self.turn, self.weight = self.arms[0], 0, 1.0
        self.told = self.repeats = 0
        self.checks: list[Searcher] = []

    def choose(self, in_flight: int) -> Searcher:
        """Continue the turn, or else serve the repeats, the opening or the next arm."""
        searcher = self.arm.searcher
        if self.turn and searcher and searcher.ready():
            self.turn -= 1
            return searcher
        self.arm.clock -= self.turn / self.weight
        self.turn = 0
        first = self.first
        # Points that came from elsewhere stand in for those of the design.
        is_wanted = first.taken + self.told - first.accepted < first.offered
        if first.ready() and (first.taken < self.given or is_wanted):
            return first
        if self.checks and self.checks[-1].ready():
            return self.checks[-1]
        self.context.traits.note_load(in_flight)
        self._merge()
        if self.archive.leaders and not self.context.box.is_bounded:
            (row,) = self.archive.parents(1, self.context.generator)
            self.context.box = self.context.around(self.archive.points[row])
        size = int(min(max(TURN_SHARE * self.told, 1), LONGEST_TURN))
        return self._repeats(size) or self._opener() or self._next_turn(size)

    def accept(self, searcher: Searcher, row: int, evaluation: Evaluation) -> None:
        """Keep an outcome for the archive, and pass it on as its searcher sees it."""
        point, arm = searcher.points[row], self.owners.get(searcher)
        self.told += not evaluation.lost
        (arm.found if arm else self.found).append((point, evaluation))
        form = arm.form if arm else None
        if opening := self.opening:
            opening.note(point, evaluation)
            if searcher is opening.searcher:
                form = opening.form
            elif searcher.name != "model" and not (arm or searcher is self.first):
                return  # The stage of the opening that started this searcher is over.
        elif not arm:
            return
        judged = form.judge(point, evaluation) if form else evaluation
        if searcher.accept(row, judged) and arm:
            refiner: Any = searcher
            if searcher.finished:
                del self.owners[searcher]
            elif local.has_done_enough(refiner, self.told):
                refiner.abandon()

    def adopt(self, point: Array, evaluation: Evaluation) -> None:
        """Keep the point for the archive and the models."""
        self.told += 1
        self.found.append((point, evaluation))
        if self.opening:
            self.opening.note(point, evaluation)
        if len(self.found) >= 20 * LONGEST_TURN:
            self._merge()

    def agreement(self) -> float:
        """Return full agreement: a front has no best value to confirm."""
        return 1.0

    def _merge(self) -> None:
        """Show the archive what has come, and credit each arm with what it adds."""
        noisy = self.context.traits.is_random
        self.archive.merge(self.found, noisy)
        self.found = []
        for arm in self.arms:
            if arm.found:
                decay = math.exp(-len(arm.found) / (MEMORY * self.told + 10))
                for each in self.arms:
                    each.gain, each.spent = decay * each.gain, decay * each.spent
                arm.gain += max(self.archive.merge(arm.found, noisy), 0.0)
                arm.spent, arm.found = arm.spent + len(arm.found), []

    def _repeats(self, size: int) -> Searcher | None:
        """Return the searcher of the test for noise, or of the repeats that are due."""
        archive, traits = self.archive, self.context.traits
        self.checks = [each for each in self.checks if not each.finished]
        if traits.is_random:
            points = self._due_for_repeats(size)
        else:
            is_open = traits.noisy is None and not (traits.tested or self.repeats)
            is_due = is_open and self.told >= NOISE_TEST and archive.leaders > 0
            points = archive.points[: int(is_due)]
        if not len(points):
            return None
        repeat = Sample("repeat", self.context, Start(points[0]), points)
        repeat.repeats, repeat.repairable = True, False
        self.repeats += len(points)
        self.checks.append(repeat)
        return repeat

    def _due_for_repeats(self, size: int) -> Array:
        """Return members that are in doubt or have one value, the least known first."""
        archive, traits = self.archive, self.context.traits
        members = slice(archive.leaders or size)
        points, in_doubt = archive.points[members], archive.in_doubt()[members]
        share = max(REPEAT_SHARE * in_doubt.mean(), CHECK_SHARE)
        trials = self.told - max(traits.earlier, NOISE_TEST)
        is_ending = traits.trials_left < LAST_SHARE * self.told
        if not (is_ending or self.repeats < share * trials):
            return points[:0]
        out = [point for each in self.checks for point in each.points]
        counts = archive.counts[members] + sum((points == x).all(axis=1) for x in out)
        order = np.lexsort([-archive.worth()[members], counts, ~in_doubt])
        return points[order[(in_doubt | (counts < 2))[order]][:size]]

    def _opener(self) -> Searcher | None:
        if self.opening and self.opening.is_over():
            self.opening = None
        has_design = self.told >= self.first.offered
        return self.opening.choose(has_design) if self.opening else None

    def _next_turn(self, size: int) -> Searcher:
        """Give a turn to the arm whose clock is least, unless it is waiting."""
        for arm in sorted(self.arms, key=attrgetter("clock")):
            searcher = self._searcher_of(arm, size)
            if searcher and searcher.ready():
                rates = sum(each.rate() for each in self.arms) or 1.0
                self.arm, self.turn = arm, size - 1
                self.weight = arm.prior + arm.rate() / rates
                arm.clock += size / self.weight
                return searcher
            if not searcher or searcher.finished:
                arm.clock += size / arm.prior
        return first_members(self.context.uniform(1))

    def _searcher_of(self, arm: Arm, size: int) -> Searcher | None:
        """Return an arm's searcher, a new one if need be. A brood waits for nothing."""
        searcher, context = arm.searcher, self.context
        if searcher and (searcher.ready() or (arm.form and not searcher.finished)):
            return searcher
        if arm.name in BREEDING:
            brood = self.breeding.brood(BREEDING[arm.name].make, size)
            searcher = Searcher("offspring", brood)
        elif SEARCHES[arm.name].suits(context) and len(self.archive.points):
            arm.form, member = local.tangent(context, self.archive)
            searcher = SEARCHES[arm.name].make(arm.form.context, member, self.told)
        else:
            return None
        arm.searcher = searcher
        if not searcher.finished:
            self.owners[searcher] = arm
        return searcher
