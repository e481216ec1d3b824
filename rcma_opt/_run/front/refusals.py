"""What cannot be combined with several goals."""

from rcma_opt._problem.problem import Problem
from rcma_opt._problem.settings import NAMED
from rcma_opt._run.limits import Limits


def check_front(problem: Problem, limits: Limits) -> None:
    """Raise if a problem has a front, and an argument that is only for one goal."""
    if not (problem.outputs and problem.outputs.has_front):
        return
    if problem.settings not in (NAMED["auto"], NAMED["expensive"]):
        raise ValueError(
            "With several goals, strategy must be 'auto' or 'expensive': 'xhc' and the "
            "settings objects describe searches that rank points by one value."
        )
    if limits.target == limits.target:
        raise ValueError(
            "target is for one goal, and a front has no best value: leave it out. For "
            "a level that a goal must meet, write Output('minimize', high=...)."
        )
    if limits.atol:
        raise ValueError(
            "atol is in the units of one goal, and there are several: use tol, which "
            "is a share of the front's size."
        )
