"""Models that fail, masked data, and objectives with no finite value."""

import pickle
import threading
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import LinearConstraint, curve_fit, minimize

from rcma_opt import RCMAOptimizer, rcma_least_squares, rcma_minimize

X = np.arange(1.0, 21)
NOISE = np.random.default_rng(0).normal(0, 0.02, len(X))
BOX = [(0, 10)] * 2


def with_gap(y):
    return np.ma.masked_less(np.where(X == 9, -999, y), -900)


def saturation(x, height, half):
    return height * x / (half + x)


def logarithm(x, height, start):
    """Masks the points up to `start`, which must not pay."""
    return height * np.ma.log(x - start)


RATES, LOGS = (
    with_gap(saturation(X, 2, 3) + NOISE),
    with_gap(logarithm(X, 2, 0.5) + NOISE),
)
LOG_BOX, MOSTLY_MASKED = [(0, 5), (0, 25)], [1, 19.5]


def log_residuals(p):
    return logarithm(X, *p) - LOGS


def assert_fits(fit, model, y, guess):
    best, covariance = curve_fit(model, X[~y.mask], y.compressed(), guess)
    assert fit.success and fit.x == pytest.approx(best, rel=1e-5)
    assert fit.covariance == pytest.approx(covariance, rel=1e-3)
    assert fit.fun.mask.tolist() == y.mask.tolist()
    assert fit.cost == pytest.approx(0.5 * (fit.fun**2).sum())
    assert "Masked residuals left out: 1." in fit.message


@pytest.mark.parametrize("failure", [np.inf, -np.inf, [np.inf], np.ma.masked])
def test_a_single_infinity_is_a_failed_point(failure):
    def residuals(p):
        return p[0] * np.log(X - p[1]) - 2 * np.log(X - 0.5) if p[1] < 1 else failure

    fit = rcma_least_squares(residuals, [(0, 5), (0, 3)], x0=[1, 2], rng=0)
    assert fit.success and fit.x == pytest.approx([2, 0.5])


def test_masked_data_are_left_out():
    fit = rcma_least_squares(lambda p: RATES - saturation(X, *p), BOX, rng=0)
    assert_fits(fit, saturation, RATES, [2, 3])


def test_masks_survive_a_list_and_complex_numbers():
    opt, row = RCMAOptimizer(BOX), np.ma.array([1j, -999], mask=[0, 1])
    opt.tell(opt.ask(), residuals=[row, row + 1])
    assert opt.result().residuals.tolist() == [0, None, 1, None, 1, None, 1, None]
    assert opt.result().fun == 1.5


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"constraints": LinearConstraint([1, 1], 0, 29)},
        {"workers": 2, "batch_size": 6},
        {"vectorized": True, "batch_size": 6},
    ],
)
def test_a_mask_that_follows_the_parameters_does_not_pay(options):
    def columns(p):
        return logarithm(X[:, None], *p) - LOGS[:, None]

    fun = columns if "vectorized" in options else log_residuals
    fit = rcma_least_squares(fun, LOG_BOX, x0=MOSTLY_MASKED, rng=0, **options)
    assert_fits(fit, logarithm, LOGS, [2, 0.5])
    assert fit.history[:, 1].min() == fit.optima_energies.min() == fit.cost


def test_the_order_of_arrival_does_not_move_a_masked_fit():
    options = {"x0": MOSTLY_MASKED, "rng": 1, "batch_size": 8, "maxfev": 80}
    alone = rcma_least_squares(log_residuals, LOG_BOX, **options)
    with ThreadPoolExecutor(4) as pool:
        shared = rcma_least_squares(log_residuals, LOG_BOX, workers=pool, **options)
    assert shared.population.tolist() == alone.population.tolist()


@pytest.mark.filterwarnings("ignore:The run ended with no Jacobian")
def test_a_mask_does_not_meet_the_target():
    start = [0, 19.5]  # One residual is left, and the cost is 17.
    fit = rcma_least_squares(log_residuals, LOG_BOX, x0=start, target=20, rng=0)
    assert fit.stop_reason == "target" and fit.fun.count() == 19


@pytest.mark.parametrize("seed", range(3))
def test_a_masked_fit_resumes_exactly_while_its_mask_is_in_doubt(seed, tmp_path):
    def residuals(p):
        if len(hidden.calls) == hidden.stop:
            raise KeyboardInterrupt
        hidden.calls.append(p.tolist())
        return log_residuals(p)

    hidden = threading.Event()  # What it holds is no part of the objective's data.
    hidden.calls, hidden.stop = [], None
    fit = partial(rcma_least_squares, residuals, LOG_BOX, x0=MOSTLY_MASKED, rng=seed)
    whole, calls = fit(), hidden.calls
    hidden.calls, path = [], tmp_path / "fit.rcma"
    for hidden.stop in *range(1, 14), 40, 99, 120, 200, len(calls) - 1:
        with pytest.raises(KeyboardInterrupt):
            fit(checkpoint=path)
    hidden.stop = None
    resumed = fit(checkpoint=path)
    assert hidden.calls == calls
    for name in "x", "covariance", "nfev_by_searcher", "message":
        np.testing.assert_equal(resumed[name], whole[name], err_msg=name)


def test_a_larger_budget_takes_a_masked_fit_to_its_minimum(tmp_path):
    options = {"x0": MOSTLY_MASKED, "rng": 0, "checkpoint": tmp_path / "fit.rcma"}
    for maxfev in (1, 2, 5, 40, None):
        fit = rcma_least_squares(log_residuals, LOG_BOX, maxfev=maxfev, **options)
    assert_fits(fit, logarithm, LOGS, [2, 0.5])


def test_a_rebuilt_checkpoint_keeps_its_mask(tmp_path):
    opt = RCMAOptimizer(LOG_BOX)
    opt.add([1, 0], residuals=log_residuals([1, 0]))
    opt.save(tmp_path / "fit.rcma")
    opt = RCMAOptimizer.load(tmp_path / "fit.rcma", rebuild=True)
    opt.add(MOSTLY_MASKED, residuals=log_residuals(MOSTLY_MASKED))
    assert opt.result().x.tolist() == [1, 0]


def test_a_mask_that_shrinks_in_a_users_polish_restarts_the_search():
    polished = []

    def residuals(p):
        return np.ma.array([p[0] - 1, p[0] - 1, p[0] - 4], mask=[0, 0, not polished])

    def polish(func, x, **options):
        polished.append(x)
        return minimize(func, x, **options)

    fit = rcma_least_squares(residuals, [(0, 9)], polish=polish, rng=0)
    assert fit.success and fit.x == pytest.approx([2])


@settings(max_examples=40, deadline=None, derandomize=True)
@given(
    st.lists(
        st.lists(st.none() | st.integers(-9, 9), min_size=3, max_size=3), max_size=6
    ),
    st.booleans(),
)
def test_the_best_point_masks_only_what_all_points_mask(rows, pickled):
    rows = [np.ma.masked_invalid(np.array(row, float)) for row in rows]
    opt = RCMAOptimizer(BOX, rng=0)
    for trial, row in zip(opt.ask_batch(len(rows)), rows, strict=True):
        opt.tell(trial, residuals=row)
        opt = pickle.loads(pickle.dumps(opt)) if pickled else opt
    common = np.all([row.mask for row in rows], axis=0)
    whole = [row for row in rows if row.count() and (row.mask == common).all()]
    assert opt.result().fun == min((0.5 * (r**2).sum() for r in whole), default=np.inf)
    assert opt.result().nfev == len(rows)


@pytest.mark.parametrize("value", [np.nan, np.inf])
def test_a_run_with_no_finite_value_stops_early(value):
    result = rcma_minimize(lambda x: value, BOX, rng=0)
    assert (result.success, result.stop_reason, result.nfev) == (
        False,
        "nonfinite",
        4000,
    )
    assert "the data hold a NaN" in result.message and "x0" in result.message


def test_only_a_limit_ends_a_run_without_tolerances():
    result = rcma_minimize(lambda x: np.nan, [(0, 1)], tol=0, maxfev=3500, rng=0)
    assert result.stop_reason == "maxfev"


def test_failures_are_not_blamed_on_the_constraints():
    half = LinearConstraint([1], 0, 0.5)
    result = rcma_minimize(lambda x: np.nan, [(0, 1)], constraints=half, tol=0.1, rng=0)
    assert result.stop_reason == "nonfinite" and "No finite value" in result.message


def test_a_small_finite_part_of_the_box_is_found():
    def func(x):
        return ((x - 1) ** 2).sum() if abs(x).max() < 3 else np.nan

    result = rcma_minimize(func, [(-1000, 1000)] * 3, rng=0)
    assert result.success and result.x == pytest.approx(1, abs=1e-5)


def test_a_checkpoint_goes_on_once_the_data_are_mended(tmp_path):
    def fit(y):
        return rcma_least_squares(
            lambda p: y - p, [(0, 9)], tol=0.1, rng=0, checkpoint=tmp_path / "fit.rcma"
        )

    y = np.array([1, np.nan, 3])
    assert "masked_invalid" in fit(y).message
    assert fit(np.ma.masked_invalid(y)).x == pytest.approx([2])
