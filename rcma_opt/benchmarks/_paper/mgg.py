"""Minimal generation gap (Section 3)."""

import numpy as np

from rcma_opt.benchmarks._paper.breeder import Breeder


def mgg_step(breeder: Breeder, children: int) -> None:
    """Replace a random pair by the best of its family and by one drawn by roulette."""
    population, random = breeder.population, breeder.random
    first = random.index(population.count)
    second = breeder.other_than(first)
    points, costs = np.asarray(population.points), population.costs
    family = [(points[parent].copy(), costs[parent]) for parent in (first, second)]
    for _ in range(children):
        breeder.cross(points[first], points[second])
        family.append((np.array(breeder.child), breeder.cost))
    best, *others = sorted(family, key=lambda member: member[1])
    # The weights go by rank, since costs have no natural zero.
    weights = np.arange(len(others), 0, -1)
    lucky = random.generator.choice(len(others), p=weights / weights.sum())
    population.replace(first, *best)
    population.replace(second, *others[lucky])
