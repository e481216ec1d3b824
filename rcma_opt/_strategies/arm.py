"""An arm: what to start next, for one row of the default's table."""

from collections.abc import Callable
from typing import Any

from rcma_opt._core.state import State
from rcma_opt._searchers.context import Context
from rcma_opt._searchers.searcher import Searcher
from rcma_opt._searchers.start import Result, Start
from rcma_opt._strategies.elite import Elite

#: Makes a searcher. An arm is handed its row's, since a checkpoint holds no function.
Search = Callable[[Context, Start], Searcher]

# Evaluations for each variable, after which a run stops waiting for a final check that
# has gained nothing.
CHECK_BUDGET = 500


class Arm(State):
    """Chooses starts for its row's searcher, and takes the results. It has no weight.

    A subclass implements `start`. One whose work must be done before a run converges
    also overrides `is_checking`.
    """

    def __init__(self, context: Context, elite: Elite) -> None:
        self.context = context
        self.elite = elite
        self.running: list[Any] = []
        self.exhausted = False  # Whether it will never start another searcher.
        self.explores = False  # Whether its gains are its own, and refine no other's.

    def start(self, search: Search) -> Searcher | None:
        """Return a new searcher, or None if there is nothing to start for now."""
        raise NotImplementedError

    def finish(self, result: Result) -> None:
        """Use the result of a searcher."""
        self.elite.offer(result)

    def stepped(self, searcher: Any) -> None:
        """Take note of a searcher that has a new batch."""

    def review(self) -> None:
        """Read what other arms have offered, now that more is known of the problem."""

    def has_room(self, idle: bool) -> bool:
        """Say whether it may start a searcher; `idle` if no arm has a point to give."""
        return not self.running

    def is_checking(self) -> bool:
        """Say whether the run must wait for this arm before it converges."""
        return False

    def check(self, search: Search) -> Searcher | None:
        """Return a new searcher, while the run waits for this arm."""
        return self.start(search)

    def at_the_best(self) -> Start:
        """Return a start at the best point."""
        best = self.context.incumbent
        return Start(best.point, best.evaluation, box=self.context.reach.frame())
