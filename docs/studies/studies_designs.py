"""Constrained and mixed-integer problems of known optimum.

g01 to g13 are those of Liang et al., "Problem Definitions and Evaluation Criteria for
the CEC 2006 Special Session on Constrained Real-Parameter Optimization". Equalities
are exact here, where that report allows 1e-4, so four optima are a little higher.
"""

import time
import warnings
from collections import Counter
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy import cos, pi, sin
from scipy.optimize import NonlinearConstraint

from rcma_opt._core.state import Array

VIOLATION = 1e-6  # A result that breaks a constraint by more has an infinite error.
SOLVED = 1e-4


class Design(NamedTuple):
    """Minimise `cost`, with `below` at most zero and `equal` zero."""

    optimum: float
    bounds: Sequence[tuple[float, float]]
    cost: Callable[[Array], float]
    below: Callable[[Array], Any] | None = None
    equal: Callable[[Array], Any] | None = None
    integrality: list[bool] | None = None


def _g01_below(x: Array) -> list[float]:
    a, b, c, d, e, f, g, h, i, j, k, m, _ = x
    return [
        2 * (a + b) + j + k - 10, 2 * (a + c) + j + m - 10, 2 * (b + c) + k + m - 10,
        j - 8 * a, k - 8 * b, m - 8 * c,
        j - 2 * d - e, k - 2 * f - g, m - 2 * h - i,
    ]  # fmt: skip


def _g02(x: Array) -> float:
    squares = cos(x) ** 2
    weight = np.arange(1, 21) @ x**2 + 1e-300
    return -abs(squares @ squares - 2 * squares.prod()) / weight**0.5


def _g04_below(x: Array) -> list[float]:
    a, b, c, d, e = x
    u = 85.334407 + 0.0056858 * b * e + 0.0006262 * a * d - 0.0022053 * c * e
    v = 80.51249 + 0.0071317 * b * e + 0.0029955 * a * b + 0.0021813 * c * c
    w = 9.300961 + 0.0047026 * c * e + 0.0012547 * a * c + 0.0019085 * c * d
    return [-u, u - 92, 90 - v, v - 110, 20 - w, w - 25]


def _g05_equal(x: Array) -> list[float]:
    a, b, c, d = x
    return [
        1000 * (sin(-c - 0.25) + sin(-d - 0.25)) + 894.8 - a,
        1000 * (sin(c - 0.25) + sin(c - d - 0.25)) + 894.8 - b,
        1000 * (sin(d - 0.25) + sin(d - c - 0.25)) + 1294.8,
    ]


def _g07(x: Array) -> float:
    a, b = x[:2]
    squares = (x[2:] - [10, 5, 3, 1, 0, 11, 10, 7]) ** 2 @ [1, 4, 1, 2, 5, 7, 2, 1]
    return a * a + b * b + a * b - 14 * a - 16 * b + squares + 45


def _g07_below(x: Array) -> list[float]:
    a, b, c, d, e, f, g, h, i, j = x
    return [
        4 * a + 5 * b - 3 * g + 9 * h - 105,
        10 * a - 8 * b - 17 * g + 2 * h,
        -8 * a + 2 * b + 5 * i - 2 * j - 12,
        3 * (a - 2) ** 2 + 4 * (b - 3) ** 2 + 2 * c * c - 7 * d - 120,
        5 * a * a + 8 * b + (c - 6) ** 2 - 2 * d - 40,
        a * a + 2 * (b - 2) ** 2 - 2 * a * b + 14 * e - 6 * f,
        0.5 * (a - 8) ** 2 + 2 * (b - 4) ** 2 + 3 * e * e - f - 30,
        -3 * a + 6 * b + 12 * (i - 8) ** 2 - 7 * j,
    ]


def _g09(x: Array) -> float:
    a, b, c, d, e, f, g = x
    return (
        (a - 10) ** 2 + 5 * (b - 12) ** 2 + c**4 + 3 * (d - 11) ** 2 + 10 * e**6
        + 7 * f * f + g**4 - 4 * f * g - 10 * f - 8 * g
    )  # fmt: skip


def _g09_below(x: Array) -> list[float]:
    a, b, c, d, e, f, g = x
    return [
        2 * a * a + 3 * b**4 + c + 4 * d * d + 5 * e - 127,
        7 * a + 3 * b + 10 * c * c + d - e - 282,
        23 * a + b * b + 6 * f * f - 8 * g - 196,
        4 * a * a + b * b - 3 * a * b + 2 * c * c + 5 * f - 11 * g,
    ]


def _g10_below(x: Array) -> list[float]:
    a, b, c, d, e, f, g, h = x
    return [
        0.0025 * (d + f) - 1,
        0.0025 * (e + g - d) - 1,
        0.01 * (h - e) - 1,
        100 * a - a * f + 833.33252 * d - 83333.333,
        b * (d - g) + 1250 * (e - d),
        c * (e - h) - 2500 * e + 1250000,
    ]


def _vessel(x: Array) -> float:
    """Return the cost of a vessel whose plates come in sixteenths of an inch."""
    shell, head, radius, length = x[0] / 16, x[1] / 16, x[2], x[3]
    return (
        0.6224 * shell * radius * length + 1.7781 * head * radius**2
        + 3.1661 * shell**2 * length + 19.84 * shell**2 * radius
    )  # fmt: skip


def _vessel_below(x: Array) -> list[float]:
    shell, head, radius, length = x[0] / 16, x[1] / 16, x[2], x[3]
    volume = pi * radius**2 * (length + 4 / 3 * radius)
    return [0.0193 * radius - shell, 0.00954 * radius - head, 1296000 - volume]


DESIGNS = {
    "g01": Design(
        -15,
        [(0, 1)] * 9 + [(0, 100)] * 3 + [(0, 1)],
        lambda x: 5 * x[:4] @ (1 - x[:4]) - x[4:].sum(),
        _g01_below,
    ),
    "g02": Design(
        -0.80361910412559,
        [(0, 10)] * 20,
        _g02,
        lambda x: [0.75 - x.prod(), x.sum() - 150],
    ),
    "g03": Design(
        -1, [(0, 1)] * 10, lambda x: -1e5 * x.prod(), equal=lambda x: x @ x - 1
    ),
    "g04": Design(
        -30665.538671783317,
        [(78, 102), (33, 45)] + [(27, 45)] * 3,
        lambda x: (
            5.3578547 * x[2] ** 2 + x[0] * (0.8356891 * x[4] + 37.293239) - 40792.141
        ),
        _g04_below,
    ),
    "g05": Design(
        5126.498109595,
        [(0, 1200)] * 2 + [(-0.55, 0.55)] * 2,
        lambda x: 3 * x[0] + 1e-6 * x[0] ** 3 + 2 * x[1] + 2e-6 / 3 * x[1] ** 3,
        lambda x: [x[2] - x[3] - 0.55, x[3] - x[2] - 0.55],
        _g05_equal,
    ),
    "g06": Design(
        -6961.81387558015,
        [(13, 100), (0, 100)],
        lambda x: (x[0] - 10) ** 3 + (x[1] - 20) ** 3,
        lambda x: [
            100 - (x[0] - 5) ** 2 - (x[1] - 5) ** 2,
            (x[0] - 6) ** 2 + (x[1] - 5) ** 2 - 82.81,
        ],
    ),
    "g07": Design(24.30620906818, [(-10, 10)] * 10, _g07, _g07_below),
    "g08": Design(
        -0.0958250414180359,
        [(1e-5, 10)] * 2,
        lambda x: -((sin(2 * pi * x[0]) / x[0]) ** 3) * sin(2 * pi * x[1]) / x.sum(),
        lambda x: [x[0] ** 2 - x[1] + 1, 1 - x[0] + (x[1] - 4) ** 2],
    ),
    "g09": Design(680.630057374402, [(-10, 10)] * 7, _g09, _g09_below),
    "g10": Design(
        7049.24802052867,
        [(100, 10000)] + [(1000, 10000)] * 2 + [(10, 1000)] * 5,
        lambda x: x[:3].sum(),
        _g10_below,
    ),
    "g11": Design(
        0.75,
        [(-1, 1)] * 2,
        lambda x: x[0] ** 2 + (x[1] - 1) ** 2,
        equal=lambda x: x[1] - x[0] ** 2,
    ),
    "g12": Design(
        -1,
        [(-1.7, 8.3)] * 3,  # Shifted, since the optimum is the centre of (0, 10).
        lambda x: ((x - 5) ** 2).sum() / 100 - 1,
        lambda x: ((x - x.round().clip(1, 9)) ** 2).sum() - 0.0625,
    ),
    "g13": Design(
        0.0539498477703,
        [(-2.3, 2.3)] * 2 + [(-3.2, 3.2)] * 3,
        lambda x: np.exp(x.prod()),
        equal=lambda x: [
            x @ x - 10,
            x[1] * x[2] - 5 * x[3] * x[4],
            (x[:2] ** 3).sum() + 1,
        ],
    ),
    "pressure vessel": Design(
        6059.714335048436,
        [(1, 99)] * 2 + [(10, 200)] * 2,
        _vessel,
        _vessel_below,
        integrality=[True, True, False, False],
    ),
    "gear train": Design(
        2.7008571488865134e-12,
        [(12, 60)] * 4,
        lambda x: (1 / 6.931 - x[0] * x[1] / (x[2] * x[3])) ** 2,
        integrality=[True] * 4,
    ),
}


def run(solver: Callable[..., Any], design: Design, **keywords: Any) -> list[float]:
    """Return the error, the calls of the objective and the constraints, and seconds."""
    calls: Counter[Any] = Counter()

    def counted(function: Callable[[Array], Any]) -> Callable[[Array], Any]:
        def call(x: Array) -> Any:
            calls[function] += 1
            return function(x)

        return call

    sides = [(design.below, -np.inf), (design.equal, 0.0)]
    constraints = [NonlinearConstraint(counted(f), low, 0) for f, low in sides if f]
    start = time.process_time()
    with warnings.catch_warnings(action="ignore"):
        x = solver(
            counted(design.cost),
            design.bounds,
            constraints=constraints,
            integrality=design.integrality,
            **keywords,
        ).x
    seconds = time.process_time() - start
    nfev, ncev = calls.pop(design.cost, 0), max(calls.values(), default=0)
    error = abs(design.cost(x) / design.optimum - 1)
    for constraint in constraints:
        values = np.asarray(constraint.fun(x))
        if (values > VIOLATION).any() or (values < constraint.lb - VIOLATION).any():
            error = np.inf
    return [error, nfev, ncev, seconds]
