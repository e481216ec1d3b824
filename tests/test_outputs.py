"""Named outputs: a goal in its own sign, limits, and every output in the table."""

import math
import pickle
import re

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import NonlinearConstraint

from rcma_opt import Choice, Output, RCMAOptimizer, rcma_minimize

SPACE = {"r": (0.1, 5), "h": (0.1, 5)}
OUTPUTS = {"volume": "maximize", "tin": (None, 3)}


def can(p):
    r, h = p["r"], p["h"]
    return {
        "volume": r**2 * h,
        "tin": r * (r + h),
        "shape": np.where(h > r, "tall", "flat"),
    }


def advance(opt, count):
    for _ in range(count):
        trial = opt.ask()
        opt.tell(trial, can(trial.params))
    return opt


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"batch_size": 6},
        {"vectorized": True, "updating": "deferred"},
        {"workers": 2, "updating": "async", "maxfev": 300},
        {"strategy": "expensive", "maxfev": 60},
    ],
    ids=str,
)
def test_a_goal_is_maximised_under_a_limit(options):
    result = rcma_minimize(can, SPACE, outputs=OUTPUTS, rng=0, **options)
    assert result.fun == result.outputs["volume"] == pytest.approx(2, abs=0.03)
    assert result.outputs["tin"] <= 3 and result.outputs["shape"] == "tall"
    table = pd.DataFrame(result.trials)
    assert [*table] == ["id", "r", "h", "volume", "tin", "shape", "state"]
    assert ((table.tin > 3) == (table.state == "infeasible")).all()
    assert result.nfev == len(table) or options.get("vectorized")
    assert (np.diff(result.history[:, 1]) >= 0).all() and result.history[
        -1, 1
    ] == result.fun
    assert result.optima_energies[0] == result.population_energies[0] == result.fun


@pytest.mark.parametrize("strategy", ["auto", "expensive"])
def test_a_limit_guides_the_search_as_a_told_constraint_does(strategy):
    named = RCMAOptimizer(SPACE, strategy, outputs=OUTPUTS, maxfev=300, rng=0)
    told = RCMAOptimizer(SPACE, strategy, maxfev=300, rng=0)
    for _ in range(80):
        trial, twin = named.ask(), told.ask()
        assert trial.params == twin.params
        named.tell(trial, each := can(trial.params))
        told.tell(twin, -each["volume"], constraints=[each["tin"] - 3])


def test_the_target_the_callback_and_the_log_have_the_goals_own_sign(capsys):
    seen = []
    result = rcma_minimize(
        can, SPACE, outputs=OUTPUTS, target=1.9999, rng=0, disp=True,
        callback=lambda intermediate_result: seen.append(intermediate_result.fun),
    )  # fmt: skip
    assert result.stop_reason == "target" and 1.9999 <= result.fun <= 2
    assert seen and min(seen) > 0 and "-" not in capsys.readouterr().out.split("=")[1]


def test_limits_and_cheap_constraints_hold_together():
    calls, squat = [], NonlinearConstraint(lambda p: p["h"] - p["r"], -np.inf, 0)
    result = rcma_minimize(
        lambda p: calls.append(p) or can(p),
        SPACE,
        outputs=OUTPUTS,
        constraints=squat,
        rng=0,
    )
    assert result.fun == pytest.approx(1.5**1.5, abs=1e-3) and result.maxcv == 0
    assert all(p["h"] <= p["r"] for p in calls) and result.nfev == len(calls)
    assert "constraint_0" in result.trials and "constraint_1" not in result.trials


def test_a_missing_output_is_named_and_its_trial_is_kept():
    opt = RCMAOptimizer(SPACE, outputs=OUTPUTS, rng=0)
    trial = opt.ask()
    with pytest.raises(ValueError, match=r"'volume' is missing.*'volumen'"):
        opt.tell(trial, {"volumen": 1.0, "tin": 2.0})
    with pytest.raises(TypeError, match="'tin'"):
        opt.tell(trial, {"volume": 1.0, "tin": "2,5"})
    opt.tell(trial, {"volume": 1.0, "tin": 2.0})
    opt.tell(opt.ask(), math.nan)
    opt.tell(opt.ask(), {"volume": math.nan, "note": "diverged"})
    assert [*opt.trials["state"]] == ["complete", "failed", "failed"]
    assert [*opt.trials["note"]] == [None, None, "diverged"]


def test_a_misspelt_output_costs_no_evaluation_once_it_is_mended(tmp_path):
    calls, options = [], {"checkpoint": tmp_path / "can.rcma", "maxfev": 20, "rng": 0}

    def counted(p):
        calls.append(p)
        return can(p)

    with pytest.raises(ValueError, match=r"'volum' is missing.*'volume'") as caught:
        rcma_minimize(counted, SPACE, outputs={"volum": "maximize"}, **options)
    assert [*caught.value.rcma_result.trials["state"]] == ["incomplete"]
    result = rcma_minimize(counted, SPACE, outputs=OUTPUTS, **options)
    assert len(calls) == result.nfev == 20 and result.trials["r"][0] == calls[0]["r"]
    assert result.trials["volume"][0] == can(calls[0])["volume"]


@pytest.mark.parametrize(
    ("outputs", "cause"),
    [
        ({"a": "max"}, "goal of 'a'"),
        ({"a": "maximize", "b": (5, 3)}, "'b' has the limits"),
        ({"a": Output("minimize", low=2, high=1)}, "'a' has the limits"),
        ({"a": "maximize", "b": 3}, "'b' must be"),
        ({"a": (0, 1)}, "goal"),
        ({"r": "maximize"}, "'r' is a variable and an output"),
        ({"state": "maximize"}, "column 'state'"),
        (["a"], "must be a dict"),
    ],
)
def test_outputs_that_make_no_sense_are_refused(outputs, cause):
    with pytest.raises((TypeError, ValueError), match=cause):
        RCMAOptimizer(SPACE, outputs=outputs)


def test_an_echoed_variable_gets_a_column_of_its_own():
    opt = RCMAOptimizer(SPACE, outputs={"volume": "maximize"}, rng=0)
    trials = opt.ask_batch(2)
    radii = [round(each.params["r"], 2) for each in trials]
    opt.tell_batch(
        trials, pd.DataFrame({"volume": [1, 2], "r": radii, "id": ["a", "b"]})
    )
    table = opt.trials
    assert [*table["r"]] == [each.params["r"] for each in trials]
    assert ([*table["r_output"]], [*table["id_output"]]) == (radii, ["a", "b"])


def test_an_objective_may_return_another_value_for_a_variable():
    outputs = {"volume": "maximize"}
    result = rcma_minimize(
        lambda p: {"volume": p["r"], "r": 7}, SPACE, outputs=outputs, maxfev=4, rng=0
    )
    assert [*result.trials["r_output"]] == [7] * 4


def test_amending_one_output_leaves_the_others():
    opt = advance(RCMAOptimizer(SPACE, outputs=OUTPUTS, noisy=False, rng=0), 6)
    opt.amend(2, {"tin": 1.0, "volume": 50.0})
    assert opt.result().outputs == {
        "volume": 50,
        "tin": 1,
        "shape": opt.trials["shape"][2],
    }
    opt.amend(2, {"tin": 3.5})
    assert opt.trials["volume"][2] == 50 > opt.result().fun or opt.result().maxcv


def test_notes_are_kept_without_outputs():
    opt = RCMAOptimizer(SPACE, rng=0)
    opt.tell(opt.ask(), {"value": 2.0, "note": "=1+1"})
    opt.amend(0, 3.0)
    assert (opt.result().fun, [*opt.trials["note"]]) == (3, ["=1+1"])
    with pytest.raises(TypeError, match="outputs="):
        opt.tell(opt.ask(), {"gain": 2.0})


@pytest.mark.parametrize("seed", range(3))
def test_importances_see_past_the_crowd_at_the_best_point(seed):
    space = {name: (0, 1) for name in "abcde"} | {"k": Choice([*"xyz"]), "f": (2, 2)}
    opt = RCMAOptimizer(space, outputs={"loss": "minimize"}, maxfev=80, rng=seed)
    while not opt.done:
        a, b, _, _, e, k, _ = (trial := opt.ask()).params.values()
        loss = 30 * (a - 0.3) ** 2 + 8 * (b - 0.6) ** 2 + 0.4 * (k == "x")
        opt.tell(trial, {"loss": loss, "mass": e, "note": "text"})
    shares = opt.importances()
    assert [*shares][:2] == ["a", "b"] and sum(shares.values()) == pytest.approx(1)
    assert shares["a"] == pytest.approx(0.966, abs=0.03)  # Its share of the variance.
    assert shares["c"] + shares["d"] + shares["e"] < 0.03 and shares["f"] == 0
    assert opt.importances("mass")["e"] > 0.9
    with pytest.raises(ValueError, match=r"one of \['loss', 'mass'\], not 'note'"):
        opt.importances("note")


def test_importances_need_some_trials_and_no_bounds():
    opt = RCMAOptimizer(x0=[1, 1], rng=0)
    with pytest.raises(ValueError, match="needs 5 trials"):
        opt.importances()
    for _ in range(300):
        trial = opt.ask()
        opt.tell(trial, (trial.x[1] - 3) ** 2)
    assert opt.importances()["x1"] > 0.9


def test_a_result_prints_as_a_summary_in_the_users_words():
    space = {"r": (0.1, 5), "h": (0.1, 1.5), "\x1b[2J": Choice(["a\rb"])}
    outputs = OUTPUTS | {"shape": Output()}
    result = rcma_minimize(can, space, outputs=outputs, maxfev=200, rng=0)
    text = str(pickle.loads(pickle.dumps(result)))
    assert text.startswith("Best design\n  r ") and text.replace("\n", "").isprintable()
    for part in (
        "(maximize)",
        "bind: tin <= 3",
        "bound: h (upper)",
        "volume: r ",
        "Next best",
    ):
        assert part in text
    assert not re.search(r"\b(fun|nfev|nit|success|message|maxcv|x)\b", text)


def test_a_summary_says_when_there_is_no_answer():
    opt = RCMAOptimizer(SPACE, outputs=OUTPUTS, rng=0)
    assert str(opt.result()).startswith("No trial has succeeded yet.")
    opt.tell(opt.ask(), {"volume": 1, "tin": 4})
    assert re.match(
        r"No design meets the limits.*tin <= 3 \(broken\)", str(opt.result()), re.S
    )


@pytest.mark.parametrize("bad", [math.inf, -math.inf])
@pytest.mark.parametrize("goal", ["minimize", "maximize"])
@pytest.mark.parametrize("other", [(-9, None), "minimize"], ids=["limit", "front"])
def test_an_infinite_goal_fails_and_an_infinite_margin_meets_its_limit(
    bad, goal, other
):
    opt = RCMAOptimizer({"x": (0, 1)}, outputs={"y": goal, "z": other}, rng=0)
    told = [{"y": 1, "z": 1}, {"y": bad, "z": 0}, {"y": bad}, bad, {"y": 1, "z": bad}]
    for each in told:
        opt.tell(opt.ask(), each)
    last = "failed" if other == "minimize" else "infeasible" if bad < 0 else "complete"
    assert [*opt.trials["state"]] == ["complete", *["failed"] * 3, last]
    assert [*opt.trials["y"]] == [1, bad, bad, bad, 1] and opt.trials["z"][4] == bad
    assert not opt.done and opt.result().outputs == {"y": 1, "z": 1}
    fresh = RCMAOptimizer(opt.bounds, outputs=opt.outputs)
    fresh.add(opt.trials)
    assert [*fresh.trials["state"]] == [*opt.trials["state"]]


def test_a_plain_value_of_minus_infinity_is_shown_as_the_best():
    opt = RCMAOptimizer(SPACE, rng=0)
    for value in [*range(6), -math.inf]:
        opt.tell(opt.ask(), value)
    text = str(opt.result())
    assert opt.result().stop_reason == "unbounded" and text.startswith("Best design")
    assert "value = -inf" in text and "failure" in text and "add bounds" not in text
