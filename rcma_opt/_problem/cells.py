"""The cells of a table, as pandas and CSV respell them."""

import contextlib
import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from rcma_opt._output.text import csv_text

# The words that pandas reads as an empty cell, in lower case.
_EMPTY = {"", "none", "nan", "-nan", "na", "n/a", "#n/a", "#na", "<na>", "null"}


def is_missing(cell: Any) -> bool:
    """Say whether a cell is empty."""
    if isinstance(cell, float | np.floating):
        return math.isnan(cell)
    is_blank = isinstance(cell, str) and not cell.strip()
    return (
        cell is None or is_blank or type(cell).__name__ in ("NAType", "MaskedConstant")
    )


def number_in(cell: Any) -> Any:
    """Return the number that a cell's text is, and anything else as it is."""
    if isinstance(cell, str):
        with contextlib.suppress(ValueError):
            return float(cell)
    return cell


def same(first: Any, second: Any) -> bool:
    """Say whether two options are the same. True is not 1, and any may be an array."""
    if first is second:
        return True
    if isinstance(first, bool | np.bool_) != isinstance(second, bool | np.bool_):
        return False
    try:
        if isinstance(first, np.ndarray) or isinstance(second, np.ndarray):
            return np.array_equal(first, second)
        return bool(first == second)
    except Exception:  # An option may be any object.
        return False


def option_in(options: Sequence[Any], cell: Any) -> int | None:
    """Return the index of the option that a cell is, or of the only one like it."""
    for index, option in enumerate(options):
        if same(option, cell):
            return index
    text = "" if is_missing(cell) else csv_text(str(cell))
    for form in (str, loosely):
        found = [
            i for i, option in enumerate(options) if form(str(option)) == form(text)
        ]
        if len(found) == 1:
            return found[0]
    return None


def loosely(cell: Any) -> str:
    """Return one spelling for each number, truth value and empty cell."""
    text = str(cell).strip()
    word = text.lower()
    if word in _EMPTY or word in ("true", "false"):
        return "" if word in _EMPTY else word
    value = number_in(word)
    return f"{value:.14g}" if isinstance(value, float) else text
