"""Designs that need two changes at once: assignments, switches and thresholds."""

import itertools

import numpy as np
import pytest
from scipy.optimize import LinearConstraint, NonlinearConstraint, rosen

from rcma_opt import RCMAOptimizer, rcma_minimize
from study_switches import PROBLEMS

WISH = np.array([0.5, 0.2, 0.8, 0.3, 0.6, 0.4])


@pytest.mark.parametrize("name", ["assignment-6", "units-6", "subset-8"])
def test_a_default_run_ends_at_the_proved_optimum(name):
    arguments, optimum = PROBLEMS[name](np.random.default_rng(0))
    result = rcma_minimize(**arguments, tol=0.3, rng=0)
    assert result.success and result.fun == pytest.approx(optimum)


def test_ordered_thresholds_end_at_the_fewest_errors():
    # The draw of seed 0 has a lowest step that is too narrow to be found each time.
    arguments, optimum = PROBLEMS["thresholds-6"](np.random.default_rng(1))
    assert rcma_minimize(**arguments, tol=0.3, rng=0).fun == optimum


def test_no_swap_gains_at_the_end_of_even_a_hasty_run():
    def length(order):
        return np.hypot(*np.diff(towns[order.astype(int)], axis=0).T).sum()

    towns = np.random.default_rng(0).random((8, 2))
    result = rcma_minimize(
        length, [(0, 7)] * 8, integrality=True, tol=0.9, rng=0,
        constraints=NonlinearConstraint(lambda x: len({*x}), 8, 8),
    )  # fmt: skip
    assert result.success
    for pair in itertools.combinations(range(8), 2):
        order = result.x.copy()
        order[[*pair]] = order[[*pair[::-1]]]
        assert length(order) >= result.fun


@pytest.mark.parametrize("count", [np.count_nonzero, lambda x: (x > 1e-6).sum()])
def test_at_most_two_variables_are_not_zero(count):
    result = rcma_minimize(
        lambda x: ((x - WISH) ** 2).sum(), [(0, 1)] * 6,
        constraints=NonlinearConstraint(count, 0, 2), rng=0,
    )  # fmt: skip
    assert result.success and result.fun == pytest.approx(0.54, abs=1e-5)
    assert result.nit < 300  # Usually 20; more if it uses the room below the threshold.


def test_a_count_may_be_a_limited_output():
    result = rcma_minimize(
        lambda x: {"error": ((x - WISH) ** 2).sum(), "count": np.count_nonzero(x)},
        [(0, 1)] * 6, outputs={"error": "minimize", "count": (None, 2)},
        maxfev=1200, rng=0,
    )  # fmt: skip
    assert result.maxcv == 0 and result.fun == pytest.approx(0.54, abs=1e-5)


@pytest.mark.parametrize("name", ["assignment-6", "units-6", "subset-6"])
def test_a_design_is_found_when_infeasible_ones_have_values_too(name):
    arguments, optimum = PROBLEMS[name](np.random.default_rng(1))
    func, limit = arguments.pop("func"), arguments.pop("constraints")
    opt = RCMAOptimizer(**arguments, maxfev=9000, target=optimum * (1 + 1e-6), rng=1)
    while not opt.done:
        trial = opt.ask()
        x = trial.params or trial.x
        amount = limit.fun(x)
        opt.tell(trial, func(x), constraints=[amount - limit.ub, limit.lb - amount])
    assert opt.result().stop_reason == "target"


def test_a_descent_that_cannot_meet_a_constraint_ends():
    opt = RCMAOptimizer([(0, 1)] * 6, x0=np.full(6, 0.5), noisy=False, rng=0)
    for _ in range(400):
        trial = opt.ask()
        opt.tell(trial, ((trial.x - WISH) ** 2).sum(), constraints=[1.0])
    assert opt.result().nfev_by_searcher["initial"] > 1  # It follows the guess's.


def test_a_few_shares_that_add_up_to_one():
    limits = [
        NonlinearConstraint(np.count_nonzero, 0, 3),
        LinearConstraint(np.ones(6), 1, 1),
    ]
    result = rcma_minimize(
        lambda x: WISH @ x**2, [(0, 1)] * 6, constraints=limits, rng=0
    )
    assert result.success
    assert result.fun == pytest.approx(1 / (1 / 0.2 + 1 / 0.3 + 1 / 0.4))


def test_a_constraint_with_a_slope_brings_no_trial_at_zero():
    def product(x):
        assert x.all()
        return x.prod()

    limit = NonlinearConstraint(product, -np.inf, 2)
    assert rcma_minimize(rosen, [(-2, 3)] * 3, constraints=limit, rng=0).fun < 1e-8


def test_a_search_among_switches_resumes_exactly(tmp_path):
    def go_on(opt):
        for _ in range(400):
            x = (trial := opt.ask()).x
            opt.tell(trial, ((x - WISH) ** 2).sum(), constraints=[sum(x != 0) - 2])
        return x.tolist()

    opt = RCMAOptimizer([(0, 1)] * 6, rng=0)
    go_on(opt)
    opt.save(tmp_path / "run.rcma")
    assert go_on(RCMAOptimizer.load(tmp_path / "run.rcma")) == go_on(opt)
