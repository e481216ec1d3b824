"""Fits that have stalled at the edge of their model's domain."""

import math
from dataclasses import replace

from rcma_opt._core.state import Array
from rcma_opt._fit.calls import Calls, Interruption
from rcma_opt._fit.inference.covariance import is_stationary
from rcma_opt._fit.inference.fit import Fit
from rcma_opt._fit.problem import CurveProblem
from rcma_opt._fit.quick import QuickDescent

NEAR = 1e-6  # A parameter is at an edge within this share of its value.


def slid(problem: CurveProblem, calls: Calls, fit: Fit) -> Fit:
    """Descend along any edges, which a descent can do once they are bounds."""
    x, parameters = fit.solution.x, [replace(each) for each in fit.parameters]
    if is_stationary(parameters, fit.solution, problem.loss):
        return fit
    for i, each in enumerate(fit.parameters):
        for side, field in ((-1, "low"), (1, "high")) * each.has_slope:
            beside = x.copy()
            beside[i] += side * NEAR * abs(x[i])
            if each.low < beside[i] < each.high and _fails(calls, beside):
                setattr(parameters[i], field, x.item(i))
    if parameters == [*fit.parameters] or not any(p.has_slope for p in parameters):
        return fit
    bounded = problem.changed(tuple(parameters), problem.curve.data)
    end = QuickDescent(bounded, calls).descend(x)
    if not (end and end.solution.cost < fit.solution.cost):
        return fit
    end = problem.fit_at(end.solution)
    return end._replace(others=fit.others, replaced=fit.replaced)


def _fails(calls: Calls, x: Array) -> bool:
    try:
        return not calls.outcome(x).cost < math.inf
    except Interruption:
        if calls.reason:
            raise
        return True
