"""The outcome that the arguments of `amend` give to a row."""

import numbers
from difflib import get_close_matches
from typing import Any

import numpy as np

from rcma_opt._core.evaluation import LOST, Evaluation
from rcma_opt._problem.problem import Problem
from rcma_opt._run.ledger import Row
from rcma_opt._run.run import Run


def corrected(
    run: Run, row: Row, value: Any, violation: Any, constraints: Any, residuals: Any
) -> Evaluation:
    """Return the new outcome, in which all that is not given stays as it was told."""
    told, outputs = row.outcome, run.problem.outputs
    if constraints is None and not violation:
        if value is None and residuals is None:
            return LOST
        if told.constraints is None:
            violation = told.violation
        elif own := len(told.constraints) - (len(outputs.limits) if outputs else 0):
            constraints = told.constraints[:own]
    if value is None and residuals is None and row.residuals is not None:
        residuals = np.ma.masked_invalid(row.residuals)
    elif residuals is None:
        value = _amended(told, value, run.problem)
    return run.reader().evaluation(value, violation, constraints, residuals)


def _amended(told: Evaluation, value: Any, problem: Problem) -> Any:
    """Return a new value or new outputs, beside those that they leave as they were."""
    outputs = problem.outputs
    before = (told.outputs or {}) | ({} if outputs else {"value": told.value})
    if not (value is None or hasattr(value, "keys")):
        return value if outputs else before | {"value": value}
    given = dict(value if value is not None else {})
    untouched = {*(outputs.needed() if outputs else ["value"])} - given.keys()
    spellings = {each.lower(): each for each in untouched}
    # A slip would become a note, and leave the wrong number in force.
    for name in given.keys() - before.keys() if untouched else ():
        if name in problem.columns():
            raise ValueError(
                f"{name!r} is a variable, and amend corrects only results: withdraw "
                "the trial with amend(id), and add it with the right settings."
            )
        near = get_close_matches(str(name).lower(), spellings, 1, 0.75)
        is_declared = outputs and name in outputs.declared
        if near and isinstance(given[name], numbers.Real) and not is_declared:
            raise ValueError(
                f"The trial has no output {name!r}: write {spellings[near[0]]!r}, or "
                "give that too."
            )
    return before | given
