"""A finished fit, and its result in the form of `scipy.optimize.least_squares`."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import OptimizeResult

from rcma_opt._core.state import Array
from rcma_opt._fit.inference.covariance import Errors, gradient_of, sides_of
from rcma_opt._fit.inference.solution import Solution
from rcma_opt._fit.parameters import Parameter
from rcma_opt._problem.loss import Loss

Params = dict[str, Any]
Minimum = tuple[Array, float]  # The parameters, and their cost.


class Fit(NamedTuple):
    """A solution with its problem and its errors.

    Attributes
    ----------
    others : list of tuple
        The other minima that were found, best first.
    replaced : tuple or None
        The minimum to which the guess led, if this fit has taken its place.
    translate : callable or None
        What gives named variables their own values, such as the options of a choice.
    """

    parameters: Sequence[Parameter]
    loss: Loss | None
    solution: Solution
    errors: Errors
    others: Sequence[Minimum] = ()
    replaced: Minimum | None = None
    translate: Callable[[Array], Params] | None = None


def params_at(
    x: Array,
    parameters: Sequence[Parameter],
    translate: Callable[[Array], Params] | None,
) -> Params:
    """Return the parameters that are in use, by name."""
    if translate:
        return translate(x)
    return {
        each.name: value for each, value in zip(parameters, x.tolist(), strict=True)
    }


def in_least_squares_form(result: OptimizeResult) -> OptimizeResult:
    """Call the value `cost`, and the residuals `fun`."""
    result.cost, result.fun = result.fun, result.pop("residuals", np.empty(0))
    result.status = int(result.success)
    return result


def complete(result: OptimizeResult, fit: Fit) -> OptimizeResult:
    """Give a run's result the fit as its answer, with its slopes and covariance."""
    solution, errors = fit.solution, fit.errors
    gradient = gradient_of(solution, fit.loss)
    sides = sides_of(fit.parameters, solution.x)
    if len(result.optima):
        xs, costs = zip((solution.x, solution.cost), *fit.others, strict=True)
        result.optima = [*map(fit.translate, xs)] if fit.translate else np.array(xs)
        result.optima_energies = np.array(costs)
    result.update(
        x=solution.x, cost=np.float64(solution.cost), fun=solution.residuals,
        jac=errors.jac, grad=gradient, active_mask=sides, covariance=errors.covariance,
        optimality=float(abs(gradient * (sides == 0)).max()),
        message=f"{result.message} {errors.doubt}".strip(),
    )  # fmt: skip
    return result
