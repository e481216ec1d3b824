"""The best point of a run. No other object holds it."""

from math import inf

from rcma_opt._core.evaluation import Evaluation
from rcma_opt._core.state import Array, State

HISTORY_SPACING = 1.03


class Incumbent(State):
    """The best point, as the user's `x` and as a `point` of the box, and its history.

    Until an outcome other than a failure is told, the point is a placeholder and
    `found` is false.

    Under noise it is an *estimate*: its value is the mean of some `samples`, with a
    standard `error`, and only another estimate replaces it. A single value meets a
    target only by a `margin`.
    """

    def __init__(self, x: Array, point: Array) -> None:
        self.x = x
        self.point = point
        self.evaluation = Evaluation(inf)
        self.cost = inf
        self.error = self.margin = 0.0
        self.samples = 0
        self.proposal: tuple[Array, Evaluation] | None = None
        self.found = False
        self.constrained = False  # Whether any outcome had constraints.
        self.varied = False  # Whether any two outcomes differed.
        self.failures = 0  # Feasible outcomes, so long as none has had a finite value.
        self.history: list[tuple[int, float]] = []

    def is_feasible(self) -> bool:
        """Say whether the point meets the constraints."""
        return self.evaluation.violation == 0

    def is_estimate(self) -> bool:
        """Say whether noise has been found, so that the value is a mean of samples."""
        return self.samples > 0

    def is_answer(self) -> bool:
        """Say whether the point is feasible and has a value below infinity."""
        return self.is_feasible() and self.cost < inf

    def yields_to(self, evaluation: Evaluation, on_tie: bool) -> bool:
        """Take note of an outcome, and say whether it is the best so far."""
        if evaluation.violation > 0 or evaluation.constraints is not None:
            self.constrained = True
        if evaluation.cost != self.cost and (self.found or evaluation.cost == inf):
            self.varied = True
        # A failure that comes without the constraints may have broken them too.
        is_known = (
            evaluation.constraints is not None or self.evaluation.constraints is None
        )
        if evaluation.cost == inf and is_known and not self.is_answer():
            self.failures += 1
        if self.is_estimate() or (
            evaluation.value != evaluation.value and evaluation.violation == 0
        ):
            return False
        if not self.found or evaluation.beats(self.evaluation):
            return True
        on_tie |= self.evaluation.residuals is None and evaluation.residuals is not None
        return on_tie and not self.evaluation.beats(evaluation)

    def recover_residuals(self, point: Array, evaluation: Evaluation) -> None:
        """Take residuals that a checkpoint left out, from a repeat of the point.

        Another machine rounds differently, so the repeat need not tie with the value.
        """
        held = self.evaluation
        is_missing = held.residuals is None and not self.is_estimate()
        if is_missing and (point == self.point).all():
            held.residuals, held.plain = evaluation.residuals, evaluation.plain
            held.masked = evaluation.masked

    def replace(
        self, x: Array, point: Array, evaluation: Evaluation, nfev: int
    ) -> None:
        """Hold another point. The history's spacing grows with the run."""
        self.x = x
        self.point = point
        self.evaluation = evaluation
        self.cost = evaluation.cost
        self.found = True
        if self.is_answer():
            self.failures = 0
        if evaluation.violation == 0:
            size = len(self.history)
            if size > 1 and nfev <= self.history[size - 2][0] * HISTORY_SPACING:
                self.history.pop()
            self.history.append((nfev, evaluation.value))

    def propose(self, point: Array, evaluation: Evaluation) -> None:
        """Leave another point for the engine, which knows its `x`."""
        self.proposal = point, evaluation

    def take_proposal(self, x: Array, nfev: int) -> None:
        """Hold that point, whose value is exact."""
        assert self.proposal
        (point, evaluation), self.proposal = self.proposal, None
        self.hold(x, point, evaluation, 0.0, 0, nfev)

    def hold(
        self, x: Array, point: Array, mean: Evaluation, error: float, samples: int,
        nfev: int,
    ) -> None:  # fmt: skip
        """Hold an estimate. The history loses the values that were mere luck."""
        self.error, self.samples = error, samples
        self.history = [entry for entry in self.history if entry[1] > mean.value]
        self.replace(x, point, mean, nfev)

    def meets(self, target: float) -> bool:
        """Say whether the value is feasible and this low."""
        margin = 0.0 if self.samples > 1 else self.margin
        return self.cost + margin <= target and self.found and self.is_feasible()

    def value(self) -> float:
        """Return the value to report, which is infinite if there is none."""
        value = self.evaluation.value
        return value if value == value else inf
