"""The user's command and input files, as filled in for one trial."""

import contextlib
import difflib
import math
import os
import re
import shutil
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from rcma_opt._cli.campaign.sheet import text_of
from rcma_opt._problem.variables import Choice, Integer, Variable

MEGABYTES = 100
NEGLIGIBLE = 1e-4  # The share of its range by which a format may change a value.
# A format may give only a number's width and digits, so a field cannot run code.
_FIELD = re.compile(r"\{([^{}\n]+?)(?::([-+]?\d{0,3}(?:\.\d{1,2})?[deEfFgG]))?\}")


class Program:
    """A command and its templates, which are read once so that no edit splits a run."""

    def __init__(self, command: list[str], templates: list[Path], output: Path) -> None:
        if not command:
            raise ValueError("The command is missing: add it, as in -- ./sim {heat}")
        for each in templates:
            if output.resolve().is_relative_to(each.resolve()):
                raise ValueError(f"The template {each} holds the campaign: move it.")
        self.files = dict(_read(templates))
        names = {each.resolve(): _name(each) for each in templates}
        self.command = [
            _as_seen_from_a_trial(place, word, names) if templates else word
            for place, word in enumerate(command)
        ]
        first = self.command[0]
        if not (
            _FIELD.search(first) or Path(first) in self.files or shutil.which(first)
        ):
            raise ValueError(
                f"{command[0]} is not a program that can be run. Give its path, and "
                "each argument as a word of its own, since there is no shell."
            )
        # A template is read once, so an edit of that does not reach a trial.
        words = [word for word in self.command if Path(word) not in self.files]
        named = {*words, *(word.partition("=")[2] for word in words)}
        named |= {shutil.which(first) or first} if first in words else set()
        self.stamps = {
            name: _stamp(name)
            for name in named
            if os.path.isfile(name)
            and Path(name).resolve() != output.with_suffix("").resolve()
        }

    def edited(self) -> set[str]:
        """Return the files of the command that have changed since the last call."""
        before, self.stamps = self.stamps, {name: _stamp(name) for name in self.stamps}
        return {name for name in before if self.stamps[name] != before[name]}

    def ignore(self, names: set[str]) -> None:
        """Watch these files no longer."""
        self.stamps = {name: self.stamps[name] for name in self.stamps.keys() - names}

    def check(self, variables: Mapping[str, Variable]) -> None:
        """Raise unless each variable reaches the program, in a format that suits it."""
        texts = [*self.command, *(text or "" for text, _ in self.files.values())]
        fields = {field for text in texts for field in _FIELD.findall(text)}
        used = {name for name, _ in fields}
        unused = [
            name
            for name, kind in variables.items()
            if name not in used and (isinstance(kind, Choice) or kind.low != kind.high)
        ]
        in_command = {name for word in self.command for name, _ in _FIELD.findall(word)}
        for field in sorted(used - {*variables, "id"}):
            names = variables if field in in_command else unused
            for near in difflib.get_close_matches(field.lower(), names, 1, 0.75):
                raise ValueError(f"{{{field}}} is no variable: write {{{near}}}.")
        if unused:
            raise ValueError(
                f"The program would not get {', '.join(unused)}: put {{{unused[0]}}} "
                "in the command or a template."
            )
        for name, form in sorted(fields):
            if form and name in variables:
                _check_format(name, form, variables[name])

    def prepare(
        self, values: Mapping[str, Any], folder: Path
    ) -> tuple[list[str], Path | None]:
        """Return the command's words and, if there are templates, their new folder."""
        if self.files and folder.exists():
            shutil.rmtree(folder)
        for name, (text, mode) in self.files.items():
            path = folder / name
            (path if text is None else path.parent).mkdir(parents=True, exist_ok=True)
            if text is not None:
                path.write_bytes(_fill(text, values).encode(errors="surrogateescape"))
                path.chmod(path.stat().st_mode | mode & 0o111)
        words = [_fill(word, values, is_argument=True) for word in self.command]
        return words, folder if self.files else None


def _check_format(name: str, form: str, kind: Variable) -> None:
    """Raise if the program would run other values than the table records."""
    for value, span in _examples(kind):
        try:
            shown = format(value, form)
        except (TypeError, ValueError):
            raise ValueError(
                f"{{{name}:{form}}} cannot show every {name}: write {{{name}}}."
            ) from None
        # Six digits are all that a summary shows, and do unless the range is tiny.
        slack = max(NEGLIGIBLE * span, min(5e-6 * abs(value), span / 100))
        if abs(float(shown) - value) > slack:
            step = "" if isinstance(kind, Choice) else f", or give {name} a step to fit"
            raise ValueError(
                f"{{{name}:{form}}} would run {name} = {value:.10g} as "
                f"{shown.strip()}: write {{{name}}} or more digits{step}."
            )


def _examples(kind: Any) -> list[tuple[Any, float]]:
    """Return values of a variable, each with the range that an error is held to."""
    if isinstance(kind, Choice):
        return [(v, abs(v) if isinstance(v, int | float) else 0) for v in kind.options]
    low = kind.low if kind.low > -math.inf else min(2 * kind.high, -1)
    high = kind.high if kind.high < math.inf else max(2 * low, low + 2)
    shares = np.random.default_rng(0).random(200)
    values = low * (high / low) ** shares if kind.log else low + (high - low) * shares
    if kind.step:
        values = low + (values - low) // kind.step * kind.step
    span = high - low or abs(low)
    return [
        (int(v) if isinstance(kind, Integer) else v, min(v, span) if kind.log else span)
        for v in values.tolist()
    ]


def _fill(text: str, values: Mapping[str, Any], is_argument: bool = False) -> str:
    def shown(field: re.Match[str]) -> str:
        name, form = field.groups()
        if name not in values:
            return field[0]
        value = values[name]
        if form and value is not None:
            return format(value, form)
        # With an exponent, programs would take a negative number for an option.
        if is_argument and isinstance(value, float) and value < 0:
            return np.format_float_positional(value, trim="0")
        return text_of(value)

    return _FIELD.sub(shown, text)


def _stamp(name: str) -> tuple[int, int] | None:
    with contextlib.suppress(OSError):
        return (facts := os.stat(name)).st_mtime_ns, facts.st_size
    return None


def _name(template: Path) -> str:
    return Path(os.path.abspath(template)).name


def _read(templates: list[Path]) -> Iterator[tuple[Path, tuple[str | None, int]]]:
    """Yield each file's place in a trial's folder, its text and its mode."""
    if len({*map(_name, templates)}) < len(templates):
        raise ValueError("Two templates have the same name: rename one of them.")
    size = 0
    for template in templates:
        for path in template, *sorted(template.rglob("*")):
            facts, text = path.stat(), None
            if (size := size + facts.st_size) > MEGABYTES * 10**6:
                raise ValueError(
                    f"The templates are larger than the limit of {MEGABYTES} MB: have "
                    "the program read large files by their full paths."
                )
            if path.is_file():  # Bytes that are no UTF-8 come back as they were.
                text = path.read_bytes().decode(errors="surrogateescape")
            yield _name(template) / path.relative_to(template), (text, facts.st_mode)


def _as_seen_from_a_trial(place: int, word: str, templates: dict[Path, str]) -> str:
    """Return a word that names the same file from within a trial's folder."""
    if not os.path.exists(word) or (place == 0 and not os.path.dirname(word)):
        return word
    path = Path(word).resolve()
    for template, name in templates.items():
        if path.is_relative_to(template):
            return "./" * (place == 0) + str(name / path.relative_to(template))
    if os.path.isabs(word) or not path.is_file():
        return word
    if place > 1:  # It is neither the program nor its script, and may be written to.
        raise ValueError(
            f"A trial's folder would lack {word}: add --template {word}, or give its "
            "full path. If the program makes that file, delete the old one."
        )
    return os.path.abspath(word)
