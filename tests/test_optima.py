"""The memetic loop on local optima, and the list of them in a result."""

from functools import partial

import numpy as np
import pytest
from scipy.optimize import rosen

from rcma_opt import AutoSettings, RCMAOptimizer, rcma_minimize
from rcma_opt._core.box import Box
from rcma_opt._searchers.genetics.niches import insert_apart
from rcma_opt._searchers.genetics.population import Population
from rcma_opt._strategies.arms import islands
from rcma_opt._strategies.arms.breeding import Breeder
from study_clusters import energy

SQUARE = [(-5, 5)] * 2


def himmelblau(x):
    return (x[0] ** 2 + x[1] - 11) ** 2 + (x[0] + x[1] ** 2 - 7) ** 2


def branin(x):
    valley = x[1] - 5.1 / (4 * np.pi**2) * x[0] ** 2 + 5 / np.pi * x[0] - 6
    return valley**2 + 10 * (1 - 1 / (8 * np.pi)) * np.cos(x[0]) + 10


@pytest.mark.parametrize(
    ("func", "bounds", "count", "value"),
    [
        (himmelblau, SQUARE, 4, 0),
        (branin, [(-5, 10), (0, 15)], 3, 5 / (4 * np.pi)),
        (lambda x: (x - 1) @ (x - 1), [(-5, 5)] * 3, 1, 0),
        (lambda x: x @ x, SQUARE, 1, 0),
        (lambda x: ((x - 1) ** 6).sum(), SQUARE, 1, 0),
        (lambda x: abs(x - 1).sum(), SQUARE, 1, 0),
        (rosen, SQUARE, 1, 0),
        (lambda x: (x.sum() - 1) ** 2, SQUARE, 1, 0),
        (lambda x: (x[0] * x[1] - 1) ** 2, [(0, 5)] * 2, 1, 0),
        (lambda x: 1 + (x @ x - 4) ** 2, SQUARE, 1, 1),
    ],
    ids=[
        "himmelblau",
        "branin",
        "sphere",
        "origin",
        "flat",
        "kinked",
        "valley",
        "line",
        "curve",
        "ring",
    ],
)
def test_each_basin_is_listed_once(func, bounds, count, value):
    results = [rcma_minimize(func, bounds, rng=seed) for seed in range(20)]
    assert sum(len(result.optima) == count for result in results) >= 18
    assert min(len(result.optima) for result in results) >= count
    for result in results:
        assert result.success and result.optima[0].tolist() == result.x.tolist()
        assert result.optima_energies.tolist() == [*map(func, result.optima)]
        assert result.optima_energies[:count] == pytest.approx(value, abs=1e-6)


def test_worse_minima_follow_in_order_and_their_number_is_bounded():
    def ripples(x):
        return (x - 0.3) @ (x - 0.3) - 10 * np.cos(2 * np.pi * (x - 0.3)).sum()

    result = rcma_minimize(ripples, SQUARE, rng=0, tol=0, maxfev=15_000)
    assert (
        len(np.unique(np.rint(result.optima - 0.3), axis=0)) == len(result.optima) == 10
    )
    assert (np.diff(result.optima_energies) >= 0).all()
    assert result.optima_energies[:5] == pytest.approx(
        [-20] + [-19.00504] * 4, abs=1e-4
    )


@pytest.mark.parametrize("rebuild", [False, True])
def test_a_checkpoint_keeps_the_optima(rebuild, tmp_path):
    opt = RCMAOptimizer(SQUARE, rng=0)
    while not opt.done:
        trial = opt.ask()
        opt.tell(trial, himmelblau(trial.x))
    opt.save(tmp_path / "run.rcma")
    loaded = RCMAOptimizer.load(tmp_path / "run.rcma", rebuild=rebuild)
    assert len(opt.result().optima) == 4
    np.testing.assert_equal(loaded.result().optima, opt.result().optima)


def test_xhc_lists_its_best_point_and_a_failed_run_nothing():
    result = rcma_minimize(himmelblau, SQUARE, strategy="xhc", maxiter=20, rng=0)
    assert result.optima.tolist() == [result.x.tolist()]
    assert rcma_minimize(lambda x: np.nan, SQUARE, maxiter=1).optima.shape == (0, 2)


def test_a_point_competes_only_within_its_niche():
    box, population = Box(np.full(2, 1.0), np.full(2, 2.0)), Population(3, np.ones(2))
    offers = [(1.2, 5), (1.8, 9), (1.21, 6), (1.22, 4), (1.5, 20), (1.35, 7)]
    costs = []
    for x, y in offers:
        insert_apart(population, box.limits, np.full(2, x), y)
        costs.append(population.sorted_costs())
    assert costs == [[5], [5, 9], [5, 9], [4, 9], [4, 9, 20], [4, 7, 9]]
    assert population.ranked()[0][:, 0].tolist() == [1.22, 1.35, 1.8]


def test_bred_starts_are_better_than_random_ones_on_a_rugged_landscape():
    def typical_start(**changes):
        settings, starts = AutoSettings(cma=0, shade=0, **changes), []
        optimizer = RCMAOptimizer([(-5, 5)] * 8, settings, tol=0, maxfev=8000, rng=0)
        while not optimizer.done:
            trial = optimizer.ask()
            z = trial.x - 0.7
            value = (z * z + 10 - 10 * np.cos(2 * np.pi * z)).sum()
            if optimizer._run.ledger.pending[trial.id].name == "offspring":
                starts.append(value)
            optimizer.tell(trial, value)
        return np.quantile(starts, 0.25)

    assert typical_start() < 0.85 * typical_start(breeding=0)


def origins_of_starts(monkeypatch, func, bounds, *args, **keywords):
    origins, breed = [], Breeder.breed

    def noting(self):
        start, points = breed(self)
        origins.append(start.origin)
        return start, points

    monkeypatch.setattr(Breeder, "breed", noting)
    rcma_minimize(func, bounds, (), *args, tol=0, rng=0, **keywords)
    return origins


def two_funnels(x):
    return (
        min(((x - 2.3) ** 2).sum(), ((x + 1.7) ** 2).sum() + 9)
        - 3 * np.cos(2 * np.pi * (x - 0.3)).sum()
    )


def test_the_loop_leaves_a_funnel_that_has_no_more_to_give(monkeypatch):
    def away(patience):
        monkeypatch.setattr(islands, "PATIENCE", patience)
        settings = AutoSettings(cma=0, shade=0, xhc=0)
        origins = origins_of_starts(
            monkeypatch, two_funnels, [(-5, 5)] * 8, settings, maxfev=40_000
        )
        parents = [each.parent_cost for each in origins if each.parent_cost is not None]
        return np.mean(np.array(parents[len(parents) // 2 :]) > -24 + 8)

    assert away(islands.PATIENCE) > 0.2 + away(np.inf)


def test_climbs_start_from_bred_offspring_too(monkeypatch):
    settings = AutoSettings(cma=0, shade=0, quasi_newton=0, coordinate=0)
    origins = origins_of_starts(
        monkeypatch, two_funnels, [(-5, 5)] * 8, settings, maxfev=3000
    )
    assert np.mean([each.parent_cost is not None for each in origins]) > 0.5


@pytest.mark.parametrize("breeding", [0, 0.75])
def test_nudges_take_over_where_searches_undo_crossover(breeding, monkeypatch):
    kinds, adapt = [], Breeder.adapt

    def noting(self, result):
        kinds.append(result.start.origin.kind)
        adapt(self, result)

    monkeypatch.setattr(Breeder, "adapt", noting)
    for seed in range(7 if breeding else 1):  # One run has too few starts for a share.
        rcma_minimize(
            partial(energy, "lj"), [(-2.5, 2.5)] * 51, (),
            AutoSettings(breeding=breeding), jac=True, maxfev=10_000, tol=0, rng=seed,
        )  # fmt: skip
    fresh = kinds.count("uniform") + kinds.count("log-uniform")
    if breeding:
        assert kinds.count("nudged") > 0.6 * (len(kinds) - fresh)  # At first, 0.5.
        assert fresh < 0.25 * len(kinds)
    else:
        assert fresh == len(kinds) > 10
