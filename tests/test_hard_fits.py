"""Periods, sums of peaks and break points are found with no guess."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.optimize import NonlinearConstraint, curve_fit
from scipy.special import voigt_profile
from scipy.stats import linregress

import study_origins
from rcma_opt import RCMAWarning, rcma_curve_fit, rcma_least_squares, rcma_minimize
from rcma_opt._fit.search.descent import LoneDescent
from rcma_opt._fit.search.exchange import Exchange
from rcma_opt._fit.search.scales import Scales
from rcma_opt._problem.outcomes import evaluation_of
from rcma_opt._problem.space import Space
from rcma_opt._searchers.start import Start
from studies_hard_fits import gaussian, load, with_signature

pytestmark = pytest.mark.filterwarnings("ignore:Covariance of the parameters")
X = np.linspace(1000, 1100, 80)


def noisy(y, deviation, seed=1):
    return np.random.default_rng(seed).normal(y, deviation)


def is_right(name, seed):
    known = load(name, seed)
    model = with_signature(known.model, known.count)
    fit = rcma_curve_fit(model, known.x, known.y, sigma=known.sigma, rng=seed)
    return 2 * fit.result.cost <= known.enough


@pytest.mark.parametrize(
    "name",
    [
        "yearly_knee", "tide", "pulse", "small_peak", "weak_period",
        "two_tones", "doublet", "knee", "dip", "line_on_a_slope",
    ],
)  # fmt: skip
@pytest.mark.parametrize("seed", range(2))
def test_a_hard_fit_is_right(name, seed):
    assert is_right(name, seed)


@pytest.mark.parametrize("seed", [201, 205])
def test_lines_that_cancel_or_have_faded_are_put_to_use(seed):
    assert is_right("seven_lines", seed)


def test_an_exchange_leads_from_swapped_time_constants_to_the_right_ones():
    def impedance(omega, r0, r1, c1, r2, warburg, c2):
        s = 1j * omega
        slow = 1 / (1 / (r2 + warburg / np.sqrt(s)) + s * c2)
        return (r0 + 1 / (1 / r1 + s * c1) + slow).view(float)

    def outcome(x):
        return evaluation_of(impedance(omega, *x) - y)

    omega, truth = np.geomspace(0.02, 1e4, 40), [0.02, 0.005, 0.2, 0.009, 0.004, 3]
    y = noisy(impedance(omega, *truth), 2e-5)
    swapped, _ = curve_fit(impedance, omega, y, [0.02, 0.009, 3, 0.005, 0.004, 0.2])
    assert swapped[2] > 10 * swapped[5]
    descent = LoneDescent(outcome, Space([(0, 10)] * 6), swapped, None)
    exchange = Exchange(descent.context, Start(swapped), [1, 2, 3, 4, 5])
    while not exchange.finished:
        row = exchange.take()
        exchange.accept(row, outcome(exchange.points[row]))
    starts = exchange.measurements.exchanged
    ends = [curve_fit(impedance, omega, y, start)[0] for start in starts]
    assert any(np.allclose(end, truth, 0.05) for end in ends)


@pytest.mark.parametrize("seed", range(3))
def test_like_terms_come_in_the_order_of_their_places(seed):
    def by_term(x, h1, c1, w1, h2, c2, w2):
        return gaussian(x, h1, c1, w1) + gaussian(x, h2, c2, w2)

    def by_role(x, h1, h2, c1, c2, w1, w2):
        return by_term(x, h1, c1, w1, h2, c2, w2)

    truth = np.array([[9, 1020, 5], [28, 1065, 4]])
    y = noisy(by_term(X, *truth.flat), 0.3)
    for model, expected in (by_term, truth), (by_role, truth.T):
        popt, _ = rcma_curve_fit(model, X, y, rng=seed)
        np.testing.assert_allclose(popt, expected.ravel(), 0.1)


@pytest.mark.parametrize("seed", range(5))
def test_a_step_is_not_turned_round(seed):
    def response(dose, bottom, top, ec50, hill):
        return bottom + (top - bottom) / (1 + (ec50 / dose) ** hill)

    dose, truth = np.geomspace(0.05, 200, 20), [0.5, 2.7, 5, 1]
    popt, _ = rcma_curve_fit(
        response, dose, noisy(response(dose, *truth), 0.01), rng=seed
    )
    np.testing.assert_allclose(popt, truth, 0.1)


def test_the_report_tells_of_a_pattern_only_if_there_is_one():
    x = np.random.default_rng(0).permutation(X)
    for bend in 0, 0.01:
        y = noisy(x + bend * (x - 1050) ** 2, 1)
        report = str(rcma_curve_fit(lambda x, a, b: a * x + b, x, y))
        assert ("show a pattern" in report) == bool(bend)


@pytest.mark.parametrize("seed", range(3))
def test_a_neighbouring_period_is_a_rival_and_no_curve_is_listed_twice(seed):
    def wave(t, height, period, phase):
        return height * np.sin(2 * np.pi * t / period + phase)

    season = np.sort(np.random.default_rng(0).uniform(0, 30, 25))
    t = np.r_[season, season + 365]  # The gap leaves the count of cycles open.
    fit = rcma_curve_fit(wave, t, noisy(wave(t, 1, 7.1, 0), 0.5), rng=seed)
    assert "A different fit is about as good" in str(fit)
    curves = np.array([wave(t, *each) for each in fit.result.optima])
    gaps = np.linalg.norm(curves[:, None] - curves, axis=2) + np.eye(len(curves))
    assert gaps.min() > 0.05


@pytest.mark.parametrize("jac", [None, lambda t, *_: np.c_[t, t**0]])
def test_errors_of_a_line_on_unix_times(jac):
    t = 1.7e9 + np.arange(300)
    y = noisy(0.01 * (t - t[0]), 0.5)
    fit, line = (
        rcma_curve_fit(lambda t, a, b: a * t + b, t, y, jac=jac),
        linregress(t, y),
    )
    np.testing.assert_allclose(fit.popt, [line.slope, line.intercept], 1e-4)
    np.testing.assert_allclose(fit.errors, [line.stderr, line.intercept_stderr], 1e-3)


def test_errors_of_a_cubic_in_calendar_years():
    years = np.arange(1990, 2021.0)
    y = noisy(1e-3 * (years - 2000) ** 3, 0.5)
    fit = rcma_curve_fit(
        lambda x, a, b, c, d: np.polyval([a, b, c, d], x), years, y,
        jac=lambda x, *_: np.vander(x, 4),
    )  # fmt: skip
    # The leading term is the same about any origin.
    terms, covariance = np.polyfit(years - 2005, y, 3, cov=True)
    expected = terms[0], covariance[0, 0] ** 0.5
    np.testing.assert_allclose([fit.popt[0], fit.errors[0]], expected, 1e-3)


@pytest.mark.parametrize("seed", range(3))
def test_errors_of_an_ode_at_the_default_tolerance(seed):
    def infected(t, spread, recovery, rtol=1e-3):
        def rates(_, u):
            return [-spread * u[0] * u[1], (spread * u[0] - recovery) * u[1]]

        span = (0, t[-1])
        return solve_ivp(
            rates, span, [0.99, 0.01], t_eval=t, rtol=rtol, atol=rtol / 1e3
        ).y[1]

    t = np.linspace(0, 9.6, 20)
    y = noisy(infected(t, 2, 0.5, 1e-9), 0.005, seed)
    fit = rcma_curve_fit(infected, t, y, [1.8, 0.4], maxiter=0)
    _, exact = curve_fit(lambda t, a, b: infected(t, a, b, 1e-9), t, y, fit.popt)
    np.testing.assert_allclose(fit.errors, np.sqrt(exact.diagonal()), 0.1)


def test_one_width_that_fits_to_zero_leaves_the_other_errors():
    def voigt(x, area, centre, sigma, gamma, base):
        return base + area * voigt_profile(x - centre, sigma, gamma)

    with pytest.warns(RCMAWarning, match="no slope in sigma,"):
        fit = rcma_curve_fit(voigt, X, noisy(voigt(X, 150, 1050, 1.2, 2.8, 10), 1))
    assert np.isinf(fit.errors).tolist() == [False, False, True, False, False]
    assert fit.errors[1] == pytest.approx(0.13, abs=0.01) and fit.result.success


@pytest.mark.filterwarnings("ignore:The fit has no slope in sigma,")
@pytest.mark.parametrize("start", [0.7, 1, 1.5, 2.5])
@pytest.mark.parametrize(
    ("width", "low"), [(float, -np.inf), (float, 0), (abs, -np.inf)]
)
def test_so_does_one_that_a_guess_leads_to_zero(width, low, start):
    def voigt(x, area, centre, sigma, gamma, base):
        return base + area * voigt_profile(x - centre, width(sigma), gamma)

    y = noisy(voigt(X, 150, 1050, 1.2, 2.8, 10), 1)
    fit = rcma_curve_fit(voigt, X, y, [100, 1049, start, 2, 9], bounds=(low, np.inf))
    assert 7.6 < fit.errors[0] < 11.5  # The first holds sigma, and the second frees it.
    assert fit.errors[[1, 4]] == pytest.approx([0.13, 0.125], abs=0.01)


def test_sharp_edges_are_not_called_undetermined():
    known = load("pulse")
    report = str(rcma_curve_fit(known.model, known.x, known.y, [40, 6, 210.5, 12]))
    assert "no slope in start, length" in report and "determine" not in report


def test_noise_with_a_constraint():
    def bowl(x):
        return random.normal((x - best) @ (x - best), 0.01)

    best, random = np.array([0, 3, 4, 8, 1, 4.0]), np.random.default_rng(0)
    centre = best + np.array([-1.5, 1, -1.5, 1.5, 0.5, 0.5])
    ball = NonlinearConstraint(lambda x: (x - centre) @ (x - centre), -np.inf, 9)
    bounds = [(0, 3), (-5e4, 2e4), (4, 10), (1, 8), (-4, None), (None, 11)]
    options = {"constraints": ball, "maxiter": 120}
    ends = [rcma_minimize(bowl, bounds, rng=seed, **options).x for seed in range(3)]
    assert np.median(np.square(ends - best).sum(axis=1)) < 0.05


def share_with_leads(size, is_even, signal, draws):
    rng, count = np.random.default_rng(size), 0
    for _ in range(draws):
        x = np.linspace(0, 1, size) if is_even else rng.random(size)
        residuals = rng.normal(signal(x), 1)
        residuals -= residuals.mean()
        count += Scales([x], residuals, residuals, residuals).has_leads(residuals)
    return count / draws


@pytest.mark.parametrize("is_even", [True, False])
@pytest.mark.parametrize("size", [12, 30, 300])
def test_pure_noise_seldom_has_leads(size, is_even):
    assert 0.002 < share_with_leads(size, is_even, np.zeros_like, 1500) < 0.02


@pytest.mark.parametrize("is_even", [True, False])
@pytest.mark.parametrize(
    ("size", "signal"),
    [
        (12, lambda x: 20 * (x == x.max())),
        (20, lambda x: 40 * (x - 0.5) ** 2),
        (100, lambda x: gaussian(x, 4, 0.3, 0.03)),
        (100, lambda x: 1.3 * np.sin(170 * x)),
    ],
)
def test_a_faint_feature_is_a_lead(size, signal, is_even):
    assert share_with_leads(size, is_even, signal, 100) > 0.85


@pytest.mark.parametrize("name", ["period", "quadratures", "dip", "burst"])
def test_data_far_from_the_origin_fit_as_well(name):
    assert sum(study_origins.measure(100_000, name, seed)[0] for seed in range(2)) == 2


@pytest.mark.parametrize("seed", [0, 3, 210])
@pytest.mark.parametrize("bounds", [(-np.inf, np.inf), ([0, 1, 0, 0], [5, 9, 6.3, 20])])
def test_a_period_on_julian_dates(bounds, seed):
    def wave(t, height, period, phase, mean):
        return height * np.sin(2 * np.pi * t / period + phase) + mean

    t = 2460100 + np.sort(np.random.default_rng(5).uniform(0, 20, 50))
    y = noisy(wave(t - t[0], 0.4, 2.9, 1, 12), 0.03)
    fit = rcma_curve_fit(wave, t, y, bounds=bounds, rng=seed)
    assert fit.chi2 == pytest.approx(0.029685, 1e-4)
    assert fit.errors[1] == pytest.approx(0.00303, 0.02)


@pytest.mark.parametrize("start", [{"x0": [50, 0.2, 15]}, {"bounds": [(0, 99)] * 3}])
def test_a_tiny_error_pins_the_curve_and_the_other_points_still_count(start):
    t = np.linspace(0, 10, 21)
    y, sigma = noisy(20 + 60 * np.exp(-0.3 * t), 0.5), np.where(t == 3, 1e-10, 1)
    fit = rcma_least_squares(
        lambda p: (p[2] + p[0] * np.exp(-p[1] * t) - y) / sigma, **start, rng=0
    )
    # That is a few hundredths of the standard errors.
    np.testing.assert_allclose(fit.x, [60.056, 0.30746, 20.249], 3e-4)


def peak(x, height, centre, width, level):
    return level + height * np.exp(-0.5 * ((x - centre) / width) ** 2)


def spiked_peak(seed):
    random, x = np.random.default_rng(seed), np.linspace(0, 100, 150)
    truth = [5, random.uniform(20, 80), random.uniform(2, 5), 1]
    y = random.normal(peak(x, *truth), 0.3)
    y[random.choice(150, 10, False)] += random.uniform(20, 200, 10)
    return x, y, truth[1]


@pytest.mark.parametrize(("seed", "is_named"), [(0, False), (2, True)])
def test_spikes_do_not_mislead_the_search_of_a_robust_fit(seed, is_named):
    x, y, centre = spiked_peak(seed)
    p0 = {"centre": centre + 1} if is_named else None
    fit = rcma_curve_fit(peak, x, y, p0, loss="cauchy", f_scale=0.5)
    assert fit.params["centre"] == pytest.approx(centre, abs=0.4)


def test_the_interval_of_a_needle_takes_bounded_work(monkeypatch):
    monkeypatch.setattr("rcma_opt._fit.inference.profile.MOST_WORK", 1)
    (x, y, _), calls = spiked_peak(2), []

    def counted(x, height, centre, width, level):
        calls.append(centre)
        return peak(x, height, centre, width, level)

    p0 = [320, 68.04, 0.21, 1.1]
    fit = rcma_curve_fit(counted, x, y, p0, loss="huber", f_scale=0.5, search=False)
    calls.clear()
    with pytest.warns(RCMAWarning, match="An end of the interval was not found"):
        low, high = fit.interval("centre")
    assert low < fit.params["centre"] < high
    assert len(calls) < 6000
