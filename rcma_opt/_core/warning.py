"""Our warning category."""

import inspect
import warnings


class RCMAWarning(UserWarning):
    """The run goes on, but not quite as you asked."""


def warn(message: str) -> None:
    """Issue an `RCMAWarning` that points at the user's call."""
    frame, level = inspect.currentframe(), 1
    while frame and str(frame.f_globals.get("__package__")).startswith(_OURS):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, RCMAWarning, stacklevel=level)


_OURS = (
    "rcma_opt._evaluation",
    "rcma_opt._api",
    "rcma_opt._fit",
    "rcma_opt._core",
    "rcma_opt._problem",
    "rcma_opt._run",
    "rcma_opt._checkpoint",
)
