"""The experiments of Section 6: which solver is run on which problem in each table."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import partial

import numpy as np

import rcma_opt
from rcma_opt import XHCSettings
from rcma_opt.benchmarks._jobs import Solver
from rcma_opt.benchmarks._paper.rivals import G3_CHILDREN, RIVALS, SW_ITERATIONS
from rcma_opt.benchmarks._tasks import Objective
from rcma_opt.problems import PROBLEMS

Row = Mapping[str, Solver]  # The solver for each problem, by the problem's name.

N_IT = (*range(1, 11), 15, 20, 50)
FIXED_P_LS = (0.0625, 0.25, 1)
SKEWED_STARTS = {  # Table 6
    "sphere": (4, 5),
    "schwefel": (60, 65),
    "rastrigin": (4, 5),
    "griewank": (580, 600),
}


@dataclass(frozen=True)
class Table:
    """Rows by their labels, and for some the row that their t-test is made against."""

    title: str
    rows: Mapping[str, Row]
    references: Mapping[str, str] = field(default_factory=dict)


def xhc(start: tuple[float, float] | None = None, **changes: float) -> Solver:
    """Return RCMA-XHC with some settings changed, and its first genes in `start`."""
    settings = XHCSettings(**changes)  # type: ignore[arg-type]
    # It is named by what differs from the paper, so that tables share their equal rows.
    differences = [
        f"{name}={value}"
        for name, value in sorted(changes.items())
        if value != getattr(XHCSettings(), name)
    ]
    if start:
        differences.append(f"start={start}")
    return Solver("rcma-xhc", partial(_xhc, settings, start), ", ".join(differences))


def _xhc(
    settings: XHCSettings,
    start: tuple[float, float] | None,
    func: Objective,
    bounds: np.ndarray,
    budget: int,
    rng: np.random.Generator,
) -> dict[str, float]:
    shape = settings.population_size, len(bounds)
    result = rcma_opt.rcma_minimize(
        func,
        bounds,
        strategy=settings,
        maxiter=budget,
        maxfev=budget,
        tol=0,
        polish=False,
        init=rng.uniform(*start, shape) if start else "random",
        rng=rng,
    )
    return {"local_share": result.nfev_by_searcher.get("xhc", 0) / result.nfev}


def _everywhere(solvers: Mapping[str, Solver]) -> dict[str, Row]:
    return {label: dict.fromkeys(PROBLEMS, solver) for label, solver in solvers.items()}


def _against_the_last(title: str, solvers: Mapping[str, Solver]) -> Table:
    *others, last = solvers
    return Table(title, _everywhere(solvers), dict.fromkeys(others, last))


def _rivals(*labels: str) -> dict[str, Solver]:
    return {label: RIVALS[label.lower()] for label in labels}


def _sampling_bias() -> Table:
    rows: dict[str, Row] = {}
    references = {}
    for p_ls in FIXED_P_LS:
        symmetric, skewed = f"p_LS {p_ls} symmetric", f"p_LS {p_ls} skewed"
        rows[symmetric] = dict.fromkeys(SKEWED_STARTS, xhc(p_ls=p_ls))
        rows[skewed] = {
            problem: xhc(start, p_ls=p_ls) for problem, start in SKEWED_STARTS.items()
        }
        references[skewed] = symmetric
    return Table("symmetric and skewed starts", rows, references)


TABLES: dict[int, Table] = {
    1: Table(
        "the length of a climb",
        _everywhere({f"n_it {n_it}": xhc(n_it=n_it) for n_it in N_IT}),
    ),
    2: _against_the_last(
        "negative assortative mating (NAM) and XHC",
        {
            "without NAM and XHC": xhc(n_ass=1, p_ls=0),
            "without XHC": xhc(p_ls=0),
            "without NAM": xhc(n_ass=1),
            "with NAM and XHC": xhc(),
        },
    ),
    3: _against_the_last(
        "XHC against XLS, both with p_LS 0.0625",
        _rivals("RCMA-XLS") | {"RCMA-XHC": xhc(p_ls=0.0625)},
    ),
    4: _against_the_last(
        "fixed and adaptive p_LS",
        {f"p_LS {p_ls}": xhc(p_ls=p_ls) for p_ls in FIXED_P_LS} | {"adaptive": xhc()},
    ),
    5: _against_the_last(
        "other real-coded memetic algorithms",
        _rivals(
            "CHC",
            *(f"CHC-SW-{iterations}" for iterations in SW_ITERATIONS),
            *(f"G3-{children}" for children in G3_CHILDREN),
            *(f"SW-{iterations}" for iterations in SW_ITERATIONS),
            "FC",
        )
        | {"RCMA-XHC": xhc()},
    ),
    7: _sampling_bias(),
}
