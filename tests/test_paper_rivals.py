import copy

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from rcma_opt._core.box import Box
from rcma_opt._core.randomness import Randomness
from rcma_opt.benchmarks._jobs import Job
from rcma_opt.benchmarks._paper import family
from rcma_opt.benchmarks._paper.breeder import Breeder
from rcma_opt.benchmarks._paper.chc import BITS, CHC, hamming
from rcma_opt.benchmarks._paper.mgg import mgg_step
from rcma_opt.benchmarks._paper.rivals import RIVALS
from rcma_opt.benchmarks._solvers import find_solver
from rcma_opt.benchmarks._tasks import own_task

ONE_OF_EACH = ["rcma-xls", "sw-100", "g3-2", "mgg", "chc", "chc-sw-100", "fc"]


def bowl(x):
    return float(((x - 1) ** 2).sum())


class Spy:
    def __init__(self, func=bowl):
        self.func = func
        self.clear()

    def clear(self):
        self.points, self.costs = [], []

    def __call__(self, x):
        self.points.append(x.copy())
        self.costs.append(self.func(x))
        return self.costs[-1]


def cube(n, half_width=5.0):
    return Box(np.full(n, -half_width), np.full(n, half_width))


def breeder_on(spy, box, size):
    breeder = Breeder(spy, box, Randomness(np.random.default_rng(0)), size)
    breeder.fill()
    spy.clear()
    return breeder


def members(breeder):
    return np.array(breeder.population.points), np.array(breeder.population.costs)


def could_be_children(children, x, y):
    reach = abs(x - y) + 1e-12
    near = [
        (abs(np.array(children) - centre) <= reach).all(axis=1) for centre in (x, y)
    ]
    return np.logical_or(*near).all()


def test_xls_crosses_one_fixed_pair_and_returns_the_best_two():
    spy = Spy()
    breeder = breeder_on(spy, cube(6), 20)
    improved = 0
    for _ in range(30):
        points, costs = members(breeder)
        breeder.cross(points[0], points[1])
        breeder.xls(9)
        offspring, *children = spy.points
        assert len(children) == 9
        assert could_be_children(children, offspring, points[costs.argmin()])
        first, second = sorted([costs.min(), *spy.costs])[:2]
        expected = [first, *sorted(costs)[1:-1], min(second, costs.max())]
        assert sorted(members(breeder)[1]) == sorted(expected)
        improved += first < costs.min()
        spy.clear()
    assert improved > 3


@pytest.mark.parametrize(
    ("step", "searched"),
    [(Breeder.xls_step, {10}), (lambda b: b.hybrid_step(4), {5, 6, 7, 8, 9})],
    ids=["rcma-xls", "sw"],
)
def test_one_offspring_in_sixteen_gets_a_local_search(step, searched):
    spy = Spy()
    breeder = breeder_on(spy, cube(3), 10)
    lengths = []
    for _ in range(1600):
        step(breeder)
        lengths.append(len(spy.points))
        spy.clear()
    assert set(lengths) <= {1, *searched}
    assert 70 < sum(length > 1 for length in lengths) < 130


def test_solis_wets_follows_its_rules_for_bias_and_step_size():
    # F: the first try succeeds. R: the reverse one does. N: neither.
    outcomes = "FRFFF" + "NNN" + "NN" + "FFRF" + "N" + "F"
    rhos = [1] * 5 + [2] * 3 + [1] * 8
    values = {"F": [-1], "R": [0, -1], "N": [0, 0]}  # A tie is a failure.
    script = iter(np.cumsum([v for outcome in outcomes for v in values[outcome]]))
    spy = Spy()
    breeder = breeder_on(spy, cube(2, 1e3), 2)
    spy.func = lambda x: float(next(script))
    breeder.child, breeder.cost = np.zeros(2), 0.0
    normals = copy.deepcopy(breeder.random.generator).standard_normal((16, 2))

    breeder.solis_wets(16, 1.0)

    x, b, expected = np.zeros(2), np.zeros(2), []
    for outcome, d in zip(outcomes, normals * np.c_[rhos], strict=True):
        expected += [x + b + d, x - b - d][: len(values[outcome])]
        x, b = {
            "F": (x + b + d, 0.2 * b + 0.4 * (d + b)),
            "R": (x - b - d, b - 0.4 * (d + b)),
            "N": (x, b / 2),
        }[outcome]
    np.testing.assert_allclose(spy.points, expected)
    np.testing.assert_allclose(breeder.child, x)
    assert breeder.cost == -10


def test_solis_wets_takes_its_first_step_size_from_the_nearest_other_point():
    breeder = breeder_on(Spy(), cube(2, 20.0), 3)
    for member, point in enumerate([[0.0, 0.0], [3.0, 4.0], [9.0, 9.0]]):
        breeder.population.replace(member, np.array(point), 0.0)
    breeder.child = np.zeros(2)
    assert breeder.first_step_size() == 5 / 4


@pytest.mark.parametrize("children", [1, 2, 10])
def test_g3_breeds_from_the_best_and_two_random_members_face_the_children(children):
    spy = Spy()
    breeder = breeder_on(spy, cube(20), 8)
    replaced = set()
    for _ in range(25):
        points, costs = members(breeder)
        breeder.g3_step(children)
        after = members(breeder)[1]
        assert len(spy.points) == children
        best = points[costs.argmin()]
        mates = np.delete(points, costs.argmin(), axis=0)
        assert any(could_be_children(spy.points, best, mate) for mate in mates)
        assert any(
            sorted(after[[i, j]]) == sorted([costs[i], costs[j], *spy.costs])[:2]
            and (np.delete(after, [i, j]) == np.delete(costs, [i, j])).all()
            for i in range(8)
            for j in range(i)
        )
        replaced |= {
            rank for rank, cost in enumerate(sorted(costs)) if cost not in after
        }
        spy.clear()
    assert len(replaced) > 2  # Not just the worst two.


def test_mgg_keeps_the_best_of_the_family_and_one_by_roulette():
    noise = np.random.default_rng(1)
    spy = Spy(lambda x: noise.random())
    breeder = breeder_on(spy, cube(3), 2)
    ranks = []
    for _ in range(600):
        for member, point in enumerate(noise.uniform(-5, 5, (2, 3))):
            breeder.population.replace(member, point, noise.random())
        points, costs = members(breeder)
        mgg_step(breeder, 2)
        assert could_be_children(spy.points, *points)
        ranked = sorted([*costs, *spy.costs])
        best, lucky = sorted(members(breeder)[1])
        assert best == ranked[0]
        ranks.append(ranked.index(lucky))
        spy.clear()
    np.testing.assert_allclose(np.bincount(ranks), [0, 300, 200, 100], atol=35)


@settings(derandomize=True, deadline=None, max_examples=50)
@given(st.lists(st.tuples(*[st.integers(0, 2**BITS - 1)] * 2), min_size=1, max_size=4))
def test_hamming_counts_the_bits_between_gray_codes(genes):
    box = Box(np.zeros(len(genes)), np.full(len(genes), 2.0**BITS - 1))
    x, y = np.array(genes, float).T.copy()[:, None]
    expected = sum(((a ^ a >> 1) ^ (b ^ b >> 1)).bit_count() for a, b in genes)
    assert hamming(x, y, box) == [expected]


@pytest.mark.parametrize(("threshold", "children"), [(0, 2), (1, 0)])
def test_chc_pairs_mate_only_if_half_their_distance_exceeds_the_threshold(
    threshold, children
):
    spy, box = Spy(), Box(np.zeros(2), np.full(2, 2.0**BITS - 1))
    chc = CHC(breeder_on(spy, box, 2), box, 0)
    chc.breeder.population.replace(0, np.array([3.0, 7.0]), 1.0)
    chc.breeder.population.replace(1, np.array([4.0, 8.0]), 2.0)  # Two bits away.
    chc.threshold = threshold
    chc.restart = lambda: None
    chc.step()
    assert len(spy.points) == children


def test_chc_keeps_the_best_and_restarts_when_the_threshold_runs_out():
    spy, box = Spy(), cube(2)
    chc = CHC(breeder_on(spy, box, 10), box, 0)
    assert chc.threshold == 15
    for _ in range(1000):
        costs, threshold = sorted(members(chc.breeder)[1]), chc.threshold
        chc.step()
        after = sorted(members(chc.breeder)[1])
        if chc.threshold > threshold:
            break
        assert after == sorted(costs + spy.costs)[:10]
        assert chc.threshold == threshold - (after == costs)
        spy.clear()
    assert (threshold, chc.threshold) == (0, 15)
    assert after == sorted([costs[0], *spy.costs[-9:]])
    assert after[-1] > 1e3 * costs[-1]


def test_chc_sw_spends_most_evaluations_in_its_local_search():
    spy, box = Spy(), cube(10)
    chc = CHC(breeder_on(spy, box, 50), box, 100)
    for _ in range(10):
        chc.step()
    assert len(spy.points) > 3 * 10 * 50  # CHC alone makes at most 50 a generation.


@pytest.mark.parametrize("stage", family.STAGES)
def test_in_family_competition_a_father_faces_only_his_best_child(stage):
    spy = Spy()
    fc = family.FamilyCompetition(spy, cube(4), np.random.default_rng(0))
    fathers, steps = fc.costs.copy(), fc.steps.copy()
    spy.clear()
    fc.compete(stage)
    champions = np.reshape(spy.costs, (family.SIZE, fc.length)).min(axis=1)
    np.testing.assert_array_equal(fc.costs, np.minimum(fathers, champions))
    np.testing.assert_array_equal(fc.costs, [bowl(point) for point in fc.points])
    stayed = fathers <= champions
    assert 0 < stayed.sum() < family.SIZE
    adapts = stage != family.DECREASING
    ratios = (fc.steps / steps)[:, stage]
    np.testing.assert_allclose(ratios[stayed], 0.95 if adapts else 1)
    assert (ratios[~stayed].std() > 0.1) == adapts


@pytest.mark.parametrize("name", RIVALS)
def test_compare_knows_each_rival_and_it_spends_its_budget(name):
    task = own_task(bowl, np.array([[-5.0, 5.0]] * 2))
    run = Job(find_solver(name), task, 0, 400).run()
    assert (run.error, run.evaluations) == (None, 400)


@pytest.mark.parametrize("name", ONE_OF_EACH)
def test_rivals_solve_a_bowl_with_a_hole_and_a_seed_fixes_the_run(name):
    def holed(x):
        return np.nan if x[0] < 0 else bowl(x)

    job = Job(RIVALS[name], own_task(holed, np.array([[-5.0, 5.0]] * 2)), 0, 4000)
    run = job.run()
    assert run.best < 1e-3
    assert run.trace == job.run().trace


@pytest.mark.parametrize("name", ONE_OF_EACH)
@pytest.mark.parametrize("bounds", [[[2, 3]], [[2, 2], [-9, 0]], [[2, 2]]], ids=str)
@pytest.mark.parametrize("func", [bowl, lambda x: np.nan, lambda x: -np.inf])
def test_rivals_stay_in_any_box_whatever_the_values(name, bounds, func):
    spy, bounds = Spy(func), np.array(bounds, float)
    run = Job(RIVALS[name], own_task(spy, bounds), 0, 600).run()
    assert (run.error, run.evaluations) == (None, 600)
    assert len(spy.points) == 600 + (func is bowl)  # Its answer is tested for noise.
    assert ((bounds[:, 0] <= spy.points) & (spy.points <= bounds[:, 1])).all()
