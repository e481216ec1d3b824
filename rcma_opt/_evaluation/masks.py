"""Which masked residuals are missing data, and which are failures of the model.

Missing data are masked at every point. `numpy.ma` also masks what it cannot compute,
such as the logarithm of a negative number, and leaving that out would lower the cost.
"""

import math

import numpy as np

from rcma_opt._checkpoint.restart import restart
from rcma_opt._core.evaluation import Evaluation
from rcma_opt._optimizer.run import Run

PROBATION = 100  # Outcomes that must share a mask before a value may meet `target`.


def admit(run: Run, outcome: Evaluation) -> Evaluation:
    """Return an outcome as it is to be told, which must follow at once.

    It fails if it masks more than the residuals that all outcomes have masked. If it
    shows one of those, all earlier outcomes have failed, and the search starts again.
    """
    if outcome.residuals is None:
        return outcome
    best, missing = run.engine.incumbent, np.isnan(outcome.residuals)
    if best.masked is None or (len(best.masked) and not missing[best.masked].all()):
        common = np.flatnonzero(missing)
        if best.masked is not None:
            common = np.intersect1d(common, best.masked)
            restart(run)
            best = run.engine.incumbent
        best.masked, best.probation = common, PROBATION if len(common) else 0
    best.probation = max(best.probation - 1, 0)
    count = np.count_nonzero(missing)
    if count > len(best.masked):
        return Evaluation(
            math.nan, outcome.violation, outcome.constraints, jac=outcome.jac
        )
    if count:
        outcome.residuals[missing] = 0.0
    return outcome


def has_full_data(run: Run) -> bool:
    """Say whether it is known that no residual is masked at every point."""
    masked = run.engine.incumbent.masked
    return masked is not None and not len(masked)
