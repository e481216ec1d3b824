"""What `rcma_curve_fit` returns."""

import contextlib
import pickle
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy.optimize import OptimizeResult

from rcma_opt._adapters.curves.curve import Curve
from rcma_opt._adapters.curves.picture import draw
from rcma_opt._adapters.curves.report import Report
from rcma_opt._core.state import Array

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class CurveFit(tuple[Any, ...]):
    """The tuple of `scipy.optimize.curve_fit`, which prints as a report.

    Attributes
    ----------
    names : tuple of str
        Those of the parameters, from the model's signature.
    result : scipy.optimize.OptimizeResult
        As from `rcma_least_squares`, with the other minima in `optima`.
    """

    names: tuple[str, ...]
    result: OptimizeResult
    _report: Report
    _curve: Curve | None

    @property
    def popt(self) -> Array:
        """The parameters."""
        return self[0]

    @property
    def pcov(self) -> Array:
        """Their covariance. As in SciPy, all of it is infinite if any is unknown."""
        return self[1]

    @property
    def errors(self) -> Array:
        """Their standard errors, of which only the unknown ones are infinite."""
        return np.sqrt(self.result.covariance.diagonal())

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw the data, the fit with its 95% confidence band, and the residuals.

        With several independent variables, the points are drawn in their order. This
        needs matplotlib, from the ``plot`` extra.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw. By default, a new figure. The residuals take its lower part.

        Returns
        -------
        matplotlib.axes.Axes
            The axes that hold the data and the fit.
        """
        if self._curve is None:
            raise ValueError(
                "This fit was pickled without its model, which could not be: call plot "
                "on the original."
            )
        return draw(self._curve, self.result, self._report.freedom, ax)

    def __repr__(self) -> str:
        return self._report.as_text()

    def _repr_html_(self) -> str:
        return self._report.as_html()

    def __getstate__(self) -> dict[str, Any]:
        import cloudpickle  # SciPy's tuple can be pickled, whatever the model is.

        curve = None
        with contextlib.suppress(Exception):
            curve = cloudpickle.dumps(self._curve)
        return {**vars(self), "_curve": curve}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, _curve=None)
        with contextlib.suppress(Exception):  # The model's module may be gone.
            self._curve = pickle.loads(state["_curve"])
