"""Keeps users' text as text in plots, CSV files and Markdown."""

import re
import sys
from typing import Any

_ZERO_WIDTH_SPACE = "\u200b"
_TEX = {character: "\\" + character for character in "#$%&_{}"} | {
    "\\": r"\textbackslash{}",
    "^": r"\textasciicircum{}",
    "~": r"\textasciitilde{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
}

# OWASP's list of what starts a formula, with the full-width forms of its signs.
_FORMULA = re.compile(r"[\t\r\n]|\s*[-=+@\uff0d\uff1d\uff0b\uff20]")

# An underscore between two letters or digits is not emphasis, and reads better bare.
_MARKUP = re.compile(r"[\\`*\[\]<>&|~$]|(?<![^\W_])_|_(?![^\W_])")
_CONTROL = re.compile(r"[\x00-\x1f\x7f-\x9f\u2028\u2029]+")


def plot_label(text: object) -> str:
    """Return what matplotlib draws as exactly `text`, in a title, a label or a legend.

    Matplotlib reads dollar signs as mathematics, and leaves out of a legend any label
    that begins with an underscore.
    """
    label = str(text)
    settings = getattr(sys.modules.get("matplotlib"), "rcParams", {})
    if settings.get("text.usetex"):
        return label.translate(str.maketrans(_TEX))
    if settings.get("text.parse_math", True):
        label = label.replace("$", r"\$")
    return _ZERO_WIDTH_SPACE + label if label.startswith("_") else label


def csv_cell(value: Any) -> Any:
    """Return a value for `csv.writer` that no spreadsheet runs as a formula.

    Text that would be run gets a leading apostrophe. Numbers are left as they are.
    """
    return "'" + value if isinstance(value, str) and _is_formula(value) else value


def csv_text(cell: str) -> str:
    """Return the text from which `csv_cell` made a cell."""
    return cell.removeprefix("'") if _is_formula(cell) else cell


def markdown_cell(text: object) -> str:
    """Return Markdown that shows `text` literally, on one line of a table."""
    return _MARKUP.sub(r"\\\g<0>", _CONTROL.sub(" ", str(text)))


def _is_formula(text: str) -> bool:
    # Looking past apostrophes gives "=1" and "'=1" different cells.
    bare = text.lstrip("'")
    try:
        float(bare)
    except ValueError:
        return bool(_FORMULA.match(bare))
    return False
