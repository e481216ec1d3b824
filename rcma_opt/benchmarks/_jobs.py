"""One run of one solver, with its evaluations counted from outside."""

import importlib
import traceback
import warnings
import zlib
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from time import perf_counter, process_time
from typing import Any

import numpy as np

from rcma_opt.benchmarks._meters import (
    FEWEST_REPEATS,
    ConstrainedMeter,
    FrontMeter,
    Meter,
    NoisyMeter,
    Stop,
)
from rcma_opt.benchmarks._noise import is_random
from rcma_opt.benchmarks._probes import PROBE_ERRORS, agree
from rcma_opt.benchmarks._results import Key, Run, Trace
from rcma_opt.benchmarks._tasks import Task
from rcma_opt.benchmarks._versions import version_of

_CPU_TICK = 1 / 64  # A CPU clock may not see a run of fewer seconds at all.

Minimize = Callable[..., Mapping[str, float] | None]


@dataclass(frozen=True)
class Solver:
    """A named way to minimise.

    ``minimize(func, bounds, budget, rng)`` may search for ever: `func` ends it by
    raising when called beyond the budget. If it returns sooner, it is called again with
    what is left. A mapping that it returns is kept as the run's extras.

    `takes` lists the keywords that it has for the tasks that need them:

    - ``constraints``, a function whose values are met at zero or below, with ``x0``;
    - ``integrality``, as in SciPy;
    - ``goals``, the length of the array that `func` then returns;
    - ``recommend``, to call with its answer under random noise. It is then not called
      again. Any other solver's answer is the point that looked best.
    """

    name: str
    minimize: Minimize
    settings: str = ""  # This tells apart solvers of the same name.
    # If true, a short run is not the beginning of a long one.
    plans_by_budget: bool = False
    module: str = "rcma_opt"  # It holds the code, and is imported before any timing.
    takes: tuple[str, ...] = ()
    also_runs: tuple[str, ...] = ()  # Further modules whose code decides its points.
    config: str = ""  # The options that its name and `settings` do not show.

    def is_ours(self) -> bool:
        """Say whether its code is this package's."""
        return "rcma_opt" in (self.module, *self.also_runs)

    def version(self) -> str:
        """Return text that changes with its code, and with the way that we call it."""
        caller = getattr(self.minimize, "func", self.minimize).__module__
        modules = self.module.partition(".")[0], *self.also_runs, caller
        return ", ".join(filter(None, [*map(version_of, modules), self.config]))


@dataclass(frozen=True)
class Job:
    """A run that is still to be made."""

    solver: Solver
    task: Task
    seed: int
    budget: int
    stop_when_solved: bool = False  # If true, the run ends at the last of the targets.

    @property
    def key(self) -> Key:
        """What the job has in common with its run, and with no other."""
        return self.record().key

    def run(self) -> Run:
        """Make the run. A solver's error is recorded, and an objective's is raised."""
        importlib.import_module(self.solver.module)
        rng = np.random.default_rng([self.seed, zlib.crc32(self.task.name.encode())])
        meter, keywords = self._equip()
        minimize = partial(self.solver.minimize, meter.evaluate, **keywords)
        extras: dict[str, float] = {}
        error = None
        wall, cpu = perf_counter(), process_time()
        try:
            with warnings.catch_warnings(action="ignore"):
                while (left := self.budget - meter.evaluations) > 0:
                    extras.update(minimize(self.task.bounds.copy(), left, rng) or {})
                    if left == self.budget - meter.evaluations:
                        raise RuntimeError("it returned without evaluating a point")
                    if meter.recommended is not None:
                        break
        except Stop as stop:
            if stop.__cause__:
                raise stop.__cause__ from None
        except Exception as crash:
            error = "".join(traceback.format_exception_only(crash)).strip()
        # Wall time and CPU time both bound the solver's own time from above. CPU time
        # is the closer on a busy machine.
        own = min(
            perf_counter() - wall - meter.seconds, max(process_time() - cpu, _CPU_TICK)
        )
        answer = None
        if not error:
            meter.close()
            if self.task.is_users and (answer := meter.answer()) is not None:
                meter.discount_luck()
        extras |= meter.extras
        run = self.record(meter.evaluations, own, meter.trace, extras, error)
        return run if answer is None else replace(run, x=answer.tolist())

    def has_probes_of(self, run: Run) -> bool:
        """Say whether the function gives the values that a stored run has of it."""
        pairs = zip(run.probes or (), self.task.probes, strict=False)
        return all(agree(*pair, self.task.probes, PROBE_ERRORS) for pair in pairs)

    def confirms(self, run: Run) -> bool:
        """Evaluate a stored run's answer again, and say whether it keeps its value."""
        if run.probes and (run.x is None or "repeat" in run.extras):
            return True  # It has no value that a repeat could confirm.
        if run.x is None or len(run.x) != self.task.dimension:
            return False
        count = FEWEST_REPEATS if self.task.has_own_noise else 1
        now = self._equip()[0].measure(np.array(run.x, float), count)
        return agree([run.best, run.best_error], now, self.task.probes)

    def record(
        self,
        evaluations: int = 0,
        own_seconds: float = 0.0,
        trace: Trace | None = None,
        extras: Mapping[str, float] | None = None,
        error: str | None = None,
    ) -> Run:
        """Return the record of this job with the given outcome."""
        return Run(
            solver=self.solver.name,
            settings=self.solver.settings,
            problem=self.task.name,
            variant=self.task.variant,
            dimension=self.task.dimension,
            seed=self.seed,
            budget=self.budget,
            minimum=self.task.minimum,
            evaluations=evaluations,
            own_seconds=own_seconds,
            trace=trace or [],
            extras={name: float(value) for name, value in (extras or {}).items()},
            error=error,
            targets=self.task.targets,
            probes=[*self.task.probes] or None,
        )

    def _equip(self) -> tuple[Meter, dict[str, Any]]:
        """Return the task's kind of meter, and the keywords that the solver needs."""
        task, keywords = self.task, dict[str, Any]()
        # Under random noise, a good point on the way is not the answer.
        stop = self.stop_when_solved and not is_random(task)
        meter: Meter
        if task.constrained:
            meter = ConstrainedMeter(task, self.budget, stop)
            keywords.update(constraints=meter.constraints, x0=task.start)
        elif task.goals > 1:
            meter = FrontMeter(task, self.budget)
            keywords.update(goals=task.goals)
        elif task.noise:
            rng = np.random.default_rng([self.seed, zlib.crc32(task.name.encode()), 1])
            meter = NoisyMeter(task, self.budget, stop, rng)
        else:
            meter = Meter(task, self.budget, stop)
        if task.integrality is not None:
            keywords.update(integrality=task.integrality)
        if is_random(task) and "recommend" in self.solver.takes:
            keywords.update(recommend=meter.recommend)
        return meter, keywords
