"""Runs on the tasks of `rcma compare`, and tables of the targets that they reach."""

import argparse
import functools
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from rcma_opt._core.extras import require
from rcma_opt.benchmarks._compare import share_to_run
from rcma_opt.benchmarks._jobs import Job, Solver
from rcma_opt.benchmarks._problems import find_task
from rcma_opt.benchmarks._results import Run
from rcma_opt.benchmarks._scores import Scale, standard_error
from rcma_opt.benchmarks._solvers import find_solver, our_solver
from rcma_opt.benchmarks._tasks import Objective, Task
from studies_harness import grid, is_ours, seeds, show, strategy

MINION = {"arrde": "ARRDE", "l-srtde": "LSRTDE", "jso": "jSO"}
TIE = 1e-3  # In a duel.


def minion(
    name: str, func: Objective, bounds: Any, budget: int, rng: np.random.Generator
) -> None:
    """Run one of minionpy's solvers with its defaults."""
    raised: list[BaseException] = []

    def batch(points: list[list[float]]) -> list[float]:
        try:
            return [func(x) for x in np.array(points)]
        except BaseException as error:
            raised.append(error)
            raise

    kind = getattr(require("minionpy", "studies"), MINION[name])
    seed = int(rng.integers(2**31))
    try:
        kind(batch, [*map(tuple, bounds)], maxevals=budget, seed=seed).optimize()
    except RuntimeError:  # It turns any exception into this, even a run's end.
        if raised:
            raise raised[0] from raised[0].__cause__
        raise


def solver_named(name: str) -> Solver:
    """Return a strategy, one of minionpy's solvers, or any that `rcma compare` has."""
    if is_ours(name):
        return our_solver(name, strategy(name))
    if name in MINION:
        return Solver(name, functools.partial(minion, name), plans_by_budget=True)
    return find_solver(name)


def run(solver: Solver, task: Task, seed: int, budget: int) -> Run:
    """Make a run, which must not crash."""
    made = Job(solver, task, seed, budget, stop_when_solved=True).run()
    if made.error:
        raise RuntimeError(f"{solver.name} crashed: {made.error}")
    return made


def add_size(parser: argparse.ArgumentParser, budgets: Sequence[int]) -> None:
    """Declare the number of variables, and the evaluations for each of them."""
    add = parser.add_argument
    add("--dimension", type=int, default=10)
    add("--budgets", type=int, nargs="+", default=budgets, help="for each variable")


def report(
    title: str,
    args: argparse.Namespace,
    solvers: Callable[[str], Solver] = solver_named,
    tasks: Callable[[str, int, int], Task] = find_task,
) -> None:
    """Print each solver's percentage of targets reached after each budget."""
    measure = functools.partial(
        scores_after, solvers, tasks, args.dimension, args.budgets
    )
    scores = grid(
        measure, args.solvers, seeds(args), args.problems, workers=args.workers
    )
    budgets = [f"{budget:,}" for budget in args.budgets]
    cells = [map(with_error, tables) for tables in scores.swapaxes(0, 1)]
    show(f"{title}, {args.dimension}-D", budgets, args.solvers, cells)
    if args.per_problem:
        cells = [
            [" / ".join(f"{score:3.0f}" for score in cell) for cell in row]
            for row in scores.mean(axis=2).T
        ]
        show(" / ".join(budgets), args.solvers, args.problems, cells)


def with_error(scores: np.ndarray) -> str:
    """Return the mean of a table with seeds down and problems across, as a cell."""
    error = f" ± {standard_error(scores):.1f}" if len(scores) > 1 else ""
    return f"{scores.mean():.1f}{error}"


def scores_after(
    solvers: Callable[[str], Solver],
    tasks: Callable[[str, int, int], Task],
    dimension: int,
    shares: list[int],
    name: str,
    seed: int,
    problem: str,
) -> list[float]:
    """Return the percentage of targets after each of `shares` for each variable."""
    solver, task = solvers(name), tasks(problem, dimension, seed)
    run_for = functools.cache(lambda n: run(solver, task, seed, n * task.dimension))
    return [
        Scale(None).score(run_for(share_to_run(solver, task, share, shares)), share)
        for share in shares
    ]


def report_duels(measure: Callable[..., float], args: argparse.Namespace) -> None:
    """Print each solver's median values, and the share of duels that the first wins."""
    axes = args.solvers, seeds(args), args.problems
    tables = grid(functools.partial(measure, args.budget), *axes, workers=args.workers)
    cells = [
        [*(f"{median:.2f}" for median in np.median(table, 0)), _won(tables[0], table)]
        for table in tables
    ]
    columns = [*args.problems, "% that the first wins"]
    show(f"After {args.budget:,}", columns, args.solvers, cells)


def _won(first: np.ndarray, other: np.ndarray) -> str:
    leads = other[None] - first[:, None]
    won = 100 * ((leads > TIE) + 0.5 * (abs(leads) <= TIE))
    if len(first) == 1:
        return f"{won.mean():.0f}"
    errors = (standard_error(won.mean(axis=axis)) for axis in (0, 1))
    return f"{won.mean():.0f} ± {np.hypot(*errors):.0f}"
