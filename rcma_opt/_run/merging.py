"""Two copies of one run that have gone separate ways, made one again."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from rcma_opt._core.evaluation import Evaluation
from rcma_opt._core.state import Array
from rcma_opt._run.assembly import with_residuals
from rcma_opt._run.change import change, drop_queued_outsiders, judged_again, translated
from rcma_opt._run.ledger import Ledger, Row
from rcma_opt._run.run import Run


@dataclass
class Since:
    """Where a run stood when it last agreed with a file, and what has changed its past.

    Attributes
    ----------
    stamp : bytes or None
        The file's header at that time.
    queued : set of int
        The numbers of the designs that waited then. Those count the asked ones too.
    amended : set of int
        The ids of the rows that have been given other outcomes.
    changes : list of tuple
        The arguments of each call of `change`.
    """

    stamp: bytes | None
    next_id: int
    last_added: int
    pending: set[int]
    queued: set[int]
    amended: set[int] = field(default_factory=set)
    changes: list[tuple[Any, ...]] = field(default_factory=list)

    @classmethod
    def now(cls, ledger: Ledger, stamp: bytes | None) -> "Since":
        """Return the state of a ledger that has just been loaded or saved."""
        queued = {*range(ledger.enqueued, ledger.enqueued + len(ledger.queue))}
        return cls(stamp, ledger.next_id, ledger.last_added, {*ledger.pending}, queued)

    def note_inserted(self, number: int) -> None:
        """Renumber the waiting designs, since another now has this number."""
        self.queued = {each + (each >= number) for each in self.queued}

    def note_dropped(self, number: int) -> None:
        """Renumber the waiting designs, since the one of this number has gone."""
        self.queued = {each - (each > number) for each in self.queued - {number}}


def merge(theirs: Run, ours: Run, since: Since) -> dict[int, int]:
    """Do to their run what has been done to ours, and return our trials' new ids.

    Their ids stay, since they are in the file, and others may have read them there.
    """
    for arguments in since.changes:
        change(theirs, *arguments)
    ledger, pending = theirs.ledger, ours.ledger.pending
    rows = {row.id: row for row in ours.ledger.rows()}

    def moved(x: Array, id: int | None = None, new_id: int | None = None) -> Array:
        """Return our trial's point in their run, which keeps its former settings."""
        known = [None if id is None else ours.ledger.former.get(id)]
        xs, (former,) = translated(x[None], ours.problem, theirs.problem, {}, known)
        if former and new_id is not None:
            ledger.former[new_id] = former
        return xs[0].copy()

    ids = {}
    added = range(since.last_added - 1, ours.ledger.last_added - 1, -1)
    for id in [*added, *range(since.next_id, ours.ledger.next_id)]:
        if id < 0 and id in rows:
            ids[id] = ledger.last_added - 1
            theirs.add(moved(rows[id].x, id, ids[id]), _outcome(rows[id], ours, theirs))
        elif id in rows or id in pending:
            ids[id] = ledger.next_added() if id < 0 else ledger.next_id
            ledger.next_id += id >= 0
            theirs.engine.expect(
                ids[id], moved((rows.get(id) or pending[id]).x, id, ids[id])
            )
            if id in rows:
                theirs.tell(ids[id], _outcome(rows[id], ours, theirs))
    for id in sorted((since.pending | since.amended) & rows.keys() - ids.keys()):
        outcome, place = _outcome(rows[id], ours, theirs), ledger.place_of(id)
        if id in ledger.pending:
            theirs.tell(id, outcome)
        elif place < 0 or not (id in since.amended or ledger.row(place).outcome.lost):
            # Both have evaluated it, so ours is a repeat.
            if not outcome.lost and (
                place < 0 or not _agree(ledger.row(place).outcome, outcome)
            ):
                theirs.add(moved(rows[id].x, id, ledger.last_added - 1), outcome)
        else:
            theirs.amend(id, outcome)
    withdrawn = ours.withdrawn()
    for number, x in enumerate(ours.ledger.queue, ours.ledger.enqueued):
        if number not in since.queued:
            put = (
                theirs.queue_retry if x.tobytes() in withdrawn else ledger.queue.append
            )
            put(moved(x))
    drop_queued_outsiders(theirs)  # Either side may have narrowed the bounds.
    return {old: new for old, new in ids.items() if old != new}


def _outcome(row: Row, ours: Run, theirs: Run) -> Evaluation:
    """Return the outcome of our row, as their outputs judge it."""
    outcome, mine, outputs = (
        with_residuals(row, ours.problem.loss),
        ours.problem.outputs,
        theirs.problem.outputs,
    )
    if not outputs or (mine and mine.declared == outputs.declared):
        return outcome
    return judged_again(outcome, mine, outputs, {})


def _agree(first: Evaluation, second: Evaluation) -> bool:
    numbers = [[each.value, each.violation] for each in (first, second)]
    return np.array_equal(numbers[0], numbers[1], equal_nan=True)
