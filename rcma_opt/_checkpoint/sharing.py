"""An optimizer's file, which others may have written since it was loaded."""

import copy
import itertools
import os
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from rcma_opt._checkpoint import atomic, envelope, file, naming
from rcma_opt._core.warning import warn
from rcma_opt._problem.names import Names
from rcma_opt._run.merging import Since, merge
from rcma_opt._run.run import Run


def stamp_of(path: Path) -> bytes | None:
    """Return the header of a checkpoint, which changes with its contents."""
    if not path.is_file():
        return None
    with path.open("rb") as stream:
        header = stream.readline(envelope.LONGEST_HEADER)
    return header if envelope.FORMAT.encode() in header else None


def save(path: Path, run: Run, since: Since | None) -> tuple[Run, dict[int, int]]:
    """Write a run under the caller's lock. Return the run as saved, and any new ids.

    A checkpoint other than the one that was last seen is kept under another name. If it
    is a later state of the same run, all that has happened here `since` is added to it.
    """
    found, message, renumbered = stamp_of(path), None, {}
    if found not in (None, since and since.stamp):
        names = (
            path.with_name(f"{path.stem}.{n}{path.suffix}") for n in itertools.count(1)
        )
        kept = next(each for each in names if not each.exists())
        message = f"{path} held another run, which is kept as {kept.name}."
        if since and (theirs := _same_run(path, run)):
            run, renumbered = theirs, merge(theirs, run, since)
            moves = ", ".join(
                f"{old} is now {new}" for old, new in [*renumbered.items()][:20]
            )
            message = (
                f"{path} was changed by another process. It now holds the work of "
                f"both, and theirs alone is kept as {kept.name}. "
                + f"They had taken some ids, so this optimizer's trial {moves}. "
                * bool(moves)
                + "To share a file, use RCMAOptimizer.open."
            )
        try:
            os.link(path, kept)  # That takes no room, and cannot be left half done.
        except OSError:
            atomic.replace(kept, [path.read_bytes()])
    try:
        file.write(path, run)
    except OSError:
        if message:
            kept.unlink()
        raise
    if message:
        warn(message)
    return run, renumbered


def _same_run(path: Path, run: Run) -> Run | None:
    """Return the run of a file, with our own options, if it has our trials."""
    try:
        theirs = file.load(path, rebuild=True)
    except ValueError:
        return None
    ours, stored = run.problem.names, theirs.problem.names
    if ours and stored and not _difference(stored, ours):
        _take_options(theirs, copy.copy(ours))
    theirs.ledger.room = run.ledger.room
    return theirs if theirs.ledger.mark == run.ledger.mark else None


def _difference(stored: Names | None, names: Names) -> str | None:
    then = naming.describe_names(stored) if stored else None
    return naming.difference(then, naming.describe_names(names))


def _take_options(run: Run, names: Names) -> None:
    assert run.problem.names
    names.retired = dict(run.problem.names.retired)
    run.problem = replace(run.problem, names=names)


def with_options(run: Run, bounds: Any, path: Path) -> Run:
    """Return a loaded run with the user's own options in place of their labels."""
    stored = run.problem.names
    if bounds is not None:
        if not isinstance(bounds, Mapping):
            raise TypeError(f"bounds must be the dict of variables, not {bounds!r}.")
        names = Names(bounds)
        if difference := _difference(stored, names):
            raise ValueError(
                f"{path} is the checkpoint of a different problem: {difference}. Give "
                "the earlier variables, or choose another path to start afresh."
            )
        _take_options(run, names)
    elif stored and (listed := naming.labelled(stored)):
        warn(
            f"The options of {', '.join(listed)} are objects, of which a file holds "
            "only labels. To get them back, pass the dict of variables as bounds."
        )
    return run
