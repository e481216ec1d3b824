"""A sampler for Optuna. Importing this module needs the ``optuna`` extra."""

import threading
from typing import Any

import numpy as np
from optuna import Study
from optuna.distributions import BaseDistribution
from optuna.samplers import BaseSampler
from optuna.trial import FrozenTrial, TrialState

from rcma_opt._api.optuna_mirror import ATTEMPTS, Mirror
from rcma_opt._api.optuna_space import drawn, value_in
from rcma_opt._core.checks import whole
from rcma_opt._problem.settings import Settings, settings_of

__all__ = ["RCMASampler"]


class RCMASampler(BaseSampler):
    """Chooses the trials of an Optuna study by the search of `RCMAOptimizer`.

    It learns the space from the ``suggest_*`` calls, and keeps nothing that the study
    does not hold. So any number of threads and processes may share a study.

    Parameters
    ----------
    seed : int, optional
        Makes a serial study repeatable.
    n_trials : int, optional
        About how many trials the study will have in all.
    strategy : {"expensive", "auto", "xhc"} or settings object, optional
        How to search, as in `rcma_opt.rcma_minimize`.

    Examples
    --------
    >>> import optuna
    >>> from rcma_opt.optuna import RCMASampler
    >>> study = optuna.create_study(sampler=RCMASampler(seed=0))
    >>> study.optimize(lambda t: (t.suggest_float("x", -9, 9) - 2) ** 2, n_trials=20)
    >>> round(study.best_params["x"], 1)
    2.0
    """

    def __init__(
        self,
        seed: int | None = None,
        n_trials: int | None = None,
        strategy: str | Settings = "expensive",
    ) -> None:
        self._seed = None if seed is None else whole("seed", seed, 0)
        self._n_trials = None if n_trials is None else whole("n_trials", n_trials, 1)
        self._settings = settings_of(strategy)
        self.__setstate__({"_random": np.random.default_rng(self._seed)})

    def __getstate__(self) -> dict[str, Any]:
        return {
            name: each
            for name, each in vars(self).items()
            if name not in ("_lock", "_mirror")
        }

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self._lock = threading.RLock()
        self._mirror: Mirror | None = None

    def reseed_rng(self) -> None:
        """Draw other random numbers from now on."""
        self._random = np.random.default_rng()

    def before_trial(self, study: Study, trial: FrozenTrial) -> None:
        """Catch up with the whole study: some pruners show later calls only a part."""
        with self._lock:
            if self._mirror and not self._mirror.follows(study):
                self._mirror = None
            self._caught_up(study)

    def infer_relative_search_space(
        self, study: Study, trial: FrozenTrial
    ) -> dict[str, BaseDistribution]:
        """Return every parameter that a finished trial has had."""
        with self._lock:
            return self._caught_up(study).space.distributions()

    def sample_relative(
        self,
        study: Study,
        trial: FrozenTrial,
        search_space: dict[str, BaseDistribution],
    ) -> dict[str, Any]:
        """Return the values of those parameters that the search expects to be used."""
        with self._lock:
            mirror = self._caught_up(study)
            numbers = mirror.propose(study, trial, search_space) if search_space else {}
        return {
            name: value_in(each, numbers[name])
            for name, each in search_space.items()
            if name in numbers
        }

    def sample_independent(
        self,
        study: Study,
        trial: FrozenTrial,
        param_name: str,
        param_distribution: BaseDistribution,
    ) -> Any:
        """Return a random value of a new parameter, or the nearest in a new range."""
        with self._lock:
            number = (
                self._mirror.nearest(trial.number, param_name, param_distribution)
                if self._mirror
                else None
            )
            if number is not None:
                return value_in(param_distribution, number)
            # Processes may share a seed, so the trial's number makes them differ.
            seed = int(self._random.integers(2**63)), trial.number
        running = study.get_trials(deepcopy=False, states=[TrialState.RUNNING])
        for share in np.random.default_rng(seed).random(ATTEMPTS):
            value = value_in(param_distribution, drawn(param_distribution, share))
            params = trial.params | {param_name: value}
            if all(each.params != params for each in running):
                break
        return value

    def _caught_up(self, study: Study) -> Mirror:
        if self._mirror is None or self._mirror.name != study.study_name:
            self._mirror = Mirror(study, self._settings, self._n_trials, self._seed)
        self._mirror.catch_up(study.get_trials(deepcopy=False))
        return self._mirror
