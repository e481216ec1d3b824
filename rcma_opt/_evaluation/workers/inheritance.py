"""How a worker process comes to see what the user's script has set up.

A fork sees everything, but is safe only in a process with one thread. Otherwise a new
interpreter runs the top of the script, as SciPy's workers do, if a main guard allows.
It is then sent the variables of the user's modules that differ from its own, and
likewise for each such module that it imports later.
"""

import ast
import contextlib
import hashlib
import linecache
import multiprocessing
import os
import pickle
import sys
import threading
import warnings
from collections.abc import Iterator
from types import ModuleType
from typing import Any

import cloudpickle
import psutil

from rcma_opt._evaluation.fingerprint import is_library

Name = tuple[str, ...]  # A module, perhaps a class of it, and a variable.
#: A digest of each variable, or None if it cannot be pickled.
Digests = dict[Name, bytes | None]


def can_fork() -> bool:
    """Say whether a fork is safe here, and the user has chosen no other way."""
    chosen = multiprocessing.get_start_method(allow_none=True)
    if sys.platform != "linux" or chosen not in (None, "fork"):
        return False
    harmless = 1 + sum(type(t).__name__ == "TMonitor" for t in threading.enumerate())
    if threading.active_count() > harmless:  # tqdm's monitor is not needed in a fork.
        return False
    # OpenBLAS ends its threads at a fork. OpenMP, CUDA or JAX would hang after one.
    with warnings.catch_warnings(action="ignore"):
        if not (pid := os.fork()):
            os._exit(0)
    with contextlib.suppress(ChildProcessError):
        os.waitpid(pid, 0)
    return psutil.Process().num_threads() <= harmless


def has_main_guard() -> bool:
    """Say whether the script is now inside ``if __name__ == "__main__":``."""
    frame = sys._current_frames().get(threading.main_thread().ident or 0)
    path, line = getattr(sys.modules["__main__"], "__file__", ""), 0
    while frame:
        if (frame.f_code.co_filename, frame.f_code.co_name) == (path, "<module>"):
            line = frame.f_lineno
        frame = frame.f_back
    try:
        script = ast.parse("".join(linecache.getlines(path)))
    except SyntaxError:  # It has been edited since it began.
        return False
    return any(
        isinstance(node, ast.If)
        and {*ast.unparse(node.test).split()} == {"__name__", "==", "'__main__'"}
        and node.lineno <= line <= (node.body[-1].end_lineno or 0)
        for node in script.body
    )


def users_modules(func: Any) -> list[str]:
    """Return the module of `func`, and those that are not installed libraries."""
    while hasattr(func, "func") and func.func is not func:  # As in a partial.
        func = func.func
    return [
        name
        for name, module in sys.modules.copy().items()
        if name.partition(".")[0] not in ("__main__", "__mp_main__", "rcma_opt")
        and (name == getattr(func, "__module__", None) or not is_library(module))
    ]


def pack(job: Any, modules: list[str]) -> bytes:
    """Pickle a job, with the code of those `modules` that no worker could import."""
    with contextlib.ExitStack() as stack:
        for name in {*modules} - cloudpickle.list_registry_pickle_by_value():
            module = sys.modules[name]
            named = isinstance(module, ModuleType) and module.__name__ == name
            if named and not _is_on_the_path(name):
                cloudpickle.register_pickle_by_value(module)
                stack.callback(cloudpickle.unregister_pickle_by_value, module)
        return cloudpickle.dumps(job)


def digests(modules: list[str]) -> Digests:
    """Describe the variables of those `modules` that this process has imported."""
    return {name: _digest(value) for name, value in _variables(modules)}


def differences(theirs: Digests, guarded: bool) -> dict[Name, bytes]:
    """Return, pickled, the variables that are not here as they are in a worker."""
    changed = {}
    for name, value in _variables([*{name[0] for name in theirs}]):
        if _digest(value) != theirs.get(name, b""):
            try:
                changed[name] = cloudpickle.dumps(value)
            except Exception as error:
                if not guarded:  # Otherwise the worker has what SciPy's would.
                    raise RuntimeError(
                        f"{'.'.join(name)} was set after its module was imported. "
                        "Worker processes cannot be forked here, and it cannot be "
                        f"sent to new ones ({error}). Set it inside func, or at the "
                        "top of a script with a main guard, or use threads as workers."
                    ) from None
    return changed


def adopt(changed: dict[Name, bytes]) -> None:
    """Take on the `differences`."""
    for (module, *kind, variable), packed in changed.items():
        owner = getattr(sys.modules[module], *kind) if kind else sys.modules[module]
        old, new = vars(owner).get(variable), pickle.loads(packed)
        if type(old) is type(new) is dict:  # A default argument may hold it too.
            old.clear()
            old.update(new)
        else:
            setattr(owner, variable, new)


def _is_on_the_path(module: str) -> bool:
    package = module.partition(".")[0]
    return any(finder.find_spec(package, None) for finder in sys.meta_path)


def _variables(modules: list[str]) -> Iterator[tuple[Name, Any]]:
    for module in filter(sys.modules.get, modules):
        for name, value in _own(sys.modules[module]):
            yield (module, name), value
            if isinstance(value, type) and value.__module__ == module:
                yield from (((module, name, key), each) for key, each in _own(value))


def _own(owner: Any) -> list[tuple[str, Any]]:
    return [
        (name, value)
        for name, value in vars(owner).items()
        if not (name.startswith("__") or isinstance(value, ModuleType))
    ]


def _digest(value: Any) -> bytes | None:
    try:
        return hashlib.sha256(pickle.dumps(value)).digest()
    except Exception:
        return None
