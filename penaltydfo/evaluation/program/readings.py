"""Which of the values that are printed under one name is meant."""

import re
from typing import Any, NamedTuple

from penaltydfo.evaluation.program.numerals import Numerals
from penaltydfo.problem.outputs import Printed, Unreadable
from penaltydfo.support.units import is_unit

_UNIT_OR_WORD = re.compile(r"\((min|in|\w)\)")
_COUNT = re.compile(r"(?<![\w^])\d+")


class PrintedValue(NamedTuple):
    """One printed value. Its name may have a label before it, and a bracket after it."""

    name: str
    label: str
    bracket: str
    line: str
    numerals: Numerals
    of_json: Any = None

    @property
    def value(self) -> Any:
        return self.numerals.value or self.of_json

    @property
    def full_name(self) -> str:
        return " ".join(filter(None, (self.label, self.name, self.bracket)))

    @property
    def is_qualified(self) -> bool:
        """By what may be more than a unit."""
        is_a_unit = is_unit(self.bracket[1:-1]) and not _UNIT_OR_WORD.fullmatch(self.bracket)
        return bool(self.label or (self.bracket and not is_a_unit))


PrintedValues = dict[str, dict[str, PrintedValue]]  # by name and qualifier, the latest last


def note(readings: PrintedValues, reading: PrintedValue) -> None:
    """Brackets with a count in them, as in "error (step 7)", are all one."""
    own, key = (
        readings.setdefault(reading.name, {}),
        _COUNT.sub("#", reading.bracket) + reading.label,
    )
    own.pop(key, None)
    own[key] = reading


def settle(readings: PrintedValues, found: Printed) -> None:
    for name, own in readings.items():
        for each in own.values():
            is_telling = len(own) > 1 or not is_unit(each.bracket[1:-1])
            if is_telling and not (
                each.full_name in readings or each.label or _COUNT.search(each.bracket)
            ):
                _take(found, each.full_name, each)
        _choose(found, name, list(own.values()))


def store(found: Printed, name: str, numerals: Numerals) -> None:
    def plain(value: list[float] | str) -> Any:
        return value[0] if isinstance(value, list) and len(value) == 1 else value

    if numerals.value:
        found.forget(name)
        found[name] = plain(numerals.value)
        if numerals.suffix and not isinstance(bare := numerals.bare or numerals.value, str):
            found.suffixes[name] = numerals.suffix, plain(bare)
            if numerals.is_doubtful:
                found.letters[name] = (
                    f"The output {name} is printed with {numerals.suffix!r} after its number. That "
                    "is taken for a unit, and not for a factor as in SPICE. To settle it, state "
                    "that unit, or print a plain number."
                )


def _choose(found: Printed, name: str, readings: list[PrintedValue]) -> None:
    """The last of those that differ only by their unit; failing such, the last of all."""
    readings = [each for each in readings if not each.label] or readings
    plain = [each for each in readings if not each.is_qualified]
    is_bare = any(not each.bracket for each in plain)
    chosen = (plain if is_bare else readings)[-1]
    _take(found, name, chosen)
    rivals = readings[readings.index(chosen) :] if is_bare else readings
    others = [
        e for e in rivals if e.value != chosen.value and (e.is_qualified or chosen.is_qualified)
    ]
    if not others:
        return
    names = " and ".join(each.full_name for each in (*others[-2:], chosen))
    if chosen.label:
        found.forget(name)
        found[name] = Unreadable.because(chosen.line, f"it may be any of {names}")
    else:
        found.doubts[name] = (
            f"The program prints {names}. {name} is read from {_tidy(chosen.line)!r}. To "
            f"settle it, ask for one by its full name, or give {name} a pattern."
        )


def _take(found: Printed, name: str, reading: PrintedValue) -> None:
    found[name], found.lines[name] = reading.of_json, reading.line
    store(found, name, reading.numerals)


def _tidy(line: str) -> str:
    return " ".join(line.split())[:60]
