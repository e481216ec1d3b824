"""The commands new, run, ask, tell and status."""

import argparse
import contextlib
import math
import sys
from collections import Counter
from pathlib import Path
from typing import Any

from rcma_opt._api.ask_tell import RCMAOptimizer
from rcma_opt._checkpoint.atomic import as_path
from rcma_opt._checkpoint.lock import locked
from rcma_opt._cli.campaign.files import read_text
from rcma_opt._cli.campaign.picture import draw
from rcma_opt._cli.campaign.sheet import (
    MEGABYTES,
    Row,
    is_missing,
    read_sheet,
    text_of,
    write_sheet,
)
from rcma_opt._cli.campaign.space_file import read_space
from rcma_opt._cli.campaign.telling import Telling
from rcma_opt._run.table import params_of

NO_ANSWER = 1  # The exit status of a run in which no trial has succeeded.
MOST_ASKED = 10_000


def add_new(parser: argparse.ArgumentParser) -> None:
    """Start a campaign, with the variables of a TOML file."""
    add = _with_campaign(parser)
    add("space", type=Path, help="lines such as: heat = [280, 400]")
    add("--maxfev", type=_count, metavar="N", help="the trials that you can afford")
    add(
        "--strategy",
        choices=["expensive", "auto", "xhc"],
        default="expensive",
        help="(default: %(default)s)",
    )
    add("--noisy", action="store_true", help="the same settings give different values")
    add("--seed", type=int, help="makes the campaign repeatable")
    parser.set_defaults(run=_new)


def _new(arguments: argparse.Namespace) -> None:
    path, space = arguments.campaign, read_space(arguments.space)
    optimizer = RCMAOptimizer(
        space, arguments.strategy,
        maxfev=arguments.maxfev, noisy=arguments.noisy, rng=arguments.seed,
        keep_trials=max(arguments.maxfev or 0, 10_000),
    )  # fmt: skip
    with locked(as_path(path), shared=True):
        if path.exists():
            raise ValueError(
                f"{path} exists already: choose another name, or delete it."
            )
        optimizer.save(path)
    print(
        f"{path} has the variables {', '.join(space)}. Go on with rcma run or rcma ask."
    )


def add_run(parser: argparse.ArgumentParser) -> None:
    """Run a program on each trial. The last number that it prints is the value."""
    add = _with_campaign(parser)
    add(
        "--workers",
        type=_count,
        default=1,
        metavar="N",
        help="programs at once (default: 1)",
    )
    add(
        "--timeout",
        type=_seconds,
        default=math.inf,
        metavar="SECONDS",
        help="after which a trial has failed",
    )
    parser.usage = (
        "%(prog)s [-h] [--workers N] [--timeout SECONDS] campaign -- COMMAND ..."
    )
    parser.epilog = (
        "In the command, {name} stands for a variable, and {id} for the trial."
    )
    parser.set_defaults(run=_run)


def _run(arguments: argparse.Namespace) -> int:
    from rcma_opt._cli.campaign.running import Running  # The others must start quickly.

    if not arguments.command:
        raise ValueError("the command is missing: add it, as in -- ./simulate {heat}")
    running = Running(
        arguments.campaign, arguments.command, arguments.workers, arguments.timeout
    )
    optimizer = running.run()
    _summarise(optimizer)
    if optimizer._run.engine.incumbent.is_answer():
        return 0
    print(
        f"rcma: no trial has succeeded. Their output is in {running.folder}.",
        file=sys.stderr,
    )
    return NO_ANSWER


def add_ask(parser: argparse.ArgumentParser) -> None:
    """Print new trials as CSV, with an empty column for their values."""
    add = _with_campaign(parser)
    add("-n", type=_count, default=1, metavar="N", help="how many (default: 1)")
    parser.set_defaults(run=_ask)


def _ask(arguments: argparse.Namespace) -> None:
    if arguments.n > MOST_ASKED:
        raise ValueError(
            f"-n must be at most {MOST_ASKED:,}: ask again later for more."
        )
    with RCMAOptimizer.open(arguments.campaign) as optimizer:
        trials = optimizer.ask_batch(arguments.n)
    run = optimizer._run
    names, rows = (
        run.problem.columns(),
        [(trial.id, params_of(run, trial.x)) for trial in trials],
    )
    write_sheet(
        ["id", *names, "value"],
        ([id, *map(params.get, names), None] for id, params in rows),
    )
    if optimizer.done or run.ledger.nfev + len(run.ledger.pending) > run.limits.maxfev:
        print("rcma: these trials go beyond the end of the campaign.", file=sys.stderr)


def add_tell(parser: argparse.ArgumentParser) -> None:
    """Report values: those of a CSV file, or that of one trial."""
    add = _with_campaign(parser)
    add(
        "source",
        metavar="FILE | ID",
        help="a CSV file, or - for the standard input; or a trial's id",
    )
    add(
        "value",
        nargs="?",
        metavar="VALUE",
        help="that trial's value, or nan if it failed",
    )
    add("--amend", action="store_true", help="correct values that were told before")
    parser.set_defaults(run=_tell)


def _tell(arguments: argparse.Namespace) -> None:
    path = Path(arguments.source) if arguments.value is None else None
    if path and arguments.source.isdecimal() and not path.exists():
        raise ValueError(f"the value of trial {path} is missing: add it, or nan.")
    text = read_text(path, MEGABYTES) if path else ""
    with RCMAOptimizer.open(arguments.campaign) as optimizer:
        rows = [Row(0, {"id": arguments.source, "value": arguments.value})]
        rows = (
            read_sheet(path, text, optimizer._run.problem.columns()) if path else rows
        )
        counts = Telling(optimizer, arguments.amend).tell(path, rows)
    told = ", ".join(f"{count} {word}" for word, count in counts.items()) or "No rows"
    print(f"{told}; {len(optimizer._run.ledger.pending)} still pending.")


def add_status(parser: argparse.ArgumentParser) -> None:
    """Show the progress and the best trial."""
    add = _with_campaign(parser)
    add("--csv", action="store_true", help="print every trial as CSV instead")
    add(
        "--plot",
        nargs="?",
        const="",
        metavar="FILE",
        help="draw the trials (default: beside the campaign, as .png)",
    )
    parser.set_defaults(run=_status)


def _status(arguments: argparse.Namespace) -> None:
    optimizer = RCMAOptimizer.load(arguments.campaign)
    table, names = optimizer.trials, optimizer._run.problem.names
    if arguments.csv:
        is_open = [state in ("pending", "cancelled") for state in table["state"]]
        columns = {
            name: [None if is_missing(each) else each for each in column.tolist()]
            for name, column in table.items()
        }
        columns["value"] = [
            None if empty else each
            for each, empty in zip(table["value"].tolist(), is_open, strict=True)
        ]
        write_sheet([*columns], zip(*columns.values(), strict=True))
    else:
        _summarise(optimizer)
    if arguments.plot is not None:
        picture = Path(arguments.plot or f"{arguments.campaign.with_suffix('')}.png")
        variables = (
            names.variables
            if names
            else dict.fromkeys(optimizer._run.problem.columns())
        )
        draw(table, variables).savefig(picture)
        print(f"The picture is in {picture}", file=sys.stderr)


def _summarise(optimizer: RCMAOptimizer) -> None:
    result, most = optimizer.result(), optimizer._run.engine.limits.maxfev
    states = ", ".join(
        f"{n} {state}" for state, n in Counter(result.trials["state"]).items()
    )
    budget = f" of {most:.0f}" if most < math.inf else ""
    print(f"{result.nfev}{budget} trials told" + f": {states}" * bool(states))
    if optimizer.done:
        print(f"The campaign is done. {result.message}")
    if optimizer._run.engine.incumbent.is_answer():
        print(
            f"Best value {result.fun:.10g}"
            + f" +/- {result.fun_error:.2g}" * bool(result.fun_error)
        )
        for name, value in params_of(optimizer._run, result.x).items():
            print(f"  {_printable(name)} = {_printable(text_of(value))}")


def _printable(text: str) -> str:
    """Keep a name from sending control codes to the terminal."""
    return text if text.isprintable() else repr(text)


def _with_campaign(parser: argparse.ArgumentParser) -> Any:
    parser.add_argument("campaign", type=Path, help="its file, such as column.rcma")
    return parser.add_argument


def _count(text: str) -> int:
    if not (text.isdecimal() and int(text)):
        raise argparse.ArgumentTypeError(f"write a whole number above 0, not {text!r}")
    return int(text)


def _seconds(text: str) -> float:
    with contextlib.suppress(ValueError):
        if float(text) > 0:
            return float(text)
    raise argparse.ArgumentTypeError(f"write a number of seconds above 0, not {text!r}")


COMMANDS = {
    "new": add_new,
    "run": add_run,
    "ask": add_ask,
    "tell": add_tell,
    "status": add_status,
}
