"""A run is a problem and a ledger, from which all else can be rebuilt."""

import json
import pickle
import runpy
import shutil
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import rosen

from rcma_opt import RCMAOptimizer, RCMAWarning, rcma_curve_fit, rcma_least_squares
from rcma_opt._core.evaluation import LOST, SAVED_RESIDUALS, Evaluation
from rcma_opt._run import ledger
from rcma_opt._run.ledger import Ledger
from rcma_opt._searchers.surrogate.model_search import ModelSearch

SAMPLES = Path(__file__).parent / "data/checkpoints/calls"
SCRIPT = runpy.run_path(SAMPLES.with_name("write_calls.py"))
T, Y, SPIKED, MASKED, ROBUST, decay = (
    SCRIPT[name] for name in ("T", "Y", "SPIKED", "MASKED", "ROBUST", "decay")
)
FITS = {
    "no guess": {},
    "guess": {"p0": [2, 1e-3, 1]},
    "local": {"p0": [2, 1e-3, 1], "maxiter": 0},
    "short": {"p0": [2, 1e-3, 1], "maxfev": 150},
    "robust": ROBUST,
    "batches": {"p0": [2, 1e-3, 1], "batch_size": 8},
}
every_fit = pytest.mark.parametrize("options", FITS.values(), ids=FITS)


class Counted:
    """The model, which keeps the sum of squares of each call."""

    def __init__(self, most=np.inf):
        self.most, self.squares = most, []

    def fit(self, **options):
        def model(t, height, lifetime, level):
            if len(self.squares) >= self.most:
                raise KeyboardInterrupt
            values = decay(t, height, lifetime, level)
            self.squares.append(((values - Y) ** 2).sum())
            return values

        return rcma_curve_fit(model, T, Y, **options)


@pytest.fixture
def path(tmp_path):
    return tmp_path / "run.rcma"


@settings(derandomize=True, deadline=None)
@given(
    st.lists(
        st.tuples(st.sampled_from([0, 1, 2.5, np.nan, None]), st.booleans()),
        max_size=150,
    )
)
def test_a_full_ledger_keeps_the_latest_and_the_best_whenever_it_is_read(steps):
    book, x = Ledger(ledger.NUMBERS // 20), np.zeros(ledger.NUMBERS // 20)
    outcomes = [LOST if value is None else Evaluation(value) for value, _ in steps]
    for id, (_, reads) in enumerate(steps):
        book.record(id, x + id, outcomes[id])
        if reads:
            book.trim()
    book.trim()
    older = max(len(steps) - 18, 0)
    ranked = sorted(range(older), key=lambda id: np.fmin(outcomes[id].cost, np.inf))
    kept = [*sorted(ranked[:2]), *range(older, len(steps))]
    assert [(id, x[-1]) for id, x, *_ in book.rows()] == [(id, id) for id in kept]
    assert book.dropped == len(steps) - len(kept)


def test_memory_and_files_stay_flat(path):
    opt, sizes = RCMAOptimizer([(-2, 3)] * 50, "xhc", rng=0), []
    for _ in range(4):
        for _ in range(12_000):
            trial = opt.ask()
            opt.tell(trial, trial.x[0] ** 2)
        opt.save(path)
        sizes.append(path.stat().st_size)
    assert max(sizes) < 1.01 * min(sizes)


def campaign(count=60):
    opt, told = RCMAOptimizer([(-2, 3)] * 3, rng=0, maxfev=80), []
    for _ in range(count):
        trial = opt.ask()
        told.append([*trial.x, rosen(trial.x), trial.x.sum() - 2])
        opt.tell(trial, told[-1][3], constraints=told[-1][4:])
    return opt, told


def test_the_models_of_a_rebuilt_run_see_every_trial(path):
    opt, told = campaign()
    opt.save(path)
    for _ in range(2):
        opt = RCMAOptimizer.load(path, rebuild=True)
        opt.save(path)
    opt.ask()
    arms = [account.arm for account in opt._run.engine.strategy.search().duties]
    (model,) = (
        a.model for a in arms if isinstance(getattr(a, "model", 0), ModelSearch)
    )
    seen = zip(model.points, model.outcomes, strict=True)
    assert [[*x, each.value, *each.constraints] for x, each in seen] == told


def test_the_ledger_alone_gives_the_best_point_and_its_history():
    opt, _ = campaign()
    pending, before = opt.ask(), opt.result()
    opt._run.discard_engine()
    for name in ("x", "fun", "maxcv", "nfev", "history", "nfev_by_searcher"):
        np.testing.assert_equal(opt.result()[name], before[name])
    opt.tell(pending, -1.0, constraints=[-1])
    assert opt.result().fun == -1


def test_a_rebuilt_fit_has_the_same_problem(path):
    rcma_curve_fit(
        decay, T, SPIKED, [2, 1e-3, 1], checkpoint=path, maxfev=300, **ROBUST
    )
    before = json.loads(path.read_bytes().split(b"\n")[1])
    opt = RCMAOptimizer.load(path, rebuild=True)
    opt.save(path)
    after = json.loads(path.read_bytes().split(b"\n")[1])
    for key in ("problem", "guess", "declared", "from_guess", "ledger"):
        assert after[key] == before[key] is not None
    assert opt._run.engine.context.scales.axes[0].span == np.ptp(T)
    opt.tell(trial := opt.ask(), residuals=np.r_[1e-3, np.zeros(39)])
    assert opt.result().x.tolist() == trial.x.tolist()
    assert opt.result().fun == pytest.approx(0.005 * np.log1p(1e-4), rel=1e-9)


@every_fit
def test_a_fit_counts_every_call_of_the_model_once(options):
    model = Counted()
    result = model.fit(**options).result
    assert result.nfev == len(model.squares) == sum(result.nfev_by_searcher.values())


@every_fit
def test_a_finished_fit_is_repeated_from_its_file(options, path):
    first, again = Counted(), Counted()
    fits = [model.fit(checkpoint=path, **options) for model in (first, again)]
    assert len(again.squares) <= 2
    np.testing.assert_array_equal(fits[0].popt, fits[1].popt)
    np.testing.assert_array_equal(fits[0].pcov, fits[1].pcov)


@every_fit
def test_a_fit_refuses_a_bad_path_before_any_call(options, path):
    with pytest.raises(OSError, match="Cannot write the checkpoint"):
        Counted(0).fit(checkpoint=path / "run.rcma", **options)


@pytest.mark.parametrize("name", ["no guess", "guess", "local"])
def test_ctrl_c_at_any_call_of_a_fit_leaves_the_best_point(name):
    calls = Counted().fit(**FITS[name]).result.nfev
    for most in {1, 2, 9, calls // 2, *range(calls - 25, calls, 4), calls - 1}:
        model = Counted(most)
        with pytest.raises(KeyboardInterrupt) as caught:
            model.fit(**FITS[name])
        result = caught.value.rcma_result
        assert result.nfev == most
        assert 2 * result.cost == pytest.approx(np.nanmin(model.squares), rel=2e-8)


@pytest.mark.filterwarnings("ignore:.*another version of rcma-opt")
@pytest.mark.parametrize("name", [*SCRIPT["CALLS"], "campaign"])
def test_a_released_call_opens_whole(name):
    then = json.loads((SAMPLES / f"4d7b71c-{name}.json").read_text())
    opt = RCMAOptimizer.load(SAMPLES / f"4d7b71c-{name}.rcma")
    assert [[trial.id, trial.x.tolist()] for trial in opt.pending] == then["pending"]
    del then["result"]["message"]  # It counts a robust fit's masked residuals twice.
    then["result"].pop("residuals", None)  # These are measured again.
    for field, expected in then["result"].items():
        np.testing.assert_equal(opt.result()[field], expected, err_msg=field)


@pytest.mark.parametrize("saved_again", [False, True])
@pytest.mark.parametrize("name", SCRIPT["CALLS"])
def test_a_released_call_resumes_to_the_answer_of_a_fresh_one(name, saved_again, path):
    shutil.copyfile(SAMPLES / f"4d7b71c-{name}.rcma", path)
    call, calls = SCRIPT["CALLS"][name], []
    with pytest.warns(RCMAWarning, match="another version"):
        if saved_again:
            RCMAOptimizer.load(path).save(path)
        result = call(lambda value: calls.append(0) or value, checkpoint=path)
    fresh = call(lambda value: value)
    assert result.success and result.message == fresh.message
    then = json.loads((SAMPLES / f"4d7b71c-{name}.json").read_text())["result"]
    assert result.nfev == then["nfev"] + len(calls)
    np.testing.assert_allclose(result.x, fresh.x, rtol=1e-5)
    np.testing.assert_allclose(
        result.get("covariance", 0), fresh.get("covariance", 0), 1e-3
    )


def test_residuals_come_back_on_a_machine_that_rounds_differently(path):
    t = np.linspace(0, 1, SAVED_RESIDUALS + 1)

    def fit(rounding):
        def residuals(p):
            return rounding * (p[0] + p[1] * t - t**2)

        return rcma_least_squares(residuals, [(-2, 2)] * 2, rng=0, checkpoint=path)

    first, again = fit(1.0), fit(1 + 1e-13)
    np.testing.assert_allclose(again.fun, first.fun, atol=1e-6)
    np.testing.assert_allclose(again.covariance, first.covariance, rtol=1e-4)


def test_a_released_fit_unpickles():
    fit = pickle.loads((SAMPLES / "4d7b71c-fit.pickle").read_bytes())
    np.testing.assert_allclose(fit.popt, np.polyfit(T, Y, 1))
    assert str(fit).startswith("slope = ")
