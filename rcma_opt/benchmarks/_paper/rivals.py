"""The algorithms that the paper sets against RCMA-XHC, as solvers.

The paper leaves these details open. Rmalschains is Molina's later code, which may
differ from that of 2004.

- Populations have 60 members, and those of CHC and family competition 50.
- XLS returns its best two as XHC does. A point that Solis-Wets has refined takes the
  offspring's place.
- G3 has no mutation, and its mate is never the best member itself.
- MGG, which has no row in the tables, makes 20 children by PBX.
- CHC's Gray code and the rules of Solis-Wets follow Rmalschains, but an iteration of
  the latter is one or two evaluations. Its first step is our choice.
- The constants of family competition are ours too: family.py has them.
"""

from collections.abc import Callable
from functools import partial

import numpy as np

from rcma_opt._core.box import Box
from rcma_opt._core.randomness import Randomness
from rcma_opt.benchmarks._jobs import Solver
from rcma_opt.benchmarks._paper.breeder import Breeder
from rcma_opt.benchmarks._paper.chc import CHC
from rcma_opt.benchmarks._paper.family import FamilyCompetition
from rcma_opt.benchmarks._paper.mgg import mgg_step
from rcma_opt.benchmarks._tasks import Objective

SW_ITERATIONS = (100, 1000, 5000)
G3_CHILDREN = (*range(1, 11), 15, 20, 50)
MGG_CHILDREN = 20

Step = Callable[[], None]


def founded(func: Objective, box: Box, rng: np.random.Generator, size: int) -> Breeder:
    """Return a breeder with its first population."""
    breeder = Breeder(func, box, Randomness(rng), size)
    breeder.fill()
    return breeder


def steady_state(name: str, step: Callable[..., None], *arguments: int) -> Solver:
    """Return the solver that repeats ``step(breeder, *arguments)``."""

    def start(func: Objective, box: Box, rng: np.random.Generator) -> Step:
        return partial(step, founded(func, box, rng, 60), *arguments)

    return stepping(name, start)


def _chc(name: str, iterations: int) -> Solver:
    def start(func: Objective, box: Box, rng: np.random.Generator) -> Step:
        return CHC(founded(func, box, rng, 50), box, iterations).step

    return stepping(name, start)


def stepping(
    name: str, start: Callable[[Objective, Box, np.random.Generator], Step]
) -> Solver:
    """Return the solver that repeats the step which `start` returns."""

    def minimize(
        func: Objective, bounds: np.ndarray, budget: int, rng: np.random.Generator
    ) -> None:
        step = start(func, Box(*np.array(bounds, float).T), rng)
        while True:  # `func` raises at the end of the budget.
            step()

    return Solver(name, minimize)


RIVALS: dict[str, Solver] = {
    solver.name: solver
    for solver in (
        steady_state("rcma-xls", Breeder.xls_step),
        *(steady_state(f"sw-{n}", Breeder.hybrid_step, n) for n in SW_ITERATIONS),
        *(steady_state(f"g3-{n}", Breeder.g3_step, n) for n in G3_CHILDREN),
        steady_state("mgg", mgg_step, MGG_CHILDREN),
        _chc("chc", 0),
        *(_chc(f"chc-sw-{n}", n) for n in SW_ITERATIONS),
        stepping("fc", lambda *problem: FamilyCompetition(*problem).step),
    )
}
