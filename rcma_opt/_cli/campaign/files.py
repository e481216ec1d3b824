"""Text files as people really save them."""

import math
import sys
from pathlib import Path

import charset_normalizer

#: The encodings have ranks, since a short text can often be read in several.
ENCODINGS = {"utf_8": 0, "cp1252": 1, "utf_16": 2, "utf_16_le": 2, "utf_16_be": 2}
_WORKBOOKS = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"


def read_text(path: Path, megabytes: int) -> str:
    """Return the text of a file, or of the standard input for "-"."""
    most = megabytes * 10**6
    if str(path) == "-":
        content = sys.stdin.buffer.read(most + 1)
    else:
        with path.open("rb") as file:
            content = file.read(most + 1)
    if len(content) > most:
        raise ValueError(
            f"{path} is larger than the limit of {megabytes} MB: split it."
        )
    if content.startswith(_WORKBOOKS):
        raise ValueError(f"{path} is a workbook or an archive: save it as plain text.")
    readings = charset_normalizer.from_bytes(
        content,
        cp_isolation=[*ENCODINGS],
        threshold=math.inf,
        preemptive_behaviour=False,
    )
    for text in map(str, sorted(readings, key=lambda each: ENCODINGS[each.encoding])):
        if "\0" not in text:
            # Old editors end a file with Ctrl-Z, and old Macs a line with a return.
            text = text.lstrip("\ufeff").rstrip("\x1a")
            return text.replace("\r\n", "\n").replace("\r", "\n")
    raise ValueError(f"{path} is not text in a known encoding: save it as UTF-8.")
