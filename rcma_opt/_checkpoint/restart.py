"""A search begun anew, rebuilt as from a checkpoint that holds no values."""

import math

from rcma_opt._checkpoint import durable
from rcma_opt._optimizer.run import Run


def restart(run: Run) -> None:
    """Forget every outcome that was told. Counts, limits and pending trials stay."""
    engine, facts = run.engine, durable.describe(run)
    facts["best"].update(found=False, varied=False, error=0.0, samples=0, noise=0.0)
    facts["best"].update(value=math.inf, failures=0)
    facts["population"].update(x=[], values=[], violations=[])
    facts["stopping"]["converged"] = False
    facts.update(history=[], optima=[], notes={})
    fresh = durable.restore(facts, run.settings, None)
    for id, trial in fresh.engine.pending.items():
        trial.outcome = engine.pending[id].outcome
        trial.wants_jac = engine.pending[id].wants_jac
        trial.tolerance = engine.pending[id].tolerance
    fresh.engine.limits, fresh.engine.halted = engine.limits, engine.halted
    engine.__setstate__(fresh.engine.__getstate__())  # Its callers hold the engine.
    run.given, run.first_given_id = fresh.given, fresh.first_given_id
