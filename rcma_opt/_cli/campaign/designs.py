"""The design that a row stands for, as typed or as a spreadsheet has respelt it."""

import contextlib
import math
import re
from typing import Any

from rcma_opt._cli.campaign.numbers import SHOWN, is_rounding, number_in
from rcma_opt._cli.campaign.sheet import folded, text_of
from rcma_opt._cli.campaign.study import Campaign
from rcma_opt._output.text import csv_text
from rcma_opt._problem.names import Names, not_in_use
from rcma_opt._problem.variables import Choice, Variable

Design = dict[str, Any]
# A spreadsheet makes dates or numbers of such options, and translates true and false.
_FRAGILE = re.compile(
    r"true|false|([\d\W]|jan|feb|mar|apr|may|jun|jul|aug|sept?|oct|nov|dec|[ap]m)+"
)


class Designs:
    """Reads the variables' cells in the rows of one sheet."""

    def __init__(self, campaign: Campaign, marks: set[str]) -> None:
        self.variables, self.marks = campaign.variables, marks
        self.names = Names(self.variables)
        self.space = self.names.space([math.nan] * len(self.variables), (0,))
        self.respelt: dict[tuple[str, str], str] = {}

    def read(self, cells: dict[str, str], known: Design | None = None) -> Design:
        """Return the variables that are in use. Those that are `known` stay."""
        design = dict(known or {})
        for name, kind in self.variables.items():
            if name not in design and cells.get(name, "").strip():
                design[name] = setting_in(name, kind, cells[name], self.marks)
        return self.names.params(self.names.vector("it", design, self.space))

    def read_earlier(self, cells: dict[str, str]) -> Design:
        """Return all the settings of a row that may have options since dropped."""
        design: Design = {}
        for name in filter(cells.__contains__, self.variables):
            kind, cell = self.variables[name], cells[name]
            design[name] = csv_text(cell).strip() or None
            if "," in self.marks and "," in cell and math.isfinite(_as_number(cell)):
                design[name] = _as_number(cell)
            with contextlib.suppress(ValueError):
                design[name] = setting_in(name, kind, cell, self.marks)
        return design

    def as_run(self, cells: dict[str, str], asked: Design) -> Design:
        """Return a trial's design, with any setting that its row has changed."""
        kept = self._kept(cells, asked)
        return asked if len(kept) == len(asked) else self.read(cells, kept)

    def is_same(self, cells: dict[str, str], asked: Design) -> bool:
        """Say whether a row has a trial's settings, but for their rounding."""
        return len(self._kept(cells, asked)) == len(asked)

    def key(self, row: dict[str, Any]) -> tuple[tuple[str, str], ...]:
        """Return that of the variables in use. A dropped option has one spelling."""
        cells = {name: row[name] for name in self.variables if name in row}
        x = self.names.vector("it", cells, self.space, retires=True)
        return key_of(self.names.params(x))

    def unused(self, cells: dict[str, str], design: Design, row: Design) -> str:
        """Return a remark on cells that a design does not use, and its row lacks."""
        names = [
            name
            for name in self.variables
            if cells.get(name, "").strip()
            and name not in design
            and not (name in row and self._stands_for(name, cells[name], row[name]))
        ]
        return not_in_use(names) if names else ""

    def _kept(self, cells: dict[str, str], asked: Design) -> Design:
        return {
            name: value
            for name, value in asked.items()
            if not cells.get(name, "").strip()
            or self._stands_for(name, cells[name], value)
        }

    def _stands_for(self, name: str, cell: str, asked: Any) -> bool:
        kind: Any = self.variables[name]
        if not isinstance(kind, Choice):
            scale = kind.high - kind.low or math.inf
            # Fixed decimals may leave one digit of a small setting. A whole number that
            # is so far from it is a change by the user, and no rounding.
            if kind.log or scale == math.inf or not re.search(r"[.,]\d", cell):
                scale = min(abs(asked), scale)
            return is_rounding(cell, asked, 0 if type(asked) is int else SHOWN * scale)
        text, cell = text_of(asked), csv_text(cell)
        if cell == text or _as_number(cell) == _as_number(text):
            return True
        if alike := _options_like(kind, cell):
            return text in map(text_of, alike)
        if not math.isnan(_as_number(cell) - _as_number(text)):
            return is_rounding(cell, _as_number(text), SHOWN * abs(_as_number(text)))
        is_fragile = _FRAGILE.fullmatch(folded(text))
        return folded(cell) == folded(text) or bool(
            is_fragile and self.respelt.setdefault((name, cell), text) == text
        )


def setting_in(name: str, kind: Variable, cell: str, marks: set[str]) -> Any:
    """Return the number or the option that a variable's cell stands for."""
    if not isinstance(kind, Choice):
        try:
            return number_in(cell, marks)[0]
        except ValueError as error:
            raise ValueError(f"the {name} {error}") from None
    if len(alike := _options_like(kind, csv_text(cell))) == 1:
        return alike[0]
    options = ", ".join(map(text_of, kind.options))
    raise ValueError(
        f"the {name} {cell.strip()[:40]!r} is none of its options: {options[:200]}"
    )


def key_of(design: Design) -> tuple[tuple[str, str], ...]:
    """Return what two designs share if they agree in the digits that a sheet keeps."""
    return tuple(
        (name, f"{each:.{9 if each % 1 else 17}g}")
        if type(each) in (int, float)
        else (name, text_of(each))
        for name, each in design.items()
        if each is not None
    )


def _options_like(kind: Choice, cell: str) -> list[Any]:
    """Return the options that a cell is, or else those that it is most like."""
    for form in (str, folded, _as_number):
        wanted = form(cell)
        if found := [each for each in kind.options if form(text_of(each)) == wanted]:
            return found
    return []


def _as_number(text: str) -> float:
    try:
        return number_in(text, {"," if "," in text else "."})[0]
    except ValueError:
        return math.nan
