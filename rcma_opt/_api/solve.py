"""What the functions that call an objective themselves have in common."""

import contextlib
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import Any

from scipy.optimize import OptimizeResult

from rcma_opt._api.arguments import observer_of
from rcma_opt._api.parallel import evaluator_of, schedule_of
from rcma_opt._checkpoint.atomic import as_path
from rcma_opt._checkpoint.lock import locked
from rcma_opt._core.checks import reusable
from rcma_opt._evaluation.constraints import Constraints, listed
from rcma_opt._evaluation.driver import drive
from rcma_opt._evaluation.error_policy import ErrorCount, ErrorPolicy, caught_of
from rcma_opt._evaluation.evaluators import Evaluator, Vectorized
from rcma_opt._evaluation.named import by_name, constraint_by_name
from rcma_opt._evaluation.objective import Objective
from rcma_opt._evaluation.runner import Runner
from rcma_opt._evaluation.user_polish import UserPolish
from rcma_opt._problem.options import Options
from rcma_opt._problem.problem import Problem
from rcma_opt._run.run import Run, new_run
from rcma_opt._run.table import add_trials


def solve(
    objective: Objective, problem: Problem, options: Options
) -> tuple[OptimizeResult, Run]:
    """Run to the end, and return the result with its run."""
    observer = observer_of(options.callback, options.disp)
    updating, batch_size, polish = options.updating, options.batch_size, options.polish
    options = replace(options, constraints=reusable(options.constraints))
    # The line begins as SciPy's does. Which descent runs depends on what is found.
    line = "Polishing solution with 'local descent'"
    announce = partial(print, line) if options.disp else None
    with opened(objective, problem, options) as runner:
        is_busy = runner.constraints or runner.path or problem.jac or problem.outputs
        plain = not (is_busy or options.progress)
        is_serial = type(runner.evaluator) is Evaluator and updating == "immediate"
        if observer and runner.limits.is_brief() and is_serial:
            batch_size = batch_size or 1
        is_alone = options.workers == 1
        schedule = schedule_of(runner, updating, batch_size, plain, is_alone)
        users = None
        if callable(polish):
            users = UserPolish(runner, polish, _constraints_of(problem, options))
        result = drive(runner, schedule, users, observer, announce, options.progress)
    return add_trials(result, runner.run), runner.run


@contextlib.contextmanager
def opened(
    objective: Objective, problem: Problem, options: Options
) -> Iterator[Runner]:
    """Give a new run or that of the checkpoint, whose lock is held meanwhile."""
    path = (
        None
        if options.checkpoint is None
        else as_path(options.checkpoint, "checkpoint")
    )
    given = listed(_constraints_of(problem, options))
    if problem.names:
        objective = by_name(objective, problem.names)
    if problem.outputs:
        objective = replace(objective, read=problem.outputs.read)
    objective = _with_error_policy(objective, problem, options)
    evaluator = evaluator_of(
        objective, options.workers, options.vectorized, options.timeout
    )
    checks = None
    if given:
        x = problem.space.decode(problem.first_points()[0][0])
        checks = Constraints(given, x, isinstance(evaluator, Vectorized))
        problem = replace(problem, constraints=checks.layout())
    run = new_run(problem, options)
    with locked(path, or_read=True) if path else contextlib.nullcontext():
        yield Runner(run, evaluator, checks, path)


def _constraints_of(problem: Problem, options: Options) -> Any:
    """Return the user's constraints, in a form that takes vectors."""
    if not problem.names:
        return options.constraints
    given = listed(options.constraints)
    return [constraint_by_name(each, problem.names) for each in given]


def _with_error_policy(
    objective: Objective, problem: Problem, options: Options
) -> Objective:
    """Let errors fail their points: those in `catch`, and far from the user's own."""
    caught, space = caught_of(options.catch), problem.space
    if options.vectorized and caught:
        raise ValueError(
            "catch is for each point, and a vectorized call has many: leave out either "
            "catch or vectorized."
        )
    forgives = problem.forgives_numerical_errors()
    if options.vectorized or not (forgives or caught):
        return objective
    given = space.decode(space.encode(problem.starts))
    exempt = frozenset(x.tobytes() for x in given) if forgives else None
    return replace(objective, errors=ErrorCount(ErrorPolicy(caught, exempt)))
