"""A picture of a run's progress."""

from typing import TYPE_CHECKING

import numpy as np
from scipy.optimize import OptimizeResult

from rcma_opt._core.extras import require
from rcma_opt._output.text import plot_label

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def plot_history(
    result: OptimizeResult, ax: "Axes | None" = None, *, label: str | None = None
) -> "Axes":
    """Plot the best value so far against the number of evaluations.

    The values' axis is logarithmic if they fall by more than two decades. This needs
    matplotlib, from the ``plot`` extra.

    Parameters
    ----------
    result : scipy.optimize.OptimizeResult
        From `rcma_minimize`, `rcma_least_squares` or `RCMAOptimizer.result`.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default, a new figure.
    label : str, optional
        The run's name in a legend, for several runs on the same axes.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that hold the curve.

    Examples
    --------
    >>> from scipy.optimize import rosen
    >>> from rcma_opt import plot_history, rcma_minimize
    >>> ax = None
    >>> for name in ("auto", "xhc"):
    ...     result = rcma_minimize(rosen, [(-2, 2)] * 3, strategy=name, maxfev=500)
    ...     ax = plot_history(result, ax, label=name)
    >>> ax.figure.savefig("history.png")
    """
    if not isinstance(result, dict) or "history" not in result:
        raise TypeError(
            "result has no history: pass what rcma_minimize or RCMAOptimizer.result "
            "returned."
        )
    if "front" in result:
        raise ValueError(
            "result has several goals, and so no best value: plot two columns of "
            "result.front against each other."
        )
    history = np.array(result["history"], dtype=float).reshape(-1, 2)
    history = history[np.isfinite(history[:, 1])]
    if not len(history):
        raise ValueError("result has no finite value at a feasible point to plot.")
    if ax is None:
        ax = require("matplotlib.pyplot", "plot").subplots(layout="constrained")[1]
    shown = None if label is None else plot_label(label)
    evaluations, values = np.vstack([history, (result["npoints"], history[-1, 1])]).T
    ax.step(evaluations, values, "o-", where="post", markevery=[-1], label=shown)
    ax.set(xlabel="Evaluations", ylabel="Best value")
    ax.grid(alpha=0.3)
    _fit_scale(ax)
    if label is not None:
        ax.legend()
    return ax


def _fit_scale(ax: "Axes") -> None:
    """Choose the scale that suits every line on the axes."""
    values = np.concatenate([np.asarray(line.get_ydata(), float) for line in ax.lines])
    lowest = values.min()
    small = abs(lowest) or min(values[values > 0], default=0.0)
    if values.max() <= 100 * small:
        ax.set_yscale("linear")
    elif lowest > 0:
        ax.set_yscale("log")
    else:
        ax.set_yscale("symlog", linthresh=10 ** np.ceil(np.log10(small)))
        ax.autoscale(axis="y")
