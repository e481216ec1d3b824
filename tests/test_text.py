import csv
import html
import io

import matplotlib
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from markdown_it import MarkdownIt
from matplotlib.figure import Figure

from rcma_opt._output.text import csv_cell, csv_text, markdown_cell, plot_label

QUICK = settings(derandomize=True, deadline=None, max_examples=60)


@QUICK
@given(st.text("'=+-@ \t\r\n\",1.ea"))
@example("'=1+1")
def test_any_text_survives_a_csv_file(text):
    file = io.StringIO(newline="")
    csv.writer(file).writerow([csv_cell(text), 0])
    file.seek(0)
    assert csv_text(next(csv.reader(file))[0]) == text


def test_formulas_are_disarmed_and_numbers_are_not():
    for formula in "=1+1", "+A1", "-2+3", "@SUM(A1)", " =1", "\tx", "\uff1d1":
        assert csv_cell(formula) == "'" + formula
    for value in -1.5, -3, None, "-1.5e-3", "+2", "a=b", "'quoted'", "":
        assert csv_cell(value) == value


@QUICK
@given(st.text("\\`*_[]()<>&|~$!#;ab1 ").map(str.strip))
@example("<b>a|b</b> &amp; _a_ a_b_c __a__ [a](b) \\|")
def test_any_text_survives_a_markdown_table(text):
    table = f"| {markdown_cell(text)} | b |\n|---|---|"
    shown = MarkdownIt().enable(["table", "strikethrough"]).render(table)
    assert f"<th>{html.escape(text)}</th>\n<th>b</th>" in shown


def test_a_markdown_cell_is_one_readable_line():
    assert markdown_cell("dual_annealing\r\nf1") == "dual_annealing f1"


@pytest.mark.parametrize("parse_math", [True, False])
def test_a_label_is_drawn_as_it_is_written(parse_math):
    names = ["Spend_$ % of budget_$", "_first", r"a\$b$"]
    svg = io.StringIO()
    with matplotlib.rc_context({"svg.fonttype": "none", "text.parse_math": parse_math}):
        figure = Figure()
        figure.legend([matplotlib.lines.Line2D([], [])] * 3, map(plot_label, names))
        figure.savefig(svg, format="svg")
    for name in names:
        assert f">{name}</text>" in svg.getvalue().replace("\u200b", "")


def test_a_label_is_escaped_for_tex():
    with matplotlib.rc_context({"text.usetex": True}):
        assert plot_label("_a $5 % b") == r"\_a \$5 \% b"
