"""Text that changes with a solver's code."""

import hashlib
import importlib.metadata
import sys
import uuid
from pathlib import Path

from rcma_opt._evaluation.fingerprint import is_library


def version_of(name: str) -> str:
    """Return the release of a library, or a digest of any other module's source."""
    module = sys.modules.get(name)
    if not is_source(name):
        try:
            return f"{name} {importlib.metadata.version(name)}"
        except importlib.metadata.PackageNotFoundError:
            return name
    path = Path(getattr(module, "__file__", None) or "")
    files = sorted(path.parent.rglob("*.py")) if path.stem == "__init__" else [path]
    try:
        source = b"".join(file.read_bytes() for file in files)
    except OSError:  # Code that cannot be read is never taken for the same.
        source = uuid.uuid4().bytes
    return f"{name} {hashlib.sha256(source).hexdigest()[:12]}"


def is_source(name: str) -> bool:
    """Say whether a module is the user's or ours, which change between releases."""
    is_users = name in sys.modules and not is_library(sys.modules[name])
    return is_users or name.partition(".")[0] == "rcma_opt"
