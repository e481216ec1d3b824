"""Sequential quadratic programming, on derivatives or finite differences."""

import math
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import qr

from rcma_opt._core.box import APPROACH, SMALL
from rcma_opt._core.evaluation import Evaluation, is_value
from rcma_opt._core.randomness import uneven
from rcma_opt._core.state import Array
from rcma_opt._searchers.context import Context
from rcma_opt._searchers.genetics.niches import distance
from rcma_opt._searchers.gradient.descent import FORWARD
from rcma_opt._searchers.gradient.inverse_hessian import InverseHessian
from rcma_opt._searchers.gradient.jac_check import PLACES, JacCheck
from rcma_opt._searchers.gradient.line_search import LineSearch
from rcma_opt._searchers.gradient.linearisation import Linearisation
from rcma_opt._searchers.gradient.quadratic_program import compensated, constrained_step
from rcma_opt._searchers.gradient.restoration import (
    LOOSE_TOLERANCE,
    TIGHT_TOLERANCE,
    Restoration,
    has_constraints,
)
from rcma_opt._searchers.gradient.stencil import Stencil
from rcma_opt._searchers.start import Start

FIRST_STEP = 0.2  # In the box's units.
FLAT = 0.2  # The least share of its curvature that an update leaves along a step.
CORRECTIONS = 8  # A trial is moved back onto the constraints at most so many times.
RETREAT = 0.3  # The share of a step that is tried after it has gone too far.
# A gap to the best point, as a share of that at the start, and a distance from it.
JOINED, NEAR = 1e-6, 1e-3


class SQP(Restoration):
    """Nocedal and Wright's Algorithm 18.3, for values that may exist only if feasible.

    Where an infeasible point has no value, the start and each trial are restored
    first. The path then keeps a stencil's width inside the inequalities until the end,
    and slopes that the axes cannot give are taken along the constraints.
    """

    def __init__(self, context: Context, start: Start) -> None:
        self.inverse: InverseHessian | None = None
        self.line: LineSearch | None = None
        self.axes: Array | None = None  # Their slopes, while others are measured.
        self.last_step: Array | None = None
        self.first_cost = start.cost
        if start.outcome is not None and start.outcome.constraints is None:
            start = replace(start, outcome=None)
        if start.point is not context.incumbent.point and _keeps_scale(context, start):
            start = replace(start, box=context.box.around(start.point))
        count = context.traits.constraints + len(context.traits.folds)
        self.penalties = self.multipliers = np.zeros(count)
        self.measured = np.empty(0)  # The Jacobian before any correction.
        self.interior = False
        self.last_stage = False
        self.stalled_at = math.inf  # The violation of a stall since the last step.
        self.damping = 1e-3
        # This is the length of a line's first trial, in the box's units.
        self.radius = 1.0
        self.leeway: Array | None = None  # Violations that this line does not penalise.
        Restoration.__init__(self, context, start, name="sqp", auxiliary=False)
        self.reads_residuals = True

    def open_stencil(self) -> Array | None:
        """Leave out the axes, if no step along them can tell anything new."""
        blocked = self.interior and len(self.halves) and not self.needs_no_gradient()
        if blocked and self.known_jacobian() is not None:
            self.linearise(Stencil([]))
            unknown = np.full(len(self.variables), np.nan)
            along = self._measure_along(self.axis_offsets(FORWARD), unknown)
            return self.stall() if along is None else along
        return Restoration.open_stencil(self)

    def needs_no_gradient(self) -> bool:
        """Say whether the user has given it, or there is no value to take it of."""
        return self.has_jac() or not is_value(self.here.value)

    def _needs_no_stencil(self) -> bool:
        return self.has_jac() and self.known_jacobian() is not None

    def step_cost(self) -> float:
        """Return the evaluations that count as a step, with a few corrections."""
        n = len(self.variables)
        return 3 + n / 10 if self._needs_no_stencil() else n

    def finish(self) -> Array | None:
        """End at a minimum, unless the user's gradient proves wrong there."""
        self.converged = True
        if self.is_unchecked():
            return self.check_jac("last check")
        return Restoration.finish(self)

    def check_jac(self, phase: str) -> Array | None:
        """Return the first point of a check, along a line that is feasible."""
        lengths = PLACES[-1] * abs(np.array(self.axis_offsets(FORWARD)))
        down, up = self.room_below / (-2 * lengths), self.room_above / (2 * lengths)
        jacobian, values = self.jacobian * lengths, self.here.constraints
        inward = self.within_bands(0.1 * abs(jacobian).max(axis=1), values)
        inward[self.halves] = 0
        target = np.copysign(uneven(len(lengths)), up + down)
        wanted = np.where(inward > 0, values + inward, 0.0)
        step = constrained_step(jacobian, wanted, down, up, target)[0].clip(down, up)
        direction = np.zeros(len(self.x))
        direction[self.variables] = step * lengths * self.unit / PLACES[-1]
        self.tolerance = self.tolerances(self.x, TIGHT_TOLERANCE)
        self.phase, self.check = phase, JacCheck(self.x, direction, self.noise)
        return self._use_check(self.here, self.x)

    def do_without_jac(self) -> Array | None:
        """Forget the curvature, and the line."""
        self.inverse = self.line = self.last_step = self.axes = None
        self.last_stage, self.radius = False, 1.0
        return Restoration.do_without_jac(self)

    def use_stencil(self, stencil: Stencil) -> Array | None:
        """Take the slopes, and open a line along the quadratic program's solution."""
        axes, self.axes = self.axes, None
        if axes is None:
            self.linearise(stencil)
            if not is_value(self.here.value):
                self.interior = True
                return self.correct(self.x, self.here) if self.here.violation else None
            if self._needs_another_design():
                return None
        if self.has_jac():
            given = self.slopes_at(self.x, self.here)
            stencil = Stencil([], given=list(given))
            gradient = given if given.ndim == 1 else given @ self.here.residuals
        else:
            gradient = self._slopes(stencil)
        if axes is not None:
            gradient = self._join(axes, stencil, gradient)
        elif np.isnan(gradient).any():
            self.interior = True
            along = self._measure_along(stencil.offsets, gradient)
            if along is not None:
                return along
        self._learn(np.where(np.isnan(gradient), 0.0, gradient))
        if axes is None and self.here.residuals is not None:
            self._learn_from_residuals(Linearisation(stencil, self.here.residuals))
        return self._open_line()

    def _needs_another_design(self) -> bool:
        """Say whether only integers or switches can mend the worst constraint."""
        is_mixed = self.context.switches or len(self.variables) < len(self.x)
        if not (is_mixed and self.here.violation):
            return False
        return not self.jacobian[self.here.constraints.argmax()].any()

    def use_trials(self, points: Array) -> Array | None:
        """Correct a trial that left the constraints, go on along the line, or move."""
        line, point, outcome = self.line, points[0], self.evaluations[0]
        if line is None:
            return self._restore(points)
        merit = self._merit(outcome)
        gains = merit < line.merits[0]
        if (
            not self.attempts
            or merit < self.candidate[0]
            or (gains and outcome.violation < self.candidate[2].violation)
        ):
            self.candidate: tuple[float, Array, Evaluation] = merit, point, outcome
        # The Lagrangian may go on falling along a path that leaves the constraints.
        drifts = len(self.gains) > 2 and outcome.violation > self.here.violation
        if outcome.violation and (drifts or not gains):
            correction = self._correction(point, outcome)
            if correction is not None:
                return correction
        self.jacobian = self.measured
        line.record(self.length, *self.candidate)
        length = line.next_length()
        # A trial that could not be restored says only that it went too far.
        stranded = math.inf in line.merits
        if stranded and length:
            length = 0.0 if line.gain else max(length, RETREAT * self.length)
        if length > (self.length if line.gain else 0):
            return self._try(length)
        self.line = None
        if not line.gain:
            return self.stall()
        if line.gain <= self.unseen:
            self.stand(line.point, line.evaluation)
            return self.stall()
        step = self.step_to(line.point)
        self.last_step, self.stalled_at = np.array(step), math.inf
        taken = line.length * abs(self.direction).max()
        self.radius = 2 * taken if stranded else max(self.radius, 4 * taken)
        self.damping = min(
            max(self.damping * (0.1 if line.length > 0.5 else 10), 1e-14), 1e3
        )
        if self.start.confirmed and self._has_joined_the_best(
            line.point, line.evaluation
        ):
            return None
        batch = self.move(line.point, line.evaluation, step, line.gain)
        ahead = self.here.violation and self.gap_here() < 0 and not self.last_stage
        # What it has gained counts only once it is feasible.
        return self.stall() if batch is None and ahead else batch

    def _restore(self, points: Array) -> Array | None:
        """Shorten a Newton step that led further away, as at a flat spot."""
        outcome, step = self.evaluations[0], points[0] - self.x
        length = abs(step[self.variables] / self.unit).max()
        worse = self.here.violation and self.miss(outcome) > self.miss(self.here)
        if worse and self.fresh and length > 0.01:
            return (self.x + min(RETREAT, 1 / length) * step)[None]
        return Restoration.use_trials(self, points)

    def _has_joined_the_best(self, point: Array, outcome: Evaluation) -> bool:
        """Say whether it has all but reached the minimum that another has found."""
        gap, first = self.gap(outcome.cost), self.first_cost
        if not (is_value(first) and 0 < gap < JOINED * self.gap(first)):
            return False
        ends = self.box.to_points(point).tolist(), self.incumbent.point.tolist()
        return distance(self.context.box.limits, *ends, NEAR) < NEAR

    def gap_here(self) -> float:
        """Return how far the Lagrangian here is behind the run's best value."""
        gap = Restoration.gap_here(self)
        if self.leeway is None or not is_value(self.incumbent.cost):
            return gap
        return gap + self.multipliers.dot(self.here.constraints)

    def arrive(self, point: Array, evaluation: Evaluation) -> Array | None:
        """Descend from a restored point."""
        if not has_constraints(evaluation):
            return None
        self.stand(point, evaluation)
        return self.finish() if self.last_stage else self.open_stencil()

    def stall(self) -> Array | None:
        """Close on the constraints: from inside by a step, from outside by repair."""
        self.line, self.attempts, self.setbacks = None, 0, 0
        inside, self.last_stage = self.interior and not self.last_stage, True
        if self.here.violation:
            # A repair that fails leads to the same line, and so back here.
            before, self.stalled_at = self.stalled_at, self.here.violation
            is_nearer = self.here.violation < 0.5 * before
            return self.correct(self.x, self.here) if is_nearer else None
        if inside and self.inverse is not None:
            return self._open_line()
        return self.finish()

    def margins(self, point: Array, values: Array) -> Array:
        """Leave room for a stencil, if that needs feasible points."""
        margins = Restoration.margins(self, point, values)
        if not self.interior or self.last_stage:
            return margins
        reach = abs(self.jacobian * self.axis_offsets(FORWARD)).max(axis=1)
        return np.maximum(margins, self.within_bands(3 * reach, values))

    def tolerances(self, point: Array, share: float) -> Array:
        """Excuse a miss like the one here, since that may be the least possible."""
        scales = Restoration.tolerances(self, point, 1.0)
        excused = 2 * abs(self.here.constraints) * (not self.here.violation)
        return np.clip(excused, share * scales, LOOSE_TOLERANCE * scales)

    def _merit(self, outcome: Evaluation) -> float:
        """Return the Lagrangian, or with no `leeway` the exact penalty, (18.27).

        The penalty alone refuses good steps along a curved constraint (section 15.5).
        """
        if not (has_constraints(outcome) and is_value(outcome.value)):
            return math.inf
        merit, excess = outcome.value, outcome.constraints
        if self.leeway is not None:
            merit += self.multipliers.dot(excess)
            excess = np.where(self.multipliers > 0, abs(excess), excess) - self.leeway
        elif not outcome.violation:
            return merit
        return merit + self.penalties.dot(np.maximum(excess, 0))

    def _slopes(self, stencil: Stencil) -> Array:
        values = [
            each.value if is_value(each.value) else None for each in stencil.evaluations
        ]
        return np.array(stencil.slopes(values, self.here.value), dtype=float)

    def _measure_along(self, offsets: list[float], slopes: Array) -> Array | None:
        """Return a stencil along the constraints, for the `slopes` that are NaN."""
        directions = self._feasible_steps(np.array(offsets), np.isnan(slopes))
        if not len(directions):
            return None
        self.axes = slopes
        self.tolerance = self.tolerances(self.x, TIGHT_TOLERANCE)
        return self.measure(Stencil([1.0] * len(directions), directions))

    def _feasible_steps(self, offsets: Array, missing: NDArray[np.bool_]) -> Array:
        """Return independent feasible steps near the axes that gave no value."""
        lengths, values = abs(offsets), self.here.constraints
        jacobian = self.jacobian * lengths  # In units of the offsets.
        inward = self.within_bands(1e-3 * abs(jacobian).max(axis=1), values)
        wanted = np.where(inward > 0, values + inward, 0.0)
        down, up = self.room_below / (-2 * lengths), self.room_above / (2 * lengths)
        axes = np.diag(np.sign(offsets))[missing]
        steps = list(compensated(axes, jacobian[self.halves], np.minimum(-down, up)))
        slack = 1e-9 * abs(jacobian).sum(axis=1) - wanted
        for i, axis in enumerate(axes):
            step = steps[i]
            if (jacobian @ step > slack).any() or (step.clip(down, up) != step).any():
                steps[i], opposite = (
                    constrained_step(jacobian, wanted, down, up, target)[0]
                    for target in (axis, -axis)
                )
                steps.append(opposite)
        found = np.clip(steps, down, up)
        triangle, order = qr(found[:, missing].T, mode="r", pivoting=True)
        rank = np.count_nonzero(abs(triangle.diagonal()) > 1e-3)
        return found[order[:rank]] * lengths

    def _join(self, axes: Array, along: Stencil, rises: Array) -> Array:
        """Return the shortest gradient that explains both stencils."""
        assert along.directions is not None
        lengths = np.sqrt((along.directions**2).sum(axis=1))
        rows = np.concatenate(
            [np.eye(len(self.variables)), along.directions / lengths[:, None]]
        )
        slopes = np.concatenate([axes, rises / lengths])
        known = ~np.isnan(slopes)
        return np.linalg.lstsq(rows[known], slopes[known], rcond=1e-9)[0]

    def _learn(self, gradient: Array) -> None:
        """Update the Lagrangian's curvature, with Powell's damping (18.15)."""
        step = self.last_step
        if self.inverse is None:
            steepness = math.hypot(*gradient) or 1.0
            self.inverse = InverseHessian(
                len(gradient), steepness / min(FIRST_STEP, self.initial_step)
            )
        elif step is not None:
            change = gradient - self.gradient
            change += self.multipliers @ (self.jacobian - self.measured)
            expected = np.linalg.solve(self.inverse.matrix, step)
            curvature, found = step.dot(expected), step.dot(change)
            # Far below zero, steps grow unaided, and damping would never end.
            if found >= -FLAT * curvature and curvature > 0:
                if found < FLAT * curvature:
                    share = (1 - FLAT) * curvature / (curvature - found)
                    change = share * change + (1 - share) * expected
                self.inverse.update(
                    step.tolist(), change.tolist(), step.dot(change), curvature
                )
        self.gradient = gradient.tolist()
        self.measured, self.last_step = self.jacobian, None

    def _learn_from_residuals(self, model: Linearisation) -> None:
        """Take Gauss and Newton's curvature, while no constraint adds its own."""
        self.publish(model)
        effects = model.normal.diagonal()
        if model.complete and effects.any() and not self.multipliers.any():
            scale = np.sqrt(effects + 1e-6 * self.damping * self.here.value)
            scales = np.outer(scale, scale)
            damped = model.normal / scales + self.damping * np.eye(len(scale))
            self.inverse = InverseHessian(len(scale), 1.0)
            self.inverse.reset(np.linalg.inv(damped) / scales)

    def _solve(self, boldness: float) -> tuple[Array, Array]:
        """Solve the quadratic program (18.11), with the gradient made steeper."""
        assert self.inverse
        values = self.here.constraints
        return constrained_step(
            self.jacobian,
            values + self.margins(self.x, values),
            -APPROACH * np.array(self.room_below),
            APPROACH * np.array(self.room_above),
            -boldness * np.dot(self.inverse.matrix, self.gradient),
            np.asarray(self.inverse.factor),
        )

    def _open_line(self) -> Array | None:
        self.attempts = 0
        self.direction, self.multipliers = direction, multipliers = self._solve(1.0)
        self.pressed = [
            math.copysign(abs(speed) >= 0.9 * self.room(i, speed), speed)
            for i, speed in enumerate(direction.tolist())
        ]
        self.penalties = np.maximum(1.5 * multipliers, self.penalties * 0.9)
        rise = float(direction.dot(self.gradient))
        slope = rise + multipliers @ self.jacobian @ direction
        # A gain is lost in the noise, or in what the constraints' tolerance is worth.
        worth = multipliers.dot(self.scales(self.x))
        worth += abs(self.here.value) * bool(len(self.halves))
        self.unseen: float = self.noise + TIGHT_TOLERANCE * worth
        if multipliers.any() and slope < -self.unseen and not self.last_stage:
            reach = abs(self.jacobian) @ abs(direction)
            self.leeway = abs(self.here.constraints) + reach
        else:
            self.leeway = None
            slope = rise - (self._merit(self.here) - self.here.value)
        if not -math.inf < slope < -self.unseen:
            return self.stall()
        longest = 1.0 if self._needs_no_stencil() else 100.0
        self.line = LineSearch(self._merit(self.here), slope, longest, self.noise)
        return self._try(min(1.0, self.radius / abs(direction).max()))

    def _try(self, length: float) -> Array:
        self.length, self.attempts = length, 0
        step = length * self.direction if length <= 1 else self._solve(length)[0]
        trials = self.within_reach(np.array([self.trial(step.tolist(), 1.0)]))
        self.tolerance = self.tolerances(trials[0], TIGHT_TOLERANCE)
        return trials

    def _correction(self, point: Array, outcome: Evaluation) -> Array | None:
        """Return a second-order correction, (15.36), while they keep helping."""
        self.interior |= not is_value(outcome.value)
        if self.attempts >= CORRECTIONS or not has_constraints(outcome):
            return None
        if self.attempts and not self.update_jacobian(*self.corrected, point, outcome):
            return None
        self.corrected: tuple[Array, Evaluation] = point, outcome
        return self.correct(point, outcome)


def _keeps_scale(context: Context, start: Start) -> bool:
    """Say whether linear equalities hold every variable to the scale of its frame.

    Steps by magnitudes would then gain nothing, and would bend those equalities.
    """
    traits, box = context.traits, context.box
    if traits.linear is None or start.box is None or not start.box.warps:
        return False
    slopes = abs(traits.linear[traits.equalities[0], :-1])
    sums = slopes @ abs(start.point)
    held = (slopes > 0) & (sums[:, None] >= SMALL * slopes * box.width)
    return bool(held.any(axis=0)[box.spans_magnitudes].all())
