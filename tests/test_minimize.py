"""The promises of rcma_minimize that go beyond differential_evolution's."""

import time
import traceback
from functools import partial

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import NonlinearConstraint, minimize, rosen

from rcma_opt import RCMAOptimizer, rcma_minimize

BOX = [(-2, 3)] * 3


def recorded(points, func=rosen):
    return lambda x: points.append(x.tolist()) or func(x)


@pytest.mark.parametrize("strategy", ["auto", "expensive", "xhc"])
@pytest.mark.parametrize("batch_size", [None, 7])
def test_a_hand_written_loop_visits_the_same_points(strategy, batch_size):
    options = {"rng": 5, "maxfev": 210, "x0": [0, 1, 2], "integrality": [0, 0, 1]}
    ours, by_hand = [], []
    result = rcma_minimize(
        recorded(ours), BOX, strategy=strategy, batch_size=batch_size, **options
    )
    optimizer = RCMAOptimizer(BOX, strategy, **options)
    while not optimizer.done:
        trials = optimizer.ask_batch(batch_size or 1)
        optimizer.tell_batch(trials, [recorded(by_hand)(trial.x) for trial in trials])
    assert ours == by_hand
    np.testing.assert_equal(dict(result), dict(optimizer.result()))


@pytest.mark.parametrize("strategy", ["auto", "expensive", "xhc"])
@pytest.mark.parametrize("maxiter", [0, 3, None])
def test_a_loop_with_polish_visits_the_same_points(strategy, maxiter):
    options = {"rng": 5, "maxiter": maxiter, "polish": True}
    ours, by_hand = [], []
    result = rcma_minimize(recorded(ours), BOX, strategy=strategy, **options)
    optimizer = RCMAOptimizer(BOX, strategy, **options)
    while not optimizer.done:
        trial = optimizer.ask()
        optimizer.tell(trial, recorded(by_hand)(trial.x))
    assert ours == by_hand
    # A default search that converges has refined its best point by itself.
    if maxiter is not None or strategy == "xhc":
        assert result.nfev_by_searcher["polish"] > 0
    np.testing.assert_equal(dict(result), dict(optimizer.result()))


@st.composite
def variables(draw):
    low = draw(st.floats(-1e6, 1e6))
    kind = draw(st.sampled_from(["real", "fixed", "integer", "log"]))
    low = abs(low) + 1e-9 if kind == "log" else low
    width = draw(st.floats(1 if kind == "integer" else 1e-9, 1e6))
    return low, low + width * (kind != "fixed"), kind


@settings(max_examples=40, deadline=None, derandomize=True)
@given(
    st.lists(variables(), min_size=1, max_size=4),
    st.sampled_from([True, partial(minimize, method="trust-constr")]),
    st.sampled_from([None, "ineq", "eq"]),
    st.integers(1, 80),
    st.sampled_from([None, 3]),
)
@pytest.mark.filterwarnings("ignore:::scipy")
def test_no_call_leaves_the_space_or_the_budget(space, polish, kind, maxfev, batch):
    low, high, kinds = map(np.array, zip(*space, strict=True))
    integer, points = kinds == "integer", []

    def fraction(x):
        assert (low <= x).all() and (x <= high).all()
        assert (x[integer] == x[integer].round()).all()
        return ((x - low) / (high - low + 1e-9)).mean()

    result = rcma_minimize(
        recorded(points, fraction),
        np.column_stack([low, high]),
        x0=np.where(integer, np.floor(high), high),
        constraints=[{"type": kind, "fun": lambda x: fraction(x) - 0.3}]
        if kind
        else (),
        integrality=integer,
        log_scale=kinds == "log",
        polish=polish if kind != "eq" else True,
        maxiter=1,
        popsize=2,
        maxfev=maxfev,
        batch_size=batch,
        rng=0,
    )
    assert result.nfev == len(points) <= maxfev
    assert sum(result.nfev_by_searcher.values()) == result.nfev


def test_an_integer_with_fractional_bounds_takes_each_value_inside_them():
    points = []
    rcma_minimize(
        recorded(points, np.sum), [(0.2, 3.7)], integrality=True, maxiter=3, rng=0
    )
    assert {x for (x,) in points} == {1, 2, 3}


def test_log_scale_searches_every_decade_in_the_users_units():
    result = rcma_minimize(
        lambda x: (np.log10(x[0]) + 9) ** 2, [(1e-12, 1e3)], log_scale=True, rng=0
    )
    assert result.x[0] == pytest.approx(1e-9, rel=1e-6)


def test_nan_never_wins():
    result = rcma_minimize(
        lambda x: np.nan if x[0] < 1.2 else rosen(x), BOX, x0=0, maxiter=20, rng=0
    )
    assert result.fun == rosen(result.x)
    hopeless = rcma_minimize(lambda x: np.nan, BOX, maxiter=2, rng=0)
    assert not hopeless.success and "No finite value" in hopeless.message


def test_limits_as_people_type_them():
    result = rcma_minimize(rosen, BOX, maxiter=1e3, maxfev=1e2, rng=0)
    assert (result.nfev, result.stop_reason) == (100, "maxfev")


def test_target_ends_the_run_at_once_even_in_polish():
    points = []
    result = rcma_minimize(recorded(points), BOX, maxiter=0, target=1e-3, rng=0)
    assert (result.stop_reason, result.success) == ("target", True)
    assert sum(rosen(x) <= 1e-3 for x in points) == 1


@pytest.mark.parametrize("options", [{}, {"batch_size": 50}, {"maxiter": 0}])
def test_maxtime_covers_initialisation_batches_and_polish(options):
    points = []

    def slow_at_last(x):
        time.sleep(0.3 * (len(points) == 7))
        return rosen(x)

    result = rcma_minimize(
        recorded(points, slow_at_last), BOX, popsize=1, maxtime=0.3, rng=0, **options
    )
    assert result.nfev == len(points) <= 7


@pytest.mark.parametrize("kind", [KeyboardInterrupt, ValueError, np.linalg.LinAlgError])
@pytest.mark.parametrize("options", [{}, {"batch_size": 8}, {"maxiter": 0}])
def test_an_exception_propagates_with_the_best_result(kind, options):
    values, error = [], kind("mine")

    def failing(x):
        if len(values) == 51:
            raise error
        values.append(rosen(x))
        return values[-1]

    with pytest.raises(kind) as caught:
        rcma_minimize(failing, BOX, rng=0, **options)
    assert caught.value is error and error.args == ("mine",)
    result = error.rcma_result
    assert (result.fun, result.nfev, result.success) == (min(values), 51, False)
    assert f"fun = {min(values)}" in "".join(traceback.format_exception(error))


def test_stop_iteration_from_a_constraint_ends_the_run():
    allowance = iter(range(9))
    constraint = NonlinearConstraint(lambda x: next(allowance), 0, 99)
    result = rcma_minimize(rosen, BOX, constraints=constraint, rng=0)
    assert (result.nfev, result.success, result.stop_reason) == (8, False, "exception")


@pytest.mark.parametrize(("scale", "offset"), [(1, 0), (1e-30, 0), (1e30, 0), (1, 1e4)])
def test_polish_does_not_depend_on_the_scale_of_the_objective(scale, offset):
    result = rcma_minimize(
        lambda x: scale * rosen(x) + offset, BOX, maxiter=0, strategy="xhc", rng=0
    )
    assert rosen(result.x) < 1e-6
    assert result.nfev < 500


def test_polish_at_an_optimum_costs_one_gradient():
    result = rcma_minimize(
        lambda x: 1e4 + x @ x, [(-1, 2)] * 300, x0=0, maxiter=0, popsize=0, rng=0
    )
    assert result.nfev_by_searcher["polish"] <= 310


def test_polish_binds_args_for_a_users_method():
    result = rcma_minimize(
        lambda x, a: rosen(x) + a, BOX, (2,), maxiter=0, polish=minimize, rng=0
    )
    assert result.fun == pytest.approx(2)


def test_progress_shows_evaluations_best_value_and_time_left(capsys):
    result = rcma_minimize(rosen, BOX, maxfev=120, progress=True, rng=0)
    last = capsys.readouterr().err.split("\r")[-1]
    assert "120/120" in last and "<00:00" in last and f"best={result.fun:.6g}" in last
    assert result.fun == rcma_minimize(rosen, BOX, maxfev=120, rng=0).fun


@pytest.mark.parametrize(
    "options",
    [
        {"updating": "later"},
        {"updating": "async", "workers": map},
        {"batch_size": 0},
        {"workers": 1.5},
        {"maxfev": 0},
        {"maxtime": -1},
        {"log_scale": True},
        {"constraints": {"type": "less", "fun": rosen}},
        {"constraints": NonlinearConstraint(rosen, None, 1)},
    ],
)
def test_bad_input_is_named_before_the_first_evaluation(options):
    with pytest.raises(ValueError, match=next(iter(options))):
        rcma_minimize(pytest.fail, BOX, **options)


@pytest.mark.parametrize("vectorized", [False, True])
def test_a_masked_value_never_wins(vectorized):
    result = rcma_minimize(
        lambda x: np.ma.array(x[0] + 1, mask=x[0] < 0), [(-5, 5)] * 2,
        rng=0, maxfev=300, vectorized=vectorized, updating="deferred",
    )  # fmt: skip
    assert 0 <= result.x[0] < 1e-6 and result.fun == result.x[0] + 1


def test_a_masked_constraint_counts_as_violated():
    masked = {"type": "ineq", "fun": lambda x: np.ma.array(1.0, mask=x[0] < 0)}
    result = rcma_minimize(
        lambda x: x[0], [(-5, 5)], constraints=masked, rng=0, maxfev=300
    )
    assert 0 <= result.x[0] < 1e-6
