"""What became of a point, and the one place where outcomes are ranked."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rcma_opt._core.state import Array, State

_INFEASIBLE = 2.0**800  # The cost of the least violation: after every usual value.
_INF = math.inf
_VIOLATION_UNIT = 2.0**100
SAVED_RESIDUALS = 10_000  # Longer vectors are left out of checkpoints.


class Evaluation(State):
    """The outcome of one point.

    Attributes
    ----------
    value : float
        The objective: NaN if it failed, was not called, or is lost.
    violation : float
        The most by which a constraint is broken, or zero.
    constraints, residuals : numpy.ndarray or None
        As they were told. A constraint is met at zero or below. A robust loss softens
        the residuals, and their Jacobian, so that half their sum of squares is `value`.
    plain : numpy.ndarray or None
        The residuals before that, if there is such a loss.
    sketch : numpy.ndarray or None
        At the end of a descent, any short stand-in for the residuals.
    masked : numpy.ndarray or None
        The indices of the masked residuals, which are zero, if there are any.
    jac : numpy.ndarray or None
        The user's gradient of the value or, with residuals, their Jacobian. Once told,
        it is finite, and has a column for each variable of the run's box.
    constraint_jac : numpy.ndarray or None
        The user's Jacobian of the constraints, likewise.
    outputs : dict or None
        The named results that were told, which are numbers or text.
    lost : bool
        Whether the outcome will not come in time, which says nothing of the point.
    cost : float
        The key that sorts outcomes: values, then violations, failures and lost points.
        It is the value itself wherever `is_value` holds.
    """

    def __init__(
        self,
        value: float = math.nan,
        violation: float = 0.0,
        constraints: Array | None = None,
        residuals: Array | None = None,
        lost: bool = False,
        jac: Array | None = None,
    ) -> None:
        self.value = value
        self.violation = violation
        self.constraints: Any = constraints
        self.residuals: Any = residuals
        self.jac: Any = jac
        self.constraint_jac: Any = None
        self.plain: Any = None
        self.masked: Any = None
        self.sketch: Any = None
        self.outputs: Any = None
        self.lost = lost
        if lost:
            self.cost = math.nan
        elif violation > 0:
            # Every constraint counts, so that mending the lesser ones is progress too.
            norm = violation
            if constraints is not None:
                norm = math.hypot(*np.maximum(constraints, 0))
            self.cost = _INFEASIBLE * min(max(norm * _VIOLATION_UNIT, 1.0), 2.0**200)
        else:
            self.cost = value if value == value else _INF

    def beats(self, other: "Evaluation") -> bool:
        """Say whether this is the better answer: less cost, then less value."""
        if self.cost != other.cost and (self.violation > 0) == (other.violation > 0):
            return self.cost < other.cost
        if self.violation != other.violation:
            return self.violation < other.violation
        return self.value < (other.value if other.value == other.value else _INF)

    def equals(self, other: "Evaluation") -> bool:
        """Say whether two outcomes have the same cost and the same constraints."""
        vectors = self.constraints, other.constraints
        return self.cost == other.cost and np.array_equal(*vectors)

    def plain_residuals(self) -> Any:
        """Return the residuals as they were before any loss, or None."""
        return self.residuals if self.plain is None else self.plain

    def without_residuals(self) -> "Evaluation":
        """Return an outcome that is small enough to keep."""
        if self.residuals is None:
            return self
        return Evaluation(self.value, self.violation, self.constraints)

    def __getstate__(self) -> dict[str, Any]:
        state = State.__getstate__(self)
        if self.residuals is not None and len(self.residuals) > SAVED_RESIDUALS:
            state["residuals"] = state["plain"] = state["jac"] = None
        return state


def of_value(value: float) -> Evaluation:
    """Return the outcome of a plain number, without the cost of a call to its class."""
    evaluation = Evaluation.__new__(Evaluation)
    evaluation.value = value
    evaluation.violation = 0.0
    evaluation.constraints = evaluation.residuals = evaluation.jac = None
    evaluation.constraint_jac = evaluation.plain = evaluation.masked = None
    evaluation.sketch = evaluation.outputs = None
    evaluation.lost = False
    evaluation.cost = value if value == value else _INF
    return evaluation


def is_value(cost: float) -> bool:
    """Say whether a cost is a value of the objective that arithmetic can use."""
    return -_INFEASIBLE < cost < _INFEASIBLE


def are_values(costs: Array) -> NDArray[np.bool_]:
    """Apply `is_value` to each cost."""
    return abs(costs) < _INFEASIBLE


def split(costs: Array) -> tuple[Array, Array]:
    """Return the values and violations that have these costs, under constraints."""
    infeasible = (costs >= _INFEASIBLE) & (costs < _INF)
    violations = np.where(infeasible, costs, 0.0) / _INFEASIBLE / _VIOLATION_UNIT
    return np.where(infeasible, _INF, costs), violations


def violation_of(constraints: Array, tolerance: Array | None) -> float:
    """Return the largest entry that is above its tolerance, or zero."""
    broken = constraints > (0 if tolerance is None else tolerance)
    return float(constraints.max(initial=0.0, where=broken))


LOST = Evaluation(lost=True)


def is_measured(outcome: Evaluation) -> bool:
    """Say whether an outcome has a finite value for each constraint."""
    constraints = outcome.constraints
    return constraints is not None and bool(are_values(constraints).all())
