import csv
import json
import math
import shutil
from functools import partial
from pathlib import Path

import numpy as np
import pytest
from scipy.optimize import Bounds

from rcma_opt import XHCSettings, problems
from rcma_opt.benchmarks import Comparison, compare
from rcma_opt.benchmarks._jobs import Job, Solver
from rcma_opt.benchmarks._probes import POINTS
from rcma_opt.benchmarks._results import ResultsFile
from rcma_opt.benchmarks._solvers import SOLVERS
from rcma_opt.benchmarks._tasks import paper_task

QUICK = {"dimension": 2, "instances": 2, "workers": 1, "progress": False}
LATER_KEYS = dict.fromkeys(["x", "probes", "version"])


def bowl(x):
    return np.sum((x - 0.3) ** 2)


def runs_in(path):
    return ResultsFile(path).read()


def made_up(*gaps, error=None):
    """Return runs that ended at these heights above the minimum."""
    job = Job(Solver("made up", None), paper_task(problems.fm_sound), 1, 60)
    return {
        10: [job.record(60, 6e-4, [[1, 500.0], [60, gap]], {}, error) for gap in gaps]
    }


def test_the_score_counts_cocos_targets():
    # Five targets to a decade, from 100: a gap of 0.9 is below eleven of them.
    for gap, reached in (101, 0), (100, 1), (0.9, 11), (1.1e-8, 50), (0, 51):
        assert Comparison({"a": made_up(gap)}).score("a") == 100 * reached / 51


def test_the_table_ranks_and_gives_errors_and_own_time():
    table = Comparison({"worse": made_up(101, 0), "better": made_up(0, 0)}).table()
    rows = [
        [cell.strip() for cell in row.split("|")[1:-1]] for row in table.split("\n")
    ]
    assert rows[-2:] == [
        ["1. better", "100.0 +- 0.0", "0", "10.0"],
        ["2. worse", "50.0 +- 50.0", "50.5", "10.0"],
    ]


def test_a_crash_is_shown_and_not_scored(monkeypatch, tmp_path):
    def crash(func, bounds, budget, rng):
        func(bounds[:, 0])
        raise ZeroDivisionError("by zero")

    monkeypatch.setitem(SOLVERS, "fragile", Solver("fragile", crash))
    comparison = compare(["fragile", "powell"], "f1", budgets=10, **QUICK)
    assert comparison.solvers == ["powell", "fragile"]
    assert comparison.errors == {"fragile": "ZeroDivisionError: by zero"}
    assert math.isnan(comparison.score("fragile"))
    assert "fragile crashed in 2 of 2 runs: ZeroDivisionError" in str(comparison)
    comparison.save(tmp_path)
    with (tmp_path / "scores.csv").open() as file:
        rows = list(csv.DictReader(file))
    assert [row["score"] for row in rows if row["error"]] == ["", ""]
    scores = [float(row["score"]) for row in rows if not row["error"]]
    assert np.mean(scores) == comparison.score("powell")
    for picture in "targets.png", "convergence.png":
        assert (tmp_path / picture).read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize("name", [*SOLVERS, "CMA", "RCMA"])
def test_every_solver_spends_its_budget_inside_the_box_and_repeats_itself(name):
    def visited():
        points = []

        def rugged(x):
            points.append(x)
            return bowl(x) - np.cos(40 * x).sum()

        box = [(0, 1), (-3, -1)]
        options = QUICK | {"instances": 1}
        assert not compare([name], rugged, bounds=box, budgets=40, **options).errors
        # The probes and a repeat of the best point test for noise.
        return np.array(points[2 * POINTS : -1])

    points = visited()
    state = np.random.get_state()[1].copy()
    assert points.shape == (80, 2)
    assert np.all((points >= [0, -3]) & (points <= [1, -1]))
    assert np.array_equal(points, visited())
    assert np.array_equal(state, np.random.get_state()[1])


def test_one_run_serves_all_budgets_unless_the_solver_plans_by_them(tmp_path):
    path = tmp_path / "runs.jsonl"
    both = compare(["powell", "PSO"], "f15", budgets=[10, 30], results=path, **QUICK)
    assert sorted({(run.solver, run.budget) for run in runs_in(path)}) == [
        ("PSO", 20),
        ("PSO", 60),
        ("powell", 60),
    ]
    alone = compare(["powell"], "f15", budgets=10, **QUICK)
    assert both.score("powell", 10) == alone.score("powell") > 0


def test_scores_by_problem():
    comparison = compare(["l-bfgs-b"], ["f1", "f24"], budgets=20, **QUICK)
    easy, hard = (comparison.score("l-bfgs-b", 20, name) for name in ("f1", "f24"))
    assert easy == 100 and hard < 30
    assert comparison.score("l-bfgs-b") == pytest.approx((easy + hard) / 2)
    assert comparison.table(per_problem=True).endswith(f"{hard:.1f} |")
    with pytest.raises(ValueError, match=r"budget must be one of \[20\]"):
        comparison.score("l-bfgs-b", 21)


def test_the_papers_problems_are_shifted_anew_for_each_instance(tmp_path):
    path = tmp_path / "runs.jsonl"
    comparison = compare(["direct"], "paper", budgets=1, results=path, **QUICK)
    assert comparison.problems == list(problems.PROBLEMS)
    # DIRECT starts at the centre.
    first, second = (run.best for run in runs_in(path) if run.problem == "sphere")
    assert 0 < first != second > 0


def test_the_score_of_an_own_function_ignores_its_units():
    def scores(func):
        box = Bounds([0, 0], [1, 1])
        comparison = compare(["xhc", "direct"], func, bounds=box, budgets=50, **QUICK)
        return comparison.score("xhc"), comparison.score("direct")

    plain = scores(lambda x: bowl(x))
    assert plain == scores(lambda x: bowl(x) * 2.0**-60)
    assert 0 < min(plain) < max(plain) == 100


def test_stored_runs_are_not_taken_for_other_settings_or_functions(tmp_path):
    path = tmp_path / "runs.jsonl"

    def stored_after(settings, func, bounds):
        compare(
            {"mine": settings}, func, bounds=bounds, budgets=5, results=path, **QUICK
        )
        return len(runs_in(path))

    assert stored_after(XHCSettings(), bowl, (0, 1)) == 2
    assert stored_after(XHCSettings(), bowl, (0, 1)) == 2
    assert stored_after(XHCSettings(n_it=1), bowl, (0, 1)) == 4
    assert stored_after(XHCSettings(), bowl, (0, 2)) == 6
    assert stored_after(XHCSettings(), lambda x: x[0], (0, 1)) == 8
    assert stored_after(XHCSettings(), lambda x: x[1], (0, 1)) == 10
    assert stored_after(XHCSettings(), partial(np.dot, [1, 2]), (0, 1)) == 12
    assert stored_after(XHCSettings(), partial(np.dot, [1, 3]), (0, 1)) == 14
    assert stored_after(XHCSettings(), partial(np.dot, [1, 3]), (0, 1)) == 14


@pytest.mark.parametrize("value", [None, [1, 2], "3"])
def test_an_own_function_must_return_a_number(value):
    with pytest.raises(ValueError, match="must return one real number"):
        compare(["powell"], lambda x: value, bounds=(0, 1), **QUICK)


def test_results_of_format_1_still_open(tmp_path):
    path = Path(shutil.copy(Path(__file__).parent / "data/runs-v1.jsonl", tmp_path))
    stored = path.read_text()
    comparison = compare(
        ["powell", "direct"], ["f8", "fm_sound"], budgets=20, results=path, **QUICK
    )
    assert path.read_text() == stored
    records = [json.loads(line) for line in stored.splitlines()[1:]]
    assert [vars(run) for run in runs_in(path)] == [
        record | {"targets": 51} | LATER_KEYS for record in records
    ]
    assert comparison.score("direct") == pytest.approx(18.63, abs=0.01)


@pytest.mark.parametrize("release", ["3f5e611", "4d7b71c"])
def test_results_of_a_release_open_and_only_our_own_are_run_again(release, tmp_path):
    sample = Path(__file__).parent / f"data/runs-{release}.jsonl"
    path = Path(shutil.copy(sample, tmp_path))
    records = [json.loads(line) for line in path.read_text().splitlines()[1:]]
    assert [vars(run) for run in runs_in(path)] == [r | LATER_KEYS for r in records]
    for _ in range(2):
        names = ["auto", "direct"]
        compare(names, ["f8", "fm_sound"], budgets=20, results=path, **QUICK)
    assert path.read_text().startswith(sample.read_text())
    assert [run.solver for run in runs_in(path)[len(records) :]] == ["auto"] * 4


def never(x):
    raise AssertionError("it ran")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"solvers": ["xhc", "ngopt"]}, "nearest names are NGOpt,"),
        ({"solvers": ["xhc", "TwoPointDE"]}, "nearest names are TwoPointsDE,"),
        ({"solvers": ["dual-annealing"]}, "nearest names are dual_annealing,"),
        ({"solvers": ["cma-es"]}, "nearest names are .*CMA, .*pycma-bipop"),
        ({"solvers": ["xhc", "xhc"]}, "Two solvers are called 'xhc'"),
        ({"solvers": []}, "solvers is empty"),
        ({"solvers": [3]}, "Each of solvers must be"),
        ({"problems": [never, "rastrign"]}, "nearest names are rastrigin,"),
        ({"problems": [never, "bbob", "f3"]}, "Two problems are called 'f3'"),
        ({"problems": "f1"}, "bounds is only for your own"),
        ({"problems": [never, "f1"], "dimension": 1}, "at least 2"),
        ({"bounds": None}, "needs bounds"),
        ({"bounds": [(1, 0)]}, "needs bounds"),
        ({"bounds": [(0, np.inf)]}, "needs bounds"),
        ({"bounds": [(0, 1), (2,)]}, "needs bounds"),
        ({"budgets": [10, 0]}, "budgets takes whole numbers"),
        ({"instances": 0}, "instances takes whole numbers"),
        ({"dimension": 2.5}, "dimension takes whole numbers"),
        ({"workers": 0}, "workers must be"),
    ],
)
def test_bad_input_is_refused_before_anything_runs(arguments, message):
    defaults = QUICK | {"solvers": ["xhc"], "problems": never, "bounds": (0, 1)}
    with pytest.raises((TypeError, ValueError), match=message):
        compare(**defaults | arguments)


def test_a_score_does_not_depend_on_the_other_budgets():
    def scored(*budgets):
        options = {"dimension": 2, "instances": 1, "workers": 1, "progress": False}
        return compare(["auto"], "f8", budgets=budgets, **options).score("auto", 20)

    assert scored(20) == scored(20, 500)


def test_ties_share_a_place_and_names_stay_text(tmp_path):
    def func(x):
        return x @ x

    func.__name__, names = "Spend_$ % of budget_$", ["=1+1", "<b>a|b</b>"]
    options = {"bounds": [(1, 2)], "budgets": 20, "workers": 1, "progress": False}
    comparison = compare(dict.fromkeys(names, "xhc"), func, **options)
    comparison.save(tmp_path)
    assert "1. =1+1" in str(comparison) and r"1. \<b\>a\|b\</b\>" in str(comparison)
    rows = list(csv.DictReader((tmp_path / "scores.csv").read_text().splitlines()))
    assert {row["solver"] for row in rows} == {"'=1+1", names[1]}
    assert all(
        func(np.array(json.loads(row["x"]))) == float(row["best"]) for row in rows
    )
