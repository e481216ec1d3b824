"""Random numbers in a worker, which starts with a copy of the user's generators."""

import contextlib
import gc
import random
import secrets

import numpy as np


def reseed_all() -> None:
    """Give every generator in this process a new stream, whatever holds it."""
    gc.unfreeze()  # Frozen objects are not listed.
    objects = gc.get_objects()
    # By type, since `isinstance` would wake lazy proxies.
    kinds = {kind for kind in {*map(type, objects)} if issubclass(kind, _KINDS)}
    for each in [each for each in objects if type(each) in kinds]:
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


_KINDS = (
    random.Random,
    np.random.BitGenerator,
    np.random.RandomState,
    np.random.SeedSequence,
)
