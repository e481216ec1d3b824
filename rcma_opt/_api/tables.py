"""The arguments of ask and tell that hold several points, or several outcomes."""

import math
import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from rcma_opt._core.checks import number, real, rows_of
from rcma_opt._core.evaluation import LOST, Evaluation
from rcma_opt._core.state import Array
from rcma_opt._output.text import csv_cell, csv_text
from rcma_opt._problem.cells import is_missing, number_in
from rcma_opt._problem.outcomes import Reader, judged
from rcma_opt._problem.outputs import RESERVED, as_data
from rcma_opt._problem.problem import Problem
from rcma_opt._run.table import TABLE_STATES

_CONSTRAINT = re.compile(r"constraint_(\d+)")
_OWN = re.compile(rf"{RESERVED.pattern}|Unnamed: \d+|")  # The last are pandas' index.


def is_table(x: Any, value: Any) -> bool:
    """Say whether the arguments of `add` stand for several points."""
    if isinstance(x, Mapping) and (value is None or isinstance(value, Mapping)):
        return all(
            isinstance(each, list | np.ndarray) or hasattr(each, "iloc")
            for each in x.values()
        )
    if hasattr(x, "keys"):
        return getattr(x, "ndim", 0) == 2 or np.ndim(value) == 1
    return np.iterable(x) and all(
        np.iterable(row) and not isinstance(row, str) for row in x
    )


def checked_point(problem: Problem, name: str, x: Any) -> Array:
    """Return the `x` of a user's point, which must be inside the bounds."""
    space, names = problem.space, problem.names
    if hasattr(x, "keys") and not names:
        x = [x[key] for key in problem.columns() if key in x]
    return space.check(name, names.x_of(name, x, space) if names else x)


def points_in(
    problem: Problem, reader: Reader, rows: list[Any], *told: Any
) -> list[tuple[Array, Evaluation | None]]:
    """Return the point and the outcome of each row of a table."""
    points = []
    columns = columns_of(len(rows), *told, None)[:-1]  # type: ignore[call-arg]
    for i, (row, *each) in enumerate(zip(rows, *columns, strict=True)):
        x = _point_in(problem, f"x[{i}]", row)
        try:
            points.append((x, _outcome_in(problem, reader, row, *each)))
        except (TypeError, ValueError) as error:
            raise type(error)(f"x[{i}] cannot be added: {error}") from None
    return points


def former_settings(problem: Problem, row: Any, x: Array) -> dict[str, Any]:
    """Return those of a row outside the bounds, in variables that it does not use."""
    if not (problem.names and hasattr(row, "keys")) or problem.space.holds(x):
        return {}
    used, cells = problem.names.params(x), _settings_in(problem, row)
    unused = {k: v for k, v in cells.items() if k not in used and not is_missing(v)}
    return as_data(unused)


def _settings_in(problem: Problem, row: Any) -> dict[str, Any]:
    return {
        key: row[each]
        for key in problem.columns()
        for each in (csv_cell(key), key)
        if each in row
    }


def _point_in(problem: Problem, name: str, row: Any) -> Array:
    """Return the `x` of a table's row. An earlier trial's may be out of bounds."""
    if not hasattr(row, "keys"):
        return checked_point(problem, name, row)
    space, names, is_trial = problem.space, problem.names, "state" in row
    cells = _settings_in(problem, row)
    if names:
        x = names.vector(
            name,
            cells,
            space,
            retires=row.get("state") not in (None, "complete", "infeasible"),
        )
        if not (is_trial or "id" in row):  # Our own tables keep former settings.
            names.warn_of_unused(cells, x)
    else:
        x = np.array(
            [
                real(f"{name}[{key!r}]", number_in(cells.get(key)))
                for key in problem.columns()
            ]
        )
    nearest = x.clip(
        space.low, space.high
    )  # A CSV file may have cost it its last bits.
    x = np.where(np.isclose(x, nearest, 1e-14, 0), nearest, x)
    return (
        x
        if is_trial and np.isfinite(x).all()
        else space.check(name, x, names.names if names else ())
    )


def _outcome_in(
    problem: Problem,
    reader: Reader,
    row: Any,
    value: Any,
    violation: Any,
    constraints: Any,
    residuals: Any,
) -> Evaluation | None:
    """Return the outcome of a table's row, or None if it is pending.

    The row's own columns stand in for the arguments that were not given.
    """
    cells = (
        {key: each for key, each in row.items() if not is_missing(each)}
        if hasattr(row, "keys")
        else {}
    )
    state, outputs = cells.get("state"), problem.outputs
    if state not in (None, *TABLE_STATES):
        raise ValueError(
            f"its state {state!r} is none of {TABLE_STATES}: mend or drop that column."
        )
    told = _outputs_in(problem, cells) if outputs or state else {}
    if outputs and value is None:
        if state == "incomplete":
            return judged(outputs, told)
        columns = {*map(csv_text, map(str, getattr(row, "keys", list)()))}
        value = {name: math.nan for name in outputs.needed() if name in columns} | told
    elif residuals is None:
        if value is None and not (hasattr(row, "keys") and "value" in row):
            raise TypeError(
                "it has no value: pass the values, or add a column 'value'."
            )
        value = number_in(cells.get("value", math.nan)) if value is None else value
        value = (
            told | {"value": value}
            if told and not isinstance(value, Mapping)
            else value
        )
    is_own = constraints is None and not violation
    if is_own:
        violation, constraints = _constraints_in(cells)
    outcome = reader.evaluation(
        value, 0.0 if is_own and constraints else violation, constraints, residuals
    )
    if (
        is_own
        and outcome.violation
        and state == "complete"
        and _are_equalities(outcome.constraints)
    ):
        outcome.violation, outcome.cost = 0.0, outcome.value  # It was within tolerance.
    if state in ("pending", "cancelled") and math.isnan(outcome.value):
        return None if state == "pending" else LOST
    if state == "failed" and outcome.cost < math.inf:
        raise ValueError(
            f"its state is 'failed', and yet it has the value {outcome.value}: "
            "mend one of them."
        )
    if state == "infeasible" and is_own and not (outputs or constraints or violation):
        raise ValueError(
            "it is infeasible, but by how much is unknown: keep the columns of the "
            "constraints."
        )
    return outcome


def _outputs_in(problem: Problem, cells: dict[Any, Any]) -> dict[str, Any]:
    """Return the cells that are no variable, and none of the table's own."""
    taken = {
        *problem.columns(),
        *map(csv_cell, problem.columns()),
        *["value"] * (not problem.outputs),
    }
    needed = problem.outputs.needed() if problem.outputs else ()
    return {
        name: number_in(cell) if name in needed else cell
        for key, cell in cells.items()
        if isinstance(key, str) and key not in taken and not _OWN.fullmatch(key)
        for name in [csv_text(key)]
    }


def _constraints_in(cells: dict[Any, Any]) -> tuple[Any, list[Any] | None]:
    places = sorted(
        int(found[1]) for key in cells if (found := _CONSTRAINT.fullmatch(str(key)))
    )
    if places != [*range(len(places))]:
        first = min({*range(len(places))} - {*places})
        raise ValueError(
            f"its constraint_{first} is empty or missing: give them all, from 0."
        )
    vector = [number_in(cells[f"constraint_{i}"]) for i in places]
    return number_in(cells.get("violation", 0.0)), vector or None


def _are_equalities(constraints: Array | None) -> bool:
    """Say whether each entry above zero is one half of a pair ``h, -h``."""
    return constraints is not None and bool(
        np.isin(-constraints[constraints > 0], constraints).all()
    )


def listed(name: str, items: Any) -> list[Any]:
    """Return an argument as a list."""
    if not np.iterable(items):
        raise TypeError(f"{name} must be a sequence, not {items!r}.")
    return list(items)


def columns_of(
    count: int, values: Any, violation: Any, constraints: Any, residuals: Any, jac: Any
) -> list[list[Any]]:
    """Return these arguments of `tell_batch`, each with an entry for each trial."""
    if isinstance(values, Mapping) or (hasattr(values, "keys") and values.ndim == 2):
        values = rows_of(values)
    elif values is not None:
        values = [
            v if hasattr(v, "keys") else number("each of values", v)
            for v in listed("values", values)
        ]
    columns = {
        "values": values,
        "violation": violation if np.iterable(violation) else [violation] * count,
        "constraints": constraints,
        "residuals": residuals,
        "jac": jac,
    }
    return [_column(*each, count) for each in columns.items()]


def _column(name: str, items: Any, count: int) -> list[Any]:
    items = [None] * count if items is None else listed(name, items)
    if len(items) != count:
        raise ValueError(
            f"{name} has {len(items)} entries for {count} trials: give one for each."
        )
    return items
