"""The ask-and-tell interface."""

import contextlib
import copy
import math
import numbers
import os
import threading
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import OptimizeResult

from rcma_opt._api.correction import corrected
from rcma_opt._api.echoes import refuse_strangers
from rcma_opt._api.known_rows import sorted_out
from rcma_opt._api.tables import (
    checked_point,
    columns_of,
    former_settings,
    is_table,
    listed,
    points_in,
)
from rcma_opt._checkpoint import atomic, sharing
from rcma_opt._checkpoint import file as checkpoint
from rcma_opt._checkpoint.lock import locked
from rcma_opt._core.checks import reusable, rows_of, whole
from rcma_opt._core.evaluation import Evaluation
from rcma_opt._core.warning import warn
from rcma_opt._problem.options import DEFAULT_MAXITER, NAMES, Options
from rcma_opt._problem.outputs import Output
from rcma_opt._problem.problem import declare
from rcma_opt._problem.settings import Settings
from rcma_opt._problem.variables import Variable
from rcma_opt._run.change import change, drop_queued_outsiders
from rcma_opt._run.front.judge import FrontJudge
from rcma_opt._run.importances import importances
from rcma_opt._run.ledger import Row
from rcma_opt._run.limits import CHANGEABLE
from rcma_opt._run.merging import Since
from rcma_opt._run.report import report
from rcma_opt._run.run import Run, new_run
from rcma_opt._run.table import (
    add_trials,
    in_users_terms,
    table_of,
    variables_of,
)
from rcma_opt._run.trial import Trial

TOLD_RESIDUALS = 10_000_000  # The numbers that are kept, since no call can repeat them.


class RCMAOptimizer:
    """Minimise a function whose evaluations you run yourself.

    The search is that of `rcma_minimize`. Any number of trials may be pending, and be
    told in any order or never. The limits only set `done`: `ask` always works. Every
    method is safe to call from several threads.

    Parameters
    ----------
    bounds : sequence of (low, high) pairs, scipy.optimize.Bounds or dict, optional
        The limits of each variable. Equal limits fix it, and None or an infinity
        stands for no limit. Without `bounds`, `x0` gives the number of variables. A
        dict names the variables, each of which is a pair, a `Real`, an `Integer` or a
        `Choice`; trials and results then have `params`.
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
        Set `done` at a feasible value that is this good.
    noisy : bool, optional
        Whether the values have random noise. By default a repeated point decides.
    polish : bool, optional
        Once the search has ended, ask for the points of a last descent before `done`
        is set, as `rcma_minimize` does.
    jac : bool, optional
        Whether you can tell derivatives. Trials then say where one is wanted, by
        `wants_jac`. Telling one has the same effect.
    keep_trials : int, optional
        The most rows in `trials`: the latest, and the best of the others. By default
        all are kept if the budget is at most 100,000, and otherwise 10,000, or fewer
        with over 100 variables. Under noise at least 500 are kept.
    outputs : dict, optional
        What is wanted of each named result of a trial: "minimize", "maximize", a
        ``(low, high)`` pair of limits, or an `Output`. Then `tell` takes a dict, and
        `fun` and `target` have the goal's own sign. Two to five goals make a search for
        their front, which takes no `target` or `atol`.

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
        keep_trials: int | None = None,
        outputs: Mapping[str, Any] | None = None,
    ) -> None:
        if jac is not None and not isinstance(jac, bool | np.bool_):
            raise TypeError(
                f"jac must be True or False here, not {jac!r}: compute the derivative "
                "where trial.wants_jac is set, and tell it as jac=."
            )
        polish = _flag(polish)
        options = Options.among(locals())
        self._begin(new_run(declare(bounds, options, jac), options))

    def _begin(self, run: Run) -> None:
        # These are the files that it has been loaded from or saved to.
        self._files: dict[Path, Since] = {}
        self._renumbered: dict[int, int] = {}
        self._lock = threading.RLock()
        self._hold(run)

    def _hold(self, run: Run) -> None:
        self._run, self._ledger = run, run.ledger
        run.ledger.room = TOLD_RESIDUALS

    def __setattr__(self, name: str, value: Any) -> None:
        if name in (*CHANGEABLE, "bounds", "outputs", "noisy"):
            raise AttributeError(f"{name} cannot be assigned: use change({name}=...).")
        if name in NAMES and type(self) is RCMAOptimizer:
            raise AttributeError(
                f"{name} cannot be assigned: pass it to a new RCMAOptimizer, and "
                "add this one's trials."
            )
        super().__setattr__(name, value)

    def __repr__(self) -> str:
        with self._lock:
            engine, best = self._run.engine, self._run.engine.answer()
            parts = [f"n={len(best.x)}", f"nfev={self._ledger.nfev}"]
            parts.append(f"pending={len(self._ledger.pending)}")
            if not best.is_feasible():
                parts.append(f"violation={best.evaluation.violation:.3g}")
            elif isinstance(judge := engine.judge, FrontJudge):
                parts.append(f"front={len(judge.front(self._ledger))}")
            elif best.found:
                sign = outputs.sign if (outputs := self._run.problem.outputs) else 1
                error = f" +/- {best.error:.2g}" if best.is_estimate() else ""
                parts.append(f"fun={sign * best.value():.6g}{error}")
            reason = engine.search_reason()
            status = f"stopped ({reason})" if reason else "searching"
            spent = engine.limits.hard_reason(self._ledger.told, self._ledger.nfev)
            if engine.polish.start is not None and not (spent or reason == "target"):
                status = "polishing"
        return f"<RCMAOptimizer {status}: {', '.join(parts)}>"

    @property
    def done(self) -> bool:
        """Whether the run has converged or met a limit. `ask` works regardless."""
        with self._lock:
            is_owed = self._ledger.queue and self._ledger.nfev < self._run.limits.maxfev
            return not is_owed and self._run.engine.reason() is not None

    @property
    def bounds(self) -> dict[str, Variable] | list[tuple[float, float]]:
        """Today's variables: a dict if they have names, or else their limits."""
        names, space = self._run.problem.names, self._run.problem.space
        if names:
            return dict(names.variables)
        return [*zip(space.low.tolist(), space.high.tolist(), strict=True)]

    @property
    def outputs(self) -> dict[str, Output] | None:
        """Today's goals and limits, if the outputs have names."""
        outputs = self._run.problem.outputs
        return dict(outputs.declared) if outputs else None

    @property
    def maxfev(self) -> int | None:
        """The budget, if there is one."""
        most = self._run.limits.maxfev
        return int(most) if most < np.inf else None

    @property
    def nfev(self) -> int:
        """The trials that have been told."""
        return self._ledger.nfev

    @property
    def pending(self) -> list[Trial]:
        """The trials that were asked and not yet told or cancelled, oldest first."""
        with self._lock:
            return [
                self._named(
                    Trial(id, trial.x.copy(), self._ledger.mark, trial.wants_jac)
                )
                for id, trial in self._ledger.pending.items()
            ]

    @property
    def trials(self) -> dict[str, np.ndarray]:
        """Every trial and added point, as columns that `pandas.DataFrame` takes.

        They are `id`, one for each variable, `value` or the outputs, any `violation`
        and `constraint_0` and so on, and `state`. Past `keep_trials`, a warning says
        how many rows were dropped.
        """
        with self._lock:
            table, ledger = table_of(self._run), self._ledger
            if ledger.dropped:
                warn(
                    f"trials lacks {ledger.dropped:,} earlier rows. It keeps the "
                    f"latest and the best, {ledger.capacity():,} in all: for more, "
                    "raise keep_trials."
                )
            return table

    def _named(self, trial: Trial) -> Trial:
        if names := self._run.problem.names:
            trial.params = names.params(trial.x)
        return trial

    def ask(self) -> Trial:
        """Return a point to evaluate, without ever waiting for other trials.

        Returns
        -------
        Trial
            The point is its `x`, and lies inside the bounds.
        """
        with self._lock:
            trial = self._run.engine.ask()
            return self._named(trial) if self._run.problem.names else trial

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
            engine = self._run.engine
            return [self._named(engine.ask()) for _ in range(n)]

    def tell(
        self,
        trial: Trial | int,
        value: float | Mapping[str, Any] | None = None,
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
        value : float or dict
            The objective at its `x`, or with `outputs` a dict of them. NaN is a failed
            trial, which ranks last. Further entries of a dict, text too, are kept in
            `trials`; without `outputs`, the objective is its entry ``"value"``. An
            ``"id"`` or a variable among them must be the trial's, but for rounding.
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
            plain = plain and not (
                self._ledger.width or self._run.problem.outputs or self._renumbered
            )
            if not (plain and self._run.engine.tell_if_plain(trial, value, violation)):
                outcome = value, violation, constraints, residuals, jac
                self._tell([trial], *([each] for each in outcome))

    def tell_batch(
        self,
        trials: Iterable[Trial | int],
        values: Any = None,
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
        values : iterable of float or dict, or table
            One value, or one row of outputs, for each.
        violation : float or array_like, optional
            One violation for all, or one for each. See `tell`.
        constraints, residuals : iterable of array_like, optional
            One vector for each trial. See `tell`.
        jac : iterable of array_like or None, optional
            One derivative, or None, for each trial.
        """
        trials = listed("trials", trials)
        if values is None and residuals is None:
            raise TypeError("values must be a sequence, with one entry for each trial.")
        columns = columns_of(
            len(trials), values, violation, constraints, residuals, jac
        )
        with self._lock:
            self._tell(trials, *columns)

    def _tell(self, trials: list[Any], *columns: list[Any]) -> None:
        reader = self._run.reader()
        ids = [self._pending_id(trial) for trial in trials]
        if len(set(ids)) < len(ids):
            raise ValueError("trials holds the same trial twice: tell each once.")
        for trial, id, value in zip(trials, ids, columns[0], strict=True):
            refuse_strangers(self._run, id, self._id_of(trial), value)
        n = self._ledger.variables
        evaluations = [
            reader.evaluation(*outcome, n, self._ledger.pending[id].tolerance)  # type: ignore[call-arg]
            for id, *outcome in zip(ids, *columns, strict=True)
        ]
        for id, evaluation, violation in zip(ids, evaluations, columns[1], strict=True):
            self._require_constraints(f"Trial {id}", evaluation, violation)
        for id, evaluation in zip(ids, evaluations, strict=True):
            self._run.tell(id, evaluation)

    def _require_constraints(
        self, name: str, outcome: Evaluation, violation: Any
    ) -> None:
        """Raise if a value would count as feasible only since nothing else is said."""
        is_bare = outcome.constraints is None and outcome.cost == outcome.value < np.inf
        if is_bare and self._ledger.width and not np.any(violation):
            raise ValueError(
                f"{name} lacks the constraints that others had: give constraints= or, "
                "if you know that it is feasible, violation=-1."
            )

    def cancel(self, trial: Trial | int) -> None:
        """Give up a trial. The search goes on without it, and does not think it bad.

        Parameters
        ----------
        trial : Trial or int
            A pending trial, or its `id`.
        """
        with self._lock:
            self._run.engine.cancel(self._pending_id(trial))

    def add(
        self,
        x: Any,
        value: Any = None,
        violation: Any = 0.0,
        *,
        constraints: ArrayLike | None = None,
        residuals: ArrayLike | None = None,
    ) -> None:
        """Report points that were evaluated elsewhere. They do not count in `nfev`.

        The best of those that come before the first trial is a guess, as `x0` is.

        Parameters
        ----------
        x : array_like, dict or table
            A point inside the bounds, or several: rows of an array, a list of dicts, or
            a table. One like `trials` brings its own values, outputs, constraints and
            states, and may have rows outside the bounds. If it has an `id` column, that
            gives the order, and rows that the study holds already are left out. One
            with the id and the design of a trial is that trial: it is told if pending,
            and otherwise must have the same outcome.
        value, violation, constraints, residuals
            As in `tell`, or for several points as in `tell_batch`: all are taken, or on
            an error none.
        """
        with self._lock:
            run, reader = self._run, self._run.reader()
            # A row may retire an option, which an error must undo.
            problem = replace(run.problem, names=copy.copy(run.problem.names))
            rows: Any = rows_of(x) if is_table(x, value) else None
            if rows is not None:
                told = value, violation, constraints, residuals
                points = points_in(problem, reader, rows, *told)
            else:
                outcome = reader.evaluation(value, violation, constraints, residuals)
                rows, points = [None], [(checked_point(problem, "x", x), outcome)]
            for (_, each), row in zip(points, rows, strict=True):
                has_state = "state" in getattr(row, "keys", tuple)()
                if each and (not has_state or str(row["state"]) == "pending"):
                    self._require_constraints("An added point", each, violation)
            places, answers = sorted_out(run, rows, points)
            for id, each in answers.items():
                self._require_constraints(f"Trial {id}", each, violation)
            run.problem = problem
            for id, each in answers.items():
                run.tell(id, each)
            for place in places:
                point, each = points[place]
                if former := former_settings(problem, rows[place], point):
                    self._ledger.former[self._ledger.last_added - 1] = former
                if each:
                    run.add(point, each)
                else:
                    run.engine.expect(self._ledger.next_added(), point)
        if known := len(points) - len(places) - len(answers):
            warn(
                f"Rows that the study holds already were not added: {known}. If they "
                "are new measurements, add them without their id column."
            )

    def enqueue(self, params: Any) -> None:
        """Have your own design asked next. It counts as any other trial does.

        Parameters
        ----------
        params : dict or array_like
            A value inside the bounds for each variable in use.
        """
        with self._lock:
            self._ledger.queue.append(
                checked_point(self._run.problem, "params", params)
            )

    def retry(self, id: Trial | int) -> None:
        """Have the point of a failed or cancelled trial asked next, under a new id.

        It goes before any enqueued designs. The failure is withdrawn, so it teaches the
        search nothing, and `maxfev` grows by the trial that it had cost.

        Parameters
        ----------
        id : int or Trial
            One of the ids in `trials`.
        """
        with self._lock:
            row = self._row(id)
            if not math.isnan(row.outcome.value) and row.state != "failed":
                raise ValueError(
                    f"trial {row.id} has not failed. To repeat it, use enqueue."
                )
            if not self._run.problem.space.holds(row.x):
                raise ValueError(
                    f"trial {row.id} lies outside today's bounds: to run it again, "
                    "widen them with change."
                )
            budget, place = self.maxfev, self._run.retry(row.id)
            for since in self._files.values():
                if place is not None:
                    since.note_inserted(self._ledger.enqueued + place)
                if self.maxfev != budget:
                    since.changes.append((None, None, {}, {"maxfev": self.maxfev}))
            self._note_amended(row.id)

    def change(
        self,
        bounds: Any = None,
        outputs: Mapping[str, Any] | None = None,
        *,
        earlier: Mapping[str, Any] | None = None,
        **limits: Any,
    ) -> None:
        """Go on with other variables, outputs or limits. Trials and their ids stay.

        Earlier rows are judged again, with no new evaluations. One that is outside the
        new bounds stays in `trials`, and is never the answer.

        Parameters
        ----------
        bounds : sequence of (low, high) pairs or dict, optional
            All the variables, in the form that they had. Named ones may be new.
        outputs : dict, optional
            All the outputs. If the goal changes, `target` is dropped.
        earlier : dict, optional
            The value that each new variable or output had in the trials so far. For an
            output, None says that it is unknown, and those trials are "incomplete".
        **limits
            Any of `maxfev`, `maxiter`, `maxtime`, `target`, `tol`, `atol` and
            `keep_trials`. They count from the start of the run, and None lifts one.
            `noisy` may be given too.

        Raises
        ------
        TypeError, ValueError
            If an argument is wrong, or a new variable lacks its earlier value. Nothing
            has changed then.
        """
        for name in limits.keys() - {*CHANGEABLE, "noisy"}:
            raise TypeError(
                f"change takes no {name!r}: it sets bounds, outputs, noisy, "
                f"{', '.join(CHANGEABLE)}."
            )
        with self._lock:
            arguments = reusable(bounds), outputs, earlier or {}, limits
            change(self._run, *arguments)
            dropped = drop_queued_outsiders(self._run)
            for since in self._files.values():
                for number in sorted(dropped, reverse=True):
                    since.note_dropped(number)
                since.changes.append(
                    (
                        None if bounds is None else self.bounds,
                        outputs and self.outputs,
                        *arguments[2:],
                    )
                )

    def amend(
        self,
        id: Trial | int,
        value: float | Mapping[str, Any] | None = None,
        violation: float = 0.0,
        *,
        constraints: ArrayLike | None = None,
        residuals: ArrayLike | None = None,
    ) -> None:
        """Correct the outcome of a trial or of an added point, or withdraw it.

        The search begins again from the rows of `trials`, so nothing remains of the
        wrong value. Pending trials stay pending, and the counts stay as they are.

        Parameters
        ----------
        id : int or Trial
            One of the ids in `trials`.
        value, violation, constraints, residuals
            As in `tell`. With none of them, the trial counts as cancelled. A new value,
            or some new outputs, leave the rest as it was told.
        """
        with self._lock:
            row = self._row(id)
            outcome = corrected(
                self._run, row, value, violation, constraints, residuals
            )
            if row.state != "complete":
                self._require_constraints(f"Trial {row.id}", outcome, violation)
            self._run.amend(row.id, outcome)
            self._note_amended(row.id)

    def _row(self, trial: Any) -> Row:
        id = self._id_of(trial)
        if id in self._ledger.pending:
            raise ValueError(f"trial {id} is still pending: use tell or cancel.")
        if (place := self._ledger.place_of(id)) < 0:
            raise ValueError(f"trials has no row with the id {id}: look it up there.")
        return self._ledger.row(place)

    def _note_amended(self, id: int) -> None:
        for since in self._files.values():
            since.amended.add(id)

    def result(self) -> OptimizeResult:
        """Return the state of the run, at any moment.

        Returns
        -------
        scipy.optimize.OptimizeResult
            With the fields that `rcma_minimize` documents, and `constraints` and
            `residuals` if any were told. `stop_reason` is None until `done`.
        """
        with self._lock:
            result = report(self._run.engine, self._run.engine.reason())
            constraints, outputs = (
                self._run.engine.answer().evaluation.constraints,
                self._run.problem.outputs,
            )
            own = self._ledger.width - (len(outputs.limits) if outputs else 0)
            if constraints is not None and own:
                result.constraints = constraints[:own].copy()
            return add_trials(
                in_users_terms(result, self._run), self._run, pending=True
            )

    def importances(self, output: str | None = None) -> dict[str, float]:
        """Say how much each variable matters, over the whole of its bounds.

        A Gaussian process is fitted to the trials. A variable's share is its total
        effect on that model (Sobol's index), alone and together with others.

        Parameters
        ----------
        output : str, optional
            The column of `trials` to explain. By default, the first goal.

        Returns
        -------
        dict
            Shares that add up to 1, by variable and largest first.

        Raises
        ------
        ValueError
            If fewer than five trials have a value, or there are over 200 variables.
        """
        with self._lock:
            problem, table = self._run.problem, table_of(self._run)
        if output is None:
            output = next(iter(problem.outputs.goals)) if problem.outputs else "value"
        others = table.keys() - {"id", *problem.columns()}
        known = [
            name for name in table if name in others and table[name].dtype == float
        ]
        if output not in known:
            raise ValueError(f"output must be one of {known}, not {output!r}.")
        return importances(variables_of(problem), table, output)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the whole run to a file, pending trials included.

        Parameters
        ----------
        path : str or path-like
            The file. It is replaced in one step, so a kill cannot leave half of it.
            If another process has changed it, the work of both is merged. Anything
            that this optimizer has not seen is kept in a numbered copy, with a warning.

        Raises
        ------
        OSError
            If it cannot be written. An earlier file is then left as it was.
        """
        with self._lock:
            target = atomic.as_path(path)
            with locked(target):
                run, renumbered = sharing.save(
                    target, self._run, self._files.get(target)
                )
                if run is not self._run:
                    self._hold(run)
                    self._files = {}
                    self._renumbered = {
                        old: renumbered.get(new, new)
                        for old, new in self._renumbered.items()
                    } | renumbered
                self._files[target] = Since.now(run.ledger, sharing.stamp_of(target))

    @classmethod
    @contextlib.contextmanager
    def open(cls, path: str | os.PathLike[str], bounds: Any = None) -> Iterator[Self]:
        """Lock a checkpoint, load it, and save it on leaving the ``with`` block.

        Jobs that share a file wait for their turn, so evaluate outside the block. It
        is saved even if the block raises.

        Parameters
        ----------
        path : str or path-like
            A file from `save`.
        bounds : dict, optional
            As in `load`.

        Yields
        ------
        RCMAOptimizer
        """
        target = atomic.as_path(path)
        target.stat()  # A mistyped name must leave no lock behind.
        with locked(target, shared=True):
            atomic.prepare(target)
            optimizer = cls.load(target, bounds)
            try:
                yield optimizer
            finally:
                optimizer.save(target)

    @classmethod
    def load(
        cls, path: str | os.PathLike[str], bounds: Any = None, *, rebuild: bool = False
    ) -> Self:
        """Return the optimizer that a checkpoint holds.

        The release that wrote the file continues bit for bit. Any other keeps the
        trials, population, best point and counts, and starts new searchers.

        Parameters
        ----------
        path : str or path-like
            A file from `save`, or from the `checkpoint` of `rcma_minimize`.
        bounds : dict, optional
            The named variables again. Only options other than numbers, text and
            tuples of those need it, since a file holds just their labels.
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
        target = atomic.as_path(path)
        stamp = sharing.stamp_of(target)
        run = sharing.with_options(checkpoint.load(target, rebuild), bounds, target)
        optimizer = cls.__new__(cls)
        optimizer._begin(run)
        optimizer._files[target] = Since.now(run.ledger, stamp)
        return optimizer

    def _id_of(self, trial: Any) -> int:
        if type(trial) is Trial:
            if trial._run != self._ledger.mark:
                raise ValueError(
                    f"trial {trial.id} comes from another optimizer: tell that one, "
                    "or use add(x, value) here."
                )
            return trial.id
        if isinstance(trial, numbers.Integral) and not isinstance(trial, bool):
            return int(trial)
        raise TypeError(f"trial must be a Trial from ask or its id, not {trial!r}.")

    def _pending_id(self, trial: Any) -> int:
        id = self._id_of(trial)
        # A save may have renumbered it. A Trial shows whether it is the other one.
        ours, theirs = (
            self._ledger.pending.get(each)
            for each in (self._renumbered.get(id, id), id)
        )
        if ours and not (
            theirs
            and type(trial) is Trial
            and np.array_equal(trial.x, theirs.x)
            and not np.array_equal(trial.x, ours.x)
        ):
            return self._renumbered.get(id, id)
        if id not in self._ledger.pending:
            cause = (
                "it was told or cancelled already"
                if self._ledger.last_added <= id < self._ledger.next_id
                else "it was never asked"
            )
            raise ValueError(
                f"trial {id} is not pending: {cause}. "
                "To report a point anyway, use add(x, value); to correct one, amend."
            )
        return id

    def __getstate__(self) -> tuple[bytes, dict[str, Any]]:
        """Pickle as a checkpoint, which later releases can open too."""
        ours = ("_run", "_ledger", "_lock")
        others = {name: each for name, each in vars(self).items() if name not in ours}
        with self._lock:  # A file holds only labels of the user's own options.
            others["_names"] = self._run.problem.names
            return b"".join(checkpoint.pack(self._run)), others

    def __setstate__(self, state: tuple[bytes, dict[str, Any]]) -> None:
        packed, others = state
        run = checkpoint.unpack(packed)
        run.problem = replace(run.problem, names=others.get("_names"))
        self._begin(run)
        vars(self).update(
            {name: others[name] for name in others.keys() - {"_names", "_stamps"}}
        )


def _flag(polish: Any) -> bool:
    if callable(polish):
        raise TypeError(
            "polish must be True or False here. Run your own method from result().x, "
            "and add its points."
        )
    return bool(polish)
