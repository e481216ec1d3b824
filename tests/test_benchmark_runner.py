import contextlib
import math
import os

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from rcma_opt import problems
from rcma_opt.benchmarks._jobs import Job, Solver
from rcma_opt.benchmarks._results import ResultsFile, checkpoint
from rcma_opt.benchmarks._runner import run_jobs
from rcma_opt.benchmarks._tasks import own_task, paper_task


def job_of(minimize, seed=1, budget=50, task=None, **options):
    task = task or paper_task(problems.sphere)
    return Job(Solver(minimize.__name__, minimize), task, seed, budget, **options)


def random_search():
    # Local functions travel to other processes by value.
    def search(func, bounds, budget, rng):
        while True:
            with contextlib.suppress(Exception):
                func(rng.uniform(*bounds.T))

    return search


def replay(values, dimension=1):
    rest = iter(values)
    task = own_task(lambda x: next(rest, math.nan), np.tile([0, 1], (dimension, 1)))
    return job_of(random_search(), budget=len(values), task=task).run()


def test_a_solver_that_never_stops_and_swallows_errors_is_stopped():
    run = job_of(random_search()).run()
    assert (run.evaluations, run.error) == (50, None)


def test_a_run_too_short_for_the_cpu_clock_still_has_own_time(monkeypatch):
    monkeypatch.setattr("rcma_opt.benchmarks._jobs.process_time", lambda: 0.0)
    assert job_of(random_search(), budget=5).run().own_seconds > 0


def test_a_solver_that_stops_early_is_restarted_with_what_is_left():
    offered = []

    def brief(func, bounds, budget, rng):
        offered.append(budget)
        for _ in range(min(budget, 20)):
            func(bounds[:, 0])
        return {"starts": len(offered)}

    assert job_of(brief).run().extras == {"starts": 3}
    assert offered == [50, 30, 10]


def test_a_solver_that_evaluates_nothing_has_crashed():
    assert "without evaluating" in job_of(lambda *arguments: None).run().error


def test_a_run_can_end_at_the_last_target():
    def oracle(func, bounds, budget, rng):
        for step in 1e-4, 1e-5, 0:
            func(np.full(25, step))

    assert job_of(oracle, stop_when_solved=True).run().evaluations == 2
    assert job_of(oracle).run().best == 0


def test_an_error_of_the_objective_is_not_the_solvers():
    task = own_task(lambda x: {}["key"], np.array([[0.0, 1.0]]))
    with pytest.raises(KeyError, match="objective raised this at x"):
        job_of(random_search(), task=task).run()


@settings(derandomize=True, deadline=None, max_examples=30)
@given(st.integers(0, 99), st.integers(1, 900), st.integers(1, 4))
def test_the_trace_is_exact_at_every_checkpoint(seed, count, dimension):
    rng = np.random.default_rng(seed)
    values = rng.normal(-0.3, 1, count).cumsum()
    values[rng.random(count) < 0.1] = rng.choice([math.nan, math.inf, -math.inf])
    run = replay(values, dimension)
    for end in {checkpoint(n, dimension) for n in range(1, count + 1)}:
        assert run.best_after(end) == min(
            filter(math.isfinite, values[:end]), default=math.inf
        )


def test_the_trace_is_bounded():
    assert len(replay(range(0, -10_000, -1)).trace) == 100 + 90 + 90


def test_an_interrupted_run_resumes(tmp_path):
    path, starts = tmp_path / "deep" / "runs.jsonl", []

    def interrupted(func, bounds, budget, rng):
        starts.append(1)
        if len(starts) == 3:
            raise KeyboardInterrupt
        random_search()(func, bounds, budget, rng)

    jobs = [job_of(interrupted, seed) for seed in range(4)]
    with pytest.raises(KeyboardInterrupt):
        run_jobs(jobs, path, workers=1, progress=False)
    path.write_bytes(path.read_bytes()[:-20])  # Its second run was cut short, too.
    runs = run_jobs(jobs, path, workers=1, progress=False)
    assert len(starts) == 3 + 3
    assert ResultsFile(path).read() == runs
    assert [run.trace for run in runs] == [job.run().trace for job in jobs]


def test_a_crashed_run_is_tried_again(tmp_path):
    errors = [OSError("no licence")]

    def flaky(*arguments):
        if errors:
            raise errors.pop()
        random_search()(*arguments)

    for error in "OSError: no licence", None:
        (run,) = run_jobs([job_of(flaky)], tmp_path / "runs", workers=1, progress=False)
        assert run.error == error


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("my,own,data\n", "not a results file"),
        ('{"format": "rcma-results", "version": 2}\n', "later rcma-opt"),
    ],
)
def test_other_files_are_refused_and_left_alone(tmp_path, text, message):
    path = tmp_path / "runs.jsonl"
    path.write_text(text)
    with pytest.raises(ValueError, match=message):
        run_jobs([job_of(random_search())], path, workers=1)
    assert path.read_text() == text


def test_processes_give_the_same_runs_and_survive_one_that_dies():
    jobs = [job_of(random_search(), seed) for seed in range(3)]
    fatal = job_of(lambda *arguments: os._exit(1))
    *runs, death = run_jobs([*jobs, fatal], workers=2, progress=False)
    assert death.error == "its process died"
    assert [run.trace for run in runs] == [job.run().trace for job in jobs]
