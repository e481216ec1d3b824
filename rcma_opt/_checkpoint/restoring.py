"""From the durable part of a checkpoint, which is checked on the way, to a run."""

import dataclasses

import numpy as np

from rcma_opt._checkpoint.columns import ledger_in
from rcma_opt._checkpoint.durable import LIMITS, Facts
from rcma_opt._checkpoint.envelope import Unreadable
from rcma_opt._checkpoint.naming import names_in
from rcma_opt._checkpoint.working import SETTINGS, generator_at
from rcma_opt._core.checks import real, whole
from rcma_opt._core.evaluation import Evaluation
from rcma_opt._core.incumbent import Incumbent
from rcma_opt._core.state import Array, blank
from rcma_opt._genetics.scales import QUANTILES, Axis, Scales
from rcma_opt._optimizer.assembly import assemble
from rcma_opt._optimizer.engine import POLISH, Engine
from rcma_opt._optimizer.limits import Limits
from rcma_opt._optimizer.loss import loss_of
from rcma_opt._optimizer.problem import Problem
from rcma_opt._optimizer.run import CallRecord, Run
from rcma_opt._optimizer.saved import Findings, Saved
from rcma_opt._optimizer.space import Space
from rcma_opt._optimizer.trial import Pending
from rcma_opt._strategies.settings import Settings


def restore(
    facts: Facts, settings: Settings, engine: Engine | None, call: Run | None
) -> Run:
    """Return the run that `facts` describe. With no `engine`, its searchers are new.

    A `call` that resumes it brings the limits, and the functions that no file holds.
    """
    problem, notes = _problem(facts, settings), facts["notes"]
    saved, limits = _saved(facts, problem.space, engine), _limits(facts["stopping"])
    if call:
        now, limits = call.problem, call.engine.limits
        problem = dataclasses.replace(
            problem,
            jac=now.jac,
            loss=now.loss,
            names=now.names,
            scales=now.scales or problem.scales,
        )
    limits.started -= real("seconds", facts["counts"]["seconds"])
    assembled = assemble(problem, settings, limits, saved)
    if engine is None:
        _restore_unfinished(notes, assembled)
    known = {field.name for field in dataclasses.fields(CallRecord)}
    record = CallRecord(**{name: notes[name] for name in known & {*notes}})
    return Run(problem, settings, assembled, saved.unasked, assembled.next_id, record)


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


def _problem(facts: Facts, settings: Settings) -> Problem:
    problem, declared = facts["problem"], facts["declared"]
    names = names_in(declared["variables"]) if declared["variables"] else None
    if names:
        space = names.space(facts["guess"], tuple(declared["seed"]))
    else:
        kinds = problem["integrality"], problem["log_scale"]
        space = Space(problem["bounds"], *kinds, facts.get("guess"))
    space.exact_ends = not settings._follows_paper
    loss, scales = declared["loss"], declared["scales"]
    return Problem(
        space=space,
        starts=_rows("starts", declared["starts"], space),
        design=declared["design"],
        seed=tuple(declared["seed"]),
        noisy=facts["stopping"].get("noisy"),
        jac=bool(facts.get("jac")),
        loss=loss_of(loss["name"], loss["f_scale"]) if loss and loss["name"] else None,
        scales=_scales(scales) if scales else None,
        names=names,
    )


def _scales(facts: Facts) -> Scales:
    scales = Scales.unknown()
    scales.height, scales.rounding = float(facts["height"]), float(facts["rounding"])
    scales.variation = float(facts["variation"])
    scales.twins.grids = [(float(rate), float(at)) for rate, at in facts["grids"]]
    for each in facts["axes"]:
        axis = blank(Axis)
        axis.__setstate__({key: float(each[key]) for key in ("finest", "span", "size")})
        axis.places = np.reshape(each["places"], QUANTILES).astype(float).tolist()
        scales.axes.append(axis)
    return scales


def _limits(stopping: Facts) -> Limits:
    size = whole("iteration_size", stopping["iteration_size"], 1)
    tolerances, polish = (stopping["tol"], stopping["atol"]), stopping.get("polish")
    limits = Limits(None, None, None, None, size, *tolerances, bool(polish))
    for name in LIMITS:
        setattr(limits, name, float(stopping[name]))
    if stopping.get("keep_trials") is not None:
        limits.keep_trials = whole("keep_trials", stopping["keep_trials"], 0)
    return limits


def _saved(facts: Facts, space: Space, engine: Engine | None) -> Saved:
    counts, pending, best = facts["counts"], facts["pending"], facts["best"]
    counted = {
        name: whole(name, counts[name], 0) for name in ("told", "nfev", "added", "nit")
    }
    counted["next_id"] = whole("asked", counts["asked"], 0)
    unasked, findings = (
        _rows("unasked", facts["unasked"], space),
        _findings(facts, space),
    )
    least = max(2, len(findings.members), len(unasked))
    residuals, jac = (
        whole("residuals", best.get("residuals", 0), 0, 1e10),
        facts.get("jac"),
    )
    # Before this key, a masked residual made its point fail.
    masked = best.get("masked", [] if findings.best.is_answer() else None)
    if masked is not None:
        masked = np.unique(np.array(masked, dtype=np.intp))
        if ((masked < 0) | (masked >= residuals)).any():
            raise ValueError("a masked residual does not exist")
    return Saved(
        ledger=ledger_in(facts["ledger"], space),
        mark=whole("run", pending["run"]),
        generator=generator_at(facts["generator"]),
        counts=counted,
        by_searcher={k: whole(k, n, 0) for k, n in counts["by_searcher"].items()},
        pending=_pending(pending, counted["next_id"], space),
        pending_limit=whole("limit", pending["limit"], 1),
        unasked=unasked,
        size=whole("population size", facts["population"]["size"], least),
        residuals=residuals,
        masked=masked,
        probation=whole("probation", best.get("probation", 0), 0, 1e9),
        derivatives=(
            whole("njev", jac["njev"], 0),
            bool(jac["trusted"]),
            bool(jac["warned"]),
        )
        if jac
        else None,
        tolerances=(facts["stopping"]["tol"], facts["stopping"]["atol"]),
        findings=findings,
        engine=engine,
    )


def _pending(facts: Facts, asked: int, space: Space) -> dict[int, Pending]:
    pending, rows = {}, _rows("pending", facts["x"], space)
    for id, x, name in zip(facts["ids"], rows, facts["searchers"], strict=True):
        if not 0 <= id < asked:
            raise ValueError(f"trial {id} was never asked")
        trial = pending[whole("id", id)] = Pending(x, space.encode(x), str(name))
        trial.polishes = name == POLISH
    return pending


def _findings(facts: Facts, space: Space) -> Findings:
    def located(name: str, entries: list[Facts]) -> list[tuple[Array, Evaluation]]:
        points = space.encode(_rows(name, [each["x"] for each in entries], space))
        values = [Evaluation(real("value", each["value"])) for each in entries]
        return list(zip(points, values, strict=True))

    population = facts["population"]
    members = space.encode(_rows("population", population["x"], space))
    outcomes = zip(members, population["values"], population["violations"], strict=True)
    home = located("home", [facts["home"]] if facts["home"] else [])
    return Findings(
        best=_incumbent(facts, space),
        members=[(point, Evaluation(float(v), float(c))) for point, v, c in outcomes],
        optima=located("optima", facts.get("optima", [])),
        home=(home[0][0], home[0][1].cost) if home else None,
        noise=real("noise", facts["best"].get("noise", 0.0), 0),
        converged=bool(facts["stopping"]["converged"]),
    )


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
