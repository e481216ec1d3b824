"""Where a fit has ended. Inference takes this and the problem, and nothing else."""

from dataclasses import dataclass
from typing import NamedTuple

from scipy.optimize import OptimizeResult

from rcma_opt._core.state import Array
from rcma_opt._fit.inference.refit import Refit
from rcma_opt._problem.problem import Problem
from rcma_opt._searchers.gradient.linearisation import CheckedJacobian


@dataclass(frozen=True)
class Solution:
    """The parameters, and the slopes of the residuals there.

    Attributes
    ----------
    jacobian : numpy.ndarray
        That of the residuals after any loss, with a column for each variable. It is NaN
        if it has not been measured.
    checked : CheckedJacobian or None
        The test of those slopes at a second step size.
    has_descended : bool
        Whether a descent has reached a minimum, here or elsewhere.
    is_noisy, is_constrained : bool
        Whether the model has random noise, and whether there are constraints.
    """

    x: Array
    jacobian: Array
    checked: CheckedJacobian | None
    has_descended: bool = True
    is_noisy: bool = False
    is_constrained: bool = False


class Fit(NamedTuple):
    """A result, with its problem, its solution and what follows from them."""

    result: OptimizeResult
    problem: Problem
    solution: Solution
    doubt: str  # Why any of its errors are unknown.
    converged: bool  # Whether a descent has.
    freedom: int  # Its degrees of freedom.
    names: tuple[str, ...]
    refit: Refit | str
