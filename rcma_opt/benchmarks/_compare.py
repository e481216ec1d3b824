"""`compare`: from a user's arguments to jobs, and from their runs to a `Comparison`."""

import itertools
import os
from collections.abc import Iterable, Mapping
from functools import partial
from numbers import Integral
from typing import Any

import numpy as np
from scipy.optimize import Bounds

from rcma_opt.benchmarks._comparison import Comparison
from rcma_opt.benchmarks._jobs import Job, Solver
from rcma_opt.benchmarks._noise import is_random, with_noise
from rcma_opt.benchmarks._probes import probe, with_own_noise, with_probes
from rcma_opt.benchmarks._problems import SUITES, find_task
from rcma_opt.benchmarks._results import Run, checkpoint
from rcma_opt.benchmarks._runner import as_they_end, run_jobs
from rcma_opt.benchmarks._solvers import SOLVERS, as_solver
from rcma_opt.benchmarks._tasks import Objective, Task, own_task, paper_task
from rcma_opt.problems import Problem


def compare(
    solvers: Iterable[Any] | Mapping[str, Any],
    problems: str | Objective | Iterable[str | Objective] = "bbob",
    *,
    bounds: Any = None,
    dimension: int = 10,
    budgets: int | Iterable[int] = (100, 1000),
    instances: int | Iterable[int] = 3,
    noise: str | None = None,
    results: str | os.PathLike[str] | None = None,
    workers: int = -1,
    progress: bool = True,
) -> Comparison:
    """Run solvers on the same problems, with the same budgets and seeds.

    Parameters
    ----------
    solvers : iterable or mapping
        Names (of our strategies, of SciPy's and pycma's solvers, of the paper's rivals,
        or from nevergrad's registry), settings objects of our strategies, or nevergrad
        optimizers. The keys of a mapping are the names to show.
    problems : str, callable or iterable of them
        ``"bbob"``, some of its functions ``"f1"`` to ``"f24"``;
        ``"bbob-constrained"``, ``"bbob-mixint"`` or ``"bbob-biobj"``, or functions of
        theirs such as ``"mixint-f1"`` and ``"biobj-f1"``; ``"paper"``, or some of
        `rcma_opt.problems`; a cluster of atoms such as ``"lennard_jones_15"``;
        ``"gtop"``, or some of its trajectories ``"cassini1"``, ``"gtoc1"``, ``"sagas"``
        and ``"rosetta"``; or your own functions of a vector. If one of those is noisy,
        each answer is scored on the mean of fresh values, outside the budget.
    bounds : sequence of (low, high), or scipy.optimize.Bounds
        The box of your own functions. A bare ``(low, high)`` holds for all variables.
    dimension : int
        The number of variables, for the BBOB suites and for a bare pair of bounds.
    budgets : int or iterable of int
        The numbers of evaluations *per variable* after which solvers are scored.
    instances : int or iterable of int
        How many runs to make on each problem, or their numbers. The number is the run's
        seed, and also picks the BBOB instance or the shift of the paper's box.
    noise : {"rough", "float32", "additive", "relative"}, optional
        An error to add to every value. The first two repeat at the same point, and the
        others are random. Solvers are scored on the true value of their answer.
    results : path, optional
        A file to which each run is added as it ends. Runs found there are not repeated,
        unless the solver's code has changed, or your function gives other values.
    workers : int
        The number of processes: -1 is one for each core, and 1 is this process.
    progress : bool
        Whether to show a progress bar.

    Returns
    -------
    Comparison
        Print it for the ranked table.
    """
    entrants = _entrants(solvers)
    shares = _counts("budgets", budgets)
    seeds = _counts("instances", instances)
    if isinstance(instances, Integral):
        seeds = list(range(1, seeds[0] + 1))
    (dimension,) = _counts("dimension", [dimension])
    chosen = _expand(problems)
    box = _box(bounds, dimension, chosen)
    trials = [
        (_task(problem, box, dimension, seed), seed)
        for seed in seeds
        for problem in chosen
    ]
    if noise is not None:
        trials = [(with_noise(task, noise), seed) for task, seed in trials]
    _refuse_repeats("problems", [task.name for task, _ in trials[: len(chosen)]])
    for solver, (task, _) in itertools.product(entrants, trials):
        _refuse_unfit(solver, task)

    trials = _probed(trials, workers)
    while True:
        jobs = {
            (solver.name, share, index): Job(
                solver,
                task,
                seed,
                share_to_run(solver, task, share, shares) * task.dimension,
                stop_when_solved=True,
            )
            for index, (task, seed) in enumerate(trials)
            for solver in entrants
            for share in shares
        }
        finished = run_jobs(list(jobs.values()), results, workers, progress)
        # Noise that the probes missed shows when an answer is repeated.
        lucky = {run.problem for run in finished if "repeat" in run.extras}
        if not lucky:
            break
        trials = [
            (with_own_noise(task) if task.name in lucky else task, seed)
            for task, seed in trials
        ]
    runs: dict[str, dict[int, list[Run]]] = {
        solver.name: {share: [] for share in shares} for solver in entrants
    }
    for (name, share, _), run in zip(jobs, finished, strict=True):
        runs[name][share].append(run)
    return Comparison(runs)


def share_to_run(solver: Solver, task: Task, share: int, shares: list[int]) -> int:
    """Return the largest budget, if its run also shows the result after `share`."""
    # A solver's own answer comes only at its end, and so does a mean of repeats.
    answers = task.has_own_noise or (is_random(task) and "recommend" in solver.takes)
    if solver.plans_by_budget or answers or checkpoint(share, 1) != share:
        return share
    return max(shares)


def _probed(trials: list[tuple[Task, int]], workers: int) -> list[tuple[Task, int]]:
    """Return the trials with the probes of each function of the user's."""
    own = [*{task.name: task for task, _ in trials if task.is_users}.values()]
    outcomes = as_they_end([partial(probe, task) for task in own], workers)
    probed = {own[i].name: with_probes(own[i], probes or []) for i, probes in outcomes}
    return [(probed.get(task.name, task), seed) for task, seed in trials]


def _entrants(solvers: Iterable[Any] | Mapping[str, Any]) -> list[Solver]:
    if isinstance(solvers, Mapping):
        entrants = [as_solver(solver, name) for name, solver in solvers.items()]
    else:
        entrants = [as_solver(solver) for solver in _listed("solvers", solvers)]
    _refuse_repeats("solvers", [solver.name for solver in _listed("solvers", entrants)])
    return entrants


def _expand(problems: Any) -> list[Any]:
    return [
        member
        for problem in _listed("problems", problems)
        for member in (isinstance(problem, str) and SUITES.get(problem)) or [problem]
    ]


def _task(problem: Any, box: Any, dimension: int, seed: int) -> Task:
    if isinstance(problem, Problem):
        return paper_task(problem.shifted(seed))
    if callable(problem):
        return own_task(problem, box)
    return find_task(str(problem), dimension, seed)


def _refuse_unfit(solver: Solver, task: Task) -> None:
    for keyword, what, needed in (
        ("constraints", "constraints", task.constrained),
        ("integrality", "integers", task.integrality is not None),
        ("goals", "several objectives", task.goals > 1),
    ):
        if needed and keyword not in solver.takes:
            able = [name for name, one in SOLVERS.items() if keyword in one.takes]
            raise ValueError(
                f"{task.name} has {what}, which {solver.name} is not given here. "
                f"Choose solvers from {', '.join(able)}."
            )


def _box(bounds: Any, dimension: int, problems: list[Any]) -> np.ndarray | None:
    if not any(callable(one) and not isinstance(one, Problem) for one in problems):
        if bounds is not None:
            raise ValueError("bounds is only for your own functions: leave it out.")
        return None
    if isinstance(bounds, Bounds):
        bounds = np.column_stack([bounds.lb, bounds.ub])
    try:
        box = np.array(bounds, float)
    except (TypeError, ValueError):
        box = np.empty(0)
    if box.shape == (2,):
        box = np.tile(box, (dimension, 1))
    if box.shape[1:] != (2,) or not (
        np.isfinite(box).all() and (np.diff(box) > 0).all()
    ):
        raise ValueError(
            "Your own function needs bounds: a finite (low, high) with low < high for "
            f"each variable, not {bounds!r}."
        )
    return box


def _counts(argument: str, value: Any) -> list[int]:
    counts = _listed(argument, value)
    if not all(isinstance(count, Integral) and int(count) > 0 for count in counts):
        raise ValueError(f"{argument} takes whole numbers above 0, not {value!r}.")
    return sorted(set(map(int, counts)))


def _listed(argument: str, value: Any) -> list[Any]:
    several = isinstance(value, Iterable) and not isinstance(value, str)
    items = list(value) if several else [value]
    if not items:
        raise ValueError(f"{argument} is empty: give at least one.")
    return items


def _refuse_repeats(argument: str, names: list[str]) -> None:
    for name in names:
        if names.count(name) > 1:
            raise ValueError(f"Two {argument} are called {name!r}: drop or rename one.")
