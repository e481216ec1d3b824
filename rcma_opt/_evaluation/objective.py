"""The user's objective, and the values that it may return."""

import copy
import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from rcma_opt._core.checks import number
from rcma_opt._core.state import Array
from rcma_opt._evaluation.error_policy import ErrorCount, ErrorPolicy, Raised
from rcma_opt._evaluation.errors import blame, make_portable
from rcma_opt._problem.outcomes import Differentiated, differentiated, has_failed


class Request(NamedTuple):
    """A point on its way to a worker, and whether a derivative is wanted there."""

    x: Array
    wants_jac: bool = False


def scalar(value: Any) -> float:
    """Return the number in a value of the objective; the errors are SciPy's."""
    try:
        return number("The value of func(x, *args)", value)
    except ValueError:
        is_pair = isinstance(value, tuple) and len(value) == 2
        raise RuntimeError(
            f"func(x, *args) must return a scalar value, not {value!r}."
            + " If the second is its gradient, pass jac=True." * is_pair
        ) from None
    except TypeError:
        raise TypeError(
            f"func(x, *args) must return a real number, not {value!r}."
            + " For a dict, name the goal: outputs={'gain': 'maximize'}."
            * isinstance(value, dict)
        ) from None


@dataclass(frozen=True)
class Objective:
    """A function with its extra arguments, in a form that can be sent to a worker.

    `read` turns each raw return into a value or residuals. It stays in this process.
    `jac` is the function for their derivative, or True if `func` returns both.
    With `errors`, those that its policy forgives merely fail their point.
    """

    func: Callable[..., Any]
    args: tuple[Any, ...]
    read: Callable[[Any], Any] = scalar
    name: str = "func"  # In the note on its exceptions.
    jac: Any = None
    errors: ErrorCount | None = None
    arguments: str = "func and args"  # What the user has given for it.
    is_confirmed: bool = False  # Whether this call has tested it on the checkpoint.

    def __call__(self, x: Array, wants_jac: bool = False) -> Any:
        try:
            returned = self._call(self.func, x, self.name)
            if not (wants_jac and callable(self.jac)) or has_failed(returned):
                return returned
            # The two functions may share an array.
            return Differentiated(copy.copy(returned), self.call_jac(x))
        except Exception as error:
            if self.errors and self.errors.policy.forgives(error, x):
                return Raised(error)
            raise

    def parts(self) -> list[Any]:
        """Return what `call_elsewhere` needs, ahead of its point."""
        policy = self.errors.policy if self.errors else None
        return [self.func, self.jac, policy, self.args]

    def call_jac(self, x: Array) -> Any:
        """Return a copy of what a separate `jac` returns, since it may reuse that."""
        return copy.copy(self._call(self.jac, x, "jac"))

    def _call(self, func: Callable[..., Any], x: Array, name: str) -> Any:
        try:
            return func(copy.copy(x), *self.args)  # It may write to its own.
        except Exception as error:
            blame(error, np.asarray(x), name)
            raise

    def read_at(self, x: Array, returned: Any) -> Any:
        """Apply `read` to the return at a point, and check any derivative in it."""
        if self.errors:
            if type(returned) is Raised:
                self.errors.note(returned.error)
                return math.nan
            self.errors.has_returned = True
        try:
            if self.jac is True:
                returned = self.split(returned)
            if type(returned) is not Differentiated:
                return self.read(returned)
            return differentiated(self.read(returned.value), returned.jac, len(x))
        except Exception as error:
            blame(error, x)
            raise

    def split(self, returned: Any) -> Differentiated:
        """Return the two parts of a return under ``jac=True``. A failure needs one."""
        if isinstance(returned, tuple | list) and len(returned) == 2:
            return Differentiated(*returned)
        if isinstance(returned, float) and has_failed(returned):
            return Differentiated(returned, None)
        raise TypeError(
            f"With jac=True, {self.name} must return a pair, with the derivative "
            f"second, not {returned!r}."
        )

    def __reduce__(self) -> tuple[Any, ...]:
        return partial, (call_elsewhere, *self.parts())


def call_elsewhere(
    func: Callable[..., Any],
    jac: Any,
    policy: ErrorPolicy | None,
    args: tuple[Any, ...],
    x: Array,
    wants_jac: bool = False,
) -> Any:
    """Call an objective in another process than the run's."""
    errors = None if policy is None else ErrorCount(policy)
    try:
        return Objective(func, args, jac=jac, errors=errors)(x, wants_jac)
    except Exception as error:
        make_portable(error)
        raise


def answer(objective: Callable[..., Any], request: Request | Array) -> Any:
    """Call an objective on a request, or on a bare point, which wants no derivative."""
    return objective(*request) if type(request) is Request else objective(request)


class Lost(NamedTuple):
    """Stands for the return of an evaluation that never gave one."""

    cause: str  # Words that follow the point.


CRASHED = Lost("killed its worker at every attempt")
TIMED_OUT = Lost("ran past the timeout")
