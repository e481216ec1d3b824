"""Default calls on what users bring: careless bounds, poles, valleys and plateaus."""

import math

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from scipy.optimize import LinearConstraint, rosen

from rcma_opt import rcma_least_squares, rcma_minimize
from study_fits import load

own_strategies = pytest.mark.parametrize("strategy", ["auto", "expensive"])
TIMES = np.linspace(0, 1, 24)


@own_strategies
@pytest.mark.parametrize(
    ("func", "bounds", "minimum"),
    [
        (lambda x: float(x[0]) + 4 / float(x[0]), [(0, 50)], 4),
        (lambda x: float(x[0]) + 4 / float(x[0]), [(0, 1e14)], 4),
        (
            lambda x: x[0] - 2 * math.log(x[0]) + x[1] - math.log(x[1]),
            [(0, 20)] * 2,
            3 - 2 * math.log(2),
        ),
        (lambda x: (1 / float(x[0]) - 2) ** 2 + (x[1] - 1) ** 2, [(-4, 4)] * 2, 0),
        (lambda x: -math.log(x[0]) - 3 * math.log(1 - x[0]), [(0, 1)], 2.2493405785),
        (lambda x: (1 / float(x[0] - 5) - 1) ** 2, [(2, 8)], 0),
    ],
)
def test_poles_on_bounds_at_zero_and_at_the_centre(func, bounds, minimum, strategy):
    result = rcma_minimize(func, bounds, strategy=strategy, rng=0)
    assert result.success and result.fun == pytest.approx(minimum, abs=1e-9)


@settings(derandomize=True, deadline=None, max_examples=12)
@given(
    seed=st.integers(0, 2**32),
    n=st.integers(1, 4),
    low=st.sampled_from([0.0, -3.0, 2.0]),
    strategy=st.sampled_from(["auto", "expensive"]),
    batch_size=st.sampled_from([None, 9]),
)
@example(seed=2602740, n=2, low=-3.0, strategy="auto", batch_size=9)
def test_no_special_point_is_visited_on_the_way_inside(
    seed, n, low, strategy, batch_size
):
    high, points = 3.0, []
    optimum = np.random.default_rng(seed).uniform(low + 0.1, high - 0.1, n)

    def bowl(x):
        points.append(x)
        return (x - optimum) @ (x - optimum) + (x - optimum).sum() ** 2

    options = {"strategy": strategy, "batch_size": batch_size, "tol": 0}
    rcma_minimize(bowl, [(low, high)] * n, rng=seed, maxfev=1500, **options)
    assert not np.isin(points, [low, high, 0, (low + high) / 2]).any()


def test_a_projection_onto_an_equality_stays_off_the_bounds():
    def entropy(x):
        return sum(each * math.log(each) for each in x) + x[0]

    total = LinearConstraint(np.ones(4), 1, 1)
    result = rcma_minimize(entropy, [(0, 1)] * 4, constraints=total, maxiter=20, rng=0)
    assert result.fun == pytest.approx(-math.log(3 + math.exp(-1)), abs=1e-8)


@own_strategies
@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("log_scale", [False, [False, False, True]])
def test_an_optimum_on_a_bound_is_returned_exactly(seed, strategy, log_scale):
    result = rcma_minimize(
        lambda x: 7 + x[0] + (x[1] - 1) ** 2 - x[2],
        [(0, 5), (0, 5), (0.3, 4.7)],
        strategy=strategy, log_scale=log_scale, rng=seed,
    )  # fmt: skip
    assert result.x[[0, 2]].tolist() == [0, 4.7]


@pytest.mark.parametrize("seed", range(5))
def test_an_easy_problem_succeeds_within_few_iterations(seed):
    result = rcma_minimize(
        lambda x: 1 + (x[0] - 1) ** 2 + (x[1] - 2) ** 2,
        [(0, 5)] * 2,
        maxiter=50,
        rng=seed,
    )
    assert result.success and result.fun == pytest.approx(1, abs=1e-12)


@pytest.mark.parametrize("strategy", ["auto", "xhc"])
def test_a_plateau_is_no_success(strategy):
    result = rcma_minimize(
        lambda x: 1e9, [(-10, 10)] * 2, strategy=strategy, maxiter=150, rng=0
    )
    assert (
        not result.success and "value of the objective was the same" in result.message
    )


def test_a_needle_is_found_or_else_missed_honestly():
    def needle(x):
        return ((x - 7) ** 2).sum() if (abs(x - 7) < 1.2).all() else 1e9

    result = rcma_minimize(needle, [(-10, 10)] * 5, rng=1)
    assert result.fun < 1e-12 or (not result.success and "the same" in result.message)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("box", [(0, 1e6), (-1000, 1000), (0, 1e8)])
def test_small_parameters_in_a_careless_box(box, seed):
    data = 0.02 * np.exp(-0.03 * 100 * TIMES) + 0.005

    def squares(p):
        with np.errstate(all="ignore"):
            return ((p[0] * np.exp(-p[1] * 100 * TIMES) + p[2] - data) ** 2).sum()

    result = rcma_minimize(squares, [box] * 3, rng=seed)
    assert result.success
    np.testing.assert_allclose(result.x, [0.02, 0.03, 0.005], rtol=1e-4)


@pytest.mark.parametrize("seed", range(2))
def test_a_long_curved_valley_is_followed_to_its_end(seed):
    def model(p):
        return p[0] * np.exp(-p[1] * TIMES) + p[2] * np.exp(-p[3] * TIMES)

    data = model([1, 1, 2, 1.5])
    result = rcma_minimize(
        lambda p: ((model(p) - data) ** 2).sum(), [(0, 10)] * 4, rng=seed
    )
    assert result.success and result.fun < 1e-17


@pytest.mark.parametrize("strategy", ["auto", "xhc"])
def test_success_waits_for_a_descent_that_still_gains(strategy):
    for maxfev in range(300, 1500, 300):
        result = rcma_minimize(
            rosen,
            [(-5, 5)] * 8,
            strategy=strategy,
            tol=10,
            popsize=1,
            maxfev=maxfev,
            rng=0,
        )
        assert not result.success or min(result.fun, abs(result.fun - 3.98589)) < 1e-4


@pytest.mark.parametrize(
    "options",
    [{"x0": [[0.5, 1]]}, {"integrality": []}, {"popsize": 1.5}, {"popsize": 7.5}],
)
def test_more_forms_that_scipy_accepts(options):
    assert rcma_minimize(rosen, [(-2, 3)] * 2, rng=0, **options).fun < 1e-10


@pytest.mark.parametrize("seed", range(6))
def test_a_frequency_is_found_among_hundreds_of_shallow_basins(seed):
    fit = load("beats", seed)
    found = rcma_least_squares(fit.residuals, fit.careless, rng=seed)
    assert 2 * found.cost < 1.0001 * fit.squares


def test_lower_and_upper_bounds_are_pointed_to_the_right_form():
    with pytest.raises(ValueError, match=r"Bounds\(lower, upper\)"):
        rcma_minimize(rosen, ([0, 0, 0], [2, 2, 2]))
