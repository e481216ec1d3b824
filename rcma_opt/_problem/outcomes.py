"""From the numbers that a user reports to an evaluation."""

import contextlib
import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg.blas import ddot
from scipy.sparse import issparse
from scipy.sparse.linalg import LinearOperator

from rcma_opt._core.checks import number, unmasked
from rcma_opt._core.evaluation import Evaluation, violation_of
from rcma_opt._core.state import Array
from rcma_opt._core.warning import warn
from rcma_opt._problem.loss import Loss
from rcma_opt._problem.outputs import Outputs, as_data

LONGEST_DOT = 5000  # BLAS may share a longer one among threads, which rounds otherwise.


class Differentiated(NamedTuple):
    """A value with its gradient, or residuals with their Jacobian."""

    value: Any
    jac: Any


class Reader:
    """Checks outcomes, whose vectors must keep their lengths. It changes no run."""

    def __init__(
        self,
        constraints: int,
        residuals: int,
        loss: Loss | None = None,
        outputs: Outputs | None = None,
    ) -> None:
        self.loss, self.outputs = loss, outputs
        self.lengths = {"constraints": constraints, "residuals": residuals}

    def evaluation(
        self,
        value: Any,
        violation: Any,
        constraints: Any,
        residuals: Any,
        jac: Any = None,
        variables: int = 0,
        tolerance: Array | None = None,
    ) -> Evaluation:
        """Return the evaluation that the arguments of `tell` stand for."""
        if not isinstance(violation, float | int) and np.size(violation) > 1:
            raise ValueError(
                f"violation must be a single number, not {violation!r}: tell a vector "
                "as constraints=..."
            )
        violation = number("violation", violation)
        if constraints is not None:
            if violation != 0:
                raise ValueError(
                    "violation and constraints are two ways to say the same: give one, "
                    "with any further violation as one more entry of constraints."
                )
            constraints = self.constraints(constraints)
        if self.outputs:
            if (
                residuals is not None
                or jac is not None
                or (violation and self.outputs.limits)
            ):
                raise ValueError(
                    "With outputs, tell a dict of them, and any further constraints as "
                    "constraints=. Leave out violation, residuals and jac."
                )
            self.outputs.require(told := self.outputs.read(value))
            return self._kept(
                judged(self.outputs, told, violation, constraints, tolerance)
            )
        if isinstance(value, Mapping):
            return self._with_notes(
                value, violation, constraints, residuals, jac, variables, tolerance
            )
        if residuals is None:
            if value is None:
                raise TypeError(
                    "value must be a real number, unless residuals are given."
                )
            value = number("value", value)
        elif value is not None:
            raise ValueError(
                "residuals stand in place of value: give only one of them."
            )
        else:
            value = residuals = self.residuals(residuals)
        if jac is not None:
            value = differentiated(value, jac, variables)
        if constraints is not None:
            violation = violation_of(constraints, tolerance)
        violation = math.inf if math.isnan(violation) else violation
        return self._kept(evaluation_of(value, violation, constraints, self.loss))

    def _with_notes(self, told: Mapping[str, Any], *others: Any) -> Evaluation:
        if "value" not in told:
            raise TypeError(
                f"value must be a number, not {told!r}: to tell named outputs, say "
                "which one is the goal, as in outputs={'gain': 'maximize'}."
            )
        outcome, notes = self.evaluation(told["value"], *others), as_data(told)
        del notes["value"]
        outcome.outputs = notes or None
        return outcome

    def _kept(self, outcome: Evaluation) -> Evaluation:
        if outcome.constraints is not None:
            self._keep_length("constraints", len(outcome.constraints))
        return outcome

    def constraints(self, given: Any) -> Array | None:
        """Return the constraints' values, with NaN as the worst violation."""
        values = _numbers("constraints", given, "biuf")
        if values.dtype.kind == "b":
            raise TypeError(
                f"constraints takes amounts, met at zero or below, not {given!r}: for "
                "a <= b, tell a - b. For a mere yes or no, tell violation=0 or 1."
            )
        values = values.astype(float)
        if not len(values) and not self.outputs:
            self._keep_length("constraints", 0)
        return np.where(np.isnan(values), np.inf, values) if len(values) else None

    def residuals(self, given: Any) -> Array:
        """Return a new real vector, in which a complex residual counts as two.

        It is a masked array if some entries are masked, but not all.
        """
        is_usual = type(given) is np.ndarray and given.dtype == float
        is_usual = is_usual and given.shape == (self.lengths["residuals"] or -1,)
        if is_usual and math.isfinite(given[0]):
            return given.copy()
        given = with_masks(given)
        values = _numbers("residuals", given, "biufc")
        if not len(values):
            raise ValueError("residuals is empty: give one for each data point.")
        if not (np.isfinite(values[0]) or np.isfinite(values).any()):
            return np.full(1, np.nan)  # A failed evaluation has no length to give.
        if np.ndim(given) == 0:
            raise ValueError(
                f"residuals must be a vector, not the single number {given!r}. To "
                "minimise one number, use rcma_minimize, or tell it as the value. For "
                "a point at which the model fails, return inf."
            )
        if not self.lengths["residuals"] and _is_broadcast(values, np.shape(given)):
            warn(
                f"residuals has the shape {np.shape(given)}, and looks like the "
                "difference of a row and a column: if so, ravel the data."
            )
        if values.dtype.kind == "c":
            values = np.concatenate([values.real, values.imag])
        self._keep_length("residuals", len(values))
        if np.ma.is_masked(given):
            mask = np.resize(np.ma.getmaskarray(given), len(values))
            return np.ma.array(values, float, mask=mask)
        return values.astype(float)

    def _keep_length(self, name: str, length: int) -> None:
        if self.lengths[name] not in (0, length):
            raise ValueError(
                f"{name} has {length} entries, where it had {self.lengths[name]} "
                "before: keep its length, with NaN for what cannot be computed."
            )
        self.lengths[name] = length


def has_failed(value: Any) -> bool:
    """Say whether a value, or residuals, hold a number that is not finite."""
    if isinstance(value, float):
        return not math.isfinite(value)
    try:
        finite = np.isfinite(with_masks(value))
    except (TypeError, ValueError):  # Reading it will say what is wrong.
        return False
    return not finite.all()


def differentiated(value: float | Array, given: Any, variables: int) -> Any:
    """Join what has been read with a copy of its derivative, unless it has failed.

    The rows of masked residuals are zero.
    """
    if has_failed(value):
        return value
    plain = isinstance(value, float)
    is_usual = plain and type(given) is np.ndarray and given.dtype == float
    if is_usual and given.shape == (variables,):
        return Differentiated(value, given.copy())
    given = with_masks(dense(given))
    jac = _numbers("jac", given, "iuf" if plain else "iufc")
    shape, wanted = np.shape(given), (*np.shape(value), variables)
    if jac.dtype.kind == "c":
        jac = np.concatenate([jac.real, jac.imag])
    if plain:
        fits, needs = max(shape, default=1) == variables, "an entry"
    else:
        fits = variables == 1 or shape[-1:] == (variables,)
        needs = "a row for each residual and a column"
    if not fits or jac.size != math.prod(wanted):
        raise ValueError(
            f"jac has the shape {shape}, not {wanted}: it needs {needs} for each "
            "variable, fixed and integer ones included."
        )
    jac = jac.astype(float).reshape(wanted)
    if isinstance(value, np.ma.MaskedArray):
        jac[value.mask] = 0.0
    return Differentiated(value, jac)


def evaluation_of(
    value: Any,
    violation: float = 0.0,
    constraints: Array | None = None,
    loss: Loss | None = None,
) -> Evaluation:
    """Return the evaluation of a value, or of residuals: half their sum of squares.

    Either may be `Differentiated`. Masked residuals add nothing.
    """
    if type(value) is Differentiated:
        evaluation = evaluation_of(value.value, violation, constraints, loss)
        evaluation.jac = value.jac
        if loss and evaluation.plain is not None:
            with np.errstate(all="ignore"):
                evaluation.jac = loss.slopes(evaluation.plain)[:, None] * value.jac
        return evaluation
    violation, masked = max(violation, 0.0), None
    if isinstance(value, float):
        return Evaluation(value, violation, constraints)
    if isinstance(value, np.ma.MaskedArray):
        value, masked = value.filled(0.0), np.flatnonzero(value.mask)
    residuals = loss.soften(value) if loss else value
    if loss and masked is not None:
        residuals[masked] = 0.0
    if len(residuals) > LONGEST_DOT:
        cost = 0.5 * float(np.einsum("i,i", residuals, residuals))
    else:
        cost = 0.5 * ddot(residuals, residuals)  # Unlike NumPy's, it never warns.
    if not cost < math.inf:
        return Evaluation(math.nan, violation, constraints)
    evaluation = Evaluation(cost, violation, constraints, residuals)
    evaluation.plain, evaluation.masked = value if loss else None, masked
    return evaluation


def judged(
    outputs: Outputs,
    told: dict[str, Any],
    violation: float = 0.0,
    constraints: Array | None = None,
    tolerance: Array | None = None,
) -> Evaluation:
    """Return the outcome of named outputs. Their limits follow any other constraints.

    One that lacks an output says nothing of its point, and so counts as lost.
    """
    if outputs.lacking(told):
        outcome = Evaluation(lost=True)
    elif not (outputs.limits or violation) and constraints is None:
        outcome = Evaluation(outputs.value(told))
    else:
        value, entries = outputs.value(told), outputs.entries(told)
        has_failed = math.isnan(value) and np.isnan(entries).all()
        own = np.empty(0) if constraints is None else constraints
        entries = np.concatenate([own, entries])
        if len(entries) and not (has_failed and outputs.limits):
            constraints = entries = np.where(np.isnan(entries), np.inf, entries)
            violation = max(violation_of(entries, tolerance), violation)
        else:
            allowed = None if tolerance is None else tolerance[: len(own)]
            violation, constraints = max(violation_of(own, allowed), violation), None
        violation = math.inf if math.isnan(violation) else max(violation, 0.0)
        outcome = Evaluation(value, violation, constraints)
    outcome.outputs = told
    return outcome


def dense(matrix: Any) -> Any:
    """Return a sparse matrix or an operator as an array, and anything else as it is."""
    if isinstance(matrix, LinearOperator):
        return matrix @ np.eye(matrix.shape[1])
    return matrix.toarray() if issparse(matrix) else matrix


def with_masks(given: Any) -> Any:
    """Join a list that holds masked arrays, whose masks NumPy would drop."""
    if isinstance(given, list | tuple) and any(
        issubclass(kind, np.ma.MaskedArray) for kind in {*map(type, given)}
    ):
        with contextlib.suppress(ValueError):  # A ragged one is refused later.
            return np.ma.stack(given)
    return given


def _is_broadcast(values: Array, shape: tuple[int, ...]) -> bool:
    """Say whether these are a square whose rows differ from each other by constants."""
    if len(shape) != 2 or not shape[0] == shape[1] > 2 or values.dtype.kind == "b":
        return False
    square = values.reshape(shape)
    with np.errstate(all="ignore"):
        shifts = square - square[0]
        uneven = abs(shifts - shifts[:, :1]).max()
        return bool(uneven < 1e-9 * abs(shifts).max())


def _numbers(name: str, given: Any, kinds: str) -> Any:
    try:
        values = np.asarray(unmasked(given))
        if values.dtype.kind == "O" and not any(each is None for each in values.flat):
            values = values.astype(float)
    except (TypeError, ValueError):
        values = np.array(None)
    if values.dtype.kind not in kinds:
        raise TypeError(f"{name} must be a vector of numbers, not {given!r}.")
    return values.ravel()
