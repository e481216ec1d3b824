"""The slopes of the residuals at one point."""

from typing import Any

import numpy as np
from scipy.linalg.lapack import dgels, dgeqrf, dormqr

from rcma_opt._core.evaluation import SAVED_RESIDUALS
from rcma_opt._core.state import Array, State
from rcma_opt._searchers.gradient.stencil import Stencil


def damped_solution(rows: Array, target: Array, damping: Array) -> Array:
    """Return the weights by which rows come nearest to a target, by QR factorisation.

    Each weight's square counts too, times its `damping`. The normal equations would
    square the condition, and so lose rows that are nearly alike.
    """
    count, size = rows.shape
    matrix, vector = np.zeros((count, size + count)), np.zeros(size + count)
    matrix[:, :size], vector[:size] = rows, target
    matrix.flat[size :: size + count + 1] = np.sqrt(damping)
    _, solution, failed = dgels(matrix.T, vector, overwrite_a=True, overwrite_b=True)
    if failed:
        raise np.linalg.LinAlgError
    return solution[:count]


class Linearisation(State):
    """A Jacobian, and the damped Gauss-Newton steps that follow from it.

    Steps come from its QR factorisation. A vector of residuals is *reduced* to its
    parts along the columns of Q.

    Attributes
    ----------
    rows : numpy.ndarray or None
        The slopes along each continuous variable, in a descent's units. Those of many
        residuals are left out of checkpoints.
    complete : bool
        Whether every slope could be measured. The others are zero.
    reduced_rows, target : numpy.ndarray
        The reduced slopes and residuals.
    reflectors : tuple or None
        Q as LAPACK keeps it, for as long as steps are tried.
    """

    def __init__(self, stencil: Stencil, residuals: Array) -> None:
        outputs = [evaluation.residuals for evaluation in stencil.evaluations]
        stencil.evaluations = []  # So that each vector is freed once it is used.
        slopes = stencil.slopes(outputs, residuals)
        self.complete = not any(slope is None for slope in slopes)
        if not self.complete:
            slopes = [0 * residuals if each is None else each for each in slopes]
        self.rows: Any = np.array(slopes)
        slopes.clear()  # The factors take as much memory again.
        factors, scales, _, _ = dgeqrf(self.rows.T)
        self.reflectors: Any = factors[:, : len(scales)], scales
        self.reduced_rows = np.ascontiguousarray(np.triu(factors[: len(scales)]).T)
        self.normal = self.reduced_rows.dot(self.reduced_rows.T)
        self.target, self.damping = self.reduce(residuals), np.zeros(len(self.rows))

    def reduce(self, residuals: Array) -> Array:
        """Return the parts of some residuals that steps can change."""
        turned = dormqr("L", "T", *self.reflectors, residuals[:, None], 1)[0]
        return turned[: len(self.reflectors[1]), 0].copy()

    def solve(self, _gradient: Any, held: list[int]) -> list[float]:
        """Return the damped step, reversed. The gradient is too coarse to give it."""
        return self.step_for(self.target, held).tolist()

    def step_for(self, change: Array, held: list[int]) -> Array:
        """Return the damped step that makes a reduced change, with some `held`."""
        rows, damping = self.reduced_rows, self.damping
        if held:
            rows, damping = rows.copy(), damping.copy()
            rows[held], damping[held] = 0, 1
        step = damped_solution(rows, change, damping)
        step[held] = 0
        return step

    def gain(self, step: Array) -> float:
        """Return the fall in cost that a step promises."""
        change = step.dot(self.reduced_rows)
        return -float(change.dot(self.target + change / 2))

    def __getstate__(self) -> dict[str, Any]:
        large = self.rows is not None and self.rows.shape[1] > SAVED_RESIDUALS
        return {**vars(self), **({"rows": None, "reflectors": None} if large else {})}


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
