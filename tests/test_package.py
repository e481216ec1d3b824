"""The package as installed: its two forms, its imports and its docs."""

import ast
import graphlib
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import rcma_opt

ROOT = Path(__file__).parents[1]
PACKAGE = Path(rcma_opt.__file__).parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
RUNS = """
import hashlib
import rcma_opt
from rcma_opt.problems import fm_sound

print(rcma_opt.compiled)
for strategy in ("xhc", "auto", "expensive"):
    for batch in (1, 8):
        opt = rcma_opt.RCMAOptimizer(fm_sound.bounds, strategy, rng=0, maxfev=2400)
        digest = hashlib.sha256()
        for _ in range(2400 // batch):
            for trial in reversed(opt.ask_batch(batch)):
                digest.update(trial.x.tobytes())
                opt.tell(trial, fm_sound(trial.x))
        print(digest.hexdigest())
"""


def run_script(source, folder, packages=PACKAGE.parent):
    (folder / "script.py").write_text(source, "utf-8")
    environment = {**os.environ, "PYTHONPATH": str(packages), "MPLBACKEND": "Agg"}
    done = subprocess.run(
        [sys.executable, "script.py"],
        cwd=folder, env=environment, capture_output=True, text=True, timeout=300,
    )  # fmt: skip
    assert done.returncode == 0, done.stderr
    return done.stdout.split()


def examples_in(text):
    return re.findall(r"^```python\n(.*?)^```", text, re.M | re.S)


def run_examples(text, folder):
    assert examples_in(text)
    script = "\n".join([*examples_in(text), "print('end')"])
    assert run_script(script, folder)[-1] == "end"


@pytest.mark.skipif(not rcma_opt.compiled, reason="installed without a C compiler")
def test_compiled_and_interpreted_forms_visit_the_same_points(tmp_path):
    plain = tmp_path / "plain"
    shutil.copytree(
        PACKAGE, plain / "rcma_opt", ignore=shutil.ignore_patterns("*.so", "*.pyd")
    )
    compiled, interpreted = (
        run_script(RUNS, tmp_path),
        run_script(RUNS, tmp_path, plain),
    )
    assert (compiled[0], interpreted[0]) == ("True", "False")
    assert compiled[1:] == interpreted[1:]
    assert len(set(compiled[1:])) == 6


# From the bottom up. A module may import from its own layer, and from those below.
LAYERS = [
    ["_compilation"],
    ["_core", "_output"],
    ["_problem"],
    ["_searchers"],
    ["_strategies"],
    ["_fit.search"],
    ["_run"],
    ["_checkpoint"],
    ["_evaluation"],
    ["_api"],
    ["_fit", "nevergrad", "optuna", "_pickles"],
    ["__init__"],
    ["benchmarks", "problems", "_objectives", "_cli", "__main__"],
]


def imports():
    """Return the modules of the package that each of its modules imports."""
    sources = {
        ".".join(source.relative_to(PACKAGE).with_suffix("").parts): source
        for source in PACKAGE.rglob("*.py")
    }
    graph = {name: set() for name in sources}
    for name, source in sources.items():
        for node in ast.walk(ast.parse(source.read_text("utf-8"))):
            if isinstance(node, ast.Import | ast.ImportFrom):
                prefix = f"{node.module}." if isinstance(node, ast.ImportFrom) else ""
                for alias in node.names:
                    package, *parts = f"{prefix}{alias.name}".split(".")
                    forms = parts, parts[:-1], [*parts[:-1], "__init__"]
                    found = [each for each in map(".".join, forms) if each in sources]
                    graph[name] |= {*found[:1]} if package == "rcma_opt" else set()
    return graph


def height_of(module):
    heights = {name: index for index, layer in enumerate(LAYERS) for name in layer}
    parts = module.split(".")
    return heights.get(".".join(parts[:2]), heights[parts[0]])


def test_imports_point_down_the_layers():
    pairs = [(name, other) for name, others in imports().items() for other in others]
    assert len(pairs) > 500
    assert [pair for pair in pairs if height_of(pair[1]) > height_of(pair[0])] == []


def test_no_files_import_each_other_in_a_circle():
    graph = imports()
    assert {*graphlib.TopologicalSorter(graph).static_order()} == {*graph}


def test_only_the_assembly_and_the_checkpoint_know_of_fits():
    knowing = {
        name.partition(".")[0] if name.startswith(("_fit", "_checkpoint")) else name
        for name, others in imports().items()
        if any(other.startswith("_fit") for other in others)
    }
    assert knowing - {"__init__"} == {"_fit", "_checkpoint", "_run.assembly"}


def test_inference_knows_no_engine():
    graph, internals = imports(), ("_run", "_strategies", "_searchers.context")
    used = {
        o for name in graph if name.startswith("_fit.inference") for o in graph[name]
    }
    assert used and [name for name in used if name.startswith(internals)] == []


IMPORTS = """
import sys
import rcma_opt

assert "numpy" not in sys.modules and {*rcma_opt.__all__} <= {*dir(rcma_opt)}
from rcma_opt import RCMAOptimizer
from rcma_opt._checkpoint.working import _state_classes

first = _state_classes()
from rcma_opt import *

assert _state_classes() == first  # Or a file would load only after other imports.
print(*sys.modules)
"""


def test_importing_is_lazy_and_loads_nothing_optional(tmp_path):
    loaded = {*run_script(IMPORTS, tmp_path)}
    assert "rcma_opt._fit.curve_fit" in loaded and not hasattr(rcma_opt, "minimise")
    assert (
        not {"matplotlib", "optuna", "nevergrad", "cma", "ioh", "dask", "distributed"}
        & loaded
    )


@pytest.mark.parametrize(
    "page",
    [page for page in PAGES if examples_in(page.read_text("utf-8"))],
    ids=lambda page: page.name,
)
def test_the_examples_run(page, tmp_path):
    run_examples(page.read_text("utf-8"), tmp_path)


@pytest.mark.skipif(sys.platform == "win32", reason="needs a shell")
def test_the_readmes_campaign_runs(tmp_path):
    blocks = re.findall(
        r"^```console\n(.*?)^```", PAGES[0].read_text("utf-8"), re.M | re.S
    )
    (lines,) = [block for block in blocks if "rcma new" in block]
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    done = subprocess.run(
        ["sh", "-ec", lines], cwd=tmp_path, env={**os.environ, "PATH": path},
        capture_output=True, text=True,
    )  # fmt: skip
    assert done.returncode == 0, done.stderr
    # The best can has a radius of 1, a height of 2, and so a volume of 2.
    assert 1.95 < float(re.search(r"volume += (\S+)", done.stdout)[1]) <= 2
    assert "Limits that bind: tin <= 3" in done.stdout


DOCTESTS = """
import doctest
import rcma_opt, rcma_opt.benchmarks, rcma_opt.problems

runner = doctest.DocTestRunner()
for module in (rcma_opt, rcma_opt.benchmarks):
    for name in {*module.__all__} - {"compiled"}:
        for test in doctest.DocTestFinder().find(getattr(module, name), name):
            runner.run(test)
for test in doctest.DocTestFinder().find(rcma_opt.problems):
    runner.run(test)
print(runner.failures, runner.tries)
"""


def test_the_docstrings_examples_hold(tmp_path):
    *report, failures, tries = run_script(DOCTESTS, tmp_path)
    assert failures == "0", " ".join(report)
    assert int(tries) > 25


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\((?!https?:)([^)# ]+\.\w+)", page.read_text("utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []
