"""From the durable part of each earlier format to today's."""

import numpy as np

from rcma_opt._checkpoint.columns import describe_ledger
from rcma_opt._checkpoint.durable import Facts
from rcma_opt._core.evaluation import Evaluation
from rcma_opt._optimizer.ledger import Ledger
from rcma_opt._optimizer.problem import Problem


def upgrade(facts: Facts, version: int) -> None:
    """Bring the facts of an earlier format up to date."""
    if version < 2:
        facts["declared"] = dict.fromkeys(["variables", "design", "loss", "scales"])
        facts["declared"].update(starts=facts["unasked"], seed=[])
        facts["ledger"], facts["home"] = _ledger_of_survivors(facts), None
        facts["notes"]["loss_unknown"] = True


def learn_fit(facts: Facts, problem: Problem) -> bool:
    """Say whether a call tells a run from format 1 of its loss or its scales.

    Under a loss, that format has counted each residual twice.
    """
    if not facts["notes"].pop("loss_unknown", False):
        return False
    best = facts["best"]
    half, masked = best.get("residuals", 0) // 2, best.get("masked") or []
    first = [each for each in masked if each < half]
    if problem.loss and masked == [*first, *(each + half for each in first)]:
        best["residuals"], best["masked"] = half, best.get("masked") and first
    return bool(problem.loss or problem.scales)


def _ledger_of_survivors(facts: Facts) -> Facts:
    """Take the points that format 1 has kept as added ones, since they have no ids."""
    counts, best, population = facts["counts"], facts["best"], facts["population"]
    rows = [
        *zip(
            population["x"], population["values"], population["violations"], strict=True
        )
    ]
    rows += [(each["x"], each["value"], 0.0) for each in facts.get("optima", [])]
    rows += [(best["x"], best["value"], best["violation"])] * bool(best["found"])
    ledger = Ledger(len(best["x"]))
    for x, (value, violation) in {tuple(x): outcome for x, *outcome in rows}.items():
        value = float(value) if value < np.inf else np.nan
        ledger.record(
            ledger.next_added(), np.array(x, float), Evaluation(value, violation)
        )
    ledger.trim()
    ledger.dropped = max(counts["told"] + counts["added"] - ledger.count, 0)
    return describe_ledger(ledger)
