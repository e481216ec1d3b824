"""A study's result, which prints as what its user wants to know."""

import contextlib
import math
from collections import Counter
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
from scipy.optimize import OptimizeResult

from rcma_opt._core.pareto import thinned
from rcma_opt._problem.cells import is_missing, same
from rcma_opt._problem.outputs import SIGNS, Output
from rcma_opt._problem.variables import Choice, Variable
from rcma_opt._run.importances import importances
from rcma_opt._run.report import MINUS_INFINITY, SINGLE

RUNNERS_UP, MOST_ROWS = 3, 2000  # The designs that are shown, and that are looked at.
FRONT_ROWS = 20  # The most designs of a front that are shown.
DISTINCT = 0.1  # Designs differ from this share of a variable's range.
ON_BOUND, BINDING = 1e-3, 0.02  # Shares of a range, and of an output's spread.
MOST_VARIABLES = 30  # With more, the importances take too long to print unasked.
COUNT = "(trials)"  # The heading of the number of repeats.
ENDINGS = {
    None: "The search is under way.",
    "converged": "The search has ended, since it no longer finds better designs.",
    "target": "The search has met its target.",
    "maxfev": "The budget is spent.",
    "maxiter": "The search has met its limit on iterations.",
    "maxtime": "The time is up.",
    "unbounded": "The goal improves without limit: check its sign, or add bounds.",
    "nonfinite": "The search has given up, since every trial fails.",
}


class StudyResult(OptimizeResult):
    """The result of a study with named variables or outputs. It prints as a summary."""

    def describe(
        self,
        variables: Mapping[str, Variable],
        outputs: Mapping[str, Output],
        queued: int = 0,
    ) -> None:
        """Learn what the study has declared, and how many designs wait to be asked."""
        # An attribute of an OptimizeResult would become one of its keys.
        self.__dict__.update(
            _variables=dict(variables), _declared=dict(outputs), _queued=queued
        )

    def __repr__(self) -> str:
        return "\n".join(_Summary(self, **vars(self)).lines())


class _Summary:
    def __init__(
        self,
        result: OptimizeResult,
        _variables: dict[str, Variable],
        _declared: dict[str, Output],
        _queued: int = 0,
    ) -> None:
        self.result, self.table, self.queued = result, result.trials, _queued
        self.variables, self.declared = (
            _variables,
            _declared or {"value": Output("minimize")},
        )
        self.goals = [name for name, each in self.declared.items() if each.goal]
        self.goal = self.goals[0]
        self.params = result.get("params") or dict(
            zip(_variables, result.x.tolist(), strict=True)
        )
        self.outputs = result.get("outputs", {"value": result.fun})
        errors = np.broadcast_to(result.fun_error, len(self.goals))
        self.errors = dict(zip(self.goals, errors.tolist(), strict=True))

    def lines(self) -> Iterator[str]:
        """Yield the best design, what holds it there, its rivals, and the progress."""
        result = self.result
        states = Counter(self.table["state"].tolist())
        if np.isfinite(result.fun).all() or result.get("maxcv") or states["complete"]:
            yield from self._best()
            yield from _listed("Limits that bind", self._binding())
            yield from _listed("On a bound", self._on_bounds())
            for goal in self.goals:
                title = f"What matters for {_text(goal)}"
                yield from _listed(title, self._importances(goal))
            yield from self._front() if "front" in result else self._runners_up()
            yield ""
        elif states["outside"] or states["incomplete"]:
            yield "No trial inside today's bounds has all its results yet."
        else:
            yield "No trial has succeeded yet."
        counts = ", ".join(f"{count:,} {state}" for state, count in states.items())
        if dropped := result.get("trials_dropped"):
            counts += f", and {dropped:,} earlier ones"
        yield f"Trials: {counts or 'none'}. {self._ending()}"
        if self.queued and result.stop_reason == "maxfev":
            yield (
                f"Enqueued designs still waiting: {self.queued:,}. "
                "To run them, raise maxfev."
            )

    def _ending(self) -> str:
        if self.result.message.startswith(MINUS_INFINITY):
            return "Nothing can beat -inf. If it stands for a failure, make it nan."
        return ENDINGS.get(self.result.stop_reason, "The search was stopped.")

    def _best(self) -> Iterator[str]:
        result = self.result
        is_feasible = not result.get("maxcv")
        title = "A balanced design" if "front" in result else "Best design"
        title += " (measured only once)" * (SINGLE in result.message)
        yield title if is_feasible else "No design meets the limits yet. The nearest"
        width = max(len(_text(name)) for name in [*self.params, *self.outputs])
        for name, value in self.params.items():
            yield f"  {_text(name):<{width}} = {_text(value, 10)}"
        yield "Its outputs" if "outputs" in result else "Its result"
        for name in dict.fromkeys([*self.declared, *self.outputs]):
            if not is_missing(value := self.outputs.get(name)):
                error = f" +/- {self.errors[name]:.2g}" if self.errors.get(name) else ""
                wish = (
                    _wish(self.declared[name])
                    if "outputs" in result and name in self.declared
                    else ""
                )
                yield f"  {_text(name):<{width}} = {_text(value)}{error}{wish}"

    def _limits(self) -> list[tuple[str, int, float]]:
        """Return each limit's column, the side on which it is broken, and its level."""
        told = range(len(self.result.get("constraints", ())))
        return [
            (name, sign, level)
            for name, each in self.declared.items()
            for sign, level in [(-1, each.low), (1, each.high)]
            if level is not None
        ] + [(f"constraint_{i}", 1, 0.0) for i in told]

    def _binding(self) -> Iterator[str]:
        """Yield the limits that are broken, or near for their output's spread."""
        told = enumerate(self.result.get("constraints", ()))
        values = self.outputs | {f"constraint_{i}": each for i, each in told}
        for name, sign, level in self._limits():
            value = values.get(name)
            column = (
                self.table[name] if self.table[name].dtype == float else np.empty(0)
            )
            if isinstance(value, int | float) and np.isfinite(column).any():
                spread = np.ptp(np.quantile(column[np.isfinite(column)], [0.05, 0.95]))
                if (excess := sign * (value - level)) >= -BINDING * spread:
                    broken = " (broken)" * bool(excess > 0 and self.result.get("maxcv"))
                    relation = "<=" if sign > 0 else ">="
                    yield f"{_text(name)} {relation} {level:g}{broken}"

    def _on_bounds(self) -> Iterator[str]:
        for name, value in self.params.items():
            each = self.variables[name]
            if not isinstance(each, Choice) and each.low != each.high:
                for side, bound in [("lower", each.low), ("upper", each.high)]:
                    if bound is not None and self._gap(name, value, bound) <= ON_BOUND:
                        yield f"{_text(name)} ({side})"

    def _importances(self, goal: str) -> Iterator[str]:
        if 1 < len(self.variables) <= MOST_VARIABLES:
            with contextlib.suppress(ValueError):  # There are too few trials.
                shares = importances(self.variables, self.table, goal)
                yield from (
                    f"{_text(name)} {share:.0%}" for name, share in shares.items()
                )

    def _front(self) -> Iterator[str]:
        """Yield the front or, of a long one, its ends and some designs between."""
        front = self.result.front
        if count := len(front["id"]):
            signs = [SIGNS[str(self.declared[name].goal)] for name in self.goals]
            rows = thinned(self.result.optima_energies * signs, FRONT_ROWS)
            shown = f", of which {len(rows)} are shown" * (len(rows) < count)
            means = ", as means of repeats" * any(self.errors.values())
            yield f"The front has {count:,} design{'s' * (count > 1)}{means}{shown}"
            yield from self._rows(front, [*rows], ["id"])

    def _rows(
        self, table: dict[str, np.ndarray], rows: list[int], first: list[str]
    ) -> Iterator[str]:
        names = dict.fromkeys([*first, *self.goals, *self.variables, *self.declared])
        cells = [[*map(_text, names)]]
        for row in rows:
            values = (table[name][row] for name in names)
            cells.append(["" if is_missing(each) else _text(each) for each in values])
        widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
        for line in cells:
            yield "  " + "  ".join(map(str.rjust, line, widths))

    def _runners_up(self) -> Iterator[str]:
        table, designs, chosen = self._designs(), [self.params], list[int]()
        scores = SIGNS[str(self.declared[self.goal].goal)] * table[self.goal]
        for row in np.argsort(scores, kind="stable")[:MOST_ROWS]:
            design = {name: table[name][row] for name in self.variables}
            if len(chosen) < RUNNERS_UP and all(
                self._differ(design, each) for each in designs
            ):
                designs.append(design)
                chosen.append(row)
        if chosen and self.result.fun_error:
            yield "Next best distinct designs, whose means of few trials may be lucky"
            yield from self._rows(table, chosen, [COUNT])
        elif chosen:
            yield "Next best distinct designs"
            yield from self._rows(table, chosen, [])

    def _designs(self) -> dict[str, np.ndarray]:
        """Return the feasible rows or, under noise, the means that meet the limits."""
        table, states = self.table, self.table["state"]
        if not self.result.fun_error:
            return {name: each[states == "complete"] for name, each in table.items()}
        rows = np.flatnonzero(
            np.isin(states, ["complete", "infeasible"]) & np.isfinite(table[self.goal])
        )
        cells = zip(*(table[name][rows] for name in self.variables), strict=True)
        _, firsts, points, counts = np.unique(
            [*map(repr, cells)],
            return_index=True,
            return_inverse=True,
            return_counts=True,
        )
        means = {
            name: np.bincount(points, each[rows]) / counts
            if each.dtype == float and name not in self.variables
            else each[rows[firsts]]
            for name, each in table.items()
        }
        feasible = np.bincount(points, states[rows] == "complete") > 0
        for name, sign, level in self._limits():
            if means[name].dtype == float:
                feasible &= sign * (means[name] - level) <= 0
        return {
            name: each[feasible] for name, each in (means | {COUNT: counts}).items()
        }

    def _differ(self, first: dict[str, Any], second: dict[str, Any]) -> bool:
        return any(
            self._gap(name, first[name], second.get(name)) >= DISTINCT for name in first
        )

    def _gap(self, name: str, first: Any, second: Any) -> float:
        """Return the distance between two values, as a share of their range."""
        each: Any = self.variables[name]
        if is_missing(first) or is_missing(second):
            return float(is_missing(first) != is_missing(second))
        if isinstance(each, Choice) or not math.isfinite(second):
            return float(not same(first, second))
        warp = math.log if each.log else float
        span = warp(each.high) - warp(each.low)
        scale = span if span < math.inf else max(abs(warp(first)), abs(warp(second)), 1)
        return abs(warp(first) - warp(second)) / (scale or 1.0)


def _listed(title: str, items: Iterator[str]) -> Iterator[str]:
    if text := ", ".join(items):
        yield f"{title}: {text}"


def _wish(output: Output) -> str:
    limits = [("at least", output.low), ("at most", output.high)]
    words = [f"{side} {level:g}" for side, level in limits if level is not None]
    words = [output.goal, *words] if output.goal else words
    return f"  ({', '.join(words)})" * bool(words)


def _text(value: Any, digits: int = 6) -> str:
    """Return a value on one line, with no code that a terminal would obey."""
    text = f"{value:.{digits}g}" if isinstance(value, float) else str(value)
    return text if text.isprintable() else repr(text)
