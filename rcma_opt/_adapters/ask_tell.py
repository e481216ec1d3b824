"""The ask-and-tell interface."""

import numbers
import os
import threading
from collections.abc import Iterable
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import OptimizeResult

from rcma_opt._checkpoint import atomic
from rcma_opt._checkpoint import file as checkpoint
from rcma_opt._core.checks import number, whole
from rcma_opt._optimizer.limits import DEFAULT_MAXITER
from rcma_opt._optimizer.outcomes import Reader
from rcma_opt._optimizer.report import report
from rcma_opt._optimizer.run import Run, new_run
from rcma_opt._optimizer.trial import Trial
from rcma_opt._strategies.settings import Settings


class RCMAOptimizer:
    """Minimise a function whose evaluations you run yourself.

    The search is that of `rcma_minimize`. Any number of trials may be pending, and be
    told in any order or never. The limits only set `done`: `ask` always works. Every
    method is safe to call from several threads.

    Parameters
    ----------
    bounds : sequence of (low, high) pairs, or scipy.optimize.Bounds, optional
        The limits of each variable. Equal limits fix it, and None or an infinity
        stands for no limit. Without `bounds`, `x0` gives the number of variables.
    strategy : {"auto", "expensive", "xhc"} or settings object, optional
        How to search, as in `rcma_minimize`.
    maxiter : int, optional
        The most iterations. The default yields to a larger `maxfev`, and to `maxtime`.
    popsize : int, optional
        An iteration is this many trials for each free variable.
    tol, atol : float, optional
        The run has converged once the best point has stopped improving, and a smaller
        `tol` waits longer. Gains below `atol` do not count. With both zero, only a
        limit or `target` sets `done`.
    rng : int or numpy.random.Generator, optional
        The same seed and the same calls give the same points.
    init : {"latinhypercube", "sobol", "halton", "random"} or array_like, optional
        The design of the first population, or at least five members, one in each row.
    x0 : array_like, optional
        A guess. It is asked first, and a local search from it follows.
    integrality : array_like of bool, optional
        Which variables take whole values.
    log_scale : array_like of bool, optional
        Which variables are searched on a logarithmic scale. Their bounds must be
        positive.
    maxfev : int, optional
        Set `done` once so many trials are told.
    maxtime : float, optional
        Set `done` after so many seconds, not counting those between `save` and `load`.
    target : float, optional
        Set `done` at a feasible value that is this low.
    noisy : bool, optional
        Whether the values have random noise. By default a repeated point decides.
    polish : bool, optional
        Once the search has ended, ask for the points of a last descent before `done`
        is set, as `rcma_minimize` does.
    jac : bool, optional
        Whether you can tell derivatives. Trials then say where one is wanted, by
        `wants_jac`. Telling one has the same effect.

    See Also
    --------
    rcma_minimize : Runs the evaluations for you, and describes the method.

    Examples
    --------
    >>> from rcma_opt import RCMAOptimizer
    >>> opt = RCMAOptimizer([(-5, 5)] * 3, rng=0, maxfev=2000)
    >>> while not opt.done:
    ...     trial = opt.ask()
    ...     opt.tell(trial, ((trial.x - 1) ** 2).sum())
    >>> opt.result().x.round(2)
    array([1., 1., 1.])

    In batches, inside the unit circle:

    >>> opt = RCMAOptimizer([(-2, 2)] * 2, rng=0, maxfev=1000)
    >>> while not opt.done:
    ...     trials = opt.ask_batch(4)
    ...     opt.tell_batch(trials, [t.x.sum() for t in trials],
    ...                    constraints=[[t.x @ t.x - 1] for t in trials])
    >>> opt.result().x.round(2)
    array([-0.71, -0.71])
    """

    def __init__(
        self,
        bounds: Any = None,
        strategy: str | Settings = "auto",
        *,
        maxiter: float | None = DEFAULT_MAXITER,
        popsize: int = 15,
        tol: float = 0.01,
        atol: float = 0,
        rng: Any = None,
        init: str | ArrayLike = "latinhypercube",
        x0: ArrayLike | None = None,
        integrality: ArrayLike | None = None,
        log_scale: ArrayLike | None = None,
        maxfev: float | None = None,
        maxtime: float | None = None,
        target: float | None = None,
        noisy: bool | None = None,
        polish: bool = False,
        jac: bool = False,
    ) -> None:
        if jac is not None and not isinstance(jac, bool | np.bool_):
            raise TypeError(
                f"jac must be True or False here, not {jac!r}: compute the derivative "
                "where trial.wants_jac is set, and tell it as jac=."
            )
        run = new_run(
            bounds, strategy,
            maxiter=maxiter, popsize=popsize, tol=tol, atol=atol, rng=rng, init=init,
            x0=x0, integrality=integrality, log_scale=log_scale,
            maxfev=maxfev, maxtime=maxtime, target=target, noisy=noisy,
            polish=_flag(polish), jac=jac,
        )  # fmt: skip
        self._hold(run)

    def _hold(self, run: Run) -> None:
        self._run = run
        self._engine = run.engine
        self._lock = threading.RLock()

    def __repr__(self) -> str:
        with self._lock:
            engine, best = self._engine, self._engine.incumbent
            parts = [f"n={len(best.x)}", f"nfev={engine.nfev}"]
            parts.append(f"pending={len(engine.pending)}")
            if not best.is_feasible():
                parts.append(f"violation={best.evaluation.violation:.3g}")
            elif best.found:
                error = f" +/- {best.error:.2g}" if best.is_estimate() else ""
                parts.append(f"fun={best.value():.6g}{error}")
            reason = engine.search_reason()
            status = f"stopped ({reason})" if reason else "searching"
            spent = engine.limits.hard_reason(engine.told, engine.nfev)
            if engine.polish.start is not None and not (spent or reason == "target"):
                status = "polishing"
        return f"<RCMAOptimizer {status}: {', '.join(parts)}>"

    @property
    def done(self) -> bool:
        """Whether the run has converged or met a limit. `ask` works regardless."""
        with self._lock:
            return self._engine.reason() is not None

    @property
    def pending(self) -> list[Trial]:
        """The trials that were asked and not yet told or cancelled, oldest first."""
        with self._lock:
            engine = self._engine
            return [
                Trial(id, trial.x.copy(), engine.run, trial.wants_jac)
                for id, trial in engine.pending.items()
            ]

    def ask(self) -> Trial:
        """Return a point to evaluate, without ever waiting for other trials.

        Returns
        -------
        Trial
            The point is its `x`, and lies inside the bounds.
        """
        with self._lock:
            return self._engine.ask()

    def ask_batch(self, n: int) -> list[Trial]:
        """Return several points to evaluate at once.

        Parameters
        ----------
        n : int
            How many.

        Returns
        -------
        list of Trial
        """
        n = whole("n", n, 0)
        with self._lock:
            engine = self._engine
            engine.pending_limit = max(engine.pending_limit, 2 * n)
            return [engine.ask() for _ in range(n)]

    def tell(
        self,
        trial: Trial | int,
        value: float | None = None,
        violation: float = 0.0,
        *,
        constraints: ArrayLike | None = None,
        residuals: ArrayLike | None = None,
        jac: ArrayLike | None = None,
    ) -> None:
        """Report the outcome of a trial.

        Parameters
        ----------
        trial : Trial or int
            A pending trial, or its `id`.
        value : float
            The objective at its `x`. NaN ranks last.
        violation : float, optional
            By how much the point breaks your constraints; zero or less if it is
            feasible. Less violation beats any value.
        constraints : array_like, optional
            In place of `violation`, and far more use to the search: an entry for each
            constraint, met at zero or below. An equality is the pair ``h, -h``. NaN is
            a breach.
        residuals : array_like, optional
            In place of `value`, which is then half their sum of squares. Masked
            entries are treated as in `rcma_least_squares`.
        jac : array_like, optional
            The gradient of `value`, or the Jacobian of `residuals` with a row for
            each. It is always optional, and of most use where `wants_jac` is set.

        Raises
        ------
        TypeError, ValueError
            If the trial is not pending, a number is not a real scalar, a vector has
            changed its length, or `jac` has a wrong shape. Nothing has changed then.
        """
        with self._lock:
            plain = constraints is None and residuals is None and jac is None
            if not (plain and self._engine.tell_if_plain(trial, value, violation)):
                outcome = value, violation, constraints, residuals, jac
                self._tell([trial], *([each] for each in outcome))

    def tell_batch(
        self,
        trials: Iterable[Trial | int],
        values: Iterable[float] | None = None,
        violation: ArrayLike = 0.0,
        *,
        constraints: Iterable[ArrayLike] | None = None,
        residuals: Iterable[ArrayLike] | None = None,
        jac: Iterable[ArrayLike | None] | None = None,
    ) -> None:
        """Report the outcomes of several trials: all of them, or on an error none.

        Parameters
        ----------
        trials : iterable of Trial or int
            Pending trials, or their ids.
        values : iterable of float
            One value for each.
        violation : float or array_like, optional
            One violation for all, or one for each. See `tell`.
        constraints, residuals : iterable of array_like, optional
            One vector for each trial. See `tell`.
        jac : iterable of array_like or None, optional
            One derivative, or None, for each trial.
        """
        trials = _listed("trials", trials)
        count = len(trials)
        if residuals is None:
            values = [number("each of values", v) for v in _listed("values", values)]
        columns = {
            "values": values,
            "violation": violation if np.iterable(violation) else [violation] * count,
            "constraints": constraints,
            "residuals": residuals,
            "jac": jac,
        }
        with self._lock:
            self._tell(trials, *(_column(*each, count) for each in columns.items()))

    def _tell(self, trials: list[Any], *columns: list[Any]) -> None:
        engine, reader = self._engine, self._reader()
        ids = [self._pending_id(trial) for trial in trials]
        if len(set(ids)) < len(ids):
            raise ValueError("trials holds the same trial twice: tell each once.")
        n = len(engine.space.low)
        evaluations = [
            reader.evaluation(*outcome, n, engine.pending[id].tolerance)  # type: ignore[call-arg]
            for id, *outcome in zip(ids, *columns, strict=True)
        ]
        for id, evaluation in zip(ids, evaluations, strict=True):
            self._run.tell(id, evaluation)

    def _reader(self) -> Reader:
        traits = self._engine.context.traits
        return Reader(traits.constraints, traits.residuals, self._run.problem.loss)

    def cancel(self, trial: Trial | int) -> None:
        """Give up a trial. The search goes on without it, and does not think it bad.

        Parameters
        ----------
        trial : Trial or int
            A pending trial, or its `id`.
        """
        with self._lock:
            self._engine.cancel(self._pending_id(trial))

    def add(
        self,
        x: ArrayLike,
        value: float | None = None,
        violation: float = 0.0,
        *,
        constraints: ArrayLike | None = None,
        residuals: ArrayLike | None = None,
    ) -> None:
        """Report a point that was evaluated elsewhere. It does not count in `nfev`.

        The best of those that come before the first trial is a guess, as `x0` is.

        Parameters
        ----------
        x : array_like
            A point inside the bounds.
        value, violation, constraints, residuals
            As in `tell`.
        """
        with self._lock:
            x = self._engine.space.check("x", x)
            outcome = self._reader().evaluation(
                value, violation, constraints, residuals
            )
            self._run.add(x, outcome)

    def result(self) -> OptimizeResult:
        """Return the state of the run, at any moment.

        Returns
        -------
        scipy.optimize.OptimizeResult
            With the fields that `rcma_minimize` documents, and `residuals` if any
            were told. `stop_reason` is None until `done`.
        """
        with self._lock:
            return report(self._engine, self._engine.reason())

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the whole run to a file, pending trials included.

        Parameters
        ----------
        path : str or path-like
            The file. It is replaced in one step, so a kill cannot leave half of it.

        Raises
        ------
        OSError
            If it cannot be written. An earlier file is then left as it was.
        """
        with self._lock:
            checkpoint.save(atomic.as_path(path), self._run)

    @classmethod
    def load(cls, path: str | os.PathLike[str], *, rebuild: bool = False) -> Self:
        """Return the optimizer that a checkpoint holds.

        The release that wrote the file continues bit for bit. Any other keeps the
        population, best point, counts and pending trials, and starts new searchers.

        Parameters
        ----------
        path : str or path-like
            A file from `save`, or from the `checkpoint` of `rcma_minimize`.
        rebuild : bool, optional
            Start new searchers in any case, and leave their saved state unread. Use
            it for a file that is damaged there, or whose author you do not trust.

        Returns
        -------
        RCMAOptimizer

        Raises
        ------
        ValueError
            If the file is truncated, damaged, oversized, foreign or of a newer format.
        """
        optimizer = cls.__new__(cls)
        optimizer._hold(checkpoint.load(atomic.as_path(path), rebuild))
        return optimizer

    def _pending_id(self, trial: Any) -> int:
        engine = self._engine
        if type(trial) is Trial:
            if trial._run != engine.run:
                raise ValueError(
                    f"trial {trial.id} comes from another optimizer: tell that one, "
                    "or use add(x, value) here."
                )
            id = trial.id
        elif isinstance(trial, numbers.Integral) and not isinstance(trial, bool):
            id = int(trial)
        else:
            raise TypeError(f"trial must be a Trial from ask or its id, not {trial!r}.")
        if id not in engine.pending:
            cause = (
                "it was told or cancelled already, or dropped as the oldest of "
                f"{engine.pending_limit} untold trials"
                if 0 <= id < engine.next_id
                else "it was never asked"
            )
            raise ValueError(
                f"trial {id} is not pending: {cause}. "
                "To report a point anyway, use add(x, value)."
            )
        return id

    def __getstate__(self) -> tuple[bytes, dict[str, Any]]:
        """Pickle as a checkpoint, which later releases can open too."""
        ours = ("_run", "_engine", "_lock")
        others = {name: each for name, each in vars(self).items() if name not in ours}
        with self._lock:
            return b"".join(checkpoint.pack(self._run)), others

    def __setstate__(self, state: tuple[bytes, dict[str, Any]]) -> None:
        packed, others = state
        vars(self).update(others)
        self._hold(checkpoint.unpack(packed))


def _flag(polish: Any) -> bool:
    if callable(polish):
        raise TypeError(
            "polish must be True or False here. Run your own method from result().x, "
            "and add its points."
        )
    return bool(polish)


def _listed(name: str, items: Any) -> list[Any]:
    if not np.iterable(items):
        raise TypeError(f"{name} must be a sequence, not {items!r}.")
    return list(items)


def _column(name: str, items: Any, count: int) -> list[Any]:
    items = [None] * count if items is None else _listed(name, items)
    if len(items) != count:
        raise ValueError(
            f"{name} has {len(items)} entries for {count} trials: give one for each."
        )
    return items
