"""What `rcma_curve_fit` returns."""

from collections.abc import Callable
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy.optimize import OptimizeResult

from rcma_opt._core.checks import unmasked
from rcma_opt._core.state import Array
from rcma_opt._core.warning import warn
from rcma_opt._fit.curve import Curve
from rcma_opt._fit.data import x_of
from rcma_opt._fit.inference.axes import error_axes
from rcma_opt._fit.inference.band import Band, band_of
from rcma_opt._fit.inference.plot import draw
from rcma_opt._fit.inference.scatter import Scatter
from rcma_opt._fit.inference.summary import Summary

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class CurveFit(Summary, tuple[Any, ...]):
    """The tuple of `scipy.optimize.curve_fit`, which prints as a report.

    Attributes
    ----------
    names : tuple of str
        The parameters' names, from the model's signature.
    """

    names: tuple[str, ...]
    _write_result: Callable[[], OptimizeResult]
    _curve: Curve | None = None
    _FUNCTIONS = (*Summary._FUNCTIONS, "_curve")

    @cached_property
    def result(self) -> OptimizeResult:
        """As from `rcma_least_squares`, with the other minima in `optima`."""
        return self._write_result()

    def _result(self) -> OptimizeResult:
        return self.result

    @property
    def params(self) -> dict[str, float]:
        """The parameters, by name."""
        return dict(zip(self.names, self.result.x.tolist(), strict=True))

    @property
    def popt(self) -> Array:
        """The parameters."""
        return self[0]

    @property
    def pcov(self) -> Array:
        """Their covariance. Only that of a parameter with no error is infinite."""
        return self[1]

    @property
    def errors(self) -> Array:
        """Their standard errors."""
        return np.sqrt(self.result.covariance.diagonal())

    def predict(self, x: Any, level: float = 0.95) -> Band:
        """Return the fitted curve, with its confidence band.

        The band shows where the true curve lies at each point. New data scatter more.

        Parameters
        ----------
        x : array_like or object
            Where to evaluate the model, in the form of `xdata`.
        level : float, optional
            The probability that the band holds the true value at a point.

        Returns
        -------
        value, low, high : numpy.ndarray
            The limits of a complex curve hold for its real and imaginary parts.

        Warns
        -----
        RCMAWarning
            Where the curve depends on a parameter with no error. The band is infinite
            there.
        """
        curve, points = self._model(), x_of("x", x)
        points = np.ma.getdata(points) if np.ma.isMaskedArray(points) else points

        def model(parameters: Array) -> Array:
            return 1.0 * np.asarray(unmasked(curve.f(points, *parameters)))

        band = band_of(model, self.result, self._scatter, level, curve.data.are_counts)
        if np.isinf(band[2] - band[0]).any():
            warn(
                "The band is infinite, since some errors are unknown: the report says "
                "why. For a value of the curve, interval takes a function."
            )
        value, low, high = (np.asarray(each)[()] for each in band)
        return value, low, high

    def _model(self) -> Curve:
        if self._curve is None:
            raise ValueError(
                "This fit was pickled without its model, which could not be: call plot "
                "or predict on the original."
            )
        return self._curve

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw the data, the fit with its 95% confidence band, and the residuals.

        Each of several series gets its own line. Data in a plane are drawn as images of
        the data, the model and the residuals. With more independent variables, the
        points are drawn in their order. This needs matplotlib, from the ``plot`` extra.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw. By default, a new figure. The residuals take a part of it.

        Returns
        -------
        matplotlib.axes.Axes
            The axes that hold the data and the fit.
        """
        curve, scatter = self._model(), self._scatter
        scatter = scatter._replace(freedom=max(scatter.freedom, 1))

        def band(model: Any) -> Band:
            return band_of(model, self.result, scatter, 0.95, curve.data.are_counts)

        return draw(curve, self.result, band, ax)

    def __getstate__(self) -> dict[str, Any]:
        return {"result": self.result, **Summary.__getstate__(self)}

    def __setstate__(self, state: dict[str, Any]) -> None:
        Summary.__setstate__(self, state)
        if "_scatter" not in state:  # An earlier release kept only the covariance.
            unit = Scatter(1.0, self._report.freedom, False, False)
            unscaled = np.square(error_axes(self.result, unit).root).sum(axis=0)
            known = (unscaled > 0) & np.isfinite(self.errors)
            variances = self.errors[known] ** 2 / unscaled[known]
            is_robust = self._report.notes[0].startswith("Loss")
            self._scatter = unit._replace(
                variance=max(variances, default=0), is_robust=is_robust
            )
