"""How often the 95% error bars, intervals and bands of a fit cover the truth.

Each model is fitted to many simulated data sets, by a descent from the truth.
"""

import numpy as np
from scipy.integrate import solve_ivp
from scipy.special import stdtrit

import rcma_opt
from studies_harness import grid, options, seeds, show


def _epidemic(t, spread, recovery):
    """Return the infected, at `solve_ivp`'s default tolerance of 1e-3."""

    def rates(_, u):
        return [-spread * u[0] * u[1], (spread * u[0] - recovery) * u[1]]

    return solve_ivp(rates, (0, t[-1]), [0.99, 0.01], t_eval=t).y[1]


def _cavity(hertz, depth, centre, width, top):
    return top - depth / (1 + ((hertz - centre) / width) ** 2)


def _drift(t, slope, intercept):
    return slope * t + intercept


def _decay(t, height, lifetime, level):
    return height * np.exp(-t / lifetime) + level


def _uptake(dose, most, half):
    return most * dose / (half + dose)


def _peak(x, height, centre, width, level):
    return height * np.exp(-0.5 * ((x - centre) / width) ** 2) + level


# Each has its model, its points, the truth, and the noise's deviation or 0 for counts.
CASES = {
    "decay": (_decay, np.linspace(0, 5, 40), [3, 1.2, 0.5], 0.05),
    "ode": (_epidemic, np.linspace(0, 9.6, 20), [2, 0.5], 0.005),
    "gigahertz": (
        _cavity,
        np.linspace(7.31e9, 7.33e9, 200),
        [0.6, 7.3174e9, 3.5e5, 0.95],
        0.01,
    ),
    "unix_times": (_drift, 1.7e9 + np.arange(300.0), [0.01, -1.7e7], 0.5),
    "skewed": (_uptake, np.linspace(0.5, 5, 12), [10, 6], 0.4),
    "few_counts": (_peak, np.linspace(-5, 5, 80), [3, 0.7, 1, 0.5], 0),
    "outliers": (_decay, np.linspace(0, 5, 40), [3, 1.2, 0.5], 0.05),
}
KNOWN = {
    "skewed": {"bounds": (0, np.inf)},
    "few_counts": {"loss": "poisson", "bounds": {"level": (0, None)}},
    "outliers": {"loss": "soft_l1", "f_scale": 0.1},
}


def covers(name: str, seed: int) -> list[float]:
    """Return the shares of errors given, and of bars, intervals and bands that hold."""
    model, x, truth, deviation = CASES[name]
    random, curve = np.random.default_rng(seed), model(x, *truth)
    y = random.normal(curve, deviation) if deviation else random.poisson(curve)
    known = KNOWN.get(name, {})
    if known.get("loss") == "soft_l1":
        y[random.choice(len(y), 3)] += 40 * deviation * random.choice([-1, 1], 3)
    fit = rcma_opt.rcma_curve_fit(model, x, y, truth, search=False, **known)
    margins = stdtrit(fit.dof, 0.975) * fit.errors
    given = np.isfinite(margins)
    low, high = np.transpose([*map(fit.interval, fit.names)])
    _, below, above = fit.predict(x)
    return [
        given.mean(),
        (given & (abs(fit.popt - truth) <= margins)).mean(),
        ((low <= truth) & (truth <= high)).mean(),
        ((below <= curve) & (curve <= above)).mean(),
    ]


def main(argv: list[str] | None = None) -> None:
    """Print a row for each model."""
    args = options(__doc__, ["auto"], CASES, seeds=200).parse_args(argv)
    shares = grid(covers, args.problems, seeds(args), workers=args.workers)
    header = ["Errors given, %", "Error bars cover, %", "Intervals, %", "Bands, %"]
    show(f"{args.seeds} data sets", header, args.problems, 100 * shares.mean(-1).T)


if __name__ == "__main__":
    main()
