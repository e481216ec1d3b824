"""A search of the whole frame by expected improvement, for choices and for batches."""

import math
from contextlib import suppress

import numpy as np
from scipy.special import log_ndtr, ndtr

from rcma_opt._core.evaluation import (
    Evaluation,
    are_values,
    is_measured,
    is_value,
    split,
)
from rcma_opt._core.state import Array, State
from rcma_opt._searchers.surrogate.compass import Proposal
from rcma_opt._searchers.surrogate.mixed_process import MixedProcess, usual_logs
from rcma_opt._searchers.surrogate.region import snap
from rcma_opt._searchers.surrogate.spacing import Spacing

MOST_POINTS = 150  # In one fit: the best, and the latest.
CANDIDATES, ROUNDS = 160, 3
PARENTS = 5  # The best points, or candidates, whose variations are the next ones.
RETUNING = 1.12  # The factor by which the outcomes grow between two fits of a kernel.
KNEE = 0.35  # Rises above the best value are compressed from this quantile on.
# The points crowd where values are good, so elsewhere they are worse than their mean,
# by about so many deviations.
PESSIMISM = 1.0
RIVAL_TURN = 4  # One point in so many does without one of the best point's options.
FAILURE_ODDS = 3.0  # The power of the chance of success, by which a gain is weighed.


class GlobalSearch(State):
    """Takes the variation of a good point whose expected improvement is highest.

    That is weighed by the chances that the point meets the constraints, and does not
    fail (Gardner et al. 2014). Points in flight count as known, which spreads a batch.
    An option looks poor until the other variables suit it, so some points only try to
    improve on the best of the rival options.

    Attributes
    ----------
    centre : numpy.ndarray
        The best point: under noise, by the model.
    """

    def __init__(self, spacing: Spacing) -> None:
        self.spacing, self.context = spacing, spacing.context
        self.centre = self.context.incumbent.point
        self.points: list[Array] = []
        self.outcomes: list[Evaluation] = []
        self.told = self.tuned_at = 0
        self.logs: dict[str, Array] = {}

    def tell(self, point: Array, outcome: Evaluation, length: float | None) -> None:
        """Take in the outcome of any point."""
        self.told += 1
        self.points.append(self._canonical(point))
        self.outcomes.append(outcome.without_residuals())

    def propose(self, pending: list[Array]) -> Proposal | None:
        """Return a point that is neither known nor pending, if one is found."""
        taken = np.array([*self.points, *map(self._canonical, pending)])
        if not self._knows_enough():
            return self.spacing.far_from(taken)
        try:
            with np.errstate(all="ignore"):
                return self._best_candidate(taken)
        except np.linalg.LinAlgError:
            return None

    def recentre(self) -> None:
        """Move the centre by the outcomes that have come since the last proposal."""
        if self.told:
            self.centre = self.points[self._ranking()[0]]
        if self._knows_enough():
            with np.errstate(all="ignore"), suppress(np.linalg.LinAlgError):
                self._fit(np.empty(0))

    def _knows_enough(self) -> bool:
        known = self.told + len(self.context.history.beyond)
        costs = {each.cost for each in self.outcomes if each.cost < math.inf}
        return known >= min(self.context.box.dimension, 6) + 4 and len(costs) > 1

    def _ranking(self) -> np.ndarray:
        return np.argsort([each.cost for each in self.outcomes], kind="stable")

    def _best_candidate(self, taken: Array) -> Proposal | None:
        ranking = self._ranking()
        objective, level, limits = self._fit(taken[self.told :])
        axis = self._rival_axis() if len(taken) % RIVAL_TURN == 0 else None
        if axis is not None:
            rivals = ranking[taken[ranking, axis] != self.centre[axis]]
            if len(rivals):
                theirs = objective.predict(self._unit(taken[rivals[:1]]))[0].item()
                parents, goal = taken[rivals[:PARENTS]], max(level, theirs)
                if found := self._climb(parents, objective, goal, limits, taken, axis):
                    return found
        return self._climb(taken[ranking[:PARENTS]], objective, level, limits, taken)

    def _rival_axis(self) -> int | None:
        """Return any one of the choices that the best point uses."""
        space = self.context.space
        if space is None:
            return None
        axes = np.flatnonzero(self.context.box.unordered & space.used_by(self.centre))
        return int(self.context.generator.choice(axes)) if len(axes) else None

    def _climb(
        self,
        parents: Array,
        objective: MixedProcess,
        level: float,
        limits: list[tuple[MixedProcess, float]],
        taken: Array,
        axis: int | None = None,
    ) -> Proposal | None:
        """Return the best new descendant that differs from the centre along `axis`."""
        seen, pending = {each.tobytes() for each in taken}, taken[self.told :]
        best, most = None, -math.inf
        for number in range(ROUNDS):
            points = self._variations(parents, 0.3 * (number == 0))
            z = self._unit(points)
            gains = _log_improvement(level, *objective.predict(z))[:, 0]
            for model, power in limits:
                mean, deviation = model.predict(z)
                gains += power * log_ndtr(-mean / deviation).sum(axis=1)
            gains[[each.tobytes() in seen for each in points]] = -math.inf
            if axis is not None:
                gains[points[:, axis] == self.centre[axis]] = -math.inf
            order = np.argsort(-gains, kind="stable")
            for row in order[gains[order] > most]:
                if self.spacing.is_new(points[row], pending):
                    best, most = points[row], gains[row]
                    break
            parents = points[order[:PARENTS]]
        return None if best is None else (best, None)

    def _fit(
        self, pending: Array
    ) -> tuple[MixedProcess, float, list[tuple[MixedProcess, float]]]:
        """Return the objective's model, its best value, and the models of limits."""
        kept, half = np.arange(self.told), MOST_POINTS // 2
        if self.told > MOST_POINTS:
            kept = np.union1d(self._ranking()[:half], kept[-half:])
        rows = [(self.points[i], self.outcomes[i]) for i in kept]
        if any(is_value(each.cost) for _, each in rows):
            rows += self.context.history.beyond[-half:]
        points, traits = np.array([point for point, _ in rows]), self.context.traits
        outcomes = [traits.with_margin(outcome) for _, outcome in rows]
        inside = np.arange(len(rows)) < len(kept)
        z, box, tunes = (
            self._unit(points),
            self.context.box,
            self.told >= RETUNING * self.tuned_at,
        )
        self.tuned_at = self.told if tunes else self.tuned_at

        def model(name: str, values: Array, rows: np.ndarray) -> MixedProcess:
            logs = self.logs.get(name, usual_logs(box.dimension))
            columns = values[rows].reshape(rows.sum(), -1)
            is_new, pessimism = name not in self.logs, PESSIMISM * (name == "objective")
            process = MixedProcess(
                z[rows], columns, box.unordered, logs, tunes or is_new, pessimism
            )
            self.logs[name] = process.logs
            return process

        costs = np.array([each.cost for each in outcomes])
        feasible, values = (
            are_values(costs),
            np.array([each.value for each in outcomes]),
        )
        if not feasible.any():  # Find a feasible point first.
            values, feasible = split(costs)[1], costs < math.inf
            values[~feasible] = math.nan
        valued = are_values(values)
        # A far better row outside the bounds would hide the differences inside them.
        rises = (values - values[valued & inside].min()).clip(0)
        knee = np.quantile(rises[rises > 0], KNEE) if (rises > 0).any() else 1.0
        objective = model("objective", np.log1p(rises / knee), valued)
        limits = []
        measured = np.array([is_measured(each) for each in outcomes])
        if measured.sum() > 1 and are_values(costs).any():
            vectors = np.zeros((len(z), traits.constraints))
            vectors[measured] = [
                each.constraints for each in outcomes if is_measured(each)
            ]
            units = np.median(abs(vectors[measured]), axis=0) + 1e-300
            limits.append(
                (model("constraints", np.arcsinh(vectors / units), measured), 1.0)
            )
        failed = ~feasible & ~(measured & (costs < math.inf))
        if failed.any():
            every = np.full(len(z), True)
            limits.append((model("failures", 2.0 * failed - 1, every), FAILURE_ODDS))
        if limits and measured.sum() > 1 and traits.constraint_noise is not None:
            # One draw says less than the model does.
            is_met = (limits[0][0].predict(z)[0] <= 0).all(axis=1) & valued
            feasible = is_met if (is_met & inside).any() else feasible
        feasible = feasible & inside if (feasible & inside).any() else inside
        levels = np.where(feasible[valued], objective.smoothed[:, 0], math.inf)
        self.centre, level = points[valued][levels.argmin()], float(levels.min())
        if len(pending):
            # Unless their gains count as made, the whole batch goes after the same one.
            out = self._unit(pending)
            hopes = objective.predict(out)[0][:, 0]
            for limit, _ in limits:
                hopes[(limit.predict(out)[0] > 0).any(axis=1)] = math.inf
                limit.expect(out)
            objective.expect(np.vstack([out, z[~valued]]))
            level = min(level, hopes.min())
        return objective, level, limits

    def _variations(self, parents: Array, fresh_share: float) -> Array:
        """Return the parents with a few variables changed, and some fresh points."""
        box, generator = self.context.box, self.context.generator
        shape = CANDIDATES, box.dimension
        chosen = (len(parents) * generator.random(CANDIDATES) ** 2).astype(int)
        points, fresh = parents[chosen], self.context.uniform(CANDIDATES)
        rates = generator.choice([1, 2, box.dimension], (CANDIDATES, 1)) / box.dimension
        changes = generator.random(shape) < np.where(
            box.unordered, np.minimum(rates, 1 / box.dimension), rates
        )
        changes[
            np.arange(CANDIDATES), generator.integers(box.dimension, size=CANDIDATES)
        ] = True
        lengths = box.width * 10 ** generator.uniform(-2.5, -0.3, (CANDIDATES, 1))
        steps = np.fmax(lengths, 0.7 * box.integer_step) * generator.standard_normal(
            shape
        )
        moved = np.where(
            box.unordered, fresh, (points + steps).clip(*box.reach(points))
        )
        is_fresh = generator.random((CANDIDATES, 1)) < fresh_share
        points = np.where(is_fresh, fresh, np.where(changes, moved, points))
        points = self.context.reach.confine(points)
        return self._canonical(self.spacing.dialled(points, self.spacing.scale / 5))

    def _canonical(self, points: Array) -> Array:
        space = self.context.space
        return (
            snap(self.context.box, points) if space is None else space.canonical(points)
        )

    def _unit(self, points: Array) -> Array:
        box, space = self.context.box, self.context.space
        z = (points - box.corner) / box.width
        if space is not None and space.conditions:
            z[~space.in_use(space.decode(points))[:, space.free]] = math.nan
        return z


def _log_improvement(level: float, mean: Array, deviation: Array) -> Array:
    """Return the logarithm of the expected gain, by its asymptote in the far tail."""
    u = (level - mean) / deviation
    log_density = -u * u / 2 - math.log(math.tau) / 2
    near = np.log(u * ndtr(u) + np.exp(log_density))
    return np.log(deviation) + np.where(u > -5, near, log_density - np.log(2 + u * u))
