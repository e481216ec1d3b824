"""An optimizer's file, which others may have written since it was loaded."""

import itertools
import os
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from rcma_opt._checkpoint import atomic, envelope, file, naming
from rcma_opt._core.warning import warn
from rcma_opt._problem.names import Names
from rcma_opt._run.run import Run


def stamp_of(path: Path) -> bytes | None:
    """Return the header of a checkpoint, which changes with its contents."""
    if not path.is_file():
        return None
    with path.open("rb") as stream:
        header = stream.readline(envelope.LONGEST_HEADER)
    return header if envelope.FORMAT.encode() in header else None


def save(path: Path, run: Run, known: bytes | None) -> bytes | None:
    """Write a run under the caller's lock, and return the file's new stamp.

    A checkpoint other than the `known` one is kept under another name. If it is a later
    state of the same run, its results are taken in first.
    """
    found, message = stamp_of(path), None
    if found not in (None, known):
        names = (
            path.with_name(f"{path.stem}.{n}{path.suffix}") for n in itertools.count(1)
        )
        kept = next(each for each in names if not each.exists())
        try:
            os.link(path, kept)  # That takes no room, and cannot be left half done.
        except OSError:
            atomic.replace(kept, [path.read_bytes()])
        message = f"{path} held another run, which is kept as {kept.name}."
        if known is not None and (count := _merge(path, run)) is not None:
            message = (
                f"{path} was changed by another process. Its {count} new result(s) are "
                f"taken in, and its file is kept as {kept.name}. To share a file, use "
                "RCMAOptimizer.open."
            )
    try:
        file.write(path, run)
    except OSError:
        if message:
            kept.unlink()
        raise
    if message:
        warn(message)
    return stamp_of(path)


def _merge(path: Path, run: Run) -> int | None:
    """Tell a run the results in a file that it lacks, if that is the same run."""
    try:
        theirs = file.load(path, rebuild=True).ledger
    except ValueError:
        return None
    ours = run.ledger
    if theirs.mark != ours.mark or theirs.width not in (
        0,
        ours.width or theirs.width,
    ):
        return None
    known = {(row.x.tobytes(), row.outcome.cost) for row in ours.rows()}
    count = 0
    for id, x, _, outcome, *_ in theirs.rows():
        if outcome.lost or (x.tobytes(), outcome.cost) in known:
            continue
        count += 1
        if id in ours.pending and (ours.pending[id].x == x).all():
            run.tell(id, outcome)
        else:
            run.add(x, outcome)
    return count


def with_options(run: Run, bounds: Any, path: Path) -> Run:
    """Return a loaded run with the user's own options in place of their labels."""
    stored = run.problem.names
    if bounds is not None:
        if not isinstance(bounds, Mapping):
            raise TypeError(f"bounds must be the dict of variables, not {bounds!r}.")
        names = Names(bounds)
        then = naming.describe_names(stored) if stored else None
        if difference := naming.difference(then, naming.describe_names(names)):
            raise ValueError(
                f"{path} is the checkpoint of a different problem: {difference}. Give "
                "the earlier variables, or choose another path to start afresh."
            )
        run.problem = replace(run.problem, names=names)
    elif stored and (listed := naming.labelled(stored)):
        warn(
            f"The options of {', '.join(listed)} are objects, of which a file holds "
            "only labels. To get them back, pass the dict of variables as bounds."
        )
    return run
