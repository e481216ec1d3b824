"""What the residuals of a fit show beside noise: bumps and waves."""

import functools
import math
from typing import NamedTuple

import numpy as np
from scipy.fft import next_fast_len, rfft
from scipy.special import betainc

from rcma_opt._core.state import Array

# The periodogram is oversampled by these factors (VanderPlas 2018): finely to find a
# wave's frequency, and coarsely to tell whether there is a wave.
FINE, COARSE = 5, 2
EVEN = 2e-3  # The share by which the gaps between evenly spaced points may differ.
WINDOWS = 3  # Running sums overlap, and count as so many independent ones for a point.
FEWEST = 5  # Fewer points show neither a bump nor a wave.
MOST_CYCLES = 10  # This limit for each point stands in for Nyquist's in uneven data.
LARGEST_GRID = 2**20
BUCKETS = 64  # The length of a sketch.


class Bump(NamedTuple):
    """A stretch of the axis over which the residuals share a sign."""

    score: float  # In standard errors.
    left: float
    right: float


def _smoothed(residuals: Array, widths: list[int]) -> list[Array]:
    """Return the sizes of the running sums of each width."""
    sums = np.zeros(len(residuals) + 1)
    residuals.cumsum(out=sums[1:])
    return [abs(sums[width:] - sums[:-width]) for width in widths]


@functools.lru_cache
def _widths(size: int, count: int) -> list[int]:
    """Return up to so many widths, in equal ratios from a point to a third of all."""
    return np.unique(np.geomspace(1, max(size // 3, 1), count).astype(int)).tolist()


def bumps(x: Array, residuals: Array, count: int) -> list[Bump]:
    """Return the largest smoothed residuals along a sorted `x`. None overlap."""
    edges = np.r_[x[0], (x[1:] + x[:-1]) / 2, x[-1]]
    widths = _widths(len(x), 2 * len(x).bit_length())
    sums = _smoothed(residuals / (residuals.std() or 1.0), widths)
    scores = [each / math.sqrt(width) for each, width in zip(sums, widths, strict=True)]
    found: list[Bump] = []
    while len(found) < count:
        scale = int(np.argmax([each.max() for each in scores]))
        first = int(scores[scale].argmax())
        if not scores[scale][first] > 0:
            break
        last = first + widths[scale]
        found.append(Bump(float(scores[scale][first]), edges[first], edges[last]))
        for width, each in zip(widths, scores, strict=True):
            each[max(first - width + 1, 0) : last] = 0
    return found


def _periodogram(x: Array, unit: Array, fineness: int) -> tuple[Array, float]:
    """Return the power of centred residuals of length 1, and its step in cycles a span.

    The points are binned for an FFT. A `fineness` of 2 may lose a third of a peak's
    power, and one of 5 a fifteenth.
    """
    span, steps = x[-1] - x[0], x[1:] - x[:-1]
    steps = steps[steps > 0]
    least, cells = steps.min(), len(steps)
    cycles = cells / 2
    if steps.max() > (1 + EVEN) * least:
        cycles = min(span / least, MOST_CYCLES * len(x))
        cells = min(int(2 * fineness * cycles), LARGEST_GRID // fineness)
    binned = np.bincount(((x - x[0]) * (cells / span) + 0.5).astype(int), unit)
    length = next_fast_len(fineness * (cells + 1), True)
    amplitudes = rfft(binned.astype(np.float32), length)
    power = np.square(abs(amplitudes[: int(cycles * length / cells) + 1]), dtype=float)
    return power, cells / length


def _unit(residuals: Array) -> Array:
    """Return the residuals less their mean, at a length of 1 unless all are equal."""
    centred = residuals - residuals.sum() / len(residuals)
    return centred / (math.sqrt(centred.dot(centred)) or 1.0)


def waves(x: Array, residuals: Array, count: int) -> list[tuple[float, float]]:
    """Return the highest peaks of the periodogram, along a sorted `x`.

    Each has its frequency in cycles, after a score: the negative logarithm of the
    number of such peaks that noise would give.
    """
    power, step = _periodogram(x, _unit(residuals), FINE)
    middle = power[1:-1]
    peaks = 1 + np.flatnonzero((middle > power[:-2]) & (middle >= power[2:]))
    peaks = peaks[np.argsort(-power[peaks], kind="stable")[:count]]
    before, top, after = power[peaks - 1], power[peaks], power[peaks + 1]
    places = peaks + (before - after) / (2 * (before + after) - 4 * top)
    scores = top - math.log(2 * len(power) * step)
    frequencies = places * step / (x[-1] - x[0])
    return [*zip(scores.tolist(), frequencies.tolist(), strict=True)]


def has_bump_or_wave(x: Array, residuals: Array, chance: float) -> bool:
    """Say whether a bump or a wave stands out, with this chance of a false alarm.

    Each is judged by the share of the sum of squares that it explains. Unlike its size
    in standard errors, that has a known distribution in few points too.
    """
    size, unit = len(x), _unit(residuals)
    if size < FEWEST:
        return False
    widths = _widths(size, size.bit_length())
    share = max(
        each[each.argmax()] ** 2 / (width * (1 - width / size))
        for each, width in zip(_smoothed(unit, widths), widths, strict=True)
    )
    if WINDOWS * size * betainc(size / 2 - 1, 0.5, max(1 - share, 0)) < chance / 2:
        return True
    power, step = _periodogram(x, unit, COARSE)
    peak, cycles = power.argmax(), len(power) * step
    if _false_alarms(2 * power[peak] / size, size, cycles) > chance / 2:
        return False
    # Where uneven points bunch at some phases, the power overstates the share.
    angles = (x - x[0]) * (math.tau * peak * step / (x[-1] - x[0]))
    wave = np.column_stack([np.cos(angles), np.sin(angles), np.ones(size)])
    share = unit.dot(wave).dot(np.linalg.lstsq(wave, unit, rcond=None)[0])
    return _false_alarms(share, size, cycles) < chance / 2


def _false_alarms(share: float, size: int, cycles: float) -> float:
    """Return how many waves would explain this share of noise (Baluev 2008)."""
    rest = max(1 - share, 0)
    return float(
        (1 + cycles * math.sqrt(size / 2 * abs(share))) * rest ** (size / 2 - 2)
    )


def sketch(residuals: Array) -> Array:
    """Return a short vector that keeps the distances between residuals, roughly."""
    count = np.arange(len(residuals))
    signs = np.where((count * count * 0.6180339887498949) % 1 < 0.5, 1.0, -1.0)
    return np.bincount(count % BUCKETS, signs * residuals).astype(float)
