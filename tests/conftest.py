import os
from pathlib import Path

# With several processes on few cores, BLAS threads would only wait for one another.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import pytest

import rcma_opt
from rcma_opt._strategies.arms import modelling

CHECKOUT = Path(__file__).parents[1] / "rcma_opt"


@pytest.fixture(autouse=True)
def few_modelled_points(request, monkeypatch):
    """Each takes milliseconds, so the tests of every strategy make do with a few."""
    node = request.node
    is_property = node.get_closest_marker("hypothesis") and "few_" not in node.path.name
    if is_property or "expensive" in node.nodeid.partition("[")[2]:
        monkeypatch.setattr(modelling, "LIMIT", 20)


def pytest_sessionstart(session):
    """Refuse an installed copy that would hide later edits to the checkout."""
    installed = Path(rcma_opt.__file__).parent
    stale = [
        source.name
        for source in CHECKOUT.rglob("*.py")
        if not (copy := installed / source.relative_to(CHECKOUT)).exists()
        or copy.read_bytes() != source.read_bytes()
    ]
    if stale:
        raise pytest.UsageError(
            f"{', '.join(stale)} changed after the build: run pip install -e . again."
        )
