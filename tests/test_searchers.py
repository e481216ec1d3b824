"""Each searcher alone, on a problem that it exists for, under a ceiling."""

import numpy as np
import pytest
from scipy.stats import ortho_group

from rcma_opt import rcma_minimize
from rcma_opt._core.box import Box
from rcma_opt._core.constants import CHUNK
from rcma_opt._core.evaluation import Evaluation
from rcma_opt._core.incumbent import Incumbent
from rcma_opt._searchers.axis.coordinate import CoordinateSearch
from rcma_opt._searchers.axis.neighbourhood import Neighbourhood
from rcma_opt._searchers.axis.scan import Scan
from rcma_opt._searchers.context import Context
from rcma_opt._searchers.evolution.cma import CMA
from rcma_opt._searchers.evolution.shade import SHADE
from rcma_opt._searchers.gradient.line_search import LineSearch
from rcma_opt._searchers.gradient.quasi_newton import QuasiNewton
from rcma_opt._searchers.local import relative
from rcma_opt._searchers.probes.separability import SeparabilityTest
from rcma_opt._searchers.start import Start
from rcma_opt._searchers.surrogate.history import History
from rcma_opt._searchers.surrogate.lq_cma import LqCMA
from rcma_opt._searchers.surrogate.model import model_near, regression, term_counts
from rcma_opt._searchers.surrogate.trust_region import TrustRegion
from rcma_opt._searchers.traits import Traits

ROTATION = ortho_group.rvs(6, random_state=0)


def ellipsoid(x):
    return float(np.logspace(0, 6, 6) @ (ROTATION @ (x - 1.3)) ** 2)


def discus(x):
    return float([1e8, 1, 1, 1, 1, 1] @ (ROTATION @ (x - 1.3)) ** 2)


def rastrigin(x):
    return float(((x - 1.3) ** 2 + 10 - 10 * np.cos(2 * np.pi * (x - 1.3))).sum())


def context_of(n=6):
    box = Box(np.full(n, -5.0), np.full(n, 5.0))
    best = Incumbent(box.low, box.low)
    context = Context(box, np.random.default_rng(1), best, Traits())
    context.history = History(300, n)
    return context


def evaluations_to(target, searcher, func):
    """Run a searcher, telling each batch backwards, until it reaches the target."""
    context = searcher.context
    while not searcher.finished and context.incumbent.cost > target:
        points = searcher.points
        assert (abs(points) <= 5).all()
        for row in reversed([searcher.take() for _ in points]):
            cost = func(points[row])
            context.incumbent.cost = min(context.incumbent.cost, cost)
            context.history.add(points[row], cost)
            searcher.accept(row, Evaluation(cost))
    return searcher.spent if context.incumbent.cost <= target else np.inf


@pytest.mark.parametrize("offset", [0, 1000])
def test_quasi_newton_solves_a_rotated_ellipsoid(offset):
    searcher = QuasiNewton(context_of(), Start(np.zeros(6)))
    assert (
        evaluations_to(offset + 1e-9, searcher, lambda x: ellipsoid(x) + offset) < 300
    )


def test_trials_for_idle_workers_do_not_cut_descents_short():
    options = dict(batch_size=90, updating="deferred", target=1e-9)
    runs = [rcma_minimize(discus, [(-5, 5)] * 6, rng=s, **options) for s in range(5)]
    assert max(run.fun for run in runs) <= 1e-9
    assert np.median([run.nfev for run in runs]) < 40 * 90


def test_quasi_newton_stops_on_the_bounds():
    centre = np.array([7.0, -9, 1, 2, 6, 0])
    searcher = QuasiNewton(context_of(), Start(np.zeros(6)))
    assert (
        evaluations_to(21 + 1e-9, searcher, lambda x: (x - centre) @ (x - centre)) < 150
    )


def test_quasi_newton_widens_steps_that_the_objective_rounds_away():
    searcher = QuasiNewton(context_of(), Start(np.zeros(6)))
    assert evaluations_to(1e-3, searcher, lambda x: round((x - 1) @ (x - 1), 4)) < 100


def test_many_variables_take_no_square_array():
    n, weights = 300, np.linspace(1, 30, 300)
    descent = QuasiNewton(context_of(n), Start(np.zeros(n), Evaluation(weights.sum())))
    assert len(descent.points) == CHUNK
    assert evaluations_to(1e-8, descent, lambda x: weights @ (x - 1) ** 2) < 60 * n
    assert not hasattr(descent.inverse, "inverse")
    cma = CMA("cma", context_of(n), Start(np.zeros(n), step=0.1), 20)
    assert cma.gaussian.covariance.shape == (n,)
    assert evaluations_to(1.0, cma, lambda x: (x - 1) @ (x - 1)) < 50 * n


def test_a_line_search_lands_on_a_parabolas_vertex():
    line = LineSearch(9.0, -6.0, longest=100, noise=0)  # (t - 3)^2
    line.record(1.0, 4.0, None, None)
    assert line.next_length() == 3
    line.record(3.0, 0.0, None, None)
    assert line.next_length() == 0


def test_a_line_search_goes_on_after_many_trials_at_once():
    line = LineSearch(0.0, -2e-6, longest=100, noise=0)  # t^2 - 2e-6 t
    for length in range(1, 13):
        line.record(length, length**2 - 2e-6 * length, None, None)
    assert 0 < line.next_length() < 1


def test_cma_learns_a_rotated_ellipsoid_and_a_model_saves_most_of_that():
    plain, screened = (
        evaluations_to(
            1e-8, kind("cma", context_of(), Start(np.zeros(6), step=0.2), 9), ellipsoid
        )
        for kind in (CMA, LqCMA)
    )
    assert plain < 3000
    assert screened < plain / 5


def test_a_misleading_model_is_not_trusted():
    noise = np.random.default_rng(0)
    searcher = LqCMA("cma", context_of(), Start(np.zeros(6), step=0.2), 10)
    evaluations_to(-1, searcher, lambda x: noise.random())
    assert searcher.spent > 0.95 * 10 * searcher.generations


def test_cma_converges_into_a_corner():
    searcher = CMA("cma", context_of(), Start(np.zeros(6), step=0.2), 9)
    assert evaluations_to(-30 + 1e-4, searcher, lambda x: x.sum()) < 1500


def test_cma_gives_up_far_behind_the_best():
    context = context_of()
    context.incumbent.cost = -1e6
    searcher = CMA("cma", context, Start(np.zeros(6), step=0.2), 9)
    evaluations_to(-np.inf, searcher, rastrigin)
    assert searcher.spent < 200


def test_the_coordinate_search_solves_rastrigin():
    searcher = CoordinateSearch(
        context_of(),
        Start(np.zeros(6), Evaluation(rastrigin(np.zeros(6))), budget=1200),
    )
    assert evaluations_to(1e-8, searcher, rastrigin) < 600


@pytest.mark.parametrize(("func", "passed"), [(rastrigin, True), (ellipsoid, False)])
def test_separability(func, passed):
    searcher = SeparabilityTest(
        context_of(), Start(np.zeros(6), Evaluation(func(np.zeros(6))))
    )
    evaluations_to(-1, searcher, func)
    assert (searcher.measurements.separable, searcher.spent) == (passed, 6)


def test_a_scan_goes_on_only_along_lines_that_it_has_not_resolved():
    def needle(x):
        ripples = np.cos(97 * x[1]) + np.cos(61 * x[1])
        return x[0] ** 2 + ripples - 9 * (abs(x[1] - 3.21) < 0.01)

    smooth = Scan(context_of(2), Start(np.zeros(2), Evaluation(0.0)), [0, 1])
    evaluations_to(-1, smooth, lambda x: x @ x)
    assert smooth.spent == 24
    assert smooth.measurements.dips == smooth.measurements.flat == []
    rugged = Scan(
        context_of(2), Start(np.ones(2), Evaluation(needle(np.ones(2)))), [0, 1]
    )
    evaluations_to(-np.inf, rugged, needle)
    assert rugged.spent <= 12 + 1536
    assert rugged.measurements.dips[0] == pytest.approx([1, 3.21], abs=0.01)


def test_failures_do_not_pass_for_dips():
    scan = Scan(context_of(2), Start(np.ones(2), Evaluation(2.0)), [0, 1])
    evaluations_to(-1, scan, lambda x: x @ x if x.sum() * 1e6 % 1 < 0.6 else np.nan)
    assert scan.spent == 24


def test_shade_solves_rastrigin():
    searcher = SHADE(context_of(), Start(np.zeros(6), budget=20_000), 60)
    assert evaluations_to(1e-8, searcher, rastrigin) < 20_000


def test_the_trust_region_sees_through_ripples():
    def rippled(x):
        return float((x - 1.3) @ (x - 1.3) + 0.1 * np.sin(300 * x).sum())

    searcher = TrustRegion(
        context_of(), Start(np.zeros(6), Evaluation(rippled(np.zeros(6))), 0.25)
    )
    assert evaluations_to(0.7, searcher, rippled) < 40


def test_the_model_grows_from_a_plane_to_an_exact_quadratic():
    points = np.random.default_rng(0).normal(size=(60, 6))
    costs = np.array([ellipsoid(x) for x in points])
    assert model_near(points[:7], costs[:7]) is None
    sizes = [len(model_near(points[:k], costs[:k]).coefficients) for k in (8, 15, 31)]
    assert sizes == term_counts(6) == [7, 13, 28]
    model = model_near(points, costs)
    np.testing.assert_allclose(model.predict(points), costs, rtol=1e-5)
    np.testing.assert_allclose(model.minimum(10), 1.3, atol=0.02)
    assert np.linalg.norm(model.minimum(0.5)) <= 0.5


def test_past_their_limits_the_models_are_cheaper_or_absent():
    assert [term_counts(n) for n in (26, 101, 301)] == [[27, 53], [102], []]


def test_quasi_newton_narrows_steps_that_are_wider_than_the_landscape():
    searcher = QuasiNewton(context_of(1), Start(np.zeros(1)))
    assert (
        evaluations_to(1e-6, searcher, lambda x: np.log1p((x[0] / 1e-8 - 1) ** 2)) < 150
    )


def test_a_regression_finds_the_quadratic_and_the_variance_under_noise():
    rng = np.random.default_rng(0)
    points = rng.normal(size=(2000, 3))
    costs = (points[:, 0] - points[:, 1]) ** 2 + points[:, 2]
    model, variance = regression(points, rng.normal(costs, 0.5))
    assert np.std(model.predict(points) - costs) < 0.1
    assert variance == pytest.approx(0.25, rel=0.15)
    assert regression(points[:9], costs[:9])[0] is None


def test_a_step_of_an_integer_leaves_the_other_variables_alone():
    context = context_of(2)
    context.box = Box(context.box.low, context.box.high, np.array([0.0, 1.0]))
    point = np.array([0.3, 2.0])
    start = Start(point, Evaluation(1.0), box=relative(context.box, point))
    assert Neighbourhood(context, start).points.tolist() == [[0.3, 3], [0.3, 1]]
