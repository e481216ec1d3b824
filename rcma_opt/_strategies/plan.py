"""The parts of the default search that a kind of problem may replace."""

import numpy as np

from rcma_opt._core.incumbent import Incumbent
from rcma_opt._core.state import Array, State
from rcma_opt._problem.space import Space
from rcma_opt._searchers.context import Context
from rcma_opt._searchers.searcher import Searcher
from rcma_opt._searchers.traits import Traits
from rcma_opt._strategies.arms.opening import initial_design
from rcma_opt._strategies.evidence import Evidence
from rcma_opt._strategies.table import ARMS, DUTIES, Row


class Plan(State):
    """The context, the table, the starts, the evidence and the last step."""

    def context(
        self,
        space: Space,
        generator: np.random.Generator,
        best: Incumbent,
        traits: Traits,
        follows_paper: bool,
    ) -> Context:
        """Return what the searchers are to share."""
        return Context(space.box, generator, best, traits, follows_paper)

    def duties(self) -> dict[str, Row]:
        """Return the rows that go first, in order."""
        return DUTIES

    def arms(self) -> dict[str, Row]:
        """Return the rows that share the other evaluations."""
        return ARMS

    def design(self, context: Context, initial: Array, given: int) -> Array:
        """Return the scattered points that follow the user's own."""
        return initial_design(context, initial, given)

    def evidence(self, context: Context) -> Evidence:
        """Return what judges whether the best value is confirmed."""
        return Evidence(context)

    def last_step(
        self, context: Context, space: Space, budget: float
    ) -> Searcher | None:
        """Return the searcher with which a polish ends, if there is one."""
        return None
