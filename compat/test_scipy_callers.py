"""Libraries that call differential_evolution, running on top of us."""

from functools import partial

import lmfit
import numpy as np
import pytest
from scipy import stats
from scipy.optimize import Bounds, differential_evolution, minimize, rosen, rosen_der

from rcma_opt import RCMAWarning, rcma_method, rcma_minimize

TIMES = np.linspace(0, 10, 60)
SIGNAL = 3 * np.sin(2.2 * TIMES + 0.4) + np.random.default_rng(0).normal(0, 0.05, 60)


def fit_wave(**options):
    parameters = lmfit.Parameters()
    for name, high in [("height", 10), ("speed", 5), ("phase", 3)]:
        parameters.add(name, value=1, min=0, max=high)
    return lmfit.minimize(
        lambda p: p["height"] * np.sin(p["speed"] * TIMES + p["phase"]) - SIGNAL,
        parameters,
        method="differential_evolution",
        seed=1,
        **options,
    )


@pytest.mark.filterwarnings("error::rcma_opt.RCMAWarning")
def test_lmfit(monkeypatch):
    theirs = fit_wave()
    monkeypatch.setattr(lmfit.minimizer, "differential_evolution", rcma_minimize)
    ours = fit_wave(max_nfev=50_000)
    assert ours.success and ours.stop_reason == "converged"
    assert ours.chisqr <= theirs.chisqr * (1 + 1e-6)
    assert ours.params["speed"].value == pytest.approx(2.2, abs=0.01)
    assert "speed" in lmfit.fit_report(ours)


def test_lmfit_enforces_its_budget_through_us(monkeypatch):
    monkeypatch.setattr(lmfit.minimizer, "differential_evolution", rcma_minimize)
    result = fit_wave(max_nfev=100)
    assert result.aborted and result.nfev <= 101


@pytest.mark.parametrize(
    ("family", "truth", "bounds", "guess"),
    [
        (stats.gamma, (3, 0, 2), [(0.5, 9), (0, 0), (0.1, 9)], None),
        (stats.nbinom, (5, 0.5), [(1, 30), (0.01, 1)], {"n": 30, "p": 0.01}),
    ],
)
def test_stats_fit(family, truth, bounds, guess):
    data = family.rvs(*truth, size=200, random_state=1)
    theirs, ours = (
        stats.fit(family, data, bounds, guess=guess, optimizer=partial(solve, rng=1))
        for solve in (differential_evolution, rcma_minimize)
    )
    assert ours.success
    assert ours.nllf() <= theirs.nllf() + 1e-6


def globally(fun=rosen, x0=(0, 0), **options):
    options = {"bounds": [(-2, 3)] * 2, "options": {"rng": 1, "maxiter": 5}, **options}
    return minimize(fun, x0, method=rcma_method, **options)


@pytest.mark.parametrize(
    "options",
    [
        {"bounds": Bounds(-2, 3)},
        {"bounds": [(-2, 3)]},
        {"jac": rosen_der, "tol": 1e-3},
        {"fun": lambda x: (rosen(x), rosen_der(x)), "jac": True},
        {"fun": lambda x, a: rosen(x) * a, "args": 2},
        {"constraints": None},
    ],
)
def test_minimize_forms(options):
    result = globally(**options)
    assert result.x == pytest.approx([1, 1], abs=1e-3)
    assert result.status == (not result.success)


def test_minimize_with_dict_constraints_matches_slsqp():
    constraints = [
        {"type": "eq", "fun": lambda x: x @ x - 1},
        {"type": "ineq", "fun": lambda x, least: x[1] - least, "args": (0.7,)},
    ]
    local = minimize(rosen, [0.7, 0.7], constraints=constraints, tol=1e-12)
    assert globally(constraints=constraints).fun == pytest.approx(local.fun, rel=1e-7)


def test_minimize_callbacks():
    points = []
    assert globally(callback=lambda xk: points.append(xk) or True).nit == 5
    assert np.shape(points) == (5, 2)

    def stop(intermediate_result):
        if intermediate_result.nit == 2:
            raise StopIteration

    assert globally(callback=stop).nit == 2


def test_minimize_starts_at_x0_moved_inside():
    points = []
    with pytest.warns(RCMAWarning, match="x0"):
        globally(lambda x: points.append(x.tolist()) or rosen(x), x0=[9, 0.5])
    assert points[0] == [3, 0.5]


@pytest.mark.parametrize("bounds", [None, [(0, 2), (0, None)]])
def test_minimize_needs_no_bounds(bounds):
    assert globally(bounds=bounds).x == pytest.approx(1, abs=1e-4)


def test_minimize_warns_of_another_methods_options():
    with pytest.warns(RCMAWarning, match="Unknown solver options: ftol, eps"):
        result = globally(options={"ftol": 1e-9, "eps": 1e-6, "seed": 1, "maxiter": 2})
    assert result.nit == 2


def test_minimize_with_a_gradient_does_not_hide_noise():
    def noisy(gradient):
        random = np.random.default_rng(0)

        def fun(x):
            value = rosen(x) + random.normal(0, 0.1)
            return (value, rosen_der(x)) if gradient else value

        return globally(fun, jac=gradient, options={"rng": 1, "maxfev": 600})

    assert noisy(True).fun_error > noisy(False).fun_error / 2 > 0
