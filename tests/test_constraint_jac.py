"""The objective's gradient and the constraints' Jacobians, under constraints."""

import numpy as np
import pytest
from scipy.optimize import LinearConstraint, NonlinearConstraint, minimize
from scipy.sparse import csr_array

from rcma_opt import RCMAWarning, rcma_method, rcma_minimize

N = 20
CENTRE = np.linspace(1, 3, N)
ON_THE_SPHERE = (np.linalg.norm(CENTRE) - 2) ** 2


def bowl(x):
    return (x - CENTRE) @ (x - CENTRE)


def slope(x):
    return 2 * (x - CENTRE)


def sphere(jac, low=4):
    return NonlinearConstraint(lambda x: x @ x, low, 4, jac)


def solve(constraints, jac=slope, **options):
    options = {"maxiter": 2, "rng": 0} | options
    return rcma_minimize(
        bowl, [(0.01, 5)] * N, x0=np.ones(N), jac=jac, constraints=constraints,
        **options,
    )  # fmt: skip


@pytest.mark.parametrize("log_scale", [False, True])
@pytest.mark.parametrize("low", [4, -np.inf])
def test_derivatives_replace_the_stencils(low, log_scale):
    points = []
    counted = NonlinearConstraint(
        lambda x: points.append(x) or x @ x, low, 4, lambda x: csr_array(2 * x[None])
    )
    result = solve(counted, target=ON_THE_SPHERE + 1e-6, log_scale=log_scale)
    assert result.stop_reason == "target" and len(points) < 5 * N


def test_a_matrix_is_its_own_jacobian():
    lowest = (CENTRE.sum() - 30) ** 2 / N
    result = solve(LinearConstraint(np.ones(N), 30, 30), target=lowest + 1e-9)
    assert result.stop_reason == "target" and result.nfev < N


def test_minimize_hands_over_a_dicts_jac_with_its_args():
    calls = []
    ball = {
        "type": "ineq",
        "fun": lambda x, radius: radius**2 - x @ x,
        "jac": lambda x, radius: calls.append(radius) or -2 * x,
        "args": (2,),
    }
    options = {"maxfev": 40, "rng": 0}
    result = minimize(
        bowl, np.ones(N), (), rcma_method, slope, constraints=ball, options=options
    )
    assert result.fun == pytest.approx(ON_THE_SPHERE) and set(calls) == {2}


@pytest.mark.parametrize(
    ("constraint", "jac", "words"),
    [
        (sphere(lambda x: x), slope, "constraint's jac disagrees"),
        (sphere(lambda x: np.nan * x), slope, "constraint's jac is not finite"),
        (sphere(lambda x: 2 * x), lambda x: slope(x)[::-1], "^jac disagrees"),
        (sphere("2-point", -np.inf), lambda x: -slope(x), "^jac disagrees"),
    ],
)
def test_a_faulty_derivative_gets_one_warning_and_gives_way(constraint, jac, words):
    with pytest.warns(RCMAWarning, match=words) as caught:
        result = solve(constraint, jac, target=ON_THE_SPHERE + 1e-6, maxiter=9)
    assert len(caught) == 1 and result.stop_reason == "target"


def test_a_jacobian_of_the_wrong_shape_is_refused():
    with pytest.raises(ValueError, match=r"must return numbers of shape \(1, 20\)"):
        solve(sphere(lambda x: x[:3]))


def test_a_resumed_run_makes_the_same_use_of_them(tmp_path):
    constraint, path = sphere(lambda x: 2 * x), tmp_path / "run"
    options = {"polish": False, "noisy": False}  # A tiny budget puts off that test.
    whole = solve(constraint, maxfev=150, **options)
    solve(constraint, maxfev=5, checkpoint=path, **options)
    resumed = solve(constraint, maxfev=150, checkpoint=path, **options)
    assert (resumed.x == whole.x).all() and resumed.njev == whole.njev
