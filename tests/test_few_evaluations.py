"""The models that choose the points of a small budget."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import NonlinearConstraint, approx_fprime
from scipy.spatial.distance import pdist

from rcma_opt import Integer, RCMAOptimizer, Real, rcma_minimize
from rcma_opt._searchers.surrogate.gaussian_process import (
    USUAL_WEIGHTS,
    GaussianProcess,
)
from rcma_opt._searchers.surrogate.mixed_process import MixedProcess, usual_logs

BOUNDS = [(-3, 8)] * 3
OPTIMUM = np.array([1.0, -2.0, 4.3])
every_seed = pytest.mark.parametrize("seed", range(5))


def bowl(x):
    d = x - OPTIMUM
    return float(d @ d + 5 * (d[0] + d[1]) ** 2 + 0.1 * d[2] ** 4)


def drive(opt, func, count):
    points = []
    for _ in range(count):
        trial = opt.ask()
        points.append(trial.x)
        opt.tell(trial, func(trial.x))
    return np.array(points)


def fitted(seed, columns=1):
    rng = np.random.default_rng(seed)
    z, variables = rng.normal(size=(12, 3)), rng.normal(size=(3, 3))
    values = np.sin(z @ rng.normal(size=(3, columns)))
    return GaussianProcess(z, values, variables, USUAL_WEIGHTS), rng.normal(size=3)


@settings(max_examples=15, deadline=None, derandomize=True)
@given(st.integers(0, 2**32), st.floats(-2, 2))
def test_the_gradients_are_those_of_the_predictions(seed, deviations):
    model, z = fitted(seed, columns=2)
    numerical = approx_fprime(z, lambda z: model.predict(z, deviations)[0], 1e-6)
    assert model.predict(z, deviations)[1] == pytest.approx(numerical, 1e-3, 1e-3)


def test_the_hessian_is_that_of_the_mean():
    model, _ = fitted(0)
    numerical = approx_fprime(np.zeros(3), lambda z: model.predict(z, 0.0)[1][0], 1e-6)
    assert model.hessian() == pytest.approx(numerical, abs=1e-4)


def test_a_pending_point_keeps_its_mean_and_loses_its_doubt():
    model, z = fitted(1)
    mean, upper = model.predict(z, 0.0)[0], model.predict(z, 1.0)[0]
    model.expect(z[None])
    assert model.predict(z, 0.0)[0] == pytest.approx(mean)
    assert model.predict(z, 1.0)[0] - mean < 0.3 * (upper - mean)  # Its noise stays.


def test_a_small_budget_goes_to_the_models():
    result = rcma_minimize(bowl, BOUNDS, maxfev=40, rng=0)
    assert result.nfev_by_searcher == {"model": 39, "repeat": 1}
    assert result.fun < 1e-3


@pytest.mark.parametrize("limits", [{"maxfev": 400}, {"maxiter": 1}])
def test_any_other_budget_does_not(limits):
    assert "model" not in rcma_minimize(bowl, BOUNDS, rng=0, **limits).nfev_by_searcher


def test_a_budget_too_small_for_a_gradient_still_gains():
    result = rcma_minimize(
        lambda x: (x - 1) @ (x - 1), [(-3, 8)] * 300, maxfev=250, rng=0
    )
    assert result.fun < 0.75 * 300 * 1.5**2  # The value in the middle.


def test_a_larger_budget_extends_a_checkpoint_and_repeats_nothing(tmp_path):
    seen = []

    def func(x):
        seen.append(tuple(x))
        return bowl(x)

    for budget in 12, 24, 600:
        result = rcma_minimize(
            func, BOUNDS, maxfev=budget, tol=0, rng=0, noisy=False,
            checkpoint=tmp_path / "run.rcma",
        )  # fmt: skip
        assert len(seen) == result.nfev == budget
    assert len(set(seen[:40])) == 40 and result.fun < 1e-10


def test_eight_workers_get_eight_different_useful_points():
    opt = RCMAOptimizer(BOUNDS, "expensive", rng=0, noisy=False)
    for _ in range(7):
        trials = opt.ask_batch(8)
        # No two are much nearer to each other than the best point is to the minimum.
        distance = min(opt.result().fun, 1.0) ** 0.5
        assert pdist([trial.x for trial in trials]).min() > 1e-3 * distance
        opt.tell_batch(trials, [bowl(trial.x) for trial in trials])
    assert opt.result().nfev_by_searcher == {"model": 56}
    assert opt.result().fun < 0.01


def test_integers_and_logarithms():
    def trials_needed(seed):
        opt = RCMAOptimizer(
            [(-9, 20), (1e-6, 10), (1, 1e6)], "expensive", rng=seed, noisy=False,
            integrality=[1, 0, 1], log_scale=[0, 1, 1],
        )  # fmt: skip
        points = drive(opt, lambda x: bowl(np.r_[x[0], np.log10(x[1:])]), 90)
        assert len(np.unique(points[:45], axis=0)) == 45
        assert opt.result().x == pytest.approx(answer, rel=0.05)
        return 1 + np.isclose(points, answer, rtol=0.05).all(axis=1).argmax()

    answer = [1, 0.01, 10**4.3]
    assert np.median([*map(trials_needed, range(7))]) <= 40


def test_a_mixed_model_has_the_gradient_of_its_misfit():
    rng, logs = np.random.default_rng(0), usual_logs(3) + np.r_[-1, 0, 1, 0, 0, 4]
    z = np.c_[rng.integers(2, size=20), rng.random((20, 2))]
    z[z[:, 0] == 0, 2] = np.nan
    model = MixedProcess(z, rng.random((20, 2)), np.arange(3) == 0, logs, False, 1.0)
    assert model.predict(z)[0] == pytest.approx(model.smoothed)
    numerical = approx_fprime(logs, lambda logs: model._misfit(logs)[0], 1e-6)
    assert model._misfit(logs)[1] == pytest.approx(numerical, abs=1e-3)


@every_seed
def test_failed_points_are_avoided(seed):
    opt = RCMAOptimizer(BOUNDS, "expensive", rng=seed)
    points = drive(opt, lambda x: bowl(x) if x[0] < 2 else np.nan, 50)
    # Of random points, 27 would fail.
    assert points[0, 0] > 2 and (points[:, 0] > 2).sum() <= 12
    assert opt.result().fun < 0.01


def test_constraints_are_modelled():
    opt = RCMAOptimizer([(-2, 5)] * 2, "expensive", rng=0)
    for _ in range(30):
        trial = opt.ask()
        opt.tell(trial, trial.x.sum(), constraints=[trial.x @ trial.x - 2])
    assert opt.result().fun == pytest.approx(-2, abs=1e-3)
    circle = NonlinearConstraint(lambda x: x @ x, 0, 2)
    result = rcma_minimize(sum, [(-2, 5)] * 2, maxfev=20, constraints=circle, rng=0)
    assert result.fun == pytest.approx(-2, abs=1e-2)


@pytest.mark.parametrize("noisy", [None, True])
def test_under_noise_the_answer_is_better_than_the_noise_and_is_measured(noisy):
    rng = np.random.default_rng(0)
    runs = [
        rcma_minimize(
            lambda x: bowl(x) + rng.normal(), BOUNDS, maxfev=80, rng=seed, noisy=noisy
        )
        for seed in range(3)
    ]
    assert np.median([bowl(each.x) for each in runs]) < 0.6
    misses = [abs(each.fun - bowl(each.x)) / each.fun_error for each in runs]
    assert np.median(misses) < 3


def test_added_points_replace_the_first_steps():
    opt = RCMAOptimizer(BOUNDS, "expensive", rng=0)
    for x in np.random.default_rng(0).uniform(-3, 8, (30, 3)):
        opt.add(x, bowl(x))
    drive(opt, bowl, 8)
    assert opt.result().fun < 0.05


@pytest.mark.parametrize("size", [1, 5, 60])
def test_no_trial_all_but_repeats_another(size):
    def cost(n, x, y):
        return np.nan if x + y > 1.7 else (n - 4.4) ** 2 + (x - 0.3) ** 2 + abs(y - 0.2)

    space, earlier = {"n": Integer(0, 10), "x": (0, 1), "y": (0, 1)}, None
    for seed in range(2):  # The second is a warm start.
        opt = RCMAOptimizer(space, maxfev=60, rng=seed)
        if earlier:
            opt.add(earlier)
        while not opt.done:
            for trial in opt.ask_batch(size):
                opt.tell(trial, cost(**trial.params))
        earlier = opt.trials
    gaps = pdist(np.transpose([earlier[name] for name in space]), "chebyshev")
    assert (gaps < 1e-4).sum() == (gaps == 0).sum() <= 1


@pytest.mark.parametrize("low", [0, -1e6])
def test_careless_bounds_do_not_make_a_small_budget_coarse(low):
    def bowl(x):
        return ((x - [3.21, 70.4]) ** 2).sum()

    result = rcma_minimize(bowl, [(low, 1e6)] * 2, maxfev=80, rng=0)
    # Trials differ by 1% of some variable, so the larger one limits the answer.
    assert np.linalg.norm(result.x - [3.21, 70.4]) < 0.01 * 70.4


@pytest.mark.timeout(20)
def test_the_models_go_on_when_their_start_is_out_as_the_users_own_design():
    opt, twin = (RCMAOptimizer([(0, 10)], maxfev=30, rng=0) for _ in range(2))
    opt.enqueue(twin.ask().x)
    assert len({trial.x.item() for trial in opt.ask_batch(4)}) == 4


def test_a_narrow_valley_gets_the_digits_that_it_needs():
    def valley(x):
        return 1e6 * (x[0] - 0.312345678) ** 2 + (x[1] - 0.6) ** 2

    assert rcma_minimize(valley, [(0, 1)] * 2, maxfev=60, rng=0).fun < 1e-3


def test_settings_can_be_dialled():
    space = {"heat": (280, 400), "flow": Real(1e-4, 10, log=True)}
    table = rcma_minimize(
        lambda p: ((p["heat"] - 341.234) / 25) ** 2 + np.log10(p["flow"] / 0.03) ** 2,
        space, maxfev=40, rng=0,
    ).trials  # fmt: skip
    assert all(x == float(f"{x:.5g}") for name in space for x in table[name])
    assert table["value"].min() < 1e-4


def test_a_region_of_cancelled_trials_is_no_trap():
    opt = RCMAOptimizer(BOUNDS, maxfev=30, rng=0)
    for _ in range(70):
        trial = opt.ask()
        opt.cancel(trial) if trial.x[0] < 2 else opt.tell(trial, bowl(trial.x))
    assert opt.nfev >= 30


@every_seed
def test_rows_outside_new_bounds_inform_the_models(seed):
    opt = RCMAOptimizer([(2, 8), *BOUNDS[1:]], "expensive", noisy=False, rng=seed)
    drive(opt, bowl, 30)
    opt.change([(-3, 1.9), *BOUNDS[1:]])
    assert drive(opt, bowl, 10)[:, 0].max() <= 1.9
    assert opt.result().population[:, 0].max() <= 1.9
    assert opt.result().fun < 0.05


def test_steps_are_sized_by_a_guess():
    result = rcma_minimize(bowl, [(-1e6, 1e6)] * 3, x0=[2, -1, 3], maxfev=35, rng=0)
    assert result.fun < 0.01


@pytest.mark.parametrize("x0", [None, [1.0]])
def test_no_point_falls_on_a_bound_or_on_zero(x0):
    for bounds in (0, 4), (-4, 4):
        opt = RCMAOptimizer([bounds], "expensive", x0=x0, rng=0)
        assert not np.isin(drive(opt, lambda x: x[0], 15), [0, *bounds]).any()


def test_a_search_that_has_ended_is_followed_by_another():
    def wells(x):
        return min((x[0] - 3) ** 2, 3 * (x[0] - 9.5) ** 2 - 1)

    result = rcma_minimize(wells, [(-2, 10)], strategy="expensive", maxfev=90, rng=0)
    assert result.fun < -0.99 and result.nfev_by_searcher["model"] == 89


@settings(max_examples=12, deadline=None, derandomize=True)
@given(
    st.lists(st.floats(), min_size=12, max_size=12), st.booleans(), st.integers(1, 3)
)
def test_any_values_give_points_inside_the_bounds(values, integer, batch):
    opt = RCMAOptimizer([(1, 4), (-2, 7)], "expensive", integrality=integer, rng=0)
    for told in np.reshape(values, (-1, batch)):
        trials = opt.ask_batch(batch)
        assert all(1 <= t.x[0] <= 4 and -2 <= t.x[1] <= 7 for t in trials)
        opt.tell_batch(trials, told)


@pytest.mark.parametrize("limit", [{}, {"sum": (None, 0.9)}])
@pytest.mark.parametrize("seed", [0, 2])
def test_a_cheap_constraint_brings_no_near_repeats(limit, seed):
    points = []

    def simulate(x):
        points.append(x.copy())
        return {"loss": ((x - [0.8, 0.7]) ** 2).sum(), "sum": x.sum()}

    result = rcma_minimize(
        simulate, [(0, 1)] * 2, outputs={"loss": "minimize", **limit}, maxfev=30,
        constraints=NonlinearConstraint(lambda x: x[0] - x[1], -1, 0), noisy=False,
        rng=seed,
    )  # fmt: skip
    assert pdist(points).min() > 1e-5
    assert result.fun == pytest.approx(0.185 if limit else 0.005, rel=0.02)
