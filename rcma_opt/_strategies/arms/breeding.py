"""Where the memetic loop's starts come from: steps 3 and 4 of Figure 3."""

import numpy as np
from knobs import K
from numpy.typing import NDArray

from rcma_opt._core.randomness import Randomness
from rcma_opt._core.state import Array, State
from rcma_opt._genetics.magnitudes import log_uniform, rescaled
from rcma_opt._genetics.operators import Operators
from rcma_opt._searchers.context import Context
from rcma_opt._searchers.start import Start
from rcma_opt._strategies.elite import Elite

BRED = ("crossed", "redrawn", "rescaled")
KINDS = ("uniform", "log-uniform", *BRED)
RANK_BIAS = 3.0  # A parent's rank is the count times a uniform to this power.
N_ASS = 2  # Candidates for the mate.
ALPHA = 0.6  # Of PBX.
MOST_GENES = 0.55  # The share that an offspring may take from elsewhere.
STARTS = 5  # Fresh points at once, for each of the first few variables.
OFFSPRING = 6  # Of one mating, of which the best goes on.
CROSSED_SHARE = 0.75  # Of the bred starts. The others are mutants.
RELATIVE_SHARE = 0.15  # Of starts and descents, while no variable of the best is small.


class Breeder(State):
    """Makes offspring from a population of optima, or else fresh points.

    A local search would undo a small change, and a change in every gene is a random
    start. So an offspring keeps most genes of one parent, and differs widely in some.
    """

    def __init__(self, context: Context, elite: Elite, random: Randomness) -> None:
        self.context = context
        self.elite = elite
        self.population = elite.population
        self.random = random

    def breed(self) -> tuple[Start, Array]:
        """Return a start that tells their kind and the parents' distance, and points.

        While most searches end at the best value, only fresh ones can find another.
        """
        uniform, uncertainty = self.random.uniform, self.elite.evidence.uncertainty()
        scaled = bool(uniform() < self.relative_share())
        bred = self.elite.settings.breeding * uncertainty
        if (
            uniform() >= bred
            or self.population.count < 2
            or len(self.elite.optima) < K("warm", 2)
        ):
            points = self._fresh(scaled, uncertainty**2)
            return Start(points[0], origin=KINDS[scaled]), points
        kind = "crossed" if uniform() < CROSSED_SHARE else BRED[1 + scaled]
        parent, mate = self.parents()
        step = abs(parent - mate) / self.context.box.scales(parent)
        return Start(parent, None, step, origin=kind), self.offspring(
            kind, parent, mate
        )

    def relative_share(self) -> float:
        """Return the share of the search that goes by sizes, and not by the frame."""
        box, best = self.context.box, self.context.incumbent.point
        unknown = box.small_share(best)
        if not box.is_bounded:
            unknown = max(unknown, K("unb", 0.7) * box.unbounded.mean())
        return RELATIVE_SHARE + (1 - 2 * RELATIVE_SHARE) * unknown

    def operators(self) -> Operators:
        """Return PBX and BGA for the present frame."""
        box = self.context.box
        return Operators(box, self.random, ALPHA, 1 / box.dimension)

    def _fresh(self, scaled: bool, effort: float) -> Array:
        context, n = self.context, self.context.box.dimension
        most = STARTS * min(n, 10 if scaled else 4)
        points = context.uniform(max(int(effort * most), 1))
        if not scaled:
            return points
        return log_uniform(
            context.box, points, context.incumbent.point, context.generator
        )

    def parents(self) -> tuple[Array, Array]:
        """Return a good member and, of a few others, the farthest (Section 5.3.1)."""
        population = self.population
        ranking = np.asarray(population.costs)[: population.count].argsort(
            kind="stable"
        )
        first = ranking[self._rank(population.count)]
        others = ranking[ranking != first]
        mates = [others[self._rank(len(others))] for _ in range(N_ASS)]
        second = max(mates, key=lambda mate: population.distance_squared(first, mate))
        points = np.asarray(population.points)
        return points[first].copy(), points[second].copy()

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
