"""The record of a run, and the file that holds them.

The first line of `runs.jsonl` names its format and version. Each further line is a
`Run`, as a JSON object. A line that an interruption has cut short is skipped, and an
unknown key is ignored. Keys with a default may be missing, as in earlier releases.
"""

import json
import math
from bisect import bisect_right
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from rcma_opt.benchmarks._tasks import FRONT_TARGETS, TARGETS, Measurement

_FORMAT = "rcma-results"
_VERSION = 1

Trace = list[list[float]]  # Each improvement is [evaluation number, value].
Key = tuple[str, str, str, str, int, int, int]


@dataclass(frozen=True)
class Run:
    """What one solver did on one problem.

    Attributes
    ----------
    settings : str
        Text that tells apart solvers of one name.
    variant : str
        The BBOB instance, or a digest of the box and the function; then any noise.
    seed, budget : int
        The instance's number, and the total of evaluations allowed.
    trace : list
        The improvements of the value that is scored. Of those under the same count per
        variable, rounded up to two significant digits, only the last is kept.
    extras : dict
        Further numbers that the solver reported.
    error : str or None
        Why it crashed.
    targets : int
        How many of the 51 count, from the easiest. 58 stands for those of bbob-biobj.
    """

    solver: str
    settings: str
    problem: str
    variant: str
    dimension: int
    seed: int
    budget: int
    minimum: float | None
    evaluations: int
    own_seconds: float
    trace: Trace
    extras: dict[str, float]
    error: str | None
    targets: int = len(TARGETS)
    x: list[float] | None = None  # The answer, on a function of the user's own.
    probes: list[Measurement] | None = None  # That function's values at fixed points.
    version: str | None = None  # It changes with the solver's code.

    @property
    def key(self) -> Key:
        """What the run has in common with its job, and with no other."""
        problem = self.problem, self.variant, self.dimension
        return self.solver, self.settings, *problem, self.seed, self.budget

    @property
    def best(self) -> float:
        """The lowest value of the whole run."""
        return self.best_after(self.budget)

    @property
    def best_error(self) -> float:
        """The standard error of `best`, where that is a mean of repeats."""
        return self.extras.get("best_error", 0.0)

    def best_after(self, evaluations: float) -> float:
        """Return the lowest value so far, which is exact at every `checkpoint`."""
        seen = bisect_right(self.trace, evaluations, key=lambda step: step[0])
        return self.trace[seen - 1][1] if seen else math.inf


def checkpoint(evaluations: int, dimension: int) -> int:
    """Round a count up so that its share per variable has two significant digits.

    A trace keeps only the last improvement before each such count, 90 for each tenfold.
    """
    share = -(-evaluations // dimension)
    step = 10 ** max(len(str(share)) - 2, 0)
    return -(-share // step) * step * dimension


class ResultsFile:
    """A JSON Lines file of runs that is only ever appended to."""

    def __init__(self, path: Path) -> None:
        self.path = path
        if not path.exists() or not path.stat().st_size:
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_text(json.dumps({"format": _FORMAT, "version": _VERSION}) + "\n")

    def read(self) -> list[Run]:
        """Return every run, oldest first, but for those cut short while written."""
        header, *records = map(_parse, self.path.read_bytes().splitlines())
        if header.get("format") != _FORMAT or not _is_count(header.get("version")):
            raise ValueError(f"{self.path} is not a results file: choose another path.")
        if header["version"] > _VERSION:
            raise ValueError(
                f"{self.path} is from a later rcma-opt: upgrade to read it."
            )
        return [self._run(one, line) for line, one in enumerate(records, 2) if one]

    def append(self, run: Run) -> None:
        """Add a run, on a line of its own even if the last one was cut short."""
        with self.path.open("ab+") as file:
            file.seek(-1, 2)
            opening = b"" if file.read(1) == b"\n" else b"\n"
            file.write(opening + json.dumps(vars(run)).encode() + b"\n")

    def _run(self, record: dict[str, Any], line: int) -> Run:
        """Return a record's run, without the keys that a later release may add."""
        record = _OPTIONAL | record
        for key, is_valid in _KEYS.items():
            if key not in record or not is_valid(record[key]):
                fault = "a bad" if key in record else "no"
                raise ValueError(
                    f"Line {line} of {self.path} has {fault} {key!r}: mend or delete "
                    "that line."
                )
        return Run(**{key: record[key] for key in _KEYS})


def _parse(line: bytes) -> dict:
    try:
        record = json.loads(line)
    except (ValueError, RecursionError):
        return {}
    return record if isinstance(record, dict) else {}


def _is_text(value: Any) -> bool:
    return isinstance(value, str)


def _is_count(value: Any) -> bool:
    return type(value) is int and value >= 0


def _is_number(value: Any) -> bool:
    return type(value) is float or (type(value) is int and abs(value) < 1e308)


def _are_pairs(value: Any) -> bool:
    return isinstance(value, list) and all(
        isinstance(step, list) and len(step) == 2 and all(map(_is_number, step))
        for step in value
    )


_OPTIONAL = {"targets": len(TARGETS), "x": None, "probes": None, "version": None}
_KEYS: dict[str, Callable[[Any], bool]] = {
    **dict.fromkeys(["solver", "settings", "problem", "variant"], _is_text),
    **dict.fromkeys(["dimension", "seed", "budget", "evaluations"], _is_count),
    "minimum": lambda value: value is None or _is_number(value),
    "own_seconds": _is_number,
    "trace": _are_pairs,
    "extras": lambda value: (
        type(value) is dict and all(map(_is_number, value.values()))
    ),
    **dict.fromkeys(["error", "version"], lambda one: one is None or _is_text(one)),
    "probes": lambda value: value is None or _are_pairs(value),
    "targets": lambda value: (
        _is_count(value) and (1 <= value <= len(TARGETS) or value == len(FRONT_TARGETS))
    ),
    "x": lambda value: (
        value is None or (type(value) is list and all(map(_is_number, value)))
    ),
}
