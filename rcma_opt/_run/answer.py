"""The answer under noise, as a function of the table alone.

A *confirmation* is a streak of rows at a point that had been evaluated before: someone
has chosen the point, and then measured it anew. Those values took no part in the
choice, so their mean is unbiased. The latest confirmed point is the answer, unless
another is clearly better. Failing that, it is the point whose ceiling is lowest, with
an error that allows for its luck. So it is among discrete designs too, which recur
without having been chosen.
"""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from rcma_opt._core.evaluation import Evaluation, are_values
from rcma_opt._core.state import Array
from rcma_opt._problem.space import Space
from rcma_opt._run.ledger import Ledger
from rcma_opt._run.replicates import POOLED, Replicates, widened

STREAK = 3  # The fewest rows of a confirmation.
CLEARLY = 3.0  # Standard errors from which a lead on a rival or a limit is no luck.
# A search aims just inside a noisy limit, so few good points are clearly inside. With
# no confirmation that meets the limit, this many standard errors are enough.
LIKELY = 2.0


class Estimate(NamedTuple):
    """A point, the mean outcome of so many rows there, and the id of the last."""

    x: Array
    outcome: Evaluation
    error: float
    samples: int
    id: int


def estimate(table: Replicates, ledger: Ledger, space: Space) -> Estimate | None:
    """Return the answer, unless no row inside the bounds can be one."""
    value, firm = table.value, table.firm_violations()
    inside = space.inside(table.xs)
    violations, safety = firm.copy(), np.full(table.size, np.inf)
    for measured in table.noisy.values():
        is_told, deviation = measured.counts > 0, measured.deviation(0.0)[0]
        violations = np.maximum(violations, np.where(is_told, measured.means, 0.0))
        excess = measured.means / deviation * np.sqrt(np.maximum(measured.counts, 1))
        safety = np.minimum(safety, np.where(is_told, -excess, np.inf))
    feasible = inside & (violations == 0) & (value.counts > 0)
    if not feasible.any():
        breaks = np.flatnonzero(inside & (violations > 0))
        if not len(breaks):
            return None
        point = breaks[violations[breaks].argmin()]
        return mean_of(
            table, ledger, np.flatnonzero(table.points == point), firm[point]
        )

    repeated = feasible & (value.counts > 1)
    level = value.means[repeated if repeated.any() else feasible].min()
    deviation = value.deviation(level)[0]
    ceilings, margin = value.ceilings(deviation), CLEARLY
    counts = np.maximum(value.counts, 1)
    # Where the noise is larger than at the best, two values of a mean may be outliers.
    bars = ceilings + 2 * value.reach / counts * (counts > 1)
    may_be_confirmed = inside & bool(space.box.continuous)
    for point, rows in _confirmations(table.points, may_be_confirmed):
        if violations[point]:
            margin = LIKELY
        bar = bars[feasible & (safety >= margin)].min(initial=np.inf)
        if feasible[point] and value.means[point] <= bar:
            confirmed = mean_of(table, ledger, rows, 0.0)
            if confirmed.outcome.cost == confirmed.outcome.value:
                return confirmed
            margin = LIKELY
    risks = (LIKELY - safety).clip(0)
    ceilings = np.where(risks > 0, np.inf, ceilings)
    point = np.lexsort([value.means, risks, ceilings, ~feasible])[0]
    doubts = CLEARLY * deviation * np.sqrt(1 / counts + 1 / counts[point])
    # A mean has not been preferred to single values for its luck.
    peers = repeated if repeated[point] else feasible
    rivals = int((peers & (value.means <= value.means[point] + doubts)).sum())
    return mean_of(table, ledger, np.flatnonzero(table.points == point), 0.0, rivals)


def _confirmations(
    points: np.ndarray, wanted: np.ndarray
) -> Iterator[tuple[int, np.ndarray]]:
    """Yield some points, and their rows since first confirmed: the latest first."""
    starts = np.flatnonzero(np.diff(points, prepend=-1))
    lengths = np.diff(starts, append=len(points))
    # Points are numbered as they first appear.
    is_known = np.diff(np.maximum.accumulate(points), prepend=-1)[starts] == 0
    starts = starts[(lengths >= STREAK) & is_known & wanted[points[starts]]][::-1]
    for point, start in dict(zip(points[starts], starts, strict=True)).items():
        yield point, start + np.flatnonzero(points[start:] == point)


def mean_of(
    table: Replicates, ledger: Ledger, rows: np.ndarray, firm: float, rivals: int = 1
) -> Estimate:
    """Return the mean of some rows at one point, given its `firm` violation."""
    valued = rows[are_values(table.values[rows])]
    told = [
        ledger.row(place) for place in table.places[valued if len(valued) else rows]
    ]
    last = ([each for each in told if each.residuals is not None] or told)[-1]
    means = {column: _average(table.vectors[rows, column]) for column in table.noisy}
    constraints = last.outcome.constraints
    if constraints is not None:
        constraints = constraints.copy()
        constraints[[*means]] = [*means.values()]
    violation = max([firm, *means.values()])
    outcome = Evaluation(_average(table.values[rows]), float(violation), constraints)
    outcome.outputs = _mean_outputs([each.outcome.outputs or {} for each in told])
    if last.residuals is not None:
        outcome.residuals = np.nan_to_num(last.residuals)
    error = _error(table, table.values[valued], rivals) if len(valued) else 0.0
    return Estimate(last.x.copy(), outcome, error, len(told), last.id)


def _error(table: Replicates, values: Array, rivals: int) -> float:
    """Return that of the mean of some values at one point."""
    mean, count = _average(values), len(values)
    deviation, freedom = table.value.deviation(mean)
    if count > POOLED and deviation and np.ptp(values):
        deviation, freedom = float(values.std(ddof=1)), count - 1
    error = (
        widened(deviation / math.sqrt(count), freedom, rivals) if freedom else np.inf
    )
    is_unsure = count == 1 and freedom < POOLED
    return min(error, table.value.lead()) if is_unsure else error


def _average(numbers: Any) -> float:
    """Return the mean of the finite ones, which is exact if they are all equal."""
    finite = [each for each in map(float, numbers) if math.isfinite(each)]
    if not finite:
        return math.nan
    # The halves keep a difference of huge values from overflowing.
    half, count = finite[0] / 2, len(finite)
    return 2 * (half + math.fsum((each / 2 - half) / count for each in finite))


def _mean_outputs(rows: list[dict[str, Any]]) -> dict[str, Any] | None:
    """Return the mean of each output that varies, and the last of any other."""
    means = {name: each for row in rows for name, each in row.items()}
    for name in means:
        cells = [row[name] for row in rows if type(row.get(name)) in (int, float)]
        if len({*cells}) > 1:
            means[name] = _average(cells)
    return means or None
