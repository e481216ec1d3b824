"""A guess is never paid for with a hang, an error or an exhausted memory."""

import math
import warnings
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.ndimage import gaussian_filter1d
from scipy.optimize import curve_fit, minimize, newton, rosen

from rcma_opt import (
    RCMAOptimizer,
    RCMAWarning,
    rcma_curve_fit,
    rcma_least_squares,
    rcma_method,
    rcma_minimize,
)
from rcma_opt._core.box import Box
from rcma_opt._searchers.probes.roughness_probe import SPACING
from rcma_opt._searchers.roughness import FIRST_SPACING, DifferenceTable

every_seed = pytest.mark.parametrize("seed", range(5))
pytestmark = pytest.mark.filterwarnings("ignore:.*rank last")


def noisy(y, deviation):
    return np.random.default_rng(1).normal(y, deviation)


@pytest.mark.parametrize(("seed", "bounds"), [(0, (-np.inf, np.inf)), (1, (0, np.inf))])
def test_the_rates_of_an_ode_stay_near_a_good_guess(seed, bounds):
    def infected(t, spread, recovery):
        assert 0 <= spread < 200 and 0 <= recovery < 200

        def rates(_, u):
            return [-spread * u[0] * u[1], (spread * u[0] - recovery) * u[1]]

        return solve_ivp(rates, (0, t[-1]), [0.99, 0.01], t_eval=t, rtol=1e-6).y[1]

    t = np.linspace(0, 9.6, 20)
    y = noisy(infected(t, 2, 0.5), 0.005)
    popt, _ = rcma_curve_fit(infected, t, y, [1.8, 0.4], bounds=bounds, rng=seed)
    np.testing.assert_allclose(popt, curve_fit(infected, t, y, [1.8, 0.4])[0], 1e-3)


@every_seed
def test_a_parameter_that_sizes_an_array_stays_small(seed):
    def blurred(x, height, lifetime, width):
        assert width < 1e4
        return gaussian_filter1d(height * np.exp(-x / lifetime) * (x > 2), width)

    x = np.linspace(0, 10, 100)
    y = noisy(blurred(x, 3, 4, 3), 0.02)
    popt, _ = rcma_curve_fit(blurred, x, y, [2.5, 3, 2], bounds=(0, np.inf), rng=seed)
    np.testing.assert_allclose(popt, [3, 4, 3], 0.03)


@pytest.mark.parametrize("seed", range(2))
def test_an_inner_solver_may_fail(seed):
    def compressibility(p, a, b):
        return newton(lambda v: (p + a / v**2) * (v - b) - rt, rt / p) * p / rt

    p, rt = np.linspace(1e5, 6e6, 12), 8.314 * 320
    y = noisy(compressibility(p, 0.364, 4.27e-5), 1e-3)
    fit = rcma_curve_fit(compressibility, p, y, [0.3, 4e-5], rng=seed)
    assert 2 * fit.result.cost == pytest.approx(4.2408e-6, 1e-4)


@every_seed
def test_plain_math_may_overflow(seed):
    def loss(p):
        shape, scale = math.exp(p[0]), math.exp(p[1])
        fit = np.sum((shape - 1) * np.log(data) - data / scale)
        return 200 * (math.lgamma(shape) + shape * p[1]) - fit

    data = np.random.default_rng(1).gamma(3, 2, 200)
    result = minimize(loss, [1, 1], method=rcma_method, options={"rng": seed})
    assert result.success and result.fun == pytest.approx(487.73731)


def touchy(error):
    def func(x):
        if abs(x).max() > 2.5:
            raise error
        return (x - 2) @ (x - 2)

    return func


@pytest.mark.parametrize(
    "kind", [ZeroDivisionError, MemoryError, RuntimeError, np.linalg.LinAlgError]
)
@pytest.mark.parametrize("workers", [1, map, 2, "threads"], ids=str)
def test_one_warning_counts_the_numerical_errors(kind, workers):
    with ThreadPoolExecutor(2) as threads, warnings.catch_warnings(record=True) as seen:
        warnings.simplefilter("always")
        options = {"workers": threads if workers == "threads" else workers, "rng": 0}
        result = rcma_minimize(touchy(kind("far")), x0=[1, 1], batch_size=4, **options)
    assert result.success and result.fun < 1e-12
    assert [str(each.message).count(f"{kind.__name__}('far')") for each in seen] == [1]


@pytest.mark.parametrize(
    ("error", "options"),
    [
        (NotImplementedError(), {"x0": [1, 1]}),
        (TypeError(), {"x0": [1, 1]}),
        (ValueError(), {"x0": [3, 1]}),
        (ValueError(), {"x0": [1, 1], "bounds": [(-9, 9)] * 2}),
        (ValueError(), {"bounds": [(3, None)] * 2}),
        (ValueError(), {"bounds": [(3, None)] * 2, "maxfev": 5}),
    ],
    ids=["subclass", "other", "at the guess", "in a box", "everywhere", "few"],
)
def test_other_errors_propagate(error, options):
    with pytest.raises(type(error)) as caught:
        rcma_minimize(touchy(error), rng=0, **options)
    assert caught.value is error


def test_an_error_in_jac_fails_its_point():
    def residuals(p):
        return np.tile(p**2 - [4, 9], 2)

    def jac(p):
        if abs(p - [2, 3]).max() > 1.5:
            raise OverflowError
        return np.tile(np.diag(2 * p), (2, 1))

    with pytest.warns(RCMAWarning, match="OverflowError"):
        result = rcma_least_squares(residuals, x0=[1, 2], jac=jac, rng=0)
    assert result.x == pytest.approx([2, 3])


@pytest.mark.parametrize("spacing", [FIRST_SPACING, SPACING])
def test_roughness_is_measured_near_the_point_on_a_level_step(spacing):
    box = Box(np.full(2, -1e3), np.full(2, 1e3))
    origin = np.array([3.0, -0.2])
    table = DifferenceTable(box, origin, spacing)
    while not table.record([1.0] * len(table.points())):
        pass
    assert 0.01 < abs(table.points() / origin - 1).max() < 0.1


@every_seed
def test_a_guess_that_is_far_off_earns_its_distance(seed):
    def wave(t, height, omega):
        return height * np.sin(omega * t)

    t = np.linspace(0, 1e-3, 80)
    y = noisy(wave(t, 3, 4e4), 0.1)
    fit = rcma_curve_fit(wave, t, y, [1, 1], rng=seed)
    assert fit.popt == pytest.approx([3, 4e4], rel=0.02)


@every_seed
def test_a_guess_of_zero_for_a_tiny_value(seed):
    result = rcma_minimize(
        lambda x: ((x / 1e-19 - [1, -2, 3]) ** 2).sum(), x0=np.zeros(3), rng=seed
    )
    assert result.fun < 1e-12


@pytest.mark.parametrize("near_zero", [3e-12, 1e-9, 1e-8, 1e-6])
def test_steps_that_keep_paying_keep_growing(near_zero):
    result = rcma_minimize(
        lambda x: (x - 2) @ (x - 2), [(0, 3)] * 5, x0=[near_zero] * 5, maxfev=100, rng=0
    )
    assert result.fun < 0.01


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize("is_constrained", [False, True])
def test_a_descent_by_magnitudes_leaps_no_decades(is_constrained, seed):
    opt, rng = RCMAOptimizer(x0=[1.5, -0.5, 2], rng=seed), np.random.default_rng(seed)
    for _ in range(60):
        for trial in opt.ask_batch(8):
            z = trial.x - 0.3
            assert abs(z).max() < 1000
            if rng.random() < 0.2:
                opt.cancel(trial)
            else:
                limits = [z @ z - 2] if is_constrained else None
                opt.tell(trial, rosen(z), constraints=limits)
