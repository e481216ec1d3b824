"""Objectives with random noise, and with errors that repeat."""

import zlib
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from scipy import stats
from scipy.optimize import LinearConstraint, rosen

from rcma_opt import Choice, Integer, RCMAOptimizer, rcma_minimize

rng = np.random.default_rng
BOX = [(-5, 5)] * 3


def bowl(x):
    return float((x - 1) @ (x - 1) + (x.sum() - 3) ** 2)


def noisy(func, deviation, seed, outliers=0.0):
    random = rng(seed)

    def observe(x):
        outlier = random.choice([-1e3, 1e3]) * (random.random() < outliers)
        return func(x) + deviation * random.normal() + outlier

    return observe


@pytest.mark.parametrize("said", [None, True])
def test_a_default_call_ends_by_itself_with_an_honest_value(said):
    result = rcma_minimize(noisy(bowl, 1, 0), BOX, noisy=said, rng=0)
    assert result.success and "noise was found" in result.message
    assert bowl(result.x) < 0.1 and result.nfev < 20_000
    assert 0.05 < result.fun_error < 0.3
    assert abs(result.fun - bowl(result.x)) < 3 * result.fun_error


def test_two_errors_cover_the_true_value():
    runs = [
        rcma_minimize(noisy(bowl, 1, i), BOX, maxfev=600, rng=i) for i in range(100)
    ]
    misses = [(run.fun - bowl(run.x)) / run.fun_error for run in runs]
    assert 88 <= (np.abs(misses) < 2).sum() < 100 and abs(np.mean(misses)) < 0.3
    assert {run.nfev for run in runs} == {600}


@pytest.mark.parametrize("limit", [{"maxfev": 1000}, {"maxiter": 20}, {"maxfev": 90}])
@pytest.mark.parametrize("batch_size", [None, 8])
def test_fun_is_the_mean_of_the_last_values_at_x(limit, batch_size):
    seen, observe = [], noisy(bowl, 1, 0)

    def recorded(x):
        seen.append((x.tolist(), observe(x)))
        return seen[-1][1]

    result = rcma_minimize(recorded, BOX, batch_size=batch_size, rng=0, **limit)
    count = int(result.message.split("mean of ")[1].split()[0])
    fresh = [value for x, value in seen if x == result.x.tolist()][-count:]
    assert result.fun == pytest.approx(np.mean(fresh))
    low, high = stats.t.interval(0.9545, count - 1, scale=stats.sem(fresh))
    assert result.fun_error == pytest.approx((high - low) / 4)
    assert [x for x, _ in seen[-20:]].count(result.x.tolist()) > 1


@pytest.mark.parametrize(
    ("deviation", "options"),
    [(0, {}), (1e-13, {}), (1, {"noisy": False}), (1, {"strategy": "xhc"})],
)
def test_otherwise_fun_is_the_lowest_value_seen(deviation, options):
    values, observe = [], noisy(lambda x: bowl(x) + 1, deviation, 0)
    result = rcma_minimize(
        lambda x: values.append(observe(x)) or values[-1],
        BOX,
        maxfev=900,
        rng=0,
        **options,
    )
    assert (result.fun, result.fun_error) == (min(values), 0)
    assert result.nfev_by_searcher.get("repeat", 0) <= (0 if options else 25)


def test_a_glitch_beside_the_refined_minimum_is_not_the_answer():
    values = []

    def glitching(x):
        is_due = len(values) > 200 and bowl(x) < 1e-16 and min(values) >= 0
        values.append(-1e3 if is_due else bowl(x))
        return values[-1]

    result = rcma_minimize(glitching, BOX, maxfev=4000, tol=0, rng=0)
    assert min(values) == -1e3 and -20 < result.fun < 0.1
    assert abs(result.fun - bowl(result.x)) <= 2 * result.fun_error + 1e-9


@pytest.mark.parametrize("deviation", [0, 0.1])
@pytest.mark.parametrize("seed", range(3))
def test_rare_large_outliers_do_not_take_the_lead(deviation, seed):
    result = rcma_minimize(
        noisy(bowl, deviation, seed, 0.01), BOX, maxfev=4000, rng=seed
    )
    assert bowl(result.x) < 0.05


@pytest.mark.parametrize("said", [None, True])
def test_a_lucky_value_does_not_meet_the_target(said):
    options = {"noisy": said, "maxfev": 1500, "rng": 0}
    assert (
        rcma_minimize(noisy(bowl, 1, 0), BOX, target=-1, **options).stop_reason
        == "maxfev"
    )
    result = rcma_minimize(noisy(bowl, 1, 0), BOX, target=2, **options)
    assert result.stop_reason == "target" and result.fun <= 2 and result.fun_error > 0


@pytest.mark.parametrize("rebuild", [False, True])
def test_an_estimate_exists_in_mid_run_and_survives_a_checkpoint(rebuild, tmp_path):
    opt, observe = RCMAOptimizer(BOX, rng=0), noisy(bowl, 1, 0)
    for _ in range(2):
        for _ in range(800):
            trial = opt.ask()
            opt.tell(trial, observe(trial.x))
        before = opt.result()
        assert abs(before.fun - bowl(before.x)) < 3.5 * before.fun_error < 1.5
        opt.save(tmp_path / "run.rcma")
        opt = RCMAOptimizer.load(tmp_path / "run.rcma", rebuild=rebuild)
        assert (opt.result().fun, opt.result().fun_error) == (
            before.fun,
            before.fun_error,
        )


def test_one_wrong_repeat_does_not_make_its_point_the_answer():
    opt = RCMAOptimizer(BOX, rng=0)
    for _ in range(300):
        trial = opt.ask()
        opt.tell(trial, bowl(trial.x))
    opt.amend(0, 999.0)
    assert bowl(opt.result().x) < 1e-6


def in_batches(opt, observe, size):
    while not opt.done:
        for trial in opt.ask_batch(size):
            opt.tell(trial, observe(trial.x))
    return opt.result()


@pytest.mark.parametrize("said", [None, True])
@pytest.mark.parametrize("size", [1, 8, 20])
def test_a_small_budget_ends_with_a_mean_whatever_the_batches(size, said):
    opt = RCMAOptimizer(BOX, maxfev=40, noisy=said, rng=0)
    result = in_batches(opt, noisy(bowl, 10, 0), size)
    assert "mean of" in result.message
    assert abs(result.fun - bowl(result.x)) < 3 * result.fun_error


@pytest.mark.parametrize("keep_trials", [None, 0])
def test_a_rebuilt_search_has_the_same_answer(keep_trials):
    opt, random = RCMAOptimizer(BOX, maxfev=900, keep_trials=keep_trials, rng=0), rng(0)
    while not opt.done:
        trial = opt.ask()
        opt.tell(trial, residuals=random.normal(trial.x - 1, 0.2))
    before = opt.result()
    opt.amend(int(before.trials["id"][before.trials["value"].argmax()]), 99.0)
    after = opt.result()
    assert before.fun_error > 0 and np.isfinite(before.residuals).all()
    for name in ("x", "fun", "fun_error", "residuals"):
        np.testing.assert_equal(after[name], before[name])


def test_the_users_own_replicates_give_the_best_mean_with_an_error_for_its_luck():
    covered = 0
    for seed in range(100):
        opt, values = RCMAOptimizer([(0, 9)], rng=0), rng(seed).normal(size=(10, 3))
        opt.add(np.repeat(np.arange(10.0), 3)[:, None], values.ravel())
        result = opt.result()
        assert result.fun == pytest.approx(values.mean(axis=1).min())
        covered += abs(result.fun) < 2 * result.fun_error
    assert covered >= 88


def test_declared_noise_has_an_error_before_any_repeat():
    opt = RCMAOptimizer([(0, 30)], noisy=True, rng=0)
    opt.add(np.arange(30.0)[:, None], rng(0).normal(size=30))
    result = opt.result()
    assert "single value" in result.message
    assert -result.fun < 3 * result.fun_error < 10


@pytest.mark.parametrize("deviation", [0, 0.5])
@pytest.mark.parametrize(
    "space",
    [
        {"a": Choice([0, 0.5, 1]), "b": (-3, 4)},
        {"a": Choice([0, 1]), "b": Integer(0, 9, when={"a": 1})},
        {"a": Integer(0, 1), "b": Integer(0, 1)},
    ],
)
def test_one_repeat_finds_noise_in_any_space(space, deviation):
    observe = noisy(lambda p: sum(each**2 for each in p.values()), deviation, 0)
    result = rcma_minimize(observe, space, maxfev=40, rng=0)
    assert (result.fun_error > 0) == (deviation > 0)
    assert deviation or result.nfev_by_searcher["repeat"] == 1


@pytest.mark.parametrize("deviation", [0, 0.1])
@pytest.mark.parametrize("maxfev", [60, 1000])
def test_a_noisy_limit_is_met_on_the_mean(maxfev, deviation):
    value, size = noisy(bowl, deviation, 0), noisy(lambda x: x[0], 0.1, 1)
    result = rcma_minimize(
        lambda x: {"cost": value(x), "size": size(x)}, BOX, maxfev=maxfev, rng=0,
        outputs={"cost": "minimize", "size": (2, None)},
    )  # fmt: skip
    assert "random noise" in result.message.lower()
    assert result.maxcv == 0 and result.outputs["size"] >= 2
    assert result.x[0] > 1.95 and bowl(result.x) < 3


@pytest.mark.parametrize("noisy", [None, True])
def test_a_small_study_confirms_a_design_just_inside_its_noisy_limit(noisy):
    def study(seed):
        random = rng(seed)

        def measure(x):
            cost = 5 * ((x - [0.3, 0.8, 0.6]) ** 2).sum()
            return {
                "cost": random.normal(cost, 0.03),
                "sum": random.normal(x.sum(), 0.02),
            }

        outputs = {"cost": "minimize", "sum": (None, 1.1)}
        options = {"outputs": outputs, "noisy": noisy, "maxfev": 40, "rng": seed}
        return rcma_minimize(measure, [(0, 1)] * 3, **options)

    results = [*map(study, range(9))]
    assert np.median([each.fun_error for each in results]) < 0.03
    assert np.median([each.fun for each in results]) < 0.72  # The least is 0.6.


def test_a_region_that_unknown_noise_has_shrunk_opens_again():
    def width(seed):
        random, opt = rng(seed), RCMAOptimizer(BOX[:2], maxfev=72, rng=seed)
        for _ in range(6):
            points = np.array([each.x for each in opt.ask_batch(8)])
            opt.tell_batch(opt.pending, random.normal(((points - 1) ** 2).sum(axis=1)))
        return np.median(abs(points - np.median(points, axis=0)))

    # Points that are any nearer to each other differ by nothing but noise.
    assert np.median([*map(width, range(7))]) > 0.5


@pytest.mark.parametrize("glitch", [250, 400])
def test_one_glitch_does_not_lose_a_minimum_that_was_found(glitch):
    calls = iter(range(10**6))
    result = rcma_minimize(
        lambda x: bowl(x) - 1e3 * (next(calls) == glitch), BOX, tol=0, maxfev=900, rng=0
    )
    assert bowl(result.x) < 1e-9 and result.fun < 1e-9


def test_a_failed_confirmation_gives_way_to_a_good_point_that_is_likely_feasible():
    opt = RCMAOptimizer([(0, 9)], rng=0)
    singles = [(x, [2 - x]) for x in (8, 2.25, 2.05, 1.9)]
    for x, limits in [*singles, (8, [-6.1, -5.9] * 3), (1.9, [0, 0.2] * 3)]:
        for limit in limits:
            opt.add([x], x, constraints=[limit])
    assert opt.result().x == [2.25]


def swamped(centre, seed, level=10):
    """Return a sphere, and its values with a larger noise that grows with them."""
    random = rng(seed)

    def sphere(x):
        return float((x - centre) @ (x - centre))

    def observe(x):
        change = sphere(x + random.normal(size=len(x))) - sphere(x)
        return sphere(x) + level * random.normal() * change

    return sphere, observe


@pytest.mark.parametrize("size", [1, 16])
@pytest.mark.parametrize("bound", [6, np.inf])
def test_noise_larger_than_the_signal_does_not_stop_progress(bound, size):
    shares = []
    for seed in range(5):
        sphere, observe = swamped(rng([seed, 1]).normal(size=20), seed)
        options = {"x0": np.zeros(20), "maxfev": 2000, "tol": 0, "rng": seed}
        opt = RCMAOptimizer([(-bound, bound)] * 20, **options)
        shares.append(sphere(in_batches(opt, observe, size).x) / sphere(np.zeros(20)))
    assert np.median(shares) < 0.85  # The luckiest points have 4 to 17.


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"maxfev": 100, "noisy": True},
        {"maxfev": 600, "integrality": [1, 0, 0]},
        {"maxfev": 600, "constraints": LinearConstraint([1, 1, 1], ub=6)},
    ],
)
def test_heavy_noise_does_not_spoil_a_good_guess(options):
    losses, excess = [], []
    for seed in range(5):
        sphere, observe = swamped(np.array([1, 1.3, 0.8]), seed)
        result = rcma_minimize(observe, BOX, x0=[1, 1, 1], rng=seed, **options)
        losses.append(sphere(result.x) - sphere(np.ones(3)))
        excess.append(losses[-1] / result.fun_error)
    assert max(excess) < 2 and np.median(losses) < 3  # A random point loses 28.


def test_a_guess_in_a_well_that_no_search_sees_is_kept():
    def well(x):
        return bowl(x) / 100 - 5 * (abs(x + 3).max() < 1e-3)

    result = rcma_minimize(noisy(well, 2, 0), BOX, x0=[-3] * 3, maxfev=1500, rng=0)
    assert well(result.x) < -2


def test_an_outlier_is_not_long_taken_for_heavy_noise():
    observe, calls = noisy(bowl, 0.1, 0), []

    def spoilt(x):
        calls.append(x)
        return observe(x) - 1e3 * (len(calls) == 9)

    result = rcma_minimize(spoilt, BOX, maxfev=2000, rng=0)
    assert 0 < result.nfev_by_searcher["surface"] <= 150 and bowl(result.x) < 0.05


def test_a_search_under_heavy_noise_resumes_exactly(tmp_path):
    opt, (_, observe) = RCMAOptimizer(BOX, maxfev=400, rng=0), swamped(np.ones(3), 0)
    for _ in range(200):
        trial = opt.ask()
        opt.tell(trial, observe(trial.x))
    opt.save(tmp_path / "run.rcma")
    first, second = (
        in_batches(each, swamped(np.ones(3), 1)[1], 1)
        for each in (opt, RCMAOptimizer.load(tmp_path / "run.rcma"))
    )
    assert first.nfev_by_searcher["surface"] > 150
    assert (first.x == second.x).all() and first.fun == second.fun


def test_asynchronous_workers():
    with ThreadPoolExecutor(4) as threads:
        options = {"workers": threads, "updating": "async", "maxfev": 2000}
        result = rcma_minimize(noisy(bowl, 0.3, 0), BOX, rng=0, **options)
    assert result.fun_error > 0 and bowl(result.x) < 0.2


@pytest.mark.parametrize(
    ("options", "best"),
    [
        ({"integrality": True}, 0),
        ({"constraints": LinearConstraint([1, 0, 0], 2)}, 4 / 3),
        ({"constraints": LinearConstraint([1, 0, 0], 2, 2)}, 4 / 3),
    ],
)
def test_integers_and_constraints(options, best):
    result = rcma_minimize(noisy(bowl, 0.3, 0), BOX, maxfev=2500, rng=0, **options)
    assert result.fun_error > 0 == result.get("maxcv", 0)
    assert bowl(result.x) < best + 0.15


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(
    ("equality", "best"), [(lambda x: x[0] - 2, 4 / 3), (lambda x: x @ x - 6, 2)]
)
def test_an_average_is_brought_onto_an_equality_before_it_is_raced(
    equality, best, seed
):
    opt, observe = RCMAOptimizer(BOX, maxfev=2500, rng=seed), noisy(bowl, 0.3, seed)
    while not opt.done:
        trial = opt.ask()
        miss = equality(trial.x)
        opt.tell(trial, observe(trial.x), constraints=[miss, -miss])
    result = opt.result()
    assert abs(equality(result.x)) < 1e-8 and result.nfev <= 2500
    assert bowl(result.x) < best + 0.15


@pytest.mark.parametrize("strategy", ["auto", "expensive"])
@pytest.mark.parametrize(
    ("spoil", "error"),
    [
        (lambda x, y: y * (1 + 1e-3 * (zlib.crc32(x.tobytes()) / 2**31 - 1)), 0.02),
        (lambda x, y: float(np.float32(y)), 1e-5),
        (lambda x, y: float(f"{y:.6g}"), 1e-3),
    ],
    ids=["rough", "float32", "six digits"],
)
def test_errors_that_repeat_do_not_stop_a_descent(spoil, error, strategy):
    def func(x):
        return spoil(x, 1 + rosen(x))

    result = rcma_minimize(func, [(-3, 4)] * 3, strategy=strategy, maxfev=700, rng=0)
    assert rosen(result.x) < error and result.fun_error == 0


@pytest.mark.parametrize(
    "options", [{"noisy": "yes"}, {"noisy": True, "strategy": "xhc"}]
)
def test_bad_input(options):
    with pytest.raises((TypeError, ValueError), match="noisy"):
        RCMAOptimizer(BOX, **options)


def solve_on_a_sphere(observe, seed):
    """Ask and tell with ``x @ x == 6``, on which the bowl's least value is 2."""
    opt = RCMAOptimizer(BOX, maxfev=2500, rng=seed)
    while not opt.done:
        trial = opt.ask()
        miss = trial.x @ trial.x - 6
        opt.tell(trial, observe(trial.x), constraints=[miss, -miss])
    return opt.result().x


@pytest.mark.parametrize("seed", range(3))
def test_rough_values_are_minimised_along_an_equality(seed):
    def rough(x):
        return bowl(x) * (1 + 1e-3 * (zlib.crc32(x.tobytes()) / 2**32 - 0.5))

    x = solve_on_a_sphere(rough, seed)
    assert x @ x == pytest.approx(6, abs=2e-8) and bowl(x) < 2.01


@pytest.mark.parametrize("seed", range(3))
def test_failed_values_do_not_excuse_a_missed_equality(seed):
    def failing(x):
        return bowl(x) if zlib.crc32(x.tobytes()) % 10 else np.nan

    x = solve_on_a_sphere(failing, seed)
    assert x @ x == pytest.approx(6, abs=1e-8) and bowl(x) < 2.001


RECIPES = dict(zip("cgahbefd", [1, 4, 0, 5, 1, 3, 3, 2], strict=True))


def recipe_study(seed, size, failures=0.0, **options):
    random = rng(seed)
    opt = RCMAOptimizer({"m": Choice([*RECIPES])}, rng=seed, **options)
    while not opt.done:
        for trial in opt.ask_batch(size):
            value = RECIPES[trial.params["m"]] + 0.7 * random.normal()
            opt.tell(trial, np.nan if random.random() < failures else value)
    return opt


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize(("size", "declared"), [(1, None), (8, None), (8, True)])
def test_repeats_go_to_the_close_rivals_among_few_designs(size, declared, seed):
    opt = recipe_study(seed, size, maxfev=64, noisy=declared)
    assert opt.result().params == {"m": "a"}
    assert np.isin(opt.trials["m"], ["g", "h"]).sum() <= 12  # Equal shares give 16.
    order = rng(0).permutation(len(opt.trials["id"]))
    shuffled = RCMAOptimizer(opt.bounds)
    shuffled.add({name: opt.trials[name][order] for name in ("m", "value")})
    assert shuffled.result().fun == pytest.approx(opt.result().fun)


@pytest.mark.parametrize("seed", range(5))
def test_such_a_study_ends_once_its_choice_is_clear_despite_failures(seed):
    result = recipe_study(seed, 2, failures=0.2).result()
    assert result.success and result.params == {"m": "a"} and result.nfev < 600


@pytest.mark.parametrize("seed", range(3))
def test_the_best_of_few_designs_meets_a_noisy_limit(seed):
    random = rng(seed)

    def measure(p):
        truth = {"y": -p["n"], "heat": p["n"] - 4.5}
        return {name: each + 0.5 * random.normal() for name, each in truth.items()}

    outputs = {"y": "minimize", "heat": (None, 0)}
    result = rcma_minimize(measure, {"n": Integer(1, 8)}, outputs=outputs, rng=seed)
    assert result.success and result.params == {"n": 4} and result.nfev < 600


def test_such_a_study_resumes_exactly(tmp_path):
    opt = recipe_study(0, 3, maxfev=40, noisy=True)
    opt.save(tmp_path / "study")
    twins = opt, RCMAOptimizer.load(tmp_path / "study")
    first, second = ([t.params for t in each.ask_batch(20)] for each in twins)
    assert first == second


def test_noise_in_rounded_readings_is_seldom_missed():
    def is_missed(seed):
        random, opt = rng(seed), RCMAOptimizer([(0, 5)] * 2, maxfev=20, rng=seed)
        while not opt.done:
            trial = opt.ask()
            opt.tell(trial, round(((trial.x - [3, 1]) ** 2).sum() + random.normal()))
        return opt.result().fun_error == 0

    assert sum(map(is_missed, range(40))) <= 5  # One repeat misses one in five.
