"""The life of a worker process. It ends by being killed."""

import contextlib
import os
import pickle
import signal
import sys
import traceback
from collections.abc import Callable, Iterator
from multiprocessing.connection import Connection
from typing import Any

import cloudpickle
import numpy as np
import threadpoolctl

from rcma_opt._core.threads import set_threads
from rcma_opt._evaluation.errors import make_portable
from rcma_opt._evaluation.workers import inheritance, streams
from rcma_opt._evaluation.workers.late_imports import LateImports

# Each message of a worker is one of these, with its contents.
STARTED, LOADED, READY, RETURNED, RAISED = range(5)

_LIBRARIES = ("OMP_NUM", "OPENBLAS_NUM", "MKL_NUM", "BLIS_NUM", "VECLIB_MAXIMUM")
THREAD_VARIABLES = [f"{library}_THREADS" for library in _LIBRARIES]

#: The function, and what to call once before it.
Job = tuple[Callable[[Any], Any], Callable[[], Any] | None]


def thread_limits(threads: int) -> dict[str, str]:
    """Return the variables that hold libraries to `threads`, or to the user's own."""
    return {name: os.environ.get(name, str(threads)) for name in THREAD_VARIABLES}


def threads_in(env: dict[str, str]) -> int:
    """Return the most threads that these variables ask for, or 0."""
    counts = (str(env.get(name)) for name in THREAD_VARIABLES)
    return max((int(count) for count in counts if count.isdecimal()), default=0)


def forked(
    pipe: Connection,
    job: Job,
    threads: int,
    reseed: bool,
    inherited: list[Any],
    board: Any,
) -> None:
    """Work in a copy of the run's process."""
    for each in inherited:  # Or the far end would never see them close.
        each.close()
    signal.set_wakeup_fd(-1)
    signal.signal(signal.SIGTERM, signal.SIG_DFL)
    np.random.seed()  # noqa: NPY002 - or every worker would draw the same noise.
    _serve(pipe, lambda: job, threads, reseed, board)


def spawned(
    pipe: Connection,
    modules: list[str],
    threads: int,
    reseed: bool,
    inherited: Callable[[], Any] | None,
) -> None:
    """Work in a new interpreter. Its set-up may be `inherited`, and not in the job."""

    def catch_up(names: list[str]) -> None:
        pipe.send((LOADED, inheritance.digests(names)))
        inheritance.adopt(pipe.recv())

    @contextlib.contextmanager
    def importing(names: list[str]) -> Iterator[None]:
        with streams.reseeding_new() if reseed else contextlib.nullcontext():
            yield
            catch_up(names)

    def load() -> Job:
        pipe.send((STARTED, None))
        func, setup = pickle.loads(pipe.recv_bytes())
        sys.meta_path.insert(0, LateImports(modules, importing))
        catch_up(modules)
        return func, setup or inherited

    _serve(pipe, load, threads, reseed, None)


def _serve(
    pipe: Connection, load: Callable[[], Job], threads: int, reseed: bool, board: Any
) -> None:
    signal.signal(signal.SIGINT, lambda *_: None)  # Ctrl-C is for the run to handle.
    if sys.platform != "win32":
        os.setsid()  # So that the programs that it starts can be ended as a group.
        os.set_inheritable(pipe.fileno(), False)
    try:
        func, setup = load()
        os.environ.update(thread_limits(threads))
        controller = threadpoolctl.ThreadpoolController()
        wide = [e for e in controller.lib_controllers if (e.num_threads or 0) > threads]
        set_threads(controller, [(library, threads) for library in wide])
        if setup:
            setup()
        if reseed:  # Last, so that data drawn in `setup` are alike in all workers.
            streams.reseed_all()
        pipe.send((READY, None))
        while True:
            items = pickle.loads(pipe.recv_bytes())
            for place, item in enumerate(items):
                value = func(item)
                _flush()
                if not isinstance(value, float):
                    pipe.send_bytes(cloudpickle.dumps((RETURNED, (place, value))))
                elif board is None or value != value or place == len(items) - 1:
                    pipe.send_bytes(pickle.dumps((RETURNED, (place, float(value)))))
                else:
                    board[place] = value
    except BaseException as error:
        text = traceback.format_exc()
        make_portable(error)
        try:
            _flush()
            pipe.send((RAISED, (error, text)))
            pipe.poll(None)
        finally:  # The run is gone, and there is nobody to tell.
            os._exit(1)


def _flush() -> None:
    for stream in filter(None, (sys.stdout, sys.stderr)):
        stream.flush()
