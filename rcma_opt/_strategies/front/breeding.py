"""Offspring of the members of a front. Each way returns its parents and children."""

from collections.abc import Callable

import numpy as np
from scipy.spatial.distance import cdist

from rcma_opt._core.randomness import Randomness
from rcma_opt._core.state import Array, State
from rcma_opt._searchers.context import Context
from rcma_opt._searchers.genetics.operators import Operators
from rcma_opt._searchers.surrogate.region import snap
from rcma_opt._strategies.front.archive import Archive

Family = tuple[Array, Array]

FEWEST_PARENTS = 3
BGA_SHARE = 0.3  # This share of the children of PBX may mutate.
INNER_SHARE = 0.75  # This share of the blends lies between the parents.


class Breeding(State):
    """Mates members with their neighbours, whose spacing gives a step its scale."""

    def __init__(self, context: Context, archive: Archive) -> None:
        self.context, self.archive, box = context, archive, context.box
        random = Randomness(context.generator)
        self.operators = Operators(box, random, 1.0, 1 / box.dimension)

    def brood(self, way: Callable[["Breeding", int], Family], count: int) -> Array:
        """Return new points, which only approach a bound: there may be a pole on it."""
        context = self.context
        if len(self.archive.points) < FEWEST_PARENTS:
            return canonical(context, context.uniform(count))
        parents, children = way(self, count)
        children = canonical(context, children.clip(*context.box.reach(parents)))
        clones = (children == parents).all(axis=1)
        if clones.any():
            mutants = self._mutated(parents[clones])
            mutants = mutants.clip(*context.box.reach(parents[clones]))
            children[clones] = canonical(context, mutants)
        return children

    def blend(self, count: int) -> Family:
        """Draw on the line to the next member along a goal, or past the last one."""
        archive, generator = self.archive, self.context.generator
        first = archive.parents(count, generator)
        goals = archive.scaled(archive.means[: max(archive.leaders, 2), :-1])
        first = np.minimum(first, len(goals) - 1)
        along = goals[:, generator.integers(goals.shape[1])]
        distances = cdist(goals[first], goals, "sqeuclidean")
        distances[along[first, None] <= along] = np.inf
        second, at_end = distances.argmin(axis=1), along[first] == along.min()
        second[at_end] = generator.integers(len(goals), size=at_end.sum())
        shares, kinds = generator.random((2, count))
        steps = np.where(kinds < INNER_SHARE, 0.2 + 0.6 * shares, -shares)
        steps = np.where(at_end, -0.3 * shares, steps)[:, None]
        parents = archive.points[first]
        return self._moved(parents, steps * (archive.points[second] - parents))

    def along_neighbours(self, count: int) -> Family:
        """Add about the difference of two close neighbours."""
        parents, mates, others = self._mated(count, 3, 18)
        factors = self.context.generator.uniform(0.3, 1.2, (count, 1))
        return self._moved(parents, factors * (mates - others))

    def along_strangers(self, count: int) -> Family:
        """Add a part of the difference of two distant members."""
        parents, mates, others = self._mated(count, 10, len(self.archive.points))
        factors = 0.1 ** self.context.generator.random((count, 1))
        return self._moved(parents, factors * (mates - others))

    def crossover(self, count: int) -> Family:
        """Apply the paper's PBX, and to some children its mutation, BGA."""
        parents, mates, _ = self._mated(count, 3, 32)
        children, operators = np.empty_like(parents), self.operators
        operators.alpha = 2 * 0.1 ** self.context.generator.random()
        for parent, mate, child in zip(parents, mates, children, strict=True):
            operators.pbx(parent, mate, child)
            if operators.random.uniform() < BGA_SHARE:
                operators.bga(child)
        return parents, children

    def mutation(self, count: int) -> Family:
        """Change one variable or all, by a step of any length."""
        archive = self.archive
        parents = archive.points[archive.parents(count, self.context.generator)]
        return parents, self._mutated(parents)

    def _mutated(self, parents: Array) -> Array:
        box, generator = self.context.box, self.context.generator
        count, n = parents.shape
        moves_all = generator.random((count, 1)) < 0.5
        changes = generator.integers(n, size=(count, 1)) == np.arange(n)
        changes |= moves_all & ~box.unordered
        lengths = 0.5 * 0.01 ** generator.random((count, 1)) * box.width
        lengths = np.fmax(lengths, box.integer_step) * np.where(moves_all, 0.4, 1)
        moved = parents + lengths * generator.standard_normal((count, n))
        if box.unordered.any():
            moved = np.where(box.unordered, self.context.uniform(count), moved)
        return np.where(changes, moved, parents)

    def _moved(self, parents: Array, steps: Array) -> Family:
        """No option lies between two others, so choices stay as they are."""
        return parents, parents + steps * ~self.context.box.unordered

    def _mated(self, count: int, least: int, most: int) -> tuple[Array, Array, Array]:
        """Return parents, each with two of its nearest `least` to `most` members."""
        points, generator = self.archive.points, self.context.generator
        first, rows = self.archive.parents(count, generator), np.arange(count)
        size = min(int(least * (most / least) ** generator.random()), len(points) - 1)
        places = points / self.context.box.width
        distances = cdist(places[first], places, "sqeuclidean")
        distances[rows, first] = np.inf
        # Their order must not depend on how a processor partitions.
        near = np.sort(distances.argpartition(size - 1, axis=1)[:, :size], axis=1)
        mates = generator.integers(size, size=count)
        others = (mates + generator.integers(1, size, count)) % size
        return points[first], points[near[rows, mates]], points[near[rows, others]]


def canonical(context: Context, points: Array) -> Array:
    """Return the one point that stands for each design, so that repeats are known."""
    space = context.space
    return snap(context.box, points) if space is None else space.canonical(points)
