"""Turns the arguments of `curve_fit` into our options."""

import math
from typing import Any

import numpy as np

from rcma_opt._api.arguments import DIFFERENCES
from rcma_opt._core.checks import whole
from rcma_opt._problem.options import NAMES, Options

# These tune SciPy's local solvers, and have no effect here.
TUNING = {
    "ftol", "xtol", "gtol", "epsfcn", "factor", "diag", "x_scale", "diff_step",
    "tr_solver", "tr_options", "jac_sparsity", "verbose",
}  # fmt: skip
SPARE_STEPS = 30  # These are added to a limit on steps, to check the error bars.
USUAL = Options(noisy=False, rng=0)
REFUSED = {
    "args": "bind further arguments with a lambda or functools.partial",
    "kwargs": "bind further arguments with a lambda or functools.partial",
    "x0": "pass the guess as p0",
    "vectorized": "use rcma_least_squares",
}


def check_method(method: Any, jac: Any, bounded: bool) -> None:
    """Refuse what SciPy refuses, though no method or scheme has any effect here."""
    if method not in (None, "lm", "trf", "dogbox"):
        raise ValueError(
            f"method must be 'lm', 'trf' or 'dogbox', not {method!r}: leave it out."
        )
    if method == "lm" and bounded:
        raise ValueError("method='lm' takes no bounds: leave the method out.")
    if not (jac is None or callable(jac) or str(jac) in DIFFERENCES):
        raise ValueError(
            f"jac must be a callable, '2-point', '3-point', 'cs' or None, not {jac!r}."
        )


def search_of(search: Any, options: Options, has_guess: bool) -> bool | None:
    """Return the checked `search`. With a guess, ``maxiter=0`` implies False."""
    if search is None:
        return False if has_guess and options.maxiter == 0 else None
    if not isinstance(search, bool | np.bool_):
        raise TypeError(f"search must be None, True or False, not {search!r}.")
    if not (search or has_guess):
        raise ValueError(
            "search=False only descends from a guess: give each parameter a value in "
            "p0, or leave search out."
        )
    return bool(search)


def options_of(keywords: dict[str, Any], count: int, in_steps: bool) -> Options:
    """Return the options among the keywords, with the defaults of a curve fit.

    SciPy's solvers for bounds count `maxfev` `in_steps`, without finite differences.
    """
    if not keywords:
        return USUAL
    for name, value in keywords.items():
        if name == "kwargs" and not value:
            continue
        if name in REFUSED:
            raise ValueError(
                f"{name!r} is not a supported keyword argument: {REFUSED[name]}."
            )
        if name not in {*NAMES, *TUNING, "loss", "f_scale", "max_nfev", "col_deriv"}:
            raise TypeError(
                f"rcma_curve_fit() got an unexpected keyword argument {name!r}: it "
                "takes those of curve_fit and of rcma_least_squares."
            )
    most = math.inf
    for name, counts_steps in [("maxfev", in_steps), ("max_nfev", True)]:
        if keywords.get(name) not in (None, 0, math.inf):  # SciPy's 0 is no limit.
            limit = whole(name, keywords[name], 1)
            calls = (limit + SPARE_STEPS) * (count + 1) if counts_steps else limit
            most = min(most, calls)
    rng, is_serial = keywords.get("rng"), keywords.get("workers") in (1, None)
    defaults = {"noisy": False, "updating": "immediate" if is_serial else "deferred"}
    overrides = {
        "rng": 0 if rng is None else rng,
        "workers": 1 if is_serial else keywords["workers"],
        "maxfev": most if most < math.inf else None,
        "polish": keywords.get("polish") or True,  # The error bars come from it.
    }
    return Options.among(defaults | keywords | overrides)
