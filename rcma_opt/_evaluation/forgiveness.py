"""Numerical errors at points that the search chose, where a local solver never goes."""

from typing import Any, NamedTuple

from rcma_opt._core.warning import warn
from rcma_opt._evaluation.errors import make_portable

EARLY = (
    300  # If a function raises at so many points, and never returns, it is at fault.
)


class Raised(NamedTuple):
    """Stands for the return of a function that raised a numerical error."""

    error: Exception

    def __reduce__(self) -> tuple[Any, ...]:
        make_portable(self.error)
        return Raised, (self.error,)


def is_numerical(error: Exception) -> bool:
    """Say whether a model that is sound may raise this, far from its usual values."""
    kinds = ArithmeticError, ValueError, MemoryError
    return isinstance(error, kinds) or type(error) is RuntimeError


class Forgiveness:
    """Counts such errors, in the run's own process.

    Attributes
    ----------
    exempt : frozenset of bytes
        The user's own points, at which an error propagates.
    """

    def __init__(self, exempt: frozenset[bytes]) -> None:
        self.exempt = exempt
        self.count = 0
        self.first: Exception | None = None
        self.has_returned = False

    def note(self, error: Exception) -> None:
        """Count an error, and raise the first if there has been nothing else."""
        self.count, self.first = self.count + 1, self.first or error
        if self.count >= EARLY and not self.has_returned:
            raise self.first

    def close(self, has_value: bool) -> None:
        """Warn of the errors, or raise the first if the run has had nothing else."""
        if self.first is None:
            return
        if not (self.has_returned or has_value):
            raise self.first
        warn(
            f"{self.count:,} of the points that the search tried raised an error, and "
            f"rank last. The first was {self.first!r}. Bounds keep the search from "
            "such points."
        )
