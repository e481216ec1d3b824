"""A fit from a guess: which fit it is, how soon it ends, and what its errors say."""

import pickle
import shutil
from functools import partial
from itertools import permutations
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import curve_fit, leastsq

from rcma_opt import (
    RCMAOptimizer,
    RCMAWarning,
    Real,
    rcma_curve_fit,
    rcma_least_squares,
)


def gauss(x, height, centre, width, level):
    return level + height * np.exp(-0.5 * ((x - centre) / width) ** 2)


def decay(t, height, lifetime, level):
    return height * np.exp(-t / lifetime) + level


def noisy(y, deviation, seed=1):
    return np.random.default_rng(seed).normal(y, deviation)


X, GUESS = np.linspace(6540, 6600, 120), [40, 6583, 1.5, 10]
ONE = noisy(gauss(X, *GUESS), 1)
TWO = ONE + gauss(X, 60, 6563, 1.5, 0)
T = np.linspace(0, 5, 50)


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"maxfev": 250},
        {"callback": lambda x: None},
        {"updating": "deferred"},
        {"workers": 2},
        {"bounds": (0, 7000)},
        {"fixed": {"width": 1.5}},
        {"loss": "soft_l1"},
        {"loss": "poisson"},
    ],
    ids=lambda options: " ".join(options),
)
def test_the_guess_says_which_line_is_meant(options):
    y = TWO.round() if options.get("loss") == "poisson" else TWO
    fit = rcma_curve_fit(gauss, X, y, GUESS, **options)
    assert fit.params["centre"] == pytest.approx(6583, abs=0.2)
    assert np.isfinite(fit.pcov).all() and (fit.result.optima[0] == fit.popt).all()
    assert fit.result.nfev <= options.get("maxfev", np.inf)


def test_the_report_names_the_better_fit_and_search_takes_it():
    fit = rcma_curve_fit(gauss, X, TWO, GUESS)
    assert "not taken" in str(fit) and "centre = 6563," in str(fit)
    best = rcma_curve_fit(gauss, X, TWO, GUESS, search=True)
    assert best.popt == pytest.approx(fit.result.optima[1], rel=1e-4)
    local = rcma_curve_fit(gauss, X, TWO, GUESS, search=False)
    assert (local.popt == fit.popt).all() and local.result.nfev < 50
    assert local.result.success and "no search" in str(local)


@pytest.mark.parametrize("stop", [10, 200])
@pytest.mark.parametrize("repeats", [1, 100], ids=["few", "unsaved residuals"])
def test_a_kept_run_resumes_to_the_fit_of_a_plain_one(stop, repeats, tmp_path):
    x, y, calls = X.repeat(repeats), TWO.repeat(repeats), []

    def model(x, height, centre, width, level):
        calls.append(height)
        if len(calls) == stop:
            raise KeyboardInterrupt
        return gauss(x, height, centre, width, level)

    path = tmp_path / "fit.rcma"
    with pytest.raises(KeyboardInterrupt):
        rcma_curve_fit(model, x, y, GUESS, checkpoint=path)
    kept = rcma_curve_fit(model, x, y, GUESS, checkpoint=path)
    plain = rcma_curve_fit(gauss, x, y, GUESS, search=False)
    assert (abs(kept.popt - plain.popt) < 0.02 * plain.errors).all()
    assert kept.errors == pytest.approx(plain.errors, rel=0.01)


@pytest.mark.parametrize("order", [*permutations([None, True, False])], ids=str)
def test_one_checkpoint_answers_each_kind_of_search_in_any_order(order, tmp_path):
    call = partial(rcma_curve_fit, gauss, X, TWO, GUESS, checkpoint=tmp_path / "a.rcma")
    for search in order:
        centre = call(search=search).params["centre"]
        assert centre == pytest.approx(6563 if search else 6583, abs=0.2)


@pytest.mark.parametrize("y", [ONE, TWO], ids=["no search", "brief search"])
def test_a_finished_checkpoint_goes_on_to_a_whole_search(y, tmp_path):
    call = partial(rcma_curve_fit, gauss, X, y, GUESS, checkpoint=tmp_path / "a.rcma")
    first, whole = call().result, call(search=True).result
    assert whole.success and whole.nit > first.nit and whole.nfev > first.nfev


@pytest.mark.parametrize(
    "other",
    [20.0 * (np.arange(120) == 30), gauss(X, 60, 6555, 1.5, 0)],
    ids=["hot pixel", "tenfold line"],
)
@pytest.mark.filterwarnings("ignore:Covariance of the parameters")
def test_a_faint_line_is_kept_beside_something_stronger(other):
    y = noisy(gauss(X, 6, 6583, 1.5, 100), 1) + other
    fit = rcma_curve_fit(gauss, X, y, [6, 6583, 1.5, 100])
    assert fit.params["centre"] == pytest.approx(6583, abs=0.7)


def tone(t, height, frequency, phase):
    return height * np.sin(2 * np.pi * frequency * t + phase)


def star(xy, height, x, y, width, level):
    return gauss(np.hypot(xy[0] - x, xy[1] - y), height, 0, width, level)


@pytest.mark.parametrize("height", [0.3, 1.4])
@pytest.mark.parametrize("is_even", [True, False])
def test_a_faint_tone_is_kept_beside_several_loud_ones(height, is_even):
    t = (
        np.linspace(0, 4, 200)
        if is_even
        else np.random.default_rng(0).uniform(0, 4, 200)
    )
    loud = tone(t, 8, 5.3, 0) + tone(t, 6, 9.1, 1) + tone(t, 5, 13.6, 2)
    y = noisy(tone(t, 1, 19, 0.5) + loud, 0.3)
    popt, _ = curve_fit(tone, t, y, [height, 19.02, 0])
    fit = rcma_curve_fit(tone, t, y, [height, 19.02, 0], maxfev=1200)
    assert popt[1] == pytest.approx(19, abs=0.5)
    assert (abs(fit.popt - popt) < 0.1 * fit.errors).all()


@pytest.mark.parametrize("search", [None, False])
@pytest.mark.filterwarnings("ignore:Covariance of the parameters")
def test_a_faint_star_is_kept_wherever_scipy_keeps_it(search):
    xy, random = np.indices((21, 21), float).reshape(2, -1), np.random.default_rng(0)
    kept = []
    for angles in random.uniform(0, 2 * np.pi, (12, 2)):
        y = random.normal(star(xy, 6, 10, 10, 1.4, 20))
        for place in 10 + 10j + 8 * np.exp(1j * angles):
            y += star(xy, random.uniform(20, 100), place.real, place.imag, 1.4, 0)
        call = star, xy, y, [9, 10.3, 9.6, 1.3, 20]
        if (
            abs(
                leastsq(lambda p, y=y: star(xy, *p) - y, call[3], full_output=True)[0][
                    1:3
                ]
                - 10
            ).max()
            < 1
        ):
            kept.append(rcma_curve_fit(*call, search=search, maxfev=1200).popt[1:3])
    assert len(kept) > 3 and abs(np.array(kept) - 10).max() < 1


@pytest.mark.parametrize("search", [None, False])
@pytest.mark.parametrize("centre", [6545, 6574, 6583, 6592])
@pytest.mark.filterwarnings("ignore:Covariance of the parameters")
def test_any_guess_ends_alike_in_a_kept_run_and_is_paid_for_once(
    centre, search, tmp_path
):
    calls = []

    def model(x, *parameters):
        calls.append(parameters)
        return gauss(x, *parameters)

    call = partial(rcma_curve_fit, model, X, TWO, [5, centre, 4, 1], search=search)
    plain, kept = call(), call(checkpoint=tmp_path / "fit.rcma")
    calls.clear()
    again = call(checkpoint=tmp_path / "fit.rcma")
    np.testing.assert_equal([[*kept], [*again]], [[*plain]] * 2)
    assert len(calls) <= 2


@pytest.mark.parametrize("seed", range(6))
def test_a_guess_between_lines_ends_on_one_and_not_in_a_gap(seed):
    random = np.random.default_rng(seed)
    empty, *centres = random.permutation(np.arange(6548, 6595, 9.0))[:3]
    lines = [gauss(X, random.uniform(20, 70), each, 1.2, 0) for each in centres]
    fit = rcma_curve_fit(gauss, X, random.normal(10 + sum(lines)), [20, empty, 1.5, 10])
    assert fit.popt[0] > 0 and abs(fit.popt[1] - centres).min() < 1


def test_a_model_that_opens_a_file_is_tested_once_on_resuming(tmp_path):
    log = tmp_path / "calls"

    def model(x, *parameters):
        with open(log, "a") as file:
            file.write(".")
        return gauss(x, *parameters)

    for _ in range(2):
        log.write_text("")
        rcma_curve_fit(model, X, TWO, [5, 6583, 4, 1], checkpoint=tmp_path / "fit")
    assert len(log.read_text()) == 2


def test_an_interrupted_descent_loses_no_call(tmp_path):
    calls, path = [], tmp_path / "fit.rcma"

    def model(x, *parameters):
        calls.append(parameters)
        if len(calls) == 12:
            raise KeyboardInterrupt
        return gauss(x, *parameters)

    with pytest.raises(KeyboardInterrupt):
        rcma_curve_fit(model, X, ONE, GUESS, checkpoint=path)
    assert RCMAOptimizer.load(path).result().nfev == 11
    fit = rcma_curve_fit(model, X, ONE, GUESS, checkpoint=path)
    assert len(calls) <= fit.result.nfev + 3  # Two may test that the model is the same.
    assert RCMAOptimizer.load(path).result().x == pytest.approx(fit.popt, 1e-4)
    with pytest.raises(ValueError, match="earlier model, data"):
        rcma_curve_fit(model, X, TWO, GUESS, checkpoint=path)


def slopes(x, height, centre, width, level):
    z = (x - centre) / width
    shape = np.exp(-0.5 * z**2)
    return np.c_[shape, *(height * shape / width * [z, z**2]), np.ones_like(x)]


@pytest.mark.parametrize("jac", [None, slopes])
@pytest.mark.parametrize("bounds", [(-np.inf, np.inf), (0, 7000)])
def test_workers_share_the_descent_of_a_plain_call(bounds, jac, tmp_path):
    batches = []

    def workers(func, points):
        batches.append(len(points))
        return map(func, points)

    call = partial(rcma_curve_fit, gauss, X, ONE, GUESS, bounds=bounds, jac=jac)
    plain, shared = call(), call(workers=workers)
    kept = [call(checkpoint=tmp_path / "fit.rcma") for _ in range(2)]
    np.testing.assert_equal([[*each] for each in (shared, *kept)], [[*plain]] * 3)
    assert sum(batches) == shared.result.nfev == plain.result.nfev
    assert jac or len(batches) < sum(batches) / 2


def test_a_descent_and_its_search_share_one_bar(capsys):
    fit = rcma_curve_fit(gauss, X, TWO, GUESS, progress=True, keep_trials=20)
    shown, count = capsys.readouterr().err, fit.result.nfev
    assert shown.count("\n") == 1 and f"{count}/{count}" in shown
    assert len(fit.result.trials["id"]) == 20


@pytest.mark.parametrize("is_kept", [False, True])
def test_a_named_centre_says_which_line_is_meant(is_kept, tmp_path):
    options = {"checkpoint": tmp_path / "fit.rcma"} if is_kept else {}
    call = partial(rcma_curve_fit, gauss, X, TWO, {"centre": 6583}, **options)
    fit, whole = call(), rcma_curve_fit(gauss, X, TWO, GUESS, search=False)
    assert (abs(fit.popt - whole.popt) < 0.05 * whole.errors).all()
    assert "not taken" in str(fit)
    assert call(search=True).params["centre"] == pytest.approx(6563, abs=0.2)


@pytest.mark.parametrize("p0", [{"width": 3}, {"centre": 6573}])
def test_a_partial_guess_that_points_to_no_line_gives_the_best(p0):
    fit = rcma_curve_fit(gauss, X, TWO, p0)
    assert fit.params["centre"] == pytest.approx(6563, abs=0.2)


@pytest.mark.parametrize("error", [1e-8, 1e-14])
@pytest.mark.parametrize(
    ("p0", "jac"), [(None, None), (GUESS, slopes), ([5, 6550, 4, 1], None)]
)
def test_a_pin_holds_and_the_other_points_still_count(p0, jac, error):
    pins = np.isin(np.arange(120), [10, 84])
    popt, pcov = curve_fit(gauss, X, ONE, GUESS, np.where(pins, 1e-4, 1))
    fit = rcma_curve_fit(gauss, X, ONE, p0, np.where(pins, error, 1), jac=jac)
    assert gauss(X, *fit.popt)[pins] == pytest.approx(ONE[pins], abs=1e-9)
    assert (abs(fit.popt - popt) < 0.05 * fit.errors)[:3].all()
    assert fit.errors[:3] == pytest.approx(np.sqrt(pcov.diagonal()[:3]), 0.02)
    assert fit.errors[3] < 1e-7  # The first pin is on the level.


@pytest.mark.parametrize("state", ["finished", "unfinished"])
def test_a_pinned_fit_goes_on_from_a_file_of_a_search_that_the_pin_misled(
    state, tmp_path
):
    t = np.linspace(0, 10, 21)
    y, sigma = noisy(decay(t, 60, 3, 20), 0.5), np.where(t == 3, 1e-10, 1)
    sample = Path(__file__).parent / f"data/checkpoints/pinned/8987c4a-{state}.rcma"
    path = shutil.copy(sample, tmp_path / "fit.rcma")
    call = partial(
        rcma_curve_fit, decay, t, p0=[50, 5, 15], sigma=sigma, checkpoint=path
    )
    with (
        pytest.warns(RCMAWarning, match="another version"),
        pytest.raises(ValueError, match="different objective"),
    ):
        call(y + 1)
    with pytest.warns(RCMAWarning, match="starts afresh"):
        fit = call(y)
    expected, _ = curve_fit(decay, t, y, [60, 3, 20], sigma.clip(1e-3))
    assert fit.popt == pytest.approx(expected, 1e-5)
    assert (tmp_path / "fit.rcma.1").read_bytes() == sample.read_bytes()
    assert call(y).popt.tolist() == fit.popt.tolist()


def test_a_row_of_lines_is_not_taken_for_a_wave():
    x = np.linspace(0, 120, 160)
    y = gauss(x, 30, 33, 3, 10) + gauss(x, 40, 55, 2, 0) + gauss(x, 8, 80, 3, 0)
    fit = rcma_curve_fit(gauss, x, noisy(y, 1, 3), [4, 81, 2, 10])
    assert fit.params["centre"] == pytest.approx(80, abs=1)


def test_a_far_guess_that_ends_undetermined_in_few_points_is_rescued():
    def model(t, height, rate, level):
        return height * np.exp(-rate * t) + level

    call = partial(rcma_curve_fit, model, np.arange(5.0), [5, 3, 2, 1.6, 1.2])
    assert call([-1, 9, 0]).popt == pytest.approx(call([4, 1, 1]).popt, rel=1e-3)


@pytest.mark.parametrize("seed", [0, 4])
def test_an_epoch_lies_among_the_dates(seed):
    def wave(t, height, period, epoch, mean):
        return height * np.sin(2 * np.pi * (t - epoch) / period) + mean

    t = 2460000 + np.sort(np.random.default_rng(0).uniform(0, 30, 120))
    y = noisy(wave(t, 0.2, 3.7, 2460003, 12), 0.02)
    fit = rcma_curve_fit(wave, t, y, rng=seed)
    assert fit.params["epoch"] == pytest.approx(2460003 + 3 * 3.7, abs=0.03)
    assert fit.errors[2] < 0.02


def test_a_misplaced_line_is_rescued_and_the_report_says_so():
    def pair(x, h1, c1, w1, h2, c2, w2, level):
        return gauss(x, h1, c1, w1, level) + gauss(x, h2, c2, w2, 0)

    fit = rcma_curve_fit(pair, X, TWO, [40, 6583, 1.5, 50, 6595, 1.5, 10])
    assert sorted(fit.popt[[1, 4]]) == pytest.approx([6563, 6583], abs=0.1)
    assert "replaces the fit that p0 led to" in str(fit)


@pytest.mark.parametrize("bounds", [(-np.inf, np.inf), (0, 7000)])
@pytest.mark.parametrize("height", [5, 40])
def test_a_good_guess_ends_with_scipys_descent(height, bounds, capsys):
    truth, seen = [height, *GUESS[1:]], []
    y = noisy(gauss(X, *truth), 1)
    popt, pcov = curve_fit(gauss, X, y, truth, bounds=bounds)
    fit = rcma_curve_fit(gauss, X, y, truth, bounds=bounds)
    assert fit.popt == pytest.approx(popt, rel=1e-9)
    assert fit.errors == pytest.approx(np.sqrt(pcov.diagonal()), rel=1e-3)
    result = fit.result
    assert result.success and len(result.trials["value"]) == result.nfev < 60
    assert result.history[-1, 1] == pytest.approx(result.cost)
    watched = rcma_curve_fit(
        gauss, X, y, truth, bounds=bounds, progress=True, callback=seen.append
    )
    assert (watched.popt == fit.popt).all() and (seen[-1] == fit.popt).all()
    assert "eval" in capsys.readouterr().err


def test_a_report_that_is_read_later_is_that_of_the_data_that_were_fitted():
    y = ONE.copy()
    early, late = (rcma_curve_fit(gauss, X, y, GUESS) for _ in range(2))
    text, ends, y[:] = str(early), early.interval("width"), TWO
    late = pickle.loads(pickle.dumps(late))
    assert (str(late), late.interval("width")) == (text, ends)


def test_a_descent_that_scipy_ends_too_soon_goes_on():
    y, options = 1e-9 * noisy(decay(T, 3, 1, 0.5), 0.05), {"bounds": (0, np.inf)}
    fit = rcma_curve_fit(decay, T, y, [2e-9, 2, 1e-9], search=False, **options)
    assert fit.popt * [1e9, 1, 1e9] == pytest.approx(
        curve_fit(decay, T, 1e9 * y)[0], 1e-4
    )


@pytest.mark.filterwarnings("ignore:Covariance of the parameters")
def test_a_flat_valley_ends_where_the_descent_does():
    def variogram(lag, reach, sill):
        return sill * (1 - np.exp(-3 * lag / reach))

    call = variogram, np.arange(5.0, 55, 5), noisy(np.full(10, 4.0), 0.3, 2), [50, 4.5]
    popt, _ = curve_fit(*call, bounds=(0, [50, 4.5]))
    assert rcma_curve_fit(*call, bounds=(0, [50, 4.5])).popt == pytest.approx(
        popt, 1e-6
    )


@pytest.mark.parametrize("progress", [False, True])
def test_thinning_loses_no_narrow_feature(progress, capsys):
    x = np.linspace(0, 200, 20_000)
    fit = rcma_curve_fit(decay, x, noisy(decay(x, 20, 0.03, 1), 1), progress=progress)
    assert fit.popt == pytest.approx([20, 0.03, 1], rel=0.15)


@pytest.mark.parametrize(
    ("options", "words"),
    [({"search": "yes"}, "search must be"), ({"search": False, "p0": None}, "p0")],
)
def test_a_bad_search_is_named(options, words):
    with pytest.raises((TypeError, ValueError), match=words):
        rcma_curve_fit(gauss, X, ONE, **{"p0": GUESS, **options})


def test_an_idle_parameter_leaves_the_other_errors_and_the_band():
    def capped(t, height, lifetime, level, cap):
        return np.minimum(decay(t, height, lifetime, level), cap)

    y = noisy(decay(T, 3, 1, 0.5), 0.05)
    plain = rcma_curve_fit(decay, T, y, [3, 1, 0.5])
    with pytest.warns(RCMAWarning, match="do not determine cap"):
        fit = rcma_curve_fit(capped, T, y, [3, 1, 0.5, 9])
    assert fit.pcov[:3, :3] == pytest.approx(plain.pcov, rel=0.03)
    np.testing.assert_allclose(fit.predict(T), plain.predict(T), 1e-3)
    with pytest.warns(RCMAWarning, match="band is infinite"):
        assert fit.predict(-3.0)[2] == fit.pcov[3, 3] == np.inf


@pytest.mark.parametrize("kind", ["float32", "int32", "Int64", "Float32"])
@pytest.mark.parametrize("hold", [pd.Series, pd.Index, pd.DataFrame])
def test_pandas_numbers_of_any_type_fit_as_float64(kind, hold):
    def model(x, size, centre):
        x = x[0] if hold is pd.DataFrame else x
        return size * x**4 / (1 + (x - centre) ** 2)

    days = np.arange(59000.0, 59020)
    y = noisy(model(hold(days), 2e-19, 59008.3), 0.02)
    plain = rcma_curve_fit(model, hold(days), y, [2e-19, 59008])
    fit = rcma_curve_fit(model, hold(days).astype(kind), y, [2e-19, 59008])
    np.testing.assert_equal([*fit], [*plain])


@pytest.mark.parametrize("loss", ["soft_l1", "huber", "cauchy", "arctan"])
def test_robust_errors_intervals_and_bands_are_the_scatter_of_the_fits(loss):
    x, random = np.arange(200.0), np.random.default_rng(0)
    outliers = random.choice([0, 100, -100], (150, 200), p=[0.9, 0.05, 0.05])
    fits = [
        rcma_curve_fit(lambda x, c: c + 0 * x, x, y, [0.1], loss=loss, search=False)
        for y in noisy(outliers, 1)
    ]
    spread, fit = np.std([each.popt for each in fits]), fits[0]
    assert np.mean([each.errors for each in fits]) == pytest.approx(spread, rel=0.15)
    for ends in fit.interval("c", 0.6827), fit.predict(0.0, 0.6827)[1:]:
        assert np.ptp(ends) / 2 == pytest.approx(fit.errors[0], rel=0.05)


@pytest.mark.parametrize("seed", [0, 4, 10, 11])
def test_the_error_of_a_faint_background_covers_it(seed):
    t = np.arange(60.0)
    counts = np.random.default_rng(seed).poisson(decay(t, 5, 6, 0.02))
    fit = rcma_curve_fit(decay, t, counts, [5, 6, 0.02], loss="poisson")
    assert abs(fit.popt[2] - 0.02) < 2 * fit.errors[2] < 0.12
    _, low, high = fit.predict(59.0)
    assert low < 0.02 < high < 0.3


def test_rare_events_have_the_error_of_their_count():
    x = np.arange(200_000.0)
    fit = rcma_curve_fit(
        lambda x, n: n / len(x) + 0 * x, x, x % 10_000 == 0, [15],
        loss="poisson", search=False,
    )  # fmt: skip
    assert (*fit.popt, *fit.errors) == pytest.approx((20, 20**0.5), rel=0.01)


def test_residuals_may_have_known_errors():
    y, space = noisy(2 * T, 0.2), {"slope": (0, 9)}
    result = rcma_least_squares(
        lambda p: p["slope"] * T - y, space, absolute_sigma=True
    )
    assert result.covariance[0, 0] == pytest.approx(1 / T.dot(T))
    assert np.ptp(result.interval("slope")) == pytest.approx(
        3.92 / T.dot(T) ** 0.5, 0.01
    )


@pytest.mark.parametrize("p0", [None, [3, 2, 0]])
def test_a_parameter_may_be_on_a_logarithmic_scale(p0):
    y, bounds = (
        noisy(decay(T, 3, 1, 0.5), 0.05),
        {"lifetime": Real(1e-6, 1e6, log=True)},
    )
    plain = rcma_curve_fit(decay, T, y, [3, 1, 0.5])
    fit = rcma_curve_fit(decay, T, y, p0, bounds=bounds)
    assert fit.pcov == pytest.approx(plain.pcov, rel=1e-3)
    assert fit.interval("lifetime") == pytest.approx(plain.interval("lifetime"), 1e-3)
    with pytest.raises(ValueError, match="needs positive"):
        rcma_curve_fit(decay, T, y, bounds={"lifetime": Real(0, 9, log=True)})


@pytest.mark.parametrize("bounds", [{}, {"height": (0, None), "width": (0, None)}])
@pytest.mark.parametrize(("seed", "units"), [(5, 1e-9), (9, 1e-9), (9, 1.0)])
def test_a_partial_guess_keeps_its_weak_line_in_any_units(seed, units, bounds):
    random, x = np.random.default_rng(seed), np.linspace(400, 700, 300)
    centres = random.permutation([460, 550, 640]) + random.uniform(-15, 15, 3)
    widths, heights = random.uniform(3, 7, 3), [10, *random.uniform(12, 40, 2)]
    lines = zip(heights, centres, widths, strict=True)
    y = random.normal(5 + sum(gauss(x, *line, 0) for line in lines), 0.5)
    p0 = {"centre": units * (centres[0] + widths[0] * random.uniform(-0.5, 0.5))}
    fit = rcma_curve_fit(gauss, units * x, 1e-3 * units * y, p0, bounds=bounds)
    assert fit.params["centre"] / units == pytest.approx(centres[0], abs=0.5)
    assert fit.params["width"] / units == pytest.approx(widths[0], rel=0.4)


def root(x, size, edge):
    return size * np.sqrt(x - edge)


def root_rate(x, size, edge):
    return size * np.exp(-x * np.sqrt(edge))


@pytest.mark.parametrize(
    ("model", "start", "truth", "noise", "seed", "side", "limits"),
    [
        (root, 0, -0.002, 0.2, 4, -1, (None, 0)),
        (root, 3, 2.998, 0.2, 4, -1, (None, 3)),
        (root_rate, 0, 1e-6, 0.1, 3, 0.1, (0, None)),
    ],
)
def test_the_edge_of_a_domain_counts_as_a_bound(
    model, start, truth, noise, seed, side, limits
):
    x = start + np.linspace(0, 10, 25)
    y, p0 = noisy(model(x, 2, truth), noise, seed), [1, start + side]
    fit = rcma_curve_fit(model, x, y, p0)
    bounded = rcma_curve_fit(model, x, y, p0, bounds={"edge": limits})
    assert f"on its {'upper' if side < 0 else 'lower'} bound" in str(fit)
    for name in fit.names:
        ends = np.subtract(fit.interval(name), start)
        expected = np.subtract(bounded.interval(name), start)
        assert ends == pytest.approx(expected, rel=1e-2, abs=1e-7)


def test_points_with_infinite_errors_do_not_count():
    sigma = np.where(np.arange(len(X)) % 2, np.inf, 1.0)
    fit = rcma_curve_fit(gauss, X, ONE, GUESS, sigma)
    rest = rcma_curve_fit(gauss, X[::2], ONE[::2], GUESS)
    assert fit.dof == rest.dof == 56
    assert fit.errors == pytest.approx(rest.errors, rel=1e-4)


def test_a_real_model_of_complex_data_is_refused():
    with pytest.raises(ValueError, match="ydata is complex, and f returns real"):
        rcma_curve_fit(gauss, X, ONE + 1j, GUESS, 2.0)
    fit = rcma_curve_fit(gauss, X, ONE + 0j, GUESS)
    assert fit.params["centre"] == pytest.approx(6583, abs=0.1)


@pytest.mark.filterwarnings("ignore:Covariance of the parameters")
def test_an_interval_follows_an_edge_that_two_parameters_share():
    x = np.linspace(1, 11, 25)
    y = noisy(np.sqrt(4 * x - 3.99), 0.2, 4)
    fit = rcma_curve_fit(lambda x, a, b: np.sqrt(a + b * x), x, y, [0, 4])
    upright = rcma_curve_fit(
        lambda x, a, b: np.sqrt(a + b * (x - 1)), x, y, [4, 4], bounds=(0, np.inf)
    )
    assert fit.interval("b") == pytest.approx(upright.interval("b"), abs=0.01)
