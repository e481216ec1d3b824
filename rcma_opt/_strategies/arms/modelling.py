"""The duty that spends a small budget on points that models choose."""

import math

import numpy as np

from rcma_opt._core.evaluation import Evaluation, is_value
from rcma_opt._core.state import Array
from rcma_opt._core.threads import ONE_THREAD
from rcma_opt._problem.settings import AutoSettings, ExpensiveSettings
from rcma_opt._searchers.context import Context
from rcma_opt._searchers.measurements import Average
from rcma_opt._searchers.searcher import Searcher
from rcma_opt._searchers.start import Result, Start
from rcma_opt._searchers.surrogate.compass import JITTER, Compass, Proposal
from rcma_opt._searchers.surrogate.global_search import GlobalSearch
from rcma_opt._searchers.surrogate.model_search import (
    FRAME_STEP,
    MOST_VARIABLES,
    ModelSearch,
)
from rcma_opt._searchers.surrogate.region import snap
from rcma_opt._searchers.surrogate.spacing import Spacing
from rcma_opt._strategies.arm import Arm, Search
from rcma_opt._strategies.elite import Elite

GUESS_STEP = 0.5  # The first steps are this share of a guess, if that is shorter.
LIMIT = 500  # Evaluations, with 3 more for each variable. Then descents gain more.
# If its budget is known to be long, "expensive" models only so many numbers, in all its
# points. In more variables a trust region overtakes the models sooner.
OPENING = 300
# No descent shows which options go well together, so a model gets this many points
# while they are a tenth of the budget or more.
CHOICE_POINTS = 200
MOST_PENDING = 32  # With 2 more for each variable. Further trials may as well explore.
LOCAL_PENDING = 8  # The most that a trust region has out. It gains little from more.


def modelled_evaluations(settings: AutoSettings, context: Context) -> int:
    """Return the most points that the models choose.

    Each costs milliseconds, which "auto" spends only if its budget is so small that
    evaluations must be dear. In many variables, descents soon gain more.
    """
    n, traits = context.box.dimension, context.traits
    if traits.favours_descents and not context.box.unordered.any():
        return 0
    limit = LIMIT + 3 * n
    most = min(240 + 30 * n, limit) * (settings.quasi_newton > 0)
    is_expensive = isinstance(settings, ExpensiveSettings) and n <= MOST_VARIABLES
    if is_expensive and traits.budget == math.inf:
        return most
    ratio = min(traits.budget / min(20 + 40 * n, limit), 1e3)
    least = min(OPENING // n, most) if is_expensive else 0
    if context.box.unordered.any() and traits.budget <= 10 * CHOICE_POINTS:
        least = min(CHOICE_POINTS, most)
    return max(int(most / (1 + ratio**8)), least)


class Modelling(Arm):
    """Runs one `ModelSearch` after another, with a searcher for each of their points.

    With too many variables for a model, it only steps along the axes. A `GlobalSearch`
    sees every outcome. It chooses all the points if there are choices, and otherwise
    those of a batch for which the trust region has no use. Their `Spacing` keeps the
    points apart. Where trials keep being cancelled, the models take them for failures.
    """

    def __init__(self, context: Context, elite: Elite) -> None:
        Arm.__init__(self, context, elite)
        self.model: Compass | None = None
        self.spacing = Spacing(context)
        self.wide = GlobalSearch(self.spacing)
        self.chosen = 0
        context.history.keeps_outside = self._left() > 0

    def has_room(self, idle: bool) -> bool:
        """Say yes, unless very many of its points are out and others may fill in."""
        budget = self.context.traits.budget
        return (
            not self._is_crowded() or not self.chosen + self._left() < budget < math.inf
        )

    def start(self, search: Search) -> Searcher | None:
        """Return the searcher of the next point, while the models have a share."""
        if self.exhausted:
            return None
        with ONE_THREAD:
            source, proposal = self._propose() if self._left() > 0 else (None, None)
        if proposal is None:
            if type(self.model) is Compass and self.model.told:
                self.elite.population.insert_unique(self.model.centre, self.model.cost)
            self.exhausted, self.model = True, None
            self.spacing = Spacing(self.context)
            self.wide = GlobalSearch(self.spacing)
            self.context.history.keeps_outside, self.context.history.beyond = False, []
            if self.context.traits.is_random:
                self.elite.waive_design()
            return None
        self.chosen += 1
        point, length = proposal
        origin = source, length, self.spacing.is_among_lost(point)
        return search(self.context, Start(point.copy(), origin=origin))

    def finish(self, result: Result) -> None:
        """Tell the model, and offer the point to the population and the descents."""
        model, length, is_among_lost = result.start.origin
        if result.outcome is None:
            self.chosen -= 1
            self.spacing.lose(result.point)
            if is_among_lost and self.model:
                self._tell(result.point, Evaluation(), length)
            return
        self.spacing.tell(result.point, result.outcome)
        self.elite.offer_guess(result.point, result.outcome)
        # Single steps among very many variables all lie in one niche.
        if type(model) is not Compass or self.context.space is not None:
            self.elite.offer(result)
            self.wide.tell(result.point, result.outcome, None)
        if self.model and model in (self.model, self.wide):
            self.model.tell(result.point, result.outcome, length)
            if self.context.traits.is_random:
                self._nominate(self.wide if self.context.space else self.model)

    def _tell(self, point: Array, outcome: Evaluation, length: float | None) -> None:
        """Show both models a point. A lost one is still out, and only kept apart."""
        assert self.model
        self.spacing.tell(point, outcome)
        if not outcome.lost:
            self.model.tell(point, outcome, length)
            self.wide.tell(point, outcome, None)

    def _is_crowded(self) -> bool:
        return len(self.running) >= MOST_PENDING + 2 * self.context.box.dimension

    def _propose(self) -> tuple[Compass | GlobalSearch | None, Proposal | None]:
        context, spacing = self.context, self.spacing
        if self._is_crowded():
            point = snap(context.box, context.uniform(1)[0])
            return self.wide, (spacing.dialled(point, spacing.scale), None)
        outside = context.history.take_outside()
        is_first = self.model is None
        if self.model is None:
            self.model, context.history.keeps_outside = self._first_model(), True
            if all(outcome.lost for _, outcome in outside):
                members = zip(*self.elite.population.ranked(), strict=True)
                outside += [(x, Evaluation(v)) for x, v in members if is_value(v)]
        for point, outcome in outside:
            self._tell(point, outcome, None)
        pending = [each.start.point for each in self.running]
        if context.traits.guided and not (self.model.told or spacing.settled):
            # The user's guess is still being evaluated.
            pending.append(self.model.centre)
        local = sum(each.start.origin[0] is self.model for each in self.running)
        is_full = local >= LOCAL_PENDING and isinstance(self.model, ModelSearch)
        is_hinted = is_first and context.history.hint[1] is not None and not outside
        if (context.space is not None or is_full) and not is_hinted:
            return self.wide, self.wide.propose(pending) or spacing.far_from(pending)
        proposal = self.model.propose(pending)
        if proposal and spacing.is_new(proposal[0], pending):
            return self.model, proposal
        proposal = spacing.far_from(pending)
        if proposal and isinstance(self.model, ModelSearch):
            spacing.settle()
            steps = FRAME_STEP * context.box.width
            self.model = ModelSearch(spacing, proposal[0], steps)
        return self.model, proposal

    def _first_model(self) -> Compass:
        """Start from the best point so far, the user's guess, or else the middle."""
        context, box, spacing = self.context, self.context.box, self.spacing
        kind = ModelSearch if box.dimension <= MOST_VARIABLES else Compass
        steps = FRAME_STEP * box.width
        if not (context.traits.guided or context.incumbent.found):
            jitter = JITTER * steps * context.generator.uniform(-1, 1, box.dimension)
            hint, middle = context.history.hint[1], box.corner + box.width / 2 + jitter
            start = spacing.dialled(middle if hint is None else hint, steps)
            return kind(spacing, start, steps)
        # Among scattered points, a small variable is no sign of its scale.
        points = np.vstack([context.incumbent.point, self.elite.population.ranked()[0]])
        sizes = box.sizes(points).max(axis=0)
        sized = (sizes > 1e-10 * box.width) & (GUESS_STEP * sizes < steps)
        steps = np.where(sized, GUESS_STEP * sizes, steps)
        spacing.scale = steps / FRAME_STEP
        return kind(spacing, points[0], steps)

    def _left(self) -> int:
        return modelled_evaluations(self.elite.settings, self.context) - self.chosen

    def _nominate(self, model: Compass | GlobalSearch) -> None:
        """Enter the model's best point for the next race.

        Races wait for the initial design, which a run under noise does without. They
        are dear, so if the end of the budget is in sight, only the last one is held.
        """
        if model is self.wide and not self.running:  # The race may come next.
            with ONE_THREAD:
                self.wide.recentre()
        measured = Average(model.told)
        nominee = Result(Start(model.centre), model.centre, None, 0, False, measured)
        self.elite.candidates.offer_average(nominee, final=False)
        if self.context.traits.budget > self.chosen + self._left():
            self.elite.waive_design()
