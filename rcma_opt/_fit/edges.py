"""Fits that have stalled at the edge of their model's domain."""

import math
from dataclasses import replace

from rcma_opt._core.state import Array
from rcma_opt._fit.calls import Calls, Interruption
from rcma_opt._fit.inference.covariance import is_stationary
from rcma_opt._fit.inference.fit import Fit
from rcma_opt._fit.problem import CurveProblem
from rcma_opt._fit.quick import QuickDescent, is_negligible

NEAR = 1e-6  # A parameter is at an edge within this share of its value.


def slid(problem: CurveProblem, calls: Calls, fit: Fit) -> Fit:
    """Make any edges bounds, so that a descent can go along them, and the errors hold.

    An edge that several parameters meet may be oblique, so it is no bound afterwards.
    """
    x, parameters = fit.solution.x.copy(), [replace(each) for each in fit.parameters]
    if is_stationary(parameters, fit.solution, problem.loss):
        return fit
    edges = [
        (i, field, edge)
        for i, each in enumerate(parameters)
        for side, field in ((-1, "low"), (1, "high")) * each.has_slope
        if (edge := _edge(problem, calls, fit, i, side)) is not None
    ]
    for i, field, edge in edges:
        x[i] = edge
        setattr(parameters[i], field, edge)
    if not (edges and any(each.has_slope for each in parameters)):
        return fit
    bounded = problem.changed(tuple(parameters), problem.curve.data)
    quick = QuickDescent(bounded, calls)
    end = quick.descend(x) or quick.refine(x)
    if not (end and _is_as_good(problem, end.solution.cost, fit)):
        return fit
    if len(edges) > 1:
        end = problem.fit_at(end.solution)
    return end._replace(others=fit.others, replaced=fit.replaced)


def _edge(
    problem: CurveProblem, calls: Calls, fit: Fit, i: int, side: int
) -> float | None:
    """Return a parameter's value, or zero, if the model fails just beyond it."""
    x, each = fit.solution.x.copy(), fit.parameters[i]
    value = x.item(i)
    for edge in [0.0] * (side * value <= 0) + [value] * bool(value):
        x[i] = edge + side * NEAR * (abs(value) or NEAR)
        if each.low < x[i] < each.high and _cost(calls, x) == math.inf:
            x[i] = edge
            if _is_as_good(problem, _cost(calls, x) - problem.yardstick.offset, fit):
                return edge
    return None


def _is_as_good(problem: CurveProblem, cost: float, fit: Fit) -> bool:
    return is_negligible(problem, cost - fit.solution.cost, fit.solution)


def _cost(calls: Calls, x: Array) -> float:
    try:
        return min(math.inf, calls.outcome(x).cost)
    except Interruption:
        if calls.reason:
            raise
        return math.inf
