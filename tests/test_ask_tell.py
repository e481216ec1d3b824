"""Trials that are told out of order, late, from several threads or never."""

import copy
import itertools
import math
import pickle
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from rcma_opt import RCMAOptimizer, XHCSettings

BOUNDS = [(-5, 5)] * 3
every_strategy = pytest.mark.parametrize("strategy", ["auto", "expensive", "xhc"])


def bowl(x):
    return float(((x - 1.5) ** 2).sum() + (x.sum() - 4.5) ** 2)


def advance(opt, steps):
    points = []
    for _ in range(steps):
        trial = opt.ask()
        points.append(trial.x.tolist())
        opt.tell(trial, bowl(trial.x))
    return points


@every_strategy
def test_pickling_between_every_ask_and_its_tell_changes_nothing(strategy):
    expected = advance(
        RCMAOptimizer(BOUNDS, strategy, rng=1), 50 if strategy == "expensive" else 250
    )
    opt = RCMAOptimizer(BOUNDS, strategy, rng=1)
    for point in expected:
        opt, trial = pickle.loads(pickle.dumps((opt, opt.ask())))
        assert trial.x.tolist() == point
        opt.tell(trial, bowl(trial.x))
    if strategy == "xhc":
        assert opt.result().nfev_by_searcher["xhc"] > 100  # Mostly in mid-climb.


def test_a_copy_is_independent_and_keeps_its_owners_attributes():
    opt = RCMAOptimizer(BOUNDS, rng=1)
    opt.label = "mine"
    advance(opt, 80)
    other = copy.deepcopy(opt)
    assert advance(other, 50) == advance(opt, 50)
    assert other.label == "mine"


@every_strategy
def test_the_search_works_when_trials_are_told_in_random_order(strategy):
    rng = np.random.default_rng(0)
    opt = RCMAOptimizer(BOUNDS, strategy, rng=0, tol=0, target=1e-4, maxfev=10_000)
    trials = opt.ask_batch(16)
    while not opt.done:
        trial = trials.pop(rng.integers(len(trials)))
        opt.tell(trial, bowl(trial.x))
        trials.append(opt.ask())
    assert opt.result().stop_reason == "target"


@every_strategy
@pytest.mark.parametrize("cancelled", [False, True])
def test_the_search_works_when_a_tenth_of_the_trials_is_lost(strategy, cancelled):
    rng = np.random.default_rng(0)
    opt = RCMAOptimizer(BOUNDS, strategy, rng=0, tol=0, target=1e-4, maxfev=10_000)
    while not opt.done:
        trial = opt.ask()
        if rng.random() > 0.1:
            opt.tell(trial, bowl(trial.x))
        elif cancelled:
            opt.cancel(trial)
    assert opt.result().stop_reason == "target"
    assert bool(opt.pending) != cancelled


@every_strategy
def test_ask_never_runs_dry_and_repeats_no_point_before_the_first_tell(strategy):
    points = [trial.x for trial in RCMAOptimizer(BOUNDS, strategy).ask_batch(500)]
    assert len(np.unique(points, axis=0)) == 500


@every_strategy
def test_a_late_result_still_counts_and_joins_the_population(strategy):
    opt = RCMAOptimizer(BOUNDS, strategy, rng=0)
    advance(opt, 100)
    first, second = opt.ask_batch(2)
    advance(opt, 300)
    opt.tell(first, -2.0)
    opt.tell(second, -1.0)
    result = opt.result()
    assert result.nfev == 402
    assert result.population_energies[:2].tolist() == [-2, -1]
    assert result.population[:2].tolist() == [first.x.tolist(), second.x.tolist()]


@every_strategy
def test_overwriting_any_array_that_was_handed_out_or_in_corrupts_nothing(strategy):
    def run(vandal):
        bounds, init = np.array(BOUNDS, float), np.linspace([-4, 0, 1], [4, 2, -3], 8)
        opt = RCMAOptimizer(bounds, strategy, rng=0, init=init)
        extra = np.ones(3)
        opt.add(extra, bowl(extra))
        for _ in range(200):
            trial, result = opt.ask(), opt.result()
            value = bowl(trial.x)
            shared = trial.x, opt.pending[0].x, result.x, result.population
            for array in (bounds, init, extra, *shared) if vandal else ():
                array[...] = 99
            opt.tell(trial, value)
        return opt.result().population.tolist()

    assert run(vandal=True) == run(vandal=False)


@every_strategy
def test_a_late_result_is_taken_however_many_trials_are_out(strategy):
    opt = RCMAOptimizer(BOUNDS, strategy, rng=0)
    late = opt.ask()
    trials = [opt.ask() for _ in range(12_000)]
    assert len(opt.pending) == 12_001
    opt.tell_batch(trials, [bowl(trial.x) for trial in trials])
    opt.tell(late, -1.0)
    assert (opt.result().nfev, opt.result().fun) == (12_001, -1)


def test_the_history_is_bounded_even_if_every_value_improves():
    opt = RCMAOptimizer(BOUNDS, "xhc", rng=0)
    for step in range(1, 50_001):
        opt.tell(opt.ask(), -step)
    history = opt.result().history
    assert len(history) < 700
    assert history[[0, -1], 0].tolist() == [1, 50_000]
    assert (history[:, 1] == -history[:, 0]).all()


@every_strategy
def test_threads_may_ask_tell_and_save_at_once(strategy, tmp_path):
    opt = RCMAOptimizer(BOUNDS, strategy, rng=0)

    def work(_):
        told = {}
        for step in range(100):
            trial = opt.ask()
            told[trial.id] = bowl(trial.x)
            if step % 40 == 0:
                opt.save(tmp_path / "run.rcma")
                advance(RCMAOptimizer.load(tmp_path / "run.rcma"), 2)
            opt.tell(trial, told[trial.id])
            assert opt.result().fun <= told[trial.id]
        return told.items()

    interval = sys.getswitchinterval()
    sys.setswitchinterval(1e-5)
    try:
        with ThreadPoolExecutor(6) as pool:
            told = dict(itertools.chain(*pool.map(work, range(6))))
    finally:
        sys.setswitchinterval(interval)
    assert sorted(told) == list(range(600))
    assert (opt.result().nfev, opt.result().fun) == (600, min(told.values()))
    assert opt.pending == []


@pytest.mark.parametrize("seed", range(5))
def test_concurrent_climbs_neither_overwrite_a_better_member_nor_copy_one(seed):
    rng = np.random.default_rng(seed)
    settings = XHCSettings(population_size=8, p_ls=1)
    opt = RCMAOptimizer([(-5, 5)] * 10, settings, rng=seed)
    population = opt._run.engine.strategy.population
    advance(opt, 8)
    trials = opt.ask_batch(24)
    for _ in range(1500):
        before = population.ranked()[1]
        trial = trials.pop(rng.integers(len(trials)))
        opt.tell(trial, bowl(trial.x))
        trials.append(opt.ask())
        points, after = population.ranked()
        assert (after <= before).all()
        assert len(np.unique(points, axis=0)) == 8
    assert opt.result().nfev_by_searcher["xhc"] > 1000


@every_strategy
def test_nan_is_never_best_and_a_run_without_a_finite_value_fails(strategy):
    opt = RCMAOptimizer(BOUNDS, strategy, rng=0, maxfev=200)
    while not opt.done:
        opt.tell(opt.ask(), math.nan)
    assert not opt.result().success
    assert "No finite value" in opt.result().message
    trial = opt.ask()
    opt.tell(trial, 1e308)
    opt.tell(opt.ask(), math.nan)
    assert (opt.result().fun, opt.result().x.tolist()) == (1e308, trial.x.tolist())


def test_less_violation_beats_any_value():
    opt = RCMAOptimizer(BOUNDS, rng=0)
    opt.tell_batch(opt.ask_batch(2), [-9.0, 5.0], violation=[2.0, 1.0])
    result = opt.result()
    assert (result.fun, result.maxcv, result.success) == (5, 1, False)
    opt.tell(opt.ask(), 7.0, violation=-3.0)
    result = opt.result()
    assert (result.fun, result.maxcv, result.success) == (7, 0, True)


@every_strategy
def test_added_points_guide_the_search_and_are_not_counted(strategy):
    opt = RCMAOptimizer([(-1000, 1000)] * 10, strategy, rng=0)
    for x in np.random.default_rng(0).normal(700, 1, (100, 10)):
        opt.add(x, ((x - 700) ** 2).sum())
    assert opt.result().nfev == 0
    distances = []
    for _ in range(120):
        trial = opt.ask()
        opt.tell(trial, 1e6)  # Says nothing of where to go.
        distances.append(abs(trial.x - 700).max())
    assert min(distances) < 10


def test_the_repr_shows_how_the_run_stands():
    opt = RCMAOptimizer([(0, 1)] * 2, maxfev=2, rng=0)
    assert repr(opt) == "<RCMAOptimizer searching: n=2, nfev=0, pending=0>"
    first, second = opt.ask_batch(2)
    opt.tell(first, 1.5, constraints=[0.25])
    assert repr(opt).endswith("nfev=1, pending=1, violation=0.25>")
    opt.tell(second, 2.5, constraints=[0])
    assert repr(opt) == (
        "<RCMAOptimizer stopped (maxfev): n=2, nfev=2, pending=0, fun=2.5>"
    )


def test_an_early_result_and_a_polish_say_what_they_are():
    opt = RCMAOptimizer(BOUNDS, rng=0, maxiter=0, popsize=1, polish=True)
    assert opt.result().message == "No point has been evaluated yet."
    while not opt.done:
        assert "stopped" not in repr(opt)
        trial = opt.ask()
        opt.tell(trial, (trial.x - 1) @ (trial.x - 1))
    assert "stopped (maxiter)" in repr(opt)
