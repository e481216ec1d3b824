"""One BLAS thread for our own linear algebra.

On small matrices more threads only wait for one another, and their number would change
the rounding, and so the points of a run.
"""

import functools
import threading
from typing import Any


@functools.cache
def _libraries() -> list[Any]:
    import scipy.linalg  # noqa: F401  # SciPy brings a BLAS of its own.
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController().select(user_api="blas").lib_controllers


class OneThread:
    """A context, which any number of threads may be inside at once."""

    def __init__(self) -> None:
        self.lock, self.depth = threading.RLock(), 0
        self.counts: list[tuple[Any, int]] = []

    def __enter__(self) -> None:
        with self.lock:
            self.depth += 1
            for library in _libraries() if self.depth == 1 else ():
                if (count := library.get_num_threads() or 1) > 1:
                    self.counts.append((library, count))
                    library.set_num_threads(1)

    def __exit__(self, *_: Any) -> None:
        with self.lock:
            self.depth -= 1
            while self.counts and not self.depth:
                library, count = self.counts.pop()
                library.set_num_threads(count)


ONE_THREAD = OneThread()
