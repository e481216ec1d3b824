"""Curve fits from a guess: their time beside SciPy's, and which fit they return.

"time" has guesses within a tenth of the truth, on 12 to 1,000 points. In "misplaced",
one of two to four lines or tones is guessed at a place that has none. In "meant", the
guess points to one feature, and the model lacks a stronger one beside it.
"""

import functools
import time
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.optimize import curve_fit

from rcma_opt import rcma_curve_fit
from studies_harness import grid, options, seeds, show

SIZES = [12, 30, 100, 300, 1000]
REPEATS = 3  # The least of so many times counts.


def _peak(x, height, centre, width, level):
    return height * np.exp(-0.5 * ((x - centre) / width) ** 2) + level


def _lines(x, level, *terms):
    return level + sum(_peak(x, *each, 0) for each in np.reshape(terms, (-1, 3)))


def _tones(x, level, *terms):
    waves = (a * np.sin(w * x + phase) for a, w, phase in np.reshape(terms, (-1, 3)))
    return level + sum(waves)


# Each has its truth for x from 0 to 10.
MODELS: dict[str, tuple[Callable, list[float]]] = {
    "line": (lambda x, a, b: a * x + b, [0.4, 1]),
    "decay": (lambda x, a, k, c: a * np.exp(-k * x) + c, [3, 0.5, 0.5]),
    "saturation": (lambda x, a, k: a * x / (k + x), [3, 2]),
    "logistic": (lambda x, a, k, c: a / (1 + np.exp(k * (c - x))), [3, 1.2, 4.4]),
    "peak": (_peak, [3, 4.4, 1.2, 0.5]),
    "ring": (
        lambda x, a, k, w, p: a * np.exp(-k * x) * np.sin(w * x + p),
        [3, 0.3, 1.4, 0.5],
    ),
}


def _timed(call: Callable[[], Any]) -> float:
    def once() -> float:
        start = time.process_time()
        call()
        return time.process_time() - start

    return min(once() for _ in range(REPEATS))


def _times(is_bounded: bool, name: str, size: int, seed: int) -> list[float]:
    random, (model, truth) = np.random.default_rng([seed, size]), MODELS[name]
    x = np.linspace(0, 10, size)
    y = random.normal(model(x, *truth), random.choice([0.02, 0.1, 0.3]))
    guess = truth * random.uniform(0.9, 1.1, len(truth))
    keywords = {"bounds": (-5, 20)} if is_bounded else {}
    return [
        _timed(functools.partial(fit, model, x, y, guess, **keywords))
        for fit in (rcma_curve_fit, curve_fit)
    ]


def _misplaced(route: dict, kind: str, seed: int) -> list[float]:
    random = np.random.default_rng([seed, 1])
    count, x = random.integers(2, 5), np.linspace(0, 100, random.choice([100, 300]))
    places = random.permutation(np.arange(8, 95, 12.0)) + random.uniform(-2, 2, 8)
    model, unit = (_tones, 0.02) if kind == "tones" else (_lines, 1)
    terms = np.c_[
        random.uniform(2, 10, count),
        unit * places[:count],
        random.uniform(1, 2.5, count),
    ]
    y = random.normal(model(x, 1, *terms.flat), 0.3)
    best = curve_fit(model, x, y, [1, *terms.flat], full_output=True)[2]["fvec"]
    terms[:, ::2] *= random.uniform(0.8, 1.25, (count, 2))
    terms[random.integers(count), 1] = unit * places[-1]
    fit = rcma_curve_fit(model, x, y, [1, *terms.flat], rng=seed, **route)
    return [fit.chi2 <= 1.001 * best.dot(best), fit.result.nfev]


def _meant(route: dict, kind: str, seed: int) -> list[float]:
    random, x = np.random.default_rng([seed, 2]), np.linspace(0, 100, 200)
    model, (own, other) = (
        _lines,
        random.permutation([30, 70]) + random.uniform(-9, 9, 2),
    )
    truth = np.array([10, 5, own, 1.5])
    rest = {
        "second line": _peak(x, 10, other, 1.5, 0),
        "tenfold line": _peak(x, 50, other, 1.5, 0),
        "hot pixel": 30.0 * (np.arange(200) == int(2 * other)),
        "harmonic": 8 * np.sin(own / 100 * x),
    }[kind]
    if kind == "harmonic":
        model, truth = _tones, np.array([10, 3, own / 50, 1])
    y = random.normal(model(x, *truth) + rest, 1)
    guess = truth * random.uniform(0.8, 1.25, 4) ** [0.2, 1, 0, 1]
    fit = rcma_curve_fit(model, x, y, guess, rng=seed, **route)
    return [abs(fit.popt[2] / truth[2] - 1) < 0.1, fit.result.nfev]


ANSWERS = {
    "misplaced": (_misplaced, ["lines", "tones"]),
    "meant": (_meant, ["second line", "tenfold line", "hot pixel", "harmonic"]),
}
# Any option of the search has the engine make the descent.
ROUTES = {"default": {}, "engine": {"tol": 0.0099}}


def _answer(study: str, route: str, kind: str, seed: int) -> list[float]:
    with warnings.catch_warnings(action="ignore"):
        return ANSWERS[study][0](ROUTES[route], kind, seed)


def main(argv: list[str] | None = None) -> None:
    """Print the ratios of time, and the shares of right answers."""
    args = options(__doc__, ROUTES, ["time", *ANSWERS], seeds=30).parse_args(argv)
    if "time" in args.problems:
        with warnings.catch_warnings(action="ignore"):
            ours, theirs = grid(_times, [0, 1], MODELS, SIZES, seeds(args), workers=1)
        rows = [
            [f"{np.median(a / b):.2f}", f"{a.sum() / b.sum():.2f}"]
            for a, b in zip(ours, theirs, strict=True)
        ]
        show("Time over SciPy's", ["Median", "In sum"], ["No bounds", "Bounds"], rows)
    for study in (each for each in ANSWERS if each in args.problems):
        kinds, measure = ANSWERS[study][1], functools.partial(_answer, study)
        right, calls = grid(
            measure, args.solvers, kinds, seeds(args), workers=args.workers
        )
        cells = np.vectorize("{:.0%} ({:,.0f})".format)(right.mean(-1), calls.mean(-1))
        show(f"{study}: right (calls)", kinds, args.solvers, cells)


if __name__ == "__main__":
    main()
