"""After the best values: names, fixed parameters, intervals, bands and counts."""

import pickle
from functools import partial

import lmfit
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from iminuit import Minuit
from scipy import stats
from scipy.optimize import LinearConstraint
from scipy.special import xlogy

from rcma_opt import Choice, RCMAWarning, Real, rcma_curve_fit, rcma_least_squares

T = np.linspace(0, 3, 25)


def decay(t, height, lifetime, level):
    return height * np.exp(-t / lifetime) + level


def line(t, slope, intercept):
    return slope * t + intercept


def peak(x, height, centre, width, level):
    return height * np.exp(-0.5 * ((x - centre) / width) ** 2) + level


def noisy(values, deviation, seed=0):
    return np.random.default_rng(seed).normal(values, deviation)


Y = noisy(decay(T, 3, 1.5, 0.5), 0.1)
X = np.linspace(-5, 5, 60)
COUNTS = np.random.default_rng(1).poisson(peak(X, 4, 0.7, 1, 0.4))


def local(*args, **options):
    return rcma_curve_fit(*args, maxiter=0, **options)


@pytest.fixture(scope="module")
def fit():
    return rcma_curve_fit(decay, T, Y)


@pytest.fixture(scope="module")
def theirs():
    params = lmfit.create_params(height=3, lifetime=1.5, level=0.5)
    fitter = lmfit.Minimizer(lambda p: decay(T, **p.valuesdict()) - Y, params)
    return fitter, fitter.minimize()


def test_the_figures_are_lmfits(fit, theirs):
    result = theirs[1]
    assert fit.params == pytest.approx(result.params.valuesdict(), rel=1e-4)
    expected = result.chisqr, result.nfree, result.aic, result.bic
    assert (fit.chi2, fit.dof, fit.aic, fit.bic) == pytest.approx(expected)


@pytest.mark.parametrize("level", [0.68, 0.95])
def test_the_intervals_are_lmfits(fit, theirs, level):
    for name, ends in lmfit.conf_interval(*theirs, sigmas=[level]).items():
        low, high = ends[0][1], ends[-1][1]
        assert fit.interval(name, level) == pytest.approx(
            (low, high), abs=0.005 * (high - low)
        )


@settings(max_examples=10, deadline=None, derandomize=True)
@given(
    st.integers(0, 999), st.sampled_from([0, 1.7e9]), st.sampled_from([1e-9, 1, 1e9])
)
def test_a_lines_intervals_and_band_are_the_textbooks(seed, origin, unit):
    t, y = origin + 100 * T, unit * noisy(2 * T, 1, seed)
    exact = stats.linregress(100 * T, y)
    fit = local(line, t, y, [exact.slope, exact.intercept - exact.slope * origin])
    margin = stats.t.ppf(0.975, 23) * exact.stderr
    ends = exact.slope - margin, exact.slope + margin
    assert fit.interval("slope") == pytest.approx(ends, abs=0.01 * margin)
    value, low, high = fit.predict(t.mean())
    margin *= t.std()
    assert (low, high) == pytest.approx(
        (value - margin, value + margin), abs=0.01 * margin
    )
    middle = fit.interval(lambda p: line(t.mean(), **p))
    assert middle == pytest.approx((low, high), abs=0.02 * margin)


def test_the_interval_of_a_function_is_the_function_of_the_interval(fit):
    low, high = fit.interval("lifetime")
    rates = fit.interval(lambda p: 1 / p["lifetime"])
    assert rates == pytest.approx((1 / high, 1 / low), rel=2e-3)


def test_an_end_that_the_data_do_not_limit_is_infinite_or_the_bound():
    y = noisy(decay(T, 3, 8, 0.5), 0.05, 3)
    free = local(decay, T, y, [3, 8, 0.5], bounds={"lifetime": (0, None)})
    low, high = free.interval("lifetime")
    assert 1 < low < free.params["lifetime"] and high == np.inf
    assert free.interval("level")[0] == -np.inf
    assert free.interval(lambda p: np.log(p["lifetime"]))[1] == np.inf
    assert free.interval(lambda p: 1 / p["lifetime"])[0] == pytest.approx(0, abs=1e-3)
    assert "interval(" in str(free)
    bounded = local(decay, T, y, [3, 8, 0.5], bounds={"lifetime": (0, 500)})
    assert bounded.interval("lifetime") == pytest.approx((low, 500), rel=1e-3)
    assert bounded.interval(lambda p: 2 * p["lifetime"])[1] == pytest.approx(1000)


def test_a_product_has_an_interval_though_its_factors_have_none():
    y = noisy(2 * T, 0.1)
    with pytest.warns(RCMAWarning, match="do not determine"):
        fit = local(lambda t, a, b: a * b * t, T, y, [1, 2])
    plain = local(lambda t, c: c * t, T, y, [1])
    assert fit.interval("a")[1] == np.inf
    product = fit.interval(lambda p: p["a"] * p["b"])
    assert product == pytest.approx(plain.interval("c"), rel=1e-3)
    assert fit.predict(1.0)[1:] == pytest.approx(product, rel=1e-3)


def test_a_profile_that_finds_a_better_fit_says_so():
    def model(_, a):
        return [np.clip(a - 1, -0.3, None), float(a > -2), 1, 1]

    fit = local(model, np.arange(4), np.zeros(4), [1.0])
    with pytest.warns(RCMAWarning, match="better fit"):
        low, high = fit.interval("a")
    assert low == -np.inf and high > 1


def test_a_symmetric_fit_has_no_pointer_to_interval():
    assert "interval" not in str(local(line, T, noisy(0 * T, 1), [1, 1]))
    assert "interval" not in str(
        local(decay, T, noisy(decay(T, 3, 1, 0), 0.01), [3, 1, 1])
    )


def test_dicts_may_name_only_some_parameters(fit):
    named = rcma_curve_fit(decay, T, Y, {"lifetime": 2}, bounds={"height": (0, None)})
    assert named.params == pytest.approx(fit.params, rel=1e-5)
    held = rcma_curve_fit(decay, T, Y, fixed={"level": 0})
    plain = local(lambda t, a, b: decay(t, a, b, 0), T, Y, [3, 2])
    popt, pcov = held
    assert popt == pytest.approx([*plain.popt, 0], rel=1e-6)
    assert pcov[:2, :2] == pytest.approx(plain.pcov, rel=1e-3) and not pcov[2].any()
    assert (held.dof, held.aic) == pytest.approx((plain.dof, plain.aic))
    assert held.interval("level") == (0, 0)


@pytest.mark.parametrize("seed", range(3))
def test_a_guess_of_one_place_decides_which_term_is_which(seed):
    def pair(x, h1, c1, w1, h2, c2, w2):
        return peak(x, h1, c1, w1, 0) + peak(x, h2, c2, w2, 0)

    y = noisy(pair(X, 5, -2, 0.6, 3, 2, 0.8), 0.1)
    fit = rcma_curve_fit(pair, X, y, {"c1": 1.8}, rng=seed)
    assert fit.params["c1"] == pytest.approx(2, abs=0.1)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"p0": {"tau": 1}}, r"p0 has 'tau'.*\['height', 'lifetime', 'level'\]"),
        ({"bounds": {"tau": (0, 1)}}, "bounds has 'tau'"),
        ({"fixed": {"tau": 1}}, "fixed has 'tau'"),
        ({"fixed": {"tau": 1}, "p0": [3, 1]}, "fixed has 'tau'.*'level'"),
        ({"fixed": {"level": 1}, "p0": [3]}, "p0 has the wrong length"),
        ({"fixed": ["level"]}, "fixed must be a dict"),
        ({"fixed": {"level": np.nan}}, r"fixed\['level'\]"),
        ({"bounds": {"level": 3}}, "pair"),
        ({"bounds": {"level": (3, 1)}}, "lower one first"),
        ({"bounds": {"level": (0, 1)}, "fixed": {"level": 2}}, "beyond its bounds"),
        ({"bounds": {"level": (0, 1)}, "p0": {"level": 2}}, "outside"),
        ({"loss": "poisson", "sigma": 1}, "takes no sigma"),
        ({"sigma": 1j}, "sigma must be real"),
    ],
)
def test_a_bad_argument_is_named(options, words):
    with pytest.raises((TypeError, ValueError), match=words):
        rcma_curve_fit(decay, T, Y, **options)


def test_what_has_no_interval_says_why(fit):
    with pytest.raises(ValueError, match=r"one of.*lifetime"):
        fit.interval("tau")
    with pytest.raises(ValueError, match=r"write 0\.95"):
        fit.interval("level", 95)
    with pytest.raises(ValueError, match="counts of zero or more"):
        rcma_curve_fit(decay, T, Y - 2, loss="poisson")
    with pytest.raises(ValueError, match="use rcma_curve_fit"):
        rcma_least_squares(lambda p: p, [(0, 1)], loss="poisson")
    limit = LinearConstraint([1, 0, 0], ub=9)
    with pytest.raises(ValueError, match="constraints"):
        local(decay, T, Y, [3, 1, 1], constraints=limit).interval("level")
    gain = [1.0]
    changed = local(lambda t, a: gain[0] * a * t, T, Y, [1])
    gain[0] = 2
    with pytest.raises(ValueError, match="have changed"):
        changed.interval("a")


@pytest.mark.parametrize("level", [0.4, 0.02])
def test_a_fit_of_counts_is_minuits(level):
    counts = np.random.default_rng(1).poisson(peak(X, 4, 0.7, 1, level))
    fit = rcma_curve_fit(peak, X, counts, bounds={"level": (0, 9)}, loss="poisson")

    def deviance(*parameters):
        means = peak(X, *parameters)
        return 2 * (means - counts + xlogy(counts, counts / means)).sum()

    minuit = Minuit(deviance, 4, 0.7, 1, 0.4, name=fit.names)
    minuit.limits["level"], minuit.tol = (0, 9), 1e-4
    minuit.migrad().minos(cl=0.95)
    assert fit.chi2 == pytest.approx(minuit.fval, abs=1e-4) and "Deviance" in str(fit)
    assert fit.aic == pytest.approx(fit.chi2 + 8)
    assert fit.errors[:2] == pytest.approx(minuit.errors[:2], rel=0.15)
    for name, ends in minuit.merrors.items():
        expected = minuit.values[name] + np.array([ends.lower, ends.upper])
        assert fit.interval(name) == pytest.approx(
            expected, abs=0.01 * np.ptp(expected)
        )
    assert (fit.predict(X)[1] >= 0).all()


def test_counts_may_have_gaps_and_a_jacobian():
    def jac(x, slope, intercept):
        return np.c_[x, np.ones(len(x))]

    known = np.arange(60) != 7
    gappy = np.where(known, COUNTS, np.nan)
    fit = local(line, X, gappy, [0, 1], jac=jac, loss="poisson", nan_policy="omit")
    plain = local(line, X[known], COUNTS[known], [0, 1], loss="poisson")
    assert fit.popt == pytest.approx(plain.popt, rel=1e-5)
    assert fit.pcov == pytest.approx(plain.pcov, rel=1e-3)


def test_an_outlier_hardly_widens_a_robust_interval():
    y = noisy(2 * T, 0.1)
    clean = local(line, T, y, [2, 0]).interval("slope")
    y[12] += 50
    fit = local(line, T, y, [2, 0], loss="huber", f_scale=0.2)
    assert np.ptp(fit.interval("slope")) == pytest.approx(np.ptp(clean), rel=0.3)
    _, low, high = fit.predict(0.0)
    assert (low, high) == pytest.approx(fit.interval("intercept"), abs=0.01)
    with pytest.raises(ValueError, match="need a likelihood"):
        _ = fit.aic


@pytest.mark.parametrize("loss", ["huber", "soft_l1", "cauchy", "arctan"])
@pytest.mark.parametrize("deviation", [0, 0.01])
def test_known_errors_set_the_scale_of_a_robust_fit(loss, deviation):
    x = np.linspace(0, 3, 400)
    call = partial(local, line, x, noisy(2 * x, deviation), [2, 0], 0.3, True)
    fit, plain = call(loss=loss), call()
    close = partial(pytest.approx, rel=1e-6 if loss == "huber" else 0.01)
    assert fit.errors == close(plain.errors)
    assert np.ptp(fit.interval("slope")) == close(np.ptp(plain.interval("slope")))
    assert np.ptp(fit.predict(1.0)) == close(np.ptp(plain.predict(1.0)))


@pytest.mark.parametrize("absolute", [False, True])
@pytest.mark.parametrize(
    ("loss", "f_scale"), [("huber", 0.2), ("cauchy", 0.2), ("arctan", 1)]
)
def test_a_loss_narrower_than_the_noise_covers_the_truth(loss, f_scale, absolute):
    t, covered = T[:15], []
    for y in noisy(np.tile(2 * t, (40, 1)), 1):
        fit = local(line, t, y, [2, 0], 1, absolute, loss=loss, f_scale=f_scale)
        _, low, high = fit.predict(0.0)
        covered.append([abs(fit.popt[0] - 2) < 2.16 * fit.errors[0], low < 0 < high])
    assert (np.mean(covered, axis=0) >= 0.9).all()


@pytest.mark.parametrize("loss", ["linear", "poisson"])
def test_an_f_scale_without_effect_gets_a_warning(loss):
    with pytest.warns(RCMAWarning, match="f_scale has no effect"):
        local(peak, X, COUNTS, [4, 0.7, 1, 0.4], loss=loss, f_scale=0.1)


@pytest.mark.parametrize("factor", [1 / 17.3, 1e-4, 31.7])
def test_scaled_counts_get_a_warning(factor):
    with pytest.warns(RCMAWarning, match="Fit the raw counts"):
        local(lambda x, c: c + 0 * x, X, COUNTS * factor, [factor], loss="poisson")


@pytest.mark.parametrize("name", ["height", "lifetime", "level"])
def test_a_guess_may_leave_out_the_fixed_parameters(name):
    truth = {"height": 3, "lifetime": 1.5, "level": 0.5}
    whole, fixed = [*truth.values()], {name: truth.pop(name)}
    short = local(decay, T, Y, [*truth.values()], fixed=fixed)
    np.testing.assert_equal([*short], [*local(decay, T, Y, whole, fixed=fixed)])


@pytest.mark.parametrize("sigma", [None, 2, 1 + 3j])
def test_complex_data_are_fitted_as_their_two_parts(sigma):
    def impedance(hertz, series, parallel, capacity):
        return series + 1 / (1 / parallel + 2j * np.pi * hertz * capacity)

    def parts(hertz, *parameters):
        return impedance(hertz, *parameters).view(float)

    hertz = np.geomspace(1, 1e5, 30)
    y = noisy(parts(hertz, 20, 150, 2e-6), 1)
    fit = rcma_curve_fit(impedance, hertz, y.view(complex), sigma=sigma)
    weights = np.tile([1, 3], 30) if sigma == 1 + 3j else sigma
    plain = local(parts, hertz, y, [20, 150, 2e-6], weights)
    assert fit.popt == pytest.approx(plain.popt, rel=1e-5, abs=0) and fit.dof == 57
    assert fit.errors == pytest.approx(plain.errors, rel=1e-3, abs=0)
    ends = plain.interval("parameters[2]")
    assert fit.interval("capacity") == pytest.approx(ends, rel=1e-4, abs=0)
    assert fit.predict(hertz)[2].view(float) == pytest.approx(
        plain.predict(hertz)[2], rel=1e-3
    )
    assert len(fit.plot().collections) >= 2


def test_named_residuals_have_the_same_report(fit):
    space = {"height": (0, 9), "lifetime": Real(0.01, 99, log=True), "level": (-9, 9)}
    result = rcma_least_squares(lambda p: decay(T, **p) - Y, space, rng=0)
    assert str(result).splitlines()[:4] == str(fit).splitlines()[:4]
    for copy in (result, pickle.loads(pickle.dumps(result))):
        assert copy.params == pytest.approx(fit.params, rel=1e-5)
        assert copy.interval("lifetime") == pytest.approx(
            fit.interval("lifetime"), rel=1e-3
        )
        assert copy.aic == pytest.approx(fit.aic) and copy.success


def test_a_choice_of_model_is_reported_and_has_no_interval():
    def residuals(p):
        curved = p["shape"] == "curved"
        return (decay(T, p["a"], p["b"], 0.5) if curved else p["a"] - T) - Y

    shapes, bend = Choice(["straight", "curved"]), {"shape": "curved"}
    space = {"shape": shapes, "a": (0, 9), "b": Real(0.1, 9, when=bend)}
    space["c"] = Real(0, 1, when={"shape": "straight"})
    result = rcma_least_squares(residuals, space, rng=0)
    assert str(result).split()[:3] == ["shape", "=", "curved"] and result.dof == 23
    assert np.isfinite(result.covariance).all()
    assert result.interval("b")[0] < 1.5 < result.interval("b")[1]
    with pytest.raises(ValueError, match="discrete"):
        result.interval("shape")


def test_a_pickle_keeps_its_intervals_and_bands(fit):
    copy = pickle.loads(pickle.dumps(fit))
    assert copy.interval("level") == fit.interval("level")
    assert copy.predict(1) == fit.predict(1.0)
