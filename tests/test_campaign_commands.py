"""Campaigns from a shell: new, run, ask, tell and status."""

import contextlib
import csv
import io
import math
import signal
import subprocess
import sys
import time

import psutil
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from rcma_opt import RCMAOptimizer
from rcma_opt._cli.campaign.numbers import last_printed, number_in
from rcma_opt._cli.main import main

SPACE = """
heat = [280, 400]
plates = {low = 3, high = 40, integer = true}
packing = {choices = ["ring", "=saddle; $(x)", "Maß"]}
gauge = {low = 1, high = 5, when = {packing = ["Maß"]}}
"""
RCMA = [sys.executable, "-m", "rcma_opt"]
VALUES = [1.5, -0.25, 1234.5]


@pytest.fixture
def rcma(tmp_path, monkeypatch, capsysbinary):
    def call(*words, status=0):
        assert main([*map(str, words)]) == status
        out, err = capsysbinary.readouterr()
        return (err if status else out).decode("utf-8-sig")

    monkeypatch.chdir(tmp_path)
    (tmp_path / "space.toml").write_text(SPACE, "utf-8")
    call("new", "c.rcma", "space.toml", "--maxfev", 8, "--seed", 0)
    return call


def told():
    return RCMAOptimizer.load("c.rcma").trials["value"].tolist()


def filled(rcma):
    header, *rows = csv.reader(io.StringIO(rcma("ask", "c.rcma", "-n", 3)))
    return [header, *([*row[:-1], str(v)] for row, v in zip(rows, VALUES, strict=True))]


def as_text(rows, **options):
    text = io.StringIO()
    csv.writer(text, **options).writerows(rows)
    return text.getvalue()


def with_commas(rows):
    return [[cell.replace(".", ",") for cell in row] for row in rows]


RESPELLINGS = {
    "clean": lambda rows: as_text(rows).encode(),
    "bom": lambda rows: as_text(rows).encode("utf-8-sig"),
    "utf-16": lambda rows: as_text(rows, delimiter="\t").encode("utf-16"),
    "utf-16 bare": lambda rows: as_text(rows).encode("utf-16-le"),
    "german": lambda rows: as_text(with_commas(rows), delimiter=";").encode("cp1252"),
    "quoted commas": lambda rows: as_text(with_commas(rows)).encode(),
    "title": lambda rows: as_text([["Batch 1"], [], *rows, [], [""] * 6]).encode(),
    "case": lambda rows: as_text(
        [[f" {c.upper()} " for c in rows[0]], *rows[1:]]
    ).encode(),
    "columns": lambda rows: as_text([["note", *row[::-1]] for row in rows]).encode(),
    "old mac": lambda rows: as_text(rows, lineterminator="\r").encode(),
    "rounded": lambda rows: as_text(
        [rows[0], *([r[0], f"{float(r[1]):.1f}", *r[2:]] for r in rows[1:])]
    ).encode(),
}


@pytest.mark.parametrize("respell", RESPELLINGS.values(), ids=RESPELLINGS)
def test_a_file_as_people_save_it_tells_the_same_once(respell, rcma, tmp_path):
    (tmp_path / "batch.csv").write_bytes(respell(filled(rcma)))
    assert rcma("tell", "c.rcma", "batch.csv").startswith("3 told")
    assert rcma("tell", "c.rcma", "batch.csv").startswith("3 known already")
    assert told() == VALUES


@pytest.mark.parametrize(
    ("column", "cell", "cause"),
    [
        (-1, "1,234", "thousands separator"),
        (-1, "12 kg", "not a number"),
        (0, "77", "never asked"),
        (0, "0", "twice"),
        (1, "1000", "has heat = "),
        (3, "foam", "none of its options"),
    ],
)
def test_a_doubtful_row_is_named_and_nothing_is_told(
    column, cell, cause, rcma, tmp_path
):
    rows = filled(rcma)
    rows[3][column] = cell
    (tmp_path / "batch.csv").write_text(as_text(rows), "utf-8")
    message = rcma("tell", "c.rcma", "batch.csv", status=2)
    assert "Line 4 of batch.csv" in message and cause in message
    assert all(map(math.isnan, told()))


def test_single_values_empty_cells_corrections_and_a_warm_start(rcma, tmp_path):
    rows = filled(rcma)
    rows[2][-1] = ""
    rows.append(["", "300", "7", "ring", "", "9"])
    (tmp_path / "batch.csv").write_text(as_text(rows), "utf-8")
    for _ in range(2):
        assert "1 still pending" in rcma("tell", "c.rcma", "batch.csv")
    rcma("tell", "c.rcma", 1, "-2e-3")
    assert "--amend" in rcma("tell", "c.rcma", 1, 5, status=2)
    rcma("tell", "c.rcma", 1, 5, "--amend")
    assert told() == [9, 1.5, 5, 1234.5]
    assert "Best value 1.5" in rcma("status", "c.rcma", "--plot")
    assert (tmp_path / "c.png").stat().st_size
    (tmp_path / "all.csv").write_text(rcma("status", "c.rcma", "--csv"), "utf-8")
    assert rcma("tell", "c.rcma", "all.csv").startswith("4 known already")


def test_options_stay_text(rcma):
    assert "'=saddle; $(x)" in rcma("ask", "c.rcma", "-n", 8)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("heat = [400, 280]", "'heat' has the limits"),
        ("heat = {low = 1, hihg = 2}", "heat.hihg is unknown"),
        ("heat = {low = 1}", "heat.high is missing"),
        ('heat = ["a", "b"]', "choices = [...]"),
        ("heat = [1, 2\nflow = 3", "flow = 3"),
        ("value = [1, 2]", "rename"),
        ("#" * 2 * 10**6, "limit of 1 MB"),
    ],
    ids=lambda each: each[:20],
)
def test_a_mistake_in_the_space_is_named(text, cause, rcma, tmp_path):
    (tmp_path / "space.toml").write_text(text)
    assert cause in rcma("new", "d.rcma", "space.toml", status=2)
    assert not (tmp_path / "d.rcma").exists()


def test_new_never_replaces_a_campaign(rcma):
    assert "exists already" in rcma("new", "c.rcma", "space.toml", status=2)


PROGRAM = """
import sys, time
id, heat, packing = sys.argv[1:]
assert packing in ("ring", "=saddle; $(x)", "Maß")
if id == "1": sys.exit("out of licences")
if id == "2": time.sleep(600)
if id != "3": print("step 7 of run2: cost =", heat, "K")
"""


def test_run_tells_values_and_failures(rcma, tmp_path):
    command = [sys.executable, "-I", "-S", "-c", PROGRAM, "{id}", "{heat}", "{packing}"]
    words = [*RCMA, "run", "c.rcma", "--workers", "2", "--timeout", "2", "--", *command]
    subprocess.run(words, check=True, capture_output=True)
    trials = RCMAOptimizer.load("c.rcma").trials
    failed = trials["state"] == "failed"
    assert trials["id"][failed].tolist() == [1, 2, 3] and len(failed) == 8
    assert (trials["value"] == trials["heat"])[~failed].all()
    assert "out of licences" in (tmp_path / "c.rcma.output/1.err").read_text()


@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")
@pytest.mark.parametrize("kill", ["SIGINT", "SIGTERM", "SIGKILL"])
def test_a_kill_loses_no_trial_and_leaves_no_child(kill, rcma, tmp_path):
    script = (
        "[ {id} -lt 3 ] || [ -e go ] || { sleep 600 & echo $! > pid; wait; }; "
        "echo {heat}"
    )
    words = [*RCMA, "run", "c.rcma", "--", "sh", "-c", script]
    with subprocess.Popen(words, stderr=subprocess.DEVNULL) as process:
        while not ((pid := tmp_path / "pid").exists() and pid.read_text().strip()):
            time.sleep(0.05)
        child = psutil.Process(int(pid.read_text()))
        process.send_signal(getattr(signal, kill))
    while child.is_running() and child.status() != psutil.STATUS_ZOMBIE:
        time.sleep(0.05)
    assert [*RCMAOptimizer.load("c.rcma").trials["state"]] == ["complete"] * 3 + [
        "pending"
    ]
    (tmp_path / "go").touch()
    subprocess.run(words, check=True, capture_output=True)
    assert [*RCMAOptimizer.load("c.rcma").trials["state"]] == ["complete"] * 8


@pytest.mark.parametrize(
    ("command", "cause"),
    [
        ([], "missing"),
        (["no-such", "{heat}"], "no shell"),
        (["echo", "{haet}"], "write {heat}"),
    ],
)
def test_a_bad_command_costs_no_trial(command, cause, rcma):
    assert cause in rcma("run", "c.rcma", "--", *command, status=2)
    assert told() == []


@settings(derandomize=True, deadline=None)
@given(st.floats(allow_nan=False))
def test_any_number_is_read_back(number):
    assert last_printed(f"x2 = 3; f={number!r}.\n") == number
    assert number_in(repr(number), {"."})[0] == number
    assert number_in(repr(number).replace(".", ","), {","})[0] == number


@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")
@pytest.mark.parametrize("kill", ["INT", "KILL"])
def test_a_kill_as_a_program_starts_leaves_no_child(kill, rcma, tmp_path):
    script = f"echo $$ > pid; kill -{kill} $PPID; exec sleep 600  # {{heat}}"
    subprocess.run([*RCMA, "run", "c.rcma", "--", "sh", "-c", script])
    with contextlib.suppress(psutil.NoSuchProcess):
        child = psutil.Process(int((tmp_path / "pid").read_text()))
        while child.status() != psutil.STATUS_ZOMBIE:
            time.sleep(0.05)
    assert [*RCMAOptimizer.load("c.rcma").trials["state"]] == ["pending"]
