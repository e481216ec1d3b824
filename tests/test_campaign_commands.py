"""Campaigns from a shell: every command but run."""

import ast
import csv
import io
import math
import os
import subprocess
import sys
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from rcma_opt import RCMAOptimizer, _cli
from rcma_opt._cli.campaign.numbers import number_in
from rcma_opt._cli.campaign.picture import draw
from rcma_opt._cli.campaign.study import Campaign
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
    return column("value")


def column(name, path="c.rcma"):
    return RCMAOptimizer.load(path).trials[name].tolist()


def write(text, name="batch.csv"):
    Path(name).write_bytes(text.encode())
    return name


def start(rcma, space, *options):
    os.remove("c.rcma")
    rcma("new", "c.rcma", write(space, "space.toml"), "--seed", 0, *options)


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
        [rows[0], *([r[0], f"{float(r[1]):.2f}", *r[2:]] for r in rows[1:])]
    ).encode(),
}


@pytest.mark.parametrize("respell", RESPELLINGS.values(), ids=RESPELLINGS)
def test_a_file_as_people_save_it_tells_the_same_once(respell, rcma, tmp_path):
    (tmp_path / "batch.csv").write_bytes(respell(filled(rcma)))
    assert rcma("tell", "c.rcma", "batch.csv").startswith("3 told")
    assert rcma("tell", "c.rcma", "batch.csv").startswith("3 known already")
    assert told() == VALUES


@pytest.mark.parametrize(
    ("place", "cell", "cause"),
    [
        (-1, "1,234", "thousands separator"),
        (-1, "12 kg", "not a number"),
        (0, "77", "never asked"),
        (0, "0", "twice"),
        (1, "1000", "outside its bounds"),
        (3, "foam", "none of its options"),
    ],
)
def test_a_doubtful_row_is_named_and_nothing_is_told(
    place, cell, cause, rcma, tmp_path
):
    rows = filled(rcma)
    rows[3][place] = cell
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
    assert "--amend" in rcma("tell", "c.rcma", 2, 1234.4, status=2)
    rcma("tell", "c.rcma", 1, "note=checked")
    assert told() == [9, 1.5, 5, 1234.5] and column("note")[2] == "checked"
    assert "= 1.5" in rcma("status", "c.rcma", "--plot")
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
        ("a = [1, 2]\n[outputs]\nb = 'maximum'", "goal of 'b'"),
        ("a = [1, 2]\n[outputs]\nb = 'minimize'\nc = [1, 2]", "above [outputs]"),
        ("a = [1, 2]\n[outputs]\nb = {low = 2, high = 1}", "'b' has the limits"),
        ("a = [1, 2]\n[outputs]\nb = {pattern = 'b is'}", "b.pattern"),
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


@settings(derandomize=True, deadline=None)
@given(st.floats(allow_nan=False))
def test_any_number_is_read_back(number):
    assert number_in(repr(number), {"."})[0] == number
    assert number_in(repr(number).replace(".", ","), {","})[0] == number


def test_the_commands_use_no_private_attribute_of_the_library():
    nodes = [
        node
        for source in Path(_cli.__file__).parent.rglob("*.py")
        for node in ast.walk(ast.parse(source.read_text("utf-8")))
        if isinstance(node, ast.Attribute) and not node.attr.endswith("__")
    ]
    private = [node for node in nodes if node.attr.startswith("_")]
    assert {ast.unparse(node.value) for node in private} == {"self"}


def test_the_table_holds_the_setting_that_was_run(rcma):
    start(rcma, "x = [0, 1]", "--maxfev", 8)
    rcma("enqueue", "c.rcma", write("x\n0.567\n0.25\n"))
    assert rcma("ask", "c.rcma") == "id,x,value\n0,0.567,\n"
    for word in "told", "known already":
        assert word in rcma("tell", "c.rcma", write("id,x,value\n0,1,5\n"))
    assert "--amend" in rcma("tell", "c.rcma", write("id,x,value\n0,1,6"), status=2)
    result = RCMAOptimizer.load("c.rcma").result()
    assert (result.params, result.fun, result.nfev) == ({"x": 1}, 5, 1)
    assert ",0.25," in rcma("ask", "c.rcma")


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("id,value,state\n0,1.5,failed", "state is failed"),
        ("id,value,state\n0,1.5,infeasible", "by how much"),
        ("id,value,state\n0,1.5,broken", "'broken' is none of"),
        ("id,value,constraint_1\n0,1.5,2", "constraint_0"),
        ("id,value,notes\n0,1,5", "1,5 may be one number"),
        ("id,value,notes\n1,2.5\n0,1,234.5", "1,234.5 may be one number"),
        ("id;value\n0;1.234", "thousands"),
        ("id,valeu\n0,1.5", "is 'valeu' meant"),
        ('id,value,note\n0,1.5,"open\n1,2.5,\n', "not closed"),
        ("id,heat,value;\n0,300,;1,5", "--delimiter ';'"),
    ],
)
def test_nothing_in_a_sheet_is_ignored_in_silence(text, cause, rcma):
    rcma("ask", "c.rcma", "-n", 2)
    assert cause in rcma("tell", "c.rcma", write(text), status=2)
    assert column("state") == ["pending"] * 2


def test_rows_are_replaced_withdrawn_retried_and_taken_late(rcma):
    start(rcma, "x = [0, 1]", "--maxfev", 2)
    rcma("tell", "c.rcma", write("x,value\n0.5,-550\n0.5,3\n"))
    rcma("tell", "c.rcma", write("x,value\n0.5,-55\n0.5,3\n"), "--amend")
    assert told() == [-55, 3]
    rcma("ask", "c.rcma", "-n", 2)
    rcma("tell", "c.rcma", write("id,value,state\n0,,failed"))
    rcma("withdraw", "c.rcma", -1, 1)
    rcma("retry", "c.rcma")
    assert column("state") == ["cancelled", "complete", "cancelled", "cancelled"]
    rcma("ask", "c.rcma")
    rcma("tell", "c.rcma", 1, 7)
    assert column("x")[-1] == column("x")[2] and told()[3] == 7


def test_an_id_identifies_what_a_spreadsheet_has_respelt(rcma):
    options = "a = {choices = ['3.1', '3.10']}\nb = {choices = ['1/2', '3/4']}\n"
    start(rcma, options + "c = {choices = [true, false]}")
    rcma("enqueue", "c.rcma", "a=3.10", "b=1/2", "c=true")
    rcma("ask", "c.rcma")
    for value, word in (1 / 3, "told"), (0.333333333, "known already"):
        sheet = write(f"id,a,b,c,value\n0,3.1,02. Jan,WAHR,{value}")
        assert rcma("tell", "c.rcma", sheet).startswith(f"1 {word}")
    assert (column("a"), told()) == (["3.10"], [1 / 3])


def test_a_sheet_with_semicolons_has_decimal_commas(rcma):
    start(rcma, "x = [0, 9]")
    rcma("enqueue", "c.rcma", "x=1.234")
    assert rcma("ask", "c.rcma", "--delimiter", ";") == "id;x;value\n0;1,2340;\n"
    rcma("tell", "c.rcma", write("id;x;value\n0;1,2340;2,125"))
    assert told() == [2.125]


def test_names_and_options_stay_text_in_any_terminal(rcma):
    write('"Δ\\u001b[31m" = {choices = ["a\\rb", "c\\rd"]}', "space.toml")
    shown = subprocess.check_output(
        [*RCMA, "new", "d.rcma", "space.toml"],
        env=os.environ | {"PYTHONIOENCODING": "ascii"},
    )
    assert rb"\u0394\x1b[31m" in shown
    header, row = csv.reader(io.StringIO(rcma("ask", "d.rcma"), newline=""))
    assert row[1] in ("a\rb", "c\rd")
    rcma("tell", "d.rcma", write(as_text([header, [*row[:2], 1]])))
    assert column("state", "d.rcma") == ["complete"]


def test_a_campaign_keeps_every_trial_up_to_a_stated_limit(rcma):
    assert "100,000" in rcma("change", "c.rcma", "--maxfev", 100_001, status=2)
    opt = RCMAOptimizer([(0, 1)], "xhc", keep_trials=5, rng=0)
    late = opt.ask()
    opt.save("p.rcma")
    rcma("ask", "p.rcma", "-n", 40)
    rcma(
        "tell",
        "p.rcma",
        write("id,value\n" + "".join(f"{i},{i}\n" for i in range(1, 41))),
    )
    rcma("tell", "p.rcma", late.id, -1)
    assert column("value", "p.rcma") == [-1, *range(1, 41)]
    assert rcma("status", "p.rcma").startswith("Best design")


NAMED = """
r = {low = 1, high = 1e3, log = true}
[outputs]
speed = "maximize"
gain = {low = 30}
"""


@pytest.fixture
def named(rcma):
    start(rcma, NAMED, "--maxfev", 4)
    rcma("enqueue", "c.rcma", write("r\n2\n20\n200\n900"))
    assert rcma("ask", "c.rcma", "-n", 4).startswith("id,r,speed,gain\n0,2.0,,\n")
    sheet = "id,Gain,speed,Note,heat\n0,10,9,=1+1,3.5\n1,35,5.0,007\n2,40,4\n"
    rcma("tell", "c.rcma", write(sheet))
    rcma("tell", "c.rcma", 3, "nan", "Note=smoke")


@pytest.mark.usefixtures("named")
def test_outputs_and_notes_are_columns_which_a_new_campaign_takes(rcma):
    assert column("state") == ["infeasible", "complete", "complete", "failed"]
    assert column("Note") == ["=1+1", "007", None, "smoke"]
    assert rcma("status", "c.rcma").split()[:5] == ["Best", "design", "r", "=", "20"]
    table = rcma("status", "c.rcma", "--csv")
    rcma("new", "d.rcma", "space.toml")
    for path, word in ("c", "known"), ("d", "added"), ("d", "known"):
        assert rcma("tell", f"{path}.rcma", write(table)).startswith(f"4 {word}")
    again = rcma("status", "d.rcma", "--csv")
    rows = [
        [row[1:] for row in csv.reader(io.StringIO(each))] for each in (table, again)
    ]
    assert rows[0] == rows[1]
    rcma("ask", "c.rcma")
    assert "'gian' meant" in rcma("tell", "c.rcma", 4, "speed=1", "gian=2", status=2)


@pytest.mark.usefixtures("named")
def test_a_change_judges_the_trials_again(rcma):
    write("c = [1, 5]" + NAMED.replace("30", "38"), "space.toml")
    assert "--earlier c=" in rcma("change", "c.rcma", "space.toml", status=2)
    rcma("change", "c.rcma", "--maxfev", 9, "space.toml", "--earlier", "c=2")
    opt = RCMAOptimizer.load("c.rcma")
    assert (opt.result().params, opt.maxfev) == ({"c": 2, "r": 200}, 9)


@pytest.mark.usefixtures("named")
def test_the_picture_has_the_users_names_signs_bounds_and_infeasible_trials():
    progress, limit, variable = draw(Campaign(RCMAOptimizer.load("c.rcma"))).axes

    def drawn(axes, label):
        return [
            [*line.get_xydata()[0]] for line in axes.lines if line.get_label() == label
        ]

    assert (progress.get_ylabel(), limit.get_xlabel()) == ("speed", "gain")
    assert variable.get_xscale() == "log"
    assert drawn(variable, "infeasible") == [[2, 9]]
    assert drawn(variable, "best") == [[20, 5]]
    assert drawn(variable, "bound or limit") == [[1, 0], [1000, 0]]
    assert drawn(limit, "bound or limit") == [[30, 0]]


LOADED = """
import contextlib, sys
from rcma_opt._cli.main import main

with contextlib.suppress(SystemExit):
    main(["--version"])
assert "numpy" not in sys.modules
assert main(["ask", "c.rcma"]) == main(["status", "c.rcma"]) == 0
assert "scipy.stats" not in sys.modules
"""


def test_a_command_loads_no_more_than_it_needs(rcma):
    subprocess.run([sys.executable, "-c", LOADED], check=True)


def test_status_prints_and_draws_a_front(rcma):
    goals = '[outputs]\nyield = "maximize"\ncost = "minimize"\n'
    Path("two.toml").write_text(f"heat = [280, 400]\n{goals}")
    rcma("new", "two.rcma", "two.toml")
    assert "one goal" in rcma("change", "two.rcma", "--target", 1, status=2)
    rcma("ask", "two.rcma", "-n", 4)
    for id, (gain, cost) in enumerate([(1, 1), (3, 2), (2, 5), (9, "nan")]):
        rcma("tell", "two.rcma", id, f"yield={gain}", f"cost={cost}")
    text = rcma("status", "two.rcma")
    rows = text.partition("The front has 2 designs\n")[2].splitlines()[1:3]
    assert [row.split()[:3] for row in rows] == [["1", "3", "2"], ["0", "1", "1"]]
    assert "rcma retry" in text
    axes = draw(Campaign(RCMAOptimizer.load("two.rcma"))).axes[0]
    (front,) = (line for line in axes.lines if line.get_label() == "front")
    assert (axes.get_xlabel(), axes.get_ylabel()) == ("cost", "yield")
    assert front.get_xydata().tolist() == [[2, 3], [1, 1]]


MIXED = """
x = [0, 100]
cat = {{choices = [{}]}}
load = {{low = 1, high = 9, when = {{cat = [{}]}}}}
"""


@pytest.mark.parametrize("delimiter", [",", ";"])
@pytest.mark.parametrize("dropped", ['"old"', "3.0", "true", '"=x"'])
def test_a_table_with_a_dropped_option_is_known_when_told_again(
    rcma, dropped, delimiter
):
    start(rcma, MIXED.format(f'"a", "b", {dropped}', f'"b", {dropped}'))
    old = dropped.strip('"')
    rows = f"x,cat,load,value\n92,{old},2,1\n92.5,{old},2.5,2\n30,a,,3\n7,b,4,4\n"
    rcma("tell", "c.rcma", write(rows))
    rcma("change", "c.rcma", write(MIXED.format('"a", "b"', '"b"'), "space.toml"))
    text = rcma("status", "c.rcma", "--csv", "--delimiter", delimiter)
    no_ids = "\n".join(line.partition(delimiter)[2] for line in text.splitlines())
    rcma("new", "d.rcma", "space.toml")
    assert rcma("tell", "d.rcma", write(text)).startswith("4 added")
    for path in "c.rcma", "d.rcma":
        for each in text, no_ids:
            assert rcma("tell", path, write(each)).startswith("4 known already;")
    assert column("load", "d.rcma")[:2] == [2, 2.5]


def test_a_sorted_table_is_added_in_the_order_of_its_ids(rcma):
    start(rcma, "x = [0, 9]")
    rows = "id,x,value,state\n1,1,3,complete\n-1,2,1,complete\n0,3,2,complete\n"
    rcma("tell", "c.rcma", write(rows))
    assert told() == [1, 2, 3]


def test_a_setting_that_is_not_in_use_is_named_unless_we_wrote_it(rcma, capsysbinary):
    def remarks(command, *words):
        assert main([command, "c.rcma", *words]) == 0
        return capsysbinary.readouterr().err.decode()

    start(rcma, MIXED.format('"a", "b"', '"b"'))
    for _ in range(2):
        assert "load is ignored" in remarks("enqueue", "x=1", "cat=a", "load=5")
        assert not remarks("enqueue", "x=2", "cat=b", "load=5")
    rcma("ask", "c.rcma", "-n", 4)
    assert "load is ignored" in remarks("tell", "0", "1.5", "load=5")
    assert "ignored" not in remarks("tell", "1", "1.5", "cat=a", "load=5")
    assert "load is ignored" in remarks("tell", "3", "1.5", "cat=a", "load=6")
    assert "load is ignored" in remarks("tell", write("x,cat,load,value\n9,a,2,1\n"))
