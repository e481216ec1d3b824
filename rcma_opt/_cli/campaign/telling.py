"""From the rows of a sheet to a campaign."""

import contextlib
import difflib
import math
import re
from collections import Counter, defaultdict
from collections.abc import Callable
from functools import partial
from typing import Any

from rcma_opt._cli.campaign.designs import Design, Designs, key_of
from rcma_opt._cli.campaign.numbers import is_rounding, number_in
from rcma_opt._cli.campaign.sheet import CONSTRAINT, Sheet, folded, text_of
from rcma_opt._cli.campaign.study import OPEN, Campaign
from rcma_opt._output.text import csv_text
from rcma_opt._problem.cells import is_missing
from rcma_opt._run.table import TABLE_STATES

# The shares of a number that count as rounding: one that no dial could show, that of a
# spreadsheet which shows three digits, and that of one which saves nine.
UNDIALLED, SHOWN, SAVED = 1e-4, 5e-3, 1e-8
Cells = dict[str, str]


class Telling:
    """Takes the rows in three rounds. After an error, nothing must be saved.

    Rows that the campaign has, or that have an id, come first, so that they keep their
    trials from the others. Corrections come last, since each restarts the search.

    Attributes
    ----------
    counts : collections.Counter
        What has become of the rows.
    remarks : list of str
        What the user may not expect.
    """

    def __init__(self, campaign: Campaign, sheet: Sheet, amends: bool) -> None:
        self.campaign, self.optimizer = campaign, campaign.optimizer
        self.sheet, self.amends = sheet, amends
        self.designs, self.rows = Designs(campaign, sheet.marks), campaign.rows()
        self.by_design = defaultdict(list)
        for row in self.rows.values():
            self.by_design[key_of(campaign.design_of(row))].append(row)
        self.seen: dict[int, Cells] = {}
        self.rounds: list[list[tuple[str, Callable[[], Any]]]] = [[], [], []]
        self.counts: Counter[str] = Counter()
        self.remarks: list[str] = []

    def tell(self) -> None:
        """Tell every row, or raise an error that names the one at fault."""
        self.rounds[0] = [
            (where, partial(self._take, cells)) for where, cells in self.sheet.rows
        ]
        for steps in self.rounds:
            for self.where, step in steps:
                try:
                    if word := step():
                        self.counts[word] += 1
                except (TypeError, ValueError) as error:
                    cause = re.sub(r"(?<![.?])$", ".", str(error))
                    raise ValueError(f"{self.where}{cause} Nothing was told.") from None

    def _plan(
        self, round: int, step: Callable[..., Any], *args: Any, **kw: Any
    ) -> None:
        self.rounds[round].append((self.where, partial(step, *args, **kw)))

    def _take(self, given: Cells) -> str | None:
        cells = {name: cell for name, cell in given.items() if cell.strip()}
        state = self._state(cells)
        id = self._id(cells["id"]) if "id" in cells else None
        if not cells.keys() & self.campaign.outputs.keys():
            if state != "failed":
                return self._take_without_results(id, given, cells)
            cells |= dict.fromkeys(self.campaign.goals, "nan")
        # A closed row is from a table of trials, perhaps that of another campaign.
        is_copy = state not in (None, "pending")
        if id is None or (id not in self.rows and is_copy):
            return self._take_by_design(cells, self._design(cells))
        if id not in self.rows:
            raise ValueError(
                f"trial {id} was never asked here. For results from elsewhere, leave "
                "the id empty"
            )
        if id in self.seen and not is_copy:
            if self.seen[id] != cells:
                raise ValueError(f"trial {id} comes twice, and differs: keep one")
            return "known already"
        row = self.rows[id]
        asked, is_open = self.campaign.design_of(row), row["state"] in OPEN
        design = self.designs.as_run(cells, asked, UNDIALLED if is_open else SHOWN)
        if design is not asked and is_copy and not self.amends:
            return self._take_by_design(cells, design)
        self.seen[id] = cells
        if design is asked:
            return self._take_as(row, cells)
        if row["state"] == "pending":
            return self._take_moved(id, cells, design)
        if not (is_open or self.amends):
            raise ValueError(
                f"trial {id} was told with other settings: to correct them, add "
                "--amend; for a further result, leave the id empty"
            )
        if not is_open:
            self._plan(2, self.optimizer.amend, id)
        return self._take_by_design(cells, design)

    def _take_without_results(self, id: int | None, given: Cells, cells: Cells) -> str:
        """Take a row that is still empty, withdraws a trial, or has only notes."""
        before = self.rows[id]["state"] if id in self.rows else None
        if id is not None and before == "pending" and self._state(cells) == "cancelled":
            self.optimizer.cancel(id)
            return "withdrawn"
        if given.keys() & self.campaign.outputs.keys():
            return "without a value"
        name = self.campaign.needed[0]
        near = difflib.get_close_matches(name, self._notes(given), 1)
        if near or id is None or before in (None, *OPEN):
            cure = f"is {near[0]!r} meant?" if near else "add one"
            raise ValueError(f"there is no column {name!r}: {cure}")
        return self._take_as(self.rows[id], cells)

    def _take_as(self, row: dict[str, Any], cells: Cells) -> str:
        """Take a row for the result of a trial."""
        id, (outputs, limits) = row["id"], self._results(cells)
        self.seen[id] = cells
        if row["state"] == "pending":
            self.optimizer.tell(id, outputs, **limits)
            return "told"
        name = self._difference(row, cells)
        # A failure that has been retried is cancelled, and has lost its notes.
        if name is None and (
            row["state"] == "cancelled" or self._has_notes_of(row, outputs)
        ):
            return "known already"
        if row["state"] == "cancelled":
            self.remarks.append(f"Trial {id} had been withdrawn, and now counts.")
        elif name is None:  # Only the notes are new, so the numbers keep their digits.
            outputs, limits = self._notes(outputs), {}
        elif not (
            self.amends or (row["state"] == "incomplete" and is_missing(row[name]))
        ):
            raise ValueError(
                f"trial {id} was told with {name} = {text_of(row.get(name))}, and now "
                f"has {cells[name].strip()}: to correct it, add --amend"
            )
        self._plan(2, self.optimizer.amend, id, outputs, **limits)
        return "told" if row["state"] == "cancelled" else "amended"

    def _take_moved(self, id: int, cells: Cells, design: Design) -> str:
        """Put the design that was run in the place of the one that was asked."""
        optimizer, (outputs, limits) = self.optimizer, self._results(cells)
        optimizer.enqueue(design)
        optimizer.cancel(id)
        waiting = []  # The user's own designs may be ahead of it.
        while key_of(self.campaign.design_of(trial := optimizer.ask())) != key_of(
            design
        ):
            waiting.append(trial)
        optimizer.tell(trial, outputs, **limits)
        for each in waiting:
            optimizer.cancel(each)
            optimizer.retry(each)
        self.remarks.append(
            f"Trial {id} was run with other settings, so it is now trial {trial.id}."
        )
        return "told"

    def _take_by_design(self, cells: Cells, design: Design) -> str | None:
        for row in self._rows_at(design):
            if row["state"] != "pending" and self._difference(row, cells) is None:
                return self._take_as(row, cells)
        self._plan(1, self._take_new, cells, design)
        return None

    def _take_new(self, cells: Cells, design: Design) -> str:
        """Take a result that the campaign does not have at this design."""
        rows = self._rows_at(design)
        pending = [row for row in rows if row["state"] == "pending"]
        is_copy = folded(cells.get("state", "pending")) != "pending"
        if not pending and len(rows) > 1 and self.amends:
            ids = ", ".join(str(row["id"]) for row in rows)
            raise ValueError(f"the trials {ids} have this design: give the id of one")
        # A row with an id is no repeat: it has been told before, with these settings.
        if pending or (rows and (self.amends or ("id" in cells and not is_copy))):
            return self._take_as((pending or rows)[0], cells)
        outputs, limits = self._results(cells)
        if is_copy:
            columns = {
                f"constraint_{i}": c
                for i, c in enumerate(limits.pop("constraints", ()))
            }
            state = folded(cells["state"])
            table = [design | outputs | limits | columns | {"state": state}]
            self.optimizer.add(table, None if state == "incomplete" else [outputs])
        else:
            self.optimizer.add(design, outputs, **limits)
        if rows and not is_copy:
            self.remarks.append(
                f"{self.where}it repeats the design of trial {rows[0]['id']}, and both "
                "are kept. To drop one, use rcma withdraw."
            )
        return "added"

    def _rows_at(self, design: Design) -> list[dict[str, Any]]:
        return [
            row
            for row in self.by_design[key_of(design)]
            if row["id"] not in self.seen and row["state"] != "cancelled"
        ]

    def _design(self, cells: Cells) -> Design:
        if folded(cells.get("state", "")) == "outside":  # It may have a retired option.
            with contextlib.suppress(ValueError):
                return self.designs.read(cells)
            return {
                name: cells[name] for name in self.campaign.variables if name in cells
            }
        return self.designs.read(cells)

    def _state(self, cells: Cells) -> str | None:
        state = folded(cells["state"]) if "state" in cells else None
        if state not in (None, *TABLE_STATES):
            raise ValueError(
                f"the state {cells['state'].strip()[:40]!r} is none of "
                f"{', '.join(TABLE_STATES)}: rename that column to keep it as a note"
            )
        goals = [name for name in self.campaign.goals if name in cells]
        has_value = goals and all(math.isfinite(self._number(n, cells)) for n in goals)
        if state in ("failed", "cancelled") and has_value and not self.amends:
            raise ValueError(
                f"its state is {state}, and yet it has a {goals[0]}: empty one of them"
            )
        return state

    def _results(self, cells: Cells) -> tuple[dict[str, Any], dict[str, Any]]:
        """Return the outputs with the notes, and the other keywords of `tell`."""
        outputs = {
            name: self._note(name, cell) for name, cell in self._notes(cells).items()
        }
        outputs |= {
            name: self._number(name, cells)
            for name in self.campaign.needed
            if name in cells
        }
        count = sum(map(bool, map(CONSTRAINT.fullmatch, cells)))
        if count:
            names = [f"constraint_{i}" for i in range(count)]
            for name in sorted({*names} - cells.keys()):
                raise ValueError(f"{name} is empty or missing: give them all, from 0")
            return outputs, {"constraints": [self._number(n, cells) for n in names]}
        if "violation" in cells:
            return outputs, {"violation": self._number("violation", cells)}
        is_limited = self.campaign.needed != self.campaign.goals
        if folded(cells.get("state", "")) == "infeasible" and not is_limited:
            raise ValueError("it is infeasible, but by how much? Add a violation")
        return outputs, {}

    def _notes(self, cells: dict[str, Any]) -> dict[str, Any]:
        """Return the cells that play no part in judging a trial."""
        return {
            name: cell
            for name, cell in cells.items()
            if name not in ("id", "state", "violation", *self.campaign.needed)
            and not (name in self.campaign.variables or CONSTRAINT.fullmatch(name))
        }

    def _note(self, name: str, cell: str) -> Any:
        """Return a cell's number, unless that would lose some of what was written."""
        is_text = folded(name) in ("note", "notes") or re.match(r"0\d|\d{16}", cell)
        with contextlib.suppress(ValueError):
            if not is_text and math.isfinite(
                number := number_in(cell, self.sheet.marks)[0]
            ):
                return number
        return csv_text(cell).strip()

    def _difference(self, row: dict[str, Any], cells: Cells) -> str | None:
        """Return the name of a result that is not the trial's, beyond its rounding."""
        constraints = [*filter(CONSTRAINT.fullmatch, cells)] or ["violation"]
        for name in (*self.campaign.needed, *constraints):
            if name in cells:
                told, number = row.get(name, 0.0), self._number(name, cells)
                is_lost = math.isnan(number) and not math.isfinite(told)
                is_met = name == "violation" and max(number, told) <= 0
                slack = (SAVED if self.amends else SHOWN) * abs(told)
                if not (is_lost or is_met or is_rounding(cells[name], told, slack)):
                    return name
        return None

    def _has_notes_of(self, row: dict[str, Any], outputs: dict[str, Any]) -> bool:
        return all(
            math.isclose(note, row[name], rel_tol=SHOWN)
            if isinstance(note, float) and type(row.get(name)) in (int, float)
            else folded(text_of(note)) == folded(text_of(row.get(name)))
            for name, note in self._notes(outputs).items()
        )

    def _number(self, name: str, cells: Cells) -> float:
        try:
            return number_in(cells[name], self.sheet.marks)[0]
        except ValueError as error:
            raise ValueError(f"the {name} {error}") from None

    def _id(self, cell: str) -> int:
        with contextlib.suppress(ValueError):
            if (id := number_in(cell, self.sheet.marks)[0]).is_integer():
                return int(id)
        raise ValueError(
            f"the id {cell.strip()[:40]!r} is not a whole number: restore it"
        )
