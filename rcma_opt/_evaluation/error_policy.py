"""Errors that fail a point: named ones, and numerical ones far from a guess."""

import re
from typing import Any, NamedTuple

from rcma_opt._core.state import Array
from rcma_opt._core.warning import warn
from rcma_opt._evaluation.errors import make_portable

EARLY = 300  # A function that raises so often, and never returns, is at fault.
# How `math`, before and since Python 3.14, and linear algebra refuse a number.
OUT_OF_DOMAIN = re.compile(
    "math domain error|expected a (nonnegative|positive|finite) input"
    "|expected a number (in range|between)|expected argument value"
    "|not positive definite|singular matrix|infs or NaNs",
    re.IGNORECASE,
)


class Raised(NamedTuple):
    """Stands for the return of a function that raised such an error."""

    error: Exception

    def __reduce__(self) -> tuple[Any, ...]:
        make_portable(self.error)
        return Raised, (self.error,)


def is_numerical(error: Exception) -> bool:
    """Say whether a model that is sound may raise this, far from its usual values."""
    kinds = ArithmeticError, ValueError, MemoryError
    return isinstance(error, kinds) or type(error) is RuntimeError


def ends_the_domain(error: Exception) -> bool:
    """Say whether mathematics itself has no value there, so that nothing is amiss.

    A pole is a point, so a division by zero throughout a region is a bug.
    """
    is_refused = isinstance(error, OverflowError | FloatingPointError)
    return is_refused or bool(OUT_OF_DOMAIN.search(str(error)))


class ErrorPolicy(NamedTuple):
    """Which errors fail their point. It goes to workers with the objective.

    Attributes
    ----------
    caught : tuple of type
        Those that the user has named, at any point.
    exempt : frozenset of bytes, or None
        The user's own points. At all others numerical errors count too, unless this is
        None.
    """

    caught: tuple[type[Exception], ...]
    exempt: frozenset[bytes] | None

    def forgives(self, error: Exception, x: Array) -> bool:
        """Say whether an error at a point merely fails it."""
        if not self.is_unasked(error):
            return True
        is_ours = self.exempt is not None and x.tobytes() not in self.exempt
        return is_ours and is_numerical(error)

    def is_unasked(self, error: Exception) -> bool:
        """Say whether the user has not named an error."""
        return not isinstance(error, self.caught)


def caught_of(catch: Any) -> tuple[type[Exception], ...]:
    """Return the argument `catch` as a tuple."""
    kinds = tuple(catch) if isinstance(catch, tuple | list) else (catch,)
    if not all(
        isinstance(each, type) and issubclass(each, Exception) for each in kinds
    ):
        raise TypeError(
            f"catch must be a class of exception or a tuple of them, such as "
            f"(OSError,), not {catch!r}."
        )
    return kinds


class ErrorCount:
    """Counts the errors that a policy forgives, in the run's own process."""

    def __init__(self, policy: ErrorPolicy) -> None:
        self.policy = policy
        self.count = 0
        self.first: Exception | None = None
        self.latest: Exception | None = None
        self.has_returned = bool(policy.caught)  # Named errors are never raised.

    def note(self, error: Exception) -> None:
        """Count an error, and raise the first if there has been nothing else."""
        self.count, self.first = self.count + 1, self.first or error
        self.latest = error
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
            f"rank last. The first was {self.first!r}."
            + " Bounds keep the search from such points."
            * (not self.policy.caught)
        )
