"""Under the arguments that real callers pass, a run ends about when SciPy's does."""

import numpy as np
import pytest
from scipy.optimize import NonlinearConstraint, basinhopping, minimize, rosen, rosen_der

from rcma_opt import rcma_method, rcma_minimize

every_seed = pytest.mark.parametrize("seed", range(5))


def noisy(y, deviation):
    return np.random.default_rng(1).normal(y, deviation)


def rastrigin(x):
    return ((x - 0.7) ** 2 + 10 - 10 * np.cos(2 * np.pi * (x - 0.7))).sum()


@every_seed
def test_interchangeable_variables_and_a_large_popsize(seed):
    def misfit(knots):
        basis = np.c_[np.ones(150), x, np.maximum(x[:, None] - np.sort(knots), 0)]
        return ((basis @ np.linalg.lstsq(basis, y)[0] - y) ** 2).sum()

    x = np.linspace(0, 10, 150)
    y = noisy(np.sin(x) + 0.3 * x, 0.15)
    options = {"popsize": 50, "tol": 1e-3, "atol": 1e-4, "rng": seed}
    result = rcma_minimize(misfit, [(0, 10)] * 4, **options)
    assert result.success and result.fun < 3.1665 and result.nfev < 22_000


@every_seed
def test_an_atol_alone_asks_for_no_long_wait(seed):
    def flux(p):
        u2 = p[1] ** 2 + ((t - p[0]) / p[2]) ** 2
        return 100 * (u2 + 2) / np.sqrt(u2 * (u2 + 4))

    t, box = np.linspace(0, 250, 400), [(0, 250), (0.001, 1), (0.1, 500)]
    y = noisy(flux([120, 0.1, 20]), 5)
    options = {"tol": 0, "atol": 1, "polish": False, "rng": seed}
    result = rcma_minimize(lambda p: ((flux(p) - y) ** 2).sum() / 25, box, **options)
    assert result.success and result.fun < 333.31 and result.nfev < 3200


@every_seed
def test_a_run_that_has_converged_by_maxiter_is_a_success(seed):
    def cost(rates):
        return np.linalg.lstsq(np.exp(-np.outer(b, rates)), y)[1][0]

    b, box = np.r_[0:40:10, 40:201:20, 300:1001:100], [(0.005, 0.01), (1e-4, 1e-3)]
    y = noisy(0.2 * np.exp(-b * 0.008) + 0.8 * np.exp(-b * 7e-4), 0.01)
    result = rcma_minimize(cost, box, maxiter=10, popsize=28, rng=seed)
    assert result.success and result.fun == pytest.approx(5.9889e-4, 1e-4)


@every_seed
def test_a_run_that_is_still_searching_at_maxiter_is_none(seed):
    turn = np.linalg.qr(np.random.default_rng(0).normal(size=(10, 10)))[0]
    result = rcma_minimize(
        lambda x: rastrigin(turn @ x), [(-5, 5)] * 10, maxiter=8, rng=seed
    )
    assert (result.success, result.stop_reason) == (False, "maxiter")


def test_a_larger_maxiter_extends_such_a_success(tmp_path):
    def bowl(x):
        return (x - 1) @ (x - 1)

    options = {"bounds": [(-2, 3)] * 2, "rng": 0, "checkpoint": tmp_path / "run.rcma"}
    first, second = (
        rcma_minimize(bowl, tol=1e-8, maxiter=n, **options) for n in (18, 99)
    )
    assert first.success and second.success and second.nit > first.nit


@every_seed
def test_a_large_unbounded_integer(seed):
    def func(x):
        return ((x - [1_000_001, -12]) ** 2).sum()

    result = rcma_minimize(func, [(None, None)] * 2, integrality=True, rng=seed)
    assert result.success and result.fun == 0 and result.nfev < 4000


def test_minus_infinity_ends_the_run():
    def func(x):
        return -np.inf if x[0] > 0.9 else x @ x

    result = rcma_minimize(func, [(-1, 1)] * 2, rng=0)
    assert (result.fun, result.success) == (-np.inf, False)
    assert "-inf at x" in result.message and result.nfev < 100


@every_seed
def test_basinhopping_keeps_a_local_minimum_of_a_short_run(seed):
    values = []
    minimizer = {"method": rcma_method, "options": {"maxiter": 2, "rng": seed}}

    def func(x):
        values.append(rastrigin(x))
        return values[-1]

    result = basinhopping(func, [3, -2], niter=5, minimizer_kwargs=minimizer, rng=seed)
    assert result.fun == min(values)


@pytest.mark.parametrize(
    ("fun", "jac"), [(rosen, rosen_der), (lambda x: (rosen(x), rosen_der(x)), True)]
)
def test_minimize_returns_the_gradient(fun, jac):
    result = minimize(fun, [0, 0], jac=jac, method=rcma_method, options={"rng": 0})
    np.testing.assert_allclose(result.jac, rosen_der(result.x), atol=1e-6)


def test_a_run_ends_at_constraints_that_have_kinks():
    price = np.random.default_rng(1).uniform(20, 100, 20)
    level = NonlinearConstraint(lambda q: np.minimum(0.9 * q, q / 0.9).cumsum(), 0, 5)
    result = rcma_minimize(
        price.dot, [(-2, 2)] * 20, constraints=level, maxfev=30_000, rng=0
    )
    assert result.success and result.fun == pytest.approx(-349.15938)  # By linprog.


@every_seed
def test_variables_that_are_far_too_small_for_a_guess_of_zero_are_found(seed):
    sizes = np.r_[2, 10 ** np.random.default_rng(seed).uniform(-35, -8, 3) * [1, -1, 1]]
    result = rcma_minimize(
        lambda x: ((x / sizes - 1) ** 2).sum(), x0=[1, 0, 0, 0], rng=seed
    )
    assert result.success and result.x == pytest.approx(sizes, rel=1e-6, abs=0)
