"""Checks of single arguments, with errors that name the argument."""

import math
import numbers
from collections.abc import Iterator
from typing import Any

import numpy as np


def real(
    name: str, value: Any, low: float = -math.inf, high: float = math.inf
) -> float:
    """Return `value` as a float in [low, high]."""
    if isinstance(value, np.ndarray) and value.size == 1:
        value = value.item()
    if not isinstance(value, numbers.Real):
        raise TypeError(f"{name} must be a number, not {value!r}.")
    if not low <= float(value) <= high:
        limits = f"from {low:g} to {high:g}" if high < math.inf else f"at least {low:g}"
        wanted = limits if low > -math.inf else "a number"
        raise ValueError(f"{name} must be {wanted}, not {value!r}.")
    return float(value)


def whole(name: str, value: Any, low: float = -math.inf, high: float = math.inf) -> int:
    """Return `value` as an int in [low, high]; 1e5 counts as whole."""
    if not real(name, value, low, high).is_integer():
        raise ValueError(f"{name} must be a whole number, not {value!r}.")
    return int(np.asarray(value).item())


def number(name: str, value: Any) -> float:
    """Return the one real number in `value`, or NaN if it is masked."""
    if isinstance(value, float):
        return float(value)
    try:
        item = np.asarray(value).item()
    except ValueError:
        raise ValueError(f"{name} must be a single number, not {value!r}.") from None
    if not hasattr(item, "__float__") or isinstance(item, np.complexfloating):
        raise TypeError(f"{name} must be a real number, not {value!r}.")
    if isinstance(value, np.ma.MaskedArray) and value.mask.any():
        return math.nan
    try:
        return float(item)
    except OverflowError:
        return math.inf if item > 0 else -math.inf


def unmasked(values: Any) -> Any:
    """Return `values` with NaN for masked entries, whose data NumPy would expose."""
    if isinstance(values, np.ma.MaskedArray):
        return np.ma.filled(values.astype(np.result_type(values, float)), math.nan)
    return values


def reusable(items: Any) -> Any:
    """Return an iterator, such as a `zip`, as a list, and anything else as it is."""
    return list(items) if isinstance(items, Iterator) else items


def rows_of(table: Any) -> list[Any]:
    """Return the rows of a list, an array, a dict of columns or a DataFrame."""
    if not hasattr(table, "keys"):
        return list(table)
    names = [*table.keys()]
    rows = zip(*(table[name] for name in names), strict=True)
    return [dict(zip(names, row, strict=True)) for row in rows]
