"""A picture of a curve fit."""

import contextlib
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy.optimize import OptimizeResult

from rcma_opt._core.extras import require
from rcma_opt._core.state import Array
from rcma_opt._fit.curve import Curve
from rcma_opt._fit.inference.band import Band
from rcma_opt._output.text import plot_label

if TYPE_CHECKING:
    from matplotlib.axes import Axes

GRID = 1000  # Points of the curve, beside those of the data.


def draw(
    curve: Curve, result: OptimizeResult, band: Callable[[Any], Band], ax: "Axes | None"
) -> "Axes":
    """Draw the data and the fit, and the residuals in new axes below."""
    if ax is None:
        ax = require("matplotlib.pyplot", "plot").subplots()[1]
    divider = require("mpl_toolkits.axes_grid1", "plot").make_axes_locatable(ax)
    below = divider.append_axes("bottom", "30%", pad=0.25, sharex=ax)
    data, columns = curve.data, curve.data.columns()
    count = len(result.fun) // (1 + data.is_complex)
    x: Any = columns[0] if len(columns) == 1 else np.arange(float(count))
    if x.min() > 0 and np.median(x) < 0.05 * x.max():
        ax.set_xscale("log")
    else:  # Far from zero, their labels are long.
        ax.locator_params(axis="x", nbins=5)
    root = data.root
    bars: Any = root if root is None or root.ndim == 1 else np.linalg.norm(root, axis=1)
    with np.errstate(all="ignore"):
        grid, model = _model_on_a_grid(curve, result.x, x, ax.get_xscale() == "log")
    fitted, low, high = band(model)
    residuals = -data.standardised(result.fun).reshape(-1, len(x))
    parts = {"real part": np.real, "imaginary part": np.imag}
    parts = parts if data.is_complex else {"fit": np.real}
    below.axhline(0, color="C0", lw=1)
    for i, (name, part) in enumerate(parts.items()):
        dots, y = f"C{i}" if data.is_complex else "0.5", part(data.y)
        errors = part(bars) if np.iscomplexobj(bars) else bars
        labels = ("", "") if i else ("data", "95% band")
        y = np.broadcast_to(y, x.shape)
        ax.errorbar(x, y, errors, fmt=".", color=dots, label=labels[0])
        (line,) = ax.plot(grid, part(fitted), label=name, zorder=3)
        if np.isfinite(part(high)).any() and (low != high).any():
            style: Any = {"color": line.get_color(), "alpha": 0.3, "lw": 0}
            ax.fill_between(grid, part(low), part(high), label=labels[1], **style)
        below.plot(x, residuals[i], ".", color=dots)
    ax.legend()
    ax.tick_params(labelbottom=False)
    label = getattr(data.x, "name", None) if len(columns) == 1 else "Point"
    label = None if label is None else plot_label(label)
    is_weighted = root is not None or data.are_counts
    below.set(xlabel=label, ylabel="Residual / sigma" if is_weighted else "Residual")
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
        if (
            np.ndim(data.x) == 1
            and np.isrealobj(data.x)
            and np.allclose(fine, known, 0, 1e-3 * abs(known).max())
        ):
            return grid, on_the_grid
    return x[order], at_the_data
