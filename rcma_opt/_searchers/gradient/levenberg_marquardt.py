"""Levenberg-Marquardt on the Jacobian or finite differences, inside the box."""

import math
from typing import Any

import numpy as np

from rcma_opt._core.evaluation import Evaluation
from rcma_opt._core.state import Array
from rcma_opt._searchers.context import Context
from rcma_opt._searchers.gradient.descent import Descent
from rcma_opt._searchers.gradient.linearisation import Linearisation
from rcma_opt._searchers.gradient.stencil import Stencil
from rcma_opt._searchers.start import Start

FIRST_DAMPING, LEAST_DAMPING = 0.3, 1e-14
LONGEST_STEP = 0.7  # In the box's units.
MOST_FAILURES = 8  # So many steps from one point may fail.
# A step that gains less than this share of its prediction is worth correcting.
GOOD_RATIO = 0.7
CORRECTIONS = 3


class LevenbergMarquardt(Descent):
    """Algorithm 3.16 of Madsen, Nielsen and Tingleff, with geodesic acceleration.

    Transtrum and Sethna's second directional derivative comes free from a step that
    has disappointed. Steps sized by the box are damped as by More, in proportion to
    each variable's greatest effect of late, and steps sized by the point all alike.
    """

    def __init__(self, context: Context, start: Start) -> None:
        Descent.__init__(self, "levenberg_marquardt", context, start)
        self.reads_residuals = self.stays_inside = True
        self.uses_jac = self.traits.jac
        self.damping = FIRST_DAMPING
        self.effects = np.zeros(len(self.variables))
        self.model: Any = None
        self.step()

    def advance(self, points: Array, costs: list[float]) -> Array | None:
        """Start again where it stands, if a checkpoint has left out the vectors."""
        if self.phase != "start" and self.here.residuals is None:
            self.phase, costs = "start", []
        batch = Descent.advance(self, points, costs)
        if batch is None:
            if self.phase != "start" and self.best_evaluation:
                self.best_evaluation.sketch = self.context.sketch(self.here.residuals)
            self.model, self.here = None, Evaluation(self.best_cost)
        return batch

    def begin(self, evaluation: Evaluation) -> Array | None:
        """Return the first stencil, unless the start has no residuals."""
        return None if evaluation.residuals is None else Descent.begin(self, evaluation)

    def do_without_jac(self) -> Array | None:
        """Forget the damping that a wrong Jacobian has built up."""
        self.damping, self.effects = FIRST_DAMPING, np.zeros(len(self.variables))
        return Descent.do_without_jac(self)

    def use_stencil(self, stencil: Stencil) -> Array | None:
        """Take the Jacobian, and try a step."""
        self.model = model = Linearisation(stencil, self.here.residuals)
        self.publish(model)
        self.gradient = model.rows.dot(self.here.residuals).tolist()
        if not 0 < sum(map(abs, self.gradient)) < math.inf:
            return self.stall()
        effects = model.normal.diagonal()
        if not self.box.warps:
            self.effects = np.maximum(
                0.5 * self.effects, effects + 1e-200 * effects.max()
            )
        else:
            self.effects = np.full(len(effects), 2 * self.here.cost)
        self.failures = 0
        return self.finish() if self._has_arrived() else self._try_step()

    def _has_arrived(self) -> bool:
        """Say whether an undamped step promises less than the least gain."""
        model, enough = self.model, self.context.least_gain * self.here.cost
        if not enough or (self.gains and self.gains[-1] > 1e7 * enough):
            return False
        diagonal, self.pressed = model.normal.diagonal(), []
        if not (model.complete and diagonal.all()):
            return False
        model.damping = LEAST_DAMPING * diagonal
        try:
            return np.dot(model.solve(self.gradient, []), self.gradient) < enough
        except np.linalg.LinAlgError:
            return False

    def _try_step(self) -> Array | None:
        model = self.model
        least = LEAST_DAMPING * model.normal.diagonal()
        while True:
            model.damping = np.maximum(self.damping * self.effects, least)
            direction = self.projected(model)
            excess = max(map(abs, direction)) / LONGEST_STEP
            if not excess > 1 or self.damping > 1e100:  # An overflow leaves NaN.
                break
            self.damping *= 2 * min(excess, 10)
        self.velocity = velocity = np.array(direction)
        curvature = velocity.dot(model.normal).dot(velocity)
        self.predicted_gain = float(-velocity.dot(self.gradient) - curvature / 2)
        if self.predicted_gain < -self.noise and self.failures < MOST_FAILURES:
            return self._fail()  # Variables that close on their bounds have spoilt it.
        if not self.predicted_gain > self.noise:
            return self.stall()
        self.corrections = 0
        self.candidate: tuple[Array, Evaluation] = self.x, self.here
        return np.array([self.trial(direction, 1.0)])

    def use_trials(self, points: Array) -> Array | None:
        """Correct a disappointing step, or move, or try a more damped one."""
        outcome = self.evaluations[0]
        improved = not self.corrections or outcome.cost < self.last_cost
        self.last_cost: float = outcome.cost
        if outcome.cost < self.candidate[1].cost:
            self.candidate = points[0], outcome
        point, best = self.candidate
        gain = self.here.cost - best.cost
        ratio = gain / self.predicted_gain
        if ratio < GOOD_RATIO and improved and self.corrections < CORRECTIONS:
            corrected = self._corrected(outcome)
            if corrected is not None:
                return corrected
        if not gain > 0:
            return self._fail()
        # Nielsen's rule, but quicker to relax, since each step costs a Jacobian.
        self.damping *= max(0.15, 1 - (2 * min(ratio, 1) - 1) ** 3)
        self.damping, self.model = max(self.damping, 1e-30), None
        return self.move(point, best, self.step_to(point), gain)

    def _corrected(self, outcome: Evaluation) -> Array | None:
        """Return the trial that makes up for the bend in the residuals' path."""
        if outcome.residuals is None:
            return None
        model, step = self.model, np.array(self.step_to(self.batch[0]))
        bend = model.rows.dot(outcome.residuals - self.here.residuals)
        bend -= model.normal.dot(step)
        held = [i for i, side in enumerate(self.pressed) if side]
        acceleration = np.array(model.solve(bend.tolist(), held))
        weights = self.effects
        if not weights.dot(acceleration**2) < 0.8 * weights.dot(self.velocity**2):
            return None
        self.corrections += 1
        return np.array([self.trial((self.velocity - acceleration).tolist(), 1.0)])

    def _fail(self) -> Array | None:
        self.failures += 1
        if self.failures > MOST_FAILURES:
            return self.stall()
        self.damping *= 2 * 2.0**self.failures
        return self._try_step()

    def stall(self) -> Array | None:
        """Forget the damping that rounding errors have built up, and try again."""
        self.damping, self.model = min(self.damping, 1e-6), None
        return Descent.stall(self)
