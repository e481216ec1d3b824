"""The arguments of ask and tell that hold several points, or several outcomes."""

from typing import Any

import numpy as np

from rcma_opt._core.checks import number
from rcma_opt._core.state import Array
from rcma_opt._run.run import Run
from rcma_opt._run.table import names_of


def is_table(x: Any, value: Any) -> bool:
    """Say whether the arguments of `add` stand for several points."""
    if hasattr(x, "keys"):
        return getattr(x, "ndim", 0) == 2 or np.ndim(value) == 1
    return np.iterable(x) and all(
        np.iterable(row) and not isinstance(row, str) for row in x
    )


def checked_point(run: Run, name: str, x: Any, in_table: bool) -> Array:
    """Return the `x` of a user's point. A table may have further columns."""
    space, names = run.problem.space, run.problem.names
    if in_table and hasattr(x, "keys"):
        x = {key: x[key] for key in names_of(run) if key in x}
        x = x if names else [*x.values()]
    return space.check(name, names.x_of(name, x, space) if names else x)


def listed(name: str, items: Any) -> list[Any]:
    """Return an argument as a list."""
    if not np.iterable(items):
        raise TypeError(f"{name} must be a sequence, not {items!r}.")
    return list(items)


def columns_of(
    count: int, values: Any, violation: Any, constraints: Any, residuals: Any, jac: Any
) -> list[list[Any]]:
    """Return these arguments of `tell_batch`, each with an entry for each trial."""
    if residuals is None:
        values = [number("each of values", v) for v in listed("values", values)]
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
