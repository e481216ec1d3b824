"""The record of a run: its trials, all that was told of them, and its counts."""

from math import ceil, inf, nan
from typing import Any, NamedTuple

import numpy as np

from rcma_opt._core import pareto
from rcma_opt._core.evaluation import Evaluation
from rcma_opt._core.state import Array
from rcma_opt._run.trial import Pending

# A long run keeps as many rows as hold so many numbers, within these limits.
NUMBERS, FEWEST_ROWS, MOST_ROWS = 1_000_000, 20, 10_000
ALL_ROWS = 1_000_000  # A short one keeps all, unless it goes on far past its budget.
BEST_SHARE = 0.1  # The rows of a full ledger that are chosen by value, and not by age.
MOST_FRONT = 1000  # The most designs of a front that it keeps, and that a result has.
NOISY_ROWS = 500  # The fewest that it keeps under noise, since the answer needs them.

#: What may have become of a trial. Their order is a part of the file's format.
STATES = ("complete", "infeasible", "failed", "cancelled")
_COMPLETE, _INFEASIBLE, _FAILED, _CANCELLED = 0, 1, 2, 3
_ID, _VALUE, _VIOLATION, _COST, _STATE = 0, 1, 2, 3, 4
COLUMNS = 5


class Row(NamedTuple):
    """A closed trial, or an added point.

    Attributes
    ----------
    outcome : Evaluation
        The value, the violation, the constraints and any named outputs.
    residuals : numpy.ndarray or None
        As they were told, with NaN for masked ones.
    """

    id: int
    x: Array
    state: str
    outcome: Evaluation
    residuals: Array | None


class Ledger:
    """A row for each closed trial, in the order of closing, and for each added point.

    Added points have the ids -1, -2 and so on. Past its capacity the ledger keeps the
    latest rows and the best of the others, and counts the rest as `dropped`. Rows are
    dropped in bulk, which leaves the same ones whenever it is done.

    Attributes
    ----------
    mark : int or None
        The number by which the run knows its own trials, once it has an engine.
    pending : dict
        The trials that are out, by id.
    former : dict
        By id, the settings that a trial was run with and that its `x` cannot hold,
        since a change has dropped their variables or taken them out of use.
    queue : list of numpy.ndarray
        The user's own designs, which are asked next. `enqueued` counts those that were.
    told, nfev, njev, added, nit : int
        Trials of the search, whether or not the objective was called; points at which
        it was; derivatives that were wanted and came; added points; and iterations.
    width, length : int
        The number of constraints and of residuals in an outcome, or zero.
    masked : numpy.ndarray or None
        The indices of the residuals that every outcome has masked, once there is one.
    unconfirmed : int
        The outcomes that must still share that mask, before a value may meet `target`.
    wanted : int or None
        The capacity, if it is not that of a long run.
    room : int
        How many numbers of the best rows' residuals it keeps, beyond the very best's.
    held : int or None
        Under noise, the id of a row at the answer. The rows at that point are kept in
        place of the best, which are only the luckiest.
    signs : dict or None
        With several goals, what turns each into something to minimise. Their front is
        kept in place of the best rows.
    """

    def __init__(self, variables: int) -> None:
        self.variables, self.width, self.length = variables, 0, 0
        self.wanted: Any = None
        self.held: Any = None
        self.signs: Any = None
        self.room = 0
        self.places: dict[int, int] = {}  # Those of the first rows, by their ids.
        self.count = self.dropped = self.last_added = 0
        self.numbers = np.empty((2 * FEWEST_ROWS, COLUMNS))
        self.xs = bytearray()  # Bytes are the quickest copy of a small array.
        self.constraints: list[Array | None] = []
        self.residuals: dict[int, tuple[float, Array]] = {}  # Each follows its cost.
        self.outputs: dict[int, dict[str, Any]] = {}
        self.former: dict[int, dict[str, Any]] = {}

        self.mark: Any = None
        self.pending: dict[int, Pending] = {}
        self.next_id = self.told = self.nfev = self.njev = self.added = self.nit = 0
        self.queue: list[Array] = []
        self.enqueued = 0
        self.by_searcher: dict[str, int] = {}
        self.trusts_jac, self.warned_of_jac = True, False
        self.masked: Any = None
        self.unconfirmed = 0

    def capacity(self) -> int:
        """Return the most rows that it keeps."""
        usual = usual_capacity(self.variables + self.width)
        rows = usual if self.wanted is None else self.wanted
        return rows if self.held is None else max(rows, NOISY_ROWS)

    def next_added(self) -> int:
        """Count a point that was no trial, and return its id."""
        self.added += 1
        self.last_added -= 1
        return self.last_added

    def count_evaluation(self, searcher: str) -> None:
        """Count one evaluation for the searcher of this name."""
        self.nfev += 1
        self.by_searcher[searcher] = self.by_searcher.get(searcher, 0) + 1

    def record(self, id: int, x: Array, outcome: Evaluation) -> None:
        """Add a row."""
        if self.count == self.numbers.shape[0]:
            self.make_room()
        self.numbers[self.count, _ID] = id
        self.xs += x.tobytes()
        self.constraints.append(None)
        self.count += 1
        self.set_outcome(self.count - 1, outcome)

    def set_outcome(self, row: int, outcome: Evaluation) -> None:
        """Give a row an outcome."""
        self.numbers[row, _VALUE] = outcome.value
        self.numbers[row, _VIOLATION] = outcome.violation
        self.numbers[row, _COST] = outcome.cost
        if outcome.lost:
            self.numbers[row, _STATE] = _CANCELLED
        elif outcome.violation > 0:
            self.numbers[row, _STATE] = _INFEASIBLE
        else:
            self.numbers[row, _STATE] = _COMPLETE if outcome.cost < inf else _FAILED
        self.constraints[row] = outcome.constraints
        if outcome.constraints is not None:
            self.width = len(outcome.constraints)
        if outcome.residuals is not None:
            self.keep_residuals(int(self.numbers[row, _ID]), outcome)
        elif self.residuals:
            self.residuals.pop(int(self.numbers[row, _ID]), None)
        if outcome.outputs is not None:
            self.outputs[int(self.numbers[row, _ID])] = outcome.outputs
        elif self.outputs:
            self.outputs.pop(int(self.numbers[row, _ID]), None)

    def keep_residuals(self, id: int, outcome: Evaluation) -> None:
        """Keep those of a row. The worst rows lose theirs, once there is no room."""
        residuals = outcome.plain_residuals()
        if outcome.masked is not None:
            residuals = residuals.copy()
            residuals[outcome.masked] = nan
        self.length, self.residuals[id] = len(residuals), (outcome.cost, residuals)
        most = max(self.room // self.length, 1)
        if len(self.residuals) > 3 * most // 2:
            items = [*self.residuals.items()]
            if self.held is None:
                self.residuals = dict(sorted(items, key=_cost_of)[:most])
            else:
                held = [item for item in items if item[0] == self.held]
                self.residuals = dict(held + items[-most:])

    def make_room(self) -> None:
        """Drop rows, or else enlarge the table."""
        self.trim()
        if 3 * self.count // 2 >= len(self.numbers):
            rows = min(2 * self.count, 3 * self.capacity() // 2 + 1)
            self.numbers = np.resize(self.numbers, (rows, COLUMNS))

    def trim(self) -> None:
        """Drop the rows that are past the capacity."""
        capacity, table = self.capacity(), np.asarray(self.numbers)
        # Thinning a front depends on its company, so these rows go in fixed blocks.
        while self.signs and self.count > capacity:
            most = min(capacity // 2, MOST_FRONT)
            older = most + capacity // 4 + 1
            self.drop(older, self.front_among(older, most))
        if self.count <= capacity:
            return
        best = min(ceil(BEST_SHARE * capacity), capacity)
        older = self.count - capacity + best
        costs = np.fmin(table[:older, _COST], inf)
        if self.held is not None:
            xs = np.frombuffer(bytes(self.xs)).reshape(self.count, -1)
            at_answer = (xs[:older, None] == xs[self.ids() == self.held]).all(2).any(1)
            costs = -np.arange(older) - float(older) * at_answer
        good = np.flatnonzero(costs <= np.partition(costs, best)[best])
        self.drop(older, np.sort(good[costs[good].argsort(kind="stable")[:best]]))

    def front_among(self, older: int, most: int) -> np.ndarray:
        """Return the front of the first rows or, under noise, the most repeated."""
        if self.held is not None:
            xs = np.frombuffer(bytes(self.xs[: 8 * self.variables * older]))
            xs = xs.reshape(older, -1)
            _, points, counts = np.unique(
                xs, axis=0, return_inverse=True, return_counts=True
            )
            ranking = counts[points.ravel()].argsort(kind="stable")
            return np.sort(ranking[older - most :])
        rows = np.flatnonzero(np.asarray(self.numbers)[:older, _STATE] == _COMPLETE)
        goals = self.goals_at(rows)
        front = pareto.unbeaten(goals)
        return rows[front][pareto.thinned(goals[front], most)]

    def goals_at(self, places: np.ndarray) -> Array:
        """Return the goals of some rows, to be minimised, or NaN where they failed."""
        ids, values = np.asarray(self.numbers)[places][:, [_ID, _VALUE]].T
        goals, valued = np.full((len(ids), len(self.signs)), nan), values == values
        told = [self.outputs[id] for id in ids[valued].astype(int).tolist()]
        for column, (name, sign) in enumerate(self.signs.items()):
            goals[valued, column] = [sign * each[name] for each in told]
        return goals

    def drop(self, older: int, kept: np.ndarray) -> None:
        """Drop so many of the first rows, but for those `kept`."""
        table, best = np.asarray(self.numbers), len(kept)
        left = self.count - older + best
        if self.residuals or self.outputs or self.former:
            for id in np.delete(table[:older, _ID], kept).astype(int).tolist():
                self.residuals.pop(id, None)
                self.outputs.pop(id, None)
                self.former.pop(id, None)
        table[:best], table[best:left] = table[kept], table[older : self.count]
        size = 8 * self.variables
        older_xs = np.frombuffer(self.xs, float, older * self.variables)
        kept_xs = older_xs.reshape(older, -1)[kept].tobytes()
        del older_xs  # A view would keep the bytes from shrinking.
        self.xs[: size * older] = kept_xs
        self.constraints[:older] = [self.constraints[row] for row in kept.tolist()]
        self.count, self.dropped = left, self.dropped + older - best
        self.places = {}

    def ids(self) -> Array:
        """Return those of the rows, with any that are still to be dropped."""
        return np.asarray(self.numbers)[: self.count, _ID]

    def table(self) -> Array:
        """Return each row's id, value, violation, cost and place in `STATES`."""
        self.trim()
        return np.array(np.asarray(self.numbers)[: self.count])

    def has_state(self, state: str) -> np.ndarray:
        """Say of each row whether it has this one of the `STATES`."""
        return self.table()[:, _STATE] == STATES.index(state)

    def points(self) -> Array:
        """Return the `x` of each row."""
        self.trim()
        return np.frombuffer(self.xs).reshape(-1, self.variables).copy()

    def row(self, place: int) -> Row:
        """Return the row in this place."""
        id, value, violation, _, state = np.asarray(self.numbers)[place].tolist()
        size, id = 8 * self.variables, int(id)
        x = np.frombuffer(self.xs[place * size : (place + 1) * size])
        outcome = Evaluation(
            value, violation, self.constraints[place], lost=state == _CANCELLED
        )
        residuals = self.residuals[id][1] if id in self.residuals else None
        outcome.outputs = self.outputs.get(id)
        return Row(id, x, STATES[int(state)], outcome, residuals)

    def rows(self) -> list[Row]:
        """Return all the rows."""
        self.trim()
        return [self.row(place) for place in range(self.count)]

    def place_of(self, id: int) -> int:
        """Return the place of a trial's row, or -1."""
        self.trim()
        for place in range(len(self.places), self.count):
            self.places[int(self.numbers[place, _ID])] = place
        return self.places.get(id, -1)

    def move(self, xs: Array) -> None:
        """Give the rows their points in other variables."""
        self.xs, self.variables = bytearray(xs.tobytes()), xs.shape[1]

    def fail_all(self) -> None:
        """Take every value back, as one that could not be computed."""
        for place, row in enumerate(self.rows()):
            if not row.outcome.lost:
                told = row.outcome
                self.set_outcome(
                    place, Evaluation(nan, told.violation, told.constraints)
                )


def usual_capacity(numbers: int) -> int:
    """Return the rows that a long run keeps, if each has so many numbers."""
    return min(max(NUMBERS // numbers, FEWEST_ROWS), MOST_ROWS)


def _cost_of(item: tuple[int, tuple[float, Array]]) -> float:
    return item[1][0]
