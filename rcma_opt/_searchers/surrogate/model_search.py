"""A local search that chooses each point by Gaussian processes."""

import math
from itertools import product

import numpy as np
from numpy.typing import NDArray

from rcma_opt._core.evaluation import (
    Evaluation,
    are_values,
    is_measured,
    is_value,
    split,
)
from rcma_opt._core.state import Array
from rcma_opt._searchers.surrogate.acquisition import Acquisition
from rcma_opt._searchers.surrogate.compass import Compass, Proposal
from rcma_opt._searchers.surrogate.failure_model import ALLOWED_SHARE, FailureModel
from rcma_opt._searchers.surrogate.gaussian_process import (
    NOISY_WEIGHTS,
    USUAL_WEIGHTS,
    GaussianProcess,
)
from rcma_opt._searchers.surrogate.region import Region, integer_steps
from rcma_opt._searchers.surrogate.spacing import Spacing

MOST_POINTS = 160  # In one fit, which costs their cube.
MOST_VARIABLES = 60  # With more, those points hardly determine the slopes.
FRAME_STEP = 0.2  # The longest first steps are this share of the frame.
# The optimism is in deviations. Its square grows with the trials in flight and, as in
# GP-UCB, with the variables: without noise it reaches 1 at so many.
OPTIMISTIC_VARIABLES, NOISY_OPTIMISM = 5, 2.0
# The region's size changes by the first after n failures in n variables. It changes
# ever faster while its changes are alike.
SHRINK, GROW = 0.6, 1.5
GROWTH_HASTE = 4  # Bounds end any growth, so within them it may be so much faster.
# These lengths of a step are shares of the region's radius.
SHORT_STEP, LONG_STEP = 0.3, 0.9
# A new point keeps these shares of the radius from a known one, and one in flight.
SAME_POINT, PENDING_GAP = 1e-4, 0.3
LIKELIHOOD_RATE, CURVATURE_RATE = 0.17, 0.045  # At which the region learns its shape.
PATIENCE = 8  # Evaluations without a clear gain, for each variable.
# A gain is clear from this share of the gap to the best value of the run.
CLEAR_GAIN = 0.05
# A region that has grown by this factor knows the slope along its path, and no other.
OUTGROWN = 100.0
FAINT = 0.02  # A `noise_share` at which the region grows, under noise.
# Until noise is found, it shrinks the region for no reason. That then takes this size.
REOPENED = 0.4
# A region that is widened spans so many steps of an integer. Of the known points, it
# keeps those that are this share of its radius apart.
WIDE_STEPS, WIDE_GAP = 2.0, 0.1


class ModelSearch(Compass):
    """After two sweeps of the axes, steps to the models' best point in a trust region.

    The region is an ellipsoid around the best point, and gives the models their metric.
    There are models of the objective, of the constraints, and of where evaluations
    fail. Under noise, the best point is that of the lowest modelled value.

    Attributes
    ----------
    metric, size
        The region's shape, of determinant 1, and its size, in units of the `radii`.
    weights : dict
        Those of each model's kernel.
    record, gained_at
        The cost at the last clear gain, and the outcomes until then.
    still : list of int
        The numbers of outcomes at which the models' best point was a known one.
    widened_at : tuple
        The best point's integers, when the region was last widened.
    """

    widened_at: tuple[float, ...] = ()  # It outlasts a new start.

    def __init__(self, spacing: Spacing, start: Array, radii: Array) -> None:
        Compass.__init__(self, spacing, start, radii)
        self.still: list[int] = []
        self.metric, self.size = np.eye(len(start)), 1.0
        self.points: list[Array] = []
        self.outcomes: list[Evaluation] = []
        self.weights: dict[str, Array] = {}
        self.record, self.gained_at, self.reshaped_at = math.inf, 0, 0
        self.failures = 0
        self.trend = self.streak = 0  # The size's last change, and the like ones since.
        self.faint = False  # Whether noise hides the changes within the region.

    def tell(self, point: Array, outcome: Evaluation, length: float | None) -> None:
        """Take in an outcome, and resize the region if a model chose the point."""
        gained, tied = outcome.cost < self.cost, outcome.cost == self.cost < math.inf
        Compass.tell(self, point, outcome, length)
        self.points.append(point)
        self.failures += outcome.cost == math.inf or not (
            is_value(outcome.cost) or is_measured(outcome)
        )
        self.outcomes.append(outcome.without_residuals())
        gap = self.cost - self.context.incumbent.cost
        if length is None or self.record - self.cost > CLEAR_GAIN * gap:
            self.record, self.gained_at = self.cost, self.told
        if gained:
            self.still.clear()
        if length is None:
            return
        n, box = len(point), self.context.box
        if self.faint or tied:  # The steps are too short to show anything.
            trend = 1
            rate = -math.log(SHRINK) / n
        elif not gained or length < SHORT_STEP:
            trend, rate = -1, math.log(SHRINK) / n
        else:
            trend = int(length > LONG_STEP)
            rate = trend * math.log(GROW) * math.sqrt(2 / n)
        self.streak = self.streak + 1 if trend == self.trend and not self.faint else 0
        self.trend = trend
        haste = self.streak / self.context.traits.in_flight
        most = max(n, GROWTH_HASTE) if trend > 0 and box.is_bounded else n
        self.size *= math.exp(rate * min(max(haste, 1), most))
        if box.is_bounded or self.faint:
            frame = box.around(self.centre).width
            self.size = min(self.size, math.hypot(*(frame / self.radii)) / 2)

    def propose(self, pending: list[Array]) -> Proposal | None:
        """Return a point that is neither known nor pending, or None to end."""
        proposal = self._step(pending)
        if proposal is None and not self.context.traits.is_random and self._widen():
            return self._step(pending)
        return proposal

    def _step(self, pending: list[Array]) -> Proposal | None:
        n, traits = len(self.centre), self.context.traits
        idle = self.told - self.gained_at - 2 * len(pending)
        has_ended = idle > PATIENCE * (n + 2) or len(self.still) > n + 1
        # A later search may start anywhere, so it does not linger where trials fail.
        has_ended |= self.spacing.settled > 0 and self.failures == self.told > 0
        if has_ended and not traits.is_random:
            return None
        if traits.is_random and "noisy" not in self.weights:
            self.size = max(self.size, REOPENED)
        if self.size > OUTGROWN and self.trend < 1 and not traits.is_random:
            self._start_again()
        taken = np.array([*self.points, *pending]).reshape(-1, n)
        beyond = len(self.context.history.beyond) * is_value(self.cost)
        while len(taken) + beyond <= 2 * n and self.taken < 2 * n:
            # The start may be out as a trial that no model has chosen.
            is_out = not self.spacing.is_new(self.centre, pending)
            step = Compass.propose(self, [self.centre] if is_out else pending)
            is_taken = step is None or (taken == step[0]).all(axis=1).any()
            if step and not is_taken and self.spacing.is_new(step[0], pending):
                return step
        try:
            with np.errstate(all="ignore"):
                return self._model_step(taken)
        except np.linalg.LinAlgError:
            return None

    def _start_again(self) -> None:
        """Forget all but the best point, and sweep the axes at the present size."""
        point, outcome = min(
            zip(self.points, self.outcomes, strict=True), key=lambda each: each[1].cost
        )
        longest = FRAME_STEP * self.context.box.around(point).width
        radii = np.minimum(self.size * self.radii, longest)
        ModelSearch.__init__(self, self.spacing, point, radii)
        self.tell(point, outcome, None)

    def _widen(self) -> bool:
        """Look once more at the next integers, and say whether that was due.

        They may pay only if the other variables move too, for which a region that has
        closed in on the best point has no room.
        """
        box, best = self.context.box, self.context.incumbent
        steps = integer_steps(box, self.centre)
        integers = tuple(self.centre[steps > 0].tolist())
        is_best = is_value(self.cost) and self.cost <= best.cost
        if integers == self.widened_at or not (is_best and box.continuous):
            return False
        rows = [*zip(self.points, self.outcomes, strict=True)]
        radii = self.radii * min(WIDE_STEPS * (steps / self.radii).max(), 1)
        ModelSearch.__init__(self, self.spacing, self.centre, radii)
        for point, outcome in sorted(rows, key=lambda row: row[1].cost):
            offsets = (np.reshape(self.points, (-1, len(point))) - point) / self.radii
            if (np.linalg.norm(offsets, axis=1) > WIDE_GAP).all():
                self.tell(point, outcome, None)
        self.widened_at = integers
        return True

    def _model_step(self, taken: Array) -> Proposal | None:
        metric = self.metric / self.size
        region = Region(self.context.box, self.centre, self.radii, metric)
        z = region.coordinates(taken)
        acquisition = self._fit(region, z)
        if acquisition is None:
            return self.spacing.far_from(taken)
        # Under noise, only distant points tell the slopes and curvatures.
        best = acquisition.edge_point() if self.faint else acquisition.best_point()
        fineness = region.half_widths() / 10, region.thinness(self.spacing.scale)
        best, pending = self.spacing.dialled(best, *fineness), taken[self.told :]
        if not (self.told in self.still or self.spacing.is_new(best, [])):
            self.still.append(self.told)
        gaps = np.where(np.arange(len(z)) < self.told, SAME_POINT, PENDING_GAP)
        if any(type(each) is FailureModel for each in acquisition.constraints):
            # Only a step along their edge can show its slant.
            gaps[:] = PENDING_GAP

        def is_apart(point: Array, gaps: Array) -> bool:
            is_new = self.spacing.is_new(point, pending)
            return is_new and acquisition.is_apart(point, z, gaps)

        if self.faint or is_apart(best, gaps):
            return best, math.hypot(*region.coordinates(best))
        others = self.spacing.dialled(np.array(acquisition.around(best)), *fineness)
        for gap, point in product([gaps, gaps.clip(max=SAME_POINT)], others):
            if is_apart(point, gap):
                return point, math.hypot(*region.coordinates(point))
        return None

    def _fit(self, region: Region, z: Array) -> Acquisition | None:
        """Model the outcomes nearest the centre. The last rows of `z` are pending."""
        n, traits = len(self.centre), self.context.traits
        noisy = traits.is_random
        most = MOST_POINTS if noisy else min(0.75 * (n + 1) * (n + 2) + 15, MOST_POINTS)
        z, pending = z[: self.told], z[self.told :][-MOST_POINTS:]
        beyond = self.context.history.beyond * is_value(self.cost)
        z = np.vstack([z, *(region.coordinates(point) for point, _ in beyond)])
        every = self.outcomes + [outcome for _, outcome in beyond]
        near = np.linalg.norm(z, axis=1).argsort(kind="stable")[: int(most)]
        z, outcomes = z[near], [traits.with_margin(every[i]) for i in near]

        def model(name: str, values: Array, rows: NDArray[np.bool_]) -> GaussianProcess:
            usual = NOISY_WEIGHTS if name.startswith("noisy") else USUAL_WEIGHTS
            data = z[rows], values[rows].reshape(rows.sum(), -1), region.variables
            weights = self.weights.get(name, usual)
            # With many points from the start, untuned weights would choose a warp, and
            # would then be tuned to suit it.
            if name == "exact" and name not in self.weights and len(z) > 2 * n + 1:
                for _ in range(2):
                    weights = GaussianProcess(*data, weights).weights
            process = GaussianProcess(*data, weights, usual, name in ("noisy", "exact"))
            self.weights[name] = process.weights
            return process

        costs = np.array([each.cost for each in outcomes])
        values = np.array([each.value for each in outcomes])
        if not is_value(self.cost):  # Find a feasible point first.
            values = np.where(costs < math.inf, split(costs)[1], math.nan)
        feasible, valued = are_values(costs), are_values(values)
        if not valued.any() or (len(near) == len(every) and not np.ptp(values[valued])):
            return None  # So far there are only failures, or a plateau.
        objective = model("noisy" if noisy else "exact", values, valued)
        constraints: list[GaussianProcess | FailureModel] = []
        unknown = np.full(traits.constraints or 1, math.nan)
        vectors = np.array(
            [
                unknown if each.constraints is None else each.constraints
                for each in outcomes
            ]
        )
        measured = np.asarray(are_values(vectors).all(axis=1))
        if measured.any():
            is_exact = traits.constraint_noise is None
            name = "constraints" if is_exact else "noisy constraints"
            constraints.append(limits := model(name, vectors, measured))
            if not is_exact:  # One draw may be lucky, so the model must agree.
                feasible = np.array([is_value(every[i].cost) for i in near])
                feasible[measured] &= (limits.smoothed <= limits.zero()).all(axis=1)
        failed = ~feasible & ~(measured & (costs < math.inf))
        if failed.any() and feasible.any():
            excess = self.failures - ALLOWED_SHARE * self.told
            constraints.append(FailureModel(z, failed, region.axes, self.size, excess))
        self._reshape(objective)
        eligible = feasible & (near < self.told)
        if noisy and eligible.any():
            levels = np.where(eligible[valued], objective.smoothed[:, 0], math.inf)
            best = near[valued][levels.argmin()]
            self.centre, self.cost = self.points[best], self.outcomes[best].value
            self.faint = bool(objective.noise_share() > FAINT)
        objective.expect(np.concatenate([z[failed & ~valued], pending]))
        exact = math.sqrt(min(n / OPTIMISTIC_VARIABLES, 1))
        optimism = (NOISY_OPTIMISM if noisy else exact) * math.sqrt(1 + len(pending))
        generator = self.context.generator
        return Acquisition(region, objective, constraints, optimism, generator)

    def _reshape(self, model: GaussianProcess) -> None:
        """Make the metric likelier, and shorten the model's steep axes."""
        if self.reshaped_at == self.told:
            return
        n, self.reshaped_at = len(self.centre), self.told
        slopes, directions = np.linalg.eigh(model.metric_gradient())
        self._stretch(directions, LIKELIHOOD_RATE / (n + 1) * slopes)
        curvatures, directions = np.linalg.eigh(model.hessian())
        slope = np.linalg.norm(model.predict(np.zeros(n), 0.0)[1])
        steepness = np.log(abs(curvatures) + 0.7 * slope + 1e-300)
        self._stretch(directions, CURVATURE_RATE * steepness)

    def _stretch(self, directions: Array, logs: Array) -> None:
        logs = (logs - logs.mean()).clip(-0.2, 0.2)
        factors = np.exp(logs - logs.mean())
        self.metric = self.metric.dot(directions * factors).dot(directions.T)
