"""The run behind both kinds of fit."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from scipy.optimize import OptimizeResult

from rcma_opt._api.arguments import takes_result, takes_x_alone
from rcma_opt._api.solve import solve
from rcma_opt._evaluation.objective import Objective
from rcma_opt._fit.inference.covariance import errors_of
from rcma_opt._fit.inference.fit import Fit, in_least_squares_form
from rcma_opt._fit.measured import best_solution
from rcma_opt._fit.parameters import parameters_in
from rcma_opt._problem.options import Options
from rcma_opt._problem.outcomes import Reader
from rcma_opt._problem.problem import Problem
from rcma_opt._run.run import Run


def solve_fit(
    objective: Objective,
    problem: Problem,
    options: Options,
    names: Sequence[str],
    absolute: bool,
) -> tuple[Fit, OptimizeResult, Run]:
    """Minimise the cost of an objective's residuals, and do not warn."""
    objective = replace(objective, read=Reader(0, 0).residuals, name="fun")
    workers = 1 if options.workers is None else options.workers  # As in least_squares.
    options = replace(options, callback=adapted(options.callback), workers=workers)
    try:
        result, run = solve(objective, problem, options)
    except BaseException as error:
        if hasattr(error, "rcma_result"):
            in_least_squares_form(error.rcma_result)
        raise
    return _fit_of(run, in_least_squares_form(result), names, absolute), result, run


def adapted(callback: Any) -> Any:
    """Return a callback that is called as `scipy.optimize.least_squares` would."""

    def converting(intermediate_result: OptimizeResult) -> Any:
        return callback(intermediate_result=in_least_squares_form(intermediate_result))

    if takes_result(callback):
        return converting
    if callback and takes_x_alone(callback):
        return lambda x, convergence: callback(x)
    return callback


def _fit_of(
    run: Run, result: OptimizeResult, names: Sequence[str], absolute: bool
) -> Fit:
    """Return all that inference needs of a run that has ended."""
    problem, context = run.problem, run.engine.context
    space, loss, named = problem.space, problem.loss, problem.names
    has_descended = result.success or context.traits.checked is not None
    solution = best_solution(context, space, loss)._replace(
        residuals=result.fun,
        stop_reason=result.stop_reason,
        has_descended=has_descended and not result.get("maxcv"),
        is_noisy=context.incumbent.is_estimate(),
        is_constrained=context.traits.constraints > 0,
    )
    offset = loss.offset if loss else 0.0
    others = [
        (named.x_of("x", each, space) if named else each, float(cost - offset))
        for each, cost in zip(
            result.optima[1:], result.optima_energies[1:], strict=True
        )
    ]
    parameters = parameters_in(space, names, solution.x)
    errors = errors_of(parameters, solution, loss, absolute)
    translate = named.params if named else None
    return Fit(parameters, loss, solution, errors, others, None, translate)
