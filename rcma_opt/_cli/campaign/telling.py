"""From the rows of a CSV file to a campaign: all of them, or on a fault none."""

import math
from collections import Counter
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from rcma_opt._api.ask_tell import RCMAOptimizer
from rcma_opt._api.tables import checked_point
from rcma_opt._cli.campaign.numbers import marks_in, number_in
from rcma_opt._cli.campaign.sheet import Row, folded, text_of
from rcma_opt._core.evaluation import Evaluation
from rcma_opt._core.state import Array
from rcma_opt._output.text import csv_text
from rcma_opt._problem.outcomes import Reader
from rcma_opt._problem.variables import Choice
from rcma_opt._run.table import params_of


class Telling:
    """Checks each row against the campaign, and keeps what is to be done for it."""

    def __init__(self, optimizer: RCMAOptimizer, amends: bool) -> None:
        self.optimizer, self.run, self.amends = optimizer, optimizer._run, amends
        engine, names = self.run.engine, self.run.problem.names
        self.kinds = (
            names.variables if names else dict.fromkeys(self.run.problem.columns())
        )
        self.closed = {
            id: (x, outcome) for id, x, _, outcome, *_ in engine.ledger.rows()
        }
        self.points = Counter(_key(*each) for each in self.closed.values())
        self.reader = Reader(engine.ledger.width, 0)
        self.marks: set[str] = set()
        self.seen: dict[int, Evaluation] = {}
        self.steps: list[Callable[[], None]] = []
        self.counts: Counter[str] = Counter()

    def tell(self, path: Path | None, rows: list[Row]) -> Counter[str]:
        """Tell the rows, and count what has become of them."""
        is_numeric = [
            name for name, kind in self.kinds.items() if not isinstance(kind, Choice)
        ]
        self.marks = marks_in(
            cell for row in rows for name, cell in row.cells.items()
            if name in is_numeric or name not in (*self.kinds, "id")
        )  # fmt: skip
        for line, cells in rows:
            try:
                self.counts[self._plan(cells)] += 1
            except (TypeError, ValueError) as error:
                where = f"Line {line} of {path}: " if path else ""
                raise ValueError(
                    f"{where}{str(error).rstrip('.')}. Nothing was told."
                ) from None
        for step in self.steps:
            step()
        return self.counts

    def _plan(self, cells: dict[str, str]) -> str:
        if not cells["value"].strip():
            return "without a value"
        told = self._outcome(cells)
        outcome = self.reader.evaluation(**told, residuals=None)
        if not cells.get("id", "").strip():
            return self._plan_to_add(cells, told, outcome)
        id = self._id(cells["id"])
        if id in self.seen:
            if not _agree(self.seen[id], outcome, 0.0):
                raise ValueError(
                    f"trial {id} comes twice, with different results: keep one"
                )
            return "known already"
        self.seen[id], pending = outcome, self.run.engine.pending
        if id in pending:
            self._check_point(id, cells, pending[id].x)
            self.steps.append(partial(self.optimizer.tell, id, **told))
            return "told"
        if id not in self.closed:
            if 0 <= id < self.run.ledger.next_id:  # Its row has been dropped.
                return "known already"
            raise ValueError(
                f"trial {id} was never asked here. For results from elsewhere, leave "
                "the id empty"
            )
        x, earlier = self.closed[id]
        self._check_point(id, cells, x)
        if _agree(earlier, outcome, 0.0 if self.amends else 1e-14):
            return "known already"
        if not self.amends:
            before = "cancelled" if earlier.lost else f"told as {earlier.value!r}"
            raise ValueError(
                f"trial {id} was {before}, and now has {outcome.value!r}: to correct "
                "it, add --amend"
            )
        self.steps.append(partial(self.optimizer.amend, id, **told))
        return "amended"

    def _plan_to_add(
        self, cells: dict[str, str], told: dict[str, Any], outcome: Evaluation
    ) -> str:
        given = [name for name in self.kinds if cells.get(name, "").strip()]
        params = {name: self._value(name, cells[name]) for name in given}
        x = checked_point(self.run.problem, "the row", params)
        if self.points[_key(x, outcome)] > 0:
            self.points[_key(x, outcome)] -= 1
            return "known already"
        for id, trial in self.run.engine.pending.items():
            if id not in self.seen and (trial.x == x).all():
                self.seen[id] = outcome
                self.steps.append(partial(self.optimizer.tell, id, **told))
                return "told"
        self.steps.append(partial(self.optimizer.add, x, **told))
        return "added"

    def _outcome(self, cells: dict[str, str]) -> dict[str, Any]:
        """Return the keywords of `tell`."""
        value = self._number("value", cells["value"])[0]
        count = sum(
            name.startswith("constraint_") for name in cells.keys() - self.kinds.keys()
        )
        entries = [cells.get(f"constraint_{i}", "").strip() for i in range(count)]
        if not any(entries):
            violation = self._number(
                "violation", cells.get("violation", "").strip() or "0"
            )[0]
            return {"value": value, "violation": violation, "constraints": None}
        if not all(entries):
            raise ValueError(
                f"constraint_{entries.index('')} is empty or missing: give them all"
            )
        vector = [
            self._number(f"constraint_{i}", each)[0] for i, each in enumerate(entries)
        ]
        return {"value": value, "violation": 0.0, "constraints": vector}

    def _number(self, column: str, cell: str) -> tuple[float, float]:
        try:
            return number_in(cell, self.marks)
        except ValueError as error:
            raise ValueError(f"the {column} {error}") from None

    def _id(self, cell: str) -> int:
        try:
            id = number_in(cell, self.marks)[0]
        except ValueError:
            id = math.nan
        if not id.is_integer():
            raise ValueError(
                f"the id {cell.strip()[:40]!r} is not a whole number: restore it"
            )
        return int(id)

    def _value(self, name: str, cell: str) -> Any:
        """Return the number or the option that a variable's cell stands for."""
        kind = self.kinds[name]
        if not isinstance(kind, Choice):
            return self._number(name, cell)[0]
        for form in (str, folded, self._as_number):
            wanted = form(csv_text(cell))
            found = [each for each in kind.options if form(text_of(each)) == wanted]
            if len(found) == 1:
                return found[0]
        options = ", ".join(map(text_of, kind.options))
        raise ValueError(
            f"the {name} {cell.strip()[:40]!r} is none of its options: {options[:200]}"
        )

    def _as_number(self, text: str) -> float:
        try:
            return number_in(text, {"," if "," in text else "."})[0]
        except ValueError:
            return math.nan

    def _check_point(self, id: int, cells: dict[str, str], x: Array) -> None:
        """Refuse a row whose variables are not its trial's, beyond their rounding."""
        for name, asked in params_of(self.run, x).items():
            if not (cell := cells.get(name, "")).strip():
                continue
            if isinstance(self.kinds[name], Choice):
                is_same = self._value(name, cell) is asked
            else:
                readings = [self._reading(name, cell, mark) for mark in ".,"]
                is_same = any(
                    abs(v - asked) <= 2 * unit + 1e-14 * abs(asked)
                    for v, unit in readings
                )
            if not is_same:
                raise ValueError(
                    f"trial {id} has {name} = {text_of(asked)}, not "
                    f"{cell.strip()[:40]}. If you ran other settings, leave the id "
                    "empty"
                )

    def _reading(self, name: str, cell: str, mark: str) -> tuple[float, float]:
        try:
            return number_in(cell, {mark})
        except ValueError:
            return math.nan, 0.0


def _key(x: Array, outcome: Evaluation) -> tuple[bytes, str]:
    return x.tobytes(), repr(outcome.value)


def _agree(first: Evaluation, second: Evaluation, share: float) -> bool:
    """Say whether two outcomes are the same. A spreadsheet keeps only 15 digits."""
    numbers = [[each.value, each.violation] for each in (first, second)]
    if first.constraints is not None and second.constraints is not None:
        numbers = [[each.value, *each.constraints] for each in (first, second)]
    elif first.constraints is not None:  # The row leaves them as they were.
        numbers = [[first.value], [second.value]]
    return not first.lost and np.allclose(
        numbers[0], numbers[1], share, 0, equal_nan=True
    )
