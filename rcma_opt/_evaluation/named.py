"""The user's functions of named variables, as functions of `x`."""

import contextlib
import copy
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from rcma_opt._core.state import Array
from rcma_opt._evaluation.objective import Objective
from rcma_opt._problem.names import Names


@dataclass(frozen=True)
class Named:
    """Calls `func` with a dict. For several points at once, it has every variable.

    A derivative may come back as a dict too. `gives` is "value", "jac" or "both".
    """

    func: Callable[..., Any]
    names: Names
    gives: str = "value"

    def __call__(self, x: Array, *args: Any) -> Any:
        x = np.asarray(x)
        params = self.names.params(x) if x.ndim == 1 else self.names.columns(x.T)
        try:
            returned = self.func(params, *args)
        except Exception as error:
            with contextlib.suppress(AttributeError):  # An exception may be frozen.
                if x.ndim == 1:
                    error.add_note(f"The variables were {self.names.params(x)}.")
            raise
        if self.gives == "both" and isinstance(returned, tuple) and len(returned) == 2:
            return returned[0], self._slopes(returned[1], x)
        return self._slopes(returned, x) if self.gives == "jac" else returned

    def _slopes(self, slopes: Any, x: Array) -> Any:
        if not isinstance(slopes, Mapping):
            return slopes
        self.names.refuse_unknown("jac", slopes)
        each = np.broadcast_arrays(
            *(slopes.get(name, 0.0) for name in self.names.names)
        )
        return np.stack(each, axis=-x.ndim)


def by_name(objective: Objective, names: Names) -> Objective:
    """Return an objective whose functions take dicts."""
    jac = objective.jac
    func = Named(objective.func, names, "both" if jac is True else "value")
    return replace(
        objective, func=func, jac=Named(jac, names, "jac") if callable(jac) else jac
    )


def constraint_by_name(constraint: Any, names: Names) -> Any:
    """Return a constraint whose functions take dicts. A matrix goes by their order."""
    if not hasattr(constraint, "fun"):
        return constraint
    named = copy.copy(constraint)
    named.fun = Named(constraint.fun, names)
    if callable(constraint.jac):
        named.jac = Named(constraint.jac, names, "jac")
    return named
