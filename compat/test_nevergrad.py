"""Our optimizers inside the real nevergrad."""

import importlib
import pickle
from concurrent.futures import ThreadPoolExecutor

import nevergrad as ng
import numpy as np
import pytest
from nevergrad.functions import ArtificialFunction

import rcma_opt.nevergrad
from rcma_opt import XHCSettings
from rcma_opt.nevergrad import RCMA

p = ng.p
NAMES = ["RCMA", "RCMAExpensive", "RCMAXHC"]
every_optimizer = pytest.mark.parametrize("name", NAMES)


def build(parametrization, name="RCMA", seed=0, **options):
    optimizer = ng.optimizers.registry[name](parametrization, **options)
    optimizer.parametrization.random_state = np.random.RandomState(seed)
    return optimizer


def distance_to(target):
    return lambda x: float(np.sum((np.asarray(x) - target) ** 2))


def drive(optimizer, func, count):
    values = []
    for _ in range(count):
        candidate = optimizer.ask()
        values.append(candidate.value)
        optimizer.tell(candidate, func(candidate.value))
    return values


def solve(optimizer, func, loss, count=3000):
    """Return the values tried until the loss is reached."""
    values = []
    while not values or func(values[-1]) > loss:
        assert len(values) < count, f"stuck at {optimizer.recommend().value}"
        values += drive(optimizer, func, 1)
    return values


def box(dimension=3):
    return p.Array(shape=(dimension,), lower=-5, upper=5)


@every_optimizer
def test_minimize_spends_the_budget_and_recommends_the_best(name):
    losses = []

    def func(x):
        losses.append(distance_to([1, 2])(x))
        return losses[-1]

    best = build(box(2), name, budget=500).minimize(func)
    assert len(losses) == 500
    assert best.loss == min(losses) < 1e-2


def test_other_settings_reach_the_search():
    def visited(**settings):
        factory = rcma_opt.nevergrad.ParametrizedRCMA(XHCSettings(**settings))
        optimizer = factory(box())
        optimizer.parametrization.random_state.seed(0)
        return drive(optimizer, distance_to(1), 80)

    assert np.array_equal(visited(), drive(build(box(), "RCMAXHC"), distance_to(1), 80))
    assert not np.array_equal(visited(), visited(population_size=10))
    with pytest.raises(ValueError, match="strategy must be"):
        rcma_opt.nevergrad.ParametrizedRCMA("xch")


def test_the_module_can_be_reloaded():
    module = importlib.reload(rcma_opt.nevergrad)
    assert ng.optimizers.registry["RCMA"] is module.RCMA


def bounded_by(method):
    return p.Array(shape=(2,)).set_bounds(-5, 5, method=method)


LEAVES = {
    "off-centre init": (lambda: p.Scalar(init=1, lower=0, upper=12), 11.5),
    "matrix": (lambda: p.Array(shape=(2, 2), lower=-1, upper=1), [[0.5, 0], [-1, 0.2]]),
    "on a bound": (lambda: box(2), [5, -5]),
    "clipping": (lambda: bounded_by("clipping"), [4.9, -2]),
    "constraint": (lambda: bounded_by("constraint"), [4.9, -2]),
    "arctan": (lambda: bounded_by("arctan"), [4.9, -2]),
    "tanh": (lambda: bounded_by("tanh"), [5, -2]),
    "negated": (lambda: -2 * p.Scalar(lower=1, upper=4), -7),
    "unbounded": (lambda: p.Array(shape=(2,)), [0.5, -1]),
    "far": (lambda: p.Array(shape=(2,)), [1000, -300]),
    "far in one variable": (lambda: p.Array(shape=(2,)), [0.5, 1e5]),
    "one-sided": (lambda: p.Array(init=[1.0, 1.0], lower=0), [0, 200]),
    "half bounded": (
        lambda: p.Array(shape=(2,)).set_bounds([-2, -np.inf], [2, np.inf]),
        [1.5, -70],
    ),
    "squared": (lambda: p.Scalar(init=1) ** 2, 400),
    "integers": (lambda: box().set_integer_casting(), [-5, 5, 2]),
    "far integer": (lambda: p.Scalar().set_integer_casting(), -137),
    "log integer": (lambda: p.Log(lower=1, upper=1000).set_integer_casting(), 12),
    "choices": (lambda: p.Choice(range(5), repetitions=3), [4, 0, 2]),
    "transitions": (lambda: p.TransitionChoice(range(7), repetitions=3), [6, 0, 2]),
    "unordered": (lambda: p.TransitionChoice(range(7), ordered=False), 5),
}  # fmt: skip


@pytest.mark.filterwarnings("ignore:.*(sigma away|encountered in)")
@pytest.mark.parametrize("kind", LEAVES)
def test_the_optimum_is_found_in_every_kind_of_leaf(kind):
    make, target = LEAVES[kind]
    optimizer = build(make())
    solve(optimizer, distance_to(target), 1e-3)
    assert optimizer.recommend().value == pytest.approx(np.array(target), abs=0.04)


def test_a_rugged_slope_is_followed_far_from_the_initial_value():
    def rastrigin(x):
        return float(np.sum((x - 60) ** 2 - 10 * np.cos(2 * np.pi * (x - 60)) + 10))

    optimizer = build(2)
    solve(optimizer, rastrigin, 3, count=5000)
    assert optimizer.recommend().value == pytest.approx([60, 60], abs=1.1)


@pytest.mark.filterwarnings("ignore:.*(sigma away|encountered in)")
@pytest.mark.parametrize("kind", ["unbounded", "one-sided", "far integer"])
def test_the_papers_algorithm_needs_no_bounds_either(kind):
    make, target = LEAVES[kind]
    values = solve(build(make(), "RCMAXHC"), distance_to(target), 0.1)
    assert np.array_equal(values[0], make().value)


def test_a_descent_from_the_initial_value_comes_first():
    def valley(x):
        return 100 * (x[1] - x[0] ** 2) ** 2 + (1 - x[0]) ** 2

    assert len(solve(build(p.Array(init=[-1.2, 1.0])), valley, 1e-6)) < 200


@every_optimizer
def test_a_bottomless_slope_stays_finite(name):
    assert np.isfinite(drive(build(1, name), lambda x: x[0], 300)).all()


def test_unbounded_trials_start_near_the_first_guess():
    parametrization = p.Array(init=[100.0, 100.0]).set_mutation(sigma=0.01)
    values = drive(build(parametrization), distance_to(100), 12)
    assert np.array_equal(values[0], [100, 100])
    assert np.abs(np.subtract(values, 100)).max() < 0.05


@pytest.mark.parametrize(
    "log", [p.Log(lower=1e-8, upper=1), p.Log(init=1, exponent=10)]
)
def test_log_parameters_are_searched_by_their_logarithm(log):
    values = solve(build(log), lambda x: (np.log10(x) + 6.5) ** 2, 1e-4, count=600)
    assert values[-1] == pytest.approx(10**-6.5, rel=0.03)


def test_each_option_of_a_choice_gets_an_equal_share_of_the_first_trials():
    for choice in p.Choice(range(4)), p.TransitionChoice(range(4)):
        optimizer = build(p.Tuple(choice, box()), "RCMAXHC")
        picks = [optimizer.ask().value[0] for _ in range(400)]
        assert np.bincount(picks).min() > 70


def mixed():
    return p.Instrumentation(
        p.Array(shape=(2,)),
        "constant",
        rate=p.Log(lower=1e-5, upper=1),
        layers=p.Scalar(lower=1, upper=12).set_integer_casting(),
        kind=p.Choice(["conv", p.Dict(width=p.Scalar(lower=0, upper=1)), "dense"]),
        size=p.TransitionChoice([16, 32, 64, 128]),
    )


def mixed_loss(x, constant, *, rate, layers, kind, size):
    assert constant == "constant" and type(layers) is int and 1e-5 <= rate <= 1
    misfit = (kind["width"] - 0.3) ** 2 if isinstance(kind, dict) else 1
    steps = abs(layers - 4) + abs(np.log2(size) - 6)
    return distance_to([1, -1])(x) + (np.log10(rate) + 3) ** 2 + misfit + steps


def unpacked_loss(value):
    return mixed_loss(*value[0], **value[1])


def test_an_instrumentation_of_everything():
    optimizer = build(mixed())
    solve(optimizer, unpacked_loss, 0.05, count=5000)
    best = optimizer.recommend()
    assert (best.kwargs["layers"], best.kwargs["size"]) == (4, 64)
    assert mixed_loss(*best.args, **best.kwargs) == best.loss


@pytest.mark.parametrize("batch_mode", [False, True])
@pytest.mark.filterwarnings("ignore:Ignoring since timer")
def test_several_workers(batch_mode):
    optimizer = build(box(2), budget=600, num_workers=8)
    with ThreadPoolExecutor(4) as pool:
        best = optimizer.minimize(distance_to(1), pool, batch_mode=batch_mode)
    assert optimizer.num_tell == 600
    assert best.loss < 0.1


# A descent from the best point may try a step so long that nevergrad clips its loss.
@pytest.mark.filterwarnings("ignore:Clipping very high value")
@every_optimizer
def test_tells_come_late_out_of_order_or_never(name):
    optimizer, func = build(2, name), distance_to([50, 0])
    for _ in range(120):
        for candidate in [optimizer.ask() for _ in range(10)][:0:-1]:
            optimizer.tell(candidate, func(candidate.value))
    assert optimizer.recommend().loss < 4


def needle(x):
    return min(distance_to([3, -4, 2])(x), 0.25)


@pytest.mark.parametrize("asked_before", [0, 5])
def test_a_suggestion_comes_next_and_guides_the_search(asked_before):
    optimizer = build(box())
    drive(optimizer, needle, asked_before)
    optimizer.suggest([3.1, -4.1, 2.1])
    values = solve(optimizer, needle, 1e-3, count=1500)
    assert values[0] == pytest.approx([3.1, -4.1, 2.1])


@pytest.mark.parametrize("asked_before", [0, 5])
def test_a_point_that_was_not_asked_guides_the_search_however_far(asked_before):
    optimizer, func = build(1), lambda x: min(distance_to(500)(x), 400)
    drive(optimizer, func, asked_before)
    outsider = optimizer.parametrization.spawn_child(new_value=[505])
    optimizer.tell(outsider, func(outsider.value))
    assert solve(optimizer, func, 1e-3)[-1] == pytest.approx(500, abs=0.04)


def test_a_candidate_can_be_told_twice():
    optimizer = build(box())
    candidate = optimizer.ask()
    optimizer.tell(candidate, 30.0)
    optimizer.tell(candidate, 31.0)
    solve(optimizer, distance_to(1), 1e-2)
    assert optimizer.num_tell_not_asked == 1


def test_it_takes_over_in_a_chain():
    stages = [ng.optimizers.RandomSearch, rcma_opt.nevergrad.RCMA]
    optimizer = ng.optimizers.Chaining(stages, [30])(box(2), budget=500)
    optimizer.parametrization.random_state.seed(0)
    assert optimizer.minimize(distance_to(1)).loss < 1e-2


@pytest.mark.parametrize("constraint", [lambda x: x[0] >= 1, lambda x: x[0] - 1])
@pytest.mark.filterwarnings("ignore:Lambda as")
def test_cheap_constraints_are_kept(constraint):
    parametrization = box(2)
    parametrization.register_cheap_constraint(constraint)
    optimizer = build(parametrization)
    values = solve(optimizer, distance_to(0), 1.01)
    assert min(x[0] for x in values) >= 1
    assert not optimizer._search.pending


@pytest.mark.filterwarnings("ignore:Lambda as")
def test_a_cheap_constraint_leads_to_a_small_feasible_region():
    parametrization = box(4)
    parametrization.register_cheap_constraint(lambda x: 0.09 - distance_to(3)(x))
    values = solve(build(parametrization, budget=3000), distance_to(0), 33.5)
    assert distance_to(3)(values[-1]) <= 0.09


def test_told_violations_are_respected_even_with_negative_losses():
    optimizer = build(box(2), budget=1000)
    best = optimizer.minimize(
        lambda x: distance_to(0)(x) - 100, constraint_violation=[lambda x: 1 - x[0]]
    )
    assert best.value[0] >= 1
    assert best.loss < -98.9


@pytest.mark.filterwarnings("ignore:Clipping very high value")
def test_nan_losses_rank_last():
    def func(x):
        return np.nan if x[0] <= 0 else distance_to([1, 1])(x)

    assert build(box(2), budget=600).minimize(func).loss < 1e-2


@pytest.mark.filterwarnings("ignore::nevergrad.common.errors.NevergradWarning")
@pytest.mark.parametrize("workers", [1, 4])
def test_several_losses_are_used_directly(workers):
    def is_not_the_guess(x):
        return x[0] != 0

    parameter = box(2)
    parameter.register_cheap_constraint(is_not_the_guess)
    optimizer = ng.optimizers.registry["RCMA"](parameter, 600, workers)
    optimizer.parametrization.random_state.seed(0)
    for _ in range(600 // workers):
        for each in [optimizer.ask() for _ in range(workers)]:
            x = each.value
            optimizer.tell(each, [x @ x, 1e6 * (x - 2) @ (x - 2)])
    front = np.array([each.value for each in optimizer.pareto_front()])
    assert len(front) > 100
    assert np.median(abs(front[:, 0] - front[:, 1])) < 0.1


@pytest.mark.filterwarnings("ignore::nevergrad.common.errors.NevergradWarning")
@pytest.mark.parametrize(("name", "count"), [("RCMAXHC", 2), ("RCMA", 6)])
def test_losses_with_no_search_of_their_own_still_give_a_front(name, count):
    optimizer = build(box(2), name, budget=40)
    optimizer.minimize(lambda x: [distance_to(3 * (-1) ** i)(x) for i in range(count)])
    assert len(optimizer.pareto_front()) > 1


@every_optimizer
def test_the_random_state_fixes_the_run(name):
    def visited(seed):
        return repr(drive(build(mixed(), name, seed), unpacked_loss, 40))

    assert visited(1) == visited(1) != visited(2)


@every_optimizer
def test_dump_and_load_resume_exactly(name, tmp_path):
    func = distance_to([30, 1, 2])
    optimizer = build(3, name, budget=500)
    drive(optimizer, func, 90)
    pending = optimizer.ask()
    optimizer.dump(tmp_path / "state.pkl")
    loaded = ng.optimizers.registry[name].load(tmp_path / "state.pkl")
    loaded.tell(pickle.loads(pickle.dumps(pending)), func(pending.value))
    optimizer.tell(pending, func(pending.value))
    assert np.array_equal(drive(loaded, func, 100), drive(optimizer, func, 100))


def test_constraint_violations_reach_the_search_as_a_vector():
    opt = rcma_opt.nevergrad.RCMA(ng.p.Array(shape=(4,), lower=-5, upper=5), budget=200)
    opt.parametrization.random_state.seed(0)
    for _ in range(200):
        candidate = opt.ask()
        x = candidate.value
        opt.tell(candidate, float(x @ x), [1 - x[0], 2 - x[1] - x[2]])
    assert opt._search.result().fun == pytest.approx(3, abs=1e-8)


def test_under_noise_the_estimate_is_recommended():
    rng = np.random.default_rng(0)
    opt = rcma_opt.nevergrad.RCMA(
        ng.p.Array(shape=(3,), lower=-5, upper=5), budget=1500
    )
    opt.parametrization.random_state.seed(0)
    best = opt.minimize(lambda x: float((x - 1) @ (x - 1) + rng.normal()))
    assert (best.value - 1) @ (best.value - 1) < 0.1 and abs(best.loss) < 0.7


# Nevergrad warns of each lambda, and of the huge penalties that it adds itself.
@pytest.mark.filterwarnings("ignore:Lambda as", "ignore:Clipping very high value")
@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("on_member", [False, True])
def test_the_margin_of_each_cheap_constraint_guides_the_search(on_member, seed):
    array = ng.p.Array(shape=(6,))
    array.register_cheap_constraint(lambda x: x[0] + x[1] - 1)
    array.register_cheap_constraint(lambda x: x[2] - 0.5)
    space = ng.p.Dict(x=array) if on_member else array
    space.random_state.seed(seed)

    def loss(x):
        return float((((x["x"] if on_member else x) + 0.5) ** 2).sum())

    assert RCMA(space, budget=500).minimize(loss).loss == pytest.approx(3, 1e-6)


def test_an_array_of_integers_that_are_drawn_at_random():
    space = ng.ops.Int(deterministic=False)(ng.p.Array(shape=(3,), lower=-9, upper=9))
    space.random_state.seed(0)
    assert RCMA(space, budget=400).minimize(lambda x: float(abs(x - 3).sum())).loss == 0


def test_a_power_across_zero_keeps_all_its_values():
    space = ng.p.Scalar(init=1, lower=-3, upper=8) ** 2
    space.random_state.seed(0)
    assert RCMA(space, budget=100).minimize(lambda x: (x - 2) ** 2).loss < 1e-6


def test_a_stepped_slope_is_followed_while_its_steps_matter():
    losses = []
    for seed in range(3):
        np.random.seed(seed)
        slope = ArtificialFunction("stepdoublelinearslope", 10)
        losses.append(RCMA(slope.parametrization, budget=200).minimize(slope).loss)
    assert max(losses) < 1e-3  # It starts near 1, and finer steps would be repeats.


def test_a_choice_has_no_order_and_a_transition_choice_has_one():
    both = p.Tuple(p.Choice(range(5), repetitions=2), p.TransitionChoice(range(5)))
    optimizer = RCMA(both, budget=100)
    best = optimizer.minimize(
        lambda v: (v[0] != (3, 1)) + (v[0][0] != 3) + abs(v[1] - 4)
    )
    assert best.value == ((3, 1), 4)
    kinds = optimizer._search.bounds.values()
    assert [type(each).__name__ for each in kinds] == ["Choice", "Choice", "Integer"]
