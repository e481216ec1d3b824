"""The ledger and the pending trials as a table, and results in the user's names."""

import math
from typing import Any

import numpy as np
from scipy.optimize import OptimizeResult

from rcma_opt._core.state import Array
from rcma_opt._run.ledger import STATES
from rcma_opt._run.run import Run

_STATES = np.array([*STATES, "pending"], object)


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
    ledger, names = run.ledger, run.problem.names
    pending = ledger.pending if with_pending else {}
    unknown = np.full((len(pending), 4), [math.nan] * 3 + [len(STATES)])
    ids, values, violations, costs, states = np.vstack(
        [ledger.table(), np.c_[[*pending], unknown]]
    ).T
    xs, order = ledger.points(), np.lexsort([abs(ids), ids >= 0])
    if pending:
        xs = np.vstack([xs, *(trial.x for trial in pending.values())])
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
    columns["state"] = _STATES[states.astype(int)]
    if (np.diff(order) == 1).all():  # As in a serial run, whose table may be large.
        return columns
    return {name: column[order] for name, column in columns.items()}


def add_trials(
    result: OptimizeResult, run: Run, pending: bool = False
) -> OptimizeResult:
    """Add the table, and the number of rows that it has had to drop."""
    result.trials = table_of(run, pending)
    if run.ledger.dropped:
        result.trials_dropped = run.ledger.dropped
    return result


def add_names(result: OptimizeResult, run: Run) -> OptimizeResult:
    """Add `params`, and give the optima by name too, if the variables have names."""
    if names := run.problem.names:
        result.params = names.params(result.x)
        result.optima = [*map(names.params, result.optima)]
    return result
