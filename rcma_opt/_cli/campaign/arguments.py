"""The arguments of the campaign's commands. `commands` has what each of them does."""

import contextlib
import math
from argparse import ArgumentParser, ArgumentTypeError, BooleanOptionalAction
from pathlib import Path

DELIMITERS = {",": ",", ";": ";", "tab": "\t"}


def _new(parser: ArgumentParser) -> None:
    """Start a campaign, with the variables and outputs of a TOML file."""
    add = parser.add_argument
    add("space", type=Path, help="lines such as: heat = [280, 400]")
    _add_limits(parser)
    add(
        "--strategy",
        choices=["expensive", "auto", "xhc"],
        default="expensive",
        help="(default: %(default)s)",
    )
    add("--seed", type=int, help="makes the campaign repeatable")


def _run(parser: ArgumentParser) -> None:
    """Run a program on each trial, and read the results from what it prints."""
    add = parser.add_argument
    add(
        "--template",
        type=Path,
        action="append",
        default=[],
        metavar="PATH",
        help="an input file, or a folder of them, to fill in for each trial; repeat "
        "it for several",
    )
    add("--workers", type=_count, default=1, metavar="N", help="programs at once")
    add(
        "--timeout",
        type=_seconds,
        default=math.inf,
        metavar="SECONDS",
        help="after which a trial has failed",
    )
    add(
        "--no-check",
        action="store_true",
        help="never check that the program still gives the earlier results",
    )
    parser.usage = "%(prog)s campaign [options] -- COMMAND ..."
    parser.epilog = (
        "In the command and the templates, {name} or {name:.6g} stands for a variable, "
        "and {id} for the trial."
    )


def _ask(parser: ArgumentParser) -> None:
    """Print new trials as CSV, with empty columns for their results."""
    parser.add_argument("-n", type=_count, default=1, metavar="N", help="how many")
    _add_delimiter(parser)


def _tell(parser: ArgumentParser) -> None:
    """Report results: those of a CSV file, or those of one trial."""
    add = parser.add_argument
    add("source", metavar="FILE|ID", help="a CSV file, - for standard input, or an id")
    add(
        "results",
        nargs="*",
        default=[],
        metavar="VALUE|NAME=VALUE",
        help="that trial's value, or its outputs and notes; nan if it failed",
    )
    add("--amend", action="store_true", help="correct results that were told before")


def _status(parser: ArgumentParser) -> None:
    """Show the best design and the progress."""
    add = parser.add_argument
    add("--csv", action="store_true", help="print every trial as CSV instead")
    _add_delimiter(parser)
    add(
        "--plot",
        nargs="?",
        const="",
        metavar="FILE",
        help="draw the trials (default: beside the campaign, as .png)",
    )


def _change(parser: ArgumentParser) -> None:
    """Go on with other variables, outputs or limits. The trials stay."""
    add = parser.add_argument
    add("space", type=Path, nargs="?", help="the TOML file, as edited")
    _add_limits(parser)
    add(
        "--earlier",
        action="append",
        default=[],
        metavar="NAME=VALUE",
        help="what a new variable or output was in the trials so far; an output may "
        "be 'unknown'",
    )


def _enqueue(parser: ArgumentParser) -> None:
    """Have your own designs asked next."""
    parser.add_argument(
        "design",
        nargs="+",
        metavar="NAME=VALUE|FILE",
        help="each variable of one design, or a CSV file with a design in each row",
    )


def _retry(parser: ArgumentParser) -> None:
    """Have failed trials asked again, and raise the budget by as many."""
    parser.add_argument(
        "ids", type=int, nargs="*", default=[], metavar="ID", help="(default: all)"
    )


def _withdraw(parser: ArgumentParser) -> None:
    """Take back the results of trials, or give up pending ones."""
    parser.add_argument("ids", type=int, nargs="+", metavar="ID")


def _add_limits(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add("--maxfev", type=_count, metavar="N", help="all the trials that you can afford")
    add("--target", type=float, metavar="VALUE", help="a result that is good enough")
    add(
        "--noisy",
        action=BooleanOptionalAction,
        help="whether the same design gives different results; until you say, a "
        "repeated trial decides",
    )


def _add_delimiter(parser: ArgumentParser) -> None:
    parser.add_argument(
        "--delimiter",
        choices=DELIMITERS,
        metavar="CHARACTER",
        help="a comma, tab, or a semicolon, which goes with decimal commas (default: "
        "as your locale's spreadsheets expect)",
    )


def _count(text: str) -> int:
    if not (text.isdecimal() and int(text)):
        raise ArgumentTypeError(f"write a whole number above 0, not {text.strip()!r}")
    return int(text)


def _seconds(text: str) -> float:
    with contextlib.suppress(ValueError):
        if float(text) > 0:
            return float(text)
    raise ArgumentTypeError(f"write a number of seconds above 0, not {text.strip()!r}")


COMMANDS = {
    "new": _new,
    "run": _run,
    "ask": _ask,
    "tell": _tell,
    "status": _status,
    "change": _change,
    "enqueue": _enqueue,
    "retry": _retry,
    "withdraw": _withdraw,
}
