"""A first measurement of the objective's roughness."""

from rcma_opt._core.evaluation import is_value
from rcma_opt._core.state import Array
from rcma_opt._searchers.context import Context
from rcma_opt._searchers.numerical import NumericalSearcher
from rcma_opt._searchers.roughness import DifferenceTable
from rcma_opt._searchers.start import Start

SPACING = 1e-6  # Wide enough that values in single precision differ.


class RoughnessProbe(NumericalSearcher):
    """Evaluates one difference table, and measures the "roughness"."""

    def __init__(self, context: Context, start: Start) -> None:
        NumericalSearcher.__init__(self, "roughness", context, start)
        assert start.outcome
        self.repairable, self.value = False, start.outcome.value
        self.table = DifferenceTable(context.box, start.point, SPACING)
        self.step()

    def spread_out(self) -> bool:
        """Return False, since its steps are tiny."""
        return False

    def advance(self, points: Array, costs: list[float]) -> Array | None:
        """Propose the table until it is complete."""
        if not (is_value(self.value) and self.box.continuous):
            return None
        # The values of infeasible points count too.
        values = [each.value for each in self.evaluations]
        if not (values and self.table.record(values)):
            return self.table.points()
        self.measurements.roughness = self.value, self.table.deviation
        return None
