"""The paper's measures of a set of runs, ours and the published ones."""

import csv
import math
import warnings
from dataclasses import dataclass
from functools import cache
from importlib.resources import files

import numpy as np
from scipy import stats

PUBLISHED_RUNS = 50


@dataclass(frozen=True)
class Measures:
    """One cell of a table (Sections 6.1 and 6.2)."""

    mean: float  # A
    mark: str  # "+" if significantly worse than the reference row, "-" if better
    best: str  # B: the lowest value, or the share of the runs that reached the optimum


def measure(finals: np.ndarray, reference: np.ndarray | None = None) -> Measures:
    """Return the measures of these final values of a problem whose minimum is 0."""
    # Only zero is a success, since the paper prints even 1.4e-322 as a miss.
    solved = np.mean(finals <= 0)
    best = f"{solved:.0%}" if solved else f"{finals.min():.1e}"
    mark = "" if reference is None else t_test(finals, reference)
    return Measures(float(finals.mean()), mark, best)


def t_test(finals: np.ndarray, reference: np.ndarray) -> str:
    """Return the mark of Welch's two-sided test at the level 0.05."""
    scale = max(finals.max(), reference.max())  # Unscaled squares may underflow.
    # One run, or runs with no spread, give NaN and so no mark.
    with warnings.catch_warnings(action="ignore"):
        test = stats.ttest_ind(finals / scale, reference / scale, equal_var=False)
    if test.pvalue < 0.05:
        return "+" if test.statistic > 0 else "-"
    return ""


def disagrees(finals: np.ndarray, published_mean: float) -> bool:
    """Say whether the means are more than three standard errors apart.

    The paper gives no spreads, so its runs are taken to vary as ours do, relative to
    their mean. The gap is that of the logarithms, less the rounding to two digits.
    """
    mean = finals.mean()
    if len(finals) < 2:
        return False
    if mean <= 0:
        return True
    spread = (finals / mean).std(ddof=1)
    error = spread * math.sqrt(1 / len(finals) + 1 / PUBLISHED_RUNS)
    return bool(abs(math.log(mean / published_mean)) - 0.05 > 3 * error)


@cache
def published() -> dict[tuple[int, str, str], Measures]:
    """Return the paper's measures, by table, row and problem."""
    lines = (files(__package__) / "published.csv").read_text("utf-8").splitlines()
    cells = {}
    for row in csv.DictReader(line for line in lines if not line.startswith("#")):
        table, label = int(row.pop("table")), row.pop("row")
        for problem, cell in row.items():
            if cell:
                marked, best = cell.split()
                mean = marked.rstrip("+-")
                best = best if best.endswith("%") else f"{float(best):.1e}"
                mark = marked.removeprefix(mean)
                cells[table, label, problem] = Measures(float(mean), mark, best)
    return cells
