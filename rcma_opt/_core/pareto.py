"""Fronts of several goals. Each row has the goals of one design, all to be minimised.

moocore does the geometry. It is slow to import, and most runs never need it.
"""

import numpy as np
from numpy.typing import NDArray
from scipy.spatial import KDTree

from rcma_opt._core.state import Array

Rows = NDArray[np.intp]

REFERENCE = 1.1  # The corner of a hypervolume, where the front spans the unit cube.
EXACT_GOALS = 3  # With more, exact contributions take seconds.
NEIGHBOURS = 12


def unbeaten(goals: Array, ties: bool = False) -> NDArray[np.bool_]:
    """Say of each row whether none beats it. Of equal ones, the first or all `ties`."""
    import moocore

    if len(goals) < 2:
        return np.ones(len(goals), bool)
    return np.asarray(moocore.is_nondominated(goals, keep_weakly=ties))


def ranks(goals: Array) -> Rows:
    """Return how many fronts must be peeled off before each row is unbeaten."""
    import moocore

    return np.asarray(moocore.pareto_rank(goals))


def hypervolume(scaled: Array) -> float:
    """Return the volume that some scaled rows dominate."""
    import moocore

    return float(moocore.hypervolume(scaled, ref=REFERENCE)) if len(scaled) else 0.0


def extent(goals: Array) -> tuple[Array, Array]:
    """Return each goal's best value, and its range, or 1 if it has none."""
    columns = np.ascontiguousarray(goals.T)  # NumPy reduces long rows far faster.
    ideal = columns.min(axis=1)
    ranges = columns.max(axis=1) - ideal
    return ideal, np.where(ranges > 0, ranges, 1.0)


def in_unit_cube(goals: Array) -> Array:
    """Return the goals free of their units and offsets."""
    ideal, ranges = extent(goals)
    return (goals - ideal) / ranges


def contributions(scaled: Array) -> Array:
    """Return the volume that only each row of a front dominates.

    With many goals, that is a cube of the row's least lead over its neighbours.
    """
    import moocore

    count, goals = scaled.shape
    if goals <= EXACT_GOALS or count < 2:
        return np.asarray(moocore.hv_contributions(scaled, ref=REFERENCE))
    near = KDTree(scaled).query(scaled, min(NEIGHBOURS, count))[1][:, 1:]
    return (scaled[near] - scaled[:, None]).max(axis=2).min(axis=1) ** goals


def thinned(front: Array, most: int) -> Rows:
    """Return the rows that are left once those that add least have gone.

    Each goal's best stays. Two neighbours both add little while the other is there, so
    a round takes only a few rows, and never two that follow each other.
    """
    if len(front) <= most:
        return np.arange(len(front))
    scaled = in_unit_cube(front)
    rows = np.unique(front, axis=0, return_index=True)[1]  # That sorts them, too.
    while len(rows) > most:
        shares = contributions(scaled[rows])
        shares[scaled[rows].argmin(axis=0)] = np.inf
        sides = np.r_[np.inf, shares, np.inf]
        dips = np.flatnonzero((shares < sides[:-2]) & (shares <= sides[2:]))
        dips = dips[shares[dips].argsort(kind="stable")] if len(dips) else np.arange(1)
        rows = np.delete(rows, dips[: min(len(rows) - most, len(dips) // 2 + 1)])
    return np.sort(rows)


def by_balance(front: Array) -> Rows:
    """Order the rows by their worst goal, each as a share of its range."""
    scaled = in_unit_cube(front)
    return np.lexsort([scaled.sum(axis=1), scaled.max(axis=1)])
