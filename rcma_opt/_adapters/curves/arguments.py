"""From the arguments of `curve_fit` to those of `rcma_least_squares`."""

import math
from typing import Any

import numpy as np
from scipy.optimize import Bounds

from rcma_opt._adapters.arguments import DIFFERENCES
from rcma_opt._adapters.least_squares import rcma_least_squares
from rcma_opt._core.checks import whole
from rcma_opt._core.state import Array

# These tune SciPy's local solvers, and have no effect here.
TUNING = {
    "ftol", "xtol", "gtol", "epsfcn", "factor", "diag", "x_scale", "diff_step",
    "tr_solver", "tr_options", "jac_sparsity", "verbose",
}  # fmt: skip
SPARE_STEPS = 30  # Beyond a limit on steps, for the checks of the error bars.
REFUSED = {
    "args": "bind further arguments with a lambda or functools.partial",
    "kwargs": "bind further arguments with a lambda or functools.partial",
    "x0": "pass the guess as p0",
    "vectorized": "use rcma_least_squares",
}


def guess_of(p0: Any) -> Array | None:
    """Return `p0` as a vector."""
    if p0 is None:
        return None
    try:
        guess = np.array(p0, float).ravel()
    except (TypeError, ValueError):
        guess = np.empty(0)
    if not (guess.size and np.isfinite(guess).all()):
        raise ValueError(
            f"p0 must hold a finite number for each parameter, or be None, not {p0!r}."
        )
    return guess


def bounds_of(bounds: Any, names: tuple[str, ...], p0: Array | None) -> Bounds:
    """Return limits for each parameter, from ``(lower, upper)`` or `Bounds`."""
    sides = (bounds.lb, bounds.ub) if isinstance(bounds, Bounds) else bounds
    try:
        lower, upper = (None, None) if sides is None else sides
        low, high = _side(lower, -np.inf, len(names)), _side(upper, np.inf, len(names))
    except (TypeError, ValueError):
        raise ValueError(
            "bounds must be (lower, upper), each a number or one for each of the "
            f"{len(names)} parameters, not {bounds!r}. From pairs, write "
            "bounds=tuple(zip(*pairs))."
        ) from None
    in_pairs = isinstance(bounds, list) and isinstance(lower, tuple)
    if in_pairs and (low == high).any() and (low <= high).all():
        raise ValueError(
            "bounds looks like a pair for each parameter, but is read as (lower, "
            "upper): write bounds=tuple(zip(*pairs)). To fix a parameter, pass "
            "scipy.optimize.Bounds(lower, upper)."
        )
    for i in np.flatnonzero(~(low <= high)):
        raise ValueError(
            f"bounds gives {names[i]} the limits ({low[i]}, {high[i]}): put all the "
            "lower limits first, as in bounds=(lower, upper)."
        )
    for i in np.flatnonzero((p0 < low) | (p0 > high)) if p0 is not None else ():
        raise ValueError(
            f"Initial guess is outside of provided bounds: p0 gives {names[i]} a value "
            f"beyond ({low[i]}, {high[i]}). Move it inside, or leave p0 out."
        )
    return Bounds(low, high)


def _side(limits: Any, missing: float, count: int) -> Array:
    limits = np.broadcast_to(np.array(limits, object), count)
    return np.array([missing if each is None else each for each in limits], float)


def check_method(method: Any, jac: Any, bounded: bool) -> None:
    """Refuse what SciPy refuses, though no method or scheme has any effect here."""
    if method not in (None, "lm", "trf", "dogbox"):
        raise ValueError(
            f"method must be 'lm', 'trf' or 'dogbox', not {method!r}: leave it out."
        )
    if method == "lm" and bounded:
        raise ValueError("method='lm' takes no bounds: leave the method out.")
    if not (callable(jac) or str(jac) in ("None", *DIFFERENCES)):
        raise ValueError(
            f"jac must be a callable, '2-point', '3-point', 'cs' or None, not {jac!r}."
        )


def options_of(keywords: dict[str, Any], count: int, in_steps: bool) -> dict[str, Any]:
    """Return every keyword of `rcma_least_squares`, as a curve fit needs it.

    SciPy's solvers for bounds count `maxfev` `in_steps`, without finite differences.
    """
    options = {**(rcma_least_squares.__kwdefaults__ or {}), "noisy": False}
    del options["kwargs"]
    for name, value in keywords.items():
        if name == "kwargs" and not value:
            continue
        if name in REFUSED:
            raise ValueError(
                f"{name!r} is not a supported keyword argument: {REFUSED[name]}."
            )
        if name in options:
            options[name] = value
        elif name not in {*TUNING, "max_nfev", "col_deriv"}:
            raise TypeError(
                f"rcma_curve_fit() got an unexpected keyword argument {name!r}: it "
                "takes those of curve_fit and of rcma_least_squares."
            )
    if options["rng"] is None:
        options["rng"] = 0
    if "updating" not in keywords and options["workers"] not in (1, None):
        options["updating"] = "deferred"
    most = math.inf
    for name, counts_steps in [("maxfev", in_steps), ("max_nfev", True)]:
        if keywords.get(name) not in (None, 0, math.inf):  # SciPy's 0 is no limit.
            limit = whole(name, keywords[name], 1)
            calls = (limit + SPARE_STEPS) * (count + 1) if counts_steps else limit
            most = min(most, calls)
    options["maxfev"] = most if most < math.inf else None
    options["polish"] = options["polish"] or True  # The error bars come from it.
    return options
