"""Whether a better fit takes the place of the one that the guess led to."""

import numpy as np

from rcma_opt._core.state import Array
from rcma_opt._fit.inference.fit import Fit
from rcma_opt._fit.problem import CurveProblem
from rcma_opt._fit.search.standing import FAR, RIVAL, SETTLED
from rcma_opt._problem.outcomes import evaluation_of
from rcma_opt._searchers.gradient.checked_jacobian import tempering

# The standard errors from which a feature is real: one that a search has come upon,
# and one that was where the guess had it.
REAL, EXPECTED = 4.0, 3.0
DEVIATIONS_PER_MEDIAN = 1.4826  # For the sizes of normal residuals.


def faithful(problem: CurveProblem, guessed: Array | None, ends: list[Fit]) -> Fit:
    """Return the first end of a descent that has kept what the guess had right."""
    for end in ends:
        if guessed is None or _loss_in_errors(problem, guessed, end, True) < REAL:
            return end
    return ends[0]


def chosen(
    problem: CurveProblem, guessed: Array | None, own: Fit, standing: int, best: Fit
) -> Fit:
    """Return the guess's `own` fit or the `best`, with word of the other.

    The residuals at the guess itself are `guessed`, if they are known.
    """
    mine, theirs = ((each.solution.x, each.solution.cost) for each in (own, best))
    gain = mine[1] - theirs[1]
    variance = _variance(problem, best)
    # A strong feature may pull the descent off a weak one that the guess had right.
    curves = [own.solution.residuals, *([] if guessed is None else [guessed])]
    is_far = standing == FAR
    if (
        standing != SETTLED
        and _is_clearly_better(problem, own, is_far, best)
        and max(_loss_in_errors(problem, each, best, is_far) for each in curves)
        < (REAL if is_far else EXPECTED)
    ):
        return best._replace(replaced=mine if 2 * gain > RIVAL * variance else None)
    errors = np.sqrt(own.errors.covariance.diagonal())
    others = [
        (x, cost)
        for x, cost in [theirs, *best.others]
        if not (
            abs(2 * (cost - mine[1])) < variance and (abs(x - mine[0]) <= errors).all()
        )
    ]
    return own._replace(others=others)


def _variance(problem: CurveProblem, fit: Fit) -> float:
    return problem.yardstick.variance(fit.solution.cost, fit.errors.scatter.freedom)


def _is_clearly_better(
    problem: CurveProblem, own: Fit, is_far: bool, best: Fit
) -> bool:
    """Say whether the best fit gains more than chance would, and is no vaguer."""
    cost, margin = best.solution.cost, RIVAL * _variance(problem, best) / 2
    gain, end = own.solution.cost - cost, own.solution
    # No descent moves an edge or an integer, so there a slight gain only completes it.
    is_minimum = end.is_smooth and not any(each.whole for each in own.parameters)
    outcome = evaluation_of(end.residuals, loss=problem.loss)
    is_minimum &= not problem.yardstick.is_at_a_wall(outcome, end.jacobian.T)
    shows_something = (
        problem.yardstick.flat - problem.yardstick.offset - cost > 3 * margin
    )
    if gain <= margin and (is_minimum or not shows_something):
        return False
    is_vaguer = best.errors.undetermined.any() and not own.errors.doubt
    return not is_vaguer or (is_far and gain > cost)


@np.errstate(all="ignore")
def _loss_in_errors(
    problem: CurveProblem, residuals: Array, best: Fit, is_far: bool
) -> float:
    """Return how clearly the data hold a part of another curve that the best lacks.

    This is the P test of Davidson and MacKinnon (1981). Whatever the best fit could
    mimic by a small change is taken out of the difference of the curves, so that a
    strong feature hides no weak one. Misfits elsewhere do not count as scatter, unless
    the guess was far.
    """
    theirs, mine = np.ma.filled(best.solution.residuals, 0), np.ma.filled(residuals, 0)
    weights = tempering(evaluation_of(theirs, loss=problem.loss))
    flat = problem.curve.data.about_their_mean()
    tangents = [
        theirs - np.resize(flat, len(theirs)),
        *np.nan_to_num(best.solution.jacobian.T),
    ]
    basis = np.array(
        [weights * each / abs(each).max() for each in tangents if each.any()]
    )
    pair = np.array([weights * (mine - theirs), -weights * theirs])
    if len(basis):
        pair -= np.linalg.lstsq(basis.T, pair.T, rcond=1e-9)[0].T @ basis
    lacking, left = pair
    if not 0 < (size := np.linalg.norm(lacking)) < np.inf:
        return 0.0
    lacking /= size
    found = lacking.dot(left)
    noise = left - found * lacking
    share = max(len(noise) - len(basis), 1) / len(noise)  # The rest has been fitted.
    typical = noise.std() if is_far else DEVIATIONS_PER_MEDIAN * np.median(abs(noise))
    deviation = max(np.linalg.norm(lacking * noise), typical) / np.sqrt(share)
    return float(found / np.sqrt(deviation**2 + problem.scales.rounding + 1e-300))
