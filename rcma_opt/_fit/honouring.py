"""Whether a better fit takes the place of the one that the guess led to."""

import numpy as np

from rcma_opt._core.state import Array
from rcma_opt._fit.encompassing import lost_feature
from rcma_opt._fit.inference.covariance import is_stationary
from rcma_opt._fit.inference.fit import Fit
from rcma_opt._fit.problem import CurveProblem
from rcma_opt._fit.search.standing import FAR, RIVAL, SETTLED
from rcma_opt._problem.outcomes import evaluation_of

# A feature counts as real from so many standard errors. One that lies where the guess
# put it needs fewer than one that a search has found.
REAL, EXPECTED = 4.0, 3.0
LIKE = 0.25  # The correlation of a star with its brightest pixel is about this.


def has_strayed(
    problem: CurveProblem, guessed: Array | None, first: Fit, last: Fit
) -> bool:
    """Say whether the first fit is on the guess's feature, and the last a misfit."""
    if guessed is None or first is last:
        return False
    flat = problem.curve.data.about_their_mean()
    curves = np.array([guessed, first.solution.residuals, last.solution.residuals])
    with np.errstate(all="ignore"):
        _, before, after = np.corrcoef(curves - np.resize(flat, len(guessed)))[0]
    return before > max(LIKE, 2 * after) and problem.scales.has_leads(curves[2])


def faithful(problem: CurveProblem, guessed: Array | None, ends: list[Fit]) -> Fit:
    """Return the first end of a descent that has kept what the guess had right."""
    kept = [
        end
        for end in ends
        if not any(has_strayed(problem, guessed, other, end) for other in ends)
    ]
    for end in kept:
        if guessed is None or lost_feature(problem, guessed, end.solution) < REAL:
            return end
    return kept[0]


def gives_up(problem: CurveProblem, own: Fit, best: Fit, least: float = REAL) -> bool:
    """Say whether the best fit lacks a real feature of the guess's own."""
    return lost_feature(problem, own.solution.residuals, best.solution) >= least


def chosen(
    problem: CurveProblem, guessed: Array | None, own: Fit, standing: int, best: Fit
) -> Fit:
    """Return the guess's `own` fit or the `best`, with the other listed beside it.

    The residuals at the guess itself are `guessed`, if they are known.
    """
    mine, theirs = ((each.solution.x, each.solution.cost) for each in (own, best))
    gain = mine[1] - theirs[1]
    variance = _variance(problem, best)
    is_far = standing == FAR
    if (
        standing != SETTLED
        and _is_clearly_better(problem, own, is_far, best)
        and not gives_up(problem, own, best, REAL if is_far else EXPECTED)
        # A strong feature may pull the descent off a weak one that the guess had right.
        and (
            guessed is None or lost_feature(problem, guessed, best.solution) < EXPECTED
        )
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
    # At the edge of the model's domain, a descent may stall on a slope.
    is_at_rest = end.is_constrained or is_stationary(own.parameters, end, problem.loss)
    if gain <= margin and is_at_rest and (is_minimum or not shows_something):
        return False
    is_vaguer = best.errors.undetermined.any() and not own.errors.doubt
    return not is_vaguer or (is_far and gain > cost)
