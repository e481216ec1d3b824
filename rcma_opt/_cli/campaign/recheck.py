"""Whether today's program is the one that gave a campaign's results."""

from collections.abc import Callable
from decimal import Decimal
from typing import Any

import numpy as np

from rcma_opt._cli.campaign.study import Campaign

FEWEST_REPEATS, MOST_REPEATS = 3, 8
DEVIATIONS = 4  # Those within which a result agrees. At the last repeat, twice as many.


def confirm(
    campaign: Campaign,
    evaluate: Callable[[dict[str, Any]], dict[str, Any]],
    was_run: Callable[[int], bool],
) -> None:
    """Run known trials again, and raise unless their results stay as they were.

    A middling trial comes first, since two programs may share their best design. Under
    noise it is the only one, since the best is a lucky draw.
    """
    rows, names = campaign.successes(), campaign.needed
    rows = [row for row in rows if was_run(row["id"])] or rows
    fewest = FEWEST_REPEATS
    if np.any(campaign.optimizer.result().fun_error):  # Noisy counts may repeat.
        fewest = MOST_REPEATS
    for place in dict.fromkeys([len(rows) // 2, 0]) if rows else ():
        row, repeats = rows[place], []
        stored = _finite([row[name] for name in names])
        slack = 1e-9 * abs(stored)
        if not was_run(row["id"]):  # Someone has typed it, and may have rounded it.
            slack += [*map(_last_digit, stored.tolist())]
        for count in range(1, MOST_REPEATS + 1):
            outputs = evaluate(row)
            repeats.append(_finite([outputs[name] for name in names]) - stored)
            noise = np.std(repeats - repeats[0], axis=0, ddof=min(count - 1, 1))
            allowed = slack + DEVIATIONS * (1 + (count == MOST_REPEATS)) * noise
            differs = abs(np.mean(repeats, axis=0)) > allowed
            if not differs.any():
                break
            if count == MOST_REPEATS or (
                count >= fewest and (differs > (noise > 0)).any()
            ):
                name = names[differs.argmax()]
                raise ValueError(
                    f"This is not the campaign's program, or it was edited: trial "
                    f"{row['id']} had {name} = {row[name]!r}, and now gives "
                    f"{outputs[name]!r}. Restore it, or start a new campaign. If the "
                    "earlier results are still good enough, add --no-check."
                )
        if count > 1:
            return


def _finite(values: list[float]) -> np.ndarray:
    return np.clip(values, -1e150, 1e150)


def _last_digit(value: float) -> float:
    exponent = int(Decimal(repr(value)).normalize().as_tuple().exponent)
    return 0.5 * 10.0 ** min(exponent, 0)
