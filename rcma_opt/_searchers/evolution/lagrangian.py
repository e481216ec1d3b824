"""An augmented Lagrangian that ranks the samples of CMA-ES.

After Atamna, Auger and Hansen (2016). Ranked by feasibility first, a distribution
flattens against an active constraint and creeps along it. Ranked by this, it straddles
the constraint.
"""

import numpy as np

from rcma_opt._core.evaluation import Evaluation, is_value
from rcma_opt._core.state import Array, State
from rcma_opt._searchers.gradient.restoration import has_constraints

RATE = 0.3  # The multipliers learn at this rate.
STIFFNESS = 1.0  # A violation of one deviation costs this many of the Lagrangian's.


class Lagrangian(State):
    """A multiplier for each constraint. Penalties follow each generation's spread."""

    def __init__(self, constraints: int) -> None:
        self.multipliers = np.zeros(constraints)
        self.excused = np.zeros(constraints)  # The largest miss of a feasible point.

    def rank(self, evaluations: list[Evaluation], costs: list[float]) -> list[float]:
        """Return merits in place of the costs, if infeasible points have values too."""
        rows = [
            row
            for row, each in enumerate(evaluations)
            if is_value(each.value) and has_constraints(each)
        ]
        unvalued = any(
            each.violation and each.value != each.value for each in evaluations
        )
        if unvalued or len(rows) < 3:
            return costs
        values = np.array([evaluations[row].value for row in rows])
        constraints = np.array([evaluations[row].constraints for row in rows])
        feasible = [not evaluations[row].violation for row in rows]
        self.excused = np.vstack([self.excused, constraints[feasible]]).max(axis=0)
        # On an equality, the values are mere rounding, which must not rank samples.
        constraints[abs(constraints) <= 10 * self.excused] = 0
        merits = self._merits(values, constraints)
        if not np.isfinite(merits).all():
            return costs
        costs = list(costs)
        for row, merit in zip(rows, merits.tolist(), strict=True):
            costs[row] = merit
        return costs

    def _merits(self, values: Array, constraints: Array) -> Array:
        centres, deviations = constraints.mean(axis=0), constraints.std(axis=0)
        spread = (values + constraints.dot(self.multipliers)).std()
        scales = deviations * (deviations + 0.1 * np.maximum(centres, 0))
        penalties = STIFFNESS * spread / np.where(scales > 0, scales, np.inf)
        self.multipliers = np.maximum(self.multipliers + RATE * penalties * centres, 0)
        least = -self.multipliers / np.where(penalties > 0, penalties, np.inf)
        excess = np.maximum(constraints, least)
        return (
            values + excess.dot(self.multipliers) + (excess * excess).dot(penalties) / 2
        )
