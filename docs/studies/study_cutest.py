"""Small CUTEst problems, from their own starting points and with only their own bounds.

The score is the percentage of pairs (problem, t), for t from 1e-1 to 1e-7, at which a
point with a violation of at most 1e-6 has f - best <= t * s. "Best" is the lowest value
that any solver of the run reached. Under constraints s = max(1, |best|). Without them
s = f(x0) - best, but at most 1,000 times that. Each distinct point counts once,
whichever functions and derivatives are taken there.
"""

import contextlib
import functools
from pathlib import Path

import numpy as np
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint, minimize

from studies_cutest import CONSTRAINED, UNCONSTRAINED
from studies_harness import grid, is_ours, minimizer, options, seeds, show

TOLERANCES = 10.0 ** -np.arange(1, 8)
FEASIBLE = 1e-6
# The peers' own tests would stop them short of the last targets.
PEERS = {
    "L-BFGS-B": {"ftol": 1e-15, "gtol": 1e-12},
    "SLSQP": {"ftol": 1e-14, "maxiter": 10_000},
}
PARTS = {
    "tuning": lambda name: name.upper() < "I",
    "reporting": lambda name: name.upper() >= "I",
    "all": lambda name: True,
}


@functools.cache
def load(name: str):
    """Return one of optiprofiler's problems."""
    from optiprofiler.problem_libs.s2mpj import s2mpj_load

    return s2mpj_load(name)


class Spent(BaseException):
    """Ends a solver that asks for a point beyond its budget."""


class Meter:
    """A problem's functions, which keep the value and constraints of each point."""

    def __init__(self, problem, budget: int) -> None:
        self.problem, self.budget = problem, budget
        self.seen: dict[bytes, tuple] = {}
        self.values: list[float] = []  # Infinite at an infeasible point.

    def at(self, x: np.ndarray) -> tuple:
        """Return the value, the nonlinear inequalities and the nonlinear equalities."""
        p, key = self.problem, x.tobytes()
        if key not in self.seen:
            if len(self.seen) == self.budget:
                raise Spent
            value, below, equal = self.seen[key] = p.fun(x), p.cub(x), p.ceq(x)
            linear = p.aub @ x - p.bub, abs(p.aeq @ x - p.beq), p.xl - x, x - p.xu
            violation = np.concatenate([below, abs(equal), *linear]).max()
            counts = violation <= FEASIBLE and np.isfinite(value)
            self.values.append(value if counts else np.inf)
        return self.seen[key]

    def constraints(self, gradients: bool) -> list:
        """Return the constraints in SciPy's form."""
        p = self.problem
        below, equal = ({"jac": jac} if gradients else {} for jac in (p.jcub, p.jceq))
        constraints = [
            p.m_linear_ub and LinearConstraint(p.aub, -np.inf, p.bub),
            p.m_linear_eq and LinearConstraint(p.aeq, p.beq, p.beq),
            p.m_nonlinear_ub
            and NonlinearConstraint(lambda x: self.at(x)[1], -np.inf, 0, **below),
            p.m_nonlinear_eq
            and NonlinearConstraint(lambda x: self.at(x)[2], 0, 0, **equal),
        ]
        return [each for each in constraints if each]


def run(solver: str, seed: int, name: str, budget: int, gradients: bool) -> np.ndarray:
    """Return the best feasible value after each evaluation per variable."""
    problem = load(name)
    meter = Meter(problem, budget * problem.n)
    arguments = {
        "x0": np.clip(problem.x0, problem.xl, problem.xu),
        "bounds": Bounds(problem.xl, problem.xu),
        "constraints": meter.constraints(gradients),
    } | ({"jac": problem.grad} if gradients else {})
    if is_ours(solver):
        solve = functools.partial(minimizer(solver), rng=seed, maxfev=meter.budget)
    else:
        solve = functools.partial(minimize, method=solver, options=PEERS[solver])
    with contextlib.suppress(Spent):
        solve(lambda x: meter.at(x)[0], **arguments)
    values = np.full(meter.budget, np.inf)
    values[: len(meter.values)] = meter.values
    return np.minimum.accumulate(values)[problem.n - 1 :: problem.n]


def measure(args, solver: str, seed: int, name: str) -> np.ndarray:
    """Return the best value at each budget. A peer, which has no seed, runs once."""
    budget = max(args.budgets)
    if is_ours(solver):
        values = run(solver, seed, name, budget, args.gradients)
    else:
        values = _peer(solver, name, budget, args.gradients, args.cache)
    return values[np.subtract(args.budgets, 1)]


@functools.cache
def _peer(
    solver: str, name: str, budget: int, gradients: bool, cache: Path | None
) -> np.ndarray:
    path = cache and cache / f"{solver}-{name}-{budget}-{gradients}.npy"
    if path and path.exists():
        return np.load(path)
    values = run(solver, 0, name, budget, gradients)
    if path:
        path.parent.mkdir(parents=True, exist_ok=True)
        np.save(path, values)
    return values


def scores(values: np.ndarray, names: list[str], constrained: bool) -> np.ndarray:
    """Return the percentage of targets that each value meets; problems lie across."""
    best = values.reshape(-1, len(names)).min(axis=0)
    with np.errstate(invalid="ignore"):  # No solver may have found a feasible point.
        scale = np.maximum(abs(best), 1)
        if not constrained:
            firsts = [p.fun(np.clip(p.x0, p.xl, p.xu)) for p in map(load, names)]
            scale = np.fmin(firsts - best, 1000 * scale)
        met = (values - best)[..., None] <= scale[:, None] * TOLERANCES
    return 100 * met.mean(axis=-1)


def main(argv: list[str] | None = None) -> None:
    """Print each solver's score, and its difference from the first solver's."""
    parser = options(__doc__, [], seeds=1)
    add = parser.add_argument
    add("--constrained", action="store_true", help="the problems with constraints")
    add("--gradients", action="store_true", help="give every solver the derivatives")
    add("--part", choices=PARTS, default="reporting", help="tuning is A to H")
    add("--every", type=int, default=1, help="take only every so many problems")
    add("--problems", nargs="+", metavar="NAME", help="in place of a part")
    add("--budgets", nargs="+", type=int, help="per variable (20 100, or 40 200)")
    add("--cache", type=Path, help="a folder that keeps the peers' runs")
    args = parser.parse_args(argv)
    constrained = args.constrained
    names = filter(PARTS[args.part], CONSTRAINED if constrained else UNCONSTRAINED)
    names = args.problems or [*names][:: args.every]
    args.budgets = args.budgets or ([40, 200] if constrained else [20, 100])
    solvers = args.solvers or [*[*PEERS][constrained:], "auto"]
    axes = solvers, seeds(args), names
    values = grid(functools.partial(measure, args), *axes, workers=args.workers)
    # By solver, budget, seed and problem.
    tables = scores(values, names, constrained).swapaxes(0, 1)
    columns = [f"{budget} per variable" for budget in args.budgets]
    cells = [[*map(_cell, table, tables[0])] for table in tables]
    show(f"{len(names)} problems", columns, solvers, cells)
    if args.per_problem:
        columns = [f"{each} {budget}" for each in solvers for budget in args.budgets]
        show("", columns, names, tables.mean(axis=2).reshape(-1, len(names)).T)


def _cell(table: np.ndarray, first: np.ndarray) -> str:
    difference = table - first
    if not difference.any() or difference.shape[1] < 2:
        return f"{table.mean():.1f}"
    error = difference.mean(axis=0).std(ddof=1) / np.sqrt(difference.shape[1])
    return f"{table.mean():.1f} ({difference.mean():+.1f} ± {error:.1f})"


if __name__ == "__main__":
    main()
