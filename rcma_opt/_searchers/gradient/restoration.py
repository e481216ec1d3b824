"""Newton's method on the constraints: the way from a point to a feasible one nearby."""

from copy import copy
from dataclasses import replace
from typing import Any

import numpy as np

from rcma_opt._core.constants import EPSILON
from rcma_opt._core.evaluation import Evaluation
from rcma_opt._core.randomness import uneven
from rcma_opt._core.state import Array
from rcma_opt._searchers.axis.lattice import round_integers
from rcma_opt._searchers.context import Context
from rcma_opt._searchers.gradient.descent import FORWARD, WITH_JAC, Descent
from rcma_opt._searchers.gradient.quadratic_program import constrained_step
from rcma_opt._searchers.gradient.stencil import Stencil
from rcma_opt._searchers.gradient.unfolding import Unfolding, reference_sizes
from rcma_opt._searchers.start import Start

# How far an equality may be missed, as shares of ``abs(slopes) @ abs(x)``: at first,
# and once a few steps have failed to meet that.
TIGHT_TOLERANCE, LOOSE_TOLERANCE = 1e-12, 1e-9
MOST_STEPS = 45  # On a squared equality, each step gains only a fifth of a digit.
MOST_SETBACKS = 3


class Restoration(Descent):
    """Takes the shortest steps that meet the linearised constraints, until it is done.

    Broyden's update saves a stencil while each step halves the violation. The first
    step may use a `jacobian` from elsewhere. A switch that is zero stays so.
    """

    def __init__(
        self,
        context: Context,
        start: Start,
        jacobian: Array | None = None,
        name: str = "repair",
        auxiliary: bool = True,
    ) -> None:
        if off := [i for i in context.switches if start.point[i] == 0]:
            box = copy(start.box or context.box)
            box.continuous = [i for i in box.continuous if i not in off]
            start = replace(start, box=box)
        Descent.__init__(self, name, context, start)
        self.auxiliary = auxiliary
        self.unit = np.array(self.units)
        # Slopes from elsewhere may be those of other switches.
        self.jacobian: Any = None if context.switches else jacobian
        self.fresh = False  # Whether the Jacobian was measured where we stand.
        self.attempts = 0
        self.setbacks = 0
        self.count = self.traits.constraints + len(self.traits.folds)
        self.halves = self.traits.equalities[0]  # Each equality has two halves.
        self.unfolding: Unfolding | None = None
        if self.traits.folds:
            across = context.generator.standard_normal(len(self.x))
            self.unfolding = Unfolding(self.traits, across)
            self.halves = np.union1d(self.halves, self.unfolding.equalities())
        self.uses_jac = self.traits.jac and not self.auxiliary
        self.step()

    def take_in(self, points: Array, costs: list[float]) -> Array | None:
        """Go on as any descent does, with any folded constraints unfolded."""
        unfolding, count = self.unfolding, len(points) // 3
        if unfolding is None:
            return Descent.take_in(self, points, costs)
        if costs:
            self.evaluations = unfolding.unfolded(self.evaluations)
            self.spare += 2 * count
            batch = Descent.take_in(self, points[:count], costs[:count])
        else:
            batch = self.x[None]
        if batch is None:
            return None
        if self.tolerance is not None and len(self.tolerance) == self.count:
            self.tolerance = unfolding.folded(self.tolerance)
        if self.jacobian is not None:
            slopes = np.zeros((self.count, len(self.x)))
            slopes[:, self.variables] = self.jacobian / self.unit
            unfolding.turn(slopes * reference_sizes(self.box, self.x))
        return unfolding.with_neighbours(self.box, self.box.clip(batch))

    def begin(self, evaluation: Evaluation) -> Array | None:
        """Return a stencil, or a step if there is a Jacobian already."""
        if not has_constraints(evaluation):
            return None
        self.stand(self.x, evaluation)
        if not len(self.variables):
            return None
        if self.jacobian is None:
            return self.open_stencil()
        self.pairs = self.opposite_pairs()
        return self.correct(self.x, evaluation)

    def open_stencil(self) -> Array | None:
        """Return the first points along the axes, unless all slopes are known."""
        self.tolerance = None
        if self.needs_no_gradient() and self.known_jacobian() is not None:
            return self.use_stencil(Stencil([]))
        return self.measure(Stencil(self.axis_offsets(FORWARD)))

    def needs_no_gradient(self) -> bool:
        """Say whether the constraints' slopes are all that a stencil would be for."""
        return True

    def wants_constraint_jac(self) -> bool:
        """Say whether it would use the user's Jacobian at the points of this batch."""
        return self.phase in WITH_JAC and self.unfolding is None

    def given_jacobian(self, point: Array, outcome: Evaluation) -> Array | None:
        """Return the user's Jacobian in its own units, if an outcome has that."""
        if outcome.constraint_jac is None:
            return None
        scales = self.box.unit * self.box.stretch(point)
        return (outcome.constraint_jac * scales)[:, self.variables]

    def known_jacobian(self) -> Array | None:
        """Return the user's Jacobian here, or that of a linear fit that holds here."""
        given, rows = self.given_jacobian(self.x, self.here), self.traits.linear
        if given is not None or rows is None or self.box.warps or self.unfolding:
            return given
        terms = np.append(round_integers(self.box, self.x), 1.0)
        errors = abs(rows @ terms - self.here.constraints)
        if not (errors <= TIGHT_TOLERANCE * abs(rows) @ abs(terms)).all():
            return None
        return rows[:, self.variables] * self.unit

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
        """Take the constraints' slopes: known ones, or those along the axes."""
        self.jacobian = self.known_jacobian()
        if self.jacobian is None:
            outputs = [
                each.constraints if has_constraints(each) else None
                for each in stencil.evaluations
            ]
            slopes = stencil.slopes(outputs, self.here.constraints)
            level = np.zeros(self.count)
            self.jacobian = np.array([level if s is None else s for s in slopes]).T
        self.pairs, self.fresh = self.opposite_pairs(), True

    def update_jacobian(
        self, origin: Array, before: Evaluation, point: Array, after: Evaluation
    ) -> bool:
        """Apply Broyden's update, if a step has halved the `miss`, and say so."""
        self.fresh = False
        if not self.miss(after) < 0.5 * self.miss(before):
            return False
        step = (point - origin)[self.variables] / self.unit
        surprise = after.constraints - before.constraints - self.jacobian @ step
        self.jacobian = self.jacobian + surprise[:, None] * (step / step.dot(step))
        return True

    def miss(self, outcome: Evaluation) -> float:
        """Return the distance to the farthest of the constraints, by their slopes.

        The violation would let one with large units hide the progress on all others.
        """
        if not has_constraints(outcome):
            return np.inf
        lengths = np.linalg.norm(self.jacobian, axis=1)
        return (outcome.constraints / np.where(lengths, lengths, np.inf)).max(initial=0)

    def scales(self, point: Array) -> Array:
        """Return how much each constraint changes when the coordinates double."""
        return abs(self.jacobian) @ (self.box.sizes(point)[self.variables] / self.unit)

    def margins(self, point: Array, values: Array) -> Array:
        """Return how far inside each constraint to aim."""
        wanted = 4 * EPSILON * 2 ** min(self.attempts, 12) * self.scales(point)
        return self.within_bands(wanted, values)

    def opposite_pairs(self) -> tuple[Any, Any, Array]:
        """Return the pairs of constraints with opposite slopes, and their ratios."""
        lengths = np.sqrt((self.jacobian**2).sum(axis=1))
        normals = self.jacobian / lengths[:, None]
        # Opposite normals have opposite shadows on any line, which sorting finds.
        line = uneven(normals.shape[1])
        shadows = np.nan_to_num(normals @ line / np.linalg.norm(line), nan=2.0)
        order = shadows.argsort()
        low, high = shadows[order].searchsorted([-shadows - 2e-5, 2e-5 - shadows])
        first = np.repeat(np.arange(len(low)), high - low)
        second = order[np.arange(len(first)) + (high - np.cumsum(high - low))[first]]
        opposite = (normals[first] * normals[second]).sum(axis=1) < 1e-10 - 1
        first, second = first[opposite], second[opposite]
        return first, second, lengths[first] / lengths[second]

    def within_bands(self, margins: Array, values: Array) -> Array:
        """Cut the margins of opposite constraints to half the band between them."""
        first, second, ratios = self.pairs
        band = -values[first] - values[second] * ratios
        np.minimum.at(margins, first, np.maximum(band, 0) / 2)
        return margins

    def tolerances(self, point: Array, share: float) -> Array:
        """Return a share of its scale for each half of an equality, or else zero."""
        box, tolerances = self.box, np.zeros(self.count)
        sizes = self.context.box.sizes(box.to_points(point)) / box.stretch(point)
        scales = abs(self.jacobian) @ (sizes[self.variables] / self.unit)
        tolerances[self.halves] = share * scales[self.halves]
        return tolerances

    def correct(self, point: Array, evaluation: Evaluation) -> Array | None:
        """Return the nearest point that meets the constraints as linearised there."""
        values, given = evaluation.constraints, self.given_jacobian(point, evaluation)
        self.jacobian = self.jacobian if given is None else given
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
        # A descent's start may lack only the tolerance.
        if (trial == point).all() and (self.auxiliary or self.attempts):
            return None
        self.attempts += 1
        share = TIGHT_TOLERANCE if self.attempts <= 3 else LOOSE_TOLERANCE
        self.tolerance = self.tolerances(trial, share)
        if not self.fresh:  # Slopes from elsewhere must first show that they hold here.
            self.tolerance = np.minimum(self.tolerance, 0.1 * evaluation.violation)
        self.phase = "trials"
        return self.within_reach(trial[None])


def has_constraints(evaluation: Evaluation) -> bool:
    """Say whether an outcome has constraint values that arithmetic can use."""
    values = evaluation.constraints
    return values is not None and bool(np.isfinite(values).all())
