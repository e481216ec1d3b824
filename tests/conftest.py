import os
from pathlib import Path

# With several processes on few cores, BLAS threads would only wait for one another.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import pytest

import rcma_opt
from rcma_opt._problem import problem

CHECKOUT = Path(__file__).parents[1] / "rcma_opt"
ENTROPY = problem._entropy


def pytest_addoption(parser):
    parser.addoption("--stream", type=int, default=0, help="give each seed another run")


def pytest_configure(config):
    """A claim must hold on any random stream, since processors round differently."""
    if stream := config.getoption("--stream"):
        problem._entropy = lambda rng: (*ENTROPY(rng)[:-1], stream)


@pytest.fixture
def shipped_stream(monkeypatch):
    """Keep the users' stream, to compare with stored points or another process."""
    monkeypatch.setattr(problem, "_entropy", ENTROPY)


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
