"""Several objectives: scores and duels on bbob-biobj, or duels on the RE designs.

The designs are in a checkout of github.com/ryojitanabe/reproblems. With `--budgets`,
they get that many evaluations in all. Our solver does without some of its arms as
`auto:without=cma+descent`; `breeding`, `searches` and `opening` stand for groups.
"""

import contextlib
import functools
import runpy
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import moocore
import numpy as np

from rcma_opt._core.extras import require
from rcma_opt._strategies.front import arms, opening
from rcma_opt.benchmarks._compare import share_to_run
from rcma_opt.benchmarks._jobs import Job, Solver
from rcma_opt.benchmarks._meters import Stop
from rcma_opt.benchmarks._problems import SUITES, find_task
from rcma_opt.benchmarks._results import Run
from rcma_opt.benchmarks._runner import run_jobs
from rcma_opt.benchmarks._scores import Scale
from rcma_opt.benchmarks._solvers import find_solver
from studies_harness import grid, options, seeds, show
from studies_scoring import add_size, with_error

DESIGNS = [f"RE{n}" for n in (*range(21, 26), *range(31, 38), 41, 42)]
GROUPS = {"breeding": [*arms.BREEDING], "searches": [*arms.SEARCHES]}


def tpe(func: Any, bounds: np.ndarray, budget: int, rng: Any, goals: int) -> None:
    """Run Optuna's TPE with its defaults."""
    optuna = require("optuna", "studies")
    optuna.logging.set_verbosity(optuna.logging.ERROR)
    sampler = optuna.samplers.TPESampler(seed=int(rng.integers(2**31)))
    study = optuna.create_study(directions=["minimize"] * goals, sampler=sampler)
    for _ in range(budget):
        trial = study.ask()
        x = [trial.suggest_float(f"x{i}", *pair) for i, pair in enumerate(bounds)]
        study.tell(trial, func(np.array(x)).tolist())


@contextlib.contextmanager
def without(parts: list[str]) -> Iterator[None]:
    """Take some arms out of the table for a while, or the opening's searches."""
    tables, stages = (arms.BREEDING, arms.SEARCHES), (opening.MIDDLE, opening.END)
    kept = [dict(table) for table in tables]
    for name in [each for part in parts for each in GROUPS.get(part, [part])]:
        if name == "opening":
            opening.MIDDLE = opening.END = 1e-9
        else:
            del tables[name in arms.SEARCHES][name]
    try:
        yield
    finally:
        opening.MIDDLE, opening.END = stages
        for table, rows in zip(tables, kept, strict=True):
            table.clear()
            table.update(rows)


def _ablated(parts: list[str], *arguments: Any, **keywords: Any) -> None:
    with without(parts):
        find_solver("auto").minimize(*arguments, **keywords)


def solver_named(name: str) -> Solver:
    """Return TPE, ours without some parts, or any solver that `rcma compare` has."""
    if name == "tpe":
        return Solver(name, tpe, module="optuna")
    if parts := name.partition(":without=")[2]:
        minimize = functools.partial(_ablated, parts.split("+"))
        return Solver(name, minimize, plans_by_budget=True)
    return find_solver(name)


def won(first: np.ndarray, other: np.ndarray) -> str:
    """Return the percentage of pairs in which the first is higher. A tie is half."""
    return f"{50 + 50 * np.sign(first - other).mean():.0f}"


def on_coco(args: Any) -> None:
    """Print the scores, the duels on the same instances, and each solver's own time."""
    tasks = [
        (find_task(name, args.dimension, seed), seed)
        for seed in seeds(args)
        for name in args.problems
    ]

    def runs_of(solver: Solver, share: int) -> list[Run]:
        share = share_to_run(solver, tasks[0][0], share, args.budgets)
        jobs = [Job(solver, *each, share * args.dimension) for each in tasks]
        runs = run_jobs(jobs, args.results, args.workers, progress=False)
        for run in runs:
            if run.error:
                raise RuntimeError(f"{solver.name} crashed: {run.error}")
        return runs

    scale, firsts, cells = Scale(None), {}, []
    for solver in map(solver_named, args.solvers):
        cells.append([])
        for share in args.budgets:
            runs = runs_of(solver, share)
            gaps = np.array([scale.gap(run, share) for run in runs])
            scores = np.reshape([scale.score(r, share) for r in runs], (args.seeds, -1))
            duels = won(gaps, firsts.setdefault(share, gaps))
            cells[-1].append(f"{with_error(scores)} ({duels})")
        own = sum(run.own_seconds for run in runs) / sum(r.evaluations for r in runs)
        cells[-1].append(f"{1e6 * own:,.0f}")
    title = f"bbob-biobj, {args.dimension}-D (% that the first wins)"
    show(title, [*map("{:,}".format, args.budgets), "Own us"], args.solvers, cells)


def hypervolume(folder: Path, budget: int, solver: str, seed: int, name: str) -> float:
    """Return that of a run on a design, as a share of the best known."""
    design = runpy.run_path(f"{folder}/reproblem_python_ver/reproblem.py")[name]()
    best = np.loadtxt(
        f"{folder}/approximated_Pareto_fronts/reference_points_{name}.dat"
    )
    seen: list[np.ndarray] = []

    def func(x: np.ndarray) -> np.ndarray:
        if len(seen) == budget:
            raise Stop
        seen.append(design.evaluate(np.array(x)))
        return seen[-1]

    bounds, rng = np.c_[design.lbound, design.ubound], np.random.default_rng(seed)
    with contextlib.suppress(Stop), np.errstate(all="ignore"):
        solver_named(solver).minimize(func, bounds, budget, rng, goals=best.shape[1])
    scaled = [(y - best.min(0)) / np.ptp(best, axis=0) for y in (np.array(seen), best)]
    ours, most = (moocore.hypervolume(y[np.isfinite(y).all(1)], 1.1) for y in scaled)
    return ours / most


def on_designs(args: Any) -> None:
    """Print the mean hypervolumes, and the duels of every seed against every seed."""
    for budget in args.budgets:
        measure = functools.partial(hypervolume, args.designs, budget)
        tables = grid(measure, args.solvers, seeds(args), DESIGNS, workers=args.workers)
        cells = [
            [*map("{:.2f}".format, each.mean(0)), won(tables[0][:, None], each[None])]
            for each in tables
        ]
        show(
            f"After {budget}", [*DESIGNS, "% that the first wins"], args.solvers, cells
        )


def main(argv: list[str] | None = None) -> None:
    """Print the table."""
    parser = options(__doc__, ["auto", "nsga-ii"], SUITES["bbob-biobj"])
    add_size(parser, [100])
    parser.set_defaults(dimension=5)
    parser.add_argument("--designs", type=Path, metavar="FOLDER")
    parser.add_argument("--results", help="a file of runs, which are made only once")
    args = parser.parse_args(argv)
    (on_designs if args.designs else on_coco)(args)


if __name__ == "__main__":
    main()
