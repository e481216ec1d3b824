"""The outcome of `compare`: scores, tables and files."""

import csv
import json
import math
import os
from pathlib import Path

import numpy as np

from rcma_opt._output.text import csv_cell, markdown_cell
from rcma_opt.benchmarks import _pictures
from rcma_opt.benchmarks._results import Run
from rcma_opt.benchmarks._scores import Scale, standard_error
from rcma_opt.benchmarks._table import markdown

NOISY = (
    "{} is noisy, so each answer is scored on the mean of fresh values, and targets "
    "that are lost in its error do not count."
)


class Comparison:
    """What `compare` returns. Print it for the ranked table.

    Attributes
    ----------
    solvers : list of str
        Best first, by the score at the largest budget. Those that tie share a place,
        and those that crashed come last.
    problems : list of str
        The problems' names.
    budgets : list of int
        In evaluations per variable, smallest first.
    errors : dict
        The first error of each solver that crashed.
    """

    def __init__(self, runs: dict[str, dict[int, list[Run]]]) -> None:
        # They are keyed by solver and budget, and listed by instance.
        self._runs = runs
        every = [run for solver in runs for run in self._runs_of(solver)]
        self.problems = list(dict.fromkeys(run.problem for run in every))
        self.budgets = sorted(next(iter(runs.values())))
        self.errors = {run.solver: run.error for run in reversed(every) if run.error}
        self._scales = {
            problem: Scale.of([run for run in every if run.problem == problem])
            for problem in self.problems
        }
        noisy = {run.problem for run in every if "best_error" in run.extras}
        self._noisy = [problem for problem in self.problems if problem in noisy]
        self.solvers = sorted(runs, key=lambda solver: (self._rank(solver), solver))

    def score(
        self, solver: str, budget: int | None = None, problem: str | None = None
    ) -> float:
        """Return the mean percentage of targets reached, or NaN after a crash.

        Parameters
        ----------
        solver : str
            One of `solvers`.
        budget : int, optional
            One of `budgets`. The default is the largest.
        problem : str, optional
            One of `problems`. The default is the mean of all.
        """
        budget = self.budgets[-1] if budget is None else budget
        _check("solver", solver, list(self._runs))
        _check("budget", budget, self.budgets)
        scores = self._scores(solver, budget)
        if problem is not None:
            _check("problem", problem, self.problems)
            scores = scores[:, self.problems.index(problem)]
        return float(scores.mean())

    def table(self, per_problem: bool = False) -> str:
        """Return the ranking as a Markdown table.

        Parameters
        ----------
        per_problem : bool
            Whether to add, for each budget, a table of the scores on each problem.
        """
        header = ["Solver", *(f"{budget:,}" for budget in self.budgets)]
        if len(self.problems) == 1:
            header.append("Median best")
        rows = [*map(self._row, self.solvers)]
        count = len(self._scores(self.solvers[0], self.budgets[0]))
        parts = [
            "Percentage of targets reached, by evaluations per variable "
            + (
                f"(mean of {count} instances +- standard error)"
                if count > 1
                else "(1 instance)"
            ),
            markdown([*header, "Own us/eval"], rows),
            *(self._crash_note(solver) for solver in self.errors),
            *(markdown_cell(NOISY.format(problem)) for problem in self._noisy),
        ]
        for budget in self.budgets if per_problem else []:
            rows = [
                [
                    markdown_cell(name),
                    *(_cell(self.score(one, budget, name)) for one in self.solvers),
                ]
                for name in self.problems
            ]
            header = [f"After {budget:,}", *map(markdown_cell, self.solvers)]
            parts.append(markdown(header, rows))
        return "\n\n".join(parts)

    def save(self, folder: str | os.PathLike[str]) -> None:
        """Write scores.csv, targets.png and convergence.png into a folder.

        Parameters
        ----------
        folder : path
            It is created if need be.
        """
        folder = Path(folder)
        folder.mkdir(parents=True, exist_ok=True)
        self._write_scores(folder / "scores.csv")
        longest = {
            solver: self._runs[solver][self.budgets[-1]] for solver in self.solvers
        }
        whole = {
            solver: runs
            for solver, runs in longest.items()
            if not any(run.error for run in runs)
        }
        if whole:
            _pictures.targets(whole, self._scales).savefig(folder / "targets.png")
            _pictures.convergence(whole, self._scales).savefig(
                folder / "convergence.png"
            )

    def __repr__(self) -> str:
        return self.table()

    def _runs_of(self, solver: str) -> list[Run]:
        """Return each run once, though it may serve several budgets."""
        shared = self._runs[solver].values()
        return list({run.key: run for runs in shared for run in runs}.values())

    def _score(self, run: Run, budget: int) -> float:
        return math.nan if run.error else self._scales[run.problem].score(run, budget)

    def _scores(self, solver: str, budget: int) -> np.ndarray:
        scores = [self._score(run, budget) for run in self._runs[solver][budget]]
        return np.reshape(scores, (-1, len(self.problems)))

    def _rank(self, solver: str) -> list[float]:
        if solver in self.errors:
            return [math.inf]
        return [-self.score(solver, budget) for budget in reversed(self.budgets)]

    def _row(self, solver: str) -> list[str]:
        crashed, name, own = (
            solver in self.errors,
            markdown_cell(solver),
            self._rank(solver),
        )
        place = 1 + sum(self._rank(other) < own for other in self.solvers)
        row = [name if crashed else f"{place}. {name}"]
        for budget in self.budgets:
            scores = self._scores(solver, budget)
            row.append(_cell(scores.mean(), standard_error(scores)))
        if len(self.problems) == 1:
            best = np.median([run.best for run in self._runs[solver][self.budgets[-1]]])
            row.append("-" if crashed else f"{best:.8g}")
        runs = self._runs_of(solver)
        seconds = sum(run.own_seconds for run in runs)
        evaluations = max(sum(run.evaluations for run in runs), 1)
        return [*row, "-" if crashed else f"{1e6 * seconds / evaluations:,.1f}"]

    def _crash_note(self, solver: str) -> str:
        runs = self._runs_of(solver)
        crashes = sum(bool(run.error) for run in runs)
        name, error = markdown_cell(solver), markdown_cell(self.errors[solver])
        return f"{name} crashed in {crashes} of {len(runs)} runs: {error}"

    def _write_scores(self, path: Path) -> None:
        with path.open("w", newline="", encoding="utf-8") as file:
            writer = csv.writer(file)
            writer.writerow(
                "solver problem dimension instance budget best score error x".split()  # noqa: SIM905
            )
            for solver in self.solvers:
                for budget, runs in self._runs[solver].items():
                    for run in runs:
                        job = solver, run.problem, run.dimension, run.seed, budget
                        best = run.best_after(budget * run.dimension)
                        outcome = (
                            ("", "") if run.error else (best, self._score(run, budget))
                        )
                        ended = run.x and run.budget == budget * run.dimension
                        cells = [
                            *job,
                            *outcome,
                            run.error,
                            json.dumps(run.x) if ended else "",
                        ]
                        writer.writerow(map(csv_cell, cells))


def _check(argument: str, value: object, choices: list) -> None:
    if value not in choices:
        raise ValueError(f"{argument} must be one of {choices}, not {value!r}.")


def _cell(score: float, error: float = math.nan) -> str:
    if math.isnan(score):
        return "crashed"
    return f"{score:.1f}" if math.isnan(error) else f"{score:.1f} +- {error:.1f}"
