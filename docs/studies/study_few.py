"""BBOB with a few dozen evaluations, in a box that is not centred on zero.

The score is the percentage of 21 targets from 1e3 to 1e-2. Each solver is told the
largest budget. With --in-flight, only ours and TPE can run.
"""

import dataclasses
import itertools
import json
from functools import partial
from pathlib import Path

import numpy as np

from rcma_opt._core.extras import require
from rcma_opt.benchmarks import _peers
from rcma_opt.benchmarks._jobs import Solver
from rcma_opt.benchmarks._scores import Scale
from rcma_opt.benchmarks._tasks import BBOB_NAMES, Objective, bbob_task
from studies_harness import grid, is_ours, options, seeds, show
from studies_scoring import run, solver_named, with_error
from studies_workers import completions, simulate

TARGETS = np.logspace(3, -2, 21)
SHIFT = 7.3


def pybads(func: Objective, bounds, budget: int, rng: np.random.Generator) -> None:
    """Run PyBADS from the centre, with the inner 80% as its plausible box."""
    low, high = bounds.T
    margin = 0.1 * (high - low)
    settings = {
        "display": "off",
        "max_fun_evals": budget,
        "uncertainty_handling": False,
        "random_seed": int(rng.integers(2**31)),
    }
    limits = low, high, low + margin, high - margin
    solver = require("pybads", "studies").BADS
    solver(func, bounds.mean(axis=1), *limits, options=settings).optimize()


def tpe(in_flight: int, seed: int, func: Objective, bounds, budget: int, _) -> None:
    """Run Optuna's multivariate TPE, with its constant liar for pending trials."""
    optuna = require("optuna", "studies")
    optuna.logging.set_verbosity(optuna.logging.ERROR)
    sampler = optuna.samplers.TPESampler(
        multivariate=True, constant_liar=in_flight > 1, seed=seed
    )
    study = optuna.create_study(sampler=sampler)
    kind = optuna.distributions.FloatDistribution
    space = {f"x{i}": kind(*pair) for i, pair in enumerate(bounds)}
    trials = [study.ask(space) for _ in range(in_flight)]
    for _, worker in itertools.islice(completions(in_flight, seed), budget):
        trial = trials[worker]
        study.tell(trial, func(np.array([trial.params[name] for name in space])))
        trials[worker] = study.ask(space)


def solver_for(name: str, in_flight: int, seed: int) -> Solver:
    """Return one of this study's peers, or any solver that the others have."""
    if name == "tpe":
        return Solver(name, partial(tpe, in_flight, seed))
    if is_ours(name):
        return Solver(name, partial(simulate, name, in_flight, seed))
    if in_flight > 1:
        raise ValueError(f"{name} evaluates one point at a time: drop --in-flight.")
    if name == "cobyqa":
        return Solver(name, partial(_peers.scipy_local, name, step=0.2))
    return Solver(name, pybads) if name == "pybads" else solver_named(name)


def measure(
    shares: list[int], in_flight: int, n: int, name: str, seed: int, problem: str
) -> list[float]:
    """Return the percentage of targets after each of `shares` for each variable."""
    task = bbob_task(problem, n, seed)
    func = task.load()
    task = dataclasses.replace(
        task, bounds=task.bounds + SHIFT, load=lambda: lambda x: func(x - SHIFT)
    )
    made = run(solver_for(name, in_flight, seed), task, seed, max(shares) * n)
    return [100 * np.mean(Scale(None).gap(made, each) <= TARGETS) for each in shares]


def cached(path: Path | None, shares, in_flight, n, name, seed, problem) -> list[float]:
    """Measure, unless the file has this run of a peer."""
    cell = shares, in_flight, n, name, seed, problem
    if path is None or is_ours(name):
        return measure(*cell)
    known = json.loads(path.read_text()) if path.exists() else {}
    if str(cell) not in known:
        known[str(cell)] = measure(*cell)
        path.write_text(json.dumps(known))
    return known[str(cell)]


def main(argv: list[str] | None = None) -> None:
    """Print a table for each dimension."""
    solvers = ["expensive", "auto", "cobyqa", "pybads", "tpe"]
    parser = options(__doc__, solvers, BBOB_NAMES, seeds=2)
    add = parser.add_argument
    add("--dimensions", type=int, nargs="+", default=[2, 5, 10])
    add("--budgets", type=int, nargs="+", default=[5, 10, 20], help="for each variable")
    add("--in-flight", type=int, default=1, help="trials that are out at once")
    add("--cache", type=Path, help="a .json file of the peers' runs; needs --workers 1")
    args = parser.parse_args(argv)
    if args.cache and args.workers != 1:
        parser.error("--cache needs --workers 1.")
    for n in args.dimensions:
        each = partial(cached, args.cache, args.budgets, args.in_flight, n)
        axes = args.solvers, seeds(args), args.problems
        scores = grid(each, *axes, workers=args.workers)
        cells = [map(with_error, tables) for tables in scores.swapaxes(0, 1)]
        show(f"{n}-D", args.budgets, args.solvers, cells)
        if args.per_problem:
            show("At the end", args.solvers, args.problems, scores[-1].mean(axis=1).T)


if __name__ == "__main__":
    main()
