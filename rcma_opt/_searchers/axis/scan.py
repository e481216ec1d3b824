"""Ever finer scans along the axes, for a narrow basin such as that of a frequency."""

import math

import numpy as np
from numpy.typing import NDArray

from rcma_opt._core.constants import CHUNK
from rcma_opt._core.evaluation import is_value
from rcma_opt._core.state import Array
from rcma_opt._searchers.context import Context
from rcma_opt._searchers.measurements import Leads
from rcma_opt._searchers.numerical import NumericalSearcher
from rcma_opt._searchers.start import Start

FIRST_SAMPLES = 12  # Each line begins with so many samples.
# A line is resolved if it has more samples than this for each dip. Unrelated values
# have three.
SAMPLES_PER_DIP = 6
BUDGET = 1000  # Evaluations for each variable.
DIPS = 3
PLATEAU = 768  # Samples, after which a variable has no effect anywhere,
OFF_PLATEAU = 96  # unless so many of them have other values.


class Scan(NumericalSearcher):
    """Doubles the samples of each line through a point, until its dips show.

    While neighbouring samples look unrelated, a deeper basin may lie between them.
    They are spaced unevenly, or else a fast wave could pass for a slow one.

    It measures the "dips": the points of the lowest, but for that of its start.
    The "flat" variables are those whose lines keep the value of its start for a while.
    """

    def __init__(self, context: Context, start: Start, variables: list[int]) -> None:
        NumericalSearcher.__init__(self, "scan", context, start)
        self.measurements = Leads()
        self.repairable = False
        self.base = self.box.from_points(start.point)
        # The scan of these variables is still unresolved.
        self.variables = np.array(variables, dtype=int)
        # A row for each: where it has been sampled, as shares of its width, in order.
        self.shares = self.heights = np.empty((len(self.variables), 0))
        offsets = context.generator.random((len(self.variables), FIRST_SAMPLES))
        self.planned = (offsets + np.arange(FIRST_SAMPLES)) / FIRST_SAMPLES
        self.told: list[float] = []  # The costs of the planned samples so far.
        self.dips: list[tuple[float, int, float]] = []  # Heights, variables and shares.
        self.step()

    def advance(self, points: Array, costs: list[float]) -> Array | None:
        """Take in some samples, and propose the next."""
        self.told += [cost if is_value(cost) else math.nan for cost in costs]
        if len(self.told) == self.planned.size:
            self._refine()
            if self.spent + self.planned.size > BUDGET * len(self.base):
                self.planned = self.planned[:0]
        done = len(self.told)
        numbers = np.arange(done, min(done + CHUNK, self.planned.size))
        if not len(numbers):
            self._end()
            return None
        variables = self.variables[numbers // self.planned.shape[1]]
        return self._moved(variables, self.planned.ravel()[numbers])

    def _end(self) -> None:
        lowest = sorted(self.dips)[:DIPS]
        variables = np.array([variable for _, variable, _ in lowest], dtype=int)
        shares = np.array([share for *_, share in lowest])
        self.measurements.dips = list(
            self.box.to_points(self._moved(variables, shares))
        )

    def _moved(self, variables: NDArray[np.intp], shares: Array) -> Array:
        points, box = np.tile(self.base, (len(variables), 1)), self.box
        points[np.arange(len(variables)), variables] = (
            box.corner[variables] + shares * box.width[variables]
        )
        return points

    def _refine(self) -> None:
        """Plan a sample between each two, on the lines that are still unresolved."""
        shares = np.hstack([self.shares, self.planned])
        heights = np.hstack([self.heights, np.reshape(self.told, self.planned.shape)])
        order, count = shares.argsort(axis=1), shares.shape[1]
        shares = np.take_along_axis(shares, order, axis=1)
        heights = np.take_along_axis(heights, order, axis=1)
        middle = heights[:, 1:-1]
        depths = np.minimum(heights[:, :-2], heights[:, 2:]) - middle
        roughness = self.traits.roughness
        errors = np.reshape([roughness.at(each) for each in middle.flat], middle.shape)
        dips = depths > 5 * errors
        unresolved = SAMPLES_PER_DIP * dips.sum(axis=1) >= count
        error = self.traits.resolution(self.start.cost)
        level = abs(heights - self.start.cost) <= error
        flat = level.any(axis=1)
        if self.measurements.flat is None:
            self.measurements.flat = self.variables[flat].tolist()
        if count < PLATEAU and self.best_cost >= self.start.cost - error:
            unresolved |= flat & (level.sum(axis=1) > count - OFF_PLATEAU)
        if self.traits.residuals:  # A term that only harms may help with another sign.
            for row in np.flatnonzero(flat):
                rises = np.flatnonzero(middle[row] > self.start.cost + error)
                rises = rises[middle[row, rises].argsort()]
                dips[row, rises[len(rises) // 2 :][:1]] = True
        self._note_dips(dips, middle, shares[:, 1:-1], 1.5 / count)
        self.variables, self.told = self.variables[unresolved], []
        self.shares, self.heights = shares[unresolved], heights[unresolved]
        gaps = np.diff(self.shares, append=self.shares[:, :1] + 1)
        splits = self.context.generator.uniform(0.4, 0.6, gaps.shape)
        self.planned = (self.shares + splits * gaps) % 1

    def _note_dips(
        self, dips: NDArray[np.bool_], heights: Array, shares: Array, near: float
    ) -> None:
        """Put each line's dips in place of those that coarser samples showed."""
        variables, bases = (
            self.variables.tolist(),
            (self.base - self.box.corner) / self.box.width,
        )
        dips = dips & (abs(shares - bases[self.variables, None]) > near)
        rescanned = set(variables)
        self.dips = [dip for dip in self.dips if dip[1] not in rescanned] + [
            (float(heights[row, column]), variables[row], float(shares[row, column]))
            for row, column in np.argwhere(dips)
        ]
