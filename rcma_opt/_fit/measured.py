"""From what searchers have measured in their box to a solution in the user's units."""

import numpy as np

from rcma_opt._core.evaluation import Evaluation
from rcma_opt._core.state import Array
from rcma_opt._fit.inference.axes import axes_of
from rcma_opt._fit.inference.solution import Check, Solution
from rcma_opt._problem.loss import Loss
from rcma_opt._problem.space import Space
from rcma_opt._searchers.context import Context
from rcma_opt._searchers.gradient.checked_jacobian import current, is_at_the_best
from rcma_opt._searchers.gradient.linearisation import CheckedJacobian

SAME_VARIANCE = 1.5  # The most by which the two step sizes may differ, as a factor.


def solution_at(
    x: Array,
    outcome: Evaluation,
    checked: CheckedJacobian | None,
    space: Space,
    loss: Loss | None,
) -> Solution:
    """Return the solution at a point, from its outcome and any Jacobian there."""
    residuals, fitted = outcome.plain_residuals(), space.free & ~space.integer
    jac, check = np.zeros((len(residuals), len(x))), None
    stretch = np.where(space.log, x, 1)[fitted]
    jac[:, fitted] = checked.rows.T / stretch if checked and checked.holds else np.nan
    if checked:
        bends, (level, unsure) = np.zeros(len(x)), np.zeros((2, len(x)), bool)
        bends[fitted], level[fitted] = checked.bends / stretch, checked.level
        unsure[fitted] = checked.holds and _unsure(checked)
        check = Check(checked.holds, checked.resolution, bends, level, unsure)
    if outcome.masked is not None:
        residuals = np.ma.array(residuals)
        residuals[outcome.masked] = np.ma.masked
    cost = max(outcome.cost - (loss.offset if loss else 0.0), 0.0)
    return Solution(x.copy(), residuals.copy(), cost, jac, check)


def best_solution(context: Context, space: Space, loss: Loss | None) -> Solution:
    """Return the solution at the best point.

    If no checked Jacobian holds there, a descent's is used.
    """
    best, checked, measured = (
        context.incumbent,
        current(context),
        context.traits.jacobian,
    )
    outcome = best.evaluation
    if outcome.residuals is None:
        unknown = np.full(context.traits.residuals, np.nan)
        outcome = Evaluation(best.value(), 0.0, None, unknown)
    solution = solution_at(best.x, outcome, checked, space, loss)
    if (
        not (checked and checked.holds)
        and measured
        and is_at_the_best(context, measured[0])
    ):
        _, model, units = measured
        if model.rows is not None and model.complete:
            fitted = space.free & ~space.integer
            jac = model.rows.T / (np.where(space.log, best.x, 1)[fitted] * units)
            if loss:  # Descents see the softened residuals.
                softening = loss.slopes(outcome.plain_residuals())
                jac /= np.where(softening > 0, softening, np.inf)[:, None]
            solution.jacobian[:, fitted] = jac
    offset = loss.offset if loss else 0.0
    return solution._replace(cost=max(best.value() - offset, 0.0))


def _unsure(checked: CheckedJacobian) -> np.ndarray:
    """Say which parameters have other variances at the second step size."""
    with np.errstate(over="ignore"):
        first, second = (
            np.square(axes_of(jac, checked.resolution).root).sum(axis=0)
            for jac in (checked.rows.T, checked.second)
        )
    return np.maximum(first, second) > SAME_VARIANCE * np.minimum(first, second)
