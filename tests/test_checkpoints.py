"""A saved run goes on: exactly with the same code, and whole with any other."""

import json
import os
import pickle
import runpy
import shutil
import subprocess
import sys
from contextlib import nullcontext
from pathlib import Path

import numpy as np
import pytest
from scipy.optimize import rosen

import rcma_opt
from rcma_opt import RCMAOptimizer, RCMAWarning, XHCSettings, rcma_minimize
from rcma_opt._checkpoint import envelope, file, working
from rcma_opt._core.state import State
from rcma_opt._searchers.searcher import Searcher

STRATEGIES = ["auto", "expensive", "xhc"]
INTERRUPTED = Path(__file__).parent / "data/checkpoints/interrupted"
SAMPLES = sorted(Path(__file__).parent.glob("data/checkpoints/*.rcma"))
KINDS = sorted(Path(__file__).parent.glob("data/checkpoints/kinds/*.rcma"))
PROBLEM = {
    "bounds": [(-5, 5), (1e-3, 1e3), (0, 9), (2, 2), (-1, 3)],
    "log_scale": [False, True, False, False, False],
    "integrality": [False, False, True, False, False],
}
# The samples named v1 are those of 93f4d6d.
every_release = pytest.mark.parametrize("release", ["v1", "3f5e611", "4d7b71c"])
every_strategy = pytest.mark.parametrize("strategy", STRATEGIES)


def advance(opt, steps):
    """Tell the oldest pending trial and ask for one more, so many times."""
    points = []
    for _ in range(steps):
        points.append(opt.ask().x.tolist())
        trial = opt.pending[0]
        opt.tell(trial, ((trial.x - 2.5) ** 2).sum(), violation=trial.x[0] - 4)
    return points


def in_mid_run(strategy, steps=200, **options):
    opt = RCMAOptimizer(strategy=strategy, rng=0, **PROBLEM | options)
    opt.ask_batch(3)
    advance(opt, steps)
    return opt


def assert_holds(opt, result, pending):
    assert [[trial.id, trial.x.tolist()] for trial in opt.pending] == pending
    found = opt.result()
    for name, expected in result.items():
        if name == "population":  # A logarithm and back may cost the last bits.
            np.testing.assert_allclose(found[name], expected, rtol=1e-14)
        else:
            np.testing.assert_equal(found[name], expected, err_msg=name)


def pending_of(opt):
    return [[trial.id, trial.x.tolist()] for trial in opt.pending]


def edit(path, change):
    """Change a file's durable part, as if another release had written it."""
    facts = json.loads(path.read_bytes().split(b"\n")[1])
    change(facts)
    path.write_bytes(b"".join(envelope.seal(json.dumps(facts).encode(), b"other code")))


def resume(opt, path):
    """Go on from a file as rcma_minimize does, and say whether there was one."""
    fresh = opt._run
    opt._hold(file.resume(path, fresh))
    return opt._run is not fresh


def of_another_version():
    return pytest.warns(RCMAWarning, match="written by another version")


@pytest.fixture
def path(tmp_path):
    return tmp_path / "run.rcma"


@every_strategy
@pytest.mark.parametrize("steps", [0, 7, 200])
@pytest.mark.parametrize("rebuild", [False, True])
def test_a_load_keeps_the_result_and_the_pending_trials(strategy, steps, rebuild, path):
    opt = in_mid_run(strategy, steps)
    opt.save(path)
    loaded = RCMAOptimizer.load(path, rebuild=rebuild)
    assert_holds(loaded, opt.result(), pending_of(opt))
    loaded.tell(opt.pending[0], -1.0)
    assert loaded.result().x.tolist() == opt.pending[0].x.tolist()
    assert loaded.ask().id == opt.ask().id


@every_strategy
def test_a_long_run_is_exact_whichever_searchers_are_at_work(strategy, path):
    def rugged(x):
        return (x**2).sum() + 5 * np.sin(7 * x.cumsum()).sum()

    def run(reload):
        opt = RCMAOptimizer([(-3, 5)] * 4, strategy, rng=0)
        opt.ask_batch(3)
        points = []
        for step in range(3000):
            points.append(opt.ask().x.tolist())
            trial = opt.pending[step % 3]
            opt.tell(trial, rugged(trial.x))
            if reload and step % 61 == 0:
                opt.save(path)
                opt = RCMAOptimizer.load(path)
        return points

    assert run(reload=True) == run(reload=False)


@every_strategy
def test_new_searchers_evaluate_no_member_again_and_finish_the_job(strategy, path):
    opt = in_mid_run(strategy, 70, bounds=[(1, 5)] * 5, integrality=None, noisy=False)
    opt.save(path)
    loaded = RCMAOptimizer.load(path, rebuild=True)
    members = opt.result().population
    for x in advance(loaded, 30):
        assert not np.isclose(members, x, rtol=1e-13, atol=0).all(axis=1).any()
    for _ in range(50):
        if loaded.result().fun > 1e-4:
            advance(loaded, 100)
    assert loaded.result().fun <= 1e-4


@every_strategy
@pytest.mark.parametrize("added", [0, 20])
def test_the_users_unasked_points_outlive_two_rebuilds(strategy, added, path):
    init = np.linspace([0, 1], [1, 0], 9)
    opt = RCMAOptimizer([(0, 1)] * 2, strategy, init=init, rng=0)
    for step in range(added):
        opt.add([step / 20, 0.5], 100 - step)
    points = []
    for _ in range(3):
        points += advance(opt, 3)
        opt.save(path)
        opt = RCMAOptimizer.load(path, rebuild=True)
    assert points == init.tolist()


def test_a_rebuild_keeps_the_order_of_infeasible_members(path):
    opt = RCMAOptimizer([(0, 1)], rng=0)
    for x, violation in [(0.1, 3.0), (0.2, 1e-9), (0.3, 0.0), (0.4, 2.0)]:
        opt.add([x], 5.0, violation)
    opt.save(path)
    population = json.loads(path.read_bytes().split(b"\n")[1])["population"]
    assert population["violations"] == [0, 1e-9, 2, 3]
    loaded = RCMAOptimizer.load(path, rebuild=True)
    assert loaded.result().population.ravel().tolist() == [0.3, 0.2, 0.4, 0.1]


CONTINUE = """
import json, sys, rcma_opt
assert not rcma_opt.compiled
for path in sys.argv[1:]:
    opt = rcma_opt.RCMAOptimizer.load(path)
    print(json.dumps([opt.ask().x.tolist() for _ in range(5)]))
    opt.save(path)
"""


@pytest.mark.parametrize("edited", [False, True])
def test_an_interpreted_copy_is_exact_unless_its_sources_differ(edited, tmp_path):
    package = tmp_path / "rcma_opt"
    built = shutil.ignore_patterns("*.so", "*.pyd", "*.c", "__pycache__")
    shutil.copytree(Path(rcma_opt.__file__).parent, package, ignore=built)
    if edited:  # A release in which a searcher's state has another shape.
        source = package / "_searchers" / "searcher.py"
        assert "accepted" in source.read_text()
        source.write_text(source.read_text().replace("self.accepted", "self.returned"))
    paths = [tmp_path / strategy for strategy in STRATEGIES]
    here = []
    for path in paths:
        opt = in_mid_run(path.name)
        opt.save(path)
        here.append(RCMAOptimizer.load(path, rebuild=True) if edited else opt)
    output = subprocess.check_output(
        [sys.executable, "-c", CONTINUE, *paths], cwd=tmp_path, text=True
    )
    for opt, path, line in zip(here, paths, output.splitlines(), strict=True):
        assert json.loads(line) == [opt.ask().x.tolist() for _ in range(5)]
        with of_another_version() if edited else nullcontext():
            back = RCMAOptimizer.load(path)
        assert_holds(back, opt.result(), pending_of(opt))
        assert (advance(back, 50) == advance(opt, 50)) != edited


def test_there_is_a_sample_of_every_strategy():
    assert {sample.stem.split("-")[-1] for sample in SAMPLES} == set(STRATEGIES)


@pytest.mark.parametrize("sample", SAMPLES, ids=lambda sample: sample.stem)
def test_a_sample_opens_whole_and_goes_on(sample, path):
    report = json.loads(sample.with_suffix(".json").read_text())
    shutil.copyfile(sample, path)
    call = report["call"]
    if report["settings"]:
        call["strategy"] = XHCSettings(**report["settings"])
    resumed = RCMAOptimizer(**call, maxfev=400, tol=0)
    with of_another_version():
        assert resume(resumed, path)
    with of_another_version():
        loaded = RCMAOptimizer.load(path)
    for opt in resumed, loaded, RCMAOptimizer.load(path, rebuild=True):
        assert_holds(opt, report["result"], report["pending"])
        advance(opt, 99)
        assert not opt.done
        advance(opt, 1)
        assert opt.result().stop_reason == "maxfev"
        assert opt.result().fun <= report["result"]["fun"]


@pytest.mark.parametrize("sample", KINDS, ids=lambda sample: sample.stem)
def test_a_sample_of_each_kind_of_outcome_opens_whole(sample):
    then = json.loads(sample.with_suffix(".json").read_text())
    with of_another_version():
        opt = RCMAOptimizer.load(sample)
    then.pop("residuals", None)  # These are measured again.
    then["message"] = then["message"].replace("fresh evaluations", "evaluations at x")
    assert_holds(opt, then, [])


@every_release
@pytest.mark.parametrize("name", ["polish", "constraints", "batch"])
def test_an_interrupted_call_opens_whole_and_resumes(name, release, path):
    script = runpy.run_path(INTERRUPTED.with_name("write_interrupted.py"))
    options, count = script["CALLS"][name]
    then = json.loads((INTERRUPTED / f"{release}-{name}.json").read_text())
    shutil.copyfile(INTERRUPTED / f"{release}-{name}.rcma", path)
    if name != "batch":  # There, five values wait in the file.
        whole = ["x", "fun", "nfev", "nit", "history", "nfev_by_searcher", "population"]
        with of_another_version():
            opt = RCMAOptimizer.load(path)
        assert_holds(opt, {field: then[field] for field in whole}, pending_of(opt))
    calls = []
    options |= {"bounds": script["BOUNDS"], "checkpoint": path}
    with of_another_version():
        result = rcma_minimize(lambda x: calls.append(x) or rosen(x), **options)
    assert result.nfev == count + len(calls)
    assert result.fun <= (then["fun"] if name == "constraints" else 1e-10)


@every_release
def test_an_old_pickle_opens(release):
    content = (INTERRUPTED / f"{release}-optimizer.pickle").read_bytes()
    with of_another_version():
        opt, trial, settings, best = pickle.loads(content)
    assert (opt.result().fun, settings) == (best, XHCSettings(population_size=5))
    opt.tell(trial, -1.0)
    assert opt.result().x.tolist() == trial.x.tolist()


def test_settings_may_gain_lose_or_redefault_a_field(path):
    def as_in_another_release(facts):
        settings = facts["settings"]
        del settings["parameters"]["n_it"]
        settings["parameters"] |= {"n_ass": 7, "retired": 1}
        settings["chosen"].append("retired")
        facts["unheard of"] = []

    in_mid_run(XHCSettings(n_off=5)).save(path)
    edit(path, as_in_another_release)
    with of_another_version():
        assert RCMAOptimizer.load(path)._run.problem.settings == XHCSettings(n_off=5)
    for n_ass in (7, 25):
        settings = XHCSettings(n_off=5, n_ass=n_ass)
        opt = RCMAOptimizer(strategy=settings, **PROBLEM)
        with of_another_version():
            assert resume(opt, path)
        assert opt._run.problem.settings == settings


def test_resuming_takes_the_new_limits_and_keeps_the_clock_and_the_record(path):
    opt = in_mid_run("xhc", maxfev=200)
    opt._run.engine.limits.started -= 1000
    opt._run.record.calls = 7
    opt.save(path)
    assert RCMAOptimizer.load(path).done
    longer = RCMAOptimizer(strategy="xhc", maxfev=300, **PROBLEM)
    timed = RCMAOptimizer(strategy="xhc", maxtime=999, **PROBLEM)
    assert resume(longer, path) and resume(timed, path)
    assert timed.result().stop_reason == "maxtime"
    assert not longer.done
    assert longer._run.record.calls == 7
    assert advance(longer, 100) == advance(opt, 100)
    assert longer.done


def test_a_converged_run_stays_so_until_the_tolerance_changes(path):
    opt = RCMAOptimizer([(0, 1)], "xhc", rng=0)
    while not opt.done:
        trial = opt.ask()
        opt.tell(trial, float(trial.x[0] > 0.5))
    opt.save(path)
    assert RCMAOptimizer.load(path, rebuild=True).result().stop_reason == "converged"
    for tol, done in [(0.01, True), (1e-6, False)]:
        resumed = RCMAOptimizer([(0, 1)], "xhc", tol=tol)
        assert resume(resumed, path)
        assert resumed.done == done


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"bounds": [(1, 2)] * 3}, "2 variables, not 3"),
        ({"bounds": [(1, 2), (1, 3)]}, r"bounds\[1\] = \[1.0, 2.0\], not \[1.0, 3.0\]"),
        ({"integrality": [False, True]}, r"integrality\[1\]"),
        ({"log_scale": True}, r"log_scale\[0\]"),
        ({"strategy": XHCSettings(alpha=2)}, "alpha = 1.0, not 2.0"),
        ({"strategy": "auto"}, "XHCSettings, not AutoSettings"),
        ({"popsize": 20}, "popsize"),
    ],
)
def test_another_problem_does_not_resume(change, cause, path):
    call = {"bounds": [(1, 2)] * 2, "strategy": "xhc"}
    RCMAOptimizer(**call).save(path)
    before = path.read_bytes()
    with pytest.raises(ValueError, match=f"different problem.*{cause}"):
        resume(RCMAOptimizer(**call | change), path)
    assert path.read_bytes() == before


def test_the_working_part_keeps_types_layouts_and_shared_references():
    square = np.arange(12.0).reshape(3, 4)
    arrays = [square, square.T, square[::-1, ::2], square[:0], np.array(2.5)]
    arrays += [np.broadcast_to(square[0], (2, 4)), square > 3, square.astype("u1")]
    scalars = [None, True, 2**70, -0.0, np.inf, "é\n", np.float64(1), np.int32(2)]
    searcher = Searcher("loop", square)
    searcher.evaluations.append({(1, "key"): searcher})
    generator = np.random.default_rng(0)
    root = (arrays, scalars, scalars, searcher, generator, XHCSettings(n_it=9))
    copy = working.decode(working.encode(root))
    for found, array in zip(copy[0], arrays, strict=True):
        np.testing.assert_array_equal(found, array, strict=True)
        assert found.flags.writeable
        assert found.strides == array.strides or not array.size
    assert repr(copy[1]) == repr(scalars)
    assert list(map(type, copy[1])) == list(map(type, scalars))
    assert copy[1] is copy[2]
    assert copy[3].evaluations[-1][1, "key"] is copy[3]
    assert copy[3].points is copy[0][0]
    assert copy[4].random() == generator.random()
    assert copy[5] == root[5]


class Outsider(State):
    pass


@pytest.mark.parametrize("value", [Outsider(), np.array([None]), os.getcwd, {1}])
def test_the_working_part_holds_nothing_else(value):
    with pytest.raises(TypeError, match="cannot hold"):
        working.encode([value])
