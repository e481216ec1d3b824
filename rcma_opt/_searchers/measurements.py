"""What a searcher has learnt, beside its best point."""

from rcma_opt._core.state import Array, State
from rcma_opt._searchers.gradient.linearisation import CheckedJacobian, Linearisation


class Measurements(State):
    """Facts about the objective, which `Traits` keeps. With none set, this is false.

    A searcher that has more to tell its own arm sets the fields of a subclass.
    """

    noise: float | None = None
    roughness: tuple[float, float] | None = None  # A value, and its error.
    swamped: bool | None = None
    separable: bool | None = None
    plateaus: bool | None = None
    folds: dict[int, tuple[float, int]] | None = None
    jacobian: tuple[Array, Linearisation, Array] | None = None
    checked: CheckedJacobian | None = None
    gradient: Array | None = None  # This is the last gradient of a descent.

    def __bool__(self) -> bool:
        return bool(vars(self))


class Hill(Measurements):
    """What lies between two minima."""

    height = 0.0


class Leads(Measurements):
    """What a scan has seen."""

    dips: list[Array] | None = None  # Points from which a descent may pay.
    flat: list[int] | None = None  # Variables that have shown no effect.
    # Up to these sizes, the flat variables still show no effect.
    sizes: Array | None = None


class Average(Measurements):
    """How a search under noise has come to its point."""

    def __init__(self, weight: int, stalls: int = 0) -> None:
        self.weight = weight  # The evaluations that the point is an average over.
        self.stalls = stalls


class Survey(Measurements):
    """How well a response surface knows its minimum."""

    doubt: Array | None = None  # The deviation of each variable.
    is_precise = False  # Whether that is small beside the region.


class Verdict(Measurements):
    """The end of a race."""

    winner = 0  # Its place among the entrants.
