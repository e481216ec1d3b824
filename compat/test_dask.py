"""Runs on a real Dask cluster, whose workers may die."""

import os
import signal
import subprocess
import sys
import threading
import time

import dask
import numpy as np
import pytest
from distributed import Client, LocalCluster
from scipy.optimize import rosen

from rcma_opt import RCMAWarning, rcma_minimize

BOX = [(-2, 3)] * 2


def cluster_of(workers, threads=1, **options):
    return LocalCluster(
        n_workers=workers,
        threads_per_worker=threads,
        host="127.0.0.1",
        protocol="tcp",
        dashboard_address=None,
        worker_dashboard_address=None,
        scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
        silence_logs=50,
        **options,
    )


def wait_until(condition):
    deadline = time.monotonic() + 60
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.02)


@pytest.fixture(scope="module")
def client():
    settings = {
        "distributed.scheduler.allowed-failures": 0,
        # Or Dask retires, for good, a worker that is down 15 s after any of its deaths.
        "distributed.deploy.lost-worker-timeout": "1h",
    }
    with (
        dask.config.set(settings),
        cluster_of(2, threads=2) as cluster,
        Client(cluster) as client,
    ):
        yield client


def test_a_killed_worker_changes_nothing_in_batches(client, tmp_path):
    parent, mark = os.getpid(), tmp_path / "killed"

    def bowl(x):
        if os.getpid() != parent and x[0] > 1 and not mark.exists():
            mark.touch()
            os.kill(os.getpid(), signal.SIGKILL)
        return float(x @ x)

    options = {"rng": 0, "maxfev": 40, "batch_size": 4, "strategy": "xhc"}
    result = rcma_minimize(bowl, BOX, workers=client, **options)
    assert mark.exists() and "crashed_points" not in result
    serial = rcma_minimize(bowl, BOX, **options)
    assert np.array_equal(result.population, serial.population)


def test_async_goes_on_past_a_point_that_kills_every_worker(client):
    def bowl(x):
        if x.tolist() == [2, 2]:
            os.kill(os.getpid(), signal.SIGKILL)
        return float(x @ x)

    client.wait_for_workers(2)
    with pytest.warns(RCMAWarning, match="killed its worker"):
        result = rcma_minimize(
            bowl, BOX, x0=[2, 2], workers=client, updating="async", batch_size=1,
            maxfev=30,
        )  # fmt: skip
    assert result.crashed_points.tolist() == [[2, 2]]
    assert result.nfev == 30 and result.fun == result.x @ result.x
    assert client.submit(abs, -1).result() == 1


def test_async_uses_every_worker(client, tmp_path):
    def bowl(x):
        (tmp_path / str(os.getpid())).touch()
        return float(x @ x)

    client.wait_for_workers(2)
    rcma_minimize(bowl, BOX, workers=client, updating="async", maxfev=40)
    assert len(list(tmp_path.iterdir())) == 2


def test_a_point_that_shared_a_worker_with_the_guilty_one_is_not_blamed(client):
    def bowl(x):
        time.sleep(0.1 if x.tolist() == [2, 2] else 0.3)
        if x.tolist() == [2, 2]:
            os.kill(os.getpid(), signal.SIGKILL)
        return float(x @ x)

    client.wait_for_workers(2)
    with pytest.warns(RCMAWarning, match="killed its worker"):
        result = rcma_minimize(
            bowl, BOX, x0=[2, 2], workers=client, batch_size=4, maxfev=4
        )
    assert result.crashed_points.tolist() == [[2, 2]]


def test_large_args_travel_once_and_reach_every_worker(client, tmp_path):
    class Data:
        def __reduce__(self):
            sent.append(1)
            return np.ones, (3,)

    def bowl(x, data, table):
        (tmp_path / str(os.getpid())).touch()
        time.sleep(0.05)
        return float(x @ x + data.sum() + table[7])

    sent = []
    client.wait_for_workers(2)
    args = (Data(), np.arange(1e5))
    result = rcma_minimize(bowl, BOX, args, workers=client, batch_size=8, maxfev=80)
    assert result.fun == result.x @ result.x + 3 + 7 and len(sent) == 1
    assert len(list(tmp_path.iterdir())) == 2


@pytest.mark.parametrize("as_executor", [False, True])
def test_scattered_args_are_resolved(client, as_executor):
    def bowl(x, centre, more, name):
        return float(((x - centre) ** 2).sum() + more["floor"] + len(name))

    centre, floor = client.scatter(np.ones(2), hash=False), client.submit(abs, -5)
    result = rcma_minimize(
        bowl, BOX, (centre, {"floor": floor}, "ab"), x0=[1, 1], batch_size=2, maxfev=4,
        workers=client.get_executor() if as_executor else client,
    )  # fmt: skip
    assert result.fun == 7


def test_an_exception_keeps_its_message(client):
    class Diverged(Exception):
        def __init__(self, step, why):
            super().__init__(f"step {step}: {why}")

    def failing(x):
        raise Diverged(3, "too stiff")

    with pytest.raises(Diverged, match="step 3: too stiff"):
        rcma_minimize(failing, BOX, workers=client, batch_size=2)


@pytest.mark.parametrize("updating", ["async", "deferred"])
def test_an_adaptive_cluster_grows_and_its_new_workers_are_used(updating):
    def bowl(x):
        time.sleep(0.1)
        return float(x @ x)

    def three_are_busy(intermediate_result):
        return sum(w.state.executed_count > 0 for w in cluster.workers.values()) == 3

    with cluster_of(0, processes=False) as cluster, Client(cluster) as client:
        cluster.adapt(maximum=3, interval="50ms", target_duration="10ms", wait_count=99)
        result = rcma_minimize(
            bowl, BOX, workers=client, updating=updating, popsize=3, tol=0, maxfev=300,
            callback=three_are_busy, polish=False,
        )  # fmt: skip
    assert result.stop_reason == "callback"


def test_a_cluster_that_has_lost_its_workers_is_warned_of_and_awaited(monkeypatch):
    def retire(intermediate_result):
        if intermediate_result.nit == 1:
            cluster.scale(0)
            wait_until(lambda: not client.nthreads())
            rescuer.start()

    def rescue():
        wait_until(lambda: ours(caught))
        cluster.scale(1)

    def ours(warnings):
        return [str(each.message) for each in warnings if each.category is RCMAWarning]

    monkeypatch.setattr("rcma_opt._evaluation.workers.futures.EMPTY_SECONDS", 0.5)
    rescuer = threading.Thread(target=rescue)
    options = {"rng": 0, "maxiter": 2, "popsize": 3, "batch_size": 3, "polish": False}
    with (
        cluster_of(1, processes=False) as cluster,
        Client(cluster) as client,
        pytest.warns(RCMAWarning) as caught,
    ):
        result = rcma_minimize(rosen, BOX, workers=client, callback=retire, **options)
        rescuer.join()
    (message,) = ours(caught)
    assert "no workers" in message and "lost-worker-timeout" in message
    assert result.fun == rcma_minimize(rosen, BOX, **options).fun


def test_a_timeout_frees_the_worker_and_ends_its_simulator(client, tmp_path):
    def bowl(x):
        if x.tolist() == [2, 2]:
            subprocess.run(["sleep", "600"])
            (tmp_path / "ended").touch()
        return float(x @ x)

    with pytest.warns(RCMAWarning, match="ran past the timeout"):
        result = rcma_minimize(
            bowl, BOX, x0=[2, 2], workers=client, batch_size=4, maxfev=40, timeout=1
        )
    assert result.crashed_points.tolist() == [[2, 2]]
    assert (tmp_path / "ended").exists() or sys.platform != "linux"


@pytest.mark.parametrize("ballast", [0, 100_000], ids=["small", "large"])
def test_a_generator_from_outside_repeats_no_draw(client, ballast):
    random, data = np.random.default_rng(0), np.ones(ballast)
    result = rcma_minimize(
        lambda x: random.random() + data.sum(), BOX, strategy="xhc", workers=client,
        batch_size=8, maxfev=16,
    )  # fmt: skip
    assert len({*result.trials["value"]}) == 16
