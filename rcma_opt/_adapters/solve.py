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
from rcma_opt._evaluation.evaluators import Vectorized
from rcma_opt._evaluation.forgiveness import Forgiveness
from rcma_opt._evaluation.objective import Objective
from rcma_opt._evaluation.runner import Runner
from rcma_opt._evaluation.user_polish import UserPolish
from rcma_opt._genetics.scales import Scales
from rcma_opt._optimizer.engine import Engine
from rcma_opt._optimizer.loss import Loss
from rcma_opt._optimizer.run import new_run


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
    loss: Loss | None = None,
    scales: Scales | None = None,
) -> tuple[OptimizeResult, Engine]:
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
        polish=own_polish, jac=has_jac, loss=loss, scales=scales,
    )  # fmt: skip
    path = None if checkpoint is None else as_path(checkpoint, "checkpoint")
    if not (run.problem.space.box.is_bounded and scales is None) and not vectorized:
        exempt = frozenset(x.tobytes() for x in run.given)
        objective = replace(objective, forgiveness=Forgiveness(exempt))
    evaluator = evaluator_of(objective, workers, vectorized, timeout)
    checks = None
    if given := listed(constraints):
        in_columns = isinstance(evaluator, Vectorized)
        checks = Constraints(given, run.engine.incumbent.x, in_columns)
    method = "feasible SQP" if checks else "L-BFGS-B"
    announce = partial(print, f"Polishing solution with '{method}'") if disp else None
    with locked(path, or_read=True) if path else contextlib.nullcontext():
        runner = Runner(run, evaluator, checks, path)
        plain = not (checks or progress or path or has_jac or objective.forgiveness)
        schedule = schedule_of(runner, updating, batch_size, plain, workers == 1)
        users = UserPolish(runner, polish, constraints) if callable(polish) else None
        result = drive(runner, schedule, users, observer, announce, progress)
    return result, runner.engine
