"""A digest of what a function computes, as far as can be seen without calling it."""

import contextlib
import copyreg
import dis
import hashlib
import inspect
import os
import random
import sys
import warnings
from collections.abc import Iterator
from types import CodeType, FunctionType, MethodType, ModuleType
from typing import Any

import numpy as np

MOST_OBJECTS = 200_000
MOST_BYTES = 2**30  # A larger array is not digested.
_STANDARD = os.path.dirname(os.__file__)
_NUMBERS = (type(None), bool, int, float, complex)
_NOISE = (np.random.Generator, np.random.RandomState, random.Random)
_NO_DATA = ("_thread", "threading", "_io", "logging", "_abc")  # Locks, streams, logs.
_COMMON = {*sys.stdlib_module_names, "numpy", "scipy"}


def fingerprint(*roots: Any) -> str | None:
    """Digest code and the data that it can reach, or return None if some is hidden.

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
    if kind is str or isinstance(value, os.PathLike):
        text = os.fsdecode(value)
        # It may name a file of data, or a simulator.
        status = os.stat(text) if os.path.isfile(text) else None
        stamp = [status.st_size, status.st_mtime_ns] if status else []
        return [text.encode(errors="replace"), *stamp]
    if kind in (list, tuple):
        return [*value]
    if kind is dict:
        return [*value.items()]
    if kind in (set, frozenset):
        return sorted(value, key=repr)
    if isinstance(value, np.ndarray) and value.nbytes > MOST_BYTES:
        raise OverflowError
    if isinstance(value, _NOISE) or kind.__module__ in _NO_DATA:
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
        return [value.__name__.encode()] if is_library(value) else _members(value)
    if isinstance(value, type):
        if is_library(sys.modules.get(value.__module__)):
            return [value.__qualname__.encode()]
        return [*value.__bases__, *_members(value)]
    if hasattr(value, "__wrapped__") and is_library(sys.modules.get(kind.__module__)):
        return [value.__wrapped__]  # A cache, or a compiled form.
    reduce = copyreg.dispatch_table.get(kind)
    reduced = reduce(value) if reduce else value.__reduce_ex__(4)
    if isinstance(reduced, str):  # A compiled function.
        return [reduced.encode(), sys.modules.get(getattr(value, "__module__", ""))]
    return [[*part] if isinstance(part, Iterator) else part for part in reduced]


def _members(owner: Any) -> list[Any]:
    compiled = getattr(owner, "__file__", "").endswith((".so", ".pyd"))
    return [
        (name.encode(), value)
        for name, value in vars(owner).items()
        if not name.startswith("__")
        or type(value) is FunctionType
        or (compiled and name == "__file__")
    ]


def _instructions(code: CodeType) -> Iterator[Any]:
    for each in dis.get_instructions(code):
        if each.opcode in dis.hasconst:
            yield each.argval
        elif each.opname != "NOP":
            name = each.argval if each.opcode in dis.hasname else each.arg
            yield f"{each.opname} {name}".encode()


def _parts_of_function(function: FunctionType) -> Iterator[Any]:
    yield from (function.__code__, function.__defaults__, function.__kwdefaults__)
    for cell in function.__closure__ or ():
        with contextlib.suppress(ValueError):  # It is empty.
            yield cell.cell_contents
    names, scope = [*_names(function.__code__)], function.__globals__
    used = [
        scope[name] for opname, name in names if "GLOBAL" in opname and name in scope
    ]
    if is_library(sys.modules.get(scope.get("__name__", ""))):  # Its settings only.
        yield [each for each in used if isinstance(each, (*_NUMBERS, str, np.ndarray))]
        return
    yield from (used, vars(function))
    for opname, name in names:
        if opname == "IMPORT_NAME" and name.partition(".")[0] not in _COMMON:
            raise ImportError  # What it will import cannot be seen yet.
        for module in used:  # Such as os.environ, or a library's own settings.
            if isinstance(module, ModuleType) and name in vars(module):
                yield vars(module)[name]


def _names(code: CodeType) -> Iterator[tuple[str, str]]:
    for each in dis.get_instructions(code):
        if each.opcode in dis.hasname:
            yield each.opname, each.argval
        elif isinstance(each.argval, CodeType):
            yield from _names(each.argval)
