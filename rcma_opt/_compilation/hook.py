"""Setuptools' `build_ext`: compiles every module that has a .pxd beside it, or none.

Compiled modules use each other's C types, so a part of them could not be imported.
"""

import gc
import json
import os
import runpy
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from tempfile import TemporaryDirectory

from Cython.Build import cythonize
from Cython.Compiler.Errors import PyrexError
from setuptools import Extension
from setuptools.command.build_ext import build_ext
from setuptools.errors import BaseError, CCompilerError

DIRECTIVES = {
    "language_level": 3,
    "annotation_typing": False,
    "auto_pickle": False,
    "binding": False,
    "boundscheck": False,
    "wraparound": False,
    "initializedcheck": False,
    "cdivision": True,
    "infer_types": True,
    "cpow": True,
}
# Without fused multiply-adds, both forms give the same bits. The rest saves time.
FLAGS = ["-ffp-contract=off", "-O1", "-g0", "-fno-plt", "-w"]
# Most modules spend their time in Python and NumPy, where -O2 would gain nothing for
# a longer wait, and -Og would lose a tenth. Those of this package loop over numbers.
NUMERIC, NUMERIC_FLAG = "rcma_opt._searchers.genetics.", "-O2"
# Cython's support code, compiled once for all modules. pyproject.toml declares it.
SHARED = "rcma_opt._compilation.shared"

# Not imported: that would import the package, whose dependencies a build lacks.
_record = runpy.run_path(str(Path(__file__).with_name("record.py")))
_PACKAGE = Path("rcma_opt")


class BuildAllOrNothing(build_ext):
    """Compiles in parallel, and leaves the package interpreted if anything fails."""

    def finalize_options(self) -> None:
        """Find the modules."""
        self.modules = _record["typed_modules"](_PACKAGE)
        self.distribution.ext_modules = [
            Extension(SHARED, []),
            *(
                Extension(".".join(module.with_suffix("").parts), [module.as_posix()])
                for module in self.modules
            ),
        ]
        super().finalize_options()
        self.force = True

    def run(self) -> None:
        """Replace an outdated build, and record what this one was made from."""
        if self.inplace and _record["is_built"](_PACKAGE):
            return
        target = _PACKAGE if self.inplace else self.build_lib / _PACKAGE
        checksums = _record["checksums"](self.modules, _PACKAGE)
        _remove_build(target)
        try:
            super().run()
            (target / _record["RECORD"]).write_text(json.dumps(checksums))
        except (BaseError, CCompilerError, OSError, PyrexError) as error:
            _remove_build(target)
            _remove_build(self.build_lib / _PACKAGE)
            self.extensions.clear()
            self.warn(f"rcma-opt will run interpreted, as compiling failed: {error}")

    def get_outputs(self) -> list[str]:
        """Add the record, without which an import would refuse the modules."""
        return [*{*super().get_outputs(), *self._record_mapping()}]

    def get_output_mapping(self) -> dict[str, str]:
        """Have a strict editable install link the record too."""
        record = self._record_mapping() if self.inplace else {}
        return super().get_output_mapping() | record

    def _record_mapping(self) -> dict[str, str]:
        record = _PACKAGE / _record["RECORD"]
        return {str(self.build_lib / record): str(record)} if self.extensions else {}

    def build_extensions(self) -> None:
        """Fail at once with no compiler, or compile each module as it is translated."""
        self._compile_nothing([])
        flags = [flag for flag in FLAGS if self._knows(flag)]
        numeric = [*flags, NUMERIC_FLAG] if flags else []
        with ThreadPoolExecutor(os.cpu_count()) as pool:
            jobs = []
            for each in self.extensions:
                each.sources = self._translated(each)
                is_numeric = each.name.startswith(NUMERIC)
                each.extra_compile_args = numeric if is_numeric else flags
                jobs.append(pool.submit(self.build_extension, each))
            for job in jobs:
                job.result()

    def _translated(self, extension: Extension) -> list[str]:
        """Write a module's C file outside the source tree."""
        gc.disable()  # Cython would spend most of its time collecting.
        try:
            (translated,) = cythonize(
                [extension],
                build_dir=self.build_temp,
                compiler_directives=DIRECTIVES,
                shared_utility_qualified_name=SHARED,
                force=True,
            )
        finally:
            gc.enable()
        return translated.sources

    def _knows(self, flag: str) -> bool:
        if self.compiler.compiler_type == "msvc":  # It only warns of unknown flags.
            return False
        try:
            self._compile_nothing([flag])
        except CCompilerError:
            return False
        return True

    def _compile_nothing(self, flags: list[str]) -> None:
        with TemporaryDirectory() as folder:
            source = Path(folder, "nothing.c")
            source.write_text("int nothing;\n")
            self.compiler.compile([str(source)], folder, extra_postargs=flags)


def _remove_build(package: Path) -> None:
    for file in [*package.rglob(f"*{_record['SUFFIX']}"), package / _record["RECORD"]]:
        file.unlink(missing_ok=True)
