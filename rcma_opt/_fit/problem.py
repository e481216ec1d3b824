"""A model with its data and parameters, and the problem that the engine solves."""

import copy
from dataclasses import replace

import numpy as np
from scipy.optimize import Bounds

from rcma_opt._core.state import Array
from rcma_opt._evaluation.objective import Objective
from rcma_opt._fit.curve import Curve, Jacobian
from rcma_opt._fit.data import Data
from rcma_opt._fit.inference.covariance import errors_of
from rcma_opt._fit.inference.fit import Fit
from rcma_opt._fit.inference.solution import Solution
from rcma_opt._fit.parameters import Parameter, hints_of
from rcma_opt._fit.search.plan import FitProblem
from rcma_opt._fit.search.standing import Yardstick
from rcma_opt._problem.loss import Loss
from rcma_opt._problem.options import Options
from rcma_opt._problem.problem import declare


class CurveProblem:
    """All that a call of `rcma_curve_fit` says of its fit.

    Attributes
    ----------
    absolute : bool
        Whether the data's errors are known, and not just their ratios.
    """

    def __init__(
        self,
        curve: Curve,
        slopes: Jacobian | None,
        parameters: tuple[Parameter, ...],
        loss: Loss | None,
        absolute: bool,
    ) -> None:
        self.curve, self.slopes, self.parameters = curve, slopes, parameters
        self.loss, self.absolute = loss, absolute
        data = curve.data
        flat = data.about_their_mean()
        self.scales = data.scales(flat)
        self.scales.hints = hints_of(parameters)
        if loss:  # Outliers pull a mean, and leave a median.
            flat = loss.soften(flat if data.are_counts else flat - np.median(flat))
        offset = loss.offset if loss else 0.0
        self.yardstick = Yardstick(flat.dot(flat) / 2, offset, data.are_counts)

    def changed(self, parameters: tuple[Parameter, ...], data: Data) -> "CurveProblem":
        """Return the same model's problem, with these parameters and data."""
        curve, slopes = copy.copy(self.curve), copy.copy(self.slopes)
        curve.data = data
        if slopes:
            slopes.curve = curve
        return CurveProblem(curve, slopes, parameters, self.loss, self.absolute)

    def fit_at(self, solution: Solution) -> Fit:
        """Return a solution with its errors."""
        errors = errors_of(self.parameters, solution, self.loss, self.absolute)
        return Fit(self.parameters, self.loss, solution, errors)

    def objective(self) -> Objective:
        """Return the residuals, as a run calls them."""
        arguments = "model, data, sigma and loss"
        return Objective(
            self.curve, (), name="fun", jac=self.slopes, arguments=arguments
        )

    def declared(
        self,
        options: Options,
        guess: Array | None,
        honours: bool = False,
        lead: Array | None = None,
    ) -> FitProblem:
        """Return the engine's problem, with a guess that it `honours`, or a `lead`."""
        parameters = self.parameters
        if self.loss and not self.curve.data.are_counts:
            self.scales.find_spikes(self.loss.scale)
        bounds = Bounds(*zip(*(each.limits for each in parameters), strict=True))
        options = replace(
            options,
            x0=guess,
            log_scale=[each.log and each.varies for each in parameters],
            integrality=[each.whole for each in parameters],
        )
        problem = declare(bounds, options, self.slopes is not None, self.loss)
        return FitProblem(
            **vars(problem),
            scales=self.scales,
            yardstick=None if guess is None else self.yardstick,
            is_thorough=not honours,
            lead=None if lead is None else problem.space.encode(lead),
        )
