"""The one place where an engine is put together."""

import zlib

import numpy as np

from rcma_opt._core.evaluation import LOST, Evaluation, is_value
from rcma_opt._core.incumbent import Incumbent
from rcma_opt._core.state import Array
from rcma_opt._fit.search.context import FitContext
from rcma_opt._fit.search.guess import GuidedContext
from rcma_opt._fit.search.plan import FitProblem, plan_of
from rcma_opt._problem.loss import Loss
from rcma_opt._problem.outcomes import evaluation_of
from rcma_opt._problem.problem import Problem
from rcma_opt._run.convergence import Convergence
from rcma_opt._run.engine import Engine
from rcma_opt._run.findings import Findings
from rcma_opt._run.front.convergence import FrontConvergence, least_gain
from rcma_opt._run.front.judge import FrontJudge
from rcma_opt._run.front.refusals import check_front
from rcma_opt._run.judge import Judge
from rcma_opt._run.ledger import ALL_ROWS, Ledger, Row
from rcma_opt._run.limits import Limits
from rcma_opt._run.polish import Polish
from rcma_opt._searchers.context import Context
from rcma_opt._searchers.traits import Traits
from rcma_opt._strategies.catalogue import create


def assemble(
    problem: Problem,
    limits: Limits,
    ledger: Ledger,
    cache: Engine | Findings | None = None,
) -> Engine:
    """Return the engine that goes on from a ledger, which may be new.

    The searchers go on exactly if the `cache` is their engine. Otherwise new ones start
    from its findings, or else from the ledger alone.
    """
    check_front(problem, limits)
    has_front = bool(problem.outputs and problem.outputs.has_front)
    ledger.signs = problem.outputs.goals if problem.outputs and has_front else None
    limits.polishes = limits.polishes and not has_front
    limits.keep_back(problem.reserve(), len(problem.starts) > 0)
    ledger.wanted = limits.keep_trials
    if ledger.wanted is None and limits.is_short():
        ledger.wanted = ALL_ROWS
    if isinstance(cache, Engine):
        engine = _resumed(cache, problem, limits, ledger)
    elif ledger.mark is None:
        engine = _fresh(problem, limits, ledger)
    elif has_front:  # All that was found is in the ledger.
        engine = _rebuilt(problem, limits, ledger, None)
        engine.converged = bool(cache and cache.converged)
    else:
        engine = _rebuilt(problem, limits, ledger, cache)
    if problem.constraints and problem.constraints.equalities is not None:
        engine.context.traits.note_equalities(problem.constraints.equalities)
    if engine.context.traits.residuals:
        limits.keep_back_for_errors(problem.space.box.dimension)
    engine.expect_jac(problem.jac)
    return engine


def _fresh(problem: Problem, limits: Limits, ledger: Ledger) -> Engine:
    space, given = problem.space, len(problem.starts)
    points, generator = problem.first_points()
    best = Incumbent(space.decode(points[0]), points[0].copy())
    context = _context(problem, limits, generator, best, given)
    engine = _engine(problem, limits, ledger, context, points, given)
    ledger.mark = int(generator.integers(2**53)) ^ zlib.crc32(
        np.r_[space.low, space.high]
    )
    return engine


def _resumed(
    engine: Engine, problem: Problem, limits: Limits, ledger: Ledger
) -> Engine:
    context, before = engine.context, engine.limits
    engine.ledger, engine.limits, ledger.pending = ledger, limits, engine.pending
    variables, wants_more = problem.space.box.dimension, False
    if isinstance(context, FitContext) and isinstance(problem, FitProblem):
        context.scales.lines = problem.scales.lines  # No file holds the data.
        if isinstance(context, GuidedContext) and problem.is_thorough:
            wants_more, context.is_thorough = context.is_brief(), True
    context.traits.note_budget(limits.maxfev)
    if ledger.signs:
        if least_gain(before) != least_gain(limits):
            engine.convergence = FrontConvergence(limits, variables)
            engine.converged = False
    elif wants_more or (before.tol, before.atol) != (limits.tol, limits.atol):
        engine.convergence = Convergence(limits, variables, context.follows_paper)
        engine.converged = False
    return engine


def _rebuilt(
    problem: Problem, limits: Limits, ledger: Ledger, found: Findings | None
) -> Engine:
    """Start new searchers from the members, and from new points for empty places."""
    space, unasked = problem.space, problem.starts[ledger.next_id - ledger.enqueued :]
    generator = np.random.default_rng([ledger.mark, ledger.next_id, ledger.added])
    best = found.best if found else Incumbent(space.guess, space.encode(space.guess))
    context = _context(problem, limits, generator, best, len(unasked))
    context.traits.note_earlier(
        found.noise if found else 0.0, ledger.length, ledger.nfev
    )
    empty = problem.size - len(unasked) - (len(found.members) if found else 0)
    initial = np.vstack([space.encode(unasked), context.uniform(max(empty, 0))])
    engine = _engine(problem, limits, ledger, context, initial, len(unasked))
    for trial in ledger.pending.values():
        trial.point = space.encode(trial.x) if space.holds(trial.x) else None
        if trial.point is not None:
            context.history.add_outside(trial.point, LOST)
    _replay(engine, problem.loss, decides=found is None)
    if found:
        _restore(engine, found)
        engine.judge.accept(ledger)
    engine.read_table()
    return engine


def _context(
    problem: Problem,
    limits: Limits,
    generator: np.random.Generator,
    best: Incumbent,
    given: int,
) -> Context:
    space, traits = (
        problem.space,
        Traits(len(problem.starts) > 0, problem.noisy, limits.maxfev),
    )
    follows_paper = problem.settings._follows_paper
    context = plan_of(problem).context(space, generator, best, traits, follows_paper)
    traits.guided = given > 0  # The reach heeds a guess that has been asked, too.
    if space.conditions or space.box.unordered.any():
        context.space = space
    return context


def _engine(
    problem: Problem,
    limits: Limits,
    ledger: Ledger,
    context: Context,
    initial: Array,
    given: int,
) -> Engine:
    plan, space = plan_of(problem), problem.space
    strategy = create(problem, plan, context, initial, given)
    polish = Polish(context, space, plan)
    judge = FrontJudge(problem) if ledger.signs else Judge(problem)
    engine = Engine(space, context, strategy, polish, limits, ledger, judge)
    if ledger.signs:
        engine.convergence = FrontConvergence(limits, space.box.dimension)
        engine.read_table()
    return engine


def _replay(engine: Engine, loss: Loss | None, decides: bool) -> None:
    """Show the ledger to the models. If it `decides`, it also gives the best points."""
    best, history, ledger = engine.incumbent, engine.context.history, engine.ledger
    space, xs = engine.space, ledger.points()
    points: Array = space.encode(xs.clip(space.low, space.high))
    nfev = ledger.dropped  # The history dates each gain by this count.
    for point, row, is_inside in zip(
        points, ledger.rows(), space.inside(xs), strict=True
    ):
        nfev += row.id >= 0 and not row.outcome.lost
        if row.outcome.lost:
            continue
        if not is_inside:
            engine.show_beyond(row.x, row.outcome)
            continue
        outcome = with_residuals(row, loss)
        history.add(point, outcome.cost)
        history.add_outside(point, outcome)
        if decides:
            engine.offer(row.x, point, outcome, False, nfev)
            if ledger.signs:
                engine.strategy.adopt(point, outcome)
            elif outcome.cost < np.inf:
                engine.strategy.population.insert_unique(point, outcome.cost)
            continue
        engine.learn(row.x, point, outcome)
        if outcome.value == best.evaluation.value and (row.x == best.x).all():
            best.evaluation.constraints = outcome.constraints
            # Of equal rows the first is the answer, and their notes may differ.
            best.evaluation.outputs = best.evaluation.outputs or outcome.outputs
            best.recover_residuals(best.point, outcome)


def with_residuals(row: Row, loss: Loss | None) -> Evaluation:
    """Return a row's outcome, whole again."""
    outcome, told = row.outcome, row.residuals
    if told is not None:
        is_masked = np.isnan(told).any()
        whole = evaluation_of(
            np.ma.masked_invalid(told) if is_masked else told, loss=loss
        )
        outcome.residuals, outcome.plain = whole.residuals, whole.plain
        outcome.masked = whole.masked
    return outcome


def _restore(engine: Engine, found: Findings) -> None:
    population, best = engine.strategy.population, engine.incumbent
    for point, outcome in found.members:
        population.insert(point, outcome.cost)
    # A searcher may have held the best point. The last of equally bad members makes
    # way for it, since a result leaves that one out. A logarithm may cost it some bits.
    is_member = any(
        np.allclose(point, best.point, 1e-13, 1e-15)
        and (outcome.cost == best.cost or not is_value(best.cost))
        for point, outcome in found.members
    )
    if best.found and not is_member:
        population.count = min(population.count + 1, population.size)
        population.replace(population.count - 1, best.point, best.cost)
    engine.strategy.search().restore_minima(found.optima)
    if found.from_guess and isinstance(engine.context, FitContext):
        engine.context.from_guess = found.from_guess[0], found.from_guess[1].cost
    engine.converged = found.converged
