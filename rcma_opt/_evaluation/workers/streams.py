"""Random numbers in a worker, which starts with a copy of the user's generators."""

import contextlib
import gc
import io
import os
import random
import secrets
import sys
import threading
from collections.abc import Callable, Iterable, Iterator
from typing import Any

import numpy as np

_KINDS = (
    random.Random,
    np.random.BitGenerator,
    np.random.RandomState,
    np.random.SeedSequence,
)
# The generators that these packages keep are not the objective's.
_PLUMBING = {*sys.stdlib_module_names, "numpy", "scipy", "dask", "distributed"}
_visited: set[tuple[str, int]] = set()  # Each run's token, with a process it has used.
_visiting = threading.Lock()


class Streams:
    """Travels with an objective to the user's own workers, and reseeds it there.

    Generators that are pickled with it get a new stream in each call, and those of the
    worker's modules in each run. A worker may do other work, whose generators stay.
    """

    def __init__(self, cargo: Any) -> None:
        self.cargo, self.token = cargo, secrets.token_hex()
        self.copies: list[Any] = []
        self.pickled: list[Any] | None = None
        _visited.add((self.token, os.getpid()))

    def pack(self, **options: Any) -> bytes:
        """Return its own pickle, and note the generators that this copies."""
        import cloudpickle

        found = self.pickled = []

        class Finder(cloudpickle.Pickler):
            def reducer_override(self, value: Any) -> Any:
                if issubclass(type(value), (*_KINDS, np.random.Generator)):
                    parts = value, *gc.get_referents(value)
                    found.extend(each for each in parts if isinstance(each, _KINDS))
                return super().reducer_override(value)

        Finder(file := io.BytesIO(), 5, **options).dump(self)
        return file.getvalue()

    def __getstate__(self) -> dict[str, Any]:
        if self.pickled is None:
            with contextlib.suppress(Exception):  # The pool's pickler may do better.
                self.pack(buffer_callback=lambda _: None)  # It copies no array.
        # After the cargo in one pickle, these arrive as the very objects that it holds.
        return vars(self) | {"copies": self.pickled}

    def renew(self) -> None:
        """Prepare for a call."""
        if (visit := (self.token, os.getpid())) not in _visited:
            with _visiting:
                if visit not in _visited:
                    _reseed_among(_reachable(self.cargo, np.random.random, random.seed))
                    _visited.add(visit)
        if self.copies:
            _reseed_among(self.copies)


class Reseeded:
    """A function that is called with new random streams, wherever it is a copy."""

    def __init__(self, func: Callable[..., Any]) -> None:
        self.streams = Streams(func)

    def __call__(self, *args: Any) -> Any:
        self.streams.renew()
        return self.streams.cargo(*args)


def reseed_all() -> None:
    """Give every generator in this process a new stream, whatever holds it."""
    gc.unfreeze()  # Frozen objects are not listed.
    _reseed_among(gc.get_objects())


@contextlib.contextmanager
def reseeding_new() -> Iterator[None]:
    """Give a new stream to each generator that is made in the block."""
    earlier = {id(each): each for each in _generators_among(gc.get_objects())}
    yield
    _reseed_among([each for each in gc.get_objects() if id(each) not in earlier])


def _reachable(*roots: Any) -> Iterable[Any]:
    plumbing = {
        id(getattr(module, "__dict__", None))
        for name, module in [*sys.modules.items()]
        if name.partition(".")[0] in _PLUMBING
    }
    seen: dict[int, Any] = {}
    level = [*roots]
    while new := {id(e): e for e in filter(gc.is_tracked, level) if id(e) not in seen}:
        seen |= new
        level = gc.get_referents(*(new[key] for key in new.keys() - plumbing))
    return seen.values()


def _generators_among(objects: Any) -> list[Any]:
    # By type, since `isinstance` would wake lazy proxies.
    kinds = {kind for kind in {*map(type, objects)} if issubclass(kind, _KINDS)}
    return [each for each in objects if type(each) in kinds]


def _reseed_among(objects: Any) -> None:
    for each in _generators_among(objects):
        with contextlib.suppress(Exception):  # A subclass may be seeded otherwise.
            _reseed(each)


def _reseed(source: object) -> None:
    if isinstance(source, random.Random):
        source.seed()
    elif isinstance(source, np.random.BitGenerator):
        source.state = type(source)().state
    elif isinstance(source, np.random.RandomState):  # It holds a normal in reserve.
        source.set_state({**source.get_state(legacy=False), "has_gauss": 0})
    elif isinstance(source, np.random.SeedSequence):  # The same seed, other children.
        state = {**source.state, "n_children_spawned": secrets.randbits(31)}
        np.random.SeedSequence.__init__(source, **state)  # type: ignore[arg-type]
