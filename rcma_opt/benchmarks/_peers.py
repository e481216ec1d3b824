"""Other libraries' solvers, in the form that `Solver` describes."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
from numpy.random import Generator
from scipy import optimize

from rcma_opt.benchmarks._tasks import Objective

Constraints = Callable[[np.ndarray], np.ndarray]
Recommend = Callable[[np.ndarray], None]


def in_scipys_form(constraints: Constraints | None) -> dict[str, Any]:
    """Return the keyword for constraints that are met at zero or below, if any."""
    if constraints is None:
        return {}
    return {"constraints": optimize.NonlinearConstraint(constraints, -np.inf, 0)}


def scipy_global(
    name: str,
    func: Objective,
    bounds: np.ndarray,
    budget: int,
    rng: Generator,
    constraints: Constraints | None = None,
    **keywords: Any,
) -> None:
    """Run differential_evolution or dual_annealing with its defaults."""
    keywords |= in_scipys_form(constraints)
    getattr(optimize, name)(func, bounds, seed=rng, **keywords)


def scipy_direct(
    func: Objective, bounds: np.ndarray, budget: int, rng: Generator
) -> None:
    """Run DIRECT to the end: it is deterministic, so a restart would gain nothing."""
    box = optimize.Bounds(*bounds.T)
    optimize.direct(func, box, maxfun=budget, maxiter=budget, vol_tol=0, len_tol=0)


def scipy_local(
    method: str,
    func: Objective,
    bounds: np.ndarray,
    budget: int,
    rng: Generator,
    constraints: Constraints | None = None,
    x0: np.ndarray | None = None,
    step: float = 0.1,
) -> None:
    """Run a method of scipy.optimize.minimize, again and again.

    The first `step` of the methods that need no gradient is a share of the box.
    """
    steps = step * np.diag(np.ptp(bounds, axis=1))
    for start in _starts(bounds, rng, x0):
        options: dict[str, Any] = {}
        if method == "cobyqa":
            # COBYQA scales the box to [-1, 1].
            options = {"scale": True, "initial_tr_radius": 2 * step}
        if method == "nelder-mead":
            options = {"initial_simplex": np.vstack([start, start + steps])}
        optimize.minimize(
            func,
            start,
            method=method,
            bounds=bounds,
            tol=1e-9,
            options=options,
            **in_scipys_form(constraints),
        )


def pycma(
    surrogate: bool, func: Objective, bounds: np.ndarray, budget: int, rng: Generator
) -> None:
    """Run lq-CMA-ES or BIPOP-CMA-ES, with the step size that is usual on BBOB."""
    import cma

    low, width = bounds[:, 0], np.ptp(bounds, axis=1)
    starts = _starts(bounds, rng)
    minimize, restarts = (
        (cma.fmin_lq_surr2, {}) if surrogate else (cma.fmin2, {"bipop": True})
    )
    with _global_seed(rng):
        minimize(
            lambda unit: func(low + width * unit),
            lambda: (next(starts) - low) / width,
            0.2,
            {"bounds": [0, 1], "seed": np.nan, "verbose": -9},
            restarts=9,
            **restarts,
        )


def pycma_plain(
    func: Objective,
    bounds: np.ndarray,
    budget: int,
    rng: Generator,
    integrality: np.ndarray | None = None,
    recommend: Recommend | None = None,
) -> None:
    """Run IPOP-CMA-ES; under noise, one run of 4n points that recommends its mean."""
    import cma

    options = {
        "bounds": bounds.T.tolist(),
        "CMA_stds": np.ptp(bounds, axis=1),
        "seed": np.nan,
        "verbose": -9,
    }
    if integrality is not None:
        options["integer_variables"] = np.flatnonzero(integrality).tolist()
    keywords: dict[str, Any] = {"restarts": 9}
    if recommend:
        options |= {"popsize": 4 * len(bounds), "tolstagnation": budget}
        keywords = {"callback": lambda search: recommend(search.result.xfavorite)}
    with _global_seed(rng):
        cma.fmin2(func, _starts(bounds, rng).__next__, 0.2, options, **keywords)


def nevergrad(
    factory: Any,
    func: Objective,
    bounds: np.ndarray,
    budget: int,
    rng: Generator,
    recommend: Recommend | None = None,
    goals: int = 1,
) -> None:
    """Run a nevergrad optimizer through its own `minimize`."""
    import nevergrad as ng

    with _global_seed(rng):
        box = ng.p.Array(
            init=bounds.mean(axis=1), lower=bounds[:, 0], upper=bounds[:, 1]
        )
        optimizer = factory(box, budget=budget)
        if goals > 1:  # Nevergrad's wizards choose their algorithm by this number too.
            optimizer.num_objectives = goals
        answer = optimizer.minimize(func)
    if recommend:
        recommend(answer.value)


def nsga(
    func: Objective,
    bounds: np.ndarray,
    budget: int,
    rng: Generator,
    goals: int = 1,
) -> None:
    """Run pymoo's NSGA-II with 20 members, which suit budgets as small as ours."""
    from pymoo.algorithms.moo.nsga2 import NSGA2
    from pymoo.core.problem import Problem
    from pymoo.optimize import minimize

    class Goals(Problem):
        def _evaluate(self, xs: np.ndarray, out: dict[str, Any]) -> None:
            out["F"] = np.array([*map(func, xs)])

    problem = Goals(len(bounds), goals, xl=bounds[:, 0], xu=bounds[:, 1])
    minimize(problem, NSGA2(20), ("n_eval", budget), seed=int(rng.integers(2**31)))


def _starts(
    bounds: np.ndarray, rng: Generator, x0: np.ndarray | None = None
) -> Iterator[np.ndarray]:
    """Yield `x0` or the centre, a good start on BBOB, and then random inner points."""
    yield bounds.mean(axis=1) if x0 is None else x0
    while True:
        yield bounds[:, 0] + np.ptp(bounds, axis=1) * rng.uniform(0.1, 0.9, len(bounds))


@contextmanager
def _global_seed(rng: Generator) -> Iterator[None]:
    """Seed NumPy's global generator, which these libraries draw from, for a while."""
    state = np.random.get_state()  # noqa: NPY002
    np.random.seed(rng.integers(2**32))  # noqa: NPY002
    try:
        yield
    finally:
        np.random.set_state(state)  # noqa: NPY002
