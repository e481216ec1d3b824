"""Numbers as people and spreadsheets write them."""

import contextlib
import math
import re
from collections.abc import Iterable
from decimal import Decimal

FAILURES = "nan", "failed", "fail"
# The shares of a number that count as rounding: that of a spreadsheet which shows three
# digits, and that of one which saves nine.
SHOWN, SAVED = 5e-3, 1e-8
_PLAIN = r"[-+]?(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d{1,4})?"
_GROUPED = r"[-+]?[1-9]\d{{0,2}}(?:[{0}' ]\d{{3}})+(?:[{1}]\d*)?"
UNSURE = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")
SPELLINGS = str.maketrans("\u2212\u00a0\u202f\u2009\u2019", "-   '")


def _tidy(cell: str) -> str:
    return cell.translate(SPELLINGS).strip().removeprefix("'").lower()


def _read(text: str, mark: str) -> Decimal | None:
    """Return the number that a text is, if its decimal mark is this one."""
    other = "," if mark == "." else "."
    if re.fullmatch(_GROUPED.format(other, mark), text):
        text = re.sub(f"[{other}' ]", "", text)
    is_number = other not in text and re.fullmatch(
        _PLAIN, text := text.replace(mark, "."), re.ASCII
    )
    return Decimal(text) if is_number else None


def marks_in(cells: Iterable[str]) -> set[str]:
    """Return the decimal marks that these cells show beyond doubt."""
    marks = set()
    for text in map(_tidy, cells):
        readable = [mark for mark in ".," if _read(text, mark) is not None]
        if len(readable) == 1:
            marks.add(readable[0])
    return marks


def number_in(cell: str, marks: set[str]) -> tuple[float, float]:
    """Return a cell's number, and half a unit of its last digit.

    The `marks` of its file decide whether 1,234 is about one or about a thousand.
    """
    text = _tidy(cell)
    if text in FAILURES or re.fullmatch(r"[-+]?inf(inity)?", text):
        return math.nan if text in FAILURES else float(text), 0.0
    readings = {mark: _read(text, mark) for mark in ".,"}
    if UNSURE.fullmatch(text):
        mark = "," if "," in text else "."
        if marks != {mark}:
            raise ValueError(
                f"{cell.strip()!r} may have a decimal mark or a thousands separator: "
                "write it without the separator, or with one more decimal"
            )
        readings = {mark: readings[mark]}
    for number in readings.values():
        if number is not None:
            return float(number), float(
                Decimal(5).scaleb(int(number.as_tuple().exponent) - 1)
            )
    raise ValueError(
        f"{cell.strip()[:40]!r} is not a number: write one, without its unit"
    )


def is_rounding(cell: str, exact: float, slack: float) -> bool:
    """Say whether a cell may be a number as rounded, by no more than the `slack`."""
    for mark in ".,":
        with contextlib.suppress(ValueError):
            number, half_unit = number_in(cell, {mark})
            if not math.isfinite(number):
                return repr(number) == repr(float(exact))
            if abs(number - exact) <= min(half_unit, slack) + 1e-14 * abs(number):
                return True
    return False
