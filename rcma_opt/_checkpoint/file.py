"""Saving, loading and resuming a run. format.md describes the file."""

import dataclasses
import io
import json
from pathlib import Path
from typing import Any, BinaryIO

from rcma_opt._checkpoint import (
    atomic,
    durable,
    envelope,
    migration,
    naming,
    restoring,
    working,
)
from rcma_opt._checkpoint.durable import Facts
from rcma_opt._checkpoint.envelope import Unreadable
from rcma_opt._core.warning import warn
from rcma_opt._problem.settings import Settings
from rcma_opt._run.change import change
from rcma_opt._run.run import Run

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


def write(path: Path, run: Run) -> None:
    """Write a run to a file whose lock the caller holds."""
    atomic.replace(path, pack(run))


def resume(path: Path, fresh: Run) -> Run:
    """Return the run of a file under a `fresh` one's limits, or with no file, that one.

    Either way the path has proved writable, unless that run has nothing left to do.
    """
    read_only = atomic.is_read_only(path)
    if not read_only:
        atomic.prepare(path)
    if not path.exists():
        return fresh
    with path.open("rb") as file:
        run = _parse(file, str(path), like=fresh)
    if run.problem.noisy != fresh.problem.noisy:  # The trials must be judged anew.
        run.problem = dataclasses.replace(run.problem, noisy=fresh.problem.noisy)
        run.discard_engine()
    then, now = run.problem.outputs, fresh.problem.outputs
    if now and now.declared != (then and then.declared):
        change(run, None, now.declared, {}, {})
        run.limits.target = fresh.limits.target
    needs_search = run.ledger.next_id or not run.record.journal  # A fit may need none.
    if read_only and needs_search and run.engine.reason() is None:
        atomic.check(path)
    return run


def _parse(
    file: BinaryIO, name: str, *, rebuild: bool = False, like: Run | None = None
) -> Run:
    try:
        version, text, graph = envelope.unseal(file, durable_only=rebuild)
        facts = json.loads(text)
        _check_size(facts)
        migration.upgrade(facts, version)
        settings = restoring.settings_in(facts)
        if like and (difference := _difference(facts, settings, like)):
            raise Unreadable(
                f"is the checkpoint of a different problem or search: {difference}. "
                "Repeat the earlier call, or choose another path to start afresh"
            )
        if like and migration.learn_fit(facts, like.problem):
            graph = b""  # Its searchers knew less of the problem.
        exact = working.decode(graph) if working.is_current(graph) else None
        run = restoring.restore(facts, settings, exact, like)
    except Unreadable as cause:
        raise ValueError(f"{name} {cause}.") from None
    except (OSError, MemoryError):
        raise
    except Exception as error:
        raise ValueError(f"{name} is damaged ({error!r}): restore a copy.") from error
    if exact is None and not rebuild:
        warn(
            f"{name} was written by another version of rcma-opt. The run keeps its "
            "trials, population, best point and counts, but its searchers start again "
            "from those."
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
    now: Any = wanted.problem.names and naming.describe_names(wanted.problem.names)
    if difference := naming.difference(facts["declared"]["variables"], now):
        return difference
    for name, now in durable.describe_problem(wanted.problem.space).items():
        then = facts["problem"][name]
        if len(then) != len(now):
            return f"it has {len(then)} variables, not {len(now)}"
        for i in range(len(now)):
            if then[i] != now[i]:
                return f"it has {name}[{i}] = {then[i]}, not {now[i]}"
    if facts["declared"]["outputs"] and not wanted.problem.outputs:
        return "it has outputs"
    then, now = type(settings).__name__, type(wanted.problem.settings).__name__
    if then != now:
        return f"its strategy is that of {then}, not {now}"
    for name, now in dataclasses.asdict(wanted.problem.settings).items():
        # A default may have changed since, and either its old or new value will do.
        then = getattr(settings, name)
        if now not in (then, facts["settings"]["parameters"].get(name, then)):
            return f"its strategy has {name} = {then}, not {now}"
    then, now = facts["stopping"]["iteration_size"], wanted.limits.iteration_size
    if then != now:
        return f"its popsize and init give iterations of {then} points, not {now}"
    then, now = facts["declared"]["constraints"], wanted.problem.constraints
    called = facts["notes"].get("observed") is not None  # Ask and tell describe none.
    if called and (then and then["checksum"]) != (now and now.checksum):
        return "it has other constraints"
    return None
