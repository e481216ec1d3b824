"""A checkpoint's durable part: the facts of a run, in the user's units.

Every later release must read what `describe` writes: add keys, and change none.
"""

import dataclasses
from typing import Any

import numpy as np

from rcma_opt._checkpoint.envelope import LARGEST_FILE, Unreadable
from rcma_opt._checkpoint.working import SETTINGS, generator_at
from rcma_opt._core.checks import real, whole
from rcma_opt._core.evaluation import Evaluation, is_value, split
from rcma_opt._core.incumbent import Incumbent
from rcma_opt._core.state import Array
from rcma_opt._optimizer.convergence import Convergence
from rcma_opt._optimizer.engine import Engine
from rcma_opt._optimizer.limits import Limits
from rcma_opt._optimizer.run import CallRecord, Run
from rcma_opt._optimizer.space import Space
from rcma_opt._optimizer.trial import Pending
from rcma_opt._searchers.context import Context
from rcma_opt._searchers.traits import Traits
from rcma_opt._strategies.catalogue import create
from rcma_opt._strategies.settings import Settings, XHCSettings
from rcma_opt._strategies.strategy import Strategy

Facts = dict[str, Any]

LIMITS = ("maxiter", "maxfev", "maxtime", "target")


def describe(run: Run) -> Facts:
    """Return the durable part of a run."""
    engine, best = run.engine, run.engine.incumbent
    parameters = dataclasses.asdict(run.settings)
    defaults = dataclasses.asdict(type(run.settings)())
    return {
        "problem": describe_problem(engine.space),
        "guess": engine.space.guess,
        "settings": {
            "class": type(run.settings).__name__,
            "parameters": parameters,
            "chosen": [name for name in defaults if parameters[name] != defaults[name]],
        },
        "stopping": {
            **{name: getattr(engine.limits, name) for name in LIMITS},
            "tol": engine.convergence.tol,
            "atol": engine.convergence.atol,
            "iteration_size": engine.limits.iteration_size,
            "converged": engine.converged,
            "polish": engine.polishes,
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
    return {
        "njev": engine.derivatives.count,
        "trusted": engine.derivatives.trusted,
        "warned": engine.derivatives.warning is not None,
    }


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


def restore(facts: Facts, settings: Settings, engine: Engine | None) -> Run:
    """Return the run that `facts` describe. With no `engine`, its searchers are new."""
    problem, notes = facts["problem"], facts["notes"]
    space = Space(
        problem["bounds"],
        problem["integrality"],
        problem["log_scale"],
        facts.get("guess"),
    )
    space.exact_ends = not isinstance(settings, XHCSettings)
    unasked = _rows("unasked", facts["unasked"], space)
    if engine is None:
        generator = generator_at(facts["generator"])
        traits = Traits(
            len(unasked) > 0,
            facts["stopping"].get("noisy"),
            real("noise", facts["best"].get("noise", 0.0), 0),
            whole("residuals", facts["best"].get("residuals", 0), 0, 1e10),
        )
        context = Context(space.box, generator, _incumbent(facts, space), traits)
        strategy = _strategy(facts["population"], unasked, space, settings, context)
        optima = facts.get("optima", [])
        points = space.encode(_rows("optima", [each["x"] for each in optima], space))
        values = [Evaluation(real("value", each["value"])) for each in optima]
        strategy.restore_minima(list(zip(points, values, strict=True)))
        engine = _engine(facts, space, context, strategy)
        _restore_unfinished(notes, engine)
    known = {field.name for field in dataclasses.fields(CallRecord)}
    record = CallRecord(**{name: notes[name] for name in known & {*notes}})
    return Run(settings, engine, unasked, engine.next_id, record)


def settings_in(facts: Facts) -> Settings:
    """Return the user's choices, with this release's defaults for all else."""
    facts = facts["settings"]
    if facts["class"] not in SETTINGS:
        raise Unreadable(f"needs a newer strategy, {facts['class']}: upgrade rcma-opt")
    kind = SETTINGS[facts["class"]]
    known = {field.name for field in dataclasses.fields(kind)}
    return kind(
        **{name: facts["parameters"][name] for name in known & {*facts["chosen"]}}
    )


def _strategy(
    facts: Facts, unasked: Array, space: Space, settings: Settings, context: Context
) -> Strategy:
    """Start a strategy from the members, and from new points for any empty places."""
    members = space.encode(_rows("population", facts["x"], space))
    size = whole("population size", facts["size"], max(2, len(members), len(unasked)))
    if 8 * size * space.box.dimension > LARGEST_FILE:
        raise Unreadable(f"is oversized: it asks for a population of {size}")
    others = context.uniform(max(size - len(members) - len(unasked), 0))
    initial = np.vstack([space.encode(unasked), others])
    strategy = create(settings, context, initial, len(unasked), size)
    population, best = strategy.population, context.incumbent
    outcomes = zip(members, facts["values"], facts["violations"], strict=True)
    for member, value, violation in outcomes:
        population.insert(member, Evaluation(float(value), float(violation)).cost)
    # A searcher may have held the best point. Of equally bad members the last makes
    # way for it, since a result leaves that one out.
    if best.found and population.find(best.point, best.cost) < 0:
        population.count = min(population.count + 1, size)
        population.replace(population.count - 1, best.point, best.cost)
    return strategy


def _engine(facts: Facts, space: Space, context: Context, strategy: Strategy) -> Engine:
    stopping, counts, pending = facts["stopping"], facts["counts"], facts["pending"]
    size = whole("iteration_size", stopping["iteration_size"], 1)
    limits = Limits(None, None, None, None, size)
    for name in LIMITS:
        setattr(limits, name, float(stopping[name]))
    context.traits.note_budget(limits.maxfev)
    limits.started -= real("seconds", counts["seconds"])
    test = Convergence(real("tol", stopping["tol"]), real("atol", stopping["atol"]))
    engine = Engine(
        space, context, strategy, limits, test, whole("run", pending["run"])
    )
    engine.converged = bool(stopping["converged"])
    engine.polishes = bool(stopping.get("polish"))
    for name in ("told", "nfev", "added", "nit"):
        setattr(engine, name, whole(name, counts[name], 0))
    if jac := facts.get("jac"):
        derivatives = engine.take_jac()
        derivatives.count = whole("njev", jac["njev"], 0)
        derivatives.warning = "" if jac["warned"] else None
        derivatives.trust(bool(jac["trusted"]))
    engine.by_searcher = {k: whole(k, n, 0) for k, n in counts["by_searcher"].items()}
    engine.next_id = engine.oldest_awaited_id = whole("asked", counts["asked"], 0)
    engine.pending_limit = whole("limit", pending["limit"], 1)
    rows = _rows("pending", pending["x"], space)
    for id, x, name in zip(pending["ids"], rows, pending["searchers"], strict=True):
        if not 0 <= id < engine.next_id:
            raise ValueError(f"trial {id} was never asked")
        engine.pending[whole("id", id)] = Pending(x, space.encode(x), str(name))
    engine.oldest_id = min(engine.pending, default=engine.next_id)
    return engine


def _incumbent(facts: Facts, space: Space) -> Incumbent:
    best = facts["best"]
    (x,) = _rows("best", [best["x"]], space)
    incumbent = Incumbent(x, space.encode(x))
    if best["found"]:
        violation = real("best violation", best["violation"], 0)
        evaluation = Evaluation(real("best value", best["value"]), violation)
        incumbent.replace(x, incumbent.point, evaluation, 0)
    incumbent.error = real("error", best.get("error", 0.0), 0)
    incumbent.samples = whole("samples", best.get("samples", 0), 0, 1e9)
    incumbent.failures = whole("failures", best.get("failures", 0), 0, 1e15)
    incumbent.probation = whole("probation", best.get("probation", 0), 0, 1e9)
    # Before this key, a masked residual made its point fail.
    masked = best.get("masked", [] if incumbent.is_answer() else None)
    if masked is not None:
        incumbent.masked = np.array(masked, dtype=np.intp).reshape(-1)
        if (
            (incumbent.masked < 0) | (incumbent.masked >= best.get("residuals", 0))
        ).any():
            raise ValueError("a masked residual does not exist")
    incumbent.constrained = bool(best["constrained"])
    incumbent.varied = bool(best.get("varied", True))
    incumbent.history = [(int(nfev), float(value)) for nfev, value in facts["history"]]
    return incumbent


def _restore_unfinished(notes: Facts, engine: Engine) -> None:
    for id, value in notes.get("finished", {}).items():
        engine.pending[int(id)].outcome = Evaluation(float(value))
    polish, begun, ended = engine.polish, notes.get("polish"), notes.get("polished")
    if begun and begun["final"]:
        (polish.start,) = _rows("polish", [begun["x"]], engine.space)
        polish.start_cost, polish.first_nfev = float(begun["best"]), engine.nfev
        polish.seen = {str(key): float(each) for key, each in begun["seen"].items()}
    elif ended and ended["told"] == engine.told:
        polish.end_cost = engine.incumbent.cost
        polish.gained = ended["value"] == polish.end_cost
        polish.jac = None if ended["jac"] is None else np.array(ended["jac"], float)


def _rows(name: str, rows: list[list[float]], space: Space) -> Array:
    x = np.array(rows, dtype=float).reshape(len(rows), len(space.low))
    if not ((space.low <= x) & (x <= space.high)).all():
        raise ValueError(f"a point in {name!r} lies outside the bounds")
    return x
