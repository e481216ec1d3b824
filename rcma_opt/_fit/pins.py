"""Points whose tiny errors pin the curve, and data in which they pull less hard."""

from dataclasses import replace

import numpy as np

from rcma_opt._core.state import Array
from rcma_opt._fit.data import Data
from rcma_opt._fit.inference.fit import Fit
from rcma_opt._fit.problem import CurveProblem
from rcma_opt._fit.search.scales import EXACT

# These are factors by which a point's error lies below all others. Beyond the first,
# the point is a pin. A search can cope with the second. Beyond the third, a smaller
# error gains nothing.
PINNED, EASED, FIRM = 1e3, 30.0, 1e10
ROUNDING = 1e-14  # A singular value so far below the largest may be mere rounding.


def eased(data: Data, count: int) -> Data:
    """Return data whose pins leave a search for `count` parameters room to move.

    A pin makes the cost a valley so thin that any curve through it beats one that
    explains the other points, and misses it by a hair.
    """
    if not (least := _least_free_error(data, count)):
        return data
    assert data.root is not None
    return replace(data, root=np.maximum(data.root, least / EASED))


def attainable(data: Data, count: int) -> Data:
    """Return data whose pins are no finer than a model's rounding."""
    if not (least := _least_free_error(data, count)):
        return data
    assert data.root is not None
    sizes = abs(data.y) + (data.y == 0) * abs(data.y).max()  # Terms may cancel there.
    floors = np.minimum(EXACT * sizes, least / FIRM)
    return replace(data, root=np.maximum(data.root, floors))


def with_eased_slopes(problem: CurveProblem, fit: Fit, easy: Fit, stress: Array) -> Fit:
    """Return a pinned fit with the slopes of the `easy` one, if that lies beside it.

    Weights change neither whether a model is smooth nor what the data determine, but
    those of a pin hide both from a test.
    """
    slopes, check = easy.solution.jacobian, easy.solution.check
    moved = slopes.dot(fit.solution.x - easy.solution.x)
    if (
        easy.errors.doubt
        or not check
        or moved.dot(moved) > easy.errors.scatter.variance
    ):
        return fit
    check = check._replace(resolution=max(check.resolution / stress.max(), ROUNDING))
    solution = fit.solution._replace(jacobian=stress[:, None] * slopes, check=check)
    return problem.fit_at(solution)


def _least_free_error(data: Data, count: int) -> float:
    """Return the least error of the other points, or zero if none is a pin."""
    root = data.root
    if root is None or root.shape != data.y.shape or root.dtype.kind == "c":
        return 0.0
    if root.max() <= PINNED * root.min():
        return 0.0
    errors = np.sort(root)[: count + 1]  # No curve could meet more pins.
    gaps = np.flatnonzero((errors[1:] > PINNED * errors[:-1]) & (errors[1:] < np.inf))
    return float(errors[gaps[-1] + 1]) if len(gaps) else 0.0
