"""Bad input to RCMAOptimizer is refused by name, and changes nothing."""

import dataclasses
import pickle
from decimal import Decimal
from fractions import Fraction
from math import inf, nan

import numpy as np
import pytest
from scipy.optimize import Bounds

from rcma_opt import RCMAOptimizer, XHCSettings
from rcma_opt._checkpoint.working import SETTINGS

BOUNDS = [(0, 1), (0, 1)]
REFUSED = (TypeError, ValueError)


@pytest.mark.parametrize(
    ("bounds", "cause"),
    [
        ([(0, 1), (2, 1)], r"bounds\[1\].*reversed"),
        (Bounds([1], [0]), r"bounds\[0\].*reversed"),
        ([(inf, inf)], r"bounds\[0\].*no room"),
        ([(0, 1), (-inf, -inf)], r"bounds\[1\].*no room"),
        ([(nan, 1)], r"bounds\[0\].*NaN"),
        ([], "bounds must be"),
        (np.empty((0, 2)), "bounds must be"),
        ([(0, 1), (0,)], "bounds must be"),
        ([(0, 1, 2)], "bounds must be"),
        ([("a", "b")], "bounds must be"),
        (None, "bounds or x0 is needed"),
        ((0, 1), r"write \[\(0.0, 1.0\)\]"),
    ],
)
def test_bad_bounds(bounds, cause):
    with pytest.raises(REFUSED, match=cause):
        RCMAOptimizer(bounds)


@pytest.mark.parametrize(
    "bounds", [[(0, inf)], [(-inf, 0)], [(0, None)], [(-1e308, 1e308)], Bounds()]
)
def test_only_xhc_needs_finite_bounds(bounds):
    assert np.isfinite([each.x for each in RCMAOptimizer(bounds).ask_batch(50)]).all()
    with pytest.raises(ValueError, match=r"bounds\[0\].*finite box"):
        RCMAOptimizer(bounds, "xhc")


BAD_ARGUMENTS = {
    "x0": [[0.5, 2], [0.5, nan], [0.5] * 3, "ab", [[0.5, 0.5]] * 2],
    "init": ["grid", np.zeros((4, 2)), np.zeros((5, 3)), np.full((5, 2), nan), None],
    "strategy": ["XHC", None, XHCSettings, len, ["auto"]],
    "integrality": [[True] * 3, [[True], [True, False]]],
    "log_scale": [True, [True] * 3],
    "maxfev": [0, -1, 2.5, nan, "10"],
    "maxiter": [2.5, nan, "10"],
    "maxtime": [-1, nan, "1h"],
    "target": [nan, "0", [0, 1]],
    "popsize": [nan, None, inf],
    "tol": [nan, None],
    "atol": [nan, "0"],
    "rng": [-1, 0.5, "seed"],
}


@pytest.mark.parametrize(
    ("name", "value"),
    [(name, value) for name, values in BAD_ARGUMENTS.items() for value in values],
)
def test_bad_arguments(name, value):
    with pytest.raises(REFUSED, match=name):
        RCMAOptimizer(BOUNDS, **{name: value})


def test_an_integer_variable_needs_an_integer_in_its_bounds():
    with pytest.raises(ValueError, match=r"bounds\[0\].*no integer"):
        RCMAOptimizer([(0.2, 0.8)], integrality=True)


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("population_size", 1),
        ("population_size", 2.5),
        ("alpha", 0),
        ("n_ass", 0),
        ("n_off", 0),
        ("n_it", 0),
        ("n_it", inf),
        ("mutation_rate", 1.1),
        ("p_ls", 1.1),
    ],
)
def test_the_papers_settings_have_ranges(name, value):
    with pytest.raises(ValueError, match=name):
        XHCSettings(**{name: value})


@pytest.mark.parametrize("kind", SETTINGS.values())
def test_every_setting_is_checked_and_frozen(kind):
    for field in dataclasses.fields(kind):
        for value in (-1, nan, "much", [1, 2]):
            with pytest.raises(REFUSED, match=field.name):
                kind(**{field.name: value})
        with pytest.raises(dataclasses.FrozenInstanceError):
            setattr(kind(), field.name, 1)


def stranger():
    return RCMAOptimizer(BOUNDS, rng=1).ask_batch(3)[2]


# Trial 0 is told and trial 1 cancelled; 2 and 3 are pending.
@pytest.mark.parametrize(
    ("method", "args", "cause"),
    [
        ("tell", (99, 0.0), "never asked"),
        ("tell", (-1, 0.0), "never asked"),
        ("tell", (10**30, 0.0), "never asked"),
        ("tell", (0, 0.0), "told or cancelled already"),
        ("tell", (1, 0.0), "told or cancelled already"),
        ("tell", (stranger(), 0.0), "another optimizer"),
        ("tell", (np.zeros(2), 0.0), "trial must be"),
        ("tell", (2.0, 0.0), "trial must be"),
        ("tell", (True, 0.0), "trial must be"),
        ("tell", (2, [0.0, 1.0]), "value must be a single"),
        ("tell", (2, []), "value must be a single"),
        ("tell", (2, [[0.0], [1.0, 2.0]]), "value must be a single"),
        ("tell", (2, None), "value must be a real"),
        ("tell", (2, "0"), "value must be a real"),
        ("tell", (2, 1j), "value must be a real"),
        ("tell", (2, np.clongdouble(1j)), "value must be a real"),
        ("tell", (2, 0.0, [0.0, 1.0]), "violation must be a single"),
        ("tell", (2, 0.0, None), "violation must be a real"),
        ("tell_batch", ([2, 3], [0.0]), "values has 1 entries for 2"),
        ("tell_batch", ([2, 3], [0.0, 0.0], [0.0] * 3), "violation has 3"),
        ("tell_batch", ([2, 3], [0.0, 0.0], [0.0, [1, 2]]), "violation must be"),
        ("tell_batch", ([2, 3], [0.0, None]), "values must be a real"),
        ("tell_batch", ([2, 0], [0.0, 0.0]), "trial 0 is not pending"),
        ("tell_batch", ([2, 2], [0.0, 0.0]), "same trial twice"),
        ("tell_batch", ([2], 0.0), "values must be a sequence"),
        ("tell_batch", (2, [0.0]), "trials must be a sequence"),
        ("cancel", (0,), "not pending"),
        ("cancel", (stranger(),), "another optimizer"),
        ("add", ([0.5, 2], 0.0), r"x\[1\].*outside"),
        ("add", ([0.5, nan], 0.0), r"x\[1\].*outside"),
        ("add", ([0.5] * 3, 0.0), "x must hold one number for each"),
        ("add", ([0.5, 0.5], [0.0, 1.0]), "value must be a single"),
        ("ask_batch", (-1,), "n must be at least 0"),
        ("ask_batch", (1.5,), "n must be a whole"),
        ("save", (None,), "path must be"),
    ],
)
def test_a_bad_call_changes_nothing(method, args, cause):
    def state():
        facts = opt._run.engine.__getstate__()
        del facts["limits"]  # It holds the time.
        return pickle.dumps(facts)

    opt = RCMAOptimizer(BOUNDS, rng=0)
    opt.ask_batch(4)
    opt.tell(0, 1.0)
    opt.cancel(1)
    before = state()
    with pytest.raises(REFUSED, match=cause):
        getattr(opt, method)(*args)
    assert state() == before


@pytest.mark.parametrize(
    "value",
    [2, [2.0], np.array([[2]]), np.float32(2), np.int8(2), Fraction(2), Decimal(2)],
)
def test_any_single_real_number_is_a_value(value):
    opt = RCMAOptimizer(BOUNDS, rng=0)
    opt.tell(np.int64(opt.ask().id), value)
    assert opt.result().fun == 2


@pytest.mark.parametrize(
    ("value", "best"), [(np.ma.masked, 1), (10**400, 1), (-(10**400), -inf)]
)
def test_masked_and_huge_values_rank_as_nan_and_infinity(value, best):
    opt = RCMAOptimizer(BOUNDS, rng=0)
    opt.tell_batch(opt.ask_batch(2), [1, value])
    assert opt.result().fun == best
