"""The guess, the bounds and the fixed values of a model's parameters."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.optimize import Bounds

from rcma_opt._core.checks import real
from rcma_opt._core.state import Array
from rcma_opt._fit.curve import names_of


@dataclass(frozen=True)
class Parameter:
    """All that the user has said of one parameter.

    Attributes
    ----------
    low, high : float
        Its bounds, which may be infinite.
    guess : float or None
        Its value in `p0`.
    fixed : float or None
        The value at which it is held.
    """

    name: str
    low: float
    high: float
    guess: float | None = None
    fixed: float | None = None

    @property
    def limits(self) -> tuple[float, float]:
        """The values between which the search may move it."""
        return (self.low, self.high) if self.fixed is None else (self.fixed, self.fixed)

    @property
    def varies(self) -> bool:
        """Whether it is fitted."""
        return self.fixed is None and self.low < self.high

    @property
    def start(self) -> float | None:
        """Its value at the start, if that is known."""
        return self.guess if self.varies else self.limits[0]


def start_of(parameters: Sequence[Parameter]) -> Array | None:
    """Return the guess, if it is whole."""
    starts = [each.start for each in parameters]
    is_whole = None not in starts and any(each.guess is not None for each in parameters)
    return np.array(starts) if is_whole else None


def hints_of(parameters: Sequence[Parameter]) -> dict[int, float]:
    """Return a guess that is not whole, by places among the parameters that vary."""
    guesses = [each.guess for each in parameters if each.varies]
    known = {i: guess for i, guess in enumerate(guesses) if guess is not None}
    return known if None in guesses else {}


def parameters_of(
    f: Callable[..., Any], p0: Any, bounds: Any, fixed: Any
) -> tuple[Parameter, ...]:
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
    if guess is None:
        guess = _values("p0", {} if p0 is None else p0, names)
    held = _values("fixed", {} if fixed is None else fixed, names)
    for i in np.flatnonzero(_has_names(bounds) & ((held < low) | (held > high))):
        raise ValueError(
            f"fixed gives {names[i]} a value beyond its bounds ({low[i]}, {high[i]}): "
            "leave one of them out."
        )
    for i in np.flatnonzero(np.isnan(held) & ((guess < low) | (guess > high))):
        raise ValueError(
            f"Initial guess is outside of provided bounds: p0 gives {names[i]} a value "
            f"beyond ({low[i]}, {high[i]}). Move it inside, or leave p0 out."
        )
    guesses, values = (
        np.where(np.isnan(each), np.array(None), each) for each in (guess, held)
    )
    return tuple(map(Parameter, names, low.tolist(), high.tolist(), guesses, values))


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
