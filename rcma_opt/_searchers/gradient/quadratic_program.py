"""Steps under linear constraints, by Lawson and Hanson's least distance programming."""

import numpy as np
from scipy.optimize import nnls

from rcma_opt._core.state import Array

REGULARISATION = 1e-7  # A row yields by the square of this, times its multiplier.
FEW_ROWS = 30


def constrained_step(
    jacobian: Array,
    values: Array,
    down: Array,
    up: Array,
    target: Array | None = None,
    factor: Array | None = None,
) -> tuple[Array, Array]:
    """Return the step nearest to `target`, and the multipliers of the constraints.

    The step has ``values + jacobian @ step <= 0`` and lies between `down` and `up`.
    Distance is in the metric whose inverse is ``factor @ factor.T``.
    """
    n = len(down)
    target = np.zeros(n) if target is None else target
    rows, needs = -jacobian, values + jacobian @ target
    held = np.zeros((2, n), dtype=bool)
    while True:
        shift, multipliers = _least_distance(
            rows if factor is None else rows @ factor, needs
        )
        step = target + (shift if factor is None else factor @ shift)
        # Few bounds matter, so each joins the problem only once a step has crossed it.
        crossed = np.array([step < down, step > up]) & ~held
        if not crossed.any():
            return step, multipliers[: len(values)]
        held |= crossed
        axes = np.eye(n)
        rows = np.concatenate([rows, axes[crossed[0]], -axes[crossed[1]]])
        needs = np.concatenate(
            [needs, (down - target)[crossed[0]], (target - up)[crossed[1]]]
        )


def compensated(steps: Array, equalities: Array, rooms: Array) -> Array:
    """Return steps along equalities. Variables with a step's room make up for them."""
    shares = np.minimum(rooms, 1.0) ** 2
    rows = equalities * shares
    lengths = np.sqrt((rows * rows).sum(axis=1, keepdims=True))
    lengths[lengths == 0] = np.inf
    misses = equalities @ steps.T / lengths
    return steps - np.linalg.lstsq(rows / lengths, misses, rcond=1e-12)[0].T * shares


def _least_distance(rows: Array, needs: Array) -> tuple[Array, Array]:
    """Return the shortest step with ``rows @ step >= needs``, and its multipliers.

    Few of many rows matter, so each joins the problem only once a step has broken it.
    """
    count, dimension = rows.shape
    if count <= 3 * dimension + FEW_ROWS:
        return _solve(rows, needs)
    lengths = np.sqrt((rows * rows).sum(axis=1))
    lengths[lengths == 0] = np.inf
    step, multipliers, chosen = (
        np.zeros(dimension),
        np.zeros(count),
        np.zeros(count, bool),
    )
    while True:
        misses = np.where(chosen, 0, (needs - rows @ step) / lengths)
        worst = np.argpartition(-misses, FEW_ROWS)[:FEW_ROWS]
        if not (misses[worst] > 0).any():
            return step, multipliers
        chosen[worst[misses[worst] > 0]] = True
        step, multipliers[chosen] = _solve(rows[chosen], needs[chosen])


def _solve(rows: Array, needs: Array) -> tuple[Array, Array]:
    """Solve it for all rows. Each gives a little, so a conflict has a compromise."""
    count, dimension = rows.shape
    lengths = np.sqrt((rows * rows).sum(axis=1))
    lengths[lengths == 0] = np.inf
    distances = needs / lengths
    unit = distances.max(initial=0.0)
    if not 0 < unit < np.inf:
        return np.zeros(dimension), np.zeros(count)
    system = np.empty((dimension + count + 1, count))
    system[:dimension] = rows.T / lengths
    system[dimension:-1] = REGULARISATION * np.eye(count)
    system[-1] = np.maximum(distances, -1e6 * unit) / unit
    target = np.zeros(len(system))
    target[-1] = 1
    try:
        weights, residual = nnls(system, target, maxiter=30 * count)
    except (RuntimeError, ValueError):
        return np.zeros(dimension), np.zeros(count)
    weights *= unit / max(residual**2, REGULARISATION**4)
    return system[:dimension] @ weights, weights / lengths
