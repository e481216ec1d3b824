"""Between a nevergrad parameter and a vector of variables."""

from typing import Any

import nevergrad as ng
import numpy as np
from nevergrad.parametrization._datalayers import (
    BoundLayer,
    Exponent,
    Power,
    SoftmaxSampling,
)

from rcma_opt._core.state import Array
from rcma_opt._problem.variables import Choice, Integer, Real, Variable

# Nevergrad refuses a value that rounding takes past a bound, and its tanh and gaussian
# bounds lie at infinity. So we keep this fraction away from them.
_MARGIN = 1e-12
_SPREAD = 2.0  # In sigmas: half of a finite encoding's range lies within it.
_FARTHEST = 1e9  # No point lies more spreads than this from the initial value.


class Encoding:
    """The variables of a parametrization, leaf after leaf.

    `low` and `high` may be infinite. Where they are, `sigma` is the size of a step.
    """

    def __init__(self, parametrization: Any) -> None:
        self._parametrization = parametrization
        unordered = {
            id(part.indices)
            for _, part in ng.p.helpers.flatten(parametrization, with_containers=True)
            # Only a TransitionChoice with ordered=False has a reference.
            if isinstance(part, ng.p.Choice) or getattr(part, "_ref", None) is not None
        }
        self._leaves = [
            _Leaf(leaf, id(leaf) in unordered)
            for leaf in ng.p.helpers.list_data(parametrization)
        ]
        self._ends = np.cumsum([leaf.low.size for leaf in self._leaves])
        names = "low", "high", "sigma", "integer", "log", "unordered"
        self.low, self.high, self.sigma, self.integer, self.log, self.unordered = (
            np.concatenate(
                [np.resize(getattr(leaf, name), leaf.low.size) for leaf in self._leaves]
            )
            for name in names
        )

    def variables(self) -> dict[str, Any]:
        """Return the arguments of `RCMAOptimizer` that describe the vector."""
        if not self.unordered.any():
            bounds = np.column_stack([self.low, self.high])
            return {
                "bounds": bounds,
                "integrality": self.integer,
                "log_scale": self.log,
            }
        return {"bounds": {f"x{i}": self._variable(i) for i in range(len(self.low))}}

    def _variable(self, i: int) -> Variable:
        if self.unordered[i]:
            return Choice(range(int(self.high[i]) + 1))
        kind = Integer if self.integer[i] else Real
        return kind(self.low[i], self.high[i], log=bool(self.log[i]))

    def encode(self, candidate: Any) -> Array:
        """Return the vector that stands for a candidate."""
        parts = zip(self._leaves, ng.p.helpers.list_data(candidate), strict=True)
        x = np.concatenate([leaf.read(data) for leaf, data in parts])
        return np.clip(x, self.low, self.high)

    def decode(self, x: Array) -> Any:
        """Return a new candidate for a vector."""
        candidate = self._parametrization.spawn_child()
        parts = ng.p.helpers.list_data(candidate)
        for leaf, data, end in zip(self._leaves, parts, self._ends, strict=True):
            leaf.write(data, x[end - leaf.low.size : end])
        return candidate


class FiniteEncoding(Encoding):
    """The same, for a strategy that needs a finite box.

    A variable that lacks a bound becomes the arctangent of its distance from the
    initial value, so that most of the box is near that value and none is out of reach.
    """

    def __init__(self, parametrization: Any) -> None:
        self._plain = plain = Encoding(parametrization)
        self._bent = np.isinf(plain.low) | np.isinf(plain.high)
        self._origin = plain.encode(parametrization.spawn_child())
        self.low, self.high = self._bend(plain.low), self._bend(plain.high)
        self.integer, self.log = plain.integer & ~self._bent, plain.log
        # The paper's algorithm has no unordered variables.
        self.unordered = np.zeros_like(plain.unordered)

    def _bend(self, x: Array) -> Array:
        spreads = (x - self._origin) / (_SPREAD * self._plain.sigma)
        return np.where(self._bent, np.arctan(spreads.clip(-_FARTHEST, _FARTHEST)), x)

    def encode(self, candidate: Any) -> Array:
        """Return the vector that stands for a candidate."""
        return self._bend(self._plain.encode(candidate))

    def decode(self, x: Array) -> Any:
        """Return a new candidate for a vector."""
        plain = self._plain
        x = np.where(self._bent, self._origin + _SPREAD * plain.sigma * np.tan(x), x)
        x = np.where(plain.integer, np.rint(x), x)
        return plain.decode(x.clip(plain.low, plain.high))


class _Leaf:
    """One array or scalar, or the indices of a choice.

    Bounded leaves, integers and choices are searched by value, so that the optimizer
    knows them for what they are and a choice is never drawn at random. The others are
    searched in nevergrad's standardized space, where every number is valid.
    """

    def __init__(self, reference: Any, unordered: bool) -> None:
        self._reference, self.unordered = reference, unordered
        self._is_choice = bool(SoftmaxSampling.filter_from(reference))
        self._shape = np.shape(reference.copy().value)
        low, high = (
            np.full(self._shape or 1, b).ravel() for b in _value_bounds(reference)
        )
        bounded = np.isfinite([low, high]).all()
        exponential = bool(Exponent.filter_from(reference))
        self.integer = reference.integer and (bounded or not exponential)
        self.integer &= not _is_folded(reference)
        self.log = bounded and exponential and (low > 0).all()
        self._by_value = bounded or self.integer
        self.sigma = 1.0
        if self.integer:
            self.low, self.high = np.ceil(low), np.floor(high)
            self.sigma = max(1.0, np.max(reference.sigma.value))
        elif self.log:
            self.low, self.high = low * (1 + _MARGIN), high * (1 - _MARGIN)
        elif bounded:
            margin = _MARGIN * (high - low)
            self.low, self.high = low + margin, high - margin
        else:
            self.low, self.high = np.sort(
                [self._standardized(low), self._standardized(high)], axis=0
            )

    def read(self, data: Any) -> Array:
        """Return the variables of this leaf of a candidate."""
        if self._by_value:
            return np.ravel(data.value).astype(float)
        return data.get_standardized_data(reference=self._reference)

    def write(self, data: Any, x: Array) -> None:
        """Set this leaf of a candidate."""
        if self._by_value:
            self._set_value(data, x.astype(int) if self._is_choice else x)
        else:
            data.set_standardized_data(x, reference=self._reference)

    def _set_value(self, data: Any, x: Array) -> None:
        data.value = x.reshape(self._shape) if self._shape else x.item()

    def _standardized(self, bound: Array) -> Array:
        finite = np.isfinite(bound)
        probe = self._reference.spawn_child()
        self._set_value(probe, np.where(finite, bound, np.ravel(probe.value)))
        return np.where(finite, self.read(probe), bound)


def _is_folded(leaf: Any) -> bool:
    """Say whether a power is taken across zero, so that `bounds` misses some values."""
    for bound in BoundLayer.filter_from(leaf)[-1:]:
        powers = [each._layer_index for each in Power.filter_from(leaf)]
        if max(powers, default=-1) > bound._layer_index:
            shifted = min(powers) > bound._layer_index + 1
            return shifted or bound.bounds[0] is None or (bound.bounds[0] < 0).any()
    return False


def _value_bounds(leaf: Any) -> tuple[Any, Any]:
    for choice in SoftmaxSampling.filter_from(leaf):
        return 0.0, choice.arity - 1.0
    low, high = (None, None) if _is_folded(leaf) else leaf.bounds
    low, high = -np.inf if low is None else low, np.inf if high is None else high
    return np.minimum(low, high), np.maximum(low, high)  # A factor may be negative.
