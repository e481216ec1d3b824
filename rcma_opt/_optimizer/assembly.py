"""The one place where an engine is put together."""

import zlib

import numpy as np

from rcma_opt._core.incumbent import Incumbent
from rcma_opt._core.state import Array
from rcma_opt._optimizer.convergence import Convergence
from rcma_opt._optimizer.engine import Engine
from rcma_opt._optimizer.initial import initial_population
from rcma_opt._optimizer.ledger import Ledger
from rcma_opt._optimizer.limits import Limits
from rcma_opt._optimizer.problem import Problem
from rcma_opt._optimizer.saved import Findings, Saved
from rcma_opt._searchers.context import Context
from rcma_opt._searchers.reach import Reach
from rcma_opt._searchers.traits import Traits
from rcma_opt._strategies.catalogue import create
from rcma_opt._strategies.settings import Settings


def assemble(
    problem: Problem, settings: Settings, limits: Limits, saved: Saved | None = None
) -> Engine:
    """Return the engine of a fresh run, or of one that goes on from what was `saved`.

    The searchers go on exactly if their state was saved. Otherwise new ones start from
    the saved findings, or else from the ledger alone.
    """
    if problem.scales is not None:
        limits.leave_room_for_a_fit(len(problem.space.low), len(problem.starts) > 0)
    if saved is None:
        engine = _fresh(problem, settings, limits)
    else:
        saved.ledger.wanted = limits.keep_trials
        engine = saved.engine or _rebuilt(problem, settings, limits, saved)
        engine.ledger, engine.limits = saved.ledger, limits
        engine.context.scales = problem.scales
        engine.context.traits.note_budget(limits.maxfev)
        if saved.tolerances != (limits.tol, limits.atol):
            variables, exact = problem.space.box.dimension, settings._follows_paper
            engine.convergence = Convergence(limits, variables, exact)
            engine.converged = False
    engine.expect_jac(problem.jac)
    return engine


def _fresh(problem: Problem, settings: Settings, limits: Limits) -> Engine:
    space, given = problem.space, len(problem.starts)
    generator = np.random.Generator(np.random.PCG64(np.array(problem.seed)))
    points = initial_population(
        problem.design, problem.starts, space, settings, generator
    )
    best = Incumbent(space.decode(points[0]), points[0].copy())
    context = _context(problem, settings, limits, generator, best, given)
    strategy = create(settings, context, points, given, len(points))
    mark = int(generator.integers(2**53)) ^ zlib.crc32(np.r_[space.low, space.high])
    return Engine(
        space,
        context,
        strategy,
        limits,
        Ledger(len(space.low), limits.keep_trials),
        mark,
    )


def _rebuilt(
    problem: Problem, settings: Settings, limits: Limits, saved: Saved
) -> Engine:
    """Start new searchers from the members, and from new points for empty places."""
    space, found, given = problem.space, saved.findings, len(saved.unasked)
    best = found.best if found else Incumbent(space.guess, space.encode(space.guess))
    best.masked, best.probation = saved.masked, saved.probation
    context = _context(problem, settings, limits, saved.generator, best, given)
    context.traits.note_earlier(found.noise if found else 0.0, saved.residuals)
    empty = saved.size - given - (len(found.members) if found else 0)
    initial = np.vstack([space.encode(saved.unasked), context.uniform(max(empty, 0))])
    strategy = create(settings, context, initial, given, saved.size)
    engine = Engine(space, context, strategy, limits, saved.ledger, saved.mark)
    _replay(engine, decides=found is None)
    if found:
        _restore(engine, found)
    for name, count in saved.counts.items():
        setattr(engine, name, count)
    engine.by_searcher, engine.oldest_awaited_id = saved.by_searcher, engine.next_id
    engine.pending, engine.pending_limit = saved.pending, saved.pending_limit
    engine.oldest_id = min(engine.pending, default=engine.next_id)
    if saved.derivatives:
        engine.take_jac().restore(*saved.derivatives)
    return engine


def _context(
    problem: Problem,
    settings: Settings,
    limits: Limits,
    generator: np.random.Generator,
    best: Incumbent,
    given: int,
) -> Context:
    traits = Traits(given > 0, problem.noisy, limits.maxfev)
    box, follows_paper = problem.space.box, settings._follows_paper
    context = Context(box, generator, best, traits, problem.scales, follows_paper)
    context.reach = Reach(box, best, problem.scales, len(problem.starts) > 0)
    if problem.space.conditions or box.unordered.any():
        context.space = problem.space
    return context


def _replay(engine: Engine, decides: bool) -> None:
    """Show the ledger to the models. If it `decides`, it also gives the best points."""
    best, history = engine.incumbent, engine.context.history
    points: Array = engine.space.encode(engine.ledger.points())
    engine.nfev = engine.ledger.dropped  # The history dates each gain by this count.
    for point, (id, x, outcome) in zip(points, engine.ledger.rows(), strict=True):
        if outcome.lost:
            continue
        history.add(point, outcome.cost)
        history.add_outside(point, outcome)
        engine.nfev += id >= 0
        if not decides:
            engine.learn(x, point, outcome)
            if outcome.value == best.evaluation.value and (x == best.x).all():
                best.evaluation.constraints = outcome.constraints
            continue
        engine.offer(x, point, outcome, False)
        if outcome.cost < np.inf:
            engine.strategy.population.insert_unique(point, outcome.cost)


def _restore(engine: Engine, found: Findings) -> None:
    population, best = engine.strategy.population, engine.incumbent
    for point, outcome in found.members:
        population.insert(point, outcome.cost)
    # A searcher may have held the best point. The last of equally bad members makes
    # way for it, since a result leaves that one out.
    if best.found and population.find(best.point, best.cost) < 0:
        population.count = min(population.count + 1, population.size)
        population.replace(population.count - 1, best.point, best.cost)
    engine.strategy.search().restore_minima(found.optima)
    if found.home:
        engine.context.traits.note_home(*found.home)
    engine.converged = found.converged
