"""A checkpoint's durable part: the facts of a run, in the user's units.

Every later release must read what `describe` writes. A key that changes its meaning
needs a new version, and a step in migration.py.
"""

import dataclasses
from typing import Any

import numpy as np

from rcma_opt._checkpoint.columns import describe_ledger
from rcma_opt._checkpoint.naming import describe_names
from rcma_opt._core.evaluation import is_value, split
from rcma_opt._fit.search.context import FitContext
from rcma_opt._fit.search.guess import GuidedContext
from rcma_opt._fit.search.plan import FitProblem
from rcma_opt._problem.problem import Problem
from rcma_opt._problem.space import Space
from rcma_opt._run.engine import Engine
from rcma_opt._run.run import Run

Facts = dict[str, Any]

LIMITS = ("maxiter", "maxfev", "maxtime", "target")


def describe(run: Run) -> Facts:
    """Return the durable part of a run."""
    engine, best = run.engine, run.engine.answer()
    ledger, limits, settings = run.ledger, run.limits, run.problem.settings
    parameters, defaults = (
        dataclasses.asdict(settings),
        dataclasses.asdict(type(settings)()),
    )
    from_guess = isinstance(engine.context, FitContext) and engine.context.from_guess
    # Why a brief search was enough is no durable fact, so its end is none either.
    is_brief = isinstance(engine.context, GuidedContext) and engine.context.is_brief()
    return {
        "problem": describe_problem(engine.space),
        "guess": engine.space.guess,
        "declared": _describe_declared(run.problem),
        "ledger": describe_ledger(ledger),
        "settings": {
            "class": type(settings).__name__,
            "parameters": parameters,
            "chosen": [name for name in defaults if parameters[name] != defaults[name]],
        },
        "stopping": {
            **{name: getattr(limits, name) for name in LIMITS},
            "tol": limits.tol,
            "atol": limits.atol,
            "iteration_size": limits.iteration_size,
            "keep_trials": limits.keep_trials,
            "converged": engine.converged and not is_brief,
            "polish": limits.polishes,
            "noisy": engine.context.traits.noisy,
        },
        "best": {
            "x": best.x,
            "value": best.value(),
            "violation": best.evaluation.violation,
            "found": best.found,
            "constrained": best.constrained,
            "varied": best.varied,
            "error": best.error,
            "samples": best.samples,
            "failures": best.failures,
            "noise": engine.context.traits.noise,
        },
        "residuals": {
            "length": ledger.length,
            "masked": ledger.masked,
            "unconfirmed": ledger.unconfirmed,
        },
        "counts": {
            "asked": ledger.next_id,
            "told": ledger.told,
            "nfev": ledger.nfev,
            "added": ledger.added,
            "enqueued": ledger.enqueued,
            "nit": ledger.nit,
            "by_searcher": ledger.by_searcher,
            "seconds": limits.elapsed(),
        },
        "jac": engine.derivatives
        and {
            "njev": ledger.njev,
            "trusted": ledger.trusts_jac,
            "warned": ledger.warned_of_jac,
        },
        "history": best.history,
        "population": _describe_population(engine),
        "optima": [
            {"x": engine.space.decode(point), "value": outcome.cost}
            for point, outcome in engine.strategy.search().minima() or []
            if is_value(outcome.cost)
        ],
        "from_guess": {"x": engine.space.decode(from_guess[0]), "value": from_guess[1]}
        if from_guess
        else None,
        "queue": ledger.queue,
        "pending": {
            "run": ledger.mark,
            "ids": list(ledger.pending),
            "x": [trial.x for trial in ledger.pending.values()],
            "searchers": [trial.name for trial in ledger.pending.values()],
        },
        "notes": dataclasses.asdict(run.record) | _describe_unfinished(engine),
    }


def describe_problem(space: Space) -> Facts:
    """Return the arguments that make this space, with one entry for each variable."""
    return {
        "bounds": np.column_stack([space.low, space.high]).tolist(),
        "integrality": space.integer.tolist(),
        "log_scale": space.log.tolist(),
    }


def _describe_declared(problem: Problem) -> Facts:
    """Return the rest of a problem. A loss of the user's own has no name."""
    loss, scales = (
        problem.loss,
        problem.scales if isinstance(problem, FitProblem) else None,
    )
    return {
        "variables": problem.names and describe_names(problem.names),
        "starts": problem.starts,
        "design": problem.design,
        "seed": problem.seed,
        "outputs": problem.outputs
        and {
            name: dataclasses.asdict(each)
            for name, each in problem.outputs.declared.items()
        },
        "constraints": problem.constraints and problem.constraints._asdict(),
        "loss": loss and {"name": loss.name(), "f_scale": loss.scale},
        "scales": scales
        and {
            "axes": [vars(axis) for axis in scales.axes],
            "height": scales.height,
            "rounding": scales.rounding,
            "variation": scales.variation,
            "grids": scales.symmetries.grids,
        },
    }


def _describe_population(engine: Engine) -> Facts:
    population = engine.strategy.population
    points, costs = population.ranked()
    unconstrained = costs, np.zeros(len(costs))
    values, violations = split(costs) if engine.incumbent.constrained else unconstrained
    return {
        "size": population.size,
        "x": engine.space.decode(points),
        "values": values,
        "violations": violations,
    }


def _describe_unfinished(engine: Engine) -> Facts:
    """Return the values that wait to be told, and how far the polish has come."""
    polish = engine.polish
    facts: Facts = {
        "finished": {
            id: trial.outcome.value
            for id, trial in engine.pending.items()
            if trial.outcome and not (trial.outcome.violation or trial.outcome.outputs)
        }
    }
    facts["finished_outputs"] = {
        id: trial.outcome.outputs
        for id, trial in engine.pending.items()
        if trial.outcome and trial.outcome.outputs
    }
    if polish.start is not None:
        facts["polish"] = {"x": polish.start, "best": polish.start_cost, "final": True}
        facts["polish"]["seen"] = polish.seen
    elif polish.end_cost == engine.incumbent.cost:
        value = polish.end_cost if polish.gained else None
        facts["polished"] = {
            "told": engine.ledger.told,
            "value": value,
            "jac": polish.jac,
        }
    return facts
