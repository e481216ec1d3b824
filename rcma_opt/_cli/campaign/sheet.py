"""CSV files: writing a table of trials, and reading one that has been filled in."""

import contextlib
import csv
import difflib
import io
import itertools
import locale
import re
import sys
import unicodedata
from collections.abc import Iterable
from pathlib import Path
from typing import Any, NamedTuple

from rcma_opt._cli.campaign.numbers import UNSURE, marks_in
from rcma_opt._cli.campaign.study import Campaign
from rcma_opt._cli.terminal import printable
from rcma_opt._output.text import csv_cell, csv_text
from rcma_opt._problem.variables import Choice

MEGABYTES = 50
TITLE_ROWS = 50  # The most that may stand above the header.
DELIMITERS = ",;\t|"
CONSTRAINT = re.compile(r"constraint_\d{1,6}")
_OWN = "id", "state", "violation"


class Sheet(NamedTuple):
    """Rows that a user has written.

    Attributes
    ----------
    rows : list of tuple
        Where each row is, for a message, and its cells by the names of their columns.
    marks : set of str
        The decimal marks that its numbers have.
    is_typed : bool
        Whether it is from the command line, and so no old file that is told again.
    """

    rows: list[tuple[str, dict[str, str]]]
    marks: set[str]
    is_typed: bool = False


def text_of(value: Any) -> str:
    """Return a value as it is written in a cell or in a command."""
    if value is None:
        return ""
    if isinstance(value, bool):
        return str(value).lower()
    return repr(float(value)) if isinstance(value, float) else str(value)


def folded(text: str) -> str:
    """Return text without what retyping may change: case, spaces and apostrophes."""
    return " ".join(unicodedata.normalize("NFKC", text).casefold().split()).lstrip(
        "'\ufeff"
    )


def write_sheet(rows: Iterable[Iterable[Any]], delimiter: str | None) -> None:
    """Print CSV in UTF-8, with the mark that Excel needs for anything beyond ASCII."""
    delimiter, lines = delimiter or _local_delimiter(), []
    for row in rows:
        # The writer quotes a cell that holds a return only if its lines end in CRLF.
        writer = csv.writer(line := io.StringIO(), delimiter=delimiter)
        writer.writerow(_cell(each, delimiter) for each in row)
        lines.append(line.getvalue().removesuffix("\r\n") + "\n")
    text = printable("".join(lines)) if sys.stdout.isatty() else "".join(lines)
    sys.stdout.flush()
    sys.stdout.buffer.write(text.encode("utf-8" if text.isascii() else "utf-8-sig"))
    sys.stdout.buffer.flush()


def _cell(value: Any, delimiter: str) -> str:
    text = text_of(value)
    if isinstance(value, float) and delimiter == ";":
        return text.replace(".", ",") + "0" * bool(UNSURE.fullmatch(text))
    return csv_cell(text)


def _local_delimiter() -> str:
    """Return the delimiter that spreadsheets expect with the local decimal mark."""
    before = locale.setlocale(locale.LC_NUMERIC)
    with contextlib.suppress(locale.Error):
        locale.setlocale(locale.LC_NUMERIC, "")
    mark = locale.localeconv()["decimal_point"]
    locale.setlocale(locale.LC_NUMERIC, before)
    return ";" if mark == "," else ","


def typed_row(words: list[str], campaign: Campaign) -> Sheet:
    """Return the one row that the arguments NAME=VALUE stand for."""
    names, cells = [], []
    for word in words:
        name, equals, cell = word.partition("=")
        if not (equals and name.strip()):
            raise ValueError(f"{word.strip()!r} must have the form NAME=VALUE.")
        names.append(name)
        cells.append(cell)
    columns = _columns("The command", names, campaign)
    return Sheet([("", dict(zip(columns, cells, strict=True)))], {"."}, True)


def read_sheet(path: Path, text: str, campaign: Campaign) -> Sheet:
    """Return the rows of a file that are not empty."""
    try:
        delimiter, start, header = _header(path, text, campaign)
        columns, reader = (
            _columns(str(path), header, campaign),
            _reader(text, delimiter),
        )
        lines = [
            (reader.line_num, cells) for cells in reader if reader.line_num > start
        ]
    except csv.Error as error:
        raise ValueError(
            f"{path} is not valid CSV ({error}): look for an unclosed quote."
        ) from None
    variables, rows = campaign.variables, []
    results = {*campaign.outputs, "violation", *filter(CONSTRAINT.fullmatch, columns)}
    known = {*results, *variables, *_OWN}
    numeric = results | {
        name for name, kind in variables.items() if not isinstance(kind, Choice)
    }
    names = [*map(folded, header)]
    for line, cells in lines:
        row, where = (
            dict(zip(columns, cells + [""] * len(columns), strict=False)),
            f"Line {line} of {path}: ",
        )
        # Files may have been joined, with their headers.
        is_header = all(folded(a) == b for a, b in zip(cells, names, strict=False))
        if "".join(cells).strip() and not (is_header and len(cells) >= len(names)):
            rows.append((where, row))
        if "".join(cells[len(columns) :]).strip():
            raise ValueError(
                f"{where}it has more cells than the header. If a number has a decimal "
                "comma, put it in quotes or write a point."
            )
        for name, cell in row.items():
            has_rows = re.search(rf"\n\W?\d*\W?[{delimiter}]|\n\Z", cell)
            if name not in variables and (
                "\n" in cell.strip() if name in known else has_rows
            ):
                raise ValueError(f"{where}a quote above it is not closed: close it.")
    marks = marks_in(row[name] for _, row in rows for name in numeric & row.keys())
    if delimiter == ",":
        pairs = itertools.pairwise(columns)
        _refuse_split_numbers(
            rows, [(a, b) for a, b in pairs if a in results and b not in known]
        )
    return Sheet(rows, marks or ({"."} if delimiter != ";" else set()))


def _refuse_split_numbers(
    rows: list[tuple[str, dict[str, str]]], pairs: list[tuple[str, str]]
) -> None:
    """Raise if a result and the note beside it may be the two halves of one number."""
    for result, note in pairs:
        has_points = marks_in(row[result] for _, row in rows) == {"."}
        ending = r"\d{3}(\.\d*)?" + r"|\d+([eE][-+]?\d+)?" * (not has_points)
        for where, row in rows:
            joined = f"{row[result].strip()},{row[note].strip()}"
            if re.fullmatch(rf"[-+]?\d+,({ending})", joined) and not row.get("state"):
                raise ValueError(
                    f"{where}{joined} may be one number, or a {result} and a note: "
                    f"write the {result} with a decimal point."
                )


def _reader(text: str, delimiter: str) -> Any:
    return csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)


def _header(path: Path, text: str, campaign: Campaign) -> tuple[str, int, list[str]]:
    """Return the delimiter, the line and the cells of the row that names the most."""
    names = {*map(folded, ["id", *campaign.variables, *campaign.outputs])}
    most, header = 0, None
    for delimiter in DELIMITERS:
        reader = _reader(text, delimiter)
        for cells in itertools.islice(reader, TITLE_ROWS):
            first = cells[0].split(",") if cells else []
            has_more = len(cells) > 1 or delimiter == ","
            if has_more and len(names & {*map(folded, first)}) > 1:
                raise ValueError(
                    f"{path} has all its columns in one, since your spreadsheet "
                    "expects semicolons. Fill in the pending rows of rcma status --csv "
                    "--delimiter ';', and give that option to rcma ask as well."
                )
            if (count := len(names & {*map(folded, cells)})) > most:
                most, header = count, (delimiter, reader.line_num, cells)
    if not header:
        raise ValueError(
            f"{path} has no header with id or the variables, between commas, "
            "semicolons or tabs: keep the first line that rcma ask wrote, and save "
            "it as UTF-8."
        )
    return header


def _columns(source: str, cells: list[str], campaign: Campaign) -> list[str]:
    """Return the name of each column. Any that the campaign does not know is a note."""
    known = [*campaign.variables, *campaign.outputs, *_OWN]
    exact, alike = {*known}, {folded(name): name for name in reversed(known)}
    columns: dict[str, None] = {}
    for place, cell in enumerate(cells, 1):
        name = csv_text(cell).strip() or f"column_{place}"
        if name not in exact:
            is_constraint = CONSTRAINT.fullmatch(folded(name))
            name = folded(name) if is_constraint else alike.get(folded(name), name)
        if name in columns:
            raise ValueError(f"{source} has {name!r} twice: rename or drop one.")
        columns[name] = None
    # As a note, a changed setting would leave its result at the one that was asked.
    notes = [name for name in columns if not (name in exact or CONSTRAINT.match(name))]
    lacking = [name for name in campaign.variables if name not in columns]
    for note, name in itertools.product(notes, lacking):
        if _is_namesake(folded(note), folded(name)):
            raise ValueError(
                f"{source} has {note!r}, which is no variable: write {name!r}. If it "
                f"is a note, give {name} too."
            )
    return [*columns]


def _is_namesake(note: str, name: str) -> bool:
    """Say whether a heading is a name with a slip, a unit or a further word."""
    ending = r"(?![^\W_])" if len(name) < 4 else ""  # A longer one may be spelt out.
    bare = re.sub(r"\s*[(\[].*", "", note)
    return bool(
        re.search(rf"(?<![^\W_]){re.escape(name)}{ending}", note)
        or sorted(bare) == sorted(name)
        or difflib.get_close_matches(bare, [name], 1, 0.75)
    )
