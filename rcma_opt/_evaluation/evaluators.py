"""The ways to evaluate a batch of points that return once it is done."""

import inspect
from collections.abc import Callable, Collection, Iterable, Mapping
from functools import partial
from typing import Any

import numpy as np

from rcma_opt._core.checks import rows_of, unmasked
from rcma_opt._core.state import Array
from rcma_opt._evaluation.objective import Objective, scalar
from rcma_opt._evaluation.workers.futures import size_of
from rcma_opt._evaluation.workers.streams import Reseeded
from rcma_opt._problem.outcomes import differentiated, has_failed, with_masks

#: Takes the first of some consecutive rows, and what `read` made of their returns.
Deliver = Callable[[int, list[Any]], None]

_NOT_A_MAP = (
    "The map-like callable given as workers must be of the form "
    "workers(func, points), and return func's value at each point."
)


class Evaluator:
    """Calls the objective in this thread, one point after another."""

    def __init__(self, objective: Objective) -> None:
        self.objective = objective

    def size(self) -> int | None:
        """Return the number of workers, if there are workers and it is known."""
        return None

    def evaluate(
        self,
        xs: Array,
        deliver: Deliver,
        time_left: Callable[[], float],
        wanting: Collection[int] = (),
    ) -> None:
        """Deliver values as they come; once time is up, some may be left out.

        A derivative is wanted at the rows in `wanting`.
        """
        for row, x in enumerate(xs):
            if row and time_left() <= 0:
                return
            deliver(row, [self.objective.read_at(x, self.objective(x, row in wanting))])

    def in_flight(self) -> int:
        """Return the evaluations that have been started and not yet delivered."""
        return 0

    def close(self) -> None:
        """Stop all work that is still going on."""


class Vectorized(Evaluator):
    """Calls the objective once, with a point in each column."""

    def evaluate(
        self,
        xs: Array,
        deliver: Deliver,
        time_left: Callable[[], float],
        wanting: Collection[int] = (),
    ) -> None:
        """Deliver all the values at once."""
        objective, points = self.objective, xs
        returned, jacs = objective(points.T), None
        if objective.jac is True:
            returned, jacs = objective.split(returned)
        values = self._read(returned, points)
        if objective.jac is True:
            _join(values, jacs, [*range(len(xs))], points)
        elif objective.jac and (rows := _with_values(wanting, values)):
            _join(values, objective.call_jac(points[rows].T), rows, points)
        deliver(0, values)

    def values(self, xs: Array) -> list[Any]:
        """Return those of a function that has no derivative."""
        return self._read(self.objective(xs.T), xs)

    def _read(self, returned: Any, xs: Array) -> list[Any]:
        if isinstance(returned, Mapping):
            columns = {
                name: np.broadcast_to(each, len(xs)) for name, each in returned.items()
            }
            return [*map(self.objective.read, rows_of(columns))]
        if self.objective.read is not scalar:
            return [*map(self.objective.read, _columns(returned, xs))]
        values = np.asarray(unmasked(returned))
        if values.size != len(xs):
            raise RuntimeError(
                "The vectorized function must return one value for each column of x: "
                f"x had shape {xs.T.shape}, and the values had shape {values.shape}."
            )
        numbers = values.ravel().tolist()
        return numbers if values.dtype == float else [*map(scalar, numbers)]


def _with_values(rows: Collection[int], values: list[Any]) -> list[int]:
    return [row for row in sorted(rows) if not has_failed(values[row])]


def _join(values: list[Any], returned: Any, rows: list[int], xs: Array) -> None:
    """Give these rows of `values` their derivatives, which lie along the last axis."""
    jacs = np.asanyarray(with_masks(returned))
    if len(rows) == 1 and jacs.shape[-1:] != (1,):
        jacs = jacs[..., np.newaxis]
    if jacs.shape[-1:] != (len(rows),):
        raise ValueError(
            "A vectorized jac needs a last axis with an entry for each column of x: x "
            f"had shape {xs[rows].T.shape}, and jac had shape {jacs.shape}."
        )
    for row, jac in zip(rows, np.moveaxis(jacs, -1, 0), strict=True):
        values[row] = differentiated(values[row], jac, xs.shape[1])


def _columns(returned: Any, xs: Array) -> Array:
    """Return the residuals of each point in a row."""
    residuals = np.asanyarray(with_masks(returned))
    if len(xs) == 1 and residuals.ndim <= 1:
        return residuals[np.newaxis]
    if residuals.shape[-1:] != (len(xs),):
        raise RuntimeError(
            "The vectorized function must return a column of residuals for each "
            f"column of x: x had shape {xs.T.shape}, and the residuals had shape "
            f"{residuals.shape}."
        )
    return np.moveaxis(residuals, -1, 0)


class Mapped(Evaluator):
    """Leaves the calls to the user's map-like function."""

    def __init__(
        self, objective: Objective, map_like: Callable[..., Iterable[Any]]
    ) -> None:
        super().__init__(objective)
        self.map_like, self.call = map_like, Reseeded(objective)
        try:
            inspect.signature(map_like).bind(objective, [])
        except TypeError:
            raise RuntimeError(_NOT_A_MAP) from None
        except ValueError:  # A built-in has no signature.
            pass

    def size(self) -> int | None:
        """Return the size of the pool whose `map` method this is."""
        return size_of(getattr(self.map_like, "__self__", None))

    def evaluate(
        self,
        xs: Array,
        deliver: Deliver,
        time_left: Callable[[], float],
        wanting: Collection[int] = (),
    ) -> None:
        """Deliver each value as the map yields it."""
        call: Callable[[Array], Any] = self.call
        if wanting:  # A map takes nothing but points.
            call = partial(_call_at, call, {xs[row].tobytes() for row in wanting})
        values = self.map_like(call, xs.copy())
        count = 0
        for count, value in enumerate(values if np.iterable(values) else (), 1):
            if count > len(xs):
                break
            deliver(count - 1, [self.objective.read_at(xs[count - 1], value)])
        if count != len(xs):
            raise RuntimeError(_NOT_A_MAP)


def _call_at(objective: Callable[..., Any], wanting: set[bytes], x: Array) -> Any:
    return objective(x, np.asarray(x).tobytes() in wanting)
