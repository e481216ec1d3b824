"""Numbers as spreadsheets and programs write them."""

import math
import re
from collections.abc import Iterable
from decimal import Decimal

FAILURES = "nan", "failed", "fail"
_PLAIN = r"[-+]?(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d{1,4})?"
_GROUPED = r"[-+]?[1-9]\d{{0,2}}(?:[{0}' ]\d{{3}})+(?:[{1}]\d*)?"
_UNSURE = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")
_PRINTED = re.compile(
    r"(?<![\w.])[-+]?(?:(?:\d+\.?\d*|\.\d+)(?:[ed][-+]?\d+)?(?!\.?\d)|(?:nan|inf(?:inity)?)\b)",
    re.IGNORECASE | re.ASCII,
)
_SPELLINGS = str.maketrans("\u2212\u00a0\u202f\u2009\u2019", "-   '")


def _tidy(cell: str) -> str:
    return cell.translate(_SPELLINGS).strip().removeprefix("'").lower()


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
    if _UNSURE.fullmatch(text):
        mark = "," if "," in text else "."
        if (marks or {"."}) != {mark}:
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
        f"{cell.strip()[:40]!r} is not a number: write one, or nan for a failed trial"
    )


def last_printed(output: str) -> float:
    """Return the last number in a program's output, in Fortran's form too."""
    output = re.sub(r"\x1b\[[\d;]*m", "", output.translate(_SPELLINGS))  # Colours.
    matches = [*_PRINTED.finditer(output)]
    if not matches:
        raise ValueError("it printed no number")
    word = output[: matches[-1].end()].split()[-1]
    if re.search(r"(?<![\d,.])\d+,\d+(e[-+]?\d+)?$", word, re.IGNORECASE):
        raise ValueError(f"{word[-40:]!r} may have a decimal comma: print a point")
    return float(matches[-1][0].lower().replace("d", "e"))
