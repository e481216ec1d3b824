"""From a strategy's name or settings to a strategy that is ready to run."""

from typing import Any

import numpy as np

from rcma_opt._core.randomness import Randomness
from rcma_opt._core.state import Array
from rcma_opt._genetics.population import Population
from rcma_opt._searchers.context import Context
from rcma_opt._searchers.surrogate.history import History
from rcma_opt._strategies.arms.opening import initial_design
from rcma_opt._strategies.elite import Elite
from rcma_opt._strategies.memetic import RCMAXHC
from rcma_opt._strategies.scheduler import Scheduler
from rcma_opt._strategies.settings import (
    AutoSettings,
    ExpensiveSettings,
    Settings,
    XHCSettings,
)
from rcma_opt._strategies.strategy import Strategy

NAMED: dict[str, Settings] = {
    "auto": AutoSettings(),
    "expensive": ExpensiveSettings(),
    "xhc": XHCSettings(),
}
SCIPY_NAMES = frozenset(
    base + crossover
    for base in ("best1", "best2", "rand1", "rand2", "randtobest1", "currenttobest1")
    for crossover in ("bin", "exp")
)


def settings_of(strategy: Any) -> Settings:
    """Return the settings that the `strategy` argument stands for."""
    if isinstance(strategy, Settings):
        return strategy
    if isinstance(strategy, str) and (strategy in NAMED or strategy in SCIPY_NAMES):
        return NAMED.get(strategy, NAMED["auto"])
    raise ValueError(
        "strategy must be 'auto', 'expensive', 'xhc', a settings object or one of "
        f"differential_evolution's strategy names, not {strategy!r}."
    )


def create(
    settings: Settings, context: Context, initial: Array, given: int, size: int
) -> Strategy:
    """Start a strategy whose population has `size` places, from some `initial` points.

    The first `given` of them are the user's own, and are evaluated before all else.
    """
    box = context.box
    if isinstance(settings, ExpensiveSettings):
        context.history = History.for_models(box.dimension)
    if isinstance(settings, AutoSettings):
        members, design = (
            Population(size, 1 / box.width),
            initial_design(context, initial, given),
        )
        return Scheduler(
            context, Elite(context, settings, members, initial[:given], design)
        )
    random = Randomness(context.generator)
    # One power of two for all variables keeps the paper's distances, without overflow.
    scale = np.full(box.dimension, 0.5 ** np.frexp(box.width.max())[1])
    return RCMAXHC(settings, box, random, Population(size, scale), initial)
