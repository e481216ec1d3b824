"""From the arguments of `differential_evolution` to the parts of a run."""

import functools
import inspect
import numbers
from collections.abc import Callable
from typing import Any, ParamSpec, TypeVar

import numpy as np
from scipy.optimize import OptimizeResult

from rcma_opt._core.checks import real
from rcma_opt._core.warning import warn
from rcma_opt._evaluation.driver import Observer
from rcma_opt._evaluation.objective import Objective
from rcma_opt._problem.settings import SCIPY_NAMES

Parameters = ParamSpec("Parameters")
Result = TypeVar("Result")

RNG_POSITION = 9
DIFFERENCES = ("2-point", "3-point", "cs")  # SciPy's ways to do without a jac.


def with_scipy_seeding(
    minimize: Callable[Parameters, Result],
) -> Callable[Parameters, Result]:
    """Reduce SciPy's ways to seed a run, which depend on how `rng` is passed, to one.

    The keyword `rng` follows NumPy's present rules. The keyword `seed`, the same
    argument passed by position, and no argument at all follow the legacy ones.
    """

    @functools.wraps(minimize)
    def seeded(*args: Any, **kwargs: Any) -> Result:
        positional = len(args) > RNG_POSITION
        if positional + ("rng" in kwargs) + ("seed" in kwargs) > 1:
            raise TypeError(
                f"{minimize.__name__}() got multiple values for rng, of which seed is "
                "the old name: pass only one."
            )
        if positional:
            rng = _legacy(args[RNG_POSITION])
            args = (*args[:RNG_POSITION], rng, *args[RNG_POSITION + 1 :])
        elif "rng" not in kwargs or isinstance(kwargs["rng"], np.random.RandomState):
            kwargs["rng"] = _legacy(kwargs.pop("seed", kwargs.get("rng")))
        return minimize(*args, **kwargs)

    return seeded


def _legacy(seed: Any) -> np.random.Generator:
    if isinstance(seed, np.random.Generator):
        return seed
    if isinstance(seed, numbers.Integral) and 0 <= int(seed) < 2**32:
        seed = np.random.RandomState(int(seed))
    elif seed is None:
        seed = np.random
    if seed is not np.random and not isinstance(seed, np.random.RandomState):
        raise ValueError(
            "seed must be None, an integer from 0 to 2**32 - 1, a RandomState or a "
            f"Generator, not {seed!r}."
        )
    return np.random.default_rng(seed.randint(2**32, size=4, dtype=np.uint32))


def objective_of(func: Any, args: Any, jac: Any = None) -> Objective:
    """Return `func` with its extra arguments and its derivative."""
    if not callable(func):
        raise TypeError(f"func must be callable, not {func!r}.")
    if args is not None and not np.iterable(args):
        raise RuntimeError(f"args must be a tuple: write args=({args!r},).")
    return Objective(func, () if args is None else tuple(args), jac=jac_of(jac))


def jac_of(jac: Any) -> Any:
    """Return a callable, True, or else None for finite differences."""
    if callable(jac):
        return jac
    if isinstance(jac, bool | np.bool_):
        return bool(jac) or None
    if jac is None or (isinstance(jac, str) and jac in DIFFERENCES):
        return None
    raise TypeError(
        "jac must be a function jac(x, *args), True if the objective returns its "
        f"derivative too, or None, not {jac!r}."
    )


def strategy_of(strategy: Any, mutation: Any, recombination: Any) -> Any:
    """Return our strategy, with one warning for all tuning that means nothing here."""
    scales = [real("mutation", each, 0, 2) for each in np.ravel(mutation).tolist()]
    if not scales or 2 in scales:
        raise ValueError(
            f"mutation must be a number in [0, 2), or a pair of them, not {mutation!r}."
        )
    theirs = callable(strategy) or (
        isinstance(strategy, str) and strategy in SCIPY_NAMES
    )
    tuned = {
        "strategy": theirs and strategy != "best1bin",
        "mutation": sorted(scales) != [0.5, 1],
        "recombination": real("recombination", recombination) != 0.7,
    }
    if names := [name for name in tuned if tuned[name]]:
        warn(
            f"The given {' and '.join(names)} of differential evolution "
            f"{'have' if names[1:] else 'has'} no effect here, where the search tunes "
            "itself. Leave the defaults to silence this warning."
        )
    return "auto" if theirs else strategy


def observer_of(callback: Any, disp: bool) -> Observer | None:
    """Return what `disp` and `callback` do after each iteration."""
    if callback is None and not disp:
        return None
    if callback is not None and not callable(callback):
        raise TypeError(f"callback must be callable or None, not {callback!r}.")
    by_keyword = takes_result(callback)

    def observe(result: OptimizeResult) -> bool:
        step = f"step {result.nit}"
        if result.pop("partial", False):
            step = f"evaluation {result.npoints}"
        if disp:
            print(f"{step}: f(x)= {result.fun}")
        if callback is None:
            return False
        result.update(message="in progress", success=not result.get("maxcv"))
        try:
            if by_keyword:
                return bool(callback(intermediate_result=result))
            return bool(callback(result.get("params", result.x), result.convergence))
        except StopIteration:
            return True

    return observe


def takes_result(callback: Any) -> bool:
    """Say whether a callback has SciPy's newer form."""
    try:
        return set(inspect.signature(callback).parameters) == {"intermediate_result"}
    except (TypeError, ValueError):
        return False


def takes_x_alone(callback: Any) -> bool:
    """Say whether a callback takes one argument, and not two."""
    try:
        signature = inspect.signature(callback)
    except (TypeError, ValueError):
        return False
    try:
        signature.bind(None, None)
    except TypeError:
        return True
    return False
