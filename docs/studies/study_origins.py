"""Fits with no guess, in random units, whose data lie near the origin or far from it.

Each model can follow a shift of x, so one draw has the same best chi-square at every
distance. A fit is right when its own is at most 0.1 above that.
"""

import time
import zlib

import numpy as np
from numpy import cos, pi, sin, tanh

import rcma_opt
from studies_hard_fits import HardFit, gaussian, lorentzian, simulated
from studies_harness import grid, options, seeds, show

POINTS, NOISE = 90, 0.03


def _peak(x, height, centre, width, level):
    return level + gaussian(x, height, centre, width)


def _step(x, height, centre, width, level):
    return level + height * tanh((x - centre) / width)


def _period(x, height, period, phase, level):
    return level + height * sin(2 * pi * x / period + phase)


def _quadratures(x, a, b, omega, level):
    return level + a * cos(omega * x) + b * sin(omega * x)


def _dip(x, depth, centre, width, level, tilt):
    return level + tilt * x - lorentzian(x, depth, centre, width)


def _doublet(x, h1, c1, w1, h2, c2, w2, level):
    return level + gaussian(x, h1, c1, w1) + gaussian(x, h2, c2, w2)


def _burst(x, height, centre, width, frequency, phase):
    return gaussian(x, height, centre, width) * sin(2 * pi * frequency * x + phase)


def _knee(x, level, tilt, change, knee):
    return level + tilt * x + change * np.maximum(x - knee, 0)


# Each parameter's range for data of size 1 on [0, 1], and its powers of both units.
HEIGHT, LEVEL, TILT = (0.5, 1, 0, 1), (-3, 3, 0, 1), (-2, 2, -1, 1)
CENTRE, PHASE = (0.25, 0.75, 1, 0), (-pi, pi, 0, 0)
LINE = (0.03, 0.04, 1, 0)
MODELS = {
    "peak": (_peak, [HEIGHT, CENTRE, (0.02, 0.1, 1, 0), LEVEL]),
    "step": (_step, [HEIGHT, CENTRE, (0.02, 0.1, 1, 0), LEVEL]),
    "period": (_period, [HEIGHT, (0.04, 0.3, 1, 0), PHASE, LEVEL]),
    "quadratures": (_quadratures, [HEIGHT, (-1, 1, 0, 1), (20, 150, -1, 0), LEVEL]),
    "dip": (_dip, [(0.2, 0.5, 0, 1), CENTRE, (0.01, 0.03, 1, 0), LEVEL, TILT]),
    "doublet": (
        _doublet,
        [HEIGHT, (0.4, 0.42, 1, 0), LINE, HEIGHT, (0.47, 0.5, 1, 0), LINE, LEVEL],
    ),
    "burst": (_burst, [HEIGHT, CENTRE, (0.06, 0.15, 1, 0), (6, 20, -1, 0), PHASE]),
    "knee": (_knee, [LEVEL, TILT, (1, 3, -1, 1), CENTRE]),
}


def load(name: str, spans: float, seed: int) -> HardFit:
    """Draw a fit near the origin, and move its data so many spans away."""
    rng = np.random.default_rng([zlib.crc32(name.encode()), seed])
    (model, ranges), (span, size) = MODELS[name], 10 ** rng.uniform(-6, 6, 2)
    low, high, of_x, of_y = np.transpose(ranges)
    truth = rng.uniform(low, high) * span**of_x * size**of_y
    x = span * np.sort(rng.random(POINTS))
    return simulated(model, x, truth, NOISE * size, rng)._replace(x=x + spans * span)


def measure(spans: float, name: str, seed: int) -> list[float]:
    """Return whether the fit is right, its calls and its time."""
    fit, began = load(name, spans, seed), time.process_time()
    try:
        result = rcma_opt.rcma_curve_fit(fit.model, fit.x, fit.y, rng=seed).result
    except RuntimeError as error:
        result = error.rcma_result
    right = np.square(fit.residuals(result.x)).sum() <= fit.enough
    return [right, result.nfev, time.process_time() - began]


def main(argv: list[str] | None = None) -> None:
    """Print the share of right fits, and their mean calls, at each distance."""
    parser = options(__doc__, ["rcma_curve_fit"], MODELS, seeds=10)
    parser.add_argument("--spans", nargs="+", type=float, default=[0, 100, 100_000])
    args = parser.parse_args(argv)
    runs = grid(measure, args.spans, args.problems, seeds(args), workers=args.workers)
    runs = np.moveaxis(runs, 0, -1)
    means = runs.mean(axis=2)
    means = np.concatenate([means, means.mean(axis=1, keepdims=True)], axis=1)
    cells = [
        [
            f"{right:.0%} ({calls:,.0f}, {seconds:.2f} s)"
            for right, calls, seconds in row
        ]
        for row in means.swapaxes(0, 1)
    ]
    header = [f"{spans:,.0f} spans" for spans in args.spans]
    show("Right (mean calls, time)", header, [*args.problems, "all"], cells)
    if args.per_problem:
        for spans, table in zip(header, runs, strict=True):
            show(spans, seeds(args), args.problems, table[..., 0])


if __name__ == "__main__":
    main()
