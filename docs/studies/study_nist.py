"""Default calls on NIST's 27 certified nonlinear regressions.

A parameter's size is the largest of its two starting values and its certified value.
"""

import functools
import re
from pathlib import Path

import numpy as np
from numpy import arctan, cos, exp, pi, sin

from studies_fitting import BOXES, GUESSES, SOLVERS, Fit, report
from studies_harness import options


def _saturation(x, a, k):
    return a * (1 - exp(-k * x))


def _chwirut(x, k, a, b):
    return exp(-k * x) / (a + b * x)


def _lanczos(x, a, p, b, q, c, r):
    return a * exp(-p * x) + b * exp(-q * x) + c * exp(-r * x)


def _gauss(x, a, k, b, p, v, c, q, w):
    peaks = b * exp(-(((x - p) / v) ** 2)) + c * exp(-(((x - q) / w) ** 2))
    return a * exp(-k * x) + peaks


def _cubics(x, a, b, c, d, p, q, r):
    return (a + x * (b + x * (c + x * d))) / (1 + x * (p + x * (q + x * r)))


def _enso(x, level, a, b, first, c, d, second, e, f):
    year, p, q = 2 * pi / 12 * x, 2 * pi / first * x, 2 * pi / second * x
    cycles = c * cos(p) + d * sin(p) + e * cos(q) + f * sin(q)
    return level + a * cos(year) + b * sin(year) + cycles


# Each takes the predictor, or a row for each, and then the parameters in NIST's order.
MODELS = {
    "Bennett5": lambda x, a, b, c: a * (b + x) ** (-1 / c),
    "BoxBOD": _saturation,
    "Chwirut1": _chwirut,
    "Chwirut2": _chwirut,
    "DanWood": lambda x, a, b: a * x**b,
    "ENSO": _enso,
    "Eckerle4": lambda x, a, w, p: a / w * exp(-0.5 * ((x - p) / w) ** 2),
    "Gauss1": _gauss,
    "Gauss2": _gauss,
    "Gauss3": _gauss,
    "Hahn1": _cubics,
    "Kirby2": lambda x, a, b, c, p, q: (a + x * (b + x * c)) / (1 + x * (p + x * q)),
    "Lanczos1": _lanczos,
    "Lanczos2": _lanczos,
    "Lanczos3": _lanczos,
    "MGH09": lambda x, a, b, c, d: a * x * (x + b) / (x * (x + c) + d),
    "MGH10": lambda x, a, b, c: a * exp(b / (x + c)),
    "MGH17": lambda x, a, b, c, p, q: a + b * exp(-p * x) + c * exp(-q * x),
    "Misra1a": _saturation,
    "Misra1b": lambda x, a, b: a * (1 - (1 + b / 2 * x) ** -2),
    "Misra1c": lambda x, a, b: a * (1 - (1 + 2 * b * x) ** -0.5),
    "Misra1d": lambda x, a, b: a * b * x / (1 + b * x),
    "Nelson": lambda x, a, b, k: a - b * x[0] * exp(-k * x[1]),
    "Rat42": lambda x, a, b, k: a / (1 + exp(b - k * x)),
    "Rat43": lambda x, a, b, k, n: a / (1 + exp(b - k * x)) ** (1 / n),
    "Roszman1": lambda x, a, b, c, d: a - b * x - arctan(c / (x - d)) / pi,
    "Thurber": _cubics,
}


@functools.cache
def load(folder: Path, name: str, seed: int = 0) -> Fit:
    """Read one of NIST's files."""
    text = (folder / f"{name}.dat").read_text()
    table = np.loadtxt(re.findall(r"^\s*b\d+ *=(.*)", text, re.M), ndmin=2)
    solution, errors = table[:, 2], table[:, 3]
    squares = float(re.findall(r"Residual Sum of Squares:\s*(\S+)", text)[0])
    data = text.rpartition("Data:")[2].splitlines()[1:]
    y, *predictors = np.loadtxt(data).T.copy()
    y = np.log(y) if name == "Nelson" else y
    x, guesses = np.squeeze(predictors), table[:, :2].T
    sizes = np.copysign(abs(table[:, :3]).max(axis=1), solution)
    return Fit(MODELS[name], x, y, solution, squares, sizes, errors, guesses=guesses)


def main(argv: list[str] | None = None) -> None:
    """Print the share of right answers in each kind of box."""
    parser = options(__doc__, SOLVERS, MODELS)
    parser.add_argument("folder", type=Path, help="with NIST's files, as Misra1a.dat")
    kinds = [*BOXES, *GUESSES]
    parser.add_argument("--boxes", nargs="+", choices=kinds, default=list(BOXES))
    args = parser.parse_args(argv)
    report(functools.partial(load, args.folder), args)


if __name__ == "__main__":
    main()
