"""A test of the user's derivatives against the values along a short line."""

from typing import Any

import numpy as np

from rcma_opt._core.evaluation import Evaluation
from rcma_opt._core.state import Array, State

SPACING = 1e-5  # The first point lies this share of each variable's size away.
# Multiples of that. They are uneven, so that rounding errors cannot repeat.
PLACES = (0.0, 1.0, 4.3, 13.7)
TOLERANCE = 1e-3  # A slope may be off by this share of the summed sizes of its terms.
# A slope is suspect only if the segments' errors agree within this share.
AGREEMENT = 0.1


class JacCheck(State):
    """Sets each segment's rise against the trapezoid rule on the slopes at its ends.

    Right derivatives pass on the first segment. Wrong ones are off by the same amount
    on all three, which neither noise nor a kink brings about.
    """

    def __init__(self, origin: Array, direction: Array, noise: float) -> None:
        self.origin, self.direction, self.noise = origin, direction, noise
        self.outputs: list[Any] = []
        self.slopes: list[Any] = []
        self.errors: list[Any] = []
        self.refuted = False

    def next_point(self) -> Array:
        """Return the point whose outcome is to be recorded next."""
        return self.origin + PLACES[len(self.outputs)] * self.direction

    def record(self, evaluation: Evaluation, stretch: Array) -> bool:
        """Take in an outcome, first that of the origin, and say whether that is all.

        `stretch` is the slope of the run's coordinates in those of the line.
        """
        if evaluation.jac is None:
            return True
        plain, direction = evaluation.residuals is None, self.direction * stretch
        outputs, slopes, k = self.outputs, self.slopes, len(self.outputs)
        outputs.append(evaluation.value if plain else evaluation.residuals)
        slopes.append(evaluation.jac.dot(direction))
        if not k:
            return False
        secant = (outputs[k] - outputs[k - 1]) / (PLACES[k] - PLACES[k - 1])
        error = secant - (slopes[k] + slopes[k - 1]) / 2
        self.errors.append(error)
        if k == 1:
            allowed = TOLERANCE * _size(abs(evaluation.jac).dot(abs(direction)))
            allowed += _size(slopes[1] - slopes[0]) / 2 + 10 * self.noise * plain
            suspect = _size(error) > allowed
        else:
            suspect = _size(error - self.errors[0]) < AGREEMENT * _size(error)
        suspect = suspect and _size(secant) > 0  # A small step may be rounded away.
        self.refuted = bool(suspect) and len(outputs) == len(PLACES)
        return self.refuted or not suspect


def _size(numbers: Any) -> float:
    """Return the largest magnitude: unlike a sum of squares, it cannot overflow."""
    return float(np.max(abs(numbers)))
