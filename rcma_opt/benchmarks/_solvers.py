"""The solvers that can be named."""

import difflib
import importlib
import re
from collections.abc import Collection
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

import rcma_opt
from rcma_opt._core.extras import require
from rcma_opt._problem.settings import Settings, settings_of
from rcma_opt.benchmarks import _peers
from rcma_opt.benchmarks._jobs import Solver
from rcma_opt.benchmarks._paper.rivals import RIVALS
from rcma_opt.benchmarks._tasks import Objective
from rcma_opt.benchmarks._versions import is_source


def our_solver(name: str, strategy: Any, **keywords: Any) -> Solver:
    """Return `rcma_minimize` with a strategy's name or its settings object."""
    settings = "" if strategy == name else repr(strategy)
    takes: tuple[str, ...] = "constraints", "integrality", "recommend"
    if strategy in ("auto", "expensive"):
        takes += ("goals",)
    return Solver(name, partial(_rcma, strategy, **keywords), settings, takes=takes)


def _entrant(name: str, strategy: Any) -> Solver:
    """Return our solver, which runs anew for each budget if it plans by the budget."""
    plans = not settings_of(strategy)._follows_paper
    return replace(our_solver(name, strategy), plans_by_budget=plans)


def _rcma(
    strategy: Any,
    func: Objective,
    bounds: np.ndarray,
    budget: int,
    rng: np.random.Generator,
    constraints: _peers.Constraints | None = None,
    recommend: _peers.Recommend | None = None,
    goals: int = 1,
    **keywords: Any,
) -> dict[str, float]:
    keywords |= {"maxiter": budget, "maxfev": budget, "tol": 0, "rng": rng}
    keywords |= _peers.in_scipys_form(constraints)
    if goals > 1:
        names = [f"f{i}" for i in range(goals)]
        keywords["outputs"] = dict.fromkeys(names, "minimize")
        func = partial(_named, func, names)
    result = rcma_opt.rcma_minimize(func, bounds, strategy=strategy, **keywords)
    if not recommend:
        return {}
    recommend(result.x)
    return {key: result[key] for key in ("fun", "fun_error") if key in result}


def _named(func: Any, names: list[str], x: np.ndarray) -> Any:
    return dict(zip(names, func(x).tolist(), strict=True))


def _scipys(name: str, call: Any, *takes: str) -> Solver:
    return Solver(name, partial(call, name), module="scipy", takes=takes)


SOLVERS: dict[str, Solver] = {
    solver.name: solver
    for solver in (
        *(_entrant(name, name) for name in ("auto", "expensive", "xhc")),
        _scipys(
            "differential_evolution", _peers.scipy_global, "constraints", "integrality"
        ),
        _scipys("dual_annealing", _peers.scipy_global),
        Solver("direct", _peers.scipy_direct, module="scipy"),
        *(
            _scipys(name, _peers.scipy_local)
            for name in ("l-bfgs-b", "nelder-mead", "powell")
        ),
        *(
            _scipys(name, _peers.scipy_local, "constraints")
            for name in ("cobyqa", "slsqp")
        ),
        Solver(
            "pycma",
            _peers.pycma_plain,
            module="cma",
            takes=("integrality", "recommend"),
        ),
        Solver("pycma-bipop", partial(_peers.pycma, False), module="cma"),
        Solver("pycma-lq", partial(_peers.pycma, True), module="cma"),
        Solver(
            "nsga-ii",
            _peers.nsga,
            module="pymoo.algorithms.moo.nsga2",
            takes=("goals",),
        ),
        *RIVALS.values(),
    )
}


def find_solver(name: str) -> Solver:
    """Return the solver of that name, from the table or from nevergrad's registry."""
    if name in SOLVERS:
        require(SOLVERS[name].module, "compare")
        return SOLVERS[name]
    try:
        registry = require("nevergrad", "compare").optimizers.registry
    except ImportError as error:
        advice = nearest_names(name, SOLVERS)
        raise ValueError(
            f"Unknown solver {name!r}. {advice} If it is nevergrad's: {error}"
        ) from None
    importlib.import_module("rcma_opt.nevergrad")  # This adds ours to the registry.
    if name not in registry:
        advice = nearest_names(name, [*SOLVERS, *registry])
        raise ValueError(f"Unknown solver {name!r}. {advice}")
    return _nevergrad_solver(name, registry[name])


def as_solver(choice: Any, name: str | None = None) -> Solver:
    """Return the solver for a name, a strategy's settings or a nevergrad optimizer."""
    if isinstance(choice, str):
        solver = find_solver(choice)
    elif isinstance(choice, Settings):
        solver = _entrant(repr(choice), choice)
    elif hasattr(choice, "no_parallelization") and callable(choice):
        solver = _nevergrad_solver(getattr(choice, "__name__", repr(choice)), choice)
    else:
        raise TypeError(
            "Each of solvers must be a name, a strategy's settings object or a "
            f"nevergrad optimizer, not {choice!r}."
        )
    if name is None or name == solver.name:
        return solver
    return replace(solver, name=name, settings=solver.settings or solver.name)


def nearest_names(name: str, known: Collection[str]) -> str:
    """Return a sentence that offers the known names most like `name`."""
    folded = difflib.get_close_matches(name.lower(), set(map(str.lower, known)), 4, 0)
    word = re.split("[-_ ]", name.lower())[0]
    nearest = [one for like in (word, *folded) for one in known if one.lower() == like]
    nearest += [other for other in known if word in other.lower()][:2]
    return f"The nearest names are {', '.join(dict.fromkeys(nearest))}."


def _nevergrad_solver(name: str, factory: Any) -> Solver:
    kind = factory if isinstance(factory, type) else type(factory)
    sources = sorted(filter(is_source, {each.__module__ for each in kind.__mro__}))
    if "rcma_opt.nevergrad" in sources:
        sources.append("rcma_opt")
    config = "" if kind is factory else repr(getattr(factory, "config", dict)())
    return Solver(
        name,
        partial(_peers.nevergrad, factory),
        plans_by_budget=True,  # Its wizards choose their algorithm by the budget.
        module="nevergrad",
        takes=("recommend", "goals"),
        also_runs=("cma", "scipy", *sources),
        config=re.sub(" at 0x[0-9a-fA-F]+", "", config),
    )
