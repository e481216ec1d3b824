"""The rows that residuals add to the default's table."""

from rcma_opt._fit.search.separable import VariableProjection
from rcma_opt._searchers.local import descent
from rcma_opt._strategies.table import ARMS, Case, Row


def _projection(c: Case) -> float:
    return (
        12 * c.share["quasi_newton"] * (c.traits.residuals and not c.traits.constraints)
    )


ROWS = {"projection": Row(VariableProjection, descent, _projection)}


def arms_of_a_fit(knows_data: bool) -> dict[str, Row]:
    """Return the whole table. Without the data, finite bounds give the scales."""
    own = row = ROWS["projection"]
    if not knows_data:
        own = row._replace(prior=lambda c: row.prior(c) * (not c.bounded))
    # Final checks go in the table's order, and this one's follows the descents.
    rows, place = [*ARMS.items()], [*ARMS].index("descent") + 1
    return dict([*rows[:place], ("projection", own), *rows[place:]])
