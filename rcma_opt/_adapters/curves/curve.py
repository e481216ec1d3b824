"""A model and its data, as a function that returns residuals."""

import inspect
import math
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.sparse import issparse

from rcma_opt._adapters.curves.data import Data
from rcma_opt._core.checks import unmasked
from rcma_opt._core.state import Array

EARLY = 300  # Points. If the model raises at them all, it is at fault.


def names_of(f: Callable[..., Any], count: int | None) -> tuple[str, ...]:
    """Return the names of `count` parameters, or else of all that `f` lists."""
    try:
        arguments = [*inspect.signature(f).parameters.values()]
    except (TypeError, ValueError):
        arguments = []
    names = [each.name for each in arguments if each.kind < each.VAR_POSITIONAL][1:]
    rest = next(
        (each.name for each in arguments if each.kind == each.VAR_POSITIONAL), "p"
    )
    if count is None and not names:
        raise ValueError(
            "Unable to determine number of fit parameters: list them after the first "
            "argument, as in f(x, a, b), or pass p0."
        )
    count = len(names) if count is None else count
    return (*names, *(f"{rest}[{i}]" for i in range(count)))[:count]


class Curve:
    """The weighted residuals of a model.

    At a point that the search chose, arithmetic that fails merely ranks the point last:
    a local solver would never have gone there.
    """

    def __init__(self, f: Callable[..., Any], data: Data, p0: Array | None) -> None:
        self.f, self.data = f, data
        self.guess = None if p0 is None else p0.tobytes()
        self.errors: list[Exception] | None = []  # None once a call has returned.

    def __call__(self, parameters: Array) -> Any:
        is_guess = parameters.tobytes() == self.guess
        return (self.residuals if is_guess else self._attempt)(parameters)

    def residuals(self, parameters: Array) -> Array:
        """Return them, or raise what the model does."""
        data = self.data
        values = data.select(self.values(data.x, parameters), "f")
        self.errors = None
        return data.whiten(values - data.y)

    def values(self, x: Any, parameters: Array) -> Array:
        """Return the model's values as a vector."""
        returned = self.f(x, *parameters)
        values = np.asarray(unmasked(returned))
        if values.dtype.kind == "c":
            raise ValueError(
                "f must return real numbers: join the real and imaginary parts into "
                "one array, or use rcma_least_squares, which takes complex residuals."
            )
        if returned is None:
            raise TypeError("f returned None: make it return the model's values.")
        return values.ravel()

    def _attempt(self, parameters: Array) -> Any:
        try:
            with np.errstate(all="ignore"):
                return self.residuals(parameters)
        except (ArithmeticError, ValueError) as error:
            if (errors := self.errors) is None:
                return math.inf
            errors.append(error.with_traceback(None) if errors else error)
            if len(errors) < EARLY:
                return math.inf
        raise errors[0]

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "errors": []}


class Jacobian:
    """That of a curve's residuals, from the user's function for its model's."""

    def __init__(self, curve: Curve, jac: Callable[..., Any], transposed: bool) -> None:
        self.curve, self.jac, self.transposed = curve, jac, transposed

    def __call__(self, parameters: Array) -> Array:
        with np.errstate(all="ignore"):
            return self.curve.data.whiten(self._slopes(parameters))

    def _slopes(self, parameters: Array) -> Array:
        data, count = self.curve.data, len(parameters)
        returned = self.jac(data.x, *parameters)
        rows = np.array(returned.toarray() if issparse(returned) else returned, float)
        rows = rows.T if self.transposed else rows
        if count > 1 and rows.shape[-1:] != (count,):
            raise ValueError(
                f"jac returned the shape {np.shape(returned)}: it needs a row for each "
                f"point, and a column for each of the {count} parameters."
            )
        # Far from any fit, a term that has vanished overflows to 0 * inf.
        rows[np.isnan(rows)] = 0
        return data.select(rows.reshape(-1, count), "jac")
