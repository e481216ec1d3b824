"""The calls of a model that are made with no engine: counted, limited and listed."""

import contextlib
import math
from typing import Any

import numpy as np
from scipy.linalg.blas import ddot
from scipy.optimize import OptimizeResult

from rcma_opt._core.evaluation import Evaluation
from rcma_opt._core.state import Array
from rcma_opt._evaluation.error_policy import caught_of, is_numerical
from rcma_opt._evaluation.errors import blame
from rcma_opt._evaluation.progress import Bar
from rcma_opt._fit.arguments import USUAL
from rcma_opt._fit.journal import NAME, Journal, real_of
from rcma_opt._fit.problem import CurveProblem
from rcma_opt._problem.options import Options
from rcma_opt._problem.outcomes import evaluation_of
from rcma_opt._run.limits import Limits
from rcma_opt._run.report import MESSAGES

_NONE = Limits(USUAL, 1)


class Interruption(Exception):
    """A limit has been met, or the model has failed in a way that a run can judge."""


def ending(reason: str | None) -> dict[str, Any]:
    """Return the fields of a result that say why it has ended."""
    success = reason == "converged"
    return {
        "success": success,
        "status": int(success),
        "message": MESSAGES[reason],
        "stop_reason": reason,
    }


class Calls:
    """Evaluates a curve within the limits of its fit.

    Attributes
    ----------
    spent : int
        The calls of a run that count against `maxfev` too.
    reason : str or None
        The limit that has been met.
    best : tuple
        The point with the `least` cost, and its residuals.
    journal : Journal or None
        What makes the calls, if there are workers or a checkpoint.
    stress : numpy.ndarray or None
        The factors by which the residuals are weighted anew.
    """

    def __init__(self, problem: CurveProblem, options: Options, start: Array) -> None:
        self.curve, self.loss, self.catch = problem.curve, problem.loss, options.catch
        self.limits, self.spent = _NONE if options is USUAL else Limits(options, 1), 0
        self.is_limited = bool(options.maxfev or options.maxtime is not None)
        self.slopes, self.most_rows = problem.slopes, self.limits.keep_trials
        self.is_complex = self.curve.data.is_complex
        self.xs: list[Array] = []
        self.costs: list[float] = []
        self.njev, self.least = 0, math.inf
        self.best: tuple[Array, Array] = start, start[:0]
        self.latest: tuple[bytes, Any] = b"", None
        self.first: Array | None = None  # The residuals at the guess.
        self.bar: Bar | None = None
        self.journal: Journal | None = None
        self.stress: Array | None = None
        self.reason: str | None = None

    def plain(self, x: Array) -> Array:
        """Return the real residuals at a point."""
        if (key := x.tobytes()) == self.latest[0]:
            return self.latest[1]
        if self.is_limited and self.limit():
            raise Interruption
        x = x.copy()
        residuals = self.journal.answer(x) if self.journal else self._residuals(x)
        if not len(residuals):
            self.xs.append(x)
            self.costs.append(math.nan)
            raise Interruption
        if self.stress is not None:
            residuals = self.stress * residuals
        softened = self.loss.soften(residuals) if self.loss else residuals
        self.xs.append(x)
        self.costs.append(cost := 0.5 * ddot(softened, softened))  # BLAS never warns.
        if cost <= self.least:
            self.least, self.best = cost, (x, residuals)
        if self.bar is not None:
            self.bar.line.update()
        self.latest = key, residuals
        if key == self.curve.guess:
            self.first = residuals.copy()  # MINPACK writes over its first vector.
        return residuals

    def _residuals(self, x: Array) -> Array:
        """Return the residuals, or an empty array after an error that fails a point."""
        try:
            residuals = self.curve.residuals(x)
        except Exception as error:
            is_ours = is_numerical(error) and x.tobytes() != self.curve.guess
            if is_ours or isinstance(error, caught_of(self.catch)):
                return np.empty(0)
            blame(error, x, "fun")
            raise
        return real_of(residuals) if self.is_complex else residuals

    def jacobian(self, x: Array) -> Array:
        """Return the user's Jacobian, with a row for each real residual."""
        assert self.slopes
        self.njev += 1
        jac = self.journal.answer(x, True) if self.journal else real_of(self.slopes(x))
        if not len(jac):
            raise Interruption
        jac = jac.reshape(-1, len(x))
        return jac if self.stress is None else self.stress[:, None] * jac

    def reweigh(self, stress: Array) -> None:
        """Multiply the residuals by these factors from now on."""
        self.stress, self.latest, self.least = stress, (b"", None), math.inf

    def expect(self, xs: list[Array]) -> None:
        """Let any workers make the next calls all at once."""
        if self.journal and self.journal.is_shared and not self.limit():
            room = self.limits.maxfev - len(self.xs) - self.spent
            self.journal.fetch(xs[: int(min(room, len(xs)))])

    def limit(self) -> str | None:
        """Return the name of the limit that has been met, if any."""
        count = len(self.xs) + self.spent
        self.reason = self.reason or self.limits.hard_reason(count, count)
        return self.reason

    def close(self) -> None:
        """Let go of any file and workers, and leave the final figures of any bar."""
        if self.journal:
            self.journal.close()
        if self.bar is not None:
            self.bar.line.close()
        self.bar = self.journal = None

    def attach(self, error: BaseException, earlier: OptimizeResult | None) -> None:
        """Leave the best point so far on an exception. It may be an `earlier` run's."""
        message = f"The run was stopped by {type(error).__name__}."
        result = self.result(None)
        if earlier is not None and earlier.cost <= self.least:
            self.add_to(result := earlier)
        result.update(ending(None), stop_reason="exception", message=message)
        with contextlib.suppress(AttributeError):  # An exception may be frozen.
            error.rcma_result = result  # type: ignore[attr-defined]

    def outcome(self, x: Array) -> Evaluation:
        """Return the outcome at a point."""
        return evaluation_of(self.plain(x), loss=self.loss)

    def result(self, reason: str | None) -> OptimizeResult:
        """Return the fields of a run, had it made these calls and no other."""
        (x, residuals), cost = self.best, self.least
        result = OptimizeResult(
            x=x.copy(), cost=cost, fun=residuals, fun_error=0.0, nfev=0, njev=0, nit=0,
            population=np.array([x]), population_energies=np.array([cost]),
            optima=np.array([x]), optima_energies=np.array([cost]),
            **ending(reason), npoints=0, nfev_by_searcher={}, history=np.empty((0, 2)),
        )  # fmt: skip
        self.add_to(result)
        return result

    def add_to(self, result: OptimizeResult) -> None:
        """Put these calls ahead of those of a run, in its counts, history and table."""
        count, costs = len(self.xs), np.array(self.costs, float)
        for name, more in ("nfev", count), ("npoints", count), ("njev", self.njev):
            result[name] += more
        result.nfev_by_searcher[NAME] = count
        steps = np.vstack(
            [np.c_[np.arange(count) + 1, costs], np.add(result.history, [count, 0])]
        )
        lowest = np.fmin.accumulate(np.r_[np.inf, steps[:, 1]])
        result.history = steps[lowest[1:] < lowest[:-1]]
        ours: dict[str, Any] = {"id": np.arange(count)}
        ours |= {
            f"x{i}": each
            for i, each in enumerate(np.reshape(self.xs, (count, len(result.x))).T)
        }
        ours["value"] = np.where(costs < np.inf, costs, np.nan)
        ours["state"] = np.where(costs < np.inf, "complete", "failed").astype(object)
        theirs = result.get("trials", {name: each[:0] for name, each in ours.items()})
        theirs["id"] = theirs["id"] + count
        values = np.r_[ours["value"], theirs["value"]]
        rows = np.arange(len(values))
        if self.most_rows is not None and len(rows) > self.most_rows:
            # The best is kept, and then the latest.
            is_best = rows == np.fmin(values, np.inf).argmin()
            rows = np.sort(is_best.argsort(kind="stable")[len(rows) - self.most_rows :])
        result.trials = {
            name: np.concatenate([ours.get(name, np.full(count, np.nan)), column])[rows]
            for name, column in theirs.items()
        }
