"""What the results of both kinds of fit offer: a report, figures and intervals."""

import contextlib
import math
import pickle
from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
from scipy.optimize import OptimizeResult

from rcma_opt._core.checks import number
from rcma_opt._core.state import Array
from rcma_opt._core.warning import warn
from rcma_opt._fit.inference.axes import changes_along, error_axes
from rcma_opt._fit.inference.fit import Params, params_at
from rcma_opt._fit.inference.profile import BetterFit, Profile
from rcma_opt._fit.inference.refit import Refit
from rcma_opt._fit.inference.report import Report
from rcma_opt._fit.inference.scatter import Scatter
from rcma_opt._fit.parameters import Parameter


class Summary:
    """A fit that prints as its report, which is written when it is first read."""

    _scatter: Scatter
    _write_report: Callable[[], Report]
    _write_refit: Callable[[], Refit | str] | None = None
    # These hold the user's functions, which a pickle may have had to leave out.
    _FUNCTIONS: tuple[str, ...] = ("_refit",)

    def _result(self) -> OptimizeResult:
        raise NotImplementedError

    @cached_property
    def _report(self) -> Report:
        return self._write_report()

    @cached_property
    def _refit(self) -> Refit | str:
        """What an interval needs, or else the reason that there can be none."""
        if self._write_refit is None:
            return "This fit was pickled without its model: fit again."
        return self._write_refit()

    @property
    def chi2(self) -> float:
        """The sum of the squared weighted residuals, or else the loss or deviance."""
        return 2 * float(self._result().cost)

    @property
    def dof(self) -> int:
        """The degrees of freedom: the real numbers in the data, less those fitted."""
        return self._scatter.freedom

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
            If the profile finds a better fit. The interval is then that fit's. Or if
            an end takes too long to find. It is then the bound.
        """
        deviations = self._scatter.deviations(level)
        refit, result = self._refit, self._result()
        if isinstance(refit, str):
            raise ValueError(refit)
        index = None if callable(name) else refit.index_of(name)

        def params(x: Array) -> Params:
            return params_at(x, refit.parameters, refit.translate)

        def quantity(x: Array) -> float:
            if not callable(name):
                return float(x[index])
            try:
                with np.errstate(all="ignore"):
                    return number("The function's value", name(params(x)))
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
        axes = deviations * error_axes(result, self._scatter).root
        if index is not None and result.covariance[index, index] == math.inf:
            axes = axes[:0]
        changes = np.nan_to_num(changes_along(quantity, x, axes, refit.bounds))
        margin = float(np.linalg.norm(changes))
        refit.spent = 0.0
        while threshold:
            shift = changes @ axes / (margin or 1.0)
            profile = Profile(refit, quantity, index, x, threshold, shift, margin)
            try:
                ends = float(profile.end(-1)), float(profile.end(1))
                if profile.has_given_up:
                    warn(
                        "An end of the interval was not found, and is given as the "
                        "bound: the data barely determine some parameter. Fix that "
                        "one, or bound it."
                    )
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
                f"interval is that fit's. Fit again from {params(x)}."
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

        state = {
            "_report": self._report,
            **vars(self),
            **dict.fromkeys(self._FUNCTIONS),
        }
        state = {name: each for name, each in state.items() if not callable(each)}
        for name in self._FUNCTIONS:
            with contextlib.suppress(Exception):
                state[name] = cloudpickle.dumps(getattr(self, name))
        return state

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update({k: v for k, v in state.items() if k not in self._FUNCTIONS})
        for name in self._FUNCTIONS:
            with contextlib.suppress(Exception):  # The model's module may be gone.
                vars(self)[name] = pickle.loads(state[name])
        if "_parameters" in state:
            with contextlib.suppress(Exception):
                older, named = vars(self).pop("_refit"), vars(self).pop("_parameters")
                vars(self)["_refit"] = _upgraded(older, named)


def _upgraded(older: Any, pickled: bytes) -> Refit | str:
    """Join the two records in which release 0.4 kept the parameters."""
    if isinstance(older, str):
        return older
    named, fields = pickle.loads(pickled), vars(older)
    columns = (fields.pop(name).tolist() for name in ("low", "high", "log"))
    parameters = tuple(
        Parameter(name, low, high, log=log, whole=bool(whole))
        for name, whole, low, high, log in zip(
            named.names, named.discrete, *columns, strict=True
        )
    )
    return Refit(parameters=parameters, translate=named.translate, **fields)


class NamedFit(Summary, OptimizeResult):
    """What `rcma_least_squares` returns for named variables. It prints as a report."""

    def _result(self) -> OptimizeResult:
        return self

    def __dir__(self) -> list[str]:
        return [*self, "chi2", "dof", "aic", "bic", "interval"]
