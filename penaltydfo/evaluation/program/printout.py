"""Outputs the numbers in a program's output, with no parser from the user."""

import json
import re
from collections.abc import Iterator, Mapping
from contextlib import suppress
from typing import Any

from penaltydfo.problem.outputs import Printed
from penaltydfo.support.text import NUMBER, number_in

_COLOUR = re.compile(r"\x1b\[[0-9;]*[A-Za-z]")
_SEPARATOR = re.compile(r"=|(?<!\d):|:(?!\d)")  # but not that of a time of day
_WHOLE_NUMBER = re.compile(rf"((?>{NUMBER}))(?![-+.:/]?\d+(?![.\d])|[.:/]?\d|\*)")
_NEXT_NUMBER = re.compile(rf"(?:\s*[,;]\s*|\s+|(?=-))({NUMBER})(?![^\s,;\])-])")
_NO_NUMBER = re.compile(r"[-+]?(\*{3,}|nan\b|inf(inity)?\b)|[-+]?\d+,\d|[-+]?[\d.]+[*#]", re.I)
_TAGS, _UNIT = re.compile(r"^(\[[^\]]*\]|\W)*"), re.compile(r"\s+(\([^()]*\)|\[[^\[\]]*\])$")
_LONGEST_NAME = 200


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


def read(text: str, patterns: Mapping[str, re.Pattern[str]]) -> Any:
    """JSON, or named values among other lines. Where a name comes twice, the last counts."""
    found = Printed()
    try:
        whole = json.loads(text)
    except ValueError:
        text = _COLOUR.sub("", text)
        _read_lines(text, found)
    else:
        if not patterns:
            return whole
        found.update(whole if isinstance(whole, dict) else {})
    for name, pattern in patterns.items():
        found.pop(name, None)
        for match in pattern.finditer(text):
            values = [_value(group or "") or repr(group) for group in match.groups()]
            found[name] = _joined(values)
    if not found:
        raise ValueError("it has no JSON, and no line such as name = 1.5")
    return found


def _read_lines(text: str, found: Printed) -> None:
    decoder, end = json.JSONDecoder(), 0
    for line in re.finditer(r"^[ \t]*(.+)", text, re.MULTILINE):
        if line.start() < end:
            continue
        if line[1].startswith("{"):
            with suppress(ValueError):
                record, end = decoder.raw_decode(text, line.start(1))
                found.update(record)
                continue
        for name, rest in _pairs(line[1]):
            # Words only replace a number: "mass = failed" must not leave an earlier mass standing.
            if value := _value(rest) or (name in found and rest.strip()[:40]):
                found[name] = _joined([value])


def _pairs(line: str) -> Iterator[tuple[str, str]]:
    """Each name with the text after it. A name that follows a value is a single word."""
    parts = _SEPARATOR.split(line)
    for index, (before, after) in enumerate(zip(parts, parts[1:], strict=False)):
        name = _UNIT.sub("", before[-_LONGEST_NAME:].rstrip(" \t."))
        if index and _value(name):
            name = re.split(r"[\s,;|]+", name)[-1]
        if name := " ".join(_TAGS.sub("", name).split()):
            yield name, after


def _value(text: str) -> list[float] | str:
    """The numbers that the text begins with; or what stands in for one, such as asterisks."""
    text = text.strip().removeprefix("[").removeprefix("(").lstrip().replace("\u2212", "-")
    if _NO_NUMBER.match(text):
        return text.split()[0][:40]
    numbers, found = [], _WHOLE_NUMBER.match(text) or _NEXT_NUMBER.match(text)
    while found:
        numbers.append(number_in(found[1]))
        rest, found = found.end(), _NEXT_NUMBER.match(text, found.end())
        if not found and _NO_NUMBER.match(text[rest:].lstrip(" \t,;")):
            return text[:40]
    return numbers


def _joined(values: list[list[float] | str]) -> float | list[float] | str:
    numbers: list[float] = []
    for value in values:
        if isinstance(value, str):
            return value
        numbers += value
    return numbers[0] if len(numbers) == 1 else numbers
