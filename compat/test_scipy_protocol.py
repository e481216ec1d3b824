"""What a program sees while differential_evolution, or we, run and afterwards."""

import re
from functools import partial

import numpy as np
import pytest
from scipy.optimize import (
    Bounds,
    LinearConstraint,
    NonlinearConstraint,
    OptimizeResult,
    differential_evolution,
    minimize,
    rosen,
)

from rcma_opt import rcma_minimize

BOX = [(-2, 3), (-1, 4)]
pytestmark = pytest.mark.filterwarnings(
    "ignore:differential_evolution. the",  # Both warn if a keyword overrides another.
    "ignore:delta_grad == 0:UserWarning:scipy",  # Its polish does on a linear function.
)


@pytest.fixture(params=[differential_evolution, rcma_minimize])
def solve(request):
    return partial(request.param, rng=2)


def recorded(points, func=rosen):
    return lambda x: points.append(x.copy()) or func(x)


@pytest.mark.parametrize(
    ("options", "size"),
    [
        ({}, 30),
        ({"popsize": 1}, 5),
        ({"init": "sobol"}, 32),
        ({"init": np.linspace([0, 0], [1, 2], 7)}, 7),
        ({"bounds": [(1, 1), (0, 4)], "popsize": 6}, 6),
        ({"updating": "deferred"}, 30),
    ],
)
@pytest.mark.parametrize("maxiter", [0, 3])
def test_an_iteration_has_the_same_cost(solve, options, size, maxiter):
    points = []
    options = {"bounds": BOX, "polish": False, "tol": 0, **options}
    result = solve(recorded(points), maxiter=maxiter, **options)
    assert result.nfev == len(points) == (maxiter + 1) * size
    assert (result.nit, result.success) == (maxiter, False)
    assert result.message == "Maximum number of iterations has been exceeded."


def test_result_of_a_default_run(solve):
    points = []
    result = solve(recorded(points), BOX, x0=[2, 2])
    assert type(result) is OptimizeResult
    assert result.success is True
    assert result.message == "Optimization terminated successfully."
    assert "status" not in result and "maxcv" not in result
    assert result.nfev == len(points)
    assert result.fun == rosen(result.x) == result.population_energies[0] < 1e-10
    assert points[0] == pytest.approx([2, 2])
    assert {(x.dtype, x.shape) for x in points} == {(np.dtype(float), (2,))}


def test_all_variables_fixed(solve):
    result = solve(rosen, [(1, 1), (2, 2)])
    assert (result.success, result.nit, result.x.tolist()) == (True, 1, [1, 2])


def test_disp(solve, capsys):
    solve(rosen, BOX, maxiter=2, disp=True)
    *steps, last = capsys.readouterr().out.splitlines()
    is_scipys = solve.func is differential_evolution
    pattern = "differential_evolution " * is_scipys + r"step (\d): f\(x\)= [-+.e\d]+"
    assert [re.fullmatch(pattern, line)[1] for line in steps] == ["1", "2"]
    assert re.fullmatch("Polishing solution with '.+'", last)
    assert ("L-BFGS-B" in last) == is_scipys


def test_callback_with_a_result(solve):
    seen = []
    result = solve(
        rosen,
        BOX,
        maxiter=3,
        constraints=LinearConstraint([1, 1], 0, 5),
        callback=lambda intermediate_result: seen.append(intermediate_result),
    )
    assert [each.nit for each in seen] == [1, 2, 3]
    for each in seen:
        assert (
            set(each) >= {*result, "convergence"} - {"jac", "trials"}
            and "jac" not in each
        )
        assert (each.message, each.success) == ("in progress", True)
        assert each.x.tolist() == each.population[0].tolist()
        assert each.fun == rosen(each.x)


def test_callback_with_two_arguments(solve):
    seen = []

    def callback(intermediate_result, convergence=None):
        seen.append(convergence)
        intermediate_result.fill(99)

    result = solve(lambda x: rosen(x) + 1, BOX, callback=callback)
    assert len(seen) == result.nit
    assert max(seen[:-1]) < 1 <= seen[-1]
    assert result.x == pytest.approx([1, 1], abs=1e-3)
    seen.clear()
    solve(rosen, BOX, callback=callback, tol=0, maxiter=2)
    assert seen == [0, 0]


@pytest.mark.parametrize("stop", [lambda *_: 1, lambda *_: next(iter(()))])
def test_callback_stops_the_search_but_not_the_polish(solve, stop):
    result = solve(rosen, BOX, callback=stop, popsize=3)
    assert (result.nit, result.success) == (1, False)
    assert result.message == "callback function requested stop early"
    assert result.fun < 1e-9
    assert result.jac.shape == (2,)


def test_stop_iteration_from_the_objective_ends_the_search(solve):
    allowance = iter(range(50))
    result = solve(lambda x: 0 * next(allowance) + rosen(x), BOX, polish=False)
    assert not result.success
    assert result.fun == rosen(result.x)


def test_minus_infinity_wins(solve):
    result = solve(lambda x: -np.inf if x[0] > 2 else 0.0, BOX, maxiter=3, polish=False)
    assert result.fun == -np.inf


def test_nothing_is_feasible(solve):
    points = []
    impossible = NonlinearConstraint(lambda x: [x[0], 0], [4, -1], [5, 1])
    result = solve(
        recorded(points), BOX, maxiter=30, constraints=impossible, polish=False
    )
    assert (points, result.nfev, result.fun, result.success) == ([], 0, np.inf, False)
    assert result.maxcv == result.constr_violation == pytest.approx(1, abs=0.01)
    assert result.constr[0].tolist() == [result.maxcv, 0]
    assert result.message == (
        f"The solution does not satisfy the constraints, MAXCV = {result.maxcv}"
    )
    assert np.isinf(result.population_energies).all()


def test_vectorized_nfev_counts_calls(solve):
    points = []
    result = solve(recorded(points), BOX, vectorized=True, maxiter=3, polish=False)
    assert result.nfev == len(points) == 4
    assert {x.shape for x in points} == {(2, 30)}


def test_deferred_runs_agree_and_a_map_gets_an_array(solve):
    shapes = set()

    def map_like(func, points):
        shapes.add(points.shape[1:])
        return map(func, points)

    results = [
        solve(rosen, BOX, updating="deferred", maxiter=3, **options).x.tolist()
        for options in ({}, {"vectorized": True}, {"workers": map_like})
    ]
    assert results[0] == results[1] == results[2]
    assert shapes == {(2,)}


def test_polish_callable_gets_pinned_integers_and_the_constraints(solve):
    constraint = LinearConstraint([1, 1], 0, 9)

    def polish(func, x, *, bounds, constraints):
        assert type(bounds) is Bounds and constraints is constraint
        assert (bounds.lb.tolist(), bounds.ub.tolist()) == ([x[0], -1], [x[0], 4])
        return OptimizeResult(x=np.array([x[0], 3.0]), fun=-1.0, success=True, nfev=7)

    options = {"constraints": constraint, "integrality": [1, 0], "maxiter": 1}
    plain = solve(rosen, BOX, polish=False, **options)
    result = solve(rosen, BOX, polish=polish, **options)
    assert (result.fun, result.x[1], result.nfev) == (-1, 3, plain.nfev + 7)
    assert result.jac is None


@pytest.mark.parametrize(
    "claim", [{"success": False}, {"x": np.array([9.0, 9.0])}, {"fun": 1e9}]
)
def test_polish_callable_is_not_always_believed(solve, claim):
    def polish(func, x, **_):
        return OptimizeResult({"x": x, "fun": -1.0, "success": True, **claim})

    result = solve(rosen, BOX, maxiter=1, polish=polish)
    assert result.fun == rosen(result.x)
    assert "jac" not in result


def test_polish_callable_may_bring_its_own_args(solve):
    polish = partial(minimize, args=(2,), method="SLSQP")
    result = solve(lambda x, a: rosen(x) + a, BOX, (2,), maxiter=0, polish=polish)
    assert result.fun == pytest.approx(2, abs=1e-4)


def test_integer_problems_are_not_polished(solve):
    result = solve(rosen, BOX, integrality=True, polish=pytest.fail, maxiter=5)
    assert result.x.tolist() == [1, 1]
