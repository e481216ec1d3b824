"""What is known of the objective, and of how it is evaluated."""

import math
from typing import Any

import numpy as np

from rcma_opt._core.constants import EPSILON
from rcma_opt._core.evaluation import Evaluation
from rcma_opt._core.state import Array, State
from rcma_opt._searchers.measurements import Measurements
from rcma_opt._searchers.roughness import Roughness

# Errors of a value, as shares of the spread of good values. Above the first, a trust
# region gets further from afar than a descent. Above the second, slopes mislead.
INEXACT, ROUGH = 1e-9, 1e-5
NEGLIGIBLE_NOISE = 1e-9  # Noise below this share of that spread is ignored,
ROUNDING_NOISE = 1e-11  # and so is any below this share of the value.
MARGIN = 1.25  # Deviations by which a search aims to meet a noisy constraint.


class Traits(State):
    """One record, which only its own `note_` methods change.

    Attributes
    ----------
    guided : bool
        Whether the user has given points to start from.
    budget : float
        The run's `maxfev`, or infinity.
    noisy : bool or None
        What the user has said of random noise.
    jac : bool
        Whether the user gives derivatives, and they have not proved faulty.
    residuals, constraints : int
        The lengths of these vectors in the outcomes, or zero.
    equalities : numpy.ndarray
        Two rows of indices: each column is a pair of constraints ``h, -h``. A pair is
        listed in both orders.
    linear : numpy.ndarray or None
        Each constraint's slopes and constant term, or NaN unless it has proved linear.
    folds : dict
        `w` and `p`, for each constraint that has proved a tight ``abs(h)**p <= w``.
    noise : float
        The deviation of repeated values at one point, or zero if none has been seen.
    constraint_noise : numpy.ndarray or None
        That of each constraint, or of the violation, if any has noise.
    tested, scattered, raced : bool
        Whether a point has been repeated; whether the table shows noise that matters;
        and whether a race has ended.
    swamped : bool or None
        Whether noise hides the differences between far points, once that is known.
    earlier : int
        The evaluations before the searchers began anew.
    roughness : Roughness
        The error of a value, random or not.
    inexact, rough : bool
        Whether that error is above `INEXACT` and, with no noise, above `ROUGH`.
    separable : bool
        Whether the objective has proved a sum of one-variable terms.
    plateaus : bool
        Whether most variables lose their effect toward a bound.
    jacobian : tuple or None
        The residuals' latest `Linearisation` at the best point, after that point and
        before the lengths of its units.
    checked : CheckedJacobian or None
        The latest that is fit for error bars.
    refined_point, refined_cost
        The last best point that descents have taken to its end.
    in_flight : int
        How many trials are usually out at once.
    trials_left : float
        What the limits still allow. It is kept up to date only under noise.
    revision : int
        Grows whenever more is known of the problem itself.
    """

    def __init__(
        self,
        guided: bool = False,
        noisy: bool | None = None,
        budget: float = math.inf,
    ) -> None:
        self.jac = False
        self.guided, self.noisy, self.noise = guided, noisy, 0.0
        self.constraint_noise: Any = None
        self.tested = self.scattered = self.raced = False
        self.swamped: bool | None = None
        self.residuals, self.constraints, self.budget = 0, 0, budget
        self.earlier = 0
        self.equalities = np.empty((2, 0), int)
        self.linear: Any = None
        self.folds: dict[int, tuple[float, int]] = {}
        self.declared = False  # Whether the equalities came with the problem.
        self.roughness = Roughness()
        self.probed = self.inexact = self.rough = self.separable = False
        self.plateaus = False
        self.jacobian: Any = None
        self.checked: Any = None
        self.refined_point, self.refined_cost = np.empty(0), math.inf
        self.load, self.in_flight = 0.0, 1
        self.trials_left, self.revision = math.inf, 0

    @property
    def is_random(self) -> bool:
        """Whether random noise has been declared or seen, however small."""
        return bool(self.noisy or self.noise)

    @property
    def favours_descents(self) -> bool:
        """Whether they see more than values: derivatives, residuals or equalities."""
        return bool(self.jac or self.residuals or self.equalities.size)

    def note_earlier(self, noise: float, residuals: int, nfev: int) -> None:
        """Learn what a run had found before its searchers began anew."""
        self.noise, self.residuals, self.earlier = noise, residuals, nfev
        self.scattered = noise > 0

    def note_repeat(self, raced: bool = False) -> None:
        """Learn that a point has been repeated, perhaps in a race."""
        self.tested, self.raced = True, self.raced or raced

    def note_scatter(
        self, value: float, noise: float, constraints: Array | None
    ) -> None:
        """Learn the deviations that the table shows, near the best `value`."""
        self.scattered = noise > 0 or constraints is not None
        self.constraint_noise = constraints
        if (
            self.scattered
        ):  # A noisy constraint makes even an exact value's cost random.
            self.noise, self.rough = noise or math.ulp(0.0), False
            self.roughness = self.roughness.including(value, noise)
        self.revision += 1

    def note_swamped(self, swamped: bool | None) -> None:
        """Learn whether noise hides the differences between far points."""
        self.swamped = swamped
        self.revision += 1

    def note_jac(self, usable: bool) -> None:
        """Learn whether descents can have the user's derivatives."""
        self.jac = usable
        self.revision += 1

    def note_equalities(self, pairs: np.ndarray) -> None:
        """Take the equalities of constraints whose limits are known."""
        self.equalities, self.declared = pairs, True
        self.revision += 1

    def note_outcome(self, evaluation: Evaluation) -> None:
        """Learn from the vectors of an outcome.

        By ask and tell, an equality is any pair that has been opposite in them all.
        """
        self.revision += 1
        if evaluation.residuals is not None:
            self.residuals = len(evaluation.residuals)
        if (values := evaluation.constraints) is None:
            return
        if not self.declared and (self.equalities.size or not self.constraints):
            self.equalities = self._still_opposite(values)
        self.constraints = len(values)

    def _still_opposite(self, values: Array) -> np.ndarray:
        pairs, failed = self.equalities, np.isinf(values)
        if not self.constraints:
            possible = (values[:, None] == -values) | failed[:, None] | failed
            return np.argwhere(possible & ~np.eye(len(values), dtype=bool)).T
        kept = (values[pairs[0]] == -values[pairs[1]]) | failed[pairs].any(axis=0)
        return pairs if kept.all() else pairs[:, kept]

    def note_linear(self, rows: Array | None) -> None:
        """Learn which constraints are linear, if that is known yet."""
        self.linear = rows
        self.revision += 1

    def note_measurements(self, measured: Measurements, spread: float) -> None:
        """Learn from a searcher's result, given the `spread` of good values."""
        if measured.noise is not None:
            self.noise = measured.noise
        if measured.swamped is not None:
            self.swamped = measured.swamped
        if measured.separable is not None:
            self.separable = measured.separable
        self.plateaus = bool(measured.plateaus or self.plateaus)
        # Jacobians are large, so none is kept twice, or beside a better one.
        is_superseded = measured.checked and measured.checked.holds
        self.jacobian = None if is_superseded else measured.jacobian or self.jacobian
        measured.jacobian = None
        self.folds = (measured.folds or {}) | self.folds
        self.checked = measured.checked or self.checked
        if measured.roughness:
            value, error = measured.roughness
            # If the first values were exact, a later error is only that of a kink.
            if spread and (self.inexact or not self.probed):
                self.inexact = self.inexact or error > INEXACT * spread
                self.rough, self.probed = error > ROUGH * spread, True
            self.roughness = self.roughness.including(value, error)
        self.rough = self.rough and not self.is_random
        self.revision += 1

    def note_refined(self, point: Array, cost: float) -> None:
        """Learn that no descent can improve a point."""
        self.refined_point, self.refined_cost = point, cost

    def note_guess(self) -> None:
        """Learn that the user has added a point before the first trial."""
        self.guided = True
        self.revision += 1

    def note_budget(self, maxfev: float) -> None:
        """Learn the limit under which a saved run goes on."""
        self.budget = maxfev
        self.revision += 1

    def note_load(self, in_flight: int) -> None:
        """Follow the number of other trials that are out: up at once, down slowly."""
        self.load = max(in_flight, 0.95 * self.load)
        self.in_flight = 1 + int(self.load)

    def note_trials_left(self, count: float) -> None:
        """Learn what the limits still allow."""
        self.trials_left = count

    def has_noise(self, value: float, spread: float) -> bool:
        """Say whether there is random noise, and enough of it to matter."""
        least = max(NEGLIGIBLE_NOISE * spread, ROUNDING_NOISE * abs(value))
        is_plain = self.noisy or self.constraint_noise is not None
        return bool(is_plain or (self.scattered and self.noise > least))

    def with_margin(self, outcome: Evaluation, share: float = 1.0) -> Evaluation:
        """Return an outcome whose noisy constraints are tighter by a `MARGIN`."""
        if self.constraint_noise is None or outcome.constraints is None:
            return outcome
        entries = outcome.constraints + share * MARGIN * self.constraint_noise
        noisy = entries[self.constraint_noise > 0]
        return Evaluation(outcome.value, max(outcome.violation, noisy.max()), entries)

    def resolution(self, value: float) -> float:
        """Return the least difference from a value that is no mere error."""
        # A point may gain this much by missing an equality within its tolerance.
        share = 1e-11 if self.equalities.size or self.folds else 100 * EPSILON
        return share * abs(value) + 10 * self.roughness.at(value)
