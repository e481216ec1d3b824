"""A picture of a campaign: its progress, and the value against each variable."""

import math
from typing import Any

import numpy as np

from rcma_opt._cli.campaign.sheet import is_missing, text_of
from rcma_opt._core.extras import require
from rcma_opt._output.text import plot_label
from rcma_opt._problem.variables import Choice

COLUMNS, MOST_PANELS = 3, 24


def draw(table: dict[str, np.ndarray], variables: dict[str, Any]) -> Any:
    """Return the figure. Trials with no feasible value are ticks along the top."""
    names = [*variables][: MOST_PANELS - 1]
    rows = math.ceil((1 + len(names)) / COLUMNS)
    kind = require("matplotlib.figure", "plot").Figure
    figure = kind(figsize=(3.6 * COLUMNS, 2.9 * rows), layout="constrained")
    first = figure.add_subplot(rows, COLUMNS, 1, xlabel="Trial", ylabel="Value")
    values, states = table["value"], table["state"]
    good = (states == "complete") & np.isfinite(values)
    bad = (states == "failed") | (states == "infeasible")
    order = np.arange(len(values))
    _scatter(first, order, values, good, bad)
    first.step(
        order[good],
        np.minimum.accumulate(values[good]),
        "C1",
        where="post",
        label="best",
    )
    if good.any() and 0 < 100 * values[good].min() < values[good].max():
        first.set_yscale("log")
    for place, name in enumerate(names, 2):
        axes, variable = (
            figure.add_subplot(rows, COLUMNS, place, sharey=first),
            variables[name],
        )
        axes.set_xlabel(plot_label(name))
        column = table[name].tolist()
        if isinstance(variable, Choice):
            texts = [*map(text_of, variable.options)]
            axes.set_xticks(range(len(texts)), map(plot_label, texts))
            places = {text: index for index, text in enumerate(texts)}
            column = [places.get(text_of(each)) for each in column]
        elif getattr(variable, "log", False):
            axes.set_xscale("log")
        x = np.array([math.nan if is_missing(each) else each for each in column], float)
        _scatter(axes, x, values, good, bad)
    first.legend(fontsize="small")
    return figure


def _scatter(axes: Any, x: np.ndarray, values: np.ndarray, good: Any, bad: Any) -> None:
    axes.plot(x[good], values[good], ".")
    if good.any():
        best = np.flatnonzero(good)[values[good].argmin()]
        axes.plot(x[best], values[best], "C1*", markersize=11)
    if bad.any():
        top, label = axes.get_xaxis_transform(), "failed or infeasible"
        axes.plot(x[bad], np.full(bad.sum(), 0.97), "C3|", transform=top, label=label)
