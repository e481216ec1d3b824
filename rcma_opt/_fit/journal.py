"""The calls that need no engine, made by a fit's workers and kept in its checkpoint."""

import contextlib
import copy
import math
import time
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from rcma_opt._api.parallel import schedule_of
from rcma_opt._api.solve import opened
from rcma_opt._checkpoint import atomic
from rcma_opt._checkpoint.columns import numbers_in, text_of
from rcma_opt._core.state import Array
from rcma_opt._evaluation.driver import attend
from rcma_opt._evaluation.evaluators import Evaluator
from rcma_opt._evaluation.runner import Runner
from rcma_opt._fit.problem import CurveProblem
from rcma_opt._problem.options import Options
from rcma_opt._problem.outcomes import Differentiated
from rcma_opt._problem.problem import Problem
from rcma_opt._run.limits import Limits
from rcma_opt._run.run import new_run

NAME = "quick_descent"
LONGEST_TEXT = 40_000_000  # Calls that find no room are made again on resuming.


class Journal:
    """Answers a call from the file if it can, and else from the workers.

    A descent is repeatable, so one that gets the same answers goes the same way: a
    resumed fit begins anew, and pays only for what is missing. Until a search takes
    over, the file's run holds these calls as added points.

    Attributes
    ----------
    is_shared : bool
        Whether there are workers.
    doubts : bool
        Whether the limits have left no call to test that the file is this fit's.
    """

    def __init__(
        self,
        problem: CurveProblem,
        options: Options,
        guess: Array | None,
        limits: Limits,
    ) -> None:
        self.problem, self.guess, self.limits = problem, guess, limits
        # The search must find the user's generator as it was.
        self.options = replace(options, rng=copy.deepcopy(options.rng))
        self.is_shared, self.doubts = options.workers != 1, False
        self.stack = contextlib.ExitStack()
        self.kept: dict[tuple[bytes, bool], dict[str, Any]] = {}
        self.latest: dict[tuple[bytes, bool], Array] = {}
        self.length = 0

    @cached_property
    def runner(self) -> Runner:
        """The runner that holds the file and the workers until `close`."""
        problem, options = self.problem, self.options
        objective = replace(problem.objective(), read=real_of)
        declared = problem.declared(options, self.guess, True)
        runner = self.stack.enter_context(opened(objective, declared, options))
        # These options are checked here, since no search may follow to check them.
        schedule_of(runner, options.updating, options.batch_size, False, True)
        self.doubts |= not attend(runner, self.stack)
        entries = runner.record.journal
        self.kept = {(np.array(e["x"]).tobytes(), e["is_jac"]): e for e in entries}
        self.length = sum(len(each["values"]) for each in entries)
        return runner

    def close(self) -> None:
        """Save, and let go of the file and the workers."""
        vars(self).pop("runner", None)
        self.stack.close()

    def answer(self, x: Array, is_jac: bool = False) -> Array:
        """Return the real residuals or their Jacobian, or nothing if the call fails."""
        self.fetch([x], is_jac)
        if (key := (x.tobytes(), is_jac)) in self.latest:
            return self.latest[key].copy()
        if not (entry := self.kept.get(key)):
            return np.empty(0)
        # The time that it once took counts against the limit.
        began = time.monotonic() - entry["seconds"]
        self.limits.started = min(self.limits.started, began)
        return numbers_in(entry["values"]).copy()

    def fetch(self, xs: list[Array], is_jac: bool = False) -> None:
        """Make those of some calls that are still to be made, all at once."""
        evaluator = self.runner.evaluator
        keys = [(x.tobytes(), is_jac) for x in xs]
        known = [key in self.kept or key in self.latest for key in keys]
        if not (xs := [x for x, has in zip(xs, known, strict=True) if not has]):
            return
        self._check_writable()
        self.latest = {}
        if is_jac and type(evaluator) is Evaluator:
            self._keep(xs[0], True, real_of(evaluator.objective.call_jac(xs[0])))
            return

        def deliver(row: int, values: list[Any]) -> None:
            if type(value := values[0]) is Differentiated:
                self._keep(xs[row], True, value.jac)
                value = value.value
            self._keep(xs[row], False, value)

        # A worker gives a Jacobian only with the residuals, so it is never asked twice.
        wants_jac = self.is_shared and self.problem.slopes is not None
        wanting = range(len(xs) * wants_jac)
        evaluator.evaluate(np.array(xs), deliver, self._time_left, wanting)

    def hand_over(self, problem: Problem, options: Options) -> None:
        """Put a fresh search in the checkpoint, unless it has one, and close."""
        try:
            if self.options.checkpoint is not None and not self.has_search():
                self._check_writable()
                run, fresh = self.runner.run, new_run(problem, options)
                with self.runner.saver:
                    vars(run).update(vars(fresh), record=run.record)
        finally:
            self.close()

    def has_search(self) -> bool:
        """Say whether the file's run has more than these calls."""
        ledger = self.runner.ledger
        return ledger.next_id > 0 or ledger.added > ledger.by_searcher.get(NAME, 0)

    def _check_writable(self) -> None:
        if self.runner.path and not self.runner.saver.save:
            atomic.check(self.runner.path)

    def _time_left(self) -> float:
        has_any = self.runner.record.first is not None
        return self.limits.maxtime - self.limits.elapsed() if has_any else math.inf

    def _keep(self, x: Array, is_jac: bool, returned: float | Array) -> None:
        values = np.empty(0) if isinstance(returned, float) else returned.ravel()
        runner, record = self.runner, self.runner.record
        self.latest[x.tobytes(), is_jac] = values
        with runner.saver:
            if not is_jac:
                outcome = runner.outcome_of(returned)
                if record.first is None and outcome.cost < math.inf:
                    record.first = {"x": x.tolist(), "value": outcome.value}
                if not self.has_search():
                    runner.run.add(x.copy(), outcome)
                    runner.ledger.count_evaluation(NAME)
            # A model that fails at its guess may yet be mended.
            if runner.path and record.first and self.length < LONGEST_TEXT:
                entry = {"x": x.tolist(), "is_jac": is_jac, "values": text_of(values)}
                self.kept[x.tobytes(), is_jac] = entry
                entry["seconds"] = self.limits.elapsed()
                record.journal.append(entry)
                self.length += len(entry["values"])


def real_of(values: Array) -> Array:
    """Return a copy, in which imaginary parts follow the real ones."""
    is_complex = values.dtype.kind == "c"
    return np.concatenate([values.real, values.imag] if is_complex else [values])
