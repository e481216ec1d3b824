"""The ways in which a search for a front finds new points, as one table."""

from collections.abc import Callable
from typing import Any, NamedTuple

from rcma_opt._core.state import State
from rcma_opt._searchers.context import Context
from rcma_opt._searchers.searcher import Searcher
from rcma_opt._strategies.front import local
from rcma_opt._strategies.front.archive import Told
from rcma_opt._strategies.front.breeding import Breeding
from rcma_opt._strategies.front.scalar import ScalarForm


class Row(NamedTuple):
    """What makes an arm's points, its weight, and when it opens and has a use.

    It opens once the run has had about `opens_at` evaluations for each variable, if
    it `suits` what is known by then.
    """

    make: Callable[..., Any]
    prior: float = 1.0
    opens_at: float = 0.0
    suits: Callable[[Context], bool] = lambda context: True


def _has_order(context: Context) -> bool:
    return not context.box.unordered.all()


def _has_slopes(context: Context) -> bool:
    return bool(context.box.continuous) and not context.traits.is_random


BREEDING = {
    "blend": Row(Breeding.blend),
    "neighbours": Row(Breeding.along_neighbours),
    "strangers": Row(Breeding.along_strangers),
    "crossover": Row(Breeding.crossover),
    "mutation": Row(Breeding.mutation, 2.0),
}
SEARCHES = {
    "descent": Row(local.descend, 2.0, 100, _has_slopes),
    "cma": Row(local.cma, 3.0, 200, _has_order),
}


class Arm(State):
    """The record of one row.

    Attributes
    ----------
    searcher, form
        The searcher at work, and the scalar form that it minimises, if any.
    found : list
        Its outcomes that the archive has yet to see.
    gain, spent : float
        The hypervolume that it has added, and its evaluations. Both fade.
    """

    def __init__(self, name: str, prior: float, clock: float) -> None:
        self.name, self.prior, self.clock = name, prior, clock
        self.searcher: Searcher | None = None
        self.form: ScalarForm | None = None
        self.found: list[Told] = []
        self.gain = self.spent = 0.0

    def rate(self) -> float:
        """Return its recent gain for each evaluation."""
        return self.gain / (self.spent + 1e-9)
