"""The headline scores on paired seeds, with the standard error of each difference.

Every solver is set against the first. A star marks a difference of over two standard
errors. To compare two checkouts, --save in one, and name that file as a solver in the
other.
"""

import json
from pathlib import Path

import numpy as np

from rcma_opt.benchmarks._scores import standard_error
from studies_harness import grid, options, seeds, show
from studies_suites import SLOW, Suite, suites


def measured(name: str, suite: Suite, solver: str, args) -> np.ndarray:
    """Return a table for each score, with seeds down and problems across."""
    if solver.endswith(".json"):
        stored = json.loads(Path(solver).read_text())[name]
        return np.stack([stored[str(seed)] for seed in seeds(args)], axis=1)
    axes = [solver], seeds(args), suite.problems()
    tables = grid(suite.measure, *axes, workers=args.workers)[:, 0]
    if args.save and solver == args.solvers[-1]:
        stored = json.loads(args.save.read_text()) if args.save.exists() else {}
        by_seed = zip(
            map(str, seeds(args)), tables.swapaxes(0, 1).tolist(), strict=True
        )
        stored.setdefault(name, {}).update(by_seed)
        args.save.write_text(json.dumps(stored))
    return tables


def cells(score: str, first: np.ndarray, *others: np.ndarray) -> list[str]:
    """Return the first table's mean, and each other's difference from it."""
    digits = 2 if score.startswith("log") else 1
    row = [f"{first.mean():.{digits}f}"]
    for difference in (other - first for other in others):
        mean, error = difference.mean(), standard_error(difference)
        star = " *" if abs(mean) > 2 * error else ""
        row.append(f"{mean:+.{digits}f} ± {error:.{digits}f}{star}")
    return row


def main(argv: list[str] | None = None) -> None:
    """Print one table, with a row for each score."""
    parser = options(__doc__, ["auto"], seeds=2)
    add = parser.add_argument
    add("--nist", type=Path, help="the folder of NIST's files; without it, no NIST")
    add("--suites", nargs="+", choices=suites(Path()), help=f"(default: not {SLOW})")
    add("--save", type=Path, help="a .json file, which gains the last solver's scores")
    args = parser.parse_args(argv)
    known, rows = suites(args.nist), {}
    for name in args.suites or [name for name in known if name not in SLOW]:
        if name not in known:
            parser.error(f"{name} needs --nist.")
        suite = known[name]
        results = [measured(name, suite, solver, args) for solver in args.solvers]
        for score, *tables in zip(suite.scores, *results, strict=True):
            rows[f"{name}: {score}"] = cells(score, *tables)
            for i, problem in enumerate(suite.problems() if args.per_problem else []):
                rows[f"{name}: {score}: {problem}"] = cells(
                    score, *(table[:, [i]] for table in tables)
                )
    show(f"{args.seeds} seeds", args.solvers, rows, rows.values())


if __name__ == "__main__":
    main()
