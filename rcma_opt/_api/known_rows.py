"""Which rows of a table of trials a study holds already."""

import math
from collections import defaultdict
from typing import Any

import numpy as np

from rcma_opt._core.evaluation import Evaluation
from rcma_opt._core.state import Array
from rcma_opt._problem.cells import is_missing, loosely, number_in
from rcma_opt._run.run import Run
from rcma_opt._run.table import order_of

ROUNDING = 1e-11  # The share of a number that pandas or a spreadsheet may cost it.
Point = tuple[Array, Evaluation | None]  # A pending one has no outcome.
Cells = dict[Any, Any]


def sorted_out(
    run: Run, rows: list[Any], points: list[Point]
) -> tuple[list[int], dict[int, Evaluation]]:
    """Return the places of the rows to add, in order, and pending trials' outcomes.

    A table with ids is one of trials. Each row of the study then stands for one that
    says the same, so that repeats within the table stay.
    """
    if not (rows and all(hasattr(row, "keys") and "id" in row for row in rows)):
        return [*range(len(points))], {}
    ledger, outputs = run.ledger, run.problem.outputs
    own = ledger.width - (len(outputs.limits) if outputs else 0)
    held, places = defaultdict[Any, list[Cells]](list), []
    known: dict[Any, Point] = {row.id: (row.x, row.outcome) for row in ledger.rows()}
    known |= {id: (trial.x, None) for id, trial in ledger.pending.items()}
    for point in known.values():
        held[_key(*point)].append(_cells(*point, own))
    ids, answers = [number_in(row["id"]) for row in rows], {}
    for place in order_of(ids):
        id, (x, outcome) = ids[place], points[place]
        is_ours = id in known and np.allclose(x, known[id][0], 1e-8, 0)
        peers, cells = held[_key(x, outcome)], _cells(x, outcome, own)
        same = next((i for i, each in enumerate(peers) if _agree(each, cells)), None)
        told = known[id][1] if is_ours else None
        if is_ours and outcome and not told:
            answers[int(id)], known[id] = outcome, (x, outcome)
        elif (
            told
            and outcome
            and not (
                _gaps(told) == _gaps(outcome) and _agree(_cells(x, told, own), cells)
            )
        ):
            raise ValueError(
                f"x[{place}] has the id and the design of trial {int(id)}, and another "
                "outcome: to correct that trial, use amend. If the table is another "
                "study's, drop its id column. Nothing was added."
            )
        elif same is not None:
            del peers[same]
        elif not is_ours:
            places.append(place)
    return places, answers


def _gaps(outcome: Evaluation) -> tuple[bool, ...]:
    """Return what an outcome lacks, since an empty cell agrees with any other."""
    has_value = math.isfinite(outcome.value)
    return outcome.lost, has_value, has_value and math.isfinite(outcome.violation)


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
