"""The rows of the table, grouped by their points, and the noise that they show."""

import math
from collections import defaultdict

import numpy as np
from scipy.special import ndtri, stdtrit

from rcma_opt._core.evaluation import are_values
from rcma_opt._core.state import Array
from rcma_opt._problem.cells import loosely
from rcma_opt._problem.space import Space
from rcma_opt._run.ledger import Ledger
from rcma_opt._searchers.traits import NEGLIGIBLE_NOISE, ROUNDING_NOISE

POOLED = 5  # The degrees of freedom on which a deviation should rest.
ONE_SIDED = 0.97725  # The share of a normal distribution below two deviations.


class Measured:
    """One quantity, such as the value or a constraint, at each of some points.

    Attributes
    ----------
    counts, means, squares : numpy.ndarray
        For each point: its finite numbers, their mean, and their squared deviations.
    reach : float
        The most by which two numbers at one point differ.
    """

    def __init__(self, numbers: Array, points: np.ndarray, size: int) -> None:
        valid = are_values(numbers)
        numbers, points = numbers[valid], points[valid]
        self.counts, lows = np.bincount(points, minlength=size), np.full(size, np.inf)
        np.minimum.at(lows, points, numbers)
        rises = numbers - lows[points]
        rises[rises <= ROUNDING_NOISE * abs(numbers)] = 0.0
        lifts = np.bincount(points, rises, size) / np.maximum(self.counts, 1)
        self.means, self.reach = lows + lifts, rises.max(initial=0.0)
        scatter = (rises - lifts[points]).clip(-1e150, 1e150)
        self.squares = np.bincount(points, scatter**2, size)

    def deviation(self, level: float, share: float = 0.0) -> tuple[float, int]:
        """Return that of the noise near a level, and its degrees of freedom.

        Noise may grow with the value, so only the nearest means are pooled: a few, or
        this `share` of all the repeats.
        """
        repeated = np.flatnonzero(self.counts > 1)
        if not len(repeated):
            return 0.0, 0
        nearest = repeated[abs(self.means[repeated] - level).argsort(kind="stable")]
        freedom = np.cumsum(self.counts[nearest] - 1)
        squares = np.cumsum(self.squares[nearest])
        least = max(POOLED, share * freedom[-1])
        last = min(int(((freedom < least) | (squares == 0)).sum()), len(nearest) - 1)
        return math.sqrt(squares[last] / freedom[last]), int(freedom[last])

    def ceilings(self, deviation: float) -> Array:
        """Return a level for each point that its true mean is unlikely to be above.

        The more points there are, the luckier the luckiest. A single number may also
        be an outlier, as large as any that repeats have shown.
        """
        single = self.counts == 1
        luck = [
            ndtri(ONE_SIDED ** (1 / max(each.sum(), 1)))
            for each in (single, self.counts > 1)
        ]
        errors = deviation / np.sqrt(np.maximum(self.counts, 1))
        allowances = np.where(single, *luck) * errors + self.reach * single
        return self.means + allowances.clip(
            max=np.where(single, 2 * self.lead(), np.inf)
        )

    def lead(self) -> float:
        """Return how far the lowest mean is ahead of other good ones.

        Whatever the noise, not much more than that can be luck.
        """
        means = np.sort(self.means[self.counts > 0])
        if len(means) < 2:
            return math.inf
        return float(means[min(POOLED + len(means) // 4, len(means) - 1)] - means[0])


def widened(error: float, freedom: int, rivals: int = 1) -> float:
    """Return a standard error, made so wide that two of it cover 95%.

    That allows for a deviation from few values (Student), and for a mean that is the
    lowest of some `rivals` (Sidak).
    """
    return float(error * stdtrit(freedom, ONE_SIDED ** (1 / rivals)) / 2)


class Replicates:
    """The rows that have a value or a violation, in the order of the table.

    The last `limits` constraints are those on named outputs, which are unknown in a
    row that has no value.

    Attributes
    ----------
    places, points, values : numpy.ndarray
        For each row: its place in the ledger, the number of its point, and its value.
    xs : numpy.ndarray
        The `x` of each point.
    vectors : numpy.ndarray
        The constraints of each row or, if none were told, its violation.
    noisy : dict
        Each constraint that differs between repeats, by its column.
    noise : float
        The deviation of the values near the best, or zero if it is negligible.
    """

    def __init__(self, ledger: Ledger, space: Space, limits: int) -> None:
        ids, values, violations, costs, _ = ledger.table().T
        order = np.lexsort([abs(ids), ids >= 0])
        self.places = places = order[costs[order] < np.inf]
        self.values, self.violations = values[places], violations[places]
        xs, numbers = ledger.points()[places] + 0.0, dict[bytes, int]()
        keys = _designs(xs, ids[places], ledger, space)
        self.points = points = np.array(
            [numbers.setdefault(key, len(numbers)) for key in keys], np.intp
        )
        self.firsts = np.unique(points, return_index=True)[1]
        self.xs, self.size = xs[self.firsts], len(numbers)
        self.has_repeats = self.size < len(points)

        self.vectors = self.violations[:, None]
        if ledger.width:
            unknown = np.full(ledger.width, np.nan)
            told = (ledger.constraints[place] for place in places.tolist())
            rows = [unknown if each is None else each for each in told]
            self.vectors = np.array(rows).reshape(len(rows), ledger.width)
            self.vectors[np.isnan(self.values), ledger.width - limits :] = np.nan
        differs = (self.vectors != self.vectors[self.firsts[points]]).any(axis=0)
        self.noisy: dict[int, Measured] = {}
        for column in np.flatnonzero(differs & self.has_repeats).tolist():
            measured = Measured(self.vectors[:, column], points, self.size)
            if noise_in(measured, 0.0):
                self.noisy[column] = measured
        self.value = Measured(self.values, points, self.size)
        self.noise = noise_in(self.value, self.value.means.min(initial=np.inf))

    def constraint_noise(self) -> Array | None:
        """Return each constraint's deviation near its limit, if any is noisy."""
        deviations = np.zeros(self.vectors.shape[1])
        for column, measured in self.noisy.items():
            deviations[column] = measured.deviation(0.0)[0]
        return deviations if self.noisy else None

    def firm_violations(self) -> Array:
        """Return the violation at each point that is not due to noise."""
        violations, least = self.violations, np.full(self.size, np.inf)
        if self.noisy:
            exact = np.nan_to_num(self.vectors, nan=0.0, posinf=np.inf)
            columns = [*self.noisy]
            exact[:, columns] = np.where(exact[:, columns] == np.inf, np.inf, 0.0)
            is_told = ~np.isnan(self.vectors).all(axis=1)
            firm = np.minimum(violations, exact.max(axis=1))
            violations = np.where(is_told, firm, violations)
        np.minimum.at(least, self.points, violations)
        return least


def _designs(xs: Array, ids: Array, ledger: Ledger, space: Space) -> list[bytes]:
    """Return a key for each row, which only repeats of one design share.

    Rows outside the bounds may differ in nothing but former settings. In a table from
    another study those are among the outputs, where the rows inside agree in them or
    lack them.
    """
    keys = xs.view(f"V{8 * ledger.variables}").ravel().tolist()
    if not (ledger.outputs or ledger.former) or (inside := space.inside(xs)).all():
        return keys
    rows = [
        ledger.outputs.get(id, {}) | ledger.former.get(id, {})
        for id in ids.astype(int).tolist()
    ]
    seen = defaultdict[str, list[str]](list)
    for row in np.flatnonzero(inside):
        for name, cell in rows[row].items():
            seen[name].append(loosely(cell))
    varied = {
        name for name, cells in seen.items() if len({*cells}) > 1 or not cells[1:]
    }
    for row in np.flatnonzero(~inside):
        steady = [
            (name, loosely(c)) for name, c in rows[row].items() if name not in varied
        ]
        keys[row] += repr(sorted(steady)).encode()
    return keys


def noise_in(measured: Measured, level: float) -> float:
    """Return the deviation near a level, unless it is lost in the points' spread."""
    if not measured.reach:
        return 0.0
    deviation = measured.deviation(level)[0]
    spread = np.median(abs(measured.means[measured.counts > 0] - level))
    return deviation if deviation > NEGLIGIBLE_NOISE * spread else 0.0
