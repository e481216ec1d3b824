"""A descent that steps some parameters, and solves again for those tied to them."""

from typing import Any

import numpy as np

from rcma_opt._core.evaluation import SAVED_RESIDUALS, Evaluation
from rcma_opt._core.state import Array
from rcma_opt._searchers.context import Context
from rcma_opt._searchers.gradient.linearisation import damped_solution
from rcma_opt._searchers.gradient.principal import triangle_of
from rcma_opt._searchers.numerical import NumericalSearcher
from rcma_opt._searchers.start import Start

# A difference is so long that the slopes turn by this angle over it, but at most this
# share of the frame. Rounds of trials find that length, from this share of the size.
TURN, LONGEST, FIRST, ROUNDS = 0.02, 0.02, 1e-6, 5
FAINT = 1e-4  # A change below this share of the residuals may be bent by rounding.
TIED = 0.03  # The sine of an angle below which others make up for a variable's slopes.
FIRST_DAMPING, LEAST_DAMPING = 0.01, 1e-20
MOST_STEPS, MOST_SOLVES, MOST_FAILURES = 40, 8, 6
LEAST_GAIN = 1e-9  # A step must promise to gain this share of the cost.
LEAST_PROGRESS = 0.03  # The share of its gap to the best that two steps must gain.


class NestedDescent(NumericalSearcher):
    """Variable projection in which the solved variables need not be linear.

    Far from the origin, a period is tied to its phase and a rate to its height, in a
    valley too thin and curved for any straight step. So only the *leaders* take a
    Gauss-Newton step, on their slopes less what the *followers* can make up for, and
    those are then solved for by Gauss-Newton steps of their own (Ruhe and Wedin 1980).

    No length comes from a variable's size, which depends on the origin: each one's
    differences are as long as the model stays nearly straight.
    """

    def __init__(self, context: Context, start: Start, linear: list[int]) -> None:
        NumericalSearcher.__init__(self, "projection", context, start)
        self.reads_residuals, self.repairable = True, False
        self.variables = np.array(self.box.continuous)
        self.is_linear = np.isin(self.variables, linear)
        self.x = self.trial = start.point
        longest, sizes = self._longest(), abs(start.point[self.variables])
        first = np.minimum(FIRST * np.where(sizes, sizes, longest), longest)
        self.lengths = np.where(self.is_linear, longest, first)
        self.phase, self.damping = "start", FIRST_DAMPING
        self.costs: list[float] = []
        self.jacobian: Any = None
        self.here = self.there = Evaluation(np.inf)  # At `x`, and at the `trial`.
        self.step()

    def advance(self, points: Array, costs: list[float]) -> Array | None:
        """Take in the start, slopes, a step, or a part of the followers' solution."""
        if not costs:
            return self.x[None] if len(self.variables) else None
        if self.phase == "start":
            return self._stand(points[0], self.evaluations[0])
        if self.jacobian is None:  # A checkpoint has left them out.
            return None
        if self.phase == "slopes":
            return self._take_slopes(points)
        if self.phase == "followers":
            return self._solve(points)
        row = int(np.argmin(costs))
        if costs[row] < self.there.cost:
            self.trial, self.there = points[row], self.evaluations[row]
            if self.solves_left:
                return self._measure_followers()
        return self._judge()

    def _longest(self) -> Array:
        return LONGEST * self.context.around(self.x).width[self.variables]

    def _stand(self, point: Array, outcome: Evaluation) -> Array | None:
        """Move to a point, and go on unless the descent is too slow to matter."""
        self.x, self.here, costs = point, outcome, self.costs
        costs.append(outcome.cost)
        if outcome.residuals is None or len(costs) > MOST_STEPS:
            return None
        gap = self.gap(outcome.cost)
        if len(costs) > 2 and costs[-3] - costs[-1] < LEAST_PROGRESS * gap:
            return None
        if gap > 0 and not self.context.reach.holds(point, self.start.point):
            return None
        self.jacobian = np.zeros((len(self.variables), len(outcome.residuals)))
        self.unsettled, self.rounds = np.arange(len(self.variables)), ROUNDS
        return self._measure_slopes()

    def _moved(self, point: Array, rows: Any, second: bool = False) -> Array:
        """Return a step along each of some variables, or a second for a difference."""
        variables, lengths = self.variables[rows], self.lengths[rows]
        above, below = (
            (each - point)[variables] for each in (self.box.high, self.box.low)
        )
        steps = np.where(above > -below, lengths, -lengths)
        if second:
            steps *= np.where(np.minimum(above, -below) > lengths, -1, 2)
        points = np.tile(point, (len(variables), 1))
        points[np.arange(len(variables)), variables] += steps
        return points

    def _differences(
        self, points: Array, origin: Array, base: Array
    ) -> tuple[Array, Array]:
        """Return the steps of the batch, and the slopes over them: NaN if unknown."""
        steps = (points - origin).sum(axis=1, keepdims=True)
        outputs = [each.residuals for each in self.evaluations]
        changes = [np.nan * base if each is None else each - base for each in outputs]
        return steps, np.array(changes) / steps

    def _measure_slopes(self) -> Array:
        self.phase, self.insists, self.rounds = "slopes", True, self.rounds - 1
        return np.vstack(
            [self._moved(self.x, self.unsettled, each) for each in (False, True)]
        )

    def _take_slopes(self, points: Array) -> Array | None:
        """Keep them, and measure again where the differences were far off in length."""
        base, rows = self.here.residuals, self.unsettled
        steps, slopes = self._differences(points, self.x, base)
        (a, b), (first, second) = np.split(steps, 2), np.split(slopes, 2)
        self.jacobian[rows] = np.nan_to_num(
            (first * b - second * a) / (b - a), posinf=0, neginf=0
        )
        sizes, old = np.linalg.norm(self.jacobian[rows], axis=1), self.lengths[rows]
        bends = np.linalg.norm((first - second) * 2 * a / (a - b), axis=1)
        factors = np.nan_to_num(TURN * sizes / bends, nan=0).clip(1e-3, 1e3)
        is_faint = np.linalg.norm(first * a, axis=1) < FAINT * np.linalg.norm(base)
        factors[is_faint] = factors[is_faint].clip(100)
        self.lengths[rows] = np.minimum(old * factors, self._longest()[rows])
        self.unsettled = rows[abs(np.log(self.lengths[rows] / old)) > 1.5]
        if len(self.unsettled) and self.rounds:
            return self._measure_slopes()
        self._choose_followers()
        self.failures = 0
        return self._try_step()

    def _choose_followers(self) -> None:
        """Take the linear variables, and each tied set but for its most sensitive."""
        sizes = np.linalg.norm(self.jacobian, axis=1)
        units, count = self.jacobian / np.where(sizes, sizes, 1)[:, None], len(sizes)
        triangle = triangle_of(np.r_[units.T, 1e-10 * np.eye(count)])
        is_tied = np.linalg.norm(np.linalg.inv(triangle), axis=1) > 1 / TIED
        self.follows = self.is_linear & (sizes > 0)
        for i in np.argsort(sizes * abs(self.x[self.variables])):
            if is_tied[i] and sizes[i] and not self.follows[i]:
                chosen = np.c_[triangle[:, self.follows], triangle[:, i]]
                self.follows[i] = abs(triangle_of(chosen)[-1, -1]) > TIED
        # A leader is damped by the part of its slopes that is its own.
        basis = np.linalg.qr(triangle[:, self.follows])[0]
        own = np.square(triangle - basis @ (basis.T @ triangle)).sum(axis=0)
        self.effects, self.squares = own * sizes**2 * ~self.follows, sizes**2

    def _try_step(self) -> Array | None:
        """Return the leaders' step, with the followers as they are and as predicted."""
        base, variables, x = self.here.residuals, self.variables, self.x
        low, high = (each[variables] - x[variables] for each in self.box.reach(x))
        damping = self.damping * self.effects + LEAST_DAMPING * self.squares
        rows, damping = self.jacobian, damping + (damping == 0)
        step = -damped_solution(rows, base, damping)
        room = np.where(step > 0, high, -low)
        if (held := (room < 0.01 * abs(step)) & ~self.follows).any():
            step = -damped_solution(rows * ~held[:, None], base, damping)
        change = step @ rows
        self.promise = -change.dot(base + change / 2)
        if not self.promise > LEAST_GAIN * self.here.cost:
            self.converged = True
            return None
        points = np.array([x, x])
        points[:, variables] += np.clip([step * ~self.follows, step], low, high)
        limits = self.context.reach.limits(x)
        self.phase, self.insists, self.there = "step", False, Evaluation(np.inf)
        self.solves_left = MOST_SOLVES * bool(self.follows.any())
        return points[: 1 + bool(self.solves_left)].clip(-limits, limits)

    def _measure_followers(self) -> Array | None:
        if self.there.residuals is None:
            return self._judge()
        self.phase, self.solves_left = "followers", self.solves_left - 1
        return self._moved(self.trial, self.follows)

    def _solve(self, points: Array) -> Array | None:
        """Return the followers' step, cut to where their slopes turn by a radian."""
        base, variables = self.there.residuals, self.variables[self.follows]
        rows = np.nan_to_num(self._differences(points, self.trial, base)[1])
        squares = np.square(rows).sum(axis=1)
        step = -damped_solution(rows, base, LEAST_DAMPING * squares + (squares == 0))
        gain = np.square(step @ rows).sum() / 2
        turns = (
            abs(step / self.lengths[self.follows])
            * ~self.is_linear[self.follows]
            * TURN
        )
        if turns.max() < TURN or gain < 0.1 * self.promise:
            self.solves_left = 0
        point = self.trial.copy()
        point[variables] += step / np.fmax(turns, 1)
        self.phase = "step"
        return point.clip(*self.box.reach(self.trial))[None]

    def _judge(self) -> Array | None:
        """Move to the trial if it is better, or else try a shorter step."""
        gain = self.here.cost - self.there.cost
        if gain > 0:
            self.damping *= max(0.1, 1 - (2 * min(gain / self.promise, 1) - 1) ** 3)
            return self._stand(self.trial, self.there)
        self.failures += 1
        self.damping = max(self.damping * 4, FIRST_DAMPING * 4**self.failures)
        return self._try_step() if self.failures < MOST_FAILURES else None

    def spread_out(self) -> bool:
        """Return False, since most of its steps are tiny or linear."""
        return False

    def __getstate__(self) -> dict[str, Any]:
        large = self.traits.residuals > SAVED_RESIDUALS
        state = NumericalSearcher.__getstate__(self)
        return {**state, "jacobian": None} if large else state
