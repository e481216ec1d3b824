"""Constraints in rcma_minimize: repair, ranking, and a polish that stays feasible."""

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from scipy.optimize import LinearConstraint, NonlinearConstraint, rosen

from rcma_opt import AutoSettings, RCMAOptimizer, RCMAWarning, rcma_minimize
from rcma_opt._searchers.gradient.quadratic_program import constrained_step
from studies_designs import DESIGNS, run

BOX = [(-2, 3)] * 3


def recorded(points, func=rosen):
    return lambda x: points.append(x.copy()) or func(x)


def test_shortest_step_by_hand():
    def shortest_step(rows, needs, down, up):
        return constrained_step(-rows, needs, down, up)[0]

    rows, needs, far = np.array([[1.0, 1.0]]), np.array([2.0]), np.full(2, 9.0)
    assert shortest_step(rows, needs, -far, far) == pytest.approx([1, 1])
    assert shortest_step(rows, -needs, -far, far) == pytest.approx([0, 0])
    up = np.array([0.5, 9.0])
    assert shortest_step(rows, needs, -far, up) == pytest.approx([0.5, 1.5])


@settings(max_examples=25, deadline=None, derandomize=True)
@given(st.integers(0, 2**32), st.integers(2, 12), st.floats(-6, 6))
@example(2174, 10, -3)
def test_the_objective_sees_only_points_on_linear_equalities(seed, count, magnitude):
    rng, points = np.random.default_rng(seed), []
    matrix = rng.normal(size=(rng.integers(1, count), count)) * 10**magnitude
    matrix = np.vstack([matrix, matrix[0]])  # A redundant row must do no harm.
    sums = matrix @ rng.random(count)
    result = rcma_minimize(
        recorded(points, np.sum),
        [(0, 1)] * count,
        constraints=LinearConstraint(matrix, sums, sums),
        maxiter=8,
        popsize=1,
        polish=False,
        rng=seed,
    )
    assert points and result.maxcv == 0
    misses, scales = abs(points @ matrix.T - sums), points @ abs(matrix.T)
    assert (misses <= 1.01e-9 * scales).all()  # The documented tolerance.


@pytest.mark.parametrize("polish", [False, True])
@pytest.mark.parametrize("band", [0, 1e-7])
def test_the_objective_sees_only_points_on_a_sphere(polish, band):
    points = []
    result = rcma_minimize(
        recorded(points, np.sum),
        BOX,
        constraints=NonlinearConstraint(lambda x: x @ x, 3 - band, 3 + band),
        polish=polish,
        maxiter=12,
        rng=0,
    )
    assert max(abs(x @ x - 3) for x in points) <= max(band * 1.01, 3e-8)
    assert result.fun == pytest.approx(-3, abs=1e-7 if polish else 1e-2)
    assert result.maxcv == 0


def test_polish_never_crosses_an_inequality():
    def root(x):
        assert x @ x <= 1 and x[0] + x[1] >= 1.2
        return -x[2]

    constraints = NonlinearConstraint(
        lambda x: [x @ x, x[0] + x[1]], [0, 1.2], [1, np.inf]
    )
    result = rcma_minimize(root, BOX, constraints=constraints, maxiter=2, rng=0)
    assert result.fun == pytest.approx(-(0.28**0.5), abs=1e-9)


def test_a_nan_constraint_is_violated():
    constraint = NonlinearConstraint(lambda x: np.nan if x[0] < 2 else 0, -1, 1)
    result = rcma_minimize(rosen, BOX, constraints=constraint, maxiter=5, rng=0)
    assert result.x[0] >= 2 and result.maxcv == 0
    never = NonlinearConstraint(lambda x: np.nan, -1, 1)
    result = rcma_minimize(pytest.fail, BOX, constraints=never, maxiter=1, rng=0)
    assert not result.success and result.maxcv == np.inf


@pytest.mark.parametrize("seed", range(5))
def test_conflicting_constraints_give_the_least_violating_point(seed):
    conflict = [LinearConstraint([1, 0, 0], 2), LinearConstraint([1, 0, 0], ub=1)]
    result = rcma_minimize(pytest.fail, BOX, constraints=conflict, maxiter=60, rng=seed)
    assert result.maxcv == pytest.approx(0.5, abs=1e-3)
    assert "does not satisfy the constraints" in result.message


def test_an_equality_among_integers():
    result = rcma_minimize(
        lambda x: ((x - [1, 2, 3]) ** 2).sum(),
        [(0, 9)] * 3,
        constraints=LinearConstraint([1, 1, 1], 12, 12),
        integrality=True,
        rng=0,
    )
    assert result.x.tolist() == [3, 4, 5]


def test_a_switch_that_pins_a_variable_does_not_stop_the_polish():
    result = rcma_minimize(
        lambda x: 9 * x[0] - x[1] + rosen(x[2:]),
        [(0, 1), (0, 5), (-2, 3), (-2, 3)],
        constraints=LinearConstraint([5, -1, 0, 0], 0),
        integrality=[1, 0, 0, 0],
        maxiter=2,
        rng=0,
    )
    assert result.fun < 1e-8


@pytest.mark.parametrize(
    "name", ["g03", "g04", "g05", "g06", "g07", "g09", "g10", "g11"]
)
def test_classic_problems_are_solved_in_two_iterations(name):
    error, nfev, *_ = run(rcma_minimize, DESIGNS[name], maxiter=2, popsize=3, rng=0)
    assert error < 1e-8 and nfev < 2000


@pytest.mark.parametrize(
    ("func", "box", "constraint", "minimum"),
    [
        (
            lambda x: x.sum() / 1e-6,
            (1e-7, 1e-5),
            NonlinearConstraint(np.prod, 4e-12, 4e-12),
            4,
        ),
        (
            lambda x: x.sum() / 1e-6,
            (1e-7, 1e-5),
            {"type": "eq", "fun": lambda x: x.prod() - 4e-12},
            4,
        ),
        (
            lambda x: x.sum() / 1e9,
            (1e8, 1e10),
            NonlinearConstraint(np.prod, 4e18, 4e18),
            4,
        ),
        (lambda x: ((x - 4) ** 2).sum(), (0, 1e14), LinearConstraint([1, 1], 2, 2), 18),
        (
            lambda x: x.sum(),
            (-1e9, 1e9),
            NonlinearConstraint(lambda x: x @ x, 2, 2),
            -2,
        ),
    ],
)
def test_an_equality_is_met_on_its_own_scale(func, box, constraint, minimum):
    result = rcma_minimize(func, [box] * 2, constraints=constraint, rng=0)
    assert result.success and result.fun == pytest.approx(minimum, rel=1e-7)


@pytest.mark.parametrize("seed", range(2))
def test_an_assignment_is_solved_with_few_repeats(seed):
    costs = np.ravel([[7, 2, 9, 4], [3, 8, 1, 6], [5, 4, 7, 2], [9, 6, 3, 8]])
    sums = np.r_[np.kron(np.eye(4), np.ones(4)), np.tile(np.eye(4), 4)]
    points, options = [], {"integrality": True, "maxiter": 200, "rng": seed}
    result = rcma_minimize(
        recorded(points, costs.dot), [(0, 1)] * 16,
        constraints=LinearConstraint(sums, 1, 1), **options,
    )  # fmt: skip
    assert result.fun == 10 and len(points) < 100  # There are 24 assignments.


def told(opt, func, constraints):
    while not opt.done:
        trial = opt.ask()
        opt.tell(trial, func(trial.x), constraints=constraints(trial.x))
    return opt.result()


def test_a_vector_of_constraints_with_an_equality_as_a_pair():
    def constraints(x):
        return [x @ x - 3, 3 - x @ x, -0.5 - x[0]]

    result = told(RCMAOptimizer(BOX, rng=0, maxfev=300), np.sum, constraints)
    assert result.maxcv == 0 and abs(result.x @ result.x - 3) < 1e-8
    assert result.fun == pytest.approx(-0.5 - 5.5**0.5, abs=1e-7)


def test_sqp_lengthens_its_steps_down_a_concave_slope():
    def best_value(seed):
        opt = RCMAOptimizer(design.bounds, rng=seed)  # A small maxfev brings models.
        for _ in range(400):
            trial = opt.ask()
            opt.tell(trial, design.cost(trial.x), constraints=design.below(trial.x))
        return opt.result().fun

    design = DESIGNS["g01"]  # Its minima are corners, at -15 to about -10.
    assert np.median([*map(best_value, range(5))]) < -9


@pytest.mark.parametrize(
    ("constraint", "words"),
    [
        ({"type": "ineq", "fun": lambda x: x[0] > 2}, "True or False"),
        (NonlinearConstraint(sum, 2, 1), "swap them"),
        (LinearConstraint([1, 1, 1], 2, 1), "swap them"),
        (NonlinearConstraint(lambda x: None, 0, 1), "returned None"),
    ],
)
def test_a_constraint_that_is_always_or_never_met_gets_a_warning(constraint, words):
    with pytest.warns(RCMAWarning, match=words):
        rcma_minimize(rosen, BOX, constraints=constraint, maxiter=1, rng=0)


def test_continuous_variables_follow_a_step_of_an_integer():
    design, spent = DESIGNS["pressure vessel"], []
    for seed in range(5):
        opt = RCMAOptimizer(
            design.bounds, integrality=design.integrality, rng=seed, tol=0,
            maxfev=3500, target=1.0001 * design.optimum,
        )  # fmt: skip
        while not opt.done:
            trial = opt.ask()
            opt.tell(trial, design.cost(trial.x), constraints=design.below(trial.x))
        spent.append(opt.result().nfev)
    assert np.median(spent) < 3500


def test_cma_follows_active_constraints_sooner_with_their_values():
    def spent(**told_as):
        alone = AutoSettings(xhc=0, quasi_newton=0, coordinate=0, shade=0)
        opt = RCMAOptimizer([(-5, 5)] * 8, alone, rng=0, tol=0, target=3 + 1e-6)
        while not opt.done:
            trial = opt.ask()
            value = (trial.x - 1) ** 2 @ [1, 1, 1, 1, 3, 10, 30, 100]
            opt.tell(
                trial, value, **{name: of(trial.x[:3]) for name, of in told_as.items()}
            )
        return opt.result().nfev

    assert spent(constraints=list) < 0.8 * spent(violation=max)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"constraints": [0, 0, 0]}, "3 entries, where it had 2"),
        ({"constraints": []}, "0 entries, where it had 2"),
        ({"constraints": [0, 0], "violation": 1}, "give one"),
        ({"constraints": [0, None]}, "vector of numbers"),
        ({"constraints": [0, 1j]}, "vector of numbers"),
        ({"constraints": [True, False]}, "tell a - b"),
        ({"violation": [0, 1]}, "as constraints="),
    ],
)
def test_a_bad_vector_changes_nothing(options, words):
    opt = RCMAOptimizer(BOX, rng=0)
    first, second, third = opt.ask_batch(3)
    with pytest.raises(ValueError, match="where it had 1"):
        opt.tell_batch([first, second], [1, 2], constraints=[[0], [0, 0]])
    opt.tell(first, -9, constraints=[np.nan, -1])
    assert opt.result().maxcv == np.inf
    with pytest.raises((TypeError, ValueError), match=words):
        opt.tell(second, -1, **options)
    assert (opt.result().nfev, len(opt.pending)) == (1, 2)
    opt.tell_batch([second, third], [5, 4], constraints=[[0, -1], [0.5, 0]])
    opt.add([0, 0, 0], 6, constraints=[-1, -1])
    assert (opt.result().fun, opt.result().maxcv) == (5, 0)


def test_a_run_ends_soon_after_it_finds_a_corner_of_many_constraints():
    def rooms(x):  # The heat exchangers of Hock and Schittkowski's problem 106.
        a, b, c, d, e, f, g, h = x
        return [
            400 - d - f, 400 - e - g + d, 100 - h + e,
            a * f - 833.33252 * d - 100 * a + 83333.333,
            b * g - 1250 * e - b * d + 1250 * d,
            c * h - 1250000 - c * e + 2500 * e,
        ]  # fmt: skip

    bounds = [(100, 1e4), *[(1e3, 1e4)] * 2, *[(10, 1e3)] * 5]
    options = {"constraints": NonlinearConstraint(rooms, 0, np.inf), "popsize": 3}
    runs = [
        rcma_minimize(lambda x: x[:3].sum(), bounds, tol=0.05, rng=seed, **options)
        for seed in range(5)
    ]
    assert np.median([each.fun for each in runs]) == pytest.approx(7049.248, 1e-6)
    assert np.median([each.nfev for each in runs]) < 2000  # SciPy takes 2,251.


@pytest.mark.parametrize("x0", [(45.3368, 140.2538), (50, 105)])
def test_the_way_to_a_feasible_point_is_the_same_in_any_units(x0):
    def calls_until_feasible(unit):
        calls, counts = [], []

        def excess(x):
            calls.append(x)
            radius, length = x
            volume = np.pi * radius**2 * (length + 4 / 3 * radius)
            return [0.0193 * radius - 0.8125, unit * (1.296 - volume / 1e6)]

        rcma_minimize(
            lambda x: counts.append(len(calls)) or x.prod(), [(10, 200)] * 2, x0=x0,
            maxiter=0, constraints=NonlinearConstraint(excess, -np.inf, 0), rng=0,
        )  # fmt: skip
        return counts[0]

    assert calls_until_feasible(1) == calls_until_feasible(1e6) < 10
