"""COCO's measure: the percentage of its targets that a run has reached."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from rcma_opt.benchmarks._probes import ERRORS
from rcma_opt.benchmarks._results import Run
from rcma_opt.benchmarks._tasks import TARGETS, targets_of


@dataclass(frozen=True)
class Scale:
    """Where a problem's targets lie: `TARGETS` times the unit, above the floor."""

    floor: float | None  # It is None if each run knows its minimum.
    unit: float = 1.0
    finest: float = -math.inf  # Targets below this are lost in the noise.

    @classmethod
    def of(cls, runs: Sequence[Run]) -> "Scale":
        """Return the scale for all the runs on one problem.

        If its minimum is unknown, the targets start at a typical first value and close
        in on the lowest that anyone found, so that its own units do not matter.
        """
        ended = [run for run in runs if run.best < math.inf]
        if runs[0].minimum is not None or not ended:
            return cls(None)
        best = min(ended, key=lambda run: run.best)
        gaps = [run.trace[0][1] - best.best for run in ended]
        gaps = [gap for gap in gaps if 0 < gap < math.inf]
        unit = float(np.median(gaps)) / TARGETS[0] if gaps else 1.0
        finest = ERRORS * best.best_error
        return cls(best.best, max(unit, finest / TARGETS[0]), finest)

    def gap(self, run: Run, share: int) -> float:
        """Return the height above the floor after `share` evaluations per variable."""
        floor = run.minimum if self.floor is None else self.floor
        return run.best_after(share * run.dimension) - (floor or 0.0)

    def score(self, run: Run, share: int) -> float:
        """Return the percentage of targets reached by then."""
        targets = targets_of(run.targets) * self.unit
        targets = targets[targets >= min(self.finest, targets[0])]
        return 100 * np.count_nonzero(self.gap(run, share) <= targets) / len(targets)


def standard_error(scores: np.ndarray) -> float:
    """Return the standard error of a table's mean. Each column is a problem.

    The problems are fixed, so only the spread within each of them counts.
    """
    if len(scores) < 2:
        return math.nan
    return math.sqrt(scores.var(axis=0, ddof=1).mean() / scores.size)
