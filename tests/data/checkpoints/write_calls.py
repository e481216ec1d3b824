"""Add sample checkpoints of interrupted fits and searches, and of a small campaign.

Run ``python tests/data/checkpoints/write_calls.py PREFIX`` with the release that the
prefix names. A sample that was released is never changed or removed.
"""

import json
import pickle
import sys
from pathlib import Path

import numpy as np
from scipy.optimize import rosen, rosen_der

from rcma_opt import RCMAOptimizer, rcma_curve_fit, rcma_least_squares, rcma_minimize

FOLDER = Path(__file__).with_name("calls")
T = np.linspace(0, 5e-3, 40)
Y = 3 * np.exp(-T / 1.2e-3) + 0.5 + 0.02 * np.sin(1e6 * T**1.5)
SPIKED = Y + 4 * (np.arange(40) == 20)
MASKED = np.ma.array(SPIKED, mask=np.arange(40) % 9 == 2)
ROBUST = {"loss": "cauchy", "f_scale": 0.1}
EVALUATIONS = 400  # Each call is interrupted after so many.


def decay(t, height, lifetime, level):
    with np.errstate(all="ignore"):
        return height * np.exp(-t / lifetime) + level


def fit(y, **options):
    def call(watched, **more):
        def model(t, height, lifetime, level):
            return watched(decay(t, height, lifetime, level))

        return rcma_curve_fit(model, T, y, **options, **more).result

    return call


def masked_residuals(watched, **more):
    def residuals(p):
        return watched(decay(T, *p) - MASKED)

    box = [(0, 10), (1e-4, 1e-2), (-1, 1)]
    return rcma_least_squares(residuals, box, rng=0, **ROBUST, **more)


def gradient(watched, **more):
    def func(x):
        return watched(rosen(x))

    return rcma_minimize(func, x0=[-1.2, 1, 0.5, 2], jac=rosen_der, rng=0, **more)


# Each takes a function through which the objective's returns pass, and more keywords.
CALLS = {
    "plain-fit": fit(Y),
    "robust-fit": fit(SPIKED, **ROBUST),
    "masked-fit": fit(MASKED, p0=[2, 1e-3, 1]),
    "masked-residuals": masked_residuals,
    "gradient": gradient,
}


def write_report(path, result, pending=()):
    report = {"result": result, "pending": [(each.id, each.x) for each in pending]}
    text = json.dumps(report, default=lambda array: array.tolist())
    path.with_suffix(".json").write_text(text + "\n")


def write_call(path, call):
    left = iter(range(EVALUATIONS))

    def watched(value):
        if next(left, None) is None:
            raise KeyboardInterrupt
        return value

    try:
        call(watched, checkpoint=path)
    except KeyboardInterrupt:
        opt = RCMAOptimizer.load(path)
        write_report(path, opt.result(), opt.pending)


def write_campaign(path):
    opt = RCMAOptimizer([(-2, 3)] * 3, rng=0, maxfev=80)
    for _ in range(60):
        trial = opt.ask()
        opt.tell(trial, rosen(trial.x), constraints=[trial.x.sum() - 2])
    opt.ask_batch(4)
    opt.save(path)
    write_report(path, opt.result(), opt.pending)


if __name__ == "__main__":
    FOLDER.mkdir(exist_ok=True)
    prefix = sys.argv[1]
    if any(FOLDER.glob(f"{prefix}-*")):
        sys.exit(f"{prefix} is taken: choose another prefix.")
    for name, call in CALLS.items():
        write_call(FOLDER / f"{prefix}-{name}.rcma", call)
    write_campaign(FOLDER / f"{prefix}-campaign.rcma")
    (FOLDER / f"{prefix}-fit.pickle").write_bytes(
        pickle.dumps(rcma_curve_fit(lambda t, slope, level: slope * t + level, T, Y))
    )
