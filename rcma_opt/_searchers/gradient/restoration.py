"""Newton's method on the constraints: the way from a point to a feasible one nearby."""

from typing import Any

import numpy as np

from rcma_opt._core.constants import EPSILON
from rcma_opt._core.evaluation import Evaluation
from rcma_opt._core.state import Array
from rcma_opt._searchers.context import Context
from rcma_opt._searchers.gradient.descent import FORWARD, Descent
from rcma_opt._searchers.gradient.quadratic_program import constrained_step
from rcma_opt._searchers.gradient.stencil import Stencil
from rcma_opt._searchers.start import Start

# How far an equality may be missed, as shares of ``abs(slopes) @ abs(x)``: at first,
# and once a few steps have failed to meet that.
TIGHT_TOLERANCE, LOOSE_TOLERANCE = 1e-12, 1e-9
MOST_STEPS = 20
MOST_SETBACKS = 3


class Restoration(Descent):
    """Takes the shortest steps that meet the linearised constraints, until it is done.

    Broyden's update saves a stencil while each step halves the violation. The first
    step may use a `jacobian` from elsewhere.
    """

    def __init__(
        self,
        context: Context,
        start: Start,
        jacobian: Array | None = None,
        name: str = "repair",
    ) -> None:
        Descent.__init__(self, name, context, start)
        self.auxiliary = name == "repair"
        self.unit = np.array(self.units)
        self.jacobian: Any = jacobian
        self.fresh = False  # Whether the Jacobian was measured where we stand.
        self.attempts = 0
        self.setbacks = 0
        self.step()

    def begin(self, evaluation: Evaluation) -> Array | None:
        """Return a stencil, or a step if there is a Jacobian already."""
        if not has_constraints(evaluation):
            return None
        self.stand(self.x, evaluation)
        if self.jacobian is None:
            return self.open_stencil()
        self.pairs = self.opposite_pairs()
        return self.correct(self.x, evaluation)

    def open_stencil(self) -> Array | None:
        """Return the first points along the axes."""
        self.tolerance = None
        return self.measure(Stencil(self.axis_offsets(FORWARD)))

    def use_stencil(self, stencil: Stencil) -> Array | None:
        """Take the Jacobian, and try a step."""
        self.linearise(stencil)
        return self.correct(self.x, self.here)

    def use_trials(self, points: Array) -> Array | None:
        """Go on from the trial if it is nearer to the constraints."""
        outcome, fresh = self.evaluations[0], self.fresh
        if not outcome.violation and not outcome.lost:
            return self.arrive(points[0], outcome)
        if self.attempts >= MOST_STEPS or not has_constraints(outcome):
            return None
        if self.update_jacobian(self.x, self.here, points[0], outcome):
            self.stand(points[0], outcome)
            return self.correct(self.x, outcome)
        self.setbacks += fresh
        if self.setbacks >= MOST_SETBACKS:
            return None
        if fresh or outcome.cost < self.here.cost:
            self.stand(points[0], outcome)
        return self.open_stencil()

    def arrive(self, point: Array, evaluation: Evaluation) -> Array | None:
        """End at a feasible point."""
        return None

    def linearise(self, stencil: Stencil) -> None:
        """Take the constraints' slopes from a stencil along the axes."""
        outputs = [
            each.constraints if has_constraints(each) else None
            for each in stencil.evaluations
        ]
        slopes = stencil.slopes(outputs, self.here.constraints)
        level = np.zeros(self.traits.constraints)
        self.jacobian = np.array([level if each is None else each for each in slopes]).T
        self.pairs, self.fresh = self.opposite_pairs(), True

    def update_jacobian(
        self, origin: Array, before: Evaluation, point: Array, after: Evaluation
    ) -> bool:
        """Apply Broyden's update, if a step has halved the violation, and say so."""
        self.fresh = False
        if not after.violation < 0.5 * before.violation:
            return False
        step = (point - origin)[self.variables] / self.unit
        surprise = after.constraints - before.constraints - self.jacobian @ step
        self.jacobian = self.jacobian + surprise[:, None] * (step / step.dot(step))
        return True

    def scales(self, point: Array) -> Array:
        """Return how much each constraint changes when the variables double."""
        return abs(self.jacobian) @ (self.box.sizes(point)[self.variables] / self.unit)

    def margins(self, point: Array, values: Array) -> Array:
        """Return how far inside each constraint to aim."""
        wanted = 4 * EPSILON * 2 ** min(self.attempts, 12) * self.scales(point)
        return self.within_bands(wanted, values)

    def opposite_pairs(self) -> tuple[Any, Any, Array]:
        """Return the pairs of constraints with opposite slopes, and their ratios."""
        lengths = np.sqrt((self.jacobian**2).sum(axis=1))
        normals = self.jacobian / lengths[:, None]
        first, second = np.nonzero(normals @ normals.T < 1e-10 - 1)
        return first, second, lengths[first] / lengths[second]

    def within_bands(self, margins: Array, values: Array) -> Array:
        """Cut the margins of opposite constraints to half the band between them."""
        first, second, ratios = self.pairs
        band = -values[first] - values[second] * ratios
        np.minimum.at(margins, first, np.maximum(band, 0) / 2)
        return margins

    def tolerances(self, point: Array, share: float) -> Array:
        """Return a share of its scale for each half of an equality, or else zero."""
        tolerances, paired = np.zeros(len(self.jacobian)), self.traits.equalities[0]
        tolerances[paired] = share * self.scales(point)[paired]
        return tolerances

    def correct(self, point: Array, evaluation: Evaluation) -> Array | None:
        """Return the nearest point that meets the constraints as linearised there."""
        values = evaluation.constraints
        wanted = values + self.margins(point, values)
        for low, high in (self.box.reach(point), (self.box.low, self.box.high)):
            down, up = (
                (limit - point)[self.variables] / self.unit for limit in (low, high)
            )
            step = constrained_step(self.jacobian, wanted, down, up)[0].clip(down, up)
            # A bound is touched only if the constraints leave no other way.
            if (values + self.jacobian @ step).max() < 1e-6 * evaluation.violation:
                break
        trial = point.copy()
        trial[self.variables] += step * self.unit
        trial[self.variables] = np.where(
            step <= down, low[self.variables], trial[self.variables]
        )
        trial[self.variables] = np.where(
            step >= up, high[self.variables], trial[self.variables]
        )
        if (trial == point).all():
            return None
        self.attempts += 1
        share = TIGHT_TOLERANCE if self.attempts <= 3 else LOOSE_TOLERANCE
        self.tolerance = self.tolerances(trial, share)
        if not self.fresh:  # Slopes from elsewhere must first show that they hold here.
            self.tolerance = np.minimum(self.tolerance, 0.1 * evaluation.violation)
        self.phase = "trials"
        return trial[None]


def has_constraints(evaluation: Evaluation) -> bool:
    """Say whether an outcome has constraint values that arithmetic can use."""
    values = evaluation.constraints
    return values is not None and bool(np.isfinite(values).all())
