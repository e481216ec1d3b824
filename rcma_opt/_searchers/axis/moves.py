"""The moves of a design: its integers, its options, and which switches are zero."""

import numpy as np

from rcma_opt._core.box import Box
from rcma_opt._core.state import Array
from rcma_opt._searchers.axis.lattice import round_integers
from rcma_opt._searchers.context import Context

MOST_EXCHANGES = 500  # Moves of one kind that are tried from one design.


def other_values(box: Box, point: Array, variable: int) -> list[int]:
    """Return the steps to an integer's neighbours: without an order, all the others."""
    if not box.unordered[variable]:
        return [-1, 1]
    now, count = round(point[variable]), round(box.width[variable])
    return [each - now for each in range(count) if each != now]


def design_of(context: Context, point: Array) -> int:
    """Return a number that is the same for all the points of one design."""
    if context.space is not None:
        point = context.space.canonical(point)
    integers = round_integers(context.box, point)[context.box.integer_step > 0]
    # Python gives -1 and -2 one hash, and their halves two.
    return hash((*(integers / 2).tolist(), *(point[context.switches] == 0).tolist()))


def changes(context: Context, point: Array) -> list[tuple[int, float]]:
    """Return the changes of one thing, as a variable and its new value, shuffled."""
    box, afar = context.box, context.uniform(1)[0]
    integers = context.in_use(np.flatnonzero(box.integer_step).tolist(), point)
    found = [
        (i, point[i] + step * box.integer_step[i])
        for i in integers
        for step in other_values(box, point, i)
    ] + [(i, 0.0 if point[i] else afar[i]) for i in context.switches]
    context.generator.shuffle(found)
    return [(i, float(x)) for i, x in found if box.low[i] <= x <= box.high[i]]


def thinned(context: Context, points: Array) -> Array:
    """Return points whose smallest switches are zero, as many as at the best point."""
    switches, points = np.array(context.switches), points.copy()
    zeros = np.count_nonzero(context.incumbent.point[switches] == 0)
    order = abs(points / context.box.width)[:, switches].argsort(axis=1, kind="stable")
    np.put_along_axis(points, switches[order[:, :zeros]], 0.0, axis=1)
    return points


def pairs(context: Context, count: int) -> list[list[int]]:
    """Return the pairs among so many things, shuffled, or else some of them."""
    total = count * (count - 1) // 2
    numbers = context.generator.choice(total, min(total, MOST_EXCHANGES), replace=False)
    second = ((1 + np.sqrt(1 + 8 * numbers)) // 2).astype(int)
    return np.c_[numbers - second * (second - 1) // 2, second].tolist()


def swapped(context: Context, point: Array, variables: list[int]) -> Array:
    """Return a point at which two variables have each other's values."""
    space = context.space
    if space is None:
        moved = point.copy()
        moved[variables] = point[variables[::-1]]
        return context.box.clip(moved)
    # Each variable has its options in an order of its own in the box.
    x, places = space.decode(point), np.flatnonzero(space.free)[variables]
    x[places] = x[places[::-1]]
    return space.encode(x.clip(space.low, space.high))
