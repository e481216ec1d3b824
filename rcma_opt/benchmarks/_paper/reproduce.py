"""Runs the experiments of Section 6, and sets the results beside the published ones."""

import os
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from rcma_opt._core.checks import whole
from rcma_opt.benchmarks._jobs import Job, Solver
from rcma_opt.benchmarks._paper.measures import disagrees, measure, published
from rcma_opt.benchmarks._paper.tables import TABLES, xhc
from rcma_opt.benchmarks._results import Run
from rcma_opt.benchmarks._runner import run_jobs
from rcma_opt.benchmarks._table import markdown
from rcma_opt.benchmarks._tasks import paper_task
from rcma_opt.problems import PROBLEMS

BUDGET = 100_000

LEGEND = """\
A  the mean of the runs' final values
B  the best of them, or the share of runs that reached the optimum exactly
+  significantly worse than the reference row (two-sided t-test, 0.05); - better
!  our A and the paper's are more than three standard errors apart
The published values are from Lozano, Herrera, Krasnogor and Molina (2004)."""


class Experiment:
    """The runs of some solvers, each on one of the paper's problems."""

    def __init__(
        self,
        cells: Iterable[tuple[Solver, str, int]],  # The int counts the runs.
        results: str | os.PathLike[str] | None = None,
        workers: int = -1,
        progress: bool = True,
    ) -> None:
        tasks = {name: paper_task(problem) for name, problem in PROBLEMS.items()}
        jobs = [
            Job(solver, tasks[problem], seed, BUDGET)
            for solver, problem, runs in cells
            for seed in range(runs)
        ]
        self._runs: dict[tuple[str, str, str], dict[int, Run]] = defaultdict(dict)
        for run in run_jobs(jobs, results, workers, progress):
            if run.error:
                raise RuntimeError(f"{run.solver} failed on {run.problem}: {run.error}")
            self._runs[run.solver, run.settings, run.problem][run.seed] = run

    def runs(self, solver: Solver, problem: str) -> list[Run]:
        """Return the runs of a solver on a problem."""
        return list(self._runs[solver.name, solver.settings, problem].values())

    def finals(self, solver: Solver, problem: str) -> np.ndarray:
        """Return the best value of each of those runs."""
        return np.array([run.best for run in self.runs(solver, problem)])


def reproduce(
    tables: Sequence[int],
    figure: bool,
    runs: int,
    xhc_runs: int | None = None,
    results: str | os.PathLike[str] | None = None,
    workers: int = -1,
    progress: bool = True,
) -> str:
    """Return those tables, and Figure 4 if `figure`, as text.

    RCMA-XHC with the paper's settings is run `xhc_runs` times, and the rest `runs`.
    """
    runs = whole("runs", runs, 1)
    xhc_runs = runs if xhc_runs is None else whole("xhc-runs", xhc_runs, 1)
    own = xhc()
    cells = [(own, problem) for problem in PROBLEMS if figure] + [
        (solver, problem)
        for number in tables
        for row in TABLES[number].rows.values()
        for problem, solver in row.items()
    ]
    counts = {(own.name, own.settings): xhc_runs}
    experiment = Experiment(
        [(s, problem, counts.get((s.name, s.settings), runs)) for s, problem in cells],
        results,
        workers,
        progress,
    )
    parts = [part for number in tables for part in _table(number, experiment)]
    if tables:
        parts.append(LEGEND)
    if figure:
        parts.extend(_figure(experiment))
    return "\n\n".join(parts)


def _table(number: int, experiment: Experiment) -> Iterator[str]:
    table = TABLES[number]
    yield f"Table {number}: {table.title}"
    if table.references:
        yield f"Reference: {', '.join(dict.fromkeys(table.references.values()))}"
    marks: dict[str, list[tuple[str, str]]] = defaultdict(list)
    for problem in next(iter(table.rows.values())):
        finals = {
            label: experiment.finals(row[problem], problem)
            for label, row in table.rows.items()
        }
        rows = []
        for label, values in finals.items():
            reference = table.references.get(label)
            ours = measure(values, finals[reference] if reference else None)
            paper = published()[number, label, problem]
            means = [f"{each.mean:.1e}{each.mark:1}" for each in (ours, paper)]
            gap = "!" if disagrees(values, paper.mean) else ""
            rows.append([label, str(len(values)), *means, gap, ours.best, paper.best])
            marks[label].append((ours.mark, paper.mark))
        header = [problem, "runs", "A ours", "A paper", "gap", "B ours", "B paper"]
        yield markdown(header, rows)
    if table.references:
        rows = [
            [label, *map(_count, zip(*marks[label], strict=True))]
            for label in table.references
        ]
        yield markdown(["marks in all", "ours", "paper"], rows)


def _count(marks: Sequence[str]) -> str:
    return f"{marks.count('+')}+ {marks.count('-')}-"


def _figure(experiment: Experiment) -> Iterator[str]:
    shares = {
        name: np.mean(
            [run.extras["local_share"] for run in experiment.runs(xhc(), name)]
        )
        for name in PROBLEMS
    }
    yield "Figure 4: the L/G ratio, or the share of evaluations made inside XHC"
    yield "\n".join(
        f"{name:<14}{share:>5.0%}  {'#' * round(50 * share)}"
        for name, share in shares.items()
    )
    ratio = shares["sphere"] / shares["fm_sound"]
    yield f"The sphere's is {ratio:.1f} times fm_sound's; the paper's text says twice."
