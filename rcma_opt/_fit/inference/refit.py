"""A finished fit's problem, kept so that it can be solved again nearby."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.optimize import Bounds

from rcma_opt._core.evaluation import Evaluation
from rcma_opt._core.state import Array
from rcma_opt._evaluation.error_policy import ErrorPolicy
from rcma_opt._fit.search.descent import descend
from rcma_opt._fit.search.scales import Scales
from rcma_opt._problem.loss import Loss
from rcma_opt._problem.outcomes import Reader, evaluation_of
from rcma_opt._problem.space import Space

MOST_STEPS = 300  # The most steps of one descent.


@dataclass(frozen=True)
class Refit:
    """The residuals, their loss and the bounds. Whatever was not fitted is held.

    Attributes
    ----------
    caught : tuple of type
        The errors that fail a point, beside numerical ones.
    masked : int
        How many residuals are missing at every point.
    """

    func: Callable[..., Any]
    args: tuple[Any, ...]
    returns_jac: bool
    vectorized: bool
    caught: tuple[type[Exception], ...]
    masked: int
    loss: Loss | None
    scales: Scales | None
    low: Array
    high: Array
    log: np.ndarray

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
        low, high = self.low.copy(), self.high.copy()
        if held is not None:
            low[held] = high[held] = start[held]
        if (low == high).all():
            return start

        def evaluate(x: Array) -> Evaluation:
            outcome = self.evaluate(x)
            if pull is None or outcome.residuals is None:
                return outcome
            return evaluation_of(np.r_[outcome.residuals, pull(x)])

        space = Space(Bounds(low, high), None, self.log, start)
        return descend(
            evaluate, space, start, self.scales, MOST_STEPS * (len(start) + 1)
        )
