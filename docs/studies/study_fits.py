"""Default calls on a dozen models from the laboratory, with careless bounds.

Each seed draws new noise for the data. The answer is what `least_squares` reaches from
the true parameters.
"""

import zlib
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy import cos, exp, geomspace, linspace, pi
from scipy.optimize import least_squares
from scipy.special import wrightomega

from studies_fitting import BOXES, SOLVERS, Fit, report
from studies_harness import options


class Experiment(NamedTuple):
    """A model of `x` and its parameters, and how its data are made."""

    model: Callable[..., np.ndarray]
    x: np.ndarray
    truth: list[float]
    noise: float
    bounds: list[tuple[float, float]]


def _epidemic(days, contact, recovery, seeded):
    """Integrate the SIR equations by the midpoint rule, for the number infected."""
    contact, recovery, step = float(contact) / 1e4, float(recovery), 2.0
    well, ill, course = 1e4, float(seeded), []
    for _ in days:
        new = contact * well * ill * step / 2
        half_well, half_ill = well - new, ill + new - recovery * ill * step / 2
        new = contact * half_well * half_ill * step
        well, ill = well - new, ill + new - recovery * half_ill * step
        course.append(ill)
    return np.array(course)


def _reactions(t, start, first, second):
    """Return the amounts of B and of C in A -> B -> C."""
    a = exp(-first * t)
    b = first / (second - first) * (a - exp(-second * t))
    return start * np.concatenate([b, 1 - a - b])


def _enzyme(t, start, speed, km):
    """Return the substrate that is left under Michaelis and Menten's rate law."""
    return km * wrightomega(np.log(start / km) + (start - speed * t) / km)


def _raman(x, base, *peaks):
    height, centre, width = np.reshape(peaks, (-1, 3)).T
    return base + (1 / (1 + ((x[:, None] - centre) / width) ** 2)) @ height


def _chromatogram(x, base, drift, *peaks):
    height, centre, width = np.reshape(peaks, (-1, 3)).T
    return base + drift * x + exp(-0.5 * ((x[:, None] - centre) / width) ** 2) @ height


def _peak(x, height, centre, width, base):
    return base + height * exp(-0.5 * ((x - centre) / width) ** 2)


def _impedance(omega, series, transfer, capacity, exponent):
    """Return both parts of that of a Randles cell with a constant-phase element."""
    z = series + transfer / (1 + transfer * capacity * (1j * omega) ** exponent)
    return z.view(float)


EXPERIMENTS = {
    "epidemic": Experiment(
        _epidemic, np.arange(2, 72, 2), [0.42, 0.13, 6], 40,
        [(0, 5), (0, 5), (0, 1000)],
    ),
    "reactions": Experiment(
        _reactions, linspace(20, 1500, 25), [0.08, 0.011, 0.0023], 0.001,
        [(0, 100)] * 3,
    ),
    "enzyme": Experiment(
        _enzyme, linspace(0, 900, 30), [2.4e-3, 6e-6, 7e-4], 2e-5, [(0, 1)] * 3
    ),
    "raman": Experiment(
        _raman, linspace(1100, 1800, 140),
        [55, 420, 1348, 31, 900, 1583, 14, 210, 1621, 9], 8,
        [(0, 1e4)] + [(0, 1e5), (1000, 2000), (0, 500)] * 3,
    ),
    "chromatogram": Experiment(
        _chromatogram, linspace(0, 12, 120),
        [0.03, -0.001, 0.8, 4.3, 0.22, 0.35, 5.1, 0.3], 0.008,
        [(-10, 10)] * 2 + [(0, 100), (0, 12), (0, 10)] * 2,
    ),
    "oscillation": Experiment(
        lambda t, a, k, f, phase, c: a * exp(-k * t) * cos(2 * pi * f * t + phase) + c,
        linspace(0, 4, 160), [1.7, 0.6, 3.3, 0.9, 0.25], 0.05,
        [(0, 100), (0, 100), (0, 15), (-pi, pi), (-100, 100)],
    ),
    "dose_response": Experiment(
        lambda dose, low, high, ec50, n: low + (high - low) / (1 + (ec50 / dose) ** n),
        geomspace(1e-10, 1e-4, 24), [4, 97, 3e-7, 1.3], 2.5,
        [(-1000, 1000), (-1000, 1000), (0, 1), (0, 10)],
    ),
    "impedance": Experiment(
        _impedance, geomspace(0.1, 1e5, 30), [18, 640, 2.2e-5, 0.86], 3,
        [(0, 1e6), (0, 1e6), (0, 1), (0, 1)],
    ),
    "power_law": Experiment(
        lambda n, a, power, floor: a * n**power + floor,
        geomspace(1e3, 1e8, 20), [38, -0.27, 1.6], 0.02,
        [(0, 1e6), (-10, 10), (-100, 100)],
    ),
    "fluorescence": Experiment(
        lambda t, a, fast, b, slow, c: a * exp(-t / fast) + b * exp(-t / slow) + c,
        linspace(0, 30, 100), [7000, 0.9, 2200, 5.5, 40], 20,
        [(0, 1e6), (0, 1000), (0, 1e6), (0, 1000), (-1e4, 1e4)],
    ),
    "viscosity": Experiment(
        lambda heat, a, b, glass: a + b / (heat - glass),
        linspace(800, 1700, 18), [-2.6, 4300, 520], 0.02,
        [(-100, 100), (0, 1e6), (-1000, 1000)],
    ),
    "resonance": Experiment(
        lambda f, a, peak, q, c: a / np.hypot(1 - (f / peak) ** 2, f / peak / q) + c,
        linspace(2000, 9000, 90), [0.012, 5230, 24, 0.004], 0.002,
        [(0, 100), (0, 1e5), (0, 1e4), (-10, 10)],
    ),
}  # fmt: skip
# Each has one narrow basin, among hundreds of shallow ones.
NARROW = {
    "light_curve": Experiment(
        lambda t, a, f, phase, c: a * cos(2 * pi * f * t + phase) + c,
        np.random.default_rng(0).uniform(0, 40, 90), [0.8, 6.13, 2.1, 14], 0.25,
        [(0, 50), (0, 15), (-pi, pi), (-100, 100)],
    ),
    "beats": Experiment(
        lambda t, a, f, b, g: a * cos(2 * pi * f * t) + b * cos(2 * pi * g * t),
        np.random.default_rng(1).uniform(0, 8, 120), [1.0, 11.7, 0.5, 17.2], 0.2,
        [(0, 10), (0, 30)] * 2,
    ),
    "emission_line": Experiment(
        _chromatogram, linspace(400, 700, 1200), [2, 0.001, 1.1, 587.6, 0.5], 0.15,
        [(-100, 100), (-1, 1), (0, 100), (400, 700), (0, 20)],
    ),
}  # fmt: skip
# In the units of their instruments, and far from 1.
UNITS = {
    "h_alpha": Experiment(
        _peak, linspace(650, 662, 240), [4e-15, 656.3, 0.12, 1.1e-15], 1.5e-16,
        [(0, 1), (0, 1000), (0, 100), (0, 1)],
    ),
    "flare": Experiment(
        _peak, 1.7e9 + linspace(0, 3600, 180), [850, 1.7e9 + 2210, 95, 120], 15,
        [(0, 1e6), (1e9, 2e9), (0, 1e4), (0, 1e4)],
    ),
    "cavity": Experiment(
        lambda f, depth, f0, width, top: top - depth / (1 + ((f - f0) / width) ** 2),
        linspace(7.31e9, 7.33e9, 200), [0.6, 7.3174e9, 3.5e5, 0.95], 0.01,
        [(0, 10), (5e9, 8e9), (0, 1e8), (0, 10)],
    ),
    "rabi": Experiment(
        lambda t, a, life, f, c: a * exp(-t / life) * cos(2 * pi * f * t) + c,
        linspace(0, 2e-6, 150), [0.42, 9e-7, 6.1e6, 0.5], 0.02,
        [(0, 10), (0, 1e-3), (0, 3e7), (-10, 10)],
    ),
    "adoption": Experiment(
        lambda year, top, rate, middle: top / (1 + exp(-rate * (year - middle))),
        np.arange(1990.0, 2024), [4.6e9, 0.31, 2008.5], 5e7,
        [(0, 1e11), (0, 10), (1500, 2100)],
    ),
    "arrhenius": Experiment(
        lambda heat, a, energy: a * exp(-energy / (8.314 * heat)),
        linspace(290, 350, 14), [3e11, 7.4e4], 0.02, [(0, 1e15), (0, 1e6)],
    ),
    "diode": Experiment(
        lambda volts, leak, n, shunt: leak * np.expm1(volts / n / 0.02585)
        + volts / shunt,
        linspace(0.05, 0.6, 40), [2e-10, 1.6, 2e4], 5e-7, [(0, 1), (0, 10), (0, 1e9)],
    ),
    "planck": Experiment(
        lambda length, a, heat: a / length**5 / np.expm1(0.014388 / length / heat),
        linspace(4e-7, 2e-6, 60), [8e-21, 5400], 1e7, [(0, 1), (0, 1e5)],
    ),
}  # fmt: skip
ALL = EXPERIMENTS | NARROW | UNITS


def load(name: str, seed: int) -> Fit:
    """Make the data of an experiment."""
    model, x, truth, noise, bounds = ALL[name]
    truth = np.array(truth, float)
    rng = np.random.default_rng([zlib.crc32(name.encode()), seed])
    y = rng.normal(model(x, *truth), noise)

    def residuals(parameters: np.ndarray) -> np.ndarray:
        return model(x, *parameters) - y

    # A centre moves on the scale of the data, however far they are from zero.
    is_centre = (x.min() < truth) & (truth < x.max()) & (np.ptp(x) < truth)
    units = np.where(is_centre, np.ptp(x), abs(truth))
    best = least_squares(lambda z: residuals(truth + (z - 1) * units) / noise, truth**0)
    solution, squares = truth + (best.x - 1) * units, 2 * best.cost * noise**2
    return Fit(model, x, y, solution, squares, solution, careless=bounds)


def main(argv: list[str] | None = None) -> None:
    """Print the share of right answers."""
    parser = options(__doc__, SOLVERS, [*ALL, "all"])
    parser.set_defaults(problems=list(EXPERIMENTS))
    kinds = ["careless", *BOXES, "none", "off"]
    parser.add_argument("--boxes", nargs="+", choices=kinds, default=["careless"])
    args = parser.parse_args(argv)
    if args.problems == ["all"]:  # But for the narrow basins, which need bounds.
        args.problems = [*EXPERIMENTS, *UNITS]
    report(load, args)


if __name__ == "__main__":
    main()
