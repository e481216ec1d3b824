"""Run solvers on the same problems, budgets and seeds, and rank them."""

import argparse
import ast
import pkgutil
import sys
from pathlib import Path
from typing import Any

from rcma_opt.benchmarks._coco import COCO_NAMES, COCO_SUITES
from rcma_opt.benchmarks._compare import compare
from rcma_opt.benchmarks._noise import NOISES
from rcma_opt.benchmarks._solvers import SOLVERS

_DEFAULT = ["auto", "xhc", "differential_evolution", "dual_annealing"]
_FOR_FRONTS = ["auto", "nsga-ii"]


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the arguments of `rcma compare`."""
    add = parser.add_argument
    add(
        "solvers",
        nargs="*",
        metavar="SOLVER",
        help=f"any optimizer in nevergrad's registry, or {', '.join(SOLVERS)} "
        f"(default: {' '.join(_DEFAULT)}; on COCO's other suites, all but the last; "
        f"on bbob-biobj, {' '.join(_FOR_FRONTS)})",
    )
    add(
        "--problems",
        nargs="+",
        default=["bbob"],
        metavar="NAME",
        help="bbob (the default) or some of f1 to f24; bbob-constrained, bbob-mixint "
        "or bbob-biobj, or some such as mixint-f1; paper or some of its problems, such "
        "as fm_sound; a cluster such as lennard_jones_15; gtop or some of cassini1, "
        "gtoc1, sagas and rosetta; or your own module:function",
    )
    add(
        "--bounds",
        type=_pairs,
        help="the box of your own function, as '(0, 1), (-5, 5)', or one pair for all "
        "of --dimension variables",
    )
    add("--dimension", type=int, default=10, metavar="N", help="(default: 10)")
    add(
        "--budgets",
        type=int,
        nargs="+",
        default=[100, 1000],
        metavar="N",
        help="evaluations per variable after which to score (default: 100 1000)",
    )
    add(
        "--instances",
        type=_instances,
        default=3,
        metavar="N",
        help="runs on each problem, or a range of seeds such as 101-105 (default: 3)",
    )
    add(
        "--noise",
        choices=NOISES,
        help="add an error to each value: the first two repeat, the others are random",
    )
    add("--per-problem", action="store_true", help="also print each problem's scores")
    add(
        "--output",
        type=Path,
        default="rcma-comparison",
        metavar="FOLDER",
        help="for results and pictures; runs found there are not repeated "
        "(default: %(default)s)",
    )
    add("--workers", type=int, default=-1, metavar="N", help="(default: all cores)")


def run(arguments: argparse.Namespace) -> None:
    """Print the table, and write the results and the pictures."""
    plain = {*COCO_SUITES, *COCO_NAMES}.isdisjoint(arguments.problems)
    usual = _DEFAULT if plain else _DEFAULT[:-1]
    if {"bbob-biobj", *COCO_SUITES["bbob-biobj"]} & {*arguments.problems}:
        usual = _FOR_FRONTS
    comparison = compare(
        arguments.solvers or usual,
        [_import(name) if ":" in name else name for name in arguments.problems],
        bounds=arguments.bounds,
        dimension=arguments.dimension,
        budgets=arguments.budgets,
        instances=arguments.instances,
        noise=arguments.noise,
        results=arguments.output / "runs.jsonl",
        workers=arguments.workers,
    )
    print(comparison.table(arguments.per_problem))
    comparison.save(arguments.output)
    print(f"\nResults and pictures are in {arguments.output}")


def _import(name: str) -> Any:
    if ".py:" in name:
        dotted = name.replace(".py:", ":").removeprefix("./").replace("/", ".")
        raise ValueError(f"{name} names a file. Name its module instead: {dotted}")
    sys.path.insert(0, str(Path.cwd()))  # `python -m` looks there too.
    try:
        func = pkgutil.resolve_name(name)
    except (ImportError, AttributeError, ValueError) as error:
        raise ValueError(f"cannot import {name} as module:function: {error}") from None
    if not callable(func):
        raise ValueError(f"{name} is not a function.")
    return func


def _pairs(text: str) -> Any:
    try:
        return ast.literal_eval(text)
    except (SyntaxError, ValueError):
        raise argparse.ArgumentTypeError(
            f"write pairs of numbers, as '(0, 1), (-5, 5)', not {text!r}"
        ) from None


def _instances(text: str) -> int | range:
    first, dash, last = text.partition("-")
    try:
        return range(int(first), int(last) + 1) if dash else int(text)
    except ValueError:
        raise argparse.ArgumentTypeError(
            f"write a count or a range, as 5 or 101-105, not {text!r}"
        ) from None
