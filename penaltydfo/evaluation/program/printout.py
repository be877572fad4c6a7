"""Reads the numbers in a program's output, with no parser from the user."""

import json
import re
from collections.abc import Iterator, Mapping
from contextlib import suppress
from itertools import pairwise
from typing import Any

from penaltydfo.evaluation.program.numerals import Numerals, read_numerals, stands_apart
from penaltydfo.evaluation.program.readings import PrintedValue, PrintedValues, note, settle, store
from penaltydfo.problem.outputs import Printed, Unreadable

_COLOUR = re.compile(r"\x1b\[[0-9;]*[A-Za-z]")
_SEPARATOR = re.compile(r"=|(?<!\d):|:(?!\d)")  # but not that of a time of day
_TAGS, _UNIT = re.compile(r"^(\[[^\]]*\]|\W)*"), re.compile(r"\s+(\([^()]*\)|\[[^\[\]]*\])$")
# As SPICE prints a measurement: "ratio: top/bottom=2.75".
_NAMED_EXPRESSION = re.compile(r"([^\W\d][\w.]*): +(?=[^\s=:]*[-+*/^(])[^\s=:]+=")
_CONDITION = re.compile(r"\S+ +AT +\S")
_LABEL, _COLUMN = (
    re.compile(r".*\w.*[|,;]\s*(?=[^\W\d])"),
    re.compile(r".*\w.*(\s\s|\t)(?=[^\W\d]\S*$)"),
)
_LONGEST_NAME = 200
_WHICH = "Make it match one place, or begin it with (?s:.*) for the last"


def compile_patterns(patterns: Any) -> dict[str, re.Pattern[str]]:
    if not isinstance(patterns, Mapping):
        raise TypeError(f"patterns must map names to regular expressions, not {patterns!r}")
    compiled = {}
    for name, pattern in patterns.items():
        pattern = pattern.pattern if isinstance(pattern, re.Pattern) else pattern
        try:
            compiled[name] = re.compile(pattern, re.MULTILINE)
        except (re.error, TypeError) as error:
            raise ValueError(f"the pattern of {name} is no regular expression: {error}") from None
        if not compiled[name].groups:
            raise ValueError(f"the pattern of {name} needs a (group) around the number")
    return compiled


def read(text: str, patterns: Mapping[str, re.Pattern[str]], has_tables: bool = False) -> Any:
    """JSON, or named values among other lines. Where a name comes twice, the last counts."""
    found = Printed()
    try:
        whole = json.loads(text)
    except ValueError:
        text = _COLOUR.sub("", text)
        _read_lines(text, found)
    else:
        if not (patterns or has_tables):
            return whole
        found.update(whole if isinstance(whole, dict) else {})
    for name, pattern in patterns.items():
        found.forget(name)
        found.wanted.add(name)
        if not (matches := list(pattern.finditer(text))):
            continue
        store(found, name, _captured(matches[-1], text))
        found.lines[name] = _line_at(text, max(matches[-1].start(1), matches[-1].start()))
        if len({match.groups() for match in matches}) > 1:
            doubt = f"matches {len(matches)} times, with different values"
            if any(text.count("\n", a.start(1), b.start(1)) <= 1 for a, b in pairwise(matches)):
                found.forget(name)
                found[name] = Unreadable.because(matches[-1][0], f"its pattern {doubt}. {_WHICH}")
            else:
                found.doubts[name] = (
                    f"The pattern of {name} {doubt}, and the last is taken. {_WHICH}."
                )
    if not (found or has_tables):
        raise ValueError("it has no JSON, and no line such as name = 1.5")
    return found


def _read_lines(text: str, found: Printed) -> None:
    decoder, end = json.JSONDecoder(), 0
    readings: PrintedValues = {}
    for line in re.finditer(r"^(?=[^=:{\n]*+.)[ \t]*(.+)", text, re.MULTILINE):
        if line.start() < end:
            continue
        if line[1].startswith("{"):
            with suppress(ValueError):
                record, end = decoder.raw_decode(text, line.start(1))
                for name, value in record.items():
                    note(readings, PrintedValue(name, "", "", line[1], Numerals([]), value))
                continue
        for name, label, bracket, rest, ends_line in _pairs(line[1]):
            numerals = read_numerals(rest, text, line.end() if ends_line else len(text))
            if _is_a_condition(name, line[1], rest):
                why = "that is its condition, and the place follows AT; read that with a pattern"
                numerals = Numerals(Unreadable.because(rest, why))
            if not numerals.value and rest.strip() and name in readings:
                numerals = Numerals(rest.strip()[:40])  # "mass = failed" ends an earlier mass
            if numerals.value:
                numerals = numerals._replace(suffix=numerals.suffix or bracket[1:-1])
                note(readings, PrintedValue(name, label, bracket, line[1], numerals))
    settle(readings, found)


def _is_a_condition(name: str, line: str, rest: str) -> bool:
    """As in "fc: mag(v(out))=0.707 AT 1591.5". After FIND, SPICE prints "at" in small letters."""
    return line.startswith(f"{name}:") and "=" in line and bool(_CONDITION.match(rest))


def _line_at(text: str, place: int) -> str:
    return text[text.rfind("\n", 0, place) + 1 :].partition("\n")[0].strip()


def _pairs(line: str) -> Iterator[tuple[str, str, str, str, bool]]:
    """Each name, its label, its bracket and the text after it. A name after a value is one word."""
    parts = _SEPARATOR.split(line)
    if expression := _NAMED_EXPRESSION.match(line):
        yield expression[1], "", "", parts[2], len(parts) == 3
    for index, (before, after) in enumerate(pairwise(parts)):
        title = before[-_LONGEST_NAME:].rstrip(" \t.")
        name, unit = _UNIT.sub("", title), _UNIT.search(title)
        if index and read_numerals(name).value:
            name = re.split(r"[\s,;|]+", name)[-1]
        if not (ends_line := index == len(parts) - 2):  # its last word is the next name
            after = (
                re.sub(r"(?<=[\s,;|])[^\W\d]\S*\s*$", "", _UNIT.sub("", after.rstrip()))
                if read_numerals(after).value
                else after
            )
        name, bracket = _TAGS.sub("", name), unit[1] if unit else ""
        if not name.strip() or (expression and not index):
            continue
        yield " ".join(name.split()), "", bracket, after, ends_line
        if not index and (label := _LABEL.match(name) or (parts[2:] and _COLUMN.match(name))):
            words = (" ".join(each.split()) for each in (name[label.end() :], label[0]))
            yield next(words), next(words), bracket, after, ends_line


def _captured(match: re.Match[str], text: str) -> Numerals:
    numbers: list[float] = []
    for index, group in enumerate(match.groups(), 1):
        # What follows the last group may belong to its number.
        beyond = text[match.end() : match.end() + 30].partition("\n")[0] * (
            match.end(index) == match.end()
        )
        numerals = read_numerals(group or "")
        if not numerals.value or isinstance(numerals.value, str):
            return numerals._replace(value=numerals.value or repr(group))
        if beyond and not numerals.suffix:
            numerals = stands_apart(numerals, group, beyond)
        if isinstance(numerals.value, str):
            return numerals
        numbers += numerals.value
    return numerals._replace(value=numbers, bare=None)
