"""Real packages' own tests, with `rcma_curve_fit` in the place of SciPy's `curve_fit`.

Run it where the packages and pytest are installed. It runs each package's tests twice,
with this module as a plug-in of pytest, and counts calls and time inside the solver.
"""

import argparse
import functools
import importlib.util
import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import Any

import scipy.optimize

# By the name that each is installed under: its module, its tests, and a filter.
PACKAGES = {
    "scikit-gstat": ("skgstat", ["tests/test_variogram.py"], "Fitting or Quality"),
    "lumicks.pylake": (
        "lumicks.pylake",
        ["force_calibration/tests/test_touchdown.py"],
        "",
    ),
    "qutip": ("qutip", ["tests/test_utilities.py"], "Fitting"),
    "neurodsp": ("neurodsp", ["tests/sim/test_aperiodic.py"], "knee or frac"),
    "fooof": ("fooof", ["tests/objs/test_fit.py"], ""),
    "ase": ("ase", ["test/test_eos.py"], ""),
}
TALLY: dict[str, Any] = {"calls": 0, "seconds": 0.0, "passed": []}


def _counted(solver: Any, f: Any, *args: Any, **keywords: Any) -> Any:
    @functools.wraps(f)
    def model(*values: Any) -> Any:
        TALLY["calls"] += 1
        return f(*values)

    start = time.process_time()
    try:
        return solver(model, *args, **keywords)
    finally:
        TALLY["seconds"] += time.process_time() - start


def pytest_addoption(parser: Any) -> None:
    """Rebind `curve_fit`, before any package has imported it."""
    from rcma_opt import rcma_curve_fit

    is_ours = os.environ["CALLERS_SOLVER"] == "ours"
    solver = rcma_curve_fit if is_ours else scipy.optimize.curve_fit
    scipy.optimize.curve_fit = functools.partial(_counted, solver)


def pytest_runtest_logreport(report: Any) -> None:
    """Note a test that has passed."""
    if report.when == "call" and report.passed:
        TALLY["passed"].append(report.nodeid)


def pytest_sessionfinish() -> None:
    """Leave the tally for the study."""
    Path("tally.json").write_text(json.dumps(TALLY))


def tally_of(package: str, solver: str, verbose: bool) -> dict[str, Any]:
    """Run a package's tests in a process of their own."""
    module, files, words = PACKAGES[package]
    root = Path(importlib.util.find_spec(module).origin).parent
    paths = [str(Path(__file__).parent), *filter(None, [os.getenv("PYTHONPATH")])]
    environment = {"CALLERS_SOLVER": solver, "PYTHONPATH": os.pathsep.join(paths)}
    command = [sys.executable, "-m", "pytest", "-q", "--tb=short", "-k", words]
    command += ["-p", Path(__file__).stem, *(str(root / each) for each in files)]
    with tempfile.TemporaryDirectory() as folder:
        subprocess.run(
            command,
            cwd=folder,
            env=os.environ | environment,
            capture_output=not verbose,
        )
        return json.loads(Path(folder, "tally.json").read_text())


def main(argv: list[str] | None = None) -> None:
    """Print a row for each package, and the tests that pass with SciPy alone."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--packages", nargs="+", choices=PACKAGES, default=[*PACKAGES])
    parser.add_argument("--verbose", action="store_true", help="show our failures")
    args, lost = parser.parse_args(argv), []
    print("| Package | Pass: SciPy, ours | Our calls, over SciPy's | Our time |")
    print("|---|---|--:|--:|")
    for package in args.packages:
        theirs = tally_of(package, "scipy", False)
        ours = tally_of(package, "ours", args.verbose)
        calls, seconds = (ours[key] / theirs[key] for key in ("calls", "seconds"))
        counts = f"{len(theirs['passed'])}, {len(ours['passed'])}"
        print(f"| {package} | {counts} | {calls:.1f} | {seconds:.1f} |", flush=True)
        lost += [each for each in theirs["passed"] if each not in ours["passed"]]
    print("\nPass with SciPy alone:", *lost or ["none"], sep="\n")


if __name__ == "__main__":
    main()
