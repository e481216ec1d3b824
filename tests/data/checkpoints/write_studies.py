"""Add samples of a campaign, of studies and of fits, with what each one reported.

Run ``python - PREFIX < write_studies.py`` in this folder, with the release that the
prefix names. Run as a file, it would leave its path in the pickled models. A sample
that was released is never changed or removed.
"""

import csv
import json
import pickle
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

from rcma_opt import (
    Choice,
    Integer,
    RCMAOptimizer,
    Real,
    rcma_curve_fit,
    rcma_least_squares,
)

FOLDER = Path("studies")
SPACE = """
heat = [280, 400]
plates = {low = 3, high = 40, integer = true}
packing = {choices = ["ring", "saddle", "mesh"]}
gauge = {low = 1, high = 5, log = true, when = {packing = ["mesh"]}}
"""
T = np.linspace(0, 5, 40)
Y = 3 * np.exp(-T / 1.2) + 0.5 + 0.02 * np.sin(40 * T**1.5)
# The data and the keywords of each fit.
FITS = {
    "plain": (Y, {}),
    "robust": (Y + 4 * (np.arange(40) == 20), {"loss": "soft_l1", "f_scale": 0.1}),
    "poisson": (np.rint(10 * Y + 2 * np.sin(9 * T)), {"loss": "poisson"}),
}


def decay(t, height, lifetime, level):
    with np.errstate(all="ignore"):
        return height * np.exp(-t / lifetime) + level


def write_json(path, report):
    text = json.dumps(report, default=lambda array: array.tolist())
    path.write_text(text + "\n")


def write_report(path):
    opt = RCMAOptimizer.load(path)
    pending = [(each.id, each.x) for each in opt.pending]
    write_json(path.with_suffix(".json"), {"result": opt.result(), "pending": pending})


def rcma(*words):
    command = [sys.executable, "-m", "rcma_opt", *map(str, words)]
    return subprocess.check_output(command, text=True)


def write_campaign(path):
    with tempfile.TemporaryDirectory() as folder:
        campaign, space = Path(folder, "column.rcma"), Path(folder, "space.toml")
        space.write_text(SPACE)
        rcma("new", campaign, space, "--maxfev", 40, "--seed", 0)
        for row in csv.DictReader(rcma("ask", campaign, "-n", 12).splitlines()):
            value = (float(row["heat"]) / 50 - 7) ** 2 + float(row["gauge"] or 2)
            rcma("tell", campaign, row["id"], "nan" if row["id"] == "4" else value)
        rcma("tell", campaign, 5, 41.7, "--amend")
        rcma("ask", campaign, "-n", 3)
        path.with_suffix(".csv").write_text(rcma("status", campaign, "--csv"))
        path.write_bytes(campaign.read_bytes())
    write_report(path)


def noisy_study():
    random, opt = (
        np.random.default_rng(0),
        RCMAOptimizer([(-3, 4)] * 2, maxfev=300, rng=0),
    )
    while not opt.done:
        trial = opt.ask()
        opt.tell(trial, trial.x @ trial.x + random.normal(0, 0.5))
    return opt


def constrained_study():
    space = {
        "x": Real(0.1, 10, log=True),
        "n": Integer(1, 9),
        "kind": Choice(["a", None, (1, 2)]),
    }
    opt = RCMAOptimizer(space, maxfev=60, rng=0)
    for _ in range(40):
        trial = opt.ask()
        x, n = trial.params["x"], trial.params["n"]
        opt.tell(trial, x + n, constraints=[6 - x, 3 - n])
    opt.add({"x": 9.0, "n": 4, "kind": None}, 13.0, constraints=[-3, -1])
    opt.cancel(opt.ask_batch(3)[0])
    return opt


def residual_study():
    opt = RCMAOptimizer([(0, 10), (0.1, 10), (-1, 1)], maxfev=200, rng=0)
    for _ in range(120):
        trial = opt.ask()
        opt.tell(trial, residuals=decay(T, *trial.x) - Y)
    opt.ask_batch(2)
    return opt


def write_study(path, opt):
    opt.save(path)
    write_report(path)
    path.with_suffix(".pickle").write_bytes(pickle.dumps((opt, opt.pending)))


def figures_of(fit):
    figures = {name: getattr(fit, name) for name in ("params", "chi2", "dof")}
    return figures | {"text": repr(fit), "interval": fit.interval("lifetime")}


def write_fit(path, y, options):
    fit = rcma_curve_fit(decay, T, y, checkpoint=path, **options)
    write_report(path)
    path.with_suffix(".pickle").write_bytes(pickle.dumps(fit))
    figures = figures_of(fit) | {"pcov": fit.pcov, "band": fit.predict([0.5, 2.0])}
    write_json(path.with_suffix(".fit.json"), figures)


def write_named_fit(path):
    box = {"height": (0, 10), "lifetime": Real(0.1, 10, log=True), "level": (-1, 1)}
    fit = rcma_least_squares(lambda p: decay(T, **p) - Y, box, rng=0)
    path.write_bytes(pickle.dumps(fit))
    write_json(path.with_suffix(".fit.json"), figures_of(fit))


def write_nevergrad(path):
    from rcma_opt.nevergrad import RCMA

    opt = RCMA(3, budget=100)
    opt.parametrization.random_state.seed(0)
    for _ in range(30):
        candidate = opt.ask()
        opt.tell(candidate, float(((candidate.value - 1) ** 2).sum()))
    path.write_bytes(pickle.dumps((opt, opt.ask())))


if __name__ == "__main__":
    FOLDER.mkdir(exist_ok=True)
    prefix = sys.argv[1]
    if any(FOLDER.glob(f"{prefix}-*")):
        sys.exit(f"{prefix} is taken: choose another prefix.")
    write_campaign(FOLDER / f"{prefix}-campaign.rcma")
    for study in (noisy_study, constrained_study, residual_study):
        name = study.__name__.replace("_", "-")
        write_study(FOLDER / f"{prefix}-{name}.rcma", study())
    for name, (y, options) in FITS.items():
        write_fit(FOLDER / f"{prefix}-{name}-fit.rcma", y, options)
    write_named_fit(FOLDER / f"{prefix}-named-fit.pickle")
    write_nevergrad(FOLDER / f"{prefix}-nevergrad.pickle")
