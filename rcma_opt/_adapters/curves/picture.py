"""A picture of a curve fit."""

import contextlib
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy.optimize import OptimizeResult
from scipy.special import stdtrit

from rcma_opt._adapters.curves.curve import Curve
from rcma_opt._core.extras import require
from rcma_opt._core.state import Array
from rcma_opt._core.text import plot_label

if TYPE_CHECKING:
    from matplotlib.axes import Axes

GRID = 1000  # Points of the curve, beside those of the data.
STEP = 0.01  # Of a standard error, for the band's differences.


def draw(
    curve: Curve, result: OptimizeResult, freedom: int, ax: "Axes | None"
) -> "Axes":
    """Draw the data and the fit, and the residuals in new axes below."""
    if ax is None:
        ax = require("matplotlib.pyplot", "plot").subplots()[1]
    divider = require("mpl_toolkits.axes_grid1", "plot").make_axes_locatable(ax)
    below = divider.append_axes("bottom", "30%", pad=0.25, sharex=ax)
    data, columns = curve.data, curve.data.columns()
    x: Any = columns[0] if len(columns) == 1 else np.arange(float(len(result.fun)))
    if x.min() > 0 and np.median(x) < 0.05 * x.max():
        ax.set_xscale("log")
    else:  # Far from zero, their labels are long.
        ax.locator_params(axis="x", nbins=5)
    root = data.root
    bars = root if root is None or root.ndim == 1 else np.linalg.norm(root, axis=1)
    ax.errorbar(
        x, np.broadcast_to(data.y, x.shape), bars, fmt=".", color="0.5", label="data"
    )
    with np.errstate(all="ignore"):
        grid, model = _model_on_a_grid(curve, result.x, x, ax.get_xscale() == "log")
        fitted, margin = model(result.x), _margin(model, result, freedom)
    (line,) = ax.plot(grid, fitted, label="fit", zorder=3)
    if margin is not None:
        band = fitted - margin, fitted + margin
        ax.fill_between(
            grid, *band, color=line.get_color(), alpha=0.3, lw=0, label="95% band"
        )
    ax.legend()
    ax.tick_params(labelbottom=False)
    below.axhline(0, color=line.get_color(), lw=1)
    below.plot(x, -result.fun, ".", color="0.5")
    label = getattr(data.x, "name", None) if len(columns) == 1 else "Point"
    label = None if label is None else plot_label(label)
    below.set(xlabel=label, ylabel="Residual" if root is None else "Residual / sigma")
    return ax


def _model_on_a_grid(
    curve: Curve, best: Array, x: Array, is_log: bool
) -> tuple[Array, Any]:
    """Return a fine grid if the model takes one, or else the data's, and the model."""
    data, order = curve.data, x.argsort(kind="stable")
    grid = np.union1d(
        x, (np.geomspace if is_log else np.linspace)(x.min(), x.max(), GRID)
    )

    def at_the_data(parameters: Array) -> Array:
        values = data.select(curve.values(data.x, parameters), "f")
        return np.broadcast_to(values, x.shape)[order]

    def on_the_grid(parameters: Array) -> Array:
        return np.broadcast_to(curve.values(grid, parameters), grid.shape)

    with contextlib.suppress(Exception):  # It may be tied to the data's own points.
        known, fine = at_the_data(best), on_the_grid(best)[grid.searchsorted(x[order])]
        if np.ndim(data.x) == 1 and np.allclose(
            fine, known, 0, 1e-3 * abs(known).max()
        ):
            return grid, on_the_grid
    return x[order], at_the_data


def _margin(model: Any, result: OptimizeResult, freedom: int) -> Array | None:
    """Return half the band's width, from slopes along the covariance's own axes."""
    errors = np.sqrt(result.covariance.diagonal())
    if not (np.isfinite(errors).all() and errors.any()):
        return None
    errors[errors == 0] = 1
    variances, axes = np.linalg.eigh(result.covariance / errors / errors[:, None])
    steps = STEP * errors * (axes * np.sqrt(variances.clip(0))).T
    # A parameter on its bound moves inward, whichever way the axis points.
    squares: Any = 0.0
    for step in steps:
        outward = step * result.active_mask > 0
        change = model(result.x + step * ~outward) - model(result.x - step * outward)
        squares = squares + (change / STEP) ** 2
    return stdtrit(max(freedom, 1), 0.975) * np.sqrt(squares)
