"""What the rows of a sheet do to a campaign, once they are matched with its own."""

import difflib
import math
from collections import Counter
from collections.abc import Callable
from functools import partial
from typing import Any

from rcma_opt._cli.campaign.designs import Design, key_of
from rcma_opt._cli.campaign.entries import Entry, at, notes_in, results_of
from rcma_opt._cli.campaign.matching import Matching
from rcma_opt._cli.campaign.numbers import SAVED, SHOWN
from rcma_opt._cli.campaign.sheet import Sheet, text_of
from rcma_opt._cli.campaign.study import EARLIER_IDS, OPEN, Campaign, Row, earlier_ids
from rcma_opt._problem.cells import is_missing


class Telling:
    """Takes the rows of one sheet. After an error, nothing must be saved.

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
        self.matching = Matching(campaign, sheet.marks, amends)
        self.corrections: list[tuple[str, Callable[[], None]]] = []
        self.counts: Counter[str] = Counter()
        self.remarks: list[str] = []

    def tell(self) -> None:
        """Tell every row, or raise an error that names the one at fault."""
        entries: dict[Any, Entry] = {}
        for where, cells in self.sheet.rows:
            entry = Entry(where, cells, self.campaign, self.sheet.marks)
            # Without an id, a second row that says the same is a replicate.
            key = entry if entry.id is None else (*entry.cells.items(),)
            if entries.setdefault(key, entry) is not entry:
                self.counts["known already"] += 1
        for entry, row, design in self.matching.matches([*entries.values()]):
            with at(entry.where):
                self.counts[word := self._take(entry, row, design)] += 1
                if word != "without a value":
                    self._remark_on_unused(entry, row, design)
        for where, correct in self.corrections:  # Each restarts the search.
            with at(where):
                correct()
        if any(entry.id in self.matching.rows for entry in self.matching.foreign):
            self.remarks.append(
                "Finished rows whose ids have other settings here count as another "
                "campaign's. To correct a trial's settings, empty its state and add "
                "--amend."
            )

    def _take(self, entry: Entry, row: Row | None, design: Design | None) -> str:
        if entry.state in ("failed", "cancelled") and not self.amends:
            goals = [name for name in self.campaign.goals if name in entry.cells]
            if goals and all(math.isfinite(entry.number(name)) for name in goals):
                raise ValueError(
                    f"its state is {entry.state}, and yet it has a {goals[0]}: empty "
                    "one of them"
                )
        if not entry.has_results and (word := self._take_empty(entry, row)):
            return word
        if design is not None:
            return self._move(entry, row, design) if row else self._add(entry, design)
        assert row
        if row["state"] == "pending":
            outputs, limits = entry.results()
            self.optimizer.tell(row["id"], outputs | self._ids(entry, row), **limits)
            return "told"
        if row["state"] == "cancelled":
            return self._restore(entry, row)
        return self._correct(entry, row)

    def _remark_on_unused(
        self, entry: Entry, row: Row | None, design: Design | None
    ) -> None:
        """Name the settings that play no part, unless a table of ours wrote them."""
        if entry.is_closed and (row is None or entry in self.matching.foreign):
            return
        ours = self.campaign.design_of(row or {})
        if unused := self.matching.designs.unused(entry.cells, design or ours, ours):
            self.remarks.append(f"{entry.where}{unused}")

    def _take_empty(self, entry: Entry, row: Row | None) -> str | None:
        """Take an entry without results, unless it has more to say of a told trial."""
        if row and (row["state"], entry.state) == ("pending", "cancelled"):
            self.optimizer.cancel(row["id"])
            return "withdrawn"
        if entry.given.keys() & self.campaign.outputs.keys():
            return "without a value"
        name = self.campaign.needed[0]
        near = difflib.get_close_matches(name, notes_in(entry.given, self.campaign), 1)
        if near or row is None or row["state"] in OPEN:
            cure = f"is {near[0]!r} meant?" if near else "add one"
            raise ValueError(f"there is no column {name!r}: {cure}")
        return None

    def _correct(self, entry: Entry, row: Row) -> str:
        outputs, limits = entry.results()
        share = SAVED if self.amends else SHOWN
        name = entry.other_result(row, share)
        if name is None:  # The stored results stay, since the sheet may round them.
            outputs = {name: outputs[name] for name in entry.other_notes(row, share)}
            limits = {}
            if not outputs:
                return "known already"
        elif not (
            self.amends or (row["state"] == "incomplete" and is_missing(row[name]))
        ):
            raise ValueError(
                f"trial {row['id']} was told with {name} = {text_of(row.get(name))}, "
                f"and now has {entry.cells[name].strip()}: to correct it, add --amend"
            )
        self._amend(entry, row["id"], outputs, **limits)
        return "amended"

    def _restore(self, entry: Entry, row: Row) -> str:
        """Take a withdrawn trial's result, if it is not just the same sheet again."""
        id, (outputs, limits) = row["id"], entry.results()
        if not entry.other_result(row, SAVED):  # It is a failure that was retried.
            return "known already"
        if not (self.amends or self.sheet.is_typed):
            self.remarks.append(
                f"{entry.where}trial {id} is withdrawn. For it to count, add --amend."
            )
            return "still withdrawn"
        self.remarks.append(f"Trial {id} had been withdrawn, and now counts.")
        self._amend(entry, id, outputs | self._ids(entry, row), **limits)
        return "told"

    def _move(self, entry: Entry, row: Row, design: Design) -> str:
        """Put the design that was run in the place of a row's."""
        optimizer, (outputs, limits) = self.optimizer, entry.results()
        ids = sorted({*earlier_ids(row), row["id"]})
        outputs[EARLIER_IDS] = " ".join(map(str, ids))
        if row["state"] != "pending":
            if not self.amends:
                raise ValueError(
                    f"trial {entry.id} was told with other settings: to correct them, "
                    "add --amend; for a further result, leave the id empty"
                )
            before, limits_before = results_of(row, self.campaign)
            optimizer.add(design, before | outputs, **(limits or limits_before))
            self._amend(entry, row["id"])
            return "amended"
        optimizer.enqueue(design)
        optimizer.cancel(row["id"])
        waiting, key = [], key_of(design)  # The user's own designs may be ahead of it.
        while key_of(self.campaign.design_of(trial := optimizer.ask())) != key:
            waiting.append(trial)
        optimizer.tell(trial, outputs, **limits)
        for each in waiting:
            optimizer.cancel(each)
            optimizer.retry(each)
        self.remarks.append(
            f"Trial {entry.id} was run with other settings, so it is now trial "
            f"{trial.id}."
        )
        return "told"

    def _add(self, entry: Entry, design: Design) -> str:
        outputs, limits = entry.results()
        outputs |= self._ids(entry)
        if entry.is_closed:
            constraints = enumerate(limits.pop("constraints", ()))
            columns = {f"constraint_{i}": each for i, each in constraints}
            table = [design | outputs | limits | columns | {"state": entry.state}]
            self.optimizer.add(
                table, None if entry.state == "incomplete" else [outputs]
            )
            return "added"
        self.optimizer.add(design, outputs, **limits)
        for row in self.matching.rows_at(design)[:1]:
            self.remarks.append(
                f"{entry.where}it repeats the design of trial {row['id']}, and both "
                "are kept. To drop one, use rcma withdraw."
            )
        return "added"

    def _ids(self, entry: Entry, row: Row | None = None) -> dict[str, str]:
        """Return the note by which a row with another id answers to the entry's."""
        if entry in self.matching.foreign or entry.id in (None, row and row["id"]):
            return {}
        return {EARLIER_IDS: str(entry.id)}

    def _amend(self, entry: Entry, *arguments: Any, **limits: Any) -> None:
        correct = partial(self.optimizer.amend, *arguments, **limits)
        self.corrections.append((entry.where, correct))
