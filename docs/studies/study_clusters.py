"""Duels on Lennard-Jones and Morse clusters, whose calls also give the gradient.

A duel sets a run of the first solver against a run of another on the same cluster.
The lower energy wins, and a tie counts half. Nothing in a solver knows of atoms.
"""

import contextlib

import numpy as np
from scipy.optimize import basinhopping

from rcma_opt import rcma_minimize
from studies_harness import options, strategy
from studies_scoring import report_duels

NAMES = ["lj17", "lj26", "lj33", "morse15", "morse22", "morse40"]
RANGE = 6  # Morse's parameter.


def energy(kind: str, x: np.ndarray) -> tuple[float, np.ndarray]:
    """Return a cluster's energy and its gradient."""
    atoms = x.reshape(-1, 3)
    products = atoms @ atoms.T
    squares = products.diagonal()[:, None] + products.diagonal() - 2 * products
    np.fill_diagonal(squares, 1e4)  # So far apart that an atom does not feel itself.
    if kind == "lj":
        sixth = 1 / (squares * squares * squares)
        pairs, pulls = 4 * sixth * (sixth - 1), 24 * sixth * (1 - 2 * sixth) / squares
    else:
        distances = np.sqrt(squares)
        decay = np.exp(RANGE * (1 - distances))
        pairs, pulls = decay * (decay - 2), 2 * RANGE * decay * (1 - decay) / distances
    gradient = pulls.sum(axis=1)[:, None] * atoms - pulls @ atoms
    return pairs.sum() / 2, gradient.ravel()


class _Spent(Exception):
    pass


def measure(budget: int, solver: str, seed: int, name: str) -> float:
    """Return the lowest energy after so many calls."""
    kind = name.rstrip("0123456789")
    n, values = 3 * int(name.removeprefix(kind)), []

    def counted(x: np.ndarray) -> tuple[float, np.ndarray]:
        if len(values) == budget:
            raise _Spent
        value, gradient = energy(kind, x)
        values.append(value)
        return value, gradient

    with contextlib.suppress(_Spent):
        if solver == "basinhopping":
            start = np.random.default_rng(seed).uniform(-2, 2, n)
            local = {"method": "L-BFGS-B", "jac": True}
            basinhopping(counted, start, budget, minimizer_kwargs=local, rng=seed)
        else:
            keywords = {"jac": True, "maxfev": budget, "tol": 0, "rng": seed}
            rcma_minimize(counted, [(-2.5, 2.5)] * n, (), strategy(solver), **keywords)
    return np.nanmin(values)


def main(argv: list[str] | None = None) -> None:
    """Print the median energies, and the first solver's share of duels."""
    parser = options(__doc__, ["auto", "auto:breeding=0", "basinhopping"], NAMES)
    parser.add_argument("--budget", type=int, default=20_000)
    report_duels(measure, parser.parse_args(argv))


if __name__ == "__main__":
    main()
