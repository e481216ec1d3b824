"""Whether a resumed run's stored values are those of the functions that it now has."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from rcma_opt._core.evaluation import Evaluation, are_values, is_value, violation_of
from rcma_opt._core.state import Array
from rcma_opt._evaluation import outage
from rcma_opt._evaluation.errors import in_full
from rcma_opt._evaluation.fingerprint import fingerprint
from rcma_opt._evaluation.runner import Runner

FINGERPRINTS_KEPT = 8
MOST_REPEATS = 8
# The best of the first EARLY values is seldom wild or converged. If it is wild too,
# terms that cancel are taken to be at most LARGEST_TERM.
EARLY, LARGEST_TERM = 20, 1e6
DEVIATIONS = 15  # So many, since a best value is a lucky one and the repeats are few.


def is_same_problem(runner: Runner) -> bool:
    """Raise if a function has changed; return False if the limits hide whether.

    Functions with a new fingerprint, or none, are evaluated at points of known value.
    """
    record, now = runner.record, _fingerprint(runner)
    if not (now in record.fingerprints or runner.evaluator.objective.is_confirmed):
        if record.doubts_streak and runner.streak():  # Its cause may have been mended.
            outage.withdraw_streak(runner)
        _confirm_constraints(runner)
        known = _known_points(runner)
        values = [value for _, value in known]
        values += [value for _, value in runner.engine.incumbent.history[:1]]
        spread = float(np.ptp([*filter(is_value, values)] or [0]))
        size = min(spread, early_gap(runner) or spread, LARGEST_TERM)
        if not all(_confirm(runner, x, value, spread, size) for x, value in known):
            return False
        if not known:
            record.fingerprints.clear()
            runner.engine.incumbent.failures = 0  # Their cause may have been mended.
        if runner.engine.derivatives and runner.evaluator.objective.jac:
            # Faulty ones may have been mended.
            runner.engine.derivatives.trust(runner.ledger, True)
        remember(runner, now)
    return True


def remember(runner: Runner, digest: str | None = None) -> None:
    """Keep the fingerprint that the functions have now."""
    kept, digest = runner.record.fingerprints, digest or _fingerprint(runner)
    if digest and digest not in kept:
        kept[:] = [*kept, digest][-FINGERPRINTS_KEPT:]
        runner.saver.unsaved = True


def _fingerprint(runner: Runner) -> str | None:
    objective = runner.evaluator.objective
    others = runner.constraints.functions() if runner.constraints else []
    others += [objective.jac] * callable(objective.jac)
    others += filter(None, [runner.run.problem.loss])
    return fingerprint(objective.func, objective.args, *others)


def _confirm_constraints(runner: Runner) -> None:
    checks, best = runner.constraints, runner.engine.incumbent
    known = [
        (np.array(each["x"], dtype=float), np.array(each["values"], dtype=float))
        for each in runner.record.screened
    ]
    if not (checks and known):
        return
    if best.evaluation.constraints is not None and not best.is_estimate():
        known.append((best.x, best.evaluation.constraints[: len(checks.limit)]))
    sizes = abs(np.array([checks.limit, *(stored for _, stored in known)]))
    rounding = 1e-12 * sizes.max(axis=0, where=sizes < np.inf, initial=0.0)
    for x, stored in known:
        measure = partial(checks.values, x[None])
        if not _agrees(measure, stored, rounding + 1e-6 * abs(stored)):
            raise ValueError(
                f"{runner.path} is the checkpoint of different constraints: their "
                f"values at x = {in_full(x)} have changed. Repeat the earlier "
                "constraints, or choose another path to start afresh."
            )


def _known_points(runner: Runner) -> list[tuple[Array, float]]:
    """Return the best point, and one far from it, since objectives may share a best."""
    engine, best, first = runner.engine, runner.engine.incumbent, runner.record.first
    points, costs = engine.strategy.population.ranked()
    others = [*zip(engine.space.decode(points), costs, strict=True)][::-1]
    others += [(t.x, t.outcome.cost) for t in engine.pending.values() if t.outcome]
    if first:
        others.insert(0, (np.array(first["x"], dtype=float), first["value"]))
    known = [(best.x, best.value())] if best.found and is_value(best.cost) else []
    for x, value in others:
        if is_value(value) and not (known and (x == best.x).all()):
            checks = runner.constraints
            if not (checks and violation_of(checks.values(x[None])[0], None)):
                return [*known, (x, float(value))]
    return known


def early_gap(runner: Runner) -> float:
    """Return the size of the terms that may cancel at the best point.

    The best of the first few values shows it. Any one of them may be wild, and its
    rounding would then excuse every change.
    """
    best = runner.engine.incumbent
    early = [value for nfev, value in best.history if nfev <= EARLY and is_value(value)]
    return abs(early[-1] - best.value()) if early else 0.0


def _confirm(
    runner: Runner, x: Array, stored: float, spread: float, size: float
) -> bool:
    rounding = 1e-6 * min(abs(stored), spread) + 1e-12 * max(abs(stored), size)
    slack = rounding + 6 * runner.engine.context.traits.noise
    names, then = _limited_outputs(runner, x)
    outcomes: list[Evaluation | None] = []

    def measure() -> list[float] | None:
        outcomes.append(outcome := runner.measure(x, "resume"))
        return [outcome.value, *_numbers(outcome, names)] if outcome else None

    if _agrees(measure, [stored, *then], [slack, *(1e-6 * abs(then))]):
        return True
    if (last := outcomes[-1]) is None:
        return False
    if not any(each and is_value(each.value) for each in outcomes):
        raise outage.error_at(runner, x)
    sign = outputs.sign if (outputs := runner.run.problem.outputs) else 1.0
    was, now = (
        f"{sign * value}" + "".join(map(", {} = {}".format, names, others))
        for value, others in [(stored, then), (last.value, _numbers(last, names))]
    )
    raise ValueError(
        f"{runner.path} is the checkpoint of a different objective: it has the value "
        f"{was} at x = {in_full(x)}, where this call gives {now}. Repeat the earlier "
        f"{runner.evaluator.objective.arguments}, or choose another path to start "
        "afresh."
    )


def _limited_outputs(runner: Runner, x: Array) -> tuple[list[str], Array]:
    """Return the other outputs that judge a trial, and their stored values at `x`."""
    outputs, ledger = runner.run.problem.outputs, runner.ledger
    if outputs:
        names = [name for name in outputs.needed() if name != outputs.goal]
        for place in np.flatnonzero((ledger.points() == x).all(axis=1)):
            if (outcome := ledger.row(place).outcome).outputs:
                return names, _numbers(outcome, names)
    return [], np.empty(0)


def _numbers(outcome: Evaluation, names: list[str]) -> Array:
    return np.array([outcome.outputs.get(name) for name in names], dtype=float)


def _agrees(measure: Callable[[], Any], stored: Any, slack: Any) -> bool:
    """Say whether repeats of a number or a vector explain the stored one.

    Failures, which may be by chance, count on neither side.
    """
    wanted, repeats = are_values(np.ravel(stored)), []
    for count in range(1, MOST_REPEATS + 1):
        if (values := measure()) is None:
            break
        if are_values(values := np.ravel(values)[wanted]).all():
            repeats.append(values - np.ravel(stored)[wanted])
        noise = np.zeros(len(values))
        if len(repeats) > 1:
            noise = np.std(repeats - repeats[0], axis=0, ddof=1)
        allowed = np.ravel(slack)[wanted] + DEVIATIONS * noise
        if repeats and (abs(np.mean(repeats, axis=0)) <= allowed).all():
            return True
        if count >= 3 and not noise.any():
            break
    return False
