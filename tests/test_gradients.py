"""The user's derivatives: where they are called, what they save, and faulty ones."""

import pickle
import warnings
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import minimize, nnls, rosen, rosen_der
from scipy.sparse import csr_array

from rcma_opt import RCMAOptimizer, RCMAWarning, rcma_method, rcma_minimize
from rcma_opt._searchers.gradient.inverse_hessian import LimitedMemory

pytestmark = pytest.mark.filterwarnings("error::rcma_opt.RCMAWarning")

BOX = [(-3, 4)] * 4
X0 = [-1.2, 1, -0.5, 2]
TIMES = np.linspace(0, 4, 9)
DATA = 5 * np.exp(-0.7 * TIMES) + 1


def both(x):
    return rosen(x), rosen_der(x)


def decay(p):
    return p[0] * np.exp(-p[1] * TIMES) + p[2] - DATA


def decay_jac(p):
    fall = np.exp(-p[1] * TIMES)
    return np.column_stack([fall, -p[0] * TIMES * fall, TIMES**0])


class Recorded:
    def __init__(self, func):
        self.func, self.points = func, []

    def __call__(self, x, *args):
        assert type(x) is np.ndarray
        self.points.append(x.copy())
        return self.func(x, *args)


def fit(residuals, jac, **options):
    opt = RCMAOptimizer([(0, 20)] * 3, x0=[1, 3, 4], jac=True, rng=0, **options)
    while not opt.done:
        trial = opt.ask()
        slopes = jac(trial.x) if trial.wants_jac else None
        opt.tell(trial, residuals=residuals(trial.x), jac=slopes)
    return opt.result()


def test_a_separate_jac_is_called_only_by_descents_and_is_counted():
    func, jac = Recorded(rosen), Recorded(rosen_der)
    result = rcma_minimize(func, BOX, jac=jac, rng=0)
    assert result.success
    assert result.x == pytest.approx(1)
    assert (result.nfev, result.njev) == (len(func.points), len(jac.points))
    searchers = result.nfev_by_searcher
    assert 0 < result.njev <= searchers["quasi_newton"] + searchers.get("polish", 0)
    assert {x.tobytes() for x in jac.points} < {x.tobytes() for x in func.points}


@pytest.mark.parametrize("jac", [None, False, "2-point"])
def test_without_a_jac_none_is_counted(jac):
    assert rcma_minimize(rosen, BOX, jac=jac, maxfev=60, rng=0).njev == 0


def test_jac_gets_the_args():
    result = rcma_minimize(
        lambda x, a: rosen(x - a), BOX, (0.5,), jac=lambda x, a: rosen_der(x - a),
        x0=X0, maxfev=100, rng=0,
    )  # fmt: skip
    assert result.x == pytest.approx(1.5)


@pytest.mark.parametrize("n", [5, 60, 1000])
@pytest.mark.parametrize("limit", [5, 1.5])
def test_a_descent_is_as_thrifty_as_l_bfgs_b(n, limit):
    weights, centre = np.logspace(0, 3, n), 3 * np.sin(np.arange(n) + 1)

    def chain(x):
        offsets = x - centre
        pulls = np.diff(np.diff(offsets), prepend=0, append=0)
        gradient = weights * offsets - 30 * pulls
        return offsets @ gradient / 2 + 1, gradient

    peer, bounds, x0 = Recorded(chain), [(-limit, limit)] * n, np.cos(np.arange(n))
    minimize(peer, x0, jac=True, bounds=bounds, tol=1e-14)
    values = np.array([chain(x)[0] for x in peer.points])
    target = values.min() + 1e-6
    budget = int(1.3 * np.argmax(values <= target)) + 5
    result = rcma_minimize(
        chain, bounds, x0=x0, jac=True, target=target, maxfev=budget, rng=0
    )
    assert result.stop_reason == "target"


@pytest.mark.parametrize(("fun", "jac"), [(rosen, rosen_der), (both, True)])
def test_minimize_passes_its_jac_on(fun, jac):
    result = minimize(fun, X0, jac=jac, method=rcma_method, options={"maxfev": 80})
    assert result.njev > 20
    assert result.x == pytest.approx(1, abs=1e-4)


def test_logarithmic_fixed_and_integer_variables():
    def func(x):
        return rosen([np.log(x[0] / 1e-5), x[2]]) + (x[1] - x[3]) ** 2

    def jac(x):
        first, second = rosen_der(np.array([np.log(x[0] / 1e-5), x[2]]))
        return [first / x[0], np.nan, second, np.nan]

    result = rcma_minimize(
        func, [(1e-9, 1), (2, 2), (None, None), (0, 5)], jac=jac, x0=[1e-6, 2, 0, 2],
        log_scale=[1, 0, 0, 0], integrality=[0, 0, 0, 1], maxfev=60, rng=0,
    )  # fmt: skip
    assert result.x == pytest.approx([np.e * 1e-5, 2, 1, 2])


@pytest.mark.parametrize(("func", "jac"), [(rosen, rosen_der), (both, True)])
def test_every_way_to_evaluate_gives_the_same_run(func, jac):
    def run(**options):
        result = rcma_minimize(
            func, BOX, jac=jac, x0=X0, rng=0, maxfev=400,
            updating="deferred", batch_size=4, **options,
        )  # fmt: skip
        return result.x.tolist(), result.njev

    x, njev = run()
    assert x == pytest.approx([1] * 4)
    with ThreadPoolExecutor(2) as threads:
        for workers in (2, map, threads):
            assert run(workers=workers) == (x, njev)
    assert run(vectorized=True)[0] == pytest.approx(x)


def test_async_workers_bring_gradients():
    result = rcma_minimize(
        rosen, BOX, jac=rosen_der, x0=X0, rng=0, workers=2, updating="async",
        target=1e-12,
    )  # fmt: skip
    assert result.stop_reason == "target"
    assert result.njev > 10


def test_a_vectorized_jac_gets_only_the_columns_that_want_it():
    func, jac = Recorded(rosen), Recorded(rosen_der)
    result = rcma_minimize(
        func, BOX, jac=jac, vectorized=True, updating="deferred", maxiter=20, rng=0
    )
    assert (result.nfev, result.njev) == (len(func.points), len(jac.points))
    assert 0 < sum(x.shape[1] for x in jac.points) < result.npoints


def test_jac_is_not_called_where_func_fails():
    def jac(x):
        assert x[0] < 0.8
        return rosen_der(x)

    def func(x):
        return rosen(x) if x[0] < 0.8 else np.nan

    result = rcma_minimize(func, BOX[:2], jac=jac, x0=[0, 0], maxfev=300, rng=0)
    assert result.x[0] == pytest.approx(0.8, abs=0.01)


def test_a_failure_needs_no_gradient():
    result = rcma_minimize(
        lambda x: both(x) if x[0] < 2 else np.inf, BOX, jac=True, maxfev=400, rng=0
    )
    assert result.fun < 1e-12


def test_a_gradient_may_reuse_its_array():
    def reusing(x, out=np.empty(4)):  # noqa: B008
        out[:] = rosen_der(x)
        return rosen(x), out

    first, second = (
        rcma_minimize(func, BOX, jac=True, maxfev=90, rng=0) for func in (both, reusing)
    )
    assert first.fun == second.fun


WRONG = {
    "sign": lambda x: -rosen_der(x),
    "factor": lambda x: 2 * rosen_der(x),
    "zero": lambda x: 0 * x,
    "order": lambda x: rosen_der(x)[::-1],
    "one term": lambda x: rosen_der(x) + np.array([0, 0, 0.3, 0]),
    "near the minimum": lambda x: rosen_der(x) + (rosen(x) < 1),
    "nan": lambda x: np.full(4, np.nan),
    "inf": lambda x: rosen_der(x) + np.array([np.inf, 0, 0, 0]),
}


# With no guess, a descent may reach the minimum before a wrong factor is checked.
@pytest.mark.parametrize(
    ("name", "x0"),
    [(name, x0) for name in WRONG for x0 in (None, X0) if x0 is X0 or name != "factor"],
)
def test_a_faulty_gradient_gets_one_warning_and_gives_way(name, x0):
    words = "not finite" if name in ("nan", "inf") else "disagrees"
    with pytest.warns(RCMAWarning, match=f"jac (is )?{words}") as caught:
        result = rcma_minimize(rosen, BOX, jac=WRONG[name], x0=x0, rng=1)
    assert [each.filename for each in caught] == [__file__]
    assert result.success and result.fun < 1e-12
    assert result.njev < 300


@pytest.mark.parametrize("scale", [1e-170, 1e170])
def test_a_wrong_gradient_is_noticed_at_any_scale(scale):
    with pytest.warns(RCMAWarning, match="disagrees"):
        rcma_minimize(
            lambda x: (scale * rosen(x), -scale * rosen_der(x)),
            x0=X0, jac=True, maxfev=10,
        )  # fmt: skip


def test_a_gradient_that_fails_at_one_point_is_used_at_the_others():
    def jac(x):
        return rosen_der(x) if x.any() else np.full(4, np.nan)

    with pytest.warns(RCMAWarning, match="not finite"):
        result = rcma_minimize(rosen, BOX, jac=jac, x0=np.zeros(4), maxfev=70, rng=0)
    assert result.fun < 1e-10


def awkward(kind, centre, random):
    def weighted(x):
        return np.logspace(0, 2, len(x)) * (x - centre)

    def bowl(x):
        return weighted(x) @ (x - centre) / 2

    return {
        "kinks": (lambda x: abs(x - centre).sum(), lambda x: np.sign(x - centre)),
        "single": (lambda x: np.float32(bowl(x) + 1), weighted),
        "rounded": (lambda x: round(bowl(x), 4), weighted),
        "offset": (lambda x: (bowl(x) + 1e9) - 1e9, weighted),
        "noise": (lambda x: bowl(x) + 1e-5 * random.normal(), weighted),
        "waves": (
            lambda x: bowl(x) + np.cos(300 * x).sum(),
            lambda x: weighted(x) - 300 * np.sin(300 * x),
        ),
    }[kind]


@settings(max_examples=10, deadline=None, derandomize=True)
@given(
    st.sampled_from(["kinks", "single", "rounded", "offset", "noise", "waves"]),
    st.integers(1, 6),
    st.integers(0, 2**32 - 1),
)
def test_a_right_gradient_is_never_called_wrong(kind, n, seed):
    random = np.random.default_rng(seed)
    func, jac = awkward(kind, random.uniform(-4, 4, n), random)
    with warnings.catch_warnings(record=True, action="always") as caught:
        rcma_minimize(func, [(-3, 3.5)] * n, jac=jac, maxfev=400, rng=seed)
    assert not caught


@pytest.mark.parametrize(
    ("func", "jac", "error", "words"),
    [
        (rosen, lambda x: x[:3], ValueError, r"jac has the shape \(3,\), not \(4,\)"),
        (rosen, lambda x: np.eye(2), ValueError, r"jac has the shape \(2, 2\)"),
        (rosen, lambda x: 1.0, ValueError, r"jac has the shape \(\)"),
        (rosen, lambda x: None, TypeError, "jac must be a vector of numbers"),
        (rosen, lambda x: 1j * x, TypeError, "jac must be a vector of numbers"),
        (rosen, True, TypeError, "With jac=True, func must return a pair"),
        (rosen, "exact", TypeError, "jac must be a function"),
        (rosen, lambda x: 1 / 0, ZeroDivisionError, "jac failed at x ="),
    ],
)
def test_a_malformed_jac_is_a_clear_error(func, jac, error, words):
    with pytest.raises(error, match=words):
        rcma_minimize(func, BOX, jac=jac, rng=0)


def test_a_vectorized_jac_with_its_points_in_rows_is_a_clear_error():
    with pytest.raises(ValueError, match="vectorized jac needs a last axis"):
        rcma_minimize(
            lambda x: (rosen(x), rosen_der(x).T), BOX, jac=True,
            vectorized=True, updating="deferred",
        )  # fmt: skip


def test_a_user_s_polish_gets_values_alone():
    def polish(func, x, **options):
        return minimize(func, x, **options)

    result = rcma_minimize(both, BOX[:2], jac=True, maxiter=0, polish=polish, rng=0)
    assert result.fun < 1e-8


@pytest.mark.parametrize("declared", [True, False])
def test_ask_and_tell_takes_gradients_whether_or_not_declared(declared):
    opt = RCMAOptimizer(BOX, x0=X0, jac=declared, maxfev=80, rng=0)
    wanted = 0
    while not opt.done:
        trial = opt.ask()
        assert opt.pending[0].wants_jac == trial.wants_jac
        wanted += trial.wants_jac
        opt.tell(trial, rosen(trial.x), jac=rosen_der(trial.x))
    assert opt.result().njev == wanted
    assert opt.result().fun < 1e-10


def test_a_wanted_gradient_may_be_left_out():
    opt = RCMAOptimizer(BOX, x0=X0, jac=True, target=1e-10, maxfev=3000, rng=0)
    while not opt.done:
        trials = opt.ask_batch(2)
        jacs = [rosen_der(each.x) if each.id % 3 else None for each in trials]
        opt.tell_batch(trials, [rosen(each.x) for each in trials], jac=jacs)
    assert opt.result().stop_reason == "target"


def test_no_gradient_is_wanted_by_default():
    opt = RCMAOptimizer(BOX, x0=X0, rng=0)
    for _ in range(30):
        trial = opt.ask()
        assert not trial.wants_jac
        opt.tell(trial, rosen(trial.x))


def test_a_refused_jac_leaves_the_trial_pending():
    opt = RCMAOptimizer([(0, 20)] * 3, jac=True)
    trial = opt.ask()
    with pytest.raises(ValueError, match=r"\(3, 9\), not \(9, 3\)"):
        opt.tell(trial, residuals=decay(trial.x), jac=decay_jac(trial.x).T)
    assert len(opt.pending) == 1
    with pytest.raises(TypeError, match="jac must be True or False here"):
        RCMAOptimizer(BOX, jac=rosen_der)


def with_a_gap(p):
    return np.ma.masked_invalid(np.where(TIMES == 1, np.nan, decay(p)))


@pytest.mark.parametrize(
    ("residuals", "jac"),
    [
        (decay, decay_jac),
        (decay, lambda p: csr_array(decay_jac(p))),
        (with_a_gap, lambda p: np.where(TIMES == 1, np.nan, decay_jac(p).T).T),
        (lambda p: (1 + 2j) * decay(p), lambda p: (1 + 2j) * decay_jac(p)),
    ],
)
def test_a_fit_uses_the_jacobian(residuals, jac):
    result = fit(residuals, jac, maxfev=25)
    assert result.x == pytest.approx([5, 0.7, 1])


def test_a_wrong_column_of_the_jacobian_is_noticed():
    with pytest.warns(RCMAWarning, match="disagrees"):
        result = fit(decay, lambda p: decay_jac(p) * [1, 2, 1], maxfev=150)
    assert result.x == pytest.approx([5, 0.7, 1])


@pytest.mark.parametrize("jac", [rosen_der, WRONG["factor"]])
def test_a_pickled_optimizer_goes_on_exactly_and_warns_once(jac):
    def run(every):
        opt = RCMAOptimizer(BOX, x0=X0, jac=True, maxfev=90, rng=0)
        with warnings.catch_warnings(record=True, action="always") as caught:
            while not opt.done:
                trial = opt.ask()
                if trial.id % every == 0:
                    opt = pickle.loads(pickle.dumps(opt))
                opt.tell(trial, rosen(trial.x), jac=jac(trial.x))
        return opt.result().fun, opt.result().njev, len(caught)

    assert run(3) == run(1000)
    assert run(1000)[2] == (jac is not rosen_der)


def test_limited_memory_is_bfgs_on_the_latest_steps_of_the_free_variables():
    rng, n = np.random.default_rng(0), 40
    curvatures, model, pairs = rng.uniform(1, 50, n), LimitedMemory(n, 1.0), []
    memory = len(model.steps)
    for count in range(2 * memory + 5):
        step, gradient = rng.normal(size=(2, n))
        step[3:] *= count % 7 > 0  # Some move only variables that are often held.
        change = curvatures * step + 0.1 * step.sum()
        pairs.append((step, change))
        model.update(step, change, step @ change, 0.0)
        held = np.flatnonzero(rng.random(n) < 0.2).tolist() if count % 3 else [0, 1, 2]
        free = np.diag(~np.isin(range(n), held)).astype(float)
        inverse = free / model.scale
        for s, y in np.array(pairs[-memory:]) @ free:
            if s @ y > 0:
                turn = free - np.outer(s, y) / (s @ y)
                inverse = turn @ inverse @ turn.T + np.outer(s, s) / (s @ y)
        assert model.solve(gradient, held) == pytest.approx(inverse @ gradient)


def test_a_descent_along_many_bounds_is_thrifty_and_resumes_exactly():
    rng, n = np.random.default_rng(0), 60
    matrix, data = rng.normal(size=(2 * n, n)), rng.normal(size=2 * n)
    solution, distance = nnls(matrix, data)
    options = {"x0": np.full(n, 0.5), "jac": True, "maxfev": 100, "rng": 0}

    def run(carry):
        opt = RCMAOptimizer([(0, 5)] * n, **options)
        while not opt.done:
            trial = opt.ask()
            errors = matrix @ trial.x - data
            opt.tell(trial, errors @ errors, jac=2 * errors @ matrix)
            opt = carry(opt) if trial.id % 10 == 0 else opt
        return opt.result()

    result = run(lambda opt: opt)
    assert (solution == 0).sum() > n / 4
    assert result.fun == pytest.approx(distance**2, rel=1e-10)
    assert (run(lambda opt: pickle.loads(pickle.dumps(opt))).x == result.x).all()


def test_a_guess_and_a_gradient_may_be_read_only_and_of_single_precision():
    def frozen(numbers):
        return np.broadcast_to(np.float32(numbers), len(numbers))

    result = rcma_minimize(
        rosen, BOX, x0=frozen(X0), jac=lambda x: frozen(rosen_der(x)), maxfev=150, rng=0
    )
    assert result.x == pytest.approx(1)


def test_a_checkpoint_keeps_njev_and_may_gain_or_lose_its_jac(tmp_path):
    def run(maxfev, jac):
        return rcma_minimize(
            Recorded(rosen), BOX, jac=jac, x0=X0, maxfev=maxfev, rng=0,
            checkpoint=tmp_path / "run",
        )  # fmt: skip

    njev = run(20, rosen_der).njev
    assert RCMAOptimizer.load(tmp_path / "run", rebuild=True).result().njev == njev > 0
    assert run(40, None).njev == njev
    assert run(400, rosen_der).njev > njev


def test_a_mended_jac_is_used_on_resuming(tmp_path):
    options = {"x0": X0, "rng": 0, "checkpoint": tmp_path / "run"}
    with pytest.warns(RCMAWarning, match="disagrees"):
        njev = rcma_minimize(rosen, BOX, jac=WRONG["sign"], maxfev=30, **options).njev
    assert rcma_minimize(rosen, BOX, jac=rosen_der, maxfev=600, **options).njev > njev


def test_two_workers_take_at_most_about_twice_the_calls_of_one_descent():
    call = partial(rcma_minimize, rosen, x0=np.zeros(30), jac=rosen_der, target=1e-9)
    with ThreadPoolExecutor(2) as pool:
        shared = call(workers=pool, updating="deferred", rng=0)
    assert shared.success and shared.nfev < 2.5 * call(rng=0).nfev
