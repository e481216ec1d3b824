"""The `rcma` command."""

import argparse
import importlib
import io
import os
import re
import sys
import warnings
from collections.abc import Sequence

import rcma_opt
from rcma_opt._cli.campaign.arguments import COMMANDS
from rcma_opt._cli.terminal import say

# Each module has `add_arguments(parser)` and `run(arguments)`, and is slow to import.
STUDIES = {
    "demo": "rcma_opt.benchmarks._demo",
    "compare": "rcma_opt.benchmarks._compare_command",
    "reproduce": "rcma_opt.benchmarks._paper.command",
}
EXIT_CODES = (
    "The exit status is 0 on success, 1 if a run's program keeps failing, 2 for bad "
    "input and 130 after Ctrl-C or SIGTERM."
)
BROKEN_PIPE = 141  # The status that a shell gives after SIGPIPE.
NEGATIVE = r"(?i)-([\d.,]+(e[-+]?\d+)?|inf|nan)"


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command, and return its exit status."""
    words = list(sys.argv[1:] if argv is None else argv)
    if isinstance(sys.stdout, io.TextIOWrapper):  # Its encoding may lack a character.
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        return _command(words)
    except BrokenPipeError:  # The reader has seen enough, as head does.
        with open(os.devnull, "w") as nowhere:  # Python flushes both as it ends.
            for stream in sys.stdout, sys.stderr:
                os.dup2(nowhere.fileno(), stream.fileno())
        return BROKEN_PIPE


def _command(words: list[str]) -> int:
    try:
        with warnings.catch_warnings():
            warnings.showwarning = lambda message, *_: say(f"rcma: {message}")
            status = _campaign(*words) if {*words[:1]} & {*COMMANDS} else _other(words)
        print(end="", flush=True)
        return status
    except BrokenPipeError:
        raise
    except (ValueError, ImportError, OSError) as error:
        say("\n".join([f"rcma: {error}", *getattr(error, "__notes__", [])]))
        return 2
    except KeyboardInterrupt:
        say("rcma: interrupted. The same command resumes.")
        return 130


def _campaign(name: str, *words: str) -> int:
    declare = COMMANDS[name]
    parser = argparse.ArgumentParser(prog=f"rcma {name}", description=declare.__doc__)
    parser.add_argument("campaign", help="its file, such as amp.rcma")
    declare(parser)
    cut = words.index("--") if name == "run" and "--" in words else len(words)
    # A leading space keeps argparse from taking a negative number for an option.
    own = [f" {word}" if re.fullmatch(NEGATIVE, word) else word for word in words[:cut]]
    arguments = parser.parse_intermixed_args(own)
    arguments.command = [*words[cut + 1 :]]
    from rcma_opt._cli.campaign import commands  # This loads SciPy.

    return getattr(commands, name)(arguments) or 0


def _other(words: list[str]) -> int:
    parser = argparse.ArgumentParser(
        prog="rcma", description=rcma_opt.__doc__, epilog=EXIT_CODES
    )
    form = "compiled" if rcma_opt.compiled else "interpreted"
    version = f"rcma-opt {rcma_opt.__version__}, {form}"
    parser.add_argument("--version", action="version", version=version)
    commands = parser.add_subparsers(required=True, metavar="COMMAND")
    if words[:1] != ["--version"]:
        for name, declare in COMMANDS.items():
            commands.add_parser(name, help=declare.__doc__)
        for name, path in STUDIES.items():
            module = importlib.import_module(path)
            command = commands.add_parser(
                name, help=module.__doc__, description=module.__doc__
            )
            module.add_arguments(command)
            command.set_defaults(run=module.run)
    arguments = parser.parse_args(words)
    return arguments.run(arguments) or 0
