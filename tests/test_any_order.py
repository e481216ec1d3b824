"""Ask, tell, cancel, add, save and load in any order, against a plain model."""

import math
import pickle
import tempfile
from pathlib import Path

import numpy as np
import pytest
from hypothesis import HealthCheck, Phase, settings
from hypothesis import strategies as st
from hypothesis.stateful import (
    RuleBasedStateMachine,
    initialize,
    invariant,
    precondition,
    rule,
    run_state_machine_as_test,
)

from rcma_opt import RCMAOptimizer, XHCSettings

SPACES = [
    {"bounds": [(-5, 5)] * 3},
    {"bounds": [(0, 1)]},
    {"bounds": [(2, 2), (3, 3)]},
    {"bounds": [(-1e300, 1e300), (1, 1 + 1e-15), (0, 1e-300)]},
    {"bounds": [(0, 1), (-2, 2)], "integrality": True},
    {
        "bounds": [(-3, 7), (1e-6, 1e3), (4, 4), (1, 1000), (-1, 1)],
        "integrality": [True, False, False, True, False],
        "log_scale": [False, True, False, True, False],
    },
]
values = st.floats(-10, 10) | st.floats() | st.sampled_from([math.nan, math.inf, 0.0])
violations = st.just(0.0) | st.sampled_from([0.0, -1.0, math.nan]) | st.floats(0)
outcomes = st.tuples(values, violations)
picks = st.integers(0, 10**6)
something_is_pending = precondition(lambda self: self.pending)


class Caller(RuleBasedStateMachine):
    """Drives `opt`, and a `twin` that is never saved but must ask the same points."""

    def __init__(self, strategy, path):
        super().__init__()
        self.strategy, self.path = strategy, path
        self.pending = {}
        self.ids = set()
        self.told = self.added = 0
        self.best_rank, self.best_points = None, []

    @initialize(space=st.sampled_from(SPACES), seed=st.integers(0, 99))
    def start(self, space, seed):
        self.low, self.high = np.array(space["bounds"], float).T
        self.integer = np.broadcast_to(space.get("integrality", False), len(self.low))
        self.opt, self.twin = (
            RCMAOptimizer(strategy=self.strategy, rng=seed, popsize=2, **space)
            for _ in range(2)
        )

    def both(self, method, *args):
        return [getattr(each, method)(*args) for each in (self.opt, self.twin)]

    def assert_inside(self, x):
        assert ((self.low <= x) & (x <= self.high)).all()
        assert (x == np.rint(x))[..., self.integer].all()

    def note_trial(self, trial, twin_trial):
        assert (trial.id, trial.x.tolist()) == (twin_trial.id, twin_trial.x.tolist())
        assert trial.id not in self.ids
        self.assert_inside(trial.x)
        self.ids.add(trial.id)
        self.pending[trial.id] = trial.x.copy()
        trial.x[:] = math.nan

    def note_outcome(self, x, value, violation):
        violation = math.inf if math.isnan(violation) else max(violation, 0)
        if math.isnan(value) and not violation:
            return
        rank = violation, math.inf if math.isnan(value) else value
        if self.best_rank is None or rank < self.best_rank:
            self.best_rank, self.best_points = rank, []
        if rank == self.best_rank:
            self.best_points.append(x.tolist())

    def pick(self, pick):
        return list(self.pending)[pick % len(self.pending)]

    @rule()
    def ask(self):
        self.note_trial(*self.both("ask"))

    @rule(n=st.integers(0, 40))
    def ask_batch(self, n):
        trials, twins = self.both("ask_batch", n)
        assert len(trials) == n
        for pair in zip(trials, twins, strict=True):
            self.note_trial(*pair)

    @something_is_pending
    @rule(pick=picks, outcome=outcomes)
    def tell(self, pick, outcome):
        self.close(self.pick(pick), *outcome)

    def close(self, id, value, violation):
        self.both("tell", id, value, violation)
        self.note_outcome(self.pending.pop(id), value, violation)
        self.told += 1

    @something_is_pending
    @rule(seed=picks, told=st.lists(outcomes, min_size=1, max_size=12))
    def tell_batch(self, seed, told):
        ids = np.random.default_rng(seed).permutation(list(self.pending))[: len(told)]
        told = told[: len(ids)]
        self.both("tell_batch", ids, *zip(*told, strict=True))
        for id, outcome in zip(ids, told, strict=True):
            self.note_outcome(self.pending.pop(id), *outcome)
        self.told += len(ids)

    @rule(n=st.sampled_from([10, 70, 150]), odd=outcomes, every=st.integers(5, 200))
    def search(self, n, odd, every):
        """Go far enough on a smooth function for the searchers to be at work."""
        for step in range(1, n + 1):
            self.ask()
            id = self.pick(-1)
            unit = (self.pending[id] - self.low) / (self.high - self.low + 1e-300)
            smooth = ((unit - 0.3) ** 2).sum() + (unit.sum() - 1) ** 2 - 20, 0.0
            self.close(id, *(smooth if step % every else odd))

    @something_is_pending
    @rule(pick=picks)
    def cancel(self, pick):
        id = self.pick(pick)
        self.both("cancel", id)
        del self.pending[id]

    @rule(fraction=st.floats(0, 1), outcome=outcomes)
    def add(self, fraction, outcome):
        x = np.clip(self.low + fraction * (self.high - self.low), self.low, self.high)
        x = np.where(self.integer, np.rint(x), x)
        self.both("add", x, *outcome)
        self.note_outcome(x, *outcome)
        self.added += 1

    @rule(pick=picks)
    def tell_what_is_not_pending(self, pick):
        ids = sorted({-1, 10**9, *self.ids} - set(self.pending))
        with pytest.raises(ValueError, match="not pending"):
            self.opt.tell(ids[pick % len(ids)], -math.inf)

    @rule()
    def save_and_load(self):
        self.opt.save(self.path)
        self.opt = RCMAOptimizer.load(self.path)

    @rule()
    def pickle(self):
        self.opt = pickle.loads(pickle.dumps(self.opt))

    @rule()
    def load_as_a_later_release_does(self):
        self.opt.save(self.path)
        self.opt, self.twin = (
            RCMAOptimizer.load(self.path, rebuild=True) for _ in range(2)
        )

    @invariant()
    def the_books_agree(self):
        result = self.opt.result()
        assert result.nfev == sum(result.nfev_by_searcher.values()) == self.told
        # Among integers, a known point is answered from memory, and may join again.
        assert len(result.population) <= self.opt._run.ledger.told + self.added
        assert [(trial.id, trial.x.tolist()) for trial in self.opt.pending] == [
            (id, x.tolist()) for id, x in self.pending.items()
        ]
        self.assert_inside(result.x)
        self.assert_inside(result.population)
        energies = result.population_energies
        assert (energies[1:-1] <= energies[2:]).all()
        if "random noise" in result.message.lower():  # The odd values look like it.
            assert result.x.tolist() == result.population[0].tolist()
            return
        assert (energies[:1] <= energies).all()
        if self.best_rank is None:
            assert result.fun == math.inf and not result.success
        else:
            assert (result.get("maxcv", 0), result.fun) == self.best_rank
            assert result.x.tolist() in self.best_points
            assert result.x.tolist() == result.population[0].tolist()


@pytest.mark.parametrize(
    "strategy",
    ["auto", "expensive", "xhc", XHCSettings(population_size=2, p_ls=1, n_off=1)],
    ids=["auto", "expensive", "xhc", "smallest xhc"],
)
def test_calls_in_any_order(strategy):
    with tempfile.TemporaryDirectory() as folder:
        run_state_machine_as_test(
            lambda: Caller(strategy, Path(tempfile.mkdtemp(dir=folder), "run.rcma")),
            settings=settings(
                max_examples=3 if strategy == "expensive" else 12,
                stateful_step_count=25,
                derandomize=True,
                deadline=None,
                phases=[Phase.generate],
                suppress_health_check=list(HealthCheck),
            ),
        )


def test_a_huge_best_value_is_one_member_under_constraints():
    opt = RCMAOptimizer([(0, 1)] * 2, "xhc", rng=0)
    opt.tell(opt.ask(), 0.5, 1.0)
    opt.tell(opt.ask(), 1e303, 0.0)
    assert opt.result().population_energies.tolist() == [1e303, math.inf]


@pytest.mark.parametrize("seed", range(3))
def test_xhc_goes_on_exactly_once_every_design_is_known(seed):
    def points():
        opt = RCMAOptimizer([(1, 2), (3, 7)], "xhc", integrality=True, rng=seed)
        for _ in range(300):
            trial = opt.ask()
            opt.tell(trial, trial.x.sum())
        population = opt._run.engine.strategy.population.ranked()[0]
        assert (population >= 0.5).all()
        return population

    assert (points() == points()).all()
