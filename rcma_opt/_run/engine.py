"""Ask and tell: every point comes from here, and every outcome goes back here."""

from typing import Any

from rcma_opt._core.evaluation import LOST, Evaluation, is_value, of_value
from rcma_opt._core.incumbent import Incumbent
from rcma_opt._core.state import Array, State
from rcma_opt._problem.space import Space
from rcma_opt._run.convergence import ENOUGH, OVERDUE, Convergence
from rcma_opt._run.derivatives import Derivatives
from rcma_opt._run.judge import Judge
from rcma_opt._run.known import KnownPoints
from rcma_opt._run.ledger import Ledger
from rcma_opt._run.limits import Limits, most_failures
from rcma_opt._run.polish import Polish
from rcma_opt._run.selection import Selection
from rcma_opt._run.trial import Pending, Trial
from rcma_opt._searchers.context import Context
from rcma_opt._searchers.probes.sample import Sample
from rcma_opt._searchers.searcher import Searcher
from rcma_opt._searchers.start import Start
from rcma_opt._strategies.memetic import first_members
from rcma_opt._strategies.repairing import Repairing
from rcma_opt._strategies.scheduler import Scheduler
from rcma_opt._strategies.strategy import Strategy

POLISH = "polish"
RETIRED = "retired"  # No result shows this reason.
# Times the usual lag, after which a trial is given up: any, and one of a large sample.
LATE, LATE_SAMPLE = 4.0, 1.5
# With a missing bound, a value below the first has no lower limit. So has one below the
# second, at a point that has run away.
BOTTOMLESS, PLUNGE = -1e200, -1e40
_MINUS_INFINITY = -float("inf")
MOST_RECALLS = 200  # Known points that one `ask` may answer by itself.


class Engine(State):
    """Hands out the searchers' points as trials, and takes their outcomes back.

    It writes to the run's ledger, and is itself a cache that the ledger can replace.
    Callers check the arguments. A trial's *lag* is the number of others closed while
    it was out. A searcher stops waiting for a trial whose lag is far above the usual;
    if the outcome does come, the strategy adopts it.
    """

    def __init__(
        self,
        space: Space,
        context: Context,
        strategy: Strategy,
        polish: Polish,
        limits: Limits,
        ledger: Ledger,
        judge: Judge,
    ) -> None:
        self.space = space
        self.plain = space.plain
        self.context = context
        self.incumbent = context.incumbent
        self.strategy = strategy
        self.polish = polish
        self.limits = limits
        self.ledger, self.pending = ledger, ledger.pending
        self.convergence = Convergence(
            limits, space.box.dimension, context.follows_paper
        )
        self.converged = False
        self.retired = False  # Whether another engine has taken its place.
        repeats = context.space is not None or not space.box.continuous
        self.known = KnownPoints(space) if repeats else None
        for trial in self.pending.values() if self.known else ():
            self.count_out(trial.x, 1)
        self.selection: Selection | None = None
        self.derivatives: Derivatives | None = None
        self.judge = judge
        self.unread = False  # Whether rows have come that may show noise.

        self.closed = self.awaited = 0
        self.oldest_awaited_id = self.oldest_sample_id = ledger.next_id
        self.usual_lag = 0.0

    def __getstate__(self) -> dict[str, Any]:
        state = State.__getstate__(self)
        del state["ledger"]  # It is no cache, so a checkpoint keeps it elsewhere.
        return state

    def retire(self) -> None:
        """Stop waiting for the pending trials, and end any loop that still asks."""
        self.retired = True
        for trial in self.pending.values():
            trial.searcher, trial.closed_before = None, 0

    def expect_jac(self, expected: bool) -> None:
        """Learn whether the user gives derivatives. An earlier call may have."""
        if expected:
            self.take_jac().trust(self.ledger, self.ledger.trusts_jac)
        elif self.derivatives:
            self.context.traits.note_jac(False)
            for trial in self.pending.values():
                trial.wants_jac = False

    def take_jac(self) -> Derivatives:
        """Expect derivatives from now on."""
        if self.derivatives is None:
            self.derivatives = Derivatives(self.space, self.context.traits)
            self.derivatives.trust(self.ledger, self.ledger.trusts_jac)
        return self.derivatives

    def ask(self) -> Trial:
        """Return a new trial: the polish's once the search has ended, if it has one."""
        if self.ledger.queue:
            return self.ask_enqueued()
        if self.pending:
            self.release_overdue()
        if self.unread and self.judge.is_due(self.ledger):
            self.read_table()
        is_noisy = self.incumbent.margin > 0 or self.incumbent.is_estimate()
        if is_noisy:
            self.note_trials_left(1)
        if self.limits.polishes and self.search_reason() and self.polish_points():
            searcher = self.polish.searcher
            return self.hand_out(searcher, searcher.take(), True)
        if self.selection is not None:
            return self.ask_sample("repeat", self.space.encode(self.selection.next_x()))
        if self.known is not None and not is_noisy:
            return self.ask_unknown()
        searcher = self.strategy.choose(self.awaited)
        return self.hand_out(searcher, searcher.take(), False)

    def note_trials_left(self, asked: int) -> None:
        """Let the repeats know what the limits allow, once so many more are `asked`."""
        left = self.limits.trials_left(self.ledger.told, self.ledger.nfev)
        self.context.traits.note_trials_left(left - len(self.pending) - asked)

    def read_table(self) -> None:
        """Let the search know of the noise that the table shows, and of its answer."""
        self.selection = self.judge.select(self.ledger, self.context, self.known)
        self.judge.inform(self.ledger, self.context)
        self.unread = False
        if isinstance(search := self.strategy.search(), Scheduler):
            search.review()

    def answer(self) -> Incumbent:
        """Return the best point as the table gives it now. That changes no search."""
        return self.judge.answer(self.ledger, self.context, self.unread)

    def count_out(self, x: Array, change: int) -> None:
        """Count a trial that opens or closes, where points may recur."""
        if self.known is not None:
            self.known.count_out(x, change)

    def ask_unknown(self) -> Trial:
        """Answer known points from memory, and pass over pending ones."""
        assert self.known
        recalls = MOST_RECALLS
        while recalls:
            searcher = self.strategy.choose(self.awaited)
            row = searcher.take()
            outcome = self.known.get(self.x_of(searcher, searcher.points[row]))
            # Memory has no residuals, which a descent needs at its start.
            if outcome is None or searcher.repeats or searcher.reads_residuals:
                return self.hand_out(searcher, row, False)
            self.strategy.accept(searcher, row, outcome)
            if not outcome.lost:
                self.count_trial()
            recalls = recalls - 1 if self.search_reason() is None else recalls // 2
        points = self.context.uniform(20)
        point = self.known.unknown(points)
        return self.ask_sample("initial", points[0] if point is None else point)

    def ask_sample(self, name: str, point: Array) -> Trial:
        """Return a trial of a point that no searcher of the strategy has chosen."""
        searcher: Searcher
        if self.context.follows_paper:  # Figure 3 knows only its own kinds of point.
            searcher = first_members(point[None].copy())
        else:
            searcher = Sample(name, self.context, Start(point), point[None])
        searcher.repairable = searcher.repairable and self.selection is None
        return self.hand_out(searcher, searcher.take(), False)

    def ask_enqueued(self) -> Trial:
        """Return a trial of the user's own design."""
        ledger = self.ledger
        id, x = ledger.next_id, ledger.queue.pop(0)
        ledger.next_id, ledger.enqueued = id + 1, ledger.enqueued + 1
        self.expect(id, x)
        return Trial(id, x.copy(), ledger.mark)

    def expect(self, id: int, x: Array) -> None:
        """Open a trial that no searcher has chosen."""
        point = self.space.encode(x) if self.space.holds(x) else None
        self.pending[id] = Pending(x, point, "initial")
        self.pending[id].closed_before = self.closed
        if point is not None:
            self.context.history.add_outside(point, LOST)
        self.count_out(x, 1)

    def ask_at(self, x: Array) -> Trial:
        """Return a trial of the point that a user's own polish has chosen."""
        searcher = self.polish.searcher = Searcher(POLISH, self.space.encode(x[None]))
        trial = self.hand_out(searcher, searcher.take(), True)
        self.count_out(trial.x, -1)
        self.pending[trial.id].x, trial.x = x.copy(), x.copy()
        self.count_out(x, 1)
        return trial

    def x_of(self, searcher: Searcher, point: Array) -> Array:
        """Return a point in the user's units. A repeat must be exact to the bit."""
        if searcher.repeats and (point == self.incumbent.point).all():
            return self.incumbent.x.copy()
        x = self.space.decode(point)
        # Any point of a front may be repeated, and must then have the same bits.
        is_dialled = searcher.repeats or searcher.name == "model" or self.ledger.signs
        return self.space.tidied(x) if is_dialled else x

    def hand_out(self, searcher: Searcher, row: int, polishes: bool) -> Trial:
        """Return the trial of a point, for the polish or for the strategy."""
        point = searcher.points[row]
        # Built field by field: compiled, that is several times faster than a call.
        pending = Pending.__new__(Pending)
        pending.x = point if self.plain else self.x_of(searcher, point)
        pending.point, pending.polishes = point, polishes
        pending.name = POLISH if polishes else searcher.name
        pending.searcher, pending.row = searcher, row
        pending.tolerance, pending.outcome = searcher.tolerance, None
        pending.closed_before = self.closed
        trial = Trial.__new__(Trial)
        trial.id, trial.x, trial._run = (
            self.ledger.next_id,
            pending.x.copy(),
            self.ledger.mark,
        )
        trial.params = None
        wants_jac = searcher.wants_jac and self.context.traits.jac
        trial.wants_jac = pending.wants_jac = wants_jac
        self.pending[trial.id] = pending
        self.count_out(pending.x, 1)
        self.ledger.next_id += 1
        self.awaited += 1
        return trial

    def tell(self, id: int, evaluation: Evaluation, evaluated: bool) -> None:
        """Close a trial. One that was not `evaluated` adds nothing to `nfev`."""
        pending = self.pending.pop(id)
        self.count_out(pending.x, -1)
        searcher = pending.searcher
        lag = self.closed - pending.closed_before
        self.closed += 1
        self.usual_lag += (lag - self.usual_lag) / min(self.closed, 64)
        if evaluated:
            self.ledger.count_evaluation(pending.name)
        if evaluation.jac is not None:
            self.take_jac().convert(self.ledger, pending, evaluation)
        if searcher is not None and searcher.repeats:
            self.note_repeat(id, searcher, evaluation)
        self.ledger.record(id, pending.x, evaluation)
        if searcher is None:
            self.adopt(pending.x, pending.point, evaluation)
        else:
            self.offer(
                pending.x,
                pending.point,
                evaluation,
                searcher.wins_ties,
                self.ledger.nfev,
            )
            self.release(pending, evaluation)
        if searcher is None or not (searcher.auxiliary or pending.polishes):
            self.count_trial()
        if self.derivatives is not None:
            self.derivatives.review(
                self.ledger, pending, searcher is not None and searcher.refutes_jac
            )

    def note_repeat(self, id: int, searcher: Any, evaluation: Evaluation) -> None:
        """Have the ledger hold a repeat that has not given just what its point had."""
        first = searcher.start.outcome
        if self.ledger.signs:  # Only the table can show noise in any of several goals.
            self.unread = self.unread or not self.context.traits.is_random
        elif first is None or not evaluation.equals(first):
            self.note_trials_left(0)
            if self.ledger.held is None:
                self.ledger.trim()  # Its rule for dropping rows is about to change.
                self.ledger.held = id

    def tell_if_plain(self, trial: Any, value: Any, violation: Any) -> bool:
        """Tell a pending trial's float value, and say whether it was that simple."""
        if not (
            isinstance(trial, Trial)
            and isinstance(value, float)
            and isinstance(violation, float)
            and violation == 0
            and trial._run == self.ledger.mark
            and trial.id in self.pending
        ):
            return False
        self.tell(trial.id, of_value(value), True)
        return True

    def cancel(self, id: int, outcome: Evaluation = LOST) -> None:
        """Close a trial whose outcome is lost."""
        pending = self.pending.pop(id)
        self.count_out(pending.x, -1)
        self.ledger.record(id, pending.x, outcome)
        self.release(pending, LOST)

    def add(self, x: Array, evaluation: Evaluation) -> None:
        """Take in a point that was no trial."""
        self.ledger.record(self.ledger.next_added(), x, evaluation)
        self.adopt(x, self.space.encode(x) if self.space.holds(x) else None, evaluation)

    def adopt(self, x: Array, point: Array | None, evaluation: Evaluation) -> None:
        """Take in an outcome for which no searcher waits."""
        self.unread = True
        if point is not None and not evaluation.lost:
            self.offer(x, point, evaluation, False, self.ledger.nfev)
            self.strategy.adopt(point, evaluation)
        elif not evaluation.lost:
            self.show_beyond(x, evaluation)

    def show_beyond(self, x: Array, evaluation: Evaluation) -> None:
        """Show the models a row outside the bounds. Nothing else may see it."""
        space, history = self.space, self.context.history
        if history.keeps_outside:
            nearest = space.encode(space.snap(x.clip(space.low, space.high)))
            history.add_beyond(space.locate(x), nearest, evaluation)

    def count_trial(self) -> None:
        """Count one trial of the search, and judge each iteration as it ends."""
        self.ledger.told += 1
        # As in differential_evolution, the first generation is not an iteration.
        if self.ledger.told >= (self.ledger.nit + 2) * self.limits.iteration_size:
            self.ledger.nit += 1
            search = self.strategy.search()
            self.convergence.update(self.ledger.nit, self.incumbent, search, self.space)
            checked = self.strategy.conclude(self.convergence.is_near())
            # With every variable fixed, final checks could find nothing.
            checked = checked or not self.space.free.any()
            self.converged = checked and self.convergence.level >= 1
            if self.selection is not None:
                is_settled = self.selection.is_settled and self.convergence.is_on()
                self.converged = is_settled or self.convergence.level >= OVERDUE
            if self.incumbent.cost < PLUNGE and self.convergence.is_on():
                self.converged |= self.diverges()

    def offer(
        self, x: Array, point: Array, evaluation: Evaluation, on_tie: bool, nfev: int
    ) -> None:
        """Learn from an outcome, and keep it if it is the best after `nfev` of them."""
        self.learn(x, point, evaluation)
        if self.incumbent.yields_to(evaluation, on_tie):
            self.incumbent.replace(x.copy(), point.copy(), evaluation, nfev)
        elif evaluation.residuals is not None:
            self.incumbent.recover_residuals(point, evaluation)

    def learn(self, x: Array, point: Array, evaluation: Evaluation) -> None:
        """Take note of what an outcome tells of the problem."""
        if evaluation.constraints is not None or evaluation.residuals is not None:
            traits = self.context.traits
            if evaluation.constraints is not None and not traits.constraints:
                self.strategy = Repairing(self.strategy, self.context)
            if evaluation.residuals is not None and not traits.residuals:
                self.limits.keep_back_for_errors(len(point))
            traits.note_outcome(evaluation)
            if evaluation.residuals is not None and traits.noisy is False:
                self.context.latest = point.copy(), evaluation
        if self.known is not None:
            is_repeat = self.known.add(x, evaluation)
            self.unread = self.unread or is_repeat or self.known.is_exhausted()

    def release(self, pending: Pending, evaluation: Evaluation) -> None:
        """End a searcher's wait for a trial."""
        searcher = pending.searcher
        if searcher is None:
            return
        pending.searcher = None
        self.awaited -= 1
        if pending.polishes:
            searcher.accept(pending.row, evaluation)
        else:
            self.strategy.accept(searcher, pending.row, evaluation)
        if searcher.repeats and searcher.finished and self.ledger.held is not None:
            self.read_table()
        if self.incumbent.proposal is not None:
            x = self.space.decode(self.incumbent.proposal[0])
            self.incumbent.take_proposal(x, self.ledger.nfev)

    def release_overdue(self) -> None:
        """Let the searchers go on without the stragglers."""
        self.oldest_awaited_id = self.release_from(self.oldest_awaited_id, LATE, False)
        self.oldest_sample_id = self.release_from(
            self.oldest_sample_id, LATE_SAMPLE, True
        )

    def release_from(self, id: int, factor: float, samples_only: bool) -> int:
        """Release the trials from `id` on that are this late; return the next id."""
        id = max(id, self.oldest_awaited_id)
        while id < self.ledger.next_id:
            pending = self.pending.get(id)
            if pending is not None and pending.searcher is not None:
                if self.closed - pending.closed_before <= factor * self.usual_lag + 16:
                    break
                if pending.searcher.can_spare or not samples_only:
                    self.release(pending, LOST)
            id += 1
        return id

    def search_reason(self) -> str | None:
        """Return the reason for which the search should end, if there is one."""
        if self.retired:
            return RETIRED
        if self.incumbent.meets(self.limits.target) and not self.ledger.unconfirmed:
            return "target"
        if self.incumbent.cost == _MINUS_INFINITY:
            return "unbounded"
        if self.limits.halted is not None:
            return self.limits.halted
        if self.known is not None and self.is_exhausted():
            return "exhausted"
        if self.converged:
            return "unbounded" if self.diverges() else "converged"
        if self.incumbent.failures and self.incumbent.failures >= most_failures(
            self.convergence.tol, self.convergence.atol, self.space.box.dimension
        ):
            return "nonfinite"
        return self.limits.reason(self.ledger.told, self.ledger.nfev)

    def is_exhausted(self) -> bool:
        """Say whether every point of a small space has its value, with no noise."""
        assert self.known
        traits = self.context.traits
        if not self.known.is_exhausted() or traits.is_random:
            return False
        if not (self.judge.is_wanted and is_value(self.incumbent.cost)):
            return True
        return traits.tested and not self.answer().is_estimate()

    def has_settled(self) -> bool:
        """Say whether the best point is a minimum, with some of the usual evidence."""
        level = self.convergence.level
        is_overdue = level >= OVERDUE and not self.context.follows_paper
        return is_overdue or (level >= ENOUGH and self.strategy.vouches())

    def diverges(self) -> bool:
        """Say whether the value falls without limit, or as a variable does."""
        best = self.incumbent
        if self.space.box.is_bounded or not best.is_feasible():
            return False
        return best.cost < BOTTOMLESS or bool(self.space.runaways(best.x))

    def reason(self) -> str | None:
        """Return the reason for which the run should stop, polish included."""
        reason = self.search_reason()
        if reason is None or reason == "unbounded" or self.retired:
            return reason
        if reason == "maxiter" and self.has_settled():
            reason = "converged"
        if not self.limits.polishes or (reason == "target" and not self.limits.insists):
            return reason
        spent = self.limits.hard_reason(self.ledger.told, self.ledger.nfev)
        if spent is None and self.polish.advance(self.ledger.nfev, self.limits.maxfev):
            return None
        if reason == "converged" and self.polish.is_gaining():
            return spent or "maxiter"
        return reason

    def polish_points(self) -> int:
        """Return how many points the polish can give now, once the search has ended."""
        if self.reason() is not None:
            return 0
        searcher = self.polish.searcher
        return searcher.offered - searcher.taken + len(searcher.again)
