"""The strategies as a whole: solving, stopping, and surviving bad landscapes."""

import pickle
import warnings

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from rcma_opt import AutoSettings, ExpensiveSettings, RCMAOptimizer, rcma_minimize
from rcma_opt.problems import PROBLEMS

STRATEGIES = ["auto", "expensive", "xhc"]
SHARES = ["xhc", "cma", "quasi_newton", "coordinate", "shade"]
OPTIMUM = np.array([1.3, -2.1, 0.4, 3.2])
BOUNDS = [(-5, 5)] * 4


def rastrigin(x):
    z = x - OPTIMUM
    return (z * z + 10 - 10 * np.cos(2 * np.pi * z)).sum()


def rosenbrock(x):
    z = x - OPTIMUM + 1
    return (100 * (z[1:] - z[:-1] ** 2) ** 2 + (z[:-1] - 1) ** 2).sum()


@pytest.mark.parametrize("name", sorted(set(PROBLEMS) - {"fm_sound"}))
def test_auto_solves_the_papers_problems(name):
    problem = PROBLEMS[name].shifted(0)
    result = rcma_minimize(
        problem, problem.bounds, rng=0, maxfev=1e5, tol=0, target=1e-8
    )
    assert result.stop_reason == "target"


@pytest.mark.parametrize("func", [rastrigin, rosenbrock])
@pytest.mark.parametrize(
    ("offset", "factor", "units"),
    [
        (0, 1, 1),
        (1e6, 1, 1),
        (-1e4, 1, 1),
        (0, 1e-30, 1),
        (0, 1e30, 1),
        (0, 1, [1e-9, 1, 1e4, 1e12]),
    ],
)
def test_a_default_call_ends_at_the_optimum_in_any_units(func, offset, factor, units):
    units = np.broadcast_to(units, 4)
    result = rcma_minimize(
        lambda x: offset + factor * func(x / units), np.outer(units, [-5, 5]), rng=0
    )
    assert result.success
    assert result.nfev < 20_000
    np.testing.assert_allclose(result.x / units, OPTIMUM, atol=1e-3)


def test_other_units_change_a_small_budgets_points_only_by_their_rounding():
    def points(unit, factor):
        func, bounds = (
            lambda x: factor * rosenbrock(x / unit),
            np.multiply(BOUNDS, unit),
        )
        trials = rcma_minimize(func, bounds, (), "expensive", rng=0, maxfev=30).trials
        return np.array([trials[f"x{i}"] for i in range(len(BOUNDS))]) / unit

    assert (points(1, 2.0**20) == points(1, 1)).all()
    np.testing.assert_allclose(points(1000, 1), points(1, 1), atol=0.01)


# The models' points are rounded to decimals, which no power of two preserves.
@pytest.mark.parametrize("strategy", ["auto", "xhc"])
def test_powers_of_two_change_no_decision(strategy):
    plain, scaled = (
        rcma_minimize(
            lambda x, k=k: k * rosenbrock(x / k), np.multiply(BOUNDS, k),
            strategy=strategy, rng=0, maxfev=1500, polish=False,
        )
        for k in (1, 2.0**20)
    )  # fmt: skip
    assert (scaled.x == plain.x * 2.0**20).all()


def test_smaller_tolerances_run_longer():
    def spent(**tolerances):
        options = {"polish": False, **tolerances}
        runs = [rcma_minimize(rosenbrock, BOUNDS, rng=i, **options) for i in range(7)]
        return np.mean([run.nfev for run in runs])

    assert spent(tol=0.1) < spent(tol=0.01) < spent(tol=1e-4) < spent(tol=1e-8)
    assert spent(atol=1e9) < spent(atol=1e-9)
    endless = rcma_minimize(rosenbrock, BOUNDS, tol=0, maxfev=20_000, rng=0)
    assert endless.nfev == 20_000


@pytest.mark.parametrize("strategy", STRATEGIES)
def test_one_variable(strategy):
    result = rcma_minimize(
        lambda x: np.sin(x[0]) + np.sin(10 * x[0] / 3),
        [(2.7, 7.5)],
        strategy=strategy,
        rng=0,
    )
    assert result.success
    assert result.x == pytest.approx([5.145735], abs=1e-5)


def test_a_thousand_variables():
    centre = np.linspace(-3, 4, 1000)
    result = rcma_minimize(
        lambda x: np.square(x - centre).sum() ** 0.75, [(-5, 5)] * 1000,
        rng=0, maxfev=20_000, target=1e-5,
    )  # fmt: skip
    assert result.stop_reason == "target"


LANDSCAPES = {
    "flat": (lambda x: 3.0, 3.0),
    "NaN around the centre": (
        lambda x: np.nan if abs(x).max() < 2 else rosenbrock(x),
        0,
    ),
    "infinite beside the optimum": (
        lambda x: np.inf if x[0] > 1.31 else rosenbrock(x),
        0,
    ),
    "huge penalties": (lambda x: 1e308 if x[3] < 1 else rosenbrock(x), 0),
    "a corner": (lambda x: x.sum(), -20),
    "one direction matters": (lambda x: (x.sum() - 1) ** 2, 0),
    "a pit of minus infinity": (lambda x: -np.inf if x[0] > 4 else -x[0], -np.inf),
    "overflowing slopes": (lambda x: 1e230 * min(float((x - 1) @ (x - 1)), 1e8), 1e215),
    "underflowing values": (lambda x: 1e-310 * float(rosenbrock(x)), 0),
}


@pytest.mark.parametrize("strategy", ["auto", "expensive"])
@pytest.mark.parametrize("name", LANDSCAPES)
def test_numerical_trouble_ends_only_a_searcher(name, strategy):
    func, minimum = LANDSCAPES[name]
    with (
        warnings.catch_warnings(),
        np.errstate(divide="raise", over="raise", invalid="raise"),
    ):
        warnings.simplefilter("error")
        result = rcma_minimize(
            func, BOUNDS, strategy=strategy, rng=0, maxfev=4000, tol=0
        )
    assert result.nfev == 4000 or result.fun == -np.inf
    assert result.fun <= minimum + 1e-6


@settings(derandomize=True, deadline=None, max_examples=25)
@given(
    kind=st.sampled_from([AutoSettings, ExpensiveSettings]),
    shares=st.lists(st.sampled_from([0, 1, 50]), min_size=5, max_size=5).filter(any),
    n=st.integers(1, 4),
    low=st.sampled_from([-1e299, -1.0, 0.0, 1e-300, 1e15]),
    integer=st.booleans(),
    batch=st.sampled_from([1, 7, 100]),
    seed=st.integers(0, 100),
)
def test_any_settings_box_and_values(kind, shares, n, low, integer, batch, seed):
    high = low + (abs(low) * 1e-14 if low > 1 else 2 * abs(low) or 1e-5)
    chosen = kind(population_size=2 + seed, **dict(zip(SHARES, shares, strict=True)))
    opt = RCMAOptimizer(
        [(low, high)] * n, chosen, rng=seed, integrality=integer and low != 1e-300
    )
    rng = np.random.default_rng(seed)
    count = 700 if kind is AutoSettings else max(batch, 30)  # Models take their time.
    odd = [np.nan, np.inf, 1e308, -1e308, 0.0]
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        for _ in range(count // batch):
            for trial in opt.ask_batch(batch):
                assert ((low <= trial.x) & (trial.x <= high)).all()
                value = np.cos((trial.x - low) / (high - low) * 9).sum()
                opt.tell(
                    trial, rng.choice(odd) if rng.random() < 0.001 * seed else value
                )
    assert sum(opt.result().nfev_by_searcher.values()) == count // batch * batch


def test_nobody_starves():
    spent = rcma_minimize(
        rosenbrock, BOUNDS, rng=0, maxfev=20_000, tol=0
    ).nfev_by_searcher
    # On a smooth objective, the search along the axes has only its tests to make.
    assert min(spent[name] for name in SHARES if name != "coordinate") > 50


@pytest.mark.parametrize("name", SHARES)
def test_a_share_of_zero_takes_a_searcher_out(name):
    result = rcma_minimize(
        rosenbrock,
        BOUNDS,
        strategy=AutoSettings(**{name: 0}),
        rng=0,
        maxfev=15_000,
        tol=0,
    )
    assert set(SHARES) - set(result.nfev_by_searcher) == {name}


def test_the_arm_that_makes_progress_gets_more():
    noise = np.random.default_rng(0)
    equal = AutoSettings(**dict.fromkeys(SHARES, 1))
    opt = RCMAOptimizer(BOUNDS, equal, rng=0, noisy=False, tol=0)
    for step in range(10_000):
        trial = opt.ask()
        favoured = opt._run.ledger.pending[trial.id].name == "shade"
        opt.tell(trial, -float(step) if favoured else noise.random())
    spent = opt.result().nfev_by_searcher
    assert spent["shade"] > 3 * spent["cma"]


@pytest.mark.parametrize("led_before", [False, True])
def test_a_turn_cut_short_costs_what_it_used_whoever_leads_by_then(led_before):
    opt = RCMAOptimizer(BOUNDS, rng=0, noisy=False)
    scheduler = opt._run.engine.strategy.search()
    while not scheduler.turn:
        trial = opt.ask()
        opt.tell(trial, rastrigin(trial.x))
    scheduler.end_turn()
    account = min(scheduler.arms, key=lambda each: each.name != "descent")
    account.clock, scheduler.elite.finder = -1e4, None
    scheduler.leader = account if led_before else None
    weight = scheduler.weight(account)
    opt.ask()
    scheduler.leader = None if led_before else account
    scheduler.end_turn()
    assert account.clock == pytest.approx(-1e4 + 1 / weight)


def test_results_are_written_back_to_the_population():
    only = AutoSettings(**{**dict.fromkeys(SHARES, 0), "cma": 1})
    opt = RCMAOptimizer(BOUNDS, only, rng=0)
    for _ in range(6000):
        trial = opt.ask()
        opt.tell(trial, rosenbrock(trial.x))
    assert opt._run.engine.strategy.population.ranked()[1][0] < 1e-12


def test_added_points_feed_the_model():
    def skewed(x):
        return (x - OPTIMUM) @ (x - OPTIMUM) + 50 * (x - OPTIMUM).sum() ** 2

    def soon(strategy):
        opt = RCMAOptimizer(BOUNDS, strategy, rng=0)
        for x in np.random.default_rng(0).uniform(-5, 5, (40, 4)):
            opt.add(x, skewed(x))
        for _ in range(25):
            trial = opt.ask()
            opt.tell(trial, skewed(trial.x))
        return opt.result()

    modelled = soon("expensive")
    assert modelled.fun < 1e-3 < soon(AutoSettings(coordinate=0, quasi_newton=0)).fun
    assert modelled.fun == skewed(modelled.x)
    assert "initial" not in modelled.nfev_by_searcher


@pytest.mark.parametrize(
    ("arguments", "name"),
    [
        ({"cma": -1}, "cma"),
        ({"shade": np.nan}, "shade"),
        (dict.fromkeys(SHARES, 0), "above 0"),
    ],
)
def test_bad_shares_are_refused(arguments, name):
    with pytest.raises(ValueError, match=name):
        AutoSettings(**arguments)


@pytest.mark.parametrize("batch_size", [4, 8])
def test_batches_keep_the_opening(batch_size):
    result = rcma_minimize(
        lambda x: (x - 1) @ (x - 1), BOUNDS, rng=0, maxfev=200, batch_size=batch_size
    )
    assert result.fun < 1e-12


def test_a_restart_may_follow_a_long_valley_out_of_a_local_minimum():
    problem = PROBLEMS["rosenbrock"]
    trap = np.r_[-1.0, np.ones(24)]
    for seed in range(3):
        result = rcma_minimize(
            problem, problem.bounds, x0=trap, rng=seed, maxfev=1e5, tol=0, target=1e-8
        )
        assert result.stop_reason == "target"


def test_a_trial_of_another_box_is_refused():
    here, there = (RCMAOptimizer([(low, 20)] * 3, rng=0) for low in (0, 10))
    here.ask()
    with pytest.raises(ValueError, match="another optimizer"):
        here.tell(there.ask(), 0.0)


def test_pickled_settings_that_gave_all_to_local_cma_still_run():
    stored = AutoSettings()
    vars(stored).update(dict.fromkeys(SHARES, 0), local_cma=3)
    opened = pickle.loads(pickle.dumps(stored))
    assert opened == AutoSettings(**{**dict.fromkeys(SHARES, 0), "cma": 3})
    assert rcma_minimize(rosenbrock, BOUNDS, strategy=opened, rng=0).fun < 1e-6
