"""The course of a curve fit: a descent, a search if need be, and the choice."""

import contextlib
import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy.optimize import OptimizeResult

from rcma_opt._api.arguments import observer_of
from rcma_opt._core.state import Array
from rcma_opt._evaluation.driver import UNCONFIRMED
from rcma_opt._evaluation.progress import Bar
from rcma_opt._fit.arguments import USUAL
from rcma_opt._fit.calls import Calls, Interruption, ending
from rcma_opt._fit.completion import meant
from rcma_opt._fit.edges import slid
from rcma_opt._fit.honouring import chosen, faithful, gives_up, has_strayed
from rcma_opt._fit.inference.fit import Fit, complete
from rcma_opt._fit.journal import Journal
from rcma_opt._fit.measured import solution_at
from rcma_opt._fit.pins import eased, with_eased_slopes
from rcma_opt._fit.problem import CurveProblem
from rcma_opt._fit.quick import QuickDescent, is_negligible
from rcma_opt._fit.search.context import FitContext
from rcma_opt._fit.search.guess import GuidedContext
from rcma_opt._fit.search.standing import FAR, NEAR, SETTLED
from rcma_opt._fit.solve import adapted, solve_fit
from rcma_opt._fit.thinning import thinned_start
from rcma_opt._problem.options import NAMES, Options
from rcma_opt._problem.outcomes import evaluation_of
from rcma_opt._run.run import Run

# The quick descent obeys these options, or they do not affect it. Any other option
# needs an engine.
_OBEYED = {
    "maxfev", "maxtime", "maxiter", "callback", "disp", "progress", "rng",
    "log_scale", "integrality", "keep_trials",
}  # fmt: skip
# These only keep a run or share it out. A descent obeys them through a journal.
_NEUTRAL = frozenset({"checkpoint", "workers", "updating", "batch_size"})
_OTHERS = NAMES - _OBEYED - _NEUTRAL


def _are_usual(options: Options, names: frozenset[str]) -> bool:
    if options is USUAL:
        return True
    rng = options.rng  # An invalid seed is left to a run, which reports it.
    is_seed = isinstance(rng, int | np.integer) and rng >= 0
    return (is_seed or isinstance(rng, np.random.Generator)) and all(
        type(each := getattr(options, name)) is type(usual := getattr(USUAL, name))
        and each == usual
        for name in names
    )


def _may_be_quick(problem: CurveProblem, options: Options) -> bool:
    """Say whether SciPy could descend, and no option needs an engine."""
    return (
        _are_usual(options, _OTHERS)
        and problem.curve.data.gaps is None
        and any([each.has_slope for each in problem.parameters])
        and not any([each.whole for each in problem.parameters])
    )


class Course:
    """Finds the fit, and gives its result on request.

    Attributes
    ----------
    stated, problem : CurveProblem
        The user's problem, and the one that is solved first. In the second, the tiny
        errors of any pinned points are enlarged.
    search : bool or None
        The user's argument. None prefers the fit that a guess leads to.
    run_result : scipy.optimize.OptimizeResult or None
        The result of the engine's search, if there has been one.
    """

    def __init__(
        self,
        problem: CurveProblem,
        options: Options,
        search: bool | None,
        guess: Array | None,
    ) -> None:
        self.stated, self.options, self.search = problem, options, search
        self.is_quick, data = _may_be_quick(problem, options), problem.curve.data
        if self.is_quick and (easy := eased(data, len(problem.parameters))) is not data:
            problem = problem.changed(problem.parameters, easy)
        self.problem = problem
        start = np.zeros(len(problem.parameters)) if guess is None else guess
        self.guess, self.calls = guess, Calls(problem, options, start)
        self.quick = QuickDescent(problem, self.calls)
        self.run_result: OptimizeResult | None = None
        self.completed: OptimizeResult | None = None
        self.doubts = False  # Whether the checkpoint may be another fit's.
        self.thinned = 0  # The calls on a few of the points.

    def find(self) -> Fit:
        """Return the fit that is reported to the user."""
        options, calls = self.options, self.calls
        if self.is_quick and not _are_usual(options, _NEUTRAL):
            calls.journal = Journal(self.problem, options, self.guess, calls.limits)
        try:
            fit = self._find()
            may_be_at_an_edge = self.run_result or not sum(calls.costs) < math.inf
            if self.is_quick and may_be_at_an_edge and fit.solution.cost < math.inf:
                with self._afterwards():
                    fit = slid(self.problem, calls, fit)
            return fit if self.problem is self.stated else self._pinned(fit)
        finally:
            self.doubts = bool(calls.journal and calls.journal.doubts)
            calls.close()

    def _find(self) -> Fit:
        guess, own, standing, lead = self.guess, None, FAR, None
        if guess is None:  # A checkpoint cannot hold a search on thinned data.
            is_quick = self.is_quick and not self.calls.journal
        else:
            is_quick = self.is_quick and self.search is not True
        if is_quick and guess is None:
            lead, self.thinned = thinned_start(self.problem, self.options)
        if is_quick and (start := lead if guess is None else guess) is not None:
            own, standing = self._descend(start, guess is not None)
        is_local = self.search is False and not self.quick.is_crawling
        # A search that a checkpoint has begun goes on, and is counted.
        journal = self.calls.journal
        is_settled = standing == SETTLED and not (journal and journal.has_search())
        if own and (is_settled or is_local or self.calls.limit()):
            return self._observed(own)
        if self.calls.limit():
            return self.problem.fit_at(self.quick.unfinished())
        if guess is None:
            best = self._search(None, lead if own is None else own.solution.x)[0]
            is_meant = self.problem.scales.hints and self.search is None
            return self._as_named(best) if is_meant and self.is_quick else best
        best, run = self._search(own.solution.x if own and standing != FAR else guess)
        if self.search is False:  # The checkpoint may be that of a whole search.
            best = self._from_guess(run, best) or best
            return own if own and own.solution.cost < best.solution.cost else best
        if self.search is True:
            return best
        return self._honour(guess, own, standing, best, run)

    def result(self, fit: Fit) -> OptimizeResult:
        """Return the fields of `rcma_least_squares`."""
        if self.completed is not None:
            return self.completed
        if (result := self.run_result) is None:
            result = self.calls.result(self.calls.reason or "converged")
            if self.doubts:
                result.update(success=False, message=f"{result.message} {UNCONFIRMED}")
        elif self.calls.xs:
            self.calls.add_to(result)
        is_local = self.search is False and fit.solution.has_descended
        # The limit was ours: maxiter=0.
        if is_local and result.stop_reason == "maxiter":
            result.update(ending("converged"))
        if self.thinned:
            result.nfev += self.thinned
            result.nfev_by_searcher["thinned"] = self.thinned
        self.completed = complete(result, fit)
        return self.completed

    @contextlib.contextmanager
    def _afterwards(self) -> Iterator[None]:
        """Make calls that a fit can do without, should they fail or meet a limit."""
        try:
            with contextlib.suppress(Interruption), np.errstate(all="ignore"):
                yield
        except BaseException as error:
            self.calls.attach(error, self.run_result)
            raise

    def _pinned(self, fit: Fit) -> Fit:
        """Descend from the fit with eased pins to that with the user's own."""
        easy, stated = (each.curve.data.root for each in (self.problem, self.stated))
        assert easy is not None and stated is not None
        stress = np.resize(easy / stated, len(fit.solution.residuals))
        self.calls.reweigh(stress)
        quick = QuickDescent(self.stated, self.calls)
        with self._afterwards():
            if end := quick.descend(fit.solution.x) or quick.refine(fit.solution.x):
                end = with_eased_slopes(self.stated, end, fit, stress)
                return end._replace(others=fit.others, replaced=fit.replaced)
        return fit

    def _as_named(self, best: Fit) -> Fit:
        """Choose between the best fit and the one that a partial guess points to."""
        assert self.run_result
        found = None
        with self._afterwards():
            found = meant(self.problem, self.calls, best, self.run_result.trials)
        if not found or self._tie(found[1], best.solution.cost):
            return best
        guessed, own = found
        if own.solution.cost < best.solution.cost:
            return own._replace(
                others=[(best.solution.x, best.solution.cost), *best.others]
            )
        return chosen(self.problem, guessed, own, FAR, best)

    def _descend(self, start: Array, is_users: bool) -> tuple[Fit | None, int]:
        """Return the end of the quick descent, and what it has settled."""
        problem, quick = self.problem, self.quick
        if self.options.progress and not self.run_result:
            self.calls.bar = Bar()
        try:
            fit = quick.descend(start)
        except Interruption:
            return quick.reached if self.calls.reason else None, FAR
        except BaseException as error:
            self.calls.attach(error, self.run_result)
            raise
        # Our descents may have gone on from SciPy's end, and left the feature that the
        # guess points to.
        guessed, reached = self.calls.first, quick.reached
        if fit and reached and has_strayed(problem, guessed, reached, fit):
            fit, quick.is_crawling = reached, False
        if fit is None or self.search is False:
            return fit, FAR
        end, yardstick = fit.solution, problem.yardstick
        outcome = evaluation_of(end.residuals, loss=problem.loss)
        standing = yardstick.standing(
            problem.scales,
            (start, self.calls.costs[0]) if is_users else None,
            (end.x, outcome),
            end.jacobian.T if end.is_smooth else None,
            len(quick.free),
            not fit.errors.doubt,
        )
        is_open = quick.is_crawling and not yardstick.is_perfect(outcome.cost)
        return fit, min(standing, NEAR) if is_open else standing

    def _observed(self, fit: Fit) -> Fit:
        """Show a fit that has needed no search as the one iteration of its run."""
        callback, disp = self.options.callback, self.options.disp
        if (callback is not None or disp) and (
            observe := observer_of(adapted(callback), disp)
        ):
            result, solution = self.calls.result("converged"), fit.solution
            del result["cost"], result["trials"]
            result.update(x=solution.x.copy(), fun=solution.cost, convergence=1.0)
            result.update(residuals=solution.residuals.copy(), partial=True)
            observe(result)
        return fit

    def _search(
        self, guess: Array | None, lead: Array | None = None
    ) -> tuple[Fit, Run]:
        """Return the best fit of a run, which has what is left of the limits."""
        problem, options, calls = self.problem, self.options, self.calls
        if calls.xs and options.maxfev:
            options = replace(options, maxfev=options.maxfev - len(calls.xs))
        if calls.xs and options.maxtime:
            left = max(options.maxtime - calls.limits.elapsed(), 0.0)
            options = replace(options, maxtime=left)
        if self.search is False:
            options = replace(options, maxiter=0)
        honours = guess is not None and self.search is not True
        declared = problem.declared(options, guess, honours, lead)
        objective = problem.objective()
        if calls.journal and guess is not None:
            calls.journal.hand_over(declared, options)
            objective = replace(objective, is_confirmed=not calls.journal.doubts)
        fit, self.run_result, run = solve_fit(
            objective,
            declared,
            replace(options, progress=calls.bar) if calls.bar else options,
            [each.name for each in problem.parameters],
            problem.absolute,
        )
        calls.spent = self.run_result.nfev
        if self.quick.has_ended:  # A limit is no error where SciPy has converged.
            fit = fit._replace(solution=fit.solution._replace(has_descended=True))
        return fit, run

    def _honour(
        self, guess: Array, own: Fit | None, standing: int, best: Fit, run: Run
    ) -> Fit:
        """Choose between the best fit of a run and the end of a descent."""
        context = run.engine.context
        if best.solution.is_noisy or not isinstance(context, FitContext):
            return best
        theirs = context.standing if isinstance(context, GuidedContext) else FAR
        if own and own.solution.cost < best.solution.cost:
            best = own._replace(others=best.others)
        crawled, own = (own, None) if self.quick.is_crawling else (None, own)
        if own is None or standing == FAR:
            ours = self._from_guess(run, best)
            # SciPy's first steps are long, and may leave the guess's minimum where our
            # shorter steps stay in it.
            is_nearer = theirs != FAR and not (
                own and ours and self._tie(own, ours.solution.cost)
            )
            ends = [ours, own] if is_nearer else [own, ours]
            # An unfinished descent counts only for a feature that would else be lost.
            if not any(ends) and crawled and gives_up(self.problem, crawled, best):
                ends = [crawled]
            if not (found := [*filter(None, ends)]):
                return best
            own, standing = found[0], theirs
            if not all(self._tie(own, each.solution.cost) for each in found):
                own = faithful(self.problem, self._guessed(guess, best), found)
        if self._tie(own, best.solution.cost):
            return own._replace(others=best.others)
        return chosen(self.problem, self._guessed(guess, best), own, standing, best)

    def _guessed(self, guess: Array, best: Fit) -> Array | None:
        """Return the residuals at the guess, which a run does not keep."""
        if self.calls.first is None and not best.solution.is_constrained:
            with self._afterwards():
                self.calls.plain(guess)
        return self.calls.first

    def _tie(self, fit: Fit, cost: float) -> bool:
        return is_negligible(self.problem, abs(fit.solution.cost - cost), fit.solution)

    def _from_guess(self, run: Run, best: Fit) -> Fit | None:
        """Return the end of the run's own descent from the guess, if it has one."""
        problem, space, context = self.problem, run.problem.space, run.engine.context
        if not (isinstance(context, FitContext) and context.from_guess):
            return None
        x, cost = space.decode(context.from_guess[0]), context.from_guess[1]
        if not cost < math.inf:
            return None
        if self._tie(best, cost - problem.yardstick.offset):
            return best
        if isinstance(context, GuidedContext) and context.descended:
            outcome, checked = context.descended
            if outcome.residuals is not None:
                solution = solution_at(x, outcome, checked, space, problem.loss)
                is_constrained = best.solution.is_constrained
                return problem.fit_at(solution._replace(is_constrained=is_constrained))
        if best.solution.is_constrained:
            return None
        # Another searcher was ahead of it, or a checkpoint has left out the residuals.
        with self._afterwards():
            return self.quick.refine(x)
        return self.quick.reached
