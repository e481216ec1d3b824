"""The slopes of the residuals at one point."""

from typing import Any

import numpy as np
from scipy.linalg.lapack import dposv

from rcma_opt._core.evaluation import SAVED_RESIDUALS
from rcma_opt._core.state import Array, State
from rcma_opt._searchers.gradient.stencil import Stencil


class Linearisation(State):
    """A Jacobian, and the damped Gauss-Newton steps that follow from it.

    Attributes
    ----------
    rows : numpy.ndarray or None
        The slopes along each continuous variable, in a descent's units. Those of many
        residuals are left out of checkpoints.
    complete : bool
        Whether every slope could be measured. The others are zero.
    """

    def __init__(self, stencil: Stencil, residuals: Array) -> None:
        outputs = [evaluation.residuals for evaluation in stencil.evaluations]
        stencil.evaluations = []  # So that each vector is freed once it is used.
        slopes = stencil.slopes(outputs, residuals)
        self.complete = not any(slope is None for slope in slopes)
        if not self.complete:
            slopes = [0 * residuals if each is None else each for each in slopes]
        self.rows: Any = np.array(slopes)
        self.normal = self.rows.dot(self.rows.T)
        self.damping = np.zeros(len(slopes))

    def solve(self, gradient: list[float], held: list[int]) -> list[float]:
        """Solve the damped normal equations for the variables that are not `held`."""
        matrix, vector = self.normal.copy(), np.array(gradient)
        matrix.flat[:: len(matrix) + 1] += self.damping
        if held:
            matrix[held], matrix[:, held], vector[held] = 0, 0, 0
            matrix[held, held] = 1
        _, solution, failed = dposv(matrix, vector)
        if failed:
            raise np.linalg.LinAlgError
        return solution.tolist()

    def __getstate__(self) -> dict[str, Any]:
        large = self.rows is not None and self.rows.shape[1] > SAVED_RESIDUALS
        return {**vars(self), "rows": None if large else self.rows}


class CheckedJacobian(State):
    """The residuals' slopes along each continuous variable of the box.

    Attributes
    ----------
    rows : numpy.ndarray or None
        Those of many residuals are left out of checkpoints.
    second : numpy.ndarray
        The slopes at the second step size, and at last only their `triangle_of`.
    holds : bool
        Whether each variable has two steps that agree.
    smooth : bool
        Whether each has an effect, and no other slopes on one side than on the other.
    level : numpy.ndarray of bool
        Which variables have no slope at the point, but an effect further away.
    bends : numpy.ndarray
        The share by which each one's slopes change, for each unit that it moves.
    resolution : float
        The least singular value that the slopes can tell from zero.
    """

    def __init__(
        self, point: Array, variables: int, residuals: int, resolution: float
    ) -> None:
        self.point, self.holds, self.smooth = point, True, True
        self.level, self.resolution = np.zeros(variables, bool), resolution
        self.bends = np.zeros(variables)
        self.rows: Any = np.zeros((variables, residuals))
        self.second = np.zeros((variables, residuals))

    def __getstate__(self) -> dict[str, Any]:
        large = self.rows is not None and self.rows.shape[1] > SAVED_RESIDUALS
        return {**vars(self), **({"rows": None, "second": None} if large else {})}
