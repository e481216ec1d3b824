"""Parameters that give the same curve: other signs, phases, aliases and orders."""

import math
from collections.abc import Iterator

import numpy as np

from rcma_opt._core.state import Array, State

SAME_PHASE = 1e-3  # Radians, or a like share of a sampling rate.
STAGES = 3  # For each parameter: its aliases, its sign and its whole turns.


class Twins(State):
    """The symmetries that models commonly have, given their independent variables."""

    def __init__(self, columns: list[Array]) -> None:
        # Of evenly spaced data: each sampling rate, and the first point in cycles.
        self.grids: list[tuple[float, float]] = []
        for column in columns:
            x = np.unique(column)
            step = (x[-1] - x[0]) / max(len(x) - 1, 1)
            if step and np.allclose(np.diff(x), step, 1e-6, 0):
                origin = float(x[0] / step)
                self.grids += [(float(turn / step), origin) for turn in (1, math.tau)]

    def plainer(self, x: Array, stage: int, signs: Array) -> list[Array]:
        """Return points that may be twins of `x` with these signs, or fewer turns."""
        kind, i = divmod(stage, len(x))
        return [*(self._aliases, _flips, _wraps)[kind](x, i, signs)]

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


def _wraps(x: Array, i: int, signs: Array) -> Iterator[Array]:
    if abs(x[i]) > math.pi:
        yield _with(x, i, math.remainder(x[i], math.tau))


def _with(x: Array, i: int, value: float) -> Array:
    changed = x.copy()
    changed[i] = value
    return changed


def _others(x: Array, i: int) -> list[int]:
    return [j for j in range(len(x)) if j != i]
