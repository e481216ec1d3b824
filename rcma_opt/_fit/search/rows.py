"""The rows that residuals add to the default's table."""

from rcma_opt._fit.search.separable import VariableProjection
from rcma_opt._searchers.local import descent
from rcma_opt._strategies.table import ARMS, Case, Row

# With residuals, new starts get so many times the usual weight of descents, with
# projection and without. They are cheap, and must not wait for a poor minimum's polish.
PROJECTED, PLAIN = 12, 15
# In bounds, projection opens at this clock for each variable: descents are quicker.
PLAIN_START = 40


def _is_plain_fit(c: Case) -> bool:
    return bool(c.traits.residuals and not c.traits.constraints)


def _projection(c: Case) -> float:
    return PROJECTED * c.share["quasi_newton"] * _is_plain_fit(c)


ROWS = {"projection": Row(VariableProjection, descent, _projection)}


def arms_of_a_fit(knows_data: bool) -> dict[str, Row]:
    """Return the whole table. Without the data, finite bounds give the scales."""
    table, own = dict(ARMS), ROWS["projection"]
    if not knows_data:  # Plain descents from anywhere in such bounds are as good.
        plain = ARMS["descent"].prior
        own = own._replace(opens_at=lambda c: PLAIN_START * c.n * c.bounded)
        table["descent"] = ARMS["descent"]._replace(
            prior=lambda c: plain(c) * (PLAIN if c.bounded and _is_plain_fit(c) else 1)
        )
    # Final checks go in the table's order, and projection's must follow the descents.
    rows, place = [*table.items()], [*table].index("descent") + 1
    return dict([*rows[:place], ("projection", own), *rows[place:]])
