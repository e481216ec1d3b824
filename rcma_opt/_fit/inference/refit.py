"""A finished fit's problem, kept so that it can be solved again nearby."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from rcma_opt._core.evaluation import Evaluation
from rcma_opt._core.state import Array
from rcma_opt._evaluation.error_policy import ErrorPolicy
from rcma_opt._fit.inference.fit import Params
from rcma_opt._fit.inference.solution import Solution
from rcma_opt._fit.parameters import Parameter, space_of
from rcma_opt._fit.search.descent import LoneDescent
from rcma_opt._fit.search.scales import Scales
from rcma_opt._problem.loss import Loss
from rcma_opt._problem.outcomes import Reader, evaluation_of

MOST_STEPS = 300  # The most steps of one descent.


def obstacle_to_refits(solution: Solution) -> str:
    """Return why a fit can have no intervals, if that is so."""
    if solution.is_constrained:
        return (
            "A fit with constraints has no intervals: use each to eliminate a "
            "parameter, or state it as bounds."
        )
    if solution.is_noisy or solution.cost == math.inf:
        return (
            "A model with random noise, or with no finite fit, has no intervals: fix "
            "its seed, and fit again."
        )
    return ""


@dataclass
class Refit:
    """The residuals, their loss and the parameters. Whatever was not fitted is held.

    Attributes
    ----------
    caught : tuple of type
        The errors that fail a point, beside numerical ones.
    masked : int
        How many residuals are missing at every point.
    spent : float
        The work of the latest interval, in descents that take all their steps.
    """

    func: Callable[..., Any]
    parameters: tuple[Parameter, ...]
    loss: Loss | None
    scales: Scales | None
    caught: tuple[type[Exception], ...] = ()
    masked: int = 0
    args: tuple[Any, ...] = ()
    returns_jac: bool = False
    vectorized: bool = False
    translate: Callable[[Array], Params] | None = None
    spent: float = 0.0

    @property
    def bounds(self) -> tuple[Array, Array]:
        """The lower and the upper limits."""
        low, high = np.transpose([each.limits for each in self.parameters])
        return low, high

    def index_of(self, name: Any) -> int:
        """Return the place of a parameter that can have an interval."""
        names = [each.name for each in self.parameters]
        if not (isinstance(name, str) and name in names):
            raise ValueError(
                f"name must be one of {names}, or a function of a dict of them, not "
                f"{name!r}."
            )
        if self.parameters[names.index(name)].whole:
            raise ValueError(
                f"{name!r} takes discrete values, so it has no interval: fit again at "
                "each of them, and compare chi2."
            )
        return names.index(name)

    def evaluate(self, x: Array) -> Evaluation:
        """Return the outcome at a point. It has no residuals if the model fails."""
        try:
            with np.errstate(all="ignore"):
                at = x[:, None] if self.vectorized else x
                returned = self.func(at.copy(), *self.args)
        except Exception as error:
            if not ErrorPolicy(self.caught, frozenset()).forgives(error, x):
                raise
            return Evaluation(math.nan, 0.0, None)
        if self.returns_jac and isinstance(returned, tuple | list):
            returned = returned[0]
        residuals = Reader(0, 0).residuals(returned)
        if np.ma.count_masked(residuals) > self.masked:
            return Evaluation(math.nan, 0.0, None)
        return evaluation_of(residuals, loss=self.loss)

    def chi2(self, x: Array) -> float:
        """Return twice the cost, which is infinite if the model fails."""
        return 2 * (self.evaluate(x).cost - (self.loss.offset if self.loss else 0.0))

    def descend(
        self, start: Array, held: int | None, pull: Callable[[Array], float] | None
    ) -> Array:
        """Return the nearest minimum, with a parameter held or one more residual."""
        parameters = [*self.parameters]
        if held is not None:
            parameters[held] = replace(parameters[held], fixed=start[held])
        if not any(each.varies for each in parameters):
            return start

        def evaluate(x: Array) -> Evaluation:
            outcome = self.evaluate(x)
            if pull is None or outcome.residuals is None:
                return outcome
            return evaluation_of(np.r_[outcome.residuals, pull(x)])

        descent = LoneDescent(evaluate, space_of(parameters, start), start, self.scales)
        descent.refine(most := MOST_STEPS * (len(start) + 1))
        self.spent += descent.spent / most
        return descent.context.incumbent.x
