"""A run's state as an `OptimizeResult`."""

import numpy as np
from scipy.optimize import OptimizeResult

from rcma_opt._core.evaluation import is_value, split
from rcma_opt._core.incumbent import Incumbent
from rcma_opt._core.state import Array
from rcma_opt._run.engine import Engine
from rcma_opt._run.front.judge import FrontJudge

# Where differential_evolution has the same reason, the words are its own.
MESSAGES = {
    None: "in progress",
    "converged": "Optimization terminated successfully.",
    "exhausted": "Optimization terminated successfully.",
    "target": "Optimization terminated successfully.",
    "maxiter": "Maximum number of iterations has been exceeded.",
    "maxfev": "Maximum number of function evaluations has been reached.",
    "maxtime": "Maximum time has been reached.",
    "unbounded": "The objective has no minimum: it keeps falling as a variable grows "
    "without limit. Check its sign, or add bounds or constraints.",
    "callback": "callback function requested stop early",
    "nonfinite": "The search gave up: a smaller tol waits longer.",
}
NO_VALUE = (
    "No finite value of the objective has been seen. Either the data hold a NaN or an "
    "infinity: remove it. Or the objective fails nearly everywhere inside the bounds: "
    "narrow them, or pass an x0 at which it is finite."
)
MINUS_INFINITY = (
    "The objective is -inf at x, which no other point can beat. If that stands for a "
    "failure, return nan or inf there instead."
)
MEAN = (
    "Random noise was found: fun is the mean of {count} evaluations at x, with "
    "standard error fun_error."
)
SINGLE = (
    "There is random noise, and x has not been repeated yet: fun is a single value, "
    "and fun_error allows for its luck."
)
SUCCESSES = (None, "converged", "exhausted", "target")


def report(
    engine: Engine, reason: str | None, in_passing: bool = False
) -> OptimizeResult:
    """Return a result that shares no array with the run.

    One that is made `in_passing`, as for a callback, may have a slightly older front.
    """
    if isinstance(engine.judge, FrontJudge):
        engine.judge.front(engine.ledger, in_passing)
    best, ledger = engine.answer(), engine.ledger
    violation = best.evaluation.violation
    success, message = reason in SUCCESSES, MESSAGES[reason]
    if violation > 0:
        success = False
        message = f"The solution does not satisfy the constraints, MAXCV = {violation}"
        if best.failures:
            message += f". Some points did satisfy them. {NO_VALUE}"
        elif reason is None:
            message += ". No feasible point yet."
    elif not (ledger.told or ledger.added):
        success, message = False, "No point has been evaluated yet."
    elif best.value() == -np.inf and reason == "unbounded":
        message = MINUS_INFINITY
    elif best.value() == np.inf:
        success = False
        message = f"{NO_VALUE} {message}" if reason == "nonfinite" else NO_VALUE
    elif (
        reason not in SUCCESSES
        and not (best.varied or ledger.signs)
        and ledger.told > 1
    ):
        message += " Every value of the objective was the same."
    if best.is_estimate():
        note = MEAN.format(count=best.samples) if best.samples > 1 else SINGLE
        message = f"{message.rstrip('.')}. {note}"
    masked = () if ledger.masked is None else ledger.masked
    if len(masked) and reason:
        message = f"{message.rstrip('.')}. Masked residuals left out: {len(masked)}."
    population, energies = _population(engine, best)
    optima, optima_energies = _optima(engine, best)
    result = OptimizeResult(
        x=best.x.copy(),
        fun=np.float64(best.value()),
        fun_error=best.error,
        nfev=ledger.nfev,
        njev=ledger.njev,
        nit=ledger.nit,
        success=success,
        message=message,
        population=population,
        population_energies=energies,
        optima=optima,
        optima_energies=optima_energies,
        stop_reason="converged" if reason == "exhausted" else reason,
        npoints=ledger.nfev,
        nfev_by_searcher=dict(ledger.by_searcher),
        history=np.array(best.history, dtype=float).reshape(-1, 2),
    )
    if best.constrained:
        result.maxcv = result.constr_violation = violation
    if engine.context.traits.residuals:
        residuals = best.evaluation.plain_residuals()
        unknown = residuals is None
        result.residuals = (
            np.full(engine.context.traits.residuals, np.nan)
            if unknown
            else residuals.copy()
        )
        if len(masked):
            result.residuals = np.ma.array(result.residuals)
            result.residuals[masked] = np.ma.masked
    polish = engine.polish
    if reason and polish.gained and polish.end_cost == best.cost:
        result.jac = None if polish.jac is None else polish.jac.copy()
    return result


def _optima(engine: Engine, best: Incumbent) -> tuple[Array, Array]:
    """Return the distinct minima, led by the best point if that is an answer."""
    if not best.is_answer():
        return np.empty((0, len(best.x))), np.empty(0)
    minima = None if best.is_estimate() else engine.strategy.search().minima()
    others = (minima or [])[1:]
    optima = [best.x, *(engine.space.decode(point) for point, _ in others)]
    return np.array(optima), np.array([best.cost, *(each.cost for _, each in others)])


def _population(engine: Engine, best: Incumbent) -> tuple[Array, Array]:
    """Return the members, led by the best point even if a searcher still holds it."""
    population = engine.strategy.population
    points, energies = population.ranked()
    members = engine.space.decode(points)
    if best.constrained:
        energies = split(energies)[0]
    if not best.found:
        return members, energies
    energy = best.value() if best.is_feasible() else np.inf
    same = np.isclose(members, best.x, 1e-13, 0).all(axis=1)
    same &= (energies == energy) | (not is_value(energy))  # Or `split` made it inf.
    others = np.delete(np.arange(len(members)), np.flatnonzero(same)[:1])
    others = others[: population.size - 1]
    return np.vstack([best.x, members[others]]), np.append(energy, energies[others])
