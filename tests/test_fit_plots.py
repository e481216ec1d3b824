"""The plot of a fit follows the layout of its data."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest

from rcma_opt import rcma_curve_fit

TIMES, SUBJECT = np.tile(np.linspace(0, 5, 12), 3), np.repeat([0, 1, 2], 12)


@pytest.fixture(autouse=True)
def closed():
    yield
    plt.close("all")


def plotted(model, x, truth, **options):
    y = model(x, *truth)
    y = y + np.random.default_rng(0).normal(0, 0.02, np.shape(y))
    return rcma_curve_fit(model, x, y, truth, search=False, **options).plot()


def test_an_image_is_drawn_as_data_model_and_residuals():
    def star(xy, height, x0, y0):
        return height * np.exp(-((xy[0] - x0) ** 2 + (xy[1] - y0) ** 2) / 4)

    ax = plotted(star, np.meshgrid(np.arange(9), np.arange(7)), [5, 4.2, 3.1])
    data, model, left = (each.images[0].get_array() for each in ax.figure.axes[:3])
    assert data.shape == (7, 9) and data.argmax() == 3 * 9 + 4
    np.testing.assert_allclose(data - model, left, atol=1e-12)


@pytest.mark.parametrize(
    ("model", "x"),
    [
        (lambda t, a, k: a * (SUBJECT + 1) * np.exp(-k * t), TIMES),
        (
            lambda t, a, k: (
                a * (SUBJECT[np.argsort(TIMES, kind="stable")] + 1) * np.exp(-k * t)
            ),
            np.sort(TIMES),
        ),
        (lambda t, a, k: a * np.outer([1, 2, 3], np.exp(-k * t)), TIMES[:12]),
        (
            lambda d, a, k: a * (d.dose + 1) * np.exp(-k * d.time),
            pd.DataFrame({"dose": SUBJECT, "time": TIMES}),
        ),
    ],
    ids=["in turn", "interleaved", "in rows", "in a table"],
)
def test_each_subject_has_a_line_that_never_doubles_back(model, x):
    lines = [each for each in plotted(model, x, [1, 0.5]).lines if each.get_ls() == "-"]
    assert [each.get_ydata()[0] for each in lines] == pytest.approx([1, 2, 3], 0.05)
    assert all((each.get_xdata() == TIMES[:12]).all() for each in lines)


def test_the_labels_of_complex_data_are_whole():
    def impedance(hertz, resistance, capacity):
        return 1 / (1 / resistance + 2j * np.pi * hertz * capacity)

    hertz = pd.Series(np.geomspace(1, 1e5, 30), name="Frequency")
    figure = plotted(impedance, hertz, [150, 2e-6], sigma=1e-5).figure
    figure.canvas.draw()
    assert [each.get_xscale() for each in figure.axes] == ["log", "log"]
    for each in figure.axes:
        assert all(
            figure.bbox.contains(*corner) for corner in each.get_tightbbox().corners()
        )
