"""Our strategies as nevergrad optimizers.

Importing this module adds ``RCMA``, ``RCMAExpensive`` and ``RCMAXHC`` to
``nevergrad.optimizers.registry``.
"""

import contextlib
import math
from typing import Any

import numpy as np

from rcma_opt._api.ask_tell import RCMAOptimizer
from rcma_opt._core.extras import require
from rcma_opt._core.state import Array
from rcma_opt._problem.outputs import MOST_GOALS
from rcma_opt._problem.settings import NAMED, Settings, settings_of
from rcma_opt._problem.space import LARGEST_BOUND
from rcma_opt._run.ledger import usual_capacity

require("nevergrad", "nevergrad")

from nevergrad.optimization import base  # noqa: E402
from nevergrad.parametrization import helpers  # noqa: E402

from rcma_opt._api.nevergrad_encoding import Encoding, FiniteEncoding  # noqa: E402

__all__ = ["RCMA", "RCMAXHC", "ParametrizedRCMA", "RCMAExpensive"]

Outcome = tuple[float, float]  # violation and loss: the lower, the better

_FAILED = 5e20  # what nevergrad makes of NaN and infinity


class _RCMA(base.Optimizer):
    """Passes nevergrad's asks and tells on to an `RCMAOptimizer`."""

    _length = 0  # This is the length of the vectors of constraint violations.
    _goals: dict[str, str] | None = None

    def __init__(
        self,
        parametrization: Any,
        budget: int | None = None,
        num_workers: int = 1,
        *,
        strategy: str | Settings = "auto",
    ) -> None:
        super().__init__(parametrization, budget=budget, num_workers=num_workers)
        # Have candidates that break a cheap constraint told, not silently dropped.
        self._penalize_cheap_violations = True
        self._settings = settings_of(strategy)
        kind = FiniteEncoding if self._settings._follows_paper else Encoding
        self._encoding = kind(self.parametrization)
        # The search waits for its first use: users seed us after this.
        self._search: RCMAOptimizer | None = None

    def tell(
        self,
        candidate: Any,
        loss: Any,
        constraint_violation: Any = None,
        penalty_style: Any = None,
    ) -> None:
        """Tell as nevergrad does, but keep the violation apart from the loss.

        Nevergrad's penalty changes with time, which would reorder points told earlier.
        """
        if constraint_violation is not None and hasattr(candidate, "_meta"):
            excess = np.array(constraint_violation, dtype=float).ravel()
            candidate._meta["rcma_violation"] = excess
        super().tell(candidate, loss, constraint_violation, penalty_style)

    def _num_objectives_set_callback(self) -> None:
        """Search for a front, if we can. Else we follow nevergrad's own single loss."""
        has_search = self._settings in (NAMED["auto"], NAMED["expensive"])
        if has_search and 1 < self._num_objectives <= MOST_GOALS:
            self._goals = {f"loss {i}": "minimize" for i in range(self._num_objectives)}
            self._no_hypervolume = True
            if (
                self._search
            ):  # The points that cheap constraints refused have no losses.
                unknown = dict.fromkeys(self._goals, math.nan)
                self._search.change(outputs=self._goals, earlier=unknown)

    def _internal_ask_candidate(self) -> Any:
        trial = (self._search or self._start()).ask()
        candidate = self._encoding.decode(trial.x.copy())
        candidate._meta["rcma_trial"] = trial
        return candidate

    def _internal_tell_candidate(self, candidate: Any, loss: float) -> None:
        self._report(candidate, candidate._meta.pop("rcma_trial", None))

    def _internal_tell_not_asked(self, candidate: Any, loss: float) -> None:
        self._report(candidate, None)

    def _report(self, candidate: Any, trial: Any) -> None:
        search, told = (
            self._search or self._start(),
            self._as_told(*_outcome(candidate)),
        )
        if self._goals:
            losses = candidate._losses
            told["value"] = (
                math.nan
                if losses is None
                else dict(zip(self._goals, losses, strict=True))
            )
        if trial is not None:
            with contextlib.suppress(ValueError):  # It is no longer pending.
                search.tell(trial, **told)
                return
        x = self._encoding.encode(candidate)
        if (abs(x) <= LARGEST_BOUND).all():
            search.add(x, **told)

    def _as_told(self, outcome: Outcome, constraints: Array | None) -> dict[str, Any]:
        """Return the arguments of `tell`, with any vector that keeps its length."""
        violation, loss = outcome
        if constraints is not None:
            self._length = self._length or len(constraints)
            if len(constraints) == self._length:
                return {"value": loss, "constraints": constraints}
        # A negative violation says that it is feasible, even where others had vectors.
        return {"value": loss, "violation": violation or -1.0}

    def recommend(self) -> Any:
        """Recommend as nevergrad does or, under noise, the search's own estimate."""
        is_single = self.num_objectives <= 1
        result = self._search.result() if self._search and is_single else None
        if result is None or not result.fun_error:
            return super().recommend()
        candidate = self._encoding.decode(result.x)
        candidate.loss = float(result.fun)
        return candidate

    def _start(self) -> RCMAOptimizer:
        """Begin the search, with the initial value as its guess."""
        encoding = self._encoding
        self._search = RCMAOptimizer(
            **encoding.variables(),
            strategy=self._settings,
            outputs=self._goals,
            tol=0,
            keep_trials=usual_capacity(self.dimension),  # Nevergrad keeps them too.
            rng=self._rng.randint(2**32, size=4, dtype=np.uint32),
            x0=encoding.encode(self.parametrization.spawn_child()),
            maxfev=self.budget and max(self.budget - self.num_tell, 1),
        )
        return self._search


def _outcome(candidate: Any) -> tuple[Outcome, Array | None]:
    """Return an outcome free of nevergrad's penalties, and any constraints' values."""
    constraints = candidate._meta.pop("rcma_violation", None)
    # A cheap constraint that returns a number is met from 0 up, and shows the way back.
    margins = [
        check(part.value)
        for _, part in helpers.flatten(candidate, with_containers=True)
        for check in part._constraint_checkers
    ]
    verdicts = [each for each in margins if isinstance(each, bool | np.bool_)]
    amounts = [
        -float(each) for each in margins if not isinstance(each, bool | np.bool_)
    ]
    told = [] if constraints is None else constraints.tolist()
    refusals = len(verdicts) - sum(map(bool, verdicts))
    violation = np.maximum([*amounts, *told], 0).sum() + refusals
    if amounts:  # The told ones share an entry, since a refused point has none.
        constraints = np.array([*amounts, np.max(told) if told else -1.0])
    loss = candidate.loss
    if loss is None:
        loss = math.nan if amounts and violation else math.inf
    return (
        math.inf if math.isnan(violation) else float(violation),
        math.inf if loss >= _FAILED else loss,
    ), None if refusals else constraints


class ParametrizedRCMA(base.ConfiguredOptimizer):
    """A nevergrad optimizer that runs one of our strategies.

    Call it as any other, with ``parametrization``, ``budget`` and ``num_workers``.

    Parameters
    ----------
    strategy : {"auto", "expensive", "xhc"} or settings object
        As in `rcma_opt.rcma_minimize`.
    """

    def __init__(self, strategy: str | Settings = "auto") -> None:
        super().__init__(_RCMA, {"strategy": strategy})


def _register(name: str, strategy: str) -> Any:
    base.registry.unregister(name)  # This module may be reloaded.
    return ParametrizedRCMA(strategy).set_name(name, register=True)


RCMA = _register("RCMA", "auto")
RCMAExpensive = _register("RCMAExpensive", "expensive")
RCMAXHC = _register("RCMAXHC", "xhc")
