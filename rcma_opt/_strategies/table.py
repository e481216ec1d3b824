"""The default strategy, as one table. A new searcher is one more row."""

from collections.abc import Callable
from typing import NamedTuple

from rcma_opt._problem.settings import AutoSettings, shares_of
from rcma_opt._searchers.axis.neighbourhood import Neighbourhood
from rcma_opt._searchers.axis.stairs import Stairs
from rcma_opt._searchers.context import Context
from rcma_opt._searchers.local import can_model, descent, smooth_search
from rcma_opt._searchers.probes.plateaus import PlateauTest
from rcma_opt._searchers.probes.repeat import Repeat
from rcma_opt._searchers.probes.roughness_probe import RoughnessProbe
from rcma_opt._searchers.probes.separability import SeparabilityTest
from rcma_opt._searchers.probes.zeros import ZeroProbe
from rcma_opt._searchers.surface import can_survey
from rcma_opt._strategies import searches
from rcma_opt._strategies.arm import Arm, Search
from rcma_opt._strategies.arms.boundary import Bordering
from rcma_opt._strategies.arms.checking import Checking
from rcma_opt._strategies.arms.exchanging import Exchanging, FindingSwitches
from rcma_opt._strategies.arms.guess import FromGuess
from rcma_opt._strategies.arms.memetic import Climbing, Memetic
from rcma_opt._strategies.arms.modelling import Modelling, modelled_evaluations
from rcma_opt._strategies.arms.noise import Averaging, Racing, Surveying, first_repeat
from rcma_opt._strategies.arms.opening import Design, Given, Once
from rcma_opt._strategies.arms.optima import Listing
from rcma_opt._strategies.arms.refining import Refining, Scanning
from rcma_opt._strategies.arms.restarts import FromBest, Restarts


class Case:
    """What the rows depend on: the settings' shares, the variables and the traits."""

    def __init__(self, settings: AutoSettings, context: Context) -> None:
        self.share, self.traits = shares_of(settings), context.traits
        self.n = n = context.box.dimension
        self.continuous = len(context.box.continuous) / n
        self.discrete = self.continuous < 1 or bool(context.switches)
        self.descends = self.share["quasi_newton"] > 0
        self.plain = not (self.traits.constraints or self.traits.residuals)
        self.modelled = modelled_evaluations(settings, context)
        self.surveys = bool(self.traits.swamped) and can_survey(context)
        self.inexact = can_model(context) and self.traits.inexact
        # A factor for the arms that use nothing but values.
        self.values_only = 0.15 if self.traits.favours_descents else 1.0
        self.values_only *= 0.1 if self.traits.plateaus or context.switches else 1.0
        self.bounded = context.box.is_bounded
        self.may_level = self.bounded and self.continuous == 1 and n >= 5
        self.learning = n * min(n, 40)  # Evaluations in which CMA-ES begins to adapt.


class Row(NamedTuple):
    """A kind of arm, the searcher that it starts, its weight, and when it opens.

    The arm decides when to call `search`: `Refining`, `Scanning` and `Climbing` make
    their main searchers themselves.

    A `prior` of zero takes the row out. The settings' shares add up to 1. `opens_at`
    is on the scheduler's clock, which counts the evaluations of an arm of weight 1.
    For a duty it is a number of evaluations.
    """

    arm: type[Arm]
    search: Search = searches.one_point
    prior: Callable[[Case], float] = lambda c: 1.0
    opens_at: Callable[[Case], float] = lambda c: 0.0


#: These go first, in order. Each is bounded, so a prior only says whether it is wanted.
DUTIES = {
    "given": Row(Given),
    "race": Row(
        Racing,
        Repeat,
        lambda c: c.traits.noisy is not False,
        lambda c: first_repeat(c.traits, c.modelled),
    ),
    "model": Row(
        Modelling, searches.modelled_point, lambda c: c.modelled * (not c.surveys)
    ),
    "guess": Row(
        FromGuess,
        descent,
        lambda c: (
            c.traits.guided and c.descends and c.continuous and not c.traits.is_random
        ),
    ),
    "jacobian": Row(Checking, prior=lambda c: c.traits.residuals > 0),
    "design": Row(Design),
    "zeros": Row(FindingSwitches, ZeroProbe, lambda c: c.traits.constraints > 0),
    "roughness": Row(Once, RoughnessProbe),
    "separability": Row(
        Once, SeparabilityTest, lambda c: c.share["coordinate"] and c.plain and c.n > 1
    ),
    "separable": Row(Once, searches.along_axes, lambda c: c.traits.separable),
    "plateaus": Row(
        Once,
        PlateauTest,
        lambda c: c.descends and c.may_level and not c.traits.constraints,
        lambda c: 100 + 20 * c.n,
    ),
    "trust_region": Row(
        Once,
        searches.wide_trust_region,
        lambda c: c.descends and c.inexact and not c.surveys,
    ),
}


def _urgency(c: Case) -> float:
    """In many variables the first descent is long, and nothing else gains as soon."""
    return min(max(c.n**2 / 20, 0.5), 5)


def _head_start(c: Case) -> float:
    return -30 * c.n * max(_urgency(c) - 1, 0)


def _opens_early(c: Case) -> float:
    return 2 * c.n * min(c.n, 10)


def _opens_later(c: Case) -> float:
    return 200 + 5 * c.n


def _globally(c: Case) -> float:
    """Weigh CMA-ES less in few variables, and more if descents cannot move them all."""
    return min(c.n / 10, 1) ** 0.5 * (2 - c.continuous)


#: These share the other evaluations by weight.
ARMS = {
    "refine": Row(
        Refining,
        searches.cma_at_a_kink,
        lambda c: c.descends * min(_urgency(c), 1),
        _head_start,
    ),
    "descent": Row(
        Memetic,
        smooth_search,
        lambda c: c.share["quasi_newton"] * c.continuous,
        _opens_early,
    ),
    "integers": Row(
        Memetic,
        Neighbourhood,
        lambda c: c.share["quasi_newton"] * (1 - c.continuous),
        _opens_early,
    ),
    "xhc": Row(
        Climbing,
        prior=lambda c: c.share["xhc"] * c.values_only,
        opens_at=_opens_later,
    ),
    "cma": Row(
        Restarts,
        searches.ipop_cma,
        lambda c: c.share["cma"] * c.values_only * _globally(c),
        _opens_later,
    ),
    "coordinate": Row(
        FromBest,
        Stairs,
        lambda c: c.share["coordinate"] * c.values_only,
        lambda c: 200 + 10 * c.learning,
    ),
    "shade": Row(
        Restarts,
        searches.shade,
        lambda c: c.share["shade"] * c.values_only,
        lambda c: max(300 + 40 * c.learning, 2000),  # A part of one run gains nothing.
    ),
    "exchange": Row(
        Exchanging,
        descent,
        lambda c: c.descends * c.discrete * (0.25 if c.plain else 1),
    ),
    "surface": Row(Surveying, prior=lambda c: 10 * c.surveys),
    "noisy_cma": Row(
        Averaging,
        searches.averaging_cma,
        lambda c: 10 * bool(c.traits.noise),
    ),
    "optima": Row(Listing, descent, lambda c: 0.1),
    "scan": Row(Scanning, descent, lambda c: c.share["coordinate"] > 0),
    "boundary": Row(Bordering, descent, lambda c: c.descends),
}
