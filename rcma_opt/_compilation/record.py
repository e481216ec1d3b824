"""The record of what a build compiled, by which an import notices later edits.

It holds checksums, since file times mean nothing after a copy or an installation.
The build runs this file by itself, so it imports the standard library alone.
"""

import json
import zlib
from collections.abc import Iterable
from importlib.machinery import EXTENSION_SUFFIXES
from pathlib import Path

PACKAGE = Path(__file__).resolve().parents[1]
SUFFIX = EXTENSION_SUFFIXES[0]
RECORD = Path("_compilation", f"sources{SUFFIX}.record")  # one for each interpreter


def typed_modules(package: Path = PACKAGE) -> list[Path]:
    """Return the source of every module that has a .pxd beside it."""
    return sorted(types.with_suffix(".py") for types in package.rglob("*.pxd"))


def checksums(modules: Iterable[Path], package: Path = PACKAGE) -> dict[str, int]:
    """Return that of each module's source, and of its .pxd."""
    return {
        file.relative_to(package).as_posix(): zlib.crc32(file.read_bytes())
        for module in modules
        for file in (module, module.with_suffix(".pxd"))
        if file.exists()
    }


def is_built(package: Path = PACKAGE) -> bool:
    """Say whether every module has been compiled here, from the source as it is."""
    modules = typed_modules(package)
    complete = all(one.with_suffix(SUFFIX).exists() for one in modules)
    return complete and checksums(modules, package) == _recorded(package)


def _recorded(package: Path) -> dict[str, int]:
    try:
        return json.loads((package / RECORD).read_bytes())
    except (OSError, ValueError):
        return {}


def refuse_stale_build(package: Path = PACKAGE) -> None:
    """Raise unless the compiled modules, if any, are one whole build of the source."""
    built = [one for one in typed_modules(package) if one.with_suffix(SUFFIX).exists()]
    if not built:
        return
    if differences := checksums(built, package).items() ^ _recorded(package).items():
        names = sorted({name for name, _ in differences})
        more = f" and {len(names) - 3} more" if len(names) > 3 else ""
        raise ImportError(
            f"The compiled modules in {package} do not match their source "
            f"({', '.join(names[:3])}{more}). Install again (in a clone, run "
            f"pip install -e .), or delete every *{SUFFIX} there to run interpreted."
        )
