"""From the durable part of each earlier format to today's."""

import numpy as np

from rcma_opt._checkpoint.columns import describe_ledger, numbers_in, text_of
from rcma_opt._checkpoint.durable import Facts
from rcma_opt._core.evaluation import Evaluation
from rcma_opt._fit.search.plan import FitProblem
from rcma_opt._problem.problem import Problem
from rcma_opt._run.ledger import STATES, Ledger


def upgrade(facts: Facts, version: int) -> None:
    """Bring the facts of an earlier format up to date."""
    if version < 2:
        facts["declared"] = dict.fromkeys(["variables", "design", "loss", "scales"])
        facts["declared"].update(starts=[], seed=[])
        facts["ledger"], facts["home"] = _ledger_of_survivors(facts), None
        facts["notes"]["loss_unknown"] = True
    elif version == 2:
        _give_rows_their_states(facts["ledger"])
    if version < 3:
        _gather_the_problem(facts)


def learn_fit(facts: Facts, problem: Problem) -> bool:
    """Say whether a call tells a run from format 1 of its loss or its scales.

    Under a loss, that format has counted each residual twice.
    """
    if not facts["notes"].pop("loss_unknown", False):
        return False
    residuals = facts["residuals"]
    half, masked = residuals["length"] // 2, residuals["masked"] or []
    first = [each for each in masked if each < half]
    if problem.loss and masked == [*first, *(each + half for each in first)]:
        residuals.update(length=half, masked=residuals["masked"] and first)
    return bool(problem.loss) or isinstance(problem, FitProblem)


def _give_rows_their_states(ledger: Facts) -> None:
    """Format 2 had a kind for each row: cancelled, told, or told with constraints."""
    kinds = numbers_in(ledger.pop("kind"), "u1")
    states = {
        "cancelled": kinds == 0,
        "infeasible": numbers_in(ledger["violation"]) > 0,
        "failed": ~(numbers_in(ledger["value"]) < np.inf),
        "complete": kinds > 0,
    }
    ledger["state"] = text_of(
        np.select([*states.values()], [*map(STATES.index, states)]), "u1"
    )
    ledger["has_constraints"] = text_of(kinds == 2, "u1")
    ledger.update(with_residuals="", residuals="", outputs=[])


def _gather_the_problem(facts: Facts) -> None:
    """Move to their places the facts that formats 1 and 2 kept elsewhere."""
    declared, best, unasked = facts["declared"], facts["best"], facts.pop("unasked")
    checksum, asked = facts["notes"].pop("constraints", None), facts["counts"]["asked"]
    layout = {"checksum": checksum, "equalities": None}
    declared["constraints"] = None if checksum is None else layout
    declared["outputs"], facts["queue"], facts["counts"]["enqueued"] = None, [], 0
    facts["from_guess"] = facts.pop("home")
    # Format 1 kept only the starts that were still to be asked.
    if unasked and len(declared["starts"]) != asked + len(unasked):
        declared["starts"] = [best["x"]] * min(
            asked, facts["population"]["size"]
        ) + unasked
    # Before this key, a masked residual made its point fail.
    is_answer = best["found"] and not best["violation"] and best["value"] < np.inf
    facts["residuals"] = {
        "length": best.get("residuals", 0),
        "masked": best.get("masked", [] if is_answer else None),
        "unconfirmed": best.get("probation", 0),
    }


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
