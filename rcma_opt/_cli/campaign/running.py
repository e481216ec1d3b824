"""Runs the user's program on trial after trial, and loses none that has finished."""

import contextlib
import math
import os
import shutil
import time
from pathlib import Path
from typing import Any

from rcma_opt._cli.campaign.folder import Folder
from rcma_opt._cli.campaign.jobs import POLL, Job, Jobs, printed_to
from rcma_opt._cli.campaign.printed import Reading, read
from rcma_opt._cli.campaign.program import Program
from rcma_opt._cli.campaign.recheck import confirm, is_odd, known_rows, lasting_change
from rcma_opt._cli.campaign.study import Campaign
from rcma_opt._cli.campaign.units import Units
from rcma_opt._cli.terminal import say

SEVERAL = 3  # Failures in a row after which a known trial is run.
HOPELESS = 8  # Failures of new trials that end a run, if none has ever succeeded.


class Outage(Exception):
    """The program fails whatever its design."""


class Running:
    """One `rcma run`. Any number of them, and of other commands, may share a file.

    A trial that fails is a *suspect*. It stays pending until the program has shown that
    it works, on a later trial or a known one, and only then is its design blamed.

    A result that is odd, or follows an edit, is *held* until known trials have shown
    that the program is still the same.
    """

    def __init__(
        self, path: Path, program: Program, workers: int, timeout: float
    ) -> None:
        self.path, self.program, self.workers = path, program, workers
        self.folder, self.jobs = Folder(path), Jobs(timeout)
        self.busy: dict[int, Job] = {}
        self.designs: dict[int, dict[str, Any]] = {}
        # These wait until their job's end is trusted.
        self.readings: dict[Job, Reading] = {}
        self.suspects: dict[int, tuple[Job, Reading]] = {}
        self.held: dict[int, Reading] = {}
        # Edits of these files have caused results to be held.
        self.edited: set[str] = set()
        self.units, self.other_unit = Units(), ""
        self.new: set[int] = set()  # The trials that this run has asked.
        self.stopped: set[int] = set()  # The trials that a signal has ended.
        self.patience = SEVERAL
        self.has_outage = False
        self.variables: Any = None

    def run(self, checks: bool) -> None:
        """Go on until the campaign is done."""
        self.checks = checks
        with self.folder:
            try:
                with self.jobs:
                    orphans = self._exchange(asks=False)
                    if self.campaign.optimizer.done and not orphans:
                        say("The campaign is done already, so nothing is run.")
                    elif checks:
                        self._confirm()
                    self._go_on()
            except (KeyboardInterrupt, BrokenPipeError, Outage):
                self.busy.clear()
                self._exchange(asks=False)
                raise

    def _go_on(self) -> None:
        while True:
            self._exchange(
                asks=not (self.held or self.other_unit or self._is_in_doubt())
            )
            if self.held:
                self._check_held()
                continue
            if self.other_unit:
                if not self.busy:
                    raise Outage(self.other_unit)
            elif self._is_in_doubt() or (self.suspects and not self.busy):
                try:
                    if self._judge():
                        continue
                except Outage:
                    self.has_outage = True
                    while self.busy:  # These have been paid for, and may succeed.
                        self._wait()
                    raise
            if not self.busy:
                return
            self._wait()

    def _check_held(self) -> None:
        """Let the held results count, or raise if the program has changed."""
        if self.edited:
            say(f"{', '.join(sorted(self.edited))} changed during the run.")
            self._confirm()
        elif change := lasting_change(self.campaign, self._repeat, self.folder):
            raise Outage(
                f"The program has changed, or fails without saying so: {change}. See "
                f"{self.folder.file(min(self.held))}.out, and withdraw any earlier "
                "trial that is wrong too."
            )
        for id in [] if self.edited else [*self.held]:
            self._keep(id, self.held.pop(id))

    def _confirm(self) -> None:
        self.edited = set()
        confirm(self.campaign, self._repeat, self.folder)
        # What has changed meanwhile is what the program itself writes.
        self.program.ignore(self.edited | self.program.edited())
        self.edited = set()

    def _is_in_doubt(self) -> bool:
        """Say whether so many trials have failed that no more should start."""
        if not self.suspects:
            return False
        if self.campaign.successes():
            return len(self.suspects) >= self.patience + len(self.busy)
        # Only new trials count, so that the same command gets further each time.
        readings = [self.suspects[id][1] for id in self.suspects.keys() & self.new]
        return len(readings) >= HOPELESS or any(each.is_misspelt for each in readings)

    def _judge(self) -> bool:
        """Blame failures on their designs or the program, or return False to wait."""
        rows = self.campaign.successes()
        if not rows and self.busy:
            return False
        if not rows:
            raise Outage(
                f"No trial has succeeded: {self._cause(*[*self.suspects.values()][-1])}"
            )
        rows = known_rows(self.campaign, self.folder) or rows
        suspects, row = [*self.suspects], rows[len(rows) // 2]
        # One failure at the end is not worth another run.
        if len(suspects) == 1 or not self._evaluate(row)[1].fault:
            self.patience *= 2
            self._blame(suspects)
        else:
            self._repeat(row, tries=1)
            self.patience *= 2
            self.suspects.clear()  # The outage is over, so they run again.
        return True

    def _blame(self, ids: list[int]) -> None:
        """Let these suspects count as failed trials."""
        campaign = self.campaign
        for id in self.suspects.keys() & ids:
            outputs, fault, *_ = self.suspects.pop(id)[1]
            has_limits = {*campaign.needed} - {*campaign.goals} <= outputs.keys()
            unknown = campaign.goals if has_limits else campaign.needed
            self.folder.store(
                id, outputs | {"failure": fault} | dict.fromkeys(unknown, math.nan)
            )

    def _repeat(self, row: dict[str, Any], tries: int = 2) -> dict[str, Any]:
        """Return the outputs of a known trial, which may fail once by chance."""
        for _ in range(tries):
            job, reading = self._evaluate(row)
            if not reading.fault:
                self.units.learn(row, reading)
                return reading.outputs
        raise Outage(
            f"Trial {row['id']} has succeeded before, and now "
            f"{self._cause(job, reading)}"
        )

    def _evaluate(self, row: dict[str, Any]) -> tuple[Job, Reading]:
        """Run a known trial, outside the budget and apart from its own files."""
        say(f"Running trial {row['id']} again, to check the program.")
        stem = self.folder.path / f"check-{os.urandom(4).hex()}"
        job = self._start(row["id"], self.campaign.design_of(row), stem)
        while job not in self.readings:
            self._collect()
            time.sleep(POLL)
        reading = self.readings.pop(job)
        if not reading.fault:
            shutil.rmtree(stem, ignore_errors=True)
            for suffix in ".out", ".err":
                stem.with_suffix(suffix).unlink()
        return job, reading

    def _exchange(self, asks: bool) -> list[int]:
        """Tell the results that have come, start new trials, and return any orphans."""
        ids: list[int] = []
        with Campaign.open(self.path) as self.campaign:
            optimizer = self.campaign.optimizer
            if self.variables != self.campaign.variables:
                self.program.check(self.campaign.variables)
                self.variables = self.campaign.variables
            self.units.look_up(self.campaign, self.folder)
            orphans, news = self._take_stock()
            trials = {trial.id: trial for trial in optimizer.pending}
            left = (optimizer.maxfev or math.inf) - optimizer.nfev
            while asks and len(self.busy) + len(ids) < self.workers:
                if orphans:
                    ids.append(orphans.pop(0))
                elif len(trials) < left and not optimizer.done:
                    self.campaign.check_room(1)
                    ids.append((trial := optimizer.ask()).id)
                    trials[trial.id] = trial
                    self.new.add(trial.id)
                else:
                    break
                self.folder.begin(ids[-1])
        self.suspects = {id: each for id, each in self.suspects.items() if id in trials}
        for id in self.folder.locks.keys() - {*ids, *self._in_hand()}:
            self.folder.release(id, is_closed=id not in trials)
        for line in news:  # A closed pipe must not come before the file is saved.
            say(line)
        for id in ids:
            design = self.designs[id] = self.campaign.design_of(trials[id])
            self.busy[id] = self._start(id, design, self.folder.file(id))
        return orphans

    def _take_stock(self) -> tuple[list[int], list[str]]:
        """Tell each result on the disk, and return the orphans and what to say."""
        folder, optimizer = self.folder, self.campaign.optimizer
        orphans, news = [], []
        pending = {trial.id: trial for trial in optimizer.pending}
        for id in sorted({*pending, *folder.locks} - self._in_hand()):
            if not (folder.was_run(id) and folder.claim(id)):
                continue
            outputs = self._stored(id)
            if outputs is None:
                if id in pending and self.campaign.holds(pending[id]):
                    orphans.append(id)
                elif id in pending:  # The bounds have changed since it was asked.
                    optimizer.cancel(id)
                continue
            for name in outputs.keys() & self.campaign.variables:
                del outputs[name]  # It has become a variable since it was printed.
            if id in pending:
                optimizer.tell(id, outputs)
            elif self.campaign.rows()[id]["state"] in ("cancelled", "failed"):
                optimizer.amend(id, outputs)
            else:  # Someone has told it meanwhile, so this is a repeat.
                optimizer.add(
                    self.campaign.design_of(self.campaign.rows()[id]), outputs
                )
            budget = f"/{optimizer.maxfev}" * bool(optimizer.maxfev)
            shown = (f"{name} = {outputs[name]:.6g}" for name in self.campaign.needed)
            news.append(f"[{optimizer.nfev}{budget}] trial {id}: {', '.join(shown)}")
        return orphans, news

    def _in_hand(self) -> set[int]:
        return {*self.busy, *self.suspects, *self.held}

    def _stored(self, id: int) -> dict[str, Any] | None:
        """Return a trial's result, or None if its program has to run again."""
        campaign, outputs = self.campaign, self.folder.stored(id)
        if outputs is None or all(
            isinstance(outputs.get(name), float) for name in campaign.needed
        ):
            return outputs
        # The outputs' names or patterns may have been mended since.
        reading = self.folder.reading(id, campaign)
        with contextlib.suppress(ValueError):
            return None if reading.fault else self.units.outputs(id, reading, campaign)
        return None

    def _start(self, id: int, design: dict[str, Any], stem: Path) -> Job:
        if self.jobs.signals:
            raise KeyboardInterrupt
        values = dict.fromkeys(self.campaign.variables) | design | {"id": id}
        return self.jobs.start(stem, *self.program.prepare(values, stem))

    def _wait(self) -> None:
        while not self._collect():
            time.sleep(POLL)

    def _collect(self) -> bool:
        """Write down the results of jobs that have ended. Say if any has settled."""
        ended, ids = self.jobs.poll(), {job: id for id, job in self.busy.items()}
        if self.jobs.is_evicted():
            for id in self.busy:
                self.folder.file(id, ".value").unlink(missing_ok=True)
            raise KeyboardInterrupt
        for job in ended:
            reading = self.readings[job] = self._read(job)
            if job in ids and not (job.is_overdue or job.process.returncode):
                self._receive(ids[job], reading)
        if self.jobs.signals:
            raise KeyboardInterrupt
        settled = [job for job in ids if job.settled <= time.monotonic()]
        for job in settled:
            self._settle(ids[job], self.busy.pop(ids[job]), self.readings.pop(job))
        return bool(settled)

    def _receive(self, id: int, reading: Reading) -> None:
        """Take what a program that has ended well has printed."""
        if reading.fault:
            self.folder.store(id, {})
        elif self.checks and self._must_hold(id, reading):
            self.held[id] = reading
        else:
            self._keep(id, reading)

    def _must_hold(self, id: int, reading: Reading) -> bool:
        self.edited |= self.program.edited()
        return bool(self.held or self.edited) or is_odd(
            self.campaign, self.designs[id], reading.outputs
        )

    def _keep(self, id: int, reading: Reading) -> None:
        try:
            outputs = self.units.outputs(id, reading, self.campaign)
        except ValueError as error:
            outputs, self.other_unit = {}, self.other_unit or str(error)
        self.folder.store(id, outputs)

    def _settle(self, id: int, job: Job, reading: Reading) -> None:
        if job.was_stopped() and id not in self.stopped:
            self.stopped.add(id)
            say(f"Trial {id} was stopped by a signal, and will run again.")
        elif reading.fault:
            self.suspects[id] = job, reading
            say(f"Trial {id} failed: {self._cause(job, reading)}")
        elif not (self.has_outage or self.held):
            suspects = self.suspects.items()
            self._blame([id for id, (each, _) in suspects if each.began < job.began])

    def _read(self, job: Job) -> Reading:
        if job.is_overdue:
            return Reading({}, f"it ran past the timeout of {self.jobs.timeout:g} s")
        if code := job.process.returncode:
            words = printed_to(job.stem.with_suffix(".err"), 1000).strip().splitlines()
            last = f" ({words[-1].strip()[-200:]})" if words else ""
            return Reading({}, f"it ended with exit code {code}{last}")
        return read(printed_to(job.stem.with_suffix(".out")), self.campaign)

    def _cause(self, job: Job, reading: Reading) -> str:
        return f"{reading.fault}. See {job.stem}.out and .err."
