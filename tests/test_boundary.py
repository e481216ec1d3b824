"""Minima on a bound that an inner minimum nearly ties."""

import numpy as np
import pytest

from rcma_opt import rcma_minimize

# The objective, its bounds and its minimum.
CASES = {
    "upper bound": (
        lambda x: -abs(np.sin(x[0]) - 0.7247 * x[0]),
        [(0, np.pi / 2)],
        1 - 0.7247 * np.pi / 2,
    ),
    "face": (
        lambda x: x[0] ** 3 - 3 * x[0] + (x[1] - 0.3 * x[0]) ** 2,
        [(-2.0001, 2), (-1, 1.5)],
        3 * 2.0001 - 2.0001**3,
    ),
    "corner": (
        lambda x: 1 + min(((x - 0.3) ** 2).sum(), (1 - x).sum() - 1e-5),
        [(0, 1)] * 3,
        1 - 1e-5,
    ),
}


@pytest.mark.parametrize("seed", [2, 3])
@pytest.mark.parametrize("name", CASES)
def test_a_minimum_on_a_bound_is_found(name, seed):
    func, bounds, minimum = CASES[name]
    result = rcma_minimize(func, bounds, rng=seed)
    assert result.success
    assert result.fun == pytest.approx(minimum, abs=1e-9)


def test_bounds_that_the_objective_rises_towards_are_not_touched():
    def barrier(x):
        assert ((x > 0) & (x < 1)).all()
        return -np.log(x).sum() - 2 * np.log(1 - x).sum()

    result = rcma_minimize(barrier, [(0, 1)] * 2, rng=0)
    assert result.nfev_by_searcher["boundary"] == 16
    assert result.x == pytest.approx(1 / 3)
