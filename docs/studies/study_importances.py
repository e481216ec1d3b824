"""How well the importances after 100 trials rank variables, of which some are idle."""

import numpy as np
import optuna
from optuna.distributions import CategoricalDistribution, FloatDistribution
from scipy.stats import kendalltau

from rcma_opt import Choice, RCMAOptimizer
from studies_harness import grid, options, seeds, show

TRIALS = 100
SHAPES = {
    "bowl": lambda terms: (terms**2).sum(axis=0),
    "kinked": lambda terms: abs(terms).sum(axis=0),
    "coupled": lambda terms: (
        (terms**2).sum(axis=0) + (terms * terms[::-1]).sum(axis=0) / 2
    ),
    "steep": lambda terms: np.exp(2 * terms).sum(axis=0) - 2 * terms.sum(axis=0),
    "wavy": lambda terms: (terms**2 - 0.1 * abs(terms) * np.cos(20 * terms)).sum(
        axis=0
    ),
}


class Generated:
    """A function of 6 to 12 variables, half of them idle. Every fourth is a choice."""

    def __init__(self, shape: str, seed: int) -> None:
        random = np.random.default_rng([seed, len(shape)])
        self.shape, self.n = SHAPES[shape], int(random.integers(6, 13))
        self.active = random.permutation(self.n)[: self.n // 2]
        self.weights = 10 ** random.uniform(-0.6, 0.3, (len(self.active), 1))
        self.centres = random.uniform(0.1, 0.9, (len(self.active), 1))
        self.levels = random.random(4)
        self.space = {
            f"v{i}": Choice(range(4)) if i % 4 == 3 else (0, 1) for i in range(self.n)
        }

    def __call__(self, x: np.ndarray) -> np.ndarray:
        """Return the value of each column."""
        x = np.array(x, float).reshape(self.n, -1)
        x[3::4] = self.levels[x[3::4].astype(int)]
        return self.shape(self.weights * (x[self.active] - self.centres))

    def total_effects(self) -> np.ndarray:
        """Return the true ones, from many evaluations."""
        points = np.random.default_rng(0).random((2, self.n, 20_000))
        points[:, 3::4] *= 4
        changed = (np.where(row[:, None], *points) for row in np.eye(self.n))
        return np.array([np.square(self(x) - self(points[1])).mean() for x in changed])


def measure(shape: str, seed: int) -> list[float]:
    """Return Kendall's tau with the truth, for each row of the table."""
    problem = Generated(shape, seed)
    opt = RCMAOptimizer(
        problem.space, "expensive", maxfev=TRIALS, noisy=False, rng=seed
    )
    distributions = {
        name: CategoricalDistribution(range(4))
        if isinstance(each, Choice)
        else FloatDistribution(0, 1)
        for name, each in problem.space.items()
    }
    shared = optuna.create_study()
    own = optuna.create_study(sampler=optuna.samplers.TPESampler(seed=seed))
    for _ in range(TRIALS):
        trial, theirs = opt.ask(), own.ask(distributions)
        opt.tell(trial, value := problem(trial.x)[0])
        shared.add_trial(
            optuna.create_trial(
                params=trial.params, distributions=distributions, value=value
            )
        )
        own.tell(theirs, problem([*theirs.params.values()])[0])
    shares = [
        opt.importances(),
        *map(optuna.importance.get_param_importances, (shared, own)),
    ]
    truth = problem.total_effects()
    return [kendalltau(truth, [*map(each.get, problem.space)])[0] for each in shares]


def main(argv: list[str] | None = None) -> None:
    """Print the mean rank correlations."""
    args = options(__doc__, [], SHAPES, seeds=4).parse_args(argv)
    optuna.logging.set_verbosity(optuna.logging.ERROR)
    taus = grid(measure, args.problems, seeds(args), workers=args.workers)
    rows = ["importances", "Optuna's, on the same trials", "Optuna's, on TPE's trials"]
    cells = [
        [
            *(f"{each:.2f}" for each in tau.mean(axis=1)),
            f"{tau.mean():.2f} ± {tau.std() / np.sqrt(tau.size):.2f}",
        ]
        for tau in taus
    ]
    show("Kendall's tau", [*args.problems, "All"], rows, cells)


if __name__ == "__main__":
    main()
