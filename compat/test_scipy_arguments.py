"""The same arguments, good and bad, given to differential_evolution and to us."""

import inspect
import warnings
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from scipy.optimize import (
    Bounds,
    LinearConstraint,
    NonlinearConstraint,
    differential_evolution,
)
from scipy.sparse import csr_array

from rcma_opt import RCMAWarning, rcma_minimize

BOX = [(-2, 3), (-1, 4)]
both = pytest.mark.parametrize("solve", [differential_evolution, rcma_minimize])
pytestmark = pytest.mark.filterwarnings(
    "ignore:differential_evolution. the",  # Both warn if a keyword overrides another.
    "ignore:delta_grad == 0:UserWarning:scipy",  # Its polish does on a linear function.
)


def bowl(x, *offsets):
    return ((x - 0.7) ** 2).sum(axis=0) + sum(offsets)


def call(solve, options):
    return solve(**{"func": bowl, "bounds": BOX, "maxiter": 4, "seed": 1, **options})


def test_signature_has_the_same_order_and_defaults():
    theirs = inspect.signature(differential_evolution).parameters
    ours = inspect.signature(rcma_minimize).parameters
    assert list(ours)[: len(theirs)] == list(theirs)
    for name, parameter in theirs.items():
        assert ours[name].kind == parameter.kind
        assert name in ("bounds", "strategy") or ours[name].default == parameter.default


ACCEPTED = [
    {"bounds": np.array(BOX)},
    {"bounds": Bounds(-2, [3, 4])},
    {"bounds": Bounds(-2, 3)},
    {"bounds": [(1, 1), (-1, 4)], "x0": [7, 0]},
    {"bounds": [(1, 1), (2, 2)]},
    {"args": [1, 2]},
    {"args": np.array([1.0, 2.0])},
    {"args": None},
    {"strategy": "currenttobest1exp"},
    {"strategy": lambda index, population, rng: population[index] * 0.9},
    {"maxiter": None},
    {"maxiter": -3},
    {"maxiter": np.int64(2)},
    {"popsize": 0},
    {"popsize": -1},
    {"tol": -1, "atol": -1},
    {"tol": np.inf},
    {"atol": np.inf},
    {"mutation": 0},
    {"mutation": [1.5, 0.2]},
    {"recombination": 7},
    *({"init": name} for name in ("sobol", "halton", "random")),
    {"init": np.linspace([-9, -9], [9, 9], 7).tolist(), "x0": [0, 0]},
    {"updating": "deferred"},
    {"workers": map},
    {"vectorized": True},
    {"x0": 0.5},
    {"integrality": True},
    {"integrality": [0, 1]},
    {"integrality": [0, 1], "x0": [0, 1.4]},
    {"polish": 0},
    {"polish": None},
    {"polish": "yes"},
    {"seed": None},
    {"seed": np.random},
    {"seed": np.random.RandomState(1)},
    {"seed": np.random.default_rng(1)},
    {"constraints": []},
    {"constraints": LinearConstraint([1, 1], 2, np.inf)},
    {"constraints": LinearConstraint(csr_array([[1, 1], [1, -1]]), [2, -9], 9)},
    {"constraints": LinearConstraint([1, 1])},
    {"constraints": {NonlinearConstraint(lambda x: x @ x, 2, 9)}},
    {"constraints": (Bounds([1, 1], 2), LinearConstraint([1, 0], 0, 5)), "polish": 0},
    {"constraints": NonlinearConstraint(lambda x: [x[0]], 1, 2), "vectorized": True},
    {"func": lambda x: int(bowl(x))},
    {"func": lambda x: np.float32(bowl(x))},
    {"func": lambda x: [bowl(x)]},
    {"func": lambda x: np.array([[bowl(x)]])},
    {"func": lambda x: bowl(x)[None], "vectorized": True},
    {"func": lambda x: bowl(x)[:, None], "vectorized": True},
    {"func": lambda x: bowl(x) if x[0] < 2 else np.inf},
    {"func": lambda x: (bowl(x), x.fill(99))[0]},
]


@pytest.mark.filterwarnings("ignore:The given .* has no effect here")
@pytest.mark.parametrize("options", ACCEPTED, ids=lambda options: "-".join(options))
def test_accepted_forms_give_the_same_fields_and_as_good_an_answer(options):
    theirs, ours = call(differential_evolution, options), call(rcma_minimize, options)
    assert set(ours) >= set(theirs) - {"jac"}
    assert (ours.x.shape, ours.x.dtype) == (theirs.x.shape, theirs.x.dtype)
    assert np.ndim(ours.fun) == 0
    assert type(ours.success) is bool
    assert ours.population.shape == (len(ours.population_energies), len(ours.x))
    assert [each.shape for each in ours.get("constr", [])] == [
        each.shape for each in theirs.get("constr", [])
    ]
    assert ours.fun <= theirs.fun + (1e-6 if options.get("polish", True) else 0.5)


REFUSED = [
    {"bounds": [(0, 1), (0, np.nan)]},
    {"bounds": []},
    {"bounds": [(0, 1), (0,)]},
    {"bounds": [(0, 1, 2)]},
    {"bounds": (0, 1)},
    {"bounds": zip([0], [1], strict=True)},
    {"bounds": [(1, 0)]},
    {"args": 3},
    {"strategy": "best9bin"},
    {"strategy": None},
    {"maxiter": "5"},
    {"popsize": None},
    {"tol": None},
    {"atol": None},
    *({"mutation": each} for each in (2, -0.1, np.nan, (0.5, 2.5), None)),
    {"recombination": None},
    {"init": "grid"},
    {"init": np.zeros((4, 2))},
    {"init": np.zeros((6, 3))},
    *({"workers": each} for each in (0, -2, None, lambda func, points: [1.0])),
    {"workers": lambda func: []},
    {"constraints": None},
    {"constraints": [bowl]},
    {"constraints": LinearConstraint([1, 1, 1], 0, 1)},
    {"constraints": NonlinearConstraint(lambda x: x, [0, 0, 0], 9)},
    {"constraints": NonlinearConstraint(lambda x: x[0], 1, 2), "vectorized": True},
    {"x0": [9, 0]},
    {"x0": [0, 0, 0]},
    {"integrality": [True] * 3},
    {"integrality": True, "bounds": [(0.2, 0.8)]},
    {"callback": 3},
    {"callback": lambda xk: None},
    {"polish": lambda func, x, **options: x},
    {"maxfun": 10},
    {"rng": None},
    *({"seed": each} for each in (-1, 2**32, 1.5, "a", [1, 2])),
    {"func": lambda x: x},
    {"func": lambda x: None},
    {"func": lambda x: (1.0, x)},
    {"func": lambda x: x, "vectorized": True},
]


@pytest.mark.parametrize("options", REFUSED, ids=lambda options: "-".join(options))
def test_refused_forms_raise_the_same_type(options):
    with pytest.raises(Exception) as theirs:
        call(differential_evolution, options)
    with pytest.raises(theirs.type):
        call(rcma_minimize, options)


@both
@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"func": lambda x: x}, r"func\(x, \*args\) must return a scalar value"),
        ({"func": lambda x: x, "vectorized": True}, "^The vectorized function"),
        ({"polish": lambda *_, **__: 0}, "^The result from a user defined polishing"),
        (
            {"constraints": NonlinearConstraint(np.sum, 1, 2), "vectorized": True},
            "^An array returned from a Constraint",
        ),
    ],
)
def test_errors_begin_alike(solve, options, words):
    with pytest.raises(Exception, match=words):
        call(solve, options)


@both
@pytest.mark.parametrize(
    ("rng", "error"), [(1.5, TypeError), (np.random, TypeError), (-1, ValueError)]
)
def test_bad_rng(solve, rng, error):
    with pytest.raises(error):
        solve(bowl, BOX, rng=rng)


@both
def test_seeding(solve):
    def run(*args, **seeding):
        points = []
        leading = (lambda x: points.append(x[0]) or 0.0, BOX, (), "best1bin", 0)
        solve(*leading, *args, polish=False, **seeding)
        return points

    def after_global_seed(**seeding):
        np.random.seed(3)
        return run(**seeding)

    assert after_global_seed() == after_global_seed(seed=None) != run()
    assert after_global_seed(rng=None) != after_global_seed(rng=None)
    assert run(rng=1) == run(rng=np.random.default_rng(1)) != run(seed=1)
    assert run(rng=1) == run(rng=np.random.SeedSequence(1)) != run(rng=[1, 2])
    assert run(seed=1) == run(seed=np.random.RandomState(1))
    assert run(seed=1) == run(15, 0.01, (0.5, 1), 0.7, 1)
    for generator in (np.random.default_rng(1), np.random.RandomState(1)):
        assert run(rng=generator) != run(rng=generator)
    np.random.seed(3)
    run(seed=1), run(rng=1)
    assert np.random.random() == np.random.RandomState(3).random()


@both
@pytest.mark.parametrize(
    ("options", "keywords"),
    [
        ({}, []),
        ({"strategy": "best1bin", "mutation": (0.5, 1), "recombination": 0.7}, []),
        ({"workers": map}, ["workers"]),
        ({"vectorized": True}, ["vectorized"]),
        ({"vectorized": True, "updating": "deferred"}, []),
        ({"vectorized": True, "updating": "deferred", "workers": map}, ["workers"]),
    ],
)
def test_override_warnings(solve, options, keywords):
    with warnings.catch_warnings(record=True, action="always") as caught:
        call(solve, options)
    for warning, keyword in zip(caught, keywords, strict=True):
        assert issubclass(warning.category, UserWarning)
        assert str(warning.message).startswith(
            f"differential_evolution: the '{keyword}'"
        )


@pytest.mark.parametrize(
    "tuning",
    [
        {"strategy": "rand1bin"},
        {"mutation": 0.8},
        {"strategy": print, "mutation": 0.8, "recombination": 0.9},
    ],
)
def test_tuning_gets_one_warning_and_changes_nothing(tuning):
    with pytest.warns(RCMAWarning, match="no effect") as caught:
        tuned = call(rcma_minimize, tuning)
    assert [warning.filename for warning in caught] == [__file__]
    assert all(name in str(caught[0].message) for name in tuning)
    assert tuned.population.tolist() == call(rcma_minimize, {}).population.tolist()


def test_forms_that_only_we_accept():
    with ThreadPoolExecutor(2) as pool:
        for options in [
            {"maxiter": 1e1},
            {"workers": pool},
            {
                "constraints": {
                    "type": "ineq",
                    "fun": lambda x, a: a - x[0],
                    "args": [1],
                }
            },
            {"constraints": Bounds([0, 0], [1, 1])},
        ]:
            assert call(rcma_minimize, options).fun < 1e-10
