"""The `rcma` command."""

import argparse
import importlib
import re
import sys
import warnings
from collections.abc import Sequence

import rcma_opt
from rcma_opt._cli.campaign.commands import COMMANDS

# Each module has `add_arguments(parser)` and `run(arguments)`, and is slow to import.
STUDIES = {
    "demo": "rcma_opt.benchmarks._demo",
    "compare": "rcma_opt.benchmarks._compare_command",
    "reproduce": "rcma_opt.benchmarks._paper.command",
}
EXIT_CODES = (
    "The exit status is 0 on success, 1 if no trial of a run has succeeded, 2 for bad "
    "input and 130 after Ctrl-C."
)
NEGATIVE = re.compile(r"-([\d.,]+(e[-+]?\d+)?|inf|nan)", re.IGNORECASE)


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command, and return its exit status."""
    arguments = _parse(list(sys.argv[1:] if argv is None else argv))
    try:
        with warnings.catch_warnings():
            warnings.showwarning = lambda message, *_: print(
                f"rcma: {message}", file=sys.stderr
            )
            return arguments.run(arguments) or 0
    except (ValueError, ImportError, OSError) as error:
        notes = getattr(error, "__notes__", [])
        print(f"rcma: {error}", *notes, sep="\n", file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        print("rcma: interrupted. The same command resumes.", file=sys.stderr)
        return 130


def _parse(words: list[str]) -> argparse.Namespace:
    parser = argparse.ArgumentParser(
        prog="rcma", description=rcma_opt.__doc__, epilog=EXIT_CODES
    )
    parser.add_argument("--version", action="version", version=_version())
    commands = parser.add_subparsers(required=True, metavar="COMMAND")
    for name, declare in COMMANDS.items():
        declare(
            commands.add_parser(name, help=declare.__doc__, description=declare.__doc__)
        )
    for name, path in {} if words and words[0] in COMMANDS else STUDIES.items():
        module = importlib.import_module(path)
        command = commands.add_parser(
            name, help=module.__doc__, description=module.__doc__
        )
        module.add_arguments(command)
        command.set_defaults(run=module.run)
    if words[:1] == ["tell"]:  # With a space, a negative number passes for no option.
        words = [f" {word}" if NEGATIVE.fullmatch(word) else word for word in words]
    cut = words.index("--") if words[:1] == ["run"] and "--" in words else len(words)
    arguments = parser.parse_args(words[:cut])
    arguments.command = words[cut + 1 :]
    return arguments


def _version() -> str:
    form = "compiled" if rcma_opt.compiled else "interpreted"
    return f"rcma-opt {rcma_opt.__version__}, {form}"
