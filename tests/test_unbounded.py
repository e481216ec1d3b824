"""Bounds that are infinite, one-sided or left out."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import Bounds, LinearConstraint, minimize, rosen

from rcma_opt import RCMAOptimizer, rcma_method, rcma_minimize

FREE = (None, None)


def bowl(x):
    return (x - [40, -7, 3]) @ (x - [40, -7, 3]) + 1


@pytest.mark.parametrize(
    "arguments",
    [
        {"x0": [1, 1, 1]},
        {"bounds": [FREE] * 3},
        {"bounds": [(0, None), (-np.inf, 5), (-5, 5)]},
        {"bounds": Bounds(), "x0": [0, 0, 0]},
        {"bounds": [FREE] * 3, "integrality": [True, True, False]},
        {"bounds": [(1e-3, None), FREE, FREE], "log_scale": [True, False, False]},
        {"bounds": [FREE] * 3, "workers": 2, "updating": "deferred"},
    ],
    ids=str,
)
def test_the_minimum_is_found(arguments):
    result = rcma_minimize(bowl, **arguments, rng=0)
    assert result.success
    np.testing.assert_allclose(result.x, [40, -7, 3], atol=1e-5)


def test_with_a_constraint():
    total = LinearConstraint(np.ones(3), 33, 33)
    result = rcma_minimize(bowl, [FREE] * 3, constraints=total, rng=0)
    assert result.success
    np.testing.assert_allclose(result.x, [39, -8, 2], atol=1e-5)


def test_as_a_method_of_minimize():
    result = minimize(rosen, [-1.2, 1], method=rcma_method, options={"rng": 0})
    assert result.success and result.x == pytest.approx([1, 1], abs=1e-5)


def test_a_checkpoint_resumes(tmp_path):
    options = {"x0": [1, 1, 1], "rng": 0, "checkpoint": tmp_path / "run.rcma"}
    assert rcma_minimize(bowl, maxfev=5, **options).fun > 2
    assert rcma_minimize(bowl, **options).fun == pytest.approx(1)


@pytest.mark.parametrize(
    "func",
    [lambda x: x[0] + x[1] ** 2, lambda x: -(x @ x), lambda x: x[0] ** 3 + x[1] ** 2],
)
@pytest.mark.parametrize("x0", [None, [1, 1]])
def test_an_objective_with_no_lower_limit_ends_soon(func, x0):
    result = rcma_minimize(func, [FREE] * 2, x0=x0, rng=0)
    assert (result.success, result.stop_reason) == (False, "unbounded")
    assert result.nfev < 5000


@settings(derandomize=True, deadline=None, max_examples=20)
@given(
    sides=st.lists(
        st.sampled_from([FREE, (0, None), (None, -3e7), (-1, 1)]),
        min_size=1,
        max_size=3,
    ),
    integer=st.booleans(),
    seed=st.integers(0, 1000),
)
def test_arguments_are_finite_and_inside_whatever_the_values(sides, integer, seed):
    optimizer = RCMAOptimizer(sides, integrality=integer, rng=seed)
    low, high = np.array(sides, float).T
    for step in range(500):
        trial = optimizer.ask()
        assert np.isfinite(trial.x).all()
        assert not ((trial.x < low) | (trial.x > high)).any()
        optimizer.tell(trial, [-abs(trial.x).max(), -step, np.nan][seed % 3])


def test_the_paper_needs_a_box():
    with pytest.raises(ValueError, match=r"bounds\[1\].*finite box"):
        rcma_minimize(bowl, [(0, 1), (0, None), (0, 1)], strategy="xhc")


def test_the_number_of_variables_must_be_known():
    with pytest.raises(TypeError, match="bounds or x0"):
        rcma_minimize(bowl)


@pytest.mark.parametrize("size", [1e-26, 1e24])
def test_a_plateau_is_left_at_any_size(size):
    def well(x):
        return -np.exp(-(np.log(abs(x[0]) / size + 1e-300) ** 2))

    result = rcma_minimize(lambda x: well(x) + (x[1] - 2) ** 2 + 3, [FREE] * 2, rng=0)
    assert result.fun == pytest.approx(2)


def test_a_fit_may_meet_constraints_late():
    opt, t = RCMAOptimizer([FREE] * 2, rng=0), np.arange(5.0)
    for count in range(600):
        trial = opt.ask()
        (a, b), level = trial.x, trial.x.sum() - 3
        with np.errstate(all="ignore"):
            residuals = a * np.exp(-b * t) - 2 * np.exp(-t)
        late = {"constraints": [level, -level]} if count > 300 else {}
        opt.tell(trial, residuals=residuals, **late)
    assert opt.result().x == pytest.approx([2, 1])
