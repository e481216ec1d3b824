"""Failures that are not their points' fault, which must cost and teach nothing.

A *streak* is the failures since the last success. When one grows long, a point that has
succeeded before is run as a *control*. If that fails too, the streak is withdrawn.
"""

import math
import time
from collections import Counter

import numpy as np

from rcma_opt._core.evaluation import LOST
from rcma_opt._core.state import Array
from rcma_opt._evaluation.errors import in_full
from rcma_opt._evaluation.runner import CHECK, Runner
from rcma_opt._evaluation.workers.pool import Pool
from rcma_opt._run.ledger import STATES

# A streak is long at twice the longest that a success has ended, within these limits.
SHORTEST, LONGEST = 4, 100
# An objective that fails at random may fail a control too, so there are several.
CONTROLS, MOST_CONTROLS = 3, 16
GRACE = 3.0  # Seconds by which a scheduler's SIGTERM may reach a program before us.


class Outage(RuntimeError):
    """The objective returns no value at a point where it had one."""


def check(runner: Runner) -> None:
    """Run a control if the streak is long, or if no later one could be afforded."""
    if streak := runner.streak():
        longest = runner.record.longest_streak
        is_last = runner.room() == 1 and streak > min(max(longest, 1), SHORTEST - 1)
        if is_last or streak >= min(max(2 * longest, SHORTEST), LONGEST):
            _control(runner)


def check_at_the_end(runner: Runner) -> int:
    """Run a control after any streak. Return its length, if it stays in doubt."""
    if runner.streak() and runner.engine.reason() not in ("target", "callback"):
        _control(runner)
    return note_doubt(runner) if _proven_point(runner) is not None else 0


def note_doubt(runner: Runner) -> int:
    """Leave an unusual streak to the next call, which may find the cause mended."""
    record, streak = runner.record, runner.streak()
    doubted = streak > max(record.longest_streak, 1)
    if doubted != record.doubts_streak:
        with runner.saver:
            record.doubts_streak = doubted
    return streak * doubted


def _proven_point(runner: Runner) -> Array | None:
    best, first = runner.engine.incumbent, runner.record.first
    if best.found and best.value() < math.inf:
        return best.x
    return np.array(first["x"], dtype=float) if first else None


def _control(runner: Runner) -> None:
    if (x := _proven_point(runner)) is None:
        return
    most = min(CONTROLS * (1 + runner.record.longest_streak), MOST_CONTROLS)
    failed, runner.holds_streak = 0, True
    try:
        while failed < most and (outcome := runner.measure(x)):
            if outcome.value < math.inf:
                return
            failed += 1
    except Exception:
        withdraw_streak(runner, failed)
        raise
    finally:
        runner.holds_streak = False
    if failed:
        withdraw_streak(runner, failed)
        raise error_at(runner, x)


def error_at(runner: Runner, x: Array) -> Exception:
    """Return what to raise, now that a point that had a value has failed."""
    text = (
        f"The objective now fails even at x = {in_full(x)}, where it had a value. "
        "Check what it depends on. These failures have cost no budget, so with a "
        "checkpoint the same call goes on once that is mended."
    )
    if runner.cause is None:
        return Outage(text)
    runner.cause.add_note(text)
    return runner.cause


def withdraw_streak(runner: Runner, controls: int = 0) -> None:
    """Cancel the streak's trials, and give back what they and these controls cost."""
    record = runner.record
    with runner.saver:
        _withdraw(runner, Counter(record.streak))
        _refund(runner, Counter({CHECK: controls}))


def reopen_latest(runner: Runner) -> None:
    """At SIGTERM, make pending again the trials whose programs it may have ended."""
    for trial in runner.ledger.pending.values():
        if trial.outcome and trial.outcome.cost == math.inf:
            trial.outcome = None
    since = time.monotonic() - GRACE
    names = [name for ended, name in runner.failures if ended > since]
    # More than the workers can have held are the objective's own doing.
    if 0 < len(names) <= 2 * (runner.evaluator.size() or 1):
        _withdraw(runner, Counter(names))
        while runner.ledger.queue:
            runner.engine.ask()


def _withdraw(runner: Runner, counts: Counter[str]) -> None:
    """Cancel the latest failures, which these searchers had asked for."""
    run, ledger, record = runner.run, runner.ledger, runner.record
    failed = np.flatnonzero(ledger.table()[:, -1] == STATES.index("failed"))
    places = failed[::-1][: counts.total()][::-1].tolist()
    xs = ledger.points()[places]
    for place in places:
        ledger.set_outcome(place, LOST)
    ledger.queue += [*xs[: run.problem.size]]  # The user's own may be among them.
    ledger.told = max(ledger.told - counts.total(), 0)
    _refund(runner, counts)
    record.streak, record.doubts_streak = {}, False
    withdrawn = {x.tobytes() for x in xs}
    record.crashed = [
        x for x in record.crashed if np.array(x, float).tobytes() not in withdrawn
    ]
    if isinstance(runner.evaluator, Pool):
        runner.evaluator.lost_points -= withdrawn
    if places:
        run.discard_engine()


def _refund(runner: Runner, counts: Counter[str]) -> None:
    runner.ledger.nfev -= counts.total()
    runner.ledger.by_searcher = dict(Counter(runner.ledger.by_searcher) - counts)
