"""The lane that steps an integer, and lets the continuous genes follow."""

import math

import numpy as np

from rcma_opt._searchers.gradient.descent import Descent
from rcma_opt._searchers.local import descent
from rcma_opt._searchers.numerical import NumericalSearcher
from rcma_opt._searchers.start import Start
from rcma_opt._strategies.findings import Findings
from rcma_opt._strategies.lane import Lane

FEW = 10  # Integers. With more, the lane's share is less than 1.
REACH = 0.1  # A descent's first step, as a share of the longest.


class SteppingLane(Lane):
    """Descends from each integer neighbour of the best point, once one is refined.

    Where the two kinds of gene are coupled, a step of either alone is no gain.
    """

    def __init__(self, findings: Findings) -> None:
        self.genes = np.flatnonzero(findings.context.box.integer_step)
        Lane.__init__(self, findings.context, min(FEW / len(self.genes), 1.0))
        self.findings = findings
        self.may_lead = False
        self.integers: list[float] = []  # Those of the best point,
        self.moves: list[tuple[int, int]] = []  # and the steps from them not yet tried.

    def start(self) -> Descent | None:
        """Return a descent from the next neighbour, if there is one."""
        box, best, genes = self.context.box, self.context.incumbent, self.genes
        if self.active or best.samples or self.findings.refined_cost == math.inf:
            return None
        integers = ((best.point - box.low)[genes] // box.integer_step[genes]).tolist()
        if integers != self.integers:
            self.integers = integers
            self.moves = [(gene, side) for gene in genes.tolist() for side in (-1, 1)]
            self.context.generator.shuffle(self.moves)
        while self.moves:
            (gene, side), start = self.moves.pop(), best.point.copy()
            start[gene] += side * box.integer_step[gene]
            if box.low[gene] <= start[gene] <= box.high[gene]:
                return descent(
                    self.context, Start(start, None, REACH, cutoff=best.cost)
                )
        return None

    def finish(self, searcher: NumericalSearcher) -> None:
        """Offer the result to the population."""
        self.findings.insert(searcher.best, searcher.best_cost)
