"""A picture of a curve fit."""

import contextlib
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy.optimize import OptimizeResult

from rcma_opt._core.extras import require
from rcma_opt._core.state import Array
from rcma_opt._fit.curve import Curve
from rcma_opt._fit.data import Data
from rcma_opt._fit.inference.band import Band
from rcma_opt._fit.inference.layout import Layout, layout_of, series_among
from rcma_opt._output.text import plot_label

if TYPE_CHECKING:
    from matplotlib.axes import Axes

GRID = 1000  # Points of the curve, beside those of the data.
MOST_LABELS = 10  # So many series have their own colours.
PARTS = {"real part": np.real, "imaginary part": np.imag}


def draw(
    curve: Curve, result: OptimizeResult, band: Callable[[Any], Band], ax: "Axes | None"
) -> "Axes":
    """Draw the data and the fit, and the residuals in new axes."""
    data = curve.data
    count = len(result.fun) // (1 + data.is_complex)
    layout = layout_of(data, count)
    residuals = -data.standardised(result.fun).reshape(-1, count)

    def at_the_data(parameters: Array) -> Array:
        values = data.select(curve.values(data.x, parameters), "f")
        return np.broadcast_to(values, count)

    if ax is None:
        size = None if layout.y is None else (11, 3.6)
        pyplot = require("matplotlib.pyplot", "plot")
        ax = pyplot.subplots(figsize=size, layout="constrained")[1]
    with np.errstate(all="ignore"):
        values = at_the_data(result.x)
        if layout.y is not None:
            return _draw_images(ax, data, layout, values, residuals)
        x = layout.x
        is_log = bool(x.min() > 0 and np.median(x) < 0.05 * x.max())
        fine = layout.series is None and _on_a_grid(curve, result.x, x, values, is_log)
    if fine:
        lines = [(np.ones(count, bool), fine[0], band(fine[1]))]
    else:
        series = series_among(x, values) if layout.series is None else layout.series
        lines = _lines(x, series, band(at_the_data))
    return _draw_lines(ax, data, layout, lines, residuals, is_log)


def _on_a_grid(
    curve: Curve, best: Array, x: Array, known: Array, is_log: bool
) -> tuple[Array, Any] | None:
    """Return a fine grid and the model on it, if that has the `known` values at `x`."""
    spaced = np.geomspace if is_log else np.linspace
    grid = np.union1d(x, spaced(x.min(), x.max(), GRID))

    def model(parameters: Array) -> Array:
        return np.broadcast_to(curve.values(grid, parameters), grid.shape)

    # The model may work only at the data's points.
    with contextlib.suppress(Exception):
        fine = model(best)[grid.searchsorted(x)]
        is_vector = np.ndim(curve.data.x) == 1 and np.isrealobj(curve.data.x)
        if is_vector and np.allclose(fine, known, 0, 1e-3 * abs(known).max()):
            return grid, model
    return None


def _lines(x: Array, series: Array, band: Band) -> list[Any]:
    """Return the points of each series, with its own `x` in order and its band."""
    lines = []
    for value in np.unique(series):
        rows = np.flatnonzero(series == value)
        rows = rows[x[rows].argsort(kind="stable")]
        lines.append((series == value, x[rows], [each[rows] for each in band]))
    return lines


def _draw_lines(
    ax: "Axes",
    data: Data,
    layout: Layout,
    lines: list[Any],
    residuals: Array,
    is_log: bool,
) -> "Axes":
    below, x, root = _split(ax, 2, 1, height_ratios=[3, 1])[1], layout.x, data.root
    below.sharex(ax)
    if is_log:
        ax.set_xscale("log")
    else:  # Far from zero, tick labels are long, so there must be few.
        ax.locator_params(axis="x", nbins=5)
    bars: Any = root if root is None or root.ndim == 1 else np.linalg.norm(root, axis=1)
    parts = PARTS if data.is_complex else {"fit": np.real}
    below.axhline(0, color="C0", lw=1)
    for j, (rows, grid, (fitted, low, high)) in enumerate(lines):
        for i, (name, part) in enumerate(parts.items()):
            colour, is_first = f"C{len(parts) * j + i}", i == j == 0
            dots = "0.5" if len(parts) == len(lines) == 1 else colour
            errors = part(bars) if np.iscomplexobj(bars) else bars
            y = np.broadcast_to(part(data.y), x.shape)[rows]
            errors = None if errors is None else np.broadcast_to(errors, x.shape)[rows]
            ax.errorbar(
                x[rows], y, errors, fmt=".", color=dots, label="data" * is_first
            )
            label = (
                _label_of(layout, rows, name, len(lines)) if len(lines) > 1 else name
            )
            label = label or name * (j == 0)
            ax.plot(grid, part(fitted), color=colour, label=label, zorder=3)
            if np.isfinite(part(high)).any() and (low != high).any():
                style: Any = {"color": colour, "alpha": 0.3, "lw": 0}
                label = "95% band" * is_first
                ax.fill_between(grid, part(low), part(high), label=label, **style)
            below.plot(x[rows], residuals[i][rows], ".", color=dots)
    ax.legend()
    ax.tick_params(labelbottom=False)
    below.set(xlabel=_text(layout.labels[0]), ylabel=_residual(data, "\n"))
    return ax


def _label_of(layout: Layout, rows: np.ndarray, part: str, count: int) -> str:
    """Return the value that a series has of a named variable, if there are few."""
    if layout.series is None or layout.labels[1] is None or count > MOST_LABELS:
        return ""
    label = f"{_text(layout.labels[1])} = {layout.series[rows][0]:g}"
    return f"{label}, {part}" if part in PARTS else label


def _draw_images(
    ax: "Axes", data: Data, layout: Layout, values: Array, residuals: Array
) -> "Axes":
    """Draw the data, the model and the residuals side by side, or else their moduli."""
    assert layout.y is not None
    measured, misfit, suffix = np.broadcast_to(data.y, values.shape), residuals[0], ""
    if data.is_complex:
        measured, values, suffix = abs(measured), abs(values), " (modulus)"
        misfit = np.hypot(*residuals)
    most = abs(misfit).max()
    shared = {
        "vmin": min(measured.min(), values.min()),
        "vmax": max(measured.max(), values.max()),
    }
    panels = [
        ("Data", measured, shared),
        ("Model", values, shared),
        (_residual(data, " "), misfit, {"vmin": -most, "vmax": most, "cmap": "RdBu_r"}),
    ]
    (xs, across), (ys, up) = (
        np.unique(each, return_inverse=True) for each in (layout.x, layout.y)
    )
    axes = _split(ax, 1, 3)
    for each, (title, shown, style) in zip(axes, panels, strict=True):
        if len(xs) * len(ys) <= 4 * len(shown):
            image = np.full((len(ys), len(xs)), np.nan)
            image[up, across] = np.ma.filled(shown, np.nan)
            drawn = _draw_grid(each, xs, ys, image, style)
        else:
            drawn = each.scatter(layout.x, layout.y, c=shown, **style)
        each.figure.colorbar(drawn, ax=each)
        each.set(title=title + suffix, xlabel=_text(layout.labels[0]))
        each.tick_params(labelleft=each is ax)
    ax.set(ylabel=_text(layout.labels[1]))
    return ax


def _draw_grid(ax: "Axes", xs: Array, ys: Array, image: Array, style: Any) -> Any:
    steps = np.diff(xs), np.diff(ys)
    if not all(np.allclose(each, each[0], 1e-3, 0) for each in steps):
        return ax.pcolormesh(xs, ys, image, shading="nearest", **style)
    halves = np.outer([each[0] / 2 for each in steps], [-1, 1])
    extent: Any = (halves + np.array([xs[[0, -1]], ys[[0, -1]]])).ravel()
    is_square = np.isclose(steps[0][0], steps[1][0]) and 1 / 3 < len(xs) / len(ys) < 3
    aspect: Any = "equal" if is_square else "auto"
    return ax.imshow(image, origin="lower", extent=extent, aspect=aspect, **style)


def _split(ax: "Axes", rows: int, columns: int, **ratios: Any) -> list[Any]:
    """Return `ax` in the first cell of its own place, and new axes in the others."""
    figure, place = ax.figure, ax.get_subplotspec()
    if place is None:
        box = ax.get_position()
        edges = {"left": box.x0, "right": box.x1, "bottom": box.y0, "top": box.y1}
        place = figure.add_gridspec(1, 1, **edges)[0]
    cells = place.subgridspec(rows, columns, **ratios)
    ax.set_subplotspec(cells[0])
    return [ax, *(figure.add_subplot(cells[i]) for i in range(1, rows * columns))]


def _residual(data: Data, gap: str) -> str:
    is_weighted = data.root is not None or data.are_counts
    return f"Residual{gap}/ sigma" if is_weighted else "Residual"


def _text(name: Any) -> str | None:
    return None if name is None else plot_label(name)
