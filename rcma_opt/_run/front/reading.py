"""The front, as a function of the table alone.

Under noise a design is judged by its *ceilings*, which its true goals are unlikely to
be above. So a lucky draw gives way to a design that has been measured many times.
"""

from typing import NamedTuple

import numpy as np

from rcma_opt._core import pareto
from rcma_opt._core.evaluation import Evaluation
from rcma_opt._core.state import Array
from rcma_opt._problem.space import Space
from rcma_opt._run.answer import mean_of
from rcma_opt._run.ledger import MOST_FRONT, Ledger
from rcma_opt._run.replicates import Measured, Replicates, noise_in

# A front's repeats are spread thinly. A deviation from only a few may be far too
# large, and would then strike many designs off.
POOLED_SHARE = 0.25


class Member(NamedTuple):
    """A design of the front. Under noise, it is a mean of `samples` with `errors`."""

    id: int
    x: Array
    outcome: Evaluation
    samples: int = 1
    errors: Array | None = None


class Designs:
    """The table's rows, grouped by their points, with a `Measured` for each goal."""

    def __init__(self, ledger: Ledger, space: Space, limits: int) -> None:
        self.ledger, self.table = ledger, Replicates(ledger, space, limits)
        table = self.table
        self.goals = ledger.goals_at(table.places)
        self.measured = [Measured(y, table.points, table.size) for y in self.goals.T]

    def show_noise(self) -> bool:
        """Say whether a goal or a constraint differs between repeats."""
        return bool(self.table.noisy) or any(
            noise_in(each, each.means.min(initial=np.inf)) for each in self.measured
        )

    def exact_front(self, space: Space) -> tuple[list[Member], Array]:
        """Return the feasible rows that none beats, and their goals."""
        table = self.table
        is_inside = space.inside(table.xs)[table.points]
        rows = np.flatnonzero(is_inside & (table.violations == 0))
        rows = rows[pareto.unbeaten(self.goals[rows], ties=True)]
        rows = rows[np.sort(np.unique(table.points[rows], return_index=True)[1])]
        rows = rows[_chosen(self.goals[rows])]
        told = map(self.ledger.row, table.places[rows])
        return [Member(row.id, row.x, row.outcome) for row in told], self.goals[rows]

    def noisy_front(self, space: Space) -> tuple[list[Member], Array]:
        """Return the designs whose ceilings none beats, and their mean goals."""
        table, counts = self.table, self.table.value.counts
        feasible = (
            space.inside(table.xs) & (table.firm_violations() == 0) & (counts > 0)
        )
        safe = feasible.copy()
        for each in table.noisy.values():
            feasible &= (each.means <= 0) | (each.counts == 0)
            deviation = each.deviation(0.0, POOLED_SHARE)[0]
            safe &= (each.ceilings(deviation) <= 0) | (each.counts == 0)
        points = np.flatnonzero(safe if safe.any() else feasible)
        if not len(points):
            return [], self.goals[:0]
        means = np.transpose([each.means for each in self.measured])
        levels = np.median(means[points][pareto.unbeaten(means[points])], axis=0)
        pairs = zip(self.measured, levels, strict=True)
        ceilings = np.transpose(
            [m.ceilings(m.deviation(level, POOLED_SHARE)[0]) for m, level in pairs]
        )
        front = points[pareto.unbeaten(ceilings[points])]
        # With no safe design, every value is needed to show that one is feasible.
        chosen = front[_chosen(ceilings[front])]
        found = [self._member(point, bool(safe.any())) for point in chosen]
        found = [each for each in found if not each[0].outcome.violation]
        goals = np.reshape([goals for _, goals in found], (-1, len(levels)))
        rows = np.flatnonzero(pareto.unbeaten(goals))
        rows = rows[_chosen(goals[rows])]
        return [found[row][0] for row in rows], goals[rows]

    def _member(self, point: int, fresh: bool) -> tuple[Member, Array]:
        """Return a mean and its goals. A `fresh` one lacks its first, lucky value."""
        table = self.table
        rows = np.flatnonzero((table.points == point) & ~np.isnan(table.values))
        rows = rows[1:] if fresh and len(rows) > 2 else rows
        x, outcome, _, samples, id = mean_of(table, self.ledger, rows, 0.0)
        goals = self.goals[rows].mean(axis=0)
        pooled = [m.deviation(y) for m, y in zip(self.measured, goals, strict=True)]
        errors = np.array([each if known else np.inf for each, known in pooled])
        return Member(id, x, outcome, samples, errors / np.sqrt(samples)), goals


def _chosen(front: Array) -> pareto.Rows:
    """Return the rows that a result has room for, from the first goal's best on."""
    rows = pareto.thinned(front, MOST_FRONT)
    return rows[np.lexsort(front[rows].T[::-1])]
