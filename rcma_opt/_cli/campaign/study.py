"""A campaign's optimizer, as the commands see it: by names and in rows."""

import contextlib
import math
import re
import warnings
from collections.abc import Iterator, Mapping
from functools import cached_property
from pathlib import Path
from typing import Any, Self

import numpy as np

from rcma_opt._api.ask_tell import RCMAOptimizer
from rcma_opt._checkpoint import atomic
from rcma_opt._checkpoint.lock import locked
from rcma_opt._core.checks import rows_of
from rcma_opt._core.warning import RCMAWarning
from rcma_opt._problem.cells import is_missing
from rcma_opt._problem.names import Names
from rcma_opt._problem.outputs import Output
from rcma_opt._problem.variables import Real, Variable
from rcma_opt._run.trial import Trial

MOST_TRIALS, MOST_SETTINGS = 100_000, 10_000_000  # Settings are trials times variables.
EVERY_TRIAL = 10**9
OPEN = "pending", "cancelled"  # The states of rows that have no result.
EARLIER_IDS = "earlier_ids"  # The note of a trial that was run with other settings.
Row = dict[str, Any]


class Campaign:
    """An optimizer, whose variables and outputs have names even if it gave them none.

    Attributes
    ----------
    goals, needed : list of str
        The outputs that are goals, and those without which no trial can be judged.
    """

    def __init__(self, optimizer: RCMAOptimizer) -> None:
        self.optimizer = optimizer
        self.has_names = isinstance(optimizer.bounds, dict)
        self.outputs = optimizer.outputs or {"value": Output("minimize")}
        self.goals = [name for name, each in self.outputs.items() if each.goal]
        self.needed = [
            name
            for name, each in self.outputs.items()
            if (each.goal, each.low, each.high) != (None, None, None)
        ]

    @classmethod
    @contextlib.contextmanager
    def open(cls, path: str | Path) -> Iterator[Self]:
        """Lock and load a campaign, and save it unless the block raises."""
        Path(path).stat()  # A mistyped name must leave no lock behind.
        with locked(target := atomic.as_path(path), shared=True):
            atomic.prepare(target)
            optimizer = RCMAOptimizer.load(path)
            optimizer.change(keep_trials=EVERY_TRIAL)
            yield cls(optimizer)
            optimizer.save(path)

    @cached_property
    def variables(self) -> dict[str, Variable]:
        """The variables, by the names of their columns."""
        bounds = self.optimizer.bounds
        if isinstance(bounds, dict):
            return bounds
        columns = [*self.table()][1:]
        return {name: Real(*pair) for name, pair in zip(columns, bounds, strict=False)}

    def table(self) -> dict[str, np.ndarray]:
        """Return the trials as columns."""
        # Only an older file can lack rows, which `status` says.
        with warnings.catch_warnings(action="ignore", category=RCMAWarning):
            return self.optimizer.trials

    def rows(self) -> dict[int, Row]:
        """Return the trials by their ids."""
        columns = {name: column.tolist() for name, column in self.table().items()}
        return {row["id"]: row for row in rows_of(columns)}

    def successes(self) -> list[Row]:
        """Return the rows that have all their results, roughly from the best down."""
        goal = self.goals[0]
        sign = -1 if self.outputs[goal].goal == "maximize" else 1
        rows = [
            row
            for row in self.rows().values()
            if row["state"] in ("complete", "infeasible")
            and not any(is_missing(row[name]) for name in self.needed)
            and math.isfinite(row[goal])
        ]
        return sorted(rows, key=lambda row: (row["state"], sign * row[goal]))

    def design_of(self, source: Trial | Mapping[str, Any]) -> dict[str, Any]:
        """Return the variables that a trial or a row uses."""
        if isinstance(source, Trial):
            plain = zip(self.variables, source.x.tolist(), strict=True)
            source = source.params or dict(plain)
        design = {
            name: source[name]
            for name, kind in self.variables.items()
            if name in source and (not is_missing(source[name]) or _has_none(kind))
        }
        if self.has_names:
            return design
        # Which of these are integers is unknown, and any program reads 3 as a number.
        return {name: each if each % 1 else int(each) for name, each in design.items()}

    def holds(self, trial: Trial) -> bool:
        """Say whether a trial's design is within today's bounds and steps."""
        return Names(self.variables).space(None, (0,)).holds(trial.x)

    def check_room(self, more: int = 0) -> None:
        """Raise if the budget, or the table with so many more rows, is too large."""
        most = min(MOST_TRIALS, MOST_SETTINGS // len(self.variables))
        if max(len(self.table()["id"]) + more, self.optimizer.maxfev or 0) > most:
            raise ValueError(
                f"A campaign in these variables keeps at most {most:,} trials: choose "
                "a lower --maxfev, or go on in a new one."
            )


def earlier_ids(row: Row) -> list[int]:
    """Return the ids that a trial had before its settings were changed."""
    return [*map(int, re.findall(r"(?<![\d.])-?\d+", str(row.get(EARLIER_IDS))))]


def by_any_id(rows: dict[int, Row]) -> dict[int, Row]:
    """Return the rows, each also in the place of any that it has replaced."""
    return rows | {
        id: row
        for row in rows.values()
        for id in earlier_ids(row)
        if id in rows and rows[id]["state"] == "cancelled"
    }


def folder_of(path: Path) -> Path:
    """Return the folder in which `rcma run` keeps a campaign's files."""
    path = atomic.as_path(path) if path.is_symlink() else path
    return path.with_name(f"{path.name}.output")


def _has_none(kind: Variable) -> bool:
    return any(option is None for option in getattr(kind, "options", ()))
