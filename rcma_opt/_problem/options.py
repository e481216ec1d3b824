"""The keywords of a call, as one record."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, fields
from typing import Any, Self


class _Default(int):
    """An int that can be told from an equal one that the user typed."""


DEFAULT_MAXITER = _Default(1000)


@dataclass(frozen=True, kw_only=True)
class Options:
    """Those of `rcma_minimize`, which describes them. Each is checked at its use."""

    # These describe the problem and its start.
    strategy: Any = "auto"
    x0: Any = None
    init: Any = "latinhypercube"
    integrality: Any = None
    log_scale: Any = None
    constraints: Any = ()
    outputs: Any = None
    noisy: Any = None
    rng: Any = None

    # These say when the run ends, and what it keeps.
    maxiter: Any = DEFAULT_MAXITER
    maxfev: Any = None
    maxtime: Any = None
    target: Any = None
    popsize: Any = 15
    tol: Any = 0.01
    atol: Any = 0
    polish: Any = True
    keep_trials: Any = None

    # These say how the objective is called, and who watches.
    workers: Any = 1
    updating: str = "immediate"
    batch_size: int | None = None
    vectorized: bool = False
    timeout: float | None = None
    catch: Any = ()
    checkpoint: Any = None
    callback: Callable[..., Any] | None = None
    disp: bool = False
    progress: Any = False

    @classmethod
    def among(cls, arguments: Mapping[str, Any]) -> Self:
        """Return the options among the arguments of a call."""
        return cls(**{name: arguments[name] for name in NAMES & arguments.keys()})


NAMES = frozenset(field.name for field in fields(Options))
