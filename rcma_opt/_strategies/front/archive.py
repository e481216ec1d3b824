"""The population of a search for a front."""

import math

import numpy as np

from rcma_opt._core import pareto
from rcma_opt._core.evaluation import Evaluation
from rcma_opt._core.state import Array, State

#: A point, and what became of it.
Told = tuple[Array, Evaluation]

# The front holds the root of the outcomes so far, for each goal but one. Offspring
# fill its gaps anyway, and a small one converges sooner. The ledger keeps the rest.
MOST_MEMBERS = {2: 400, 3: 300, 4: 120, 5: 80}  # With more goals, each takes longer.
SLACK = 1.15  # The front is thinned once it is too large by this factor.
# Beaten points fill the population up to so many. Under noise they may come back.
FEWEST_MEMBERS, FEWEST_NOISY = 20, 100
# A parent's odds are this power of its contribution, which is at most so many means.
PRESSURE, MOST_SHARE = 0.6, 30


class Archive(State):
    """The unbeaten points and, while they are few, the next best.

    Attributes
    ----------
    signs : dict
        What turns each goal into something to minimise.
    points, means, counts : numpy.ndarray
        A row for each member, of which the first `leaders` are the front. A mean has
        the goals, and then the most by which a constraint is broken.
    ideal, ranges : numpy.ndarray
        Each goal's best value, and its range along the front. They undo its units.
    squares, freedom
        The scatter of repeats in each column of the means, and its degrees of freedom.
    """

    def __init__(self, signs: dict[str, float], variables: int) -> None:
        self.signs, self.leaders, self.told = signs, 0, 0
        self.points = np.empty((0, variables))
        self.means, self.counts = np.empty((0, len(signs) + 1)), np.empty(0)
        self.ideal, self.ranges = np.zeros(len(signs)), np.ones(len(signs))
        self.odds: Array | None = None
        self.squares, self.freedom = np.zeros(len(signs) + 1), 0

    def front(self) -> Array:
        """Return the goals of the front."""
        return self.means[: self.leaders, :-1]

    def scaled(self, goals: Array) -> Array:
        """Return goals in the units in which the front spans the unit cube."""
        return (goals - self.ideal) / self.ranges

    def gain(self, earlier: Array, later: Array) -> float:
        """Return the hypervolume that one front has gained on another."""
        volume = pareto.hypervolume(self.scaled(later))
        return volume - pareto.hypervolume(self.scaled(earlier))

    def worth(self) -> Array:
        """Return the hypervolume that only each member adds."""
        shares = np.zeros(len(self.points))
        if self.leaders:
            shares[: self.leaders] = pareto.contributions(self.scaled(self.front()))
        return shares.clip(0)

    def parents(self, count: int, generator: np.random.Generator) -> pareto.Rows:
        """Draw members of the front, the more often the more they add to it."""
        if not self.leaders:
            return (len(self.points) * generator.random(count) ** 3).astype(int)
        if self.odds is None:
            shares = self.worth()[: self.leaders]
            self.odds = np.cumsum(
                shares.clip(0, MOST_SHARE * shares.mean()) ** PRESSURE
            )
        return self.odds.searchsorted(self.odds[-1] * generator.random(count))

    def in_doubt(self) -> np.ndarray:
        """Say of each member whether noise blurs its place, or its feasibility.

        An error blurs it if it is larger than the usual gap between members.
        """
        if self.freedom < 2 or not self.leaders:
            return np.full(len(self.points), True)
        errors = np.sqrt(self.squares / self.freedom / self.counts[:, None])
        gaps = self.ranges * self.leaders ** (-1 / (len(self.signs) - 1))
        is_blurred = (errors[:, :-1] > gaps).any(axis=1)
        return is_blurred | (abs(self.means[:, -1]) < 2 * errors[:, -1])

    def merge(self, told: list[Told], noisy: bool) -> float:
        """Take in some outcomes, and return the hypervolume that they add."""
        told = [each for each in told if each[1].cost < math.inf]
        if not told:
            return 0.0
        self.told += len(told)
        points = np.concatenate([self.points, [point for point, _ in told]])
        means = np.concatenate([self.means, [self._row(o, noisy) for _, o in told]])
        counts = np.concatenate([self.counts, np.ones(len(told))])
        if noisy:
            points, means, counts = self._averaged(points, means, counts)
        feasible = np.flatnonzero(means[:, -1] <= 0)
        rows = front = feasible[pareto.unbeaten(means[feasible, :-1])]
        has_moved = noisy or front.max(initial=-1) >= len(self.points)
        if len(front) < (fewest := FEWEST_NOISY if noisy else FEWEST_MEMBERS):
            rows = np.r_[front, _runners_up(means, feasible, front)][:fewest]
        elif not has_moved:
            return 0.0
        before = self.front()
        self.points, self.means, self.counts = points, means, counts
        self._keep(rows, len(front))
        if not (has_moved and len(front)):
            return 0.0
        # So few points say nothing of how far the front reaches.
        is_short = len(front) <= len(self.signs)
        spanning = means[feasible, :-1] if is_short else self.front()
        self.ideal, self.ranges = pareto.extent(spanning)
        gain, most = self.gain(before, self.front()), math.isqrt(self.told)
        goal_count = len(self.signs)
        most = max(min(most * (goal_count - 1), MOST_MEMBERS[goal_count]), fewest)
        if self.leaders > SLACK * most:
            self._keep(pareto.thinned(self.front(), most), most)
        return gain

    def _averaged(
        self, points: Array, means: Array, counts: Array
    ) -> tuple[Array, Array, Array]:
        """Join the rows of each point, and note how they differ."""
        points, groups = np.unique(points, axis=0, return_inverse=True)
        groups = groups.ravel()
        totals = np.bincount(groups, counts)
        sums = [np.bincount(groups, counts * column) for column in means.T]
        joined = np.transpose(sums / totals)
        with np.errstate(all="ignore"):  # A point that is ruled out has no scatter.
            squares = counts[:, None] * (means - joined[groups]) ** 2
        self.squares = self.squares + squares.sum(axis=0, where=np.isfinite(squares))
        self.freedom += len(groups) - len(points)
        return points, joined, totals.astype(float)

    def _keep(self, rows: pareto.Rows, leaders: int) -> None:
        self.points, self.means = self.points[rows], self.means[rows]
        self.counts, self.leaders, self.odds = self.counts[rows], leaders, None

    def _row(self, outcome: Evaluation, noisy: bool) -> list[float]:
        excess = outcome.violation
        if outcome.value != outcome.value:  # The constraints have ruled it out.
            return [*[0.0] * len(self.signs), math.inf if noisy else excess]
        if noisy and not excess and outcome.constraints is not None:
            excess = min(outcome.constraints.max(), 0.0)
        told = outcome.outputs
        return [*[sign * told[name] for name, sign in self.signs.items()], excess]


def _runners_up(means: Array, feasible: pareto.Rows, front: pareto.Rows) -> pareto.Rows:
    """Return the other distinct rows by violation, then by rank, then latest first."""
    ranks = np.zeros(len(means))
    if len(feasible) > 1:
        ranks[feasible] = pareto.ranks(means[feasible, :-1])
    order = np.lexsort([-np.arange(len(means)), ranks, means[:, -1].clip(0)])
    firsts: dict[bytes, int] = {}
    for row in [*front.tolist(), *order.tolist()]:
        firsts.setdefault(means[row].tobytes(), row)
    return np.array([*firsts.values()][len(front) :], np.intp)
