"""All that the user has declared of a problem. A run never changes it."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from rcma_opt._core.checks import rows_of
from rcma_opt._core.state import Array
from rcma_opt._problem.initial import first_points, space_of, starts_of
from rcma_opt._problem.loss import Loss
from rcma_opt._problem.names import Names
from rcma_opt._problem.options import Options
from rcma_opt._problem.outputs import Outputs
from rcma_opt._problem.settings import Settings, settings_of
from rcma_opt._problem.space import Space


class ConstraintLayout(NamedTuple):
    """What is known of the user's constraints without their values.

    Attributes
    ----------
    checksum : int
        That of their limits and matrices.
    equalities : numpy.ndarray or None
        Two rows of indices: each column is a pair of entries ``h, -h``, listed in both
        orders. Files of formats 1 and 2 lack them.
    """

    checksum: int
    equalities: np.ndarray | None


@dataclass(frozen=True, kw_only=True)
class Problem:
    """The variables, the user's own points, and what is known of the objective.

    Attributes
    ----------
    names : Names or None
        The variables as the user knows them, if `bounds` was a dict.
    starts : numpy.ndarray
        The points of `init` and `x0`, one `x` in each row.
    design : str or None
        The name of the design that fills the first population, unless `starts` does.
    size : int
        The places in the population.
    seed : tuple of int
        The entropy of the run's own generator.
    noisy : bool or None
        What the user has said of random noise.
    jac : bool
        Whether the user gives derivatives.
    loss : Loss or None
        The robust loss of residuals.
    constraints : ConstraintLayout or None
        Those of the argument `constraints`. Ones that are told have no description.
    outputs : Outputs or None
        The goal and the limits, if a trial gives named outputs.
    """

    space: Space
    names: Names | None
    settings: Settings
    starts: Array
    design: str | None
    size: int
    seed: tuple[int, ...]
    noisy: bool | None
    jac: bool
    loss: Loss | None
    constraints: ConstraintLayout | None = None
    outputs: Outputs | None = None

    def columns(self) -> list[str]:
        """Return the names of the variables, or else x0, x1 and so on."""
        return _columns(self.names, self.space)

    def first_points(self) -> tuple[Array, np.random.Generator]:
        """Return the points that open a run, and the generator that has drawn them."""
        generator = np.random.Generator(np.random.PCG64(np.array(self.seed)))
        design = self.design
        if design == "latinhypercube" and self.settings._follows_paper:
            design = "random"  # The default must be the paper's.
        return first_points(
            design, self.starts, self.size, self.space, generator
        ), generator

    def forgives_numerical_errors(self) -> bool:
        """Say whether the search may go where the user has never tried the function."""
        return not self.space.box.is_bounded

    def reserve(self) -> float:
        """Return the evaluations that the search must leave to the polish."""
        return 0.0


def declare(
    bounds: Any, options: Options, jac: bool, loss: Loss | None = None
) -> Problem:
    """Check the arguments that describe a problem, and that the strategy suits it."""
    settings, seed = settings_of(options.strategy), _entropy(options.rng)
    names = Names(bounds) if isinstance(bounds, Mapping) else None
    x0, init = options.x0, options.init
    if names is None:
        space = space_of(bounds, x0, init, options.integrality, options.log_scale)
    else:
        if options.integrality is not None or options.log_scale is not None:
            raise ValueError(
                "integrality and log_scale are for a list of bounds. In a dict, write "
                "Integer(low, high) or Real(low, high, log=True)."
            )
        x0, init = _in_numbers(names, x0, init)
        space = names.space(x0, seed)
    for i in np.flatnonzero(space.unbounded & settings._follows_paper):
        key = repr(names.names[i]) if names else i
        raise ValueError(
            f"bounds[{key}] = ({space.low[i]}, {space.high[i]}) leaves variable {key} "
            "unbounded, and strategy='xhc' needs a finite box: give it finite limits, "
            "or use strategy='auto'."
        )
    design, starts = init if isinstance(init, str) else None, starts_of(init, x0, space)
    return Problem(
        space=space,
        names=names,
        settings=settings,
        starts=starts,
        design=design,
        size=settings.population_size if design else len(starts),
        seed=seed,
        noisy=checked_noisy(options.noisy, settings),
        jac=bool(jac),
        loss=loss,
        outputs=_outputs(options, _columns(names, space), jac),
    )


def _columns(names: Names | None, space: Space) -> list[str]:
    return names.names if names else [f"x{i}" for i in range(len(space.low))]


def checked_noisy(noisy: Any, settings: Settings) -> bool | None:
    """Return whether the values have noise, or None if a repeat is to decide."""
    if noisy is not None and not isinstance(noisy, bool | np.bool_):
        raise TypeError(f"noisy must be None, True or False, not {noisy!r}.")
    if noisy and settings._follows_paper:
        raise ValueError(
            "noisy=True needs strategy='auto' or 'expensive': the paper's algorithm "
            "takes each value as it comes."
        )
    return None if noisy is None else bool(noisy)


def _outputs(options: Options, variables: list[str], jac: bool) -> Outputs | None:
    if options.outputs is None:
        return None
    if jac or callable(options.polish):
        raise ValueError(
            "jac, and a function as polish, are for an objective that returns one "
            "number: leave out either them or outputs."
        )
    return Outputs(options.outputs, variables)


def _in_numbers(names: Names, x0: Any, init: Any) -> tuple[Any, Any]:
    """Return the user's own points, of which each may be a dict, as vectors."""
    space = names.space(None, ())
    if not isinstance(init, str) and np.iterable(init):
        init = [names.x_of("init", row, space) for row in rows_of(init)]
    return names.x_of("x0", x0, space), init


def _entropy(rng: Any) -> tuple[int, ...]:
    """Draw a private seed, so that the user's later draws cannot move the run."""
    try:
        source = np.random.default_rng(rng)
    except (TypeError, ValueError) as error:
        raise type(error)(
            "rng must be None, a non-negative integer or a NumPy generator, "
            f"not {rng!r}."
        ) from None
    return tuple(source.integers(2**63, size=4).tolist())
