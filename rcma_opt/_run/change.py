"""Other variables, outputs or limits for a run that is under way."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from rcma_opt._core.checks import real
from rcma_opt._core.evaluation import Evaluation
from rcma_opt._core.state import Array
from rcma_opt._problem.cells import is_missing
from rcma_opt._problem.options import Options
from rcma_opt._problem.outcomes import judged
from rcma_opt._problem.outputs import Outputs, as_data
from rcma_opt._problem.problem import Problem, declare
from rcma_opt._problem.space import Space
from rcma_opt._problem.variables import Choice
from rcma_opt._run.assembly import assemble
from rcma_opt._run.front.refusals import check_front
from rcma_opt._run.run import Run
from rcma_opt._run.table import variable_columns


def change(
    run: Run, bounds: Any, outputs: Any, earlier: Any, limits: dict[str, Any]
) -> None:
    """Apply the arguments of `RCMAOptimizer.change`: all, or on an error none."""
    if not isinstance(earlier, Mapping):
        raise TypeError(f"earlier must be a dict of values by name, not {earlier!r}.")
    old, ledger = run.problem, run.ledger
    new = old if bounds is None else _with_bounds(old, bounds)
    if outputs is not None or old.outputs:
        declared = old.outputs.declared if old.outputs and outputs is None else outputs
        new = replace(new, outputs=Outputs(declared, new.columns()))
    for name in earlier.keys() - {
        *new.columns(),
        *(new.outputs.declared if new.outputs else ()),
    }:
        raise ValueError(f"earlier has {name!r}, which is no variable and no output.")
    size = run.limits.iteration_size * new.space.box.dimension / old.space.box.dimension
    changed = run.limits.changed(limits, math.ceil(size))
    if "target" in limits and new.outputs:
        changed.target *= new.outputs.sign
    elif _goal(new) != _goal(old) and "target" not in limits:
        changed.target = math.nan
    check_front(new, changed)
    if bounds is None and outputs is None:
        engine, run.limits = run.engine, changed
        run.engine = assemble(old, changed, ledger, engine)
        return

    rows, pending = ledger.rows(), [*ledger.pending.values()]
    xs = np.vstack([ledger.points(), *(each.x for each in pending), *ledger.queue])
    moved = translated(xs, old, new, earlier)
    kept = _dropped_variables(xs, moved, old, new)
    outcomes = [row.outcome for row in rows]
    for place, outcome in enumerate(outcomes if kept else ()):
        cells = {
            name: each[place]
            for name, each in kept.items()
            if not is_missing(each[place])
        }
        if not outcome.lost or outcome.outputs:
            outcome.outputs = as_data(cells) | (outcome.outputs or {}) or None
    if new.outputs and outputs is not None:
        filling = as_data(
            {
                name: earlier[name]
                for name in new.outputs.declared.keys() & earlier.keys()
            }
        )
        outcomes = [
            judged_again(each, old.outputs, new.outputs, filling) for each in outcomes
        ]
        _refuse_unknown_outputs(new.outputs, outcomes)

    run.discard_engine()
    run.problem, run.limits, run.record.first = new, changed, None
    ledger.move(moved[: len(rows)])
    ledger.width = 0
    for place, outcome in enumerate(outcomes):
        residuals = ledger.residuals.get(rows[place].id)
        ledger.set_outcome(place, outcome)
        if residuals and not new.outputs:
            ledger.residuals[rows[place].id] = residuals
    for trial, x in zip(pending, moved[len(rows) :], strict=False):
        trial.x, trial.tolerance, trial.outcome = x.copy(), None, None
    ledger.queue = [*moved[len(rows) + len(pending) :].copy()]


def translated(
    xs: Array, old: Problem, new: Problem, earlier: Mapping[str, Any]
) -> Array:
    """Return the same designs in the variables of another problem."""
    if not new.names or new.names is old.names:
        return xs
    columns, space = variable_columns(old, xs), new.space
    used = dict(zip(old.columns(), old.space.in_use(xs).T, strict=True))
    moved, unknown = (
        np.tile(space.idle, (len(xs), 1)),
        np.zeros((len(xs), len(space.low)), bool),
    )
    for i, (name, kind) in enumerate(new.names.variables.items()):
        for row in range(len(xs)):
            has_value = name in columns and used[name][row]
            if not (has_value or name in earlier):
                unknown[row, i] = True
            elif isinstance(kind, Choice):
                moved[row, i] = new.names.place_of(
                    name, columns[name][row] if has_value else earlier[name]
                )
            elif has_value:
                moved[row, i] = real(
                    f"Each earlier value of {name!r}", columns[name][row]
                )
            else:
                moved[row, i] = real(f"earlier[{name!r}]", earlier[name], -1e300, 1e300)
    moved = space.snap(moved, 1e-9)
    for i in np.flatnonzero((unknown & space.in_use(moved)).any(axis=0)):
        name = new.names.names[i]
        raise ValueError(
            f"The trials so far have no {name!r}: give the value that it had in them, "
            f"as in earlier={{{name!r}: ...}}."
        )
    return np.where(space.in_use(moved), moved, space.idle)


def _goal(problem: Problem) -> dict[str, float]:
    return problem.outputs.goals if problem.outputs else {"value": 1.0}


def _with_bounds(old: Problem, bounds: Any) -> Problem:
    """Return a problem that differs only in its variables."""
    if isinstance(bounds, Mapping) != bool(old.names):
        form = (
            "a dict of all the variables" if old.names else "a pair for each variable"
        )
        raise TypeError(f"bounds must be {form}, as it was at first.")
    options, space = Options(strategy=old.settings, rng=0), old.space
    if old.names:
        names = declare(bounds, options, False).names
        assert names
        guesses = dict(zip(old.columns(), space.guess.tolist(), strict=True))
        guess = [guesses.get(name, math.nan) for name in names.names]
        new = replace(old, names=names, space=names.space(guess, old.seed))
    else:
        count = len(declare(bounds, options, False).space.low)
        if count != len(space.low):
            raise ValueError(
                f"bounds has {count} variables, and the trials have {len(space.low)}. "
                "To add variables to a study, give them names."
            )
        new = replace(old, space=Space(bounds, space.integer, space.log, space.guess))
    # The starts that are still to be asked may lack a variable, or be out of bounds.
    idle = new.names.params(new.space.idle, every=True) if new.names else {}
    starts = translated(old.starts, old, new, idle)
    if new.names:
        new.names.retired = {}
    return replace(
        new, starts=new.space.snap(starts.clip(new.space.low, new.space.high))
    )


def _dropped_variables(
    xs: Array, moved: Array, old: Problem, new: Problem
) -> dict[str, np.ndarray]:
    """Return their columns, which stay in the table. They must not tell rows apart."""
    columns, inside = variable_columns(old, xs), new.space.inside(moved)
    dropped = {}
    for i, name in enumerate(old.columns()):
        if name not in new.columns():
            dropped[name] = columns[name]
            if len({*xs[inside & old.space.in_use(xs)[:, i], i].tolist()}) > 1:
                raise ValueError(
                    f"bounds lacks {name!r}, in which the trials differ. To stop "
                    "searching it, give it equal limits, or a single option."
                )
    return dropped


def judged_again(
    outcome: Evaluation, old: Outputs | None, new: Outputs, filling: dict[str, Any]
) -> Evaluation:
    """Return an outcome under other outputs. The `filling` has any that it lacks."""
    if outcome.lost and outcome.outputs is None:
        return outcome
    told, vector = filling | (outcome.outputs or {}), outcome.constraints
    count = 0 if vector is None else len(vector) - (len(old.limits) if old else 0)
    if not old:
        told["value"] = outcome.value
    if math.isnan(outcome.value) and not outcome.lost:  # A failure need not give all.
        told.setdefault(new.goal, math.nan)
    violation = outcome.violation if vector is None else 0.0
    return judged(new, told, violation, vector[:count] if count else None)


def _refuse_unknown_outputs(outputs: Outputs, outcomes: list[Evaluation]) -> None:
    """Take a name that no trial has given for a slip."""
    told = [
        each.outputs
        for each in outcomes
        if each.outputs and (each.lost or not math.isnan(each.value))
    ]
    for name in outputs.needed() if told else ():
        if all(isinstance(each.get(name, ""), str | list) for each in told):
            raise ValueError(
                f"No trial has given a number for the output {name!r}: choose among "
                f"{[*told[-1]]}. If it is new, give the value that it had, as in "
                f"earlier={{{name!r}: ...}}, or None if that is unknown."
            )
