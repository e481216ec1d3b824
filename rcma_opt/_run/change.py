"""Other variables, outputs or limits for a run that is under way."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import replace
from itertools import compress, zip_longest
from typing import Any

import numpy as np

from rcma_opt._core.checks import real
from rcma_opt._core.evaluation import Evaluation
from rcma_opt._core.state import Array
from rcma_opt._core.warning import warn
from rcma_opt._problem.options import Options
from rcma_opt._problem.outcomes import judged
from rcma_opt._problem.outputs import Outputs, as_data
from rcma_opt._problem.problem import Problem, checked_noisy, declare
from rcma_opt._problem.space import Space
from rcma_opt._problem.variables import Choice
from rcma_opt._run.assembly import assemble
from rcma_opt._run.front.refusals import check_front
from rcma_opt._run.run import Run
from rcma_opt._run.table import params_of

Settings = dict[str, Any]


def change(
    run: Run, bounds: Any, outputs: Any, earlier: Any, limits: dict[str, Any]
) -> None:
    """Apply the arguments of `RCMAOptimizer.change`: all, or on an error none."""
    if not isinstance(earlier, Mapping):
        raise TypeError(f"earlier must be a dict of values by name, not {earlier!r}.")
    old, ledger = run.problem, run.ledger
    new = old if bounds is None else _with_bounds(old, bounds)
    if "noisy" in (limits := dict(limits)):
        new = replace(new, noisy=checked_noisy(limits.pop("noisy"), old.settings))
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
    if bounds is None and outputs is None and new.noisy == old.noisy:
        engine, run.limits = run.engine, changed
        run.engine = assemble(old, changed, ledger, engine)
        return

    rows, pending = ledger.rows(), [*ledger.pending.values()]
    xs = np.vstack([ledger.points(), *(each.x for each in pending), *ledger.queue])
    ids: list[Any] = [
        *(row.id for row in rows),
        *ledger.pending,
        *[None] * len(ledger.queue),
    ]
    # A table from another study has its dropped variables among the outputs.
    added = {*new.columns()} - {*old.columns()}
    known = [
        {
            name: each
            for name, each in ledger.outputs.get(id, {}).items()
            if name in added
        }
        | ledger.former.get(id, {})
        for id in ids
    ]
    moved, former = translated(xs, old, new, earlier, known)
    _refuse_false_repeats(former, new.space.inside(moved))
    outcomes = [row.outcome for row in rows]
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
    pairs = zip(ids, former, strict=True)
    ledger.former = {id: each for id, each in pairs if each and id is not None}


def drop_queued_outsiders(run: Run) -> list[int]:
    """Drop the enqueued designs that are out of bounds, and return their numbers.

    Those count all the designs that have been enqueued, asked or not.
    """
    ledger, dropped = run.ledger, []
    for place, x in [*enumerate(ledger.queue)][::-1]:
        if not run.problem.space.holds(x):
            del ledger.queue[place]
            dropped.append(ledger.enqueued + place)
            design = params_of(run, x)
            warn(f"The design {design} is now out of bounds, and will not be asked.")
    return dropped


def translated(
    xs: Array,
    old: Problem,
    new: Problem,
    earlier: Mapping[str, Any],
    former: Iterable[Settings | None] = (),
) -> tuple[Array, list[Settings]]:
    """Return the same designs in another problem, and the settings that it cannot hold.

    Those may be the `former` ones of a later call, which then takes them back.
    """
    if not (old.names and new.names) or new.names is old.names:
        return xs, [each or {} for _, each in zip_longest(xs, former)]
    names, space = new.names, new.space
    designs = [
        (each or {}) | old.names.params(x) for x, each in zip_longest(xs, former)
    ]
    moved, unknown = np.tile(space.idle, (len(xs), 1)), []
    for x, design in zip(moved, designs, strict=True):
        unknown.append(
            [not (name in design or name in earlier) for name in names.names]
        )
        for i, (name, kind) in enumerate(names.variables.items()):
            if unknown[-1][i]:
                continue
            cell = design[name] if name in design else earlier[name]
            if isinstance(kind, Choice):
                x[i] = names.place_of(name, cell)
            elif name in design:
                x[i] = real(f"Each earlier value of {name!r}", cell)
            else:
                x[i] = real(f"earlier[{name!r}]", cell, -1e300, 1e300)
    moved = space.snap(moved, 1e-9)
    lacking = np.reshape(unknown, moved.shape).astype(bool) & space.in_use(moved)
    for i in np.flatnonzero(lacking.any(axis=0)):
        raise ValueError(
            f"The trials so far have no {names.names[i]!r}: give the value that it had "
            f"in them, as in earlier={{{names.names[i]!r}: ...}}."
        )
    moved = np.where(space.in_use(moved), moved, space.idle)
    return moved, [
        as_data({name: each for name, each in design.items() if name not in used})
        for design, used in zip(designs, map(names.params, moved), strict=True)
    ]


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
    starts, _ = translated(old.starts, old, new, idle)
    if new.names:
        new.names.retired = {}
    return replace(
        new, starts=new.space.snap(starts.clip(new.space.low, new.space.high))
    )


def _refuse_false_repeats(former: list[Settings], inside: np.ndarray) -> None:
    """Raise if rows inside the bounds differ in a setting that their `x` has lost."""
    seen: Settings = {}
    for settings in compress(former, inside):
        for name, value in settings.items():
            if seen.setdefault(name, value) != value:
                raise ValueError(
                    f"bounds lacks {name!r} for trials that differ in it. To stop "
                    "searching it, give it equal limits, or a single option."
                )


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
