"""Failures that are not their points' fault, and ones that hold the answer back."""

import math
import os
import time
import warnings
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import numpy as np
import pytest
from scipy.optimize import NonlinearConstraint, minimize

from rcma_opt import (
    Choice,
    Integer,
    RCMAOptimizer,
    RCMAWarning,
    rcma_curve_fit,
    rcma_least_squares,
    rcma_minimize,
)

pytestmark = pytest.mark.filterwarnings("ignore:.*raised an error, and rank last")

BOX = [(-3, 4)] * 2
WAYS = {
    "serial": {},
    "batches": {"batch_size": 7},
    "vectorized": {"vectorized": True, "batch_size": 7},
    "async": {"workers": ThreadPoolExecutor(3), "updating": "async"},
    "constraints": {"constraints": NonlinearConstraint(lambda x: x[0], -2, 3)},
}
every_way = pytest.mark.parametrize("way", WAYS.values(), ids=WAYS)


def bowl(x):
    return (x[0] - 1) ** 2 + x[1] ** 2


class Service:
    """An objective that goes down after so many points."""

    def __init__(self, lasts, failure=math.nan):
        self.lasts, self.failure, self.points = lasts, failure, 0

    def __call__(self, x):
        self.points += np.size(x[0])
        if self.points <= self.lasts:
            return bowl(x)
        if isinstance(self.failure, Exception):
            raise self.failure
        return self.failure + 0 * x[0]


@pytest.mark.parametrize(
    "options",
    [{"x0": [3, 3]}, {"bounds": BOX, "catch": ValueError}],
    ids=["unasked", "catch"],
)
def test_an_outage_raises_the_users_error(options):
    service = Service(3, ValueError("no licence"))
    with pytest.raises(ValueError, match="no licence") as caught:
        rcma_minimize(service, rng=0, **options)
    result = caught.value.rcma_result
    assert service.points <= 10 and result.nfev == 3 and not result.success


@every_way
@pytest.mark.parametrize("failure", [math.nan, math.inf])
def test_an_outage_is_no_success(way, failure):
    service = Service(210, failure)
    with pytest.warns(RCMAWarning, match="now fails even at"):
        result = rcma_minimize(service, BOX, rng=0, **way)
    assert not result.success and result.stop_reason == "outage"
    assert service.points < 230 and "failed" not in result.trials["state"]
    assert result.npoints == sum(result.nfev_by_searcher.values()) <= 210


@every_way
@pytest.mark.parametrize("lasts", [0, 21, 56])
@pytest.mark.filterwarnings("ignore:The objective now fails")
def test_the_same_call_goes_on_with_its_whole_budget(way, lasts, tmp_path):
    call = partial(rcma_minimize, rng=0, maxfev=60, checkpoint=tmp_path / "run", **way)
    service = Service(lasts)
    assert not call(service, BOX).success and service.points <= 60
    result = call(mended := Service(math.inf), BOX)
    assert result.npoints == 60 and "failed" not in result.trials["state"]
    assert mended.points >= 60 - lasts


@pytest.mark.parametrize("polish", [True, minimize])
@pytest.mark.parametrize("spared", [1, 2, 5])
def test_an_outage_in_the_last_evaluations_of_a_run_is_found(spared, polish):
    call = partial(rcma_minimize, bounds=BOX, rng=0, polish=polish)
    with pytest.warns(RCMAWarning, match="now fails even at"):
        assert not call(Service(call(bowl).nfev - spared)).success


def test_an_outage_of_a_fit_is_no_success():
    service = Service(30, RuntimeError("down"))
    with pytest.raises(RuntimeError, match="down"):
        rcma_least_squares(lambda x: [service(x), x[1] - 1], BOX, rng=0)


def test_a_resumed_run_finds_that_the_outage_goes_on(tmp_path):
    call = partial(rcma_minimize, x0=[3, 3], rng=0, checkpoint=tmp_path / "run")
    for lasts in (30, 0):
        with pytest.raises(ValueError, match="down"):
            call(Service(lasts, ValueError("down")))
    assert RCMAOptimizer.load(tmp_path / "run").result().nfev == 30


@pytest.mark.filterwarnings("ignore:.*ran past the timeout")
def test_timeouts_of_an_outage_are_not_held_against_their_points(tmp_path):
    def remote(x):
        if os.path.exists(tmp_path / "down"):
            time.sleep(3)
        return bowl(x)

    call = partial(
        rcma_minimize, remote, BOX, timeout=0.2, batch_size=4, maxfev=60, rng=0,
        workers=ThreadPoolExecutor(4), checkpoint=tmp_path / "run",
    )  # fmt: skip
    with pytest.raises(RuntimeError, match="ran past the timeout"):
        call(callback=lambda *_: (tmp_path / "down").touch())
    (tmp_path / "down").unlink()
    result = call()
    assert "failed" not in result.trials["state"] and "crashed_points" not in result


@pytest.mark.parametrize("seed", range(3))
def test_an_objective_that_fails_in_most_places_pays_little(seed):
    def island(x):
        return bowl(x) if abs(x - 1.5).max() < 0.4 else math.nan

    result, opt = rcma_minimize(island, BOX, rng=seed), RCMAOptimizer(BOX, rng=seed)
    assert result.success and result.nfev_by_searcher.get("check", 0) <= 8
    for x in zip(result.trials["x0"][:300], result.trials["x1"], strict=False):
        opt.tell(trial := opt.ask(), island(trial.x))
        assert tuple(trial.x) == x


def test_failures_at_random_are_no_outage():
    for seed in range(5):
        random = np.random.default_rng(seed)
        result = rcma_minimize(
            lambda x, random: bowl(x) if random.random() > 0.2 else float(""),
            x0=[3, 3], args=(random,), catch=ValueError, rng=seed,
        )  # fmt: skip
        assert result.success and result.fun < 1e-8


T = np.linspace(0, 5, 40)
Y = 3 * np.exp(-T / 2) + np.random.default_rng(0).normal(0, 0.05, 40)


def buggy(t, height, tau):
    return height * np.exp(-t / tau) + (np.zeros(3) if tau > 1 else 0)


@pytest.mark.parametrize("p0", [[1, 0.5], None])
@pytest.mark.parametrize("seed", range(2))
def test_an_error_that_holds_a_fit_back_is_raised(p0, seed):
    with pytest.raises(ValueError, match="broadcast") as caught:
        rcma_curve_fit(buggy, T, Y, p0, rng=seed)
    assert "holds the answer back" in caught.value.__notes__[-2]


@pytest.mark.parametrize("edge", [0, 1, -300])
def test_an_error_that_holds_a_search_back_is_raised_unless_it_is_named(edge, tmp_path):
    def walled(x):
        return float("") if x[0] < edge else (x[0] - edge + 2) ** 2 + (x[1] - 1) ** 2

    call = partial(rcma_minimize, walled, x0=[edge + 3, 3], rng=0)
    for _ in range(2):  # A finished run does not forget it.
        with pytest.raises(ValueError, match="could not convert"):
            call(checkpoint=tmp_path / "run")
    assert call(catch=ValueError).x == pytest.approx([edge, 1], abs=1e-2)


@pytest.mark.parametrize(
    ("term", "guess", "edge"),
    [
        (math.sqrt, 1, 0),
        (lambda d: math.sqrt(d - 3), 4, 3),
        (math.acos, 0.2, 1),
        (lambda d: d - 2 + 0 * math.log(d - 2), 3, 2),
    ],
    ids=["root", "shifted", "acos", "log"],
)
def test_a_fit_may_end_at_the_edge_of_its_models_domain(term, guess, edge):
    t = np.linspace(0, 1, 20)
    y = np.random.default_rng(0).normal(1 - 0.1 * t, 0.01)
    with warnings.catch_warnings(action="ignore"):
        fit = rcma_curve_fit(lambda t, a, d: a + term(d) * t, t, y, [1, guess])
    assert fit.popt == pytest.approx([y.mean(), edge], abs=1e-3)


def test_a_branch_that_divides_by_zero_is_no_such_edge():
    t = np.linspace(0, 1, 20)
    with pytest.raises(ZeroDivisionError):
        rcma_curve_fit(
            lambda t, a, d: a + float(d) / int(d > 2) * t, t, 1 + t + t**2 / 9, [1, 3]
        )


@pytest.mark.parametrize("root", [math.sqrt, np.sqrt])
def test_the_other_parameters_are_fitted_along_such_an_edge(root):
    t, wave = np.linspace(0, 1, 20), np.cos(np.linspace(0, 9, 20))
    y = np.random.default_rng(0).normal(1 - 0.1 * t + wave, 0.01)
    with warnings.catch_warnings(action="ignore"):
        fit = rcma_curve_fit(
            lambda t, b, a, d: b * wave + a + root(d - 3) * t, t, y, [1, 1, 4]
        )
    assert fit.popt == pytest.approx([*np.polyfit(wave, y, 1), 3], abs=1e-4)


@pytest.mark.parametrize("gap", [0, 1e-3, 1])
def test_an_error_beside_a_true_minimum_is_forgiven(gap):
    def near(x):
        return float("") if x[0] < 1 - gap else 5 + bowl(x)

    assert rcma_minimize(near, x0=[3, 3], rng=0).fun == pytest.approx(5)


@pytest.mark.parametrize(
    "space",
    [
        {"a": Integer(0, 5), "b": Integer(0, 5)},
        {"a": Integer(-40, 60), "b": Choice([7, 2, 0, 5, 4])},
    ],
    ids=["small", "large"],
)
@pytest.mark.parametrize("batch_size", [None, 5])
def test_a_discrete_point_that_failed_once_is_tried_again(space, batch_size):
    slips = [OSError("busy")]

    def cost(p):
        if p == {"a": 3, "b": 2} and slips:
            raise slips.pop()
        return (p["a"] - 3) ** 2 + (p["b"] - 2) ** 2

    result = rcma_minimize(cost, space, catch=OSError, rng=0, batch_size=batch_size)
    assert result.success and result.params == {"a": 3, "b": 2} and not slips
    assert "failed" not in result.trials["state"]


@pytest.mark.parametrize("batch_size", [None, 6])
def test_outputs_keep_equalities_through_an_outage_and_a_resume(batch_size, tmp_path):
    def can(p, service, waste=0.0):
        if math.isnan(service([0, 0])):
            return math.nan
        return {
            "volume": p["r"] ** 2 * p["h"],
            "tin": p["r"] * (p["r"] + p["h"]) + waste,
        }

    call = partial(
        rcma_minimize, can, {"r": (0.1, 5), "h": (0.1, 5)}, rng=0,
        batch_size=batch_size,
        outputs={"volume": "maximize", "tin": (None, 3)}, checkpoint=tmp_path / "run",
        constraints=NonlinearConstraint(lambda p: p["h"] * p["r"], 0.75, 0.75),
    )  # fmt: skip
    with pytest.warns(RCMAWarning, match="now fails even at"):
        assert call(args=(Service(30),)).nfev == 30
    with pytest.raises(ValueError, match=r"different objective.*tin = "):
        call(args=(Service(math.inf), 0.1))
    result = call(args=(Service(math.inf),))
    assert result.success and result.fun == pytest.approx(1.125, abs=1e-5)
