"""The base of every object that holds a part of a run's state."""

import functools
import types
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]


class State:
    """Plain data that pickles alike, whether its class is compiled or interpreted.

    Attributes hold numbers, strings, arrays, containers of those, NumPy generators,
    settings and other states. Two attributes never share an array that changes,
    since a saved copy would part them. A compiled subclass declares each attribute
    ``public`` and has no properties.
    """

    def __getstate__(self) -> dict[str, Any]:
        kind: type = type(self)
        state = {name: getattr(self, name) for name in _compiled_fields(kind)}
        for name, value in state.items():
            if type(value).__name__ == "_memoryviewslice":
                state[name] = np.asarray(value)
        state.update(getattr(self, "__dict__", {}))
        return state

    def __setstate__(self, state: dict[str, Any]) -> None:
        for name, value in state.items():
            setattr(self, name, value)

    def __reduce__(self) -> tuple[Any, ...]:
        return blank, (type(self),), self.__getstate__()


Kind = TypeVar("Kind", bound=State)


def blank(kind: type[Kind]) -> Kind:
    """Return an instance that has no attributes yet."""
    return kind.__new__(kind)


@functools.cache
def _compiled_fields(kind: type) -> list[str]:
    return [
        name
        for base in kind.__mro__
        for name, member in vars(base).items()
        if isinstance(member, types.GetSetDescriptorType) and not name.startswith("__")
    ]
