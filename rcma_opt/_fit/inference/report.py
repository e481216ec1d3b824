"""The words and figures that describe a fit."""

import html
import itertools
import math
import re
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from rcma_opt._core.state import Array
from rcma_opt._fit.inference.covariance import skewed
from rcma_opt._fit.inference.solution import Fit
from rcma_opt._fit.search.plan import FitProblem
from rcma_opt._fit.search.symmetries import Symmetries

STRONG = 0.9  # A correlation.
# A fit within so many variances of the best chi-square is about as good.
RIVAL = 9.0
MOST_CORRELATIONS, MOST_RIVALS = 5, 3
PATTERN = (
    "The residuals show a pattern: the model lacks something, or a better fit exists."
)


class Report(NamedTuple):
    """A table of parameters, each with its value, error and remark; and some notes."""

    rows: list[tuple[str, str, str, str]]
    notes: list[str]
    freedom: int  # The degrees of freedom.

    def as_text(self) -> str:
        """Return it with aligned columns."""
        names, values, errors, _ = (
            max(map(len, each)) for each in zip(*self.rows, strict=True)
        )
        lines = [
            f"{name:<{names}} = {value:>{values}} {error:<{errors}}  {remark}".rstrip()
            for name, value, error, remark in self.rows
        ]
        return "\n".join(lines + self.notes)

    def as_html(self) -> str:
        """Return it for a notebook."""
        rows = [
            "".join(
                f"<td>{html.escape(cell).replace('+/-', '&plusmn;')}</td>"
                for cell in row
            )
            for row in self.rows
        ]
        table = "".join(f"<tr>{row}</tr>" for row in rows)
        notes = "<br>".join(map(html.escape, self.notes))
        return f"<table>{table}</table><p>{notes}</p>"


def rounded(value: float, error: float) -> tuple[str, str]:
    """Return a value to the place of its error's second digit, and that error."""
    if not 0 < error < math.inf:
        return f"{value:.6g}", ""
    if error < 1e-11 * abs(value):  # The data are exact.
        return f"{value:.12g}", f"{error:.0e}"
    place, power = _exponent(error, 1) - 1, _exponent(max(abs(value), error), 12)
    if power >= -4 and (power < 6 or place <= 0):
        value, error, power = round(value, -place), round(error, -place), 0
    form, suffix = f"z.{max(power - place, 0)}f", f"e{power:+03d}" * bool(power)
    return (
        f"{value / 10.0**power:{form}}{suffix}",
        f"{error / 10.0**power:{form}}{suffix}",
    )


def _exponent(number: float, decimals: int) -> int:
    return int(f"{number:.{decimals}e}".partition("e")[2])


def report_of(
    fit: Fit,
    params_at: Callable[[Array], dict[str, Any]],
    *,
    measure: str,
    absolute: bool,
    patterned: bool,
) -> Report:
    """Describe a fit, whose doubled cost is called `measure`."""
    result, doubt, freedom, names = fit.result, fit.doubt, fit.freedom, fit.names
    errors, rows, space = (
        np.sqrt(result.covariance.diagonal()),
        [],
        fit.problem.space,
    )
    for name, given in params_at(result.x).items():
        i = names.index(name)
        value, error = (
            rounded(given, errors[i]) if type(given) is float else (str(given), "")
        )
        side = ("", "on its upper bound", "on its lower bound")[result.active_mask[i]]
        loose = re.search(r"do not determine (.*?)(: other|, for none|' errors)", doubt)
        is_loose = loose and (name in loose[1].split(", ") or loose[2] != ": other")
        unknown = "undetermined" if is_loose else "error unknown"
        remarks = [side, unknown * bool(errors[i] == math.inf)]
        remark = ", ".join(filter(None, remarks)) if space.free[i] else "fixed"
        rows.append((name, value, error and f"+/- {error}", remark))
    notes = [f"{measure} {2 * result.cost:.5g} on {freedom} degrees of freedom"]
    variance = 2 * result.cost / max(freedom, 1)
    if not result.cost < math.inf:
        notes = ["No point has finite residuals."]
    elif freedom > 0:
        notes[0] += f", or {variance:.3g} for each"
    if pairs := _correlations(result.covariance, errors, names):
        notes.append(f"Strong correlations: {', '.join(pairs)}")
    if lopsided := [
        names[i] for i in np.flatnonzero(skewed(result, space, fit.solution))
    ]:
        notes.append(
            f"Symmetric errors may mislead for {', '.join(lopsided)}: use "
            f"interval({lopsided[0]!r})."
        )
    for x, cost in _rivals(fit, errors, 1.0 if absolute else variance):
        values = ", ".join(
            f"{name} = {each:.5g}" if type(each) is float else f"{name} = {each}"
            for name, each in params_at(x).items()
        )
        notes.append(f"A different fit is about as good ({2 * cost:.5g}): {values}")
    if patterned:
        notes.append(PATTERN)
    if doubt:
        notes.append(doubt)
    if result.stop_reason == "maxiter" and not result.nit:
        notes.append("There was no search (maxiter=0), so a better fit may exist.")
    elif not result.success:
        notes.append(f"The search was cut short: {result.message}")
    return Report(rows, notes, freedom)


def _correlations(
    covariance: Array, errors: Array, names: tuple[str, ...]
) -> list[str]:
    known = np.flatnonzero((errors > 0) & (errors < math.inf))
    pairs = [
        (covariance[i, j] / errors[i] / errors[j], f"{names[i]} and {names[j]}")
        for i, j in itertools.combinations(known, 2)
    ]
    pairs.sort(key=lambda pair: -abs(pair[0]))
    strong = [f"{both} {each:+.3f}" for each, both in pairs if abs(each) >= STRONG]
    if (more := len(strong) - MOST_CORRELATIONS) > 0:
        strong[MOST_CORRELATIONS:] = [f"and {more} more"]
    return strong


def _rivals(fit: Fit, errors: Array, variance: float) -> list[tuple[Array, float]]:
    """Return the other minima that are about as good, but for mere symmetries."""
    result, problem = fit.result, fit.problem
    symmetries = (
        problem.scales.symmetries if isinstance(problem, FitProblem) else Symmetries([])
    )
    listed = [(result.x, result.cost)]
    rounding = 1e-20 * np.square(result.jac * result.x).sum()
    for point, cost in zip(result.optima, result.optima_energies, strict=True):
        x = problem.names.x_of("x", point, problem.space) if problem.names else point
        is_good = 2 * (cost - result.cost) <= np.fmax(RIVAL * variance, rounding)
        if is_good and not any(symmetries.match(each, x, errors) for each, _ in listed):
            listed.append((x, cost))
    return listed[1 : 1 + MOST_RIVALS]
