"""Levenberg-Marquardt on the Jacobian or finite differences, inside the box."""

import math
from typing import Any

import numpy as np

from rcma_opt._core.evaluation import Evaluation
from rcma_opt._core.state import Array
from rcma_opt._searchers.context import Context
from rcma_opt._searchers.gradient.descent import CENTRAL, Descent
from rcma_opt._searchers.gradient.linearisation import Linearisation
from rcma_opt._searchers.gradient.stencil import Stencil
from rcma_opt._searchers.start import Start

FIRST_DAMPING, LEAST_DAMPING = 0.3, 1e-28
LONGEST_STEP = 0.7  # This length is in the box's units.
MOST_FAILURES = 8  # So many steps from one point may fail.
# A step that gains less than this share of its prediction is worth correcting.
GOOD_RATIO = 0.7
# So many corrections may gain little. More follow while each cuts the cost to a share.
CORRECTIONS, SHARP_CUT = 3, 0.25
# Damping gives way if a first trial promises less than this share of an undamped one.
LEAST_PROMISE = 1e-6


class LevenbergMarquardt(Descent):
    """Algorithm 3.16 of Madsen, Nielsen and Tingleff, with geodesic acceleration.

    Transtrum and Sethna's second directional derivative comes free from a step that
    has disappointed. Steps sized by the box are damped as by More, in proportion to
    each variable's greatest effect of late, and steps sized by the point all alike.
    So are those among plateaus, onto which a variable with little damping would slide.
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
            self._drop_model()
            self.here = Evaluation(self.best_cost)
        return batch

    def _drop_model(self) -> None:
        if self.model:
            self.model.reflectors = None  # The result may keep it, for its slopes.
        self.model = None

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
        if not (self.box.warps or self._is_among_plateaus()):
            self.effects = np.maximum(
                0.5 * self.effects, effects + 1e-200 * effects.max()
            )
        else:
            self.effects = np.full(len(effects), 2 * self.here.cost)
        self.failures = 0
        return self.finish() if self._has_arrived() else self._try_step()

    def _is_among_plateaus(self) -> bool:
        """Say whether the variables seem to be logarithms, which the box scales."""
        if not self.traits.plateaus:
            return False
        return self.context.box.small_share(self.incumbent.point) < 0.5

    def axis_offsets(self, share: float) -> list[float]:
        """Return longer steps among plateaus, whose slopes a solver's errors drown."""
        is_faint = self._is_among_plateaus()
        return Descent.axis_offsets(self, max(share, CENTRAL) if is_faint else share)

    def _promise(self) -> float:
        """Return the gain of an undamped step."""
        return float(self.model.target.dot(self.model.target)) / 2

    def _has_arrived(self) -> bool:
        """Say whether an undamped step promises less than the least gain."""
        model, enough = self.model, self.context.least_gain * self.here.cost
        if self.gains and self.gains[-1] > 1e7 * enough:
            return False
        self.pressed = []
        is_whole = model.complete and model.normal.diagonal().all()
        return bool(is_whole and self._promise() < enough)

    def _try_step(self) -> Array | None:
        model = self.model
        least = LEAST_DAMPING * model.normal.diagonal()
        # In a narrow valley, the damping that suits its walls hides its floor.
        wanted = 0.0 if self.failures else LEAST_PROMISE * self._promise()
        while True:
            model.damping = np.maximum(self.damping * self.effects, least)
            self.velocity = self.projected(model)
            self.predicted_gain = model.gain(self.velocity)
            excess = abs(self.velocity).max() / LONGEST_STEP
            if excess > 1 and self.damping < 1e100:
                self.damping, wanted = self.damping * 2 * min(excess, 10), 0.0
            elif self.predicted_gain < wanted and self._can_relax():
                self.damping /= 100
            else:
                break
        if self.predicted_gain < -self.noise and self.failures < MOST_FAILURES:
            return self._fail()  # Variables that close on their bounds have spoilt it.
        if not self.predicted_gain > self.noise:
            return self.stall()
        self.corrections = 0
        self.candidate: tuple[Array, Evaluation] = self.x, self.here
        return np.array([self.trial(self.velocity, 1.0)])

    def _can_relax(self) -> bool:
        """Say whether damping holds the step back, and no bound or rounding."""
        is_real = self._promise() > self.noise / LEAST_PROMISE
        return is_real and self.damping > LEAST_DAMPING and not any(self.pressed)

    def use_trials(self, points: Array) -> Array | None:
        """Correct a disappointing step, or move, or try a more damped one."""
        outcome = self.evaluations[0]
        share = 1.0 if self.corrections < CORRECTIONS else SHARP_CUT
        improved = not self.corrections or outcome.cost < share * self.last_cost
        self.last_cost: float = outcome.cost
        if outcome.cost < self.candidate[1].cost:
            self.candidate = points[0], outcome
        point, best = self.candidate
        gain = self.here.cost - best.cost
        ratio = gain / self.predicted_gain
        if ratio < GOOD_RATIO and improved:
            corrected = self._corrected(outcome)
            if corrected is not None:
                return corrected
        if not gain > 0:
            return self._fail()
        # Nielsen's rule, but quicker to relax, since each step costs a Jacobian.
        self.damping *= max(0.15, 1 - (2 * min(ratio, 1) - 1) ** 3)
        self.damping = max(self.damping, 1e-30)
        self._drop_model()
        return self.move(point, best, self.step_to(point), gain)

    def _corrected(self, outcome: Evaluation) -> Array | None:
        """Return the trial that makes up for the bend in the residuals' path."""
        if outcome.residuals is None:
            return None
        model, step = self.model, np.array(self.step_to(self.batch[0]))
        bend = model.reduce(outcome.residuals - self.here.residuals)
        bend -= step.dot(model.reduced_rows)
        held = [i for i, side in enumerate(self.pressed) if side]
        acceleration = model.step_for(bend, held)
        weights = self.effects
        if not weights.dot(acceleration**2) < 0.8 * weights.dot(self.velocity**2):
            return None
        self.corrections += 1
        return np.array([self.trial(self.velocity - acceleration, 1.0)])

    def _fail(self) -> Array | None:
        self.failures += 1
        if self.failures > MOST_FAILURES:
            return self.stall()
        self.damping *= 2 * 2.0**self.failures
        return self._try_step()

    def stall(self) -> Array | None:
        """Forget the damping that rounding errors have built up, and try again."""
        self.damping = min(self.damping, 1e-6)
        self._drop_model()
        return Descent.stall(self)
