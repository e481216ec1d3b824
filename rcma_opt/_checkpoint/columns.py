"""The ledger in a checkpoint: columns of numbers, each as Base64 text."""

import base64
import math
from typing import Any

import numpy as np

from rcma_opt._core.checks import whole
from rcma_opt._core.evaluation import LOST, Evaluation
from rcma_opt._optimizer.ledger import Ledger
from rcma_opt._optimizer.space import Space

# What a row holds. The numbers are a part of the format.
CANCELLED, WITHOUT_CONSTRAINTS, WITH_CONSTRAINTS = range(3)


def describe_ledger(ledger: Ledger) -> dict[str, Any]:
    """Return the columns of a ledger."""
    ids, values, violations, costs = ledger.table().T
    has_vector = np.array([each is not None for each in ledger.constraints], bool)
    return {
        "dropped": ledger.dropped,
        "last_added": ledger.last_added,
        "id": _text(ids, "<i8"),
        "kind": _text(np.where(np.isnan(costs), CANCELLED, 1 + has_vector), "u1"),
        "x": _text(ledger.points()),
        "value": _text(values),
        "violation": _text(violations),
        "constraints": _text([each for each in ledger.constraints if each is not None]),
    }


def ledger_in(columns: dict[str, Any], space: Space) -> Ledger:
    """Return the ledger that has these columns."""
    kinds = _numbers(columns["kind"], "u1")
    ledger = Ledger(len(space.low), len(kinds))  # The run will set its capacity.
    x = _numbers(columns["x"]).reshape(len(kinds), len(space.low)).astype(float)
    if not ((space.low <= x) & (x <= space.high)).all():
        raise ValueError("a point in the ledger lies outside the bounds")
    count = np.count_nonzero(kinds == WITH_CONSTRAINTS)
    vectors = _numbers(columns["constraints"]).astype(float)
    constraints = iter(vectors.reshape(count, -1) if count else ())
    for id, kind, point, value, violation in zip(
        _numbers(columns["id"], "<i8").tolist(), kinds.tolist(), x,
        _numbers(columns["value"]).tolist(), _numbers(columns["violation"]).tolist(),
        strict=True,
    ):  # fmt: skip
        if not 0 <= violation <= math.inf:
            raise ValueError("a violation in the ledger is negative")
        vector = next(constraints) if kind == WITH_CONSTRAINTS else None
        outcome = LOST if kind == CANCELLED else Evaluation(value, violation, vector)
        ledger.record(id, point, outcome)
    ledger.dropped += whole("dropped", columns["dropped"], 0)
    ledger.last_added = whole("last_added", columns["last_added"], high=0)
    return ledger


def _text(numbers: Any, dtype: str = "<f8") -> str:
    return base64.b64encode(np.asarray(numbers, dtype).tobytes()).decode()


def _numbers(text: str, dtype: str = "<f8") -> np.ndarray:
    return np.frombuffer(base64.b64decode(text, validate=True), dtype)
