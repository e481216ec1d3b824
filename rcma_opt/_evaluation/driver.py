"""A whole run: search, report each iteration, polish, and clean up whatever happens."""

import contextlib
import math
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

from scipy.optimize import OptimizeResult

from rcma_opt._checkpoint import atomic, file
from rcma_opt._core.warning import warn
from rcma_opt._evaluation import obstacles, outage, recheck
from rcma_opt._evaluation.errors import in_full
from rcma_opt._evaluation.progress import Bar, Progress
from rcma_opt._evaluation.runner import Runner
from rcma_opt._evaluation.schedules import Batches, Schedule
from rcma_opt._evaluation.watch import Watch
from rcma_opt._run.report import SUCCESSES
from rcma_opt._run.table import add_trials

UNCONFIRMED = (
    "The values are the checkpoint's, and may be another objective's: it or its data "
    "may have changed, and the limits leave no evaluation to find out."
)
UNTESTED = (
    "The last {} evaluations failed, and the limits leave none to test for an outage."
)

#: Takes the result after an iteration, and says whether to stop.
Observer = Callable[[OptimizeResult], bool]


def drive(
    runner: Runner,
    schedule: Schedule,
    user_polish: Callable[[], None] | None,
    observer: Observer | None,
    announce_polish: Callable[[], None] | None,
    progress: bool | Bar,
) -> OptimizeResult:
    """Run to the end. An exception leaves with the best result so far."""
    reason, untested = None, 0
    try:
        with contextlib.ExitStack() as stack:  # Each step is undone, whatever fails.
            confirmed = attend(runner, stack)
            stack.push(partial(_note_doubt, runner))
            if progress:
                bar = runner.progress = Progress(runner.run, progress)
                stack.callback(lambda: bar.close(finished=reason is not None))
            if user_polish and runner.engine.polish.start is not None:
                user_polish()  # The checkpoint was in it.
            searched = None
            while searched is not runner.engine:  # A late mask restarts the search.
                reason = _search(runner, schedule, observer, announce_polish)
                searched = runner.engine
                schedule.flush()
                if user_polish:
                    user_polish()
                if searched is runner.engine:
                    untested = _test_failures(runner, reason)
            _warn_of_stragglers(runner)
            if errors := runner.evaluator.objective.errors:
                errors.close(runner.engine.incumbent.is_answer())
        # The last values may have met a limit that says more.
        result = runner.result(runner.engine.reason() or reason)
        if not confirmed:
            result.update(success=False, message=f"{result.message} {UNCONFIRMED}")
        if untested:
            result.success &= result.stop_reason == "target"
            result.message = f"{result.message} {UNTESTED.format(untested)}"
        if runner.saver.failure:
            result.message = f"{result.message} {runner.saver.describe_failure()}"
        return result
    except BaseException as error:
        if isinstance(schedule, Batches):
            schedule.flush()
        result = runner.result(None, call_constraints=False)
        result.update(success=False, stop_reason="exception")
        add_trials(result, runner.run)
        result.message = f"The run was stopped by {type(error).__name__}."
        if isinstance(error, outage.Outage):
            result.update(stop_reason="outage", message=str(error))
            warn(result.message)
        elif not isinstance(error, StopIteration):
            _attach(error, result)
            raise
        with contextlib.suppress(StopIteration):  # As in differential_evolution.
            result = OptimizeResult(runner.result(None), **result)
        return result


def attend(runner: Runner, stack: contextlib.ExitStack) -> bool:
    """Watch and save a run until the stack closes.

    Say whether any stored values are surely this objective's.
    """
    stack.enter_context(Watch(runner))
    stack.callback(runner.evaluator.close)
    stack.callback(runner.saver.close)
    confirmed = runner.path is None or _keep_in_file(runner, runner.path)
    if runner.path and confirmed:  # A call may change the objective's state.
        stack.callback(recheck.remember, runner)
    return confirmed


def _test_failures(runner: Runner, reason: str) -> int:
    """Let no failure decide the answer. Return the length of a streak in doubt."""
    untested = outage.check_at_the_end(runner)
    reason = runner.engine.reason() or reason
    if runner.engine.incumbent.is_answer() and reason != "target":
        if reason in SUCCESSES:
            obstacles.retry_failures(runner)
        if reason in (*SUCCESSES, "maxiter"):
            obstacles.raise_if_held_back(runner)
    return untested


def _note_doubt(runner: Runner, kind: Any, error: Any, traceback: Any) -> None:
    """As a run ends, unless by Ctrl-C or in the middle of a change."""
    if isinstance(error, Exception | None) and not runner.saver.changing:
        outage.note_doubt(runner)


def _keep_in_file(runner: Runner, path: Path) -> bool:
    """Begin to save, and say whether the stored values are surely this objective's."""
    confirmed = recheck.is_same_problem(runner)
    if not confirmed:
        warn(f"{UNCONFIRMED} Raise maxfev or maxtime to have {path} checked.")
    save = partial(file.write, path, runner.run)
    if not path.exists():
        save()  # A disk with no room is found before any evaluation.
    if not atomic.is_read_only(path):
        runner.saver.begin(path, save)
    return confirmed


def _search(
    runner: Runner,
    schedule: Schedule,
    observer: Observer | None,
    announce_polish: Callable[[], None] | None,
) -> str:
    ledger, limits, record = runner.ledger, runner.limits, runner.record
    if record.observed is None:
        record.observed = ledger.nit
    reason, nfev = None, ledger.nfev
    is_brief = observer is not None and limits.is_brief()
    while True:
        # So short a run is reported after each evaluation, or each batch.
        if (
            is_brief
            and observer
            and ledger.nfev > nfev
            and record.observed == ledger.nit
        ):
            result = OptimizeResult(runner.result(None), convergence=0.0, partial=True)
            if limits.halted != "callback" and observer(result):
                with runner.saver:
                    limits.halted = "callback"
        nfev = ledger.nfev
        # An iteration at which the callback stopped is put to it again on resuming.
        while record.observed < ledger.nit and limits.halted != "callback":
            result = (
                runner.result(None, in_passing=True) if observer else OptimizeResult()
            )
            level = min(
                runner.engine.convergence.level,
                math.inf if runner.engine.converged else 0.99,
            )
            result.update(nit=record.observed + 1, convergence=level)
            halted = observer is not None and observer(result)
            with runner.saver:
                if halted:
                    limits.halted = "callback"
                else:
                    record.observed += 1
        with runner.saver:  # The polish may move on to its next descent.
            reason = runner.engine.reason() or reason
        if reason:
            return reason
        if announce_polish and limits.polishes and runner.engine.search_reason():
            announce_polish()
            announce_polish = None
        reason = schedule.advance(pause=observer is not None)
        if runner.fault:
            raise runner.fault
        outage.check(runner)


def _warn_of_stragglers(runner: Runner) -> None:
    if (count := runner.evaluator.in_flight()) and runner.time_left() > 0:
        warn(
            f"The run ends without {count} evaluation(s) that took far longer than any "
            "other. With a checkpoint, they stay pending in it."
        )


def _attach(error: BaseException, result: OptimizeResult) -> None:
    violation = f" (violation {result.maxcv})" if result.get("maxcv") else ""
    where = result.get("params") or f"x = {in_full(result.x)}"
    with contextlib.suppress(AttributeError):  # An exception may be frozen.
        error.rcma_result = result  # type: ignore[attr-defined]
        error.add_note(
            f"The best result in {result.npoints} evaluations is fun = {result.fun}"
            f"{violation} at {where}. This exception holds it as rcma_result."
        )
