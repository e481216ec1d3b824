"""Whether the data hold a feature of one curve that a fit lacks."""

import math

import numpy as np

from rcma_opt._core.state import Array
from rcma_opt._fit.inference.solution import Solution
from rcma_opt._fit.problem import CurveProblem
from rcma_opt._fit.search.pattern import waves
from rcma_opt._fit.search.scales import RARE, Scales
from rcma_opt._problem.outcomes import evaluation_of
from rcma_opt._searchers.gradient.checked_jacobian import tempering

LEAST_SHARE = 0.2  # If the data hold less of a feature than this, it is a coincidence.
RESOLUTION = 1e-9  # So small a share of a curve is rounding.
DEVIATIONS_PER_MEDIAN = 1.4826  # For the sizes of normal residuals.
CAUCHY = 2.385  # The scale, in deviations, at which that loss is 95% efficient.
REWEIGHTINGS = 12
MOST_WAVES, POINTS_PER_WAVE = 8, 16


@np.errstate(all="ignore")
def lost_feature(problem: CurveProblem, residuals: Array, fit: Solution) -> float:
    """Return, in standard errors, what a curve's `residuals` explain and a fit lacks.

    This is the P test of Davidson and MacKinnon (1981). Whatever the fit could mimic by
    a small change, or by an offset, is taken out of the difference of the curves, so
    that a strong feature hides no weak one. Nor do the features that both curves lack:
    waves are fitted too, and bumps lose their weight.
    """
    theirs, mine = np.ma.filled(fit.residuals, 0), np.ma.filled(residuals, 0)
    weights = tempering(evaluation_of(theirs, loss=problem.loss))
    data = problem.curve.data
    flat = np.resize(data.about_their_mean(), len(theirs))
    level = np.resize(data.whiten(np.ones_like(data.y)).real, len(theirs))
    slopes = np.nan_to_num(fit.jacobian.T)
    tangents = weights * np.array([level, theirs - flat, *slopes])
    sizes = abs(tangents).max(axis=1)
    basis = tangents[sizes > 0] / sizes[sizes > 0, None]
    pair = np.array([weights * (mine - theirs), -weights * theirs])
    if not np.isfinite(pair.dot(pair.T)).all():
        return 0.0
    plain, scatter = _significance(problem, basis, pair)
    if (more := _with_waves(problem.scales, basis, pair)) is basis:
        return plain
    # Bumps may pass for waves. Those then mimic the feature, or ripple and feign one.
    with_waves, rest = _significance(problem, more, pair)
    return max(plain, with_waves) if rest < scatter else plain


def _significance(
    problem: CurveProblem, basis: Array, pair: Array
) -> tuple[float, float]:
    """Regress the second of a pair on the first robustly: return t, and the scatter."""
    least = 1.0 if problem.yardstick.are_counts else 0.0
    least += math.sqrt(problem.scales.rounding + 1e-300)
    roots = np.ones(pair.shape[1])
    for _ in range(REWEIGHTINGS):
        lacking, share, noise = _regressed(roots * basis, roots * pair)
        misfits = noise / roots
        # A fit can bring one residual to zero with each of its coefficients.
        free = np.sort(abs(misfits))[min(len(basis) + 1, len(misfits) - 1) :]
        typical = max(DEVIATIONS_PER_MEDIAN * float(np.median(free)), least)
        roots = 1 / np.hypot(1, misfits / (CAUCHY * typical))
    size = np.linalg.norm(lacking)
    if not (share > LEAST_SHARE and size > RESOLUTION * np.linalg.norm(pair[0])):
        return 0.0, typical
    deviation = max(np.linalg.norm(lacking * noise) / size, typical)
    return float(share * size / deviation), typical


def _regressed(basis: Array, pair: Array) -> tuple[Array, float, Array]:
    """Return the first beyond the basis, its share in the second, and what is left."""
    lacking, left = pair - np.linalg.lstsq(basis.T, pair.T, RESOLUTION)[0].T @ basis
    share = float(lacking.dot(left) / (lacking.dot(lacking) or 1.0))
    return lacking, share, left - share * lacking


def _with_waves(scales: Scales, basis: Array, pair: Array) -> Array:
    """Add the waves that the regression leaves, unless one is the feature itself."""
    if len(scales.lines) != 1 or len(scales.lines[0][0]) != pair.shape[1]:
        return basis
    ((order, x),) = scales.lines
    along = np.empty(len(x))
    along[order] = (x - x[0]) / np.ptp(x)
    lacking, _, noise = _regressed(basis, pair)
    least = lacking.dot(lacking) / 2
    for _ in range(min(MOST_WAVES, len(x) // POINTS_PER_WAVE)):
        found = waves(x, noise[order], 1)
        if not found or found[0][0] < -math.log(RARE):
            break
        angles = math.tau * found[0][1] * np.ptp(x) * along
        wave = np.array([np.cos(angles), np.sin(angles)])
        more = np.vstack([basis, wave, along * wave])  # The frequency is not exact.
        lacking, _, noise = _regressed(more, pair)
        if lacking.dot(lacking) < least:
            break
        basis = more
    return basis
