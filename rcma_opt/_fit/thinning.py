"""A guess for a fit of very many points, from a search on a few of them."""

import contextlib
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from rcma_opt._core.state import Array
from rcma_opt._evaluation.objective import Objective
from rcma_opt._fit.curve import Curve
from rcma_opt._fit.data import Data
from rcma_opt._fit.parameters import Parameter
from rcma_opt._fit.problem import problem_of
from rcma_opt._fit.solve import solve_fit
from rcma_opt._problem.loss import Loss, Poisson
from rcma_opt._problem.options import Options

MANY_POINTS, FEW_POINTS = 20_000, 2000
# These limit, watch or keep a run, and a search beside it would escape them.
_OVERSIGHT = (
    "maxfev",
    "maxtime",
    "callback",
    "checkpoint",
    "timeout",
    "progress",
    "disp",
)


def thinned_guess(
    f: Callable[..., Any],
    data: Data,
    parameters: Sequence[Parameter],
    options: Options,
    loss: Loss | None,
) -> tuple[Array | None, int]:
    """Return the best fit of some points, if that serves for all, and its calls.

    The points are random, since every n-th would give a wave aliases. The fit of all
    the data goes on searching if their residuals show what these have missed.
    """
    is_vector = isinstance(data.x, np.ndarray) and data.x.shape == data.y.shape
    is_plain = data.used is None and np.ndim(data.root) < 2  # type: ignore[arg-type]
    is_watched = any(getattr(options, name) for name in _OVERSIGHT)
    if len(data.y) < MANY_POINTS or is_watched or not (is_vector and is_plain):
        return None, 0
    rows = np.sort(np.random.default_rng(0).choice(len(data.y), FEW_POINTS, False))
    root = None if data.root is None else data.root[rows]
    few = replace(data, x=data.x[rows], y=data.y[rows], root=root, shape=rows.shape)
    curve, options = Curve(f, few, None), replace(options, workers=1, target=None)
    problem = problem_of(
        parameters, few, options, False, Poisson(few.y) if data.are_counts else loss
    )
    with contextlib.suppress(Exception):  # The model may be tied to all the points.
        result = solve_fit(Objective(curve, ()), problem, options).result
        with np.errstate(all="ignore"):
            whole, part = curve.values(data.x, result.x), curve.values(few.x, result.x)
        is_pointwise = np.allclose(whole[rows], part, 0, 1e-3 * abs(part).max())
        return result.x if is_pointwise else None, result.nfev + 2
    return None, 0
