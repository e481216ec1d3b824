"""The one rule that shares the evaluations between the rows of the table."""

from math import inf
from operator import attrgetter
from typing import Any

from rcma_opt._core.evaluation import Evaluation
from rcma_opt._core.state import Array, State
from rcma_opt._searchers.context import Context
from rcma_opt._searchers.local import is_refined
from rcma_opt._searchers.searcher import Searcher
from rcma_opt._searchers.start import Start
from rcma_opt._searchers.surrogate.history import History
from rcma_opt._strategies import searches
from rcma_opt._strategies.arm import Arm
from rcma_opt._strategies.elite import MOST_OPTIMA, Elite, Minimum
from rcma_opt._strategies.plan import Plan
from rcma_opt._strategies.strategy import Strategy
from rcma_opt._strategies.table import Case

TURN = 32  # Evaluations that an arm takes before the next is chosen.
BOOST = 1.5  # Added to the weight of an arm that leads.
CLEAR_GAIN = 0.01  # A gain is clear from this share of the spread of the best members.
BY_CLOCK = attrgetter("clock")


class Account(State):
    """The scheduler's record of one row."""

    def __init__(self, name: str, arm: Arm, clock: float) -> None:
        self.name = name
        self.arm = arm
        self.prior = 0.0
        self.clock = clock
        self.queue: list[Searcher] = []  # These searchers may have a point to give.


class Scheduler(Strategy):
    """Duties go first, in order. Then the arm whose clock is least takes a turn.

    That is stride scheduling: an evaluation advances a clock by one over the arm's
    `weight`, so no arm starves. While the run is `ending`, final checks are duties too.
    """

    def __init__(self, context: Context, elite: Elite, plan: Plan) -> None:
        Strategy.__init__(self, elite.population)
        self.context, self.elite, self.incumbent = context, elite, context.incumbent
        self.plan, self.rows = plan, plan.duties() | plan.arms()
        case = Case(elite.settings, context)
        self.duties, self.arms = (
            [
                Account(name, row.arm(context, elite), row.opens_at(case))
                for name, row in table.items()
            ]
            for table in (plan.duties(), plan.arms())
        )
        self.accounts = self.duties + self.arms  # They keep the order of the table.
        self.owners: dict[Searcher, Account] = {}
        self.account = self.arms[0]  # Whose turn it is,
        self.searcher: Any = None  # and the searcher last chosen.
        self.leader: Account | None = None
        self.leading_cost = inf
        self.turn = self.evaluations = 0
        self.check_turn = 0  # What is left of a final check's turn, which is free.
        self.turn_weight = 1.0
        self.ending = self.keeps_history = False
        self.revision = -1
        self.review()

    def weight(self, account: Account) -> float:
        """Return an arm's prior, which is raised while it leads.

        It leads if it is the exploring arm that made the last clear gain, or if its
        searcher holds the best point.
        """
        leads = account is self.leader or self.elite.finder in account.arm.running
        return account.prior + BOOST * leads

    def choose(self, in_flight: int) -> Searcher:
        """Continue the current turn, or else serve a duty, or give the next turn."""
        if self.turn > 0:
            if not self.searcher.ready():
                self.searcher = self.ready_searcher(self.account)
            if self.searcher is not None:
                self.turn -= 1
                return self.searcher
            self.end_turn()
        elif self.check_turn > 0 and self.ending and self.searcher.ready():
            self.check_turn -= 1
            return self.searcher
        self.check_turn = 0
        self.elite.evaluations = self.evaluations
        self.context.traits.note_load(in_flight)
        self.searcher = self.next_duty()
        if self.searcher is None:
            self.searcher = self.next_turn()
        return self.searcher

    def next_duty(self) -> Searcher | None:
        """Return the searcher of the first duty or final check that has a point."""
        for account in self.duties:
            if account.clock > self.evaluations:
                continue
            if account.prior and (account.arm.running or not account.arm.exhausted):
                searcher = self.ready_searcher(account)
                if searcher is not None:
                    return searcher
        # CMA-ES comes slowly into a corner of the constraints. Descents get every other
        # turn, since they may confirm the point sooner.
        yields = self.context.traits.constraints and self.evaluations // TURN % 2
        if self.ending and not yields:
            for account in self.accounts:
                if account.prior and account.arm.is_checking():
                    searcher = self.ready_searcher(account, checks=True)
                    if searcher is not None:
                        self.check_turn = TURN - 1
                        return searcher
                    # Later checks wait for this one, which may move the best point.
                    if account.arm.is_checking():
                        break
        return None

    def next_turn(self) -> Searcher:
        """Give a turn to the first arm that has a point, and return its searcher."""
        self.arms.sort(key=BY_CLOCK)
        for idle in (False, True):
            for account in self.arms:
                searcher = self.ready_searcher(account, idle) if account.prior else None
                if searcher is None:
                    continue
                for other in self.arms:  # Having had nothing to do earns no credit.
                    if other.clock < account.clock and not other.arm.running:
                        other.clock = account.clock
                if not idle:
                    self.account, self.turn = account, TURN - 1
                    self.turn_weight = self.weight(account)
                    self.charge(TURN)
                return searcher
        return searches.one_point(self.context, Start(self.context.uniform(1)[0]))

    def ready_searcher(
        self, account: Account, idle: bool = False, checks: bool = False
    ) -> Searcher | None:
        """Return a searcher of a row that has a point to give, a new one if need be."""
        arm, queue = account.arm, account.queue
        for _ in range(8):  # A searcher may finish without asking for a point.
            while queue:
                if queue[0].ready():
                    return queue[0]
                del queue[0]
            if not arm.has_room(idle):
                break
            search = self.rows[account.name].search
            searcher = arm.check(search) if checks else arm.start(search)
            if searcher is None:
                break
            arm.running.append(searcher)
            self.owners[searcher] = account
            self.stepped(searcher, account)
        return None

    def end_turn(self) -> None:
        """Give back what is left of the turn."""
        if self.turn:
            self.charge(-self.turn)
            self.turn = 0

    def charge(self, evaluations: int) -> None:
        """Advance the current arm's clock, by the weight with which its turn began."""
        self.account.clock += evaluations / self.turn_weight

    def accept(self, searcher: Searcher, row: int, evaluation: Evaluation) -> None:
        """Pass an outcome to its searcher, and that one's result to its arm."""
        self.evaluations += 1
        if evaluation is self.incumbent.evaluation:
            self.note_finder(searcher)
        if self.keeps_history and searcher.spread_out():
            self.context.history.add(searcher.points[row], evaluation.cost)
        if searcher.accept(row, evaluation):
            if searcher is not self.searcher:
                self.end_turn()  # Its arm was waiting, and may be further behind.
            account = self.owners.get(searcher)
            if account is not None:
                self.stepped(searcher, account)
            else:
                self.elite.offer(searcher.result())

    def stepped(self, searcher: Searcher, account: Account) -> None:
        """Take note of a searcher that has new points, or has finished."""
        if not searcher.finished:
            account.arm.stepped(searcher)
            if not (account.queue and account.queue[0] is searcher):
                account.queue.append(searcher)
            return
        del self.owners[searcher]
        account.arm.running.remove(searcher)
        result = searcher.result()
        if result.measurements:
            spread = self.elite.wide_spread()
            self.context.traits.note_measurements(result.measurements, spread)
        account.arm.finish(result)
        self.review()

    def review(self) -> None:
        """Bring the frame, the models and the priors up to date with what is known."""
        context = self.context
        if not context.box.is_bounded:
            context.reach.review(self.evaluations)
            if self.incumbent.found:
                context.box = context.reach.frame()
        if context.traits.rough and not context.history.capacity:
            context.history = History.for_models(context.box.dimension)
            for point, cost in zip(*self.population.ranked(), strict=True):
                context.history.add(point, cost)
        self.keeps_history = context.history.capacity > 0
        if self.revision == context.traits.revision:
            return
        self.revision = context.traits.revision
        case = Case(self.elite.settings, context)
        for account in self.duties + self.arms:
            account.prior = float(self.rows[account.name].prior(case))
            account.arm.review()

    def note_finder(self, searcher: Searcher) -> None:
        """Make an exploring arm the leader, if its new best is a clear gain."""
        self.elite.finder = searcher
        account, cost = self.owners.get(searcher), self.incumbent.cost
        if account is not None and account is not self.leader and account.arm.explores:
            if self.leading_cost - cost <= CLEAR_GAIN * self.elite.spread():
                return
            self.leader = account
        self.leading_cost = cost

    def adopt(self, point: Array, evaluation: Evaluation) -> None:
        """Offer the point to the population and the models. It shortens the design."""
        if self.elite.design:
            self.elite.design.pop()
        self.population.insert_unique(point, evaluation.cost)
        self.context.history.add(point, evaluation.cost)
        self.context.history.add_outside(point, evaluation)
        if not self.evaluations:
            self.elite.offer_guess(point, evaluation)
            self.context.traits.note_guess()
            self.review()

    def conclude(self, ending: bool) -> bool:
        """Put the final checks first while the run is ending; say if they are done."""
        self.ending = ending
        return ending and not self.is_checking()

    def is_checking(self) -> bool:
        """Say whether a final check is still to be made, or the reach to be widened."""
        if self.elite.evidence.is_conclusive():
            return False
        for account in self.accounts:
            if account.prior and account.arm.is_checking():
                return True
        return self.context.reach.is_growing()

    def vouches(self) -> bool:
        """Say whether the best point is refined, and is shown to be no kink."""
        tested = self.elite.evidence.is_confirmed() or not self.is_checking()
        return tested and is_refined(self.context)

    def spread(self, best: float) -> float:
        """Return how far the best value is ahead of the next basin's."""
        costs = self.population.sorted_costs()
        return costs[1] - best if len(costs) > 1 else 0.0

    def agreement(self) -> float:
        """Return how nearly independent searches have confirmed the best value."""
        return self.elite.evidence.agreement(self.elite.ties())

    def minima(self) -> list[Minimum] | None:
        """Return the distinct minima, best first."""
        return None if self.incumbent.is_estimate() else self.elite.minima()

    def restore_minima(self, minima: list[Minimum]) -> None:
        """Take back such a list."""
        self.elite.optima = minima[:MOST_OPTIMA]

    def __getstate__(self) -> dict[str, Any]:
        # The rows hold functions, which no checkpoint can keep.
        return {**State.__getstate__(self), "rows": None}

    def __setstate__(self, state: dict[str, Any]) -> None:
        State.__setstate__(self, state)
        self.rows = self.plan.duties() | self.plan.arms()
