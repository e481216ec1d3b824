"""rcma_curve_fit: what it finds, reports and draws. compat/ has SciPy's own tests."""

import math
import pickle
import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from matplotlib.figure import Figure
from scipy import stats
from scipy.optimize import OptimizeWarning, curve_fit

from rcma_opt import RCMAWarning, rcma_curve_fit
from rcma_opt._fit.inference.report import rounded
from rcma_opt._fit.search.symmetries import STAGES, Symmetries
from study_fits import load

T = np.linspace(0.5, 10, 39)


def decay(t, height, rate):
    return height * np.exp(-rate * t)


def line(x, slope, level):
    return slope * x + level


def wave(t, height, frequency, phase):
    return height * np.sin(2 * np.pi * frequency * t + phase)


def noisy(values, sigma=0.02):
    return np.random.default_rng(0).normal(values, sigma)


Y = noisy(decay(T, 2.5, 0.6))
POPT, PCOV = curve_fit(decay, T, Y, [2.5, 0.6])
QUICK = {"p0": [2, 1], "search": False}


@pytest.mark.parametrize("name", ["h_alpha", "flare", "rabi", "arrhenius", "planck"])
def test_real_units_need_no_guess_and_no_bounds(name):
    known = load(name, 0)
    fit = rcma_curve_fit(known.model, known.x, known.y)
    assert (abs(fit.popt - known.solution) < 0.02 * fit.errors).all()
    assert (fit.errors < abs(fit.popt)).all() and "different" not in str(fit)


def test_it_is_the_tuple_of_curve_fit_and_repeats():
    popt, pcov = fit = rcma_curve_fit(decay, T, Y)
    np.testing.assert_allclose(popt, POPT, 1e-6)
    np.testing.assert_allclose(pcov, PCOV, 1e-4)
    assert isinstance(fit, tuple) and fit[0] is fit.popt and fit[-1] is fit.pcov
    assert fit.names == ("height", "rate") and fit.result.success
    np.testing.assert_equal(fit.errors, np.sqrt(pcov.diagonal()))
    *again, info, message, code = rcma_curve_fit(decay, T, Y, full_output=True)
    np.testing.assert_equal(again, [popt, pcov])
    np.testing.assert_equal(info["fvec"], decay(T, *popt) - Y)
    assert (info["nfev"], message, code) == (fit.result.nfev, fit.result.message, 1)


def test_the_covariance_is_that_of_the_exact_jacobian():
    (height, rate), pcov = fit = rcma_curve_fit(decay, T, Y, **QUICK)
    jac = np.transpose([decay(T, 1, rate), -T * decay(T, height, rate)])
    exact = np.linalg.inv(jac.T @ jac) * 2 * fit.result.cost / (len(T) - 2)
    np.testing.assert_allclose(pcov, exact, 1e-8)


@pytest.mark.parametrize("p0", [[-1, 3, -1, 2, 7, 1], [2, 7, -1, -1, 3, 1]])
def test_of_equal_fits_it_is_the_one_that_the_guess_leads_to(p0):
    def peaks(x, *p):
        return sum(a * np.exp(-(((x - c) / w) ** 2)) for a, c, w in (p[:3], p[3:]))

    y = noisy(peaks(T, -1.2, 3.2, 0.8, 2.3, 6.8, 1.1))
    fit = rcma_curve_fit(peaks, T, y, p0, maxfev=2000)
    np.testing.assert_allclose(fit.popt, curve_fit(peaks, T, y, p0)[0], 1e-4)
    assert fit.names[-1] == "p[5]" and (fit.result.optima[0] == fit.popt).all()


@pytest.mark.parametrize("p0", [None, [1, 1.7, 1]])
def test_otherwise_it_is_positive_and_no_alias(p0):
    fit = rcma_curve_fit(wave, T, noisy(wave(T, 2, 0.7, 1)), p0, maxfev=3000)
    np.testing.assert_allclose(fit.popt, [2, 0.7, 1], 0.02)
    assert "different" not in str(fit)


@settings(derandomize=True, deadline=None, max_examples=40)
@given(
    signs=st.tuples(*[st.sampled_from([1, -1])] * 2),
    folds=st.integers(-3, 3),
    phase=st.floats(-20, 20),
    first=st.floats(0, 1),
)
@example(signs=(1, 1), folds=2, phase=5e-324, first=0.0)
def test_any_twin_of_a_wave_is_made_plain(signs, folds, phase, first):
    t, x = T + first, np.array([2 * signs[0], 0.7 * signs[1] + 4 * folds, phase])

    def ties(other):
        return np.allclose(wave(t, *other), wave(t, *x), 0, 1e-8)

    plain = x
    for stage in range(3 * STAGES):
        plain = next(
            filter(ties, Symmetries([t]).plainer(plain, stage, np.ones(3))), plain
        )
    assert ties(plain) and abs(plain[2]) <= math.pi
    np.testing.assert_allclose(plain[:2], [2, 0.7])


def test_a_robust_loss_needs_no_guess():
    y = Y + 3 * (T % 3 == 0)
    options = {"loss": "cauchy", "f_scale": 0.05}
    expected = curve_fit(decay, T, y, POPT, method="trf", ftol=1e-14, **options)
    fit = rcma_curve_fit(decay, T, y, **options)
    np.testing.assert_allclose(fit.popt, expected[0], 1e-4)
    np.testing.assert_allclose(fit.errors, np.sqrt(PCOV.diagonal()), 0.15)
    assert "Loss" in str(fit)


GAPS = T % 4 == 1


@pytest.mark.parametrize("col_deriv", [False, True])
def test_a_jacobian_is_weighted_and_masked_as_the_data_are(col_deriv):
    def slopes(t, height, rate):
        rows = np.array([decay(t, 1, rate), -t * decay(t, height, rate)])
        return rows if col_deriv else rows.T

    sigma, y = np.diag(T) + 0.1, np.ma.array(Y, mask=GAPS)
    with warnings.catch_warnings(action="error"):
        fit = rcma_curve_fit(decay, T, y, sigma=sigma, jac=slopes, col_deriv=col_deriv)
    expected = curve_fit(decay, T[~GAPS], Y[~GAPS], POPT, sigma[~GAPS][:, ~GAPS])
    np.testing.assert_allclose(fit.pcov, expected[1], 1e-4)
    assert fit.result.njev > 0


@pytest.mark.parametrize(
    "changes",
    [
        {"ydata": np.ma.array(Y - 99 * GAPS, mask=GAPS)},
        {"xdata": np.ma.masked_invalid(np.where(GAPS, np.nan, T))},
        {"sigma": np.ma.array(1.0 - GAPS, mask=GAPS)},
        {"sigma": np.where(GAPS, np.nan, 1), "nan_policy": "omit"},
        {"ydata": np.ma.array(Y, mask=GAPS), "sigma": np.eye(len(T))},
        {"ydata": pd.Series(Y).mask(GAPS), "nan_policy": "omit"},
        {"xdata": pd.Series(T).mask(GAPS), "nan_policy": "omit"},
        {"xdata": [*T[~GAPS]], "ydata": Y[~GAPS, None]},
    ],
)
def test_missing_points_are_left_out(changes):
    fit = rcma_curve_fit(**{"f": decay, "xdata": T, "ydata": Y, **QUICK, **changes})
    for ours, theirs in zip(fit, curve_fit(decay, T[~GAPS], Y[~GAPS]), strict=True):
        np.testing.assert_allclose(ours, theirs, 1e-4)
    assert len(fit.plot(Figure().subplots()).lines[0].get_xdata()) == (~GAPS).sum()


@pytest.mark.parametrize("pack", [tuple, pd.DataFrame, np.array])
def test_several_independent_variables(pack):
    def spot(xy, height, x0, y0):
        return height / (1 + (xy[0] - x0) ** 2 + (xy[1] - y0) ** 2)

    xy = np.reshape(np.meshgrid(np.arange(500.0, 508), np.arange(-40.0, -32)), (2, -1))
    xdata = pack(xy.T if pack is pd.DataFrame else xy)
    z = noisy(spot(xy, 9, 503.3, -35.6))
    fit = rcma_curve_fit(spot, xdata, z)
    np.testing.assert_allclose(fit.popt, [9, 503.3, -35.6], atol=0.05)
    image = fit.plot(Figure().subplots()).images[0].get_array()
    np.testing.assert_equal(image.data, z.reshape(8, 8))


def test_errors_of_the_model_propagate_only_at_the_guess_or_if_it_always_fails():
    def root(x, a, b):
        return math.sqrt(a) * np.log(x - b)

    y = noisy(root(T, 4, 0.1))
    with pytest.warns(RCMAWarning, match="raised an error") as caught:
        np.testing.assert_allclose(rcma_curve_fit(root, T, y).popt, [4, 0.1], 0.1)
    assert len(caught) == 1
    with pytest.raises(ValueError, match=r"math domain|nonnegative"):
        rcma_curve_fit(root, T, y, [-1, 0])
    for limit in (None, 50):
        with pytest.raises(ZeroDivisionError):
            rcma_curve_fit(lambda x, a: 1 / 0, T, y, maxfev=limit)


@pytest.mark.parametrize("p0", [None, [2, 1]])
@pytest.mark.parametrize("maxfev", [5, 300])
def test_a_limit_is_an_error_only_if_no_descent_has_converged(p0, maxfev):
    calls = []

    def counted(t, height, rate):
        calls.append(t)
        return decay(t, height, rate)

    if maxfev < 10:
        with pytest.raises(RuntimeError, match="Optimal parameters not found"):
            rcma_curve_fit(counted, T, Y, p0, maxfev=maxfev)
    else:
        fit = rcma_curve_fit(counted, T, Y, p0, maxfev=maxfev, ftol=1e-3)
        np.testing.assert_allclose(fit.pcov, PCOV, 1e-4)
        assert len(calls) <= fit.result.nfev <= maxfev
        assert ("cut short" in str(fit)) == (p0 is None)
    assert len(calls) <= maxfev


def test_workers_and_a_checkpoint(tmp_path):
    options = {"workers": 2, "checkpoint": tmp_path / "fit.rcma", "maxiter": 12}
    with warnings.catch_warnings(action="error"):
        first = rcma_curve_fit(lambda t, a, k: a * np.exp(-k * t), T, Y, **options)
    np.testing.assert_allclose(first.pcov, PCOV, 1e-4)
    options["workers"] = 1
    again = rcma_curve_fit(lambda t, a, k: a * np.exp(-k * t), T, Y, **options)
    np.testing.assert_allclose(again.popt, first.popt, 1e-9)
    with pytest.raises(ValueError, match="different objective"):
        rcma_curve_fit(decay, T, 2 * Y, **options)


@pytest.mark.parametrize(
    ("bad", "words"),
    [
        ({"f": 3}, "f must be callable"),
        ({"f": lambda x, *p: x}, "pass p0"),
        ({"f": lambda x, a: None}, "f returned None"),
        ({"f": lambda x, a: a * x[1:]}, "f gives 38 points, and ydata has 39"),
        ({"f": lambda x, a: a * 1j * x}, "ydata is real"),
        ({"xdata": [[1, 2], [3]]}, "xdata must be an array"),
        ({"xdata": pd.Series(T).mask(GAPS)}, "xdata.*nan_policy='omit'"),
        ({"ydata": np.ma.array(Y, mask=True)}, "ydata has no point"),
        ({"sigma": 1.0 - GAPS}, "sigma holds 0"),
        ({"sigma": [1, 2]}, "sigma has incorrect shape"),
        ({"sigma": np.ones((39, 39))}, "sigma must be positive definite"),
        ({"p0": [1, np.nan]}, "p0 must hold"),
        ({"bounds": [(0, 1)] * 3}, r"zip\(\*pairs\)"),
        ({"bounds": [(0, 9), (0, 1)]}, "bounds gives rate"),
        ({"jac": "exact"}, "jac must be"),
        ({"maxfev": -1}, "maxfev"),
        ({"x0": [1, 1]}, "as p0"),
        ({"maxfevs": 9}, "'maxfevs'"),
    ],
)
def test_bad_input_is_named(bad, words):
    with pytest.raises((TypeError, ValueError), match=words):
        rcma_curve_fit(**{"f": decay, "xdata": T, "ydata": Y, **bad})


def test_the_report_of_a_line():
    x = np.arange(100.0, 110)
    y = 2 * x + 1 + np.tile([0.1, -0.1], 5)
    fit, known = rcma_curve_fit(line, x, y, sigma=0.1), stats.linregress(x, y)
    assert str(fit).splitlines() == [
        f"slope = {known.slope:.3f} +/- {known.stderr:.3f}",
        f"level = {known.intercept:5.1f} +/- {known.intercept_stderr:.1f}",
        "Chi-square 9.697 on 8 degrees of freedom, or 1.21 for each",
        "Strong correlations: slope and level -1.000",
    ]
    assert "<td>slope</td>" in fit._repr_html_() and repr(fit) == str(fit)


def test_the_report_marks_bound_fixed_and_undetermined_parameters():
    def model(t, a, b, rate, level, drift):
        return decay(t, a * b, rate) + level + drift * t

    bounds = [0, 0, 0, 0.1, 0], [9, 9, 9, 9, 0]
    with pytest.warns(OptimizeWarning, match="do not determine a, b") as caught:
        fit = rcma_curve_fit(model, T, Y, bounds=bounds, maxfev=1500)
    assert (
        issubclass(caught[0].category, RCMAWarning) and caught[0].filename == __file__
    )
    ends = ["undetermined", "undetermined", "", "on its lower bound", "fixed"]
    assert all(map(str.endswith, str(fit).splitlines(), ends))
    assert np.isinf(fit.pcov[:2, :4]).all() and np.isfinite(fit.pcov[2:, 2:]).all()
    assert 0 < fit.errors[2] < 0.1


def test_other_values_that_give_the_same_curve_are_no_rival():
    def dose(t, amount, absorption, clearance):
        return (
            amount
            * absorption
            * (decay(t, 1, clearance) - decay(t, 1, absorption))
            / (absorption - clearance)
        )

    fit = rcma_curve_fit(dose, T, noisy(dose(T, 5, 1.5, 0.3)), [5, 1.5, 0.3])
    assert fit.popt[0] == pytest.approx(5, 0.05) and "different fit" not in str(fit)


@settings(derandomize=True, deadline=None)
@given(st.floats(-1e100, 1e100), st.floats(1e-100, 1e100))
def test_rounding_keeps_a_value_within_a_twentieth_of_its_error(value, error):
    shown, bar = map(float, rounded(value, error))
    assert abs(shown - value) <= 0.055 * error + 1e-11 * abs(value)
    assert bar == pytest.approx(error, 0.5, 0)


def test_the_plot_has_the_confidence_band_of_a_line_and_the_residuals():
    y = noisy(line(T, 2, 1), 0.5)
    fit = pickle.loads(pickle.dumps(rcma_curve_fit(lambda x, a, b: a * x + b, T, y)))
    ax = fit.plot(Figure().subplots())
    x, edge = ax.collections[0].get_paths()[0].vertices.T
    variance = np.einsum("in,ij,jn->n", [x, x**0], fit.pcov, [x, x**0])
    margin = stats.t.ppf(0.975, len(T) - 2) * np.sqrt(variance)
    np.testing.assert_allclose(abs(edge - line(x, *fit.popt)), margin, 1e-6)
    residuals = ax.figure.axes[1].lines[-1].get_ydata()
    np.testing.assert_allclose(residuals, y - line(T, *fit.popt))
    assert len(ax.lines[-1].get_xdata()) >= 1000


def blind_fit(model, limits, truth, seed):
    x = np.sort(np.random.default_rng(0).uniform(*limits, 40))  # Even steps alias.
    y = model(x, *truth)
    fit = rcma_curve_fit(model, x, noisy(y, 1e-3 * y.max()), rng=seed)
    return fit, fit.popt == pytest.approx(truth, rel=0.1, abs=0)


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize(
    "model, x, truth",
    [
        (lambda T, a, e: a * np.exp(-e / (1.38e-23 * T)), (300, 400), [1e13, 1.3e-19]),
        (lambda d, a, s: a * np.exp(-2.5e25 * s * d), (0.1, 2), [7, 6e-26]),
    ],
)
def test_a_size_that_the_data_do_not_suggest_is_found(model, x, truth, seed):
    fit, is_right = blind_fit(model, x, truth, seed)
    assert is_right, fit


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize(
    "wave, truth",
    [
        (lambda r, a, n: a * np.sin(1e-19 * n * r) / r, [7, 2e19]),
        (lambda r, a, n: a * np.sin(1e15 * n * r), [3, 3e-15]),
        (lambda r, a, period: a * np.sin(1e-15 * r / period), [3, 4e-16]),
        (lambda r, a, n, c: a * np.cos(1e-24 * n * r) + c, [3, 1.3e24, 1]),
    ],
)
def test_a_frequency_of_such_a_size_beats_those_that_fit_by_chance(wave, truth, seed):
    fit, is_right = blind_fit(wave, (0.1, 9), truth, seed)
    assert is_right, fit


def test_a_model_that_no_parameter_changes_is_called_no_fit():
    with pytest.warns(RCMAWarning, match="no fit at all"):
        rcma_curve_fit(lambda t, a: np.ones(len(t)) + 0 * a, T, Y, [1], maxiter=0)


def test_bounds_in_pairs_do_not_fix_a_parameter():
    with pytest.raises(ValueError, match=r"zip\(\*pairs\)"):
        rcma_curve_fit(decay, T, Y, bounds=[(0, None), (0, None)])


def test_an_integer_takes_a_degree_of_freedom():
    fit = rcma_curve_fit(line, T, noisy(line(T, 2, 0.5)), integrality=[True, False])
    assert "on 37 degrees" in str(fit)
    assert fit.aic == pytest.approx(39 * np.log(fit.chi2 / 39) + 4)


def test_flags_that_are_all_false_may_have_any_shape():
    fit = rcma_curve_fit(decay, T, Y, integrality=[False] * 7)
    assert str(fit) == str(rcma_curve_fit(decay, T, Y))


def test_a_lone_descent_says_that_it_made_no_search():
    assert "no search" in str(rcma_curve_fit(decay, T, Y, **QUICK))


def test_a_grid_of_errors_must_be_laid_out_as_the_data_are():
    def plane(x, a, b):
        return a * x[0] + b * x[1]

    x, sigma = np.indices((4, 9)), np.geomspace(0.01, 10, 36).reshape(4, 9)
    y = np.random.default_rng(0).normal(plane(x, 2, 3), sigma)
    exact = np.linalg.lstsq((x / sigma).reshape(2, -1).T, (y / sigma).ravel(), None)[0]
    for each in sigma, sigma.ravel():
        np.testing.assert_allclose(rcma_curve_fit(plane, x, y, [1, 1], each)[0], exact)
    with pytest.raises(ValueError, match=r"sigma has the shape \(9, 4\)"):
        rcma_curve_fit(plane, x, y, [1, 1], sigma.T)


@pytest.mark.parametrize("wave", [0, 1, 1j])
def test_the_report_notes_a_pattern_in_either_part_of_complex_data(wave):
    x, noise = np.linspace(0, 10, 200), np.random.default_rng(0).normal(size=(200, 2))
    y = (1 + 2j) * x + wave * np.sin(3 * x) + noise @ [0.1, 0.1j]
    fit = rcma_curve_fit(lambda x, a, b: (a + 1j * b) * x, x, y, [1, 2], search=False)
    assert ("show a pattern" in str(fit)) == bool(wave)


@pytest.mark.parametrize("seed", range(3))
def test_other_values_that_give_the_same_curve_are_named(seed):
    def blood(t, dose, fast, slow):
        return dose * fast / (fast - slow) * (np.exp(-slow * t) - np.exp(-fast * t))

    t = np.array([0.25, 0.5, 1, 2, 3, 4, 6, 8, 12, 24])
    y = np.random.default_rng(seed).normal(blood(t, 10, 1.2, 0.15), 0.1)
    fit = rcma_curve_fit(blood, t, y, rng=seed)
    dose, fast, slow = fit.popt
    (line,) = [each for each in str(fit).splitlines() if "different fit" in each]
    named = [float(each.split(",")[0]) for each in line.split(" = ")[1:]]
    assert named == pytest.approx([dose * fast / slow, slow, fast], rel=1e-3)
