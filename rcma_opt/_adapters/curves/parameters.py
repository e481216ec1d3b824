"""The guess, the bounds and the fixed values of a model's parameters."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import Bounds

from rcma_opt._adapters.curves.curve import names_of
from rcma_opt._core.checks import real
from rcma_opt._core.state import Array


class Declared(NamedTuple):
    """What the user has said of the parameters."""

    names: tuple[str, ...]
    limits: Bounds  # Those of a fixed parameter are equal.
    is_bounded: bool  # Whether `bounds` itself has a finite limit.
    guess: Array | None
    hints: dict[int, float]  # In place of `guess`, if `p0` names only some.


def declared(f: Callable[..., Any], p0: Any, bounds: Any, fixed: Any) -> Declared:
    """Check the arguments of these names."""
    guess = None if _has_names(p0) else _guess_of(p0)
    names = names_of(f, None if guess is None else len(guess))
    low, high = (_by_name if _has_names(bounds) else _sides)(bounds, names)
    for i in np.flatnonzero(~(low <= high)):
        cure = "all the lower limits first, as in bounds=(lower, upper)"
        raise ValueError(
            f"bounds gives {names[i]} the limits ({low[i]}, {high[i]}): put "
            f"{'the lower one first' if _has_names(bounds) else cure}."
        )
    is_bounded = bool(np.isfinite([low, high]).any())
    if _has_names(p0):
        guess = _values("p0", p0, names)
    held = _values("fixed", {} if fixed is None else fixed, names)
    for i in np.flatnonzero(_has_names(bounds) & ((held < low) | (held > high))):
        raise ValueError(
            f"fixed gives {names[i]} a value beyond its bounds ({low[i]}, {high[i]}): "
            "leave one of them out."
        )
    low, high = (np.where(np.isnan(held), side, held) for side in (low, high))
    if guess is None:
        return Declared(names, Bounds(low, high), is_bounded, None, {})
    guess = np.where(~np.isnan(held) | (np.isnan(guess) & (low == high)), low, guess)
    for i in np.flatnonzero((guess < low) | (guess > high)):
        raise ValueError(
            f"Initial guess is outside of provided bounds: p0 gives {names[i]} a value "
            f"beyond ({low[i]}, {high[i]}). Move it inside, or leave p0 out."
        )
    if not np.isnan(guess).any():
        return Declared(names, Bounds(low, high), is_bounded, guess, {})
    free = enumerate(guess[low < high].tolist())
    hints = {i: value for i, value in free if not np.isnan(value)}
    return Declared(names, Bounds(low, high), is_bounded, None, hints)


def _has_names(given: Any) -> bool:
    return isinstance(given, Mapping)


def _places(argument: str, given: Any, names: tuple[str, ...]) -> list[int]:
    if not _has_names(given):
        raise TypeError(
            f"{argument} must be a dict of values by name, such as "
            f"{{{names[0]!r}: 0}}, not {given!r}."
        )
    for name in given:
        if name not in names:
            raise ValueError(
                f"{argument} has {name!r}, which is no parameter of the model: use "
                f"{[*names]}."
            )
    return [names.index(name) for name in given]


def _values(argument: str, given: Any, names: tuple[str, ...]) -> Array:
    """Return a vector, with NaN for the parameters that are not named."""
    values = np.full(len(names), np.nan)
    for i in _places(argument, given, names):
        values[i] = real(f"{argument}[{names[i]!r}]", given[names[i]], -1e300, 1e300)
    return values


def _by_name(bounds: Any, names: tuple[str, ...]) -> tuple[Array, Array]:
    lower, upper = np.full((2, len(names)), None)
    for i in _places("bounds", bounds, names):
        try:
            lower[i], upper[i] = (
                None if each is None else float(each) for each in bounds[names[i]]
            )
        except (TypeError, ValueError):
            raise ValueError(
                f"bounds[{names[i]!r}] must be a (low, high) pair, with None for no "
                f"limit, not {bounds[names[i]]!r}. To hold a value, use fixed."
            ) from None
    return _side(lower, -np.inf, len(names)), _side(upper, np.inf, len(names))


def _guess_of(p0: Any) -> Array | None:
    if p0 is None:
        return None
    try:
        guess = np.array(p0, float).ravel()
    except (TypeError, ValueError):
        guess = np.empty(0)
    if not (guess.size and np.isfinite(guess).all()):
        raise ValueError(
            f"p0 must hold a finite number for each parameter, or be None, not {p0!r}."
        )
    return guess


def _sides(bounds: Any, names: tuple[str, ...]) -> tuple[Array, Array]:
    """Return limits for each parameter, from ``(lower, upper)`` or `Bounds`."""
    sides = (bounds.lb, bounds.ub) if isinstance(bounds, Bounds) else bounds
    try:
        lower, upper = (None, None) if sides is None else sides
        low, high = _side(lower, -np.inf, len(names)), _side(upper, np.inf, len(names))
    except (TypeError, ValueError):
        raise ValueError(
            "bounds must be (lower, upper), each a number or one for each of the "
            f"{len(names)} parameters, not {bounds!r}. From pairs, write "
            "bounds=tuple(zip(*pairs))."
        ) from None
    in_pairs = isinstance(bounds, list) and isinstance(lower, tuple)
    if in_pairs and (low == high).any() and (low <= high).all():
        raise ValueError(
            "bounds looks like a pair for each parameter, but is read as (lower, "
            "upper): write bounds=tuple(zip(*pairs)). To hold a parameter, use "
            "fixed, or scipy.optimize.Bounds(lower, upper)."
        )
    return low, high


def _side(limits: Any, missing: float, count: int) -> Array:
    limits = np.broadcast_to(np.array(limits, object), count)
    return np.array([missing if each is None else each for each in limits], float)
