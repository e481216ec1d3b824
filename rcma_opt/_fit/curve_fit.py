"""`rcma_curve_fit`: SciPy's `curve_fit`, with no guess needed."""

import warnings
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import numpy as np
from scipy.optimize import OptimizeResult, OptimizeWarning

from rcma_opt._core.warning import RCMAWarning, warn
from rcma_opt._evaluation.error_policy import caught_of
from rcma_opt._fit import arguments
from rcma_opt._fit.course import Course
from rcma_opt._fit.curve import Curve, Jacobian
from rcma_opt._fit.data import as_counts, data_of
from rcma_opt._fit.inference.covariance import has_converged
from rcma_opt._fit.inference.fit import Fit
from rcma_opt._fit.inference.refit import Refit, obstacle_to_refits
from rcma_opt._fit.inference.report import Report, report_of
from rcma_opt._fit.parameters import NO_BOUNDS, for_descents, parameters_of, start_of
from rcma_opt._fit.pins import attainable
from rcma_opt._fit.problem import CurveProblem
from rcma_opt._fit.result import CurveFit
from rcma_opt._fit.reweighted import with_usable_checkpoint
from rcma_opt._problem.loss import Poisson, loss_of
from rcma_opt._searchers.autocorrelation import CLEAR


class CovarianceWarning(RCMAWarning, OptimizeWarning):
    """A warning of ours, which filters for SciPy's `OptimizeWarning` also catch."""


def rcma_curve_fit(
    f: Callable[..., Any],
    xdata: Any,
    ydata: Any,
    p0: Any = None,
    sigma: Any = None,
    absolute_sigma: bool = False,
    check_finite: bool | None = None,
    bounds: Any = (-np.inf, np.inf),
    method: str | None = None,
    jac: Any = None,
    *,
    full_output: bool = False,
    nan_policy: str | None = None,
    fixed: Mapping[str, float] | None = None,
    search: bool | None = None,
    **kwargs: Any,
) -> CurveFit:
    """Fit a model to data, with no need of a guess or of bounds.

    It takes the arguments of `scipy.optimize.curve_fit`. A good guess ends with its
    descent. Otherwise a search follows, as in `rcma_least_squares`: starts are drawn on
    the scales of the data, and parameters in which the model is linear are solved for
    [1].

    Parameters
    ----------
    f : callable
        The model, ``f(xdata, *parameters)``. Its signature counts and names the
        parameters. Anywhere but at `p0`, a numerical error such as an `OverflowError`
        ranks the point last, unless the first 300 points all raise one.
    xdata : array_like or object
        The independent variable, or a row for each of several. A list, tuple or array
        becomes an array of floats, and the numbers of a pandas object become float64.
        Anything else reaches `f` as it is.
    ydata : array_like
        The measurements, real or complex. Points that are masked here, in `xdata` or
        in `sigma` are left out.
    p0 : array_like or dict, optional
        A guess, which also says which feature of the data is meant: see `search`.
        Without it, positive values are preferred among equal fits. A dict may name
        only some parameters. The others are then fitted with those held, to make
        it whole. A sequence may leave out all that are `fixed`.
    sigma : float or array_like, optional
        The standard deviations of `ydata`, or its covariance matrix. For complex data
        it holds for both parts, unless it is complex too.
    absolute_sigma : bool, optional
        Take `sigma` as it is. By default the covariance is scaled by the reduced
        chi-square.
    check_finite : bool, optional
        Refuse data that hold a NaN or an infinity. That is the default, unless
        `nan_policy` is "omit".
    bounds : (lower, upper), scipy.optimize.Bounds or dict, optional
        Each side is a number, or one for each parameter. A dict has a ``(low, high)``
        pair for some parameters, with None for no limit, or a `Real` or an `Integer`.
    method : {"lm", "trf", "dogbox"}, optional
        Accepted, and without effect.
    jac : callable or str, optional
        ``jac(xdata, *parameters)``, with a row for each point and a column for each
        parameter. The name of a scheme has no effect.
    full_output : bool, optional
        Also return ``infodict`` (with ``nfev`` and ``fvec``), ``mesg`` and ``ier``.
    nan_policy : {"raise", "omit"}, optional
        Whether to refuse points with a NaN, in `sigma` too, or to leave them out.
    fixed : dict, optional
        Parameters to hold, with their values.
    search : bool, optional
        By default, the fit that `p0` leads to gives way only to one that is
        clearly better and gives up nothing real that it explained [2]. The report
        names the other. True returns the best fit anywhere, and False only descends.
    **kwargs
        Keywords of `rcma_least_squares`, such as `loss`, `f_scale`, `maxfev`, `rng`,
        `workers` and `checkpoint`. The seed is fixed by default, and `noisy` is false.
        ``loss="poisson"`` fits counts by their likelihood, and takes no `sigma`.
        As in SciPy, `max_nfev` counts steps and not calls, and so does `maxfev` with
        bounds. SciPy's tolerances and other tuning have no effect.

    Returns
    -------
    CurveFit
        The tuple ``(popt, pcov)``. It prints as a report, and has `params`, `errors`,
        `chi2`, `dof`, `aic`, `bic`, `interval`, `predict`, `plot` and `result`.

    Raises
    ------
    RuntimeError
        If no descent has converged.

    Warns
    -----
    RCMAWarning
        If any error is infinite. It is an `OptimizeWarning` too.

    See Also
    --------
    rcma_least_squares : For residuals that you compute yourself.

    References
    ----------
    1. Golub and Pereyra, "The differentiation of pseudo-inverses and nonlinear least
       squares problems whose variables separate", SIAM Journal on Numerical Analysis
       10(2), 413-432, 1973.
    2. Davidson and MacKinnon, "Several tests for model specification in the presence
       of alternative hypotheses", Econometrica 49(3), 781-793, 1981.

    Examples
    --------
    >>> import numpy as np
    >>> from rcma_opt import rcma_curve_fit
    >>> def decay(t, height, rate):
    ...     return height * np.exp(-rate * t)
    >>> fit = rcma_curve_fit(decay, np.arange(6), [5.1, 3.0, 1.8, 1.2, 0.7, 0.4])
    >>> popt, pcov = fit
    >>> print(fit)
    height = 5.070 +/- 0.057
    rate   = 0.505 +/- 0.011
    Sum of squares 0.014752 on 4 degrees of freedom, or 0.00369 for each
    """
    if not callable(f):
        raise TypeError(f"f must be callable, as f(xdata, *parameters), not {f!r}.")
    parameters = parameters_of(f, p0, bounds, fixed, kwargs)
    names, guess = tuple(each.name for each in parameters), start_of(parameters)
    bounded = any((each.low, each.high) != NO_BOUNDS for each in parameters)
    arguments.check_method(method, jac, bounded)
    in_steps = bounded or method in ("trf", "dogbox")
    options = arguments.options_of(kwargs, len(names), in_steps)
    search = arguments.search_of(search, options, guess is not None)
    data = data_of(xdata, ydata, sigma, check_finite, nan_policy)
    errors_given, data = data.root, attainable(data, len(names))
    numbers = len(data.y) * (1 + data.is_complex)
    if (
        1 < len(data.y) <= numbers < sum(each.varies for each in parameters)
        and not bounded
        and method in (None, "lm")
    ):
        raise TypeError(
            f"The number of func parameters={len(names)} must not exceed the number of "
            f"data points={len(data.y)}: give more data, or hold some by fixed."
        )
    loss = kwargs.get("loss", "linear")
    if isinstance(loss, str) and loss == "poisson":
        data = as_counts(data)
        loss = Poisson(data.y)
    loss = loss_of(loss, kwargs.get("f_scale", 1.0)) if kwargs else None
    curve, absolute = Curve(f, data, guess), bool(absolute_sigma) or data.are_counts
    slopes = (
        Jacobian(curve, jac, bool(kwargs.get("col_deriv"))) if callable(jac) else None
    )
    problem = CurveProblem(curve, slopes, parameters, loss, absolute)
    course = Course(problem, options, search, guess)
    if options.checkpoint is not None:
        roots = [errors_given, data.root]
        course.options = with_usable_checkpoint(options, course.problem, roots)
    found = course.find()
    solution, errors = found.solution, found.errors
    if data.is_complex:
        curve.refuse_if_real(solution.x, solution.residuals)
    if not has_converged(found.parameters, solution, loss):
        raise _failure(course.result(found), errors.doubt)
    if len(data.y) == 1 <= numbers < len(solution.residuals) and (
        data.shape or data.y[0]
    ):
        warn(
            f"ydata has one point, and f gives {len(solution.residuals)}. Each is "
            "fitted to that one value: if that is not meant, pass all the data."
        )
    if errors.doubt:
        message = f"Covariance of the parameters could not be estimated. {errors.doubt}"
        warnings.warn(message, CovarianceWarning, stacklevel=2)
    result = partial(course.result, found)
    items: list[Any] = [solution.x.copy(), errors.covariance.copy()]
    if full_output:
        info = {"nfev": result().nfev, "fvec": solution.residuals.copy()}
        items += [info, result().message, 1]
    fit = CurveFit(items)
    fit.names, fit._curve, fit._scatter = names, curve, errors.scatter
    fit._write_result = result
    fit._write_report = partial(
        _report, problem, found, result, sigma is not None, search
    )
    fit._write_refit = partial(_refit, problem, found, options.catch)
    return fit


def _refit(problem: CurveProblem, fit: Fit, catch: Any) -> Refit | str:
    solution = fit.solution
    return obstacle_to_refits(solution) or Refit(
        problem.curve, for_descents(fit.parameters, solution.x), problem.loss,
        problem.scales, caught_of(catch), int(np.ma.count_masked(solution.residuals)),
    )  # fmt: skip


def _report(
    problem: CurveProblem,
    fit: Fit,
    result: Callable[[], OptimizeResult],
    has_sigma: bool,
    search: bool | None,
) -> Report:
    data, scales = problem.curve.data, problem.scales
    measure = "Chi-square" if has_sigma else "Sum of squares"
    if problem.loss:
        measure = "Deviance" if data.are_counts else "Loss"
    residuals = np.ma.filled(data.standardised(fit.solution.residuals), 0)
    parts = np.split(residuals, 1 + data.is_complex)
    patterned = any(scales.has_pattern(part, CLEAR) for part in parts)
    return report_of(
        fit, result(), measure, scales.symmetries, patterned, search is False,
        bool(scales.hints),
    )  # fmt: skip


def _failure(result: OptimizeResult, doubt: str) -> RuntimeError:
    """Return SciPy's error for a fit that has not converged."""
    reason = result.message.removesuffix(doubt).strip()
    reason += " Raise the limit, or pass a better p0." * bool(result.cost < np.inf)
    error = RuntimeError(f"Optimal parameters not found: {reason}")
    error.rcma_result = result  # type: ignore[attr-defined]
    return error
