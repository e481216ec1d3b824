"""A trial's results, in what its program has printed."""

import contextlib
import difflib
import json
import math
import re
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

from rcma_opt._cli.campaign.numbers import SPELLINGS
from rcma_opt._cli.campaign.study import Campaign
from rcma_opt._problem.outputs import RESERVED

MOST_UNDECLARED = 100

_NUMBER = re.compile(
    r"[-+]?(?:(?:\d+\.?\d*|\.\d+)(?:[ed][-+]?\d+)?|nan|inf(?:inity)?)", re.I | re.ASCII
)
_NUMBER_BEGINS = re.compile(r"[-+]?\.?\d")
# What follows a number is its unit or its error, unless it is more of the number.
_NUMBER_GOES_ON = re.compile(
    r"[-+*/^x\u00d7\u00b7,]*\s*\d|[eE] ?[-+]?\d|([kMGunp\u00b5]|[mM]eg|\w+illion)\s*$"
)
_CUT_OFF = re.compile(r"(?:[.,]?\d|[eEdD][-+]?\d)*")
_ERROR = re.compile(r"(\+/?-|\u00b1)\s*\S+")
# A unit is the word after a number, unless it is a name or a remark in parentheses.
_UNIT = re.compile(
    r"[ \t]*(?:\(([^\s()]{1,4})\)|\[?((?:[^\W\d]|[%\u00b0])[^\s,;=:\]]*+)(?! *[=:]))"
)
_WRAPPED = re.compile(r"(?:tensor|array|np\.\w+)\(\[?([^()\]]*)\]?\)|\[([^\]]*)\]")
_COLOUR = re.compile(r"\x1b\[[\d;]*[A-Za-z]")
_LINE = re.compile(r"\S[^\r\n]*")
_OBJECT = re.compile(r'\{\s*"')
_NAME = r"[^\W\d][\w.()\[\]#-]{0,63}"
_NEXT_FIELD = re.compile(rf"""[,;]\s*(?=['"]?{_NAME}['"]?\s*[=:])""")
_FIELD = re.compile(r"([^=:]+)([=:])(.*)")


class Reading(NamedTuple):
    """What a trial has given, and the `fault` for which that is not enough, if any.

    The `units` are those of its numbers. A zero has none, since it fits any unit.
    """

    outputs: dict[str, Any]
    fault: str = ""
    is_misspelt: bool = False
    units: Mapping[str, str] = {}


def read(printed: str, campaign: Campaign) -> Reading:
    """Return the outputs by their names or, if they have none, the last line's."""
    text = _COLOUR.sub("", printed).translate(SPELLINGS)
    if campaign.optimizer.outputs:
        reading = _named(text, campaign)
    else:
        try:
            number, unit = lone_number(text)
        except ValueError as error:
            return Reading({}, str(error))
        reading = Reading({"value": number}, units={"value": unit})
    for name in () if reading.fault else campaign.needed:
        value = reading.outputs[name]
        if math.isnan(value) or (math.isinf(value) and name in campaign.goals):
            return Reading(reading.outputs, f"it printed {value} for {name}")
    units = reading.units.items()
    return Reading(
        *reading[:3],
        {n: unit for n, unit in units if 0 < abs(reading.outputs[n]) < math.inf},
    )


def lone_number(text: str) -> tuple[float, str]:
    """Return the one number of the last line, which may have a label, and its unit."""
    if not text.strip():
        raise ValueError("it printed nothing")
    line = text.strip().splitlines()[-1].strip("{} \t")
    bare = _ERROR.sub("", line.removeprefix("[1] "))  # R prints this before a value.
    *labels, value = re.split(r"=|(?<!\d):|:(?!\d)", bare)
    words = re.split(r"[\s=:,;()\[\]]+", bare)
    if not labels and not _NUMBER_BEGINS.match(bare):
        value = re.split(r"(?<![-+\s])\s+", bare.strip())[-1]
    with contextlib.suppress(ValueError):
        if sum(bool(_NUMBER_BEGINS.match(word)) for word in words) <= 1:
            return _number_in(value)
    raise ValueError(
        f"its last line, {line[-80:]!r}, is not one plain number: end with one such as "
        "1234.5, or name it under [outputs]"
    )


def _number_in(text: str) -> tuple[float, str]:
    """Return the number that begins a text, if that is all of it, and its unit."""
    if wrapped := _WRAPPED.fullmatch(text := text.strip()):
        text = wrapped[1] or wrapped[2] or ""
    word, rest = [*text.split(maxsplit=1), "", ""][:2]
    word = word if _NUMBER.fullmatch(word) else re.sub(r"[.,;]$", "", word)
    if not _NUMBER.fullmatch(word) or _NUMBER_GOES_ON.match(_ERROR.sub("", rest)):
        raise ValueError(f"{text[:40]!r}, which is no plain number such as 1234.5")
    return float(word.lower().replace("d", "e")), _unit_in(text[len(word) :])


def _unit_in(rest: str) -> str:
    """Return the unit with which the text after a number begins, in the singular."""
    found = _UNIT.match(_ERROR.sub("", rest))
    unit = (found[1] or found[2]).rstrip(".") if found else ""
    return re.sub(r"(?<=[a-z]{3})s$", "", unit)


def _named(text: str, campaign: Campaign) -> Reading:
    declared, last = campaign.outputs, {}
    folded = {name.casefold(): name for name in declared}
    for name, value, is_sure in _fields(text):
        last[name if name in declared else folded.get(name.casefold(), name)] = (
            value,
            is_sure,
        )
    units: dict[str, str] = {}
    after = {}  # What follows a pattern that ends with its group.
    for name, output in declared.items():
        if output.pattern:
            last.pop(name, None)
            for match in [*re.finditer(output.pattern, text, re.MULTILINE)][-1:]:
                last[name] = _whole_group(match), True
                if (end := match.end()) == match.end(1):
                    after[name] = _CUT_OFF.sub("", text[end : end + 80], 1)
    outputs: dict[str, Any] = {}
    faults = []
    taken = {name.casefold() for name in campaign.variables}
    for name, (value, is_sure) in last.items():
        is_other = re.fullmatch(_NAME, name) and not (
            name.casefold() in taken or RESERVED.fullmatch(name)
        )
        if name in declared or (is_other and len(outputs) < MOST_UNDECLARED):
            try:
                outputs[name], unit = _number_in(str(value))
                units[name] = unit or _unit_in(after.get(name, ""))
            except ValueError as error:
                if name in campaign.needed:
                    faults.append(f"its {name} is {error}")
                elif is_sure or name in declared:
                    outputs[name] = value
    for name in campaign.needed:
        if name not in last:
            others = {each.casefold(): each for each in last.keys() - declared.keys()}
            near = difflib.get_close_matches(name.casefold(), others, 1, 0.7)
            hint = f" (is {others[near[0]]!r} meant?)" if near else ""
            return Reading(outputs, f"it printed no {name!r}{hint}", bool(near))
    return Reading(outputs, "; ".join(faults), units=units)


def _fields(text: str) -> Iterator[tuple[str, Any, bool]]:
    """Yield each name and value, and whether it is surely one, and not a message."""
    position, decoder = 0, json.JSONDecoder()
    for line in _LINE.finditer(text):
        if line.start() >= position and _OBJECT.match(text, line.start()):
            with contextlib.suppress(ValueError, RecursionError):
                table, position = decoder.raw_decode(text, line.start())
                yield from ((name, value, True) for name, value in table.items())
        if line.start() >= position:
            for field in filter(None, map(_FIELD.match, _NEXT_FIELD.split(line[0]))):
                name, value = field[1].strip("{'\" \t"), field[3].strip("} \t")
                yield name, value, field[2] == "="


def _whole_group(match: re.Match[str]) -> str:
    """Return a pattern's group, with any part of the number that it has cut off."""
    text, (start, end) = match.string, match.span(1)
    if not _NUMBER.fullmatch(match[1] or ""):
        return match[1] or ""
    before = re.search(
        r"(?:(?<!\w)-)?(?:\d[\d.,]*(?:[eE][-+]?)?|\.)?$", text[:start][-40:]
    )
    after = _CUT_OFF.match(text[end : end + 40])
    assert before and after
    return before[0] + match[1] + after[0]
