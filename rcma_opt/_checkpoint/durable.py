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
from rcma_opt._optimizer.engine import Engine
from rcma_opt._optimizer.problem import Problem
from rcma_opt._optimizer.run import Run
from rcma_opt._optimizer.space import Space

Facts = dict[str, Any]

LIMITS = ("maxiter", "maxfev", "maxtime", "target")
DERIVATIVES = ("njev", "trusted", "warned")


def describe(run: Run) -> Facts:
    """Return the durable part of a run."""
    engine, best = run.engine, run.engine.incumbent
    home, parameters = engine.context.traits.home, dataclasses.asdict(run.settings)
    defaults = dataclasses.asdict(type(run.settings)())
    return {
        "problem": describe_problem(engine.space),
        "guess": engine.space.guess,
        "declared": _describe_declared(run.problem),
        "ledger": describe_ledger(engine.ledger),
        "settings": {
            "class": type(run.settings).__name__,
            "parameters": parameters,
            "chosen": [name for name in defaults if parameters[name] != defaults[name]],
        },
        "stopping": {
            **{name: getattr(engine.limits, name) for name in LIMITS},
            "tol": engine.limits.tol,
            "atol": engine.limits.atol,
            "iteration_size": engine.limits.iteration_size,
            "keep_trials": engine.limits.keep_trials,
            "converged": engine.converged,
            "polish": engine.limits.polishes,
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
            "masked": best.masked,
            "probation": best.probation,
            "noise": engine.context.traits.noise,
            "residuals": engine.context.traits.residuals,
        },
        "counts": {
            "asked": engine.next_id,
            "told": engine.told,
            "nfev": engine.nfev,
            "added": engine.added,
            "nit": engine.nit,
            "by_searcher": engine.by_searcher,
            "seconds": engine.limits.elapsed(),
        },
        "jac": _describe_derivatives(engine),
        "history": best.history,
        "population": _describe_population(engine),
        "optima": [
            {"x": engine.space.decode(point), "value": outcome.cost}
            for point, outcome in engine.strategy.search().minima() or []
            if is_value(outcome.cost)
        ],
        "home": home and {"x": engine.space.decode(home[0]), "value": home[1]},
        "unasked": run.unasked(),
        "pending": {
            "run": engine.run,
            "limit": engine.pending_limit,
            "ids": list(engine.pending),
            "x": [trial.x for trial in engine.pending.values()],
            "searchers": [trial.name for trial in engine.pending.values()],
        },
        "generator": engine.context.generator.bit_generator.state,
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
    loss, scales = problem.loss, problem.scales
    return {
        "variables": problem.names and describe_names(problem.names),
        "starts": problem.starts,
        "design": problem.design,
        "seed": problem.seed,
        "loss": loss and {"name": loss.name(), "f_scale": loss.scale},
        "scales": scales
        and {
            "axes": [vars(axis) for axis in scales.axes],
            "height": scales.height,
            "rounding": scales.rounding,
            "variation": scales.variation,
            "grids": scales.twins.grids,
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


def _describe_derivatives(engine: Engine) -> Facts | None:
    if engine.derivatives is None:
        return None
    return dict(zip(DERIVATIVES, engine.derivatives.record(), strict=True))


def _describe_unfinished(engine: Engine) -> Facts:
    """Return the values that wait to be told, and how far the polish has come."""
    polish = engine.polish
    facts: Facts = {
        "finished": {
            id: trial.outcome.value
            for id, trial in engine.pending.items()
            if trial.outcome and not trial.outcome.violation
        }
    }
    if polish.start is not None:
        facts["polish"] = {"x": polish.start, "best": polish.start_cost, "final": True}
        facts["polish"]["seen"] = polish.seen
    elif polish.end_cost == engine.incumbent.cost:
        value = polish.end_cost if polish.gained else None
        facts["polished"] = {"told": engine.told, "value": value, "jac": polish.jac}
    return facts
