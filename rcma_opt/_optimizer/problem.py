"""All that the user has declared of a problem. A run never changes it."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from rcma_opt._core.checks import rows_of
from rcma_opt._core.state import Array
from rcma_opt._genetics.scales import Scales
from rcma_opt._optimizer.initial import space_of, starts_of
from rcma_opt._optimizer.loss import Loss
from rcma_opt._optimizer.names import Names
from rcma_opt._optimizer.space import Space
from rcma_opt._strategies.settings import Settings

#: As `noisy`, this has a repeated point decide, even in a design study.
BY_A_REPEAT: Any = object()


@dataclass(frozen=True)
class Problem:
    """The variables, the user's own points, and what is known of the objective.

    Attributes
    ----------
    starts : numpy.ndarray
        The points of `init` and `x0`, one `x` in each row.
    design : str or None
        The name of the design that fills the first population, unless `starts` does.
    seed : tuple of int
        The entropy of the run's own generator.
    noisy : bool or None
        What the user has said of random noise.
    jac : bool
        Whether the user gives derivatives.
    loss : Loss or None
        The robust loss of a fit.
    scales : Scales or None
        Those of the data, if the problem is a curve fit.
    names : Names or None
        The variables as the user knows them, if `bounds` was a dict.
    """

    space: Space
    starts: Array
    design: str | None
    seed: tuple[int, ...]
    noisy: bool | None
    jac: bool
    loss: Loss | None
    scales: Scales | None
    names: Names | None


def declare(
    bounds: Any,
    settings: Settings,
    *,
    x0: Any,
    init: Any,
    integrality: Any,
    log_scale: Any,
    rng: Any,
    noisy: Any,
    jac: bool,
    loss: Loss | None = None,
    scales: Scales | None = None,
) -> Problem:
    """Check the arguments of these names, and that the strategy can serve them."""
    seed, names = _entropy(rng), Names(bounds) if isinstance(bounds, Mapping) else None
    if names is None:
        space = space_of(bounds, x0, init, integrality, log_scale)
    else:
        if integrality is not None or log_scale is not None:
            raise ValueError(
                "integrality and log_scale are for a list of bounds. In a dict, write "
                "Integer(low, high) or Real(low, high, log=True)."
            )
        x0, init = _in_numbers(names, x0, init)
        space = names.space(x0, seed)
        # A design study pays dearly for a repeat, and discrete points recur.
        is_design = space.conditions or space.unordered.any() or space.integer.all()
        noisy = False if noisy is None and is_design else noisy
    noisy = None if noisy is BY_A_REPEAT else noisy
    space.exact_ends = not settings._follows_paper
    for i in np.flatnonzero(space.unbounded & settings._follows_paper):
        key = repr(names.names[i]) if names else i
        raise ValueError(
            f"bounds[{key}] = ({space.low[i]}, {space.high[i]}) leaves variable {key} "
            "unbounded, and strategy='xhc' needs a finite box: give it finite limits, "
            "or use strategy='auto'."
        )
    if noisy is not None and not isinstance(noisy, bool | np.bool_):
        raise TypeError(f"noisy must be None, True or False, not {noisy!r}.")
    if noisy and settings._follows_paper:
        raise ValueError(
            "noisy=True needs strategy='auto' or 'expensive': the paper's algorithm "
            "takes each value as it comes."
        )
    noisy = None if noisy is None else bool(noisy)
    design = init if isinstance(init, str) else None
    starts = starts_of(init, x0, space)
    return Problem(space, starts, design, seed, noisy, bool(jac), loss, scales, names)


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
