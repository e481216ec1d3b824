"""What every way of running shares: screening, evaluating and telling trials."""

import math
import time
from collections import deque
from pathlib import Path
from typing import Any

import numpy as np
from scipy.optimize import OptimizeResult

from rcma_opt._checkpoint import file
from rcma_opt._core.evaluation import Evaluation, violation_of
from rcma_opt._core.state import Array
from rcma_opt._core.warning import warn
from rcma_opt._evaluation import stand_ins
from rcma_opt._evaluation.constraint_jac import constraint_jac
from rcma_opt._evaluation.constraints import Constraints
from rcma_opt._evaluation.evaluators import Evaluator, Vectorized
from rcma_opt._evaluation.objective import Lost, Request, scalar
from rcma_opt._evaluation.progress import Progress
from rcma_opt._evaluation.saver import Saver
from rcma_opt._evaluation.workers.pool import Pool
from rcma_opt._problem.outcomes import evaluation_of, judged
from rcma_opt._run.engine import Engine
from rcma_opt._run.report import report
from rcma_opt._run.run import Run
from rcma_opt._run.table import in_users_terms

CRASHES_KEPT = 100
SCREENED_KEPT = 5
FAILURES_KEPT = 10_000
CHECK = "check"  # In `nfev_by_searcher`, the evaluations that test a failure.


def was_evaluated(outcome: Evaluation) -> bool:
    """Say whether the objective has been called for an outcome."""
    return not outcome.violation or outcome.outputs is not None


class Runner:
    """A run, the user's functions, and the file that keeps the run.

    All that a resumed run needs is in `run`, and changes only inside
    ``with runner.saver:``.

    Attributes
    ----------
    failures : deque
        The time and the searcher of each of the latest failures.
    holds_streak : bool
        Whether a control is out, so that a late success says nothing of the streak.
    cause : Exception or None
        What made the latest `measure` fail, unless it returned its failure.
    """

    def __init__(
        self,
        run: Run,
        evaluator: Evaluator,
        constraints: Constraints | None,
        checkpoint: Path | None,
    ) -> None:
        self.run = run = run if checkpoint is None else file.resume(checkpoint, run)
        self.ledger, self.limits, self.record = run.ledger, run.limits, run.record
        self.path, self.evaluator = checkpoint, evaluator
        self.constraints = constraints
        # These are the constraints' outcomes, by trial.
        self.screened: dict[int, Evaluation] = {}
        self.fault: ValueError | None = None  # It is raised once its trial is kept.
        self.failures: deque[tuple[float, str]] = deque(maxlen=FAILURES_KEPT)
        self.holds_streak = False
        self.cause: Exception | None = None
        self.measured: Array | None = None
        self.saver = Saver()
        self.progress: Progress | None = None
        if evaluator.objective.read is not scalar and not (
            run.has_full_data() or run.problem.outputs
        ):
            for trial in self.ledger.pending.values():
                kept = trial.outcome
                if kept and kept.residuals is None and math.isfinite(kept.value):
                    trial.outcome = None  # The file may have kept it without its mask.
        if isinstance(evaluator, Pool):
            evaluator.on_crash = self._note_crash
            crashed = (np.array(x, dtype=float) for x in self.record.crashed)
            evaluator.lost_points.update(x.tobytes() for x in crashed)

    @property
    def engine(self) -> Engine:
        """That of the run, which a late mask replaces."""
        return self.run.engine

    def evaluations_left(self) -> float:
        """Return the evaluations that `maxfev` still allows."""
        return self.limits.maxfev - self.ledger.nfev

    def room(self) -> float:
        """Return those of them that no pending trial has taken."""
        pending = self.ledger.pending.values()
        held = sum(bool(t.outcome and was_evaluated(t.outcome)) for t in pending)
        return self.evaluations_left() - held - self.evaluator.in_flight()

    def streak(self) -> int:
        """Return how many evaluations have failed since the last success."""
        is_live = self.record.streak_nfev == self.ledger.nfev
        return sum(self.record.streak.values()) if is_live else 0

    def time_left(self) -> float:
        """Return the seconds that `maxtime` still allows, once there is any value."""
        pending = self.ledger.pending.values()
        if not (self.ledger.told or any(trial.outcome for trial in pending)):
            return math.inf
        return self.limits.maxtime - self.limits.elapsed()

    def screen(self, ids: list[int]) -> list[int]:
        """Return those trials that need the objective. The others get their outcome."""
        pending = self.ledger.pending
        ids = [id for id in ids if pending[id].outcome is None]
        if not (self.constraints and ids):
            return ids
        rows = self.constraints.values(np.array([pending[id].x for id in ids]))
        with self.saver:
            for id, values in zip(ids, rows, strict=True):
                pending[id].outcome = self.refusal(id, values)
        return [id for id in ids if pending[id].outcome is None]

    def refusal(self, id: int, values: Array) -> Evaluation | None:
        """Return a trial's outcome, if these values of its constraints decide it."""
        trial, kept = self.ledger.pending[id], self.record.screened
        if len(kept) < SCREENED_KEPT:
            kept.append({"x": trial.x.tolist(), "values": values.tolist()})
        assert self.constraints
        tolerance = None if trial.tolerance is None else trial.tolerance[: len(values)]
        outcome = Evaluation(math.nan, violation_of(values, tolerance), values)
        if self._limits() and outcome.violation:
            entries = np.r_[
                values, stand_ins.estimate(self.run, trial.x, self._limits())
            ]
            return Evaluation(math.nan, outcome.violation, entries)
        if not self._limits():  # The limits on outputs have no Jacobian.
            outcome.constraint_jac = constraint_jac(
                self.run, self.constraints, trial, values
            )
        if outcome.violation:
            return outcome
        if len(values):
            self.screened[id] = outcome
        return None

    def _limits(self) -> int:
        outputs = self.run.problem.outputs
        return len(outputs.limits) if outputs else 0

    def request(self, id: int) -> Request:
        """Return what a trial asks of the objective."""
        trial = self.ledger.pending[id]
        return Request(trial.x, trial.wants_jac)

    def count_call(self, ids: list[int]) -> None:
        """Count the vectorized call from which these trials have their outcomes."""
        self.record.calls += 1
        if self.engine.derivatives:
            trials = (self.ledger.pending[id] for id in ids)
            self.record.jac_calls += any(
                each.wants_jac and each.outcome and each.outcome.jac is not None
                for each in trials
            )

    def outcome_of(
        self,
        value: Any,
        violation: float = 0.0,
        constraints: Array | None = None,
        tolerance: Array | None = None,
    ) -> Evaluation:
        """Return the outcome that a value, residuals or named outputs stand for."""
        problem = self.run.problem
        if not (outputs := problem.outputs):
            return evaluation_of(value, violation, constraints, problem.loss)
        return judged(outputs, outputs.read(value), violation, constraints, tolerance)

    def receive(self, id: int, value: Any) -> Evaluation:
        """Keep what the objective gave for a trial, until that is told."""
        screened = self.screened.pop(id, Evaluation())
        trial = self.ledger.pending[id]
        outcome = self.outcome_of(value, 0.0, screened.constraints, trial.tolerance)
        if self.constraints and self._limits() and outcome.constraints is not None:
            stand_ins.note(self.run, trial.x, outcome.constraints[-self._limits() :])
        if outcome.lost and self.run.problem.outputs:
            try:
                self.run.problem.outputs.require(outcome.outputs)
            except ValueError as error:
                self.fault, self.limits.halted = error, "exception"
        if outcome.masked is not None and self.run.has_full_data():
            # It fails now, lest a file keep only its cost.
            outcome = Evaluation(math.nan, 0.0, outcome.constraints, jac=outcome.jac)
        outcome.constraint_jac = screened.constraint_jac
        trial.outcome = outcome
        if self.record.first is None and math.isfinite(outcome.value):
            self.record.first = {"x": trial.x.tolist(), "value": outcome.value}
        return outcome

    def tell(self, id: int) -> None:
        """Close a trial that has its outcome. An infeasible one was not evaluated."""
        outcome = self.ledger.pending[id].outcome
        assert outcome
        self.close(id, outcome, was_evaluated(outcome))

    def close(self, id: int, outcome: Evaluation, evaluated: bool = True) -> Evaluation:
        """Tell an outcome, and count it in the streak if it is a failure."""
        name, nfev = self.ledger.pending[id].name, self.ledger.nfev
        outcome = self.run.tell(id, outcome, evaluated)
        if outcome.cost == math.inf:
            record, errors = self.record, self.evaluator.objective.errors
            if record.streak_nfev != nfev and not self.holds_streak:
                ended, record.streak = sum(record.streak.values()), {}
                record.longest_streak = max(record.longest_streak, ended)
            record.streak[name] = record.streak.get(name, 0) + 1
            record.streak_nfev = self.ledger.nfev
            if errors and errors.latest and errors.policy.is_unasked(errors.latest):
                record.has_forgiven = True
            self.failures.append((time.monotonic(), name))
        return outcome

    def measure(self, x: Array, name: str = CHECK) -> Evaluation | None:
        """Evaluate and count a point that is no trial, if the limits allow."""
        if self.room() <= 0 or self.time_left() <= 0:
            return None
        evaluator, arrived = self.evaluator, list[Any]()
        errors = evaluator.objective.errors
        count = errors.count if errors else 0
        self.measured, self.cause = x, None
        evaluator.evaluate(
            x[None], lambda _, values: arrived.extend(values), lambda: math.inf
        )
        self.measured = None
        if errors and errors.count > count:
            self.cause = errors.latest
        with self.saver:
            self.ledger.count_evaluation(name)
            self.record.calls += isinstance(evaluator, Vectorized)
        values = self.constraints.values(x[None])[0] if self.constraints else None
        return self.outcome_of(arrived[0], 0.0, values)

    def show_progress(self) -> None:
        """Update the bar, if there is one."""
        if self.progress:
            self.progress.update()

    def result(
        self,
        reason: str | None,
        call_constraints: bool = True,
        in_passing: bool = False,
    ) -> OptimizeResult:
        """Return the result, with the fields that only a runner knows."""
        result = report(self.engine, reason, in_passing)
        if isinstance(self.evaluator, Vectorized):
            result.nfev, result.njev = self.record.calls, self.record.jac_calls
        if self.constraints:
            best = self.engine.answer().evaluation
            result.maxcv = result.constr_violation = best.violation
            if call_constraints:
                result.constr = self.constraints.breaches(result.x, best)
        if self.record.crashed:
            result.crashed_points = np.array(self.record.crashed)
        return in_users_terms(result, self.run)

    def _note_crash(self, x: Array, lost: Lost) -> None:
        crashed = self.record.crashed
        if self.measured is not None and (x == self.measured).all():
            assert isinstance(self.evaluator, Pool)
            self.evaluator.lost_points.discard(x.tobytes())
            self.cause = RuntimeError(f"x = {x} {lost.cause}.")
        elif len(crashed) < CRASHES_KEPT and x.tolist() not in crashed:
            with self.saver:
                crashed.append(x.tolist())
            warn(
                f"x = {x} {lost.cause}. It ranks last, and is listed in the result's "
                "crashed_points."
            )
