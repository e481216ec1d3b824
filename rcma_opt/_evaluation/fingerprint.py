"""A digest of a function that computes from nothing but its own code and data."""

import abc
import contextlib
import copyreg
import dis
import hashlib
import inspect
import logging
import os
import random
import re
import sys
import threading
import warnings
from collections.abc import Iterator
from types import CodeType, FunctionType, MethodType, ModuleType
from typing import Any

import numpy as np

MOST_OBJECTS = 200_000
MOST_BYTES = 2**30  # A larger array is not digested.
_STANDARD = os.path.dirname(os.__file__)
_NUMBERS = (type(None), bool, int, float, complex)
# Noise, locks and logs have no part in what is computed.
_NO_DATA = (
    np.random.Generator, np.random.RandomState, random.Random, logging.Logger,
    type(threading.Lock()), type(threading.RLock()), threading.Event,
    type(vars(abc.ABC)["_abc_impl"]),
)  # fmt: skip
# Only these libraries are known to compute from their arguments alone,
_CLOSED = {
    "abc", "bisect", "builtins", "cmath", "collections", "copy", "copyreg",
    "dataclasses", "decimal", "enum", "fractions", "functools", "heapq", "itertools",
    "logging", "math", "numbers", "numpy", "operator", "random", "rcma_opt", "reprlib",
    "scipy", "statistics", "thread", "time", "types", "typing", "warnings",
}  # fmt: skip
# and these are their ways to files, programs and code that cannot be followed.
_WAYS_OUT = re.compile(
    r"open\w*|load\w*|\w*from(file|txt|regex)|read\w*|input|memmap|DataSource|io|os|sys"
    r"|datasets|ctypes\w*|f2py|LowLevelCallable|exec|eval|getattr|globals|vars"
    r"|__(import|builtins|globals|dict)__"
)


class _Hidden(Exception):
    """The function may depend on something that cannot be seen."""


def fingerprint(*roots: Any) -> str | None:
    """Digest code and the data that it can reach, or return None if it may reach more.

    Comments, docstrings, layout and the names of locals do not count. Unlike a pickle,
    it follows functions into the user's modules, and is the same in every process.
    """
    digest, unseen = hashlib.sha256(), [*roots]
    seen: dict[int, tuple[int, Any]] = {}  # Holds each object, so that no id is reused.
    with contextlib.suppress(Exception), warnings.catch_warnings(action="ignore"):
        for _ in range(MOST_OBJECTS):
            if not unseen:
                return digest.hexdigest()
            kind = type(value := unseen.pop())
            if kind is bytes:
                digest.update(hashlib.sha256(value).digest())
            elif kind in _NUMBERS:
                digest.update(f"{value!r};".encode())
            elif id(value) in seen:
                digest.update(f"@{seen[id(value)][0]};".encode())
            else:
                if kind not in (str, tuple):  # Whether these are shared is chance.
                    seen[id(value)] = len(seen), value
                unseen += (parts := _parts(value))
                digest.update(f"{kind.__name__}:{len(parts)};".encode())
    return None


def is_library(module: Any) -> bool:
    """Say whether a module is Python's or an installed one, and not the user's own."""
    path = inspect.getattr_static(module, "__file__", None)
    if not isinstance(path, str):
        name = inspect.getattr_static(module, "__name__", "__main__")
        return name != "__main__" and isinstance(module, ModuleType)
    # On Windows, the standard library's extension modules lie outside its folder.
    package = str(inspect.getattr_static(module, "__name__", "")).partition(".")[0]
    if package in sys.stdlib_module_names and path.endswith((".pyd", ".so")):
        return True
    return path.startswith(_STANDARD) or f"-packages{os.sep}" in path


def _parts(value: Any) -> list[Any]:
    kind = type(value)
    if kind is str:
        return [value.encode(errors="backslashreplace")]
    if kind in (list, tuple):
        return [*value]
    if kind is dict:
        return [*value.items()]
    if kind in (set, frozenset):
        return sorted(value, key=repr)
    if isinstance(value, np.ndarray) and value.nbytes > MOST_BYTES:
        raise _Hidden
    if isinstance(value, _NO_DATA):
        return []
    if kind is CodeType:
        return [*_instructions(value)]
    if kind is FunctionType:
        return [*_parts_of_function(value)]
    if kind is MethodType:
        return [value.__func__, value.__self__]
    if kind is property:
        return [value.fget]
    if isinstance(value, ModuleType):
        return (
            [value.__name__.encode()] if _is_closed(value.__name__) else _members(value)
        )
    if isinstance(value, type):
        if _is_closed(value.__module__, value.__name__):
            return [value.__qualname__.encode()]
        return [*value.__bases__, *_members(value)]
    if hasattr(value, "__wrapped__") and _is_closed(kind.__module__):
        return [value.__wrapped__]  # A cache, or a dispatcher.
    reduce = copyreg.dispatch_table.get(kind)
    reduced = reduce(value) if reduce else value.__reduce_ex__(4)
    if isinstance(reduced, str):  # A compiled function.
        if not _is_closed(
            getattr(value, "__module__", None) or kind.__module__, reduced
        ):
            raise _Hidden
        return [reduced.encode()]
    return [[*part] if isinstance(part, Iterator) else part for part in reduced]


def _is_closed(module: str, name: str = "") -> bool:
    """Say yes of a library that only computes, and no of the user's own source."""
    package, *rest = module.split(".")
    loaded = sys.modules.get(module)
    if package != "rcma_opt" and not is_library(loaded):
        if not getattr(loaded, "__file__", "").endswith((".so", ".pyd")):
            return False
    elif package.lstrip("_") in _CLOSED:
        _refuse_ways_out([*rest, name])
        return True
    raise _Hidden


def _refuse_ways_out(names: list[str]) -> None:
    if any(map(_WAYS_OUT.fullmatch, names)):
        raise _Hidden


def _members(owner: Any) -> list[Any]:
    return [
        (name.encode(), value)
        for name, value in vars(owner).items()
        if not name.startswith("__") or callable(value)
    ]


def _instructions(code: CodeType) -> Iterator[Any]:
    for each in dis.get_instructions(code):
        if each.opcode in dis.hasconst:
            yield code.co_consts[each.arg or 0]
        elif each.opname != "NOP":
            name = each.argval if each.opcode in dis.hasname else each.arg
            yield f"{each.opname} {name}".encode()


def _parts_of_function(function: FunctionType) -> Iterator[Any]:
    yield from (function.__code__, function.__defaults__, function.__kwdefaults__)
    for cell in function.__closure__ or ():
        with contextlib.suppress(ValueError):  # A cell may be empty.
            yield cell.cell_contents
    names, scope = [*_names(function.__code__)], function.__globals__
    used = [
        scope[name] for opname, name in names if "GLOBAL" in opname and name in scope
    ]
    if _is_closed(scope.get("__name__", ""), function.__name__):
        # Of a library's function, only the settings that it reads can change.
        yield [each for each in used if isinstance(each, (*_NUMBERS, str, np.ndarray))]
        return
    yield from (used, vars(function))
    for opname, name in names:
        _refuse_ways_out(name.split("."))
        if opname == "IMPORT_NAME" and name.partition(".")[0] not in _CLOSED:
            raise _Hidden
        for module in used:
            # A module's attributes may be settings that the function reads.
            if isinstance(module, ModuleType) and name in vars(module):
                yield vars(module)[name]


def _names(code: CodeType) -> Iterator[tuple[str, str]]:
    for each in dis.get_instructions(code):
        if each.opcode in dis.hasname:
            yield each.opname, each.argval
        elif isinstance(each.argval, CodeType):
            yield from _names(each.argval)
