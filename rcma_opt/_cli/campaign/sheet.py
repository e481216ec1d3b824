"""CSV files: writing a table of trials, and reading one that has been filled in."""

import csv
import io
import itertools
import math
import re
import sys
import unicodedata
from collections.abc import Iterable
from pathlib import Path
from typing import Any, NamedTuple

from rcma_opt._output.text import csv_cell

MEGABYTES = 20
TITLE_ROWS = 50  # The most that may stand above the header.
DELIMITERS = ",;\t|"


class Row(NamedTuple):
    """The line on which a row ends, and its cells by the names of their columns."""

    line: int
    cells: dict[str, str]


def text_of(value: Any) -> str:
    """Return a value as it is written in a cell or in a command."""
    if value is None:
        return ""
    if isinstance(value, bool):
        return str(value).lower()
    return repr(float(value)) if isinstance(value, float) else str(value)


def write_sheet(header: list[str], rows: Iterable[Iterable[Any]]) -> None:
    """Print CSV in UTF-8, with the mark that Excel needs for anything beyond ASCII."""
    text = io.StringIO()
    lines = ([csv_cell(text_of(each)) for each in row] for row in (header, *rows))
    csv.writer(text, lineterminator="\n").writerows(lines)
    content = text.getvalue()
    sys.stdout.flush()
    sys.stdout.buffer.write(
        content.encode("utf-8" if content.isascii() else "utf-8-sig")
    )
    sys.stdout.buffer.flush()


def read_sheet(path: Path, text: str, variables: list[str]) -> list[Row]:
    """Return the rows that are not empty, with the columns that mean something."""
    try:
        delimiter, line, columns, width = _header(path, text, variables)
        reader, rows = _reader(text, delimiter), []
        for cells in reader:
            row = {
                name: cells[i] if i < len(cells) else "" for name, i in columns.items()
            }
            is_header = folded(row["value"]) == "value"  # Files may have been joined.
            if (
                reader.line_num <= line
                or is_header
                or not "".join(row.values()).strip()
            ):
                continue
            if "".join(cells[width:]).strip():
                raise ValueError(
                    f"Line {reader.line_num} of {path} has more cells than the "
                    "header. If a number has a decimal comma, put it in quotes or "
                    "write a point."
                )
            if any("\n" in row[name].strip() for name in row.keys() - {*variables}):
                raise ValueError(
                    f"{path} has an unclosed quote before line {reader.line_num}: "
                    "close it."
                )
            rows.append(Row(reader.line_num, row))
    except csv.Error as error:
        raise ValueError(
            f"{path} is not valid CSV ({error}): look for an unclosed quote."
        ) from None
    return rows


def folded(text: str) -> str:
    """Return text without what retyping may change: case, spaces and apostrophes."""
    return " ".join(unicodedata.normalize("NFKC", text).casefold().split()).lstrip(
        "'\ufeff"
    )


def _reader(text: str, delimiter: str) -> Any:
    return csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)


def _header(
    path: Path, text: str, variables: list[str]
) -> tuple[str, int, dict[str, int], int]:
    """Return the delimiter, the header's line, its known columns and its width."""
    for delimiter in DELIMITERS:
        reader = _reader(text, delimiter)
        for cells in itertools.islice(reader, TITLE_ROWS):
            names = [*map(folded, cells)]
            if "value" in names and (
                "id" in names or {*map(folded, variables)} & {*names}
            ):
                return (
                    delimiter,
                    reader.line_num,
                    _columns(path, cells, variables),
                    len(cells),
                )
    raise ValueError(
        f"{path} has no header with the columns id and value, between commas, "
        "semicolons or tabs: keep the first line that rcma ask wrote."
    )


def _columns(path: Path, cells: list[str], variables: list[str]) -> dict[str, int]:
    columns: dict[str, int] = {}
    for place, cell in enumerate(cells):
        name = folded(cell)
        alike = [each for each in variables if folded(each) == name]
        if alike:
            name = cell.strip() if cell.strip() in alike else alike[0]
        elif not re.fullmatch(r"id|value|violation|constraint_\d{1,6}", name):
            continue
        if name in columns:
            raise ValueError(
                f"{path} has two columns called {name!r}: rename or drop one."
            )
        columns[name] = place
    return columns


def is_missing(value: Any) -> bool:
    """Say whether an entry of a table of trials is empty."""
    return value is None or (isinstance(value, float) and math.isnan(value))
