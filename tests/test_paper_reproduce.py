import numpy as np
import pytest

import study_paper_gaps as paper_gaps
from rcma_opt._cli.main import main
from rcma_opt.benchmarks._jobs import Job, Solver
from rcma_opt.benchmarks._paper import reproduce
from rcma_opt.benchmarks._paper.measures import (
    Measures,
    disagrees,
    measure,
    published,
    t_test,
)
from rcma_opt.benchmarks._paper.tables import TABLES, xhc
from rcma_opt.benchmarks._results import ResultsFile
from rcma_opt.benchmarks._tasks import own_task, paper_task
from rcma_opt.problems import PROBLEMS


@pytest.fixture
def command(tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(reproduce, "BUDGET", 80)
    monkeypatch.chdir(tmp_path)

    def run(arguments):
        status = main(["reproduce", "--workers", "1", *arguments.split()])
        out, err = capsys.readouterr()
        return err if status else out

    return run


@pytest.fixture
def stored(tmp_path):
    return lambda: ResultsFile(tmp_path / "rcma-reproduction" / "runs.jsonl").read()


def test_every_cell_has_its_published_value():
    cells = {
        (number, label, problem)
        for number, table in TABLES.items()
        for label, row in table.rows.items()
        for problem in row
    }
    assert cells == set(published())
    assert published()[5, "SW-5000", "sphere"] == Measures(2.9e-120, "-", "1.4e-322")
    assert published()[2, "without NAM", "fm_sound"] == Measures(15, "+", "8%")


def test_rows_that_share_their_runs_share_their_published_values():
    seen = {}
    for (number, label, problem), cell in published().items():
        solver = TABLES[number].rows[label][problem]
        key, values = (solver.name, solver.settings, problem), (cell.mean, cell.best)
        assert seen.setdefault(key, values) == values
    assert len(seen) == (13 + 3 + 1 + 3 + 21) * 8 + 3 * 4


def test_b_is_the_best_value_unless_a_run_reached_the_optimum():
    assert measure(np.array([4.0, 2e-300])) == Measures(2.0, "", "2.0e-300")
    assert measure(np.array([0.0, 1.0, 1.0, 6.0])) == Measures(2.0, "", "25%")


@pytest.mark.parametrize("scale", [1.0, 1e-250])
def test_marks_follow_the_two_sided_t_test(scale):
    # t is the shift over sqrt(2/3), and 2.776 is critical at 4 degrees of freedom.
    base = np.array([1.0, 2.0, 3.0]) * scale
    assert t_test(base + 2.3 * scale, base) == "+"
    assert t_test(base, base + 2.3 * scale) == "-"
    assert t_test(base + 2.2 * scale, base) == ""


@pytest.mark.parametrize(("ours", "theirs"), [([0, 0], [0, 0]), ([1], [2])])
def test_no_mark_without_evidence(ours, theirs):
    assert t_test(np.array(ours, float), np.array(theirs, float)) == ""


def test_disagreement_is_judged_by_the_relative_spread():
    finals = np.tile([0.5e-200, 1.5e-200], 25)  # The limit is a factor of 1.42.
    verdicts = [disagrees(finals, k * 1e-200) for k in (0.69, 0.72, 1.4, 1.45)]
    assert verdicts == [True, False, False, True]
    assert disagrees(np.zeros(3), 1.4)
    assert not disagrees(np.ones(1), 99)


def test_a_skewed_run_starts_in_table_6s_range_and_may_leave_it():
    points = []

    def griewank(x):
        points.append(x)
        return PROBLEMS["griewank"](x)

    solver = TABLES[7].rows["p_LS 1 skewed"]["griewank"]
    Job(solver, own_task(griewank, np.array([[-600.0, 600.0]] * 25)), 0, 200).run()
    assert 580 <= np.min(points[:60]) < np.max(points[:60]) <= 600
    assert np.min(points[60:]) < 580


@pytest.mark.parametrize(("p_ls", "share"), [(0, 0), (1, 90 / 160)])
def test_the_local_share_counts_the_evaluations_inside_xhc(p_ls, share):
    run = Job(xhc(p_ls=p_ls), paper_task(PROBLEMS["fm_sound"]), 0, 160).run()
    assert run.extras == {"local_share": share}


def test_a_table_shows_our_measures_beside_the_published_ones(command, stored):
    lines = command("--table 3 --runs 3").splitlines()
    finals = [
        run.best
        for run in stored()
        if (run.solver, run.problem) == ("rcma-xls", "sphere")
    ]
    first, *_, marks = [
        [cell.strip() for cell in line.split("|")[2:-1]]
        for line in lines
        if line.startswith("| RCMA-XLS")
    ]
    mean, best = f"{np.mean(finals):.1e}", f"{min(finals):.1e}"
    assert first == ["3", mean, "8.9e-20+", "!", best, "2.6e-21"]
    assert marks[1] == "4+ 2-"


def test_a_rerun_makes_only_the_missing_runs(command, stored):
    first = command("--table 4 --runs 1")
    assert len(stored()) == 32
    command("--table 3 --figure 4 --runs 1 --xhc-runs 2")
    assert len(stored()) == 32 + 8 + 8  # RCMA-XLS, and RCMA-XHC's second run.
    assert command("--table 4 --runs 1") == first
    assert len(stored()) == 48


def test_by_default_everything_is_made(command):
    text = command("--runs 1")
    for heading in [*(f"Table {n}:" for n in (1, 2, 3, 4, 5, 7)), "Figure 4:"]:
        assert heading in text


@pytest.mark.usefixtures("shipped_stream")
def test_processes_give_the_same_table(command):
    assert command("--table 5 --runs 1 --workers 2 --output other") == command(
        "--table 5 --runs 1"
    )


def test_the_study_of_the_gaps_runs_every_reading(command, monkeypatch, capsys):
    paper_gaps.main(["--runs", "1", "--workers", "1"])
    assert capsys.readouterr().out.count("so read") == len(paper_gaps.readings())


def test_bad_arguments_are_explained(command, capsys):
    assert "runs must be at least 1" in command("--table 1 --runs 0")
    for table, advice in {"6": "Table 7", "8": "choose from", "x": "number"}.items():
        with pytest.raises(SystemExit):
            command(f"--table {table}")
        assert advice in capsys.readouterr().err


def test_a_failed_run_is_never_averaged():
    broken = Solver("broken", lambda *problem: 1 / 0)
    with pytest.raises(RuntimeError, match="broken failed on sphere: ZeroDivision"):
        reproduce.Experiment([(broken, "sphere", 1)], workers=1, progress=False)
