"""The first points of a front, which models choose on scalar forms of the goals."""

import math
from functools import partial

import numpy as np

from rcma_opt._core.evaluation import Evaluation, is_value
from rcma_opt._core.state import Array, State
from rcma_opt._core.threads import ONE_THREAD
from rcma_opt._problem.settings import AutoSettings
from rcma_opt._searchers.context import Context
from rcma_opt._searchers.local import can_model, descent
from rcma_opt._searchers.numerical import NumericalSearcher
from rcma_opt._searchers.searcher import Searcher
from rcma_opt._searchers.start import Start
from rcma_opt._searchers.surrogate.global_search import GlobalSearch
from rcma_opt._searchers.surrogate.history import History
from rcma_opt._searchers.surrogate.model_search import MOST_VARIABLES
from rcma_opt._searchers.surrogate.spacing import GAP, Spacing
from rcma_opt._searchers.surrogate.trust_region import TrustRegion
from rcma_opt._strategies.arms.modelling import MOST_PENDING, modelled_evaluations
from rcma_opt._strategies.front.archive import Archive, Told
from rcma_opt._strategies.front.breeding import canonical
from rcma_opt._strategies.front.scalar import ScalarForm

STEP = 0.2  # The first steps, as a share of the frame.
# Evaluations for each variable that seek the middle of the front, and then each end.
MIDDLE, END = 8, 4
# The middle and the ends together get at most this share of the budget.
MOST_SHARE = 0.4
USUAL_BUDGET = 20  # For each variable, if evaluations are dear and none is stated.
END_WEIGHT = 0.9  # The weight of the goal whose end is sought.
# These shape the random forms that turn the goals into one value.
SHARPNESS, LEAST_WEIGHT = 20.0, 0.02
MOST_KNOWN = 600  # The latest outcomes, which the models see.


def design(context: Context, given: Array) -> Array:
    """Return the user's points, and steps along each axis or else scattered points."""
    box, generator = context.box, context.generator
    n, most = box.dimension, context.traits.budget / 3
    dialled = partial(Spacing(context).dialled, lengths=STEP * box.width)
    if not (can_model(context) and 2 * n < most):
        count = int(min(2 * n + 1, most, 20)) - len(given)
        scattered = dialled(context.uniform(max(count, 0)))
        return np.vstack([given, canonical(context, scattered)])
    # Objectives are often singular at round numbers.
    centre = dialled(box.from_unit(generator.uniform(0.49, 0.51, (1, n))))
    first = given if len(given) else centre
    steps = np.diag(STEP * box.width * generator.choice([-1, 1], n))
    star = (first[0] + np.vstack([steps, -steps])).clip(*box.reach(first[0]))
    star = dialled(star[(abs(star - first[0]) > GAP * box.width).any(axis=1)])
    return first if len(given) > n else np.vstack([first, star])


class Opening(State):
    """Trust regions seek the front's middle and its ends. Then models may fill it.

    They do so if evaluations are dear, as in ParEGO (Knowles 2006): each point has the
    highest expected improvement on a Chebyshev form with random weights.

    Attributes
    ----------
    stage : int
        The local searches that have begun. The last is the `searcher`, on its `form`.
    logs, tuned_at
        The models' kernels, and the outcomes at which they were last fitted.
    pending : list of Searcher
        Those of the models' points that are out.
    """

    def __init__(
        self, context: Context, settings: AutoSettings, archive: Archive
    ) -> None:
        self.context, self.settings, self.archive = context, settings, archive
        self.known: list[Told] = []
        self.stage = self.told = self.until = self.chosen = 0
        self.searcher: NumericalSearcher | None = None
        self.form: ScalarForm | None = None
        self.logs: dict[str, Array] = {}
        self.tuned_at = 0
        self.pending: list[Searcher] = []

    def note(self, point: Array, outcome: Evaluation) -> None:
        """Take in the outcome of any point."""
        if not outcome.lost:
            self.told += 1
            self.known.append((point, outcome))
            del self.known[:-MOST_KNOWN]

    def is_over(self) -> bool:
        """Say whether it has no more points to give."""
        is_past = self.stage > len(self.archive.signs) and self.told >= self.until
        return is_past and self._left() <= 0

    def choose(self, may_descend: bool) -> Searcher | None:
        """Return a searcher that has a point to give, if there is one."""
        while may_descend and not (self.searcher and self.told < self.until):
            self.searcher = None
            if self.stage > len(self.archive.signs):
                break
            self._start_stage()
        if self.searcher and self._has_new_point(self.searcher):
            return self.searcher
        if self.searcher and (self.searcher.finished or self.told >= self.until):
            self.searcher, self.until = None, 0
            return self.choose(may_descend)
        self.pending = [each for each in self.pending if not each.finished]
        if self._left() <= 0 or len(self.pending) >= MOST_PENDING:
            return None
        self.chosen += 1
        return self._modelled()

    def _has_new_point(self, searcher: NumericalSearcher) -> bool:
        """Answer a trust region's near repeats from memory, and round a dear point."""
        if not isinstance(searcher, TrustRegion):
            return searcher.ready()
        assert self.form
        box, known = self.context.box, np.array([point for point, _ in self.known])
        while searcher.ready() and self.told < self.until:
            point = searcher.points[searcher.taken]
            if self._left() > 0:
                point[:] = Spacing(self.context).dialled(point, STEP * box.width)
            gaps = abs((known - point) / box.width).max(axis=1)
            if gaps.min() > GAP:
                return True
            outcome = self.form.judge(*self.known[gaps.argmin()])
            searcher.accept(searcher.take(), outcome)
            self.until -= 1
        return False

    def _left(self) -> int:
        box = self.context.box
        if box.dimension > MOST_VARIABLES and not box.unordered.any():
            return 0
        return modelled_evaluations(self.settings, self.context) - self.chosen

    def _start_stage(self) -> None:
        context, goals, stage = self.context, len(self.archive.signs), self.stage
        n, self.stage = context.box.dimension, stage + 1
        whole = MIDDLE + END * goals
        budget = max(context.traits.budget - context.traits.earlier, 0)
        budget = USUAL_BUDGET * n if budget == math.inf else budget
        share = MOST_SHARE * budget if self._left() > 0 else math.inf
        length = min(n, share / whole)
        self.until = self.told + int(length * (END if stage else MIDDLE))
        weights = np.full(goals, (1 - END_WEIGHT) / (goals - 1) if stage else 1 / goals)
        if stage:
            weights[stage - 1] = END_WEIGHT
        form = self.form = self._form(weights, 0.0)
        own = form.context
        own.history = History.for_models(n) if can_model(context) else own.history
        for point, outcome in self.known:
            form.judge(point, outcome)
        start = Start(own.incumbent.point, own.incumbent.evaluation, STEP)
        if can_model(context) and is_value(start.cost):
            self.searcher = TrustRegion(own, start)
        elif self._left() <= 0 and own.incumbent.found and not own.traits.is_random:
            self.searcher = descent(own, start)
        else:
            self.until = 0

    def _form(self, weights: Array, sharpness: float) -> ScalarForm:
        archive = self.archive
        return ScalarForm(self.context, archive, archive.ideal, weights, sharpness)

    def _modelled(self) -> Searcher | None:
        """Return the searcher of one point. The models keep only their kernels."""
        shares = self.context.generator.dirichlet(np.ones(len(self.archive.signs)))
        form = self._form(shares + LEAST_WEIGHT, SHARPNESS)
        spacing = Spacing(self.context)
        model = GlobalSearch(spacing)
        model.logs, model.tuned_at = self.logs, self.tuned_at
        for point, outcome in self.known:
            model.tell(point, form.judge(point, outcome), None)
        spacing.points = np.reshape(model.points, (-1, len(spacing.scale)))
        out = [each.points[0] for each in self.pending]
        with ONE_THREAD:
            proposal = model.propose(out)
        self.tuned_at = model.tuned_at
        if proposal is None:
            return None
        self.pending.append(Searcher("model", np.array([proposal[0]])))
        return self.pending[-1]
