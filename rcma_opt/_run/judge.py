"""When the table is read for noise, and what the search is told of it."""

import math
from copy import copy

import numpy as np

from rcma_opt._core.evaluation import is_value
from rcma_opt._core.incumbent import Incumbent
from rcma_opt._core.state import State
from rcma_opt._problem.problem import Problem
from rcma_opt._run.answer import Estimate, estimate
from rcma_opt._run.known import KnownPoints
from rcma_opt._run.ledger import Ledger
from rcma_opt._run.replicates import POOLED, Measured, Replicates
from rcma_opt._run.selection import Selection, entrants, is_affordable
from rcma_opt._searchers.context import Context
from rcma_opt._searchers.surface import can_survey

GROWTH = 1.05  # The table grows by this factor between readings that no race asks for.
SHORT_TABLE = 1000  # A longer one is not read for a result, with no sign of noise.
# Repeats that differ by the first share of the points' spread hide the signal. The
# second is enough if a response surface will test that, and trials are cheap.
SWAMPING, SUSPECT = 0.6, 0.2


class Judge(State):
    """Reads the answer from the table: for each result, and at times for the search.

    Attributes
    ----------
    is_wanted : bool
        Whether noise is looked for at all.
    read_at, settled_at : int
        The rows that had come when the search was last informed, and when its best
        point was last known to be the answer.
    """

    def __init__(self, problem: Problem) -> None:
        self.space, self.declared = problem.space, bool(problem.noisy)
        self.is_wanted = not (problem.noisy is False or problem.settings._follows_paper)
        self.limits = len(problem.outputs.limits) if problem.outputs else 0
        self.read_at, self.settled_at = 0, -1

    def is_due(self, ledger: Ledger) -> bool:
        """Say whether enough rows have come to pay for another reading."""
        return _rows(ledger) >= GROWTH * self.read_at

    def accept(self, ledger: Ledger) -> None:
        """Let the best point stand until a row comes, as a file has stored it."""
        self.settled_at = _rows(ledger)

    def select(
        self, ledger: Ledger, context: Context, known: KnownPoints | None
    ) -> Selection | None:
        """Return what chooses the trials, if noise leaves only repeats to be made."""
        is_wanted = self.is_wanted and not ledger.signs
        if not (is_wanted and known and is_affordable(known, ledger)):
            return None
        table = Replicates(ledger, self.space, self.limits)
        is_noisy = self.declared or table.noise or table.noisy
        if not (is_noisy and len(entrants(table, self.space))):
            return None
        context.traits.note_repeat(raced=True)
        return Selection(table, ledger, self.space, known)

    def inform(self, ledger: Ledger, context: Context) -> None:
        """Tell the traits of the noise. Once races have begun, move the best point."""
        self.read_at, traits, best = _rows(ledger), context.traits, context.incumbent
        if not self.is_wanted:
            return
        table = Replicates(ledger, self.space, self.limits)
        found = self._estimate(table, ledger, best)
        if table.has_repeats:
            level = found.outcome.value if found else best.cost
            level = level if is_value(level) else 0.0
            noise = table.noise and table.value.deviation(level)[0]
            traits.note_repeat()
            traits.note_scatter(level, noise, table.constraint_noise())
            if traits.swamped is None:
                traits.note_swamped(_is_swamped(table.value, context))
        ledger.held = found.id if found else None
        if found is None:
            return
        if self.settled_at == self.read_at:
            if (found.x == best.x).all():  # A file leaves these to its table.
                stored, told = best.evaluation, found.outcome
                stored.constraints, stored.outputs = told.constraints, told.outputs
                stored.residuals = told.residuals
        elif traits.raced or traits.earlier or best.is_estimate():
            self._hold(best, found, ledger)
            self.settled_at = self.read_at

    def answer(self, ledger: Ledger, context: Context, unread: bool) -> Incumbent:
        """Return the search's best point, or under noise a copy that is up to date."""
        best = context.incumbent
        has_sign = unread or self.declared or ledger.held is not None
        may_differ = has_sign or ledger.count <= SHORT_TABLE
        if self.is_wanted and may_differ and self.settled_at != _rows(ledger):
            found = self._estimate(
                Replicates(ledger, self.space, self.limits), ledger, best
            )
            if found:
                best = copy(best)
                self._hold(best, found, ledger)
        return best

    def _estimate(
        self, table: Replicates, ledger: Ledger, best: Incumbent
    ) -> Estimate | None:
        is_noisy = self.declared or table.noise or table.noisy
        if not is_noisy or best.cost == -math.inf:
            return None
        return estimate(table, ledger, self.space)

    def _hold(self, best: Incumbent, found: Estimate, ledger: Ledger) -> None:
        x, mean, error, samples, _ = found
        point = best.point if (x == best.x).all() else self.space.encode(x)
        best.hold(x, point, mean, error, samples, ledger.nfev)


def _is_swamped(value: Measured, context: Context) -> bool | None:
    """Say whether noise seems to hide the signal, unless it is too soon to tell."""
    means = value.means[value.counts > 0]
    if len(means) <= POOLED:
        return None
    is_dear = context.history.keeps_outside  # The models are at work.
    is_tested = can_survey(context) and not is_dear
    spread = np.quantile(means, 0.9) - means.min()
    if value.reach > (SUSPECT if is_tested else SWAMPING) * spread:
        return True
    return False if value.counts.sum() - len(means) >= POOLED else None


def _rows(ledger: Ledger) -> int:
    return ledger.count + ledger.dropped
