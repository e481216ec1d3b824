"""The Jacobian from which a fit's error bars come, measured at two step sizes."""

import math
from typing import Any

import numpy as np

from rcma_opt._core.evaluation import SAVED_RESIDUALS, Evaluation
from rcma_opt._core.state import Array
from rcma_opt._searchers.context import Context
from rcma_opt._searchers.genetics.niches import distance
from rcma_opt._searchers.gradient.linearisation import CheckedJacobian
from rcma_opt._searchers.gradient.principal import (
    FINE_RESOLUTION,
    RESOLUTION,
    PrincipalSlopes,
    axes_of,
    triangle_of,
)
from rcma_opt._searchers.numerical import NumericalSearcher
from rcma_opt._searchers.start import Start

SAME_POINT = 1e-5  # How far from the answer its Jacobian may have been measured.
# These steps are shares of a variable's size.
FIRST_STEP, LEAST_STEP, LONG_STEP = 1e-6, 1e-12, 0.05
RATIO = 10.0  # Each step differs from the last by this factor.
# Differences between the slopes at two steps, as shares of their length: one that ends
# the search, one that rules out roughness, and the most that is of any use.
EXACT, SMOOTH, USABLE = 1e-5, 1e-3, 0.1
# A singular value, as a share of the largest, and a gain, as a share of the cost.
TIED, WORTHWHILE = 1e-4, 1e-8


def is_at_the_best(context: Context, point: Array) -> bool:
    """Say whether slopes that were measured at a point hold for the best one."""
    best = context.incumbent.point
    limits = context.around(best).limits
    return distance(limits, point.tolist(), best.tolist(), 1.0) < SAME_POINT


def current(context: Context) -> CheckedJacobian | None:
    """Return the one that was measured at the best point, if there is one."""
    checked = context.traits.checked
    kept = checked is not None and checked.rows is not None
    return checked if kept and is_at_the_best(context, checked.point) else None


def tempering(outcome: Evaluation) -> Any:
    """Return the factors by which a loss has shrunk these residuals."""
    if outcome.plain is None:
        return 1.0
    with np.errstate(all="ignore"):
        return np.fmin(abs(outcome.residuals / outcome.plain), 1.0).clip(1e-100)


def due_check(context: Context) -> "JacobianCheck | None":
    """Return the searcher that measures it, if a fit's best point has none."""
    best = context.incumbent
    fit = context.traits.residuals and context.box.continuous and best.is_answer()
    if not fit or current(context):
        return None
    return JacobianCheck(context, Start(best.point, box=context.around(best.point)))


class JacobianCheck(NumericalSearcher):
    """Measures a `CheckedJacobian`, as "checked", or takes the user's own.

    Along each variable the steps grow, and then shrink, until two give the same slopes.
    Short steps drown in rounding, and long ones in curvature. A step across a jump
    gives a slope in inverse proportion to its length, so no two of those agree.

    A loss may have kinks where the model has none. So these are the slopes of the plain
    residuals, and the loss only weighs the points.

    `PrincipalSlopes` then tests the result. If the variables prove closely tied, which
    stalls a descent, it ends with a Gauss-Newton step.
    """

    def __init__(self, context: Context, start: Start) -> None:
        NumericalSearcher.__init__(self, "jacobian", context, start)
        self.reads_residuals = self.insists = True
        self.repairable, self.wants_jac = False, True
        count = len(self.box.continuous)
        self.checked = CheckedJacobian(
            start.point, count, self.traits.residuals, RESOLUTION
        )
        self.start_cost = math.inf
        self.row = -1  # This is the row of the variable at hand.
        self.vectors: Any = {}
        self.principal: Any = None
        self.last_resort = -1  # The latest row that has needed very short steps.
        self.has_plain_slopes = False  # Whether any other row is smooth.
        self.free: list[int] = []  # The rows of those that can move both ways.
        self.step()

    def advance(self, points: Array, costs: list[float]) -> Array | None:
        """Take in the start or a step, and return the next step's points."""
        if not costs:
            return self.start.point[None]
        if self.checked.rows is None:  # It starts again, after a checkpoint.
            return None
        if self.principal:
            return self._use_principal()
        if self.row >= len(self.checked.rows):  # The last step has been tried.
            return None
        if self.row < 0:
            self.start_cost = costs[0]
            self.vectors["weights"] = tempering(self.evaluations[0])
            self.vectors["base"] = self._tempered(self.evaluations[0])
            self.checked.holds = self.checked.smooth = self.vectors["base"] is not None
            jac, self.wants_jac = self.evaluations[0].jac, False
            if jac is not None and self.evaluations[0].plain is None:
                self.checked.rows = self.checked.second = jac.T[self.box.continuous]
                self.checked.resolution, self.row = 10 * FINE_RESOLUTION, len(jac.T)
                self._list_free()
                return self._conclude()
            return self._next_variable()
        slopes, vectors = self._slopes(points), self.vectors
        if "last" in vectors:
            self._compare(slopes, vectors["last"])
        else:
            vectors["first"] = slopes
        vectors["last"] = slopes
        if self.growing and np.isfinite(slopes[0]).all() and slopes[0].any():
            vectors["long"] = slopes[0]
        return self._next_step(bool(np.nan_to_num(slopes).any()))

    def _next_variable(self) -> Array | None:
        self.row += 1
        checked = self.checked
        if self.vectors["base"] is None:
            return self._conclude()
        if self.row == len(checked.rows):
            return self._open_principal()
        self.variable = i = self.box.continuous[self.row]
        x, width = float(self.start.point[i]), self.box.limits[i][2]
        low, high = self.context.plausible_range(x)
        width = min(width, high - low)
        self.size = min(float(self.box.sizes(self.start.point)[i]) or width, width)
        self.first = self.length = max(FIRST_STEP * self.size, LEAST_STEP * abs(x))
        self.longest, self.shortest = LONG_STEP * width, LEAST_STEP * self.size
        self.mismatch, self.side, self.growing = math.inf, 0, True
        self.vectors = {name: self.vectors[name] for name in ("base", "weights")}
        return self._points() if self._sides() else self._next_variable()

    def _next_step(self, has_effect: bool) -> Array | None:
        if self.mismatch > EXACT and self.growing:
            # A variable may be small by chance, and then its size is no limit.
            limit = LONG_STEP * self.size if self.mismatch < USABLE else self.longest
            longer = self.length * (RATIO if has_effect else RATIO**3)
            is_leap = not has_effect and RATIO * self.length < limit
            self.length = min(longer, limit / 2) if is_leap else longer
            if self.length < limit and self._sides():
                return self._points()
            self.growing, self.length = False, self.first
            self.vectors["last"] = self.vectors["first"]
            # A step that changes the residuals by less than their own length may have
            # met ripples, and no curvature. A shorter one would measure those. It is
            # the last resort, and is believed only if another variable is smooth.
            change = self.first * np.linalg.norm(self.vectors["first"][0])
            has_effect = not change <= 3 * np.linalg.norm(self.vectors["base"])
            if not has_effect and self.mismatch > USABLE and change:
                has_effect = True
                self.last_resort = self.row
        if self.mismatch > EXACT and has_effect:
            self.length /= RATIO
            if self.length > self.shortest and self._sides():
                return self._points()
        if self.mismatch > USABLE:
            self._do_without_agreement()
        is_smooth = self.mismatch < SMOOTH and self.side == 0
        self.has_plain_slopes |= is_smooth and self.row != self.last_resort
        self.checked.smooth &= is_smooth or bool(self.checked.level[self.row])
        return self._next_variable()

    def _do_without_agreement(self) -> None:
        """Take the longest step of a rough variable, and zero for a level one."""
        checked, vectors = self.checked, self.vectors
        change = self.first * np.linalg.norm(vectors["first"][0])
        is_level = change <= 1e-10 * np.linalg.norm(vectors["base"])
        checked.level[self.row] = is_level and "long" in vectors
        checked.holds &= bool(is_level)
        slopes = 0 if is_level else vectors.get("long", 0)
        checked.rows[self.row] = checked.second[self.row] = slopes

    def _list_free(self) -> None:
        box, point, rows = self.box, self.start.point, self.checked.rows
        rooms = np.minimum(point - box.low, box.high - point)
        inside = rooms > 1e-7 * np.fmax(abs(point), 1e-3 * box.width)
        self.free = [
            row for row, i in enumerate(box.continuous) if inside[i] and rows[row].any()
        ]

    def _open_principal(self) -> Array | None:
        self._list_free()
        checked, free, box = self.checked, self.free, self.box
        if self.last_resort >= 0 and not self.has_plain_slopes and checked.holds:
            checked.holds = False
            return self._conclude()
        if not free or self.traits.constraints:
            return self._conclude()
        is_large = self.traits.residuals > SAVED_RESIDUALS  # A round takes much memory.
        if is_large and checked.smooth and axes_of(checked.rows, free)[0][-1] > TIED:
            return self._conclude()
        self.principal = PrincipalSlopes(
            box, self.start.point, [box.continuous[row] for row in free],
            self.vectors["base"], checked.rows[free], checked.second[free],
            checked.holds,
        )  # fmt: skip
        return self.principal.points()

    def _use_principal(self) -> Array | None:
        principal, checked = self.principal, self.checked
        if principal.record([*map(self._tempered, self.evaluations)]):
            return principal.points()
        checked.rows[self.free], checked.second[self.free] = (
            principal.rows,
            principal.second,
        )
        checked.holds, checked.resolution = principal.trusted, principal.resolution
        self.principal = None
        return self._conclude()

    def _conclude(self) -> Array | None:
        """Publish the Jacobian, and return a step that a descent would have missed."""
        checked, base, weights = (
            self.checked,
            self.vectors["base"],
            self.vectors["weights"],
        )
        rows, self.row, self.vectors = checked.rows, len(checked.rows), {}
        if not np.isscalar(weights):
            checked.rows, checked.second = rows / weights, checked.second / weights
        checked.second = triangle_of(checked.second.T)
        # One of its own steps may have won by a hair, far along a flat valley.
        if (
            (1 - 2 * WORTHWHILE) * self.start_cost
            < self.best_cost
            == self.incumbent.cost
        ):
            checked.point = self.incumbent.point
        self.measurements.checked = checked
        if not (checked.holds and self.free) or self.traits.constraints:
            return None
        values, axes = axes_of(rows, self.free)
        kept = values > checked.resolution * values[0]
        if values[kept][-1] > TIED * values[0]:
            return None
        pulls = axes[kept] @ rows[self.free] @ base / values[kept]
        if not pulls.dot(pulls) > WORTHWHILE * base.dot(base):
            return None
        point, step = self.start.point, np.zeros(self.box.dimension)
        step[np.array(self.box.continuous)[self.free]] = (
            -(pulls / values[kept]) @ axes[kept]
        )
        step /= max((abs(step / self.context.reach.limits(point))).max(), 1.0)
        return (point + np.outer([1, 0.3, 0.1], step)).clip(*self.box.reach(point))

    def _tempered(self, outcome: Evaluation) -> Any:
        if outcome.plain is None:
            return outcome.residuals
        return self.vectors["weights"] * outcome.plain

    def _sides(self) -> list[float]:
        x, (low, high, _, _) = (
            self.start.point[self.variable],
            self.box.limits[self.variable],
        )
        ends = x + self.length, x - self.length
        return [end for end in ends if low < end < high and end != x]

    def _points(self) -> Array:
        sides = self._sides()
        points = np.tile(self.start.point, (len(sides), 1))
        points[:, self.variable] = sides
        return points

    def _slopes(self, points: Array) -> Array:
        """Return the mean slopes, and those ahead and behind, which may be NaN."""
        base = self.vectors["base"]
        slopes = np.full((3, len(base)), np.nan)
        steps = points[:, self.variable] - self.start.point[self.variable]
        sides = []
        for step, outcome in zip(steps.tolist(), self.evaluations, strict=True):
            if outcome.residuals is not None:
                sides.append(1 + (step < 0))
                slopes[sides[-1]] = (self._tempered(outcome) - base) / step
        if sides:
            slopes[0] = (slopes[sides[0]] + slopes[sides[-1]]) / 2
        return slopes

    def _compare(self, slopes: Array, last: Array) -> None:
        """Keep the two steps, if they agree better than any before."""
        lengths = np.linalg.norm(slopes, axis=1)
        mismatches = np.linalg.norm(slopes - last, axis=1) / lengths
        turn = np.linalg.norm(slopes[1] - slopes[2]) / lengths[0]
        if turn > 0.5:
            mismatches[0] = math.inf
        # One side alone serves beside a jump, but long steps may follow an asymptote.
        for side in range(3 if self.length < 2 * RATIO * self.first else 1):
            if mismatches[side] < self.mismatch and self.mismatch > EXACT:
                self.mismatch, self.side = float(mismatches[side]), side
                self.checked.rows[self.row] = slopes[side]
                self.checked.second[self.row] = last[side]
                # Rounding and roughness turn the slopes no more than they blur them.
                is_clear = side == 0 and turn > RATIO * self.mismatch
                self.checked.bends[self.row] = turn / self.length if is_clear else 0.0

    def spread_out(self) -> bool:
        """Return False, since its steps are tiny."""
        return False

    def __getstate__(self) -> dict[str, Any]:
        large = self.traits.residuals > SAVED_RESIDUALS
        state = NumericalSearcher.__getstate__(self)
        return {**state, "vectors": {}, "principal": None} if large else state
