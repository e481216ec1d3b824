"""`rcma_least_squares`: the same search, given the residuals of a fit."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from scipy.optimize import OptimizeResult

from rcma_opt._api.arguments import objective_of
from rcma_opt._core.checks import reusable
from rcma_opt._core.warning import warn
from rcma_opt._evaluation.error_policy import caught_of
from rcma_opt._evaluation.named import by_name
from rcma_opt._evaluation.objective import Objective
from rcma_opt._fit.inference.fit import Fit, complete
from rcma_opt._fit.inference.refit import Refit, obstacle_to_refits
from rcma_opt._fit.inference.report import report_of
from rcma_opt._fit.inference.summary import NamedFit
from rcma_opt._fit.parameters import for_descents
from rcma_opt._fit.search.symmetries import Symmetries
from rcma_opt._fit.solve import solve_fit
from rcma_opt._problem.loss import loss_of
from rcma_opt._problem.options import DEFAULT_MAXITER, Options
from rcma_opt._problem.problem import declare

SOLVED = 1e-6  # An equation holds if it is met within this share of its terms.


def rcma_least_squares(
    fun: Callable[..., Any],
    bounds: Any = None,
    args: Any = (),
    *,
    kwargs: Mapping[str, Any] | None = None,
    strategy: Any = "auto",
    x0: Any = None,
    jac: Any = None,
    loss: Any = "linear",
    f_scale: float = 1.0,
    absolute_sigma: bool = False,
    rng: Any = None,
    maxiter: float | None = DEFAULT_MAXITER,
    maxfev: float | None = None,
    maxtime: float | None = None,
    target: float | None = None,
    popsize: float = 15,
    tol: float = 0.01,
    atol: float = 0,
    init: Any = "latinhypercube",
    integrality: Any = None,
    log_scale: Any = None,
    constraints: Any = (),
    noisy: bool | None = None,
    polish: Any = True,
    callback: Callable[..., Any] | None = None,
    disp: bool = False,
    progress: bool = False,
    workers: Any = 1,
    updating: str = "immediate",
    batch_size: int | None = None,
    vectorized: bool = False,
    timeout: float | None = None,
    checkpoint: Any = None,
    keep_trials: int | None = None,
    catch: Any = (),
) -> OptimizeResult:
    """Find the global minimum of a sum of squares.

    It fits a model with or without bounds or a guess. The search is that of
    `rcma_minimize` [1], with Levenberg-Marquardt [2] and geodesic acceleration [3] as
    its descent. It minimises ``cost = 0.5 * sum(fun(x)**2)``, or a robust `loss`.

    Parameters
    ----------
    fun : callable
        The residuals, ``fun(x, *args)``: a vector that keeps its length. A complex
        residual counts as its two parts. A NaN or infinity ranks the point last,
        and may be returned in place of the vector. Entries of a masked array that are
        masked at every point are left out; any other masked entry counts as NaN.
    bounds : sequence of (low, high) pairs, scipy.optimize.Bounds or dict, optional
        The limits of each variable. None or an infinity is no limit, and equal limits
        fix it. Without `bounds`, `x0` gives the number of variables; with neither
        limits nor a guess, write ``[(None, None)] * n``. This is not the
        ``(lower, upper)`` of `scipy.optimize.least_squares`, for which pass
        ``Bounds(lower, upper)``. Two pairs that could be either must be a list of
        tuples. A dict names the variables, as in `rcma_minimize`.
    args, kwargs : tuple and dict, optional
        Further arguments of `fun` and `jac`.
    strategy : {"auto", "expensive", "xhc"} or settings object, optional
        How to search, as in `rcma_minimize`.
    x0 : array_like, optional
        A guess. A descent from it comes first, and the global search follows.
    jac : callable or bool, optional
        The residuals' Jacobian, ``jac(x, *args)``, with a row for each residual and a
        column for each variable; or True if `fun` returns both. One that is wrong or
        not finite gets an `RCMAWarning`, and gives way to finite differences.
    loss : {"linear", "soft_l1", "huber", "cauchy", "arctan"} or callable, optional
        As in `scipy.optimize.least_squares`: all but the first limit the pull of
        outliers. The values of a callable must not be negative.
    f_scale : float, optional
        The size of residual beyond which `loss` takes effect.
    absolute_sigma : bool, optional
        The residuals are already divided by their known errors. By default the
        covariance and the intervals are scaled by the reduced chi-square.
    rng : int or numpy.random.Generator, optional
        Makes the run repeatable.
    maxiter : int, optional
        The most iterations. The default yields to a larger `maxfev`, and to `maxtime`.
    maxfev : int, optional
        The most points at which `fun` is evaluated, finite differences included.
        From about 130 for each parameter, some are kept back for the error bars.
    maxtime : float, optional
        Seconds after which no evaluation is started.
    target : float, optional
        Stop at a feasible `cost` that is this low.
    popsize : float, optional
        An iteration is this many trials for each free variable.
    tol, atol : float, optional
        The run stops once the best point has stopped improving, and a smaller `tol`
        waits longer. Gains in `cost` below `atol` do not count. With both zero, only
        a limit or `target` ends the run.
    init : {"latinhypercube", "sobol", "halton", "random"} or array_like, optional
        The design of the first population, or its members, one in each row.
    integrality : array_like of bool, optional
        Which variables take whole values.
    log_scale : array_like of bool, optional
        Which variables are searched on a logarithmic scale. Their bounds must be
        positive.
    constraints : LinearConstraint, NonlinearConstraint, Bounds, dict or list, optional
        `fun` is called only at points that satisfy them.
    noisy : bool, optional
        Whether two calls at one point differ at random; noise in fixed data does not
        count. By default a repeated point decides.
    polish : bool or callable, optional
        End with a last descent, within `maxfev` and `maxtime`. A callable minimises
        `cost`, and is called as in `rcma_minimize`.
    callback : callable, optional
        ``callback(intermediate_result)``, ``callback(x)`` or ``callback(x,
        convergence)``, after each iteration. A true return or `StopIteration` ends
        the search.
    disp : bool, optional
        Print the best `cost` after each iteration.
    progress : bool, optional
        Show a bar with the evaluations, the best `cost` and the time left.
    workers : int, map-like callable, Executor or dask Client, optional
        Where `fun` runs. An integer starts that many processes, and -1 one for each
        core.
    updating : {"immediate", "deferred", "async"}, optional
        Evaluate one point at a time; or in batches; or keep the workers busy, which
        is not repeatable.
    batch_size : int, optional
        Trials in each batch, or in flight under "async".
    vectorized : bool, optional
        Call `fun` with a point in each column of `x`. It returns a column of
        residuals for each.
    timeout : float, optional
        Seconds that one evaluation may take, after which its point ranks last.
    checkpoint : str or path-like, optional
        A file that keeps the run. The same call resumes from it.
    keep_trials : int, optional
        The most rows in `trials`: the latest, and the best of the others. By default
        all are kept if the budget is at most 100,000, and otherwise 10,000, or fewer
        with over 100 variables. Under noise at least 500 are kept.
    catch : tuple of exception classes, optional
        Errors of the objective that merely fail their trial. One warning counts them.

    Returns
    -------
    scipy.optimize.OptimizeResult
        With the fields of `rcma_minimize`, whose values are here in units of `cost`,
        and these:

        x, cost, fun
            The parameters, half the sum of squares or the loss, and the residuals.
        jac, grad, optimality, active_mask
            As in `scipy.optimize.least_squares`.
        status
            1 on success, or else 0.
        covariance
            That of the parameters, as `scipy.optimize.curve_fit` defines it.
            It is 0 for fixed and integer variables. It is infinite for those
            that the data do not determine, and for all if a constraint holds the fit,
            if the run ended with no Jacobian at `x`, or if no two step sizes give the
            same one; `message` then says so.
        optima, optima_energies
            The distinct local minima found, best first, and their costs. They show
            whether other parameters fit about as well.
        params, chi2, dof, aic, bic, interval
            With a dict for `bounds`, as for `rcma_curve_fit`. The result then prints
            as a report.

    Raises
    ------
    ValueError
        If the residuals are empty, are a single finite number or change their length,
        or if `bounds` may be ``(lower, upper)``.

    Warns
    -----
    RCMAWarning
        If a successful fit has an infinite covariance, unless it has solved as many
        equations as it has unknowns.

    See Also
    --------
    rcma_curve_fit : For a model and its data.
    rcma_minimize : For an objective that is no sum of squares.
    RCMAOptimizer.tell : Takes residuals that you compute yourself.

    References
    ----------
    1. Lozano, Herrera, Krasnogor and Molina, "Real-coded memetic
       algorithms with crossover hill-climbing", Evolutionary Computation 12(3),
       273-302, 2004.
    2. Madsen, Nielsen and Tingleff, "Methods for Non-Linear Least
       Squares Problems", 2nd edition, Technical University of Denmark, 2004.
    3. Transtrum and Sethna, "Improvements to the Levenberg-Marquardt
       algorithm for nonlinear least-squares minimization", arXiv:1201.5885, 2012.

    Examples
    --------
    Fit a decay, and give its parameters' standard errors:

    >>> import numpy as np
    >>> from rcma_opt import rcma_least_squares
    >>> t, y = np.arange(6), np.array([5.1, 3.0, 1.8, 1.2, 0.7, 0.4])
    >>> def residuals(p):
    ...     return p[0] * np.exp(-p[1] * t) - y
    >>> fit = rcma_least_squares(residuals, [(0, 1000), (0, 100)], rng=0)
    >>> fit.x.round(2)
    array([5.07, 0.51])
    >>> np.sqrt(fit.covariance.diagonal()).round(2)
    array([0.06, 0.01])
    """
    bounds = reusable(bounds)
    _refuse_lower_and_upper(bounds)
    if kwargs is not None and not isinstance(kwargs, Mapping):
        raise TypeError(f"kwargs must be a dict of keyword arguments, not {kwargs!r}.")
    if kwargs:
        fun, jac = (partial(f, **kwargs) if callable(f) else f for f in (fun, jac))
    if not callable(fun):
        raise TypeError(f"fun must be callable, not {fun!r}.")
    options, objective = Options.among(locals()), objective_of(fun, args, jac)
    objective = replace(objective, arguments="fun and args")
    problem = declare(
        bounds, options, objective.jac is not None, loss_of(loss, f_scale)
    )
    count, named = len(problem.space.low), problem.names
    names = named.names if named else [f"x[{i}]" for i in range(count)]
    fit, result, _ = solve_fit(objective, problem, options, names, bool(absolute_sigma))
    complete(result, fit)
    if fit.errors.doubt and result.success and not _is_a_root(fit):
        warn(fit.errors.doubt)
    return _named(fit, result, by_name(objective, named), options) if named else result


def _is_a_root(fit: Fit) -> bool:
    """Say whether a square system is solved, which calls for no error bars."""
    solution = fit.solution
    if fit.errors.scatter.freedom or fit.errors.scatter.is_known:
        return False
    # The residuals are measured by the terms that cancel in them.
    sizes = abs(solution.jacobian).dot(np.fmax(abs(solution.x), SOLVED))
    misses = np.ma.filled(abs(solution.residuals), 0)
    return bool(((misses == 0) | (misses <= SOLVED * sizes)).all())


def _named(
    fit: Fit, result: OptimizeResult, objective: Objective, options: Options
) -> NamedFit:
    solution, scatter = fit.solution, fit.errors.scatter
    measure = "Chi-square" if scatter.is_known else "Sum of squares"
    report = partial(
        report_of, fit, result, "Loss" if fit.loss else measure, Symmetries([])
    )
    refit = obstacle_to_refits(solution) or Refit(
        objective.func, for_descents(fit.parameters, solution.x), fit.loss, None,
        caught_of(options.catch), int(np.ma.count_masked(result.fun)), objective.args,
        objective.jac is True, bool(options.vectorized), fit.translate,
    )  # fmt: skip
    named: Any = NamedFit(result)
    # An attribute of an OptimizeResult would become one of its keys.
    vars(named).update(_write_report=report, _scatter=scatter, _refit=refit)
    return named


def _refuse_lower_and_upper(bounds: Any) -> None:
    """Notice bounds in the form of `scipy.optimize.least_squares`."""
    try:
        first, second = (np.array(side, float) for side in bounds)  # None becomes NaN.
        lower, upper = np.broadcast_arrays(first, second)
    except (TypeError, ValueError):
        return
    # Only pairs have a None; and equal infinite limits would leave no room.
    no_room = (lower == np.inf) | (upper == -np.inf)
    if lower.ndim != 1 or not (lower <= upper).all() or no_room.any():
        return
    pairs = list(zip(lower.tolist(), upper.tolist(), strict=True))
    shown = repr(pairs) if len(pairs) <= 6 else "list(zip(lower, upper))"
    advice = (
        "bounds takes a (low, high) pair for each variable, not (lower, upper) as "
        f"least_squares does: write bounds={shown}, or pass scipy.optimize.Bounds."
    )
    if any(np.shape(side) != (2,) for side in bounds):
        raise ValueError(advice)
    # With two variables either reading may hold, and only a list of tuples clearly
    # means pairs.
    low, high = np.transpose([lower, upper])
    fixed = low == high
    empty = (low > high) | (fixed & np.isinf(low))
    if empty.any() or fixed.all():
        raise ValueError(advice)
    is_plain = isinstance(bounds, list) and all(type(each) is tuple for each in bounds)
    if not is_plain and (lower < upper).all() and lower[1] != upper[0]:
        raise ValueError(
            "bounds may be two (low, high) pairs, or (lower, upper) as in "
            f"least_squares. For pairs, write {[*zip(*pairs, strict=True)]}. Otherwise "
            f"write bounds={shown}, or pass "
            f"scipy.optimize.Bounds({lower.tolist()}, {upper.tolist()})."
        )
