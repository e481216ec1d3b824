import math

import numpy as np
import pytest
from matplotlib import pyplot
from matplotlib.figure import Figure
from scipy.optimize import OptimizeResult

from rcma_opt import RCMAOptimizer, plot_history


def result_of(values):
    opt = RCMAOptimizer([(0, 1)], noisy=False, rng=0)
    for value in values:
        opt.tell(opt.ask(), value)
    return opt.result()


def test_the_line_steps_at_each_improvement_and_runs_to_the_last_evaluation():
    pyplot.switch_backend("agg")
    ax = plot_history(result_of([math.inf, 5, 7, 3, math.nan, 4]))
    pyplot.close(ax.figure)
    assert ax.lines[0].get_xydata().tolist() == [[2, 5], [4, 3], [6, 3]]
    assert ax.lines[0].get_drawstyle() == "steps-post"


@pytest.mark.parametrize(
    ("values", "scale"),
    [
        ([3], "linear"),
        ([0], "linear"),
        ([9, 1], "linear"),
        ([-1, -1e6], "linear"),
        ([1e3, 1e-9], "log"),
        ([1e3, 1, 0], "symlog"),
        ([1e6, -30], "symlog"),
    ],
)
def test_the_scale_shows_every_value(values, scale):
    ax = plot_history(result_of(values), Figure().subplots())
    ax.figure.draw_without_rendering()
    low, high = ax.get_ylim()
    assert ax.get_yscale() == scale
    assert low <= min(values) and max(values) <= high


def test_a_second_run_shares_the_axes_without_hiding_either():
    ax = plot_history(result_of([1e3, 1e-3]), Figure().subplots(), label="first")
    plot_history(result_of([1e3, -50]), ax, label="second")
    assert [text.get_text() for text in ax.get_legend().texts] == ["first", "second"]
    assert ax.get_ylim()[0] <= -50


def test_a_result_with_nothing_to_plot_is_refused():
    with pytest.raises(ValueError, match="no finite value"):
        plot_history(result_of([math.nan]))
    with pytest.raises(TypeError, match="no history"):
        plot_history(OptimizeResult(x=np.zeros(1)))
