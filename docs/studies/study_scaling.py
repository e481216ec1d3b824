"""How own time and peak memory grow with the variables and the evaluations."""

import tracemalloc

import numpy as np

from studies_harness import grid, options, seeds, show
from study_speed import own_time, size_of

SOLVERS = ["auto", "free-auto", "jac-auto", "free-jac-auto"]
SIZES = [(100, 10_000), (1000, 10_000)]


def measure(size: tuple[int, int], solver: str, seed: int) -> list[float]:
    """Return microseconds and mebibytes, from two runs, since tracing takes time."""
    seconds = own_time(size, seed, solver)
    tracemalloc.start()
    own_time(size, seed, solver)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return [1e6 * seconds, peak / 2**20]


def main(argv: list[str] | None = None) -> None:
    """Print both for each size."""
    parser = options(__doc__, SOLVERS, seeds=1)
    parser.set_defaults(workers=1)
    parser.add_argument("--sizes", type=size_of, nargs="+", default=SIZES)
    args = parser.parse_args(argv)
    costs = grid(measure, args.sizes, args.solvers, seeds(args), workers=args.workers)
    cells = np.vectorize("{:.1f} us, {:.1f} MiB".format)(*np.median(costs, axis=-1))
    rows = [f"{n:,}-D over {budget:,}" for n, budget in args.sizes]
    show("Own time and memory", args.solvers, rows, cells)


if __name__ == "__main__":
    main()
