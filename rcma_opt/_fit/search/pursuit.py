"""Matching pursuit (Mallat and Zhang): a term moves to where the residuals need it."""

import itertools
import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from rcma_opt._core.constants import CHUNK
from rcma_opt._core.evaluation import SAVED_RESIDUALS
from rcma_opt._core.randomness import Randomness
from rcma_opt._core.state import Array
from rcma_opt._fit.search.context import scales_in, without_spikes
from rcma_opt._fit.search.pattern import bumps, sketch, waves
from rcma_opt._fit.search.projection import LEAST_RIDGE
from rcma_opt._fit.search.terms import Move, Terms
from rcma_opt._searchers.context import Context
from rcma_opt._searchers.gradient.linearisation import damped_solution
from rcma_opt._searchers.numerical import NumericalSearcher
from rcma_opt._searchers.start import Start

STEP = 1e-7  # A slope is measured over this share of a variable's size.
BUMPS, WAVES = 4, 4  # The features of the residuals that are tried.
PLACES = 24  # Points across the data, for a variable that moves alone.
MOST_CANDIDATES, MOST_ALONE = 200, 5
LARGEST_BLOCK = 3  # The most nonlinear variables that one term has, as a peak does.
LONE_SHARE = 0.2  # This share of pursuits moves single variables, not whole terms.
NOVEL_SHARE = 0.5  # This share seeks only what no term explains yet.
RIDGE = 1e-9  # This share of each term's sum of squares is added, to solve for heights.
DISTINCT = 1e-7  # Slopes of one length differ by at least this, or by mere errors.
FADED = 1e-6  # A term this small beside the residuals needs a height to show a shape.
SAME_SHAPE = 0.9  # The cosine above which a moved term is the old one.


class Pursuit(NumericalSearcher):
    """Moves the least useful term of a fit to the bumps and waves of its residuals.

    A *term* is a linear variable, its *owner*, with the variables whose slopes it
    scales. No role is known, so each of those is tried as a place, a width, a
    frequency and a period. A candidate takes one evaluation: what it changes is fitted
    to the residuals beside the slopes of all the other variables.

    It measures the `owners`, and the `lead`: the best candidate, with the linear
    variables solved for. If the lead moves a `linear` variable, that is only locally
    linear.
    It repeats no move that was `tried`, and leaves the `spared` owner's term in place.
    """

    def __init__(
        self,
        context: Context,
        start: Start,
        random: Randomness,
        linear: list[int],
        owners: dict[int, int],
        tried: Sequence[Move] = (),
        spared: int | None = None,
    ) -> None:
        NumericalSearcher.__init__(self, "pursuit", context, start)
        self.measurements = Terms()
        self.reads_residuals = True
        self.random, self.linear, self.owners = random, linear, dict(owners)
        self.others = [i for i in self.box.continuous if i not in linear]
        self.measurements.owners = self.owners
        self.tried, self.spared = [*tried], spared
        self.owner: int | None = None
        self.phase = "slopes"
        self.vectors: Any = {}
        self.queue: list[Array] = []
        self.pull, self.winner = 0.0, start.point
        self.step()

    def advance(self, points: Array, costs: list[float]) -> Array | None:
        """Measure the slopes, score the candidates, and solve for the best."""
        if not costs:
            return self._stencils()
        outputs = [without_spikes(self.context, each) for each in self.evaluations]
        if self.phase == "slopes":
            if outputs[0] is None:
                return None
            self._take_slopes(points, outputs)
        elif not self.vectors:  # A checkpoint has left them out.
            return None
        elif self.phase == "candidates":
            self._score(points, outputs)
        else:
            self._solve(points, outputs)
            self.pull = 0.0
        if self.queue:
            self.phase, batch = "candidates", self.queue[:CHUNK]
            del self.queue[:CHUNK]
            return np.array(batch)
        if not self.pull:
            self.vectors = {}
            return None
        return self._about_the_winner()

    def _about_the_winner(self) -> Array:
        """Return the points that solve for the best candidate's linear variables."""
        self.phase, point = "solving", self.winner
        moved = np.flatnonzero(point != self.start.point).tolist()
        solved = [*self.linear, *(self.hidden if self.alone else [])]
        # A linear variable can bring a new shape only if it had no slope before. If
        # this one had, it was wrongly taken for linear, and the others are in doubt.
        if moved[0] in self.linear and self.visible[moved[0]]:
            self.measurements.is_linear = {moved[0]: False}
            solved = self.box.continuous
        solved = [i for i in solved if i not in moved]
        sizes, origin = (
            np.maximum(abs(point), 1e-3 * abs(point[solved]).max(initial=0.0)),
            point.copy(),
        )
        # The old values of the linear variables may be so large as to drown the data.
        linear = [i for i in solved if i in self.linear]
        origin[linear] = np.clip(0.0, *self.box.reach(point))[linear]
        return np.vstack([origin, origin + np.diag(self._steps(origin, sizes))[solved]])

    def _steps(self, point: Array, sizes: Array) -> Array:
        """Return steps of these sizes, or of 1 for a zero, that stay in the box."""
        box, steps = self.box, np.where(sizes == 0, 1.0, sizes)
        above, below = box.high - point, point - box.low
        return np.where(above >= below, 1, -1) * np.minimum(
            steps, np.fmax(above, below) / 2
        )

    def _stencils(self) -> Array:
        """Return steps from the start, and again with each owner scaled differently."""
        point, count = self.start.point, len(self.linear)
        steps, self.factors = (
            np.diag(STEP * self._steps(point, abs(point))),
            np.linspace(0.5, 0.9, count),
        )
        scaled = point.copy()
        scaled[self.linear] *= self.factors
        steps[self.linear] /= math.sqrt(STEP)
        self.unowned = [i for i in self.others if i not in self.owners]
        again = [scaled, *(scaled + steps[self.unowned])] if self.unowned else []
        return np.array([point, *(point + steps), *again])

    def _take_slopes(self, points: Array, outputs: list[Any]) -> None:
        n, base = self.box.dimension, outputs[0]
        changes = np.array(
            [0 * base if each is None else each - base for each in outputs]
        )
        lengths = np.linalg.norm(changes[1 : n + 1], axis=1)
        for row, i in enumerate(self.unowned if self.linear else [], n + 2):
            first, second = changes[1 + i], changes[row] - changes[n + 1]
            misfits = np.linalg.norm(second - self.factors[:, None] * first, axis=1)
            if misfits.min() < 0.1 * lengths[i] / len(self.linear):
                self.owners[i] = self.linear[misfits.argmin()]
        self.visible = visible = lengths > 1e-13 * np.linalg.norm(base)
        columns = changes[1 : n + 1] / np.where(visible, lengths, np.inf)[:, None]
        steps = points[1 : n + 1].diagonal() - points[0]
        shapes = changes[1 : n + 1] * (points[0] / np.where(steps, steps, 1))[:, None]
        self.hidden = [i for i in self.others if not visible[i]]
        self.term, owner = self._choose(columns, np.linalg.norm(shapes, axis=1))
        removed = 0 * base if owner is None else shapes[owner]
        # What a term of a sum explains now would draw it back, so some ignore that.
        is_sum = len({*self.owners.values()}) > 1
        rest = columns
        if owner is not None and not (is_sum and self.random.uniform() < NOVEL_SHARE):
            rest = np.delete(columns, [owner, *self.term], 0)
        axes, sizes, _ = np.linalg.svd(rest.T, full_matrices=False)
        basis = axes[:, sizes > DISTINCT]
        target = base - removed - basis @ ((base - removed) @ basis)
        self.vectors = {
            "base": base,
            "removed": removed,
            "basis": basis,
            "target": target,
        }
        self.sign = 0.0
        if (
            owner is not None and self.random.uniform() < 0.5
        ):  # Most heights are positive.
            self.sign = math.copysign(1.0, points[0][owner])
        self.owner, self.queue = owner, self._candidates(base, target, columns)
        scales = scales_in(self.context)
        is_faded = np.linalg.norm(removed) < FADED * np.linalg.norm(base)
        if scales and owner is not None and is_faded:
            self.sign = abs(self.sign)
            for candidate in self.queue:
                candidate[owner] = scales.height

    def _choose(self, columns: Array, sizes: Array) -> tuple[list[int], int | None]:
        """Return the variables to move, and their owner if they have one."""
        random, continuous = self.random, self.box.continuous
        is_lost = any(i not in self.owners for i in self.hidden)
        share = LONE_SHARE * (1 + 2 * is_lost) / max(len({*self.owners.values()}), 1)
        self.alone = random.uniform() < share
        if self.alone or not self.others:
            self.alone, order = True, self.context.generator.permutation(continuous)
            return order[:MOST_ALONE].tolist(), None
        # Removing a term costs what the other variables cannot make up for.
        _, values, axes = np.linalg.svd(
            np.r_[columns.T, DISTINCT * np.eye(len(sizes))], False
        )
        uses = sizes**2 / np.square(axes.T / values).sum(axis=1)
        terms: list[tuple[float, list[int], int | None]] = [
            (
                uses[owner],
                [i for i in self.others if self.owners.get(i) == owner],
                owner,
            )
            for owner in {*self.owners.values()} & {*self.linear}
        ]
        if strays := [i for i in self.others if self.owners.get(i) not in self.linear]:
            first = strays[random.index(len(strays))]
            terms.append((0.0, [i for i in strays if abs(i - first) <= 2], None))
        terms = sorted((term for term in terms if term[1]), key=lambda term: term[:2])
        if self.spared is not None:
            terms = [term for term in terms if term[2] != self.spared] or terms
        _, variables, owner = terms[int(len(terms) * random.uniform() ** 2.5)]
        # A variable has one owner but may serve two terms, as a line's centre does if
        # the baseline is tilted about it. Among few, the term may need any of them.
        may_share = len(variables) == 1 < len(self.others) <= LARGEST_BLOCK
        return self.others if may_share else variables, owner

    def _candidates(self, base: Array, target: Array, columns: Array) -> list[Array]:
        scales, point = scales_in(self.context), self.start.point
        if not (scales and scales.lines):
            return []
        order, x = scales.lines[self.random.index(len(scales.lines))]
        moves = [*self._places(x, base[order])]
        if not self.alone:
            moves += self._frequencies(x, target[order], columns[:, order])
        limits, box, candidates = self.context.reach.limits(point), self.box, []
        for move in moves:
            candidate = point.copy()
            for i, value in move.items():
                candidate[i] = np.log(value) if box.logarithmic[i] else value
            moved = [*move]
            inside = (box.low < candidate) & (candidate < box.high)
            if (
                (candidate != point).any()
                and inside[moved].all()
                and (abs(candidate) <= limits).all()
            ):
                candidates.append(candidate)
        kept = self.context.generator.permutation(len(candidates))[:MOST_CANDIDATES]
        return [candidates[each] for each in kept]

    def _places(self, x: Array, residuals: Array) -> Iterator[dict[int, float]]:
        """Put one variable at a bump, and make another its width or its other end."""
        term = self.term
        if self.alone or len(term) == 1:
            shares = (np.arange(PLACES) + self.random.uniform()) / PLACES
            yield from ({i: place} for i in term for place in np.quantile(x, shares))
        for _, left, right in bumps(x, residuals, BUMPS):
            centre, width = (left + right) / 2, right - left
            # An edge has no slope, and may be a sum, as of a start and a length.
            edges, point = [i for i in term if i in self.hidden], self.start.point
            for i, j in itertools.permutations(edges, 2):
                yield {i: point[i] + width, j: point[j] - width}
            for i in term:
                yield from ({i: place} for place in (centre, left, right))
                for j in (j for j in term if j != i and not self.alone):
                    yield from ({i: centre, j: k * width} for k in (0.2, 0.45, 1))
                    yield from ({i: left, j: end} for end in (width, right))

    def _frequencies(
        self, x: Array, target: Array, columns: Array
    ) -> list[dict[int, float]]:
        """Set one variable by a wave, in the usual units or in those that it shows."""
        moves, point, peaks = [], self.start.point, waves(x, target, WAVES)
        for i in self.term:
            shown = [now for score, now in waves(x, columns[i], 1) if score > 2]
            for _, cycles in peaks:
                values = [
                    cycles,
                    math.tau * cycles,
                    1 / cycles,
                    1 / (math.tau * cycles),
                ]
                if not self.box.logarithmic[i]:
                    values += [
                        point[i] * (cycles / now) ** k for now in shown for k in (1, -1)
                    ]
                # Any other may be a phase, which must not be left in quadrature.
                moves += [{i: value} for value in values]
                for j in (j for j in self.term if j != i and abs(j - i) <= 4):
                    phase = math.pi * self.random.uniform()
                    moves += [{i: value, j: phase} for value in values]
        return moves

    def _score(self, points: Array, outputs: list[Any]) -> None:
        """Rank the candidates by the part of the residuals that each would explain."""
        base, removed, basis, target = self.vectors.values()
        for point, output in zip(points, outputs, strict=True):
            if output is None:
                continue
            shape = output - base + removed
            length = np.linalg.norm(shape)
            is_old = abs(shape @ removed) > SAME_SHAPE * length * np.linalg.norm(
                removed
            )
            new = shape - basis @ (shape @ basis)
            if np.linalg.norm(new) > 1e-7 * length > 0 and not is_old:
                pull = -(new @ target) / np.linalg.norm(new)
                if pull * self.sign >= 0 and abs(pull) > self.pull:
                    self._consider(point, shape, float(abs(pull)))

    def _consider(self, point: Array, shape: Array, pull: float) -> None:
        """Take a candidate as the best so far, unless its move has been tried."""
        owner, outline = self.owner, sketch(shape)
        outline /= np.linalg.norm(outline)
        tried = (each for other, each in self.tried if other == owner)
        if not any(abs(each @ outline) > SAME_SHAPE for each in tried):
            self.pull, self.winner = pull, point.copy()
            self.measurements.move = owner, outline
            if owner is not None:
                self.winner[owner] = self.start.point[owner]

    def _solve(self, points: Array, outputs: list[Any]) -> None:
        if any(output is None for output in outputs):
            return
        effects = np.reshape(outputs[1:], (-1, len(outputs[0]))) - outputs[0]
        squares = np.square(effects).sum(axis=1)
        # The ridge keeps two like terms from growing huge, to cancel each other. A
        # baseline far from the origin has to, and its terms own no variable.
        moved = (points[1:] != points[0]).argmax(axis=1)
        is_term = np.isin(moved, [*self.owners.values(), *self.others])
        ridge = np.where(is_term, RIDGE, LEAST_RIDGE) * squares + (squares == 0)
        shares = -damped_solution(effects, outputs[0], ridge)
        solved = points[0] + shares @ (points[1:] - points[0])
        self.measurements.lead = solved.clip(*self.box.reach(self.start.point))

    def spread_out(self) -> bool:
        """Return False, since most points differ in only a few variables."""
        return False

    def __getstate__(self) -> dict[str, Any]:
        large = self.traits.residuals > SAVED_RESIDUALS
        state = NumericalSearcher.__getstate__(self)
        return {**state, "vectors": {}} if large else state
