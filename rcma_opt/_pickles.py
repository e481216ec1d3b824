"""Where the classes are that pickles from earlier releases know by other names."""

import importlib
import sys
from types import ModuleType, SimpleNamespace
from typing import Any

#: For each old module, the one that holds its classes now.
MOVED = {
    "_state": "_core.state",
    "_adapters.ask_tell": "_api.ask_tell",
    "_adapters.curves.curve": "_fit.curve",
    "_adapters.curves.data": "_fit.data",
    "_adapters.curves.report": "_fit.inference.report",
    "_adapters.curves.result": "_fit.result",
    "_adapters.inference.refit": "_fit.inference.refit",
    "_adapters.inference.report": "_fit.inference.report",
    "_adapters.inference.scatter": "_fit.inference.scatter",
    "_adapters.inference.summary": "_fit.inference.summary",
    "_genetics.scales": "_fit.search.scales",
    "_genetics.twins": "_fit.search.symmetries",
    "_nevergrad.encoding": "_api.nevergrad_encoding",
    "_optimizer.loss": "_problem.loss",
    "_optimizer.names": "_problem.names",
    "_optimizer.optimizer": "_api.ask_tell",
    "_optimizer.trial": "_run.trial",
    "_optimizer.variables": "_problem.variables",
    "_strategies.settings": "_problem.settings",
}
RENAMED = {"Twins": "Symmetries"}
RETIRED = {"Parameters"}  # Those who hold one of these read its fields, and drop it.


class _OldModule(ModuleType):
    """Stands for an old module, and imports the new one only if a pickle asks."""

    def __getattr__(self, name: str) -> Any:
        new = MOVED.get(self.__name__.removeprefix("rcma_opt."))
        if new is None or name.startswith("__"):
            raise AttributeError(name)
        if name in RETIRED:
            return SimpleNamespace
        return getattr(
            importlib.import_module(f"rcma_opt.{new}"), RENAMED.get(name, name)
        )


def keep_old_names() -> None:
    """Make each old name stand for its module, and each old package exist."""
    packages = "_adapters", "_adapters.curves", "_adapters.inference", "_genetics"
    for old in (*MOVED, *packages, "_nevergrad", "_optimizer"):
        sys.modules[f"rcma_opt.{old}"] = _OldModule(f"rcma_opt.{old}")
