"""From a strategy's settings to a strategy that is ready to run."""

import numpy as np

from rcma_opt._core.randomness import Randomness
from rcma_opt._core.state import Array
from rcma_opt._problem.problem import Problem
from rcma_opt._problem.settings import (
    AutoSettings,
    ExpensiveSettings,
)
from rcma_opt._searchers.context import Context
from rcma_opt._searchers.genetics.population import Population
from rcma_opt._searchers.surrogate.history import History
from rcma_opt._strategies.elite import Elite
from rcma_opt._strategies.front.search import FrontSearch
from rcma_opt._strategies.memetic import RCMAXHC
from rcma_opt._strategies.plan import Plan
from rcma_opt._strategies.scheduler import Scheduler
from rcma_opt._strategies.strategy import Strategy


def create(
    problem: Problem, plan: Plan, context: Context, initial: Array, given: int
) -> Strategy:
    """Start the strategy of a problem from some `initial` points.

    The first `given` of them are the user's own, and are evaluated before all else.
    """
    settings, size, box = problem.settings, problem.size, context.box
    if problem.outputs and problem.outputs.has_front:
        assert isinstance(settings, AutoSettings)
        goals = problem.outputs.goals
        return FrontSearch(context, settings, goals, initial[:given], size)
    if isinstance(settings, ExpensiveSettings):
        context.history = History.for_models(box.dimension)
    if isinstance(settings, AutoSettings):
        members, design = (
            Population(size, 1 / box.width),
            plan.design(context, initial, given),
        )
        elite = Elite(
            context, settings, members, initial[:given], design, plan.evidence(context)
        )
        return Scheduler(context, elite, plan)
    random = Randomness(context.generator)
    # One power of two for all variables keeps the paper's distances, without overflow.
    scale = np.full(box.dimension, 0.5 ** np.frexp(box.width.max())[1])
    return RCMAXHC(settings, box, random, Population(size, scale), initial)
