"""Messages, which may quote any text of the user's or of a program's."""

import sys


def printable(text: str) -> str:
    """Return text whose control codes are spelt out, so that no terminal obeys them."""
    return "".join(
        each if each.isprintable() or each in "\n\t" else repr(each)[1:-1]
        for each in text
    )


def say(message: str) -> None:
    """Print a message apart from the command's output."""
    print(printable(message), file=sys.stderr)
