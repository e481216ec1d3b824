"""A model and its data, as a function that returns residuals."""

import inspect
from collections.abc import Callable, Sequence
from types import FunctionType
from typing import Any

import numpy as np

from rcma_opt._core.checks import unmasked
from rcma_opt._core.state import Array
from rcma_opt._fit.data import Data, check_grid
from rcma_opt._problem.outcomes import dense


def names_of(f: Callable[..., Any], count: int | None) -> tuple[str, ...]:
    """Return the names of `count` parameters, or else of all that `f` lists."""
    names, rest = _arguments_of(f)
    if count is None and not names:
        raise ValueError(
            "Unable to determine number of fit parameters: list them after the first "
            "argument, as in f(x, a, b), or pass p0."
        )
    count = len(names) if count is None else count
    return (*names, *[f"{rest}[{i}]" for i in range(count - len(names))])[:count]


def listed_by(f: Callable[..., Any]) -> tuple[str, ...]:
    """Return the names of the parameters that `f` lists, which may be none."""
    return tuple(_arguments_of(f)[0])


def needs_more(f: Callable[..., Any], count: int) -> bool:
    """Say whether `f` has a parameter with no default after the first `count`."""
    return any(
        inspect.signature(f).parameters[name].default is inspect.Parameter.empty
        for name in listed_by(f)[count:]
    )


def _arguments_of(f: Callable[..., Any]) -> tuple[Sequence[str], str]:
    """Return the names of the positional arguments but the first, and of ``*args``."""
    if type(f) is FunctionType and not vars(f):  # `signature` takes as long as a step.
        code = f.__code__
        others = code.co_varnames[code.co_argcount + code.co_kwonlyargcount :]
        has_others = code.co_flags & inspect.CO_VARARGS
        return code.co_varnames[1 : code.co_argcount], others[0] if has_others else "p"
    try:
        arguments = [*inspect.signature(f).parameters.values()]
    except (TypeError, ValueError):
        arguments = []
    names = [each.name for each in arguments if each.kind < each.VAR_POSITIONAL][1:]
    rest = (each.name for each in arguments if each.kind == each.VAR_POSITIONAL)
    return names, next(rest, "p")


class Curve:
    """The weighted residuals of a model. NumPy's warnings show only at the guess."""

    usual: Any = None  # The shape and type of a return that needs no check.

    def __init__(self, f: Callable[..., Any], data: Data, p0: Array | None) -> None:
        self.f, self.data = f, data
        self.guess = None if p0 is None else p0.tobytes()
        if data.used is None:
            self.usual = data.y.shape, data.y.dtype

    def __call__(self, parameters: Array) -> Array:
        if parameters.tobytes() == self.guess:
            return self.residuals(parameters)
        with np.errstate(all="ignore"):
            return self.residuals(parameters)

    def residuals(self, parameters: Array) -> Array:
        """Return the weighted residuals. An error of the model is passed on."""
        data = self.data
        values = self.f(data.x, *parameters.flat)
        if not (
            type(values) is np.ndarray and (values.shape, values.dtype) == self.usual
        ):
            values = data.select(self._vector(values, data.x), "f")
        residuals = (
            values - data.y if data.root is None else data.whiten(values - data.y)
        )
        if data.gaps is None:
            return residuals
        return np.ma.array(residuals, mask=data.gaps & np.isnan(residuals))

    def values(self, x: Any, parameters: Array) -> Array:
        """Return the model's values as a vector."""
        return self._vector(self.f(x, *parameters), x)

    def refuse_if_real(self, parameters: Array, residuals: Array) -> None:
        """Refuse a real model of complex data, at its fit.

        Elsewhere a complex model may be real, as with `numpy.emath.sqrt`.
        """
        data = self.data
        if (
            data.y.imag.any()
            and np.array_equal(residuals[len(data.y) :], data.whiten(-data.y).imag)
            and np.isrealobj(self.values(data.x, parameters))
        ):
            raise ValueError(
                "ydata is complex, and f returns real numbers: return complex ones, or "
                "pass the part of ydata that f describes, such as the modulus."
            )

    def _vector(self, returned: Any, x: Any) -> Array:
        values = np.asarray(unmasked(returned))
        if values.dtype.kind == "c" and not self.data.is_complex:
            raise ValueError(
                "f returns complex numbers, and ydata is real: pass complex ydata, or "
                "return the part that was measured, such as the modulus."
            )
        if returned is None:
            raise TypeError("f returned None: make it return the model's values.")
        if values.ndim > 1 and x is self.data.x:
            check_grid("f gives", values.shape, self.data.shape)
        return values.ravel()


class Jacobian:
    """The Jacobian of a curve's residuals, from the user's Jacobian of the model."""

    def __init__(self, curve: Curve, jac: Callable[..., Any], transposed: bool) -> None:
        self.curve, self.jac, self.transposed = curve, jac, transposed

    def __call__(self, parameters: Array) -> Array:
        with np.errstate(all="ignore"):
            return self.curve.data.whiten(self._slopes(parameters))

    def _slopes(self, parameters: Array) -> Array:
        data, count = self.curve.data, len(parameters)
        returned = self.jac(data.x, *parameters)
        rows = np.array(dense(returned), data.y.dtype)
        rows = rows.T if self.transposed else rows
        if count > 1 and rows.shape[-1:] != (count,):
            raise ValueError(
                f"jac returned the shape {np.shape(returned)}: it needs a row for each "
                f"point, and a column for each of the {count} parameters."
            )
        # Far from any fit, a term that has vanished overflows to 0 * inf.
        rows[np.isnan(rows)] = 0
        return data.select(rows.reshape(-1, count), "jac")
