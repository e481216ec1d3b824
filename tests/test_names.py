"""Named variables, choices without order, and studies with few evaluations."""

import collections
import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import NonlinearConstraint

from rcma_opt import Choice, Integer, RCMAOptimizer, RCMAWarning, Real, rcma_minimize

SPACE = {
    "heat": (280, 400),
    "flow": Real(1e-4, 10, log=True),
    "plates": Integer(3, 39, step=2),
    "pipe": Choice([15, 20, 25, 32, 50], ordered=True),
    "packing": Choice(["ring", "saddle", "mesh"]),
    "gauge": Real(1, 5, when={"packing": ["mesh"]}),
}
BEST = dict(heat=350, flow=0.01, plates=17, pipe=32, packing="mesh", gauge=2)


def column(p):
    packing = {"ring": 1, "saddle": 2}.get(p["packing"]) or (p["gauge"] - 2) ** 2 / 9
    sizes = (p["plates"] - 17) ** 2 / 100 + abs(p["pipe"] - 32) / 20
    return (
        ((p["heat"] - 350) / 50) ** 2 + np.log10(100 * p["flow"]) ** 2 + sizes + packing
    )


def near(params):
    return {
        k: v if type(v) is str else pytest.approx(v, rel=1e-3)
        for k, v in params.items()
    }


def recording(func, calls):
    def recorded(params):
        calls.append(params)
        return func(params)

    return recorded


@pytest.mark.parametrize("seed", range(3))
def test_a_design_is_solved_in_its_own_names(seed):
    calls, seen = [], []
    result = rcma_minimize(
        recording(column, calls), SPACE, rng=seed,
        callback=lambda intermediate_result: seen.append(intermediate_result.params),
    )  # fmt: skip
    assert result.success and result.params == near(BEST)
    assert result.optima[0] == result.params and result.x[3:5].tolist() == [3, 2]
    assert seen and all(
        ("gauge" in p) == (p["packing"] == "mesh") for p in calls + seen
    )
    assert all(type(p["plates"]) is int and p["plates"] % 2 for p in calls)
    repeats = len(calls) - len({str(p) for p in calls})
    assert repeats == result.nfev_by_searcher["repeat"] <= 3
    assert len(calls) == result.nfev < 10_000


def test_constraints_and_the_guess_use_the_names():
    calls, guess = [], {k: v for k, v in BEST.items() if k != "gauge"}
    guess |= {"packing": "ring", "heat": 300}
    cool = NonlinearConstraint(lambda p: p["heat"], -np.inf, 330)
    func = recording(column, calls)
    result = rcma_minimize(func, SPACE, x0=guess, constraints=cool, rng=0)
    assert calls[0] == near(guess)
    assert result.params == near(BEST | {"heat": 330})


@settings(max_examples=15, deadline=None, derandomize=True)
@given(st.integers(1, 4), st.integers(1, 4), st.integers(1, 5), st.integers(0, 99))
def test_a_small_space_is_tried_once_and_then_ends(options, values, batch, seed):
    space = {
        "kind": Choice([*"abcd"[:options]]),
        "k": Integer(1, values, when={"kind": "a"}),
    }
    opt, tried = RCMAOptimizer(space, rng=seed, tol=0), []
    size = values + options - 1
    while not opt.done:
        for trial in opt.ask_batch(max(min(batch, size - len(tried)), 1)):
            tried.append(str(trial.params))
            opt.tell(trial, 5 * tried.index(tried[-1]) % 7)
    assert len({*tried}) == size and opt.result().success
    assert len(tried) == size + 1  # One is the test for noise.


def test_the_place_of_an_option_in_its_list_brings_no_luck():
    firsts = collections.Counter(
        RCMAOptimizer({"kind": Choice([*"abcde"])}, rng=seed, maxfev=4)
        .ask()
        .params["kind"]
        for seed in range(200)
    )
    assert min(firsts[each] for each in "abcde") > 20


def test_options_may_be_any_objects_and_a_file_holds_only_data(tmp_path):
    space = {"shape": Choice([np.sin, np.cos, None]), "at": (0, 1)}
    opt = RCMAOptimizer(space, rng=0)
    opt.tell(opt.ask(), 1.0)
    opt.save(path := tmp_path / "run.rcma")
    expected = opt.ask().params
    assert RCMAOptimizer.load(path, space).ask().params == expected
    with pytest.warns(RCMAWarning, match="only labels"):
        RCMAOptimizer.load(path)
    with pytest.raises(ValueError, match=r"'at' has high = 1.0, not 2"):
        RCMAOptimizer.load(path, space | {"at": (0, 2)})
    assert pickle.loads(pickle.dumps(opt)).ask().params == opt.ask().params


def test_a_call_refuses_the_checkpoint_of_other_options(tmp_path):
    options = {"maxfev": 5, "checkpoint": tmp_path / "run.rcma"}
    rcma_minimize(column, SPACE, **options)
    other = SPACE | {"packing": Choice(["mesh", "saddle", "ring"])}
    with pytest.raises(ValueError, match="'packing' has options"):
        rcma_minimize(column, other, **options)


@pytest.mark.parametrize(
    ("space", "words"),
    [
        ({"a": Choice([])}, "'a' has no options"),
        ({"a": Choice(["x", " "])}, "'a' has an empty option"),
        ({"a": Choice(["x", "y", "x"])}, "'a' has the option 'x' twice"),
        ({"a": Choice("xy")}, "options of 'a' must be a list"),
        ({"a": ["x", "y"]}, r"'a'.*write Choice"),
        ({"a": Real(-1, 1, log=True)}, r"'a'.*make both positive"),
        ({"a": Real(2, 1)}, r"'a'.*lower one first"),
        ({"a": Integer(0.2, 0.8)}, r"'a'.*hold no value"),
        ({"a": Integer(0, 9, step=0.5)}, "step of 'a'"),
        (
            {"a": Real(0, 1, when={"b": [1]})},
            "when of 'a' has 'b', which is no variable",
        ),
        ({"a": Real(0, 1, when={"b": [7]}), "b": Choice([1, 2])}, "when of 'a'"),
        (
            {"a": Integer(0, 1, when={"b": 1}), "b": Integer(0, 1, when={"a": 1})},
            "forms a cycle",
        ),
        ({"Value": (0, 1)}, "has a column 'Value'"),
        ({}, "empty dict"),
    ],
)
def test_a_bad_space_names_the_variable(space, words):
    with pytest.raises((TypeError, ValueError), match=words):
        RCMAOptimizer(space)


def test_a_small_budget_learns_where_runs_fail():
    failures, values = [], []
    for seed in range(4):
        opt = RCMAOptimizer([(0, 1)] * 4, maxfev=60, rng=seed)
        while not opt.done:
            trial = opt.ask()
            fails = trial.x.sum() > 2.6
            opt.tell(trial, np.nan if fails else ((trial.x - 0.9) ** 2).sum())
        failures.append((opt.trials["state"] == "failed").mean())
        values.append(opt.result().fun)
    assert np.mean(failures) <= 0.25 and np.median(values) < 0.28  # The best is 0.25.


def test_three_batches_of_twenty_come_near_the_best_design():
    def best_mass(seed):
        bounds = [(0.01, 0.1), (5e-4, 0.01), (0.3, 1), (2, 12)]
        options = {"integrality": [0, 0, 0, 1], "maxfev": 60, "noisy": False}
        opt = RCMAOptimizer(bounds, "expensive", rng=seed, **options)
        for _ in range(3):
            for trial in opt.ask_batch(20):
                radius, wall, taper, ribs = trial.x
                if radius / wall > 45:
                    opt.tell(trial, np.nan)
                    continue
                stress = 1e4 / (np.pi * radius**2 * wall) * (1 + 0.8 * (1 - taper) ** 2)
                mass = 15600 * np.pi * radius * wall * (1 + taper) + 0.05 * ribs
                opt.tell(trial, mass, constraints=[stress * (1 + 1 / ribs) / 250e6 - 1])
        return opt.result().fun

    # Random search gives 19.6. One run in four misses 17, so the median needs many.
    assert np.median([*map(best_mass, range(21))]) < 17


@pytest.mark.parametrize("seed", range(4))
def test_the_trials_of_a_batch_do_not_all_go_after_one_gain(seed):
    opt = RCMAOptimizer(SPACE, maxfev=48, noisy=False, rng=seed)
    for _ in range(6):
        for trial in opt.ask_batch(8):
            opt.tell(trial, column(trial.params))
    assert opt.result().fun < 0.1
