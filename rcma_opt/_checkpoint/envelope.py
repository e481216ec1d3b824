"""A checkpoint's outer form: a header, then two parts with a checksum each.

The format is described in format.md, beside this file.
"""

import errno
import hashlib
import json
import os
from typing import Any, BinaryIO

FORMAT = "rcma-checkpoint"
VERSION = 3
LARGEST_FILE = 2**32
LONGEST_HEADER = 4096
_OPENING = json.dumps({"format": FORMAT})[:-1].encode()


class Unreadable(ValueError):
    """Why a file cannot be used, in words that follow its name."""


def seal(durable: bytes, working: bytes) -> list[bytes]:
    """Return the pieces of a file that holds these parts."""
    if LONGEST_HEADER + len(durable) + len(working) > LARGEST_FILE:
        raise OSError(errno.EFBIG, "The run is too large for a checkpoint (4 GiB).")
    header = {
        "format": FORMAT,
        "version": VERSION,
        "durable": _label(durable),
        "working": _label(working),
    }
    return [json.dumps(header).encode() + b"\n", durable, working]


def unseal(file: BinaryIO, durable_only: bool) -> tuple[int, bytes, bytes]:
    """Return the version and the parts. Sizes are judged before either is read."""
    header = _header(file.readline(LONGEST_HEADER))
    start = file.tell()
    found = file.seek(0, os.SEEK_END)
    durable_end = start + header["durable"]["bytes"]
    end = durable_end + header["working"]["bytes"]
    if max(end, durable_end) > LARGEST_FILE:
        raise Unreadable("is oversized: a checkpoint holds at most 4 GiB")
    if found < durable_end:
        raise Unreadable(f"is truncated, at {found} of {end} bytes: restore a copy")
    file.seek(start)
    if durable_only:
        return header["version"], _part(file, header["durable"], "restore a copy"), b""
    cure = "RCMAOptimizer.load(path, rebuild=True) may recover the run"
    if found < end:
        raise Unreadable(f"is truncated, at {found} of {end} bytes: {cure}")
    if found > end:
        raise Unreadable(f"is oversized, at {found} bytes instead of {end}: {cure}")
    durable = _part(file, header["durable"], "restore a copy")
    return header["version"], durable, _part(file, header["working"], cure)


def _label(part: bytes) -> dict[str, Any]:
    return {"bytes": len(part), "sha256": hashlib.sha256(part).hexdigest()}


def _header(line: bytes) -> dict[str, Any]:
    if not line:
        raise Unreadable("is empty, perhaps truncated: restore a copy, or delete it")
    if not _OPENING.startswith(line[: len(_OPENING)]):
        raise Unreadable("is not an rcma-opt checkpoint: choose another path")
    if not line.endswith(b"\n") and len(line) < LONGEST_HEADER:
        raise Unreadable("is truncated, inside its header: restore a copy")
    header = json.loads(line)
    if header["version"] > VERSION:
        raise Unreadable(
            f"has a newer format (version {header['version']}) than this rcma-opt "
            f"reads (up to {VERSION}): upgrade rcma-opt"
        )
    if (
        min(header["version"], header["durable"]["bytes"], header["working"]["bytes"])
        < 1
    ):
        raise ValueError("a number in its header is not positive")
    return header


def _part(file: BinaryIO, label: dict[str, Any], cure: str) -> bytes:
    part = file.read(label["bytes"])
    if _label(part)["sha256"] != label["sha256"]:
        raise Unreadable(f"is damaged (a checksum does not match): {cure}")
    return part
