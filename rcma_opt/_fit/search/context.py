"""What the searchers of a curve fit know of its data."""

from typing import Any

import numpy as np

from rcma_opt._core.box import Box
from rcma_opt._core.evaluation import Evaluation
from rcma_opt._core.incumbent import Incumbent
from rcma_opt._core.state import Array
from rcma_opt._fit.search.pattern import sketch
from rcma_opt._fit.search.scales import Scales
from rcma_opt._searchers.context import Context
from rcma_opt._searchers.genetics.magnitudes import ANY_DECADES
from rcma_opt._searchers.reach import Reach
from rcma_opt._searchers.traits import Traits

LEAST_GAIN = 1e-13  # No data could tell so small a share of the cost.
SAME_CURVE = 0.5  # A sum of squared differences, in units of one residual's variance.
GROSS = 0.25  # A fit that leaves this share of the data's variance is no fit.


class FitContext(Context):
    """A context with the `scales` of the data.

    Attributes
    ----------
    from_guess : tuple or None
        The point at which the descent from the guess has ended, and its cost.
    """

    def __init__(
        self,
        box: Box,
        generator: np.random.Generator,
        incumbent: Incumbent,
        traits: Traits,
        follows_paper: bool,
        scales: Scales,
    ) -> None:
        Context.__init__(self, box, generator, incumbent, traits, follows_paper)
        self.scales, self.least_gain = scales, LEAST_GAIN
        self.reach = FitReach(box, incumbent, traits.guided, scales)
        self.from_guess: tuple[Array, float] | None = None

    def plausible_range(self, value: float) -> tuple[float, float]:
        """Return generous limits, if a value lies among data that are far from zero."""
        room = 3 * self.scales.span_around(value) or np.inf
        return value - room, value + room

    def sketch(self, residuals: Array | None) -> Array | None:
        """Return a short vector that keeps the distances between curves."""
        return None if residuals is None else sketch(residuals)

    def is_same_minimum(self, first: Evaluation, second: Evaluation) -> bool:
        """Say whether two curves differ by less than their errors would allow."""
        if first.sketch is None or second.sketch is None:
            return False
        scatter = 2 * min(first.cost, second.cost) / self.traits.residuals
        gap = first.sketch - second.sketch
        return bool(gap.dot(gap) <= SAME_CURVE * scatter + self.scales.rounding)


class FitReach(Reach):
    """The reach of a fit's search, which the data's sizes set if there is no guess."""

    def __init__(self, box: Box, best: Incumbent, guided: bool, scales: Scales) -> None:
        Reach.__init__(self, box, best, guided)
        self.scales = scales
        if not guided:
            larger = np.fmax(self.sizes, scales.largest() / 10)
            self.sizes = np.where(box.logarithmic, self.sizes, larger)

    def earned_by(self, residuals: Array, fair: float) -> float:
        """Return more decades for a pattern, and all of them for a gross misfit."""
        if not self.scales.has_pattern(residuals):
            return 1.0
        is_gross = 2 * self.best.cost > GROSS * self.scales.variation
        return ANY_DECADES if is_gross else fair


def scales_in(context: Context) -> Scales | None:
    """Return the data's scales. Residuals that the user computes have none."""
    return context.scales if isinstance(context, FitContext) else None


def without_spikes(context: Context, outcome: Evaluation) -> Any:
    """Return any residuals before their loss, with zeros at the data's spikes."""
    scales, residuals = scales_in(context), outcome.plain_residuals()
    if residuals is None or not (scales and scales.spikes):
        return residuals
    residuals = residuals.copy()
    residuals.put(scales.spikes, 0.0, "clip")
    return residuals


def is_explained(scales: Scales, residuals: Array) -> bool:
    """Say whether a fit is close to the data, and leaves only noise."""
    is_close = residuals.dot(residuals) < GROSS * scales.variation
    return bool(is_close and not scales.has_leads(residuals))
