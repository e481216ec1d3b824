"""Which row of a campaign a sheet's row is, and what telling it does."""

import csv
import io
from pathlib import Path

import pytest

from rcma_opt import RCMAOptimizer
from rcma_opt._cli.main import main


@pytest.fixture
def rcma(tmp_path, monkeypatch, capsys):
    def call(line, sheet=None, status=0):
        if sheet is not None:
            Path("s.csv").write_text(sheet)
        assert main(line.split()) == status
        return "".join(capsys.readouterr())

    monkeypatch.chdir(tmp_path)
    Path("space.toml").write_text('x = [0, 10]\n[outputs]\ny = "maximize"')
    for seed, name in enumerate("cd"):
        call(f"new {name} space.toml --maxfev 12 --seed {seed} --strategy xhc")
    return call


def rows(*names):
    table = RCMAOptimizer.load("c").trials
    return [*zip(*(table[name].tolist() for name in names), strict=True)]


def counted():
    return sorted(
        (x, y) for x, y, state in rows("x", "y", "state") if state == "complete"
    )


@pytest.mark.parametrize("option", ["", "--amend"])
@pytest.mark.parametrize("shares_a_design", [False, True])
def test_another_campaigns_rows_are_only_added(option, shares_a_design, rcma):
    for name in "cd":
        if shares_a_design:
            rcma(f"enqueue {name} x=5")
        rcma(f"ask {name} -n 5")
    rcma("tell c s.csv", "id,y\n0,40\n1,50\n2,60")
    rcma("tell d s.csv", "id,y,state\n0,41,\n1,50,\n2,,cancelled\n3,,cancelled\n4,7,")
    before, table = rcma("status c --csv"), rcma("status d --csv")
    for word in "3 added", "3 known already":
        assert word in rcma(f"tell c s.csv {option}", table)
    assert rcma("status c --csv").splitlines()[4:] == before.splitlines()[1:]
    assert rows("y")[:3] == [(41,), (50,), (7,)]


def test_settings_are_corrected_in_the_campaigns_own_table(rcma):
    rcma("enqueue c s.csv", "x\n1\n2\n3")
    rcma("ask c -n 3")
    rcma("tell c s.csv", "id,y\n0,40\n1,50\n2,60")
    table = rcma("status c --csv").replace("1,2.0,", "1,2.5,")
    for word in "1 amended", "3 known already":
        assert word in rcma("tell c s.csv --amend", table)
    assert counted() == [(1, 40), (2.5, 50), (3, 60)]


def test_a_trial_that_was_run_otherwise_answers_to_all_its_ids(rcma):
    rcma("ask c -n 2")
    sheet = "id,x,y,day\n0,4,60,Mon\n1,{},99,Tue"
    assert "now trial 3" in rcma("tell c s.csv", sheet.format(6))
    rcma("tell c s.csv", sheet.format(6.5), status=2)
    rcma("tell c s.csv --amend")
    assert counted() == [(4, 60), (6.5, 99)]
    rcma("tell c 1 y=59 --amend")
    assert counted() == [(4, 60), (6.5, 59)]
    rcma("tell c 3 x=7 --amend")
    assert counted() == [(4, 60), (7, 59)] and (7, "Tue") in rows("x", "day")
    assert "2 known already" in rcma("tell c s.csv", rcma("status c --csv"))
    assert RCMAOptimizer.load("c").nfev == 2


def test_fixed_decimals_keep_the_ids_and_a_dialled_setting_is_held(rcma):
    rcma("enqueue c s.csv", "x\n8.80877\n0.05712\n0.0031\n3.585001\n0.96")
    _, *asked = csv.reader(io.StringIO(rcma("ask c -n 5")))
    lines = [f"{id},{float(x):.2f},1" for id, x, _ in asked[:4]]
    rcma("tell c s.csv", "\n".join(["id,x,y", *lines, "4,1,1"]))
    assert rows("state")[:4] == [("complete",)] * 4 and rows("id", "x")[-1] == (5, 1)


@pytest.mark.parametrize(
    "other", ["7,55.1,Tue,1001", "7,55.1,Mon,1002", "7,55,Mon,1001"]
)
def test_a_row_that_differs_in_anything_is_a_replicate(other, rcma):
    rcma("tell c s.csv", "x,y\n7,55.1")
    assert "1 amended" in rcma("tell c s.csv", "x,y,day,lot\n7,55.1,Mon,1001")
    for word in "1 added", "1 known already":
        assert word in rcma("tell c s.csv", f"x,y,day,lot\n{other}")
    assert len(counted()) == 2 and rows("y", "day", "lot")[0] == (55.1, "Mon", 1001)


@pytest.mark.parametrize(
    ("row", "id"),
    [("0,,5,", 0), (",3,5,", -1), ("0,3,5,", 1), ("9,3,5,complete", -1)],
    ids=["asked", "added", "run otherwise", "foreign"],
)
def test_a_withdrawn_result_comes_back_only_as_an_amendment(row, id, rcma):
    rcma("ask c")
    rcma("tell c s.csv", f"id,x,y,state\n{row}")
    before = counted()
    rcma(f"withdraw c {id}")
    assert "add --amend" in rcma("tell c s.csv") and counted() == []
    rcma("tell c s.csv --amend")
    assert counted() == before and (id, 5) in rows("id", "y")


def test_a_late_result_with_other_settings_is_taken_once_and_replaces_none(rcma):
    rcma("ask c")
    rcma("withdraw c 0")
    rcma("tell c s.csv", "x,y\n3,1")
    rcma("tell c s.csv --amend", "id,x,y\n0,3,5\n0,3,5")
    rcma("tell c 0 y=6 --amend")
    assert counted() == [(3, 1), (3, 6)]


@pytest.mark.parametrize(
    "heading", ["temp (C)", "tmep", "Tmep [K]", "temp_C", "Temperature", "actual temp"]
)
def test_a_renamed_variable_is_no_note(heading, rcma):
    Path("space.toml").write_text('temp = [0, 99]\n[outputs]\ny = "maximize"')
    rcma("new e space.toml --strategy xhc")
    rcma("ask e -n 2")
    assert "write 'temp'" in rcma("tell e s.csv", f"id,{heading},y\n0,70,1.5", 2)
    assert "1 told" in rcma("tell e s.csv", f"id,temp,{heading},y\n0,70,71,1.5")
    assert "1 told" in rcma("tell e 1 y=2 time=3 attempt=2")


@pytest.mark.parametrize(
    ("sheet", "cure"),
    [
        ("id,y\n0,#N/A", "nan for a failed run"),
        ("id,y\n0,#DIV/0!", "nan for a failed run"),
        ("id,y\n0,12 kg", "without its unit"),
        ("id,y\n0,1\nAverage,1", "delete the row"),
        ("x,y\n2,1\nTotal,1", "delete the row"),
        ("note,id,x,y\n,0,,1\nMean:,,2,1", "delete the row"),
    ],
)
def test_what_a_spreadsheet_has_computed_is_named_with_its_cure(sheet, cure, rcma):
    rcma("ask c")
    assert cure in rcma("tell c s.csv", sheet, 2) and rows("state") == [("pending",)]


def test_a_campaign_can_be_declared_noisy_later(rcma):
    rcma("new e space.toml --no-noisy")
    rcma("tell e s.csv", "x,y\n5,10\n5,12\n5,14\n1,0")
    for option, best in ("--noisy", 12), ("--no-noisy", 14):
        rcma(f"change e {option}")
        assert RCMAOptimizer.load("e").result().fun == pytest.approx(best)
