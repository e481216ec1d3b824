"""Several goals: the front that is found, kept and shown."""

import math

import moocore
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import LinearConstraint, NonlinearConstraint

from rcma_opt import (
    AutoSettings,
    Choice,
    Integer,
    Output,
    RCMAOptimizer,
    Real,
    plot_history,
    rcma_minimize,
)
from rcma_opt._core import pareto

BOTH = {"a": "minimize", "b": "minimize"}
BOX = [(-2, 3)] * 3
LEFT, RIGHT = np.array([-0.7, 0.4, 1.1]), np.array([0.3, 0.4, 1.1])


def bowls(x):
    """The front is sqrt(a) + sqrt(b) = 1, on the line from LEFT to RIGHT."""
    return {"a": ((x - LEFT) ** 2).sum(), "b": ((x - RIGHT) ** 2).sum()}


def goals_in(table, names="ab"):
    return np.transpose([table[name] for name in names])


def volume(table, names="ab"):
    return moocore.hypervolume(goals_in(table, names), ref=1)


def unbeaten_ids(trials):
    rows = np.flatnonzero(trials["state"] == "complete")
    y = goals_in(trials)[rows]
    beaten = ((y <= y[:, None]).all(axis=2) & (y < y[:, None]).any(axis=2)).any(axis=1)
    designs = goals_in(trials, ["x0", "x1", "x2"])[rows[~beaten]]
    firsts = np.unique(designs, axis=0, return_index=True)[1]  # One may be repeated.
    return sorted(trials["id"][rows[~beaten]][firsts])


def drive(opt, func, count, batch=1):
    for _ in range(count // batch):
        for trial in reversed(opt.ask_batch(batch)):
            opt.tell(trial, func(trial.x))
    return opt.result()


def test_the_front_is_the_feasible_trials_that_none_beats():
    def func(x):
        return math.nan if x[1] > 0.41 else bowls(x) | {"c": x[0], "note": "ok"}

    outputs = BOTH | {"a": Output("minimize", high=0.64), "c": (-0.5, None)}
    result = rcma_minimize(func, BOX, outputs=outputs, maxfev=1200, rng=0)
    front, trials = result.front, result.trials
    assert {"failed", "infeasible"} < {*trials["state"]}
    assert [*front] == [*trials]
    assert sorted(front["id"]) == unbeaten_ids(trials)
    assert all((front[n] == trials[n][front["id"]]).all() for n in trials)
    assert (np.diff(front["a"]) >= 0).all()
    assert [front["x0"].min(), front["x0"].max()] == pytest.approx(
        [-0.5, 0.1], abs=0.02
    )
    assert [*result.fun] == [result.outputs["a"], result.outputs["b"]]
    assert result.outputs == func(result.x)
    assert result.x[0] == pytest.approx(-0.2, abs=0.03)
    assert (result.nfev, result.stop_reason) == (1200, "maxfev")


def test_few_evaluations_come_near_the_front():
    result = rcma_minimize(bowls, BOX, outputs=BOTH, maxfev=50, rng=0)
    assert volume(result.front) > 0.75  # Of 5 / 6.


@pytest.mark.parametrize("shape", ["concave", "broken"])
def test_a_front_of_any_shape_is_covered(shape):
    def height(a):
        waves = 1 - np.sqrt(a) - a * np.sin(10 * np.pi * a)
        return 1 - a**2 if shape == "concave" else waves

    def func(x):
        return {"a": x[0], "b": height(x[0]) + 5 * ((x[1:] - 0.37) ** 2).sum()}

    found = rcma_minimize(func, [(0, 1)] * 4, outputs=BOTH, maxfev=3000, rng=0).front
    true = np.c_[np.linspace(0, 1, 500), height(np.linspace(0, 1, 500))]
    true = true[moocore.is_nondominated(true)]
    assert moocore.epsilon_additive(goals_in(found), true) < 0.02


@pytest.mark.parametrize("count", [3, 5])
def test_more_goals_are_covered(count):
    names = "abcde"[:count]

    def func(x):
        ray = x[1:] / np.linalg.norm(x[1:])
        return dict(zip(names, (1 + 4 * (x[0] - 0.6) ** 2) * ray, strict=True))

    box, outputs = [(1e-3, 1)] * (count + 1), dict.fromkeys(names, "minimize")
    found = goals_in(
        rcma_minimize(func, box, outputs=outputs, maxfev=2500, rng=0).front, names
    )
    true = abs(np.random.default_rng(0).normal(size=(300, count)))
    true /= np.linalg.norm(true, axis=1)[:, None]
    assert moocore.igd_plus(found, true) < {3: 0.02, 5: 0.09}[count]


def test_units_and_signs_change_no_point_and_offsets_no_result():
    def scaled(x):
        return {"a": 2.0**-40 * bowls(x)["a"], "b": -(2.0**30) * bowls(x)["b"]}

    def shifted(x):
        return {"a": 1e6 + bowls(x)["a"], "b": bowls(x)["b"] - 1e4}

    plain, other, moved = (
        rcma_minimize(func, BOX, outputs=BOTH | {"b": b}, maxfev=1500, rng=0)
        for func, b in [
            (bowls, "minimize"),
            (scaled, "maximize"),
            (shifted, "minimize"),
        ]
    )
    assert (plain.trials["x0"] == other.trials["x0"]).all()
    assert (plain.fun * [2.0**-40, -(2.0**30)] == other.fun).all()
    assert volume({"a": moved.front["a"] - 1e6, "b": moved.front["b"] + 1e4}) > 0.828


@pytest.mark.parametrize(
    "constraint",
    [
        NonlinearConstraint(lambda x: x[1] ** 2, 0.25, np.inf),
        LinearConstraint([0, 1, 1], 1.5 + 0.02**0.5, 1.5 + 0.02**0.5),
    ],
)
def test_constraints_hold_along_the_front(constraint):
    result = rcma_minimize(
        bowls, BOX, outputs=BOTH, constraints=constraint, maxfev=1500, rng=0
    )
    # Either keeps every design a tenth from the line.
    front = {name: result.front[name] - 0.01 for name in "ab"}
    assert goals_in(front).min() > -1e-6
    assert volume(front) > 0.825


@pytest.mark.parametrize("maxfev", [60, 2500])
def test_integers_choices_and_conditions(maxfev):
    def func(p):
        waste = {"oak": 0.3, "ash": 0.0, "elm": 0.5}[p["wood"]] + abs(p["n"] - 4) / 10
        return {"a": p["t"] ** 2 + waste, "b": (1 - p["t"]) ** 2 + waste}

    space = {"wood": Choice(["oak", "ash", "elm"]), "n": Integer(1, 9), "t": (-1, 2)}
    result = rcma_minimize(func, space, outputs=BOTH, maxfev=maxfev, rng=0)
    assert (result.params["wood"], result.params["n"]) == ("ash", 4)
    assert volume(result.front) > (0.83 if maxfev > 60 else 0.7)


def test_a_small_space_is_tried_once_and_ties_stay():
    def func(p):
        return {"a": p["i"] // 2 + p["j"], "b": p["j"] - p["i"] // 2}

    space = {"i": Integer(0, 5), "j": Integer(0, 3)}
    result = rcma_minimize(func, space, outputs=BOTH, rng=0)
    assert result.success
    assert result.nfev <= 25
    assert sorted(result.front["i"]) == [*range(6)]


def test_variables_need_no_bounds():
    result = rcma_minimize(
        lambda x: bowls(x / 50), x0=[1, 1, 1], outputs=BOTH, maxfev=2000, rng=0
    )
    assert volume(result.front) > 0.825


@pytest.mark.parametrize(
    ("maxfev", "batch", "least"), [(64, 8, 0.7), (2000, 100, 0.82)]
)
def test_batches_hold_distinct_points(maxfev, batch, least):
    opt = RCMAOptimizer(BOX, outputs=BOTH, maxfev=maxfev, noisy=False, rng=0)
    result = drive(opt, bowls, maxfev, batch)
    assert len(np.unique(goals_in(result.trials), axis=0)) > 0.98 * maxfev
    assert volume(result.front) > least


def test_workers_find_the_front():
    result = rcma_minimize(
        bowls, BOX, outputs=BOTH, maxfev=1000, workers=2, updating="deferred", rng=0
    )
    assert result.nfev == 1000
    assert volume(result.front) > 0.82


@pytest.mark.parametrize("func", [bowls, lambda x: {"a": x @ x, "b": 2 * (x @ x)}])
def test_a_run_with_no_budget_ends_by_itself(func):
    result = rcma_minimize(func, BOX, outputs=BOTH, rng=0)
    assert (result.success, result.stop_reason) == (True, "converged")
    assert result.nfev < 20_000
    assert volume(result.front) > 0.832


def test_a_long_run_keeps_a_bounded_and_even_front_whoever_watches():
    def run(**more):
        return rcma_minimize(
            bowls, BOX, outputs=BOTH, maxfev=5000, keep_trials=200, rng=0, **more
        )

    sizes = []
    watched = run(
        callback=lambda intermediate_result: sizes.append(intermediate_result)
    )
    result = run()
    assert len(result.front["id"]) <= len(result.trials["id"]) <= 200
    assert np.diff([-0.7, *result.front["x0"], 0.3]).max() < 0.05
    assert (watched.front["id"] == result.front["id"]).all()
    assert len(sizes[0].front["id"]) < len(sizes[-1].front["id"])


@given(st.integers(2, 5), st.integers(0, 40), st.integers(0, 50), st.randoms())
def test_thinning_keeps_the_ends_and_as_many_as_it_may(goals, count, most, random):
    rows = np.array([random.randrange(9) + 1.0 for _ in range(goals * count)])
    rows = rows.reshape(count, goals)
    front = rows / np.linalg.norm(rows, axis=1)[:, None]
    kept = pareto.thinned(front, most)
    assert len({*kept}) == len(kept) <= most
    assert len(kept) >= min(most, len(np.unique(front.round(9), axis=0)))
    if count and most >= goals:
        assert front[kept].min(axis=0) == pytest.approx(front.min(axis=0))


@pytest.mark.parametrize("noisy", [None, True])
def test_under_noise_the_front_is_not_made_of_lucky_draws(noisy):
    rng = np.random.default_rng(1)

    def func(x):  # The first goal shows no sign of the noise.
        return bowls(x) | {"b": bowls(x)["b"] + 0.1 * rng.normal()}

    result = rcma_minimize(func, BOX, outputs=BOTH, maxfev=2000, noisy=noisy, rng=0)
    front = result.front
    true = np.array([[*bowls(x).values()] for x in result.optima])
    assert front["samples"].min() > 1
    assert np.mean(true[:, 1] - front["b"]) < 0.05  # Single values are off by 0.25.
    assert np.median(abs(true[:, 1] - front["b"]) / front["b_error"]) < 2
    assert moocore.hypervolume(true, ref=1) > 0.74
    assert result.fun_error[0] == 0 < result.fun_error[1]
    again = RCMAOptimizer(BOX, outputs=BOTH, noisy=noisy)
    again.add(result.trials)
    assert (again.result().front["b"] == front["b"]).all()


@pytest.mark.parametrize("batch", [1, 4])
def test_slight_noise_costs_few_repeats_and_hides_no_better_design(batch):
    rng = np.random.default_rng(1)
    opt = RCMAOptimizer(BOX, outputs=BOTH, maxfev=100, rng=0)

    def func(x):
        return {name: y + 1e-3 * rng.normal() for name, y in bowls(x).items()}

    drive(opt, func, 100, batch)
    result, table = opt.result(), opt.trials
    xs = np.transpose([table[f"x{i}"] for i in range(len(BOX))])
    counts = np.unique(xs, axis=0, return_counts=True)[1]
    assert len(counts) >= 78 and counts.max() <= 3
    # The front has a design that is as good as any trial, within the noise.
    front, rows = (np.c_[each["a"], each["b"]] for each in (result.front, table))
    assert (front[:, None] < rows + 0.01).all(axis=2).any(axis=0).all()
    assert (result.front["samples"][result.front["x0"] == result.x[0]] > 1).all()


@pytest.mark.parametrize("seed", range(3))
def test_a_dear_study_with_no_budget_fills_its_front_early(seed):
    def zdt1(x):
        g = 1 + 4.5 * (x[1] + x[2])
        return {"a": x[0], "b": g * (1 - np.sqrt(x[0] / g))}

    opt = RCMAOptimizer([(0, 1)] * 3, "expensive", outputs=BOTH, rng=seed)
    drive(opt, zdt1, 60, 1)
    assert np.diff([0, *opt.result().front["a"], 1]).max() < 0.25


def test_a_noisy_limit_is_met_in_truth():
    rng = np.random.default_rng(1)

    def func(x):
        return bowls(x) | {"c": x[0] + 0.1 * rng.normal()}

    outputs = BOTH | {"c": (None, 0)}
    front = rcma_minimize(func, BOX, outputs=outputs, maxfev=1500, rng=0).front
    assert -0.3 < front["x0"].max() < 0.02


@pytest.mark.parametrize("first", [20, 700])
def test_a_checkpoint_resumes_exactly(first, tmp_path):
    opt = RCMAOptimizer(BOX, outputs=BOTH, maxfev=2 * first, rng=0)
    drive(opt, bowls, first, 4)
    opt.save(tmp_path / "run")
    loaded = RCMAOptimizer.load(tmp_path / "run")
    one, other = (drive(each, bowls, first, 4) for each in (opt, loaded))
    assert (goals_in(one.trials) == goals_in(other.trials)).all()


def test_a_checkpoint_notices_a_change_in_any_goal(tmp_path):
    keywords = {"outputs": BOTH, "checkpoint": tmp_path / "run", "rng": 0}
    rcma_minimize(bowls, BOX, maxfev=500, **keywords)
    assert rcma_minimize(bowls, BOX, maxfev=600, **keywords).nfev == 600
    with pytest.raises(ValueError, match="different objective"):
        rcma_minimize(lambda x: bowls(x) | {"b": x[0]}, BOX, maxfev=700, **keywords)


def test_the_front_follows_changes_and_corrections():
    opt = RCMAOptimizer(BOX, outputs={"a": "minimize"}, rng=0)
    drive(opt, bowls, 100)
    opt.change(outputs=BOTH)
    assert volume(drive(opt, bowls, 500).front) > 0.82
    opt.amend(7, {"a": -1.0, "b": -1.0})
    assert [*opt.result().front["id"]] == [7]
    opt.amend(7)
    opt.change([(-0.2, 3), *BOX[1:]])
    result = drive(opt, bowls, 200)
    assert sorted(result.front["id"]) == unbeaten_ids(result.trials)
    assert result.nfev_by_searcher["repeat"] == 1  # One test for noise is enough.
    assert result.front["x0"].min() == pytest.approx(-0.2, abs=0.01)
    opt.change(outputs={"b": "minimize"})
    assert "front" not in opt.result()
    assert opt.result().fun == np.nanmin(result.front["b"])


def test_with_no_feasible_trial_the_front_is_empty():
    opt = RCMAOptimizer(BOX, outputs=BOTH | {"b": Output("minimize", high=-1)}, rng=0)
    assert "No trial has succeeded" in repr(opt.result())
    result = drive(opt, bowls, 300)
    assert (len(result.front["a"]), result.success) == (0, False)
    assert result.maxcv == pytest.approx(1, abs=0.01)
    assert "No design meets the limits" in repr(result)


@pytest.mark.parametrize(
    ("keywords", "words"),
    [
        ({"target": 0}, "target is for one goal"),
        ({"atol": 1}, "atol is in the units of one goal"),
        ({"strategy": "xhc"}, "'auto' or 'expensive'"),
        ({"strategy": AutoSettings(cma=0)}, "'auto' or 'expensive'"),
        ({"outputs": dict.fromkeys("abcdef", "minimize")}, "6 goals.* may have 5"),
    ],
)
def test_what_cannot_be_combined_is_refused(keywords, words):
    with pytest.raises(ValueError, match=words):
        rcma_minimize(bowls, BOX, **{"outputs": BOTH} | keywords)


def test_a_refused_change_changes_nothing():
    opt = RCMAOptimizer(BOX, "xhc", outputs={"a": "minimize"}, rng=0)
    before = drive(opt, bowls, 10).fun
    with pytest.raises(ValueError, match="'auto' or 'expensive'"):
        opt.change(outputs=BOTH)
    assert opt.result().fun == before


def test_the_summary_and_the_bar_show_the_front(capsys):
    result = rcma_minimize(bowls, BOX, outputs=BOTH, maxfev=600, progress=True, rng=0)
    count, text = len(result.front["id"]), repr(result)
    assert f"front={count}]" in capsys.readouterr().err
    assert f"The front has {count} designs, of which 20 are shown" in text
    assert all(f"{result.front[name].min():.6g}" in text for name in "ab")
    with pytest.raises(ValueError, match=r"result\.front"):
        plot_history(result)


def test_the_repeat_that_looks_for_noise_is_exact_on_a_log_scale():
    space = {"x": (0, 10), "z": Real(1e-3, 10, log=True)}
    for seed in range(3):
        trials = rcma_minimize(
            lambda p: {"a": (p["x"] - 2) ** 2 + p["z"], "b": p["x"] - p["z"]}, space,
            outputs=dict.fromkeys("ab", "minimize"), maxfev=20, rng=seed,
        ).trials  # fmt: skip
        assert len({*zip(trials["x"], trials["z"], strict=True)}) == 19
