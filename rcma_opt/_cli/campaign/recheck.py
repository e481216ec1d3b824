"""Whether today's program is the one that gave a campaign's results."""

import math
from collections.abc import Callable
from decimal import Decimal
from typing import Any

import numpy as np

from rcma_opt._cli.campaign.designs import key_of
from rcma_opt._cli.campaign.folder import Folder
from rcma_opt._cli.campaign.study import Campaign, Row

FEWEST_REPEATS, MOST_REPEATS = 3, 8
# A result agrees within so many standard deviations, or twice as many at the last
# repeat.
DEVIATIONS = 4
FAR = 0.2  # The share by which a repeat must differ, to be worth another run.
STEADY = 6  # So many equal results in a row rule out noise, even in counts.
Evaluate = Callable[[Row], dict[str, Any]]


def known_rows(campaign: Campaign, folder: Folder) -> list[Row]:
    """Return the trials on which the program should succeed, from the best down."""
    rows = [
        row for row in campaign.successes() if not isinstance(row.get("failure"), str)
    ]
    return [row for row in rows if folder.was_run(row["id"])] or rows


def confirm(campaign: Campaign, evaluate: Evaluate, folder: Folder) -> None:
    """Run known trials again, and raise unless their results stay as they were.

    A middling trial comes first, since two programs may share their best design. Under
    noise it is the only one, since the best is a lucky draw.
    """
    rows, names = known_rows(campaign, folder), campaign.needed
    fewest = FEWEST_REPEATS
    if np.any(campaign.optimizer.result().fun_error):  # Noisy counts may repeat.
        fewest = MOST_REPEATS
    for place in dict.fromkeys([len(rows) // 2, 0]) if rows else ():
        outputs = evaluate(row := rows[place])
        printed = folder.reading(row["id"], campaign).outputs
        row = _as_given(row, printed, outputs, names)
        stored = _finite([row[name] for name in names])
        # Someone may have typed a result, and rounded it.
        is_typed = [row[name] != printed.get(name) for name in names]
        digits = np.array([*map(_last_digit, stored.tolist())])
        slack = 1e-9 * abs(stored) + digits * is_typed
        repeats: list[np.ndarray] = []
        for count in range(1, MOST_REPEATS + 1):
            outputs = evaluate(row) if repeats else outputs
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


def is_odd(campaign: Campaign, design: dict[str, Any], outputs: dict[str, Any]) -> bool:
    """Say whether a new result is the first of a kind that a broken program gives.

    The kinds are all zeros, and a very different result for a design that was run
    before.
    """
    names, table = campaign.needed, campaign.table()
    new = [outputs[name] for name in names]
    designs = [*zip(*(table[name].tolist() for name in design), strict=True)]
    if any(new) and designs.count((*design.values(),)) < 2:  # Its own row is one.
        return False
    rows = campaign.successes()
    if not any(new) and all(any(row[name] for name in names) for row in rows):
        return True
    results: dict[Any, list[float]] = {}
    for row in rows:
        old = [row[name] for name in names]
        if results.setdefault(key_of(campaign.design_of(row)), old) != old:
            return False  # The campaign has shown noise.
    pairs = zip(new, results.get(key_of(design), new), strict=True)
    return not all(math.isclose(*pair, rel_tol=FAR) for pair in pairs)


def lasting_change(campaign: Campaign, evaluate: Evaluate, folder: Folder) -> str:
    """Return how the program has changed, or nothing if noise might explain it.

    It has changed if its first two designs each give one new result again and again.
    Noise shows sooner, so this seldom takes more than two runs.
    """
    rows: dict[Any, Row] = {}
    change = ""
    for row in sorted(known_rows(campaign, folder), key=lambda row: row["id"]):
        rows.setdefault(key_of(campaign.design_of(row)), row)
    for row in [*rows.values()][:2] if len(rows) > 1 else ():
        names, first = campaign.needed, evaluate(row)
        printed = folder.reading(row["id"], campaign).outputs
        row = _as_given(row, printed, first, names)
        others = [n for n in names if not math.isclose(first[n], row[n], rel_tol=FAR)]
        if not others:
            return ""
        name = others[0]
        if any(evaluate(row)[name] != first[name] for _ in range(STEADY - 1)):
            return ""
        change = (
            f"trial {row['id']} had {name} = {row[name]!r}, and now gives "
            f"{first[name]!r} every time"
        )
    return change


def _as_given(
    row: Row, printed: dict[str, Any], outputs: dict[str, Any], names: list[str]
) -> Row:
    """Return a row with what its program gave, in the place of any amendment.

    An amendment stays if the program has been mended to agree with it.
    """
    return row | {
        name: min(printed[name], row[name], key=lambda each: abs(each - outputs[name]))
        for name in names
        if isinstance(printed.get(name), float) and math.isfinite(printed[name])
    }


def _finite(values: list[float]) -> np.ndarray:
    return np.clip(values, -1e150, 1e150)


def _last_digit(value: float) -> float:
    exponent = int(Decimal(repr(value)).normalize().as_tuple().exponent)
    return 0.5 * 10.0 ** min(exponent, 0)
