"""Named variables, and their translation to and from a vector `x`."""

import graphlib
import math
import numbers
import re
from collections.abc import Iterable, Mapping
from dataclasses import replace
from types import MappingProxyType
from typing import Any

import numpy as np

from rcma_opt._core.checks import real
from rcma_opt._core.state import Array
from rcma_opt._core.warning import warn
from rcma_opt._problem.cells import is_missing, number_in, option_in, same
from rcma_opt._problem.space import Condition, Space
from rcma_opt._problem.variables import Choice, Integer, Real, Variable

#: The names of the other columns in a table of trials.
RESERVED = re.compile(r"id|value|violation|state|constraint(s|_\d+)", re.IGNORECASE)
MOST_OPTIONS = 10_000
EXACT_INTEGER = 2**53 - 1


class Names:
    """A dict of variables, checked. The search sees only the `Space` that it makes.

    A choice's `retired` options were those of earlier trials. Their indices follow the
    others, and so lie outside the bounds.
    """

    retired: Mapping[str, tuple[Any, ...]] = MappingProxyType({})

    def __init__(self, given: Mapping[str, Any]) -> None:
        if not given:
            raise ValueError("bounds is an empty dict: give at least one variable.")
        self.variables = {name: _checked(name, each) for name, each in given.items()}
        self.names = [*self.variables]
        self.conditions = self._conditions()

    def space(self, guess: Any, seed: tuple[int, ...]) -> Space:
        """Return the variables as the search knows them."""
        kinds = [*self.variables.values()]
        return Space(
            [*map(_limits, kinds)],
            [not isinstance(each, Real) for each in kinds],
            [getattr(each, "log", False) for each in kinds],
            guess,
            steps=np.array([_step(each) for each in kinds]),
            unordered=[isinstance(each, Choice) and not each.ordered for each in kinds],
            conditions=self.conditions,
            seed=seed,
        )

    def params(self, x: Array, every: bool = False) -> dict[str, Any]:
        """Return the values of the variables that are in use, or of `every` one."""
        numbers = x.tolist()
        unused: set[int] = set()
        for child, parent, allowed in () if every else self.conditions:
            if parent in unused or numbers[parent] not in allowed:
                unused.add(child)
        return {
            name: self._value(name, numbers[i])
            for i, name in enumerate(self.names)
            if i not in unused
        }

    def columns(self, xs: Array) -> dict[str, np.ndarray]:
        """Return each variable's values at the points in the rows of `xs`."""
        columns: dict[str, np.ndarray] = {}
        for (name, each), column in zip(self.variables.items(), xs.T, strict=True):
            if isinstance(each, Choice):
                options = np.fromiter(self.options(name), object)
                if {*map(type, options)} in ({int}, {float}):
                    options = np.array(options.tolist())
                columns[name] = options[column.astype(int)]
            else:
                is_whole = isinstance(each, Integer) and (abs(column) < 2**63).all()
                columns[name] = column.astype(
                    int if is_whole and not (column % 1).any() else float
                )
        return columns

    def options(self, name: str) -> tuple[Any, ...]:
        """Return those of a choice, followed by any that are retired."""
        choice: Any = self.variables[name]
        return (
            (*choice.options, *self.retired[name])
            if name in self.retired
            else choice.options
        )

    def place_of(self, name: str, option: Any) -> int:
        """Return the index of an option, which is retired if the choice lacks it."""
        options = self.options(name)
        if isinstance(option, list) and _index(options, option) is None:
            option = tuple(option)  # A file keeps a tuple as a list.
        if (index := _index(options, option)) is not None:
            return index
        self.retired = {**self.retired, name: (*self.retired.get(name, ()), option)}
        return len(self.options(name)) - 1

    def x_of(self, argument: str, params: Any, space: Space) -> Any:
        """Return the checked `x` of a dict. Anything else is left as it is."""
        if not hasattr(params, "keys"):
            return params
        x = space.check(argument, self.vector(argument, params, space), self.names)
        self.warn_of_unused(params, x)
        return x

    def warn_of_unused(self, params: Any, x: Array) -> None:
        """Name the variables that were given a value, and that `x` does not use."""
        used = self.params(x) if self.conditions else self.variables
        given = [name for name in params.keys() if not is_missing(params[name])]  # noqa: SIM118
        if unused := [name for name in given if name not in used]:
            warn(f"In a design that you gave, {not_in_use(unused)}")

    def vector(
        self, argument: str, params: Any, space: Space, retires: bool = False
    ) -> Array:
        """Return the `x` of a dict, or of a row that pandas or CSV may have respelt.

        If it `retires`, an option that a choice lacks is taken to be an earlier one.
        """
        self.refuse_unknown(argument, params.keys())
        x, lacking = space.idle.copy(), []
        for i, (name, each) in enumerate(self.variables.items()):
            cell = params[name] if name in params.keys() else None  # noqa: SIM118
            is_choice = isinstance(each, Choice) and name in params.keys()  # noqa: SIM118
            if is_choice and (index := option_in(self.options(name), cell)) is not None:
                x[i] = index
            elif is_missing(cell):
                lacking.append(name)
            elif is_choice and retires:
                x[i] = self.place_of(name, cell)
            else:
                x[i] = self._number(
                    argument, name, cell if is_choice else number_in(cell)
                )
        x = space.snap(x, 1e-9)
        for name in filter(self.params(x).__contains__, lacking):
            is_choice = isinstance(self.variables[name], Choice)
            if not (retires and is_choice and name in params.keys()):  # noqa: SIM118
                raise ValueError(
                    f"{argument} lacks {name!r}: give each variable in use."
                )
            x[self.names.index(name)] = self.place_of(name, None)  # An earlier option.
        return np.where(space.in_use(x), x, space.idle)

    def _value(self, name: str, number: float) -> Any:
        each = self.variables[name]
        if isinstance(each, Choice):
            return self.options(name)[int(number)]
        return int(number) if isinstance(each, Integer) and not number % 1 else number

    def refuse_unknown(self, argument: str, names: Iterable[Any]) -> None:
        """Raise if one of these is no variable."""
        for name in names:
            if name not in self.variables:
                raise ValueError(
                    f"{argument} has {name!r}, which is no variable: use {self.names}."
                )

    def _number(self, argument: str, name: str, value: Any) -> float:
        each = self.variables[name]
        if not isinstance(each, Choice):
            return real(f"{argument}[{name!r}]", value)
        if (index := _index(each.options, value)) is None:
            raise ValueError(
                f"{argument} gives {name!r} the value {value!r}: use one of its "
                f"options, {list(each.options)!r}."
            )
        return float(index)

    def _conditions(self) -> list[Condition]:
        """Return each variable's conditions, after those of the variables they name."""
        graph = {name: [*(each.when or {})] for name, each in self.variables.items()}
        for name, parents in graph.items():
            self.refuse_unknown(f"The when of {name!r}", parents)
        try:
            order = [*graphlib.TopologicalSorter(graph).static_order()]
        except graphlib.CycleError as error:
            raise ValueError(
                f"The when of {error.args[1][0]!r} forms a cycle, "
                f"{' -> '.join(error.args[1])}: leave one of them out."
            ) from None
        places = {name: i for i, name in enumerate(self.names)}
        return [
            (places[name], places[parent], self._allowed(name, parent, values))
            for name in order
            for parent, values in (self.variables[name].when or {}).items()
        ]

    def _allowed(self, name: str, parent: str, values: Any) -> list[float]:
        argument, kind = f"The when of {name!r}", self.variables[parent]
        if isinstance(kind, Real):
            raise ValueError(
                f"{argument} names {parent!r}, which is real: name a Choice or an "
                "Integer."
            )
        is_one = isinstance(kind, Choice) and _index(kind.options, values) is not None
        several = np.iterable(values) and not (is_one or isinstance(values, str))
        allowed = [
            self._number(argument, parent, v) for v in (values if several else [values])
        ]
        low, high = _limits(kind)
        origin = low if _step(kind) else 0
        if not allowed or any(
            not low <= each <= high or (each - origin) % (_step(kind) or 1)
            for each in allowed
        ):
            raise ValueError(
                f"{argument} must list values that {parent!r} takes, not {values!r}."
            )
        return sorted({*allowed})


def not_in_use(names: list[str]) -> str:
    """Return the words for settings that play no part in their design."""
    return (
        f"the value for {' and '.join(names)} is ignored, since it is not in use there."
    )


def _index(options: Any, value: Any) -> int | None:
    return next((i for i, option in enumerate(options) if same(option, value)), None)


def _limits(variable: Variable) -> tuple[Any, Any]:
    if isinstance(variable, Choice):
        return 0, len(variable.options) - 1
    return variable.low, variable.high


def _step(variable: Variable) -> float:
    """Return the distance between its values, or zero if it needs no grid."""
    if isinstance(variable, Choice) or (
        isinstance(variable, Integer) and variable.step == 1
    ):
        return 0.0
    return float(variable.step or 0)


def _checked(name: Any, given: Any) -> Variable:
    if not isinstance(name, str) or not name.strip():
        raise TypeError(f"A variable's name must be some text, not {name!r}.")
    if RESERVED.fullmatch(name.strip()):
        raise ValueError(
            f"The table of trials has a column {name!r}: rename that variable."
        )
    is_pair = isinstance(given, tuple | list | np.ndarray) and len(given) == 2
    if is_pair and all(
        each is None or (isinstance(each, numbers.Real) and not isinstance(each, bool))
        for each in given
    ):
        given = Real(*given)
    if not isinstance(given, Variable):
        raise TypeError(
            f"{name!r} must be a (low, high) pair, or a Real, an Integer or a Choice, "
            f"not {given!r}. For a list of options, write Choice([...])."
        )
    if given.when is not None and not isinstance(given.when, Mapping):
        raise TypeError(
            f"The when of {name!r} must be a dict such as {{'kind': ['mesh']}}, not "
            f"{given.when!r}."
        )
    return (
        _checked_choice(name, given)
        if isinstance(given, Choice)
        else _checked_range(name, given)
    )


def _checked_choice(name: str, choice: Choice) -> Choice:
    given = choice.options
    if isinstance(given, str | bytes | set | frozenset) or not np.iterable(given):
        raise TypeError(f"The options of {name!r} must be a list, not {given!r}.")
    if hasattr(given, "__len__") and len(given) > MOST_OPTIONS:
        raise ValueError(
            f"{name!r} has over {MOST_OPTIONS:,} options: make it an Integer."
        )
    options = tuple(given.tolist() if isinstance(given, np.ndarray) else given)
    if not options:
        raise ValueError(f"{name!r} has no options: list at least one.")
    alike: dict[Any, list[Any]] = {}
    for option in options:
        is_plain = isinstance(option, str | numbers.Number)
        earlier = alike.setdefault(option if is_plain else None, [])
        if _index(earlier, option) is not None:
            raise ValueError(f"{name!r} has the option {option!r} twice: list it once.")
        if isinstance(option, str) and not option.strip():
            raise ValueError(
                f"{name!r} has an empty option: give it a name, such as 'none'."
            )
        earlier.append(option)
    return replace(choice, options=options, ordered=bool(choice.ordered))


def _checked_range(name: str, given: Real | Integer) -> Real | Integer:
    low = -math.inf if given.low is None else real(f"The low of {name!r}", given.low)
    high = math.inf if given.high is None else real(f"The high of {name!r}", given.high)
    limits = f"{name!r} has the limits ({given.low}, {given.high})"
    if low > high:
        raise ValueError(f"{limits}: put the lower one first.")
    if isinstance(given, Integer):
        low, high = float(np.ceil(low)), float(np.floor(high))
        if EXACT_INTEGER < max(low, -high) < math.inf:
            raise ValueError(
                f"{limits}, beyond which a float skips whole numbers: search an offset "
                "from a smaller one, or write Choice([...], ordered=True)."
            )
        # A huge limit may have been rounded outward.
        low = math.nextafter(low, high) if given.low and low < given.low else low
        high = math.nextafter(high, low) if given.high and high > given.high else high
    if low > high or low == math.inf or high == -math.inf:
        raise ValueError(f"{limits}, which hold no value: widen them.")
    if given.log and low <= 0:
        raise ValueError(
            f"{limits} and a log scale: make both positive, or leave log out."
        )
    if given.step is not None:
        step = real(f"The step of {name!r}", given.step)
        if not 0 < step < math.inf or (isinstance(given, Integer) and step % 1):
            raise ValueError(
                f"The step of {name!r} must be positive, and whole for an Integer, "
                f"not {given.step!r}."
            )
    if _step(given) and (given.log or low == -math.inf):
        raise ValueError(
            f"{name!r} has a step, which needs a lower limit and a linear scale. For "
            "uneven values, write Choice([...], ordered=True)."
        )
    return replace(given, low=low, high=high, log=bool(given.log))
