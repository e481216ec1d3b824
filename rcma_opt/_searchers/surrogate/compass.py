"""Steps along one axis after another, which gain from the first evaluation on."""

import math

import numpy as np

from rcma_opt._core.evaluation import Evaluation
from rcma_opt._core.state import Array, State
from rcma_opt._searchers.surrogate.region import integer_steps, snap
from rcma_opt._searchers.surrogate.spacing import Spacing

# A point, and its step's length in a trust region if a model chose it.
Proposal = tuple[Array, float | None]

SHORTEN, LENGTHEN = 0.6, 2.0
# Steps vary by this share, since objectives are often singular at round numbers.
JITTER = 0.01


class Compass(State):
    """Each step is from the best point. Along an axis that did not gain, it turns back.

    It never waits for an outcome. Its first two sweeps show the slope and the curvature
    in each variable.

    Attributes
    ----------
    radii : numpy.ndarray
        The lengths of the first steps.
    centre, cost
        The best point, which is the start until there is one.
    told : int
        The number of outcomes.
    """

    def __init__(self, spacing: Spacing, start: Array, radii: Array) -> None:
        self.spacing = spacing
        self.context = context = spacing.context
        self.centre, self.cost = snap(context.box, start), math.inf
        self.radii = np.maximum(radii, integer_steps(context.box, self.centre))
        signs = context.generator.choice([-1.0, 1.0], len(start))
        lengths = 1 + JITTER * context.generator.random(len(start))
        self.steps = signs * lengths * self.radii
        self.left_at = self.centre.copy()  # Each variable, before its last step.
        self.told = self.taken = 0

    def tell(self, point: Array, outcome: Evaluation, length: float | None) -> None:
        """Take in the outcome of a proposal, or of any other point."""
        self.told += 1
        if outcome.cost < self.cost:
            self.centre, self.cost = point, outcome.cost

    def propose(self, pending: list[Array]) -> Proposal | None:
        """Return the start, if no one has it, and then the next step."""
        if not (self.told or any((each == self.centre).all() for each in pending)):
            return self.centre, None
        box, point = self.context.box, self.centre.copy()
        sweep, axis = divmod(self.taken, len(point))
        self.taken += 1
        if sweep and point[axis] == self.left_at[axis]:
            shortens = sweep > 1 and not box.integer_step[axis]
            self.steps[axis] *= -SHORTEN if shortens else -1
        elif sweep > 1:
            self.steps[axis] *= LENGTHEN
        self.left_at[axis], step = point[axis], self.steps[axis]
        inside = box.low[axis] < point[axis] + step < box.high[axis]
        point[axis] += step if inside else -SHORTEN * step
        if box.integer_step[axis]:
            point = snap(box, point)
        point[axis] = min(max(point[axis], box.low[axis]), box.high[axis])
        return self.spacing.dialled(
            point, np.minimum(abs(self.steps), self.radii)
        ), None
