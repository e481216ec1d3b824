"""`rcma_method`: `rcma_minimize` as a method of `scipy.optimize.minimize`."""

import inspect
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import Bounds, OptimizeResult

from rcma_opt._api.arguments import takes_result
from rcma_opt._api.minimize import rcma_minimize
from rcma_opt._core.checks import reusable
from rcma_opt._core.warning import warn
from rcma_opt._problem.space import Space
from rcma_opt._run.engine import POLISH
from rcma_opt._run.polish import BUDGET

OPTIONS = {*inspect.signature(rcma_minimize).parameters, "seed"} - {"func"}
LOCAL_MINIMUM = "A local minimum was found. maxiter ended the search for a better one."


def rcma_method(
    fun: Callable[..., Any],
    x0: ArrayLike,
    args: tuple[Any, ...] = (),
    *,
    jac: Any = None,
    hess: Any = None,
    hessp: Any = None,
    bounds: Any = None,
    constraints: Any = (),
    callback: Callable[..., Any] | None = None,
    **options: Any,
) -> OptimizeResult:
    """Minimise globally, as ``scipy.optimize.minimize(..., method=rcma_method)``.

    Parameters
    ----------
    fun : callable
        The objective, ``fun(x, *args)``.
    x0 : array_like
        A guess, from which the first local search starts. One outside the bounds is
        moved onto them, with a warning.
    args : tuple, optional
        Further arguments of `fun`.
    jac : callable or bool, optional
        The gradient, ``jac(x, *args)``, or True if `fun` returns it beside its value.
    hess, hessp : optional
        Accepted, and not used.
    bounds : sequence of (low, high) pairs, or scipy.optimize.Bounds, optional
        None or an infinity stands for no limit.
    constraints : LinearConstraint, NonlinearConstraint, dict or list, optional
        `fun` is called only at points that satisfy them.
    callback : callable, optional
        ``callback(xk)`` or ``callback(intermediate_result)``, after each iteration.
        It stops the search by raising `StopIteration`.
    **options
        Any other keyword of `rcma_minimize`. The rest, such as another method's
        ``ftol``, are ignored with an `RCMAWarning`.

    Returns
    -------
    scipy.optimize.OptimizeResult
        That of `rcma_minimize`, and `status`: 0 on success, or else 1. As with other
        methods, a local minimum is a success even if `maxiter` ended the search. With
        a gradient, it has `jac`.

    See Also
    --------
    rcma_minimize : Describes the method and the options.

    Examples
    --------
    >>> from scipy.optimize import minimize, rosen
    >>> from rcma_opt import rcma_method
    >>> minimize(rosen, [0, 0], bounds=[(-2, 2)] * 2, method=rcma_method,
    ...          options={"rng": 0}).x.round(2)
    array([1., 1.])
    """
    x0 = np.atleast_1d(np.asarray(x0, dtype=float))
    bounds = Bounds() if bounds is None else reusable(bounds)
    if isinstance(bounds, Bounds):
        bounds = Bounds(*np.broadcast_arrays(bounds.lb, bounds.ub, x0)[:2])
    elif len(bounds) == 1:  # As in minimize, one pair stands for every variable.
        bounds = [bounds[0]] * len(x0)
    space = Space(bounds)
    if x0.shape == space.low.shape and ((x0 < space.low) | (x0 > space.high)).any():
        warn("x0 lies outside the bounds, and is moved onto them.")
        x0 = np.clip(x0, space.low, space.high)
    if unknown := ", ".join(name for name in options if name not in OPTIONS):
        warn(
            f"Unknown solver options: {unknown}. They are ignored: rcma_method takes "
            "the keywords of rcma_minimize, such as tol and maxfev."
        )
    fun, jac = _as_given(fun, jac)

    def observe(intermediate_result: OptimizeResult) -> None:
        assert callback
        if takes_result(callback):
            callback(intermediate_result=intermediate_result)
        else:
            callback(intermediate_result.x)

    result = rcma_minimize(
        fun,
        bounds,
        args,
        x0=x0,
        jac=jac,
        constraints=() if constraints is None else constraints,
        callback=None if callback is None else observe,
        **{name: options[name] for name in OPTIONS & {*options}},
    )
    if _ends_at_a_minimum(result, options):
        result.update(success=True, message=LOCAL_MINIMUM)
    if jac and "jac" not in result and np.isfinite(result.fun):
        _add_gradient(result, fun, jac, args, options.get("maxfev"))
    result.status = int(not result.success)
    return result


def _ends_at_a_minimum(result: OptimizeResult, options: dict[str, Any]) -> bool:
    """Say whether the polish has run to its end, after `maxiter` ended the search."""
    polished = options.get("polish", True) is True and options.get("maxtime") is None
    finished = result.nfev < (options.get("maxfev") or np.inf)
    finished &= result.nfev_by_searcher.get(POLISH, 0) < BUDGET
    exact = np.isfinite(result.fun) and not (result.fun_error or result.get("maxcv"))
    return result.stop_reason == "maxiter" and polished and finished and exact


def _add_gradient(
    result: OptimizeResult, fun: Any, jac: Any, args: Any, maxfev: float | None
) -> None:
    if callable(jac):
        gradient = jac(result.x.copy(), *args)
    elif jac is True and result.nfev < (maxfev or np.inf):
        gradient, result.nfev = fun(result.x.copy(), *args)[1], result.nfev + 1
    else:
        return
    result.jac, result.njev = np.array(gradient, float).ravel(), result.njev + 1


def _as_given(fun: Any, jac: Any) -> tuple[Callable[..., Any], Any]:
    """Undo the cache that `minimize` puts around `fun` under ``jac=True``.

    It would answer a repeated point with the same noise, and mix up threads' points.
    """
    if type(fun).__name__ == "MemoizeJac" and jac == fun.derivative:
        return fun.fun, True
    return fun, jac
