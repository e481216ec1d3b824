"""A start for a fit of very many points, from a search on a few of them."""

import contextlib
from dataclasses import replace

import numpy as np

from rcma_opt._core.state import Array
from rcma_opt._evaluation.objective import Objective
from rcma_opt._fit.curve import Curve
from rcma_opt._fit.problem import CurveProblem
from rcma_opt._fit.solve import solve_fit
from rcma_opt._problem.loss import Poisson
from rcma_opt._problem.options import Options

MANY_POINTS, FEW_POINTS = 20_000, 2000


def thinned_start(problem: CurveProblem, options: Options) -> tuple[Array | None, int]:
    """Return the best fit of some points, if that serves for all, and its calls.

    The points are random, since every n-th would give a wave aliases.
    """
    data, parameters = problem.curve.data, problem.parameters
    is_vector = isinstance(data.x, np.ndarray) and data.x.shape == data.y.shape
    is_plain = data.used is None and np.ndim(data.root) < 2  # type: ignore[arg-type]
    is_limited = options.maxfev or options.maxtime  # This search would evade the limit.
    if len(data.y) < MANY_POINTS or is_limited or not (is_vector and is_plain):
        return None, 0
    rows = np.sort(np.random.default_rng(0).choice(len(data.y), FEW_POINTS, False))
    root = None if data.root is None else data.root[rows]
    few = replace(data, x=data.x[rows], y=data.y[rows], root=root, shape=rows.shape)
    curve = Curve(problem.curve.f, few, None)
    loss = Poisson(few.y) if data.are_counts else problem.loss
    options = replace(options, callback=None, disp=False, progress=False)
    declared = CurveProblem(curve, None, parameters, loss, False).declared(
        options, None
    )
    names = [each.name for each in parameters]
    with contextlib.suppress(Exception):  # The model may be tied to all the points.
        result = solve_fit(Objective(curve, ()), declared, options, names, False)[1]
        with np.errstate(all="ignore"):
            whole, part = curve.values(data.x, result.x), curve.values(few.x, result.x)
        is_pointwise = np.allclose(whole[rows], part, 0, 1e-3 * abs(part).max())
        return result.x if is_pointwise else None, result.nfev + 2
    return None, 0
