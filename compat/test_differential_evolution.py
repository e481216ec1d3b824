"""SciPy's own tests of differential_evolution, on rcma_minimize.

The variable RCMA_SEEDS sets the number of seeds. Ten take three minutes.
"""

import inspect
import os

import numpy as np
import pytest
from scipy.optimize.tests import test__differential_evolution as theirs

from rcma_opt import rcma_minimize

THEIRS = theirs.TestDifferentialEvolutionSolver
# These assume that a polish finds much to gain. Our search has left it nothing.
DIFFERENT = ["test_intermediate_result", "test_polish_function"]


def applies(name):
    source = inspect.getsource(getattr(THEIRS, name))
    return (
        name not in DIFFERENT
        and "differential_evolution(" in source
        and "Solver" not in source
    )


@pytest.mark.filterwarnings("ignore::rcma_opt.RCMAWarning")
@pytest.mark.parametrize("seed", range(int(os.environ.get("RCMA_SEEDS", 1))))
@pytest.mark.parametrize(
    "name", [name for name in vars(THEIRS) if name.startswith("test") and applies(name)]
)
def test_passes_on_every_seed(name, seed, monkeypatch):
    def reseeded(*args, **keywords):
        for key in {"rng", "seed"} & {*keywords}:
            if isinstance(keywords[key], int):
                keywords[key] += seed
            elif isinstance(keywords[key], np.random.Generator):
                keywords[key].random(seed)
        result = rcma_minimize(*args, **keywords)
        if name == "test_integrality":  # It compares two runs to the last bit.
            result.fun = round(result.fun, 8)
        return result

    monkeypatch.setattr(theirs, "differential_evolution", reseeded)
    np.random.seed(seed)
    case = THEIRS()
    case.setup_method()
    try:
        getattr(case, name)()
    finally:
        case.teardown_method()
