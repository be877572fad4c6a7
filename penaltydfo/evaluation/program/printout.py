"""Reads the numbers in a program's output, with no parser from the user."""

import json
import re
from collections.abc import Iterator, Mapping
from contextlib import suppress
from itertools import pairwise
from typing import Any

from penaltydfo.evaluation.program.numerals import Numerals, read_numerals, stands_apart
from penaltydfo.problem.outputs import Printed, Unreadable
from penaltydfo.support.text import listing
from penaltydfo.support.units import is_unit

_COLOUR = re.compile(r"\x1b\[[0-9;]*[A-Za-z]")
_SEPARATOR = re.compile(r"=|(?<!\d):|:(?!\d)")  # but not that of a time of day
_TAGS, _UNIT = re.compile(r"^(\[[^\]]*\]|\W)*"), re.compile(r"\s+(\([^()]*\)|\[[^\[\]]*\])$")
# As SPICE prints a measurement: "ratio: top/bottom=2.75".
_NAMED_EXPRESSION = re.compile(r"([^\W\d][\w.]*): +(?=[^\s=:]*[-+*/^(])[^\s=:]+=")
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


def read(
    text: str,
    patterns: Mapping[str, re.Pattern[str]],
    doubts: list[str] | None = None,
    has_tables: bool = False,
) -> Any:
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
        found.pop(name, None)
        found.suffixes.pop(name, None)
        if not (matches := list(pattern.finditer(text))):
            continue
        _store(found, name, _captured(matches[-1], text))
        found.lines[name] = _line_at(text, max(matches[-1].start(1), matches[-1].start()))
        if len({match.groups() for match in matches}) > 1:
            doubt = f"matches {len(matches)} times, with different values"
            if any(text.count("\n", a.start(1), b.start(1)) <= 1 for a, b in pairwise(matches)):
                found[name] = Unreadable.because(matches[-1][0], f"its pattern {doubt}. {_WHICH}")
                found.suffixes.pop(name, None)
            elif doubts is not None:
                doubts.append(f"The pattern of {name} {doubt}, and the last is taken. {_WHICH}.")
    if not (found or has_tables):
        raise ValueError("it has no JSON, and no line such as name = 1.5")
    return found


def _read_lines(text: str, found: Printed) -> None:
    decoder, end, brackets = json.JSONDecoder(), 0, dict[str, set[str]]()
    for line in re.finditer(r"^(?=[^=:{\n]*+.)[ \t]*(.+)", text, re.MULTILINE):
        if line.start() < end:
            continue
        if line[1].startswith("{"):
            with suppress(ValueError):
                record, end = decoder.raw_decode(text, line.start(1))
                found.update(record)
                found.lines |= dict.fromkeys(record, line[1])
                brackets |= {name: {""} for name in record}
                continue
        for name, unit, rest, ends_line in _pairs(line[1]):
            numerals = read_numerals(rest, text, line.end() if ends_line else len(text))
            if not (numerals.value or rest.strip()):
                continue
            numerals = numerals._replace(suffix=numerals.suffix or unit[1:-1])
            for each in _names(name, unit, bool(numerals.value), brackets):
                found.lines[each] = line[1]
                # "mass = failed" must not leave an earlier mass standing.
                is_text = each in found and not numerals.value
                _store(found, each, Numerals(rest.strip()[:40]) if is_text else numerals)
    for name, kinds in brackets.items():
        if len(kinds) > 1 and "" not in kinds:
            full = listing([f"{name} {each}" for each in sorted(kinds)], 3)
            found[name] = Unreadable.because(found.lines[name], f"it may be any of {full}")
            found.suffixes.pop(name, None)


def _names(name: str, bracket: str, has_value: bool, seen: dict[str, set[str]]) -> list[str]:
    """Those that a line gives its value to. "Lift (wing)" serves as Lift unless that is printed
    too. Brackets with a count in them, as in "error (step 7)", are all one.
    """
    kinds, kind = seen.setdefault(name, set()), re.sub(r"(?<![\w^])\d+", "#", bracket)
    short = [name] * (not bracket or "" not in kinds)
    if has_value:
        kinds.add(kind)
    is_more_than_a_unit = len(kinds) > 1 or not is_unit(bracket[1:-1])
    return short + [f"{name} {bracket}"] * bool(bracket and kind == bracket and is_more_than_a_unit)


def _line_at(text: str, place: int) -> str:
    return text[text.rfind("\n", 0, place) + 1 :].partition("\n")[0].strip()


def _pairs(line: str) -> Iterator[tuple[str, str, str, bool]]:
    """Each name, its bracket and the text after it. A name that follows a value is one word."""
    parts = _SEPARATOR.split(line)
    if expression := _NAMED_EXPRESSION.match(line):
        yield expression[1], "", parts[2], len(parts) == 3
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
        if (name := " ".join(_TAGS.sub("", name).split())) and (index or not expression):
            yield name, unit[1] if unit else "", after, ends_line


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


def _store(found: Printed, name: str, numerals: Numerals) -> None:
    def plain(value: list[float] | str) -> Any:
        return value[0] if isinstance(value, list) and len(value) == 1 else value

    if numerals.value:
        found[name] = plain(numerals.value)
        found.suffixes.pop(name, None)
        if numerals.suffix and not isinstance(bare := numerals.bare or numerals.value, str):
            found.suffixes[name] = numerals.suffix, plain(bare)
