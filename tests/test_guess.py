"""A guess is used at once, with steps of its own size."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import rosen

from rcma_opt import RCMAOptimizer, rcma_least_squares, rcma_minimize


def finish(opt, func):
    while not opt.done:
        trial = opt.ask()
        opt.tell(trial, func(trial.x))
    return opt.result()


@pytest.mark.parametrize("limit", [5, 1e6, 1e20, np.inf])
@pytest.mark.parametrize("x0", [[-1.2, 1], [0, 2]])
def test_a_guess_is_refined_whatever_the_bounds(x0, limit):
    result = rcma_minimize(rosen, [(-limit, limit)] * 2, x0=x0, maxfev=150, rng=0)
    assert result.fun < 1e-8


def test_each_variable_steps_by_its_own_size():
    sizes = np.array([1e-9, 1, 1e7])
    result = rcma_minimize(lambda x: rosen(x / sizes), x0=0.5 * sizes, maxfev=150)
    assert result.x == pytest.approx(sizes, rel=1e-3, abs=0)


def test_a_parameter_of_a_fit_may_be_off_by_a_large_factor():
    t = np.linspace(0, 4, 9)
    fit = rcma_least_squares(
        lambda p: p[0] * np.exp(-p[1] * t) - 900 * np.exp(-0.7 * t),
        x0=[3, 0.2], maxfev=70, rng=0,
    )  # fmt: skip
    assert fit.x == pytest.approx([900, 0.7])


def test_values_in_single_precision_do_not_stop_the_descent():
    result = rcma_minimize(
        lambda x: np.float32(1 + ((x - [2, 3]) ** 2).sum()),
        [(-1e6, 1e6)] * 2, x0=[1, 1], maxfev=60, rng=0,
    )  # fmt: skip
    assert result.fun < 1.001


def test_the_best_added_point_is_the_guess():
    opt = RCMAOptimizer([(-1e6, 1e6)] * 2, maxfev=100, rng=0)
    for x in ([500, 9], [0.5, 0.5], [-70, 3]):
        opt.add(x, rosen(np.array(x)))
    # From the middle it ends near 1e5. So few trials go to no finer steps.
    assert finish(opt, rosen).fun < 1e-3


def test_the_global_search_follows_a_guess_in_a_side_basin():
    def wells(x):
        return ((x**2 - 4) ** 2 + x).sum()

    result = rcma_minimize(wells, [(-3, 4)] * 2, x0=[2, 2], rng=0)
    assert result.success
    assert result.x == pytest.approx(-2.0305, abs=1e-4)


@settings(max_examples=15, deadline=None, derandomize=True)
@given(st.lists(st.integers(-30, 30), min_size=3, max_size=3))
def test_the_units_of_bounded_variables_do_not_matter(powers):
    def run(units):
        bounds, x0 = np.outer(units, [-50, 70]), units * np.array([0.5, 0, 2])
        options = {"x0": x0, "maxiter": 1, "polish": False, "rng": 0}
        return rcma_minimize(lambda x: rosen(x / units), bounds, **options).fun

    assert run(2.0 ** np.array(powers)) == pytest.approx(run(np.ones(3)), rel=1e-4)
