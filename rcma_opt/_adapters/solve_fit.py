"""The run behind both kinds of fit."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import OptimizeResult

from rcma_opt._adapters.arguments import objective_of, takes_result, takes_x_alone
from rcma_opt._adapters.fit_result import (
    add_covariance,
    add_slopes,
    degrees_of_freedom,
    has_converged,
    in_least_squares_form,
)
from rcma_opt._adapters.inference.refit import Refit
from rcma_opt._adapters.solve import solve
from rcma_opt._core.checks import reusable
from rcma_opt._evaluation.constraints import listed
from rcma_opt._evaluation.forgiveness import caught_of
from rcma_opt._evaluation.named import by_name
from rcma_opt._evaluation.objective import Objective
from rcma_opt._optimizer.loss import loss_of
from rcma_opt._optimizer.outcomes import Reader
from rcma_opt._optimizer.run import Run


class Fit(NamedTuple):
    """A result, and what only its run knew."""

    result: OptimizeResult
    doubt: str  # Why any of its errors are unknown.
    converged: bool  # Whether a descent has.
    freedom: int  # Its degrees of freedom.
    names: tuple[str, ...]
    run: Run
    refit: Refit | str


def solve_fit(
    fun: Callable[..., Any],
    bounds: Any,
    args: Any,
    *,
    jac: Any,
    loss: Any,
    f_scale: Any,
    callback: Any,
    names: Sequence[str] = (),
    absolute_sigma: bool = False,
    **options: Any,
) -> Fit:
    """Run `rcma_least_squares`, all of whose keywords are needed, and do not warn."""
    if not callable(fun):
        raise TypeError(f"fun must be callable, not {fun!r}.")
    if options["workers"] is None:  # As least_squares has it.
        options["workers"] = 1
    options["constraints"] = reusable(options["constraints"])
    robust, read = loss_of(loss, f_scale), Reader(0, 0).residuals
    objective = replace(objective_of(fun, args, jac), read=read, name="fun")

    def converting(intermediate_result: OptimizeResult) -> Any:
        result = in_least_squares_form(intermediate_result)
        return callback(intermediate_result=result)

    observer = converting if takes_result(callback) else callback
    if observer is callback and takes_x_alone(callback):  # As least_squares calls it.
        observer = lambda x, convergence: callback(x)  # noqa: E731
    try:
        result, run = solve(
            objective, bounds, callback=observer, loss=robust, **options
        )
    except BaseException as error:
        if hasattr(error, "rcma_result"):
            in_least_squares_form(error.rcma_result)
        raise
    engine = run.engine
    add_slopes(in_least_squares_form(result), engine, robust)
    names = run.problem.names.names if run.problem.names else names
    names = tuple(names or (f"x[{i}]" for i in range(len(result.x))))
    freedom = degrees_of_freedom(result, engine)
    doubt = add_covariance(result, engine, names, freedom, absolute_sigma)
    refit = _refit(objective, result, run, options)
    return Fit(result, doubt, has_converged(result, engine), freedom, names, run, refit)


def _refit(
    objective: Objective, result: OptimizeResult, run: Run, options: dict[str, Any]
) -> Refit | str:
    """Return what an interval needs, or else the reason that there can be none."""
    problem, space = run.problem, run.problem.space
    if listed(options["constraints"]):
        return (
            "A fit with constraints has no intervals: use each to eliminate a "
            "parameter, or state it as bounds."
        )
    if run.engine.incumbent.is_estimate() or result.cost == np.inf:
        return (
            "A model with random noise, or with no finite fit, has no intervals: fix "
            "its seed, and fit again."
        )
    fitted = space.free & ~space.integer & space.in_use(result.x)
    low, high = (np.where(fitted, each, result.x) for each in (space.low, space.high))
    objective = by_name(objective, problem.names) if problem.names else objective
    return Refit(
        objective.func, objective.args, objective.jac is True,
        bool(options["vectorized"]), caught_of(options["catch"]),
        int(np.ma.count_masked(result.fun)), problem.loss, problem.scales,
        low, high, space.log,
    )  # fmt: skip
