"""Parameters that give the same curve: other signs, phases, aliases and orders."""

import itertools
import math
from collections.abc import Iterator

import numpy as np

from rcma_opt._core.state import Array, State

# Values are equivalent if they differ by whole periods to within this share of one.
SAME_PHASE = 1e-3
NEIGHBOURS = 3  # Parameters this near in the list may belong to one term.
LARGEST_TERM, MOST_OTHERS = 6, 5  # Parameters in each like term, and outside them all.
STAGES = 4  # Each parameter is tried for aliases, sign, whole turns and whole periods.
SIGNS, TURNS = 1, 2  # These are the indices of two of those stages.


class Symmetries(State):
    """The symmetries that models commonly have, given their independent variables."""

    # These are the ranges of the independent variables that are far from zero.
    ranges: tuple[tuple[float, float], ...] = ()

    def __init__(self, columns: list[Array]) -> None:
        # Evenly spaced data have a sampling rate, and a first point in cycles.
        self.grids: list[tuple[float, float]] = []
        for column in columns:
            x = np.unique(column)
            if abs(x[0]) > x[-1] - x[0]:
                self.ranges += ((float(x[0]), float(x[-1])),)
            step = (x[-1] - x[0]) / max(len(x) - 1, 1)
            if step and np.allclose(np.diff(x), step, 1e-6, 0):
                origin = float(x[0] / step)
                self.grids += [(float(turn / step), origin) for turn in (1, math.tau)]

    def plainer(self, x: Array, stage: int, signs: Array) -> list[Array]:
        """Return points that may equal `x`, but have these signs or fewer turns."""
        kind, i = divmod(stage, len(x))
        return [*(self._aliases, self._signs, _wraps, self._epochs)[kind](x, i, signs)]

    def _aliases(self, x: Array, i: int, signs: Array) -> Iterator[Array]:
        """Fold a frequency, or that of a period, to below Nyquist's."""
        for rate, origin in self.grids if 1e-100 < abs(x[i]) < 1e100 else ():
            for power in (1, -1):
                folds = np.rint(x[i] ** power / rate)
                if not 0 < abs(folds) < 1e9 or x[i] ** power == folds * rate:
                    continue
                yield (folded := _with(x, i, (x[i] ** power - folds * rate) ** power))
                shift = math.remainder(math.tau * folds * origin, math.tau)
                for j in _others(x, i) if abs(shift) > 1e-9 else ():
                    yield _with(folded, j, x[j] + shift)
                    yield _with(folded, j, x[j] - shift)

    def _signs(self, x: Array, i: int, signs: Array) -> Iterator[Array]:
        """Mend a sign as any model might, or else by half a period of an epoch."""
        yield from _flips(x, i, signs)
        near = [j for j in _others(x, i) if abs(j - i) <= NEIGHBOURS]
        for j in near if x[i] * signs[i] < 0 else ():
            for middle, _, period in self._periods(x, j):
                offset = math.remainder(x[j] + period / 2 - middle, period)
                yield _with(_with(x, i, -x[i]), j, middle + offset)

    def _epochs(self, x: Array, i: int, signs: Array) -> Iterator[Array]:
        """Move a time by whole periods into the data, which alone can determine it."""
        for middle, span, period in self._periods(x, i):
            if abs(x[i] - middle) > span / 2:
                yield _with(x, i, middle + math.remainder(x[i] - middle, period))

    def _periods(self, x: Array, i: int) -> Iterator[tuple[float, float, float]]:
        """Give the middle and span of distant data, with each period of an epoch."""
        for (first, last), j in itertools.product(self.ranges, _others(x, i)):
            if abs(j - i) <= NEIGHBOURS and (size := abs(x.item(j))):
                for period in size, 1 / size, math.tau / size:
                    if 0 < period < last - first:
                        yield (first + last) / 2, last - first, period

    def match(self, first: Array, second: Array, errors: Array) -> bool:
        """Say whether each value of the first is, within its error, the second's."""
        gaps = abs(np.array([first[:, None] - second, first[:, None] + second]))
        same = gaps <= (errors + 1e-6 * abs(first))[:, None]
        with np.errstate(all="ignore"):
            rates = abs(
                np.array([1 / first[:, None] + sign / second for sign in (1, -1)])
            )
            for period in [math.pi, *(rate for rate, _ in self.grids)]:
                for turns in (gaps / period, rates / period):
                    same |= (turns > 0.5) & (abs(turns - turns.round()) < SAME_PHASE)
        return bool(same.any(axis=(0, 2)).all())


def orderings(slopes: Array) -> list[np.ndarray]:
    """Return permutations that would sort like terms, if the parameters form any.

    Each row of `slopes` is a parameter's, along the axis. Terms go by their places, or
    by their frequencies if they swing. They may be listed one by one, or role by role.
    """
    count, size = slopes.shape
    weights = slopes**2 / np.fmax((slopes**2).sum(axis=1, keepdims=True), 1e-300)
    places = weights @ np.arange(size)
    # For a wave of k cycles this is k squared, times a constant.
    swings = (np.diff(slopes) ** 2).sum(axis=1) / np.fmax(
        (slopes**2).sum(axis=1), 1e-300
    )
    crossings = (slopes[:, 1:] * slopes[:, :-1] < 0) & (weights[:, 1:] > 0.01 / size)
    is_wave = crossings.sum(axis=1) > 3
    found: dict[tuple[int, ...], int] = {}
    for roles, terms in itertools.product(range(2, LARGEST_TERM + 1), range(2, count)):
        others = count - roles * terms
        for first in range(others + 1) if others <= MOST_OTHERS else ():
            block = first + np.arange(roles * terms)
            for layout in block.reshape(terms, roles), block.reshape(roles, terms).T:
                keys = swings if is_wave[layout].all() else places
                order = np.arange(count)
                order[layout] = layout[np.median(keys[layout], axis=1).argsort()]
                found.setdefault(tuple(order), others)
    found.pop(tuple(range(count)), None)
    return [np.array(order) for order in sorted(found, key=found.__getitem__)]


def _flips(x: Array, i: int, signs: Array) -> Iterator[Array]:
    """Mend a sign: alone, with another, or with half a turn of a phase."""
    if x[i] * signs[i] >= 0:
        return
    yield (flipped := _with(x, i, -x[i]))
    for j in _others(x, i):
        if j > i or x[j] * signs[j] < 0:
            yield _with(flipped, j, -x[j])
        yield _with(flipped, j, x[j] + math.pi)
        yield _with(flipped, j, math.pi - x[j])
    # A step that is turned round exchanges its two levels.
    for j, k in itertools.permutations(_others(x, i), 2):
        if max(abs(j - i), abs(k - i)) > NEIGHBOURS:
            continue
        if j < k:
            yield _with(_with(flipped, j, x[k]), k, x[j])
        if x[j] * signs[j] < 0:
            yield _with(_with(flipped, j, -x[j]), k, x[k] + x[j])


def _wraps(x: Array, i: int, signs: Array) -> Iterator[Array]:
    if abs(x[i]) > math.pi:
        yield _with(x, i, math.remainder(x[i], math.tau))


def _with(x: Array, i: int, value: float) -> Array:
    changed = x.copy()
    changed[i] = value
    return changed


def _others(x: Array, i: int) -> list[int]:
    return [j for j in range(len(x)) if j != i]
