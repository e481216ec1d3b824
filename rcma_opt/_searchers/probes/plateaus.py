"""A test of whether variables lose their effect toward their bounds."""

import numpy as np

from rcma_opt._core.evaluation import is_value
from rcma_opt._core.state import Array
from rcma_opt._searchers.context import Context
from rcma_opt._searchers.numerical import NumericalSearcher
from rcma_opt._searchers.start import Start

SHARES = np.array([0.02, 0.13, 0.87, 0.98])  # A pair of places at each end of a range.
LEVEL = 3e-4  # A level pair differs by this share of the change along its line.
VERDICT = 3  # The lines that must agree, either way.


class PlateauTest(NumericalSearcher):
    """Samples the ends of one axis after another, and measures "plateaus".

    The logarithm of a rate has one at an end, where its process is too slow to matter
    or too fast to limit anything. Descents slide onto such plateaus and stay there
    (Transtrum, Machta and Sethna 2011).

    Beside one huge value, as where two atoms meet, any pair looks level. So a line has
    no vote if its verdict rests on its highest value alone.
    """

    def __init__(self, context: Context, start: Start) -> None:
        NumericalSearcher.__init__(self, "scan", context, start)
        self.variables = context.generator.permutation(self.box.continuous).tolist()
        self.verdicts: list[bool] = []
        self.step()

    def advance(self, points: Array, costs: list[float]) -> Array | None:
        """Judge a line, and return the points of the next."""
        if costs:
            values = sorted(filter(is_value, (*costs, self.start.cost)))
            gaps = abs(costs[0] - costs[1]), abs(costs[2] - costs[3])
            verdict = _is_level(gaps, values)
            if verdict == _is_level(gaps, values[:-1]):
                self.verdicts.append(verdict)
        level = sum(self.verdicts)
        if not self.variables or VERDICT in (level, len(self.verdicts) - level):
            self.measurements.plateaus = level == VERDICT
            return None
        i, points = self.variables.pop(), np.tile(self.start.point, (len(SHARES), 1))
        points[:, i] = self.box.corner[i] + SHARES * self.box.width[i]
        return points


def _is_level(gaps: tuple[float, float], values: list[float]) -> bool:
    change = max(values, default=0.0) - min(values, default=0.0)
    return any(gap < LEVEL * change for gap in gaps)
