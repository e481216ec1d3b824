"""What one row of a sheet says, and whether a row of the campaign says the same."""

import contextlib
import math
import re
from collections.abc import Iterator, Mapping
from typing import Any

from rcma_opt._cli.campaign.numbers import is_rounding, number_in
from rcma_opt._cli.campaign.sheet import CONSTRAINT, folded, text_of
from rcma_opt._cli.campaign.study import EARLIER_IDS, Campaign, Row
from rcma_opt._output.text import csv_text
from rcma_opt._problem.cells import is_missing
from rcma_opt._problem.variables import Choice
from rcma_opt._run.table import TABLE_STATES

_SUMMARY = re.compile(r"(average|avg|mean|median|(grand |sub)?total|sum|min|max)\W*")
_DELETE = "delete the row if it is no trial"


@contextlib.contextmanager
def at(where: str) -> Iterator[None]:
    """Let any error name the row that is at fault."""
    try:
        yield
    except (TypeError, ValueError) as error:
        cause = re.sub(r"(?<![.?])$", ".", str(error))
        raise ValueError(f"{where}{cause} Nothing was told.") from None


class Entry:
    """A row of a sheet.

    Attributes
    ----------
    given, cells : dict
        All its cells, and those that are not empty.
    is_closed : bool
        Whether it has the state of a finished trial, as in a table of trials.
    """

    def __init__(
        self, where: str, given: dict[str, str], campaign: Campaign, marks: set[str]
    ) -> None:
        self.where, self.given = where, given
        self.campaign, self.marks = campaign, marks
        self.cells = {name: cell for name, cell in given.items() if cell.strip()}
        with at(where):
            self.state, self.id = self._state(), self._id()
        self.is_closed = self.state not in (None, "pending")
        self.has_results = bool(self.cells.keys() & campaign.outputs.keys())
        if self.state == "failed" and not self.has_results:
            self.cells |= dict.fromkeys(campaign.goals, "nan")
            self.has_results = True

    def results(self) -> tuple[dict[str, Any], dict[str, Any]]:
        """Return the outputs with the notes, and the other keywords of `tell`."""
        cells, needed = self.cells, self.campaign.needed
        outputs = self.notes() | {n: self.number(n) for n in needed if n in cells}
        if count := sum(map(bool, map(CONSTRAINT.fullmatch, cells))):
            names = [f"constraint_{i}" for i in range(count)]
            for name in sorted({*names} - cells.keys()):
                raise ValueError(f"{name} is empty or missing: give them all, from 0")
            return outputs, {"constraints": [*map(self.number, names)]}
        if "violation" in cells:
            return outputs, {"violation": self.number("violation")}
        if self.state == "infeasible" and needed == self.campaign.goals:
            raise ValueError("it is infeasible, but by how much? Add a violation")
        return outputs, {}

    def notes(self) -> dict[str, Any]:
        """Return the cells that play no part in judging a trial."""
        return {name: self._note(name) for name in notes_in(self.cells, self.campaign)}

    def other_result(self, row: Row, share: float) -> str | None:
        """Return the name of a result that is not the row's, to within this share."""
        constraints = [*filter(CONSTRAINT.fullmatch, self.cells)] or ["violation"]
        for name in (*self.campaign.needed, *constraints):
            if cell := self.cells.get(name):
                told, number = row.get(name, 0.0), self.number(name)
                is_lost = math.isnan(number) and not math.isfinite(told)
                is_met = name == "violation" and max(number, told) <= 0
                if not (
                    is_lost or is_met or is_rounding(cell, told, share * abs(told))
                ):
                    return name
        return None

    def other_notes(self, row: Row, share: float) -> list[str]:
        """Return the names of the notes that the row lacks, or has otherwise."""
        return [
            name
            for name, note in self.notes().items()
            if not (
                is_rounding(self.cells[name], row[name], share * abs(row[name]))
                if isinstance(note, float) and type(row.get(name)) in (int, float)
                else folded(text_of(note)) == folded(text_of(row.get(name)))
            )
        ]

    def number(self, name: str) -> float:
        """Return the number in a column."""
        try:
            return number_in(self.cells[name], self.marks)[0]
        except ValueError as error:
            is_word = name in self.campaign.needed and not re.match(
                r"[^\w#]*\d", self.cells[name]
            )
            cause = str(error).partition(": write one")[0] if is_word else error
            cure = ": write one, or nan for a failed run" * is_word
            raise ValueError(f"the {name} {cause}{cure}") from None

    def _note(self, name: str) -> Any:
        """Return a cell's number, unless that would lose some of what was written."""
        cell = self.cells[name]
        is_text = folded(name) in ("note", "notes") or re.match(r"0\d|\d{16}", cell)
        with contextlib.suppress(ValueError):
            if not is_text and math.isfinite(number := self.number(name)):
                return number
        return csv_text(cell).strip()

    def _state(self) -> str | None:
        cell = self.cells.get("state")
        if cell and folded(cell) not in TABLE_STATES:
            raise ValueError(
                f"the state {cell.strip()[:40]!r} is none of "
                f"{', '.join(TABLE_STATES)}: rename that column to keep it as a note"
            )
        return cell and folded(cell)

    def _id(self) -> int | None:
        if "id" not in self.cells:
            for name, cell in [*self.cells.items()][:1]:
                is_option = isinstance(self.campaign.variables.get(name), Choice)
                if _SUMMARY.fullmatch(folded(cell)) and not is_option:
                    raise ValueError(f"it begins with {cell.strip()!r}: {_DELETE}")
            return None
        with contextlib.suppress(ValueError):
            if (id := self.number("id")).is_integer():
                return int(id)
        cell = self.cells["id"].strip()[:40]
        raise ValueError(
            f"the id {cell!r} is not a whole number: restore it, or {_DELETE}"
        )


def notes_in(row: Mapping[str, Any], campaign: Campaign) -> list[str]:
    """Return the names of the columns that play no part in judging a trial."""
    return [
        name
        for name in row
        if name not in ("id", "state", "violation", EARLIER_IDS, *campaign.needed)
        and not (name in campaign.variables or CONSTRAINT.fullmatch(name))
    ]


def results_of(row: Row, campaign: Campaign) -> tuple[dict[str, Any], dict[str, Any]]:
    """Return what a row of the campaign was told, as `Entry.results` does."""
    notes = [name for name in notes_in(row, campaign) if not is_missing(row[name])]
    outputs = {name: row[name] for name in (*campaign.needed, *notes)}
    if constraints := [row[name] for name in filter(CONSTRAINT.fullmatch, row)]:
        return outputs, {"constraints": constraints}
    return outputs, {"violation": row.get("violation", 0.0)}
