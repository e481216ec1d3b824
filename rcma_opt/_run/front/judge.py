"""When the table is read for a front, and what the search is told of it."""

import math
from copy import copy
from typing import Any

from rcma_opt._core import pareto
from rcma_opt._core.incumbent import Incumbent
from rcma_opt._problem.problem import Problem
from rcma_opt._run.front.reading import Designs, Member
from rcma_opt._run.judge import GROWTH, SHORT_TABLE, Judge
from rcma_opt._run.ledger import Ledger
from rcma_opt._searchers.context import Context


class FrontJudge(Judge):
    """Its answer is the balanced member. The search's best point is only a placeholder.

    Attributes
    ----------
    members, balanced, front_at
        The front as it was last read, the place of the answer in it, and the rows that
        had come by then.
    """

    def __init__(self, problem: Problem) -> None:
        Judge.__init__(self, problem)
        self.members: list[Member] = []
        self.balanced, self.front_at = 0, -1

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "members": [], "front_at": -1}

    def inform(self, ledger: Ledger, context: Context) -> None:
        """Tell the traits whether there is noise."""
        self.read_at, is_noisy = ledger.count + ledger.dropped, self.declared
        if self.is_wanted and ledger.count:
            designs = Designs(ledger, self.space, self.limits)
            if designs.table.has_repeats:
                context.traits.note_repeat()
            if designs.show_noise():
                # The searchers see scalar forms, in which no goal's deviation holds.
                constraints, is_noisy = designs.table.constraint_noise(), True
                context.traits.note_scatter(0.0, math.ulp(0.0), constraints)
        context.incumbent.margin = float(is_noisy)
        ledger.held = int(ledger.ids()[-1]) if is_noisy and ledger.count else None

    def front(self, ledger: Ledger, in_passing: bool = True) -> list[Member]:
        """Return the members. `in_passing`, those of a long run may lag a little."""
        rows = ledger.count + ledger.dropped
        may_lag = in_passing and SHORT_TABLE < rows < GROWTH * self.front_at
        if rows != self.front_at and not may_lag:
            designs = Designs(ledger, self.space, self.limits)
            is_noisy = self.declared or (self.is_wanted and designs.show_noise())
            read = designs.noisy_front if is_noisy else designs.exact_front
            self.members, goals = read(self.space)
            order = pareto.by_balance(goals).tolist() if self.members else [0]
            # Under noise, the answer is a mean if any member is one.
            means = (i for i in order if self.members and self.members[i].samples > 1)
            self.balanced = next(means, order[0])
            self.front_at = rows
        return self.members

    def answer(self, ledger: Ledger, context: Context, unread: bool) -> Incumbent:
        """Return the balanced member or, with no front, the least violation."""
        best = copy(context.incumbent)
        if not best.found:  # Any engine of an empty table then gives the same result.
            best.x = self.space.guess
        if not self.front(ledger):
            return Judge.answer(self, ledger, context, unread) if best.found else best
        member = self.members[self.balanced]
        best.x, best.point = member.x, self.space.encode(member.x)
        best.evaluation, best.cost = member.outcome, member.outcome.cost
        best.samples = 0 if member.errors is None else member.samples
        return best
