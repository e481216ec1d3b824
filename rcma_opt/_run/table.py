"""The ledger and the pending trials as a table, and results in the user's terms."""

import math
import numbers
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.optimize import OptimizeResult

from rcma_opt._core.state import Array
from rcma_opt._problem.outputs import RESERVED, Outputs
from rcma_opt._problem.problem import Problem
from rcma_opt._problem.variables import Integer, Real, Variable
from rcma_opt._run.front.judge import FrontJudge
from rcma_opt._run.ledger import STATES, Ledger
from rcma_opt._run.run import Run
from rcma_opt._run.summary import StudyResult

#: An "outside" row lies beyond today's bounds, and an "incomplete" one lacks an output.
TABLE_STATES = (*STATES, "pending", "outside", "incomplete")


def params_of(run: Run, x: Array) -> dict[str, Any]:
    """Return the variables that are in use, by their columns' names."""
    if names := run.problem.names:
        return names.params(x)
    values = zip(
        run.problem.columns(), x.tolist(), run.problem.space.integer, strict=True
    )
    return {name: int(value) if whole else value for name, value, whole in values}


def order_of(ids: list[Any]) -> list[int]:
    """Return the places of a table's rows as they were made, if its ids show that.

    Under noise the answer depends on which repeats came after it was chosen.
    """
    places = [*range(len(ids))]
    if all(isinstance(id, numbers.Real) and id % 1 == 0 for id in ids) and len(
        {*ids}
    ) == len(ids):
        places.sort(key=lambda place: (ids[place] >= 0, abs(ids[place])))
    return places


def variables_of(problem: Problem) -> dict[str, Variable]:
    """Return the variables by their columns' names."""
    if problem.names:
        return problem.names.variables
    space = problem.space
    facts = zip(
        space.integer,
        space.low.tolist(),
        space.high.tolist(),
        space.log.tolist(),
        strict=True,
    )
    kinds = [
        (Integer if whole else Real)(low, high, log=log)
        for whole, low, high, log in facts
    ]
    return dict(zip(problem.columns(), kinds, strict=True))


def variable_columns(problem: Problem, xs: Array) -> dict[str, np.ndarray]:
    """Return each variable's values, which are empty where it is not in use."""
    if not problem.names:
        return dict(zip(problem.columns(), xs.T, strict=True))
    columns = problem.names.columns(xs)
    for name, used in zip(problem.columns(), problem.space.in_use(xs).T, strict=True):
        empty: Any = math.nan if columns[name].dtype == float else None
        if not used.all():
            columns[name] = np.where(used, columns[name], empty)
    return columns


def table_of(run: Run, with_pending: bool = True) -> dict[str, np.ndarray]:
    """Return a dict of columns: the added points, and then the trials by their ids."""
    ledger, problem = run.ledger, run.problem
    pending = ledger.pending if with_pending else {}
    unknown = np.full((len(pending), 4), [math.nan] * 3 + [len(STATES)])
    ids, values, violations, costs, states = np.vstack(
        [ledger.table(), np.c_[[*pending], unknown]]
    ).T
    xs, order = ledger.points(), np.lexsort([abs(ids), ids >= 0])
    if pending:
        xs = np.vstack([xs, *(trial.x for trial in pending.values())])
    columns = {"id": ids.astype(int), **variable_columns(problem, xs)}
    columns |= _with_former_settings(ledger, columns)
    if not problem.outputs:
        columns["value"] = values
    columns |= _output_columns(run, columns, order)
    # The limits on outputs are constraints too, which their own columns show.
    limits = len(problem.outputs.limits) if problem.outputs else 0
    if ledger.width > limits or ((violations > 0).any() and not limits):
        columns["violation"] = np.where(np.isnan(costs), math.nan, violations)
    vectors = np.full((max(ledger.width - limits, 0), len(ids)), math.nan)
    for row, vector in enumerate(ledger.constraints if len(vectors) else ()):
        if vector is not None:
            vectors[:, row] = vector[: len(vectors)]
    columns |= {f"constraint_{i}": vector for i, vector in enumerate(vectors)}
    columns["state"] = _states(run, columns["id"], states.astype(int), xs)
    if (np.diff(order) == 1).all():  # As in a serial run, whose table may be large.
        return columns
    return {name: column[order] for name, column in columns.items()}


def _output_columns(
    run: Run, others: dict[str, np.ndarray], order: np.ndarray
) -> dict[str, np.ndarray]:
    """Return the declared outputs, and then the rest. None takes another's name."""
    outputs, declared = run.ledger.outputs, run.problem.outputs
    if not (outputs or declared):
        return {}
    rows, columns = [outputs.get(id, {}) for id in others["id"].tolist()], {}
    names = [
        *(declared.declared if declared else ()),
        *(name for row in order for name in rows[row]),
    ]
    for name in dict.fromkeys(names):
        is_taken = name in others or RESERVED.fullmatch(name)
        cells = [row.get(name) for row in rows]
        columns[f"{name}_output" if is_taken else name] = _column(cells)
    return columns


def _with_former_settings(
    ledger: Ledger, columns: dict[str, np.ndarray]
) -> dict[str, np.ndarray]:
    """Return the columns of the variables that some trials used before a change."""
    if not ledger.former:
        return {}
    rows, filled = [ledger.former.get(id, {}) for id in columns["id"].tolist()], {}
    for name in dict.fromkeys(name for row in rows for name in row):
        cells = columns[name].tolist() if name in columns else [None] * len(rows)
        pairs = zip(rows, cells, strict=True)
        filled[name] = _column([row.get(name, cell) for row, cell in pairs])
    return filled


def _column(cells: list[Any]) -> np.ndarray:
    is_numeric = {*map(type, cells)} <= {int, float, type(None)}
    return np.array(cells, float) if is_numeric else np.fromiter(cells, object)


def _states(run: Run, ids: np.ndarray, states: np.ndarray, xs: Array) -> np.ndarray:
    space = run.problem.space
    # The extremes are far quicker to test, and a long table seldom has such rows.
    if len(xs) and not (
        space.plain and space.inside(np.array([xs.min(0), xs.max(0)])).all()
    ):
        was_told = states <= STATES.index("failed")
        states[was_told & ~space.inside(xs)] = TABLE_STATES.index("outside")
    if run.ledger.outputs:
        is_lost = states == STATES.index("cancelled")
        states[is_lost & np.isin(ids, [*run.ledger.outputs])] = TABLE_STATES.index(
            "incomplete"
        )
    return np.array(TABLE_STATES, object)[states]


def add_trials(
    result: OptimizeResult, run: Run, pending: bool = False
) -> OptimizeResult:
    """Add the table. With names, the result that is returned prints as a summary."""
    result.trials = table_of(run, pending)
    if "front" in result:
        result.front = _like(result.front, result.trials)
    if run.ledger.dropped:
        result.trials_dropped = run.ledger.dropped
    if (outputs := run.problem.outputs) or run.problem.names:
        result = StudyResult(result)
        result.describe(
            variables_of(run.problem),
            outputs.declared if outputs else {},
            len(run.ledger.queue),
        )
    return result


def in_users_terms(result: OptimizeResult, run: Run) -> OptimizeResult:
    """Give the variables and the outputs their names, and the goal its own sign."""
    outputs = run.problem.outputs
    if outputs and outputs.has_front:
        _add_front(result, run, outputs)
    if names := run.problem.names:
        result.params = names.params(result.x)
        result.optima = [*map(names.params, result.optima)]
    if outputs and not outputs.has_front:
        for name in ("fun", "population_energies", "optima_energies"):
            result[name] = outputs.sign * result[name] + 0.0
        result.history[:, 1] *= outputs.sign
        result.outputs = dict(run.engine.answer().evaluation.outputs or {})
        if result.fun_error:
            result.outputs[outputs.goal] = float(result.fun)
    return result


def _add_front(result: OptimizeResult, run: Run, outputs: Outputs) -> None:
    """Add the front as a table, and let it stand for the population and the minima."""
    judge, ledger = run.engine.judge, Ledger(run.ledger.variables)
    assert isinstance(judge, FrontJudge)
    members, ledger.wanted = judge.front(run.ledger), run.ledger.count
    for place, member in enumerate(members):
        ledger.record(place, member.x, member.outcome)
    ledger.width = run.ledger.width
    result.front = front = table_of(replace(run, ledger=ledger))
    front["id"] = np.array([member.id for member in members], int)
    result.outputs = told = dict(run.engine.answer().evaluation.outputs or {})
    result.fun = np.array([told.get(name) for name in outputs.goals], float)
    result.optima, result.population = ledger.points(), ledger.points()
    result.optima_energies = np.transpose([front[name] for name in outputs.goals])
    result.population_energies = result.optima_energies.copy()
    result.history, result.fun_error = np.empty((0, 2)), 0.0
    if members and members[0].errors is not None:
        errors = np.array([member.errors for member in members])
        result.fun_error = errors[judge.balanced].copy()
        added = {f"{name}_error": errors[:, i] for i, name in enumerate(outputs.goals)}
        added["samples"] = np.array([member.samples for member in members])
        for name, column in added.items():
            front[name + "_" * (name in front)] = column


def _like(
    front: dict[str, np.ndarray], trials: dict[str, np.ndarray]
) -> dict[str, np.ndarray]:
    """Return the front with every column of the trials, even one that it lacks."""
    count = len(front["id"])
    empty = {
        name: np.full(count, 0.0 if name == "violation" else None, object)
        for name in trials
    }
    numeric = {
        name: column.astype(float)
        for name, column in empty.items()
        if trials[name].dtype == float
    }
    return empty | numeric | front
