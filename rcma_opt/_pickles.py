"""The old names of modules, by which pickles from earlier releases still know them."""

import importlib
import sys

MOVED = {
    "rcma_opt._state": "rcma_opt._core.state",
    "rcma_opt._adapters.curves.report": "rcma_opt._adapters.inference.report",
    "rcma_opt._optimizer.optimizer": "rcma_opt._adapters.ask_tell",
}


def keep_old_names() -> None:
    """Make each old name stand for its module."""
    for old, new in MOVED.items():
        sys.modules[old] = importlib.import_module(new)
