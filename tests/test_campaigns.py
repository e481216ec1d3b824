"""The table of trials, its corrections, and one file that many jobs share."""

import os
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from rcma_opt import Choice, RCMAOptimizer, RCMAWarning, Real, rcma_minimize

BOX = [(-2, 3)] * 2
SPACE = {"kind": Choice(["=a", "b"]), "size": Real(0, 1, when={"kind": "b"})}


def bowl(x):
    return float(((x - 1) ** 2).sum())


def advance(opt, count, func=bowl):
    for _ in range(count):
        trial = opt.ask()
        opt.tell(trial, func(trial.x))
    return opt


@pytest.fixture
def path(tmp_path):
    return tmp_path / "run.rcma"


@settings(max_examples=25, deadline=None, derandomize=True)
@given(
    st.lists(
        st.sampled_from(["complete", "failed", "infeasible", "cancelled", "pending"]),
        max_size=12,
    ),
    st.booleans(),
)
def test_the_table_holds_what_was_told_after_any_resume(
    tmp_path_factory, states, rebuild
):
    opt, path = RCMAOptimizer(BOX, rng=0), tmp_path_factory.mktemp("run") / "run.rcma"
    trials = opt.ask_batch(len(states))
    for trial, state in reversed([*zip(trials, states, strict=True)]):
        if state == "cancelled":
            opt.cancel(trial)
        elif state != "pending":
            value = np.nan if state == "failed" else trial.id
            opt.tell(trial, value, constraints=[(state == "infeasible") - 0.5])
    opt.save(path)
    table = pd.DataFrame(RCMAOptimizer.load(path, rebuild=rebuild).trials)
    pd.testing.assert_frame_equal(table, pd.DataFrame(opt.trials))
    assert [*table.state] == states and [*table.id] == [each.id for each in trials]
    assert table[["x0", "x1"]].to_numpy().tolist() == [
        each.x.tolist() for each in trials
    ]
    told = table[table.state == "complete"]
    assert (told.value == told.id).all()


def test_the_table_has_options_and_leaves_unused_variables_empty():
    result = rcma_minimize(lambda p: p.get("size", 0.5), SPACE, maxfev=10, rng=0)
    table = pd.DataFrame(result.trials)
    assert [*table] == ["id", "kind", "size", "value", "state"]
    assert (table["size"].isna() == (table.kind == "=a")).all() and len(table) == 10


def test_past_its_cap_the_table_says_what_it_dropped_and_keeps_the_best():
    opt = advance(RCMAOptimizer(BOX, "xhc", rng=0, keep_trials=50), 400)
    with pytest.warns(RCMAWarning, match=r"lacks 350 earlier rows.*keep_trials"):
        table = opt.trials
    assert len(table["id"]) == 50 and table["value"].min() == opt.result().fun
    assert opt.result().trials_dropped == 350


@pytest.mark.parametrize("strategy", ["auto", "expensive", "xhc"])
def test_the_search_forgets_an_amended_value(strategy, path):
    opt = advance(RCMAOptimizer(BOX, strategy, rng=0, maxfev=70, noisy=False), 10)
    wrong, waiting = opt.ask_batch(2)
    opt.tell(wrong, -1e6)
    advance(opt, 5).amend(wrong.id, bowl(wrong.x))
    opt.tell(waiting, bowl(waiting.x))
    opt.save(path)
    result = advance(RCMAOptimizer.load(path), 53).result()
    assert result.nfev == 70 and result.fun == bowl(result.x) == min(
        result.trials["value"]
    )
    assert min(result.population_energies) >= 0
    assert result.fun < (1 if strategy == "xhc" else 1e-3)


def test_a_withdrawn_value_counts_as_cancelled():
    opt = advance(RCMAOptimizer(BOX, rng=0), 5)
    best = int(opt.trials["value"].argmin())
    opt.amend(best)
    assert opt.trials["state"][best] == "cancelled"
    assert opt.result().fun == np.nanmin(opt.trials["value"])
    with pytest.raises(ValueError, match="no row with the id 99"):
        opt.amend(99, 1.0)
    with pytest.raises(ValueError, match="use tell"):
        opt.amend(opt.ask(), 1.0)


def test_an_earlier_table_is_a_warm_start():
    earlier = rcma_minimize(lambda p: p.get("size", 0.5), SPACE, maxfev=10, rng=0)
    table, opt = pd.DataFrame(earlier.trials), RCMAOptimizer(SPACE, rng=1)
    opt.add(table, table.value)
    assert opt.result().params == earlier.params and len(opt.trials["id"]) == 10
    with pytest.raises(ValueError, match="one of its options"):
        opt.add([{"kind": "=a"}, {"kind": "c"}], [-1, -2])
    assert len(opt.trials["id"]) == 10


@pytest.mark.parametrize("workers", [1, 2])
def test_named_errors_are_failed_trials(workers):
    def fragile(x):
        if x[0] < 0:
            raise subprocess.CalledProcessError(1, "simulate")
        return float(((x - 1) ** 2).sum())

    options = {"maxfev": 400, "rng": 0, "workers": workers, "updating": "deferred"}
    with pytest.warns(RCMAWarning, match="CalledProcessError"):
        result = rcma_minimize(
            fragile, BOX, catch=(subprocess.SubprocessError,), **options
        )
    assert ((result.trials["state"] == "failed") == (result.trials["x0"] < 0)).all()
    assert result.fun < 1e-6
    with pytest.raises(subprocess.CalledProcessError):
        rcma_minimize(fragile, BOX, catch=KeyError, **options)


def test_a_trial_without_its_constraints_is_not_taken_for_feasible():
    opt = RCMAOptimizer(BOX, rng=0)
    opt.tell(opt.ask(), 5, constraints=[-1, -2])
    assert opt.result().constraints.tolist() == [-1, -2]
    opt.tell(failed := opt.ask(), np.nan)
    trial = opt.ask()
    for call, first in [(opt.tell, trial), (opt.add, trial.x), (opt.amend, failed)]:
        with pytest.raises(ValueError, match="lacks the constraints"):
            call(first, 1)
    assert opt.result().fun == 5
    opt.tell(trial, 1, violation=-1)
    assert opt.trials["state"][-1] == "complete"
    RCMAOptimizer(BOX).add(opt.trials)
    with pytest.warns(RCMAWarning, match="holds already"):
        opt.add(opt.trials)


def test_a_failed_trial_does_not_count_as_feasible():
    opt = RCMAOptimizer(BOX, rng=0)
    opt.tell(opt.ask(), 5, constraints=[0.01])
    opt.tell(opt.ask(), np.nan)
    assert "No feasible point yet" in opt.result().message


def test_a_short_run_reports_as_it_goes(capsys):
    seen = []
    rcma_minimize(
        bowl, [(-2, 3)] * 5, maxfev=30, disp=True, callback=lambda *a: seen.append(a)
    )
    assert len(seen) > 10 and capsys.readouterr().out.count("\n") > 10


def test_saving_onto_another_campaign_keeps_it(path):
    advance(RCMAOptimizer(BOX, rng=0), 7).save(path)
    with pytest.warns(RCMAWarning, match=r"kept as run\.1\.rcma"):
        RCMAOptimizer(BOX, rng=1).save(path)
    assert RCMAOptimizer.load(path.with_name("run.1.rcma")).result().nfev == 7


def test_saving_over_a_changed_file_loses_neither_result(path):
    opt = RCMAOptimizer(BOX, rng=0)
    first, second = opt.ask_batch(2)
    opt.save(path)
    with RCMAOptimizer.open(path) as other:
        other.tell(first.id, 1.0)
    opt.tell(second, 2.0)
    with pytest.warns(RCMAWarning, match="changed by another process"):
        opt.save(path)
    assert RCMAOptimizer.load(path).trials["value"].tolist() == [1, 2]


JOBS = """
import os, random, signal, sys, time
from rcma_opt import RCMAOptimizer

def job(path):
    log = os.open(path + ".log", os.O_WRONLY | os.O_APPEND | os.O_CREAT)
    for _ in range(4):
        with RCMAOptimizer.open(path) as opt:
            trial = opt.ask()
        os.write(log, b"asked %d\\n" % trial.id)
        with RCMAOptimizer.open(path) as opt:
            opt.tell(trial.id, float(trial.x.sum()))
        os.write(log, b"told %d\\n" % trial.id)
    os._exit(0)

jobs = [os.fork() or job(sys.argv[1]) for _ in range(16)]  # Forked, to import once.
random.seed(0)
for pid in random.sample(jobs, 6):
    time.sleep(random.uniform(0, 0.3))
    os.kill(pid, signal.SIGKILL)
assert {os.wait()[1] for _ in jobs} <= {0, signal.SIGKILL}
"""


@pytest.mark.skipif(not hasattr(os, "fork"), reason="forks")
def test_sixteen_jobs_share_a_file_though_some_are_killed(path):
    RCMAOptimizer(BOX, rng=0).save(path)
    subprocess.run([sys.executable, "-c", JOBS, path], check=True, timeout=200)
    log = pd.read_csv(f"{path}.log", sep=" ", names=["event", "id"])
    assert not log.duplicated().any() and (log.event == "told").sum() >= 40
    table = pd.DataFrame(RCMAOptimizer.load(path).trials).set_index("id")
    told = table.loc[log.id[log.event == "told"]]
    assert (told.value == told.x0 + told.x1).all()
