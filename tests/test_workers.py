"""rcma_minimize on threads and processes, which may straggle or die."""

import contextlib
import importlib
import multiprocessing
import os
import signal
import subprocess
import threading
import time
import warnings
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import loky
import numpy as np
import psutil
import pytest
from scipy.optimize import NonlinearConstraint, rosen

from rcma_opt import RCMAWarning, rcma_minimize
from rcma_opt._evaluation.objective import CRASHED
from rcma_opt._evaluation.workers import processes
from rcma_opt._evaluation.workers.processes import Processes

BOX = [(-2, 3)] * 2


def is_gone(pid):
    try:
        return psutil.Process(pid).status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


def pids_in(folder):
    return [int(path.name) for path in folder.glob("[0-9]*")]


def test_a_seed_and_a_batch_size_fix_the_result_though_a_worker_is_killed(tmp_path):
    parent = os.getpid()

    def bowl(x):
        if os.getpid() != parent:
            (tmp_path / str(os.getpid())).touch()
            with contextlib.suppress(FileExistsError):
                (tmp_path / "killed").touch(exist_ok=False)
                os.kill(os.getpid(), signal.SIGKILL)
        return x[0] * x[0] + 9 * x[1] * x[1]

    def run(**options):
        ring = NonlinearConstraint(lambda x: [x[0] * x[0] + x[1] * x[1]], 1, 4)
        options.update(rng=3, batch_size=7, maxiter=2, constraints=ring)
        result = rcma_minimize(bowl, BOX, **options)
        return result.population.tolist(), result.fun, result.npoints

    with ThreadPoolExecutor(3) as threads:
        others = [run(workers=threads), run(workers=threads.map), run(vectorized=True)]
    assert others == [run()] * 3
    assert run(workers=2) == others[0]
    pids = pids_in(tmp_path)
    assert 2 <= len(pids) <= 3  # The other worker was not restarted.
    assert all(map(is_gone, pids))


def test_a_point_that_keeps_killing_workers_is_reported_and_ranks_last(tmp_path):
    def bowl(x):
        if x.tolist() == [2, 2]:
            (tmp_path / str(os.getpid())).touch()
            os._exit(1)
        return float(x @ x)

    with pytest.warns(RCMAWarning, match=r"x = \[2. 2.\] killed its worker"):
        result = rcma_minimize(
            bowl, BOX, x0=[2, 2], workers=2, updating="async", batch_size=1, maxfev=20,
            strategy="xhc",
        )  # fmt: skip
    assert len(pids_in(tmp_path)) == 3
    assert result.nfev == 20
    assert (
        result.crashed_points.tolist() == [result.population[-1].tolist()] == [[2, 2]]
    )


def test_the_run_outlives_the_users_process_pool():
    context = multiprocessing.get_context("spawn")
    with ProcessPoolExecutor(1, context) as pool:
        pid = pool.submit(os.getpid).result()
        options = {"rng": 0, "maxiter": 2, "batch_size": 4, "polish": False}
        with pytest.warns(RCMAWarning, match="broken for good"):
            result = rcma_minimize(
                np.linalg.norm,
                BOX,
                workers=pool,
                callback=lambda intermediate_result: (
                    intermediate_result.nit == 1 and os.kill(pid, signal.SIGKILL)
                ),
                **options,
            )
    assert result.fun == rcma_minimize(np.linalg.norm, BOX, **options).fun


def test_an_exception_in_a_worker_ends_the_others(tmp_path):
    def failing(x):
        (tmp_path / str(os.getpid())).touch()
        while x.tolist() != [2, 2] or len(list(tmp_path.iterdir())) < 2:
            time.sleep(0.01)
        raise ZeroDivisionError("mine")

    with pytest.raises(ZeroDivisionError, match="mine") as caught:
        rcma_minimize(failing, BOX, x0=[2, 2], workers=2, updating="async")
    assert caught.value.rcma_result.nfev == 0
    assert [is_gone(pid) for pid in pids_in(tmp_path)] == [True, True]


def test_an_objective_that_cannot_be_sent_is_refused():
    with pytest.raises(TypeError, match="ThreadPoolExecutor"):
        rcma_minimize(rosen, BOX, (threading.Lock(),), workers=2, batch_size=2)


@pytest.mark.parametrize(("batch_size", "in_flight"), [(None, 5), (3, 3)])
def test_async_keeps_its_trials_in_flight(batch_size, in_flight):
    together, busy, peaks = threading.Barrier(in_flight), set(), []

    def meeting(x):
        busy.add(threading.get_ident())
        together.wait(timeout=60)
        peaks.append(len(busy))
        together.wait(timeout=60)
        busy.remove(threading.get_ident())
        return rosen(x)

    with ThreadPoolExecutor(5) as threads:
        result = rcma_minimize(
            meeting, BOX, workers=threads, updating="async", batch_size=batch_size,
            maxfev=60,
        )  # fmt: skip
    assert result.nfev == 60 and peaks == [in_flight] * 60


def test_async_counts_every_evaluation_when_it_stops_early():
    values = []
    with ThreadPoolExecutor(4) as threads:
        result = rcma_minimize(
            lambda x: values.append(rosen(x)) or rosen(x), BOX, workers=threads,
            updating="async", callback=lambda *_: True, rng=0,
            constraints=NonlinearConstraint(np.sum, -9, 1),
        )  # fmt: skip
    assert (result.nfev, result.fun) == (len(values), min(values))
    assert result.stop_reason == "callback"


def run_with_a_straggler(seconds, **options):
    released = threading.Event()

    def straggling(x):
        if x.tolist() == [2, 2]:
            released.wait(seconds)
        return rosen(x)

    with ThreadPoolExecutor(2) as threads:
        try:
            return rcma_minimize(straggling, BOX, x0=2, workers=threads, **options)
        finally:
            released.set()


def test_a_straggler_stalls_nothing_for_good(monkeypatch):
    monkeypatch.setattr("rcma_opt._evaluation.workers.pool.LEAST_PATIENCE", 1.0)
    with pytest.warns(RCMAWarning, match="ends without 1 evaluation"):
        result = run_with_a_straggler(60, updating="async", maxfev=200, tol=0, rng=0)
    assert (result.nfev, result.stop_reason) == (199, "maxfev")


def test_a_slow_evaluation_is_awaited_while_few_have_ended(monkeypatch):
    monkeypatch.setattr("rcma_opt._evaluation.workers.pool.LEAST_PATIENCE", 0.0)
    assert run_with_a_straggler(0.3, updating="async", maxfev=5, rng=0).nfev == 5


def test_maxtime_does_not_wait_for_a_batch():
    result = run_with_a_straggler(60, batch_size=4, maxtime=0.3, rng=0)
    assert result.stop_reason == "maxtime" and 0 < result.nfev < 4


def test_the_default_batch_follows_the_pool():
    sizes = set()

    class Pool(ThreadPoolExecutor):
        def map(self, func, points):
            sizes.add(len(points))
            return super().map(func, points)

    with Pool(3) as pool:
        rcma_minimize(rosen, BOX, workers=pool.map, updating="deferred", maxfev=60)
        assert sizes == {6}
        rcma_minimize(
            rosen, BOX, workers=pool.map, updating="deferred", maxfev=7000, tol=0
        )
    assert max(sizes) == 32


DIVERGING = """
class Diverged(Exception):
    def __init__(self, step, why):
        super().__init__(f"step {step}: {why}")

def loss(x):
    raise Diverged(3, "stiff")
"""


def test_an_exception_arrives_whole_from_the_users_processes(tmp_path, monkeypatch):
    (tmp_path / "diverging.py").write_text(DIVERGING)
    monkeypatch.syspath_prepend(tmp_path)
    model = importlib.import_module("diverging")
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        for workers in pool, pool.map:
            with pytest.raises(model.Diverged, match="step 3: stiff"):
                rcma_minimize(model.loss, BOX, batch_size=2, workers=workers)


def test_quick_points_go_in_chunks_and_a_death_is_laid_to_the_right_one(monkeypatch):
    def work(item):
        return os._exit(1) if item == 150 else -item

    sent, send = [], Processes._send
    monkeypatch.setattr(Processes, "_send", lambda *all: sent.append(send(*all)))
    with contextlib.closing(Processes(work, 2)) as pool:
        for item in range(1000):
            pool.submit(item, item)
        ended = dict(pool.take(60) for _ in range(1000))
    assert ended == {item: -item for item in range(1000)} | {150: CRASHED}
    assert len(sent) < 500


@pytest.mark.parametrize("late", [0, 1])
def test_a_share_of_the_points_waits_for_a_worker_that_is_starting(late):
    with contextlib.closing(Processes(abs, 2)) as pool:
        for item in range(6):
            pool.submit(item, item)
        for _ in range(6):
            pool.take(60)
        workers = [*pool.workers.values()]
        workers[late].ready, workers[1 - late].ready, pool.pace = False, True, 1e-6
        for item in range(6):
            pool.submit(item, item)
        pool._dispatch()
        assert len(workers[1 - late].chunk) == len(pool.waiting) == 3


def hanging(folder):
    """Return an objective whose simulator hangs at [2, 2]."""

    def func(x):
        if x.tolist() == [2, 2]:
            with subprocess.Popen(["sleep", "600"]) as simulator:
                (folder / str(simulator.pid)).touch()
        return float(x @ x)

    return func


@pytest.mark.parametrize(
    "kind", ["serial", "processes", "async", "threads", "executor"]
)
def test_a_timeout_ends_the_simulator_and_ranks_the_point_last(tmp_path, kind):
    options = {"x0": [2, 2], "maxfev": 20, "rng": 0, "strategy": "xhc", "batch_size": 4}
    options |= {"updating": "async"} if kind == "async" else {}
    with (
        ThreadPoolExecutor(1) as threads,
        ProcessPoolExecutor(1) as executor,
        pytest.warns(RCMAWarning, match=r"x = \[2. 2.\] ran past the timeout"),
    ):
        workers = {"serial": 1, "threads": threads, "executor": executor}.get(kind, 2)
        result = rcma_minimize(
            hanging(tmp_path), BOX, workers=workers, timeout=1, **options
        )
    assert (
        result.crashed_points.tolist() == [[2, 2]] == [result.population[-1].tolist()]
    )
    assert result.nfev == 20
    assert [is_gone(pid) for pid in pids_in(tmp_path)] == [True]


def test_a_timeout_changes_nothing_in_a_serial_run():
    options = {"rng": 0, "maxiter": 3}
    with warnings.catch_warnings(action="error"):
        result = rcma_minimize(rosen, BOX, timeout=60, **options)
    np.testing.assert_equal(dict(result), dict(rcma_minimize(rosen, BOX, **options)))


def test_a_point_that_timed_out_does_not_hang_a_resumed_run(tmp_path):
    options = {"integrality": True, "noisy": True, "tol": 0, "x0": [2, 2], "rng": 0}
    options |= {"checkpoint": tmp_path / "run.rcma", "timeout": 1}
    with pytest.warns(RCMAWarning, match="ran past the timeout"):
        rcma_minimize(hanging(tmp_path), [(1, 2)] * 2, maxfev=5, **options)
    result = rcma_minimize(hanging(tmp_path), [(1, 2)] * 2, maxfev=80, **options)
    assert result.nfev == 80 and len(pids_in(tmp_path)) == 1


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"timeout": 0}, "timeout must be above 0"),
        ({"timeout": np.nan}, "timeout must be"),
        ({"timeout": 1, "vectorized": True}, "leave out either"),
        ({"timeout": 1, "workers": map}, "inside a map"),
        ({"workers": 10**6}, "workers must be at most"),
        ({"batch_size": 10**9}, "batch_size must be at most"),
        ({"popsize": 10**6, "updating": "deferred"}, "popsize"),
    ],
)
def test_what_cannot_be_honoured_is_refused(options, message):
    with pytest.raises(ValueError, match=message):
        rcma_minimize(pytest.fail, BOX, **options)


@pytest.mark.parametrize("threads", [0, 2])
def test_an_evaluation_far_slower_than_the_others_is_warned_of(monkeypatch, threads):
    def func(x):
        calls.append(x.tolist())
        if len(calls) == 30:
            slow.append(x.tolist())
            for _ in range(6000):
                if not caught:
                    time.sleep(0.01)
        return rosen(x)

    calls, slow = [], []
    monkeypatch.setattr("rcma_opt._evaluation.watch.SLOW_SECONDS", 0.5)
    with (
        ThreadPoolExecutor(2) as pool,
        pytest.warns(RCMAWarning, match="pass a timeout") as caught,
    ):
        options = {"workers": pool, "batch_size": 2} if threads else {}
        rcma_minimize(func, BOX, maxfev=40, rng=0, **options)
    assert [str(slow[0]) in str(each.message) for each in caught] == [True]


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"progress": True},
        {"batch_size": 3},
        {"batch_size": 3, "workers": lambda func, points: [*map(func, points)]},
        {"batch_size": 3, "workers": 2},
        {"updating": "async", "workers": 2},
        {"constraint": True, "batch_size": 3},
    ],
    ids=lambda options: "-".join(options),
)
def test_an_exception_says_at_which_point(options):
    def failing(x):
        if x[0] > 2:
            point, x[:] = x.tolist(), 0
            raise ArithmeticError(point)
        return -x[0]

    func, name, options = failing, "func", dict(options)
    if options.pop("constraint", False):
        func, name = rosen, "A constraint"
        options["constraints"] = NonlinearConstraint(failing, -9, 9)
    with pytest.raises(ArithmeticError) as caught:
        rcma_minimize(func, BOX, x0=[0, 0], rng=0, **options)
    where, best = caught.value.__notes__
    assert where == f"{name} failed at x = {caught.value.args[0]}."
    assert best.startswith("The best result in")


def test_an_exception_in_a_vectorized_call_gives_its_size():
    with pytest.raises(ZeroDivisionError, match="vectorized call on 7 points"):
        rcma_minimize(lambda x: 1 / 0, BOX, vectorized=True, batch_size=7)


def test_a_lone_worker_keeps_the_users_random_stream():
    def best(**options):
        random = np.random.default_rng(0)
        return rcma_minimize(lambda x: random.random(), BOX, maxfev=1, **options).fun

    assert best(timeout=60) == best()


def test_a_timeout_keeps_the_env_of_a_loky_executor():
    def func(x):  # The environment with which the process began.
        return float(psutil.Process().environ()["RCMA_TEST_LEVEL"])

    with loky.ProcessPoolExecutor(1, env={"RCMA_TEST_LEVEL": "7"}) as pool:
        result = rcma_minimize(
            func, BOX, workers=pool, timeout=60, batch_size=1, maxfev=1
        )
    assert result.fun == 7


def test_more_workers_than_one_wait_takes_are_all_heard(monkeypatch):
    def limited(pipes, seconds):  # As on Windows.
        assert len(pipes) <= 2
        return multiprocessing.connection.wait(pipes, seconds)

    monkeypatch.setattr(processes, "MOST_PIPES", 2)
    monkeypatch.setattr(processes, "wait", limited)
    pipes = [multiprocessing.Pipe() for _ in range(5)]
    ours = [pipe for pipe, _ in pipes]
    assert processes._readable(ours, 0) == []
    for _, theirs in pipes[::4]:
        theirs.send(None)
    assert processes._readable(ours, 60) == ours[::4]
