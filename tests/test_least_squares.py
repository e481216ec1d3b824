"""Fits from residuals, against SciPy's least_squares and curve_fit."""

import tracemalloc
import warnings

import numpy as np
import pytest
from scipy.integrate import odeint
from scipy.optimize import Bounds, LinearConstraint, curve_fit, least_squares

from rcma_opt import RCMAOptimizer, RCMAWarning, rcma_least_squares, rcma_minimize
from rcma_opt.benchmarks import _demo

T = np.linspace(0.1, 10, 50)
BOX = [(0, 1e3), (0, 1e3), (-1e3, 1e3)]


def decay(t, height, rate, level):
    with np.errstate(all="ignore"):
        return height * np.exp(-rate * t) + level


DATA = decay(T, 2.5, 0.6, 0.3) + np.random.default_rng(0).normal(0, 0.02, len(T))


def residuals(p, data=DATA):
    return decay(T, *p) - data


BEST = least_squares(residuals, [2.5, 0.6, 0.3], xtol=1e-14, ftol=1e-14)


def assert_is_the_fit(result):
    np.testing.assert_allclose(result.x, BEST.x, rtol=1e-6)
    assert result.cost == pytest.approx(BEST.cost, rel=1e-9)
    np.testing.assert_equal(result.fun, residuals(result.x))
    np.testing.assert_allclose(result.jac, BEST.jac, rtol=1e-4, atol=1e-7)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("maxfev", [400, 700])
def test_a_budget_leaves_room_for_the_error_bars(maxfev, seed):
    result = rcma_least_squares(residuals, BOX, maxfev=maxfev, tol=0, rng=seed)
    assert result.stop_reason == "maxfev" and maxfev - 100 < result.nfev <= maxfev
    expected = curve_fit(decay, T, DATA, BEST.x)[1]
    np.testing.assert_allclose(result.covariance, expected, rtol=1e-4)


@pytest.mark.parametrize("seed", range(3))
def test_the_result_is_that_of_least_squares_with_the_covariance_of_curve_fit(seed):
    result = rcma_least_squares(residuals, BOX, rng=seed)
    assert_is_the_fit(result)
    assert result.success and set(result) >= set(BEST)
    assert result.optima_energies[0] == result.cost and result.nfev < 4000
    expected = curve_fit(decay, T, DATA, BEST.x)[1]
    np.testing.assert_allclose(result.covariance, expected, rtol=1e-4)


@pytest.mark.parametrize(
    "options",
    [
        {"bounds": Bounds([0, 0, -9], 9)},
        {"args": (DATA,)},
        {"x0": [1, 1, 1], "maxfev": 400},
        {"bounds": [(1e-3, 1e3)] * 3, "log_scale": True},
        {"constraints": LinearConstraint([1, 1, 1], ub=100)},
        {"strategy": "expensive", "polish": False},
        {"strategy": "xhc", "bounds": [(0, 5)] * 3, "maxiter": 5},
        {"workers": 2, "updating": "deferred", "maxiter": 30},
        {"workers": 2, "updating": "async", "maxiter": 30},
        {"progress": True, "batch_size": 5},
    ],
    ids=lambda options: "-".join(options),
)
def test_keywords(options):
    assert_is_the_fit(
        rcma_least_squares(residuals, **{"bounds": BOX, "rng": 0, **options})
    )


def test_a_vectorized_model_returns_a_column_for_each_point():
    def columns(p):
        return decay(T[:, None], *p) - DATA[:, None]

    options = {"vectorized": True, "updating": "deferred", "rng": 0}
    assert_is_the_fit(rcma_least_squares(columns, BOX, **options))


def test_fixed_integer_and_bound_variables():
    def power(p):
        return p[0] * T ** p[1] + p[2] + p[3] - (2 * T**3 - 5)

    box = [(0, 9), (0, 9), (1, 1), (0, 9)]
    result = rcma_least_squares(power, box, integrality=[0, 1, 0, 0], rng=0)
    assert result.x[1:].tolist() == [3, 1, 0]
    assert result.active_mask.tolist() == [0, 0, 0, -1]
    assert (np.diag(result.covariance) > 0).tolist() == [True, False, False, True]


def test_an_active_equality():
    same = LinearConstraint([0, 1, -1], 0, 0)
    expected = least_squares(lambda p: residuals(p[[0, 1, 1]]), [2, 0.5], xtol=1e-14)
    with pytest.warns(RCMAWarning, match="covariance is unknown"):
        result = rcma_least_squares(residuals, [(0, 9)] * 3, constraints=same, rng=0)
    assert result.cost == pytest.approx(expected.cost, rel=1e-7)


@pytest.mark.parametrize("seed", range(4))
def test_an_inequality_voids_the_covariance_only_if_it_holds_the_fit(seed):
    def fit(*limits):
        rate = LinearConstraint([0, 1, 0], *limits)
        return rcma_least_squares(residuals, [(0, 9)] * 3, constraints=rate, rng=seed)

    free = fit(-1, 8)
    assert np.isfinite(free.covariance).all()
    with pytest.warns(RCMAWarning, match="a constraint holds the fit"):
        assert np.isinf(fit(1.05 * free.x[1], 8).covariance).all()


def test_a_row_less_a_column_is_noticed_but_an_image_is_not():
    data, image = np.cos(T), np.outer(np.cos(T), T)
    with pytest.warns(RCMAWarning, match="a row and a column"):
        rcma_least_squares(lambda p: p[0] * T - data[:, None], [(0, 9)], maxfev=5)
    with warnings.catch_warnings(action="error"):
        rcma_least_squares(lambda p: p[0] - image, [(0, 9)], maxfev=5)


def test_a_nan_in_the_data_is_suggested():
    result = rcma_least_squares(lambda p: p - [1, np.nan], [(0, 9)] * 2, maxfev=50)
    assert not result.success
    assert "look for NaN in the data" in result.message


def test_parameters_that_the_data_do_not_determine_are_named():
    def product(p):
        return residuals([p[0] * p[1], p[2], p[3]])

    with pytest.warns(RCMAWarning, match=r"do not determine x\[0\], x\[1\]:"):
        result = rcma_least_squares(product, [(0.1, 9)] * 4, rng=0)
    assert result.success and "do not determine" in result.message
    assert np.isinf(np.diag(result.covariance)).tolist() == [True, True, False, False]
    with pytest.warns(RCMAWarning, match="more residuals than parameters"):
        rcma_least_squares(lambda p: p - 4, [(0, 3)] * 2, rng=0)


@pytest.mark.parametrize(
    ("system", "root"),
    [
        (lambda p: p - 1, [1, 1]),
        (lambda p: [np.sin(p[0]) + p[1], p[0] - p[1] ** 3 / 9], [0, 0]),
        (lambda p: [1e9 * (p @ p - 4), 1e9 * (p[0] - p[1])], [2**0.5] * 2),
    ],
)
def test_a_square_system_is_solved_with_no_warning(system, root):
    result = rcma_least_squares(system, [(-1, 3)] * 2, rng=0)
    assert result.x == pytest.approx(root, abs=1e-8)
    assert np.isinf(result.covariance).all()
    assert "more residuals than parameters" in result.message


def test_complex_residuals_count_as_two_and_a_bad_one_ranks_last():
    def response(p):
        values = 1 / (1 + 1j * p[0] * T) - 1 / (1 + 0.7j * T) + 1e-3
        return values * (np.nan if p[0] > 2 else np.inf if p[0] < 0.1 else 1)

    with np.errstate(invalid="ignore"):
        result = rcma_least_squares(response, [(0, 9)], rng=0)
    assert result.fun.shape == (100,) and result.x[0] == pytest.approx(0.7, abs=0.01)


@pytest.mark.parametrize(
    ("fun", "words"),
    [
        (lambda p: residuals(p)[: 20 + (p[0] > 500)], "entries, where it had"),
        (lambda p: [], "empty"),
        (lambda p: 1.0, "rcma_minimize"),
        (lambda p: None, "vector of numbers"),
        (lambda p: ["a", "b"], "vector of numbers"),
    ],
)
def test_bad_residuals(fun, words):
    with pytest.raises((TypeError, ValueError), match=words) as caught:
        rcma_least_squares(fun, BOX, rng=0)
    assert "cost" in caught.value.rcma_result


@pytest.mark.parametrize(
    ("bounds", "form"),
    [
        (([0, 0, 0], [9, 8, 7]), "[(0.0, 9.0), (0.0, 8.0), (0.0, 7.0)]"),
        ((0, [9, 8, 7]), "[(0.0, 9.0), (0.0, 8.0), (0.0, 7.0)]"),
        (([0], [9]), "[(0.0, 9.0)]"),
        (([0, 0], [9, 9]), "[(0.0, 9.0), (0.0, 9.0)]"),
        (([0, 0], [5, 9]), "[(0.0, 5.0), (0.0, 9.0)]"),
        (([0, 0], [np.inf, np.inf]), "[(0.0, inf), (0.0, inf)]"),
        (([-np.inf, 0], np.inf), "[(-inf, inf), (0.0, inf)]"),
        ([[-np.inf, 0], [np.inf, np.inf]], "[(-inf, inf), (0.0, inf)]"),
        ([[0, 1], [9, 5]], "[(0.0, 9.0), (1.0, 5.0)]"),
    ],
)
def test_bounds_in_the_form_of_least_squares(bounds, form):
    with pytest.raises(ValueError) as caught:
        rcma_least_squares(pytest.fail, bounds)
    assert f"write bounds={form}" in str(caught.value)


@pytest.mark.parametrize(
    "bounds",
    [
        ((0, 1), (20, 30)),
        [[0, 1], [20, 30]],
        ([0, 1], [20, 30]),
        np.array([[0, 1], [20, 30]]),
    ],
)
def test_two_pairs_that_could_be_either_form_must_be_a_list_of_tuples(bounds):
    with pytest.raises(ValueError, match=r"Bounds\(\[0.0, 1.0\], \[20.0, 30.0\]\)"):
        rcma_least_squares(lambda p: np.r_[p, p], bounds, x0=[1, 25])
    result = rcma_least_squares(lambda p: np.r_[p, p], [*map(tuple, bounds)], maxfev=20)
    assert result.x[1] >= 20


def test_a_callback_sees_the_cost_and_the_residuals():
    seen = []
    rcma_least_squares(
        residuals, BOX, maxiter=2, rng=0,
        callback=lambda intermediate_result: seen.append(intermediate_result),
    )  # fmt: skip
    assert (
        [each.cost for each in seen] == [each.fun @ each.fun / 2 for each in seen] != []
    )


def test_ask_and_tell_visit_the_same_points():
    opt, buffer = RCMAOptimizer(BOX, rng=3, polish=True), np.empty(len(T))
    while not opt.done:
        trial = opt.ask()
        buffer[:] = residuals(trial.x)
        opt.tell(trial, residuals=buffer)
    result = rcma_least_squares(residuals, BOX, rng=3)
    assert (opt.result().fun, opt.result().nfev) == (result.cost, result.nfev)
    assert result.nfev_by_searcher["levenberg_marquardt"] > result.nfev / 3
    trial = opt.ask()
    for bad in ({"residuals": [1, 2]}, {"value": 1.0, "residuals": buffer}, {}):
        with pytest.raises((TypeError, ValueError), match="residuals"):
            opt.tell(trial, **bad)
    opt.tell_batch([trial], residuals=[buffer])
    opt.add([1, 1, 1], residuals=0 * buffer)
    assert opt.result().fun == 0


@pytest.mark.parametrize("count", [50, 30_000])
def test_an_interrupted_fit_resumes_from_a_small_file(count, tmp_path):
    t, path, calls = np.linspace(0, 10, count), tmp_path / "fit.rcma", []
    data = decay(t, 2.5, 0.6, 0.3) + 0.01 * np.sin(99 * t)

    def model(p):
        calls.append(p)
        if len(calls) in (70, 83, 95, 111):
            raise KeyboardInterrupt
        return decay(t, *p) - data

    options = {"checkpoint": path, "maxiter": 6, "rng": 0}
    for _ in range(4):
        with pytest.raises(KeyboardInterrupt):
            rcma_least_squares(model, [(0, 9)] * 3, **options)
        assert path.stat().st_size < 100_000
    for _ in range(2):
        result = rcma_least_squares(model, [(0, 9)] * 3, **options)
        np.testing.assert_allclose(result.x, [2.5, 0.6, 0.3], rtol=0.02)
        np.testing.assert_equal(result.fun, decay(t, *result.x) - data)
        assert np.isfinite(result.covariance).all()


def test_memory_stays_within_a_few_jacobians():
    t = np.linspace(-1, 1, 50_000)
    basis, data = np.polynomial.chebyshev.chebvander(t, 9), np.exp(t) + np.sin(99 * t)
    tracemalloc.start()
    rcma_least_squares(lambda p: basis @ p - data, [(-3, 3)] * 10, maxfev=700, rng=0)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 7 * basis.nbytes


@pytest.mark.parametrize("seed", [0, 9, 12, 58])
def test_overlapping_peaks_are_found_in_careless_bounds(seed):
    counts = _demo.measured(seed)
    result = rcma_least_squares(
        lambda p: (_demo.spectrum(_demo.WAVELENGTHS, *p) - counts) / _demo.NOISE,
        _demo.BOUNDS,
        rng=np.random.default_rng([seed, 1]),
    )
    assert 2 * result.cost < 150  # One wide peak leaves over 1,000.


@pytest.mark.parametrize(
    "options",
    [
        {"x0": [1, 1, 1]},
        {"bounds": [(None, None)] * 3},
        {"bounds": [(0, None), (0, np.inf), (-np.inf, 5)]},
        {"bounds": Bounds(0, np.inf), "x0": [100, 1e-3, 5]},
        {"bounds": [(1e-9, None)] * 3, "log_scale": True},
    ],
)
def test_bounds_may_be_missing(options):
    with warnings.catch_warnings(action="error"):
        assert_is_the_fit(rcma_least_squares(residuals, rng=0, **options))


@pytest.mark.parametrize(
    "bounds",
    [
        [(None, None)] * 2,
        ((0, None), (None, 9)),
        ([0, None], [0, None]),
        [(-np.inf, np.inf)] * 2,
        [(0, np.inf)] * 2,
        ([0, np.inf], [0, np.inf]),
        [(-np.inf, 5), (0, np.inf)],
    ],
)
def test_two_pairs_with_missing_limits_are_not_taken_for_lower_and_upper(bounds):
    with warnings.catch_warnings(action="error"):
        result = rcma_least_squares(lambda p: np.r_[p - [2, 3], 1], bounds, rng=0)
    np.testing.assert_allclose(result.x, [2, 3])


@pytest.mark.parametrize("size", [1e9, -1e9, 1e-9])
def test_an_optimum_of_any_size_is_found_with_no_bounds_and_no_guess(size):
    def misfit(p):
        return np.r_[np.tanh(p / size - 1), 1]

    free = [(None, None)]
    assert rcma_least_squares(misfit, free, rng=0).x == pytest.approx(size, 1e-5, 0)
    found = rcma_minimize(lambda p: misfit(p) @ misfit(p), free, rng=0)
    assert found.x == pytest.approx(size, 1e-5, 0)


def slopes(p, data=DATA):
    with np.errstate(all="ignore"):
        return np.transpose([decay(T, 1, p[1], 0), -T * decay(T, *p[:2], 0), T**0])


@pytest.mark.parametrize("loss", ["linear", "soft_l1"])
@pytest.mark.parametrize("together", [False, True])
def test_a_jacobian_spares_the_differences_with_a_loss_and_masks(loss, together):
    data = np.ma.masked_invalid(np.where(T > 9.9, np.nan, DATA))
    options = {"loss": loss, "x0": [1, 1, 1], "args": (data,)}
    options.update(maxiter=0, popsize=0, rng=0, f_scale=1 if loss == "linear" else 0.02)
    plain = rcma_least_squares(residuals, BOX, **options)
    fun = (lambda *a: (residuals(*a), slopes(*a))) if together else residuals
    with warnings.catch_warnings(action="error"):
        result = rcma_least_squares(fun, BOX, jac=together or slopes, **options)
    assert result.njev > 0 and result.nfev < plain.nfev / 2
    np.testing.assert_allclose(result.covariance, plain.covariance, rtol=1e-5)


def test_a_wrong_jacobian_does_not_reach_the_error_bars():
    with pytest.warns(RCMAWarning, match="jac disagrees"):
        result = rcma_least_squares(
            residuals, BOX, jac=lambda p: slopes(p) * [1, 2, 1], x0=[1, 1, 1], rng=0
        )
    assert_is_the_fit(result)


def tukey(z):
    inside = np.maximum(1 - z / 50, 0)
    return np.array([50 / 3 * (1 - inside**3), inside**2, -inside / 25])


@pytest.mark.parametrize("loss", ["soft_l1", "huber", "cauchy", "arctan", tukey])
def test_a_robust_loss_is_that_of_least_squares(loss):
    options = {"loss": loss, "f_scale": 0.05, "args": (DATA + 3 * (T % 2 < 0.2),)}
    expected = least_squares(residuals, BEST.x, xtol=1e-14, ftol=1e-14, **options)
    result = rcma_least_squares(
        residuals, x0=[2, 0.5, 0.3], maxiter=9, rng=0, **options
    )
    assert result.cost == pytest.approx(expected.cost, rel=1e-9)
    np.testing.assert_equal(result.fun, residuals(result.x, *options["args"]))
    np.testing.assert_allclose(result.jac, expected.jac, rtol=1e-3, atol=1e-4)
    assert result.optimality < 1e-5


def test_a_loss_leaves_masked_data_out_and_belongs_to_its_checkpoint(tmp_path):
    data = np.ma.array(DATA, mask=T > 9.9)
    options = {"args": (data,), "checkpoint": tmp_path / "fit.rcma", "maxiter": 5}
    result = rcma_least_squares(residuals, BOX, loss="huber", rng=0, **options)
    assert result.fun.count() == 49 and "left out: 1." in result.message
    with pytest.raises(ValueError, match="different objective"):
        rcma_least_squares(residuals, BOX, loss="huber", f_scale=1e-3, **options)


@pytest.mark.parametrize(
    "bad", [{"loss": "l1"}, {"loss": np.sqrt}, {"f_scale": 0}, {"f_scale": np.inf}]
)
def test_a_bad_loss(bad):
    with pytest.raises(ValueError, match=next(iter(bad))):
        rcma_least_squares(residuals, BOX, **bad)


@pytest.mark.parametrize("seed", range(3))
def test_error_bars_across_the_jumps_of_an_adaptive_solver(seed):
    def slopes(u, _, contact, recovery):
        return -contact * u[0] * u[1], (contact * u[0] - recovery) * u[1]

    def ill(t, contact, recovery, first, tol=1e-11):
        start, rates = [1 - first, first], (contact, recovery)
        return odeint(slopes, start, t, rates, rtol=tol, atol=tol / 1e3)[:, 1]

    t, truth = np.linspace(0, 30, 25), [0.9, 0.25, 0.01]
    y = np.random.default_rng(3).normal(ill(t, *truth), 0.005)
    box = [(0, 3), (0, 2), (0, 0.2)]
    result = rcma_least_squares(lambda p: ill(t, *p, 1e-3) - y, box, rng=seed)
    expected = curve_fit(ill, t, y, truth)[1]
    errors = np.sqrt(result.covariance.diagonal())
    np.testing.assert_allclose(errors, np.sqrt(expected.diagonal()), 0.1)


@pytest.mark.parametrize(
    "rough",
    [
        lambda p: residuals(p.astype("f4")),
        lambda p: decay(T, *p).round(4) - DATA,
        lambda p: residuals(p) + 1e-4 * np.sin(1e7 * (p.sum() + T * p[1])),
    ],
    ids=["float32", "rounded", "rippled"],
)
def test_error_bars_of_a_rough_model_are_those_of_the_smooth_one(rough):
    result = rcma_least_squares(rough, [(0, 9)] * 3, rng=0)
    expected = curve_fit(decay, T, DATA, BEST.x)[1]
    np.testing.assert_allclose(result.covariance.diagonal(), expected.diagonal(), 0.2)


@pytest.mark.filterwarnings("ignore:The covariance is unknown")
@pytest.mark.filterwarnings("ignore:The errors of .* change with the step size")
def test_no_error_bar_is_given_if_no_two_steps_agree():
    def coarse(p):
        return residuals(p) + 0.03 * np.sin(1e7 * (p.sum() + T * p[1]))

    results = [rcma_least_squares(coarse, [(0, 9)] * 3, rng=seed) for seed in range(8)]
    # At a few points, the ripples' own slopes agree by chance.
    withheld = [each for each in results if np.isinf(each.covariance).all()]
    assert len(withheld) >= 5
    assert "covariance is unknown" in withheld[0].message


def test_a_variable_may_be_named_like_a_column_of_unnamed_ones():
    space = {"x0": (0, 9), "rate": (0, 9), "level": (-9, 9)}
    result = rcma_least_squares(lambda p: residuals([*p.values()]), space, rng=0)
    assert result.x == pytest.approx(BEST.x)
    assert str(result).startswith("x0") and "different fit" not in str(result)


@pytest.mark.parametrize("seed", range(3))
def test_no_two_rates_are_made_equal(seed):
    def chain(size, first, second):
        return (
            size * first / (second - first) * (np.exp(-first * T) - np.exp(-second * T))
        )

    data = np.random.default_rng(seed).normal(chain(5, 1.2, 0.2), 0.03)
    space = dict.fromkeys(["size", "first", "second"], (0.01, 99))
    result = rcma_least_squares(lambda p: chain(**p) - data, space, rng=seed)
    assert sorted(result.x[1:]) == pytest.approx([0.2, 1.2], rel=0.1)
