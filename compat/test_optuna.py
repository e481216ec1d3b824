"""RCMASampler inside real Optuna: its own conformance suite, and what users rely on."""

import math
import multiprocessing
import pickle
import time

import numpy as np
import optuna
import pytest
from optuna.storages import JournalStorage
from optuna.storages.journal import JournalFileBackend
from optuna.testing import pytest_samplers as suite

from rcma_opt.optuna import RCMASampler

optuna.logging.set_verbosity(optuna.logging.ERROR)
pytestmark = pytest.mark.filterwarnings("ignore::optuna.exceptions.ExperimentalWarning")


# SingleOnlySamplerTestCase does not apply: it is for samplers of one objective.
class TestConformance(
    suite.BasicSamplerTestCase,
    suite.RelativeSamplerTestCase,
    suite.MultiObjectiveSamplerTestCase,
):
    @pytest.fixture
    def sampler(self):
        return lambda: RCMASampler(seed=0)


def run(objective, count, seed=0, study=None, **options):
    study = study or optuna.create_study(sampler=RCMASampler(seed), **options)
    study.optimize(objective, n_trials=count, catch=ArithmeticError)
    return study


def bowl(trial):
    x, rate = (
        trial.suggest_float("value", -5, 5),
        trial.suggest_float("id", 1e-5, 1, log=True),
    )
    return (
        (x - 1.3) ** 2
        + math.log10(rate / 3e-3) ** 2
        + (trial.suggest_int("n", 0, 20, step=2) / 4 - 3) ** 2
    )


def network(trial):
    layers = trial.suggest_int("layers", 1, 3)
    loss = abs(layers - 2) + sum(
        abs(trial.suggest_int(f"units{i}", 4, 64) - 40) / 30 for i in range(layers)
    )
    if trial.suggest_categorical("solver", ["sgd", "adam", None]) == "adam":
        return loss + 4 * (trial.suggest_float("beta", 0, 1) - 0.8) ** 2
    return loss + 0.7


def assert_distinct(study):
    points = [tuple(sorted(each.params.items())) for each in study.trials]
    assert len({*points}) == len(points)


@pytest.mark.parametrize("sign", [1, -1])
def test_either_direction_is_solved_and_a_seed_repeats_it(sign):
    direction = "minimize" if sign > 0 else "maximize"
    first, again = (
        run(lambda t: sign * bowl(t), 40, direction=direction) for _ in range(2)
    )
    assert sign * first.best_value < 0.01
    assert [each.params for each in first.trials] == [
        each.params for each in again.trials
    ]
    assert_distinct(first)


def test_conditional_parameters_are_searched():
    assert np.median([run(network, 60, seed).best_value for seed in range(3)]) < 0.15


def test_a_parameter_may_come_late_or_go_and_a_range_may_change():
    def objective(trial):
        is_late = trial.number >= 15
        x = trial.suggest_float("x", *((4, 30) if is_late else (-5, 5)))
        y = trial.suggest_float("late" if is_late else "early", 0, 1)
        return (x - 21) ** 2 + 9 * (y - 0.2) ** 2

    study = run(objective, 50)
    assert study.best_value < 0.01
    assert_distinct(study)


def test_a_range_may_depend_on_another_parameter():
    def objective(trial):
        top = trial.suggest_float("top", 1, 10)
        return (top - 7) ** 2 + (trial.suggest_float("below", 0, top) - 6) ** 2

    assert run(objective, 50).best_value < 0.01


def clipped(trial):
    a = trial.suggest_float("a", 0, 1)
    return (a - 0.3) ** 2 + (trial.suggest_float("b", a, 1) - 0.6) ** 2


def clipped_count(trial):
    low = trial.suggest_int("low", 1, 30)
    return (low - 12) ** 2 + (trial.suggest_int("high", low, 40) - 20) ** 2


def unused(trial):
    a = trial.suggest_float("a", 0, 1)
    return (a - 0.2) ** 2 + (trial.suggest_float("b", 0.1, 1) if a > 0.5 else 0)


def by_solver(trial):
    is_sgd = trial.suggest_categorical("solver", ["sgd", "adam"]) == "sgd"
    ends = (1e-2, 1) if is_sgd else (1e-5, 1e-2)
    rate = math.log10(trial.suggest_float("rate", *ends, log=True))
    loss = (rate + 1) ** 2 + 0.2 if is_sgd else (rate + 3.3) ** 2
    return loss + (trial.suggest_float("decay", 0, 1) - 0.3) ** 2


@pytest.mark.parametrize("objective", [clipped, clipped_count, unused, by_solver])
def test_a_clipped_or_unused_value_repeats_no_trial(objective):
    study = run(objective, 60, seed=1)
    assert study.best_value < 1e-3
    assert_distinct(study)


def test_the_others_are_searched_while_some_parameters_are_fixed():
    def objective(trial):
        cost = trial.suggest_categorical("cost", [0, 1, 2])
        x, y = (trial.suggest_float(name, 0, 1) for name in "xy")
        return cost + (x - 0.2) ** 2 + (y - x) ** 2

    study = run(objective, 20)
    fixed = {"cost": 1, "x": 0.7}
    study.sampler = optuna.samplers.PartialFixedSampler(fixed, study.sampler)
    run(objective, 20, study=study)
    assert min(each.value for each in study.trials[20:]) == pytest.approx(1.25, 1e-5)
    assert_distinct(study)


def test_a_widened_range_is_not_taken_for_a_clipped_one():
    def objective(trial):
        cost = trial.suggest_categorical("cost", [0, 1])
        return cost + abs(trial.suggest_int("n", 1, 3 + 9 * (trial.number // 6)) - 17)

    assert run(objective, 24).best_value == 0


def test_an_early_failure_does_not_rule_out_an_option():
    failed = set()

    def objective(trial):
        cost = trial.suggest_categorical("cost", [0, 1, 2])
        if cost not in failed:
            failed.add(cost)
            raise ArithmeticError
        return cost + (trial.suggest_float("x", 0, 1) - 0.3) ** 2

    assert run(objective, 40).best_value < 0.01


def test_constraints_are_met():
    def objective(trial):
        x, y = (trial.suggest_float(name, -3, 2) for name in "xy")
        trial.set_constraint("circle", x * x + y * y - 1)
        return x + y

    assert -math.sqrt(2) <= run(objective, 40).best_value < -1.4


def test_enqueued_added_and_failed_trials_are_learnt_from():
    def fragile(trial):
        return bowl(trial) + 0 / (trial.params["value"] < 2)

    study = optuna.create_study(sampler=RCMASampler(0))
    study.add_trials(run(bowl, 8, seed=1).trials)
    study.enqueue_trial({"value": 4.0})
    run(fragile, 30, study=study)
    assert study.trials[8].params["value"] == 4 and study.best_value < 0.02
    assert sum(each.value is None for each in study.trials[9:]) < 10


@pytest.mark.parametrize(
    "pruner", [optuna.pruners.MedianPruner, optuna.pruners.HyperbandPruner]
)
def test_a_pruned_trial_does_not_look_better_than_it_was(pruner):
    def objective(trial):
        loss = bowl(trial)
        if trial.params["value"] < -1:  # Its early figure flatters it.
            trial.report(-100, 0)
            raise optuna.TrialPruned
        for step in range(3):
            trial.report(loss + 1 / (1 + step), step)
            if trial.should_prune():
                raise optuna.TrialPruned
        return loss

    study = run(objective, 50, pruner=pruner())
    assert (
        sum(each.params["value"] < -1 for each in study.trials) < 15
        and study.best_value < 0.3
    )


def test_a_new_or_unpickled_sampler_catches_up(tmp_path):
    options = {"study_name": "s", "storage": f"sqlite:///{tmp_path}/study.db"}
    sampler = run(bowl, 20, **options).sampler
    for each in (RCMASampler(0), pickle.loads(pickle.dumps(sampler))):
        study = run(bowl, 10, study=optuna.load_study(sampler=each, **options))
    assert study.best_value < 0.02
    assert_distinct(study)


def test_a_sampler_may_serve_a_new_study_of_the_same_name():
    sampler = RCMASampler(0)
    for centre in (-3, 4):
        study = optuna.create_study(study_name="s", sampler=sampler)
        run(lambda t, c=centre: (t.suggest_float("x", -5, 6) - c) ** 2, 15, study=study)
        assert study.best_value < 1e-3


def test_a_pruned_trial_does_not_outrank_the_feasible_ones():
    def objective(trial):
        x, y = (trial.suggest_float(name, -3, 2) for name in "xy")
        if x > 1.5:
            raise optuna.TrialPruned
        trial.set_constraint("far", 1.8 - x - y)
        return x + y + (x - 0.5) ** 2

    assert np.median([run(objective, 40, seed).best_value for seed in range(3)]) < 1.82


def test_several_objectives_give_a_wide_front():
    def objective(trial):
        x, y = (trial.suggest_float(name, -2, 3) for name in "xy")
        cost = {"a": 0.5, "b": 0, "c": 1}[trial.suggest_categorical("kind", [*"abc"])]
        return math.hypot(x, y - 1) + cost, -math.hypot(x - 2, y - 1) - cost

    study = run(objective, 80, directions=["minimize", "maximize"])
    # On the true front, the two distances add up to 2.
    firsts = [a for a, b in (each.values for each in study.best_trials) if a - b < 2.1]
    assert len(firsts) >= 10 and min(firsts) < 0.3 and max(firsts) > 1.7
    assert_distinct(study)


def slow(trial):
    value = network(trial)
    time.sleep(0.01)
    return value


def test_threads_share_a_study():
    study = optuna.create_study(sampler=RCMASampler(0))
    study.optimize(slow, n_trials=40, n_jobs=4)
    assert_distinct(study)


@pytest.mark.parametrize("seed", [0, 1, 5])
def test_no_trial_repeats_one_that_is_running(seed):
    study, running = optuna.create_study(sampler=RCMASampler(seed)), []
    for _ in range(40):
        trial = study.ask()
        a = trial.suggest_int("a", 1, 12)
        b = trial.suggest_int("b", 1, a)
        c = trial.suggest_int("c", 1, b + 3)
        running.append((trial, (a - 7) ** 2 + (b - 6) ** 2 + (c - 8) ** 2))
        if len(running) == 4:
            study.tell(*running.pop(0))
    assert_distinct(study)


def work(path):
    storage = JournalStorage(JournalFileBackend(path))
    optuna.load_study(study_name="s", storage=storage, sampler=RCMASampler(0)).optimize(
        slow, n_trials=12
    )


@pytest.mark.skipif(
    "fork" not in multiprocessing.get_all_start_methods(), reason="forks"
)
def test_processes_with_one_seed_share_a_storage(tmp_path):
    path = str(tmp_path / "journal")
    study = optuna.create_study(
        study_name="s", storage=JournalStorage(JournalFileBackend(path))
    )
    with multiprocessing.get_context("fork").Pool(3) as pool:
        pool.map(work, [path] * 3)
    assert len(study.trials) == 36
    assert_distinct(study)
