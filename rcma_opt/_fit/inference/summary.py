"""What the results of both kinds of fit offer: a report, figures and intervals."""

import contextlib
import math
import pickle
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.optimize import OptimizeResult

from rcma_opt._core.checks import number
from rcma_opt._core.state import Array
from rcma_opt._core.warning import warn
from rcma_opt._fit.inference.profile import BetterFit, Profile
from rcma_opt._fit.inference.refit import Refit
from rcma_opt._fit.inference.report import Report, report_of
from rcma_opt._fit.inference.scatter import (
    Scatter,
    changes_along,
    error_axes,
    scatter_of,
)
from rcma_opt._fit.inference.solution import Fit

Params = dict[str, Any]


@dataclass(frozen=True)
class Parameters:
    """The names of a fit's parameters, and which of them are discrete."""

    names: tuple[str, ...]
    discrete: np.ndarray
    translate: Callable[[Array], Params] | None = None

    def at(self, x: Array) -> Params:
        """Return those that are in use, by name."""
        if self.translate:
            return self.translate(x)
        return dict(zip(self.names, x.tolist(), strict=True))

    def index_of(self, name: Any) -> int:
        """Return the place of one that can have an interval."""
        if not (isinstance(name, str) and name in self.names):
            raise ValueError(
                f"name must be one of {[*self.names]}, or a function of a dict of "
                f"them, not {name!r}."
            )
        if self.discrete[self.names.index(name)]:
            raise ValueError(
                f"{name!r} takes discrete values, so it has no interval: fit again at "
                "each of them, and compare chi2."
            )
        return self.names.index(name)


class Summary:
    """A fit that prints as its report."""

    _report: Report
    _scatter: Scatter
    # These hold the user's functions, which a pickle may have had to leave out.
    _parameters: Parameters | None = None
    _refit: Refit | str = "This fit was pickled without its model: fit again."
    _FUNCTIONS: tuple[str, ...] = ("_parameters", "_refit")

    def _result(self) -> OptimizeResult:
        raise NotImplementedError

    def _describe(
        self,
        fit: Fit,
        parameters: Parameters,
        measure: str,
        *,
        absolute: bool,
        patterned: bool,
    ) -> None:
        report = report_of(
            fit, parameters.at, measure=measure, absolute=absolute, patterned=patterned
        )
        scatter = scatter_of(fit.result, fit.freedom, fit.problem.loss, absolute)
        # An attribute of an OptimizeResult would become one of its keys.
        vars(self).update(
            _report=report, _scatter=scatter, _parameters=parameters, _refit=fit.refit
        )

    @property
    def chi2(self) -> float:
        """The sum of the squared weighted residuals, or else the loss or deviance."""
        return 2 * float(self._result().cost)

    @property
    def dof(self) -> int:
        """The degrees of freedom: the real numbers in the data, less those fitted."""
        return self._report.freedom

    @property
    def aic(self) -> float:
        """Akaike's criterion. Among fits of the same data, the lowest is preferred."""
        return self._criterion(lambda count: 2.0)

    @property
    def bic(self) -> float:
        """The Bayesian criterion, which charges more for each parameter than `aic`."""
        return self._criterion(math.log)

    def _criterion(self, price: Callable[[int], float]) -> float:
        if self._scatter.is_robust:
            raise ValueError(
                "aic and bic need a likelihood, and a robust loss is none: mask the "
                "outliers, and fit again without loss."
            )
        count, misfit = int(np.ma.count(self._result().fun)), self.chi2
        if not self._scatter.is_known:
            misfit = count * math.log(misfit / count) if misfit else -math.inf
        return misfit + (count - self.dof) * price(count)

    def interval(
        self, name: str | Callable[[Params], float], level: float = 0.95
    ) -> tuple[float, float]:
        """Return the profile-likelihood interval of a parameter or a function of them.

        It holds the values at which the fit, with all else fitted again, stays about as
        good. This calls the model, for some ten descents.

        Parameters
        ----------
        name : str or callable
            A parameter, or a function that takes a dict like `params`.
        level : float, optional
            The probability that it holds the true value.

        Returns
        -------
        low, high : float
            An end that the data do not limit is the bound, or infinite.

        Warns
        -----
        RCMAWarning
            If the profile finds a better fit. The interval is then that fit's.
        """
        deviations = self._scatter.deviations(level)
        refit, parameters, result = self._refit, self._parameters, self._result()
        if isinstance(refit, str) or parameters is None:
            raise ValueError(refit if parameters else Summary._refit)
        index = None if callable(name) else parameters.index_of(name)

        def quantity(x: Array) -> float:
            if not callable(name):
                return float(x[index])
            try:
                with np.errstate(all="ignore"):
                    return number("The function's value", name(parameters.at(x)))
            except (ArithmeticError, ValueError):
                if x is result.x:
                    raise
                return math.nan

        if not math.isfinite(quantity(result.x)):
            raise ValueError(
                f"The function gives {quantity(result.x)} for the fitted parameters: "
                "an interval needs a finite value."
            )
        x, threshold = result.x, self._scatter.variance * deviations**2
        self._refuse_a_changed_model(refit, threshold)
        axes = deviations * error_axes(result, self._scatter.variance)
        bounds = refit.low, refit.high
        changes = np.nan_to_num(changes_along(quantity, x, axes, bounds))
        margin = float(np.linalg.norm(changes))
        while threshold:
            shift = changes @ axes / (margin or 1.0)
            profile = Profile(refit, quantity, index, x, threshold, shift, margin)
            try:
                ends = float(profile.end(-1)), float(profile.end(1))
                break
            except BetterFit as better:
                x = refit.descend(better.x, None, None)
                if not self._scatter.is_known:
                    threshold *= refit.chi2(x) / profile.chi2
        else:  # The data are exact.
            ends = quantity(x), quantity(x)
        if x is not result.x:
            warn(
                "The profile has found a better fit, with chi2 = "
                f"{refit.chi2(x):.6g} for {self.chi2:.6g}, and the "
                f"interval is that fit's. Fit again from {parameters.at(x)}."
            )
        return ends

    def _refuse_a_changed_model(self, refit: Refit, threshold: float) -> None:
        now = refit.chi2(self._result().x)
        if not abs(now - self.chi2) <= 1e-3 * threshold + 1e-9 * self.chi2:
            raise ValueError(
                f"The fitted parameters now give chi2 = {now:.6g}, and not "
                f"{self.chi2:.6g}: the model or its data have changed. Fit again."
            )

    def __repr__(self) -> str:
        return self._report.as_text()

    def _repr_html_(self) -> str:
        return self._report.as_html()

    def __getstate__(self) -> dict[str, Any]:
        import cloudpickle  # SciPy's results can be pickled, whatever the model is.

        state = {**vars(self), **dict.fromkeys(self._FUNCTIONS)}
        for name in self._FUNCTIONS:
            with contextlib.suppress(Exception):
                state[name] = cloudpickle.dumps(vars(self)[name])
        return state

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update({k: v for k, v in state.items() if k not in self._FUNCTIONS})
        for name in self._FUNCTIONS:
            with contextlib.suppress(Exception):  # The model's module may be gone.
                vars(self)[name] = pickle.loads(state[name])


class NamedFit(Summary, OptimizeResult):
    """What `rcma_least_squares` returns for named variables. It prints as a report."""

    def _result(self) -> OptimizeResult:
        return self

    def __dir__(self) -> list[str]:
        return [*self, "chi2", "dof", "aic", "bic", "interval"]
