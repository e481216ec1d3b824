"""Results that repeat a trial's id or settings, and so show whose they are."""

import math
from decimal import Decimal
from numbers import Real
from typing import Any

from rcma_opt._problem.cells import is_missing, number_in, option_in
from rcma_opt._problem.variables import Choice, Variable
from rcma_opt._run.run import Run
from rcma_opt._run.table import params_of, variables_of

COARSEST = 0.02  # The share of its range by which a setting may have been rounded.


def refuse_strangers(run: Run, id: int, asked_as: int, result: Any) -> None:
    """Raise if the named results of a pending trial have another id or design."""
    if not hasattr(result, "keys"):
        return
    cells = {name: result[name] for name in result.keys()}  # noqa: SIM118
    other = number_in(cells.get("id"))
    if (
        isinstance(other, Real)
        and not is_missing(other)
        and other not in (id, asked_as)
    ):
        raise ValueError(
            f"The result for trial {asked_as} has the id {other}: put the rows in the "
            "order of the trials, or rename that entry if it is no trial's id."
        )
    if cells.keys().isdisjoint(run.problem.columns()):
        return
    kinds = variables_of(run.problem)
    for name, setting in params_of(run, run.ledger.pending[id].x).items():
        if not _is_echo(cells.get(name), setting, kinds[name]):
            raise ValueError(
                f"The result for trial {asked_as} has {name} = {cells[name]}, and that "
                f"trial has {setting}: put the rows in the order of the trials. If you "
                "ran another design, cancel the trial and add that design; if this is "
                "a measurement, give it another name."
            )


def _is_echo(cell: Any, setting: Any, kind: Variable) -> bool:
    """Say whether a cell may be a setting, as rounded or respelt."""
    if is_missing(cell) or option_in([setting], cell) is not None:
        return True
    number = number_in(cell)
    if not (isinstance(number, Real) and isinstance(setting, Real)):
        return not isinstance(kind, Choice)
    told, exact = float(number), float(setting)
    if not math.isfinite(told):
        return False
    ends: Any = (0, exact) if isinstance(kind, Choice) else (kind.low, kind.high)
    last = int(Decimal(repr(told)).normalize().as_tuple().exponent)
    slack = min(
        10.0**last / 2,
        COARSEST * abs(ends[1] - ends[0] or exact),
        max(0.5, 5e-3 * abs(exact)),  # The zero of 20 is a digit, unlike that of 1230.
    )
    return abs(told - exact) <= slack + 1e-7 * abs(exact)  # It may be a float32.
