"""Arguments that SciPy takes, data as people hold them, and disks that fail."""

import os
import shutil
import socket
import time

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import LinearConstraint, curve_fit, minimize, rosen
from scipy.sparse.linalg import aslinearoperator

from rcma_opt import (
    RCMAWarning,
    plot_history,
    rcma_curve_fit,
    rcma_least_squares,
    rcma_method,
    rcma_minimize,
)

T = np.linspace(0, 5, 24)
Y = np.random.default_rng(0).normal(3 * np.exp(-0.8 * T), 0.05)
BOX = [(0, 9)] * 2


def decay(t, height, rate):
    return height * np.exp(-rate * t)


POPT, PCOV = curve_fit(decay, T, Y)


def test_a_grid_of_another_shape_is_refused():
    with pytest.raises(ValueError, match=r"shape \(4, 6\).*\(6, 4\)"):
        rcma_curve_fit(decay, T.reshape(4, 6), Y.reshape(6, 4))


@pytest.mark.parametrize("hold", [np.array, pd.Series])
def test_omit_cuts_xdata_too(hold):
    def centred(t, level, slope):
        return level + slope * (t - t.mean())

    y = np.where(T < 1, np.nan, Y)
    expected, _ = curve_fit(centred, T, y, nan_policy="omit")
    popt, _ = rcma_curve_fit(centred, hold(T), y, nan_policy="omit")
    np.testing.assert_allclose(popt, expected, 1e-6)


@pytest.mark.parametrize(("column", "first"), [("unused", 0), ("t", 5)])
def test_omit_drops_a_row_only_for_a_column_that_is_read(column, first):
    table = pd.DataFrame({"t": T, "unused": 1.0})
    table.loc[:4, column] = np.nan
    fit = rcma_curve_fit(
        lambda d, a, k: decay(d["t"].to_numpy(), a, k), table, Y, nan_policy="omit"
    )
    for ours, theirs in zip(fit, curve_fit(decay, T[first:], Y[first:]), strict=True):
        np.testing.assert_allclose(ours, theirs, 1e-4)


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize(
    "limit", [{"maxfev": 10, "bounds": (0, 9)}, {"max_nfev": 10, "method": "trf"}]
)
def test_a_limit_on_steps_leaves_room_for_their_differences(limit, seed):
    popt, pcov = rcma_curve_fit(decay, T, Y, [2.5, 1], rng=seed, **limit)
    np.testing.assert_allclose([*popt, *pcov.flat], [*POPT, *PCOV.flat], 1e-4)


def test_a_fit_keeps_time_back_for_its_errors():
    def slow(t, height, rate):
        time.sleep(1e-3)
        return decay(t, height, rate)

    fit = rcma_curve_fit(slow, T, Y, maxtime=1.5, tol=0)
    assert fit.result.stop_reason == "maxtime"
    np.testing.assert_allclose(fit.pcov, PCOV, 1e-4)


def test_a_callback_may_take_x_alone():
    seen = []
    rcma_curve_fit(decay, T, Y, callback=lambda x: seen.append(x))
    rcma_least_squares(lambda p: decay(T, *p) - Y, BOX, callback=seen.append, rng=0)
    assert {each.shape for each in seen} == {(2,)}


class Catalogue:
    items = T


class Sealed:
    items = T

    def __array__(self, *args, **keywords):
        raise RuntimeError("no implicit conversion")


@pytest.mark.parametrize("xdata", [Catalogue(), Sealed()])
def test_any_object_reaches_the_model_untouched(xdata):
    popt, _ = rcma_curve_fit(lambda d, a, k: decay(d.items, a, k), xdata, Y)
    np.testing.assert_allclose(popt, POPT, 1e-5)


def test_a_series_of_integers_gives_the_fit_of_its_array():
    x = pd.Series(range(0, 100_000, 5000))
    popt, _ = rcma_curve_fit(lambda x, a: a * x**4, x, 2e-20 * x.astype(float) ** 4)
    assert popt == pytest.approx([2e-20], rel=1e-9, abs=0)


def test_likely_slips_get_a_warning():
    with pytest.warns(RCMAWarning, match="ydata has one point, and f gives 24"):
        rcma_curve_fit(lambda t, a: a * t, T, [1.0])
    with pytest.warns(RCMAWarning, match="sigma holds -0.1"):
        rcma_curve_fit(decay, T, Y, sigma=np.where(T < 1, -0.1, 0.1))


def test_a_noisy_fit_says_why_it_has_no_errors():
    random = np.random.default_rng(0)
    with pytest.warns(RCMAWarning, match="own random noise hides its Jacobian"):
        rcma_least_squares(
            lambda p: random.normal(decay(T, *p) - Y, 1e-3), BOX, noisy=True, rng=0
        )


def test_iterators_operators_and_keywords_are_taken():
    bounds, limits = (
        zip([-2, -2], [2, 2], strict=True),
        iter([LinearConstraint([1, 1], ub=9)]),
    )
    found = minimize(
        rosen, [0, 0], bounds=bounds, method=rcma_method, options={"rng": 0}
    )
    assert found.fun < 1e-9
    assert rcma_minimize(rosen, BOX, constraints=limits, rng=0).fun < 1e-9
    result = rcma_least_squares(
        lambda p, centre: np.r_[p - centre, 1], BOX, kwargs={"centre": 2}, rng=0,
        jac=lambda p, centre: aslinearoperator(np.eye(3, 2)), workers=None,
    )  # fmt: skip
    assert result.njev and result.x == pytest.approx([2, 2])
    np.testing.assert_allclose(rcma_curve_fit(decay, T, Y, kwargs={}).popt, POPT, 1e-5)


def test_a_name_stays_text_in_plots():
    name = "_Spend_$ % of budget_$"
    fit = rcma_curve_fit(decay, pd.Series(T, name=name), Y, POPT, maxiter=0)
    for ax in fit.plot(), plot_history(fit.result, label=name):
        ax.figure.canvas.draw()
    assert len(ax.get_legend().get_texts()) == 1


def test_a_call_opens_no_socket(monkeypatch):
    monkeypatch.delattr(socket, "socket")
    assert rcma_minimize(rosen, BOX, maxiter=1, rng=0).nit == 1


def test_the_message_tells_of_a_folder_that_was_removed(tmp_path):
    def func(x):
        shutil.rmtree(tmp_path / "runs", ignore_errors=True)
        return rosen(x)

    (tmp_path / "runs").mkdir()
    with pytest.warns(RCMAWarning, match="no file of this run on the disk"):
        result = rcma_minimize(func, BOX, rng=0, checkpoint=tmp_path / "runs/run.rcma")
    assert result.success and "no file of this run on the disk" in result.message


def test_a_finished_run_is_returned_from_a_read_only_file(tmp_path, monkeypatch):
    options = {"bounds": BOX, "rng": 0, "checkpoint": tmp_path / "run.rcma"}
    first = rcma_minimize(rosen, maxfev=300, **options)
    monkeypatch.setattr(os, "access", lambda *_: False)  # No mode stops a superuser.
    assert rcma_minimize(rosen, maxfev=300, **options).fun == first.fun
    with pytest.raises(PermissionError, match="read-only"):
        rcma_minimize(rosen, maxfev=400, **options)
