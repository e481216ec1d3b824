"""What a run borrows from its process: random generators, and the threads of BLAS."""

import multiprocessing
import random
import threading
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import numpy as np
import pytest
import threadpoolctl

from rcma_opt import rcma_minimize
from rcma_opt._core.threads import ONE_THREAD

GLOBAL = np.random.default_rng(0)
SOURCES = {
    "generator": np.random.default_rng(0),
    "legacy": np.random.RandomState(0),
    "python": random.Random(0),
}
FORK = multiprocessing.get_context("fork")


def table_of(func, workers, args, **options):
    options |= {"maxfev": 16, "batch_size": 8, "noisy": False, "strategy": "xhc"}
    return rcma_minimize(func, [(0, 1)], args, workers=workers, **options).trials


def draw_from_each(x, sources):
    return {name: source.random() for name, source in sources.items()} | {
        "module": GLOBAL.random(),
        "numpy": np.random.random(),
        "own seed": np.random.default_rng(1).random(),
    }


@pytest.mark.filterwarnings("ignore:.*multi-threaded")  # Python 3.12 warns of a fork.
@pytest.mark.parametrize("kind", ["executor", "executor's map", "map"])
def test_no_draw_is_repeated_on_the_users_own_pool(kind):
    with FORK.Pool(2) if kind == "map" else ProcessPoolExecutor(2, FORK) as pool:
        workers, goal = pool if kind == "executor" else pool.map, {"numpy": "minimize"}
        table = table_of(draw_from_each, workers, (SOURCES,), outputs=goal)
    here = draw_from_each(0, SOURCES)
    assert {*table["own seed"]} == {here.pop("own seed")}
    for name, draw in here.items():
        assert len({*table[name], draw}) == 17


def test_threads_go_on_with_the_users_stream():
    with ThreadPoolExecutor(1) as pool:
        table = table_of(lambda x, rng: rng.random(), pool, (np.random.default_rng(5),))
    np.testing.assert_equal(table["value"], np.random.default_rng(5).random(16))


def blas_threads():
    libraries = threadpoolctl.ThreadpoolController().select(user_api="blas")
    return {each["num_threads"] for each in libraries.info()}


@pytest.fixture
def two_threads():
    with ThreadPoolExecutor(1) as pool:  # A thread that has ended owns nothing.
        limits = pool.submit(threadpoolctl.threadpool_limits, 2, "blas").result()
    yield
    with limits:
        pass


@pytest.mark.usefixtures("two_threads")
def test_another_thread_can_limit_blas_after_a_run():
    def limited():
        with threadpoolctl.threadpool_limits(1):
            return blas_threads()

    rcma_minimize(lambda x: x @ x, [(-1, 2)] * 2, strategy="expensive", maxfev=12)
    with ThreadPoolExecutor(1) as pool:
        assert (pool.submit(limited).result(), blas_threads()) == ({1}, {2})


@pytest.mark.usefixtures("two_threads")
def test_the_last_of_two_runs_gives_blas_its_threads_back():
    entered, left = threading.Event(), threading.Event()

    def second():
        with ONE_THREAD:
            entered.set()
            left.wait()
            return blas_threads()

    with ThreadPoolExecutor(1) as pool:
        with ONE_THREAD:
            inside = pool.submit(second)
            entered.wait()
        left.set()
        assert (inside.result(), blas_threads()) == ({1}, {2})
