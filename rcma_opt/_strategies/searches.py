"""How each searcher of the default is sized for a start."""

import math
from dataclasses import replace

import numpy as np

from rcma_opt._searchers.axis.coordinate import CoordinateSearch
from rcma_opt._searchers.context import Context
from rcma_opt._searchers.evolution.averaging_cma import AveragingCMA
from rcma_opt._searchers.evolution.cma import default_size
from rcma_opt._searchers.evolution.shade import SHADE
from rcma_opt._searchers.probes.sample import Sample
from rcma_opt._searchers.searcher import Searcher
from rcma_opt._searchers.start import Start
from rcma_opt._searchers.surrogate.lq_cma import cma
from rcma_opt._searchers.surrogate.trust_region import TrustRegion


def one_point(context: Context, start: Start) -> Searcher:
    """Evaluate the start."""
    sample = Sample("initial", context, start, np.array([start.point]))
    sample.initial = True
    return sample


def modelled_point(context: Context, start: Start) -> Searcher:
    """Evaluate a point that a model has chosen."""
    return Sample("model", context, start, np.array([start.point]))


def along_axes(context: Context, start: Start) -> Searcher:
    """Search each axis at length, since that alone can solve a separable problem."""
    return CoordinateSearch(context, replace(start, budget=200 * len(start.point)))


def wide_trust_region(context: Context, start: Start) -> Searcher:
    """Model a quarter of the frame at first."""
    start = replace(start, step=0.25, budget=100 * len(start.point))
    return TrustRegion(context, start)


def cma_at_a_kink(context: Context, start: Start) -> Searcher:
    """Refine the best point, from a hundredth of its scale.

    Up to n kinks meet at a minimum, and small generations stall among them.
    """
    box = start.box or context.box
    start = replace(start, step=0.01 * box.scales(start.point) / box.width)
    size = max(default_size(box.dimension), min(2 * box.dimension, 80))
    return cma("local_cma", context, start, size)


def ipop_cma(context: Context, start: Start) -> Searcher:
    """Double the generations at each restart, five times over (Auger and Hansen)."""
    size = min(10 + 2 * len(start.point), 80) * 2 ** (start.restarts % 6)
    return cma(
        "cma", context, replace(start, step=0.2 if start.restarts else 0.15), size
    )


def shade(context: Context, start: Start) -> Searcher:
    """Run L-SHADE from random points, on half as much again at each restart."""
    n, growth = len(start.point), 1.5 ** (start.restarts % 12)
    size = min(10 + int(6 * n * math.sqrt(growth)), 500)
    return SHADE(context, replace(start, budget=int(1000 * n * growth)), size)


def averaging_cma(context: Context, start: Start) -> Searcher:
    """Search under noise, with generations that double at each restart."""
    size = min(4 + 3 * len(start.point) // 2, 48) * 2 ** min(start.restarts, 4)
    return AveragingCMA(context, start, max(size, context.traits.in_flight))
