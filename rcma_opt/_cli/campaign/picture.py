"""A picture of a campaign: its progress, and each goal against all the rest."""

import math
from typing import Any

import numpy as np

from rcma_opt._cli.campaign.sheet import text_of
from rcma_opt._cli.campaign.study import Campaign
from rcma_opt._cli.terminal import printable
from rcma_opt._core.extras import require
from rcma_opt._output.text import plot_label
from rcma_opt._problem.cells import is_missing
from rcma_opt._problem.variables import Choice

COLUMNS, MOST_PANELS = 3, 24
STYLES: dict[str, dict[str, Any]] = {
    "infeasible": {
        "label": "infeasible",
        "marker": "x",
        "color": "0.6",
        "markersize": 4,
    },
    "outside": {
        "label": "out of bounds",
        "marker": "o",
        "color": "C4",
        "fillstyle": "none",
    },
    "complete": {"label": "feasible", "marker": ".", "color": "C0"},
}


def draw(campaign: Campaign) -> Any:
    """Return the figure. Trials with no result are ticks along the top."""
    result, goals = campaign.optimizer.result(), campaign.goals
    table = result.trials
    best = result.get("params") or dict(zip(campaign.variables, result.x, strict=True))
    best = best | result.get("outputs", {"value": result.fun})
    has_best = "complete" in table["state"]
    panels = [
        (name, goal)
        for place, goal in enumerate(goals)
        for name in ["id", *campaign.needed, *campaign.variables]
        if name not in goals[: place + 1]
    ]
    # A front is seen where one goal is against another, so those come first.
    panels = sorted(panels, key=lambda panel: panel[0] not in goals)[:MOST_PANELS]
    spans: dict[str, tuple[float, float]] = {}
    columns = 2 if len(panels) in (2, 4) else COLUMNS
    rows = math.ceil(len(panels) / columns)
    kind = require("matplotlib.figure", "plot").Figure
    figure = kind(figsize=(3.6 * columns, 2.9 * rows + 0.4), layout="constrained")
    for place, (name, goal) in enumerate(panels, 1):
        axes, variable = (
            figure.add_subplot(rows, columns, place),
            campaign.variables.get(name),
        )
        axes.set(xlabel="Trial" if name == "id" else _label(name), ylabel=_label(goal))
        x, y = _places(table[name], variable), table[goal]
        if name == "id":  # Added points come first, and count down.
            x = np.where(x < 0, x.min(initial=0) - 1 - x, x)
            _draw_progress(axes, x, table, goal, campaign.outputs[goal].goal)
        for state, style in STYLES.items():
            if (chosen := (table["state"] == state) & np.isfinite(y)).any():
                axes.plot(x[chosen], y[chosen], linestyle="", **style)
        has_failed = np.isin(table["state"], ["failed", "infeasible"]) & ~np.isfinite(y)
        if has_failed.any():
            tops, top = np.full(has_failed.sum(), 0.97), axes.get_xaxis_transform()
            axes.plot(x[has_failed], tops, "C3|", transform=top, label="failed")
        if has_best and (front := result.get("front")) and name != "id":
            at = _places(front[name], variable)
            axes.plot(at, front[goal], "C2o", markersize=4, label="front")
        if has_best and name in best:
            at = _places([best[name]], variable)
            label = "balanced" if "front" in result else "best"
            axes.plot(at, best[goal], "C1*", markersize=13, label=label)
        _mark_limits(axes.axvline, variable or campaign.outputs.get(name))
        _mark_limits(axes.axhline, campaign.outputs[goal])
        if isinstance(variable, Choice):
            texts = [_label(text_of(each)) for each in variable.options]
            slant = {"rotation": 45, "ha": "right"} if len("".join(texts)) > 30 else {}
            axes.set_xticks(range(len(texts)), texts, **slant)
            axes.set_xlim(-0.5, len(texts) - 0.5)
        elif name != "id":
            _scale(axes, "x", variable.log if variable else _is_wide(x))
        _scale(axes, "y", _is_wide(y))
        axes.set_ylim(spans.setdefault(goal, axes.get_ylim()))
    legend = {
        label: handle
        for axes in figure.axes
        for handle, label in zip(*axes.get_legend_handles_labels(), strict=True)
    }
    if legend:
        figure.legend(
            legend.values(),
            legend,
            loc="outside upper center",
            ncols=2 * columns,
            frameon=False,
        )
    return figure


def _draw_progress(
    axes: Any, x: np.ndarray, table: dict[str, np.ndarray], name: str, goal: str | None
) -> None:
    good = (table["state"] == "complete") & np.isfinite(table[name])
    better = np.maximum if goal == "maximize" else np.minimum
    so_far = better.accumulate(table[name][good])
    axes.step(x[good], so_far, "C1", where="post", label="best so far")
    axes.xaxis.get_major_locator().set_params(integer=True, nbins=6)


def _places(column: Any, variable: Any) -> np.ndarray:
    if isinstance(variable, Choice):
        places = {text_of(each): place for place, each in enumerate(variable.options)}
        column = [places.get(text_of(each)) for each in column]
    return np.array([math.nan if is_missing(each) else each for each in column], float)


def _mark_limits(line: Any, declared: Any) -> None:
    for level in getattr(declared, "low", None), getattr(declared, "high", None):
        if level is not None and math.isfinite(level):
            line(
                level, color="0.3", linestyle="--", linewidth=1, label="bound or limit"
            )


def _is_wide(values: np.ndarray) -> bool:
    values = values[np.isfinite(values)]
    return bool(len(values) and 0 < 20 * values.min() < values.max())


def _scale(axes: Any, which: str, is_log: bool) -> None:
    """Give an axis few ticks, whose labels cannot run into each other."""
    ticker, axis = require("matplotlib.ticker", "plot"), getattr(axes, f"{which}axis")
    if is_log:
        axes.set(**{f"{which}scale": "log"})
        low, high = getattr(axes, f"get_{which}lim")()
        if high < 1000 * low:
            steps = (1, 2, 5) if high < 100 * low else (1, 3)
            even = ticker.MaxNLocator(5, steps=[1, 2, 5, 10])
            axis.set_major_locator(
                even if high < 10 * low else ticker.LogLocator(subs=steps)
            )
            axis.set_major_formatter(
                lambda value, _: f"{value:.4g}".replace("+0", "").replace("-0", "-")
            )
        axis.set_minor_formatter(ticker.NullFormatter())
    else:
        axis.set_major_locator(ticker.MaxNLocator(5, steps=[1, 2, 5, 10]))
        axes.ticklabel_format(axis=which, scilimits=(-3, 5), useOffset=False)


def _label(text: str) -> str:
    return plot_label(printable(text))
