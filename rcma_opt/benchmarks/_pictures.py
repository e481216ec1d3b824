"""The two pictures of a comparison."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from rcma_opt._core.extras import require
from rcma_opt._output.text import plot_label
from rcma_opt.benchmarks._results import Run, checkpoint
from rcma_opt.benchmarks._scores import Scale
from rcma_opt.benchmarks._tasks import targets_of

Runs = Mapping[str, Sequence[Run]]  # The keys are the solvers, best first.

_EVALUATIONS = "Evaluations per variable"


def targets(runs: Runs, scales: Mapping[str, Scale]) -> Any:
    """Return a figure of the share of targets reached against evaluations."""
    figure = _figure(8, 4.5)
    axes = figure.subplots()
    for rank, (solver, own) in enumerate(runs.items()):
        shares = _shares(own[0])
        scores = [
            np.mean([scales[run.problem].score(run, share) for run in own])
            for share in shares
        ]
        axes.semilogx(shares, scores, label=plot_label(solver), **_style(rank))
    dimensions = {run.dimension for run in own}
    title = [
        _counted(len(scales), "problem")
        if len(scales) > 1
        else plot_label(own[0].problem),
        *([_counted(own[0].dimension, "variable")] if len(dimensions) == 1 else []),
        _counted(len(own) // len(scales), "instance"),
    ]
    axes.set(xlabel=_EVALUATIONS, ylabel="Targets reached (%)", title=", ".join(title))
    axes.set_ylim(bottom=0)
    _finish(figure, [axes])
    return figure


def convergence(runs: Runs, scales: Mapping[str, Scale]) -> Any:
    """Return a figure of each problem's median gap, in the band of its quartiles."""
    columns = min(len(scales), 4)
    rows = math.ceil(len(scales) / columns)
    figure = _figure(max(2.7 * columns + 2, 8), max(2.1 * rows + 0.5, 4.5))
    panels = [figure.add_subplot(rows, columns, i + 1) for i in range(len(scales))]
    for axes, (problem, scale) in zip(panels, scales.items(), strict=True):
        for rank, (solver, own) in enumerate(runs.items()):
            shares = _shares(own[0])
            gaps = [
                [scale.gap(run, share) for share in shares]
                for run in own
                if run.problem == problem
            ]
            # Before its first finite value a run has no gap to draw.
            drawn = np.where(np.isfinite(gaps), gaps, np.nan)
            levels = targets_of(next(r.targets for r in own if r.problem == problem))
            drawn = np.maximum(drawn, levels[levels > 0][-1] * scale.unit)
            low, median, high = np.percentile(drawn, [25, 50, 75], axis=0)
            (line,) = axes.loglog(
                shares, median, label=plot_label(solver), **_style(rank)
            )
            axes.fill_between(
                shares, low, high, color=line.get_color(), alpha=0.15, lw=0
            )
        bottom, top = np.log10(axes.get_ylim())
        axes.set_ylim(10 ** np.floor(bottom), 10 ** np.ceil(top))
        axes.tick_params(which="minor", labelleft=False, labelbottom=False)
        axes.set_title(plot_label(problem), fontsize="medium")
    known = all(scale.floor is None for scale in scales.values())
    figure.supxlabel(_EVALUATIONS, fontsize="medium")
    figure.supylabel(
        f"Gap to the {'minimum' if known else 'best found'}: median and quartiles",
        fontsize="medium",
    )
    _finish(figure, panels)
    return figure


def _shares(run: Run) -> list[int]:
    """Return the evaluations per variable at which to draw, where traces are exact."""
    last = run.budget // run.dimension
    spread = np.geomspace(1, last, 120).astype(int).tolist()
    return sorted({min(checkpoint(share, 1), last) for share in spread} | {last})


def _figure(width: float, height: float) -> Any:
    figure = require("matplotlib.figure", "compare").Figure
    return figure(figsize=(width, height), dpi=110, layout="constrained")


def _style(rank: int) -> dict[str, Any]:
    dashes = ("-", "--", ":")[rank // 10 % 3]
    return {"color": f"C{rank % 10}", "linestyle": dashes, "zorder": 2 + 1 / (rank + 3)}


def _finish(figure: Any, panels: list[Any]) -> None:
    for axes in panels:
        axes.set_xmargin(0)
        axes.grid(alpha=0.25)
        axes.spines[["top", "right"]].set_visible(False)
    entries = panels[0].get_legend_handles_labels()
    figure.legend(*entries, loc="outside right upper", frameon=False)


def _counted(count: int, noun: str) -> str:
    return f"{count} {noun}{'s' * (count != 1)}"
