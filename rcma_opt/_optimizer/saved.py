"""What a run brings with it when its searchers begin anew."""

from dataclasses import dataclass

import numpy as np

from rcma_opt._core.incumbent import Incumbent
from rcma_opt._core.state import Array
from rcma_opt._optimizer.engine import Engine
from rcma_opt._optimizer.ledger import Ledger
from rcma_opt._optimizer.trial import Pending
from rcma_opt._strategies.elite import Minimum

#: The engine's attributes that count what has happened, whatever the outcomes were.
COUNTS = ("next_id", "told", "nfev", "added", "nit")


@dataclass
class Findings:
    """What a search had made of its trials. The ledger alone gives a part of it."""

    best: Incumbent
    members: list[Minimum]
    optima: list[Minimum]
    home: tuple[Array, float] | None
    noise: float
    converged: bool


@dataclass
class Saved:
    """The ledger, the trials that are out and the counts; and perhaps two caches.

    Attributes
    ----------
    mark : int
        The number by which the run knows its own trials.
    unasked : numpy.ndarray
        The user's starting points that have not been handed out yet.
    size : int
        The places in the population.
    residuals, masked, probation
        The length of that vector, and the `Incumbent`'s record of its mask.
    derivatives : tuple or None
        Their count, whether they are trusted, and whether the run has warned of them.
    tolerances : tuple of float
        The `tol` and `atol` by which the run has been judged.
    engine : Engine or None
        The searchers' exact state, if this code has written it.
    """

    ledger: Ledger
    mark: int
    generator: np.random.Generator
    counts: dict[str, int]
    by_searcher: dict[str, int]
    pending: dict[int, Pending]
    pending_limit: int
    unasked: Array
    size: int
    residuals: int
    masked: np.ndarray | None
    probation: int
    derivatives: tuple[int, bool, bool] | None
    tolerances: tuple[float, float]
    findings: Findings | None = None
    engine: Engine | None = None


def saved_of(engine: Engine, unasked: Array) -> Saved:
    """Return what an engine holds that no outcome decides, and its ledger."""
    pending = {id: trial.detached() for id, trial in engine.pending.items()}
    best, derivatives = engine.incumbent, engine.derivatives
    return Saved(
        ledger=engine.ledger,
        mark=engine.run,
        generator=engine.context.generator,
        counts={name: getattr(engine, name) for name in COUNTS},
        by_searcher=engine.by_searcher,
        pending=pending,
        pending_limit=engine.pending_limit,
        unasked=unasked,
        size=engine.strategy.population.size,
        residuals=engine.context.traits.residuals,
        masked=best.masked,
        probation=best.probation,
        derivatives=derivatives.record() if derivatives else None,
        tolerances=(engine.limits.tol, engine.limits.atol),
    )
