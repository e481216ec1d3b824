"""Two terms of a fit may have traded their parts, or one may have taken both."""

import itertools

import numpy as np

from rcma_opt._core.state import Array
from rcma_opt._fit.search.terms import Terms
from rcma_opt._searchers.context import Context
from rcma_opt._searchers.numerical import NumericalSearcher
from rcma_opt._searchers.start import Start

MOST_PAIRS, MOST_KEPT = 100, 2
HALFWAY = 0.499  # Exactly halfway two rates are equal, and a model may divide by zero.
MOST_SPLITS = 12
APART = 0.03  # The values of a twin deviate by this share.


class Exchange(NumericalSearcher):
    """Lets pairs of `variables` trade their values, as two time constants might.

    The variables' roles are unknown. But where like parameters trade places, the curve
    gets worse on the way and then better again, so the point halfway is tried too. Of
    the points that lie beyond such a ridge, it measures the best: "exchanged".
    """

    def __init__(self, context: Context, start: Start, variables: list[int]) -> None:
        NumericalSearcher.__init__(self, "pursuit", context, start)
        self.measurements = Terms()
        self.variables = variables
        self.step()

    def advance(self, points: Array, costs: list[float]) -> Array | None:
        """Return the exchanges and their halfway points, and then judge them."""
        if not costs:
            ends = self._exchanges()
            between = self.start.point + HALFWAY * (ends - self.start.point)
            return np.r_[ends, between] if len(ends) else None
        ends, halfway = np.reshape(costs, (2, -1))
        order = [i for i in ends.argsort(kind="stable") if ends[i] < halfway[i]]
        self.measurements.exchanged = [points[i] for i in order[:MOST_KEPT]]
        return None

    def _exchanges(self) -> Array:
        """Return a point for each of some pairs whose bounds allow the trade."""
        box, point, variables = self.box, self.start.point, self.variables
        values = np.where(box.logarithmic, np.exp(point), point)[variables, None]
        # Each column has what one variable would become, with the value of each other.
        traded = np.where(box.logarithmic[variables], np.log(values), values)
        allowed = (box.low[variables] <= traded) & (traded <= box.high[variables])
        allowed &= abs(traded) <= self.context.reach.limits(point)[variables]
        pairs = np.argwhere(np.triu(allowed & allowed.T, 1))
        pairs = self.context.generator.permutation(pairs)[:MOST_PAIRS]
        ends = np.tile(point, (len(pairs), 1))
        for end, (i, j) in zip(ends, pairs, strict=True):
            end[[variables[i], variables[j]]] = traded[j, i], traded[i, j]
        return ends

    def spread_out(self) -> bool:
        """Return False, since exchanges are not chosen to inform a model."""
        return False


def splits(context: Context, linear: list[int], others: list[int]) -> list[Array]:
    """Return copies of the best point, in each of which one term repeats another.

    One wide peak may cover two, while another is idle. A descent then parts the twins.
    A term is taken to be a run of the `others`, whose height is the `linear` variable
    beside it. Like terms are equally long.
    """
    runs = np.split(others, np.flatnonzero(np.diff(others) > 1) + 1)
    pairs = [(a, b) for a, b in itertools.permutations(runs, 2) if len(a) == len(b)]
    generator, best, points = context.generator, context.incumbent.point, []
    for place in generator.permutation(len(pairs))[:MOST_SPLITS]:
        (source, target), point = pairs[place], best.copy()
        point[target] = best[source] * generator.normal(1, APART, len(source))
        heights = [run[0] - 1 if others[0] else run[-1] + 1 for run in pairs[place]]
        if {*heights} <= {*linear}:
            point[heights] = best[heights[0]] / 2
        if (context.box.clip(point) == point).all():
            points.append(point)
    return points
