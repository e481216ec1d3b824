"""The points that may be the answer under noise."""

import math
from typing import Any

from rcma_opt._core.evaluation import is_value
from rcma_opt._core.state import Array, State
from rcma_opt._searchers.searcher import Searcher
from rcma_opt._searchers.start import Result


class Candidates(State):
    """The entrants of the next race under noise.

    Attributes
    ----------
    average : Result or None
        That of the last run of the CMA-ES for noise, if it has not been raced.
    averaging : Searcher or None
        The run that is at work.
    beaten : Searcher or None
        The last such run that had stalled, and then lost a race to a challenger.
    challenger : Result or None
        The best-looking result of any other arm since the last race.
    guess : numpy.ndarray or None
        The first of the user's points that has a value.
    minimum : numpy.ndarray or None
        That of the response surface, while noise hides the signal.
    refuted : bool
        Whether that has lost a race, so that the surface must begin anew.
    weight : int
        The evaluations that the answer is an average over.
    """

    def __init__(self) -> None:
        self.average: Result | None = None
        self.averaging: Any = None
        self.beaten: Any = None
        self.challenger: Result | None = None
        self.guess: Array | None = None
        self.minimum: Array | None = None
        self.refuted = False
        self.weight = 0

    def enter(self, searcher: Searcher) -> Searcher:
        """Have the present average of a new run take part in each race."""
        self.averaging = searcher
        return searcher

    def offer_average(self, result: Result, final: bool) -> None:
        """Enter a point for the next race, which may be the `final` one of that run."""
        self.average = result
        if final:
            self.averaging = None

    def offer_guess(self, result: Result) -> None:
        """Keep one of the user's points as the guess, unless there is one."""
        if self.guess is None and is_value(result.cost):
            self.guess = result.point

    def challenge(self, result: Result) -> None:
        """Keep a result as the challenger, if it looks the best."""
        if result.cost < (self.challenger.cost if self.challenger else math.inf):
            self.challenger = result
