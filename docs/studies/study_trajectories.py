"""Duels on ESA's GTOP trajectories, after a long run.

A duel sets a run of the first solver against a run of another on the same problem. The
lower value wins, and a tie counts half. `auto:breeding=0` has only random starts.
"""

from rcma_opt.benchmarks._real import GTOP_NAMES, gtop_task
from studies_harness import options
from studies_scoring import report_duels, run, solver_named

NAMES = [*GTOP_NAMES, "messenger", "cassini2"]


def measure(budget: int, solver: str, seed: int, name: str) -> float:
    """Return the best value, in millions for GTOC1."""
    best = run(solver_named(solver), gtop_task(name), seed, budget).best
    return best / 1e6 if name == "gtoc1" else best


def main(argv: list[str] | None = None) -> None:
    """Print the medians, and the first solver's share of duels."""
    parser = options(__doc__, ["auto", "auto:breeding=0", "arrde"], NAMES)
    parser.add_argument("--budget", type=int, default=400_000)
    report_duels(measure, parser.parse_args(argv))


if __name__ == "__main__":
    main()
