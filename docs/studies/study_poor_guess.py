"""What a poor guess costs on BBOB: x0 is the worst of ten random points."""

from functools import partial

import numpy as np

from rcma_opt.benchmarks._scores import standard_error
from rcma_opt.benchmarks._solvers import our_solver
from rcma_opt.benchmarks._tasks import BBOB_NAMES, bbob_task
from studies_harness import grid, options, seeds, show, strategy
from studies_scoring import add_size, scores_after


def measure(args, guesses: bool, solver: str, seed: int, name: str) -> list[float]:
    """Return the percentage of targets after each budget."""
    task = bbob_task(name, args.dimension, seed)
    points = np.random.default_rng(seed).uniform(*task.bounds.T, (10, task.dimension))
    x0 = max(points, key=task.load()) if guesses else None
    solvers = partial(our_solver, strategy=strategy(solver), x0=x0)
    size = args.dimension, args.budgets
    return scores_after(solvers, bbob_task, *size, solver, seed, name)


def main(argv: list[str] | None = None) -> None:
    """Print the score with no guess, and what the guess changes."""
    parser = options(__doc__, ["auto"], BBOB_NAMES)
    add_size(parser, [100, 1000])
    args = parser.parse_args(argv)
    axes = [False, True], args.solvers, seeds(args), args.problems
    scores = grid(partial(measure, args), *axes, workers=args.workers)
    cells = [map(_cell, *tables) for tables in scores.transpose(2, 1, 0, 3, 4)]
    show("No guess (a poor one)", args.budgets, args.solvers, cells)


def _cell(without: np.ndarray, guided: np.ndarray) -> str:
    change = guided - without
    error = f" ± {standard_error(change):.1f}" if len(change) > 1 else ""
    return f"{without.mean():.1f} ({change.mean():+.1f}{error})"


if __name__ == "__main__":
    main()
