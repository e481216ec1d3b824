"""What a study promises, after any sequence of operations, against a plain model."""

import io
import math
import multiprocessing
import os
import pickle
import re
import tempfile
import warnings
from itertools import takewhile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import HealthCheck, Phase, settings
from hypothesis import strategies as st
from hypothesis.stateful import (
    RuleBasedStateMachine,
    initialize,
    invariant,
    precondition,
    rule,
    run_state_machine_as_test,
)

from rcma_opt import Choice, Integer, Output, RCMAOptimizer, Real

EXAMPLES = int(os.environ.get("RCMA_EXAMPLES", 25))
OPTIONS = ["sqrt", 0.5, 8, None, (64, 32), "=a", "1/2"]
# Every space has an x, from which the constraint and the limit follow.
SPACES = [
    {"x": Real(0, 10)},
    {"x": Real(0, 10), "y": Real(-3, 4), "z": Real(1e-3, 10, log=True)},
    {"x": Real(0, 10), "n": Integer(0, 5), "kind": Choice(OPTIONS)},
    {"x": Integer(0, 10), "n": Integer(0, 3)},
    {"x": Real(0, 10, step=0.5), "kind": Choice(["1", "2", "10"])},
    {
        "x": Real(0, 10),
        "kind": Choice(["ring", "mesh", True]),
        "n": Integer(1, 5, when={"kind": "mesh"}),
    },
]
# The deviations of the value, and of the constraint or the limited output.
NOISES = [(0.0, 0.0), (0.0, 0.0), (0.5, 0.0), (0.5, 0.2), (0.0, 0.2)]
picks = st.integers(0, 10**6)
something_is_pending = precondition(lambda self: self.ids("pending"))
something_is_closed = precondition(lambda self: self.ids("told", "failed", "cancelled"))


def truth(params):
    numbers = [each for name, each in params.items() if name != "kind"]
    return sum((each - 2.3) ** 2 for each in numbers) + len(str(params.get("kind"))) / 5


def same(params):
    items = sorted(params.items())
    return [repr(each) if name == "kind" else each for name, each in items]


def table_order(id):
    return id >= 0, abs(id)


def work_elsewhere(path, count, told, amended, pipe):
    """Tell a pending trial, amend a row and ask for more, as another job would."""
    with RCMAOptimizer.open(path) as opt:
        for id, arguments in told:
            opt.tell(id, **arguments)
        for id, arguments in amended:
            opt.amend(id, **arguments)
        pipe.send([(trial.id, trial.params) for trial in opt.ask_batch(count)])


class Study(RuleBasedStateMachine):
    """Drives `opt`, and keeps in `rows` what has been asked and told, by id."""

    def __init__(self, folder):
        super().__init__()
        self.path = Path(tempfile.mkdtemp(dir=folder), "study.rcma")
        self.rows, self.queue, self.nfev, self.added = {}, [], 0, 0

    @initialize(
        space=st.sampled_from(SPACES),
        kind=st.sampled_from(["value", "constraints", "outputs"]),
        noise=st.sampled_from(NOISES),
        strategy=st.sampled_from(["auto", "expensive"]),
        maxfev=st.sampled_from([30, 100, None]),
        seed=st.integers(0, 999),
    )
    def start(self, space, kind, noise, strategy, maxfev, seed):
        self.space, self.kind, self.noise, self.least = space, kind, noise, 4.0
        self.strategy, self.random = strategy, np.random.default_rng(seed)
        self.opt = self.new_study(maxfev=maxfev, rng=seed)

    def outputs(self):
        declared = {"gain": "maximize", "size": Output(low=self.least)}
        return declared if self.kind == "outputs" else None

    def new_study(self, **options):
        return RCMAOptimizer(
            self.space, self.strategy, outputs=self.outputs(), **options
        )

    def ids(self, *states):
        return [id for id, row in self.rows.items() if row["state"] in states]

    def pick(self, pick, *states):
        ids = self.ids(*states)
        return ids[pick % len(ids)]

    def holds(self, params):
        for name, value in params.items():
            each = self.space[name]
            if isinstance(each, Choice):
                if not any(repr(value) == repr(option) for option in each.options):
                    return False
            elif not each.low <= value <= each.high:
                return False
        return True

    def measure(self, id, fails=False):
        """Run a trial, and return the arguments that tell of it."""
        row = self.rows[id]
        if fails:
            row.update(state="failed", value=math.nan)
            return {"value": math.nan}
        x, value = row["params"]["x"], truth(row["params"])
        value, x = self.random.normal([value, x], self.noise).tolist()
        row.update(state="told", value=value, size=x)
        if self.kind == "outputs":
            return {"value": {"gain": -value, "size": x, "note": f"={id}, ok"}}
        if self.kind == "constraints":
            return {"value": value, "constraints": [self.least - x]}
        return {"value": value}

    def is_feasible(self, size):
        return self.kind == "value" or size >= self.least

    def rows_at(self, params):
        rows = (self.rows[id] for id in sorted(self.ids("told"), key=table_order))
        return [row for row in rows if same(row["params"]) == same(params)]

    def shows_noise(self):
        """Say whether two rows at one point differ."""
        seen, columns = {}, ["value"] + ["size"] * (self.kind != "value")
        for row in map(self.rows.get, self.ids("told")):
            point = tuple(same(row["params"]))
            seen.setdefault(point, set()).add(tuple(map(row.get, columns)))
        return any(len(outcomes) > 1 for outcomes in seen.values())

    def check_that_it_is_worth_a_trial(self, params):
        """Only an exact repeat can test for noise."""
        is_few = (self.opt.maxfev or 0) == 30 and len(self.rows) < 30
        if not is_few or any(self.noise) or self.space["x"].step or "n" in params:
            return
        for row in map(self.rows.get, self.ids("told", "failed", "pending")):
            others = row["params"]
            if others.keys() == params.keys() and others != params:
                assert not all(
                    others[name] == pytest.approx(each, abs=1e-5, rel=1e-5)
                    for name, each in params.items()
                    if name != "kind"
                ) or repr(others.get("kind")) != repr(params.get("kind"))

    def note_trials(self, trials):
        for id, params in trials:
            assert id not in self.rows
            if self.queue:
                assert params == self.queue.pop(0)
            else:
                assert self.holds(params)
                self.check_that_it_is_worth_a_trial(params)
            self.rows[id] = {"params": params, "state": "pending", "value": math.nan}
        return [id for id, _ in trials]

    @rule(n=st.integers(1, 8))
    def ask(self, n):
        self.note_trials([(each.id, each.params) for each in self.opt.ask_batch(n)])

    @something_is_pending
    @rule(pick=picks, fails=st.sampled_from([False, False, True]))
    def tell(self, pick, fails):
        id = self.pick(pick, "pending")
        self.opt.tell(id, **self.measure(id, fails))
        self.nfev += 1

    @rule(size=st.sampled_from([1, 3, 8, 20]), count=st.sampled_from([8, 20]))
    def run_batches(self, size, count):
        for _ in range(math.ceil(count / size)):
            trials = self.opt.ask_batch(size)
            for id in self.note_trials([(each.id, each.params) for each in trials])[
                ::-1
            ]:
                self.opt.tell(id, **self.measure(id))
                self.nfev += 1

    @something_is_pending
    @rule(pick=picks)
    def cancel(self, pick):
        id = self.pick(pick, "pending")
        self.opt.cancel(id)
        self.rows[id]["state"] = "cancelled"

    def some_design(self):
        return self.new_study(rng=self.random).ask_batch(5)[-1].params

    @rule()
    def add(self):
        self.added -= 1
        self.rows[self.added] = {"params": (params := self.some_design())}
        self.opt.add(params, **self.measure(self.added))

    @rule()
    def enqueue(self):
        self.queue.append(self.some_design())
        self.opt.enqueue(self.queue[-1])

    @something_is_closed
    @rule(pick=picks, withdraws=st.booleans())
    def amend(self, pick, withdraws):
        id = self.pick(pick, "told", "failed", "cancelled")
        if withdraws:
            self.rows[id].update(state="cancelled", value=math.nan)
        self.opt.amend(id, **{} if withdraws else self.measure(id))

    @precondition(lambda self: self.ids("failed"))
    @rule(pick=picks)
    def retry(self, pick):
        id, budget = self.pick(pick, "failed"), self.opt.maxfev
        if not self.holds(self.rows[id]["params"]):
            with pytest.raises(ValueError, match="outside today's bounds"):
                self.opt.retry(id)
            return
        self.opt.retry(id)
        assert self.opt.maxfev == (budget and budget + 1)
        lost = [self.rows[each]["params"] for each in self.ids("cancelled")]
        retries = [*takewhile(lost.__contains__, self.queue)]
        self.rows[id]["state"] = "cancelled"
        self.queue.insert(len(retries), self.rows[id]["params"])

    @rule(low=st.sampled_from([-5, 0, 3]), high=st.sampled_from([6, 10, 20]))
    def change_a_bound(self, low, high):
        x = self.space["x"]
        self.change_the_space({"x": type(x)(low, high, step=x.step)})

    def change_the_space(self, variables):
        self.space = self.space | variables
        queue, self.queue = self.queue, [*filter(self.holds, self.queue)]
        with warnings.catch_warnings(record=True, action="always") as caught:
            self.opt.change(self.space)
        assert len(caught) == len(queue) - len(self.queue)

    @precondition(lambda self: "kind" in self.space)
    @rule(pick=picks)
    def change_the_options(self, pick):
        options = [*self.space["kind"].options]
        if options[place := pick % len(options)] != "mesh":
            options[place] = (
                f"new {len(self.rows)} {pick}" * (pick % 2) or options[place]
            )
        if len({*map(repr, options)}) == len(options):
            self.change_the_space({"kind": Choice(options[::-1])})

    @precondition(lambda self: "w" not in self.space)
    @rule()
    def add_a_variable(self):
        self.space = self.space | {"w": Real(0, 5)}
        self.opt.change(self.space, earlier={"w": 2.3})
        for params in [*(row["params"] for row in self.rows.values()), *self.queue]:
            params["w"] = 2.3

    @precondition(lambda self: self.kind == "outputs")
    @rule(least=st.sampled_from([1.0, 4.0, 5.5]))
    def change_a_limit(self, least):
        self.least = least
        self.opt.change(outputs=self.outputs())

    @rule(more=st.sampled_from([1, 20, 100]))
    def change_the_budget(self, more):
        self.opt.change(maxfev=self.nfev + more)
        assert self.opt.maxfev == self.nfev + more

    @rule(rebuild=st.booleans())
    def save_and_load(self, rebuild):
        before = self.opt.result()
        self.opt.save(self.path)
        self.opt = RCMAOptimizer.load(self.path, rebuild=rebuild)
        after = self.opt.result()
        for name in ("x", "fun", "fun_error", "outputs"):
            np.testing.assert_equal(after.get(name), before.get(name))

    @rule()
    def pickle(self):
        self.opt = pickle.loads(pickle.dumps(self.opt))

    @precondition(lambda self: hasattr(os, "fork") and not self.queue)
    @rule(theirs=st.integers(0, 3), ours=st.integers(0, 3), is_stale=st.booleans())
    def share_the_file_with_another_process(self, theirs, ours, is_stale):
        self.opt.save(self.path)
        pending, closed = self.ids("pending"), self.ids("told")
        told = [(id, self.measure(id)) for id in pending[:1]]
        amended = [(id, self.measure(id)) for id in closed[:1]]
        context = multiprocessing.get_context("fork")
        receiver, sender = context.Pipe(False)
        arguments = self.path, theirs, told, amended, sender
        process = context.Process(target=work_elsewhere, args=arguments)
        process.start()
        process.join()
        assert process.exitcode == 0
        self.note_trials(receiver.recv())
        self.nfev += len(told)
        if not is_stale:
            self.opt = RCMAOptimizer.load(self.path)
            return
        for id in pending[1:2]:
            self.opt.tell(id, **self.measure(id))
            self.nfev += 1
        trials = self.opt.ask_batch(ours)
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", ".*changed by another process")
            self.opt.save(self.path)
        for id in self.note_trials(
            [(each.id + theirs, each.params) for each in trials]
        )[:1]:
            self.opt.tell(trials[0], **self.measure(id))
            self.nfev += 1
        self.opt.save(self.path)
        self.opt = RCMAOptimizer.load(self.path)

    @something_is_pending
    @rule(pick=picks, slip=st.sampled_from(["1,5", {"gian": 1.0}, [1.0, 2.0]]))
    def a_slip_is_refused_and_changes_nothing(self, pick, slip):
        with pytest.raises((TypeError, ValueError)):
            self.opt.tell(self.pick(pick, "pending"), slip)
        with pytest.raises(ValueError, match="earlier"):
            self.opt.change(self.space | {"unknown": (0, 1)})

    @precondition(lambda self: self.rows)
    @rule(way=st.sampled_from(["directly", "pandas", "csv"]))
    def the_table_tells_a_new_study_the_same(self, way):
        table, new = self.opt.trials, self.new_study(rng=0)
        frame = pd.DataFrame(table)
        text = io.StringIO(frame.to_csv())
        new.add(
            {
                "directly": table,
                "pandas": frame,
                "csv": pd.read_csv(text),
            }[way]
        )
        again = pd.DataFrame(new.trials).drop(columns="id")
        assert again.to_csv() == frame.drop(columns="id").to_csv()
        before, after = self.opt.result(), new.result()
        for name in ("fun", "fun_error", "optima_energies")[: 2 + ("front" in after)]:
            assert after[name] == pytest.approx(before[name], nan_ok=True)
        assert after.get("maxcv", 0) == pytest.approx(before.get("maxcv", 0))
        if np.isfinite(before.fun).all():
            assert truth(after.params) == pytest.approx(truth(before.params))

    @invariant()
    def the_table_holds_all_that_was_told(self):
        table = self.opt.trials
        assert sorted(table["id"]) == sorted(self.rows) and self.opt.nfev == self.nfev
        values = -table["gain"] if self.kind == "outputs" else table["value"]
        for place, id in enumerate(table["id"]):
            row = self.rows[id]
            state, params = row["state"], row["params"]
            assert {name: table[name][place] for name in params} == params
            np.testing.assert_equal(values[place], row["value"])
            if state == "told" and self.kind == "outputs":
                assert table["note"][place].endswith(", ok")
            if state == "told":
                state = "complete" if self.is_feasible(row["size"]) else "infeasible"
            if row["state"] in ("told", "failed") and not self.holds(params):
                state = "outside"
            assert table["state"][place] == state

    @invariant()
    def the_answer_follows_from_the_table(self):
        result = self.opt.result()
        rows = [self.rows[id] for id in self.ids("told")]
        rows = [row for row in rows if self.holds(row["params"])]
        fun = -result.fun if self.kind == "outputs" else result.fun
        if self.shows_noise() and rows:
            self.check_the_mean(result, fun, rows)
            return
        feasible = [row for row in rows if self.is_feasible(row["size"])]
        if not feasible:
            assert not result.success
            return
        best = min(feasible, key=lambda row: row["value"])
        assert best["value"] in [row["value"] for row in self.rows_at(result.params)]
        assert self.holds(result.params) and not result.get("maxcv")
        assert (fun, result.fun_error) == (best["value"], 0)
        if self.kind == "outputs":
            assert self.is_feasible(result.outputs["size"])

    def check_the_mean(self, result, fun, rows):
        """The answer is the mean of the last rows at its point, and feasible on it."""
        count = re.search(r"mean of (\d+)|a single value", result.message).group(1)
        fresh = self.rows_at(result.params)[-int(count or 1) :]
        assert self.holds(result.params)
        assert fun == pytest.approx(np.mean([row["value"] for row in fresh]))
        size = np.mean([row["size"] for row in fresh])
        if self.kind == "outputs":
            assert result.outputs["size"] == pytest.approx(size)
        assert self.is_feasible(size + 1e-12) == (not result.get("maxcv"))
        if result.get("maxcv"):
            for row in rows:
                sizes = [each["size"] for each in self.rows_at(row["params"])]
                assert not self.is_feasible(np.mean(sizes) - 1e-12)
        else:
            assert (result.fun_error > 0) == (self.noise[0] > 0)


class FrontStudy(Study):
    """The size is a second goal, as well as having a limit."""

    def outputs(self):
        self.kind = "outputs"
        return {"gain": "maximize", "size": Output("maximize", low=self.least)}

    @invariant()
    def the_answer_follows_from_the_table(self):
        result = self.opt.result()
        front = [self.rows[id] for id in result.front["id"]]
        found = [*zip(result.front["gain"], result.front["size"], strict=True)]
        assert all(self.holds(row["params"]) for row in front)
        assert all(self.is_feasible(size) for _, size in found)
        assert found == sorted(unbeaten(found), reverse=True)
        assert tuple(result.fun) in found if found else not result.success
        if not self.shows_noise():
            designs = {
                tuple(same(row["params"])): (-row["value"], row["size"])
                for row in map(self.rows.get, self.ids("told"))
                if self.holds(row["params"]) and self.is_feasible(row["size"])
            }
            assert found == sorted(unbeaten([*designs.values()]), reverse=True)
            return
        for place, row in enumerate(front):
            fresh = self.rows_at(row["params"])[-result.front["samples"][place] :]
            means = np.mean([(-each["value"], each["size"]) for each in fresh], axis=0)
            assert found[place] == pytest.approx(means)


def unbeaten(pairs):
    return [
        pair
        for pair in pairs
        if not any(a >= pair[0] and b >= pair[1] and (a, b) != pair for a, b in pairs)
    ]


@pytest.mark.parametrize(("kind", "share"), [(Study, 1), (FrontStudy, 0.4)])
def test_the_promises_hold_after_any_operations(kind, share, tmp_path):
    run_state_machine_as_test(
        lambda: kind(tmp_path),
        settings=settings(
            max_examples=math.ceil(share * EXAMPLES),
            stateful_step_count=15,
            derandomize=True,
            deadline=None,
            phases=[Phase.generate],
            suppress_health_check=list(HealthCheck),
        ),
    )
