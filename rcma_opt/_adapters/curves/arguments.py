"""From the arguments of `curve_fit` to those of `rcma_least_squares`."""

import math
from typing import Any

from rcma_opt._adapters.arguments import DIFFERENCES
from rcma_opt._adapters.least_squares import rcma_least_squares
from rcma_opt._core.checks import whole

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
