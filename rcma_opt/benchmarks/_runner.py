"""Runs jobs on all cores, and keeps their results as they arrive."""

import math
import os
from collections.abc import Callable, Generator, Sequence
from contextlib import closing
from dataclasses import replace
from functools import cache, partial
from pathlib import Path
from typing import Any

import loky
from tqdm.auto import tqdm

from rcma_opt._evaluation.objective import CRASHED
from rcma_opt._evaluation.workers.processes import Processes
from rcma_opt.benchmarks._jobs import Job, Solver
from rcma_opt.benchmarks._results import Key, ResultsFile, Run


def run_jobs(
    jobs: Sequence[Job],
    results: str | os.PathLike[str] | None = None,
    workers: int = -1,
    progress: bool = True,
) -> list[Run]:
    """Return the run of each job, in order.

    Runs found in the `results` file are not made again, unless they crashed or their
    solver or function has changed, and new ones are added to it. `workers` is a number
    of processes: -1 is one for each core, and 1 is this process.
    """
    file = None if results is None else ResultsFile(Path(results))
    wanted, version = {job.key: job for job in jobs}, cache(Solver.version)
    runs = _still_true(file.read() if file else [], wanted, version, workers)
    todo = [job for key, job in wanted.items() if key not in runs]
    versions = [version(job.solver) for job in todo]
    stored = len(wanted) - len(todo)
    outcomes = as_they_end([job.run for job in todo], workers)
    bar = tqdm(
        desc=f"{stored} taken from {results}" if stored else None,
        total=len(wanted),
        initial=stored,
        unit="run",
        smoothing=0,
        disable=not progress,
    )
    with bar, closing(outcomes):
        for index, run in outcomes:
            run = run or todo[index].record(error="its process died")
            runs[run.key] = run = replace(run, version=versions[index])
            if file:
                file.append(run)
            bar.update()
    return [runs[job.key] for job in jobs]


def as_they_end(
    calls: Sequence[Callable[[], Any]], workers: int
) -> Generator[tuple[int, Any], None, None]:
    """Yield each call's index and its return, which is None if its process died."""
    if not isinstance(workers, int) or (workers < 1 and workers != -1):
        raise ValueError(
            f"workers must be at least 1, or -1 for all cores: {workers!r}"
        )
    if workers == 1 or not calls:
        yield from enumerate(call() for call in calls)
        return
    size = loky.cpu_count() if workers == -1 else workers
    with closing(Processes(lambda index: calls[index](), size, threads=1)) as pool:
        for index in range(len(calls)):
            pool.submit(index, index)
        for _ in calls:
            index, outcome = pool.take(math.inf)  # type: ignore[misc]
            yield index, None if outcome == CRASHED else outcome


def _still_true(
    stored: list[Run],
    wanted: dict[Key, Job],
    version: Callable[[Solver], str],
    workers: int,
) -> dict[Key, Run]:
    """Return the wanted runs that today's solvers made on today's functions."""
    runs = {}
    for run in stored:
        if (job := wanted.get(run.key)) and not run.error and job.has_probes_of(run):
            # A run with no version is from before 0.5, so our code has changed since.
            is_old_peers = run.version is None and not job.solver.is_ours()
            if is_old_peers or run.version == version(job.solver):
                runs[run.key] = run
    doubted = [run for key, run in runs.items() if wanted[key].task.is_users]
    checks = [partial(wanted[run.key].confirms, run) for run in doubted]
    for index, is_confirmed in as_they_end(checks, workers):
        if not is_confirmed:
            del runs[doubted[index].key]
    return runs
