"""What counts as evidence for a minimum, and how long a solved problem waits."""

import numpy as np
import pytest
from scipy.optimize import differential_evolution, linprog

from rcma_opt import rcma_minimize

# The models here overflow in their wide bounds, and SciPy's polish then meets infinity.
pytestmark = pytest.mark.filterwarnings(
    "ignore::RuntimeWarning:tests.test_evidence",
    "ignore::RuntimeWarning:scipy.optimize._numdiff",
)


def squares(model, t, truth, noise):
    y = np.random.default_rng(0).normal(model(t, *truth), noise)
    return lambda p: ((model(t, *p) - y) ** 2).sum()


@pytest.mark.parametrize("seed", range(3))
def test_starts_that_agree_on_a_plateau_are_no_evidence(seed):
    t = np.linspace(0, 500, 12)
    func = squares(lambda t, a, k, c: a * np.exp(k * t) + c, t, [300, -0.008, 600], 3)
    result = rcma_minimize(func, [(-1000, 1000)] * 3, rng=seed)
    assert result.success and result.fun == pytest.approx(47.555, abs=1e-3)


@pytest.mark.parametrize("seed", range(3))
def test_a_saturated_rate_is_no_answer(seed):
    t, truth = np.linspace(100, 5000, 15), [40, 7e-4]
    func = squares(lambda t, a, k: a * (1 - np.exp(-k * t)), t, truth, 0.3)
    result = rcma_minimize(func, [(0, 1e3), (0, 1e4)], rng=seed)
    assert result.success and result.fun <= func(truth)


def test_a_variable_with_no_effect_does_not_keep_a_run_from_ending():
    result = rcma_minimize(lambda x: (x[0] - 1.3) ** 2 + 2, [(-5, 5)] * 2, rng=0)
    assert result.success and result.nfev < 6000
    assert result.x[0] == pytest.approx(1.3, abs=1e-6)


@pytest.mark.parametrize("seed", range(3))
def test_descents_that_stall_at_kinks_do_not_confirm_one_another(seed):
    x = np.linspace(-1, 1, 60)
    powers, y, ones = np.vander(x, 6), np.exp(x), np.ones((60, 1))
    rows = np.block([[powers, -ones], [-powers, -ones]])
    least = linprog(np.eye(7)[6], rows, np.r_[y, -y], bounds=(None, None)).fun
    result = rcma_minimize(lambda p: abs(powers @ p - y).max(), [(-2, 2)] * 6, rng=seed)
    assert result.success and result.fun == pytest.approx(least, rel=1e-3)


def mixture(p):
    first, second = (rate * np.exp(-rate * WAITS) for rate in p[1:])
    return -np.log(p[0] * first + (1 - p[0]) * second).sum()


WAITS = np.random.default_rng(4).exponential([0.05] * 300 + [2] * 200)


@pytest.mark.parametrize(
    ("func", "bounds"),
    [
        (lambda x: (x[0] - 2.7) ** 2 + 3, [(-10, 10)]),
        (mixture, [(0, 1), (0, 100), (0, 100)]),
    ],
    ids=["one variable", "a symmetry"],
)
def test_an_easy_problem_takes_few_more_evaluations_than_scipys(func, bounds):
    ours, theirs = (
        [solve(func, bounds, rng=seed) for seed in range(5)]
        for solve in (rcma_minimize, differential_evolution)
    )
    assert all(run.success and run.fun < theirs[0].fun + 1e-6 for run in ours)
    assert sum(run.nfev for run in ours) < 2.5 * sum(run.nfev for run in theirs)
