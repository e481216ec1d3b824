"""A point on its way to be evaluated: the user's handle, and our record of it."""

from typing import Any

from rcma_opt._core.evaluation import Evaluation
from rcma_opt._core.state import Array, State
from rcma_opt._searchers.searcher import Searcher


class Trial(State):
    """A point to evaluate, from `RCMAOptimizer.ask`.

    Attributes
    ----------
    id : int
        Its number, unique within the run.
    x : numpy.ndarray
        The point. It is a copy, which the caller may overwrite.
    params : dict or None
        The same by name, if `bounds` was a dict: the variables that are in use.
    wants_jac : bool
        Whether the search would use a derivative at `x`. It is false unless the
        optimizer takes derivatives.
    """

    def __init__(self, id: int, x: Array, run: int, wants_jac: bool = False) -> None:
        self.id = id
        self.x = x
        self.wants_jac = wants_jac
        self.params: dict[str, Any] | None = None
        self._run = run

    def __setstate__(self, state: dict[str, Any]) -> None:
        State.__setstate__(self, {"params": None, **state})

    def __repr__(self) -> str:
        if self.params is not None:
            return f"Trial(id={self.id}, params={self.params!r})"
        return f"Trial(id={self.id}, x={self.x!r})"


class Pending(State):
    """A trial that is out. It has no `searcher` once that has stopped waiting for it.

    Its `outcome` may wait here until the trials before it have been told. It has no
    `point` if its `x` is outside the bounds, which may have changed.
    """

    def __init__(self, x: Array, point: Any, name: str) -> None:
        self.x = x
        self.point = point
        self.name = name
        self.searcher: Searcher | None = None
        self.row = 0
        self.wants_jac = self.polishes = False
        self.tolerance: Array | None = None
        self.outcome: Evaluation | None = None
        self.closed_before = 0
