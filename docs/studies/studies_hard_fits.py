"""Fits with many wrong minima: generated kinds, fixed examples and measured data."""

import zlib
from collections.abc import Callable
from inspect import Parameter, Signature
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy import cos, exp, linspace, pi, sin, sqrt
from numpy.random import Generator, default_rng
from scipy.optimize import least_squares

MARGIN = 0.1  # A right fit's chi-square is at most this far above the known one.


class HardFit(NamedTuple):
    """A model, its data, and the chi-square that a right fit does not exceed."""

    model: Callable[..., np.ndarray]
    x: Any
    y: np.ndarray
    sigma: Any
    count: int  # The number of parameters.
    enough: float
    bounds: Any = (-np.inf, np.inf)

    def residuals(self, parameters: np.ndarray) -> np.ndarray:
        """Return the model less the data, in units of their errors."""
        return (self.model(self.x, *parameters) - self.y) / self.sigma


def with_signature(model: Callable, count: int) -> Callable:
    """Return a model that lists its parameters, which is how a fit counts them."""

    def listed(x: Any, *parameters: float) -> np.ndarray:
        return model(x, *parameters)

    names = ["x", *(f"p{i}" for i in range(count))]
    listed.__signature__ = Signature(
        [Parameter(name, Parameter.POSITIONAL_ONLY) for name in names]
    )
    return listed


def simulated(model: Callable, x: Any, truth: Any, sigma: float, rng: Any) -> HardFit:
    """Draw the data. The known fit is the one that a descent from the truth reaches."""
    truth = np.array(truth, float)
    fit = HardFit(model, x, rng.normal(model(x, *truth), sigma), sigma, len(truth), 0)
    # Each parameter moves in units that change the residuals by about one.
    steps = 1e-9 * abs(truth)
    moved = np.array([fit.residuals(truth + step) for step in np.diag(steps)])
    changes = np.linalg.norm(moved - fit.residuals(truth), axis=1)
    units = steps / np.where(changes, changes, 1)
    best = least_squares(
        lambda z: fit.residuals(truth + z * units), 0 * truth, "3-point", diff_step=None
    )
    return fit._replace(enough=2 * best.cost + MARGIN)


def gaussian(x, height, centre, width):
    """Return a peak whose width is its standard deviation."""
    return height * exp(-0.5 * ((x - centre) / width) ** 2)


def lorentzian(x, height, centre, width):
    """Return a peak whose width is half of that at half its height."""
    return height / (1 + ((x - centre) / width) ** 2)


def _sum_of(shape: Callable, x: np.ndarray, peaks: Any) -> np.ndarray:
    return shape(x[:, None], *np.reshape(peaks, (-1, 3)).T).sum(axis=1)


def _one_of(rng: Generator, *options: Any) -> Any:
    return options[rng.integers(len(options))]


def _log_uniform(rng: Generator, low: float, high: float) -> float:
    return low * (high / low) ** rng.uniform()


def _spectral_axis(rng: Generator, count: int) -> tuple[np.ndarray, float]:
    """Return wavelengths, wavenumbers, angles or hertz, and the size of a signal."""
    axes = (6500, 6620), (400e-9, 700e-9), (1100, 1800), (20, 80), (7.31e9, 7.33e9)
    return linspace(*_one_of(rng, *axes), count), _one_of(rng, 3e-15, 1, 40, 2e4)


def _weak_period(rng: Generator) -> HardFit:
    """Draw a wave as high as the noise, seen on 120 nights of some years."""
    first, span = _one_of(rng, 0, 58_000, 2_455_000), rng.uniform(400, 2000)
    t = first + np.sort(rng.uniform(0, span, 120))
    period, size = _log_uniform(rng, 3, 100), _one_of(rng, 0.02, 3, 150)
    power, turn = _one_of(rng, (-1, 2 * pi), (1, 2 * pi), (1, 1))

    def wave(t, height, pace, phase, mean):
        return height * sin(turn * pace**power * t + phase) + mean

    pace = (2 * pi / period / turn) ** power
    truth = size, pace, rng.uniform(-pi, pi), size * rng.uniform(-20, 20)
    return simulated(wave, t, truth, size, rng)


def _two_tones(rng: Generator) -> HardFit:
    """Draw two tones in a record of 300 samples. Half of the pairs beat slowly."""
    rate, size = _one_of(rng, 50, 44_100, 2e9), _one_of(rng, 0.003, 1, 230)
    first = rate * rng.uniform(0.03, 0.4)
    second = _one_of(
        rng, first + rate * rng.uniform(1.5, 6) / 300, rate * rng.uniform(0.03, 0.45)
    )

    def tones(t, a, f, p, b, g, q, mean):
        return a * sin(2 * pi * f * t + p) + b * sin(2 * pi * g * t + q) + mean

    p, q, mean = rng.uniform(-pi, pi, 3)
    truth = size, first, p, size * rng.uniform(0.2, 0.8), second, q, size * mean
    return simulated(tones, np.arange(300) / rate, truth, 0.3 * size, rng)


def _seven_lines(rng: Generator) -> HardFit:
    """Draw seven lines, each of which is two to five widths from the next."""
    (x, size), shape = _spectral_axis(rng, 300), _one_of(rng, gaussian, lorentzian)
    span = np.ptp(x)
    centres = x[0] + span * (0.1 + np.cumsum(rng.uniform(0.06, 0.125, 7)))
    heights, widths = size * rng.uniform(0.2, 1, 7), span * rng.uniform(0.02, 0.032, 7)
    truth = [0.3 * size, *np.c_[heights, centres - 0.05 * span, widths].ravel()]
    return simulated(
        lambda x, base, *peaks: base + _sum_of(shape, x, peaks),
        x, truth, 0.01 * size, rng,
    )  # fmt: skip


def _doublet(rng: Generator) -> HardFit:
    """Draw two narrow lines that are too close to show two maxima."""
    (x, size), shape = _spectral_axis(rng, 200), _one_of(rng, gaussian, lorentzian)
    centre, width = x[0] + np.ptp(x) * rng.uniform([0.2, 0.012], [0.8, 0.03])
    width -= x[0]
    second = rng.uniform([0.3, 1.2, 0.8], [0.9, 2.2, 1.2]) * [size, width, width]
    second[1] = centre + _one_of(rng, -1, 1) * second[1]
    return simulated(
        lambda x, base, *peaks: base + _sum_of(shape, x, peaks),
        x, [0.5 * size, size, centre, width, *second], 0.01 * size, rng,
    )  # fmt: skip


def _broken_line(x, knee, level, early, late):
    return level + np.where(x < knee, early, late) * (x - knee)


def _hinge(x, level, slope, change, knee):
    return level + slope * x + change * np.maximum(x - knee, 0)


def _knee(rng: Generator) -> HardFit:
    """Draw a change of slope in years, kelvins or Unix times."""
    ends = _one_of(rng, (1960, 2020), (273, 373), (1.7e9, 1.7e9 + 86_400))
    x, size = linspace(*ends, 61), _one_of(rng, 0.05, 8, 3e6)
    knee, unit = x[0] + np.ptp(x) * rng.uniform(0.15, 0.85), size / np.ptp(x)
    level, early = size * rng.uniform(1, 10), unit * rng.uniform(-1, 1)
    change = unit * rng.uniform(0.7, 2) * _one_of(rng, -1, 1)
    model, truth = _one_of(
        rng,
        (_broken_line, [knee, level, early, early + change]),
        (_hinge, [level - early * knee, early, change, knee]),
    )
    return simulated(model, x, truth, 0.02 * size, rng)


def _dip(rng: Generator) -> HardFit:
    """Draw a line of a few points' width, on a slope that falls by much more."""
    (x, size), shape = _spectral_axis(rng, 250), _one_of(rng, gaussian, lorentzian)
    span, middle = np.ptp(x), x.mean()

    def line(x, depth, centre, width, level, tilt):
        return level + tilt * (x - middle) - shape(x, depth, centre, width)

    centre, width = (
        x[0] + span * rng.uniform(0.1, 0.9),
        span * rng.uniform(0.004, 0.012),
    )
    tilt = size / span * rng.uniform(0.3, 1) * _one_of(rng, -1, 1)
    truth = size * rng.uniform(0.08, 0.25), centre, width, size, tilt
    return simulated(line, x, truth, 0.01 * size, rng)


KINDS = {
    "weak_period": _weak_period,
    "two_tones": _two_tones,
    "seven_lines": _seven_lines,
    "doublet": _doublet,
    "knee": _knee,
    "dip": _dip,
}


def _example(model, x, truth, sigma, squares) -> HardFit:
    y = default_rng(1).normal(model(x, *truth), sigma)
    return HardFit(model, x, y, 1.0, len(truth), squares + MARGIN * sigma**2)


def _line_on_a_slope(x, depth, centre, width, level, tilt):
    return level + tilt * (x - centre) - gaussian(x, depth, centre, width)


def _pulse(t, idle, extra, start, length):
    return idle + extra * ((t > start) & (t < start + length))


def _pair(x, h1, c1, w1, h2, c2, w2, base):
    return base + gaussian(x, h1, c1, w1) + gaussian(x, h2, c2, w2)


def _tide() -> HardFit:
    def tide(t, height, omega, phase, mean):
        return height * cos(omega * t + phase) + mean

    t = 1.7e9 + np.sort(default_rng(1).uniform(0, 3 * 86400, 60))
    y = default_rng(2).normal(tide(t - t[0], 1.8, 1.405e-4, 0.5, 3), 0.1)
    return HardFit(tide, t, y, 1.0, 4, 0.547295 + MARGIN * 0.1**2)


def _shared_peaks() -> HardFit:
    """Return twenty spectra as one vector, for which no variable gives the places."""
    x, rng = linspace(1000, 1100, 80), default_rng(0)

    def spectra(_, *p):
        shapes = [gaussian(x, 1, *p[:2]), gaussian(x, 1, *p[2:4]), np.ones(80)]
        return (np.reshape(p[4:], (20, 3)) @ shapes).ravel()

    y = rng.normal(spectra(None, 1030, 4, 1062, 5, *rng.uniform(3, 30, 60)), 1)
    return HardFit(spectra, None, y, 1.0, 64, 1535.4 + MARGIN)


EXAMPLES = {
    "yearly_knee": lambda: _example(
        _broken_line, np.arange(1970, 2021, 2), [2003, 71.5, 0.08, 0.31], 0.15, 0.38438
    ),
    "line_on_a_slope": lambda: _example(
        _line_on_a_slope, linspace(6540, 6590, 160), [25, 6571, 0.7, 100, 1.2], 1,
        123.967,
    ),
    "tide": _tide,
    "pulse": lambda: _example(
        _pulse, np.arange(300.0), [40, 6, 210.5, 12], 1.5, 572.299
    ),
    "small_peak": lambda: _example(
        _pair, linspace(1000, 1100, 80), [9.5, 1015, 4.8, 28, 1065, 4.5, 10], 1, 55.10
    ),
    "shared_peaks": _shared_peaks,
}  # fmt: skip


def _orbit(t, period, amplitude, eccentricity, periastron, phase):
    """Return a star's radial velocity, with Kepler's equation solved by Newton."""
    mean = 2 * pi * t / period + phase
    anomaly = mean + eccentricity * sin(mean)
    for _ in range(5):
        error = anomaly - eccentricity * sin(anomaly) - mean
        anomaly -= error / (1 - eccentricity * cos(anomaly))
    true = 2 * np.arctan(
        sqrt((1 + eccentricity) / (1 - eccentricity)) * np.tan(anomaly / 2)
    )
    return amplitude * (cos(true + periastron) + eccentricity * cos(periastron))


def _two_planets(folder: Path) -> HardFit:
    """Return the velocities of HD 164922, with an offset for each telescope."""
    path = folder / "164922_fixed.txt"
    t, y, errors = np.loadtxt(path, skiprows=1, usecols=(0, 1, 2)).T.copy()
    names = np.loadtxt(path, str, skiprows=1, usecols=3)
    telescope = np.unique(names, return_inverse=True)[1]

    def star(t, *p):
        orbits = (_orbit(t, *p[i : i + 5]) for i in range(3, len(p), 5))
        return np.array(p[:3])[telescope] + sum(orbits)

    orbit = [(2, 5000), (0, 30), (0, 0.8), (-2 * pi, 2 * pi), (-2 * pi, 2 * pi)]
    bounds = tuple(np.transpose([(-np.inf, np.inf)] * 3 + orbit * 2))
    return HardFit(star, t - 2456000, y, np.hypot(errors, 2.6), 13, 413.0, bounds)


def _second_planet(folder: Path) -> HardFit:
    """Return the same velocities, less the best single orbit."""
    star = _two_planets(folder)
    starts = [[0, 0, 0, 1200, 7, 0.1, angle, 0] for angle in range(6)]
    bounds = [side[:8] for side in star.bounds]
    fits = [least_squares(star.residuals, start, bounds=bounds) for start in starts]
    rest = -min(fits, key=lambda fit: fit.cost).fun * star.sigma

    def wave(t, amplitude, period, phase, mean):
        return amplitude * sin(2 * pi * t / period + phase) + mean

    return HardFit(wave, star.x, rest, star.sigma, 4, 422.6)


def _carbide(folder: Path) -> HardFit:
    x, y = np.loadtxt(folder / "SiC_Zn.dat")[500:3500].T.reshape(2, -1, 4)
    x, y = x.mean(axis=1), y.sum(axis=1)

    def pattern(x, base, *peaks):
        return base + _sum_of(lorentzian, x, peaks)

    return HardFit(pattern, x, y, sqrt(y), 28, 2652.2)


def _salt(folder: Path) -> HardFit:
    x, y = np.loadtxt(folder / "nacl01.dat").T.copy()

    def pattern(x, base, tilt, *peaks):
        return base + tilt * x + _sum_of(gaussian, x, peaks)

    return HardFit(pattern, x, y, sqrt(y), 20, 8398)


def _battery(folder: Path) -> HardFit:
    rows = np.loadtxt(folder / "eis.csv", delimiter=",")
    hertz, real, imaginary = rows[rows[:, 2] < 0].T

    def impedance(hertz, r0, r1, c1, r2, rw, tau, c2):
        s = 2j * pi * hertz
        q = sqrt(s * tau)
        slow = 1 / (1 / (r2 + rw / (q * np.tanh(q))) + s * c2)
        z = r0 + 1 / (1 / r1 + s * c1) + slow
        return np.r_[z.real, z.imag]

    return HardFit(
        impedance, hertz, np.r_[real, imaginary], 1.0, 7, 1.4032e-5, (0, np.inf)
    )


def _assay(folder: Path) -> HardFit:
    _, run, x, y = np.loadtxt(folder / "DNase.csv", delimiter=",", skiprows=1).T

    def response(conc, bottom, top, ec50, hill):
        return bottom + (top - bottom) / (1 + (ec50 / conc) ** hill)

    return HardFit(response, x[run == 3], y[run == 3], 1.0, 4, 0.020909)


MEASURED = {
    "two_planets": _two_planets,
    "second_planet": _second_planet,
    "carbide": _carbide,
    "salt": _salt,
    "battery": _battery,
    "assay": _assay,
}


def load(name: str, seed: int = 0, folder: Path | None = None) -> HardFit:
    """Return a fit. Only those of `KINDS` depend on the seed."""
    if name in KINDS:
        return KINDS[name](default_rng([zlib.crc32(name.encode()), seed]))
    return EXAMPLES[name]() if name in EXAMPLES else MEASURED[name](folder)
