import subprocess
import sys

import pytest

from rcma_opt._cli.main import main


@pytest.fixture(autouse=True)
def in_a_temporary_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", sys.path.copy())


def test_the_demo_gets_its_fit_right_and_is_fair_to_scipy(tmp_path, capsys):
    assert main(["demo", "--seed", "1", "--plot"]) == 0
    lines = capsys.readouterr().out.replace(",", "").splitlines()
    rows = [line.replace("|", "").split() for line in lines if line.startswith("|")]
    assert any(line.startswith("background = ") for line in lines)
    ours, theirs = rows[2:4], rows[4:]
    assert [row[:3] for row in ours] == [
        ["rcma_curve_fit", seed, "yes"] for seed in "12"
    ]
    assert {row[0] for row in theirs} == {
        "differential_evolution+curve_fit",
        "curve_fit",
    }
    for our, their in zip(2 * ours, theirs, strict=True):
        assert our[1] == their[1] and int(our[4]) <= int(their[4])
    assert (tmp_path / "rcma-demo.png").read_bytes().startswith(b"\x89PNG")


def test_an_own_function_is_compared_in_processes_and_resumes(tmp_path, capsys):
    (tmp_path / "my_model.py").write_text("def loss(x):\n    return 7 + x @ x\n")
    command = "compare powell xhc --problems my_model:loss --budgets 20 --instances 4-5"
    command = [*command.split(), "--bounds", "(-1e3, 2), (-1, 1)", "--workers", "2"]
    assert main(command) == 0
    table = capsys.readouterr().out
    assert table.index("1. powell") < table.index("2. xhc")
    assert {path.name for path in (tmp_path / "rcma-comparison").iterdir()} == {
        "runs.jsonl",
        "scores.csv",
        "targets.png",
        "convergence.png",
    }
    assert main(command) == 0
    again = capsys.readouterr()
    assert again.out == table
    assert "4 taken from" in again.err


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("demo --seed -1", "--seed"),
        ("compare auto OnePlusOn", "nearest names are OnePlusOne"),
        ("compare --problems no_such_module:f", "cannot import no_such_module:f"),
        ("compare --problems models/m.py:loss", "instead: models.m:loss"),
        ("compare --problems math:pi", "not a function"),
        ("compare --problems math:fsum", "needs bounds"),
    ],
)
def test_bad_input_gets_one_line_and_leaves_nothing(command, message, tmp_path, capsys):
    assert main(command.split()) == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert message in line
    assert not list(tmp_path.iterdir())


def test_the_command_loads_nothing_optional():
    script = """
import runpy, sys
sys.modules.update(dict.fromkeys(["cma", "ioh", "matplotlib", "nevergrad"]))
sys.argv[1:] = ["compare"]
runpy.run_module("rcma_opt", run_name="__main__")
"""
    process = subprocess.run(
        [sys.executable, "-c", script], capture_output=True, text=True
    )
    assert process.returncode == 2
    assert 'pip install -e ".[compare]"' in process.stderr
