"""The lane that looks along the axes before a run may converge."""

import math

from rcma_opt._searchers.axis.scan import Scan
from rcma_opt._searchers.local import LEAST_REACH, descent, has_moved_on
from rcma_opt._searchers.numerical import NumericalSearcher
from rcma_opt._searchers.start import Start
from rcma_opt._strategies.findings import Findings
from rcma_opt._strategies.lane import Lane

DESCENTS = 3  # From the lowest dips, where the other genes are not yet in tune.


class ScanningLane(Lane):
    """Scans once from each best point on which a run is about to end."""

    def __init__(self, findings: Findings, share: float) -> None:
        Lane.__init__(self, findings.context, share)
        self.findings = findings
        self.may_lead = False
        self.wanted = False  # Whether the run waits for a scan.
        self.point, self.cost = self.context.incumbent.point, math.inf  # Last scanned.

    def is_done(self) -> bool:
        """Say yes also under noise, or if most starts agree on the best value."""
        findings, context = self.findings, self.context
        if not self.share or context.incumbent.samples:
            return True
        unscanned = self.cost == math.inf or has_moved_on(
            context, self.point, self.cost
        )
        doubtful = findings.agreeing <= findings.dissenting
        return not (self.active or (unscanned and doubtful))

    def start(self) -> Scan | None:
        """Scan from the best point, if the run waits for that."""
        if self.active or not self.wanted:
            return None
        best, self.wanted = self.context.incumbent, False
        self.point, self.cost = best.point, best.cost
        return Scan(self.context, Start(best.point, best.evaluation))

    def finish(self, searcher: NumericalSearcher) -> None:
        """Offer the result to the population, and descend from a scan's dips."""
        self.wanted = False
        self.findings.record(searcher)
        if isinstance(searcher, Scan):
            for start in searcher.lowest_dips(DESCENTS):
                cutoff = self.findings.optima.threshold()
                self.launch(
                    descent(
                        self.context, Start(start, None, LEAST_REACH, cutoff=cutoff)
                    )
                )
