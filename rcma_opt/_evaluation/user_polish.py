"""A local method of the user's, on functions that cannot leave the space."""

import contextlib
import copy
import hashlib
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.optimize import Bounds, NonlinearConstraint, OptimizeResult, approx_fprime

from rcma_opt._core.evaluation import Evaluation, violation_of
from rcma_opt._core.state import Array
from rcma_opt._evaluation import outage
from rcma_opt._evaluation.evaluators import Vectorized
from rcma_opt._evaluation.objective import scalar
from rcma_opt._evaluation.runner import Runner
from rcma_opt._run.engine import POLISH

TOLERANCE = 1e-8  # Another method may miss an equality by this share of its scale.


class _Spent(BaseException):
    """The polish must end. It is no Exception, which a user's method might swallow."""


class UserPolish:
    """Calls `method` as `differential_evolution` does. Its points become trials."""

    def __init__(self, runner: Runner, method: Callable[..., Any], constraints: Any):
        self.runner, self.ledger = runner, runner.ledger
        self.method = method
        self.constraints = constraints
        self.asked = 0
        self.tolerance: Array | None = None

    def __call__(self) -> None:
        """Polish the best point, if that is due and the limits allow."""
        runner, space, polish = (
            self.runner,
            self.runner.engine.space,
            self.runner.engine.polish,
        )
        if not (polish.is_due() and self._has_room()):
            return
        with runner.saver:
            polish.begin(self.ledger.nfev)
        self.start, self.asked = np.array(polish.start), 0
        if runner.constraints and runner.constraints.equality.any():
            widths = np.where(space.unbounded, 1.0, space.high - space.low)
            steps = 1e-8 * np.where(self.start, abs(self.start), widths)
            steps *= np.where(self.start + steps > space.high, -1, 1)
            slopes = approx_fprime(
                self.start, self._constraints_at, steps + (steps == 0)
            )
            self.tolerance = TOLERANCE * abs(slopes) @ abs(self.start)
            self.tolerance *= runner.constraints.equality
        limits = np.where(space.integer, self.start, [space.low, space.high])
        with contextlib.suppress(_Spent):
            result = self.method(
                self._value_at,
                self.start.copy(),
                bounds=Bounds(*limits),
                constraints=_guarded(self.constraints, self._inside),
            )
            self._take(result)

    def _has_room(self) -> bool:
        runner = self.runner
        left = runner.evaluations_left() - runner.evaluator.in_flight()
        return left > 0 < runner.time_left() and self.runner.engine.reason() != "target"

    def _inside(self, x: Any) -> Array:
        space, x = self.runner.engine.space, np.reshape(x, self.start.shape)
        x = np.where(np.isnan(x), self.start, space.snap(x))
        return np.clip(x, space.low, space.high)

    def _constraints_at(self, x: Array) -> Array:
        assert self.runner.constraints
        return self.runner.constraints.values(self._inside(x)[None])[0]

    def _evaluation(self, x: Array, value: float | Array) -> Evaluation:
        values = self._constraints_at(x) if self.runner.constraints else np.empty(0)
        violation = violation_of(values, self.tolerance)
        return self.runner.outcome_of(value, violation, values if len(values) else None)

    def _value_at(self, x: Any, *args: Any) -> float:
        """Return the objective's value. The method may bring its own `args`."""
        runner, engine, x = self.runner, self.runner.engine, self._inside(x)
        self.asked += 1
        key = hashlib.blake2b(x.tobytes(), digest_size=8).hexdigest()
        if key in engine.polish.seen:
            return engine.polish.seen[key]
        if not self._has_room():
            raise _Spent
        with runner.saver:
            for id in [id for id, each in engine.pending.items() if each.polishes]:
                engine.cancel(id)  # An interruption has left this trial pending.
            trial = engine.ask_at(x)
        values: list[Any] = []
        if args:
            objective = replace(runner.evaluator.objective, args=args, read=scalar)
            values.append(objective.read_at(x, objective(x)))
        else:
            runner.evaluator.evaluate(
                x[None], lambda _, arrived: values.extend(arrived), runner.time_left
            )
        if not values:
            raise _Spent
        evaluation = self._evaluation(x, values[0])
        with runner.saver:
            polish = engine.polish
            runner.record.calls += isinstance(runner.evaluator, Vectorized)
            evaluation = runner.close(trial.id, evaluation)
            polish.seen[key] = evaluation.value
        runner.show_progress()
        outage.check(runner)
        if engine.retired:  # The search has started again.
            raise _Spent
        return evaluation.value

    def _take(self, result: Any) -> None:
        """End the polish with what the method claims to have found and spent."""
        if not isinstance(result, OptimizeResult):
            raise ValueError(
                "The result from a user defined polishing function must be an "
                f"OptimizeResult with x, fun and success, not {result!r}."
            )
        runner, engine = self.runner, self.runner.engine
        x, value = np.array(result.x, dtype=float).ravel(), scalar(result.fun)
        believed = result.success and (x == self._inside(x)).all()
        claim = self._evaluation(x, value) if believed else None
        unseen = min(result.get("nfev", 0) - self.asked, runner.evaluations_left())
        with runner.saver:
            for _ in range(int(unseen)):
                self.ledger.count_evaluation(POLISH)
            if claim:
                engine.offer(x, engine.space.encode(x), claim, False, self.ledger.nfev)
            engine.polish.end()
            # In the result of trust-constr, jac is that of the constraints.
            with contextlib.suppress(KeyError, TypeError, ValueError):
                gradient = result["grad" if "grad" in result else "jac"]
                engine.polish.jac = np.array(gradient, dtype=float)


def _guarded(constraints: Any, inside: Callable[[Any], Array]) -> Any:
    """Return the constraints as given, but for functions that stay in the space."""
    if isinstance(constraints, list | tuple | set):
        guarded = [_guarded(each, inside) for each in constraints]
        return constraints if guarded == list(constraints) else guarded
    if isinstance(constraints, Mapping):
        fun = constraints["fun"]
        return {**constraints, "fun": lambda x, *args: fun(inside(x), *args)}
    if isinstance(constraints, NonlinearConstraint):
        constraint = copy.copy(constraints)
        constraint.fun = lambda x: constraints.fun(inside(x))
        return constraint
    return constraints
