"""CMA-ES that evaluates only the samples that a model ranks first."""

import math

import numpy as np

from rcma_opt._core.state import Array
from rcma_opt._searchers.context import Context
from rcma_opt._searchers.evolution.cma import CMA
from rcma_opt._searchers.start import Start
from rcma_opt._searchers.surrogate.model import Model, model_near

FIRST_PART = 0.15  # The share of a generation that is always evaluated.
EVIDENCE = 15  # True costs on which the model's ranking is judged.
TRUST = 0.7  # The least Kendall's tau.
LONGEST_REST = 3  # Generations without a fit, while the model keeps failing.


class LqCMA(CMA):
    """Each generation is evaluated in the model's order, until that order is trusted.

    The model is fitted in the coordinates in which the samples are standard normal,
    and its minimum is one of the samples. Modelled costs rank the rest of the
    generation, and never leave this class.
    """

    def __init__(self, name: str, context: Context, start: Start, size: int) -> None:
        self.evidence = np.empty((0, 2))  # Rows of a prediction and the true cost.
        self.failures = 0
        self.rest = 0
        super().__init__(name, context, start, size)

    def advance(self, points: Array, told: list[float]) -> Array | None:
        """Take in a part of a generation, and ask for more of it if in doubt."""
        costs = np.array(told)
        if not len(costs):
            return self._open_generation()
        rows = slice(self.known, self.known + len(costs))
        self.known += len(costs)
        self.inside[rows], self.ranking[rows] = points, costs
        if self.predicted is not None:
            trusted = self._agreement(self.predicted[rows], costs) >= TRUST
            if self.known < self.size and not trusted:
                return self._next_part()
            self.failures = 0 if trusted else self.failures + 1
            self.rest = min(self.failures // 4, LONGEST_REST)
            self._fill_in(self.predicted)
        going_on = self.learn(self.inside, self.ranking.tolist())
        return self._open_generation() if going_on else None

    def _open_generation(self) -> Array:
        self.known: int = 0
        self.ranking = np.empty(self.size)
        self.predicted: Array | None = None
        model, normals, n = self._model(), self.draw(), len(self.mean)
        if model is not None:
            lowest = model.minimum(math.sqrt(n) + 2 * n / (n + 2))
            if 0 < lowest.dot(lowest) < math.inf:
                normals[0] = lowest
            predicted = model.predict(self.whiten(self.place(normals)))
            order = predicted.argsort(kind="stable")
            normals, self.predicted = normals[order], predicted[order]
        self.inside = self.place(normals)
        return self.inside if model is None else self._next_part()

    def _model(self) -> Model | None:
        if self.rest:
            self.rest -= 1
            return None
        points, costs = self.context.history.contents()
        return model_near(self.whiten(points), costs)

    def _next_part(self) -> Array:
        least = max(math.ceil(FIRST_PART * self.size), self.traits.in_flight)
        return self.inside[self.known : self.known + max(self.known, least)]

    def _agreement(self, predicted: Array, costs: Array) -> float:
        """Return Kendall's tau between recent predictions and the true costs."""
        pairs = np.column_stack([predicted, costs])[~np.isnan(costs)]
        pairs = np.concatenate([self.evidence, pairs])[-EVIDENCE:]
        self.evidence, count = pairs, len(pairs)
        if count < 5:
            return 0.0
        signs = np.sign(pairs[:, None] - pairs)
        return np.nansum(signs[..., 0] * signs[..., 1]) / (count * (count - 1))

    def _fill_in(self, predicted: Array) -> None:
        """Give the other samples modelled costs, level with the true ones."""
        known, true = self.known, self.ranking[: self.known]
        bias = np.sort(true - predicted[:known])[known // 2]
        self.ranking[known:] = np.maximum(
            predicted[known:] + bias, np.fmin.reduce(true)
        )


def cma(name: str, context: Context, start: Start, size: int) -> CMA:
    """Start CMA-ES, screened if there are models, and sized for the workers."""
    size = max(size, context.traits.in_flight)
    warps = start.box is not None and start.box.warps
    if context.history.capacity and not (warps or context.traits.constraints):
        return LqCMA(name, context, start, size)
    return CMA(name, context, start, size)
