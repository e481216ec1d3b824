"""Ranking and selection: under noise, the repeats that pick the best of few designs."""

from collections import Counter

import numpy as np

from rcma_opt._core.state import Array, State
from rcma_opt._problem.space import Space
from rcma_opt._run.known import KnownPoints
from rcma_opt._run.ledger import Ledger
from rcma_opt._run.replicates import POOLED, Replicates
from rcma_opt._searchers.traits import ROUNDING_NOISE
from rcma_opt._strategies.arms.noise import FRESH

UNTRIED_SHARE = 0.25  # It begins once the untried designs add so much to the trials.
SURE = 4.0  # Standard errors that settle a doubt, although it is looked at many times.
MOST_REPEATS = 400  # A gap that so many leave in doubt is too small to matter.
CHANCES = 3  # The trials of a design that fails, if others fail only now and then.


def is_affordable(known: KnownPoints, ledger: Ledger) -> bool:
    """Say whether a search has tried all but a few of the designs that there are."""
    return known.size - len(known.outcomes) <= UNTRIED_SHARE * ledger.count


def entrants(table: Replicates, space: Space) -> np.ndarray:
    """Return the points of the table that have a value, and may be feasible."""
    is_allowed = space.inside(table.xs) & (table.firm_violations() == 0)
    return np.flatnonzero(is_allowed & (table.value.counts > 0))


class Selection(State):
    """Measures the leader and its closest rival: a top-two rule (Jourdan et al. 2022).

    It holds one reading of the table, and counts the trials that it has given since.

    Attributes
    ----------
    untried : list of numpy.ndarray
        The designs that have no value yet.
    gaps, excess : numpy.ndarray
        For each of the `xs`, in deviations of the noise: how far it trails the leader,
        and the most by which it breaks a noisy limit.
    """

    def __init__(
        self, table: Replicates, ledger: Ledger, space: Space, known: KnownPoints
    ) -> None:
        value, rows = table.value, entrants(table, space)
        self.xs, means = table.xs[rows], value.means[rows]
        self.untried = known.untried() + _unlucky(table, ledger, space, known)
        self.excess = np.full(len(rows), -np.inf)
        for limit in table.noisy.values():
            excess = limit.means[rows] / limit.deviation(0.0)[0]
            self.excess = np.fmax(self.excess, np.where(limit.counts[rows], excess, 0))
        self.leader = int(np.lexsort([means, self.excess.clip(0)])[0])
        self.counts = value.counts[rows].astype(float)
        deviation, freedom = value.deviation(means[self.leader])
        # Until the size of the noise is known, every design is in doubt.
        unit = max(deviation, ROUNDING_NOISE * np.ptp(means), 1e-300)
        unit = unit if freedom >= POOLED else np.inf
        self.gaps = (means - means[self.leader]) / unit
        leads = self._leads(value.reach / unit)
        is_open = (leads < SURE) & (self.counts < MOST_REPEATS)
        is_measured = self.counts[self.leader] >= FRESH
        self.is_settled = bool(is_measured and not (self.untried or is_open.any()))
        self.counts += [known.out.get(tuple(x), 0) for x in self.xs.tolist()]

    def next_x(self) -> Array:
        """Return the design of the next trial."""
        if self.untried:
            return self.untried.pop()
        counts, leader = self.counts, self.leader
        row = int((self._leads(0.0) + np.log(counts)).argmin())
        # The leader takes part in every comparison, so it needs more trials.
        if 2 * counts[leader] ** 2 <= counts.dot(counts):
            row = leader
        counts[row] += 1
        return self.xs[row]

    def _leads(self, outlier: float) -> Array:
        """Return the standard errors by which each rival is out, or the leader in.

        One value of each rival may have been raised by an `outlier`.
        """
        counts, leader = self.counts, self.leader
        gaps = (self.gaps - outlier / counts) / np.sqrt(1 / counts + 1 / counts[leader])
        leads = np.maximum(gaps, self.excess * np.sqrt(counts))
        leads[leader] = abs(self.excess[leader]) * np.sqrt(counts[leader])
        return leads


def _unlucky(
    table: Replicates, ledger: Ledger, space: Space, known: KnownPoints
) -> list[Array]:
    """Return the designs that have only failed, if that may have been by chance."""
    xs = ledger.points()[ledger.has_state("failed")]
    failures = Counter(map(tuple, xs[space.inside(xs)].tolist()))
    valued = {*map(tuple, table.xs.tolist())}
    if not failures.keys() & valued:
        return []
    return [
        np.array(x)
        for x, count in failures.items()
        if count < CHANCES and x not in valued and x not in known.out
    ]
