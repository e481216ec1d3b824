"""The suites of the panel. Each scores one run of a strategy on a problem and a seed.

A score that counts calls or measures an error is a base-10 logarithm, so that a
difference of 0.3 is a factor of two. Lower is better there, and higher elsewhere.
"""

import math
from collections.abc import Callable, Collection
from functools import partial
from pathlib import Path
from typing import NamedTuple

import studies_designs
import studies_fitting
import study_bbob_constrained
import study_classic
import study_fits
import study_nist
import study_noisy
from rcma_opt.benchmarks._jobs import Solver
from rcma_opt.benchmarks._problems import SUITES, find_task
from rcma_opt.benchmarks._scores import Scale
from studies_designs import DESIGNS, SOLVED
from studies_harness import minimizer
from studies_landscapes import OBJECTIVES, deepest_well, true_error
from studies_scoring import run, scores_after, solver_named
from studies_workers import simulate
from study_targets import TARGETS

# From ESA's GTOP database, and Wales and Doye (1997).
BEST_KNOWN = {
    "cassini1": 4.9307,
    "gtoc1": -1_581_950,
    "sagas": 18.19,
    "rosetta": 1.343,
    "lennard_jones_15": -52.3227,
}


class Suite(NamedTuple):
    """The names of some scores, and ``measure(solver, seed, problem)`` for them."""

    scores: list[str]
    problems: Callable[[], Collection]
    measure: Callable[..., list[float]]


def _targets(budgets, problems, n=10, solvers=solver_named, tasks=find_task) -> Suite:
    measure = partial(scores_after, solvers, tasks, n, budgets)
    return Suite([f"{b:,} per variable" for b in budgets], lambda: problems, measure)


def _suite(name: str) -> Suite:
    suite = TARGETS[name]
    return _targets(suite.budgets, suite.names, tasks=suite.task)


def _fit(load, prefix: str, solver: str, seed: int, problem: tuple) -> list[float]:
    right, _, _, calls, *_ = studies_fitting.run(load, prefix + solver, *problem, seed)
    return [100 * right, math.log10(calls)]


def _fits(load, names: Collection[str], boxes: Collection[str], prefix="") -> Suite:
    problems = [(box, name) for box in boxes for name in names]
    return Suite(["right", "log calls"], lambda: problems, partial(_fit, load, prefix))


def _classic(solver: str, seed: int, name: str) -> list[float]:
    found, calls, *_ = study_classic.measure(solver, name, seed)
    return [100 * found, math.log10(calls)]


def _wells(solver: str, seed: int, problem: tuple[int, int, int]) -> list[float]:
    n, maxiter, draw = problem
    wells = 1000 * seed + 20 * maxiter + draw  # No two problems share theirs.
    return [100 * deepest_well(solver, n, maxiter, wells)]


def _noisy(solver: str, seed: int, problem: tuple[str, str]) -> list[float]:
    return study_noisy.measure(10, 1000, solver, seed, *problem)[:1]


def _misleading(solver: str, seed: int, problem: tuple[str, int]) -> list[float]:
    return [math.log10(true_error(1000, *problem, solver, seed) + 1e-8)]


def _design(solver: str, seed: int, name: str) -> list[float]:
    error, *calls, _ = studies_designs.run(minimizer(solver), DESIGNS[name], rng=seed)
    return [100 * (error <= SOLVED), math.log10(max(calls))]


def _hard(solver: str, seed: int, name: str) -> list[float]:
    best = run(solver_named(solver), find_task(name, 0, seed), seed, 50_000).best
    return [math.log10(abs(best / BEST_KNOWN[name] - 1) + 0.01)]


def _fm_sound(solver: str, seed: int, draw: int) -> list[float]:
    seed = 3 * seed + draw
    made = run(solver_named(solver), find_task("fm_sound", 0, seed), seed, 100_000)
    return [math.log10(made.evaluations if made.best <= 1e-8 else 200_000)]


def _workers(count: int, budget: int, solver: str, seed: int, name: str) -> list[float]:
    clocked = Solver(solver, partial(simulate, solver, count, seed))
    return [
        Scale(None).score(run(clocked, find_task(name, 10, seed), seed, budget), 1e9)
    ]


def _by_ask_and_tell(name: str) -> Solver:
    return Solver(name, partial(study_bbob_constrained.ask_and_tell, name))


def suites(nist_folder: Path | None) -> dict[str, Suite]:
    """Return every suite. Those of NIST's fits need the folder of its files."""
    bbob, constrained = SUITES["bbob"], SUITES["bbob-constrained"]
    nist = partial(study_nist.load, nist_folder), study_nist.MODELS, study_nist.BOXES
    lab = study_fits.load, study_fits.EXPERIMENTS, ["careless", "wide"]
    narrow = study_fits.load, study_fits.NARROW, ["careless"]
    wells = [(n, most, draw) for n in (2, 3) for most in (5, 10) for draw in range(20)]
    noisy = [(kind, name) for kind in study_noisy.RANDOM for name in study_noisy.NAMES]
    misleading = [(name, n) for name in OBJECTIVES for n in (3, 10)]
    on_nist = {"nist": _fits(*nist), "nist-residuals": _fits(*nist, "fit-")}
    return (on_nist if nist_folder else {}) | {
        "lab": _fits(*lab),
        "lab-residuals": _fits(*lab, "fit-"),
        "narrow": _fits(*narrow),
        "narrow-residuals": _fits(*narrow, "fit-"),
        "classic": Suite(["found", "log calls"], study_classic.functions, _classic),
        "wells": Suite(["depth"], lambda: wells, _wells),
        "bbob": _suite("bbob"),
        "bbob-20": _targets([100, 1000], bbob, 20),
        "rough": _suite("rough"),
        "float32": _suite("float32"),
        "noisy": Suite(["1,000 per variable"], lambda: noisy, _noisy),
        "misleading": Suite(["log error"], lambda: misleading, _misleading),
        "constrained": _targets([100], constrained),
        "constrained-ask": _targets([100], constrained, solvers=_by_ask_and_tell),
        "mixint": _suite("mixint"),
        "workers-16": Suite(["10,000"], lambda: bbob, partial(_workers, 16, 10_000)),
        "workers-64": Suite(["12,800"], lambda: bbob, partial(_workers, 64, 12_800)),
        "hard": Suite(["log gap"], lambda: BEST_KNOWN, _hard),
        "fm-sound": Suite(["log calls"], lambda: range(3), _fm_sound),
        "designs": Suite(["solved", "log calls"], lambda: DESIGNS, _design),
        "bbob-long": _targets([10_000], bbob),
        "cec2017": _suite("cec2017"),
    }


SLOW = ["designs", "bbob-long", "cec2017"]
