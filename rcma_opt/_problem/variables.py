"""The kinds of named variable."""

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any

When = Mapping[str, Any] | None


@dataclass(frozen=True)
class Real:
    """A variable that takes any number between two limits.

    Parameters
    ----------
    low, high : float or None
        Its limits. None or an infinity stands for no limit.
    log : bool, optional
        Search it on a logarithmic scale. The limits must be positive.
    step : float, optional
        Take only `low` plus whole multiples of this.
    when : dict, optional
        Use it only while each of these other variables has one of the listed values.

    Examples
    --------
    >>> from rcma_opt import Real, rcma_minimize
    >>> space = {"flow": Real(1e-4, 10, log=True), "gap": Real(0, 1, step=0.25)}
    >>> def cost(p):
    ...     return (p["flow"] - 2) ** 2 + abs(p["gap"] - 0.7)
    >>> result = rcma_minimize(cost, space)
    >>> round(result.params["flow"], 3), result.params["gap"]
    (2.0, 0.75)
    """

    low: float | None
    high: float | None
    _: KW_ONLY
    log: bool = False
    step: float | None = None
    when: When = None


@dataclass(frozen=True)
class Integer:
    """A variable that takes the whole numbers between two limits, both included.

    Parameters
    ----------
    low, high : int or None
        Its limits. None or an infinity stands for no limit.
    log : bool, optional
        Search it on a logarithmic scale. The limits must be positive.
    step : int, optional
        Take only `low` plus whole multiples of this.
    when : dict, optional
        Use it only while each of these other variables has one of the listed values.
    """

    low: float | None
    high: float | None
    _: KW_ONLY
    log: bool = False
    step: int = 1
    when: When = None


@dataclass(frozen=True)
class Choice:
    """A variable that takes one of some options.

    Parameters
    ----------
    options : sequence
        Any objects, each listed once. In `x`, an option is its index.
    ordered : bool, optional
        Whether neighbours in the list are alike, as sizes of pipe are.
    when : dict, optional
        Use it only while each of these other variables has one of the listed values.

    Examples
    --------
    >>> from rcma_opt import Choice, rcma_minimize
    >>> prices = {"ring": 3, "saddle": 1, "mesh": 2}
    >>> rcma_minimize(lambda p: prices[p["kind"]], {"kind": Choice([*prices])}).params
    {'kind': 'saddle'}
    """

    options: Sequence[Any]
    _: KW_ONLY
    ordered: bool = False
    when: When = None


Variable = Real | Integer | Choice
