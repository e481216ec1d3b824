"""The words and figures that describe a fit."""

import html
import itertools
import math
from typing import NamedTuple

import numpy as np
from scipy.optimize import OptimizeResult

from rcma_opt._core.state import Array
from rcma_opt._fit.inference.covariance import skewed
from rcma_opt._fit.inference.fit import Fit, Minimum, params_at
from rcma_opt._fit.search.canonical import TIE
from rcma_opt._fit.search.standing import RIVAL
from rcma_opt._fit.search.symmetries import Symmetries

STRONG = 0.9  # Correlations of at least this size are reported.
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
        """Return the report as text, with aligned columns."""
        names, values, errors, _ = (
            max(map(len, each)) for each in zip(*self.rows, strict=True)
        )
        lines = [
            f"{name:<{names}} = {value:>{values}} {error:<{errors}}  {remark}".rstrip()
            for name, value, error, remark in self.rows
        ]
        return "\n".join(lines + self.notes)

    def as_html(self) -> str:
        """Return the report as HTML, for a notebook."""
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
    result: OptimizeResult,
    measure: str,
    symmetries: Symmetries,
    patterned: bool = False,
    is_local: bool = False,
    is_partial: bool = False,
) -> Report:
    """Describe a fit, whose doubled cost is called `measure`."""
    names, freedom = (
        tuple(each.name for each in fit.parameters),
        fit.errors.scatter.freedom,
    )
    errors, rows = np.sqrt(result.covariance.diagonal()), []
    for name, given in params_at(result.x, fit.parameters, fit.translate).items():
        i = names.index(name)
        value, error = (
            rounded(given, errors[i]) if type(given) is float else (str(given), "")
        )
        side = ("", "on its upper bound", "on its lower bound")[result.active_mask[i]]
        unknown = "undetermined" if fit.errors.undetermined[i] else "error unknown"
        remarks = [side, unknown * bool(errors[i] == math.inf)]
        remark = (
            ", ".join(filter(None, remarks)) if fit.parameters[i].varies else "fixed"
        )
        rows.append((name, value, error and f"+/- {error}", remark))
    notes = [f"{measure} {2 * result.cost:.5g} on {freedom} degrees of freedom"]
    if not result.cost < math.inf:
        notes = ["No point has finite residuals."]
    elif freedom > 0:
        notes[0] += f", or {2 * result.cost / freedom:.3g} for each"
    if pairs := _correlations(result.covariance, errors, names):
        notes.append(f"Strong correlations: {', '.join(pairs)}")
    if lopsided := [
        *itertools.compress(names, skewed(fit.parameters, fit.solution, errors))
    ]:
        notes.append(
            f"Symmetric errors may mislead for {', '.join(lopsided)}: use "
            f"interval({lopsided[0]!r})."
        )
    ties = _ties(fit, result, errors)
    notes += _other_fits(fit, ties, errors, symmetries, is_partial)
    notes += filter(None, [PATTERN * patterned, fit.errors.doubt])
    if not result.success:
        message = result.message.removesuffix(fit.errors.doubt).strip()
        notes.append(f"The search was cut short: {message}")
    elif is_local:
        notes.append("There was no search, so a better fit may exist.")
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


def _ties(fit: Fit, result: OptimizeResult, errors: Array) -> list[Minimum]:
    """Return the trials that tie with a fit, and have its signs.

    The list of optima holds each curve once, though other values may give it too.
    """
    x, cost, trials = fit.solution.x, fit.solution.cost, result.get("trials", {})
    # Named variables have other columns, and their optima list such ties already.
    if fit.translate or not trials or not np.isfinite(result.covariance).all():
        return []
    rows = np.flatnonzero(abs(trials["value"] - cost) <= TIE * cost)
    xs = np.transpose([trials[f"x{i}"][rows] for i in range(len(x))])
    is_far = (abs(xs - x) > errors).any(axis=1)
    return [(each, cost) for each in xs[is_far & (xs * x >= 0).all(axis=1)]]


def _other_fits(
    fit: Fit,
    ties: list[Minimum],
    errors: Array,
    symmetries: Symmetries,
    is_partial: bool,
) -> list[str]:
    """Name the guess's fit if it was left, a better one, and those about as good."""

    def shown(minimum: Minimum) -> str:
        values = ", ".join(
            f"{name} = {each:.5g}" if type(each) is float else f"{name} = {each}"
            for name, each in params_at(
                minimum[0], fit.parameters, fit.translate
            ).items()
        )
        return f"({2 * minimum[1]:.5g}): {values}"

    solution, scatter, notes = fit.solution, fit.errors.scatter, []
    rounding = 1e-20 * np.square(fit.errors.jac * solution.x).sum()
    margin, listed = np.fmax(RIVAL * scatter.variance, rounding) / 2, [solution.x]
    if fit.replaced:
        notes.append(
            f"This replaces the fit that p0 led to {shown(fit.replaced)}. For that "
            f"one, pass {'it as p0, with ' * is_partial}search=False."
        )
    if fit.others and fit.others[0][1] < solution.cost - margin:
        notes.append(
            f"A better fit was found and not taken {shown(fit.others[0])}. It is not "
            "the one that p0 points to. For it, pass search=True."
        )
    for x, cost in [*fit.others, *ties]:
        if (
            abs(cost - solution.cost) <= margin
            and len(listed) <= MOST_RIVALS
            and not any(symmetries.match(each, x, errors) for each in listed)
        ):
            listed.append(x)
            way = ". For the best fit, pass search=True." * (cost < solution.cost)
            notes.append(f"A different fit is about as good {shown((x, cost))}{way}")
    return notes
