"""Saving, loading and resuming a run. docs/checkpoints.md describes the format."""

import dataclasses
import io
import json
from pathlib import Path
from typing import Any, BinaryIO

from rcma_opt._checkpoint import atomic, durable, envelope, working
from rcma_opt._checkpoint.durable import Facts
from rcma_opt._checkpoint.envelope import Unreadable
from rcma_opt._checkpoint.lock import locked
from rcma_opt._core.warning import warn
from rcma_opt._optimizer.run import Run
from rcma_opt._strategies.settings import Settings

LARGEST_POPULATION = 100_000
MOST_NUMBERS = 50_000_000


def pack(run: Run) -> list[bytes]:
    """Return the pieces of a checkpoint."""
    facts = json.dumps(durable.describe(run), default=lambda array: array.tolist())
    graph = working.encode(run.engine)
    return envelope.seal(facts.encode() + b"\n", graph)


def unpack(packed: bytes) -> Run:
    """Return the run of a checkpoint that is in memory."""
    return _parse(io.BytesIO(packed), "The pickled optimizer")


def load(path: Path, rebuild: bool) -> Run:
    """Return the run of a file."""
    if path.exists() and not path.is_file():  # Opening a pipe would hang.
        raise ValueError(f"{path} is not a regular file: give a checkpoint's path.")
    with path.open("rb") as file:
        return _parse(file, str(path), rebuild=rebuild)


def save(path: Path, run: Run) -> None:
    """Write a run to a file that no other run is using."""
    with locked(path):
        write(path, run)


def write(path: Path, run: Run) -> None:
    """Write a run to a file whose lock the caller holds."""
    atomic.replace(path, pack(run))


def resume(path: Path, fresh: Run) -> Run:
    """Return the run of a file under a `fresh` one's limits, or with no file, that one.

    Either way, the path has proved writable.
    """
    atomic.prepare(path)
    if not path.exists():
        return fresh
    with path.open("rb") as file:
        run = _parse(file, str(path), like=fresh)
    old, new = run.engine, fresh.engine
    new.limits.started = old.limits.started
    old.limits, old.polishes, old.halted = new.limits, new.polishes, None
    old.context.traits.note_budget(new.limits.maxfev)
    if (old.convergence.tol, old.convergence.atol) != (
        new.convergence.tol,
        new.convergence.atol,
    ):
        old.convergence, old.converged = new.convergence, False
    if new.derivatives:
        derivatives = old.take_jac()
        derivatives.trust(derivatives.trusted)
    else:  # The earlier call may have had a jac.
        old.context.traits.note_jac(False)
        for trial in old.pending.values():
            trial.wants_jac = False
    run.record.constraints = fresh.record.constraints
    return run


def _parse(
    file: BinaryIO, name: str, *, rebuild: bool = False, like: Run | None = None
) -> Run:
    try:
        text, graph = envelope.unseal(file, durable_only=rebuild)
        facts = json.loads(text)
        _check_size(facts)
        settings = durable.settings_in(facts)
        if like and (difference := _difference(facts, settings, like)):
            raise Unreadable(
                f"is the checkpoint of a different problem or search: {difference}. "
                "Repeat the earlier call, or choose another path to start afresh"
            )
        exact = working.decode(graph) if working.is_current(graph) else None
        run = durable.restore(facts, like.settings if like else settings, exact)
    except Unreadable as cause:
        raise ValueError(f"{name} {cause}.") from None
    except (OSError, MemoryError):
        raise
    except Exception as error:
        raise ValueError(f"{name} is damaged ({error!r}): restore a copy.") from error
    if exact is None and not rebuild:
        warn(
            f"{name} was written by another version of rcma-opt. The run keeps its "
            "population, best point, counts and pending trials, but its searchers "
            "start again from the population."
        )
    return run


def _check_size(facts: Facts) -> None:
    """Refuse a small file that would take much memory to rebuild."""
    size, variables = facts["population"]["size"], len(facts["problem"]["bounds"])
    if size > LARGEST_POPULATION or size * variables > MOST_NUMBERS:
        raise Unreadable(
            f"is oversized: it asks for a population of {size:,} in {variables:,} "
            f"variables, and the limits are {LARGEST_POPULATION:,} members and "
            f"{MOST_NUMBERS:,} numbers"
        )


def _difference(facts: Facts, settings: Settings, wanted: Run) -> str | None:
    """Say how a saved run is not the one that a call asks for."""
    now: Any
    for name, now in durable.describe_problem(wanted.engine.space).items():
        then = facts["problem"][name]
        if len(then) != len(now):
            return f"it has {len(then)} variables, not {len(now)}"
        for i in range(len(now)):
            if then[i] != now[i]:
                return f"it has {name}[{i}] = {then[i]}, not {now[i]}"
    then, now = type(settings).__name__, type(wanted.settings).__name__
    if then != now:
        return f"its strategy is that of {then}, not {now}"
    for name, now in dataclasses.asdict(wanted.settings).items():
        # A default may have changed since, and either its old or new value will do.
        then = getattr(settings, name)
        if now not in (then, facts["settings"]["parameters"].get(name, then)):
            return f"its strategy has {name} = {then}, not {now}"
    then, now = facts["stopping"]["iteration_size"], wanted.engine.limits.iteration_size
    if then != now:
        return f"its popsize and init give iterations of {then} points, not {now}"
    notes = facts["notes"]
    called = notes.get("observed") is not None  # Ask and tell know of no constraints.
    if called and notes.get("constraints") != wanted.record.constraints:
        return "it has other constraints"
    return None
