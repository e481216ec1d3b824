"""The run behind both kinds of fit."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.optimize import OptimizeResult

from rcma_opt._api.arguments import takes_result, takes_x_alone
from rcma_opt._api.solve import solve
from rcma_opt._core.state import Array
from rcma_opt._evaluation.error_policy import caught_of
from rcma_opt._evaluation.named import by_name
from rcma_opt._evaluation.objective import Objective
from rcma_opt._fit.inference.covariance import (
    add_covariance,
    add_slopes,
    degrees_of_freedom,
    has_converged,
    in_least_squares_form,
)
from rcma_opt._fit.inference.refit import Refit
from rcma_opt._fit.inference.solution import Fit, Solution
from rcma_opt._fit.search.plan import FitProblem
from rcma_opt._problem.options import Options
from rcma_opt._problem.outcomes import Reader
from rcma_opt._problem.problem import Problem
from rcma_opt._run.engine import Engine
from rcma_opt._searchers.gradient.checked_jacobian import current, is_at_the_best


def solve_fit(
    objective: Objective,
    problem: Problem,
    options: Options,
    names: Sequence[str] = (),
    absolute_sigma: bool = False,
) -> Fit:
    """Minimise the cost of an objective's residuals, and do not warn."""
    callback, objective = (
        options.callback,
        replace(objective, read=Reader(0, 0).residuals, name="fun"),
    )

    def converting(intermediate_result: OptimizeResult) -> Any:
        assert callback
        result = in_least_squares_form(intermediate_result)
        return callback(intermediate_result=result)

    observer: Any = converting if takes_result(callback) else callback
    if (
        callback and observer is callback and takes_x_alone(callback)
    ):  # As least_squares calls it.
        observer = lambda x, convergence: callback(x)  # noqa: E731
    workers = (
        1 if options.workers is None else options.workers
    )  # As least_squares has it.
    try:
        result, run = solve(
            objective, problem, replace(options, callback=observer, workers=workers)
        )
    except BaseException as error:
        if hasattr(error, "rcma_result"):
            in_least_squares_form(error.rcma_result)
        raise
    problem, space, solution = run.problem, run.problem.space, _solution(run.engine)
    add_slopes(in_least_squares_form(result), space, solution, problem.loss)
    names = problem.names.names if problem.names else names
    names = tuple(names or (f"x[{i}]" for i in range(len(result.x))))
    freedom = degrees_of_freedom(result, space)
    doubt = add_covariance(result, space, solution, names, freedom, absolute_sigma)
    converged = has_converged(result, space, solution)
    refit = _refit(objective, result, problem, solution, options)
    return Fit(result, problem, solution, doubt, converged, freedom, names, refit)


def _solution(engine: Engine) -> Solution:
    """Return all that inference needs of a run that has ended."""
    context, best = engine.context, engine.incumbent
    return Solution(
        x=best.x.copy(),
        jacobian=_jacobian(engine),
        checked=current(context),
        has_descended=context.traits.checked is not None,
        is_noisy=best.is_estimate(),
        is_constrained=context.traits.constraints > 0,
    )


def _jacobian(engine: Engine) -> Array:
    """Return the checked one, or a descent's, or else NaN for the fitted variables."""
    context, x = engine.context, engine.incumbent.x
    fitted = np.flatnonzero(engine.space.free & ~engine.space.integer)
    jac = np.zeros((context.traits.residuals, len(x)))
    jac[:, fitted] = np.nan
    stretch = np.where(engine.space.log, x, 1)[fitted]
    checked, measured = current(context), context.traits.jacobian
    if checked and checked.holds:
        rows, lengths = checked.rows, stretch
    elif measured and is_at_the_best(context, measured[0]):
        _, model, units = measured
        if model.rows is None or not model.complete:
            return jac
        rows, lengths = model.rows, stretch * units
    else:
        return jac
    for variable, row, length in zip(fitted, rows, lengths, strict=False):
        jac[:, variable] = row / length
    return jac


def _refit(
    objective: Objective,
    result: OptimizeResult,
    problem: Problem,
    solution: Solution,
    options: Options,
) -> Refit | str:
    """Return what an interval needs, or else the reason that there can be none."""
    space, scales = (
        problem.space,
        problem.scales if isinstance(problem, FitProblem) else None,
    )
    if problem.constraints:
        return (
            "A fit with constraints has no intervals: use each to eliminate a "
            "parameter, or state it as bounds."
        )
    if solution.is_noisy or result.cost == np.inf:
        return (
            "A model with random noise, or with no finite fit, has no intervals: fix "
            "its seed, and fit again."
        )
    fitted = space.free & ~space.integer & space.in_use(result.x)
    low, high = (np.where(fitted, each, result.x) for each in (space.low, space.high))
    objective = by_name(objective, problem.names) if problem.names else objective
    return Refit(
        objective.func, objective.args, objective.jac is True,
        bool(options.vectorized), caught_of(options.catch),
        int(np.ma.count_masked(result.fun)), problem.loss, scales,
        low, high, space.log,
    )  # fmt: skip
