"""The duty that keeps a fit's error bars ready, should a limit end the run."""

import math

from rcma_opt._searchers.context import Context
from rcma_opt._searchers.gradient.checked_jacobian import due_check
from rcma_opt._searchers.local import is_refined
from rcma_opt._searchers.searcher import Searcher
from rcma_opt._strategies.arm import Arm, Search
from rcma_opt._strategies.elite import Elite


class Checking(Arm):
    """Measures the Jacobian again when an equally good fit displaces a refined one."""

    def __init__(self, context: Context, elite: Elite) -> None:
        Arm.__init__(self, context, elite)
        self.judged_cost = math.inf

    def start(self, search: Search) -> Searcher | None:
        """Return a check, if a new best point has none and needs no descent."""
        context, best = self.context, self.context.incumbent
        if best.cost == self.judged_cost:
            return None
        self.judged_cost = best.cost
        checked = context.traits.checked
        # On a plateau or a rough surface, each check would displace the point again.
        if best.is_estimate() or not (checked and checked.smooth):
            return None
        return due_check(context) if is_refined(context) else None
