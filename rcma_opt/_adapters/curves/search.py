"""The runs of one curve fit: from the guess, everywhere, and to the plainest answer."""

import math
from time import monotonic
from typing import Any

import numpy as np
from scipy.optimize import Bounds

from rcma_opt._adapters.curves.curve import Curve
from rcma_opt._adapters.curves.twins import Twins
from rcma_opt._adapters.least_squares import Fit, solve_fit
from rcma_opt._adapters.loss import loss_of
from rcma_opt._core.checks import real
from rcma_opt._core.state import Array
from rcma_opt._genetics.scales import Scales
from rcma_opt._optimizer.space import flags_of

TIE = 1e-8  # Of a cost.
EXACT = 1e-12  # Residuals this small beside the data are rounding errors.
RESERVE = 0.25  # Of maxfev, for the last descent,
MOST_RESERVED = 100  # and the most for each parameter.
# A run of the fewest trials, so that its polish is a descent from `x0`.
LOCAL: dict[str, Any] = {
    "maxiter": 0, "popsize": 0, "polish": True, "strategy": "auto", "init": "random",
    "callback": None, "disp": False, "progress": False, "checkpoint": None,
    "target": None,
}  # fmt: skip
OF_THE_POINT = "x cost fun jac grad optimality active_mask covariance".split()  # noqa: SIM905


class Search:
    """Shares the user's limits between calls of `rcma_least_squares`."""

    def __init__(self, curve: Curve, bounds: Bounds, options: dict[str, Any]) -> None:
        self.curve, self.bounds, data = curve, bounds, curve.data
        self.twins = Twins(columns := data.columns())
        self.options = {**options, "scales": Scales(columns, data.y)}
        self.loss = loss_of(options["loss"], options["f_scale"])
        self.rounding = float(np.square(EXACT * data.whiten(data.y)).sum())
        self.nfev, self.njev, self.started = 0, 0, monotonic()

    def best(self, p0: Array | None) -> Fit:
        """Return the best fit, and of equal ones that which `p0` leads to."""
        options, count = self.options, len(self.bounds.lb)
        local = None if p0 is None else self._run(p0, **LOCAL)
        reserve = int(min(RESERVE * options["maxfev"], MOST_RESERVED * count))
        if local and (options["maxiter"] == 0 or not self._has_room(reserve)):
            return self._counted(local)
        found = self._run(p0, reserve)
        if local and local.converged and self._ties(local.result.cost, found):
            return self._counted(_moved(found, local))
        x = self._plainest(
            found, np.where(np.ones(count) if p0 is None else p0 >= 0, 1, -1)
        )
        cut_short = found.doubt and found.result.stop_reason == "maxfev"
        if (cut_short or (x != found.result.x).any()) and self._has_room():
            last = self._run(x, **LOCAL)
            is_whole = last.converged and (found.doubt or not last.doubt)
            if is_whole and self._ties(last.result.cost, found):
                found = _moved(found, last)
        return self._counted(found)

    def _run(self, x0: Array | None, reserve: int = 0, **changes: Any) -> Fit:
        options = {**self.options, **changes, "x0": x0}
        left = options["maxfev"] - self.nfev - reserve
        options["maxfev"] = left if left < math.inf else None
        if options["maxtime"] is not None:
            options["maxtime"] = max(self._time_left(), 0)
        fit = solve_fit(self.curve, self.bounds, (), **options)
        self.nfev += fit.result.nfev
        self.njev += fit.result.njev
        return fit

    def _time_left(self) -> float:
        most = self.options["maxtime"]
        most = math.inf if most is None else real("maxtime", most, 0)
        return most - (monotonic() - self.started)

    def _has_room(self, reserve: int = 0) -> bool:
        return self.nfev + reserve < self.options["maxfev"] and self._time_left() > 0

    def _ties(self, cost: float, fit: Fit) -> bool:
        return cost <= (1 + TIE) * fit.result.cost + self.rounding

    def _plainest(self, fit: Fit, signs: Array) -> Array:
        """Return the parameters of the same curve that are easiest to read."""
        result, options, bounds = fit.result, self.options, self.bounds
        # The model is called directly, where nothing would enforce these.
        guarded = options["constraints"] or options["timeout"] or options["noisy"]
        if guarded or not fit.converged:
            return result.x
        kept = flags_of("integrality", options["integrality"], len(result.x))

        def ties(x: Array) -> bool:
            inside = ((bounds.lb <= x) & (x <= bounds.ub)).all()
            if not inside or (kept & (x % 1 != 0)).any() or not self._has_room():
                return False
            self.nfev += 1
            residuals = np.atleast_1d(self.curve(x))
            with np.errstate(all="ignore"):
                softened = self.loss.soften(residuals) if self.loss else residuals
                return self._ties(softened.dot(softened) / 2, fit)

        return self.twins.plainest(result.x, signs, ties)

    def _counted(self, fit: Fit) -> Fit:
        fit.result.update(nfev=self.nfev, npoints=self.nfev, njev=self.njev)
        return fit


def _moved(search: Fit, local: Fit) -> Fit:
    """Return the result of the search, at the point of the local fit."""
    result, answer = search.result, local.result
    result.update({name: answer[name] for name in OF_THE_POINT})
    same = np.isclose(result.optima, answer.x, 1e-4, 0).all(axis=1)
    others = np.delete(np.arange(len(same)), same.argmax())
    result.optima = np.vstack([answer.x, result.optima[others]])
    result.optima_energies = np.append(answer.cost, result.optima_energies[others])
    return local._replace(result=result)
