"""Which rows of a table of trials a study holds already."""

import math
from collections import defaultdict
from typing import Any

from rcma_opt._core.evaluation import Evaluation
from rcma_opt._core.state import Array
from rcma_opt._problem.cells import is_missing, loosely, number_in
from rcma_opt._run.run import Run
from rcma_opt._run.table import order_of

ROUNDING = 1e-11  # The share of a number that pandas or a spreadsheet may cost it.
Point = tuple[Array, Evaluation | None]  # A pending one has no outcome.
Cells = dict[Any, Any]


def new_places(run: Run, rows: list[Any], points: list[Point]) -> list[int]:
    """Return the places of the rows to add, in the order in which to add them.

    A table with ids is one of trials. Each row of the study then stands for one that
    says the same, so that repeats within the table stay.
    """
    if not (rows and all(hasattr(row, "keys") and "id" in row for row in rows)):
        return [*range(len(points))]
    ledger, outputs = run.ledger, run.problem.outputs
    own = ledger.width - (len(outputs.limits) if outputs else 0)
    held, places = defaultdict[Any, list[Cells]](list), []
    known: list[Point] = [(row.x, row.outcome) for row in ledger.rows()]
    for point in [*known, *((trial.x, None) for trial in ledger.pending.values())]:
        held[_key(*point)].append(_cells(*point, own))
    for place in order_of([number_in(row["id"]) for row in rows]):
        peers, cells = held[_key(*points[place])], _cells(*points[place], own)
        same = next((i for i, each in enumerate(peers) if _agree(each, cells)), None)
        if same is None:
            places.append(place)
        else:
            del peers[same]
    return places


def _key(x: Array, outcome: Evaluation | None) -> tuple[Any, ...]:
    """Return what rows that agree have in common, whatever their last digits."""
    numbers = [*x.tolist(), *([outcome.value] if outcome else [])]
    return outcome and outcome.lost, *(f"{each + 0.0:.8g}" for each in numbers)


def _cells(x: Array, outcome: Evaluation | None, own: int) -> Cells:
    """Return a row's outputs and notes by their names, and its other numbers.

    The constraints after its `own` are limits on outputs, and magnify their rounding.
    """
    numbers, outputs = x.tolist(), Cells()
    if outcome:
        constraints = outcome.constraints
        numbers += [outcome.value]
        numbers += (
            [outcome.violation] if constraints is None else constraints[:own].tolist()
        )
        outputs = outcome.outputs or {}
    return dict(enumerate(numbers)) | outputs


def _agree(first: Cells, second: Cells) -> bool:
    return all(_is_same(cell, second.get(name)) for name, cell in first.items())


def _is_same(first: Any, second: Any) -> bool:
    if is_missing(first) or is_missing(second):  # A table may lack a column of notes.
        return True
    if isinstance(first, float) and isinstance(second, float):
        return math.isclose(first, second, rel_tol=ROUNDING)
    return loosely(first) == loosely(second)
