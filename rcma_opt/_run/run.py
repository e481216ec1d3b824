"""A run: a problem, the ledger of its trials, and an engine that those two rebuild."""

import math
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from rcma_opt._core.evaluation import LOST, Evaluation
from rcma_opt._core.state import Array
from rcma_opt._problem.initial import iteration_size
from rcma_opt._problem.options import Options
from rcma_opt._problem.outcomes import Reader
from rcma_opt._problem.problem import Problem
from rcma_opt._run.assembly import assemble
from rcma_opt._run.engine import Engine
from rcma_opt._run.ledger import Ledger
from rcma_opt._run.limits import Limits

CONFIRMATIONS = 100  # Outcomes that must share a mask before a value may meet `target`.
_NONE = np.empty(0, np.intp)


@dataclass
class CallRecord:
    """What a run keeps of the user's functions, when it calls them itself."""

    observed: int | None = None  # The last iteration that the callback saw.
    calls: int = 0  # These count the calls of a vectorized objective,
    jac_calls: int = 0  # and those of them in which a derivative was wanted.
    constraint_jacs: int = 0  # Calls of the constraints' Jacobians,
    constraint_jac_fault: str | None = None  # and what has been wrong with them.
    crashed: list[list[float]] = field(default_factory=list)
    # The latest failures in a row, by searcher, and `nfev` after the last of them.
    streak: dict[str, int] = field(default_factory=dict)
    streak_nfev: int = 0
    longest_streak: int = 0  # Among those that a success has ended.
    doubts_streak: bool = False  # Whether a call ended before it could test this one.
    has_forgiven: bool = False  # Whether an error that `catch` does not name was.
    # Failed points that were tried again, and whether any then had a value.
    retried: list[list[float]] = field(default_factory=list)
    has_recovered: bool = False
    # These are digests of the user's functions.
    fingerprints: list[str] = field(default_factory=list)
    first: dict[str, Any] | None = None  # The `x` and `value` of its first success.
    # The first few points, as `x`, with their constraints' `values`.
    screened: list[dict[str, Any]] = field(default_factory=list)
    # The latest points that were run, each followed by the entries of its limits.
    limited: list[list[float]] = field(default_factory=list)
    # The calls of a curve fit outside its search, with all that they returned.
    journal: list[dict[str, Any]] = field(default_factory=list)
    # Format 1 kept no loss, and under one it counted each residual twice.
    loss_unknown: bool = False


@dataclass
class Run:
    """Everything that a checkpoint holds. Outcomes enter through `tell` and `add`."""

    problem: Problem
    limits: Limits
    ledger: Ledger
    record: CallRecord = field(default_factory=CallRecord)

    @cached_property
    def engine(self) -> Engine:
        """The search. After a change to the ledger's past, it is assembled anew."""
        return assemble(self.problem, self.limits, self.ledger)

    def discard_engine(self) -> None:
        """Forget all that does not follow from the problem and the ledger."""
        if engine := vars(self).pop("engine", None):
            engine.retire()

    def tell(self, id: int, outcome: Evaluation, evaluated: bool = True) -> Evaluation:
        """Close a trial, and return its outcome as the search has taken it."""
        outcome = self._judge_mask(outcome)
        if outcome.lost:
            if outcome.outputs is not None:  # It lacks one, but has been paid for.
                self.ledger.count_evaluation(self.ledger.pending[id].name)
            self.engine.cancel(id, outcome)
        else:
            self.engine.tell(id, outcome, evaluated)
        return outcome

    def add(self, x: Array, outcome: Evaluation) -> None:
        """Take in a point that was no trial."""
        outcome = self._judge_mask(outcome)
        self.engine.add(x, outcome)

    def amend(self, id: int, outcome: Evaluation) -> None:
        """Give a row of the ledger another outcome, and forget what the old one did."""
        outcome = self._judge_mask(outcome)
        self.ledger.set_outcome(self.ledger.place_of(id), outcome)
        if all(each is None for each in self.ledger.constraints):
            self.ledger.width = 0  # The only rows with constraints have been withdrawn.
        self.record.first = None
        self.discard_engine()

    def retry(self, id: int) -> int | None:
        """Withdraw a row, and have its point asked next, at no cost to the budget.

        Return its place in the queue, unless it was there already.
        """
        ledger, limits = self.ledger, self.limits
        row = ledger.row(ledger.place_of(id))
        same = (i for i, x in enumerate(ledger.queue) if (row.x == x).all())
        known = next(same, None) if row.outcome.lost else None
        place = self.queue_retry(row.x) if known is None else known
        if row.outcome.lost:  # It may have been told, and then withdrawn.
            owed = ledger.nfev + len(ledger.pending) + place + 1
            limits.maxfev = max(limits.maxfev, owed)
        else:
            limits.maxfev += id >= 0
            self.amend(id, LOST)
        return place if known is None else None

    def queue_retry(self, x: Array) -> int:
        """Put a point after earlier retries and before other designs, and say where."""
        withdrawn, queue = self.withdrawn(), self.ledger.queue
        others = (i for i, each in enumerate(queue) if each.tobytes() not in withdrawn)
        queue.insert(place := next(others, len(queue)), x)
        return place

    def withdrawn(self) -> set[bytes]:
        """Return the points of the cancelled rows."""
        is_lost = self.ledger.has_state("cancelled")
        return {x.tobytes() for x in self.ledger.points()[is_lost]}

    def reader(self) -> Reader:
        """Return what checks the outcomes that a user tells."""
        ledger, problem = self.ledger, self.problem
        return Reader(ledger.width, ledger.length, problem.loss, problem.outputs)

    def has_full_data(self) -> bool:
        """Say whether it is known that no residual is masked at every point."""
        return self.ledger.masked is not None and not len(self.ledger.masked)

    def _judge_mask(self, outcome: Evaluation) -> Evaluation:
        """Fail an outcome that masks more than the residuals that all have masked.

        Missing data are masked at every point. `numpy.ma` also masks what it cannot
        compute, and leaving that out would lower the cost. So if an outcome shows a
        residual that all others have masked, those have failed.
        """
        if outcome.residuals is None:
            return outcome
        ledger = self.ledger
        masked = _NONE if outcome.masked is None else outcome.masked
        if ledger.masked is None:
            ledger.masked, ledger.unconfirmed = (
                masked,
                CONFIRMATIONS * bool(len(masked)),
            )
        elif len(ledger.masked):
            common = np.intersect1d(masked, ledger.masked, assume_unique=True)
            if len(common) < len(ledger.masked):
                ledger.masked, ledger.unconfirmed = (
                    common,
                    CONFIRMATIONS * bool(len(common)),
                )
                ledger.fail_all()
                self.discard_engine()
        ledger.unconfirmed = max(ledger.unconfirmed - 1, 0)
        if len(masked) == len(ledger.masked):
            return outcome
        return Evaluation(
            math.nan, outcome.violation, outcome.constraints, jac=outcome.jac
        )


def new_run(problem: Problem, options: Options) -> Run:
    """Check the limits, and return a run that has not begun."""
    space = problem.space
    size = iteration_size(
        options.popsize, problem.design, len(problem.starts), space.box.dimension
    )
    run = Run(problem, Limits(options, size), Ledger(len(space.low)))
    run.limits.target *= problem.outputs.sign if problem.outputs else 1.0
    run.engine = assemble(problem, run.limits, run.ledger)
    return run
