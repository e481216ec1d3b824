"""A run: a problem, and the engine that keeps the ledger of its trials."""

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from rcma_opt._core.checks import whole
from rcma_opt._core.evaluation import Evaluation
from rcma_opt._core.state import Array
from rcma_opt._genetics.scales import Scales
from rcma_opt._optimizer.assembly import assemble
from rcma_opt._optimizer.engine import Engine
from rcma_opt._optimizer.initial import iteration_size
from rcma_opt._optimizer.limits import Limits
from rcma_opt._optimizer.loss import Loss
from rcma_opt._optimizer.problem import Problem, declare
from rcma_opt._optimizer.saved import saved_of
from rcma_opt._strategies.catalogue import settings_of
from rcma_opt._strategies.settings import Settings

PROBATION = 100  # Outcomes that must share a mask before a value may meet `target`.
_NONE = np.empty(0, np.intp)


@dataclass
class CallRecord:
    """What a run keeps of the user's functions, when it calls them itself."""

    constraints: int | None = None  # A checksum of their limits and matrices.
    observed: int | None = None  # The last iteration that the callback saw.
    calls: int = 0  # These count the calls of a vectorized objective,
    jac_calls: int = 0  # and those of them in which a derivative was wanted.
    constraint_jacs: int = 0  # Calls of the constraints' Jacobians,
    constraint_jac_fault: str | None = None  # and what has been wrong with them.
    crashed: list[list[float]] = field(default_factory=list)
    # These are digests of the user's functions.
    fingerprints: list[str] = field(default_factory=list)
    first: dict[str, Any] | None = None  # The `x` and `value` of its first success.
    # The first few points, as `x`, with their constraints' `values`.
    screened: list[dict[str, Any]] = field(default_factory=list)
    # Format 1 kept no loss, and under one it counted each residual twice.
    loss_unknown: bool = False


@dataclass
class Run:
    """Everything that a checkpoint holds. Outcomes enter through `tell` and `add`."""

    problem: Problem
    settings: Settings
    engine: Engine
    given: Array  # The user's own starting points, one `x` in each row.
    first_given_id: int = 0
    record: CallRecord = field(default_factory=CallRecord)

    def unasked(self) -> Array:
        """Return the user's starting points that have not been handed out yet."""
        return self.given[self.engine.next_id - self.first_given_id :]

    def tell(self, id: int, outcome: Evaluation, evaluated: bool = True) -> Evaluation:
        """Close a trial, and return its outcome as the search has taken it."""
        outcome = self._judge_mask(outcome)
        self.engine.tell(id, outcome, evaluated)
        return outcome

    def add(self, x: Array, outcome: Evaluation) -> None:
        """Take in a point that was no trial."""
        self.engine.add(x, self._judge_mask(outcome))

    def amend(self, id: int, outcome: Evaluation) -> None:
        """Give a row of the ledger another outcome, and forget what the old one did."""
        self.engine.ledger.set_outcome(self.engine.ledger.row_of(id), outcome)
        self.record.first = None
        self.rebuild()

    def rebuild(self) -> None:
        """Begin the search anew from the ledger. Counts and pending trials stay."""
        engine, unasked = self.engine, self.unasked()
        saved = saved_of(engine, unasked)
        fresh = assemble(self.problem, self.settings, engine.limits, saved)
        fresh.halted = engine.halted
        engine.__setstate__(fresh.__getstate__())  # Its callers hold the engine.
        self.given, self.first_given_id = unasked, engine.next_id

    def has_full_data(self) -> bool:
        """Say whether it is known that no residual is masked at every point."""
        masked = self.engine.incumbent.masked
        return masked is not None and not len(masked)

    def _judge_mask(self, outcome: Evaluation) -> Evaluation:
        """Fail an outcome that masks more than the residuals that all have masked.

        Missing data are masked at every point. `numpy.ma` also masks what it cannot
        compute, and leaving that out would lower the cost. So if an outcome shows a
        residual that all others have masked, those have failed.
        """
        if outcome.residuals is None:
            return outcome
        best = self.engine.incumbent
        masked = _NONE if outcome.masked is None else outcome.masked
        if best.masked is None:
            best.masked, best.probation = masked, PROBATION * bool(len(masked))
        elif len(best.masked):
            common = np.intersect1d(masked, best.masked, assume_unique=True)
            if len(common) < len(best.masked):
                best.masked, best.probation = common, PROBATION * bool(len(common))
                self.engine.ledger.fail_all()
                self.rebuild()
                best = self.engine.incumbent
        best.probation = max(best.probation - 1, 0)
        if len(masked) == len(best.masked):
            return outcome
        return Evaluation(
            math.nan, outcome.violation, outcome.constraints, jac=outcome.jac
        )


def new_run(
    bounds: Any,
    strategy: Any,
    *,
    maxiter: Any,
    popsize: Any,
    tol: Any,
    atol: Any,
    rng: Any,
    init: Any,
    x0: Any,
    integrality: Any,
    log_scale: Any,
    maxfev: Any,
    maxtime: Any,
    target: Any,
    polish: bool,
    noisy: Any,
    jac: bool,
    keep_trials: Any,
    loss: Loss | None = None,
    scales: Scales | None = None,
) -> Run:
    """Check the arguments of `RCMAOptimizer`, and return a run that has not begun."""
    settings = settings_of(strategy)
    problem = declare(
        bounds, settings, x0=x0, init=init, integrality=integrality,
        log_scale=log_scale, rng=rng, noisy=noisy, jac=jac, loss=loss, scales=scales,
    )  # fmt: skip
    space, starts = problem.space, problem.starts
    size = iteration_size(popsize, problem.design, len(starts), space.box.dimension)
    limits = Limits(maxiter, maxfev, maxtime, target, size, tol, atol, polish)
    if keep_trials is not None:
        limits.keep_trials = whole("keep_trials", keep_trials, 0, 10**9)
    given = space.decode(space.encode(starts))
    return Run(problem, settings, assemble(problem, settings, limits), given)
