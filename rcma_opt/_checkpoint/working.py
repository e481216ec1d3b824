"""A checkpoint's working part: any graph of states, valid only for the same code."""

import ast
import dataclasses
import hashlib
import json
import os
from importlib.resources import files
from typing import Any

import numpy as np

from rcma_opt._core.state import State, blank
from rcma_opt._problem.settings import NAMED

PACKAGES = ("_core", "_problem", "_searchers", "_strategies", "_fit/search", "_run")
SETTINGS = {type(settings).__name__: type(settings) for settings in NAMED.values()}
_AS_JSON = (type(None), bool, int, float, str)
_DTYPE_KINDS = "biufcmMSU"  # Those that hold no pointers.


def _read_sources() -> list[bytes]:
    root = files("rcma_opt")
    unseen = [root / package for package in PACKAGES]
    sources = []
    while unseen:
        entry = unseen.pop()
        if entry.is_dir():
            unseen.extend(entry.iterdir())
        elif entry.name.endswith(".py"):
            sources.append(entry.read_bytes())
    return sources


# Read on import, since an upgrade may replace the files under a running process.
_SOURCES = _read_sources()


_TEXT = hashlib.sha256(b"".join(sorted(_SOURCES))).hexdigest().encode()
# Files that were read give the outline's digest for each digest of the text.
_outlines: dict[bytes, bytes] = {}


def code() -> bytes:
    """Return a digest of the code, in which comments and layout do not count."""
    if _TEXT not in _outlines:
        _outlines[_TEXT] = _outline_digest()
    return _outlines[_TEXT]


def _outline_digest() -> bytes:
    outlines = sorted(_outline(ast.parse(source)) for source in _SOURCES)
    # Installed without sources, we can vouch only for what this process wrote.
    text = "".join(outlines).encode() or os.urandom(32)
    return hashlib.sha256(text).hexdigest().encode()


def _outline(node: Any) -> str:
    """Write out a syntax tree without docstrings, alike in every Python."""
    if isinstance(node, ast.Expr) and isinstance(node.value, ast.Constant):
        return ""
    if isinstance(node, list):
        return "".join(map(_outline, node))
    if not isinstance(node, ast.AST):
        return "" if node is None else f"{node!r},"
    fields = ((name, _outline(value)) for name, value in ast.iter_fields(node))
    inner = "".join(f"{name}={text}" for name, text in fields if text)
    return f"{type(node).__name__}({inner})"


def encode(root: Any) -> bytes:
    """Return the code's digest, the graph as JSON, and the bytes of its arrays."""
    encoder = _Encoder()
    graph = json.dumps(encoder.node(root), separators=(",", ":"), check_circular=False)
    return b"".join(
        [code(), b" ", _TEXT, b"\n", graph.encode(), b"\n", *encoder.buffers]
    )


def is_current(part: bytes) -> bool:
    """Say whether the code that wrote a part is the code that is running."""
    outline, _, text = part[:256].partition(b"\n")[0].partition(b" ")
    if _SOURCES and text == _TEXT:  # Parsing the same text again would take long.
        _outlines.setdefault(text, outline)
    return outline == code()


def decode(part: bytes) -> Any:
    """Return the graph of a part that `is_current`."""
    _, graph, buffer = part.split(b"\n", 2)
    return _Decoder(buffer).value(json.loads(graph))


def _generator_at(state: dict[str, Any]) -> np.random.Generator:
    """Return a generator that goes on from a `bit_generator.state`."""
    bits = np.random.PCG64(0)
    bits.state = state  # type: ignore[assignment]
    return np.random.Generator(bits)


def _state_classes(base: type[State] = State) -> dict[str, type[State]]:
    """Return, by name, the only classes that a file can ask for."""
    ours = tuple(f"rcma_opt.{package}.".replace("/", ".") for package in PACKAGES)
    classes: dict[str, type[State]] = {}
    for kind in base.__subclasses__():
        if kind.__module__.startswith(ours):
            classes |= {_name(kind): kind, **_state_classes(kind)}
    return classes


def _name(kind: type) -> str:
    return f"{kind.__module__}.{kind.__qualname__}"


class _Encoder:
    """Turns values into ``[tag, ...]`` lists, and numbers the mutable ones."""

    def __init__(self) -> None:
        self.classes = _state_classes()
        self.buffers: list[bytes] = []
        self.numbers: dict[int, int] = {}
        self.alive: list[Any] = []  # So that no id is used twice.

    def node(self, value: Any) -> Any:
        kind = type(value)
        if kind in _AS_JSON:
            return value
        if kind is tuple:
            return ["tuple", *map(self.node, value)]
        if isinstance(value, np.generic):
            return ["scalar", *self.array(np.asarray(value))]
        if kind.__name__ in SETTINGS:
            return ["settings", kind.__name__, dataclasses.asdict(value)]
        if id(value) in self.numbers:
            return ["again", self.numbers[id(value)]]
        self.numbers[id(value)] = len(self.alive)
        self.alive.append(value)
        if kind is np.ndarray:
            return ["array", *self.array(value)]
        if kind is list:
            return ["list", *map(self.node, value)]
        if kind is dict:
            return ["dict", *([self.node(k), self.node(v)] for k, v in value.items())]
        if kind is np.random.Generator:
            return ["generator", value.bit_generator.state]
        if _name(kind) not in self.classes:
            raise TypeError(f"A checkpoint cannot hold a {_name(kind)}.")
        fields = {name: self.node(each) for name, each in value.__getstate__().items()}
        return ["state", _name(kind), fields]

    def array(self, array: np.ndarray) -> list[Any]:
        if array.dtype.kind not in _DTYPE_KINDS:
            raise TypeError(f"A checkpoint cannot hold an array of {array.dtype}.")
        self.buffers.append(array.tobytes())
        strides = None if array.flags.c_contiguous else array.strides
        return [array.dtype.str, array.shape, strides]


class _Decoder:
    """Undoes `_Encoder`, meeting the values in the same order."""

    def __init__(self, buffer: bytes) -> None:
        self.classes = _state_classes()
        self.buffer = buffer
        self.offset = 0
        self.numbered: list[Any] = []

    def value(self, node: Any) -> Any:
        if type(node) in _AS_JSON:
            return node
        match node:
            case ["tuple", *items]:
                return tuple(map(self.value, items))
            case ["scalar", *layout]:
                return self.array(*layout)[()]
            case ["settings", name, fields]:
                return SETTINGS[name](**fields)
            case ["again", number]:
                return self.numbered[number]
            case ["array", *layout]:
                return self.number(self.array(*layout))
            case ["generator", state]:
                return self.number(_generator_at(state))
            case ["list", *items]:
                value = self.number([])
                value.extend(map(self.value, items))
            case ["dict", *pairs]:
                value = self.number({})
                value.update((self.value(k), self.value(v)) for k, v in pairs)
            case ["state", name, fields]:
                value = self.number(blank(self.classes[name]))
                value.__setstate__({k: self.value(v) for k, v in fields.items()})
            case _:
                raise ValueError("its working part holds a value of an unknown kind")
        return value

    def number(self, value: Any) -> Any:
        self.numbered.append(value)
        return value

    def array(self, name: str, shape: list[int], strides: list[int] | None) -> Any:
        dtype = np.dtype(name)
        if dtype.kind not in _DTYPE_KINDS:
            raise ValueError(f"its working part holds an array of {dtype}")
        values = np.ndarray(shape, dtype, self.buffer, self.offset)
        self.offset += values.nbytes
        dtype = dtype.newbyteorder("=")
        if strides is None:
            return values.astype(dtype)
        # The layout decides the order of NumPy's sums, and so their last bits.
        reaches = (np.array(shape) - 1) * strides
        memory = np.empty(abs(reaches).sum() + dtype.itemsize, np.uint8)
        array = np.ndarray(shape, dtype, memory, -reaches[reaches < 0].sum(), strides)
        array[...] = values
        return array
