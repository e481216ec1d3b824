"""The scales of a fit's data, and the values that they suggest for a parameter."""

import math
from functools import cached_property
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.special import ndtri

from rcma_opt._core.randomness import Randomness
from rcma_opt._core.state import Array, State
from rcma_opt._fit.search.pattern import has_bump_or_wave, waves
from rcma_opt._fit.search.symmetries import Symmetries
from rcma_opt._searchers.autocorrelation import FAINT, has_pattern

QUANTILES = 65  # So many are kept of each independent variable.
NEGATIVE_SHARE = 0.15
EXACT = 1e-12  # Residuals this small beside the data are rounding errors.
DISTANT = 10  # For data so many spans from zero, a position's size is not its scale.
RARE = 0.01  # The chance that pure noise is taken for a signal.
# A spike is so many usual gaps away from the median of so many points around it.
SPIKE, NEIGHBOURS = 6.0, 7
# Roles that parameters have together: in peaks, in waves, and in anything. Each must be
# right at once, which draws from one short list make likely.
FAMILIES = (
    ("place", "place", "length"),
    ("frequency", "frequency", "frequency", "length", "ratio"),
    ("place", "length", "length", "rate", "rate", "ratio", "height", "slope"),
)


class Axis(State):
    """One independent variable, which is sorted and takes at least two values.

    Attributes
    ----------
    places : list of float
        Its quantiles, closer together where the data stand out.
    span, size : float
        The range of its values, and the largest in size.
    finest : float
        A small gap between them. Uneven data resolve periods below the usual gap.
    """

    def __init__(self, x: Array, y: Array) -> None:
        excess = abs(y - np.median(y))
        excess = (excess / (excess.max() or 1.0)) ** 4
        shares = np.cumsum(excess + (excess.mean() or 1.0))
        levels = np.linspace(shares[0], shares[-1], QUANTILES)
        self.places: list[float] = np.interp(levels, shares, x).tolist()
        self.finest = float(np.quantile(np.diff(np.unique(x)), 0.1))
        self.span, self.size = float(x[-1] - x[0]), float(abs(x).max())

    def place(self, random: Randomness) -> float:
        """Return a centre or a threshold."""
        i = random.index(QUANTILES - 1)
        return self.places[i] + random.uniform() * (self.places[i + 1] - self.places[i])

    def length(self, random: Randomness) -> float:
        """Return a width, a lifetime or a period."""
        longest = 3 * self.span if random.uniform() < 0.8 else 100 * self.size
        return self.finest * (longest / self.finest) ** random.uniform()

    def frequency(self, random: Randomness) -> float:
        """Return a frequency up to Nyquist's, in cycles or in radians."""
        turn = 1.0 if random.uniform() < 0.5 else math.tau
        return turn * random.uniform() / (2 * self.finest)


class Scales(State):
    """The axes of the data, and the size of their values.

    What only a search needs is computed when it is first read.

    Attributes
    ----------
    rounding : float
        A cost so small that the fit is exact.
    variation : float
        The sum of squares that a constant leaves.
    lines : list of tuple
        For each independent variable, the order of the points and their sorted values.
    hints : dict
        A guess of only some parameters, by their places among those that are not fixed.
    spikes : tuple of int
        The places of the residuals that a robust loss is there to discount.
    """

    spikes: tuple[int, ...] = ()

    def __init__(
        self, columns: list[Array], y: Array, weighted: Array, centred: Array
    ) -> None:
        self.data = columns, y, centred
        self.lines = []
        for column in columns:
            order = column.argsort(kind="stable")
            if column[order[0]] < column[order[-1]]:
                self.lines.append((order, column[order]))
        self.variation = float(centred.dot(centred))
        self.rounding = float(np.square(EXACT * weighted).sum())
        self.height = float(abs(y).max()) or 1.0
        self.hints: dict[int, float] = {}

    @cached_property
    def symmetries(self) -> Symmetries:
        """Return the symmetries that a model of these variables may have."""
        return Symmetries(self.data[0])

    @cached_property
    def axes(self) -> list[Axis]:
        """Return the scales of each independent variable that varies."""
        return [Axis(x, self.data[1][order]) for order, x in self.lines]

    @cached_property
    def swings(self) -> bool:
        """Say whether the data show a wave of several cycles."""
        return any(
            score > 2 and cycles * np.ptp(x) > 3
            for order, x in self.lines
            for score, cycles in waves(x, self.data[2][order], 1)
        )

    @classmethod
    def unknown(cls) -> "Scales":
        """Return neutral scales, for a fit whose data are not known."""
        return cls([], *np.zeros((3, 1)))

    def __getstate__(self) -> dict[str, Any]:
        lazy = {"symmetries": self.symmetries, "axes": self.axes, "swings": self.swings}
        # No file holds the data. The call that resumes a fit brings the lines.
        return {**vars(self), **lazy, "data": None, "lines": []}

    def __setstate__(self, state: dict[str, Any]) -> None:
        # A fit pickled by release 0.4 calls them twins.
        state.setdefault("symmetries", state.pop("twins", None))
        State.__setstate__(self, state)

    def find_spikes(self, least: float) -> None:
        """Note the lone points far from their neighbours, and take no scale from them.

        They would decide every sum of squares by which the search finds its starts.
        """
        columns, y, centred = self.data
        if self.spikes or len(self.lines) != 1 or len(y) < 2 * NEIGHBOURS:
            return
        order = self.lines[0][0]
        ranks = order.argsort()

        def smoothed(values: Array) -> Array:
            parts = values.reshape(-1, len(y))[:, order]
            padded = np.pad(parts, [(0, 0), (NEIGHBOURS // 2,) * 2], "reflect")
            windows = sliding_window_view(padded, NEIGHBOURS, axis=1)
            return np.median(windows, axis=2)[:, ranks].ravel()

        gaps = abs(centred - smoothed(centred))
        spikes = gaps > SPIKE * max(least, float(np.quantile(gaps, 0.7)))
        if spikes.any():
            y = np.where(spikes.reshape(-1, len(y)).any(axis=0), smoothed(y), y)
            centred = np.where(spikes, smoothed(centred), centred)
            self.data = columns, y, centred - centred.mean()
            self.spikes = tuple(np.flatnonzero(spikes).tolist())
            self.height = float(abs(y).max()) or 1.0

    def largest(self) -> float:
        """Return the largest size that the data suggest for a parameter."""
        sizes = [max(3 * axis.size, math.pi / axis.finest) for axis in self.axes]
        return max(10.0, self.height, *sizes, *map(abs, self.hints.values()))

    def has_pattern(self, residuals: Array, deviations: float = FAINT) -> bool:
        """Say whether residuals differ from noise, along the independent variable."""
        if 0.5 * residuals.dot(residuals) <= self.rounding:
            return False
        lines = [each for _, each in self._along_lines(residuals)] or [residuals]
        return any(has_pattern(each, deviations) for each in lines)

    def has_leads(self, residuals: Array, chance: float = RARE) -> bool:
        """Say whether residuals have a pattern, a bump or a wave.

        Pure noise is said to have one with about this chance.
        """
        if 0.5 * residuals.dot(residuals) <= self.rounding:
            return False
        if not self.lines:
            return has_pattern(residuals, -ndtri(chance))
        lines = self._along_lines(residuals)
        chance /= len(lines)
        return any(
            has_pattern(each, -ndtri(chance / 5)) or has_bump_or_wave(x, each, chance)
            for x, each in lines
        )

    def _along_lines(self, residuals: Array) -> list[tuple[Array, Array]]:
        """Sort them along each independent variable. Complex data have two parts."""
        return [
            (x, part[order])
            for order, x in self.lines
            for part in residuals.reshape(-1, len(x))
        ]

    def draw(self, family: int, random: Randomness) -> float:
        """Return a value for a parameter that has some role in one of `FAMILIES`."""
        roles = FAMILIES[family] if self.axes else ("ratio", "height")
        role = roles[random.index(len(roles))]
        sign = -1.0 if random.uniform() < NEGATIVE_SHARE else 1.0
        if role in ("ratio", "height"):  # The first may be an exponent or a phase.
            unit = self.height / 10 if role == "height" else 1.0
            return sign * unit * 10 ** (2.2 * random.uniform() - 1)
        axis = self.axes[random.index(len(self.axes))]
        if role == "place":
            return axis.place(random)
        if role == "frequency":
            return axis.frequency(random)
        length = sign * axis.length(random)
        return {"length": length, "rate": 1 / length, "slope": self.height / length}[
            role
        ]

    def is_distant(self) -> bool:
        """Say whether the data are far from zero, beside their span."""
        return any(axis.size > DISTANT * axis.span for axis in self.axes)

    def span_around(self, value: float) -> float:
        """Return the span of the distant data among which a value lies, or else 0."""
        for axis in self.axes:
            if abs(value - axis.places[0]) < 2 * axis.span < axis.size * 2 / DISTANT:
                return axis.span
        return 0.0
