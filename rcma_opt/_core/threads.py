"""One BLAS thread for our own linear algebra.

On small matrices more threads only wait for one another, and their number would change
the rounding, and so the points of a run.
"""

import functools
import threading
from typing import Any


@functools.cache
def _blas() -> Any:
    import scipy.linalg  # noqa: F401  # SciPy brings a BLAS of its own.
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController().select(user_api="blas")


def set_threads(controller: Any, counts: list[tuple[Any, int]]) -> None:
    """Give some of a controller's libraries these numbers of threads."""
    for library, count in counts:
        library.set_num_threads(count)
    # From threadpoolctl 3.8, no other thread may set them until a block has ended.
    with controller.limit():
        pass


class OneThread:
    """A context, which any number of threads may be inside at once."""

    def __init__(self) -> None:
        self.lock, self.depth = threading.RLock(), 0
        self.counts: list[tuple[Any, int]] = []

    def __enter__(self) -> None:
        with self.lock:
            self.depth += 1
            if self.depth == 1 and (counts := _threaded()):
                set_threads(_blas(), [(library, 1) for library, _ in counts])
                # A limit of the user's, in another thread, overrules ours.
                self.counts = [each for each in counts if each[0].num_threads == 1]

    def __exit__(self, *_: Any) -> None:
        with self.lock:
            self.depth -= 1
            if self.counts and not self.depth:
                set_threads(_blas(), self.counts)
                self.counts = []


def _threaded() -> list[tuple[Any, int]]:
    libraries = _blas().lib_controllers
    return [(each, n) for each in libraries if (n := each.get_num_threads() or 1) > 1]


ONE_THREAD = OneThread()
