"""Results in a program's output: the whole number, or a message."""

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from rcma_opt import Output, RCMAOptimizer
from rcma_opt._cli.campaign.printed import lone_number, read
from rcma_opt._cli.campaign.study import Campaign

PARTS = [
    "1,234.5", "1.234,5", "1 234.5", "0.1200000-104", "********", "12:30:45", "4.7k",
    "4.7 k", "1.2 x 10^3", "1.2 e-3", "3/4", "3 / 4", "- 5", "(1+2j)", "0x1F", "1.2.3",
    "NA", "2026-12-31", "1.5 million", "1_000", "1, 5", "",
]  # fmt: skip
WHOLES = [
    "12.5", "+12.5.", "1.25D+01", "12.5 W/m^2", "12.5 +/- 0.1", "np.float64(12.5)",
    "[12.5]", "\x1b[1m12.5\x1b[0m", "12.5\r",
]  # fmt: skip


def campaign(**outputs):
    return Campaign(RCMAOptimizer({"x": (0, 1)}, "xhc", outputs=outputs or None))


PLAIN, NAMED = campaign(), campaign(cost="minimize")


@pytest.mark.parametrize("text", PARTS)
def test_no_part_of_a_number_is_taken_for_it(text):
    assert read(f"cost = 7\ncost = {text}\n", PLAIN).fault
    assert read(f"cost = 7\ncost = {text}\n", NAMED).fault
    assert read(text, PLAIN).fault


@pytest.mark.parametrize(
    "line",
    ["[1] NA", "ngspice-39 done", "done in 3 s", "loss = 0.3, epoch = 9", "f(2) = ?"],
)
def test_a_line_that_is_not_plainly_a_result_is_named(line):
    assert line in read(f"5\n{line}\n", PLAIN).fault


@pytest.mark.parametrize("text", WHOLES)
def test_a_whole_number_may_have_a_label_and_a_unit(text):
    for line in text, f"[1] {text}", f"cost_2 = {text}", f"Cost: {text}":
        assert read(f"step 7\n{line}\n\n", PLAIN)[:3] == ({"value": 12.5}, "", False)
    assert read(f"cost=1\n COST : {text}\ndone", NAMED).outputs == {"cost": 12.5}


@settings(derandomize=True, deadline=None)
@given(st.floats(allow_nan=False))
def test_any_number_is_read_back(number):
    assert lone_number(f"x2 = 3\nf={number!r}.\n") == (number, "")


@pytest.mark.parametrize(
    "text",
    [
        "Note: hello\nx = 3\ncost = 1\nmode = fast, cost = 2\ntarget cost = 9",
        'cost = 1\n{"cost": 2, "mode": "fast"}',
        '{\n  "cost": 2,\n  "mode": "fast"\n}\nbye',
    ],
)
def test_outputs_are_read_by_name_and_undeclared_ones_kept(text):
    assert read(text, NAMED).outputs == {"cost": 2, "mode": "fast"}


def test_a_pattern_finds_an_output_and_cannot_cut_it():
    cut = campaign(cost=Output("minimize", pattern=r"cost is .*?(\d+)"))
    assert read("cost is 7\ncost is -12.5e1 in all", cut).outputs == {"cost": -125}
    assert "1,234" in read("cost is 1,234", cut).fault


@pytest.mark.parametrize(
    ("rest", "unit"),
    [
        (" ms", "ms"), (" +/- 2 ms.", "ms"), (" [m/s]", "m/s"), (" (°C)", "°C"),
        (" %", "%"), (" errors", "error"), (" (converged)", ""), (" at= 3", ""),
        (", gain = 2", ""), ("\ndone", ""),
    ],
)  # fmt: skip
def test_a_unit_is_the_word_after_a_number(rest, unit):
    cut = campaign(cost=Output("minimize", pattern=r"cost = (\d)"))
    for each in NAMED, cut:
        assert read(f"cost = 1.5e2{rest}", each).units["cost"] == unit
        assert "cost" not in read(f"cost = 0{rest}", each).units
