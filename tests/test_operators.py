"""Each operator against values worked out from the paper's formulas."""

import hashlib

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from rcma_opt import RCMAOptimizer, XHCSettings
from rcma_opt._core.box import Box
from rcma_opt._core.evaluation import Evaluation
from rcma_opt._core.randomness import Randomness
from rcma_opt._searchers.evolution.xhc import XHC
from rcma_opt._searchers.genetics.operators import Operators
from rcma_opt._searchers.genetics.population import Population

BOX = Box(np.array([0.0, -10.0]), np.array([10.0, 10.0]))


def scripted(*uniforms):
    random = Randomness(np.random.default_rng(0))
    random.block = np.array(uniforms[::-1], dtype=float)
    random.unused = len(uniforms)
    return random


def population_of(points, costs, size=None):
    population = Population(size or len(costs), np.ones(2))
    for point, cost in zip(points, costs, strict=True):
        population.insert(np.array(point, dtype=float), cost)
    return population


@pytest.mark.parametrize(
    ("coin", "alpha", "expected"),
    [
        (0.2, 1.0, [1.0, 7.0]),  # Around x: [0, 4], cut from [-2, 4], and [-2, 10].
        (0.7, 1.0, [2.5, 1.0]),  # Around y: [1, 7] and [-8, 4].
        (0.7, 0.5, [3.25, -0.5]),  # [2.5, 5.5] and [-5, 1].
    ],
)
def test_pbx(coin, alpha, expected):
    child = np.zeros(2)
    operators = Operators(BOX, scripted(coin, 0.25, 0.75), alpha, 0.0)
    operators.pbx(np.array([1.0, 4.0]), np.array([4.0, -2.0]), child)
    assert child.tolist() == expected


@pytest.mark.parametrize(
    ("sign", "gene", "expected"),
    [(0.9, 1.0, 1 + 2 * (1 + 2**-3 + 2**-15)), (0.1, -9.0, -10.0)],
)
def test_bga(sign, gene, expected):
    bits = [0.06 if k in (0, 3, 15) else 0.07 for k in range(16)]
    child = np.array([5.0, gene])
    Operators(BOX, scripted(0.6, 0.4, sign, *bits), 1.0, 0.5).bga(child)
    assert child.tolist() == [5.0, expected]


@settings(derandomize=True, deadline=None)
@given(st.integers(0, 2**32), st.floats(1e-6, 1e6), st.floats(-1e300, 1e299))
def test_children_stay_in_any_box(seed, alpha, low):
    rng = np.random.default_rng(seed)
    box = Box(np.full(4, low), np.full(4, low + abs(low) * rng.uniform(1e-9, 2) + 1))
    operators = Operators(box, Randomness(rng), min(alpha, 1e3), 1.0)
    x, y, child = box.from_unit(rng.random((3, 4)).round(1))
    for operate in (lambda: operators.pbx(x, y, child), lambda: operators.bga(child)):
        operate()
        assert (box.clip(child) == child).all()


def test_the_mate_is_the_farthest_of_those_drawn():
    population = population_of([[0, 0], [3, 4], [0, 6], [9, 9]], [1, 2, 3, 4])
    assert population.distant_mate(0, 3, scripted(0.3, 0.6, 0.1)) == 2
    assert population.distance_squared(0, 1) == 25


def test_standard_replacement_takes_the_worst_place_only_if_better():
    population = population_of([[0, 0], [1, 1], [2, 2]], [5, 9, 7])
    population.insert(np.array([3.0, 3.0]), 9)
    assert population.ranked()[0][:, 0].tolist() == [0, 2, 1]
    population.insert(np.array([4.0, 4.0]), 6)
    assert population.ranked()[0][:, 0].tolist() == [0, 4, 2]


@pytest.mark.parametrize(
    ("costs", "better", "worse"),
    [([9, 7, 8], 2, 5), ([9, 5, 8], 2, 5), ([4, 3, 8], 2, 3), ([4, 3, 1], 1, 2)],
)
def test_the_best_child_replaces_the_worse_parent_only_if_better(costs, better, worse):
    operators = Operators(BOX, Randomness(np.random.default_rng(0)), 1.0, 0.0)
    climb = XHC(operators, 3, 1)
    climb.start(np.array([5.0, 5.0]), 5, population_of([[1, 1], [2, 2]], [2, 6]))
    rows = [climb.take() for _ in range(3)]
    assert not climb.ready()
    for row in reversed(rows):
        climb.accept(row, Evaluation(costs[row]))
    assert climb.finished
    assert (climb.better_cost, climb.worse_cost) == (better, worse)


def figure_3(func, box, initial, random, chosen, budget):
    """The paper's pseudocode as one plain loop, with the order of draws as ours."""
    operators = Operators(box, random, chosen.alpha, 1 / box.dimension)
    visited = []

    def evaluated(x):
        visited.append(x)
        return func(x), x

    def pbx(x, y):
        child = np.zeros(box.dimension)
        operators.pbx(x, y, child)
        return child

    def extreme(pick):
        return pick(range(len(members)), key=lambda i: members[i][0])

    def replace(place, member):
        if member[0] < members[place][0]:
            members[place] = member

    members = [evaluated(x) for x in initial]
    while len(visited) < budget:
        first, *others = (
            members[random.index(len(members))][1] for _ in range(1 + chosen.n_ass)
        )
        child = pbx(first, max(others, key=lambda x: ((x - first) ** 2).sum()))
        operators.bga(child)
        offspring = evaluated(child)
        adaptive = 1 if offspring[0] < members[extreme(max)][0] else 0.0625
        if random.uniform() >= (adaptive if chosen.p_ls is None else chosen.p_ls):
            replace(extreme(max), offspring)
            continue
        pair = sorted([members[extreme(min)], offspring], key=lambda each: each[0])
        for _ in range(chosen.n_it):
            children = [pbx(pair[0][1], pair[1][1]) for _ in range(chosen.n_off)]
            best = min(map(evaluated, children), key=lambda each: each[0])
            pair = sorted([*pair, best], key=lambda each: each[0])[:2]
        replace(extreme(min), pair[0])
        replace(extreme(max), pair[1])
    return visited[:budget]


@pytest.mark.parametrize(
    "chosen",
    [
        XHCSettings(),
        XHCSettings(population_size=9, alpha=0.7, n_ass=2, n_off=2, n_it=5, p_ls=0.3),
    ],
)
def test_one_trial_at_a_time_is_figure_3(chosen):
    def func(x):
        return float((x - 1.5) @ (x - 1.5) + np.sin(5 * x).sum())

    opt = RCMAOptimizer([(-5, 5)] * 6, chosen, rng=3)
    twin = RCMAOptimizer([(-5, 5)] * 6, chosen, rng=3)._run.engine.strategy
    expected = figure_3(func, twin.box, twin.initial.points, twin.random, chosen, 3000)
    for x in expected:
        trial = opt.ask()
        assert trial.x.tolist() == x.tolist()
        opt.tell(trial, func(trial.x))


@pytest.mark.usefixtures("shipped_stream")
@pytest.mark.parametrize(
    ("batch", "violation", "options", "digest"),
    [
        (1, 0, {}, "ad598a23434332c2"),
        (8, 0, {}, "aa014b75f863fbb0"),
        (1, 1, {}, "7f494be071889502"),
        (5, 1, {"integrality": [1, 0, 1, 0]}, "b09a0a2e7b6c05e5"),
    ],
)
def test_xhc_visits_the_points_of_the_first_release(batch, violation, options, digest):
    bounds, points = [(1, 6), (0.5, 4), (-3, 7), (2, 2)], []
    opt = RCMAOptimizer(bounds, "xhc", rng=0, **options)
    for _ in range(1500 // batch):
        for trial in reversed(opt.ask_batch(batch)):
            points.append(x := trial.x)
            value = float(abs(x[0] - 2) + x[1] * x[1] + abs(x[2] - x[0]))
            opt.tell(trial, value, violation * (3 - x[0] - x[1]))
    assert hashlib.sha256(np.array(points).tobytes()).hexdigest()[:16] == digest
