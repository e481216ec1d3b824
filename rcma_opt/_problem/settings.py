"""The parameters of each strategy, and their defaults."""

import dataclasses
import functools
from collections.abc import Callable
from typing import Any, ClassVar

from rcma_opt._core.checks import real, whole

# Far above any use, and low enough that a slip or a bad file cannot fill the memory.
LARGEST_POPULATION = LARGEST_COUNT = 100_000
SHARES = ("xhc", "cma", "quasi_newton", "coordinate", "shade")


def _check(settings: Any, name: str, check: Callable[..., Any], *limits: float) -> None:
    object.__setattr__(settings, name, check(name, getattr(settings, name), *limits))


@dataclasses.dataclass(frozen=True, kw_only=True)
class XHCSettings:
    """The parameters of the paper's RCMA-XHC, with the paper's defaults.

    Parameters
    ----------
    population_size : int
        Members of the population. An `init` array overrides it.
    alpha : float
        How far PBX reaches from a parent, as a multiple of the parents' distance.
    n_ass : int
        Candidates among which the farthest mate is chosen; 1 is random mating.
    n_off : int
        Children in each iteration of a climb.
    n_it : int
        Iterations in each climb.
    mutation_rate : float, optional
        Probability that a gene mutates. By default, one over the number of genes.
    p_ls : float, optional
        Fixed probability that an offspring starts a climb; 0 turns XHC off. By
        default it is adaptive: 1 if the offspring beats the worst member, or else
        0.0625.
    """

    #: Whether the search is the paper's, which takes each value as it comes.
    _follows_paper: ClassVar[bool] = True

    population_size: int = 60
    alpha: float = 1.0
    n_ass: int = 25
    n_off: int = 3
    n_it: int = 3
    mutation_rate: float | None = None
    p_ls: float | None = None

    def __post_init__(self) -> None:
        _check(self, "population_size", whole, 2, LARGEST_POPULATION)
        _check(self, "alpha", real, 1e-6, 1e6)
        for name in ("n_ass", "n_off", "n_it"):
            _check(self, name, whole, 1, LARGEST_COUNT)
        if self.n_off * self.n_it > LARGEST_COUNT:
            raise ValueError(f"n_off times n_it must be at most {LARGEST_COUNT:,}.")
        for name in ("mutation_rate", "p_ls"):
            if getattr(self, name) is not None:
                _check(self, name, real, 0, 1)


@dataclasses.dataclass(frozen=True, kw_only=True)
class AutoSettings:
    """The parameters of the default strategy.

    The five from `xhc` to `shade` are the shares of the evaluations with which a run
    begins, relative to one another. A searcher gets more while it leads. A share of 0
    takes that searcher out, also where it refines or checks the best point. The
    defaults may improve from release to release.

    Parameters
    ----------
    population_size : int
        Members of the memetic population. An `init` array overrides it.
    xhc : float
        Crossover hill-climbing, as the memetic loop's local search.
    cma : float
        Wide CMA-ES, restarted with ever larger generations, and the narrow one that
        tests the best point for a kink.
    quasi_newton : float
        Descents in the loop: BFGS or, as the problem allows, Levenberg-Marquardt, SQP,
        a trust region or a search of the integers. At 0, no models choose the points
        of a small budget either.
    coordinate : float
        Global line searches along the axes, if the objective is separable or moves in
        steps, and the scan before a run converges.
    shade : float
        Adaptive differential evolution.
    breeding : float
        The share, from 0 to 1, of the memetic loop's starts that are bred from the
        population at first. The others are random.
    """

    _follows_paper: ClassVar[bool] = False

    population_size: int = 30
    xhc: float = 3
    cma: float = 32
    quasi_newton: float = 37
    coordinate: float = 2.0
    shade: float = 26
    breeding: float = 0.75

    def __post_init__(self) -> None:
        _check(self, "population_size", whole, 2, LARGEST_POPULATION)
        _check(self, "breeding", real, 0, 1)
        for name in SHARES:
            _check(self, name, real, 0, 1e9)
        if not any(getattr(self, name) for name in SHARES):
            raise ValueError(f"One of {', '.join(SHARES)} must be above 0.")

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(upgraded(state))


@dataclasses.dataclass(frozen=True, kw_only=True)
class ExpensiveSettings(AutoSettings):
    """The parameters of ``strategy="expensive"``.

    Gaussian processes choose the first few hundred points. The fields are those of
    `AutoSettings`, with more weight on the searchers that pay within a small budget.
    """

    cma: float = 50.0
    shade: float = 10.0


Settings = XHCSettings | AutoSettings


def upgraded(stored: dict[str, Any]) -> dict[str, Any]:
    """Return stored parameters without `local_cma`. If that had all, `cma` has."""
    parameters = dict(stored)
    share = parameters.pop("local_cma", 0)
    if share and not any(parameters[name] for name in SHARES):
        parameters["cma"] = share
    return parameters


@functools.lru_cache(maxsize=16)
def shares_of(settings: AutoSettings) -> dict[str, float]:
    """Return the shares by name, scaled to add up to 1."""
    total = sum(getattr(settings, name) for name in SHARES)
    return {name: getattr(settings, name) / total for name in SHARES}


NAMED: dict[str, Settings] = {
    "auto": AutoSettings(),
    "expensive": ExpensiveSettings(),
    "xhc": XHCSettings(),
}
SCIPY_NAMES = frozenset(
    base + crossover
    for base in ("best1", "best2", "rand1", "rand2", "randtobest1", "currenttobest1")
    for crossover in ("bin", "exp")
)


def settings_of(strategy: Any) -> Settings:
    """Return the settings that the `strategy` argument stands for."""
    if isinstance(strategy, Settings):
        return strategy
    if isinstance(strategy, str) and (strategy in NAMED or strategy in SCIPY_NAMES):
        return NAMED.get(strategy, NAMED["auto"])
    raise ValueError(
        "strategy must be 'auto', 'expensive', 'xhc', a settings object or one of "
        f"differential_evolution's strategy names, not {strategy!r}."
    )
