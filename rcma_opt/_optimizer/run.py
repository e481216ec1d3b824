"""The parts of a run, and their assembly from the user's arguments."""

import zlib
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from rcma_opt._core.checks import real
from rcma_opt._core.incumbent import Incumbent
from rcma_opt._core.state import Array
from rcma_opt._optimizer.convergence import Convergence
from rcma_opt._optimizer.engine import Engine
from rcma_opt._optimizer.initial import initial_population, iteration_size, space_of
from rcma_opt._optimizer.limits import Limits
from rcma_opt._searchers.context import Context
from rcma_opt._searchers.traits import Traits
from rcma_opt._strategies.catalogue import create, settings_of
from rcma_opt._strategies.settings import Settings, XHCSettings


@dataclass
class CallRecord:
    """What a run keeps of the user's functions, when it calls them itself."""

    constraints: int | None = None  # A checksum of their limits and matrices.
    observed: int | None = None  # The last iteration that the callback saw.
    calls: int = 0  # Of a vectorized objective,
    jac_calls: int = 0  # and those of them in which a derivative was wanted.
    constraint_jacs: int = 0  # Calls of the constraints' Jacobians,
    constraint_jac_fault: str | None = None  # and what has been wrong with them.
    crashed: list[list[float]] = field(default_factory=list)
    fingerprints: list[str] = field(default_factory=list)  # Of the user's functions.
    first: dict[str, Any] | None = None  # The `x` and `value` of its first success.
    # The first few points, as `x`, with their constraints' `values`.
    screened: list[dict[str, Any]] = field(default_factory=list)


@dataclass
class Run:
    """Everything that a checkpoint holds."""

    settings: Settings
    engine: Engine
    given: Array  # The user's own starting points, one `x` in each row.
    first_given_id: int = 0
    record: CallRecord = field(default_factory=CallRecord)

    def unasked(self) -> Array:
        """Return the user's starting points that have not been handed out yet."""
        return self.given[self.engine.next_id - self.first_given_id :]


def new_run(
    bounds: Any,
    strategy: Any,
    *,
    maxiter: Any,
    popsize: Any,
    tol: Any,
    atol: Any,
    rng: Any,
    init: Any,
    x0: Any,
    integrality: Any,
    log_scale: Any,
    maxfev: Any,
    maxtime: Any,
    target: Any,
    polish: bool,
    noisy: Any,
    jac: bool = False,
    **known: Any,
) -> Run:
    """Check the arguments of `RCMAOptimizer`, and return a run that has not begun.

    Whatever else is `known` of a fit goes to its traits.
    """
    space = space_of(bounds, x0, init, integrality, log_scale)
    settings = settings_of(strategy)
    space.exact_ends = not isinstance(settings, XHCSettings)
    for i in np.flatnonzero(space.unbounded & isinstance(settings, XHCSettings)):
        raise ValueError(
            f"bounds[{i}] = ({space.low[i]}, {space.high[i]}) leaves variable {i} "
            "unbounded, and strategy='xhc' needs a finite box: give it finite limits, "
            "or use strategy='auto'."
        )
    convergence = Convergence(real("tol", tol), real("atol", atol))
    if noisy is not None and not isinstance(noisy, bool | np.bool_):
        raise TypeError(f"noisy must be None, True or False, not {noisy!r}.")
    if noisy and isinstance(settings, XHCSettings):
        raise ValueError(
            "noisy=True needs strategy='auto' or 'expensive': the paper's algorithm "
            "takes each value as it comes."
        )
    generator = _own_generator(rng)
    points, given = initial_population(init, x0, space, settings, generator)
    size = iteration_size(popsize, init, len(points), space.box.dimension)
    limits = Limits(maxiter, maxfev, maxtime, target, size)
    first = points[0].copy()
    traits = Traits(
        given > 0,
        None if noisy is None else bool(noisy),
        budget=limits.maxfev,
        **known,
    )
    context = Context(
        space.box, generator, Incumbent(space.decode(first), first), traits
    )
    search = create(settings, context, points, given, len(points))
    mark = int(generator.integers(2**53)) ^ zlib.crc32(np.r_[space.low, space.high])
    engine = Engine(space, context, search, limits, convergence, mark)
    engine.polishes = polish
    if jac:
        engine.take_jac()
    return Run(settings, engine, space.decode(points[:given]))


def _own_generator(rng: Any) -> np.random.Generator:
    """Seed a private generator, so that the user's later draws cannot move the run."""
    try:
        source = np.random.default_rng(rng)
    except (TypeError, ValueError) as error:
        raise type(error)(
            "rng must be None, a non-negative integer or a NumPy generator, "
            f"not {rng!r}."
        ) from None
    return np.random.Generator(np.random.PCG64(source.integers(2**63, size=4)))
