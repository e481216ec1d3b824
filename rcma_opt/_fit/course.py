"""The course of a curve fit: a descent, a search if need be, and the choice."""

import contextlib
import math
from dataclasses import replace

import numpy as np
from scipy.optimize import OptimizeResult

from rcma_opt._api.arguments import observer_of
from rcma_opt._core.state import Array
from rcma_opt._evaluation.objective import Objective
from rcma_opt._fit.arguments import USUAL
from rcma_opt._fit.calls import Calls, Interruption, ending
from rcma_opt._fit.honouring import chosen, faithful, gives_up, has_strayed
from rcma_opt._fit.inference.fit import Fit, complete
from rcma_opt._fit.measured import solution_at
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

# The quick descent obeys these options, or is not concerned. Others need an engine.
_OBEYED = {
    "maxfev", "maxtime", "maxiter", "callback", "disp", "progress", "rng",
    "log_scale", "integrality",
}  # fmt: skip
# These only keep a run or share it out, and so must not change its answer.
_NEUTRAL = {"checkpoint", "keep_trials", "workers", "updating", "batch_size"}
_OTHERS = NAMES - _OBEYED


def _are_usual(options: Options, names: frozenset[str]) -> bool:
    rng = options.rng  # A run names the fault of any other.
    is_seed = isinstance(rng, int | np.integer) and rng >= 0
    return (is_seed or isinstance(rng, np.random.Generator)) and all(
        type(each := getattr(options, name)) is type(usual := getattr(USUAL, name))
        and each == usual
        for name in names
    )


class Course:
    """Finds the fit, and gives its result on request.

    Attributes
    ----------
    search : bool or None
        As the user has said. None is to honour a guess.
    run_result : scipy.optimize.OptimizeResult or None
        That of the engine, if there has been one.
    """

    def __init__(
        self,
        problem: CurveProblem,
        options: Options,
        search: bool | None,
        guess: Array | None,
    ) -> None:
        self.problem, self.options, self.search = problem, options, search
        start = np.zeros(len(problem.parameters)) if guess is None else guess
        self.guess, self.calls = guess, Calls(problem, options, start)
        self.quick = QuickDescent(problem, self.calls)
        self.run_result: OptimizeResult | None = None
        self.completed: OptimizeResult | None = None
        self.thinned = 0  # The calls on a few of the points.

    def find(self) -> Fit:
        """Return the answer."""
        guess = self.guess
        own, standing, lead, is_quick = None, FAR, None, self._may_be_quick(_OTHERS)
        if is_quick and guess is None:
            lead, self.thinned = thinned_start(self.problem, self.options)
        if is_quick and (start := lead if guess is None else guess) is not None:
            own, standing = self._descend(start, guess is not None)
        is_local = self.search is False and not self.quick.is_crawling
        if own and (standing == SETTLED or is_local or self.calls.limit()):
            return self._observed(own)
        if self.calls.limit():
            return self.problem.fit_at(self.quick.unfinished())
        if guess is None:
            return self._search(None, lead if own is None else own.solution.x)[0]
        best, run = self._search(own.solution.x if own and standing != FAR else guess)
        if self.search is False:
            return own if own and own.solution.cost < best.solution.cost else best
        if not is_quick and self._may_differ(run):
            own, standing = self._descend(guess, True)
        return self._honour(guess, own, standing, best, run)

    def result(self, fit: Fit) -> OptimizeResult:
        """Return the fields of `rcma_least_squares`."""
        if self.completed is not None:
            return self.completed
        if (result := self.run_result) is None:
            result = self.calls.result(self.calls.reason or "converged")
        elif self.calls.xs:
            self.calls.add_to(result)
        is_local = self.search is False and fit.solution.has_descended
        if is_local and result.stop_reason == "maxiter":  # So the engine was told.
            result.update(ending("converged"))
        if self.thinned:
            result.nfev += self.thinned
            result.nfev_by_searcher["thinned"] = self.thinned
        self.completed = complete(result, fit)
        return self.completed

    def _may_be_quick(self, obstacles: frozenset[str]) -> bool:
        """Say whether SciPy could descend, and none of these options is set."""
        parameters = self.problem.parameters
        return (
            self.search is not True
            and (self.options is USUAL or _are_usual(self.options, obstacles))
            and self.problem.curve.data.gaps is None
            and bool(self.quick.free)
            and not any([each.whole for each in parameters])
        )

    def _may_differ(self, run: Run) -> bool:
        """Say whether a plain call's descent could end elsewhere than the run's."""
        context, result = run.engine.context, self.run_result
        assert result is not None
        # No file keeps that descent, so it is not worth its calls for a settled fit.
        is_sure = isinstance(context, GuidedContext) and (
            context.was_near or context.standing == SETTLED
        )
        return (
            self._may_be_quick(_OTHERS - _NEUTRAL)
            and not is_sure
            and result.stop_reason in ("converged", "maxiter", "maxfev")
            and not run.record.crashed  # It would take this process with it.
        )

    def _descend(self, start: Array, is_users: bool) -> tuple[Fit | None, int]:
        """Return the end of the quick descent, and what it has settled."""
        problem, quick = self.problem, self.quick
        if self.options.progress:
            self.calls.show_progress()
        try:
            fit = quick.descend(start)
        except Interruption:
            return quick.reached if self.calls.reason else None, FAR
        except BaseException as error:
            self.calls.attach(error, self.run_result)
            raise
        finally:
            self.calls.close()
        # Ours may have gone on from SciPy's end, and left the guess behind.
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
        fit, self.run_result, run = solve_fit(
            Objective(problem.curve, (), jac=problem.slopes),
            problem.declared(options, guess, honours, lead),
            options,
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
        if self.search is True:
            return self._unless_brief(best, context)
        if own and own.solution.cost < best.solution.cost:
            best = own._replace(others=best.others)
        crawled, own = (own, None) if self.quick.is_crawling else (None, own)
        if own is None or standing == FAR:
            ours = self._from_guess(context, run, best)
            # SciPy's first steps are long, and may have left a guess that ours stay by.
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
            with contextlib.suppress(Interruption), np.errstate(all="ignore"):
                self.calls.plain(guess)
        return self.calls.first

    def _unless_brief(self, best: Fit, context: FitContext) -> Fit:
        """Refuse a checkpoint whose search has ended early, with nothing to show."""
        if isinstance(context, GuidedContext) and context.standing != FAR:
            assert context.from_guess
            if self._tie(best, context.from_guess[1] - self.problem.yardstick.offset):
                raise ValueError(
                    f"{self.options.checkpoint} is the checkpoint of a fit that ended "
                    "with its guess: for search=True, choose another path."
                )
        return best

    def _tie(self, fit: Fit, cost: float) -> bool:
        return is_negligible(self.problem, abs(fit.solution.cost - cost), fit.solution)

    def _from_guess(self, context: FitContext, run: Run, best: Fit) -> Fit | None:
        """Return the end of the run's own descent from the guess, if it has one."""
        problem, space = self.problem, run.problem.space
        if not context.from_guess:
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
        with contextlib.suppress(Interruption), np.errstate(all="ignore"):
            return self.quick.refine(x)
        return self.quick.reached
