"""What the functions that call an objective themselves have in common."""

import contextlib
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

from scipy.optimize import OptimizeResult

from rcma_opt._adapters.arguments import observer_of
from rcma_opt._adapters.parallel import evaluator_of, schedule_of
from rcma_opt._checkpoint.atomic import as_path
from rcma_opt._checkpoint.lock import locked
from rcma_opt._core.checks import reusable
from rcma_opt._evaluation.constraints import Constraints, listed
from rcma_opt._evaluation.driver import drive
from rcma_opt._evaluation.evaluators import Evaluator, Vectorized
from rcma_opt._evaluation.forgiveness import Forgiveness, Policy, caught_of
from rcma_opt._evaluation.named import by_name, constraint_by_name
from rcma_opt._evaluation.objective import Objective
from rcma_opt._evaluation.runner import Runner
from rcma_opt._evaluation.user_polish import UserPolish
from rcma_opt._genetics.scales import Scales
from rcma_opt._optimizer.loss import Loss
from rcma_opt._optimizer.run import Run, new_run
from rcma_opt._optimizer.trials import add_trials


def solve(
    objective: Objective,
    bounds: Any,
    *,
    strategy: Any,
    callback: Callable[..., Any] | None,
    disp: bool,
    polish: Any,
    updating: str,
    workers: Any,
    constraints: Any,
    vectorized: bool,
    batch_size: int | None,
    checkpoint: Any,
    progress: bool,
    timeout: float | None,
    maxiter: Any,
    popsize: Any,
    tol: Any,
    atol: Any,
    rng: Any,
    init: Any,
    x0: Any,
    integrality: Any,
    log_scale: Any,
    maxfev: Any,
    maxtime: Any,
    target: Any,
    noisy: Any,
    keep_trials: Any,
    catch: Any,
    loss: Loss | None = None,
    scales: Scales | None = None,
) -> tuple[OptimizeResult, Run]:
    """Run to the end. The keywords are `rcma_minimize`'s, but for a fit's last two."""
    observer = observer_of(callback, disp)
    constraints = reusable(constraints)
    own_polish = bool(polish) and not callable(polish)
    has_jac = objective.jac is not None
    run = new_run(
        bounds, strategy,
        maxiter=maxiter, popsize=popsize, tol=tol, atol=atol, rng=rng, init=init, x0=x0,
        integrality=integrality, log_scale=log_scale, noisy=noisy,
        maxfev=maxfev, maxtime=maxtime, target=target,
        keep_trials=keep_trials,
        polish=own_polish, jac=has_jac, loss=loss, scales=scales,
    )  # fmt: skip
    path = None if checkpoint is None else as_path(checkpoint, "checkpoint")
    names, given = run.problem.names, listed(constraints)
    if names:
        objective = by_name(objective, names)
        constraints = given = [constraint_by_name(each, names) for each in given]
    objective = _forgiving(objective, run, catch, vectorized)
    evaluator = evaluator_of(objective, workers, vectorized, timeout)
    checks = None
    if given:
        in_columns = isinstance(evaluator, Vectorized)
        checks = Constraints(given, run.engine.incumbent.x, in_columns)
    method = "feasible SQP" if checks else "L-BFGS-B"
    announce = partial(print, f"Polishing solution with '{method}'") if disp else None
    with locked(path, or_read=True) if path else contextlib.nullcontext():
        runner = Runner(run, evaluator, checks, path)
        plain = not (checks or progress or path or has_jac)
        is_serial = type(evaluator) is Evaluator and updating == "immediate"
        if observer and runner.limits.is_brief() and is_serial:
            batch_size = batch_size or 1
        schedule = schedule_of(runner, updating, batch_size, plain, workers == 1)
        users = UserPolish(runner, polish, constraints) if callable(polish) else None
        result = drive(runner, schedule, users, observer, announce, progress)
    return add_trials(result, runner.run), runner.run


def _forgiving(
    objective: Objective, run: Run, catch: Any, vectorized: bool
) -> Objective:
    """Let errors fail their points: those in `catch`, and far from the user's own."""
    caught, problem = caught_of(catch), run.problem
    if vectorized and caught:
        raise ValueError(
            "catch is for each point, and a vectorized call has many: leave out either "
            "catch or vectorized."
        )
    wanders = problem.scales is not None or not problem.space.box.is_bounded
    if vectorized or not (wanders or caught):
        return objective
    exempt = frozenset(x.tobytes() for x in run.given) if wanders else None
    return replace(objective, forgiveness=Forgiveness(Policy(caught, exempt)))
