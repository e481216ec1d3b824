"""Sets aside a checkpoint whose costs give the fit's pinned points other weights."""

import itertools
import math
from dataclasses import replace
from pathlib import Path

from rcma_opt._checkpoint import atomic, file
from rcma_opt._checkpoint.lock import locked
from rcma_opt._core.state import Array
from rcma_opt._core.warning import warn
from rcma_opt._fit.problem import CurveProblem
from rcma_opt._problem.options import Options
from rcma_opt._problem.outcomes import Reader, evaluation_of

TRIES = 8  # A trial may meet the pins, or miss the other points by far more.


def with_usable_checkpoint(
    options: Options, problem: CurveProblem, roots: list[Array | None]
) -> Options:
    """Set aside a file whose costs are weighted by one of `roots`, not the problem's.

    Its search has seen the pins at full strength, which misleads it, and it has kept
    no residuals from which to weigh its trials anew.
    """
    own = problem.curve.data.root
    others = [each for each in roots if each is not own and each is not None]
    if not others:
        return options
    path = atomic.as_path(options.checkpoint, "checkpoint")
    if not path.is_file():
        return options
    with locked(path, or_read=True):
        if not _has_costs_of(path, problem, others):
            return options
        if atomic.is_read_only(path):
            options, fate = replace(options, checkpoint=None), "is left as it is"
        else:
            names = (path.with_name(f"{path.name}.{i}") for i in itertools.count(1))
            aside = next(each for each in names if not each.exists())
            fate = f"is kept as {path.rename(aside)}"
    warn(
        f"{path} has a search that the tiny values in sigma may have misled. The fit "
        f"starts afresh, and that file {fate}."
    )
    return options


def _has_costs_of(path: Path, problem: CurveProblem, roots: list[Array]) -> bool:
    """Judge by the first of a few trials whose cost depends on the pins' weights."""
    rows = file.load(path, rebuild=True).ledger.rows()
    rows = [each for each in rows if math.isfinite(each.outcome.value)]
    if not rows or len(rows[0].x) != len(problem.parameters):
        return False
    own, read = problem.curve.data.root, Reader(0, 0).residuals
    assert own is not None
    for row in rows[:: math.ceil(len(rows) / TRIES)]:
        try:
            residuals = problem.curve(row.x.copy())
        except Exception:  # The file is another fit's, which the run reports.
            return False
        weighted = (read(residuals * (own / root)) for root in [own, *roots])
        costs = (evaluation_of(each, loss=problem.loss).value for each in weighted)
        ours, *theirs = (
            math.isclose(c, row.outcome.value, rel_tol=1e-6) for c in costs
        )
        if not (ours and any(theirs)):
            return any(theirs)
    return False
