"""The lanes that make up "auto" and, with an archive for models, "expensive"."""

import numpy as np

from rcma_opt._core.randomness import Randomness
from rcma_opt._core.state import Array
from rcma_opt._genetics.magnitudes import shrunk
from rcma_opt._genetics.population import Population
from rcma_opt._searchers.context import Context
from rcma_opt._searchers.surrogate.history import Archive
from rcma_opt._strategies.findings import Findings
from rcma_opt._strategies.lane import Lane
from rcma_opt._strategies.memetic_lane import MemeticLane
from rcma_opt._strategies.noise import AveragingLane, RacingLane
from rcma_opt._strategies.refining import RefiningLane
from rcma_opt._strategies.restarts import CoordinateLane, EvolutionLane, WideCMALane
from rcma_opt._strategies.scanning import ScanningLane
from rcma_opt._strategies.scheduler import Scheduler
from rcma_opt._strategies.settings import AutoSettings, ExpensiveSettings
from rcma_opt._strategies.stepping import SteppingLane

# A first look around has this many genes in all its points, or else a few points.
SURVEYED_GENES, FEWEST_SURVEYED = 150, 8
SHRUNK_EVERY = 4  # Of those points.
DE_DELAY = 40  # Times the evaluations in which CMA-ES begins to learn its covariance.


def assemble(
    settings: AutoSettings, context: Context, initial: Array, given: int, size: int
) -> Scheduler:
    """Start from the user's own points, and from some of the others."""
    n = context.box.dimension
    if isinstance(settings, ExpensiveSettings):
        context.archive = Archive.for_models(n)
    findings = Findings(context, Population(size, 1 / context.box.width))

    # With few genes, independent restarts pay better than wide CMA-ES does. The slower
    # lanes open once that has had time to learn.
    wide, learning = settings.cma * min(1, n / 10) ** 0.5, n * min(n, 40)
    local = settings.quasi_newton + settings.local_cma + settings.xhc
    total = local + wide + settings.coordinate + settings.shade
    random = Randomness(context.generator)
    memetic = MemeticLane(findings, random, settings, local / total)
    memetic.clock = 2 * n * min(n, 10)
    others: list[Lane] = [
        WideCMALane(findings, wide / total, 200 + 5 * n),
        CoordinateLane(findings, settings.coordinate / total, 10 * learning),
        EvolutionLane(findings, settings.shade / total, 300 + DE_DELAY * learning),
    ]
    if settings.quasi_newton and 0 < len(context.box.continuous) < n:
        others.append(SteppingLane(findings))
    racing = None
    if context.noisy is not False:
        averaging = AveragingLane(findings)
        racing = RacingLane(averaging, context.noisy)
        others.append(averaging)
    refining, survey = (
        RefiningLane(findings, settings),
        _survey(context, initial, given),
    )
    scanning = ScanningLane(findings, settings.coordinate / total)
    return Scheduler(
        findings, survey, given, refining, scanning, racing, memetic, others
    )


def _survey(context: Context, initial: Array, given: int) -> Array:
    """Return the points of a first look around, the user's own first."""
    count = max(SURVEYED_GENES // context.box.dimension, FEWEST_SURVEYED)
    count = given if given > 1 else min(count, 2 * len(initial))
    more = context.uniform(max(count - len(initial), 0))
    points, small = (
        np.concatenate([initial[:count], more]),
        slice(given + 1, None, SHRUNK_EVERY),
    )
    points[small] = shrunk(context.box, points[small], context.generator)
    return points
