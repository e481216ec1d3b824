"""The variables of a campaign, from a TOML file."""

import tomllib
from pathlib import Path
from typing import Any

from rcma_opt._cli.campaign.files import read_text
from rcma_opt._problem.names import Names
from rcma_opt._problem.variables import Choice, Integer, Real, Variable

MEGABYTES, MOST_VARIABLES = 1, 1000
RANGE_KEYS = "low", "high", "log", "integer", "step", "when"
CHOICE_KEYS = "choices", "ordered", "when"
FORMS = "write [low, high], {low = ..., high = ...} or {choices = [...]}"


def read_space(path: Path) -> dict[str, Variable]:
    """Return the variables. A mistake is named by its key."""
    text = read_text(path, MEGABYTES)
    try:
        table = tomllib.loads(text)
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise ValueError(
            f"{path} is not valid TOML: {_explained(error, text)}"
        ) from None
    if not 0 < len(table) <= MOST_VARIABLES:
        raise ValueError(
            f"{path} has {len(table):,} variables, and needs from 1 to "
            f"{MOST_VARIABLES:,}, as in: heat = [280, 400]"
        )
    try:
        return Names(
            {key: _variable(key, entry) for key, entry in table.items()}
        ).variables
    except (TypeError, ValueError) as error:
        raise ValueError(f"In {path}: {error}") from None


def _explained(error: Exception, text: str) -> str:
    """Add the line at fault, which begins with its key."""
    number, lines = (
        str(error).partition("at line ")[2].partition(",")[0],
        text.split("\n"),
    )
    line = (
        lines[int(number) - 1] if number.isdecimal() else text.rstrip().split("\n")[-1]
    )
    hint = " Use straight quotes." * any(
        quote in line for quote in "\u201c\u201d\u2018\u2019"
    )
    return f"{error}, in {line.strip()[:80]!r}.{hint}"


def _variable(key: str, entry: Any) -> Variable:
    if isinstance(entry, list) and len(entry) == 2 and all(map(_is_number, entry)):
        return Real(*entry)
    if not isinstance(entry, dict):
        raise ValueError(f"{key} = {str(entry)[:80]} is no variable: {FORMS}.")
    entry = {name.lower(): value for name, value in entry.items()}
    known = CHOICE_KEYS if "choices" in entry else RANGE_KEYS
    for name, value in entry.items():
        if name not in known:
            raise ValueError(
                f"{key}.{name} is unknown here: use {', '.join(known)}, or {FORMS}."
            )
        if name in ("log", "integer", "ordered") and not isinstance(value, bool):
            raise ValueError(f"{key}.{name} must be true or false, not {value!r}.")
        if name in ("low", "high", "step") and not _is_number(value):
            raise ValueError(
                f"{key}.{name} must be a number without quotes, not {value!r}."
            )
    if "choices" in entry:
        options = entry.pop("choices")
        if not isinstance(options, list) or not all(
            isinstance(each, str | int | float) for each in options
        ):
            raise ValueError(
                f"{key}.choices must be a list of words or numbers, not {options!r}."
            )
        if len({str(each).strip() for each in options}) < len(options):
            raise ValueError(f"{key}.choices has an option twice: list it once.")
        return Choice(options, **entry)
    for name in {"low", "high"} - entry.keys():
        raise ValueError(f"{key}.{name} is missing: give it, or inf for no limit.")
    return (Integer if entry.pop("integer", False) else Real)(**entry)


def _is_number(value: Any) -> bool:
    return type(value) in (int, float)
