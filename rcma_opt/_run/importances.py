"""Which variables matter: their total effects on a model of the trials.

The trials crowd around the best point, where little matters any more. So the model is
fitted to those that lie furthest apart, and is questioned evenly all over the bounds.
"""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from rcma_opt._core.state import Array
from rcma_opt._core.threads import ONE_THREAD
from rcma_opt._problem.names import Names
from rcma_opt._problem.space import Space
from rcma_opt._problem.variables import Choice, Variable
from rcma_opt._searchers.surrogate.mixed_process import MixedProcess, usual_logs

Table = Mapping[str, np.ndarray]

FEWEST_ROWS, MOST_ROWS = 5, 5000  # The trials that are needed, and that are looked at.
MOST_POINTS, MOST_VARIABLES = 150, 200  # In the model.
CLOSE = 0.01  # Points nearer than this, as a share of the bounds, count as one.
WILD = 2.0  # Values are drawn in beyond so many of their usual deviations.
TUNINGS = 3
PROBES = 3000  # About so many predictions measure the effects.


def importances(
    variables: Mapping[str, Variable], table: Table, column: str
) -> dict[str, float]:
    """Return each variable's share of the total effects on a column, largest first."""
    if len(variables) > MOST_VARIABLES:
        raise ValueError(
            f"importances takes up to {MOST_VARIABLES} variables, and the study has "
            f"{len(variables):,}: fit a model of your own to trials."
        )
    is_measured = np.isin(table["state"], ["complete", "infeasible"])
    rows = np.flatnonzero(is_measured & np.isfinite(table[column]))
    rows = rows[:: len(rows) // MOST_ROWS + 1]
    if len(rows) < FEWEST_ROWS or not np.ptp(table[column][rows]):
        raise ValueError(
            f"importances needs {FEWEST_ROWS} trials with values of {column!r}, which "
            "are not all equal: run more of them."
        )
    names = Names(
        {name: _finite(each, table[name][rows]) for name, each in variables.items()}
    )
    space = names.space(None, (0,))
    xs = points_in(names, space, table, rows)
    shares = np.zeros(len(variables))
    with ONE_THREAD:
        shares[space.free] = _total_effects(space, xs, table[column][rows])[
            : space.free.sum()
        ]
    shares = shares / shares.sum() if shares.any() else shares + 1 / len(shares)
    return {
        names.names[i]: float(shares[i]) for i in np.argsort(-shares, kind="stable")
    }


def points_in(names: Names, space: Space, table: Table, rows: np.ndarray) -> Array:
    """Return the `x` of some rows of a table."""
    cells = ({name: table[name][row] for name in names.names} for row in rows)
    return np.array([names.vector("trials", each, space) for each in cells])


def _finite(variable: Variable, column: np.ndarray) -> Variable:
    """Let the trials stand in for a missing bound."""
    if isinstance(variable, Choice):
        return variable
    values = np.array(column, float)
    values = values[np.isfinite(values)]
    low, high = (float(each or 0.0) for each in (variable.low, variable.high))
    inside = values if len(values) else np.clip([1.0], low, high)
    return replace(
        variable,
        low=low if low > -np.inf else inside.min(),
        high=high if high < np.inf else inside.max(),
    )


def _total_effects(space: Space, xs: Array, values: Array) -> Array:
    """Return Sobol's total indices, unscaled, by the estimator of Jansen (1999)."""
    box, n = space.box, space.box.dimension

    def unit(points: Array) -> Array:
        return (space.canonical(points) - box.corner) / box.width

    z = unit(space.encode(xs))
    kept, logs = _furthest_apart(z), usual_logs(n)
    shares = np.random.default_rng(0).random((2, max(PROBES // (n + 1), 16), n))
    first, second = box.from_unit(shares[0]), box.from_unit(shares[1])
    usual = values = values[kept]
    for _ in range(TUNINGS):
        middle, spread = _middle_and_spread(usual)
        # A few wild values would be all that the model could see, so they are drawn in.
        tamed = np.arcsinh((values - middle) / spread)
        model = MixedProcess(z[kept], tamed[:, None], box.unordered, logs, True)
        logs, base = model.logs, model.predict(unit(first))[0]
        # What is usual all over the bounds may be wild among the trials.
        usual = middle + spread * np.sinh(base.clip(tamed.min(), tamed.max()))
    changed = (np.where(np.arange(n) == i, second, first) for i in range(n))
    return np.array(
        [np.square(model.predict(unit(each))[0] - base).mean() for each in changed]
    )


def _middle_and_spread(values: Array) -> tuple[float, float]:
    """Return the median, and the distance from it beyond which a value is wild."""
    middle = float(np.median(values))
    usual = np.quantile(abs(values - middle), 0.75) or np.ptp(values) or 1.0
    return middle, WILD * float(usual)


def _furthest_apart(z: Array) -> list[int]:
    """Return the rows of some points, each as far as possible from those before."""
    kept, gaps = [0], np.square(z - z[0]).sum(axis=1)
    while len(kept) < MOST_POINTS and gaps.max() > CLOSE**2:
        kept.append(int(gaps.argmax()))
        gaps = np.minimum(gaps, np.square(z - z[kept[-1]]).sum(axis=1))
    return kept
