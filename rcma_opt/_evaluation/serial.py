"""The loops of a plain run, where every tenth of a microsecond shows."""

from collections.abc import Callable
from typing import Any

from numpy import array

from rcma_opt._core.evaluation import of_value
from rcma_opt._run.engine import Engine

_INFINITY = float("inf")


def iterate(
    engine: Engine,
    func: Callable[..., Any],
    args: tuple[Any, ...],
    tell: Callable[[int, Any], None],
    takes_floats: bool,
    pause: bool,
) -> None:
    """Ask, evaluate and tell until the run ends, or to `pause`, an iteration does."""
    nit = engine.ledger.nit
    while (engine.ledger.nit == nit or not pause) and engine.reason() is None:
        trial = engine.ask()
        value = func(trial.x, *args) if args else func(trial.x)
        if takes_floats and isinstance(value, float) and value < _INFINITY:
            engine.tell(trial.id, of_value(float(value)), True)
        else:
            tell(trial.id, value)


def run_batch(
    engine: Engine,
    size: int,
    evaluate: Callable[[Any], list[float]],
    tell_failure: Callable[[int, Any], Any],
) -> None:
    """Ask for some trials, evaluate the rows of their points at once, and tell."""
    first, points = engine.ledger.next_id, []
    for _ in range(size):
        points.append(engine.ask().x)
    for row, value in enumerate(evaluate(array(points))):
        if value < _INFINITY:
            engine.tell(first + row, of_value(value), True)
        else:
            tell_failure(first + row, of_value(value))
