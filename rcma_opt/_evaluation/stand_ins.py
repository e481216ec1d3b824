"""The limits on outputs, at a point that breaks a constraint and so is never run.

The search takes the slopes of all constraints from the same points, and under an
equality nearly every such point is refused. A plane through recent trials stands in.
"""

import numpy as np

from rcma_opt._core.state import Array
from rcma_opt._run.run import Run

KEPT_PER_VARIABLE = 4
FLATTEST = 1e-3  # Relative singular values below this are directions never taken.


def note(run: Run, x: Array, entries: Array) -> None:
    """Keep the limits' entries at a point that has been run."""
    if np.isfinite(entries).all():
        kept = run.record.limited
        kept.append([*x.tolist(), *entries.tolist()])
        del kept[: -KEPT_PER_VARIABLE * (len(x) + 1)]


def estimate(run: Run, x: Array, count: int) -> Array:
    """Return so many entries, which are exact at each point that is kept."""
    kept = [row for row in run.record.limited if len(row) == len(x) + count]
    if not kept:
        return np.zeros(count)
    xs, entries = np.hsplit(np.array(kept), [len(x)])
    units = abs(xs).max(axis=0)
    units[units == 0] = 1
    xs, x = xs / units, x / units
    nearest = np.linalg.norm(xs - x, axis=1).argmin()
    steps, rises = xs - xs[nearest], entries - entries[nearest]
    lengths = np.linalg.norm(steps, axis=1, keepdims=True)
    # A slope is the truer the shorter its step, down to where rounding begins.
    weights = 1 / (lengths + 1e-6) ** 2
    slopes = np.linalg.lstsq(weights * steps, weights * rises, FLATTEST)[0]
    return entries[nearest] + (x - xs[nearest]) @ slopes
