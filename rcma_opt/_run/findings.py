"""What a search had made of its trials, in a form that every release can read."""

from dataclasses import dataclass

from rcma_opt._core.incumbent import Incumbent
from rcma_opt._strategies.elite import Minimum


@dataclass
class Findings:
    """The best point, the population and the minima. The ledger gives a part of it.

    Attributes
    ----------
    from_guess : Minimum or None
        Where the descent from the guess has ended, if the search keeps that.
    noise : float
        The deviation of repeated values.
    """

    best: Incumbent
    members: list[Minimum]
    optima: list[Minimum]
    from_guess: Minimum | None
    noise: float
    converged: bool
