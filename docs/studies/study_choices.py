"""Design studies with choices, beside Optuna's TPE and CatCMA with Margin.

Each run shuffles the options afresh. A duel compares the best values of two runs on the
same problem and seed. "nas" is NAS-Bench-201's cifar10 table, by its mean accuracies.
"""

import functools
import itertools
import zlib
from collections.abc import Callable
from typing import Any

import numpy as np

import rcma_opt
from rcma_opt import Choice, Integer, Real
from rcma_opt._core.extras import require
from rcma_opt.benchmarks._tasks import bbob_task
from studies_harness import grid, options, seeds, show, strategy

Design = tuple[Callable[[dict], float], dict[str, Any]]


def _reals(count: int) -> dict[str, Any]:
    return {f"r{i}": Real(-5, 5) for i in range(count)}


def _choices(*sizes: int) -> dict[str, Any]:
    return {f"c{i}": Choice([*range(size)]) for i, size in enumerate(sizes)}


def _split(params: dict) -> tuple[np.ndarray, list[int]]:
    reals, choices = ([v for k, v in params.items() if k[0] == kind] for kind in "rc")
    return np.array(reals), choices


def _coupled(rng: np.random.Generator) -> Design:
    """Each option has a price, and moves the best setting of the real variables."""
    prices, moves = rng.random((3, 5)), rng.normal(0, 1.2, (3, 5, 4))

    def func(params):
        x, chosen = _split(params)
        offset = x - moves[range(3), chosen].sum(axis=0)
        return prices[range(3), chosen].sum() + 0.1 * offset @ offset

    return func, _reals(4) | _choices(5, 5, 5)


def _interacting(rng: np.random.Generator) -> Design:
    """Pairs of options have prices, beside a curved valley and an integer."""
    prices, centre = rng.normal(size=(5, 5, 4, 4)), rng.uniform(-2, 2, 2)

    def func(params):
        (x, y), chosen = _split(params)[0] - centre, _split(params)[1]
        pairs = itertools.combinations(enumerate(chosen), 2)
        cost = sum(prices[i, j, a, b] for (i, a), (j, b) in pairs)
        return (
            cost
            + np.log1p(x * x + 10 * (y - x * x / 3) ** 2)
            + abs(params["k"] - 13) / 5
        )

    return func, _reals(2) | _choices(4, 4, 4, 4, 4) | {"k": Integer(1, 40)}


def _conditional(rng: np.random.Generator) -> Design:
    """Each kind of part has settings of its own."""
    prices, centres = rng.random(4), rng.uniform(-4, 4, (4, 3))
    own = {f"r{k}{i}": Real(-5, 5, when={"c0": [k]}) for k in range(4) for i in (0, 1)}

    def func(params):
        x, (kind,) = _split(params)
        return prices[kind] + 0.1 * np.square(x - centres[kind]).sum()

    return func, _reals(1) | own | _choices(4)


def _bbob(name: str, rng: np.random.Generator) -> Design:
    """Half of the variables of a BBOB function take five values, in no order."""
    func = bbob_task(name, 6, int(rng.integers(1, 16))).load()
    values = np.linspace(-4, 4, 5)
    return lambda params: func(
        np.r_[_split(params)[0], values[_split(params)[1]]]
    ), _reals(3) | _choices(5, 5, 5)


@functools.cache
def _accuracies() -> dict[str, float]:
    table = require("hpo_benchmarks", "studies").NASBench201("cifar10")._dataset
    return {key: float(np.mean(row["val_acc"])) for key, row in table.items()}


def _nas(rng: np.random.Generator) -> Design:
    table = _accuracies()
    best = max(table.values())
    return lambda params: best - table["".join(map(str, params.values()))], _choices(
        *[5] * 6
    )


PROBLEMS = {
    "coupled": _coupled,
    "interacting": _interacting,
    "conditional": _conditional,
    **{
        name: functools.partial(_bbob, name)
        for name in ("f2", "f8", "f10", "f17", "f21")
    },
    "nas": _nas,
}


def _tpe(func: Callable, space: dict, budget: int, seed: int) -> None:
    optuna = require("optuna", "studies")
    optuna.logging.set_verbosity(optuna.logging.ERROR)

    def objective(trial):
        params = {}
        for name, each in sorted(space.items(), key=lambda item: item[0][0]):
            if isinstance(each, Choice):
                params[name] = trial.suggest_categorical(name, each.options)
            elif all(
                params[key] in values for key, values in (each.when or {}).items()
            ):
                is_real = isinstance(each, Real)
                suggest = trial.suggest_float if is_real else trial.suggest_int
                params[name] = suggest(name, each.low, each.high)
        return func({name: params[name] for name in space if name in params})

    sampler = optuna.samplers.TPESampler(seed=seed)
    optuna.create_study(sampler=sampler).optimize(objective, budget)


def _catcma(func: Callable, space: dict, budget: int, seed: int) -> None:
    reals, integers, choices = (
        {name: each for name, each in space.items() if isinstance(each, kind)}
        for kind in (Real, Integer, Choice)
    )
    search = require("cmaes", "studies").CatCMAwM(
        [[each.low, each.high] for each in reals.values()] or None,
        [[*range(each.low, each.high + 1)] for each in integers.values()] or None,
        [len(each.options) for each in choices.values()],
        seed=seed,
    )
    for _ in range(0, budget, search.population_size):
        told = []
        for _ in range(search.population_size):
            point = search.ask()
            params = dict(zip(reals, point.x if reals else (), strict=True))
            params |= dict(zip(integers, point.z if integers else (), strict=True))
            for (name, each), row in zip(choices.items(), point.c, strict=True):
                params[name] = each.options[row.argmax()]
            used = {
                name: params[name]
                for name, each in space.items()
                if all(
                    params[key] in values for key, values in (each.when or {}).items()
                )
            }
            told.append((point, func(used)))
        search.tell(told)


def best_value(budget: int, solver: str, name: str, seed: int) -> float:
    """Return the lowest value among the first evaluations of one run."""
    rng, values = np.random.default_rng([seed, zlib.crc32(name.encode())]), []
    func, space = PROBLEMS[name](rng)
    for key, each in space.items():
        if isinstance(each, Choice):
            space[key] = Choice(rng.permutation(each.options).tolist())

    def counted(params):
        values.append(float(func(params)))
        return values[-1]

    if solver in ("tpe", "catcma"):
        {"tpe": _tpe, "catcma": _catcma}[solver](counted, space, budget, seed)
    else:
        limits = {"maxfev": budget, "tol": 0, "rng": seed}
        rcma_opt.rcma_minimize(counted, space, strategy=strategy(solver), **limits)
    return min(values[:budget])


def main(argv: list[str] | None = None) -> None:
    """Print the mean best values, and the duels that the first solver wins."""
    parser = options(__doc__, ["auto", "tpe", "catcma"], PROBLEMS)
    parser.add_argument("--budgets", type=int, nargs="+", default=[100, 1000])
    args = parser.parse_args(argv)
    for budget in args.budgets:
        axes = args.solvers, args.problems, seeds(args)
        best = grid(functools.partial(best_value, budget), *axes, workers=args.workers)
        lead = best - best[0]
        wins = 100 * np.where(abs(lead) < 1e-9, 0.5, lead > 0).mean(axis=2)
        cells = np.vectorize("{:.4g} ({:.0f}%)".format)(best.mean(axis=2), wins).T
        rows = [*args.problems, "Duels won by the first, %"]
        show(f"After {budget:,}", args.solvers, rows, [*cells, wins.mean(axis=1)])


if __name__ == "__main__":
    main()
