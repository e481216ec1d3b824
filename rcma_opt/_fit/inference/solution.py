"""Where a fit has ended. Inference takes this and the parameters, and nothing else."""

from typing import NamedTuple

import numpy as np

from rcma_opt._core.state import Array


class Check(NamedTuple):
    """What a second step size has shown of the Jacobian, for each parameter.

    Attributes
    ----------
    holds : bool
        Whether each has two steps that agree.
    resolution : float
        The least singular value that the slopes can tell from zero.
    bends : numpy.ndarray
        The share by which its slopes change, for each unit that it moves.
    level, unsure : numpy.ndarray of bool
        Whether it has no slope here but an effect further away, and whether its
        variance changes with the step.
    """

    holds: bool
    resolution: float
    bends: Array
    level: np.ndarray
    unsure: np.ndarray


class Solution(NamedTuple):
    """The parameters, with the residuals and their slopes before any loss.

    Attributes
    ----------
    cost : float
        Half the sum of squares, the loss or the deviance.
    jacobian : numpy.ndarray
        It has a column for each parameter, which is NaN if it has not been measured.
    check : Check or None
        The test of those slopes, if there has been one.
    stop_reason : str or None
        Why the run has ended.
    has_descended : bool
        Whether a descent has reached a minimum, here or elsewhere.
    is_noisy, is_constrained : bool
        Whether the model has random noise, and whether there are constraints.
    """

    x: Array
    residuals: Array
    cost: float
    jacobian: Array
    check: Check | None
    stop_reason: str | None = "converged"
    has_descended: bool = True
    is_noisy: bool = False
    is_constrained: bool = False

    @property
    def is_smooth(self) -> bool:
        """Whether the slopes hold, and no parameter has an edge in place of one."""
        return bool(self.check and self.check.holds and not any(self.check.level))
