"""The trials of a run, and their outcomes."""

from math import ceil, inf, nan

import numpy as np

from rcma_opt._core.evaluation import Evaluation
from rcma_opt._core.state import Array

# By default a ledger keeps as many rows as hold so many numbers, within these limits.
NUMBERS, FEWEST_ROWS, MOST_ROWS = 100_000, 20, 10_000
BEST_SHARE = 0.1  # The rows of a full ledger that are chosen by value, and not by age.
_ID, _VALUE, _VIOLATION, _COST = 0, 1, 2, 3
COLUMNS = 4


class Ledger:
    """A row for each closed trial, in the order of closing, and for each added point.

    Added points have the ids -1, -2 and so on. A cancelled trial has a lost outcome.
    Residuals and derivatives are not kept. Past its capacity the ledger keeps the
    latest rows and the best of the others, and counts the rest as `dropped`.

    Rows are dropped in bulk, which leaves the same ones whenever it is done.
    """

    def __init__(self, variables: int, wanted: int | None = None) -> None:
        self.wanted = wanted  # The capacity that the user has asked for.
        self.variables, self.width = variables, 0  # The width is of the constraints.
        self.count = self.dropped = self.last_added = 0
        self.numbers = np.empty((2 * FEWEST_ROWS, COLUMNS))
        self.xs = bytearray()  # Bytes are the quickest copy of a small array.
        self.constraints: list[Array | None] = []

    def capacity(self) -> int:
        """Return the most rows that it keeps."""
        if self.wanted is not None:
            return self.wanted
        rows = NUMBERS // (self.variables + self.width)
        return min(max(rows, FEWEST_ROWS), MOST_ROWS)

    def next_added(self) -> int:
        """Return the id for a point that was no trial."""
        self.last_added -= 1
        return self.last_added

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
        self.constraints[row] = outcome.constraints
        if outcome.constraints is not None:
            self.width = len(outcome.constraints)

    def make_room(self) -> None:
        """Drop rows, or else enlarge the table."""
        self.trim()
        if 3 * self.count // 2 >= len(self.numbers):
            rows = min(2 * self.count, 3 * self.capacity() // 2 + 1)
            self.numbers = np.resize(self.numbers, (rows, COLUMNS))

    def trim(self) -> None:
        """Drop the rows that are past the capacity."""
        capacity, table = self.capacity(), np.asarray(self.numbers)
        if self.count <= capacity:
            return
        best = min(ceil(BEST_SHARE * capacity), capacity)
        older = self.count - capacity + best
        costs = np.fmin(table[:older, _COST], inf)
        good = np.flatnonzero(costs <= np.partition(costs, best)[best])
        kept = np.sort(good[costs[good].argsort(kind="stable")[:best]])
        table[:best], table[best:capacity] = table[kept], table[older : self.count]
        size = 8 * self.variables
        older_xs = np.frombuffer(self.xs, float, older * self.variables)
        kept_xs = older_xs.reshape(older, -1)[kept].tobytes()
        del older_xs  # A view would keep the bytes from shrinking.
        self.xs[: size * older] = kept_xs
        self.constraints[:older] = [self.constraints[row] for row in kept.tolist()]
        self.count, self.dropped = capacity, self.dropped + self.count - capacity

    def table(self) -> Array:
        """Return each row's id, value, violation and cost. A lost one costs NaN."""
        self.trim()
        return np.array(np.asarray(self.numbers)[: self.count])

    def points(self) -> Array:
        """Return the `x` of each row that is kept."""
        self.trim()
        return np.frombuffer(self.xs).reshape(-1, self.variables).copy()

    def rows(self) -> list[tuple[int, Array, Evaluation]]:
        """Return the id, the `x` and the outcome of each row that is kept."""
        rows = []
        columns = self.table().tolist(), self.points(), self.constraints
        for (id, value, violation, cost), x, constraints in zip(*columns, strict=True):
            outcome = Evaluation(value, violation, constraints, lost=cost != cost)
            rows.append((int(id), x, outcome))
        return rows

    def row_of(self, id: int) -> int:
        """Return the row of a trial, or -1."""
        return int(np.append(np.flatnonzero(self.table()[:, _ID] == id), -1)[0])

    def fail_all(self) -> None:
        """Take every value back, as one that could not be computed."""
        for row, (_, _, outcome) in enumerate(self.rows()):
            if not outcome.lost:
                self.set_outcome(
                    row, Evaluation(nan, outcome.violation, outcome.constraints)
                )
