# cython: cdivision=False
"""What the methods that follow slopes share: stencils, steps, bounds and endings.

Loops over the variables run on typed views of arrays: compiled, they take less time
than calls of NumPy. Interpreted, their numbers are NumPy's, which divide by zero
without raising, so each becomes a `float` before it leaves its method.
"""

from collections.abc import Iterable
from math import inf, sqrt
from typing import Any

import numpy as np
from numpy import asarray, empty, zeros

from rcma_opt._core.box import APPROACH, NEAR_ZERO, MagnitudeBox, off_centre
from rcma_opt._core.constants import EPSILON
from rcma_opt._core.evaluation import Evaluation, is_value
from rcma_opt._core.randomness import uneven
from rcma_opt._core.state import Array
from rcma_opt._searchers.context import Context
from rcma_opt._searchers.gradient.jac_check import SPACING, JacCheck
from rcma_opt._searchers.gradient.stencil import Stencil
from rcma_opt._searchers.numerical import NumericalSearcher
from rcma_opt._searchers.roughness import DifferenceTable
from rcma_opt._searchers.start import Result, Start

FORWARD, CENTRAL = 1e-8, 1e-6  # Differences, as shares of a variable's size.
LEAST_STEP = 1e-3  # The shortest initial step.
BLOCKED = 0.01  # A bound within this share of a step is in its way.
# No variable is resolved finer than one that is this share of a unit.
SMALLEST_SIZE = 1e-10
# A descent is slow when three steps gain less than this share of its gap to the best.
# With more than ten variables it takes more steps, and each may gain less.
LEAST_PROGRESS = 0.12
# A slow descent continues only if its cost is at most `start.cutoff`, for up to BUDGET
# steps. It has converged when three steps gain less than LAST_PROGRESS times its gap.
BUDGET, LAST_PROGRESS = 25, 1e-5
# Steps' worth, after which a descent makes way for one in other units. If there are
# none, it has twice as many.
LONG_TURN = 150
CHECKS = ("first check", "last check")
WITH_JAC = ("start", "trials", *CHECKS)  # The phases that use derivatives.


class Descent(NumericalSearcher):
    """Alternates a stencil, which gives slopes, with trials of a step.

    It stands at `x`, whose outcome is `here`. Steps and slopes are in the box's units,
    and leave integer variables alone. No step reaches a bound: only a descent that has
    converged against one, at the run's best point, tries the bound itself.

    A subclass implements `use_stencil` and `use_trials`. At the best point it measures
    the "roughness" and any residuals' "jacobian"; and anywhere the "gradient".

    One that sets `uses_jac` asks for the user's derivatives with its start and trials,
    and gets them as a stencil's `given` slopes. They are checked where it starts or
    ends at the best point, and where they promise a gain that does not come.
    """

    def __init__(self, name: str, context: Context, start: Start) -> None:
        NumericalSearcher.__init__(self, name, context, start)
        self.repairable = False
        self.variables = self.box.continuous
        if not (self.traits.constraints or self.traits.residuals):
            self.variables = context.in_use(self.variables, start.point)
        box, n = self.box, len(self.variables)
        places = asarray(self.variables, np.intp)
        self.lows, self.highs = box.low[places], box.high[places]
        self.units, self.sizes = box.unit[places], zeros(n)
        self.least_sizes = box.logarithmic[places].astype(float)
        self.room_below, self.room_above = zeros(n), zeros(n)
        self.speeds = zeros(n)  # The direction of the latest projection or trial.
        self.x = self.position = self.box.from_points(start.point)
        self.phase = "start"
        self.roughness = self.traits.roughness
        step = start.step
        if not isinstance(step, float):
            step = sqrt(step.dot(step) / len(step))
        self.initial_step = min(max(step, LEAST_STEP), 1.0)
        self.central = False
        self.predicted_gain = inf
        self.stencil: Any = None
        self.table: Any = None
        self.gradient: Any = []
        self.level = False  # Whether steps that should show a slope have shown none.
        self.pressed: list[float] = []  # -1 or 1 where a bound holds, else 0.
        self.gains: list[float] = []
        self.spare = 0  # Evaluations that only kept idle workers busy.
        self.to_beat = (
            inf if start.point is self.incumbent.point else self.incumbent.cost
        )
        tens = max(len(start.point) / 10, 1.0)
        self.least_progress = LEAST_PROGRESS / (tens * tens)
        self.uses_jac = False
        self.check: Any = None
        # This says whether the derivatives have been checked since the last move.
        self.checked = False

    def advance(self, points: Array, costs: list[float]) -> Array | None:
        """Return the next batch, and say whether it needs derivatives."""
        self.refutes_jac = False
        if not self.uses_jac:
            return self.take_in(points, costs)
        if self.traits.jac or self.phase == "start":
            batch = self.take_in(points, costs)
        else:  # Another descent has found the user's derivatives to be wrong.
            batch = self.do_without_jac()
        self.uses_jac = self.uses_jac and self.traits.jac
        self.wants_jac = self.uses_jac and self.phase in WITH_JAC
        return batch

    def take_in(self, points: Array, costs: list[float]) -> Array | None:
        """Use the start, a part of a stencil or a check, a table, or trials."""
        if self.phase == "trials":
            return self.use_trials(points)
        if self.phase in CHECKS:
            return self._use_check(self.evaluations[0], points[0])
        if self.phase == "stencil":
            if not self.stencil.record(self.evaluations):
                return self.measure(self.stencil)
            stencil, self.stencil, self.evaluations = self.stencil, None, []
            return self.use_stencil(stencil)
        if self.phase == "table":
            return self._use_table(costs)
        if self.phase == "near bounds":
            return (
                self._to_bounds(1.0)
                if costs[0] <= self.here.cost + self.noise
                else None
            )
        if self.phase == "bounds":
            if costs[0] <= self.best_cost:
                self.best, self.best_cost = self.points[0], costs[0]
            return None
        if costs:
            return self.begin(self.evaluations[0])
        known = self.best_evaluation
        if (
            known is None
            or self.reads_residuals
            or (self.uses_jac and known.jac is None)
        ):
            return self.box.clip(self.x[None])
        return self.begin(known)

    def begin(self, evaluation: Evaluation) -> Array | None:
        """Return the first stencil, given the start's outcome."""
        if not (is_value(evaluation.cost) and self.variables):
            return None
        self.stand(self.x, evaluation)
        if self.is_unchecked() and self.start.cost <= self.incumbent.cost:
            return self.check_jac("first check")
        return self.open_stencil()

    def has_jac(self) -> bool:
        """Say whether it has the user's derivatives where it stands."""
        return self.uses_jac and self.here.jac is not None

    def slopes_at(self, point: Array, evaluation: Evaluation) -> Array:
        """Return an outcome's derivatives in its units: a row for each variable."""
        scales = (
            self.box.unit * self.box.stretch(point) if self.box.warps else self.box.unit
        )
        slopes = (evaluation.jac * scales).T
        return slopes if len(slopes) == len(self.variables) else slopes[self.variables]

    def is_unchecked(self) -> bool:
        """Say whether it relies on derivatives that have not been checked here."""
        return self.has_jac() and not self.checked

    def check_jac(self, phase: str) -> Array | None:
        """Return the first point of a check, along a line that leads off the bounds."""
        offsets = np.array(self.axis_offsets(SPACING))
        slant = uneven(len(offsets))
        below, above = asarray(self.room_below), asarray(self.room_above)
        lengths = slant * np.minimum(abs(offsets), 0.02 * (below + above))
        direction = np.zeros(len(self.x))
        direction[self.variables] = np.copysign(lengths, above - below) * self.units
        self.phase, self.check = phase, JacCheck(self.x, direction, self.noise)
        return self._use_check(self.here, self.x)

    def _use_check(self, evaluation: Evaluation, point: Array) -> Array | None:
        if not self.check.record(evaluation, self.box.stretch(point)):
            return self.check.next_point()[None]
        self.checked, self.refutes_jac, self.check = True, self.check.refuted, None
        if self.refutes_jac:
            return self.do_without_jac()
        if self.phase == "first check":
            return self.open_stencil()
        return self.finish() if self.converged else None

    def do_without_jac(self) -> Array | None:
        """Begin again where it stands. A subclass forgets what it has learnt."""
        self.uses_jac = self.converged = self.central = False
        self.gains, self.gradient, self.spare = [], [], self.spent
        self.measurements.jacobian = None
        return self.open_stencil()

    def open_stencil(self) -> Array | None:
        """Return the first points of a stencil. A subclass may choose another."""
        if self.has_jac():
            given = list(self.slopes_at(self.x, self.here))
            return self.use_stencil(Stencil([], given=given))
        if not self.central:
            return self.measure(Stencil(self.axis_offsets(FORWARD)))
        offsets = self.axis_offsets(CENTRAL)
        opposites = self.opposites(offsets, range(len(offsets)))
        return self.measure(Stencil(offsets, None, opposites))

    def opposites(self, offsets: list[float], on_axes: Iterable[int]) -> list[float]:
        """Return the second steps of central differences, one-sided beside a bound."""
        opposites = [-offset for offset in offsets]
        for i in on_axes:
            if self.room(i, opposites[i]) <= 2 * abs(offsets[i]):
                opposites[i] = offsets[i] / 2
        return opposites

    def use_stencil(self, stencil: Stencil) -> Array | None:
        """Return the first trials of a step."""
        raise NotImplementedError

    def use_trials(self, points: Array) -> Array | None:
        """Return more trials, or else move and return the next stencil."""
        raise NotImplementedError

    def spread_out(self) -> bool:
        """Say yes only for the trials of a step."""
        return self.phase == "trials"

    def result(self) -> Result:
        """Return what it has found so far, with the last gradient if that is plain."""
        if len(self.gradient) and not self.box.warps:
            slopes = self.measurements.gradient = np.zeros(len(self.x))
            with np.errstate(all="ignore"):
                slopes[self.variables] = np.divide(self.gradient, self.units)
        return NumericalSearcher.result(self)

    def publish(self, model: Any) -> None:
        """Keep the residuals' Jacobian for the result, if this is the best point."""
        if self.gap_here() <= 1e-9 * self.here.value + 100 * self.noise:
            lengths = self.box.stretch(self.x)[self.variables] * self.units
            self.measurements.jacobian = self.box.to_points(self.x), model, lengths

    def stand(self, point: Array, evaluation: Evaluation) -> None:
        """Move to a point."""
        self.x, self.position, self.here = point, point, evaluation
        self.noise: float = self.roughness.at(evaluation.value)
        for i, variable in enumerate(self.variables):
            x, unit = self.position[variable], self.units[i]
            self.room_below[i] = (x - self.lows[i]) / unit
            self.room_above[i] = (self.highs[i] - x) / unit
            self.sizes[i] = max(abs(x), self.least_sizes[i]) / unit

    def room(self, i: int, direction: float) -> float:
        """Return a variable's distance from the bound that a direction leads to."""
        return float(self.room_above[i] if direction > 0 else self.room_below[i])

    def projected(self, model: Any, curvature: float = inf) -> Array:
        """Return a model's Newton step, or for a held variable one to its bound.

        After Bertsekas, "Projected Newton methods" (1982). Given a usual `curvature`,
        those whose own slopes would run them into a bound are held from the start.
        """
        gradient, share, held = asarray(self.gradient), BLOCKED / curvature, []
        for i in range(len(gradient)):
            room = self.room_above[i] if gradient[i] < 0 else self.room_below[i]
            if room <= share * abs(gradient[i]):
                held.append(i)
        while True:
            direction = asarray(model.solve(self.gradient, held))
            self.speeds = speeds = direction
            pushed: list[int] = []  # At a bound by their own slope,
            carried: list[int] = []  # and by the others'.
            for i in range(len(speeds)):
                speed = speeds[i] = -speeds[i]
                room = self.room_above[i] if speed > 0 else self.room_below[i]
                if speed and room < BLOCKED * abs(speed):
                    (pushed if gradient[i] * speed < 0 else carried).append(i)
            if not (pushed or carried):
                break
            held += pushed or carried  # The others may turn back once these are held.
        self.pressed = [0.0] * len(speeds) if held else []
        for i in held:
            side = -1.0 if gradient[i] > 0 else 1.0
            if gradient[i] and self.room(i, side) <= self.room(i, -side):
                self.pressed[i], speeds[i] = side, side * self.room(i, side)
        return direction

    def trial(self, direction: Any, length: float) -> Array:
        """Turn to a direction, and return the point after a step along it."""
        self.speeds = asarray(direction)
        return self.ahead(length)

    def ahead(self, length: float) -> Array:
        """Return the point after a step, kept off the bounds, zero and the centre."""
        self.phase, self.insists, point = "trials", False, self.x.copy()
        ends, speeds = point, self.speeds
        for i, variable in enumerate(self.variables):
            x, speed, low, high = ends[variable], speeds[i], self.lows[i], self.highs[i]
            moved = x + length * speed * self.units[i]
            limit = x + APPROACH * ((high if speed > 0 else low) - x)
            if not (moved < limit if speed > 0 else moved > limit):
                moved = limit if low < limit < high else x
            if moved != x and (moved == 0 or moved == low + (high - low) / 2):
                moved = off_centre(moved, low, high)
            ends[variable] = moved
        return point

    def within_reach(self, trials: Array) -> Array:
        """Cut back trials by magnitudes, whose longer steps could leap many decades."""
        box, reach = self.box, self.context.reach
        if not isinstance(box, MagnitudeBox) or reach.box.is_bounded:
            return trials
        limits = box.from_points(reach.limits(self.best))
        limits[~box.warped] = inf
        return trials.clip(-limits, limits)

    def step_to(self, point: Array) -> Array:
        """Return the step that leads to a point."""
        step = empty(len(self.variables))
        ends, moves = point, step
        for i, variable in enumerate(self.variables):
            moves[i] = (ends[variable] - self.position[variable]) / self.units[i]
        return step

    def measure(self, stencil: Stencil) -> Array:
        """Return the next points of this stencil."""
        self.phase, self.stencil = "stencil", stencil
        self.insists, self.can_spare = True, False
        if len(self.variables) == len(self.position):
            return stencil.next_points(self.x, self.box.unit)
        moved = stencil.next_points(self.x[self.variables], asarray(self.units))
        points = np.tile(self.x, (len(moved), 1))
        points[:, self.variables] = moved
        return points

    def axis_offsets(self, share: float) -> list[float]:
        """Return steps along the axes: a share of each size, if that shows."""
        share = min(max(share, sqrt(self.noise / (abs(self.here.value) or 1.0))), 0.02)
        offsets, gradient = [], asarray(self.gradient)
        least = 1.0 if share > CENTRAL else 0.0
        for i in range(len(self.sizes)):
            size = self.sizes[i]
            length = share * (
                min(max(size, least), 1.0) if size > 2 * NEAR_ZERO else 1.0
            )
            if len(gradient):  # A variable may be small by chance.
                slope = abs(gradient[i]) * share
                hidden = slope * share <= self.noise
                length = max(length, share if hidden else self.noise / slope)
            above, below = self.room_above[i], self.room_below[i]
            length = min(max(length, 1e3 * EPSILON * size), 0.2 * (above + below))
            offsets.append(float(length if above > 2 * length else -length))
        return offsets

    def measure_roughness(self) -> Array:
        """Return the points of a difference table, which a stencil will follow."""
        self.phase, self.table = "table", DifferenceTable(self.box, self.x)
        return self.table.points()

    def _use_table(self, costs: list[float]) -> Array | None:
        if not self.table.record(costs):
            return self.table.points()
        measured = self.measurements.roughness = self.here.cost, self.table.deviation
        self.roughness = self.roughness.including(*measured)
        if self.level and self.table.deviation < 10 * self.noise:
            return self.finish()
        self.stand(self.x, self.here)
        return self.open_stencil()

    def move(
        self, point: Array, evaluation: Evaluation, step: Array, gain: float
    ) -> Array | None:
        """Stand at a better point, and go on if the descent is still worth its cost."""
        self.gains.append(gain)
        if len(self.gains) > 3:
            del self.gains[0]
        self.stand(point, evaluation)
        self.checked = False
        for i in range(len(self.sizes)):
            moved = step[i]
            if abs(moved) > 4 * EPSILON * max(self.sizes[i], SMALLEST_SIZE):
                break
        else:
            return self.finish()
        recent, steps = 0.0, (self.spent - self.spare) / self.step_cost()
        for gain in self.gains:
            recent += gain
        if recent <= 10 * self.noise:
            return self.stall()
        if len(self.gains) == 3 and recent < self.least_progress * self.gap_here():
            if recent < LAST_PROGRESS * self.gap_here():
                return self.finish()
            if evaluation.cost > self.start.cutoff or steps > BUDGET:
                return None
        if not self.context.box.is_bounded and self.gap_here() > 0:
            reach = self.context.reach
            if not reach.holds(self.box.to_points(point), self.start.point):
                return None
        if self.spent > self.start.budget:
            return None
        turns = steps / LONG_TURN
        if turns > 2 or (turns > 1 and self.context.box.has_small_variable(self.best)):
            return None
        return self.open_stencil()

    def step_cost(self) -> float:
        """Return the evaluations that count as a step.

        With derivatives one takes a trial or two, and many variables need more steps.
        """
        n = len(self.variables)
        return 1 + n / 10 if self.has_jac() else n

    def gap_here(self) -> float:
        """Return how far the value here is behind the run's best value."""
        best = self.incumbent.cost
        return self.here.value - best if is_value(best) else 0.0

    def leads(self) -> bool:
        """Say whether it began at the run's best point, or has made that its own."""
        error = 30 * self.noise
        return self.gap_here() <= error and self.here.cost < self.to_beat - error

    def stall(self) -> Array | None:
        """At the best point, measure the roughness, then use central differences."""
        if self.central:
            return self.finish()
        if not self.leads():  # At a kink or on a plateau, this is no minimum.
            resolution = 1e4 * self.noise + LAST_PROGRESS * self.gap_here()
            self.converged = bool(self.gains) and self.predicted_gain <= resolution
            doubtful = self.is_unchecked() and not self.converged
            return self.check_jac("last check") if doubtful else None
        self.central = True
        return self.measure_roughness()

    def finish(self) -> Array | None:
        """End at a minimum, with a try of the bounds that hold the best point."""
        self.converged = True
        if self.is_unchecked() and self.leads():
            return self.check_jac("last check")
        if self.box.warps or not self.leads():
            return None
        return self._to_bounds(APPROACH)

    def _to_bounds(self, share: float) -> Array | None:
        """Go this share of the way to those bounds: nearly, and if safe, all."""
        point = self.x.tolist()
        for i, side in enumerate(self.pressed):
            if side and self.room(i, side) < 1e-6:
                variable = self.variables[i]
                bound = self.box.limits[variable][side > 0]
                point[variable] = bound + (1 - share) * (point[variable] - bound)
        if point == self.x.tolist():
            return None
        self.phase, self.wins_ties = "bounds" if share == 1 else "near bounds", True
        return np.array([point])
