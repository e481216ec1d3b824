"""Black-box minimisation with a real-coded memetic algorithm."""

from rcma_opt._compilation import record as _record

_record.refuse_stale_build()  # before anything compiled is imported

from rcma_opt import _pickles
from rcma_opt._api.ask_tell import RCMAOptimizer
from rcma_opt._api.method import rcma_method
from rcma_opt._api.minimize import rcma_minimize
from rcma_opt._api.plot import plot_history
from rcma_opt._core import state as _state
from rcma_opt._core.warning import RCMAWarning
from rcma_opt._fit.curve_fit import rcma_curve_fit
from rcma_opt._fit.least_squares import rcma_least_squares
from rcma_opt._problem.outputs import Output
from rcma_opt._problem.settings import AutoSettings, ExpensiveSettings, XHCSettings
from rcma_opt._problem.variables import Choice, Integer, Real
from rcma_opt._run.trial import Trial

_pickles.keep_old_names()

__version__ = "0.5.0"

#: Whether the hot loops run compiled. Interpreted, they give the same results slowly.
compiled: bool = not _state.__file__.endswith(".py")

__all__ = [
    "AutoSettings",
    "Choice",
    "ExpensiveSettings",
    "Integer",
    "Output",
    "RCMAOptimizer",
    "RCMAWarning",
    "Real",
    "Trial",
    "XHCSettings",
    "compiled",
    "plot_history",
    "rcma_curve_fit",
    "rcma_least_squares",
    "rcma_method",
    "rcma_minimize",
]
