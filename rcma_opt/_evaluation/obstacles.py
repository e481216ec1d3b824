"""Failures that may stand between a run and its answer, which is tested at its end."""

import math

import numpy as np

from rcma_opt._core.evaluation import violation_of
from rcma_opt._core.state import Array
from rcma_opt._evaluation.error_policy import ends_the_domain
from rcma_opt._evaluation.errors import in_full
from rcma_opt._evaluation.recheck import early_gap
from rcma_opt._evaluation.runner import Runner
from rcma_opt._run.ledger import STATES

# The failures that are tried again while none recovers: so many, or this share of nfev.
RETRIES, RETRIED_SHARE = 10, 0.05
# A ladder of steps along one variable: its ratio, and its rungs away from a failure and
# towards it. The first is this share of the variable.
RATIO, RUNGS, RUNGS_TO_THE_EDGE, FIRST_RUNG = 32.0, 14, 4, 1e-10
ROUNDING = 1e-10  # A smaller share of a value is no change.


def retry_failures(runner: Runner) -> None:
    """In a discrete space, where no point stands in for another, try failures again.

    The nearest to the best go first. Once one has recovered, all get their turn.
    """
    engine, record = runner.engine, runner.record
    if not engine.space.integer[engine.space.free].all():
        return
    allowed = max(RETRIES, RETRIED_SHARE * runner.ledger.nfev)
    for id, x in _nearest_failures(runner):
        if len(record.retried) >= allowed and not record.has_recovered:
            return
        if x.tolist() in record.retried or x.tolist() in record.crashed:
            continue
        if not (outcome := runner.measure(x)):
            return
        with runner.saver:
            record.retried.append(x.tolist())
            if outcome.value < math.inf:
                record.has_recovered = True
                if outcome.beats(engine.incumbent.evaluation):
                    return runner.run.amend(id, outcome)  # The search goes on from it.
                runner.ledger.set_outcome(runner.ledger.place_of(id), outcome)


def raise_if_held_back(runner: Runner) -> None:
    """Raise an error that was forgiven unasked, if the value falls right up to it.

    The edge of a function's mathematical domain is a bound, and may hold the answer.
    """
    best, errors = runner.engine.incumbent, runner.evaluator.objective.errors
    if not (errors and runner.record.has_forgiven) or best.is_estimate():
        return
    for _, x in _nearest_failures(runner)[:1]:
        way = np.where(runner.engine.space.integer, 0.0, x - best.x)
        if not way.any() or _rise(runner, way / RATIO) > ROUNDING * abs(best.value()):
            break  # As is usual, there is higher ground between the two.
        for i in np.flatnonzero(way):
            step = np.zeros(len(x))
            step[i] = math.copysign(FIRST_RUNG * (best.x[i] or way[i]), way[i])
            error = _falls_to_a_failure(runner, step) and runner.cause
            if error and errors.policy.is_unasked(error) and not ends_the_domain(error):
                error.add_note(
                    f"This error holds the answer back: the value still falls at x = "
                    f"{in_full(best.x)}, right beside it. Mend it, or if the model "
                    f"ends there, pass bounds or catch={type(error).__name__}."
                )
                raise error
    with runner.saver:
        runner.record.has_forgiven = False


def _nearest_failures(runner: Runner) -> list[tuple[int, Array]]:
    """Return the id and `x` of each NaN. An infinity is a verdict, and no accident."""
    space, best, table = (
        runner.engine.space,
        runner.engine.incumbent.x,
        runner.ledger.table(),
    )
    failed = (table[:, -1] == STATES.index("failed")) & np.isnan(table[:, 1])
    if not failed.any():
        return []
    points = runner.ledger.points()
    failed &= space.inside(points)
    ids, xs = table[failed, 0].astype(int), points[failed]
    with np.errstate(all="ignore"):
        gaps = abs(xs - best)
        sizes = abs(best) + np.median(abs(points - best), axis=0)
        gaps = np.nan_to_num(gaps / np.where(space.integer, 1.0, sizes))
        distances = np.where(space.unordered, gaps > 0, gaps).sum(axis=1)
    return [(int(ids[i]), xs[i]) for i in distances.argsort(kind="stable")]


def _falls_to_a_failure(runner: Runner, step: Array) -> bool:
    """Say whether the best point is on a slope, which in this direction soon fails."""
    value = abs(runner.engine.incumbent.value())
    # Terms may cancel in the value. Their size is taken from early ones, unless wild.
    rounding = ROUNDING * (value + min(early_gap(runner), max(1e4 * value, 1.0)))
    for _ in range(RUNGS):
        if not abs(rise := _rise(runner, -step)) <= rounding:
            break
        step = step * RATIO
    # At twice the distance a slope rises twice as much, and a bowl four times.
    if not rounding < rise < _rise(runner, -2 * step) < 3 * rise:
        return False
    for _ in range(RUNGS_TO_THE_EDGE):
        if not (rise := _rise(runner, step)) < 0:
            break
        step = step * RATIO
    return math.isnan(rise)


def _rise(runner: Runner, step: Array) -> float:
    """Return the change in value at a step from the best, or inf if it is barred."""
    space, best, checks = (
        runner.engine.space,
        runner.engine.incumbent,
        runner.constraints,
    )
    x = np.clip(best.x + step, space.low, space.high)
    if checks and violation_of(checks.values(x[None])[0], None):
        return math.inf
    outcome = runner.measure(x)
    return outcome.value - best.value() if outcome else math.inf
