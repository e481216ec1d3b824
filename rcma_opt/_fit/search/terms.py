"""What the searchers of a fit have learnt of its model."""

from rcma_opt._core.state import Array
from rcma_opt._searchers.measurements import Measurements

# The owner of a term that has been moved, and a sketch of its new shape, of length 1.
Move = tuple[int | None, Array]


class Terms(Measurements):
    """A searcher sets the fields that it has measured."""

    is_linear: dict[int, bool] | None = None
    projected: tuple[Array, float] | None = None  # A point, and its predicted cost.
    loudest: Array | None = None  # The point of highest cost, where most terms show.
    owners: dict[int, int] | None = None  # The linear variable that scales each other.
    lead: Array | None = None  # A point at which a term has been moved.
    move: Move | None = None  # How it was moved.
    exchanged: list[Array] | None = None  # At these, two variables have traded roles.
