"""A study whose variables, goal, limits and budget change, and its table told anew."""

import io
import json
import math
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from rcma_opt import Choice, Integer, RCMAOptimizer, RCMAWarning, Real, rcma_minimize

SAMPLES = Path(__file__).parent / "data" / "checkpoints"


def finish(opt, func):
    while not opt.done:
        trial = opt.ask()
        opt.tell(trial, func(trial.params))
    return opt


def through_csv(table):
    return pd.read_csv(io.StringIO(pd.DataFrame(table).to_csv()))


def far(p):
    return {"miss": (p["x"] - 14) ** 2, "x2": p["x"] ** 2, "cost": p["x"]}


@pytest.mark.parametrize("strategy", ["auto", "expensive"])
def test_a_study_goes_on_with_a_wider_bound_and_a_larger_budget(strategy):
    outputs = {"miss": "minimize"}
    opt = finish(
        RCMAOptimizer({"x": (0, 10)}, strategy, outputs=outputs, maxfev=10, rng=0), far
    )
    before = pd.DataFrame(opt.trials)
    opt.change({"x": (0, 20)}, maxfev=opt.nfev + 15)
    assert finish(opt, far).result().params["x"] == pytest.approx(14, abs=0.1)
    pd.testing.assert_frame_equal(pd.DataFrame(opt.trials)[: len(before)], before)


def test_rows_are_judged_again_under_another_goal_or_limit():
    opt = RCMAOptimizer({"x": (0, 20)}, outputs={"miss": "minimize"}, target=-1, rng=0)
    opt.add([{"x": x} for x in (2, 8, 13, 19)], [far({"x": x}) for x in (2, 8, 13, 19)])
    answers = []
    for outputs in [{"miss": "minimize", "cost": (None, 10)}, {"x2": "maximize"}]:
        opt.change(outputs=outputs)
        answers.append((opt.result().params["x"], opt.result().fun, opt.done))
    assert answers == [(8, 36, False), (19, 361, False)]
    opt.change({"x": (0, 15)}, target=150)
    assert (opt.result().fun, opt.result().stop_reason) == (169, "target")
    assert opt.trials["state"][-1] == "outside"


def test_a_study_of_plain_values_can_take_outputs():
    opt = RCMAOptimizer([(0, 1)], rng=0)
    opt.tell_batch(opt.ask_batch(3), [1.0, 5.0, math.nan])
    opt.change(outputs={"value": "maximize"})
    assert opt.result().fun == 5 and opt.trials["state"][2] == "failed"


def test_a_new_output_needs_its_earlier_value():
    opt = RCMAOptimizer({"x": (0, 20)}, outputs={"miss": "minimize"}, maxfev=3, rng=0)
    outputs = {"miss": "minimize", "mass": (None, 5)}
    with pytest.raises(ValueError, match=r"'mass'.*earlier="):
        finish(opt, far).change(outputs=outputs)
    opt.change(outputs=outputs, earlier={"mass": None})
    assert {*opt.trials["state"]} == {"incomplete"} and not opt.result().success
    opt.amend(1, {"mass": 4})
    assert opt.result().fun == opt.trials["miss"][1]


def test_options_and_variables_come_and_go(tmp_path):
    def cost(p):
        return len(p["kind"]) + p.get("gauge", 0) + p.get("length", 1)

    space = {"kind": Choice(["ring", "ox"]), "gauge": Real(1, 2, when={"kind": "ring"})}
    opt = finish(RCMAOptimizer(space, maxfev=6, rng=0), cost)
    before, late = pd.DataFrame(opt.trials), opt.ask()
    with pytest.raises(ValueError, match="no 'length'"):
        opt.change(space | {"length": (0, 2)})
    with pytest.raises(ValueError, match="lacks 'gauge'"):
        opt.change({"kind": space["kind"]})
    opt.change(
        {"length": (0, 2), "kind": Choice(["saddle", "ox"])},
        earlier={"length": 1},
        maxfev=20,
    )
    opt.tell(late, -99.0 if late.params["kind"] == "ring" else cost(late.params))
    opt.save(tmp_path / "run.rcma")
    opt = finish(RCMAOptimizer.load(tmp_path / "run.rcma"), cost)
    assert opt.result().fun == pytest.approx(2, abs=0.05)
    after = pd.DataFrame(opt.trials)[:6]
    pd.testing.assert_frame_equal(
        after[["id", "kind", "gauge", "value"]], before.drop(columns="state")
    )
    assert ((after.kind == "ring") == (after.state == "outside")).all()


@pytest.mark.parametrize("drops_variable", [False, True])
@pytest.mark.parametrize("way", ["file", "table"])
def test_an_option_comes_back_with_the_settings_of_its_trials(
    drops_variable, way, tmp_path
):
    def cost(p):
        return (p["x"] - 0.3) ** 2 + (p["metal"] != "Pd") + (p.get("load", 2) - 2) ** 2

    def space(*metals):
        load = {"load": Real(0, 5, when={"metal": metals[1:]})} if metals[1:] else {}
        return {"x": (0, 1), "metal": Choice(metals)} | load

    loaded = ["Pd"] if drops_variable else ["Pt", "Pd"]
    opt = finish(RCMAOptimizer(space("none", *loaded), maxfev=30, rng=0), cost)
    for load in (1, 3):
        opt.add({"x": 0.5, "metal": "Pd", "load": load}, 1.04)
    opt.add({"x": 0.5, "metal": "Pd", "load": 2}, 0.04)
    opt.enqueue({"x": 0.3, "metal": "Pd", "load": 2.5})
    late, before = opt.ask(), pd.DataFrame(opt.trials)
    opt.change(space("none", *loaded[:-1]))
    np.testing.assert_equal(opt.trials["load"], before.load.to_numpy())
    assert opt.result().fun_error == 0
    if way == "file":
        opt.save(tmp_path / "run.rcma")
        opt = RCMAOptimizer.load(tmp_path / "run.rcma")
        opt.tell(late, cost(late.params))
    else:
        opt.tell(late, cost(late.params))
        table, opt = pd.DataFrame(opt.trials), RCMAOptimizer(opt.bounds)
        opt.add(pd.read_csv(io.StringIO(table.to_csv())))
        assert opt.result().fun_error == 0
    opt.change(space("none", *loaded))
    np.testing.assert_allclose(opt.trials["load"], before.load)
    assert opt.result().fun == pytest.approx(cost(opt.result().params))


def test_a_study_whose_variables_are_all_fixed_can_still_be_asked():
    space = {"kind": Choice([0]), "size": Real(1, 1, when={"kind": 0})}
    opt = RCMAOptimizer(space, "expensive", noisy=False, tol=0)
    opt.add(design := {"kind": 0, "size": 1}, 1.0)
    for _ in range(30):
        opt.tell(trial := opt.ask(), 1.0)
        assert trial.params == design


def test_a_table_brings_its_rows_of_a_dropped_option_none():
    opt = RCMAOptimizer({"penalty": Choice(["l1", "l2", None])})
    opt.add([{"penalty": None}, {"penalty": "l1"}], [1.0, 2.0])
    opt.change({"penalty": Choice(["l1", "l2"])})
    fresh = RCMAOptimizer(opt.bounds)
    fresh.add(pd.read_csv(io.StringIO(pd.DataFrame(opt.trials).to_csv())))
    fresh.change({"penalty": Choice(["l1", "l2", None])})
    assert fresh.result().params == {"penalty": None}


def test_a_rebuilt_answer_has_the_notes_of_the_same_row(tmp_path):
    opt = RCMAOptimizer({"x": (0, 1)}, outputs={"cost": "minimize"})
    for note in ("first", "second"):
        opt.add({"x": 0.5}, {"cost": 1, "note": note})
    opt.save(tmp_path / "run.rcma")
    rebuilt = RCMAOptimizer.load(tmp_path / "run.rcma", rebuild=True)
    assert rebuilt.result().outputs == opt.result().outputs


@pytest.mark.parametrize("narrower", ["ours", "theirs"])
def test_a_merge_brings_back_no_design_outside_new_bounds(narrower, tmp_path):
    path, opt = tmp_path / "run.rcma", RCMAOptimizer({"x": (0, 9)}, rng=0)
    opt.save(path)
    with RCMAOptimizer.open(path) as other:
        sides = [opt, other] if narrower == "ours" else [other, opt]
        sides[0].change({"x": (0, 5)})
        sides[1].enqueue({"x": 8})
        sides[1].enqueue({"x": 1})
    with pytest.warns(RCMAWarning, match="out of bounds|another process"):
        opt.save(path)
    assert RCMAOptimizer.load(path).ask().params == {"x": 1}


def test_a_design_that_waits_is_not_asked_outside_new_bounds():
    opt = RCMAOptimizer({"x": (0, 9)})
    opt.enqueue({"x": 8})
    opt.enqueue({"x": 1})
    with pytest.warns(RCMAWarning, match="'x': 8.0"):
        opt.change({"x": (0, 5)})
    assert opt.ask().params == {"x": 1}


@pytest.mark.parametrize(
    ("slip", "cure"), [("Cost", "write 'cost'"), ("cots", "write 'cost'"), ("x", "add")]
)
def test_a_correction_that_would_only_become_a_note_is_refused(slip, cure):
    opt = RCMAOptimizer({"x": (0, 9)}, outputs={"cost": "minimize"})
    opt.tell(opt.ask(), {"cost": 1})
    with pytest.raises(ValueError, match=cure):
        opt.amend(0, {slip: 5})
    opt.amend(0, {"minutes": 5})
    assert [*opt.trials] == ["id", "x", "cost", "minutes", "state"]


def test_a_withdrawn_trial_runs_again_once_though_the_budget_is_spent():
    opt = finish(RCMAOptimizer({"x": (0, 9)}, maxfev=3, rng=0), lambda p: p["x"])
    opt.amend(1)
    opt.retry(1)
    opt.retry(1)
    xs = finish(opt, lambda p: p["x"]).trials["x"]
    assert len(xs) == 4 and xs[3] == xs[1]


def test_noise_is_still_known_once_all_its_repeats_lie_outside():
    random = np.random.default_rng(0)
    opt = RCMAOptimizer({"x": (0, 10)}, outputs={"cost": "minimize"})
    for x in [1] * 8 + [*range(3, 10)]:
        opt.add({"x": x}, {"cost": random.normal(x), "seconds": random.random()})
    opt.change({"x": (2, 10)})
    assert opt.result().fun_error > 0.5


def test_rival_designs_are_printed_as_means_under_noise():
    opt = RCMAOptimizer({"x": (0, 10)}, outputs={"cost": "minimize", "size": (0, 1)})
    rows = [(1, 1.1, 0), (1, 0.9, 0)] * 3 + [(5, 0, 0), (5, 8, 0), (9, 3, 0), (9, 3, 4)]
    for x, cost, size in rows:
        opt.add({"x": x}, {"cost": cost, "size": size})
    rivals = str(opt.result()).split("(trials)")[1].split("\n\n")[0]
    assert rivals.split() == ["cost", "x", "size", "2", "4", "5", "0"]


def test_a_last_batch_under_noise_measures_a_design_that_the_model_has_chosen():
    def cost(kind, x, y):
        return kind + 5 * ((x - 0.3) ** 2 + (y - 0.7) ** 2)

    space, last = {"kind": Choice([0, 0.6, 1.5]), "x": (0, 1), "y": (0, 1)}, []
    for seed in range(12):
        opt = RCMAOptimizer(space, maxfev=16, noisy=True, rng=seed)
        for noise in np.random.default_rng(seed).normal(0, 0.1, (2, 8)):
            trials = opt.ask_batch(8)
            costs = [cost(**each.params) for each in trials]
            opt.tell_batch(trials, costs + noise)
        last.append(costs[-1])
    assert np.mean(last) < 0.9  # A random design costs 1.9 on average.


def test_an_enqueued_design_is_asked_next_though_the_run_has_converged():
    opt = finish(RCMAOptimizer({"n": Integer(0, 3)}, rng=0), lambda p: p["n"])
    with pytest.raises(ValueError, match="outside its bounds"):
        opt.enqueue({"n": 4})
    opt.enqueue({"n": 2})
    assert not opt.done and opt.ask().params == {"n": 2}


def test_a_failed_trial_runs_again_at_no_cost():
    opt = RCMAOptimizer({"x": (0, 1)}, maxfev=2, rng=0)
    failed, good = opt.ask_batch(2)
    opt.tell_batch([failed, good], [math.nan, 1.0])
    with pytest.raises(ValueError, match="has not failed"):
        opt.retry(good)
    opt.retry(failed)
    assert finish(opt, lambda p: 0.0).result().params == failed.params
    assert [*opt.trials["state"]] == ["cancelled", "complete", "complete"]


@pytest.mark.parametrize("seed", range(5))
def test_a_warm_start_keeps_the_constraints_and_the_states(seed):
    first = RCMAOptimizer({"x": (0, 10)}, maxfev=15, rng=seed)
    while not first.done:
        trial = first.ask()
        first.tell(trial, trial.params["x"], constraints=[6 - trial.params["x"]])
    first.cancel(first.ask_batch(2)[0])
    table, wider = pd.DataFrame(first.trials), RCMAOptimizer({"x": (0, 20)})
    wider.add(table, table.value)
    assert 6 <= wider.result().params["x"] < 6.1
    assert [*wider.trials["state"]] == [*table.state]
    wider.tell(*wider.pending, 5.0, constraints=[0.0])
    assert wider.result().fun == 5


@pytest.mark.parametrize(
    "options",
    [
        ["l1", "l2", None],
        ["sqrt", 0.5, 8],
        ["1", "2", "10"],
        [(64,), (64, 32)],
        [True, False, "auto"],
        ["None", "3.10", 1 / 3],
    ],
    ids=str,
)
@pytest.mark.parametrize(
    "respell", [pd.DataFrame, through_csv, lambda t: pd.DataFrame(t).convert_dtypes()]
)
def test_our_own_table_is_taken_back_however_it_has_travelled(options, respell):
    space = {"kind": Choice(options), "n": Integer(1, 9, when={"kind": [options[0]]})}
    space["size"] = Real(0.01, 100, log=True)
    first = RCMAOptimizer(space, "xhc", rng=0)
    first.tell_batch(trials := first.ask_batch(12), [each.x[2] for each in trials])
    opt = RCMAOptimizer(space)
    opt.add(respell(first.trials))
    assert repr([*opt.trials["kind"]]) == repr([*first.trials["kind"]])
    assert opt.result().x == pytest.approx(first.result().x)


@pytest.mark.parametrize(
    ("cells", "cause"),
    [
        ({"state": "failed"}, "'failed', and yet"),
        ({"state": "done"}, "state 'done'"),
        ({"state": "infeasible"}, "by how much"),
        ({"constraint_1": 2.0}, "constraint_0 is empty or missing"),
    ],
)
def test_a_row_that_contradicts_itself_is_named(cells, cause):
    opt = RCMAOptimizer({"x": (0, 1)})
    with pytest.raises(ValueError, match=rf"x\[1\].*{cause}"):
        opt.add([{"x": 0.1, "value": 1.0}, {"x": 0.2, "value": 2.0} | cells])
    assert not len(opt.trials["id"])


def test_slips_that_would_pass_in_silence_name_their_cure():
    with pytest.raises(TypeError, match="Choice"):
        RCMAOptimizer({"flag": [False, True]})
    with pytest.raises(ValueError, match="offset"):
        RCMAOptimizer({"n": Integer(2**60 + 1, 2**60 + 9)})
    opt = RCMAOptimizer({"seed": Integer(0, 2**63 - 1)}, rng=0)
    opt.add([{"seed": opt.bounds["seed"].high}], [0.0])
    assert 2**62 < opt.result().params["seed"] < 2**63
    with pytest.raises(AttributeError, match=r"change\(maxfev="):
        opt.maxfev = 10


def test_a_stale_save_loses_nothing_of_either_side(tmp_path):
    ours, path = RCMAOptimizer([(0, 1)] * 2, rng=0), tmp_path / "run.rcma"
    ours.tell_batch(ours.ask_batch(3), [1.0, 2.0, 3.0])
    ours.save(path)
    with RCMAOptimizer.open(path) as other:
        other.amend(0, 9.0)
        other.enqueue([0.5, 0.5])
        theirs = other.ask_batch(3)
    ours.amend(1, 8.0)
    ours.change(maxfev=50)
    mine = ours.ask()
    with pytest.warns(RCMAWarning, match="trial 3 is now 6"):
        ours.save(path)
    ours.tell(mine, -1.0)
    ours.save(path)
    with RCMAOptimizer.open(path) as other:
        other.tell(theirs[0].id, 0.5)
    table = pd.DataFrame(other.trials).set_index("id")
    assert [*table.value[[0, 1, 3, 6]]] == [9, 8, 0.5, -1] and other.maxfev == 50
    assert table.loc[[3, 6], ["x0", "x1"]].to_numpy().tolist() == [
        [0.5, 0.5],
        [*mine.x],
    ]


@pytest.mark.parametrize(("variables", "maxfev"), [(2, 12_000), (300, 4000)])
def test_a_run_with_a_budget_keeps_every_trial(variables, maxfev):
    result = rcma_minimize(
        lambda x: float(x[0]),
        [(0, 1)] * variables,
        strategy="xhc",
        maxfev=maxfev,
        tol=0,
        rng=0,
    )
    assert [*result.trials["id"]] == [*range(maxfev)]


@pytest.mark.parametrize("name", ["v1-auto", "3f5e611-auto", "4d7b71c-auto"])
def test_an_old_population_is_reported_as_it_was(name):
    stored = json.loads((SAMPLES / f"{name}.json").read_text())["result"]
    result = RCMAOptimizer.load(SAMPLES / f"{name}.rcma", rebuild=True).result()
    assert result.population_energies.tolist() == stored["population_energies"]
    np.testing.assert_allclose(result.population, stored["population"], 1e-12)


def test_a_table_whose_output_is_misspelt_is_named_and_a_failure_keeps_its_note():
    opt = RCMAOptimizer({"x": (0, 1)}, outputs={"gain": "maximize"})
    with pytest.raises(ValueError, match=r"'gain' is missing.*'Gain'"):
        opt.add({"x": [0.1, 0.2], "Gain": [1.0, 2.0]})
    opt.add({"x": [0.1, 0.2], "gain": [1.0, None], "note": [None, "burnt"]})
    assert [*opt.trials["state"]] == ["complete", "failed"]
    assert opt.trials["note"][1] == "burnt"


@pytest.mark.parametrize("seed", range(3))
def test_a_rebuilt_population_lists_an_infeasible_best_member_once(seed, tmp_path):
    opt = RCMAOptimizer([(0.2, 3)] * 3, rng=seed)
    for _ in range(45):
        trial = opt.ask()
        opt.tell(trial, 0.0, constraints=[trial.x.sum(), trial.x[0] ** 2])
    opt.save(tmp_path / "run.rcma")
    again = RCMAOptimizer.load(tmp_path / "run.rcma", rebuild=True)
    np.testing.assert_array_equal(again.result().population, opt.result().population)


def test_a_summary_names_a_single_measurement_and_designs_that_wait():
    opt = RCMAOptimizer({"x": (0, 9)}, noisy=True, maxfev=3, rng=0)
    for x, value in [(1, 50.0), (1, 50.1), (2, 1.0)]:
        opt.enqueue({"x": x})
        opt.tell(opt.ask(), value)
    assert "measured only once" in str(opt.result())
    assert "waiting" not in str(opt.result())
    opt.add({"x": 2}, 1.1)
    opt.enqueue({"x": 3})
    assert "measured only once" not in str(opt.result())
    assert "still waiting: 1. To run them, raise maxfev" in str(opt.result())


def test_a_value_for_a_variable_that_is_not_in_use_is_named():
    space = {"cat": Choice(["a", "b"]), "load": Real(1, 9, when={"cat": ["b"]})}
    opt, design = RCMAOptimizer(space), {"cat": "a", "load": 5}
    for give in (
        lambda: opt.enqueue(design),
        lambda: opt.add(design, 1.0),
        lambda: opt.add([design], [2.0]),
        lambda: RCMAOptimizer(space, x0=design),
    ):
        with pytest.warns(RCMAWarning, match="load is ignored"):
            give()
    opt.enqueue(design | {"load": math.nan})
    assert [trial.params for trial in opt.ask_batch(2)] == [{"cat": "a"}] * 2


def test_retried_points_go_before_enqueued_designs_and_get_the_budget():
    opt = RCMAOptimizer({"x": (0, 9)}, maxfev=3, rng=0)
    opt.tell_batch(trials := opt.ask_batch(3), [math.nan, math.nan, 1.0])
    opt.enqueue({"x": 5})
    opt.amend(2)
    for trial in trials:
        opt.retry(trial)
    xs = finish(opt, lambda p: p["x"]).trials["x"].tolist()
    assert xs[3:] == xs[:3] and opt.ask().params == {"x": 5}


def test_a_retry_keeps_its_place_in_a_merge(tmp_path):
    ours, path = RCMAOptimizer({"x": (0, 9)}, rng=0), tmp_path / "s.rcma"
    ours.add({"x": 1}, math.nan)
    for x in 9, 2:
        ours.enqueue({"x": x})
    ours.save(path)
    with RCMAOptimizer.open(path) as theirs:
        theirs.enqueue({"x": 3})
    ours.enqueue({"x": 4})
    ours.retry(-1)
    with pytest.warns(RCMAWarning):
        ours.change({"x": (0, 8)})
        ours.save(path)
    *queued, other = [trial.params["x"] for trial in ours.ask_batch(5)]
    assert queued == [1, 2, 3, 4] and other not in queued


def test_a_retry_keeps_its_budget_in_a_merge(tmp_path):
    ours, path = RCMAOptimizer([(0, 9)], maxfev=1, rng=0), tmp_path / "s.rcma"
    ours.tell(ours.ask(), math.nan)
    ours.save(path)
    with RCMAOptimizer.open(path) as theirs:
        theirs.add([3], 1.0)
    ours.retry(0)
    with warnings.catch_warnings(action="ignore"):
        ours.save(path)
    assert RCMAOptimizer.load(path).maxfev == 2


@pytest.mark.parametrize("seed", range(3))
def test_a_table_counts_once_and_in_the_order_of_its_ids(seed):
    random = np.random.default_rng(seed)

    def measure(p):
        y = round((p["x"] - 3) ** 2 + random.normal())  # Repeats may be equal.
        return {"y": y, "z": p["x"] / 7e3, "by": "me"} if p["x"] < 8 else math.nan

    outputs = {"y": "minimize", "z": (None, 4e-4)}
    opt = RCMAOptimizer({"x": (0, 9)}, outputs=outputs, noisy=True, maxfev=40, rng=seed)
    finish(opt, measure).cancel(opt.ask_batch(2)[0])
    table, before = through_csv(opt.trials), opt.result()
    fresh = RCMAOptimizer(opt.bounds, outputs=outputs, noisy=True)
    fresh.add(table[:20])
    for study in opt, fresh, fresh:
        with pytest.warns(RCMAWarning, match="holds already"):
            study.add(table.sample(frac=1, random_state=seed))
        result = study.result()
        assert [*result.trials["state"]] == [*table.state]
        assert [result.fun, result.fun_error] == pytest.approx(
            [before.fun, before.fun_error]
        )
    fresh.add(table.dropna(subset="by")[:5].assign(by="you"))
    fresh.add(table[:5].drop(columns="id"))
    assert len(fresh.trials["id"]) == len(table) + 10


@pytest.mark.parametrize("column", ["id", "a", "flow", "n", "kind"])
def test_results_in_another_order_are_refused(column):
    space = {"a": (0, 5), "flow": Real(1e-4, 10, log=True), "n": Integer(1, 500)}
    opt = RCMAOptimizer(space | {"kind": Choice(["01", True, 1 / 3, None])}, rng=0)
    trials = opt.ask_batch(12)
    table = pd.DataFrame(opt.trials).drop(columns="state").assign(value=range(12))
    with pytest.raises(ValueError, match="order of the trials"):
        opt.tell_batch(trials, table[[column, "value"]][::-1])
    assert opt.nfev == 0
    opt.tell_batch(trials[:4], table[:4].round(1))
    opt.tell_batch(trials[4:8], table[4:8].astype({"a": "float32"}))
    opt.tell_batch(trials[8:], through_csv(table)[8:])
    assert [*opt.trials["value"]] == [*range(12)]


@pytest.mark.parametrize(("asked", "told"), [(2.51, 4), (2.51, 2.52), (218, 220)])
def test_a_result_at_another_setting_is_refused(asked, told):
    opt = RCMAOptimizer({"a": (0, 500)}, x0={"a": asked})
    with pytest.raises(ValueError, match="cancel the trial and add"):
        opt.tell(opt.ask(), {"value": 1, "a": told})
    assert len(opt.pending) == 1


def test_a_row_with_the_id_and_the_design_of_a_trial_is_that_trial():
    opt = RCMAOptimizer({"x": (0, 9)}, rng=0)
    opt.tell_batch(opt.ask_batch(5)[:2], [7, 8])
    stale = through_csv(opt.trials)
    with pytest.raises(ValueError, match=r"trial 1.*amend.*drop its id"):
        opt.add(stale.assign(value=[7, 9, 1, 2, math.nan]))
    assert (opt.nfev, len(opt.trials["id"])) == (2, 5)
    for table in stale.assign(value=[7, 8, 1, 2, math.nan]), stale:
        with pytest.warns(RCMAWarning, match="holds already"):
            opt.add(table)
        assert [*opt.trials["value"][:-1]] == [7, 8, 1, 2]
        assert (opt.nfev, [each.id for each in opt.pending]) == (4, [4])


@pytest.mark.parametrize("we_change", [True, False])
def test_noise_that_is_declared_later_outlasts_a_merge(we_change, tmp_path):
    ours, path = RCMAOptimizer({"x": (0, 9)}, noisy=False, rng=0), tmp_path / "s.rcma"
    ours.add([[5], [5], [5], [1]], [10, 12, 14, 30])
    trial = ours.ask()
    ours.save(path)
    with RCMAOptimizer.open(path) as theirs:
        (ours if we_change else theirs).change(noisy=True)
        theirs.add([2], 40.0)
    ours.tell(trial, 50.0)
    with warnings.catch_warnings(action="ignore"):
        ours.save(path)
    with pytest.raises(TypeError, match="noisy must be"):
        ours.change(noisy="no")
    for study in ours, RCMAOptimizer.load(path):
        assert study.result().fun == pytest.approx(12) and len(study.trials["id"]) == 6


def test_a_filled_in_row_needs_the_constraints_that_others_had():
    opt = RCMAOptimizer({"x": (0, 9)}, rng=0)
    opt.tell(opt.ask_batch(2)[0], 7, constraints=[-1])
    row = pd.DataFrame(opt.trials)[1:].assign(value=1)
    with pytest.raises(ValueError, match="lacks the constraints"):
        opt.add(row)
    opt.add(row.assign(constraint_0=2))
    assert [*opt.trials["state"]] == ["complete", "infeasible"]


@pytest.mark.parametrize(
    "told", [{"y": -92, "g": 0}, math.nan, {"y": 7, "g": math.nan}]
)
def test_a_corrected_row_is_not_taken_for_its_replicate(told):
    opt = RCMAOptimizer({"x": (0, 9)}, outputs={"y": "minimize", "g": (None, 1)})
    for outcome in told, {"y": 7, "g": 0}:
        opt.enqueue({"x": 2})
        opt.tell(opt.ask(), outcome)
    with pytest.warns(RCMAWarning, match="holds already"):
        opt.add(through_csv(opt.trials))
    with pytest.raises(ValueError, match="use amend"):
        opt.add(through_csv(opt.trials).assign(y=7, g=0, state="complete"))
