"""The user's derivatives: how they reach the searchers, and whether they still do."""

import numpy as np

from rcma_opt._core.evaluation import Evaluation, is_value
from rcma_opt._core.state import State
from rcma_opt._core.warning import warn
from rcma_opt._problem.space import Space
from rcma_opt._run.ledger import Ledger
from rcma_opt._run.trial import Pending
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
    """Puts them in the box's coordinates, and gives up on faulty ones."""

    def __init__(self, space: Space, traits: Traits) -> None:
        self.space, self.traits = space, traits
        self.failures = 0
        self.warning = ""  # It waits until the trial is closed, since it may raise.

    def trust(self, ledger: Ledger, trusted: bool) -> None:
        """Have descents use them or not. With no continuous variable, none does."""
        ledger.trusts_jac, space = trusted, self.space
        self.traits.note_jac(trusted and bool((space.free & ~space.integer).any()))

    def convert(self, ledger: Ledger, trial: Pending, evaluation: Evaluation) -> None:
        """Make an outcome's derivative one by the point, or drop one of no use."""
        jac, evaluation.jac, space = evaluation.jac, None, self.space
        ledger.njev += trial.wants_jac
        # A gradient that came unasked may yet start a descent. A Jacobian is too large.
        useful = trial.wants_jac or jac.ndim == 1
        if not (useful and self.traits.jac and is_value(evaluation.value)):
            return
        if not space.plain:
            with np.errstate(all="ignore"):
                jac = jac * np.where(space.log, trial.x, 1.0)
            jac = np.where(space.integer, 0.0, jac)[..., space.free]
        if np.count_nonzero(np.isfinite(jac)) == jac.size:
            evaluation.jac, self.failures = jac, 0
        elif trial.wants_jac:
            self.failures += 1
            self._note_fault(ledger, NOT_FINITE, trial, self.failures >= MOST_FAILURES)

    def review(self, ledger: Ledger, trial: Pending, refuted: bool) -> None:
        """Learn whether a trial has shown them to be wrong, and warn if that is due."""
        if refuted and self.traits.jac:
            self._note_fault(ledger, WRONG, trial, True)
        if self.warning:
            message, self.warning = self.warning, ""
            warn(message)

    def _note_fault(
        self, ledger: Ledger, message: str, trial: Pending, gives_up: bool
    ) -> None:
        if not ledger.warned_of_jac:
            ledger.warned_of_jac, self.warning = True, message.format(trial.x)
        if gives_up:
            self.trust(ledger, False)
