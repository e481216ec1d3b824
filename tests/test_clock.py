"""What keeps own time in step with the job. Nothing here is timed."""

import subprocess
import sys

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import LinearConstraint, curve_fit, minimize, rosen

from rcma_opt import rcma_curve_fit, rcma_minimize


def peak(x, height, centre, width, level):
    return height * np.exp(-0.5 * ((x - centre) / width) ** 2) + level


@settings(max_examples=4, deadline=None, derandomize=True)
@given(st.integers(0, 999), st.sampled_from([100, 1000]))
def test_many_constraints_give_slsqps_answer(seed, count):
    random = np.random.default_rng(seed)
    rows, centre = random.normal(size=(count, 6)), random.normal(0, 2, 6)
    limits = LinearConstraint(rows, ub=np.linalg.norm(rows, axis=1))
    call = {"bounds": [(-5, 5)] * 6, "constraints": limits}
    theirs = minimize(
        lambda x: np.square(x - centre).sum(), np.zeros(6), tol=1e-10, **call
    )
    ours = rcma_minimize(lambda x: np.square(x - centre).sum(), rng=seed, **call)
    assert ours.success and ours.fun == pytest.approx(theirs.fun, abs=1e-6)


def test_a_fit_that_leaves_pure_noise_ends_soon_and_one_that_does_not_goes_on():
    x, truth, calls = np.linspace(0, 10, 200), [3, 4.4, 0.7, 0.5], []
    for y in np.random.default_rng(0).normal(peak(x, *truth), 0.1, (7, 200)):
        fit = rcma_curve_fit(peak, x, y, [2, 4, 1, 1])
        assert fit.popt == pytest.approx(curve_fit(peak, x, y, truth)[0], rel=1e-5)
        calls.append(fit.result.nfev)
    assert np.median(calls) <= 200
    smaller = y + peak(x, 1, 8.5, 0.3, 0)
    fit = rcma_curve_fit(peak, x, smaller, [1, 8.5, 0.3, 1])
    assert fit.params["centre"] == pytest.approx(8.5, abs=0.1) and fit.result.nfev > 200
    fit = rcma_curve_fit(peak, x, smaller, [1, 8.5, 0.3, 1], search=True)
    assert fit.params["centre"] == pytest.approx(4.4, abs=0.1)


@pytest.mark.parametrize("is_pointwise", [True, False])
def test_very_many_points_are_searched_on_a_few_if_the_model_allows(is_pointwise):
    x, sizes = np.linspace(0, 10, 20_000), []

    def model(x, height, rate):
        sizes.append(len(x))
        values = height * np.exp(-rate * x)
        return values if is_pointwise else values.cumsum() / 1000

    y = np.random.default_rng(0).normal(model(x, 3, 0.4), 0.1)
    fit = rcma_curve_fit(model, x, y)
    assert fit.popt == pytest.approx(curve_fit(model, x, y, [3, 0.4])[0], rel=1e-5)
    assert sizes.count(len(x)) < 300 or not is_pointwise


def test_a_vectorized_call_takes_little_more_than_a_serial_one():
    def points(seed, **options):
        return rcma_minimize(rosen, [(-5, 5)] * 2, rng=seed, **options).npoints

    batched = [points(seed, vectorized=True, updating="deferred") for seed in range(7)]
    assert np.median(batched) < 3 * np.median([*map(points, range(7))])


THREADS = """
import hashlib, numpy as np, threadpoolctl
from scipy.optimize import rosen
from rcma_opt import rcma_least_squares, rcma_minimize

def counts():
    return {each.get_num_threads() for each in libraries}

libraries = threadpoolctl.ThreadpoolController().select(user_api="blas").lib_controllers
t = np.linspace(0, 1, 30_000)
for threads in (1, 2):
    with threadpoolctl.threadpool_limits(threads):
        digest, usual = hashlib.sha256(), counts()

        def watched(x, func):
            assert counts() == usual
            digest.update(x.tobytes())
            return func(x)

        rcma_minimize(watched, [(-2, 3)] * 30, (rosen,), maxfev=110, rng=0)
        residuals = lambda p: np.polyval(p, t) - np.exp(3 * t)
        rcma_least_squares(watched, [(-9, 9)] * 4, (residuals,), maxfev=100, rng=0)
        print(digest.hexdigest())
"""


def test_the_number_of_threads_changes_no_point_and_the_objective_keeps_its_own():
    done = subprocess.run(
        [sys.executable, "-c", THREADS], capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    one, two = done.stdout.split()
    assert one == two
