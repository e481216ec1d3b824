"""Whole scripts with worker processes, forked or started anew."""

import contextlib
import os
import signal
import subprocess
import sys
import textwrap
import time
from pathlib import Path

import psutil
import pytest

import rcma_opt

ENVIRONMENT = {
    **{k: v for k, v in os.environ.items() if not k.endswith("_THREADS")},
    "PYTHONPATH": str(Path(rcma_opt.__file__).parents[1]),
}
TOP = """
import os, signal, subprocess, sys, threading, time
import numpy as np
from rcma_opt import rcma_minimize

def run(func, **options):
    options = {"workers": 2, "batch_size": 4, "maxfev": 8, "rng": 0, **options}
    return rcma_minimize(func, [(-5, 5)], **options)
"""
# A second thread rules out a fork, as macOS and Windows do.
THREAD = "threading.Thread(target=time.sleep, args=(600,), daemon=True).start()\n"
MODEL = """
CENTRE = 0
SETTINGS = {"floor": 0}
LOCK = None

class Scale:
    factor = 1

def loss(x, settings=SETTINGS):
    return Scale.factor * (x[0] - CENTRE) ** 2 + settings["floor"]
"""


@pytest.fixture(params=["", THREAD], ids=["forked", "anew"])
def top(request):
    return TOP + request.param


@contextlib.contextmanager
def start(folder, top, source):
    (folder / "model.py").write_text(MODEL)
    (folder / "script.py").write_text(top + textwrap.dedent(source))
    with subprocess.Popen(
        [sys.executable, "script.py"], cwd=folder, env=ENVIRONMENT, text=True,
        stdout=subprocess.PIPE, stderr=subprocess.PIPE,
    ) as process:  # fmt: skip
        try:
            yield process
        finally:
            process.kill()  # Or a test that has failed would wait for it.


def output_of(folder, top, source):
    with start(folder, top, source) as process:
        output, errors = process.communicate(timeout=120)
    assert process.returncode == 0, errors
    return output.splitlines()


def survivors(folder):
    """Return those still alive among the processes that left their pid in a folder."""
    for _ in range(200):
        alive = []
        for path in folder.glob("[0-9]*"):
            try:
                if psutil.Process(int(path.name)).status() != psutil.STATUS_ZOMBIE:
                    alive.append(int(path.name))
            except psutil.NoSuchProcess:
                pass
        if not alive:
            break
        time.sleep(0.05)
    for pid in alive:
        os.kill(pid, signal.SIGKILL)
    return alive


def test_a_module_loaded_from_its_path_reaches_the_workers(tmp_path, top):
    source = """
        from importlib import util
        spec = util.spec_from_file_location("plugin", "model.py")
        plugin = sys.modules["plugin"] = util.module_from_spec(spec)
        spec.loader.exec_module(plugin)
        plugin.CENTRE = 3
        print(run(plugin.loss, maxfev=300).x.round(3))
    """
    assert output_of(tmp_path, top, source) == ["[3.]"]


def test_workers_see_what_a_script_without_a_guard_has_set(tmp_path, top):
    source = """
        import model
        print("once")
        model.CENTRE, model.Scale.factor, model.SETTINGS["floor"] = 3, 10, 5
        print(run(model.loss, x0=[2], maxfev=1).fun)
        print(run(lambda x: model.loss(x), x0=[2], maxfev=1).fun)
    """
    assert output_of(tmp_path, top, source) == ["once", "15.0", "15.0"]


def test_workers_see_what_the_top_of_a_guarded_script_has_set(tmp_path, top):
    source = """
        import decimal, model
        decimal.DefaultContext.prec = 7  # In no module of the user's.
        model.LOCK, lock = threading.Lock(), threading.Lock()

        def loss(x):
            with lock, model.LOCK:
                return decimal.DefaultContext.prec + model.CENTRE

        if __name__ == "__main__":
            model.CENTRE = 3
            print(run(loss).fun)
    """
    assert output_of(tmp_path, top, source) == ["10.0"]


def test_workers_see_the_settings_of_a_module_that_func_imports_itself(tmp_path, top):
    (tmp_path / "plant").mkdir()
    (tmp_path / "plant/__init__.py").write_text("from plant import pump\nFLOW = 0\n")
    (tmp_path / "plant/pump.py").write_text(
        "import model, plant, random\nHEAD, NOISE = None, random.Random(0)\n"
    )
    source = """
        import model, plant
        model.CENTRE, plant.FLOW, plant.pump.HEAD = 3, 20, 100

        def loss(x):
            import random
            common = random.Random(0)
            from plant.pump import HEAD, NOISE, model, plant
            time.sleep(0.05)
            return {
                "sum": model.CENTRE + plant.FLOW + HEAD,
                "common": common.random(), "fresh": NOISE.random(),
            }

        trials = run(loss, outputs={"sum": "minimize"}, noisy=False).trials
        print(*{*trials["sum"]}, len({*trials["common"]}), len({*trials["fresh"]}))
    """
    assert output_of(tmp_path, top, source) == ["123.0 1 8"]


def test_workers_do_not_repeat_each_others_random_numbers(tmp_path, top):
    source = """
        import random
        from rcma_opt._evaluation.objective import Objective
        from rcma_opt._evaluation.workers.pool import Pool

        np.random.seed(0), random.seed(0)
        modern, legacy = np.random.default_rng(0), np.random.RandomState(0)
        legacy.normal()  # It keeps the second of a pair.

        def closure(own):
            return lambda x, given: [
                os.getpid(), modern.random(), modern.spawn(1)[0].random(),
                legacy.normal(), np.random.random(), random.random(), own.random(),
                given.random(), np.random.default_rng(1).random(),
            ]

        if __name__ == "__main__":
            given, rows = np.random.Generator(np.random.Philox(0)), []
            pool = Pool(Objective(closure(random.Random(0)), (given,), list), 2)
            while len({row[0] for row in rows}) < 2:
                pool.evaluate(np.zeros((2, 1)), lambda _, r: rows.extend(r), lambda: 60)
            pool.close()
            *fresh, seeded = [len({*column}) for column in zip(*rows)][1:]
            print({*fresh} == {len(rows)}, seeded)
    """
    assert output_of(tmp_path, top, source) == ["True 1"]


def test_what_cannot_reach_a_new_interpreter_is_named(tmp_path):
    source = """
        import model
        model.LOCK = threading.Lock()
        try:
            run(model.loss)
        except RuntimeError as error:
            print(error)
    """
    (message,) = output_of(tmp_path, TOP + THREAD, source)
    assert message.startswith("model.LOCK was set") and "main guard" in message


def test_a_thread_pool_that_the_script_has_used_works_in_workers(tmp_path):
    (tmp_path / "pooled.py").write_text(
        "from concurrent.futures import ThreadPoolExecutor\n"
        "POOL = ThreadPoolExecutor(1)\n"
        "def loss(x): return POOL.submit(abs, -2).result()\n"
    )
    source = "import pooled; pooled.loss(0); print(run(pooled.loss).fun)"
    assert output_of(tmp_path, TOP, source) == ["2.0"]


def test_exceptions_keep_their_class_and_message(tmp_path, top):
    source = """
        class Diverged(Exception):
            def __init__(self, step, why="?"):
                super().__init__(f"step {step}: {why}")
                self.step, self.lock = step, threading.Lock() if step == 2 else None

        class Stiff(Diverged):
            def __init__(self, step, why):
                super().__init__(step, why)

        def failing(x, kind, step):
            raise kind(step, "stiff")

        for args in (Stiff, 1), (Diverged, 2):
            try:
                run(failing, args=args)
            except Diverged as error:
                print(error, error.step, "in failing" in str(error.__cause__))
    """
    expected = ["step 1: stiff 1 True", "step 2: stiff 2 True"]
    assert output_of(tmp_path, top, source) == expected


def test_workers_share_the_cores_and_not_their_noise_or_buffers(tmp_path, top):
    source = """
        import loky, threadpoolctl
        np.random.seed(0)
        log = open("log", "w")
        log.write("header")

        def probe(x):
            threads = {each["num_threads"] for each in threadpoolctl.threadpool_info()}
            threads.add(int(os.environ["OMP_NUM_THREADS"]))
            # The script's own `log`, in a fork.
            getattr(sys.modules["__main__"], "log", sys.stdout).flush()
            shared = max(threads) <= max(loky.cpu_count() // 2, 1)
            sys.stdout.write(f"{np.random.random()} {shared}\\n")
            return 0

        run(probe)
    """
    noise, shared = zip(*map(str.split, output_of(tmp_path, top, source)), strict=True)
    assert len(set(noise)) == 8 and set(shared) == {"True"}
    assert (tmp_path / "log").read_text() == "header"


@pytest.mark.skipif(sys.platform != "linux", reason="40 new interpreters are slow")
def test_forty_workers_need_few_descriptors(tmp_path):
    source = """
        import glob, resource
        resource.setrlimit(resource.RLIMIT_NOFILE, (256, 256))

        def meet(x):
            open(str(os.getpid()), "w").close()
            while len(glob.glob("[0-9]*")) < 40:
                time.sleep(0.1)
            return 0

        print(run(meet, workers=40, batch_size=40, maxfev=40).nfev)
    """
    assert output_of(tmp_path, TOP, source) == ["40"]
    assert survivors(tmp_path) == []


SIMULATOR = """
    import ctypes
    signal.signal(signal.SIGINT, signal.default_int_handler)

    def simulate(x):
        subprocess.run("sleep 600 & touch $!", shell=True)  # An orphan.
        apart = subprocess.Popen(["sleep", "600"], start_new_session=True)
        for pid in apart.pid, os.getpid():
            open(str(pid), "w").close()
        ctypes.PyDLL(None).sleep(600)  # Holds the GIL.

    run(simulate)
"""


@pytest.mark.parametrize("kill", [signal.SIGINT, signal.SIGTERM, signal.SIGKILL])
def test_no_worker_or_simulator_outlives_the_run(tmp_path, top, kill):
    with start(tmp_path, top, SIMULATOR) as process:
        while len([*tmp_path.glob("[0-9]*")]) < 6 and process.poll() is None:
            time.sleep(0.05)
        process.send_signal(kill)
        assert process.wait(60) == -kill
        assert survivors(tmp_path) == []
        errors = process.communicate(timeout=60)[1]
    assert ("The best result in 0 evaluations" in errors) == (kill == signal.SIGINT)


@pytest.mark.parametrize("workers", [1, 2])
def test_sigterm_saves_the_run_and_ends_its_simulators(tmp_path, workers):
    source = f"""
        from rcma_opt._evaluation import saver
        saver.INTERVAL = 600

        def simulate(x):
            if os.path.exists("late"):
                os.system("touch $$; exec sleep 600")  # No handler can run meanwhile.
            return x[0] ** 2

        run(
            simulate, workers={workers}, maxfev=99, batch_size=5, checkpoint="run.rcma",
            callback=lambda *_: open("late", "w").close(),
        )
    """
    with start(tmp_path, TOP, source) as process:
        while len([*tmp_path.glob("[0-9]*")]) < workers and process.poll() is None:
            time.sleep(0.05)
        with pytest.raises(OSError, match="in use by another run"):
            rcma_opt.RCMAOptimizer([(0, 1)]).save(tmp_path / "run.rcma")
        process.terminate()
        assert process.wait(60) == -signal.SIGTERM
        assert survivors(tmp_path) == []
    saved = rcma_opt.RCMAOptimizer.load(tmp_path / "run.rcma")
    assert saved.result().nfev == 30
    saved.save(tmp_path / "run.rcma")  # No lock is left.


@pytest.mark.parametrize("workers", [1, 2])
def test_sigterm_to_the_programs_first_fails_no_trial(tmp_path, workers):
    source = f"""
        def simulate(x):
            if os.path.exists("late") and os.system("touch $$; exec sleep 600"):
                return np.nan
            return x[0] ** 2

        run(
            simulate, workers={workers}, maxfev=99, batch_size=5, checkpoint="run.rcma",
            callback=lambda *_: open("late", "w").close(),
        )
    """

    def programs(count):
        while len([*tmp_path.glob("[0-9]*")]) < count and process.poll() is None:
            time.sleep(0.05)
        return [int(path.name) for path in tmp_path.glob("[0-9]*")]

    with start(tmp_path, TOP, source) as process:
        for pid in programs(workers):
            os.kill(pid, signal.SIGTERM)
        programs(2 * workers)  # The run has taken their failures, and gone on.
        process.terminate()
        assert process.wait(60) == -signal.SIGTERM
    saved = rcma_opt.RCMAOptimizer.load(tmp_path / "run.rcma")
    assert "failed" not in saved.trials["state"]
    assert (saved.result().nfev, len(saved.pending)) == (30, 5)


def test_sigterm_to_a_fork_of_the_objective_does_not_end_the_run(tmp_path):
    source = """
        import multiprocessing

        def forking(x):
            child = multiprocessing.get_context("fork").Process(target=signal.pause)
            child.start()
            child.terminate()
            child.join()
            return child.exitcode

        print(run(forking, workers=1).fun, signal.getsignal(signal.SIGTERM).name)
    """
    assert output_of(tmp_path, TOP, source) == ["-15.0 SIG_DFL"]


def test_when_every_worker_starts_dying_the_run_stops_and_is_saved(tmp_path):
    source = """
        def licensed(x):
            return os._exit(1) if os.path.exists("expired") else x[0] ** 2

        try:
            run(
                licensed, maxfev=999, batch_size=2, checkpoint="run.rcma",
                callback=lambda *_: open("expired", "w").close(),
            )
        except RuntimeError as error:
            print(error)
    """
    (message,) = output_of(tmp_path, TOP, source)
    assert message.endswith("killed its worker at every attempt.")
    saved = rcma_opt.RCMAOptimizer.load(tmp_path / "run.rcma").result()
    assert saved.nfev == 30 and saved.fun < 1 and "failed" not in saved.trials["state"]


def test_no_value_in_a_chunk_is_lost_or_repeated_for_a_death_or_a_hang(tmp_path, top):
    source = """
        def quick(x):
            with open("calls", "a") as file:
                file.write(f"{x[0]}\\n")
            time.sleep(600 * (x[0] == 4))
            return os._exit(1) if x[0] == 3 else x[0] ** 2

        init = np.linspace(-2, 2, 100)[:, None]
        init[[70, 90]] = [[3], [4]]
        result = run(quick, init=init, batch_size=50, maxfev=100, timeout=1)
        print(sorted(result.crashed_points.ravel().tolist()))
    """
    assert output_of(tmp_path, top, source) == ["[3.0, 4.0]"]
    calls = (tmp_path / "calls").read_text().split()
    assert (len(calls), len(set(calls)), calls.count("3.0")) == (102, 100, 3)


@pytest.mark.parametrize("method", ["fork", "spawn"])
def test_a_timeout_keeps_the_settings_of_an_executor(tmp_path, method):
    source = f"""
        import multiprocessing
        from concurrent.futures import ProcessPoolExecutor

        def keep(lock):
            global LOCK
            LOCK = lock

        def func(x):
            with LOCK, open("workers", "a") as file:
                print(os.getpid(), type(multiprocessing.current_process()), file=file)
            return x @ x

        if __name__ == "__main__":
            context = multiprocessing.get_context("{method}")
            most = {3 if method == "spawn" else None}
            lock = (context.Lock(),)
            pool = ProcessPoolExecutor(1, context, keep, lock, max_tasks_per_child=most)
            run(func, workers=pool, timeout=60, maxfev=6)
            lines = set(open("workers"))
            print(len(lines), all("{method}" in line.lower() for line in lines))
    """
    assert output_of(tmp_path, TOP, source) == [f"{1 + (method == 'spawn')} True"]


def test_a_timeout_inside_a_pool_names_the_cure(tmp_path):
    source = """
        import multiprocessing

        def search(_):
            try:
                rcma_minimize(sum, [(0, 1)], timeout=5)
            except RuntimeError as error:
                return "ProcessPoolExecutor in place" in str(error)

        with multiprocessing.get_context("fork").Pool(1) as pool:
            print(*pool.map(search, [0]))
    """
    assert output_of(tmp_path, TOP, source) == ["True"]


def test_a_frozen_application_starts_no_interpreter(tmp_path):
    source = """
        import psutil, sys

        def look(*_):
            print(len(psutil.Process().children()))
            return True

        sys.frozen = True
        rcma_minimize(sum, [(0, 1)], workers=2, batch_size=4, callback=look)
    """
    assert output_of(tmp_path, TOP, source) == ["2"]
