"""What a fit hands to `assemble`: its rows, starts, evidence and last step."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from rcma_opt._core.incumbent import Incumbent
from rcma_opt._core.state import Array
from rcma_opt._fit.search.canonical import CanonicalForm
from rcma_opt._fit.search.context import FitContext
from rcma_opt._fit.search.evidence import GuessEvidence
from rcma_opt._fit.search.guess import FitFromGuess, GuidedContext, guess_with_jac
from rcma_opt._fit.search.rows import arms_of_a_fit
from rcma_opt._fit.search.scales import Scales
from rcma_opt._fit.search.standing import Yardstick
from rcma_opt._problem.problem import Problem
from rcma_opt._problem.space import Space
from rcma_opt._searchers.context import Context
from rcma_opt._searchers.searcher import Searcher
from rcma_opt._searchers.traits import Traits
from rcma_opt._strategies.evidence import Evidence
from rcma_opt._strategies.plan import Plan
from rcma_opt._strategies.table import DUTIES, Row

RESERVED_PER_PARAMETER = 100  # Evaluations that are kept back for the error bars.


@dataclass(frozen=True, kw_only=True)
class FitProblem(Problem):
    """A curve fit: a problem that comes with the `scales` of its data.

    Attributes
    ----------
    yardstick : Yardstick or None
        What judges the descent from the guess, if there is one.
    is_thorough : bool
        Whether the search goes on, however well that descent ends.
    lead : numpy.ndarray or None
        A point of the box that is worth a try, and says nothing of the others.
    """

    scales: Scales
    yardstick: Yardstick | None = None
    is_thorough: bool = False
    lead: Array | None = None

    def forgives_numerical_errors(self) -> bool:
        """Return True, since a model is seldom defined for all that bounds allow."""
        return True

    def reserve(self) -> float:
        """Return the evaluations that the error bars need."""
        return float(RESERVED_PER_PARAMETER * len(self.space.low))


class ResidualPlan(Plan):
    """Adds variable projection, for residuals that come without their data."""

    def arms(self) -> dict[str, Row]:
        """Return the default strategy's rows, with one for variable projection."""
        return arms_of_a_fit(knows_data=False)


class CurvePlan(Plan):
    """The search of a curve fit, which draws on the scales of its data."""

    def __init__(self, problem: FitProblem) -> None:
        self.scales, self.yardstick = problem.scales, problem.yardstick
        self.lead, self.is_thorough = problem.lead, problem.is_thorough

    def context(
        self,
        space: Space,
        generator: np.random.Generator,
        best: Incumbent,
        traits: Traits,
        follows_paper: bool,
    ) -> Context:
        """Return a context that has the scales of the data."""
        parts = space.box, generator, best, traits, follows_paper, self.scales
        return (
            GuidedContext(self.yardstick, self.is_thorough, *parts)
            if self.yardstick
            else FitContext(*parts)
        )

    def duties(self) -> dict[str, Row]:
        """Return duties that descend fully from the guess, with no plateau test."""
        rows = {name: row for name, row in DUTIES.items() if name != "plateaus"}
        rows["given"] = rows["given"]._replace(search=guess_with_jac)
        rows["guess"] = rows["guess"]._replace(arm=FitFromGuess)
        return rows

    def arms(self) -> dict[str, Row]:
        """Return the default's rows, and variable projection that knows the data."""
        return arms_of_a_fit(knows_data=True)

    def design(self, context: Context, initial: Array, given: int) -> Array:
        """Return scattered points that have the values of a partial guess."""
        points = Plan.design(self, context, initial, given)
        for i, hint in self.scales.hints.items():
            points[:, i] = np.log(hint) if context.box.logarithmic[i] else hint
        if self.lead is not None:
            points[0] = self.lead
        return points

    def evidence(self, context: Any) -> Evidence:
        """Return evidence that counts the descent from a guess too."""
        is_guided = isinstance(context, GuidedContext)
        return GuessEvidence(context) if is_guided else Evidence(context)

    def last_step(self, context: Any, space: Space, budget: float) -> Searcher:
        """Choose among equal fits."""
        return CanonicalForm(context, space, budget)


def plan_of(problem: Problem) -> Plan:
    """Return the plan for a problem. Any may turn out to have residuals."""
    return CurvePlan(problem) if isinstance(problem, FitProblem) else ResidualPlan()
