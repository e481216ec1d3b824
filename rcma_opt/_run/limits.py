"""The limits of a run, and the reasons for which it stops."""

import math
from time import monotonic
from typing import Any

from rcma_opt._core.checks import real, whole
from rcma_opt._core.state import State
from rcma_opt._problem.options import DEFAULT_MAXITER, Options

TRIALS_PER_VALUE = 5  # Infeasible and known points are trials, but not evaluations.
# At least 3,000 by default: so many uniform points seldom miss a thousandth of a box.
FAILURES_PER_DIGIT = 500
RESERVED_SHARE = 0.25  # The most of a limit that is kept back for the polish.
# Evaluations for each variable, in which a polish settles a fit and checks its slopes.
ERROR_BARS = 32
SHORT_BUDGET = 100_000  # A run of up to so many evaluations keeps every trial.
CHANGEABLE = ("maxfev", "maxiter", "maxtime", "target", "tol", "atol", "keep_trials")


class Limits(State):
    """The arguments that say when a run ends. An absent limit is out of reach.

    The clock runs only while the run is in memory.

    Attributes
    ----------
    reserve : float
        The evaluations that the search leaves to the polish, within `RESERVED_SHARE`.
    keep_trials : int or None
        The most rows of the ledger, if the user has said.
    insists : bool
        Whether the answer depends on the polish, which then follows even a target.
    local : bool
        Whether there is no search, and the polish starts from the guess.
    halted : str or None
        The caller's own reason to end the search.
    """

    def __init__(self, options: Options, iteration_size: int) -> None:
        maxiter, maxfev, maxtime = options.maxiter, options.maxfev, options.maxtime
        self.tol = max(real("tol", options.tol), 0.0)
        self.atol = max(real("atol", options.atol), 0.0)
        self.keep_trials = options.keep_trials
        if self.keep_trials is not None:
            self.keep_trials = whole("keep_trials", self.keep_trials, 0, 10**9)
        self.polishes = bool(options.polish) and not callable(options.polish)
        self.insists, self.local, self.reserve = False, False, 0.0
        self.halted: str | None = None
        self.iteration_size = iteration_size
        self.maxfev = _count("maxfev", maxfev, 1)
        self.maxtime = math.inf if maxtime is None else real("maxtime", maxtime, 0)
        self.target = (
            math.nan if options.target is None else real("target", options.target)
        )
        if maxiter is not None and maxiter is not DEFAULT_MAXITER:
            self.maxiter = max(_count("maxiter", maxiter, -math.inf), 0)
        elif maxfev is None and maxtime is None:
            self.maxiter = float(DEFAULT_MAXITER)
        else:  # The default must not cut short a budget that the user chose.
            self.maxiter = max(
                float(DEFAULT_MAXITER), TRIALS_PER_VALUE * self.maxfev / iteration_size
            )
        self.started = monotonic()

    def changed(self, changes: dict[str, Any], iteration_size: int) -> "Limits":
        """Return these limits, with other values for some of their arguments."""
        now = {name: getattr(self, name) for name in CHANGEABLE}
        now |= {
            name: None
            for name, each in now.items()
            if each in (math.inf, None) or each != each
        }
        if self.maxiter >= DEFAULT_MAXITER and "maxiter" not in changes:
            now["maxiter"] = None  # It may have followed from the other limits.
        limits = Limits(
            Options.among(now | changes | {"polish": self.polishes}), iteration_size
        )
        if "maxiter" not in changes:
            limits.maxiter = max(limits.maxiter, self.maxiter)
        limits.started = self.started
        return limits

    def keep_back(self, reserve: float, guided: bool) -> None:
        """Leave evaluations and time to a polish that the result depends on."""
        self.reserve, self.insists = reserve, reserve > 0
        self.local = self.insists and guided and self.maxiter == 0

    def keep_back_for_errors(self, variables: int) -> None:
        """Leave the polish enough to give a fit of residuals its error bars."""
        if self.polishes:
            self.reserve = max(self.reserve, float(ERROR_BARS * variables))

    def is_short(self) -> bool:
        """Say whether the budget is so small that every trial is worth keeping."""
        return min(self.maxfev, self.most_trials()) <= SHORT_BUDGET

    def is_brief(self) -> bool:
        """Say whether `maxfev` leaves too few iterations to report progress by."""
        return self.maxfev < 4 * self.iteration_size

    def elapsed(self) -> float:
        """Return the seconds that the run has taken."""
        return monotonic() - self.started

    def most_trials(self) -> float:
        """Return the trials that `maxiter` allows the search."""
        return 1 if self.local else (self.maxiter + 1) * self.iteration_size

    def most_evaluations(self) -> float:
        """Return the evaluations that `maxfev` allows the search."""
        return self.maxfev - int(self._kept_back(self.maxfev))

    def _kept_back(self, budget: float) -> float:
        """Return the reserve. A part of it is of use only to a polish that insists."""
        most = RESERVED_SHARE * budget
        return self.reserve if self.reserve <= most else most * self.insists

    def trials_left(self, told: int, nfev: int) -> float:
        """Return the trials that the search may count on."""
        return min(self.most_evaluations() - nfev, self.most_trials() - told)

    def reason(self, told: int, nfev: int) -> str | None:
        """Return the limit that the search has met, if any."""
        if nfev < self.maxfev and told >= self.most_trials():
            return "maxiter"
        if self.reserve and nfev:
            if nfev >= self.most_evaluations():
                return "maxfev"
            if self.maxtime < 1e300:
                budget = nfev + self.reserve
                share = 1 - self._kept_back(budget) / budget
                if self.elapsed() >= share * self.maxtime:
                    return "maxtime"
        return self.hard_reason(told, nfev)

    def hard_reason(self, told: int, nfev: int) -> str | None:
        """Return a limit that holds for polish too, if one is met."""
        if nfev >= self.maxfev:
            return "maxfev"
        if self.maxtime < 1e300 and told and self.elapsed() >= self.maxtime:
            return "maxtime"
        return None

    def __getstate__(self) -> dict[str, Any]:
        return {**State.__getstate__(self), "started": -self.elapsed()}

    def __setstate__(self, state: dict[str, Any]) -> None:
        State.__setstate__(self, {**state, "started": monotonic() + state["started"]})


def most_failures(tol: float, atol: float, variables: int) -> float:
    """Return the evaluations after which a run with no finite value gives up."""
    if not (tol or atol):
        return math.inf
    digits = -math.log10(min(max(tol, 1e-16), 0.1))
    return FAILURES_PER_DIGIT * digits * (variables + 2)


def _count(name: str, value: Any, low: float) -> float:
    if value is None or real(name, value, low) == math.inf:
        return math.inf
    return whole(name, value)
