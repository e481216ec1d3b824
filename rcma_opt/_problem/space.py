"""The user's variables, and the box in which a strategy searches for them."""

import contextlib
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.optimize import Bounds

from rcma_opt._core.box import Box
from rcma_opt._core.state import Array, State

LARGEST_BOUND = 1e300  # A larger one counts as none.
# Where the search takes an unbounded variable to end: a continuous one, and an integer.
FARTHEST, FARTHEST_INTEGER = 1e100, 2.0**50

#: A variable, another on which it depends, and the values of that which put it in use.
Condition = tuple[int, int, list[float]]


class Space(State):
    """Variables, of which some may be unbounded, fixed, integer or log-scaled.

    An `x` is in the user's units. A `point` is in the box: it lacks the fixed
    variables, has logarithms for the log-scaled ones, and gives each value of an
    integer variable an interval that rounds to it. The `guess` is a typical `x`, which
    gives the unbounded variables their scale.

    Named variables bring more. One with a step is an integer in the box. An `unordered`
    one has its options shuffled there by the `seed`, so that their order in the user's
    list can bring no luck. One whose `conditions` fail is not in use, and is `idle`.
    """

    def __init__(
        self,
        bounds: Any,
        integrality: Any = None,
        log_scale: Any = None,
        guess: Any = None,
        *,
        steps: Array | None = None,
        unordered: Any = None,
        conditions: Sequence[Condition] = (),
        seed: Sequence[int] = (),
    ) -> None:
        low, high = limits_of(bounds)
        self.conditions = [*conditions]
        self.unordered = flags_of("unordered", unordered, len(low))
        self.stepped = np.zeros(len(low), bool) if steps is None else steps > 0
        self.has_steps = bool(self.stepped.any())
        self.origin = np.where(self.stepped, low, 0.0)
        self.spacing = np.where(self.stepped, 1.0 if steps is None else steps, 1.0)
        self.integer = flags_of("integrality", integrality, len(low)) | self.stepped
        self.log = flags_of("log_scale", log_scale, len(low))
        self.low = np.where(self.integer & ~self.stepped, np.ceil(low) + 0.0, low)
        last = np.floor(self._in_steps(high) + 1e-9 * self.stepped)
        self.high = np.where(self.integer, self._from_steps(last), high)
        _refuse(
            self.low > self.high, low, high,
            "holds no integer: widen it, or change integrality",
        )  # fmt: skip
        _refuse(
            self.log & (self.low <= 0), low, high,
            "must be positive, since log_scale is set for it",
        )  # fmt: skip
        no_low, no_high = self.low < -LARGEST_BOUND, self.high > LARGEST_BOUND
        self.guess = np.clip(self._typical(guess), self.low, self.high)
        far = np.where(self.integer, FARTHEST_INTEGER, FARTHEST)
        far = np.maximum(far, 1e6 * np.minimum(abs(self.guess), LARGEST_BOUND))
        least, most = (
            np.where(no_low, -far, self.low),
            np.where(no_high, far, self.high),
        )
        margin = 0.5 * self.integer * self.spacing
        low, high = self._warp(least - margin), self._warp(most + margin)
        self.free = free = (self.low < self.high) & (low < high)
        self.ends = low, high
        self.plain = bool(self.free.all() and not (self.integer | self.log).any())
        self.unbounded = no_low | no_high
        self.idle = self.snap(np.where(self.unbounded, self.guess, (least + most) / 2))
        self.shuffles = {
            i: np.random.default_rng([*seed, i]).permutation(int(self.high[i]) + 1)
            for i in np.flatnonzero(self.unordered).tolist()
        }
        self.plain &= not self.conditions
        self.reach = least, most
        if self.free.any():
            step = self.integer * (high - low) / ((most - least) / self.spacing + 1)
            step = np.where(
                self.unbounded, self.integer * np.where(self.log, 0.1, 1), step
            )
            centre = np.where(self.unbounded, self._warp(self.guess), np.nan)
            self.box = Box(
                low[free],
                high[free],
                step[free],
                self.log[free],
                centre[free],
                None,
                self.unordered[free],
            )
        else:  # A strategy needs a variable, even one that changes nothing.
            self.box = Box(np.zeros(1), np.ones(1))

    def _typical(self, guess: Any) -> Array:
        """Return the guess, or else 0 (1 for a logarithm). `check` refuses it later."""
        typical = self.log.astype(float)
        with contextlib.suppress(TypeError, ValueError):
            given = np.broadcast_to(np.asarray(guess, float), (1, len(typical)))[0]
            typical = np.where(abs(given) <= LARGEST_BOUND, given, typical)
        return typical

    def runaways(self, x: Array) -> list[int]:
        """Return the variables that have gone most of the way to a missing bound."""
        least, most = self.reach
        share = np.where(self.integer, 0.5, 1e-10)
        down = (self.low < least) & (x < share * least)
        return np.flatnonzero(down | ((self.high > most) & (x > share * most))).tolist()

    def _warp(self, x: Array) -> Array:
        return np.log(x, out=np.array(self._in_steps(x), dtype=float), where=self.log)

    def _in_steps(self, x: Array) -> Array:
        return (x - self.origin) / self.spacing if self.has_steps else x

    def _from_steps(self, counts: Array) -> Array:
        """Undo `_in_steps`, so that three steps of 0.1 are 0.3."""
        if not self.has_steps:
            return counts
        x, unit = (
            self.origin + counts * self.spacing,
            10 ** np.ceil(9 - np.log10(self.spacing)),
        )
        with np.errstate(all="ignore"):
            is_fraction = self.stepped & (abs(x * unit) < 2**52) & (unit > 1)
            return np.where(is_fraction, np.rint(x * unit) / unit, x)

    def snap(self, x: Array, within: float = 1.0) -> Array:
        """Round the discrete variables of `x` that are `within` so many steps."""
        counts = self._in_steps(x)
        near = self.integer & (abs(counts - np.rint(counts)) <= within)
        return np.where(near, self._from_steps(np.rint(counts)), x)

    def in_use(self, x: Array) -> np.ndarray:
        """Say of each variable of one or more `x` whether its conditions hold."""
        used = np.ones(x.shape, bool)
        for child, parent, allowed in self.conditions:
            used[..., child] &= used[..., parent] & (
                x[..., parent, None] == allowed
            ).any(-1)
        return used

    def every_x(self, most: int) -> Array | None:
        """Return all the distinct `x`, unless there may be more than `most`."""
        counts = np.where(
            self.integer, self._in_steps(self.high) - self._in_steps(self.low), np.inf
        )
        counts = np.where(self.free, np.rint(counts) + 1, 1)
        if not np.log(counts).sum() <= np.log(most) + 1e-9:
            return None
        xs = self.low[None]
        for i in np.flatnonzero(self.free):
            moves = np.outer(
                np.arange(counts[i]), self.spacing * (np.arange(len(counts)) == i)
            )
            xs = (xs[:, None] + moves).reshape(-1, len(counts))
        return np.unique(self.decode(self.encode(self.snap(xs))), axis=0)

    def encode(self, x: Array) -> Array:
        """Return the points of the box that stand for one or more `x`."""
        if not self.free.any():
            return np.zeros((*x.shape[:-1], 1))
        warped = self._warp(x)
        for i, shuffle in self.shuffles.items():
            warped[..., i] = shuffle[
                np.rint(warped[..., i]).astype(int).clip(0, len(shuffle) - 1)
            ]
        return np.ascontiguousarray(self.box.clip(warped[..., self.free]))

    def decode(self, points: Array) -> Array:
        """Return the `x` of one or more points."""
        x = np.zeros((*points.shape[:-1], len(self.low)))
        x[..., self.free] = points
        if self.log.any():
            ends = [x <= self.ends[0], x >= self.ends[1]]
            np.exp(x, out=x, where=self.log)
            for at_end, bound in zip(ends, self.reach, strict=True):
                np.copyto(x, bound, where=at_end)
        np.rint(x, out=x, where=self.integer)
        # Adding zero turns -0.0 into 0.0.
        x = np.minimum(np.maximum(self._from_steps(x), self.low), self.high) + 0.0
        for i, shuffle in self.shuffles.items():
            x[..., i] = shuffle.argsort()[x[..., i].astype(int)]
        return np.where(self.in_use(x), x, self.idle) if self.conditions else x

    def locate(self, x: Array) -> Array | None:
        """Return the point of an `x` beyond the bounds, if the box has its variables.

        A retired option is one more place, after today's.
        """
        differs = ~self.free & (x != self.low) & self.in_use(x)
        if differs.any() or (self.log & (x <= 0)).any() or not self.free.any():
            return None
        warped = self._warp(x)
        for i, shuffle in self.shuffles.items():
            warped[i] = shuffle[int(x[i])] if x[i] < len(shuffle) else x[i]
        return warped[self.free]

    def tidied(self, x: Array) -> Array:
        """Return an `x` without the last digits, which are a logarithm's rounding."""
        for i in np.flatnonzero(self.log & ~self.integer).tolist():
            x[i] = min(max(float(f"{x[i]:.12g}"), self.low[i]), self.high[i])
        return x

    def canonical(self, points: Array) -> Array:
        """Return the one point that stands for each `x`, whichever of them gave it."""
        return self.encode(self.decode(points))

    def used_by(self, point: Array) -> np.ndarray:
        """Say of each variable of the box whether it is in use at a point."""
        used = self.in_use(self.decode(point))[self.free]
        return used if len(used) else np.full(1, True)  # The box has a stand-in then.

    def gradient(self, slopes: Array, x: Array) -> Array:
        """Turn slopes by a point, on the last axis, into slopes by its `x`."""
        gradient = np.zeros((*slopes.shape[:-1], len(x)))
        gradient[..., self.free] = slopes
        return np.divide(gradient, x, out=gradient, where=self.log)

    def holds(self, x: Array) -> bool:
        """Say whether an `x` is inside the bounds, with whole integers."""
        return bool(self.inside(x))

    def inside(self, xs: Array) -> np.ndarray:
        """Say that of each `x` in the rows of an array."""
        return ((self.low <= xs) & (xs <= self.high) & (xs == self.snap(xs))).all(
            axis=-1
        )

    def check(self, name: str, x: Any, labels: Sequence[str] = ()) -> Array:
        """Return the user's `x` as a new array, or say why it is not in the space."""
        try:
            x = np.array(np.broadcast_to(np.asarray(x, dtype=float), self.low.shape))
        except (TypeError, ValueError):
            raise ValueError(
                f"{name} must hold one number for each of the {len(self.low)} "
                f"variables, not {x!r}."
            ) from None
        keys = [*map(repr, labels)] or range(len(x))
        for i in np.flatnonzero(self.unbounded & ~(abs(x) <= LARGEST_BOUND)):
            raise ValueError(f"{name}[{keys[i]}] = {x[i]} must be a finite number.")
        for i in np.flatnonzero(~((self.low <= x) & (x <= self.high))):
            raise ValueError(
                f"{name}[{keys[i]}] = {x[i]} lies outside its bounds "
                f"({self.low[i]}, {self.high[i]}): move it inside, or widen the bounds."
            )
        for i in np.flatnonzero(x != self.snap(x)):
            wanted = "on its steps" if self.stepped[i] else "a whole number"
            raise ValueError(f"{name}[{keys[i]}] = {x[i]} must be {wanted}: round it.")
        return np.where(self.in_use(x), x, self.idle)


def limits_of(bounds: Any) -> tuple[Array, Array]:
    """Return the lower and the upper limits, which are infinite for None."""
    wanted = "bounds must be a Bounds object or a (low, high) pair for each variable"
    if isinstance(bounds, Bounds):
        bounds = np.column_stack(np.broadcast_arrays(bounds.lb, bounds.ub))
    try:
        pairs = np.array(bounds, dtype=float)
    except (TypeError, ValueError) as error:
        raise type(error)(f"{wanted}, not {bounds!r}.") from None
    if pairs.shape == (2,):
        wanted += f": for one variable, write [{tuple(pairs.tolist())}]"
        raise TypeError(f"{wanted}. Pass a guess as x0=.")
    if pairs.ndim == 1:
        wanted += " (pass a guess as x0=)"
    if pairs.ndim == 2 and len(pairs) == 2 and pairs.shape[1] != 2:
        wanted += ", as in Bounds(lower, upper)"
    if pairs.ndim != 2 or pairs.shape[1] != 2 or not len(pairs):
        raise ValueError(f"{wanted}, not something of shape {pairs.shape}.")
    if np.isnan(pairs).any():
        absent = np.equal(np.array(bounds, dtype=object), np.array(None))
        pairs = np.where(absent, [-np.inf, np.inf], pairs)
    low, high = pairs.T
    _refuse(
        np.isnan(pairs).any(axis=1), low, high, "holds NaN: write None for no limit"
    )
    _refuse(
        (low > LARGEST_BOUND) | (high < -LARGEST_BOUND), low, high,
        "leaves no room: for no limit, write (-inf, inf)",
    )  # fmt: skip
    _refuse(low > high, low, high, "is reversed: put the lower limit first")
    return low, high


def _refuse(faulty: ArrayLike, low: Array, high: Array, reason: str) -> None:
    for i in np.flatnonzero(faulty):
        raise ValueError(f"bounds[{i}] = ({low[i]}, {high[i]}) {reason}.")


def flags_of(name: str, flags: Any, count: int) -> NDArray[np.bool_]:
    """Return a flag for each variable."""
    try:
        flags = np.asarray(flags, dtype=bool)
        # As in SciPy, flags that are all false may have any shape.
        return np.array(np.broadcast_to(flags if flags.any() else False, count))
    except ValueError:
        raise ValueError(
            f"{name} must be one flag, or one for each of the {count} variables, "
            f"not {flags!r}."
        ) from None
