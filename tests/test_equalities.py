"""Equalities that are moved along: linear ones, among integers, and folded ones."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import LinearConstraint, NonlinearConstraint

from rcma_opt import RCMAOptimizer, rcma_minimize
from rcma_opt._searchers.axis.lattice import Lattice

WISH = np.array([300, 45, 170, 90, 210, 65, 140])
TILT = np.array([0.3, -0.7, 1.1, 0.2])


def bowl(x):
    return ((x - [2, 1, 4, 3]) ** 2).sum()


def at_most(function, limit=0.0):
    return NonlinearConstraint(function, -np.inf, limit)


def test_an_equality_written_with_abs():
    total = at_most(lambda x: abs(x.sum() - 6))
    result = rcma_minimize(bowl, [(0, 6)] * 4, constraints=total, rng=1)
    assert result.success and result.fun == pytest.approx(4, rel=1e-8)


@pytest.mark.parametrize(
    ("constraint", "width"),
    [
        (at_most(lambda x: abs(x @ TILT - 3)), 1e-8),
        (at_most(lambda x: abs(x @ TILT - 3), 1e-9), 1e-9),
        (at_most(lambda x: (x @ TILT - 3) ** 2), 1e-8),
        ({"type": "eq", "fun": lambda x: abs(x @ TILT - 3)}, 1e-8),
    ],
)
def test_a_folded_constraint_is_followed_and_kept(constraint, width):
    def func(x):
        assert abs(x @ TILT - 3) <= width
        return bowl(x)

    target = 1.9**2 / 1.83 + 1e-8
    result = rcma_minimize(
        func, [(0, 6)] * 4, constraints=constraint, target=target, maxiter=60, rng=0
    )
    assert result.stop_reason == "target"


def test_a_hinge_keeps_its_inside():
    hinge = at_most(lambda x: max(x.sum() - 10.5, 0))
    result = rcma_minimize(bowl, [(0, 20)] * 4, constraints=hinge, maxiter=10, rng=0)
    assert result.fun < 1e-10


def test_a_run_with_almost_no_feasible_values_claims_no_success():
    on_a_grid = at_most(lambda x: float((x != np.round(x)).any()))
    result = rcma_minimize(
        bowl, [(0, 6)] * 4, x0=np.ones(4), constraints=on_a_grid,
        popsize=2, maxiter=250, rng=0,
    )  # fmt: skip
    assert result.maxcv == 0 and result.stop_reason == "maxiter"


@pytest.mark.parametrize(
    ("total", "top"),
    [
        (LinearConstraint(np.ones(7), 880, 880), 900),
        (NonlinearConstraint(lambda x: (x / 10).sum(), 88, 88), None),
    ],
)
def test_integers_with_a_fixed_sum(total, top):
    result = rcma_minimize(
        lambda x: ((x - WISH) ** 2).sum(), [(0, top)] * 7,
        integrality=True, constraints=total, maxiter=100, rng=2,
    )  # fmt: skip
    assert result.success and result.fun == 2800


@settings(max_examples=30, deadline=None, derandomize=True)
@given(st.integers(0, 2**32), st.integers(1, 6), st.integers(1, 3))
def test_moves_keep_to_their_rooms_and_their_model(seed, n, m):
    rng = np.random.default_rng(seed)
    slopes, rooms = rng.integers(-3, 4, (n, m)), rng.integers(0, 30, 2 * n)
    values = -rng.integers(0, 3, m) * slopes.any(axis=0)
    lattice = Lattice(np.r_[slopes, -slopes].astype(float))
    firsts = np.r_[np.eye(n), -np.eye(n)][rooms > 0]
    moves, met = lattice.complete(
        firsts, values, rooms, rng.random((len(firsts), 2 * n))
    )
    moves = np.r_[moves[met], lattice.pairs(values, rooms)]
    if len(moves):
        moves = np.r_[moves, lattice.walk(moves, rng.normal(size=2 * n), values, rooms)]
    assert (values + moves @ slopes <= 0).all() and (moves == np.rint(moves)).all()
    assert (np.c_[moves, -moves] <= rooms).all()


def test_weights_that_sum_to_one():
    random, sums = np.random.default_rng(7), []
    matrix = random.normal(size=(60, 25))
    y = matrix[:, :4] @ [0.4, 0.3, 0.2, 0.1] + random.normal(0, 0.3, 60)
    result = rcma_minimize(
        lambda w: sums.append(w.sum()) or ((matrix @ w - y) ** 2).mean(),
        [(0, 1)] * 25, constraints=LinearConstraint(np.ones(25), 1, 1), rng=2,
    )  # fmt: skip
    assert result.success and result.fun == pytest.approx(0.108077945472, rel=1e-9)
    assert result.nfev < 5000 and result.nfev_by_searcher["repair"] < 100
    assert sums == pytest.approx(np.ones(len(sums)), abs=1e-10)


def test_samples_by_ask_and_tell_lie_on_a_linear_equality():
    opt, misses = RCMAOptimizer([(0, 6)] * 4, rng=0, tol=0, maxfev=1200), []
    while not opt.done:
        trial = opt.ask()
        misses.append(miss := trial.x @ TILT - 3)
        opt.tell(trial, bowl(trial.x), constraints=[miss, -miss])
    assert np.mean(np.abs(misses) < 1e-11) > 0.5
    assert opt.result().fun == pytest.approx(1.9**2 / 1.83, rel=1e-9)


@pytest.mark.parametrize("bounds", [None, [(0, None)] * 2, [(None, 9), (-np.inf, 9)]])
def test_constraints_need_no_bounds(bounds):
    result = rcma_minimize(
        lambda x: (x[0] - 5) ** 2 + (x[1] - 5) ** 2, bounds, x0=[0, 0],
        constraints=[NonlinearConstraint(np.linalg.norm, 5, 5), at_most(min, 3)],
        maxiter=15, rng=0,
    )  # fmt: skip
    assert result.fun == pytest.approx(5, abs=1e-7) and result.maxcv == 0
