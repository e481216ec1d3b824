"""rcma run: programs that fail, change or are stopped, and the manual's circuit."""

import contextlib
import errno
import os
import re
import shutil
import signal
import subprocess
import sys
import time
from pathlib import Path

import psutil
import pytest

from rcma_opt import RCMAOptimizer
from rcma_opt._cli.campaign import jobs
from rcma_opt._cli.main import main
from rcma_opt._evaluation.workers.reaper import is_alive

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="needs a shell")


@pytest.fixture(autouse=True)
def campaign(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    start("x = [1, 2]")


def start(space, maxfev=6):
    Path("c.rcma").unlink(missing_ok=True)
    Path("space.toml").write_text(space, "utf-8")
    words = f"new c.rcma space.toml --maxfev {maxfev} --seed 0 --strategy xhc"
    assert main(words.split()) == 0


def words_for(script, *options):
    script = f"echo {{id}} >> {Path.cwd()}/calls; {script}"
    return ["run", "c.rcma", *map(str, options), "--", "sh", "-c", script]


def run(script, *options):
    return main(words_for(script, *options))


def run_apart(script):
    # A suite that is started in the background ignores SIGINT, and so would this.
    return subprocess.Popen(
        [sys.executable, "-m", "rcma_opt", *words_for(script)],
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    )


def column(name):
    return RCMAOptimizer.load("c.rcma").trials[name].tolist()


def calls():
    return [*map(int, Path("calls").read_text().split())]


def process_in(name):
    while not (Path(name).exists() and Path(name).read_text().strip()):
        time.sleep(0.02)
    return psutil.Process(int(Path(name).read_text()))


def test_a_run_says_that_a_sheet_holds_the_rest_of_the_budget(capsys):
    main(["ask", "c.rcma", "-n", "2"])
    assert run("echo {x}") == 0 and len(calls()) == 4
    assert "free them with rcma withdraw" in capsys.readouterr().out
    main(["withdraw", "c.rcma", "0", "1"])
    assert run("echo {x}") == 0 and column("state").count("complete") == 6
    assert "rcma withdraw" not in capsys.readouterr().out


def test_values_and_failures_are_told_and_failures_can_run_again():
    script = """case {id} in
        1) echo out of licences >&2; exit 1;;
        3) trap 'touch cleaned; exit' TERM; sleep 600 & wait;;
        5) ;;
        *) echo step 7; echo cost = {x} K;;
    esac"""
    start("x = [1, 2]", 8)
    assert run(script, "--workers", 2, "--timeout", 2) == 0
    causes = {id: cause for id, cause in enumerate(column("failure")) if cause}
    assert [*causes] == [1, 3, 5] and column("state").count("failed") == 3
    assert "out of licences" in causes[1] and "timeout" in causes[3]
    assert Path("cleaned").exists() and column("value")[::2] == column("x")[::2]
    assert main(["retry", "c.rcma"]) == run(script) == 0
    assert column("value")[8:] == column("x")[1:6:2]


@pytest.mark.parametrize("workers", [1, 3])
@pytest.mark.parametrize("first", [0, 2], ids=["broken", "outage"])
def test_a_program_that_always_fails_costs_no_budget(first, workers):
    start("x = [1, 2]", 16)
    script = f"[ -e mended ] || [ $(wc -l < calls) -le {first} ] && echo {{x}}"
    assert run(script, "--workers", workers) == 1
    assert len(calls()) < 14 and "failed" not in column("state")
    Path("mended").touch()
    assert run(script, "--workers", workers) == 0
    assert column("state") == ["complete"] * 16


@pytest.mark.parametrize(
    ("script", "failed"),
    [("[ {id} -lt 2 ]", 4), ("! wc -l < calls | grep -q '[2-5]'", 0)],
    ids=["the designs", "a passing outage"],
)
def test_a_known_trial_shows_whose_fault_the_failures_are(script, failed):
    assert run(f"{script} && echo {{x}}") == 0
    assert len(column("state")) == 6 and column("state").count("failed") == failed


NOISE = "$(wc -l < calls | awk '{ print sin($1 * $1 * 7) / 10 }')"


@pytest.mark.parametrize("noise", ["0", NOISE], ids=["exact", "noisy"])
def test_a_resumed_run_notices_another_program(noise, capsys):
    script = f"echo {{x}} $(cat offset) {noise} | awk '{{ print $1 + $2 + $3 }}'"
    for offset, maxfev, status in (0, 6, 0), (0, 8, 0), (5, 10, 2):
        Path("offset").write_text(str(offset))
        main(["change", "c.rcma", "--maxfev", str(maxfev)])
        assert run(script) == status
    assert "--no-check" in capsys.readouterr().err and len(column("id")) == 8
    assert run(script, "--no-check") == 0 and len(column("id")) == 10


def enqueue(*xs):
    Path("xs.csv").write_text("\n".join(["x", *map(str, xs)]))
    assert main(["enqueue", "c.rcma", "xs.csv"]) == 0


def test_an_unfinished_trial_is_not_run_outside_new_bounds():
    assert main(words_for(": {x}; exit 1")) == 1
    Path("space.toml").write_text("x = [3, 4]")
    assert main(["change", "c.rcma", "space.toml"]) == 0
    assert main(words_for("echo {x}")) == 0
    trials = RCMAOptimizer.load("c.rcma").trials
    assert {*trials["state"][trials["x"] < 3]} == {"cancelled"}
    assert [*trials["state"]].count("complete") == 6


@pytest.mark.parametrize("kind", ["step = 0.125", "integer = true"])
def test_an_unfinished_trial_is_not_run_off_new_steps(kind):
    assert run(": {x}; exit 1") == 1
    Path("space.toml").write_text(f"x = {{low = 1, high = 2, {kind}}}")
    assert main(["change", "c.rcma", "space.toml"]) == 0
    assert run("echo {x} | tee -a given") == 0
    assert {float(x) % 0.125 for x in Path("given").read_text().split()} == {0}


def test_an_unfinished_trial_is_run_if_the_changes_leave_its_design_valid():
    space = 'k = {{choices = {}}}\nx = {{low = {}, high = 9, when = {{k = ["b"]}}}}'
    start(space.format(["a", "b", "c"], 1), 12)
    assert run(": {k} {x}; exit 1") == 1
    before = {
        each.id: each.params["k"] for each in RCMAOptimizer.load("c.rcma").pending
    }
    Path("space.toml").write_text(space.format(["b", "c"], 8))
    assert main(["change", "c.rcma", "space.toml"]) == 0
    assert run("echo 1 # {k} {x}") == 0
    states = {(k, column("state")[id]) for id, k in before.items() if k != "b"}
    assert states == {("a", "cancelled"), ("c", "complete")}


def test_an_amended_trial_is_checked_against_what_the_program_gave():
    start("x = [1, 2]", 1)
    assert run("echo {x}") == main(["tell", "c.rcma", "0", "1.25", "--amend"]) == 0
    for script, status in ("echo 9 # {x}", 2), ("echo {x}", 0):
        main(["change", "c.rcma", "--maxfev", "2"])
        assert run(script) == status
    assert column("value") == [1.25, column("x")[1]]


def test_a_failure_that_was_amended_is_not_run_as_a_check():
    start("x = [1, 2]", 2)
    script = "[ {id} != 0 ] && echo {x}"
    assert run(script) == main(["tell", "c.rcma", "0", "0.5", "--amend"]) == 0
    assert main(["change", "c.rcma", "--maxfev", "3"]) == run(script) == 0


@pytest.mark.parametrize("first", [2, 4], ids=["resumed", "in one run"])
def test_an_output_whose_unit_changes_is_named_and_loses_no_trial(first, capsys):
    start("x = [1, 2]\n[outputs]\ndelay = 'minimize'", first)
    script = """case {id} in
        1) echo delay = 900 ms; echo size = 2 MB;;
        2) echo delay = 1.04 s;;
        *) echo delay = 482.5 ms; echo size = 7 kB  # {x}
    esac"""
    assert run(script) == (first == 4)
    main(["change", "c.rcma", "--maxfev", "4"])
    assert run(script) == 1 and column("state") == ["complete"] * 2 + ["pending"]
    said = capsys.readouterr().err
    assert "trial 2 gave 1.04 s" in said and "trial 1 gave 2.0 MB" in said
    assert main(["tell", "c.rcma", "2", "1040"]) == run(script, "--no-check") == 0
    assert column("delay") == [482.5, 900, 1040, 482.5]
    assert column("size")[:2] == [7, "2.0 MB"]


@pytest.mark.parametrize(("wrong", "x"), [(0, 1.9), (7, 1.2)], ids=["zeros", "repeat"])
def test_a_program_that_fails_in_silence_costs_no_budget(wrong, x, capsys):
    enqueue(1.1, 1.2, 1.3, x)
    script = (
        f"[ -e mended ] || [ $(wc -l < calls) -le 3 ] && echo {{x}} || echo {wrong}"
    )
    assert run(script) == 1 and "fails without saying" in capsys.readouterr().err
    assert column("state") == ["complete"] * 3 + ["pending"]
    Path("mended").touch()
    assert run(script) == 0 and column("value") == column("x")


@pytest.mark.parametrize(
    "result",
    [NOISE, "$(($(wc -l < calls) % 3))", "$(({id} != 2))"],
    ids=["noise", "counts", "true zeros"],
)
def test_noise_and_true_zeros_stop_no_run_and_cost_little(result):
    enqueue(1.1, 1.2, 1.3, 1.1, 1.2, 1.1)
    assert run(f"echo {result}  # {{x}}") == 0
    assert column("state") == ["complete"] * 6 and 6 < len(calls()) <= 10


@pytest.mark.parametrize(("line", "status"), [("echo 9", 2), ("# A remark.", 0)])
def test_an_edit_during_a_run_is_checked_before_any_result_counts(line, status):
    Path("sim").write_text("echo $2 >> $3; [ $2 = 3 ] && cat edit >> sim; echo $1\n")
    Path("edit").write_text(line + "\n")
    Path("calls").touch()  # The program writes this, which must cost only one check.
    assert main(["run", "c.rcma", "--", "sh", "sim", "{x}", "{id}", "calls"]) == status
    assert column("state")[3:] == (["pending"] if status else ["complete"] * 3)
    assert len(calls()) < 12


@pytest.mark.parametrize("kill", ["SIGINT", "SIGTERM", "SIGKILL"])
def test_a_kill_loses_no_trial_and_leaves_no_child(kill):
    script = "[ {id} -lt 3 ] || { sleep 600 & echo $! > pid; wait; }; echo {x}"
    with run_apart(script) as process:
        child = process_in("pid")
        process.send_signal(getattr(signal, kill))
    while is_alive(child):
        time.sleep(0.02)
    assert column("state") == ["complete"] * 3 + ["pending"]
    Path("c.rcma.output/3.value").touch()  # As a power cut leaves it.
    assert run("echo {x}") == 0 and column("state") == ["complete"] * 6


@pytest.mark.parametrize("kill", ["INT", "KILL"])
def test_a_kill_as_a_program_starts_leaves_no_child(kill):
    run_apart(f"echo $$ > pid; kill -{kill} $PPID; exec sleep 600  # {{x}}").wait()
    with contextlib.suppress(psutil.NoSuchProcess):
        child = process_in("pid")
        while is_alive(child):
            time.sleep(0.02)
    assert column("state") == ["pending"]


@pytest.mark.parametrize("trap", ["", "trap 'exit 0' TERM;"])
def test_a_schedulers_signal_reaches_the_programs_first(trap):
    script = f"{trap} echo step 1; sleep 600 & echo $$ > pid; wait  # {{x}}"
    with run_apart(script) as process:
        process_in("pid").terminate()
        time.sleep(0.3)
        process.terminate()
    assert column("state") == ["pending"]


def test_a_program_that_someone_has_stopped_runs_again():
    assert run("[ $(wc -l < calls) = 2 ] && kill $$; echo {x}") == 0
    assert calls() == [0, 1, 1, 2, 3, 4, 5] and {*column("state")} == {"complete"}


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("", "missing"),
        ("-- no-such {x}", "no shell"),
        ("-- echo {X}", "write {x}"),
        ("-- echo 1", "would not get x"),
        ("-- echo {x:d}", "cannot show"),
        ("-- echo {x:.1f}", "give x a step"),
        ("--template no-such -- echo {x}", "no-such"),
        ("--template space.toml -- echo {x} c.rcma", "add --template c.rcma"),
    ],
)
def test_a_bad_command_costs_no_trial(words, cause, capsys):
    assert main(["run", "c.rcma", *words.split()]) == 2
    assert cause in capsys.readouterr().err and column("id") == []


@pytest.mark.parametrize(
    ("variable", "form", "suits"),
    [
        ("[1000, 1001]", ".6g", True),
        ("[1e6, 1000001]", ".6g", False),
        ("{low = 0, high = 5, step = 0.1}", ".1f", True),
        ("{low = 0, high = 5, step = 0.25}", ".1f", False),
        ("{low = 1e-6, high = 10, log = true}", ".6g", True),
        ("{low = 1e-6, high = 10, log = true}", ".6f", False),
        ("{low = 1, high = 999, integer = true}", "03d", True),
        ("{low = 1, high = 999, integer = true}", ".2g", False),
        ("{choices = [0.5, 1, 2]}", ".1f", True),
        ("{choices = [0.25, 1, 2]}", ".1f", False),
    ],
)
def test_the_table_has_what_a_format_has_run(variable, form, suits):
    start(f"x = {variable}", 2)
    assert run(f"echo {{x:{form}}}") == (0 if suits else 2)
    assert len(column("x")) == 2 * suits
    assert column("value") == pytest.approx(column("x"), rel=5e-6)


def test_a_program_may_print_another_value_for_a_variable():
    start("x = [1, 2]\n[outputs]\ny = 'minimize'", 2)
    assert run("echo x = 7; echo id = 9; echo y = {x}") == 0
    assert column("y") == column("x") and column("id") == [0, 1]


def test_values_reach_the_program_as_text_in_a_folder_of_its_own():
    space = """
        kind = {choices = ["$(touch x) {bias}; Maß", "b"]}
        bias = [-1, 1]
        gauge = {low = 1, high = 5, when = {kind = "b"}}
    """
    start(space, 1)
    main(["enqueue", "c.rcma", "kind=$(touch x) {bias}; Maß", "bias=-2e-05"])
    others = b"\xff\r\n{other} {bias.real} {bias!r} { {} }"
    Path("case").mkdir()
    Path("case/in").write_bytes(b"{kind}|{bias:.4e}|{gauge:.4f}|{id}" + others)
    Path("sim").write_text("#!/bin/sh\nprintf '%s|' \"$@\" > arguments; echo 1")
    Path("sim").chmod(0o755)
    assert (
        main(
            ["run", "c.rcma", "--template", "case", "--", "./sim", "{bias}", "{gauge}"]
        )
        == 0
    )
    filled = "$(touch x) {bias}; Maß|-2.0000e-05||0".encode() + others
    assert Path("c.rcma.output/0/case/in").read_bytes() == filled
    assert Path("c.rcma.output/0/arguments").read_text() == "-0.00002||"


def test_a_misspelt_output_is_named_and_its_trial_is_kept(capsys):
    space = "x = [1, 2]\n[outputs]\ncost = 'minimize'\ngian = {low = 0}"
    script = "echo cost = {x}; [ {id} = 2 ] || echo gain = 3"
    start(space)
    assert run(script) == 1 and "is 'gain' meant" in capsys.readouterr().err
    Path("space.toml").write_text(space.replace("gian", "gain"))
    assert main(["change", "c.rcma", "space.toml"]) == run(script, "--no-check") == 0
    assert calls() == [*range(6)] and column("state").count("complete") == 5
    assert column("state")[2] == "failed" and "'gain'" in column("failure")[2]


def test_a_run_works_on_a_disk_without_locks(monkeypatch):
    def flock(*_):
        raise OSError(errno.ENOLCK, "No locks available")

    monkeypatch.setattr("fcntl.flock", flock)
    assert run("echo {x}", "--workers", 2) == 0 and column("value") == column("x")


def test_only_the_end_of_a_long_output_is_kept(monkeypatch):
    monkeypatch.setattr(jobs, "KEPT", 1000)
    assert run("seq 9999; echo {x}") == 0 and column("value") == column("x")
    assert 900 < Path("c.rcma.output/0.out").stat().st_size <= 1000


@pytest.mark.skipif(not shutil.which("ngspice"), reason="needs ngspice")
def test_the_manuals_circuit_is_sized_and_then_improved():
    page = (Path(__file__).parents[1] / "docs/campaigns.md").read_text("utf-8")
    space, netlist, *steps = re.findall(r"^```\w+\n(.*?)^```", page, re.M | re.S)
    Path("amp.toml").write_text(space)
    Path("amp.cir").write_text(netlist)
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    results = []
    for lines in steps[:2]:
        subprocess.run(
            ["sh", "-ec", lines], env=os.environ | {"PATH": path}, check=True
        )
        results.append(RCMAOptimizer.load("amp.rcma").result())
    first, second = results
    assert "rc (lower)" in str(first) and (first.nfev, second.nfev) == (30, 60)
    assert second.outputs["gain"] >= 20 and second.outputs["power"] <= 0.012
    assert second.fun > 2 * first.fun and Path("amp.png").exists()


@pytest.mark.parametrize(("closed", "told"), [("stdout", 6), ("stderr", 1)])
def test_a_closed_pipe_ends_a_run_quietly_and_loses_no_trial(closed, told):
    reader, writer = os.pipe()
    os.close(reader)
    streams = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, closed: writer}
    command = [sys.executable, "-m", "rcma_opt", *words_for("echo {x}")]
    ended = subprocess.run(command, **streams)
    os.close(writer)
    assert ended.returncode == 141 and b"pipe" not in (ended.stderr or ended.stdout)
    assert column("state").count("complete") == len(calls()) == told
    assert run("echo {x}", "--no-check") == 0 and calls() == [*range(6)]
