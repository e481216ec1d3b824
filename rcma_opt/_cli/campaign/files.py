"""Text files as people really save them."""

import codecs
import sys
from pathlib import Path

_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]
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
    for encoding in _encodings(content):
        try:
            text = content.decode(encoding)
        except UnicodeDecodeError:
            continue
        if "\0" not in text:
            # Old editors end a file with Ctrl-Z, and old Macs a line with a return.
            text = text.lstrip("\ufeff").rstrip("\x1a")
            return text.replace("\r\n", "\n").replace("\r", "\n")
    raise ValueError(f"{path} is not text in a known encoding: save it as UTF-8.")


def _encodings(content: bytes) -> list[str]:
    for mark, encoding in _MARKS:
        if content.startswith(mark):
            return [encoding]
    if b"\0" in content:  # Most characters of UTF-16 have one zero byte.
        is_little = content[1::2].count(0) > content[::2].count(0)
        return ["utf-16-le" if is_little else "utf-16-be"]
    return ["utf-8", "cp1252"]
