"""Studies of 60 trials in which runs fail, beside Optuna's TPE.

The designs have constraints too, and go out in three batches of twenty. The others go
one trial at a time, and have their best point on the edge of the failures.
"""

import math

import numpy as np

from rcma_opt import RCMAOptimizer
from rcma_opt._core.extras import require
from studies_harness import grid, options, seeds, show, strategy


def _tube(radius, wall, taper, ribs):
    stress = 1e4 / (np.pi * radius**2 * wall) * (1 + 0.8 * (1 - taper) ** 2)
    mass = 15600 * np.pi * radius * wall * (1 + taper) + 0.05 * ribs
    return math.nan if radius / wall > 45 else mass, [
        stress * (1 + 1 / ribs) / 250e6 - 1
    ]


def _beam(width, height, web):
    area = 2 * width * web + height * web
    inertia = web * height**3 / 12 + width * web * height**2 / 2
    return math.nan if height / web > 60 else area, [
        3000 / inertia - 1,
        height / width - 3,
    ]


def _tank(radius, length, wall, supports):
    volume = np.pi * radius**2 * (length + 4 / 3 * radius)
    cost = 0.6 * wall * radius * (length + 3 * radius) + 40 * supports
    limits = [1 - volume / 1.3e6, 0.02 * radius / wall - 1, length / supports / 40 - 1]
    return math.nan if length / radius > 6 else cost, limits


def _slope(*x):
    return math.nan if sum(x) > 2.6 else sum((each - 0.9) ** 2 for each in x), []


def _ball(*x):
    return math.nan if math.dist(x, (0.55, 0.4, 0.6)) > 0.4 else sum(x), []


def _wedge(a, b):
    return math.nan if a > 0.7 * b else (a - 0.8) ** 2 + (b - 0.3) ** 2, []


# Each has its outcome, its bounds, whose integers are ints, and its size of batch.
STUDIES = {
    "tube": (_tube, [(0.01, 0.1), (5e-4, 0.01), (0.3, 1.0), (2, 12)], 20),
    "beam": (_beam, [(2.0, 30.0), (5.0, 60.0), (0.2, 3.0)], 20),
    "tank": (_tank, [(20.0, 100.0), (20.0, 240.0), (0.5, 4.0), (1, 8)], 20),
    "slope": (_slope, [(0.0, 1.0)] * 4, 1),
    "ball": (_ball, [(0.0, 1.0)] * 3, 1),
    "wedge": (_wedge, [(0.0, 1.0)] * 2, 1),
}


def _ours(solver: str, func, bounds: list, size: int, seed: int) -> None:
    whole = [isinstance(low, int) for low, _ in bounds]
    opt = RCMAOptimizer(
        bounds, strategy(solver), integrality=whole, maxfev=60, noisy=False, rng=seed
    )
    for _ in range(60 // size):
        for trial in opt.ask_batch(size):
            value, limits = func(*trial.x)
            opt.tell(
                trial, value, constraints=limits if limits and value == value else None
            )


def _tpe(_: str, func, bounds: list, size: int, seed: int) -> None:
    optuna = require("optuna", "studies")
    optuna.logging.set_verbosity(optuna.logging.ERROR)
    sampler = optuna.samplers.TPESampler(
        seed=seed,
        constant_liar=size > 1,
        constraints_func=lambda trial: trial.user_attrs["limits"],
    )
    study, kinds = optuna.create_study(sampler=sampler), optuna.distributions
    space = {
        str(i): (
            kinds.IntDistribution if isinstance(low, int) else kinds.FloatDistribution
        )(low, high)
        for i, (low, high) in enumerate(bounds)
    }
    for _ in range(60 // size):
        for trial in [study.ask(space) for _ in range(size)]:
            value, limits = func(*trial.params.values())
            # TPE ignores a failed trial, and learns more from an infeasible one.
            trial.set_user_attr("limits", [*limits, 1e9 * (value != value)])
            study.tell(trial, value if value == value else 1e9)


def measure(solver: str, name: str, seed: int) -> list[float]:
    """Return the best feasible value, and the share of the trials that have failed."""
    (func, bounds, size), outcomes = STUDIES[name], []

    def recorded(*x):
        outcomes.append(func(*x))
        return outcomes[-1]

    (_tpe if solver == "tpe" else _ours)(solver, recorded, bounds, size, seed)
    values = [v for v, limits in outcomes if v == v and max(limits, default=0) <= 0]
    return [min(values, default=1e9), np.mean([v != v for v, _ in outcomes])]


def main(argv: list[str] | None = None) -> None:
    """Print the best values, the failures, and the duels that the first wins."""
    args = options(__doc__, ["expensive", "tpe"], STUDIES, seeds=15).parse_args(argv)
    best, failed = grid(
        measure, args.solvers, args.problems, seeds(args), workers=args.workers
    )
    wins = np.where(best == best[0], 0.5, best > best[0]).mean(axis=2)
    form = np.vectorize("{:.4g}, {:.0%} failed, loses {:.0%}".format)
    show(
        "Median",
        args.solvers,
        args.problems,
        form(np.median(best, 2), failed.mean(2), wins).T,
    )


if __name__ == "__main__":
    main()
