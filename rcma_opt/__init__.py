"""Black-box minimisation with a real-coded memetic algorithm."""

from rcma_opt._compilation import record as _record

_record.refuse_stale_build()  # before anything compiled is imported

from rcma_opt import _pickles
from rcma_opt._adapters.ask_tell import RCMAOptimizer
from rcma_opt._adapters.curves.fit import rcma_curve_fit
from rcma_opt._adapters.least_squares import rcma_least_squares
from rcma_opt._adapters.method import rcma_method
from rcma_opt._adapters.minimize import rcma_minimize
from rcma_opt._core import state as _state
from rcma_opt._core.warning import RCMAWarning
from rcma_opt._optimizer.trial import Trial
from rcma_opt._optimizer.variables import Choice, Integer, Real
from rcma_opt._plot import plot_history
from rcma_opt._strategies.settings import AutoSettings, ExpensiveSettings, XHCSettings

_pickles.keep_old_names()

__version__ = "0.4.0"

#: Whether the hot loops run compiled. Interpreted, they give the same results slowly.
compiled: bool = not _state.__file__.endswith(".py")

__all__ = [
    "AutoSettings",
    "Choice",
    "ExpensiveSettings",
    "Integer",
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
