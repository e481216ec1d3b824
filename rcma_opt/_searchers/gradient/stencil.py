"""The points from which slopes are measured."""

from typing import Any

from numpy import take, zeros

from rcma_opt._core.constants import CHUNK
from rcma_opt._core.evaluation import Evaluation
from rcma_opt._core.linalg import Matrix, along
from rcma_opt._core.state import Array, State


class Stencil(State):
    """A step along each direction, perhaps a second one, and their outcomes.

    The `directions` are the rows of a matrix, or None for the axes. The steps are
    `offsets` times those, and then `opposites` times those. Slopes that are `given`
    take the place of any steps.
    """

    def __init__(
        self,
        offsets: list[float],
        directions: Matrix | None = None,
        opposites: list[float] | None = None,
        given: list[Any] | None = None,
    ) -> None:
        self.given = given
        self.offsets = offsets
        self.opposites = opposites or []
        self.directions: Any = directions
        self.evaluations: list[Evaluation] = []

    def record(self, evaluations: list[Evaluation]) -> bool:
        """Note the outcomes of the last steps, and say whether all are in."""
        self.evaluations += evaluations
        return len(self.evaluations) == len(self.offsets) + len(self.opposites)

    def next_points(self, origin: Array, units: Array) -> Array:
        """Return the next of the points."""
        done, count = len(self.evaluations), len(self.offsets)
        offsets = (self.offsets + self.opposites)[done : done + CHUNK]
        rows = self.directions
        if rows is None:
            rows = zeros((len(offsets), count))
            for row in range(len(offsets)):
                rows[row, (done + row) % count] = 1
        elif len(offsets) != count or done:
            rows = take(rows, range(done, done + len(offsets)), 0, mode="wrap")
        return along(origin, rows, offsets, units)

    def slopes(self, outputs: list[Any], base: Any) -> list[Any]:
        """Return the slope along each direction, from a number or vector at each step.

        None stands for a missing output, and for a slope that has none. The outputs
        are let go one by one, since they may be long.
        """
        if self.given is not None:
            return self.given
        count, slopes = len(self.offsets), []
        for i in range(count):
            a = self.offsets[i]
            slope = None if outputs[i] is None else (outputs[i] - base) / a
            if self.opposites and outputs[count + i] is not None:
                b = self.opposites[i]
                other = (outputs[count + i] - base) / b
                slope = other if slope is None else (slope * b - other * a) / (b - a)
                outputs[count + i] = None
            outputs[i] = None
            slopes.append(slope)
        return slopes
