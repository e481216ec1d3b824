"""What the residuals of a fit show beside noise: bumps and waves."""

import math
from typing import NamedTuple

import numpy as np

from rcma_opt._core.state import Array

OVERSAMPLING = 5  # Frequencies for each one over the span (VanderPlas 2018).
MOST_CYCLES = 10  # For each point. Uneven data have no Nyquist limit.
LARGEST_GRID = 2**20
BUCKETS = 64  # The length of a sketch.


class Bump(NamedTuple):
    """A stretch of the axis over which the residuals share a sign."""

    score: float  # In standard errors.
    left: float
    right: float


def bumps(x: Array, residuals: Array, count: int) -> list[Bump]:
    """Return the largest smoothed residuals along a sorted `x`. None overlap."""
    size = len(x)
    sums = np.r_[0.0, np.cumsum(residuals)] / (residuals.std() or 1.0)
    edges = np.r_[x[0], (x[1:] + x[:-1]) / 2, x[-1]]
    widths = np.unique(
        np.geomspace(1, max(size // 3, 1), 2 * size.bit_length()).astype(int)
    )
    scores = [abs(sums[width:] - sums[:-width]) / math.sqrt(width) for width in widths]
    found: list[Bump] = []
    while len(found) < count:
        scale = int(np.argmax([each.max() for each in scores]))
        first = int(scores[scale].argmax())
        if not scores[scale][first] > 0:
            break
        last = first + int(widths[scale])
        found.append(Bump(float(scores[scale][first]), edges[first], edges[last]))
        for width, each in zip(widths, scores, strict=True):
            each[max(first - width + 1, 0) : last] = 0
    return found


def waves(x: Array, residuals: Array, count: int) -> list[tuple[float, float]]:
    """Return the highest peaks of the periodogram, along a sorted `x`.

    Each has its frequency in cycles, after a score: the negative logarithm of the
    number of such peaks that noise would give. The points are binned for an FFT.
    """
    span, steps = x[-1] - x[0], np.diff(np.unique(x))
    is_even = np.allclose(steps, steps.mean(), 1e-3, 0)
    cycles = (
        len(steps) / 2 if is_even else min(span / steps.min(), MOST_CYCLES * len(x))
    )
    cells = (
        len(steps) if is_even else min(int(8 * cycles), LARGEST_GRID // OVERSAMPLING)
    )
    centred = residuals - residuals.mean()
    binned = np.bincount(np.rint((x - x[0]) / span * cells).astype(int), centred)
    length = 1 << (OVERSAMPLING * cells).bit_length()
    power = abs(np.fft.rfft(binned, length)[: int(cycles * length / cells) + 1]) ** 2
    power /= centred.dot(centred) or 1.0
    middle = power[1:-1]
    peaks = 1 + np.flatnonzero((middle > power[:-2]) & (middle >= power[2:]))
    peaks = peaks[np.argsort(-power[peaks], kind="stable")[:count]]
    before, top, after = power[peaks - 1], power[peaks], power[peaks + 1]
    places = peaks + (before - after) / (2 * (before + after) - 4 * top)
    scores = top - math.log(2 * cycles)
    return [
        *zip(scores.tolist(), (places * cells / length / span).tolist(), strict=True)
    ]


def sketch(residuals: Array) -> Array:
    """Return a short vector that keeps the distances between residuals, roughly."""
    count = np.arange(len(residuals))
    signs = np.where((count * count * 0.6180339887498949) % 1 < 0.5, 1.0, -1.0)
    return np.bincount(count % BUCKETS, signs * residuals).astype(float)
