"""What a searcher has learnt, beside its best point."""

from typing import TYPE_CHECKING

from rcma_opt._core.evaluation import Evaluation
from rcma_opt._core.state import Array, State

if TYPE_CHECKING:
    from rcma_opt._searchers.gradient.checked_jacobian import CheckedJacobian
    from rcma_opt._searchers.gradient.linearisation import Linearisation


class Measurements(State):
    """A searcher sets the fields that it has measured. With none set, this is false."""

    # These describe the objective, and `Traits` keeps them.
    noise: float | None = None
    roughness: tuple[float, float] | None = None  # A value, and its error.
    separable: bool | None = None
    plateaus: bool | None = None
    folds: dict[int, tuple[float, int]] | None = None
    jacobian: "tuple[Array, Linearisation, Array] | None" = None
    checked: "CheckedJacobian | None" = None

    gradient: Array | None = None  # The last one of a descent.
    height: float = 0.0  # The hill between two minima.
    dips: list[Array] | None = None  # Points from which a descent may pay.
    flat: list[int] | None = None  # Variables that have shown no effect.
    sizes: Array | None = None  # Those up to which they still show none.

    # These come from variable projection.
    is_linear: dict[int, bool] | None = None
    projected: tuple[Array, float] | None = None  # A point, and its predicted cost.
    loudest: Array | None = None
    owners: dict[int, int] | None = None  # The linear variable that scales each other.
    lead: Array | None = None  # A point at which a term has been moved.

    # These come from searches under noise.
    estimate: tuple[Array, Evaluation, float, int] | None = None
    winner: int = 0  # The place of the estimate among the entrants of its race.
    weight: int = 0  # The evaluations that a point is an average over.
    stalls: int = 0

    def __bool__(self) -> bool:
        return bool(vars(self))
