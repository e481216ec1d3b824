"""The descent from a guess that needs no engine: SciPy's, with its end checked."""

import math
from typing import Any

import numpy as np
from scipy.optimize import least_squares, leastsq

from rcma_opt._core.evaluation import Evaluation
from rcma_opt._core.state import Array
from rcma_opt._fit.calls import Calls
from rcma_opt._fit.inference.axes import axes_of
from rcma_opt._fit.inference.covariance import gradient_of
from rcma_opt._fit.inference.fit import Fit
from rcma_opt._fit.inference.solution import Check, Solution
from rcma_opt._fit.measured import best_solution, solution_at
from rcma_opt._fit.parameters import space_of
from rcma_opt._fit.problem import CurveProblem
from rcma_opt._fit.search.descent import LoneDescent
from rcma_opt._fit.search.scales import EXACT
from rcma_opt._problem.outcomes import evaluation_of

# A short step measures a slope, and a long one tests it. Each is given as the change of
# the residuals, in standard deviations. For exact data the short one is a share of the
# data's size.
SHORT, LONG, LEAST_SHARE = 1e-3, 0.1, 1e-6
AGREEMENT = 0.02  # The most by which the slopes over the two steps may differ.
STEEPER = 10.0  # The most by which ours may exceed SciPy's, as a factor.
RESOLUTION = 1e-11  # The long step would expose any singular value that is rounding.
NEGLIGIBLE = 1e-4  # A gain in variances, which is a hundredth of a standard error.
ROOT_EPSILON = 2.0**-26  # SciPy's relative step for a slope.
MOST_STEPS = 50  # The most steps of the slower descents.


class QuickDescent:
    """Goes where `scipy.optimize.curve_fit` would, and further if that is no minimum.

    A few calls show that most fits are smooth, determined and at their end. Only the
    others need our own descents, and their slower check of the Jacobian.
    """

    def __init__(self, problem: CurveProblem, calls: Calls) -> None:
        self.problem, self.calls = problem, calls
        parameters = problem.parameters
        self.free = [i for i, each in enumerate(parameters) if each.has_slope]
        self.limits = [parameters[i].limits for i in self.free]
        self.is_bounded = any(each != (-math.inf, math.inf) for each in self.limits)
        # Whether SciPy's descent has converged, and whether ours was still gaining.
        self.has_ended = self.is_crawling = False
        self.latest_jac: tuple[bytes, Any] = b"", None
        self.reached: Fit | None = None  # What is known so far, should a limit be met.

    def descend(self, start: Array) -> Fit | None:
        """Return the nearest minimum, if it can be found."""
        plain = self.calls.plain(start)  # NumPy's warnings show only here.
        if not (self.calls.least < math.inf and len(plain) > len(self.free)):
            return None
        with np.errstate(all="ignore"):
            if not (found := self._by_scipy(start)):
                return None
            self.has_ended = True
            fit = self._confirmed(*found)
            # Only a run can tell the user that a Jacobian is wrong.
            return fit or (None if self.problem.slopes else self.refine(found[0]))

    def refine(self, x: Array) -> Fit | None:
        """Return the minimum that our descents reach, or `x` if that is as good."""
        problem, calls, most = self.problem, self.calls, MOST_STEPS * (len(x) + 1)
        space, loss = space_of(problem.parameters, x), problem.loss
        descent = LoneDescent(calls.outcome, space, x, problem.scales)
        context = descent.context
        first = context.incumbent.evaluation
        if first.residuals is None:
            return None
        descent.check(most)
        here = solution_at(x, first, context.traits.checked, space, loss)
        self.reached = problem.fit_at(here)
        self.is_crawling = not descent.refine(most)
        if is_negligible(problem, first.cost - context.incumbent.cost, here):
            self.is_crawling = False
            return self.reached
        descent.check(2 * most)
        return problem.fit_at(best_solution(context, space, loss))

    def unfinished(self) -> Solution:
        """Return the best point of a descent that a limit has ended."""
        calls = self.calls
        x, residuals = calls.best
        jac = np.zeros((len(residuals), len(x)))
        jac[:, self.free] = np.nan
        cost = max(calls.least - self.problem.yardstick.offset, 0.0)
        return Solution(x, residuals, cost, jac, None, calls.reason, self.has_ended)

    def _by_scipy(self, start: Array) -> Any:
        """Return where SciPy's descent ends, with the outcome and the slopes' norms."""
        calls, free, loss = self.calls, self.free, self.problem.loss

        def whole(values: Array) -> Array:
            x = start.copy()
            x[free] = values
            return x

        def plain(values: Array) -> Array:
            x = whole(values)
            if calls.journal:
                self._foresee(x)
            return calls.plain(x)

        def softened(values: Array) -> Array:
            assert loss
            return loss.soften(plain(values))

        def slopes(values: Array) -> Array:
            jac = self._users_jacobian(whole(values))[:, free]
            return loss.slopes(plain(values))[:, None] * jac if loss else jac

        is_direct = len(free) == len(start) and not calls.journal
        fun = softened if loss else calls.plain if is_direct else plain
        jac = self.problem.slopes and slopes
        if self.is_bounded:
            try:
                found = least_squares(
                    fun, start[free], jac or "2-point", np.transpose(self.limits)
                )
            except (ValueError, np.linalg.LinAlgError):  # It has met a NaN.
                return None
            end, residuals, has_ended = found.x, found.fun, found.success
            lengths = np.linalg.norm(found.jac, axis=0).tolist()
        else:
            end, _, info, _, code = leastsq(
                fun, start[free], Dfun=jac, full_output=True
            )
            residuals, has_ended = (
                info["fvec"],
                code != 5,
            )  # That is its limit on calls.
            triangle, lengths = info["fjac"][:, : len(free)].tolist(), [0.0] * len(free)
            pivots = info["ipvt"].tolist()
            for j, pivot in enumerate(pivots):  # Before SciPy 1.15 they counted from 1.
                lengths[pivot - min(pivots)] = math.hypot(*triangle[j][: j + 1])
        if not (has_ended and residuals.dot(residuals) < math.inf):
            return None
        outcome = evaluation_of(plain(end) if loss else residuals, loss=loss)
        return whole(end), outcome, lengths

    def _foresee(self, x: Array) -> None:
        """Announce all of SciPy's finite differences, if this is the first of them."""
        base, points = self.calls.xs[-1], []
        for i, (low, high) in zip(self.free, self.limits, strict=True):
            step = ROOT_EPSILON * (abs(base[i]) or 1.0)
            if self.is_bounded:
                step = (
                    ROOT_EPSILON * max(abs(base[i]), 1.0) * (-1 if base[i] < 0 else 1)
                )
            points.append(base.copy())
            points[-1][i] += step if low <= base[i] + step <= high else -step
        if (x == points[0]).all():
            self.calls.expect(
                [
                    each
                    for each, i, (low, high) in zip(
                        points, self.free, self.limits, strict=True
                    )
                    if low <= each[i] <= high
                ]
            )

    def _confirmed(
        self, x: Array, outcome: Evaluation, lengths: list[float]
    ) -> Fit | None:
        """Return the fit, if a few calls show a smooth and determined minimum."""
        problem, plain = self.problem, outcome.plain_residuals()
        variance = problem.yardstick.variance(outcome.cost, len(plain) - len(self.free))
        size = math.sqrt(problem.scales.rounding) / EXACT
        change = max(SHORT * math.sqrt(variance), LEAST_SHARE * size)
        cost = max(outcome.cost - problem.yardstick.offset, 0.0)
        if not (change > 0 and all(0 < each < math.inf for each in lengths)):
            return None
        jac, bends = self._jacobian(x, plain, [change / each for each in lengths])
        if not math.isfinite(jac.sum()):
            return None
        none = np.zeros(len(x), bool)
        check = Check(True, RESOLUTION, bends, none, none)
        fit = problem.fit_at(Solution(x, plain, cost, jac, check))
        # Where SciPy saw next to no slope, the short step has gone much too far.
        squares = np.square(fit.errors.jac).sum(axis=0).tolist()
        pairs = zip(self.free, lengths, strict=True)
        if fit.errors.doubt or any(squares[i] > (STEEPER * s) ** 2 for i, s in pairs):
            return None
        reach = max(LONG * math.sqrt(variance), change)
        return self._at_its_end(fit, reach) if self._is_smooth(fit, reach) else None

    def _jacobian(
        self, x: Array, plain: Array, steps: list[float]
    ) -> tuple[Array, Array]:
        """Return the user's Jacobian or central differences, and how fast they vary."""
        if self.problem.slopes:
            jac = np.zeros((len(plain), len(x)))
            jac[:, self.free] = self._users_jacobian(x)[:, self.free]
            return jac, np.zeros(len(x))
        points, spans, curved = [], [], []
        for i, step, (low, high) in zip(self.free, steps, self.limits, strict=True):
            value, above, below = x.item(i), x.copy(), x.copy()
            above[i] = top = value + step if value + step < high else value
            below[i] = bottom = value - step if value - step > low else value
            points += [x if top == value else above, x if bottom == value else below]
            spans.append([top - bottom])
            curved.append(2 / step if bottom < value < top else 0.0)
        self.calls.expect([each for each in points if each is not x])
        sides = [plain if each is x else self.calls.plain(each) for each in points]
        changes = np.array(sides)
        changes -= plain
        spread, turn = changes[::2] - changes[1::2], changes[::2] + changes[1::2]
        turns = turn.dot(turn.T).diagonal() / spread.dot(spread.T).diagonal()
        rows, bends = spread / spans, np.sqrt(turns) * curved
        if len(rows) < len(x):
            units = np.eye(len(x))[self.free]
            rows, bends = units.T.dot(rows), bends.dot(units)
        return rows.T, bends

    def _users_jacobian(self, x: Array) -> Array:
        if x.tobytes() != self.latest_jac[0]:
            self.latest_jac = x.tobytes(), self.calls.jacobian(x)
        return self.latest_jac[1]

    def _is_smooth(self, fit: Fit, reach: float) -> bool:
        """Say whether the slopes hold over a long step along all the errors' axes."""
        x, root = fit.solution.x, fit.errors.root
        step = root.sum(axis=0) * (reach / math.sqrt(len(root)))
        for i, (low, high) in zip(
            self.free * self.is_bounded, self.limits, strict=False
        ):
            if abs(step[i]) >= (room := min(x[i] - low, high - x[i])):
                step[i] = math.copysign(room / 2, step[i])
        ahead, behind = x + step, x - step
        expected = fit.solution.jacobian.dot(ahead - behind)
        if not (size := expected.dot(expected)):
            return True
        self.calls.expect([ahead, behind])
        miss = self.calls.plain(ahead) - self.calls.plain(behind) - expected
        return bool(miss.dot(miss) <= AGREEMENT**2 * size)

    def _at_its_end(self, fit: Fit, reach: float) -> Fit | None:
        """Take a last Gauss-Newton step if one is due, unless it would be long."""
        problem, solution, root = self.problem, fit.solution, fit.errors.root
        gradient, x = gradient_of(solution, problem.loss), solution.x.copy()
        if self.is_bounded:  # SciPy stays a hair inside a bound that holds the fit.
            lengths, loose = np.linalg.norm(fit.errors.jac, axis=0), []
            for i, limits in zip(self.free, self.limits, strict=True):
                bound = limits[int(gradient[i] < 0)]
                if abs(bound - x[i]) * lengths[i] < min(
                    reach, abs(gradient[i]) / lengths[i]
                ):
                    x[i] = bound
                else:
                    loose.append(i)
            if len(loose) < len(self.free):
                root = units = np.eye(len(x))[loose]
                if loose:
                    root = axes_of(fit.errors.jac[:, loose], RESOLUTION).root @ units
        pulls = root.dot(gradient)
        gain = pulls.dot(pulls)
        is_there = is_negligible(problem, gain / 2, solution)
        if is_there and (not self.is_bounded or (x == solution.x).all()):
            return fit
        if not gain <= reach**2:
            return None
        if not is_there:
            x -= pulls.dot(root)
            x[self.free] = x[self.free].clip(*np.transpose(self.limits))
        outcome = self.calls.outcome(x)
        cost = max(outcome.cost - problem.yardstick.offset, 0.0)
        if not is_negligible(problem, cost - solution.cost, solution):
            return fit if is_there else None
        residuals = outcome.plain_residuals()
        return problem.fit_at(solution._replace(x=x, residuals=residuals, cost=cost))


def is_negligible(problem: CurveProblem, gain: float, solution: Solution) -> bool:
    """Say whether a gain in cost stands for a small share of a standard error."""
    freedom = len(solution.residuals) - len(solution.x)
    variance = problem.yardstick.variance(solution.cost, freedom)
    return bool(2 * gain <= NEGLIGIBLE * variance + problem.scales.rounding)
