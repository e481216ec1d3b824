"""The trials of a run, and their outcomes."""

from collections.abc import Iterator
from math import inf, nan

import numpy as np

from rcma_opt._core.evaluation import Evaluation
from rcma_opt._core.state import Array

# By default a ledger keeps as many rows as hold so many numbers, within these limits.
NUMBERS, FEWEST_ROWS, MOST_ROWS = 250_000, 20, 10_000
BEST_SHARE = 0.1  # The rows of a full ledger that are chosen by value, and not by age.


class Ledger:
    """A row for each closed trial, in the order of closing, and for each added point.

    Added points have the ids -1, -2 and so on. A cancelled trial has a lost outcome.
    Residuals and derivatives are not kept. Past its capacity the ledger keeps the
    latest rows and the best of the others, and counts the rest as `dropped`.

    Rows are dropped in bulk, which leaves the same ones whenever it is done.
    """

    def __init__(self, variables: int) -> None:
        self.variables, self.constraints = variables, 0
        self.ids: list[int] = []
        self.xs: list[bytes] = []  # Bytes are the quickest copy of a small array.
        self.outcomes: list[Evaluation] = []
        self.dropped = self.last_added = 0
        self.trim_at = 2 * FEWEST_ROWS

    def capacity(self) -> int:
        """Return the most rows that it keeps."""
        rows = NUMBERS // (self.variables + self.constraints)
        return min(max(rows, FEWEST_ROWS), MOST_ROWS)

    def next_added(self) -> int:
        """Return the id for a point that was no trial."""
        self.last_added -= 1
        return self.last_added

    def record(self, id: int, x: Array, outcome: Evaluation) -> None:
        """Add a row."""
        if outcome.constraints is not None:
            self.constraints = len(outcome.constraints)
        if not (
            outcome.residuals is None
            and outcome.jac is None
            and outcome.constraint_jac is None
        ):
            outcome = Evaluation(outcome.value, outcome.violation, outcome.constraints)
        self.ids.append(id)
        self.xs.append(x.tobytes())
        self.outcomes.append(outcome)
        if len(self.ids) >= self.trim_at:
            self.trim()

    def trim(self) -> None:
        """Drop the rows for which there is no room."""
        capacity, count = self.capacity(), len(self.ids)
        self.trim_at = 2 * min(capacity, max(count, FEWEST_ROWS))
        if count <= capacity:
            return
        best = int(BEST_SHARE * capacity)
        older = count - capacity + best
        costs = np.empty(older)
        view = costs
        for row in range(older):
            outcome = self.outcomes[row]
            view[row] = inf if outcome.lost else outcome.cost
        good = np.flatnonzero(costs <= np.partition(costs, best)[best])
        kept = np.sort(good[costs[good].argsort(kind="stable")[:best]]).tolist()
        self.ids[:older] = [self.ids[row] for row in kept]
        self.xs[:older] = [self.xs[row] for row in kept]
        self.outcomes[:older] = [self.outcomes[row] for row in kept]
        self.dropped += count - capacity

    def points(self) -> Array:
        """Return the `x` of each row that is kept."""
        self.trim()
        return np.frombuffer(b"".join(self.xs)).reshape(-1, self.variables).copy()

    def rows(self) -> Iterator[tuple[int, Array, Evaluation]]:
        """Return the id, the `x` and the outcome of each row that is kept."""
        points = self.points()
        return zip(self.ids, points, self.outcomes, strict=True)

    def fail_all(self) -> None:
        """Take every value back, as one that could not be computed."""
        for row, outcome in enumerate(self.outcomes):
            if not outcome.lost:
                failure = Evaluation(nan, outcome.violation, outcome.constraints)
                self.outcomes[row] = failure
