"""From the durable part of a checkpoint, which is checked on the way, to a run."""

import dataclasses

import numpy as np

from rcma_opt._checkpoint.columns import ledger_in
from rcma_opt._checkpoint.durable import LIMITS, Facts
from rcma_opt._checkpoint.envelope import Unreadable
from rcma_opt._checkpoint.naming import names_in
from rcma_opt._checkpoint.working import SETTINGS
from rcma_opt._core.checks import real, whole
from rcma_opt._core.evaluation import Evaluation
from rcma_opt._core.incumbent import Incumbent
from rcma_opt._core.state import Array, blank
from rcma_opt._fit.search.plan import FitProblem
from rcma_opt._fit.search.scales import QUANTILES, Axis, Scales
from rcma_opt._problem.loss import loss_of
from rcma_opt._problem.options import Options
from rcma_opt._problem.outcomes import judged
from rcma_opt._problem.outputs import Output, Outputs
from rcma_opt._problem.problem import ConstraintLayout, Problem
from rcma_opt._problem.settings import Settings, upgraded
from rcma_opt._problem.space import Space
from rcma_opt._run.assembly import assemble
from rcma_opt._run.engine import POLISH, Engine
from rcma_opt._run.findings import Findings
from rcma_opt._run.ledger import Ledger
from rcma_opt._run.limits import Limits
from rcma_opt._run.run import CallRecord, Run
from rcma_opt._run.trial import Pending


def restore(
    facts: Facts, settings: Settings, engine: Engine | None, call: Run | None
) -> Run:
    """Return the run that `facts` describe. With no `engine`, its searchers are new.

    A `call` that resumes it brings the limits, and the functions that no file holds.
    """
    problem, notes, stopping = (
        _problem(facts, settings),
        facts["notes"],
        facts["stopping"],
    )
    ledger, limits = _ledger(facts, problem.space), _limits(stopping)
    findings = _findings(facts, problem.space)
    if len(findings.members) > problem.size:
        raise ValueError("the population has more members than places")
    if call:
        problem, limits = _as_called(problem, call.problem), call.limits
        findings.converged &= (limits.tol, limits.atol) == (
            stopping["tol"],
            stopping["atol"],
        )
    limits.started -= real("seconds", facts["counts"]["seconds"])
    known = {field.name for field in dataclasses.fields(CallRecord)}
    record = CallRecord(**{name: notes[name] for name in known & {*notes}})
    run = Run(problem, limits, ledger, record)
    run.engine = assemble(problem, limits, ledger, engine or findings)
    if engine is None:
        _restore_unfinished(notes, run.engine, problem)
    return run


def _as_called(stored: Problem, called: Problem) -> Problem:
    """Keep how the run began, and take the rest from the call."""
    start = ("space", "starts", "design", "size", "seed", "noisy", "outputs")
    if called.names and stored.names:
        called.names.retired = stored.names.retired
    return dataclasses.replace(
        called, **{name: getattr(stored, name) for name in start}
    )


def settings_in(facts: Facts) -> Settings:
    """Return the user's choices, with this release's defaults for all else."""
    facts = facts["settings"]
    if facts["class"] not in SETTINGS:
        raise Unreadable(f"needs a newer strategy, {facts['class']}: upgrade rcma-opt")
    kind = SETTINGS[facts["class"]]
    parameters, defaults = upgraded(facts["parameters"]), dataclasses.asdict(kind())
    # A share that the upgrade has moved counts as chosen.
    chosen = {
        name for name in parameters if parameters[name] != facts["parameters"][name]
    }
    chosen |= {*facts["chosen"]}
    return kind(**{name: parameters[name] for name in chosen & defaults.keys()})


def _problem(facts: Facts, settings: Settings) -> Problem:
    given, declared = facts["problem"], facts["declared"]
    names = names_in(declared["variables"]) if declared["variables"] else None
    if names:
        space = names.space(facts["guess"], tuple(declared["seed"]))
    else:
        kinds = given["integrality"], given["log_scale"]
        space = Space(given["bounds"], *kinds, facts.get("guess"))
    loss, constraints = declared["loss"], declared["constraints"]
    starts = _rows("starts", declared["starts"], space)
    problem = Problem(
        space=space,
        names=names,
        settings=settings,
        starts=starts,
        design=declared["design"],
        size=whole("population size", facts["population"]["size"], max(2, len(starts))),
        seed=tuple(declared["seed"]),
        noisy=facts["stopping"].get("noisy"),
        jac=bool(facts.get("jac")),
        loss=loss_of(loss["name"], loss["f_scale"]) if loss and loss["name"] else None,
        constraints=_constraints(constraints) if constraints else None,
    )
    if outputs := declared["outputs"]:
        outputs = {name: Output(**each) for name, each in outputs.items()}
        problem = dataclasses.replace(
            problem, outputs=Outputs(outputs, problem.columns())
        )
    if declared["scales"]:
        return FitProblem(**vars(problem), scales=_scales(declared["scales"]))
    return problem


def _constraints(facts: Facts) -> ConstraintLayout:
    pairs = facts["equalities"]
    equalities = None if pairs is None else np.array(pairs, np.intp).reshape(2, -1)
    return ConstraintLayout(whole("checksum", facts["checksum"]), equalities)


def _scales(facts: Facts) -> Scales:
    scales = Scales.unknown()
    scales.height, scales.rounding = float(facts["height"]), float(facts["rounding"])
    scales.variation = float(facts["variation"])
    scales.symmetries.grids = [(float(rate), float(at)) for rate, at in facts["grids"]]
    for each in facts["axes"]:
        axis = blank(Axis)
        axis.__setstate__({key: float(each[key]) for key in ("finest", "span", "size")})
        axis.places = np.reshape(each["places"], QUANTILES).astype(float).tolist()
        scales.axes.append(axis)
    return scales


def _limits(stopping: Facts) -> Limits:
    options = Options(
        tol=stopping["tol"],
        atol=stopping["atol"],
        polish=bool(stopping.get("polish")),
        keep_trials=stopping.get("keep_trials"),
    )
    limits = Limits(options, whole("iteration_size", stopping["iteration_size"], 1))
    for name in LIMITS:
        setattr(limits, name, float(stopping[name]))
    return limits


def _ledger(facts: Facts, space: Space) -> Ledger:
    ledger = ledger_in(facts["ledger"], space)
    counts, pending, residuals = facts["counts"], facts["pending"], facts["residuals"]
    for name in ("told", "nfev", "added", "enqueued", "nit"):
        setattr(ledger, name, whole(name, counts[name], 0))
    ledger.next_id, ledger.mark = (
        whole("asked", counts["asked"], 0),
        whole("run", pending["run"], 0),
    )
    ledger.by_searcher = {k: whole(k, n, 0) for k, n in counts["by_searcher"].items()}
    ledger.pending = _pending(pending, ledger, space)
    ledger.queue = [*_rows("queue", facts["queue"], space, anywhere=True)]
    if jac := facts.get("jac"):
        ledger.njev = whole("njev", jac["njev"], 0)
        ledger.trusts_jac, ledger.warned_of_jac = (
            bool(jac["trusted"]),
            bool(jac["warned"]),
        )
    ledger.length = whole("residuals", residuals["length"], 0, 1e10)
    ledger.unconfirmed = whole("unconfirmed", residuals["unconfirmed"], 0, 1e9)
    if any(len(vector) != ledger.length for _, vector in ledger.residuals.values()):
        raise ValueError("the residuals in the ledger have another length")
    if residuals["masked"] is not None:
        ledger.masked = np.unique(np.array(residuals["masked"], dtype=np.intp))
        if ((ledger.masked < 0) | (ledger.masked >= ledger.length)).any():
            raise ValueError("a masked residual does not exist")
    return ledger


def _pending(facts: Facts, ledger: Ledger, space: Space) -> dict[int, Pending]:
    pending, rows = {}, _rows("pending", facts["x"], space, anywhere=True)
    for id, x, name in zip(facts["ids"], rows, facts["searchers"], strict=True):
        if not ledger.last_added <= id < ledger.next_id:
            raise ValueError(f"trial {id} was never asked")
        trial = pending[whole("id", id)] = Pending(x, None, str(name))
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
    from_guess = located("from_guess", [*filter(None, [facts["from_guess"]])])
    return Findings(
        best=_incumbent(facts, space),
        members=[(point, Evaluation(float(v), float(c))) for point, v, c in outcomes],
        optima=located("optima", facts.get("optima", [])),
        from_guess=from_guess[0] if from_guess else None,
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


def _restore_unfinished(notes: Facts, engine: Engine, problem: Problem) -> None:
    if problem.outputs and not problem.constraints:
        for id, told in notes.get("finished_outputs", {}).items():
            engine.pending[int(id)].outcome = judged(problem.outputs, dict(told))
    for id, value in notes.get("finished", {}).items():
        engine.pending[int(id)].outcome = Evaluation(float(value))
    polish, begun, ended = engine.polish, notes.get("polish"), notes.get("polished")
    if begun and begun["final"]:
        (polish.start,) = _rows("polish", [begun["x"]], engine.space)
        polish.start_cost, polish.first_nfev = float(begun["best"]), engine.ledger.nfev
        polish.seen = {str(key): float(each) for key, each in begun["seen"].items()}
    elif ended and ended["told"] == engine.ledger.told:
        polish.end_cost = engine.incumbent.cost
        polish.gained = ended["value"] == polish.end_cost
        polish.jac = None if ended["jac"] is None else np.array(ended["jac"], float)


def _rows(
    name: str, rows: list[list[float]], space: Space, anywhere: bool = False
) -> Array:
    x = np.array(rows, dtype=float).reshape(len(rows), len(space.low))
    if not (np.isfinite(x) if anywhere else (space.low <= x) & (x <= space.high)).all():
        raise ValueError(f"a point in {name!r} lies outside the bounds")
    return x
