"""Where the memetic loop's starts come from: steps 3 and 4 of Figure 3."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from rcma_opt._core.randomness import Randomness
from rcma_opt._core.state import Array, State
from rcma_opt._searchers.context import Context
from rcma_opt._searchers.genetics.magnitudes import log_uniform, rescaled
from rcma_opt._searchers.genetics.operators import Operators
from rcma_opt._searchers.start import Result, Start
from rcma_opt._strategies.arms.islands import Islands

RANK_BIAS = 8.0  # A parent's rank is the count times a uniform to this power.
N_ASS = 2  # The mate is the farthest of so many candidates.
ALPHA = 0.6  # PBX reaches this share of the parents' distance.
MOST_GENES = 0.55  # An offspring takes up to one more than this share from elsewhere.
# So many fresh points are drawn at once for each of the first few variables.
STARTS = 5
OFFSPRING = 3  # A mating has so many offspring, and the best goes on.
# Searches that end away from the best value, by which the share of fresh starts has
# fallen to its square: among many minima, a random one is seldom good.
DISSENT = 4
POOLED = 0.3  # From then on, this share of the starts has more than two parents.
LEAST_NUDGED, MOST_NUDGED = 0.4, 0.9  # Shares of the bred starts.
# This share of the other bred starts is crossed, and the rest are redrawn.
CROSSED = 0.75
FIRST_NUDGE = 0.05  # A deviation of each gene, as a share of its scale.
# Its factors, after a search that has returned to its parent, and after any other.
WIDER, NARROWER = 1.3, 0.92
# This share of fresh starts is log-uniform, while no variable of the best is small.
RELATIVE_SHARE = 0.15
# Among plateaus, this share of the starts comes from the inner part of the bounds, and
# this share of those has no parent.
RECALLED, FRESH_SHARE = 0.85, 0.3
INNER, FRESH_INNER = 0.45, 10  # The width of that part, and the points drawn in it.


@dataclass
class Origin(State):
    """The kind of a start, and the cost of its parent if it is bred."""

    kind: str
    parent_cost: float | None = None


class Breeder(State):
    """Makes offspring from a population of optima, or else fresh points.

    A local search would undo a small change, and a change in every gene is a random
    start. So an offspring keeps most genes of one parent, and differs widely in some.
    Where searches undo that too, a nudge of every gene takes its place.

    Attributes
    ----------
    nudge : float
        The size of that step.
    undone : float
        The recent share of the other offspring whose search returned to the parent.
    """

    def __init__(self, context: Context, islands: Islands, random: Randomness) -> None:
        self.context = context
        self.elite, self.islands = islands.elite, islands
        self.random = random
        self.nudge, self.undone = FIRST_NUDGE, 0.5

    def breed(self) -> tuple[Start, Array]:
        """Return a start that holds a mating's kind and step, and its points.

        While most searches end at the best value, only fresh ones can find another.
        """
        uniform, evidence = self.random.uniform, self.elite.evidence
        context = self.context
        # Small variables are a sign of careless bounds, whose middle means nothing.
        is_careless = context.box.small_share(context.incumbent.point) >= 0.5
        if context.traits.plateaus and not is_careless and uniform() < RECALLED:
            return self.recalled()
        if self._has_many_minima() and uniform() < POOLED:
            return self.pooled()
        by_size, uncertainty = uniform() < self.relative_share(), evidence.uncertainty()
        power = 1 + min(evidence.dissenting / DISSENT, 1)
        p_bred = uncertainty * (1 - (1 - self.elite.settings.breeding) ** power)
        if uniform() >= p_bred or not self.islands.can_breed():
            points = self._fresh(by_size, uncertainty**2)
            origin = Origin("log-uniform" if by_size else "uniform")
            return Start(points[0], origin=origin), points
        parent, cost, mate = self.parents()
        scales = self.context.box.scales(parent)
        if uniform() < min(max(self.undone, LEAST_NUDGED), MOST_NUDGED):
            start = Start(parent, None, self.nudge, origin=Origin("nudged", cost))
            return start, self.nudged(parent, self.nudge * scales)
        kind = (
            "crossed" if uniform() < CROSSED else "rescaled" if by_size else "redrawn"
        )
        start = Start(
            parent, None, abs(parent - mate) / scales, origin=Origin(kind, cost)
        )
        return start, self.offspring(kind, parent, mate)

    def _has_many_minima(self) -> bool:
        """Say whether searches that see only values keep ending at different ones."""
        elite = self.elite
        return (
            elite.evidence.dissenting > DISSENT
            and self.islands.population.count > OFFSPRING
            and elite.settings.breeding > 0
            and not self.context.traits.favours_descents
        )

    def pooled(self) -> tuple[Start, Array]:
        """Return means of many members, or the best plus the difference of two.

        In a funnel, minima lie around the best one, and often at regular distances.
        """
        generator, box = self.context.generator, self.context.box
        members, costs = self.islands.population.ranked()
        count = len(members)
        if self.random.uniform() < 0.5:
            sizes = generator.integers(OFFSPRING, count, OFFSPRING)
            points = [generator.permutation(members)[:k].mean(axis=0) for k in sizes]
            origin = Origin("averaged", costs[0])
        else:
            ranks = (generator.random((2, OFFSPRING**2)) ** 2 * (count - 1)).astype(int)
            first, second = ranks[0] + (ranks[0] > ranks[1]), ranks[1] + 1
            points = members[0] + members[first] - members[second]
            origin = Origin("shifted", costs[0])
        usable = (box.low < points) & (points < box.high) & ~box.unordered
        start = Start(members[0], None, FIRST_NUDGE / 5, origin=origin)
        return start, np.where(usable, points, members[0])

    def recalled(self) -> tuple[Start, Array]:
        """Return a start amid the bounds, or a parent whose outer genes go back there.

        A gene on a plateau has no slope to bring it back, and so no descent can tell
        whether its process would help.
        """
        box, generator = self.context.box, self.context.generator
        middle = box.corner + box.width / 2
        points = middle + INNER * (self.context.uniform(FRESH_INNER) - middle)
        if self.random.uniform() < FRESH_SHARE or not self.islands.can_breed():
            return Start(points[0], origin=Origin("inner")), points
        parent, cost, _ = self.parents()
        outwardness = 2 * abs(parent - middle) / box.width
        recalls = generator.random(box.dimension) < outwardness**2 * generator.uniform(
            0.5, 2
        )
        start = Start(parent, None, INNER / 4, origin=Origin("recalled", cost))
        return start, np.where(recalls, points[:1], parent)

    def adapt(self, result: Result) -> None:
        """Learn whether a search has returned to its parent, as a few nudges should."""
        origin = result.start.origin
        if origin.parent_cost is None:
            return
        returned = abs(result.cost - origin.parent_cost) <= self.islands.margin()
        if origin.kind == "nudged":
            self.nudge = min(self.nudge * (WIDER if returned else NARROWER), 0.3)
        elif origin.kind in ("crossed", "rescaled", "redrawn"):
            self.undone += (returned - self.undone) / 4

    def nudged(self, parent: Array, deviations: Array) -> Array:
        """Return offspring with a step in every gene, as in basin hopping."""
        normals = self.context.generator.standard_normal((OFFSPRING, len(parent)))
        box, points = self.context.box, parent + deviations * normals
        return np.where((box.low < points) & (points < box.high), points, parent)

    def relative_share(self) -> float:
        """Return the share of the search that goes by sizes, and not by the frame."""
        box, best = self.context.box, self.context.incumbent.point
        unscaled = box.small_share(best)
        if not box.is_bounded:
            unscaled = max(unscaled, 0.7 * box.unbounded.mean())
        return RELATIVE_SHARE + (1 - 2 * RELATIVE_SHARE) * unscaled

    def operators(self) -> Operators:
        """Return PBX and BGA for the present frame."""
        box = self.context.box
        return Operators(box, self.random, ALPHA, 1 / box.dimension)

    def _fresh(self, by_size: bool, effort: float) -> Array:
        context, n = self.context, self.context.box.dimension
        most = STARTS * min(n, 10 if by_size else 4)
        points = context.uniform(max(int(effort * most), 1))
        if not by_size:
            return points
        return log_uniform(
            context.box, points, context.incumbent.point, context.generator
        )

    def parents(self) -> tuple[Array, float, Array]:
        """Return a good member, its cost, and the farthest of a few (Section 5.3.1)."""
        population = self.islands.population
        ranking = np.asarray(population.costs)[: population.count].argsort(
            kind="stable"
        )
        first = ranking[self._rank(population.count)]
        others = ranking[ranking != first]
        mates = [others[self._rank(len(others))] for _ in range(N_ASS)]
        second = max(mates, key=lambda mate: population.distance_squared(first, mate))
        points = np.asarray(population.points)
        return points[first].copy(), population.costs[first], points[second].copy()

    def offspring(self, kind: str, parent: Array, mate: Array) -> Array:
        """Return offspring that take some genes from crossover or from a mutation."""
        context = self.context
        box, afar = context.box, context.uniform(OFFSPRING)
        if kind == "crossed":
            operators = self.operators()
            donors = np.empty_like(afar)
            for donor in donors:
                operators.pbx(mate, parent, donor)  # Section 2
                operators.bga(donor)  # Section 5.3.2
        elif kind == "rescaled":
            donors = rescaled(parent, OFFSPRING, context.generator)
        else:
            donors = afar
        donors = np.where((box.low < donors) & (donors < box.high), donors, afar)
        return np.where([self._genes() for _ in donors], donors, parent)

    def _rank(self, count: int) -> int:
        return int(count * self.random.uniform() ** RANK_BIAS)

    def _genes(self) -> NDArray[np.bool_]:
        """Mark some genes: neighbours, which often belong together, or any."""
        random, n = self.random, self.context.box.dimension
        count = int((1 + MOST_GENES * n) ** random.uniform() + 0.5)
        if random.uniform() < 0.5:
            return (np.arange(n) - random.index(n)) % n < count
        return self.context.generator.permutation(n) < count
