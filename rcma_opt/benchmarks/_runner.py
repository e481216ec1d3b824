"""Runs jobs on all cores, and keeps their results as they arrive."""

import math
import os
from collections.abc import Generator, Iterable, Sequence
from contextlib import closing
from pathlib import Path

import loky
from tqdm.auto import tqdm

from rcma_opt._evaluation.objective import CRASHED
from rcma_opt._evaluation.workers.processes import Processes
from rcma_opt.benchmarks._jobs import Job
from rcma_opt.benchmarks._results import ResultsFile, Run


def run_jobs(
    jobs: Sequence[Job],
    results: str | os.PathLike[str] | None = None,
    workers: int = -1,
    progress: bool = True,
) -> list[Run]:
    """Return the run of each job, in order.

    Runs found in the `results` file are not made again, unless they crashed, and new
    ones are added to it. `workers` is a number of processes: -1 is one for each core,
    and 1 is this process.
    """
    if not isinstance(workers, int) or (workers < 1 and workers != -1):
        raise ValueError(
            f"workers must be at least 1, or -1 for all cores: {workers!r}"
        )
    file = None if results is None else ResultsFile(Path(results))
    runs = {run.key: run for run in file.read() if not run.error} if file else {}
    wanted = {job.key: job for job in jobs}
    todo = [job for key, job in wanted.items() if key not in runs]
    stored = len(wanted) - len(todo)
    outcomes = _here(todo) if workers == 1 else _in_processes(todo, workers)
    bar = tqdm(
        desc=f"{stored} taken from {results}" if stored else None,
        total=len(wanted),
        initial=stored,
        unit="run",
        smoothing=0,
        disable=not progress,
    )
    with bar, closing(outcomes):
        for run in outcomes:
            runs[run.key] = run
            if file:
                file.append(run)
            bar.update()
    return [runs[job.key] for job in jobs]


def _here(jobs: Iterable[Job]) -> Generator[Run, None, None]:
    return (job.run() for job in jobs)


def _in_processes(jobs: Sequence[Job], workers: int) -> Generator[Run, None, None]:
    size = loky.cpu_count() if workers == -1 else workers
    with closing(Processes(lambda index: jobs[index].run(), size, threads=1)) as pool:
        for index in range(len(jobs)):
            pool.submit(index, index)
        for _ in jobs:
            index, run = pool.take(math.inf)  # type: ignore[misc]
            yield (
                run if run != CRASHED else jobs[index].record(error="its process died")
            )
