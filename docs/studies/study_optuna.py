"""RCMASampler against Optuna's samplers, all through `study.optimize`.

The peer "gp" needs torch. "direct" is RCMAOptimizer, which is told the space.
"""

import functools
import json
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import optuna

from rcma_opt import Choice, Integer, RCMAOptimizer, Real
from rcma_opt.optuna import RCMASampler
from studies_harness import grid, options, seeds, show

BUDGETS = 50, 200
Problem = tuple[dict[str, Any], Callable[[dict[str, Any]], float]]


def mixed(function: int, seed: int) -> Problem:
    """Return a BBOB function of a choice, two integers and three real variables."""
    import ioh

    problem = ioh.get_problem(function, seed, 6)
    levels = np.random.default_rng(seed).permutation([-4, -2, 0.5, 2, 4]).tolist()
    space = {
        "a": Choice(levels),
        "b": Integer(-6, 5),
        "c": Integer(-5, 6),
        "d": Real(-5, 6),
        "e": Real(-6, 5),
        "f": Real(1e-5, 1e6, log=True),
    }
    return space, lambda p: problem([*(p[name] for name in "abcde"), np.log10(p["f"])])


def model(data: str, seed: int) -> Problem:
    """Return the cross-validated error of a scikit-learn model, of a kind to choose."""
    from sklearn import (
        datasets,
        kernel_ridge,
        model_selection,
        neighbors,
        preprocessing,
        svm,
    )

    x, y = getattr(datasets, f"load_{data}")(return_X_y=True)
    rows = np.random.default_rng(seed).permutation(len(x))[:160]
    x, y = preprocessing.scale(x[rows]), preprocessing.scale(y[rows].astype(float))
    splits = [*model_selection.KFold(2).split(x)]
    kernels = {"kind": ["svr", "ridge"]}
    space = {
        "kind": Choice(["svr", "ridge", "neighbours"]),
        "gamma": Real(1e-5, 10, log=True, when=kernels),
        "C": Real(1e-3, 1e3, log=True, when={"kind": "svr"}),
        "epsilon": Real(1e-3, 1, log=True, when={"kind": "svr"}),
        "alpha": Real(1e-5, 1e2, log=True, when={"kind": "ridge"}),
        "kernel": Choice(["rbf", "laplacian"], when={"kind": "ridge"}),
        "n_neighbors": Integer(1, 40, when={"kind": "neighbours"}),
        "weights": Choice(["uniform", "distance"], when={"kind": "neighbours"}),
    }
    kinds = {
        "svr": svm.SVR,
        "ridge": kernel_ridge.KernelRidge,
        "neighbours": neighbors.KNeighborsRegressor,
    }

    def error(p: dict[str, Any]) -> float:
        each = kinds[p["kind"]](**{name: p[name] for name in p.keys() - {"kind"}})
        misses = (each.fit(x[a], y[a]).predict(x[b]) - y[b] for a, b in splits)
        return float(np.mean([np.square(miss).mean() for miss in misses]))

    return space, error


PROBLEMS = {f"f{i}": functools.partial(mixed, i) for i in (1, 6, 8, 10, 15, 21)}
PROBLEMS |= {
    data: functools.partial(model, data)
    for data in ("diabetes", "wine", "breast_cancer")
}


def suggested(trial: optuna.Trial, space: dict[str, Any]) -> dict[str, Any]:
    """Return the variables that are in use, as a user's objective suggests them."""
    params: dict[str, Any] = {}
    for name, each in space.items():
        if all(
            params[key] in np.ravel(values) for key, values in (each.when or {}).items()
        ):
            if isinstance(each, Choice):
                params[name] = trial.suggest_categorical(name, each.options)
            else:
                suggest = (
                    trial.suggest_int
                    if isinstance(each, Integer)
                    else trial.suggest_float
                )
                params[name] = suggest(name, each.low, each.high, log=each.log)
    return params


def sampler(name: str, seed: int) -> optuna.samplers.BaseSampler:
    """Return a sampler with its defaults. Ours is not told the budget."""
    kinds = {
        "rcma": RCMASampler,
        "tpe": optuna.samplers.TPESampler,
        "gp": optuna.samplers.GPSampler,
    }
    return kinds[name](seed=seed)


def bests(budgets: list[int], solver: str, problem: str, seed: int) -> list[float]:
    """Return the best value after each budget."""
    space, func = PROBLEMS[problem](seed)
    if solver == "direct":
        opt = RCMAOptimizer(space, "expensive", tol=0, noisy=False, rng=seed)
        for _ in range(max(budgets)):
            trial = opt.ask()
            opt.tell(trial, func(trial.params))
        values = opt.trials["value"]
    else:
        study = optuna.create_study(sampler=sampler(solver, seed))
        study.optimize(lambda trial: func(suggested(trial, space)), max(budgets))
        values = np.array([trial.value for trial in study.trials])
    return [values[:budget].min() for budget in budgets]


def kept(folder: Path | None, budgets: list[int], *run: Any) -> list[float]:
    """Return the same, and keep a peer's in a folder, since its runs are slow."""
    if folder is None or run[0] not in ("tpe", "gp"):
        return bests(budgets, *run)
    path = folder / f"{'-'.join(map(str, run))}.json"
    known = json.loads(path.read_text()) if path.exists() else {}
    if {*map(str, budgets)} - known.keys():
        known |= dict(zip(map(str, budgets), bests(budgets, *run), strict=True))
        path.write_text(json.dumps(known))
    return [known[str(budget)] for budget in budgets]


def milliseconds(solver: str, problem: str, count: int) -> float:
    """Return the processor time of choosing one of the 30 trials up to this one."""
    (space, func), study = (
        PROBLEMS[problem](1),
        optuna.create_study(sampler=sampler(solver, 1)),
    )
    spent = []
    for _ in range(count):
        began = time.process_time()
        params = suggested(trial := study.ask(), space)
        spent.append(time.process_time() - began)
        study.tell(trial, func(params))
    return 1000 * float(np.mean(spent[-30:]))


def main(argv: list[str] | None = None) -> None:
    """Print the duels that the first solver wins, or else the times."""
    parser = options(__doc__, ["rcma", "tpe", "direct"], PROBLEMS, seeds=4)
    parser.add_argument("--budgets", type=int, nargs="+", default=BUDGETS)
    parser.add_argument(
        "--time", action="store_true", help="time the choice of a trial"
    )
    parser.add_argument("--keep", type=Path, help="a folder for the peers' results")
    args = parser.parse_args(argv)
    optuna.logging.set_verbosity(optuna.logging.ERROR)
    if args.time:
        times = grid(
            milliseconds,
            args.solvers,
            args.problems,
            args.budgets,
            workers=args.workers,
        )
        return show("Milliseconds at", args.budgets, args.solvers, times.mean(axis=1))
    measure = functools.partial(kept, args.keep, args.budgets)
    values = grid(
        measure, args.solvers, args.problems, seeds(args), workers=args.workers
    )
    values = values.reshape(
        len(args.budgets), len(args.solvers), len(args.problems), -1
    )
    ours, theirs = values[:, :1], values[:, 1:]
    wins = 100 * np.where(np.isclose(ours, theirs, 1e-6, 0), 0.5, ours < theirs)
    for budget, table in zip(args.budgets, wins, strict=True):
        cells = [
            [
                *each.mean(axis=1),
                f"{each.mean():.0f} ± {each.std() / np.sqrt(each.size):.0f}",
            ]
            for each in table
        ]
        show(
            f"Percent won after {budget}",
            [*args.problems, "All"],
            args.solvers[1:],
            cells,
        )


if __name__ == "__main__":
    main()
