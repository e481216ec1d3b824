"""`compare` with a function that is noisy or changes, and with solvers that change."""

import csv
import importlib
import json
import sys

import nevergrad as ng
import numpy as np
import pytest

from rcma_opt.benchmarks import compare
from rcma_opt.benchmarks._results import ResultsFile

QUICK = {"bounds": [(-2, 3)] * 2, "instances": 2, "workers": 1, "progress": False}
MODEL = {}


def loss(x):
    return MODEL["formula"](x)


def bowl(x):
    return (x - 1) @ (x - 1)


@pytest.fixture
def new_runs(tmp_path):
    """Return a function that compares on a formula, and counts the runs it added."""
    file = ResultsFile(tmp_path / "runs.jsonl")

    def count(formula, solver="nelder-mead", **options):
        MODEL["formula"], before = formula, len(file.read())
        compare([solver], loss, budgets=40, results=file.path, **QUICK | options)
        return len(file.read()) - before

    count.path = file.path
    return count


@pytest.mark.parametrize(
    "changed",
    [
        lambda x: bowl(x + 0.01),
        lambda x: bowl(x) + 1e-6,
        lambda x: max(bowl(x), 10 * bowl(x) - 1),  # Only far from the answer.
        lambda x: max(bowl(x), 1e-3),  # Only near it.
        lambda x: bowl(x) if x[0] < 1.5 else np.nan,
    ],
)
def test_runs_are_made_again_when_what_a_function_refers_to_changes(new_runs, changed):
    assert [*map(new_runs, [bowl, bowl, changed, changed])] == [2, 0, 2, 0]


@pytest.mark.parametrize("options", [{"noise": "float32"}, {"workers": 2}])
def test_a_change_is_noticed_under_other_options(new_runs, options):
    formulas = bowl, bowl, lambda x: max(bowl(x), 0.1)
    assert [new_runs(formula, **options) for formula in formulas] == [2, 0, 2]


def test_an_edit_that_only_rounds_otherwise_keeps_the_runs(new_runs):
    assert [new_runs(bowl), new_runs(lambda x: x @ x - 2 * x.sum() + 2)] == [2, 0]


def test_a_run_of_an_earlier_release_is_kept_if_its_answer_confirms_it(new_runs):
    def strip(*keys):
        header, *records = map(json.loads, new_runs.path.read_text().splitlines())
        kept = [{k: v for k, v in one.items() if k not in keys} for one in records]
        new_runs.path.write_text("\n".join(map(json.dumps, [header, *kept])))

    new_runs(bowl)
    strip("probes", "version")
    assert [new_runs(bowl), new_runs(lambda x: bowl(x) + 1)] == [0, 2]
    strip("probes", "version", "x")
    assert new_runs(lambda x: bowl(x) + 1) == 2


def test_runs_of_another_release_of_a_solver_are_made_again(new_runs):
    new_runs(bowl)
    new_runs.path.write_text(new_runs.path.read_text().replace("scipy 1.", "scipy 0."))
    assert [new_runs(bowl), new_runs(bowl)] == [2, 0]


def test_runs_are_made_again_after_an_edit_to_an_optimizer(
    new_runs, tmp_path, monkeypatch
):
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)

    def with_step(step):
        (tmp_path / "my_optimizer.py").write_text(
            "import nevergrad as ng\n"
            "class Mine(ng.optimizers.base.Optimizer):\n"
            "    def _internal_ask(self):\n"
            f"        return {step} * self._rng.randn(self.dimension)\n"
        )
        module = importlib.reload(importlib.import_module("my_optimizer"))
        return new_runs(bowl, module.Mine)

    def with_members(count):
        made = ng.families.DifferentialEvolution(popsize=count)
        return new_runs(bowl, made.set_name("MyDE"))

    assert [*map(with_step, [1, 1, 2])] == [2, 0, 2]
    assert [*map(with_members, [10, 10, 20])] == [2, 0, 2]


def test_a_noisy_function_is_scored_on_the_true_values_of_the_answers(tmp_path):
    random = np.random.default_rng(0)
    solvers = ["auto", "differential_evolution", "nelder-mead"]
    comparison = compare(
        solvers, lambda x: random.normal(bowl(x)), budgets=[50, 200], **QUICK
    )
    assert "is noisy" in str(comparison)
    comparison.save(tmp_path)
    rows = list(csv.DictReader((tmp_path / "scores.csv").read_text().splitlines()))
    misses = [float(row["best"]) - bowl(np.array(json.loads(row["x"]))) for row in rows]
    # The luckiest of so many values would lie about 2 below the truth.
    assert len(misses) == 12 and abs(np.mean(misses)) < 0.2 and np.std(misses) < 0.4


def test_answers_that_noise_cannot_tell_apart_get_like_scores():
    random = np.random.default_rng(0)
    comparison = compare(
        dict.fromkeys("abcd", "direct"),
        lambda x: random.normal(max(bowl(x), 0.01), 1e-4),
        budgets=50,
        **QUICK,
    )
    assert min(map(comparison.score, "abcd")) > 90


@pytest.mark.parametrize("reach", [np.inf, 0.01], ids=["everywhere", "near the answer"])
def test_runs_on_a_noisy_function_are_kept_until_it_changes(new_runs, reach):
    random = np.random.default_rng(0)

    def noisy(x):
        return bowl(x) + (bowl(x) < reach) * random.normal(0, 1e-3)

    assert new_runs(noisy) > 0
    for run in ResultsFile(new_runs.path).read()[-2:]:
        assert abs(run.best - bowl(np.array(run.x))) < 5 * run.best_error < 2e-3
    assert new_runs(noisy) == 0
    assert new_runs(lambda x: noisy(x) + 0.01) > 0
