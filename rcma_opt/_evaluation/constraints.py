"""The user's constraints, as one vector that is positive where they are broken."""

import zlib
from collections.abc import Collection, Mapping
from typing import Any

import numpy as np
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint

from rcma_opt._core.checks import unmasked
from rcma_opt._core.evaluation import Evaluation
from rcma_opt._core.state import Array
from rcma_opt._core.warning import warn
from rcma_opt._evaluation.objective import Objective
from rcma_opt._problem.outcomes import dense
from rcma_opt._problem.problem import ConstraintLayout

_KINDS = (LinearConstraint, NonlinearConstraint, Bounds, Mapping)


class Constraints:
    """Any number of constraints, with an entry for each finite limit of a component.

    An entry is met at zero or below, so an equality has two, of opposite signs.
    """

    def __init__(self, given: list[Any], x: Array, vectorized: bool) -> None:
        self.blocks = [_Block(each, x, vectorized) for each in given]
        low = np.concatenate([block.low for block in self.blocks])
        high = np.concatenate([block.high for block in self.blocks])
        lower, upper = np.flatnonzero(low > -np.inf), np.flatnonzero(high < np.inf)
        self.component = np.concatenate([lower, upper])
        self.sign = np.repeat([-1.0, 1.0], [len(lower), len(upper)])
        self.limit = np.concatenate([low[lower], high[upper]])
        self.equality = (low == high)[self.component]
        self.has_jac = all(block.jac or not block.fun for block in self.blocks)

    def layout(self) -> ConstraintLayout:
        """Return all that can be known of them without a call."""
        parts = [self.component, self.limit, *(each.matrix for each in self.blocks)]
        checksum = zlib.crc32(b"".join(part.astype("<f8").tobytes() for part in parts))
        halves = np.flatnonzero(self.equality).reshape(2, -1)
        return ConstraintLayout(checksum, np.hstack([halves, halves[::-1]]))

    def values(self, xs: Array) -> Array:
        """Return a row of entries for each point; NaN becomes the worst breach."""
        values = np.concatenate([block.values(xs) for block in self.blocks], axis=1)
        return np.fmin(self.sign * (values[:, self.component] - self.limit), np.inf)

    def jacobian(self, x: Array) -> Array:
        """Return a row of slopes for each entry, if each constraint has its own."""
        rows = np.concatenate([block.jacobian(x) for block in self.blocks])
        return self.sign[:, None] * rows[self.component]

    def breaches(self, x: Array, evaluation: Evaluation) -> list[Array]:
        """Return the violation of each component, in an array for each constraint."""
        ends = np.cumsum([len(block.low) for block in self.blocks])
        breaches, values = np.zeros(ends[-1]), evaluation.constraints
        if evaluation.violation:
            values = self.values(x[None])[0] if values is None else values
            np.maximum.at(breaches, self.component, values[: len(self.component)])
        return np.split(breaches, ends[:-1])

    def functions(self) -> list[Any]:
        """Return the user's own functions."""
        return [block.fun.func for block in self.blocks if block.fun]


def listed(constraints: Any) -> list[Any]:
    """Return the `constraints` argument as a list, or say what is wrong with it."""
    several = isinstance(constraints, Collection) and not isinstance(
        constraints, _KINDS
    )
    given = list(constraints) if several else [constraints]
    for each in given:
        if not isinstance(each, _KINDS):
            raise ValueError(
                "constraints must be a LinearConstraint, NonlinearConstraint, Bounds "
                f"or dict, or a list of them, not {each!r}."
            )
    return [_from_dict(each) if isinstance(each, Mapping) else each for each in given]


def _from_dict(given: Mapping[str, Any]) -> NonlinearConstraint:
    kind, fun = str(given.get("type")).lower(), given.get("fun")
    if kind not in ("eq", "ineq") or not callable(fun):
        raise ValueError(
            "A dict in constraints needs a 'type' of 'eq' or 'ineq', and a callable "
            f"'fun', not {given!r}."
        )
    args, jac = given.get("args", ()), given.get("jac")
    return NonlinearConstraint(
        lambda x: fun(x, *args),
        0,
        0 if kind == "eq" else np.inf,
        (lambda x: jac(x, *args)) if callable(jac) else "2-point",
    )


class _Block:
    """One of the user's constraints: ``low <= values(x) <= high``."""

    def __init__(self, given: Any, x: Array, vectorized: bool) -> None:
        self.vectorized = vectorized
        self.fun: Objective | None = None
        self.jac: Objective | None = None
        if callable(getattr(given, "jac", None)):
            self.jac = Objective(given.jac, (), name="A constraint's jac")
        first: Any = 0.0
        if hasattr(given, "fun"):
            self.fun = Objective(given.fun, (), name="A constraint")
            first = self.fun(x[:, None].copy() if vectorized else x.copy())
            count = np.size(first)
            self.matrix = np.broadcast_to(0.0, (count, len(x)))
        else:
            self.matrix = _matrix(given, len(x))
            count = len(self.matrix)
        self.low, self.high = (_limit(each, count) for each in (given.lb, given.ub))
        self._warn_of_slips(first)

    def _warn_of_slips(self, first: Any) -> None:
        """Notice a constraint that is never met, or always. SciPy runs these too."""
        yes_or_no = np.asarray(first).dtype.kind == "b"
        if (self.low > self.high).any():
            warn("constraints has a lower limit above its upper one: swap them.")
        elif first is None:
            warn("A function in constraints returned None: make it return its value.")
        elif yes_or_no and ((self.low <= 0) & (self.high >= 1)).all():
            warn(
                "A function in constraints returns True or False, and both are within "
                "its limits: return an amount, such as a - b for a >= b."
            )

    def values(self, xs: Array) -> Array:
        """Return a row of components for each point."""
        if not self.fun:
            return xs @ self.matrix.T
        count = len(self.low)
        if self.vectorized:
            values = np.asarray(unmasked(self.fun(xs.copy().T)), dtype=float)
            if (
                values.shape == (count, len(xs))
                or values.size == count * len(xs) == count
            ):
                return values.reshape(count, -1).T
            raise _wrong_shape(values.shape, (count, len(xs)))
        rows = np.empty((len(xs), count))
        for row, x in enumerate(xs.copy()):
            values = np.asarray(unmasked(self.fun(x)), dtype=float)
            if values.size != count:
                raise _wrong_shape(values.shape, (count,))
            rows[row] = values.ravel()
        return rows

    def jacobian(self, x: Array) -> Array:
        """Return a row of slopes for each component. `jac` takes one point, always."""
        if not self.jac:
            return self.matrix
        given, shape = self.jac(x), self.matrix.shape
        try:
            rows = np.array(dense(given), dtype=float)
        except (TypeError, ValueError):
            rows = np.empty(0)
        if rows.shape != shape and not (1 in shape and rows.size == self.matrix.size):
            raise ValueError(
                f"A constraint's jac must return numbers of shape {shape}, with a row "
                f"for each component and a column for each variable, not {given!r}. "
                "Mend it, or leave it out."
            )
        return rows.reshape(shape)


def _matrix(given: LinearConstraint | Bounds, variables: int) -> Array:
    if isinstance(given, Bounds):
        return np.eye(variables)
    matrix = np.array(dense(given.A), float, ndmin=2)
    if matrix.shape[1] != variables or not np.isfinite(matrix).all():
        raise ValueError(
            f"A LinearConstraint in constraints needs a finite matrix with {variables} "
            f"columns, one for each variable; its shape is {matrix.shape}."
        )
    return matrix


def _limit(given: Any, count: int) -> Array:
    limit = np.asarray(given, dtype=float).ravel()
    if np.isnan(limit).any():
        raise ValueError(
            f"constraints has the limit {given!r}: write inf or -inf for an open side."
        )
    if len(limit) not in (1, count):
        raise _wrong_shape((count,), limit.shape)
    return np.broadcast_to(limit, count)


def _wrong_shape(found: tuple[int, ...], wanted: tuple[int, ...]) -> RuntimeError:
    return RuntimeError(
        f"An array returned from a Constraint has shape {found}, not {wanted}: it "
        "needs a row for each limit and, if vectorized, a column for each point."
    )
