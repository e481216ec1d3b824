"""Black-box minimisation with a real-coded memetic algorithm."""

import importlib.util as _util
from importlib import import_module as _import_module
from typing import TYPE_CHECKING

from rcma_opt import _pickles
from rcma_opt._compilation import record as _record

_record.refuse_stale_build()  # before anything compiled is imported
_pickles.keep_old_names()

__version__ = "0.5.0"

#: Whether the hot loops run compiled. Interpreted, they give the same results slowly.
compiled: bool = not _util.find_spec("rcma_opt._core.state").origin.endswith(".py")  # type: ignore[union-attr]

# Each name is imported when it is first used, since SciPy takes long to load.
_HOMES = {
    "AutoSettings": "_problem.settings",
    "Choice": "_problem.variables",
    "ExpensiveSettings": "_problem.settings",
    "Integer": "_problem.variables",
    "Output": "_problem.outputs",
    "RCMAOptimizer": "_api.ask_tell",
    "RCMAWarning": "_core.warning",
    "Real": "_problem.variables",
    "Trial": "_run.trial",
    "XHCSettings": "_problem.settings",
    "plot_history": "_api.plot",
    "rcma_curve_fit": "_fit.curve_fit",
    "rcma_least_squares": "_fit.least_squares",
    "rcma_method": "_api.method",
    "rcma_minimize": "_api.minimize",
}

if TYPE_CHECKING:
    from rcma_opt._api.ask_tell import RCMAOptimizer
    from rcma_opt._api.method import rcma_method
    from rcma_opt._api.minimize import rcma_minimize
    from rcma_opt._api.plot import plot_history
    from rcma_opt._core.warning import RCMAWarning
    from rcma_opt._fit.curve_fit import rcma_curve_fit
    from rcma_opt._fit.least_squares import rcma_least_squares
    from rcma_opt._problem.outputs import Output
    from rcma_opt._problem.settings import AutoSettings, ExpensiveSettings, XHCSettings
    from rcma_opt._problem.variables import Choice, Integer, Real
    from rcma_opt._run.trial import Trial
else:

    def __getattr__(name: str) -> object:
        if name not in _HOMES:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        globals()[name] = getattr(_import_module(f"rcma_opt.{_HOMES[name]}"), name)
        return globals()[name]

    def __dir__() -> list[str]:
        return [*{*globals(), *_HOMES}]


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
