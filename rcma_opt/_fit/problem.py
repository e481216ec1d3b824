"""From a curve's parameters and data to the problem that the engine solves."""

from collections.abc import Sequence

from scipy.optimize import Bounds

from rcma_opt._fit.data import Data
from rcma_opt._fit.parameters import Parameter, hints_of
from rcma_opt._fit.search.plan import FitProblem
from rcma_opt._problem.loss import Loss
from rcma_opt._problem.options import Options
from rcma_opt._problem.problem import declare


def problem_of(
    parameters: Sequence[Parameter],
    data: Data,
    options: Options,
    jac: bool,
    loss: Loss | None,
) -> FitProblem:
    """Return the problem of a curve fit, which starts from the `x0` of the options."""
    scales = data.scales()
    scales.hints = hints_of(parameters)
    bounds = Bounds(*zip(*(each.limits for each in parameters), strict=True))
    return FitProblem(**vars(declare(bounds, options, jac, loss)), scales=scales)
