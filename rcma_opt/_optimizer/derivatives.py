"""The user's derivatives: how they reach the searchers, and whether they still do."""

import numpy as np

from rcma_opt._core.evaluation import Evaluation, is_value
from rcma_opt._core.state import State
from rcma_opt._core.warning import warn
from rcma_opt._optimizer.space import Space
from rcma_opt._optimizer.trial import Pending
from rcma_opt._searchers.traits import Traits

MOST_FAILURES = 10  # Wanted derivatives in a row that are not finite.
WRONG = (
    "jac disagrees with finite differences near x = {}, so the run goes on without "
    "it. Check it there, as with scipy.optimize.check_grad."
)
NOT_FINITE = (
    "jac is not finite at x = {}, where the objective is. Finite differences take its "
    "place wherever that happens."
)


class Derivatives(State):
    """Counts them, puts them in the box's coordinates, and gives up on faulty ones.

    Attributes
    ----------
    count : int
        Those that were wanted and came.
    warning : str or None
        The run's only one: None until there is cause, and empty once it is issued.
    """

    def __init__(self, space: Space, traits: Traits) -> None:
        self.space, self.traits = space, traits
        self.count = self.failures = 0
        self.warning: str | None = None
        self.trust(True)

    def record(self) -> tuple[int, bool, bool]:
        """Return their count, whether they are trusted, and whether it has warned."""
        return self.count, self.trusted, self.warning is not None

    def restore(self, count: int, trusted: bool, warned: bool) -> None:
        """Take back such a record."""
        self.count, self.warning = count, "" if warned else None
        self.trust(trusted)

    def trust(self, trusted: bool) -> None:
        """Have descents use them or not. With no continuous variable, none does."""
        self.trusted, space = trusted, self.space
        self.traits.note_jac(trusted and bool((space.free & ~space.integer).any()))

    def convert(self, trial: Pending, evaluation: Evaluation) -> None:
        """Make an outcome's derivative one by the point, or drop one of no use."""
        jac, evaluation.jac, space = evaluation.jac, None, self.space
        self.count += trial.wants_jac
        # A gradient that came unasked may yet start a descent. A Jacobian is too large.
        useful = trial.wants_jac or jac.ndim == 1
        if not (useful and self.traits.jac and is_value(evaluation.value)):
            return
        if not space.plain:
            with np.errstate(all="ignore"):
                jac = jac * np.where(space.log, trial.x, 1.0)
            jac = np.where(space.integer, 0.0, jac)[..., space.free]
        if np.isfinite(jac).all():
            evaluation.jac, self.failures = jac, 0
        elif trial.wants_jac:
            self.failures += 1
            self._note_fault(NOT_FINITE, trial, self.failures >= MOST_FAILURES)

    def review(self, trial: Pending, refuted: bool) -> None:
        """Learn whether a trial has shown them to be wrong, and warn if that is due."""
        if refuted and self.traits.jac:
            self._note_fault(WRONG, trial, True)
        if self.warning:
            message, self.warning = self.warning, ""
            warn(message)

    def _note_fault(self, message: str, trial: Pending, gives_up: bool) -> None:
        if self.warning is None:
            self.warning = message.format(trial.x)
        if gives_up:
            self.trust(False)
