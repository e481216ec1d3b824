"""Draws the README's picture: its example, fitted with no guess by SciPy and by us."""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from scipy.optimize import curve_fit

from rcma_opt import rcma_curve_fit


def ringdown(
    t: np.ndarray, amplitude: float, lifetime: float, frequency: float
) -> np.ndarray:
    """Return a damped oscillation."""
    return amplitude * np.exp(-t / lifetime) * np.sin(2 * np.pi * frequency * t)


def main() -> None:
    """Write docs/why.png."""
    t, fine = np.linspace(0, 5, 200), np.linspace(0, 5, 1000)
    y = np.random.default_rng(0).normal(ringdown(t, 3, 1.5, 4.7), 0.1)
    figure = Figure((9, 2.4), layout="constrained")
    fitters = {curve_fit: "tab:red", rcma_curve_fit: "tab:blue"}
    for axes, fitter in zip(figure.subplots(1, 2, sharey=True), fitters, strict=True):
        popt, _ = fitter(ringdown, t, y)
        axes.plot(t, y, ".", color="0.55", markersize=4)
        axes.plot(fine, ringdown(fine, *popt), color=fitters[fitter])
        axes.set_title(f"{fitter.__name__}(ringdown, t, y)", family="monospace")
        axes.spines[["top", "right"]].set_visible(False)
    figure.savefig(Path(__file__).parents[1] / "why.png", dpi=100)


if __name__ == "__main__":
    main()
