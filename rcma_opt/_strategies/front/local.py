"""Searches for one part of the front, each on a scalar form of its own."""

import numpy as np

from rcma_opt._core.evaluation import Evaluation
from rcma_opt._core.state import Array
from rcma_opt._searchers.context import Context
from rcma_opt._searchers.evolution.cma import CMA, default_size
from rcma_opt._searchers.local import descent
from rcma_opt._searchers.numerical import NumericalSearcher
from rcma_opt._searchers.start import Start
from rcma_opt._strategies.front.archive import Archive
from rcma_opt._strategies.front.scalar import ScalarForm

NEAR_SHARE = 0.2  # The part of the front that gives its slope at a member.
DESCENT_STEPS = 40  # Each costs about one evaluation for each variable.
GROWTH = 500  # Evaluations for each variable, in which CMA-ES may grow by its size.
# CMA-ES ends when its values, times the run's evaluations, differ by less than this.
# A front of so many points has gaps that matter more.
LEAST_SPREAD, WINDOW = 0.1, 5


def tangent(context: Context, archive: Archive) -> tuple[ScalarForm, Array]:
    """Draw a member. Return a form whose contours follow the front there, and it."""
    row = archive.parents(1, context.generator)[0]
    goals, spans = archive.means[row, :-1], np.ones(len(archive.signs))
    if archive.leaders:
        scaled = archive.scaled(archive.front())
        order = np.linalg.norm(scaled - scaled[row], axis=1).argsort(kind="stable")
        near = order[: max(int(NEAR_SHARE * len(order)), 3)]
        spans = np.ptp(scaled[near], axis=0) + 1e-3
    form = ScalarForm(context, archive, goals, 1 / spans / (1 / spans).sum(), 0.0)
    if archive.leaders:  # A search gives up if it falls far behind the member.
        signs = archive.signs.items()
        outcome = Evaluation(0.0)
        outcome.outputs = {n: s * y for (n, s), y in zip(signs, goals, strict=True)}
        form.judge(archive.points[row], outcome)
    return form, archive.points[row]


def descend(context: Context, member: Array, spent: int) -> NumericalSearcher:
    """Follow the slopes, from the member or from anywhere."""
    return descent(context, Start(_here_or_anywhere(context, member), step=0.1))


def cma(context: Context, member: Array, spent: int) -> NumericalSearcher:
    """Refine the member or look for a better basin, ever more widely."""
    n, (first, second) = len(member), context.generator.random(2)
    size = int(default_size(n) * np.clip(spent / (GROWTH * n), 1, 30) ** first)
    point = _here_or_anywhere(context, member)
    step = 0.2 * (30 if point is member else 3) ** -second
    start = Start(point, step=step, budget=15 * n * size)
    return CMA("cma", context, start, size)


def has_done_enough(searcher: NumericalSearcher, spent: int) -> bool:
    """Say whether more digits of one point would add little to the front."""
    if not isinstance(searcher, CMA):
        return searcher.spent > DESCENT_STEPS * len(searcher.best)
    if len(searcher.bests) <= WINDOW:
        return False
    spread = max(searcher.medians[-WINDOW:]) - min(searcher.bests[-WINDOW:])
    return spread * spent < LEAST_SPREAD


def _here_or_anywhere(context: Context, member: Array) -> Array:
    return member if context.generator.random() < 0.5 else context.uniform(1)[0]
