"""Which row of the campaign a row of a sheet is.

It is the one that its id names, unless that id is another campaign's. Otherwise it is
one at its design: the one that says the same, or else one that waits for a result. No
row of the campaign is matched twice.
"""

from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple

from rcma_opt._cli.campaign.designs import Design, Designs
from rcma_opt._cli.campaign.entries import Entry, at
from rcma_opt._cli.campaign.numbers import SAVED, SHOWN
from rcma_opt._cli.campaign.study import OPEN, Campaign, Row, by_any_id
from rcma_opt._problem.cells import is_missing
from rcma_opt._run.table import order_of


class Match(NamedTuple):
    """An entry, its `row` unless it is new, and its `design` unless that row has it."""

    entry: Entry
    row: Row | None
    design: Design | None = None


class Matching:
    """Matches the entries of one sheet with the rows that a campaign had before it."""

    def __init__(self, campaign: Campaign, marks: set[str], amends: bool) -> None:
        self.campaign, self.amends = campaign, amends
        self.designs, self.rows = Designs(campaign, marks), campaign.rows()
        self.named = by_any_id(self.rows)
        self.by_design = defaultdict(list)
        for id, row in self.rows.items():
            if self.named[id] is row:
                self.by_design[self.designs.key(row)].append(row)
        self.taken: set[int] = set()

    def matches(self, entries: list[Entry]) -> Iterator[Match]:
        """Yield the surest matches first, so that no weaker one takes their rows."""
        self.foreign = self._foreign(entries)
        unnamed, unknown = [], []
        for entry in entries:
            with at(entry.where):
                match = self._by_id(entry)
            if match.row or not match.design:
                yield match
            else:
                unnamed.append((entry, match.design))
        for entry, design in unnamed:
            with at(entry.where):
                row = self._saying_the_same(entry, design)
            if row:
                yield self._take(entry, row)
            else:
                unknown.append((entry, design))
        for place in order_of([entry.id for entry, _ in unknown]):
            entry, design = unknown[place]
            with at(entry.where):
                row = self._waiting(entry, design)
            yield self._take(entry, row) if row else Match(entry, None, design)

    def rows_at(self, design: Design) -> list[Row]:
        """Return the rows at a design that no entry has taken."""
        rows = self.by_design[self.designs.key(design)]
        return [row for row in rows if row["id"] not in self.taken]

    def _foreign(self, entries: list[Entry]) -> set[Entry]:
        """Return the entries whose ids are another campaign's.

        A finished trial with other settings than its id has here is a stranger. If
        strangers outnumber the entries that agree, the whole table is foreign.
        """
        named = [entry for entry in entries if entry.id is not None]
        agreeing = {entry for entry in named if self._agrees(entry)}
        strangers = {entry for entry in named if entry.is_closed} - agreeing
        if len(strangers) > len(agreeing):
            return {*named}
        return {entry for entry in strangers if not self._corrects_settings(entry)}

    def _agrees(self, entry: Entry) -> bool:
        return entry.id in self.rows and any(
            self.designs.is_same(entry.cells, self.campaign.design_of(rows[entry.id]))
            for rows in (self.rows, self.named)
        )

    def _corrects_settings(self, entry: Entry) -> bool:
        if not (self.amends and entry.has_results and entry.id in self.rows):
            return False
        row = self.named[entry.id]
        with at(entry.where):
            is_same = not (
                entry.other_result(row, SHOWN) or entry.other_notes(row, SHOWN)
            )
        return is_same and not is_missing(row[self.campaign.goals[0]])

    def _by_id(self, entry: Entry) -> Match:
        """Return the row that an entry names, or else the design to look for."""
        row = None
        if entry.id is not None and entry not in self.foreign:
            row = self.named.get(entry.id)
            if row is None and entry.has_results:
                raise ValueError(
                    f"trial {entry.id} was never asked here. For results from "
                    "elsewhere, leave the id empty"
                )
        if not entry.has_results and (
            row is None or entry.given.keys() & self.campaign.outputs.keys()
        ):
            return Match(entry, row)
        if row is None:
            return Match(entry, None, self._design(entry))
        if row["id"] in self.taken:
            raise ValueError(f"trial {entry.id} comes twice, and differs: keep one")
        asked = self.campaign.design_of(row)
        design = self.designs.as_run(entry.cells, asked)
        if design is asked:
            return self._take(entry, row)
        if row["state"] == "cancelled":  # What was run may have a withdrawn row too.
            self.taken.add(row["id"])
            return Match(entry, None, design)
        return self._take(entry, row, design)

    def _saying_the_same(self, entry: Entry, design: Design) -> Row | None:
        """Return a row that has the entry's results, and no note that differs."""
        for row in self.rows_at(design):
            if row["state"] != "pending" and not entry.other_result(row, SAVED):
                notes = entry.other_notes(row, SAVED)
                if all(is_missing(row.get(name)) for name in notes):
                    return row
        return None

    def _waiting(self, entry: Entry, design: Design) -> Row | None:
        """Return a pending row, or one that is to be corrected, or a withdrawn one."""
        rows = self.rows_at(design)
        withdrawn = [row for row in rows if row["state"] == "cancelled"]
        # Another campaign's trial can match only an added row.
        if entry in self.foreign:
            return next((row for row in withdrawn if row["id"] < 0), None)
        pending = [row for row in rows if row["state"] == "pending"]
        corrects = self.amends and entry.id is None
        told = [row for row in rows if corrects and row["state"] not in OPEN]
        if len(told) > 1 and not pending:
            ids = ", ".join(str(row["id"]) for row in told)
            raise ValueError(f"the trials {ids} have this design: give the id of one")
        return next(iter(pending + told + withdrawn), None)

    def _take(self, entry: Entry, row: Row, design: Design | None = None) -> Match:
        self.taken.add(row["id"])
        return Match(entry, row, design)

    def _design(self, entry: Entry) -> Design:
        if entry.state in ("outside", "incomplete"):
            return self.designs.read_earlier(entry.given)
        return self.designs.read(entry.cells)
