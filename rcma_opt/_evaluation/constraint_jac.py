"""The constraints' own Jacobians: when they are called, and whether they are right."""

import numpy as np

from rcma_opt._core.constants import ROUNDING
from rcma_opt._core.evaluation import Evaluation
from rcma_opt._core.randomness import uneven
from rcma_opt._core.state import Array
from rcma_opt._core.warning import warn
from rcma_opt._evaluation.constraints import Constraints
from rcma_opt._problem.space import Space
from rcma_opt._run.run import Run
from rcma_opt._run.trial import Pending
from rcma_opt._searchers.gradient.jac_check import SPACING, JacCheck
from rcma_opt._searchers.gradient.restoration import Restoration

CHECKS = {4**power for power in range(20)}  # The calls at which they are tested.
WARNINGS = {
    "wrong": "A constraint's jac disagrees with finite differences near x = {}, so the "
    "run goes on without it. Check it there, as with scipy.optimize.approx_fprime.",
    "not finite": "A constraint's jac is not finite at x = {}, where the constraint "
    "is. Finite differences take its place wherever that happens.",
}


def constraint_jac(
    run: Run, constraints: Constraints, trial: Pending, values: Array
) -> Array | None:
    """Return the entries' slopes by a trial's point, if they are given and of use."""
    record, space, searcher, x = run.record, run.engine.space, trial.searcher, trial.x
    if not (
        constraints.has_jac
        and isinstance(searcher, Restoration)
        and searcher.wants_constraint_jac()
        and record.constraint_jac_fault != "wrong"
        and space.free.any()
        and np.isfinite(values).all()
    ):
        return None
    jac = _continuous_part(constraints, space, x)
    record.constraint_jacs += 1
    if not np.isfinite(jac).all():
        fault = "not finite"
    elif record.constraint_jacs in CHECKS and _is_wrong(
        constraints, space, x, values, jac
    ):
        fault = "wrong"
    else:
        return (jac * np.where(space.log, x, 1.0))[:, space.free]
    first, record.constraint_jac_fault = record.constraint_jac_fault is None, fault
    if first:
        warn(WARNINGS[fault].format(x))
    return None


def _continuous_part(constraints: Constraints, space: Space, x: Array) -> Array:
    return np.where(space.free & ~space.integer, constraints.jacobian(x), 0.0)


def _is_wrong(
    constraints: Constraints, space: Space, x: Array, values: Array, jac: Array
) -> bool:
    """Test each entry along one short line, which leads off the bounds."""
    below, above = x - space.low, space.high - x
    sizes = np.where(x == 0, np.minimum(below + above, 1.0), abs(x))
    lengths = np.minimum(SPACING * sizes, 0.02 * (below + above)) * ~space.integer
    slant = uneven(len(x))
    direction = slant * np.where(above >= below, lengths, -lengths)
    noises = ROUNDING * (abs(values) + abs(constraints.limit) + abs(jac) @ abs(x))
    checks = {i: JacCheck(x, direction, noise) for i, noise in enumerate(noises)}
    while constraints.functions():
        for i, check in list(checks.items()):
            ended = check.record(Evaluation(values[i], jac=jac[i]), np.ones(len(x)))
            if ended and checks.pop(i).refuted:
                return True
        if not checks:
            break
        point = next(iter(checks.values())).next_point()
        values = constraints.values(point[None])[0]
        jac = _continuous_part(constraints, space, point)
        if not (np.isfinite(values).all() and np.isfinite(jac).all()):
            break
    return False
