"""A replacement strategy that keeps basins apart."""

from math import inf, sqrt

from numpy import asarray

from rcma_opt._core.box import Limits
from rcma_opt._core.state import Array
from rcma_opt._searchers.genetics.population import Population

RADIUS = 0.05  # This is the radius of a niche.
OPTIONS_APART = 0.5  # The gap between any two options that have no order.


def distance(
    limits: Limits, first: list[float], second: list[float], enough: float
) -> float:
    """Return the root mean square of the variables' differences, or at least `enough`.

    A variable's scale is its frame or, in a far too wide box, ten times its size.
    """
    total, enough = 0.0, enough * enough * len(first)
    for i, a in enumerate(first):
        b, (_, _, width, least) = second[i], limits[i]
        scale = max(10 * max(abs(a), abs(b), least), 1e-5 * width)
        gap = (a - b) / min(scale, width) if a != b else 0.0
        if least < 0:
            gap = OPTIONS_APART if round(a) != round(b) else 0.0
        total += gap * gap
        if total > enough:
            break
    return sqrt(total / len(first))


def insert_apart(
    population: Population, limits: Limits, point: Array, cost: float
) -> None:
    """Let a point compete with the members of its niche, or else with the worst."""
    if not population.admits(cost):
        return
    members, variables = asarray(population.points), point.tolist()
    rival, to_beat = -1, inf
    for member in range(population.count):
        better = rival < 0 or population.costs[member] < to_beat
        if (
            better
            and distance(limits, variables, members[member].tolist(), RADIUS) < RADIUS
        ):
            rival, to_beat = member, float(population.costs[member])
    if rival < 0:
        population.insert(point, cost)
    elif cost < to_beat:
        population.replace(rival, point, cost)
