"""A global line search along every axis."""

from rcma_opt._core.box import off_centre
from rcma_opt._core.constants import CHUNK
from rcma_opt._core.evaluation import is_value
from rcma_opt._core.state import Array
from rcma_opt._searchers.axis.axis_line import AxisLine
from rcma_opt._searchers.context import Context
from rcma_opt._searchers.numerical import NumericalSearcher
from rcma_opt._searchers.start import Start

# After so many sweeps, a function that is not rugged is left to a descent.
FIRST_LOOK = 7
MOST_AT_ONCE = 8  # Idle workers take up to so many samples of one line.
PATIENCE = 50  # The search waits at least so many sweeps for a gain.


class CoordinateSearch(NumericalSearcher):
    """Samples the line along each axis through one base point, and joins their bests.

    A sweep adds a sample to every line. The first two are near the ends.
    """

    def __init__(self, context: Context, start: Start) -> None:
        NumericalSearcher.__init__(self, "coordinate", context, start)
        box, base = self.box, start.point
        self.repairable, self.stays_inside = False, True
        self.base, self.joined = base, base.tolist()
        self.ends = [end.tolist() for end in box.frame().reach(base)]
        columns = self.joined, box.width.tolist(), box.integer_step.tolist()
        self.lines = [
            AxisLine(position, self.best_cost, width, finest)
            for position, width, finest in zip(*columns, strict=True)
        ]
        self.base_cost = self.best_cost
        self.sweep: list[tuple[int, float]] = []  # Positions still to record.
        self.sweeps = self.gained_at = 0
        self.rugged = False
        self.last_sweep = (
            int(start.budget) // len(base) if is_value(self.best_cost) else 0
        )
        self.step()

    def advance(self, points: Array, costs: list[float]) -> Array | None:
        """Take in a part of a sweep, and propose the next with the joined point."""
        for (variable, position), cost in zip(self.sweep[:CHUNK], costs, strict=False):
            line = self.lines[variable]
            if cost == cost and line.record(
                position, cost if is_value(cost) else line.highest
            ):
                self.gained_at = self.sweeps
        del self.sweep[:CHUNK]
        if self.sweep:
            return self._points([])
        joined, before = [line.best for line in self.lines], self.joined
        self.joined, self.sweep = joined, self._next_sweep()
        return self._points(joined if before != joined != self.best.tolist() else [])

    def _next_sweep(self) -> list[tuple[int, float]]:
        if self.sweeps >= min(self.last_sweep, 1.5 * self.gained_at + PATIENCE):
            return []
        if self.sweeps >= FIRST_LOOK and not self.rugged:
            error = 5 * self.traits.roughness.at(self.base_cost)
            if all([line.has_one_dip(error) for line in self.lines]):
                return []  # A descent will do the rest sooner.
            self.rugged = True
        self.sweeps += 1
        if self.ends:
            return list(enumerate(self.ends.pop()))
        sweep = []
        each = min(1 + (self.traits.in_flight - 1) // len(self.lines), MOST_AT_ONCE)
        for variable, line in enumerate(self.lines):
            low, high = self.box.limits[variable][:2]
            for position in line.next_positions(each):
                inside = min(max(position, low), high)
                sweep.append((variable, off_centre(inside, low, high)))
        return sweep

    def _points(self, joined: list[float]) -> Array | None:
        """Return the next part of the sweep, and then any joined point."""
        part = self.sweep[:CHUNK]
        points = self.base[None].repeat(len(part) + bool(joined), axis=0)
        for row, (variable, position) in enumerate(part):
            points[row, variable] = position
        if joined:
            points[len(part)] = joined
        return points if len(points) else None
