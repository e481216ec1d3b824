"""How the points of a fit are laid out: along an axis, in series, or in a plane."""

from typing import Any, NamedTuple

import numpy as np

from rcma_opt._core.state import Array
from rcma_opt._fit.data import Data

MOST_SERIES = 20


class Layout(NamedTuple):
    """A place for each point.

    Attributes
    ----------
    y : numpy.ndarray or None
        The second coordinate, if the points make an image.
    series : numpy.ndarray or None
        The value that each point shares with the others of its line, if there are
        several.
    labels : tuple
        The names of the coordinates, or None for those that have none.
    """

    x: Array
    y: Array | None = None
    series: Array | None = None
    labels: tuple[Any, Any] = (None, None)


def layout_of(data: Data, count: int) -> Layout:
    """Return the layout of the data, which have `count` points."""
    columns, names = data.columns(), _names(data.x)
    names = names if len(names) == len(columns) else [None] * len(columns)
    varied = [pair for pair in zip(columns, names, strict=True) if np.ptp(pair[0])]
    shape = [length for length in data.shape if length > 1]
    if len(varied) == 1:
        return Layout(varied[0][0], labels=(varied[0][1], None))
    if len(varied) == 2:
        return _of_two(*varied[0], *varied[1])
    if len(shape) != 2:
        return Layout(np.arange(count, dtype=np.float64), labels=("Point", None))
    places = np.indices(shape, float).reshape(2, -1)
    rows, across = places if data.used is None else places[:, data.used]
    # xdata may be one axis of the grid.
    if isinstance(data.x, np.ndarray) and np.isrealobj(data.x):
        for length, along, other in (shape[1], across, rows), (shape[0], rows, across):
            if data.x.size == length and other.max() < MOST_SERIES:
                return Layout(data.x.ravel()[along.astype(int)], series=other)
    return Layout(across, rows, labels=("Column", "Row"))


def series_among(x: Array, values: Array) -> Array:
    """Return a number for each point, such that no series has two values at one `x`."""
    order = x.argsort(kind="stable")
    repeats = np.diff(x[order]) == 0
    steps = np.sign(np.diff(x))
    runs = np.r_[0, np.cumsum(steps == -np.sign(steps.sum()))]
    is_in_runs = runs[-1] < min(MOST_SERIES, len(x) / 4) and steps.all()
    if is_in_runs:
        return runs
    if np.allclose(values[order][1:][repeats], values[order][:-1][repeats], 1e-9, 0):
        return np.zeros(len(x))
    turns = np.empty(len(x))
    turns[order] = np.arange(len(x)) - x[order].searchsorted(x[order])
    return turns


def _of_two(first: Array, first_name: Any, second: Array, second_name: Any) -> Layout:
    """Return series if one has few values beside the other, or else a plane."""
    counts = len(np.unique(first)), len(np.unique(second))
    few, many = sorted(counts)
    is_grid = few * many <= 1.5 * len(first)
    if few > MOST_SERIES or 3 * few > len(first) or (is_grid and 4 < few > many / 2):
        return Layout(first, second, labels=(first_name, second_name))
    if counts[0] < counts[1]:
        return Layout(second, None, first, (second_name, first_name))
    return Layout(first, None, second, (first_name, second_name))


def _names(x: Any) -> list[Any]:
    if hasattr(x, "name") and np.ndim(x) == 1:
        return [x.name]
    return [*x.keys()] if hasattr(x, "keys") else []
