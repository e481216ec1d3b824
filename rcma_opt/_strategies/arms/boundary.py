"""The final check for a better minimum on the bounds."""

from rcma_opt._searchers.probes.boundary import BoundaryProbe
from rcma_opt._searchers.searcher import Searcher
from rcma_opt._strategies.arm import Search
from rcma_opt._strategies.arms.refining import Scanning


class Bordering(Scanning):
    """Descends from the bounds towards which the objective falls, before a run ends."""

    def check(self, search: Search) -> Searcher | None:
        """Probe from the best point, once the last probe's dips are done."""
        if self.dips:
            return self.start(search)
        self.scanned = self.at_the_best()
        return BoundaryProbe(self.context, self.scanned)
