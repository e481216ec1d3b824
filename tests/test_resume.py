"""rcma_minimize with a checkpoint: the same call goes on to the same result."""

import contextlib
import errno
import json
import os
import signal
import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np
import pytest
from scipy.optimize import LinearConstraint, NonlinearConstraint, minimize, rosen

from rcma_opt import RCMAOptimizer, RCMAWarning, rcma_minimize
from rcma_opt._evaluation import saver
from rcma_opt._evaluation.fingerprint import fingerprint
from rcma_opt._evaluation.runner import Runner

BOX = [(-2, 3)] * 3


@pytest.fixture
def path(tmp_path):
    return tmp_path / "run.rcma"


def run(func=rosen, **options):
    result = dict(rcma_minimize(func, BOX, **{"rng": 1, "maxiter": 2, **options}))
    values = result["trials"]["value"]  # An interrupted polish leaves a trial untold.
    return result | {"trials": values[~np.isnan(values)]}


def interrupted_at(count, calls):
    """Return an objective whose fingerprint is the same, whatever the arguments."""
    hidden = threading.Event()
    hidden.count, hidden.calls = count, calls

    def func(x):
        if len(hidden.calls) == hidden.count:
            raise KeyboardInterrupt
        hidden.calls.append(x)
        return rosen(x)

    return func


def wait_until(condition):
    deadline = time.monotonic() + 60
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.02)


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"batch_size": 7},
        {"vectorized": True, "batch_size": 7},
        {"constraints": NonlinearConstraint(lambda x: x @ x, 2, 2), "popsize": 4},
        {"polish": minimize, "maxiter": 0},
        {"callback": lambda *_: True},
    ],
    ids=lambda options: "-".join(options),
)
def test_ctrl_c_anywhere_loses_no_evaluation(path, options):
    whole, calls = [], []
    expected = run(interrupted_at(None, whole), **options)
    for count in np.linspace(0, len(whole) - 1, 9, dtype=int):
        with pytest.raises(KeyboardInterrupt):
            run(interrupted_at(count, calls), checkpoint=path, **options)
    for _ in range(2):  # The second time it is finished, and evaluates nothing.
        result = run(interrupted_at(None, calls), checkpoint=path, rng=None, **options)
        np.testing.assert_equal(result, expected)
        np.testing.assert_equal(calls, whole)
    assert RCMAOptimizer.load(path).result().fun == expected["fun"]


KILLED = """
import os, signal, sys, time
from scipy.optimize import rosen
from rcma_opt import rcma_minimize
from rcma_opt._evaluation import saver

saver.INTERVAL, saver.SHARE = 0.02, 1

def slow(x):
    calls.append(x)
    if len(calls) == moment:
        os.kill(os.getpid(), signal.SIGKILL)
    time.sleep(0.001)
    return rosen(x)

for moment in map(int, sys.argv[2:]):  # Forked, to import only once.
    calls = []
    if not os.fork():
        rcma_minimize(slow, [(-2, 3)] * 3, rng=1, maxiter=2, checkpoint=sys.argv[1])
        os._exit(0)
    print(os.waitstatus_to_exitcode(os.wait()[1]), flush=True)
"""


@pytest.mark.usefixtures("shipped_stream")
def test_sigkill_at_several_moments(path):
    moments = ["1", "25", "3", "40", "60"]
    command = [sys.executable, "-c", KILLED, path, *moments]
    codes = subprocess.run(command, capture_output=True, check=True).stdout.split()
    assert list(map(int, codes)) == [-signal.SIGKILL] * len(moments)
    assert RCMAOptimizer.load(path).result().nfev > 40
    resumed, whole = run(checkpoint=path), run()
    assert resumed["nfev"] - resumed["nfev_by_searcher"]["resume"] == whole["nfev"]
    np.testing.assert_equal(resumed["population"], whole["population"])


def test_ctrl_c_in_the_middle_of_a_tell_is_not_saved(path, monkeypatch):
    def torn(runner, id, *outcome):
        if id == 50:
            del runner.engine.pending[id]
            raise KeyboardInterrupt
        return receive(runner, id, *outcome)

    receive = Runner.receive
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(Runner, "receive", torn)
        run(checkpoint=path)
    np.testing.assert_equal(run(checkpoint=path), run())


def test_quick_evaluations_are_saved_during_a_long_one(path, monkeypatch):
    monkeypatch.setattr(saver, "INTERVAL", 0.2)
    calls = []

    def func(x):
        if len(calls) == 5:
            wait_until(lambda: RCMAOptimizer.load(path).result().nfev == 5)
        calls.append(x)
        return rosen(x)

    assert run(func, checkpoint=path, maxfev=6)["nfev"] == 6


@pytest.mark.parametrize("batch_size", [None, 7])
def test_a_larger_maxfev_extends_a_finished_run(path, batch_size):
    calls = []
    for maxfev in (30, 137, 139, 160):  # The search ends at 135, and polish goes on.
        options = {"maxfev": maxfev, "batch_size": batch_size, "strategy": "xhc"}
        result = run(interrupted_at(None, calls), checkpoint=path, **options)
        np.testing.assert_equal(result, run(**options))
        assert len(calls) == maxfev


def test_async_runs_its_pending_trials_first(path):
    optimizer, calls = RCMAOptimizer(BOX), []
    pending = [trial.x for trial in optimizer.ask_batch(3)]
    optimizer.save(path)
    with ThreadPoolExecutor(1) as thread:
        options = {"workers": thread, "updating": "async", "maxfev": 9}
        result = run(interrupted_at(None, calls), checkpoint=path, **options)
    np.testing.assert_equal(calls[:3], pending)
    assert result["nfev"] == 9 and not RCMAOptimizer.load(path).pending


def test_other_constraints_are_another_problem(path):
    run(checkpoint=path, maxfev=5, constraints=LinearConstraint([1, 1, 1], 0, 1))
    before = path.read_bytes()
    for constraints in [(), LinearConstraint([1, 1, 2], 0, 1)]:
        with pytest.raises(ValueError, match="other constraints"):
            run(pytest.fail, checkpoint=path, constraints=constraints)
    assert path.read_bytes() == before


def test_an_unwritable_path_fails_before_the_first_evaluation(tmp_path):
    with pytest.raises(OSError, match="checkpoint"):
        run(pytest.fail, checkpoint=tmp_path / "missing" / "run.rcma")


def test_a_full_disk_keeps_the_last_file_and_the_run(path, monkeypatch):
    def full(descriptor):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    run(checkpoint=path, maxiter=1, polish=False)
    before, unbroken = path.read_bytes(), run()
    monkeypatch.setattr(os, "fsync", full)
    with pytest.warns(RCMAWarning, match="No space left.*file is kept") as caught:
        result = run(checkpoint=path)
    assert "The last good file is kept" in result.pop("message")
    np.testing.assert_equal(result, {key: unbroken[key] for key in result})
    assert len(caught) == 1
    assert path.read_bytes() == before and os.listdir(path.parent) == [path.name]


def test_a_disk_with_no_room_for_a_save_fails_before_the_first_evaluation(path):
    resource = pytest.importorskip("resource")
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (100, limits[1]))
    try:
        with pytest.raises(OSError, match="Cannot write the checkpoint"):
            run(pytest.fail, checkpoint=path)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert os.listdir(path.parent) == []


def test_saves_stay_put_when_the_objective_changes_folder(path, monkeypatch):
    def func(x):
        with contextlib.chdir("scratch"):
            if x.tolist() != [1, 2, 3]:
                wait_until(lambda: RCMAOptimizer.load(path).result().nfev == 1)
            return rosen(x)

    monkeypatch.setattr(saver, "INTERVAL", 0.1)
    monkeypatch.chdir(path.parent)
    os.mkdir("scratch")
    run(func, checkpoint=path.name, x0=[1, 2, 3], maxfev=2)
    assert os.listdir("scratch") == []


def test_a_live_checkpoint_can_be_read_but_not_written(path):
    def callback(intermediate_result):
        with pytest.raises(OSError, match="in use by another run"):
            run(pytest.fail, checkpoint=path)
        with pytest.raises(OSError, match="in use by another run"):
            RCMAOptimizer.load(path).save(path)
        return True

    assert run(checkpoint=path, callback=callback)["stop_reason"] == "callback"
    assert os.listdir(path.parent) == [path.name]


@pytest.mark.parametrize("code", [errno.ENOSYS, errno.ENOLCK])
def test_a_dead_runs_marker_does_not_block_a_disk_without_locks(
    path, monkeypatch, code
):
    def flock(*_):
        raise OSError(code, os.strerror(code))

    monkeypatch.setattr("fcntl.flock", flock)
    path.with_name(f".{path.name}.lock").write_text("4242\nanother-host\n")
    with pytest.warns(RCMAWarning, match="cannot be locked"):
        assert run(checkpoint=path, maxfev=5)["nfev"] == 5
    assert os.listdir(path.parent) == [path.name]


def bowl(x, centre=1.0, scale=1.0):
    return scale * float(((x - centre) ** 2).sum())


def noisy_bowl(x, centre=1.0):
    return bowl(x, centre) + np.random.normal(0, 0.01)


@pytest.mark.parametrize(
    ("func", "args"),
    [(rosen, ()), (bowl, (2.0,)), (bowl, (1.0, 2.0)), (lambda x: bowl(x) + 1e-4, ())],
    ids=["func", "args", "same-minimum", "offset"],
)
def test_another_objective_is_refused(path, func, args):
    assert run(bowl, checkpoint=path, maxiter=999)["success"]
    before = path.read_bytes()
    with pytest.raises(ValueError, match=r"different objective.*another path"):
        run(func, args=args, checkpoint=path, maxiter=999)
    assert path.read_bytes() == before


def test_a_harmless_edit_resumes_after_two_counted_evaluations(path):
    def edited(x):
        calls.append(x)
        return (x - 1) @ (x - 1)

    calls, first = [], run(bowl, checkpoint=path, maxiter=999)
    for _ in range(2):  # By the second time it is known.
        result = run(edited, checkpoint=path, maxiter=999)
        assert result["success"] and result["fun"] == first["fun"]
        assert result["nfev"] - first["nfev"] == len(calls) == 2


@pytest.mark.parametrize("seed", range(5))
def test_noise_is_told_from_a_change(path, seed):
    np.random.seed(seed)
    run(noisy_bowl, checkpoint=path, maxfev=100, maxiter=99)
    with pytest.raises(ValueError, match="different objective"):
        run(noisy_bowl, args=(2.0,), checkpoint=path, maxfev=150, maxiter=99)
    result = run(lambda x: noisy_bowl(x), checkpoint=path, maxfev=150, maxiter=99)
    assert result["nfev"] == 150


def ball(radius, noise=0.0, equal=False):
    def excess(x):
        return x @ x - radius**2 + (np.random.normal(0, noise) if noise else 0)

    return NonlinearConstraint(excess, 0 if equal else -np.inf, 0)


@pytest.mark.parametrize("radius", [0.5, 1.0001, 2])
@pytest.mark.parametrize("options", [{}, {"batch_size": 4}], ids=["serial", "batches"])
def test_another_function_in_a_constraint_is_refused(path, radius, options):
    run(bowl, constraints=ball(1), checkpoint=path, **options)
    before = path.read_bytes()
    with pytest.raises(ValueError, match=r"different constraints.*another path"):
        run(bowl, constraints=ball(radius), checkpoint=path, **options)
    assert path.read_bytes() == before


def test_other_args_in_a_constraint_are_refused(path):
    below = {"type": "ineq", "fun": lambda x, top: top - x[0]}
    run(bowl, constraints=below | {"args": (0.5,)}, checkpoint=path, maxfev=60)
    run(bowl, constraints=below | {"args": (0.5,)}, checkpoint=path, maxfev=70)
    with pytest.raises(ValueError, match="different constraints"):
        run(bowl, constraints=below | {"args": (0.4,)}, checkpoint=path, maxfev=80)


@pytest.mark.parametrize("equal", [False, True])
def test_a_harmless_edit_of_a_constraint_resumes(path, equal):
    def edited(x):
        return np.linalg.norm(x) ** 2 - 1

    first = run(bowl, constraints=ball(1, equal=equal), checkpoint=path, maxiter=999)
    constraint = NonlinearConstraint(edited, 0 if equal else -np.inf, 0)
    result = run(bowl, constraints=constraint, checkpoint=path, maxiter=999)
    assert result["success"] and result["fun"] == first["fun"]


@pytest.mark.parametrize("seed", range(2))
def test_noise_in_a_constraint_is_told_from_a_change(path, seed):
    np.random.seed(seed)
    call = partial(run, checkpoint=path, maxiter=99)
    call(bowl, constraints=ball(1, 0.01), maxfev=100)
    with pytest.raises(ValueError, match="different constraints"):
        call(bowl, constraints=ball(2, 0.01), maxfev=150)
    result = call(lambda x: bowl(x), constraints=ball(1, 0.01), maxfev=150)
    assert result["nfev"] == 150


def test_a_constraint_that_fails_in_places_resumes(path):
    constraint = NonlinearConstraint(lambda x: np.nan if x[0] < 1 else x[1], 0, 2)
    run(bowl, constraints=constraint, checkpoint=path, maxfev=40)
    result = run(lambda x: bowl(x), constraints=constraint, checkpoint=path, maxfev=50)
    assert result["nfev"] == 50


def test_with_no_evaluation_left_the_result_says_that_it_is_unchecked(path):
    run(bowl, checkpoint=path, maxfev=30)
    with pytest.warns(RCMAWarning, match="may be another objective's"):
        result = run(pytest.fail, checkpoint=path, maxfev=30)
    assert not result["success"] and "another objective" in result["message"]
    with pytest.raises(ValueError, match="different objective"):
        run(rosen, checkpoint=path, maxfev=40)


@pytest.mark.filterwarnings("ignore:.*another version")
def test_a_file_of_the_last_release_notices_another_objective(path):
    samples = Path(__file__).parent / "data" / "checkpoints" / "interrupted"
    path.write_bytes((samples / "v1-polish.rcma").read_bytes())
    facts = json.loads(path.read_bytes().split(b"\n")[1])
    bounds = facts["problem"]["bounds"]
    popsize = facts["stopping"]["iteration_size"] // len(bounds)
    with pytest.raises(ValueError, match="different objective"):
        rcma_minimize(
            lambda x: 2 * rosen(x), bounds, (), "xhc", popsize=popsize, checkpoint=path
        )


MODEL = '''
import functools, threading
import numpy as np
LOCK, RNG, NAMES = threading.Lock(), np.random.default_rng(), {"a", "b", "c"}
TABLE = np.arange(5.0)

class Model:
    power = 2
    def __init__(self, centre): self.centre = centre
    def loss(self, x): return helper(x - self.centre) ** self.power

@functools.cache
def floor(): return 7

def helper(x):
    """A docstring."""
    with LOCK:  # A comment.
        total = np.sum(x * TABLE[1]) + len(NAMES) + RNG.normal()
    return total + floor() + np.std(x, ddof=0)

func = Model(1).loss
'''


def fingerprint_of(source):
    exec(source, scope := {"__name__": "model"})
    return fingerprint(scope["func"])


@pytest.mark.parametrize(
    ("old", "new", "same"),
    [
        ('"""A docstring."""', "", True),
        ("  # A comment.", "\n\n", True),
        ("total", "result", True),
        ("Model(1)", "Model(2)", False),
        ("power = 2", "power = 3", False),
        ("return 7", "return 8", False),
        ("arange(5.0)", "arange(6.0)", False),
        ("np.sum", "np.prod", False),
        ("ddof=0", "axis=0", False),
    ],
)
def test_what_a_fingerprint_sees(old, new, same):
    before = fingerprint_of(MODEL)
    assert before and (fingerprint_of(MODEL.replace(old, new)) == before) == same


@pytest.mark.parametrize(
    "source",
    [
        "func = lambda x: float(open(NAME + '.txt').read())",
        "import numpy as np; func = lambda x: np.loadtxt(f'{x}.txt')",
        "from numpy import load as get; func = lambda x: get('a' + NAME)",
        "import numpy as np; func = lambda x, get=np.fromfile: get(NAME)",
        "from scipy.io import mmread as get; func = lambda x: get(NAME)",
        "from pandas import read_csv as get; func = lambda x: get(NAME)",
        "from os import system; func = lambda x: system('./a 1')",
        "from os import environ; func = lambda x: environ['A']",
        "from pathlib import Path; a = Path('a'); func = lambda x: a.stat()",
        "import sqlite3; func = lambda x: sqlite3.connect('a')",
        "import ctypes; func = lambda x: ctypes.cdll.a.f()",
        "import io; a = io.StringIO('1'); func = lambda x: next(a)",
        "def func(x):\n import subprocess; return subprocess.call('a 1', shell=True)",
        "def func(x):\n from numpy import loadtxt as get; return get(NAME)",
    ],
)
def test_an_objective_that_reaches_outside_has_no_fingerprint(source):
    assert fingerprint_of(f"NAME = 'a'\n{source}") is None


def by_shell(x, folder):
    command = f"sh {folder}/model.sh"
    return bowl(x, float(subprocess.check_output(command, shell=True)))


def by_joined_path(x, folder):
    with open(os.path.join(folder, "model.sh")) as file:
        return bowl(x, float(file.read().split()[1]))


@pytest.mark.parametrize("func", [by_shell, by_joined_path])
def test_an_edit_of_a_script_or_of_data_is_refused(path, func):
    call = partial(run, func, args=(str(path.parent),), checkpoint=path)
    path.with_name("model.sh").write_text("echo 1")
    call(maxfev=10)
    assert call(maxfev=20)["nfev_by_searcher"]["resume"] == 2
    path.with_name("model.sh").write_text("echo 2")
    with pytest.raises(ValueError, match="different objective"):
        call(maxfev=30)


def test_an_objective_with_hidden_state_has_no_fingerprint():
    assert fingerprint(partial(bowl, (each for each in "ab"))) is None


def test_a_finished_script_makes_no_evaluation_when_run_again(tmp_path):
    script = MODEL + (
        "from rcma_opt import rcma_minimize\n"
        "print(rcma_minimize(func, [(0, 1)], maxiter=1, checkpoint='run').nfev)"
    )
    environment = {**os.environ, "PYTHONPATH": os.pathsep.join(sys.path)}
    first, second = (
        subprocess.check_output(
            [sys.executable, "-c", script],
            cwd=tmp_path, env=environment | {"PYTHONHASHSEED": seed},
        )
        for seed in "12"
    )  # fmt: skip
    assert first == second


def test_a_wild_first_value_excuses_no_change_of_the_objective(path):
    def steep(x, shift):
        return np.cosh(x[0]) + (x[1] - shift) ** 2

    call = partial(rcma_minimize, steep, [(-99, 99)] * 2, rng=0, checkpoint=path)
    call((1,), x0=[98, 0], maxiter=20)
    with pytest.raises(ValueError, match="different objective"):
        call((2,), x0=[98, 0], maxiter=20)


@pytest.mark.parametrize("before", [False, None, True])
@pytest.mark.parametrize("now", [False, True])
def test_a_resumed_run_takes_noisy_from_its_call(before, now, path):
    random = np.random.default_rng(0)
    call = partial(run, lambda x: random.normal(x @ x, 0.1), checkpoint=path)
    call(noisy=before, maxfev=200, maxiter=99)
    result = call(noisy=now, maxfev=500, maxiter=99)
    if now:
        assert abs(result["fun"] - result["x"] @ result["x"]) < 4 * result["fun_error"]
    else:
        assert result["fun_error"] == 0 and result["fun"] == result["trials"].min()
