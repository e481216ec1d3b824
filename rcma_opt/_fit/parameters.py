"""The guess, the bounds and the fixed values of a model's parameters."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.optimize import Bounds

from rcma_opt._core.checks import real
from rcma_opt._core.state import Array
from rcma_opt._fit.curve import listed_by, names_of, needs_more
from rcma_opt._problem.space import Space, flags_of
from rcma_opt._problem.variables import Integer, Real

NO_BOUNDS = (-math.inf, math.inf)


@dataclass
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
    log, whole, unordered : bool
        Whether it is searched on a logarithmic scale, whether it takes only discrete
        values, and whether those are the options of a choice.
    """

    name: str
    low: float
    high: float
    guess: float | None = None
    fixed: float | None = None
    log: bool = False
    whole: bool = False
    unordered: bool = False

    @property
    def limits(self) -> tuple[float, float]:
        """The values between which the search may move it."""
        return (self.low, self.high) if self.fixed is None else (self.fixed, self.fixed)

    @property
    def varies(self) -> bool:
        """Whether it is fitted."""
        return self.fixed is None and self.low < self.high

    @property
    def has_slope(self) -> bool:
        """Whether a descent fits it, so that it has an error."""
        return self.fixed is None and self.low < self.high and not self.whole

    @property
    def start(self) -> float | None:
        """Its value at the start, if that is known."""
        return self.guess if self.varies else self.limits[0]


def parameters_in(
    space: Space, names: Sequence[str], x: Array
) -> tuple[Parameter, ...]:
    """Return the variables of a run. Those that are not in use at `x` are held."""
    is_free = space.free & space.in_use(x)
    return tuple(
        Parameter(
            name, float(space.low[i]), float(space.high[i]), None,
            None if is_free[i] else float(x[i]),
            bool(space.log[i]), bool(space.integer[i]), bool(space.unordered[i]),
        )
        for i, name in enumerate(names)
    )  # fmt: skip


def for_descents(parameters: Sequence[Parameter], x: Array) -> tuple[Parameter, ...]:
    """Return the parameters, with the discrete ones held at `x`."""
    return tuple(
        replace(each, fixed=float(x[i])) if each.whole else each
        for i, each in enumerate(parameters)
    )


def space_of(parameters: Sequence[Parameter], x: Array) -> Space:
    """Return the space of a descent from `x`."""
    held = for_descents(parameters, x)
    logs = [each.log and each.varies for each in held]
    return Space([each.limits for each in held], None, logs, x)


def start_of(parameters: Sequence[Parameter]) -> Array | None:
    """Return the guess, if it gives each parameter that varies a value."""
    starts = [each.start for each in parameters]
    is_whole = None not in starts and any(each.guess is not None for each in parameters)
    return np.array(starts) if is_whole else None


def hints_of(parameters: Sequence[Parameter]) -> dict[int, float]:
    """Return a partial guess, by index among the parameters that vary."""
    guesses = [each.guess for each in parameters if each.varies]
    known = {i: guess for i, guess in enumerate(guesses) if guess is not None}
    return known if None in guesses else {}


def parameters_of(
    f: Callable[..., Any], p0: Any, bounds: Any, fixed: Any, keywords: Mapping[str, Any]
) -> tuple[Parameter, ...]:
    """Check the arguments of these names, and the keywords that describe parameters."""
    guess = None if _has_names(p0) else _guess_of(p0)
    if guess and fixed and _has_names(fixed):
        guess = _with_fixed(f, guess, fixed)
    names = names_of(f, None if guess is None else len(guess))
    by_name = _has_names(bounds)
    parameters = (_by_name if by_name else _by_sides)(bounds, names)
    guesses = _values("p0", p0, names) if guess is None else guess
    held = _values("fixed", fixed, names)
    for keyword, field in ("log_scale", "log"), ("integrality", "whole"):
        if keywords.get(keyword) is not None:
            for i in np.flatnonzero(flags_of(keyword, keywords[keyword], len(names))):
                setattr(parameters[i], field, True)
    for each, start, value in zip(parameters, guesses, held, strict=True):
        each.guess, each.fixed = start, value
        _check(each, by_name)
    return tuple(parameters)


def _with_fixed(f: Callable[..., Any], guess: list[float], fixed: Any) -> list[float]:
    """Return a guess that has a place for each fixed parameter, if it left them out."""
    listed, count = listed_by(f), len(guess)
    if not ({*fixed} & {*listed[count:]} or needs_more(f, count)):
        return guess
    _places("fixed", fixed, listed)
    names = names_of(f, count + len(fixed))
    if {*fixed} - {*names} or needs_more(f, len(names)) or len(names) > len(listed):
        raise ValueError(
            f"p0 has the wrong length for the parameters {[*listed]}: give a value for "
            "each, or for each that is not fixed, or pass a dict."
        )
    values = iter(guess)
    return [0.0 if name in fixed else next(values) for name in names]


def _check(parameter: Parameter, by_name: bool) -> None:
    name, low, high, guess = (
        parameter.name,
        parameter.low,
        parameter.high,
        parameter.guess,
    )
    if not low <= high:
        cure = "all the lower limits first, as in bounds=(lower, upper)"
        raise ValueError(
            f"bounds gives {name} the limits ({low}, {high}): put "
            f"{'the lower one first' if by_name else cure}."
        )
    if parameter.fixed is not None:
        if by_name and not low <= parameter.fixed <= high:
            raise ValueError(
                f"fixed gives {name} a value beyond its bounds ({low}, {high}): leave "
                "one of them out."
            )
    elif guess is not None and not low <= guess <= high:
        raise ValueError(
            f"Initial guess is outside of provided bounds: p0 gives {name} a value "
            f"beyond ({low}, {high}). Move it inside, or leave p0 out."
        )
    elif parameter.log and not low > 0:
        raise ValueError(
            f"bounds gives {name} the limits ({low}, {high}), and a logarithmic scale "
            "needs positive ones: raise the lower limit."
        )


def _has_names(given: Any) -> bool:
    return type(given) not in (list, tuple) and isinstance(given, Mapping)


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


def _values(argument: str, given: Any, names: tuple[str, ...]) -> list[float | None]:
    """Return a value for each parameter, or None for those that are not named."""
    values: list[float | None] = [None] * len(names)
    for i in () if given is None else _places(argument, given, names):
        values[i] = real(f"{argument}[{names[i]!r}]", given[names[i]], -1e300, 1e300)
    return values


def _by_name(bounds: Any, names: tuple[str, ...]) -> list[Parameter]:
    parameters = [Parameter(name, *NO_BOUNDS) for name in names]
    for i in _places("bounds", bounds, names):
        each, pair = parameters[i], bounds[names[i]]
        if isinstance(pair, Real | Integer):
            each.log, each.whole = bool(pair.log), isinstance(pair, Integer)
            if pair.when is None and pair.step == (1 if each.whole else None):
                pair = pair.low, pair.high
        try:
            each.low, each.high = (
                missing if limit is None else float(limit)
                for limit, missing in zip(pair, NO_BOUNDS, strict=True)
            )
        except (TypeError, ValueError):
            raise ValueError(
                f"bounds[{names[i]!r}] must be a (low, high) pair, with None for no "
                f"limit, or a Real or an Integer with no step and no when, not "
                f"{pair!r}. To hold a value, use fixed."
            ) from None
    return parameters


def _guess_of(p0: Any) -> list[float] | None:
    if p0 is None:
        return None
    try:
        guess = np.array(p0, float).ravel().tolist()
    except (TypeError, ValueError):
        guess = []
    if not (guess and all(map(math.isfinite, guess))):
        raise ValueError(
            f"p0 must hold a finite number for each parameter, or be None, not {p0!r}."
        )
    return guess


def _by_sides(bounds: Any, names: tuple[str, ...]) -> list[Parameter]:
    """Return the parameters, with limits from ``(lower, upper)`` or `Bounds`."""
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
    if in_pairs and np.equal(low, high).any() and np.less_equal(low, high).all():
        raise ValueError(
            "bounds looks like a pair for each parameter, but is read as (lower, "
            "upper): write bounds=tuple(zip(*pairs)). To hold a parameter, use "
            "fixed, or scipy.optimize.Bounds(lower, upper)."
        )
    return [*map(Parameter, names, low, high)]


def _side(limits: Any, missing: float, count: int) -> list[float]:
    if isinstance(limits, float):
        return [float(limits)] * count
    limits = np.broadcast_to(np.array(limits, object), count)
    return [missing if each is None else float(each) for each in limits]
