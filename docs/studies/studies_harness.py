"""What the studies share: their options, their processes and their tables."""

import argparse
import ast
import itertools
import os
import warnings
from collections.abc import Callable, Collection, Iterable, Sequence
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from typing import Any

import numpy as np
from scipy.optimize import differential_evolution
from threadpoolctl import threadpool_limits

import rcma_opt
from rcma_opt._fit.search import rows as fit
from rcma_opt._strategies import table
from rcma_opt.benchmarks._table import markdown

ROWS = table.DUTIES | table.ARMS | fit.ROWS
SETTINGS = {
    "auto": rcma_opt.AutoSettings,
    "expensive": rcma_opt.ExpensiveSettings,
    "xhc": rcma_opt.XHCSettings,
}


def options(
    description: str,
    solvers: Sequence[str],
    problems: Collection[str] = (),
    seeds: int = 5,
) -> argparse.ArgumentParser:
    """Return a parser of the common options, with a study's defaults."""
    parser = argparse.ArgumentParser(description=description)
    add = parser.add_argument
    add(
        "--solvers",
        nargs="+",
        default=list(solvers),
        metavar="NAME",
        help="a strategy can have settings, as in xhc:p_ls=0,n_off=4, and do without "
        "rows of its table, as in auto:without=scan+cma (default: %(default)s)",
    )
    if problems:
        add(
            "--problems",
            nargs="+",
            choices=problems,
            default=list(problems),
            metavar="NAME",
            help="(default: %(default)s)",
        )
    add("--seeds", type=int, default=seeds, help="how many (default: %(default)s)")
    add("--first-seed", "--first-instance", type=int, default=1)
    add("--per-problem", action="store_true", help="also print each problem's results")
    add("--workers", type=int, default=2, help="processes; -1 is one for each core")
    return parser


def seeds(args: argparse.Namespace) -> range:
    """Return the seeds that were asked for. They also number a suite's instances."""
    return range(args.first_seed, args.first_seed + args.seeds)


def is_ours(name: str) -> bool:
    """Return whether a solver's name is that of a strategy."""
    return name.partition(":")[0] in SETTINGS


def strategy(name: str) -> Any:
    """Return the strategy for a name such as ``auto`` or ``xhc:p_ls=0,n_off=4``."""
    if not is_ours(name):
        raise ValueError(f"This study has no solver {name!r}: see --help.")
    kind, _, changes = name.partition(":")
    texts = dict(change.split("=") for change in changes.split(",") if change)
    _take_out(texts.pop("without", "").split("+"))
    values = {key: ast.literal_eval(value) for key, value in texts.items()}
    return SETTINGS[kind](**values) if values else kind


def _take_out(names: list[str]) -> None:
    """Switch off these rows of the default's table, and no others, in this process."""
    if unknown := set(names) - {"", *ROWS}:
        raise ValueError(f"The table has no row {unknown}: choose from {[*ROWS]}.")
    for rows in (table.DUTIES, table.ARMS, fit.ROWS):
        for name in rows:
            off = ROWS[name]._replace(prior=lambda case: 0)
            rows[name] = off if name in names else ROWS[name]


def minimizer(name: str) -> Callable[..., Any]:
    """Return `differential_evolution`, or `rcma_minimize` with the named strategy."""
    if name == "differential_evolution":
        return differential_evolution
    if name == "rcma_minimize":
        return rcma_opt.rcma_minimize
    if name == "deferred":  # A generation at a time, as with a vectorized objective.
        return partial(rcma_opt.rcma_minimize, updating="deferred")
    return partial(rcma_opt.rcma_minimize, strategy=strategy(name))


class Counted:
    """A function that counts its calls."""

    def __init__(self, func: Callable[[np.ndarray], Any]) -> None:
        self.func = func
        self.calls = 0

    def __call__(self, x: np.ndarray) -> Any:
        """Count, and call."""
        self.calls += 1
        return self.func(x)


def grid(measure: Callable[..., Any], *axes: Collection, workers: int) -> np.ndarray:
    """Call `measure` on each combination of the axes, with one BLAS thread.

    The result has an axis for each. If `measure` returns several numbers, an axis for
    those comes first, so that they can be unpacked.
    """
    cells = list(itertools.product(*axes))
    quiet = partial(_quietly, measure)
    if workers == 1:
        with threadpool_limits(1):
            values = np.array([*map(quiet, cells)], float)
    else:
        count = os.cpu_count() if workers == -1 else workers
        with ProcessPoolExecutor(count, initializer=_use_one_thread) as pool:
            values = np.array([*pool.map(quiet, cells)], float)
    return values.T.reshape(*values.shape[1:], *map(len, axes))


def _use_one_thread() -> None:
    threadpool_limits(1)


def _quietly(measure: Callable[..., Any], cell: tuple) -> Any:
    # Test functions overflow and divide by zero, and solvers warn of it.
    with warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"):
        try:
            return measure(*cell)
        except Exception as error:
            error.add_note(f"In the run {cell}.")
            raise


def show(
    corner: str, columns: Iterable[Any], rows: Iterable[Any], cells: Iterable[Any]
) -> None:
    """Print a Markdown table. A cell that is a number gets one decimal."""
    body = [
        [str(row), *(cell if isinstance(cell, str) else f"{cell:.1f}" for cell in line)]
        for row, line in zip(rows, cells, strict=True)
    ]
    print(markdown([corner, *map(str, columns)], body), end="\n\n", flush=True)
