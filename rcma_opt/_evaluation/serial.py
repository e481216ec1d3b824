"""The loop of a plain serial run, where every tenth of a microsecond shows."""

from collections.abc import Callable
from typing import Any

from rcma_opt._core.evaluation import of_value
from rcma_opt._optimizer.engine import Engine


def iterate(
    engine: Engine,
    func: Callable[..., Any],
    args: tuple[Any, ...],
    tell: Callable[[int, Any], None],
    takes_floats: bool,
    pause: bool,
) -> None:
    """Ask, evaluate and tell until the run ends, or to `pause`, an iteration does."""
    nit = engine.nit
    while (engine.nit == nit or not pause) and engine.reason() is None:
        trial = engine.ask()
        value = func(trial.x, *args) if args else func(trial.x)
        if takes_floats and isinstance(value, float):
            engine.tell(trial.id, of_value(float(value)), True)
        else:
            tell(trial.id, value)
