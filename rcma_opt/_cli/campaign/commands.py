"""What the campaign's commands do. Each has the name of its command."""

import itertools
import math
import re
from argparse import Namespace
from pathlib import Path
from typing import Any

from rcma_opt._api.ask_tell import RCMAOptimizer
from rcma_opt._checkpoint.atomic import as_path
from rcma_opt._checkpoint.lock import locked
from rcma_opt._cli.campaign.arguments import DELIMITERS
from rcma_opt._cli.campaign.designs import Designs, setting_in
from rcma_opt._cli.campaign.files import read_text
from rcma_opt._cli.campaign.numbers import FAILURES
from rcma_opt._cli.campaign.picture import draw
from rcma_opt._cli.campaign.program import Program
from rcma_opt._cli.campaign.running import Outage, Running
from rcma_opt._cli.campaign.sheet import MEGABYTES, read_sheet, typed_row, write_sheet
from rcma_opt._cli.campaign.space_file import read_space
from rcma_opt._cli.campaign.study import (
    EVERY_TRIAL,
    OPEN,
    Campaign,
    by_any_id,
    folder_of,
)
from rcma_opt._cli.campaign.telling import Telling
from rcma_opt._cli.terminal import printable, say
from rcma_opt._problem.cells import is_missing
from rcma_opt._problem.variables import Real
from rcma_opt._run.summary import StudyResult

KEEPS_FAILING = 1  # An exit status.
MOST_ASKED = 10_000


def new(arguments: Namespace) -> None:
    """Write a campaign that has no trials."""
    path, (variables, outputs) = Path(arguments.campaign), read_space(arguments.space)
    if not variables:
        raise ValueError(
            f"{arguments.space} has no variables: list them above any [outputs], as "
            "in heat = [280, 400]"
        )
    optimizer = RCMAOptimizer(
        variables, arguments.strategy, outputs=outputs or None,
        maxfev=arguments.maxfev, target=arguments.target, keep_trials=EVERY_TRIAL,
        noisy=arguments.noisy, rng=arguments.seed,
    )  # fmt: skip
    Campaign(optimizer).check_room()
    with locked(as_path(path), shared=True):
        if path.exists():
            raise ValueError(
                f"{path} exists already: use rcma change, or choose another name."
            )
        # It holds an earlier campaign's files.
        if (folder := folder_of(path)).exists():
            names = (Path(f"{folder}.{n}") for n in itertools.count(1))
            kept = folder.rename(next(each for each in names if not each.exists()))
            say(f"rcma: the files of an earlier {path} are now in {kept}.")
        optimizer.save(path)
    print(f"{_described(path, optimizer)} Go on with rcma run or rcma ask.")


def run(arguments: Namespace) -> int:
    """Run the program until the campaign is done."""
    path = Path(arguments.campaign)
    program = Program(arguments.command, arguments.template, folder_of(path))
    running = Running(path, program, arguments.workers, arguments.timeout)
    try:
        running.run(checks=not arguments.no_check)
    except Outage as error:
        say(
            f"rcma: {error}\nThe trials that this has cost stay pending. Mend the "
            "program, or the outputs with rcma change, and the same command goes on."
        )
        return KEEPS_FAILING
    _summarise(running.campaign)
    if (optimizer := running.campaign.optimizer).pending and not optimizer.done:
        print(
            "The rest of the budget is held by trials that are out elsewhere. Give "
            "their results to rcma tell, or free them with rcma withdraw."
        )
    return 0 if running.campaign.successes() else KEEPS_FAILING


def ask(arguments: Namespace) -> None:
    """Print a sheet of new trials."""
    if arguments.n > MOST_ASKED:
        raise ValueError(f"-n must be at most {MOST_ASKED:,}: ask again for more.")
    with Campaign.open(arguments.campaign) as campaign:
        campaign.check_room(arguments.n)
        optimizer = campaign.optimizer
        trials = optimizer.ask_batch(arguments.n)
    header = ["id", *campaign.variables, *campaign.outputs]
    rows = (campaign.design_of(trial) | {"id": trial.id} for trial in trials)
    write_sheet(
        [header, *(map(row.get, header) for row in rows)],
        DELIMITERS.get(arguments.delimiter),
    )
    spent = optimizer.nfev + len(optimizer.pending)
    if optimizer.done or spent > (optimizer.maxfev or spent):
        say("rcma: these trials go beyond the end of the campaign.")


def tell(arguments: Namespace) -> None:
    """Take a sheet, or the results of one trial."""
    path, words = Path(arguments.source.strip()), arguments.results
    if not words and re.fullmatch(r"-?\d+", str(path)) and not path.exists():
        raise ValueError(f"The result of trial {path} is missing: add it, or nan.")
    text = "" if words else read_text(path, MEGABYTES)
    with Campaign.open(arguments.campaign) as campaign:
        if words and "=" not in words[0]:
            has_failed = words[0].strip().lower() in FAILURES
            names = campaign.needed if has_failed else campaign.goals[:1]
            words = [*(f"{name}={words[0]}" for name in names), *words[1:]]
        if words:
            sheet = typed_row([f"id={path}", *words], campaign)
        else:
            sheet = read_sheet(path, text, campaign)
        telling = Telling(campaign, sheet, arguments.amend)
        telling.tell()
        if telling.counts["added"]:
            campaign.check_room()
    for remark in telling.remarks:
        say(f"rcma: {remark}")
    told = ", ".join(f"{count} {word}" for word, count in telling.counts.items())
    print(f"{told or 'No rows'}; {len(campaign.optimizer.pending)} still pending.")


def status(arguments: Namespace) -> None:
    """Print a summary or the table, and perhaps draw it."""
    campaign = Campaign(RCMAOptimizer.load(arguments.campaign))
    if arguments.csv:
        rows = (_cells(campaign, row) for row in campaign.rows().values())
        write_sheet([campaign.table(), *rows], DELIMITERS.get(arguments.delimiter))
    else:
        _summarise(campaign)
    if arguments.plot is not None:
        picture = arguments.plot or Path(arguments.campaign).with_suffix(".png")
        draw(campaign).savefig(picture)
        say(f"The picture is in {picture}")


def change(arguments: Namespace) -> None:
    """Give the campaign other variables, outputs or limits."""
    variables, outputs = read_space(arguments.space) if arguments.space else ({}, {})
    limits = {name: getattr(arguments, name) for name in ("maxfev", "target", "noisy")}
    limits = {name: each for name, each in limits.items() if each is not None}
    if not (variables or outputs or limits):
        raise ValueError("There is nothing to change: give a TOML file, or --maxfev.")
    earlier: dict[str, Any] = {}
    for word in arguments.earlier:
        name, _, cell = (part.strip() for part in word.partition("="))
        if name in outputs and cell.lower() in ("unknown", "none"):
            earlier[name] = None
        else:
            kind = variables.get(name, Real(None, None))
            earlier[name] = setting_in(f"earlier {name}", kind, cell, {"."})
    with Campaign.open(arguments.campaign) as campaign:
        optimizer = campaign.optimizer
        # What has not changed is left out, so that the searchers can go on.
        is_same = [*variables.items()] == [*campaign.variables.items()]
        bounds = variables if variables and not is_same else None
        wishes = outputs if outputs and outputs != optimizer.outputs else None
        try:
            optimizer.change(bounds, wishes, earlier=earlier, **limits)
        except (TypeError, ValueError) as error:
            message = re.sub(
                r"earlier=\{'(.*?)': \.\.\.\}", r"--earlier \1=...", str(error)
            )
            raise ValueError(message.replace("or None if", "or 'unknown' if")) from None
        Campaign(optimizer).check_room()
    print(_described(Path(arguments.campaign), optimizer))
    _print_budget(optimizer)


def enqueue(arguments: Namespace) -> None:
    """Have designs asked next."""
    words, path = arguments.design, Path(arguments.design[0])
    is_file = len(words) == 1 and ("=" not in words[0] or path.is_file())
    text = read_text(path, MEGABYTES) if is_file else ""
    with Campaign.open(arguments.campaign) as campaign:
        sheet = (
            read_sheet(path, text, campaign) if is_file else typed_row(words, campaign)
        )
        campaign.check_room(len(sheet.rows))
        designs, remarks = Designs(campaign, sheet.marks), []
        for where, cells in sheet.rows:
            try:
                designs.names.refuse_unknown("it", () if is_file else cells)
                campaign.optimizer.enqueue(design := designs.read(cells))
            except (TypeError, ValueError) as error:
                raise ValueError(f"{where or 'The design: '}{error}") from None
            if "state" not in cells and (unused := designs.unused(cells, design, {})):
                remarks.append(f"rcma: {where}{unused}")
    for remark in remarks:
        say(remark)
    print(f"{len(sheet.rows)} to be asked next.")
    _print_budget(campaign.optimizer)


def retry(arguments: Namespace) -> None:
    """Have failed trials asked again."""
    with Campaign.open(arguments.campaign) as campaign:
        ids = dict.fromkeys(arguments.ids) or _failures(campaign)
        campaign.check_room(len(ids))
        for id in ids:
            campaign.optimizer.retry(id)
    print(f"{len(ids)} to be asked again, under new ids.")


def withdraw(arguments: Namespace) -> None:
    """Cancel trials, whether or not they have been told."""
    with Campaign.open(arguments.campaign) as campaign:
        optimizer, rows = campaign.optimizer, by_any_id(campaign.rows())
        ids = {rows[id]["id"] if id in rows else id for id in arguments.ids}
        pending = ids & {trial.id for trial in optimizer.pending}
        for id in sorted(pending):
            optimizer.cancel(id)
        for id in sorted(ids - pending):
            optimizer.amend(id)
    print(f"{len(ids)} withdrawn.")


def _cells(campaign: Campaign, row: dict[str, Any]) -> list[Any]:
    """Return a row for a sheet, in which only a result that has failed is nan."""
    was_told = row["state"] not in (*OPEN, "incomplete")
    return [
        None
        if is_missing(each) and not (was_told and name in campaign.needed)
        else each
        for name, each in row.items()
    ]


def _failures(campaign: Campaign) -> list[int]:
    return [
        id
        for id, row in campaign.rows().items()
        if row["state"] in ("failed", "infeasible")
        and not all(math.isfinite(row[goal]) for goal in campaign.goals)
    ]


def _summarise(campaign: Campaign) -> None:
    result = campaign.optimizer.result()
    if not isinstance(result, StudyResult):  # It was made in Python, with no names.
        result = StudyResult(result)
        result.describe(campaign.variables, {})
    print(result)
    _print_budget(campaign.optimizer)
    if _failures(campaign):
        print("To run the failed trials again, use rcma retry.")


def _print_budget(optimizer: RCMAOptimizer) -> None:
    if optimizer.maxfev:
        is_spent = optimizer.nfev >= optimizer.maxfev
        cure = " To go on, raise it with rcma change --maxfev." * is_spent
        print(f"Budget: {optimizer.nfev} of {optimizer.maxfev} trials told.{cure}")


def _described(path: Path, optimizer: RCMAOptimizer) -> str:
    variables, outputs = Campaign(optimizer).variables, optimizer.outputs
    ending = f", and the outputs {', '.join(outputs)}" if outputs else ""
    return printable(f"{path} has the variables {', '.join(variables)}{ending}.")
