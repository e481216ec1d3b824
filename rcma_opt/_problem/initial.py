"""The initial population, from `init` and `x0`."""

import contextlib
import math
from typing import Any

import numpy as np
from scipy.optimize import Bounds

from rcma_opt._core.checks import real
from rcma_opt._core.state import Array
from rcma_opt._problem.space import Space

DESIGNS = ("latinhypercube", "sobol", "halton", "random")


def starts_of(init: Any, x0: Any, space: Space) -> Array:
    """Return the user's own points, one `x` in each row."""
    if not isinstance(init, str):
        starts = np.clip(_rows(init, space), space.low, space.high)
    elif init in DESIGNS:
        starts = np.empty((int(x0 is not None), len(space.low)))
    else:
        raise ValueError(f"init must be one of {DESIGNS} or an array, not {init!r}.")
    if x0 is not None:
        starts[0] = _guess(x0, space)
    return starts


def first_points(
    design: str | None,
    starts: Array,
    size: int,
    space: Space,
    generator: np.random.Generator,
) -> Array:
    """Return the first points of a run, which begin with the user's own."""
    if design is None:
        return space.encode(starts)
    shares = _design(design, size, space.box.dimension, generator)
    points = space.box.from_unit(shares)
    points[: len(starts)] = space.encode(starts)
    return np.ascontiguousarray(points)


def space_of(
    bounds: Any, x0: Any, init: Any, integrality: Any, log_scale: Any
) -> Space:
    """Return the variables. The user's points give their number, if `bounds` cannot."""
    guess = x0
    with contextlib.suppress(TypeError, ValueError):  # These are refused later.
        if x0 is None and not isinstance(init, str):
            guess = np.median(np.array(init, dtype=float, ndmin=2), axis=0)
    count = 0 if guess is None else np.asarray(guess, dtype=object).size
    if bounds is None and not count:
        raise TypeError(
            "bounds or x0 is needed, to give the number of variables. If you have "
            "neither limits nor a guess, write bounds=[(None, None)] * n."
        )
    if bounds is None:
        bounds = Bounds()
    if isinstance(bounds, Bounds) and np.broadcast(bounds.lb, bounds.ub).size == 1:
        bounds = [(bounds.lb.item(), bounds.ub.item())] * max(count, 1)
    return Space(bounds, integrality, log_scale, guess)


def iteration_size(popsize: Any, design: str | None, rows: int, dimension: int) -> int:
    """Return the evaluations in one generation of `differential_evolution`."""
    size = max(5, math.ceil(real("popsize", popsize, -1e300, 1e300) * dimension))
    if design is None:
        return rows
    return 1 << (size - 1).bit_length() if design == "sobol" else size


def _design(name: str, size: int, dimension: int, rng: np.random.Generator) -> Array:
    if name == "random":
        return rng.random((size, dimension))
    if name == "latinhypercube":
        cells = rng.permuted(np.tile(np.arange(size), (dimension, 1)), axis=1).T
        return (cells + rng.random((size, dimension))) / size
    from scipy.stats import qmc  # Slow to import, and seldom needed.

    if name == "halton":
        return qmc.Halton(dimension, seed=rng).random(size)
    return qmc.Sobol(dimension, seed=rng).random_base2((size - 1).bit_length())[:size]


def _rows(init: Any, space: Space) -> Array:
    wanted = (
        f"init must be one of {DESIGNS}, or an array of at least 5 rows "
        f"and {len(space.low)} columns, with no NaN."
    )
    try:
        rows = np.array(init, dtype=float)
    except (TypeError, ValueError):
        raise ValueError(wanted) from None
    if rows.shape[1:] != space.low.shape or len(rows) < 5 or np.isnan(rows).any():
        raise ValueError(wanted)
    return rows


def _guess(x0: Any, space: Space) -> Array:
    """Check `x0` as SciPy does: fixed variables are ignored, and integers rounded."""
    try:
        x = np.empty(len(space.low))
        # As in SciPy, a matrix of one row will do.
        x[...] = np.asarray(x0, dtype=float)
    except (TypeError, ValueError):
        return space.check("x0", x0)
    nearest = np.clip(space.snap(x), space.low, space.high)
    x = np.where(space.integer & (abs(x - nearest) < space.spacing), nearest, x)
    return space.check("x0", np.where(space.free, x, space.low))
