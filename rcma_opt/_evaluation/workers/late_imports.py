"""Notices when a worker imports one of the user's modules in the middle of a call."""

import copy
import os
import sys
from collections.abc import Callable, Iterable
from contextlib import AbstractContextManager
from functools import partial
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

#: It is entered before an import, with a list that then gets the modules' names.
Around = Callable[[list[str]], AbstractContextManager[Any]]


class LateImports:
    """A finder for `sys.meta_path` that runs the imports of `modules` in a context.

    Imports that one of them sets off share its context, since a cycle of modules is
    whole only once the first has ended.
    """

    def __init__(self, modules: Iterable[str], around: Around) -> None:
        self.awaited = {name for name in modules if name not in sys.modules}
        self.around, self.pid = around, os.getpid()
        self.begun: list[str] | None = None

    def find_spec(self, name: str, path: Any, target: Any = None) -> ModuleSpec | None:
        """Return what the other finders find, with a loader that is watched."""
        if name not in self.awaited or os.getpid() != self.pid:
            return None
        others = (each for each in sys.meta_path if each is not self)
        specs = (each.find_spec(name, path, target) for each in others)
        spec = next(filter(None, specs), None)
        if spec and spec.loader:
            execute = partial(self._execute, name, spec.loader.exec_module)
            spec.loader = copy.copy(spec.loader)  # A loader may serve many modules.
            spec.loader.exec_module = execute  # type: ignore[method-assign]
        return spec

    def _execute(self, name: str, execute: Any, module: ModuleType) -> None:
        self.awaited.discard(name)
        if self.begun is not None:
            self.begun.append(name)
            execute(module)
            return
        with self.around(begun := [name]):
            self.begun = begun
            try:
                execute(module)
            finally:
                self.begun = None
