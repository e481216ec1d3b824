"""A fit's slopes over about one standard error, along the axes of its error ellipsoid.

Short steps along single variables fail in two ways. They follow the errors of an
adaptive solver, and not the model. And where variables are tied, as a slope and an
intercept are on data far from zero, rounding hides the difference between their slopes.
"""

import math
from typing import Any

import numpy as np

from rcma_opt._core.box import Box
from rcma_opt._core.state import Array, State

SHARES = np.array([1.0, -1.0, 0.5, -0.5])  # The steps along each axis.
LONGEST = 0.3  # The most that a step changes a variable, as a share of its size.
ROUNDS = 4
ROWS_AT_ONCE = 2000
AGREEMENT = 0.1  # The most by which the slopes over a step and its half may differ.
# Singular values of columns of one length, as shares of the largest. Below the first,
# short differences cannot tell one from zero, and below the second nothing can.
RESOLUTION, FINE_RESOLUTION = 1e-7, 1e-14


def triangle_of(jac: Array, columns: Any = slice(None)) -> Array:
    """Return R of a QR factorisation of some columns, with no copy of them all."""
    triangle: Any = jac[:0, columns]
    for first in range(0, len(jac), ROWS_AT_ONCE):
        rows = jac[first : first + ROWS_AT_ONCE, columns]
        triangle = np.linalg.qr(np.vstack([triangle, rows]), mode="r")
    return triangle


def axes_of(rows: Array, chosen: Any = slice(None)) -> tuple[Array, Array]:
    """Return the singular values of some rows, each scaled to 1, and a step for each.

    A step changes the residuals by its singular value.
    """
    triangle = triangle_of(rows.T, chosen)
    lengths = np.linalg.norm(triangle, axis=0)
    _, values, axes = np.linalg.svd(triangle / lengths)
    return np.pad(values, (0, len(lengths) - len(values))), axes / lengths


class PrincipalSlopes(State):
    """Improves the slopes of some variables, in rounds of four points for each axis.

    Attributes
    ----------
    rows, second : numpy.ndarray
        The slopes along each of the variables, and another measurement of them.
    trusted : bool
        Whether those hold, unless the long steps show otherwise.
    resolution : float
        The least singular value that they can tell from zero.
    """

    def __init__(
        self, box: Box, point: Array, variables: list[int], base: Array,
        rows: Array, second: Array, trusted: bool,
    ) -> None:  # fmt: skip
        self.point, self.variables, self.base = point, variables, base
        self.rows, self.second, self.trusted = rows, second, trusted
        sizes = np.fmax(box.sizes(point), np.where(box.unbounded, 0, 1e-3 * box.width))
        rooms = np.minimum(point - box.low, box.high - point)
        # A variable may be small by chance, so its error counts as a size too.
        self.change = math.sqrt(base.dot(base) / max(len(base) - len(rows), 1))
        sizes = np.fmax(
            sizes[variables], 10 * self.change / np.linalg.norm(rows, axis=1)
        )
        self.limits = np.minimum(LONGEST * sizes, 0.9 * rooms[variables])
        signal = np.linalg.norm(rows.T * point[variables], axis=0).min()
        self.change = max(self.change, 1e-5 * signal)  # The fit may be exact.
        self.rounds, self.resolution = 0, RESOLUTION

    def points(self) -> Array:
        """Return those of the next round."""
        values, axes = axes_of(self.rows)
        lengths = np.fmin(self.change / values, (self.limits / abs(axes)).min(axis=1))
        self.steps, self.weak = axes * lengths[:, None], values < RESOLUTION * values[0]
        points = np.tile(self.point, (len(SHARES) * len(axes), 1))
        points[:, self.variables] += np.kron(self.steps, SHARES[:, None])
        return points

    def record(self, outputs: list[Any]) -> bool:
        """Take in the residuals of a round, and say whether another is needed."""
        self.rounds += 1
        if any(each is None for each in outputs):
            self.change, self.limits = self.change / 5, self.limits / 5
            return self.rounds < ROUNDS and not self.trusted
        ahead, behind, half, half_behind = (
            np.array(outputs[first :: len(SHARES)]) for first in range(len(SHARES))
        )
        long, short, known = (
            (ahead - behind) / 2,
            half - half_behind,
            self.steps @ self.rows,
        )
        mismatch, news = (
            np.linalg.norm(short - each, axis=1) for each in (long, known)
        )
        sizes = np.linalg.norm(long, axis=1)
        bends = [
            a + b - 2 * self.base for a, b in ((ahead, behind), (half, half_behind))
        ]
        # A step that bends the residuals more than it moves them measures no slope.
        is_wild = np.linalg.norm(bends[1], axis=1) > np.fmax(sizes, self.change)
        # On a smooth model, the half step errs by a third of the mismatch.
        is_better = ((news > mismatch) & ~is_wild) | (not self.trusted)
        earlier = self.steps @ self.second
        scale = abs(self.steps).max(axis=0)
        if is_better.any():
            self.rows, self.second = (
                np.linalg.solve(
                    self.steps / scale, np.where(is_better[:, None], new, old)
                )
                / scale[:, None]
                for new, old in ((long, known), (short, earlier))
            )
        agree = _agreements(long, short, math.sqrt(self.base.dot(self.base)))
        shown = self.weak.any() and agree[self.weak].all()
        self.resolution = FINE_RESOLUTION if shown else RESOLUTION
        again = bool((is_better & (news > sizes / 2)).any())
        # Where the slopes were wrong, steps that disagree have not mended them.
        is_open = not (mismatch < AGREEMENT * sizes)[is_better & ~self.weak].all()
        self.trusted |= not is_open
        if is_open:  # Curvature quadruples with the step, and noise does not.
            curved = np.linalg.norm(bends[0]) > 2.5 * np.linalg.norm(bends[1])
            self.change *= 0.3 if curved else 2.5
        return self.rounds < ROUNDS and (again or is_open)


def _agreements(long: Array, short: Array, size: float) -> np.ndarray:
    """Say of each axis whether both steps agree on what the stronger axes lack."""
    basis, triangle = np.linalg.qr(long.T)
    own = np.pad(abs(triangle.diagonal()), (0, len(long) - len(triangle)))
    errors = (short - long).T
    errors -= basis @ np.triu(basis.T @ errors, 1)
    return np.linalg.norm(errors, axis=0) + 1e-13 * size < AGREEMENT * own
