"""The ledger and the pending trials as a table, and results in the user's names."""

import math
from typing import Any

import numpy as np
from scipy.optimize import OptimizeResult

from rcma_opt._core.state import Array
from rcma_opt._optimizer.run import Run

_STATES = np.array(["complete", "infeasible", "failed", "cancelled", "pending"], object)


def names_of(run: Run) -> list[str]:
    """Return the names of the variables' columns."""
    names, count = run.problem.names, len(run.problem.space.low)
    return names.names if names else [f"x{i}" for i in range(count)]


def params_of(run: Run, x: Array, every: bool = False) -> dict[str, Any]:
    """Return the variables that are in use, or `every` one, by those names."""
    if names := run.problem.names:
        return names.params(x, every)
    values = zip(names_of(run), x.tolist(), run.problem.space.integer, strict=True)
    return {name: int(value) if whole else value for name, value, whole in values}


def table_of(run: Run, with_pending: bool = True) -> dict[str, np.ndarray]:
    """Return a dict of columns: the added points, and then the trials by their ids."""
    ledger, names = run.engine.ledger, run.problem.names
    pending = run.engine.pending if with_pending else {}
    unknown = np.full((len(pending), 3), math.nan)
    ids, values, violations, costs = np.vstack(
        [ledger.table(), np.c_[[*pending], unknown]]
    ).T
    xs = np.vstack([ledger.points(), *(trial.x for trial in pending.values())])
    is_pending = np.arange(len(ids)) >= ledger.count
    kinds = [is_pending, np.isnan(costs), violations > 0, costs == math.inf]
    columns = {"id": ids.astype(int)}
    columns |= (
        names.columns(xs) if names else dict(zip(names_of(run), xs.T, strict=True))
    )
    if run.problem.space.conditions:
        for name, used in zip(
            names_of(run), run.problem.space.in_use(xs).T, strict=True
        ):
            empty: Any = math.nan if columns[name].dtype == float else None
            if not used.all():
                columns[name] = np.where(used, columns[name], empty)
    columns["value"] = values
    if run.engine.incumbent.constrained:
        columns["violation"] = np.where(np.isnan(costs), math.nan, violations)
    vectors = np.full((ledger.width, len(ids)), math.nan)
    for row, vector in enumerate(ledger.constraints if ledger.width else ()):
        if vector is not None:
            vectors[:, row] = vector
    columns |= {f"constraint_{i}": vector for i, vector in enumerate(vectors)}
    columns["state"] = _STATES[np.select(kinds, [4, 3, 1, 2], 0)]
    order = np.lexsort([abs(ids), ids >= 0])
    return {name: column[order] for name, column in columns.items()}


def add_trials(
    result: OptimizeResult, run: Run, pending: bool = False
) -> OptimizeResult:
    """Add the table, and the number of rows that it has had to drop."""
    result.trials = table_of(run, pending)
    if run.engine.ledger.dropped:
        result.trials_dropped = run.engine.ledger.dropped
    return result


def add_names(result: OptimizeResult, run: Run) -> OptimizeResult:
    """Add `params`, and give the optima by name too, if the variables have names."""
    if names := run.problem.names:
        result.params = names.params(result.x)
        result.optima = [*map(names.params, result.optima)]
    return result
