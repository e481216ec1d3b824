"""`compare` on real problems, with constraints, with integers and with noise."""

import json
import math
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from rcma_opt._cli.main import main
from rcma_opt.benchmarks import compare
from rcma_opt.benchmarks._jobs import Job, Solver
from rcma_opt.benchmarks._noise import with_noise
from rcma_opt.benchmarks._problems import SUITES, find_task
from rcma_opt.benchmarks._results import ResultsFile
from rcma_opt.benchmarks._solvers import SOLVERS
from rcma_opt.benchmarks._tasks import Task

QUICK = {"instances": 1, "workers": 1, "progress": False}
LINE = Task("line", "", np.array([[0.0, 10.0]]), 5.0, lambda: lambda x: 5 + x[0])


def test_a_tetrahedron_of_atoms_has_six_bonds():
    task = find_task("lennard_jones_4", 0, 1)
    corners = np.array([[0, 0, 0], [1, 1, 0], [1, 0, 1], [0, 1, 1]])
    assert task.load()(corners.ravel() * 2 ** (1 / 6 - 1 / 2)) == pytest.approx(-6)
    assert task.load()(np.zeros(12)) == math.inf
    assert find_task("lennard_jones_15", 0, 1).bounds.tolist() == [[-2, 2]] * 45


def test_the_trajectories_load_and_leave_numpys_printing_alone():
    before = np.get_printoptions()
    try:
        tasks = [find_task(name, 0, 1) for name in SUITES["gtop"]]
    except ImportError:
        pytest.skip("needs fcmaes")
    assert np.get_printoptions() == before
    assert [task.dimension for task in tasks] == [6, 8, 12, 22]
    assert compare("auto", "gtop", budgets=5, **QUICK).errors == {}


@pytest.mark.parametrize("name", ["constrained-f3", "constrained-f50", "mixint-f7"])
def test_the_minimum_is_cocos_and_leaves_no_file(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    task = find_task(name, 5, 3)
    assert list(tmp_path.iterdir()) == []
    problem = task.load()
    problem._best_parameter("print")
    assert problem(np.loadtxt(*tmp_path.iterdir())) == task.minimum
    assert problem.final_target_hit


def test_a_point_counts_once_and_its_violation_is_added():
    class AtLeastTwo:
        def __call__(self, x):
            return x[0]

        def constraint(self, x):
            return np.array([2 - x[0], -1])

    def visit(func, bounds, budget, rng, constraints, x0):
        for x in np.array([[5.0], [5.0], [0.5], [2.25], [0.5], [2.0]]):
            constraints(x), func(x)

    task = replace(LINE, minimum=2.0, load=AtLeastTwo, constrained=True)
    run = Job(Solver("visit", visit), task, 1, 3).run()
    assert run.trace == [[1, 5], [2, 3.5], [3, 2.25]]


@pytest.mark.parametrize(
    ("keyword", "problem", "targets"),
    [("constraints", "constrained-f1", 41), ("integrality", "mixint-f1", 51)],
)
def test_every_solver_that_takes_a_suite_runs_it(keyword, problem, targets, tmp_path):
    able = [name for name, solver in SOLVERS.items() if keyword in solver.takes]
    path = tmp_path / "runs.jsonl"
    comparison = compare(able, problem, dimension=5, budgets=60, results=path, **QUICK)
    assert comparison.errors == {}
    assert comparison.score(comparison.solvers[0]) > 80
    assert {run.targets for run in ResultsFile(path).read()} == {targets}
    with pytest.raises(ValueError, match=r"powell is not given.*from auto, "):
        compare(["auto", "powell"], problem, **QUICK)


@pytest.mark.parametrize("name", ["auto", "differential_evolution", "pycma"])
def test_integers_arrive_whole(name):
    points = []
    task = find_task("mixint-f1", 5, 1)
    task = replace(task, load=lambda: lambda x: points.append(x.copy()) or x @ x)
    Job(SOLVERS[name], task, 1, 100).run()
    assert (np.array(points) % 1 == 0).all(axis=0).tolist() == [True] * 4 + [False]


def values_seen(noise, points):
    seen = []
    solver = Solver("spy", lambda func, *_: seen.extend(map(func, points)))
    run = Job(solver, with_noise(LINE, noise), 1, len(points)).run()
    return np.array(seen), run


def test_repeatable_errors_have_their_stated_size():
    points = np.linspace(1, 9, 200)[:, None]
    seen, _ = values_seen("rough", np.vstack([points, points]))
    assert (seen[:200] == seen[200:]).all()
    errors = seen[:200] / (1 + points[:, 0]) - 1
    assert -1e-3 <= errors.min() < -9e-4 < 9e-4 < errors.max() <= 1e-3
    assert values_seen("float32", [[0.1]])[0] == np.float32(5.1)


@pytest.mark.parametrize(
    ("noise", "mean", "deviation"), [("additive", 8, 1), ("relative", 8.37, 2.57)]
)
def test_random_errors_have_their_stated_size(noise, mean, deviation):
    seen, run = values_seen(noise, [[8.0]] * 4000)
    assert (seen.mean(), seen.std()) == pytest.approx((mean, deviation), rel=0.04)
    assert run.best == 13


def test_under_noise_the_answer_is_scored_on_its_true_value():
    points = np.linspace(0, 0.5, 50)[:, None]
    seen, run = values_seen("additive", points)
    assert run.best == 5 + points[seen.argmin(), 0] > 5

    def stubborn(func, bounds, budget, rng, recommend):
        func([0.0])
        recommend([7.0])

    solver = Solver("stubborn", stubborn, takes=("recommend",))
    run = Job(solver, with_noise(LINE, "additive"), 1, 9, stop_when_solved=True).run()
    assert (run.evaluations, run.best) == (1, 12)


def test_the_command_keeps_noisy_runs_apart_from_exact_ones(tmp_path):
    command = "compare auto OnePlusOne pycma powell --problems f1 --dimension 2"
    command += " --budgets 10 20 --instances 1 --workers 1 --output"
    for noise in [], ["--noise", "additive"]:
        assert main([*command.split(), str(tmp_path), *noise]) == 0
    runs = ResultsFile(tmp_path / "runs.jsonl").read()
    assert not any(run.error for run in runs)
    noisy = [(run.solver, run.budget) for run in runs if run.targets == 21]
    answering = [(one, n) for one in ("auto", "OnePlusOne", "pycma") for n in (20, 40)]
    assert noisy == [*answering, ("powell", 40)]


def test_the_commands_default_solvers_take_cocos_suites(tmp_path):
    command = "compare --problems constrained-f1 mixint-f1 --dimension 5 --budgets 4"
    assert main([*command.split(), "--workers=1", f"--output={tmp_path}"]) == 0


@pytest.mark.parametrize(
    ("problem", "keywords", "message"),
    [
        ("lennard_jones", {}, "as lennard_jones_15"),
        ("lennard_jones_1", {}, "2 to 1000 atoms"),
        ("casini1", {}, "nearest names are cassini1"),
        ("bbob-mixint", {"dimension": 3}, r"dimension must be one of \[5, 10"),
        ("f1", {"noise": True}, "noise must be one of rough"),
        ("constrained-f1", {"noise": "rough"}, "noise cannot be added"),
    ],
)
def test_bad_problems_are_explained(problem, keywords, message):
    with pytest.raises(ValueError, match=message):
        compare("auto", problem, **keywords, **QUICK)


@pytest.fixture
def rewrite(tmp_path):
    """Return a function that edits the one record of a file, and reads it."""
    file = ResultsFile(tmp_path / "runs.jsonl")
    file.append(Job(SOLVERS["powell"], LINE, 1, 5).run())
    header, record = file.path.read_text().splitlines()

    def read(without=None, **changes):
        edited = json.loads(record) | changes
        edited.pop(without, None)
        file.path.write_text(f"{header}\n{json.dumps(edited)}\n")
        return file.read()

    return read


def test_an_unknown_key_is_ignored(rewrite):
    assert rewrite(colour="blue") == rewrite(without="targets") == rewrite() != []


@pytest.mark.parametrize(
    ("key", "value"),
    [
        ("solver", ["auto"]),
        ("budget", "5"),
        ("minimum", "low"),
        ("own_seconds", None),
        ("trace", [[1]]),
        ("trace", [[1, "a"]]),
        ("extras", []),
        ("error", 3),
        ("targets", 0),
    ],
)
def test_a_bad_record_is_named_by_its_line(rewrite, key, value):
    with pytest.raises(ValueError, match=f"Line 2 of .* a bad '{key}': mend or delete"):
        rewrite(**{key: value})


def test_a_missing_key_or_version_is_explained(rewrite, tmp_path):
    with pytest.raises(ValueError, match=r"Line 2 of .* has no 'trace'"):
        rewrite(without="trace")
    (tmp_path / "runs.jsonl").write_text('{"format": "rcma-results"}\n')
    with pytest.raises(ValueError, match="not a results file"):
        ResultsFile(tmp_path / "runs.jsonl").read()


def test_fronts_are_scored_on_the_hypervolume_of_all_points(tmp_path, monkeypatch):
    def along_the_line(func, bounds, budget, rng, goals):
        """Two spheres have their front on the line between their centres."""
        steps = np.eye(2)
        slopes = np.array([func(step) - func(-step) for step in steps])
        first, second = -slopes.T / 4
        for share in np.linspace(0, 1, budget - 4):
            func(first + share * (second - first))

    monkeypatch.chdir(tmp_path)
    solver = Solver("line", along_the_line, takes=("goals",))
    run = Job(solver, find_task("biobj-f1", 2, 11), 1, 104).run()
    assert (run.error, run.evaluations, run.targets) == (None, 104, 58)
    assert run.best == pytest.approx(1 / 300, rel=0.15)  # The steps between 100 points.
    assert not [*tmp_path.iterdir()]
    words = "--problems biobj-f1 --dimension 2 --budgets 150 --instances 1 --workers 1"
    assert main(["compare", *words.split()]) == 0
    ours, peer = ResultsFile(Path("rcma-comparison/runs.jsonl")).read()
    assert ours.best < peer.best < 1
    with pytest.raises(ValueError, match="several objectives, which xhc"):
        compare("xhc", "biobj-f1", **QUICK)
