"""Each script in docs/studies at its smallest size, and their common measures."""

import importlib
import importlib.util
import itertools
import math
from pathlib import Path

import numpy as np
import pytest

import studies_fitting
import studies_harness
import study_nist
from rcma_opt import XHCSettings
from studies_suites import suites
from studies_workers import SIGMA, completions
from study_targets import TARGETS

FOLDER = Path(studies_harness.__file__).parent
ONCE = "--seeds 1 --workers 1 --per-problem"
TINY = f"{ONCE} --dimension 2 --budgets 10"
SMALLEST = {
    "worker_cost": "--maxiter 2 --repeats 1 --workers 2",
    "bbob_constrained": f"{TINY} --problems constrained-f1",
    "batches": f"{ONCE} --problems beam",
    "choices": f"{ONCE} --problems coupled --budgets 25",
    "classic": f"{ONCE} --problems Booth",
    "clock": f"{ONCE} --problems vectorized_ackley_2 local_fit_peak",
    "clusters": f"{ONCE} --problems lj17 --budget 200",
    "cutest": f"{ONCE} --problems ROSENBR --budgets 10 --gradients",
    "error_bars": f"{ONCE} --problems decay",
    "fronts": f"{TINY} --problems biobj-f1 --solvers auto auto:without=cma nsga-ii",
    "hard_fits": f"{ONCE} --problems yearly_knee --solvers rcma_curve_fit",
    "optuna": f"{ONCE} --problems f1 --budgets 8",
    "error_of_answer": f"{ONCE} --problems bowl --budgets 20 --batches 8",
    "guesses": f"{ONCE} --problems meant --solvers default",
    "origins": f"{ONCE} --problems knee --spans 100",
    "switches": f"{ONCE} --problems subset-6",
    "importances": f"{ONCE} --problems bowl",
    "few": f"{ONCE} --problems f1 --dimensions 2 --budgets 4",
    "fits": f"{ONCE} --problems viscosity",
    "nevergrad": f"{ONCE} --problems sphere --dimensions 2 --budgets 8",
    "nist": f"{{folder}} {ONCE} --problems DanWood --boxes tight",
    "noisy": f"{ONCE} --problems f1 --dimension 2 --budget 50",
    "panel": "--suites wells --seeds 2 --workers 1 --solvers auto auto:cma=0",
    "poor_guess": f"{TINY} --problems f1",
    "scaling": f"{ONCE} --sizes 2x200",
    "speed": f"{ONCE} --sizes 2x200",
    "targets": f"{TINY} --suite rough --problems f1 f8 --seeds 2 --workers 2",
    "trajectories": f"{ONCE} --budget 300 --problems sagas",
}
# test_paper_reproduce.py runs "paper_gaps". These read files that we do not keep.
NEED_FILES = ["calibrations", "callers", "intervals", "scipy_suite"]
NEEDS = {
    "batches": ["optuna"],
    "choices": ["optuna", "cmaes"],
    "classic": ["opfunu"],
    "cutest": ["optiprofiler"],
    "importances": ["optuna"],
    "optuna": ["optuna"],
    "few": ["optuna", "pybads"],
    "speed": ["minionpy", "pygmo"],
    "trajectories": ["fcmaes", "minionpy"],
}
# y = 2 x^3, with errors at right angles to both columns of the Jacobian.
NIST_FILE = """Dataset Name:  DanWood
Data:          1 Response  (y)
Model:         y = b1*x**b2  +  e
  b1 =   1      -3      2.0E+00  1.0E-01
  b2 =   5       1      3.0E+00  7.3253E-02
Residual Sum of Squares:      2.0E-02
Data:  y      x
     2.1E0    1E0
     1.9E0    1E0
    16.0E0    2E0
"""


@pytest.fixture
def nist_folder(tmp_path):
    (tmp_path / "DanWood.dat").write_text(NIST_FILE)
    return tmp_path


def test_no_study_is_left_out():
    names = {path.stem.removeprefix("study_") for path in FOLDER.glob("study_*.py")}
    assert names == {*SMALLEST, "paper_gaps", *NEED_FILES}


@pytest.mark.parametrize("name", SMALLEST)
def test_a_study_prints_a_table(name, nist_folder, capsys):
    for package in NEEDS.get(name, []):
        if not importlib.util.find_spec(package):
            pytest.skip(f"needs {package}")
    arguments = [word.format(folder=nist_folder) for word in SMALLEST[name].split()]
    importlib.import_module(f"study_{name}").main(arguments)
    table = capsys.readouterr().out
    assert table.count("\n|") >= 2
    assert "nan" not in table.split()


@pytest.mark.parametrize("name", TARGETS)
def test_a_corner_is_above_a_suites_minimum(name):
    if name.startswith("cec"):
        pytest.importorskip("minionpy")
    task = TARGETS[name].task(TARGETS[name].names[0], 10, 1)
    assert task.load()(task.bounds[:, 0]) > task.minimum


def test_a_grid_has_the_results_first_and_then_an_axis_for_each_argument():
    quotients, rests = studies_harness.grid(divmod, [7, 9], [2, 3, 4], workers=2)
    assert quotients.tolist() == [[3, 2, 1], [4, 3, 2]]
    assert rests.tolist() == [[1, 1, 3], [1, 0, 1]]


def test_a_strategy_is_named_with_its_settings():
    named = studies_harness.strategy("xhc:p_ls=0.5,n_off=4")
    assert named == XHCSettings(p_ls=0.5, n_off=4)


def test_boxes_follow_the_largest_size_and_the_certified_sign(nist_folder):
    fit = study_nist.load(nist_folder, "DanWood")
    assert fit.sizes.tolist() == [3, 5]
    fit = fit._replace(sizes=np.array([3, -5]))
    box = studies_fitting.box_of(fit, "tight", np.random.default_rng(0))
    assert box[0, 0] == box[1, 1] == 0
    assert 6 < box[0, 1] < 7.8
    assert -13 < box[1, 0] < -10


def test_a_fit_is_unfinished_only_near_a_better_point(nist_folder):
    fit, box = study_nist.load(nist_folder, "DanWood"), np.array([[0, 9.0]] * 2)
    points = np.array([[2, 3], [2.1, 2.9], [8, 0.5]])
    verdicts = [studies_fitting.is_unfinished(fit, x, box) for x in points]
    assert verdicts == [False, True, False]


def test_a_right_fit_has_the_certified_standard_errors(nist_folder):
    fit = study_nist.load(nist_folder, "DanWood")

    def outcome(fit):
        return studies_fitting.run(lambda *_: fit, "least_squares", "tight", "", 0)

    assert outcome(fit)[0]
    assert outcome(fit)[-1]
    assert not outcome(fit._replace(squares=0.0199))[0]
    assert not outcome(fit._replace(errors=1.02 * fit.errors))[-1]


def test_simulated_workers_finish_in_order_and_are_never_idle():
    times, workers = zip(*itertools.islice(completions(16, 0), 16_000), strict=True)
    assert list(times) == sorted(times)
    assert set(workers) == set(range(16))
    assert times[-1] == pytest.approx(1000 * math.exp(SIGMA**2 / 2), rel=0.02)


@pytest.mark.parametrize(
    ("suite", "problem", "low", "high"),
    [
        ("designs", "g08", 100, 100),
        ("misleading", ("stepped sphere", 3), -8, -8),
        ("wells", (2, 10, 0), 20, 200),
        ("workers-16", "f1", 100, 100),
    ],
)
def test_a_suite_scores_an_easy_problem(suite, problem, low, high):
    assert low <= suites(None)[suite].measure("auto", 1, problem)[0] <= high
