"""The ledger in a checkpoint: columns of numbers, each as Base64 text."""

import base64
import math
from typing import Any

import numpy as np

from rcma_opt._core.checks import whole
from rcma_opt._core.evaluation import SAVED_RESIDUALS, Evaluation
from rcma_opt._problem.space import Space
from rcma_opt._run.ledger import STATES, Ledger


def describe_ledger(ledger: Ledger) -> dict[str, Any]:
    """Return the rows of a ledger."""
    ids, values, violations, _, states = ledger.table().T
    residuals = ledger.residuals if ledger.length <= SAVED_RESIDUALS else {}
    return {
        "dropped": ledger.dropped,
        "last_added": ledger.last_added,
        "held": ledger.held,
        "id": text_of(ids, "<i8"),
        "state": text_of(states, "u1"),
        "x": text_of(ledger.points()),
        "value": text_of(values),
        "violation": text_of(violations),
        "has_constraints": text_of(
            [each is not None for each in ledger.constraints], "u1"
        ),
        "constraints": text_of(
            [each for each in ledger.constraints if each is not None]
        ),
        "with_residuals": text_of([*residuals], "<i8"),
        "residuals": text_of([vector for _, vector in residuals.values()]),
        "outputs": [*ledger.outputs.items()],
        "former": [*ledger.former.items()],
    }


def ledger_in(columns: dict[str, Any], space: Space) -> Ledger:
    """Return a ledger that has these rows."""
    ids, ledger = numbers_in(columns["id"], "<i8").tolist(), Ledger(len(space.low))
    ledger.wanted = len(ids)  # The run will set its capacity.
    xs = numbers_in(columns["x"]).reshape(len(ids), len(space.low)).astype(float)
    if not np.isfinite(xs).all():
        raise ValueError("a point in the ledger is not finite")
    flags = numbers_in(columns["has_constraints"], "u1").astype(bool).tolist()
    constraints = iter(_vectors(columns["constraints"], sum(flags)))
    owners = numbers_in(columns["with_residuals"], "<i8").tolist()
    residuals = dict(
        zip(owners, _vectors(columns["residuals"], len(owners)), strict=True)
    )
    for id, state, x, value, violation, has_constraints in zip(
        ids, numbers_in(columns["state"], "u1").tolist(), xs,
        numbers_in(columns["value"]).tolist(),
        numbers_in(columns["violation"]).tolist(), flags, strict=True,
    ):  # fmt: skip
        if not 0 <= violation <= math.inf:
            raise ValueError("a violation in the ledger is negative")
        vector = next(constraints) if has_constraints else None
        outcome = Evaluation(
            value, violation, vector, lost=STATES[state] == "cancelled"
        )
        ledger.record(id, x, outcome)
        if id in residuals:
            ledger.residuals[id] = outcome.cost, residuals[id]
    ledger.residuals = {id: ledger.residuals[id] for id in owners}
    ledger.outputs = {whole("id", id): dict(each) for id, each in columns["outputs"]}
    ledger.former = {whole("id", i): dict(row) for i, row in columns.get("former", ())}
    ledger.dropped += whole("dropped", columns["dropped"], 0)
    ledger.last_added = whole("last_added", columns["last_added"], high=0)
    if columns.get("held") is not None:
        ledger.held = whole("held", columns["held"])
    return ledger


def _vectors(text: str, count: int) -> Any:
    return numbers_in(text).astype(float).reshape(count, -1) if count else ()


def text_of(numbers: Any, dtype: str = "<f8") -> str:
    """Return a column as text."""
    return base64.b64encode(np.asarray(numbers, dtype).tobytes()).decode()


def numbers_in(text: str, dtype: str = "<f8") -> np.ndarray:
    """Return the column that a text holds."""
    return np.frombuffer(base64.b64decode(text, validate=True), dtype)
