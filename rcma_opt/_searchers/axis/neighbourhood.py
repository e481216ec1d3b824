"""A local search of the integer variables."""

from dataclasses import replace
from typing import Any

import numpy as np

from rcma_opt._core.constants import CHUNK
from rcma_opt._core.evaluation import is_value
from rcma_opt._core.state import Array
from rcma_opt._searchers.axis.lattice import Lattice, distinct, quadratic_terms
from rcma_opt._searchers.axis.moves import MOST_EXCHANGES, other_values
from rcma_opt._searchers.context import Context
from rcma_opt._searchers.gradient.restoration import TIGHT_TOLERANCE, has_constraints
from rcma_opt._searchers.numerical import NumericalSearcher
from rcma_opt._searchers.start import Start

MOST_VARIABLES = 100  # At most so many variables are probed at once.
# Tries to reach the constraints: from any point, and from the run's best.
TRIES, TRIES_AT_THE_BEST = 3, 12


class Neighbourhood(NumericalSearcher):
    """Probes each integer one up and one down, and then tries several steps together.

    Under constraints a single step is often infeasible, as under any equality. The
    probes then make a linear model, which gives *exchanges*: steps that together meet
    it. The values of some exchanges make a quadratic model, which gives long moves.
    """

    def __init__(self, context: Context, start: Start) -> None:
        plain = replace(start, box=None)  # Its centre is a point of the run's own box.
        NumericalSearcher.__init__(self, "neighbourhood", context, plain)
        self.repairable = False
        self.centre = start.point
        self.here: Any = start.outcome
        self.phase = "probes"
        # The moves from the centre so far, and how much each has raised the value.
        self.tried: Array = np.empty(0)
        self.rises: list[float] = []
        self.untried = self.tried
        self.options = np.empty(0, int)  # The unordered variables still to be tried.
        self.stride, self.probed_cost = 1, self.best_cost
        self.step()

    def advance(self, points: Array, costs: list[float]) -> Array | None:
        """Take in a batch. Go on around the centre, or move, or finish."""
        if not costs:
            return self._probe()
        if self.phase == "options":
            return self._probe() if self._has_gained() else self._next_option()
        self.rises += [each.value - self.here.value for each in self.evaluations]
        if self.phase == "probes":
            if self.traits.constraints and has_constraints(self.here):
                return self._exchanges()
            if self._has_gained():
                return self._bolder(np.array(costs))
        elif self.phase == "exchanges":
            return self._walk()
        elif self.phase == "bolder":  # Steps that keep paying keep growing.
            moved = abs(self.best - self.centre) / np.fmax(
                self.box.integer_step, 1e-300
            )
            pays = self.best_cost < self.probed_cost and moved.max() > 2.5 * self.stride
            self.stride = 2 * self.stride if pays else max(self.stride // 4, 1)
        return self._move_on()

    def _has_gained(self) -> bool:
        return self.best_cost < self.here.cost

    def _move_on(self) -> Array | None:
        """Probe around a better point, or else try the moves that are left."""
        if self._has_gained():
            return self._probe()
        self.untried = distinct(self.untried, self.tried)
        if len(self.untried):
            count = 1 if self.here.violation else len(self.variables)
            return self._try("others", self.untried[:count])
        return self._next_option()

    def _next_option(self) -> Array | None:
        """Return the other options of the next unordered variable, or else finish."""
        box = self.box
        if not len(self.options):
            self.converged = box.dimension <= MOST_VARIABLES and not box.continuous
            return None
        variable, self.options, self.phase = (
            self.options[0],
            self.options[1:],
            "options",
        )
        steps = self.context.generator.permutation(
            other_values(box, self.centre, variable)
        )
        return self.centre + np.outer(
            steps[:CHUNK], np.arange(box.dimension) == variable
        )

    def _try(self, phase: str, moves: Array) -> Array | None:
        """Return the points of the moves that are new, or else go on without any."""
        moves = distinct(moves, self.tried)
        if not len(moves):
            return self._walk() if phase == "exchanges" else self._move_on()
        self.phase, self.tried = phase, np.concatenate([self.tried, moves])
        points = np.tile(self.centre, (len(moves), 1))
        points[:, self.variables] += moves * self.box.integer_step[self.variables]
        return points

    def _probe(self) -> Array | None:
        box, generator = self.box, self.context.generator
        assert self.best_evaluation
        self.centre, self.here = self.best, self.best_evaluation
        used = self.context.in_use(np.flatnonzero(box.integer_step).tolist(), self.best)
        integers = generator.permutation(np.array(used, int))
        # A linear model, as of the constraints, knows nothing of unordered options.
        self.options = integers[box.unordered[integers]][:MOST_VARIABLES]
        self.variables = variables = integers[~box.unordered[integers]][:MOST_VARIABLES]
        rooms = np.array([box.high - self.centre, self.centre - box.low])[:, variables]
        self.rooms = np.ceil(rooms / box.integer_step[variables]).ravel() - 1
        axes = np.eye(len(variables))
        self.tried, self.rises, self.untried = 0 * axes[:1], [0.0], axes[:0]
        if not len(variables):
            return self._next_option()
        return self._try("probes", np.r_[axes, -axes][self.rooms > 0])

    def _bolder(self, costs: Array) -> Array | None:
        """Return the steps that gained all at once, and the best of them repeated."""
        steps = self.tried[1:]
        joint, best = steps[costs < self.here.cost].sum(0), steps[np.nanargmin(costs)]
        moves = self.stride * np.array([joint, 3 * joint, 2 * best, 6 * best])
        self.probed_cost = self.best_cost
        return self._try("bolder", moves)

    def _exchanges(self) -> Array | None:
        """Return moves that meet the constraints' model, two for each first step."""
        self._model_constraints()
        values, n = self.here.constraints, len(self.variables)
        leads = self.gap(self.here.cost) <= 0
        if self.here.violation:
            firsts = np.zeros((TRIES_AT_THE_BEST if leads else TRIES, n))
        else:
            firsts = np.tile(np.r_[np.eye(n), -np.eye(n)][self.rooms > 0], (2, 1))
        prices = self.context.generator.random((len(firsts), 2 * n))
        moves, met = self.lattice.complete(firsts, values, self.rooms, prices)
        if self.here.violation:
            self.untried = moves[met]
            return self._try("others", self.untried[:1])
        pairs = self.lattice.pairs(values, self.rooms)
        self.untried = distinct(np.concatenate([moves[met], pairs]), self.tried[:1])
        known = np.isfinite(self.rises).all()  # Infeasible probes may have values.
        return self._try("exchanges", moves[met & ~known])

    def _model_constraints(self) -> None:
        values, steps = self.here.constraints, np.flatnonzero(self.rooms > 0)
        changes = np.zeros((len(self.rooms), len(values)))
        for step, outcome in zip(steps, self.evaluations, strict=True):
            if has_constraints(outcome):
                changes[step] = outcome.constraints - values
            else:
                self.rooms[step] = 0
        self.lattice = Lattice(changes)
        sizes = (abs(self.centre) / self.box.integer_step)[self.variables]
        scales = sizes @ np.maximum(*np.split(abs(changes), 2))
        excused = abs(values) * (not self.here.violation)
        halves, self.tolerance = self.traits.equalities[0], np.zeros(len(values))
        self.tolerance[halves] = np.maximum(TIGHT_TOLERANCE * scales, excused)[halves]

    def _walk(self) -> Array | None:
        """Return the ends of ever longer ways down a model of the values."""
        known, moves = np.array([*map(is_value, self.rises)]), self.untried
        if not (len(moves) and known[1:].any()):
            return self._move_on()
        terms = quadratic_terms(self.tried[known])
        model = np.linalg.lstsq(terms, np.array(self.rises)[known], rcond=1e-9)[0]
        predicted = quadratic_terms(moves) @ model
        moves = moves[predicted.argsort(kind="stable")[:MOST_EXCHANGES]]
        leads = self.gap(self.here.cost) <= 0
        self.untried = moves if leads else moves[: min((predicted < 0).sum(), TRIES)]
        stops = self.lattice.walk(moves, model, self.here.constraints, self.rooms)
        return self._try("others", stops)
