"""The lanes that feed the population from beside the memetic loop."""

import math

import numpy as np

from rcma_opt._core.box import Box, MagnitudeBox
from rcma_opt._searchers.axis.coordinate import CoordinateSearch
from rcma_opt._searchers.evolution.shade import SHADE
from rcma_opt._searchers.evolution.srtde import SRTDE
from rcma_opt._searchers.numerical import NumericalSearcher
from rcma_opt._searchers.start import Start
from rcma_opt._searchers.surrogate.lq_cma import cma
from rcma_opt._strategies.findings import Findings
from rcma_opt._strategies.lane import Lane

GOOD_RANK = 2  # A run that ends among this many members keeps its lane's whole share.
DEMOTION, LEAST_MERIT = 0.5, 0.15  # Factors on that share, after any other.
BESIDE_RESIDUALS = 0.15  # Descents that see residuals gain far more for their cost.
DE_BUDGET, DE_GROWTH = 1000, 1.5  # Evaluations for each gene at first, and their rise.
DE_MEMBERS = 6  # For each gene, at first.
SRTDE_EVERY = 3  # Runs.


class RestartLane(Lane):
    """Runs one searcher at a time. A subclass implements `restart`."""

    def __init__(self, findings: Findings, share: float, delay: float) -> None:
        Lane.__init__(self, findings.context, share, delay)
        self.findings = findings
        self.usual_share = share
        self.merit = 1.0
        self.runs = 0

    def start(self) -> NumericalSearcher | None:
        """Return the next searcher, once the last has finished."""
        if self.active:
            return None
        self.share = self.merit * self.usual_share
        self.share *= BESIDE_RESIDUALS if self.context.residuals else 1
        return self.restart()

    def restart(self) -> NumericalSearcher | None:
        """Return the next searcher."""
        raise NotImplementedError

    def finish(self, searcher: NumericalSearcher) -> None:
        """Offer the result to the population."""
        self.runs += searcher.best_evaluation is not None
        rank = self.findings.rank(searcher.best_cost)
        self.findings.record(searcher)
        self.merit = (
            1.0 if rank < GOOD_RANK else max(self.merit * DEMOTION, LEAST_MERIT)
        )

    def box(self) -> Box:
        """Return the box, seen by magnitudes as often as the best genes are small."""
        context = self.context
        box, best = context.box, context.incumbent.point
        if context.generator.random() < box.small_share(best) ** 2:
            return MagnitudeBox(box, np.maximum(0.03 * abs(best), 1e-12 * box.width))
        return box


class WideCMALane(RestartLane):
    """Wide CMA-ES, whose generations double at each restart, five times over."""

    def restart(self) -> NumericalSearcher:
        """Start at the user's point or mid-box, and later amid the population."""
        context, members = self.context, self.findings.population.ranked()[0]
        size = min(10 + 2 * context.box.dimension, 80) * 2 ** (self.runs % 6)
        if not self.runs:
            box, best = context.box, context.incumbent.point
            start = best if self.findings.guided else box.low + box.width / 2
            return cma("cma", context, Start(start, None, 0.15), size)
        box = self.box()
        centre = box.to_points(box.from_points(members).mean(axis=0))
        return cma("cma", context, Start(centre, None, 0.2, box=box), size)


class CoordinateLane(RestartLane):
    """Global searches along the axes, for variables that interact weakly."""

    def restart(self) -> NumericalSearcher | None:
        """Start at the best point."""
        best = self.context.incumbent
        if not best.found:
            return None
        return CoordinateSearch(
            self.context,
            Start(best.point, best.evaluation, budget=20 * len(best.point)),
        )


class EvolutionLane(RestartLane):
    """L-SHADE and at times L-SRTDE, with a larger budget at each restart."""

    def restart(self) -> NumericalSearcher:
        """Start from random points, so as not to share the others' basin."""
        n, growth = self.context.box.dimension, DE_GROWTH ** (self.runs % 12)
        size = min(10 + int(DE_MEMBERS * n * math.sqrt(growth)), 500)
        budget = int(DE_BUDGET * n * growth)
        start = Start(self.context.incumbent.point, budget=budget, box=self.box())
        if (self.runs + 1) % SRTDE_EVERY == 0:
            return SRTDE(self.context, start, 2 * size)
        return SHADE(self.context, start, size)
