"""Campaigns, studies and fits that earlier releases stored open whole."""

import csv
import json
import pickle
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from rcma_opt import RCMAOptimizer, rcma_curve_fit

FOLDER = Path(__file__).parent / "data" / "checkpoints" / "studies"
FITS = sorted(FOLDER.glob("*.fit.json"))
T = np.linspace(0, 5, 40)
Y = 3 * np.exp(-T / 1.2) + 0.5 + 0.02 * np.sin(40 * T**1.5)
CALLS = {
    "plain": (Y, {}),
    "robust": (Y + 4 * (np.arange(40) == 20), {"loss": "soft_l1", "f_scale": 0.1}),
    "poisson": (np.rint(10 * Y + 2 * np.sin(9 * T)), {"loss": "poisson"}),
}

pytestmark = pytest.mark.filterwarnings("ignore:.*written by another version")


def decay(t, height, lifetime, level):
    return height * np.exp(-t / lifetime) + level


def as_json(value):
    return json.dumps(value, default=lambda array: array.tolist())


def named(pattern):
    paths = sorted(FOLDER.glob(pattern))
    return pytest.mark.parametrize("path", paths, ids=lambda path: path.name)


def assert_is_whole(opt, path):
    stored, result = json.loads(path.with_suffix(".json").read_text()), opt.result()
    for name, column in stored["result"]["trials"].items():
        assert as_json(result.trials[name]) == as_json(column), name
    for name in ("x", "fun", "fun_error", "nfev", "params", "constraints", "history"):
        assert as_json(result.get(name)) == as_json(stored["result"].get(name)), name
    pending = [(trial.id, trial.x) for trial in opt.pending]
    assert as_json(pending) == as_json(stored["pending"])


@named("*.rcma")
def test_a_checkpoint_opens_whole_and_is_saved_whole(path, tmp_path):
    opt = RCMAOptimizer.load(path)
    assert_is_whole(opt, path)
    opt.save(tmp_path / "again.rcma")
    assert_is_whole(RCMAOptimizer.load(tmp_path / "again.rcma"), path)


@named("*-study.pickle")
def test_a_pickled_study_opens_whole_and_takes_its_pending_trials(path):
    opt, trials = pickle.loads(path.read_bytes())
    assert_is_whole(opt, path)
    for trial in trials:
        opt.cancel(trial)
    assert opt.pending == []


@named("*.pickle")
def test_a_pickle_opens_in_a_process_that_has_imported_nothing(path):
    script = "import pickle, sys; pickle.load(open(sys.argv[1], 'rb'))"
    subprocess.run([sys.executable, "-W", "ignore", "-c", script, path], check=True)


@named("*-campaign.rcma")
def test_a_campaign_shows_its_table_and_goes_on(path, tmp_path):
    def rcma(command, *words):
        words = [sys.executable, "-m", "rcma_opt", command, campaign, *words]
        return subprocess.run(words, check=True, capture_output=True, text=True).stdout

    campaign = shutil.copy(path, tmp_path)
    stored = [*csv.DictReader(path.with_suffix(".csv").read_text().splitlines())]
    shown = csv.DictReader(rcma("status", "--csv").splitlines())
    assert [{name: row[name] for name in stored[0]} for row in shown] == stored
    assert {row["state"] for row in stored} == {"complete", "failed", "pending"}
    rcma("tell", "13", "-7.5")
    assert RCMAOptimizer.load(campaign).result().fun == -7.5


@pytest.mark.parametrize("path", FITS, ids=lambda path: path.name)
def test_a_pickled_fit_keeps_its_figures_and_its_report(path):
    stored = json.loads(path.read_text())
    fit = pickle.loads(path.with_suffix("").with_suffix(".pickle").read_bytes())
    for each in (fit, pickle.loads(pickle.dumps(fit))):
        assert (each.params, each.chi2) == (stored["params"], stored["chi2"])
        assert (each.dof, repr(each)) == (stored["dof"], stored["text"])
        assert "pcov" not in stored or each.pcov.tolist() == stored["pcov"]


@pytest.mark.skipif(sys.version_info[:2] != (3, 11), reason="they hold its bytecode")
@pytest.mark.parametrize("path", FITS, ids=lambda path: path.name)
def test_a_pickled_fit_keeps_its_model(path):
    stored = json.loads(path.read_text())
    fit = pickle.loads(path.with_suffix("").with_suffix(".pickle").read_bytes())
    low, high = stored["interval"]
    assert fit.interval("lifetime") == pytest.approx((low, high), abs=(high - low) / 50)
    if "band" in stored:
        np.testing.assert_allclose(fit.predict([0.5, 2.0]), stored["band"], 1e-4)


@named("*-fit.rcma")
def test_a_fit_resumes_from_its_checkpoint(path, tmp_path):
    stored = json.loads(path.with_suffix(".fit.json").read_text())
    y, options = CALLS[path.name.split("-")[1]]
    calls = []

    def model(t, height, lifetime, level):
        calls.append(height)
        return decay(t, height, lifetime, level)

    fit = rcma_curve_fit(model, T, y, checkpoint=shutil.copy(path, tmp_path), **options)
    assert fit.params == pytest.approx(stored["params"], 1e-5)
    assert len(calls) < 200 < fit.result.nfev


@named("*-nevergrad.pickle")
def test_a_pickled_nevergrad_optimizer_goes_on(path):
    opt, candidate = pickle.loads(path.read_bytes())
    assert opt.num_tell == 30
    opt.tell(candidate, -1.0)
    assert (opt.recommend().value == candidate.value).all()
    assert opt.ask().value.shape == (3,)
