"""Rates on a logarithmic scale, which lose their effect toward their bounds."""

import numpy as np
import pytest
from scipy.optimize import rosen

from rcma_opt import RCMAOptimizer, rcma_minimize

T = np.geomspace(0.02, 50, 25)
TRUTH = np.log10([3, 8, 1, 0.7, 0.4, 0.05])


def washout(logs):
    rates = 10.0**logs
    return rates[::2] @ np.exp(-np.outer(rates[1::2], T))


def misfit(logs):
    return np.log(np.square(washout(logs) - washout(TRUTH)).sum() + 1e-8)


@pytest.mark.parametrize(
    ("func", "bounds", "expected"),
    [
        (misfit, (-7, 4), True),
        (rosen, (-5, 10), False),
        (np.linalg.norm, (-1, 99), False),
    ],
)
def test_plateaus_are_told_from_bowls(func, bounds, expected):
    verdicts = []
    for seed in range(5):
        opt = RCMAOptimizer([bounds] * 6, rng=seed)
        for _ in range(400):
            trial = opt.ask()
            opt.tell(trial, func(trial.x))
        verdicts.append(opt._run.engine.context.traits.plateaus)
    assert verdicts.count(expected) >= 4


def test_one_huge_value_makes_no_plateau():
    def spiked(x):
        return x @ x + 1e9 * (abs(x - 0.74) < 1e-3).sum()  # The test samples 0.74.

    opt = RCMAOptimizer([(-1, 1)] * 6, rng=0)
    values = []
    for _ in range(400):
        trial = opt.ask()
        values.append(spiked(trial.x))
        opt.tell(trial, values[-1])
    assert sum(value > 1e8 for value in values) >= 3
    assert not opt._run.engine.context.traits.plateaus


def test_every_process_of_a_washout_is_brought_back():
    runs = [
        rcma_minimize(misfit, [(-7, 4)] * 6, maxfev=5000, rng=seed) for seed in range(5)
    ]
    assert sum(each.fun < misfit(TRUTH) + 1 for each in runs) >= 4
