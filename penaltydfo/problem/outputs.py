"""Raw outputs by name: all that a simulation gives, and all that a journal stores.

Workers import this.
"""

import math
import re
import reprlib
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from penaltydfo.errors import EvaluationFailed, OutputTypeError
from penaltydfo.support.arrays import Array
from penaltydfo.support.text import array_of, listing, near_match
from penaltydfo.support.units import is_same_unit, is_unit

Block = float | Array | dict[str, float] | str  # the dict has numbers with names of their own
Outputs = dict[str, Block]
_HOUSEKEEPING = re.compile(
    r"(?=.* ).*\b(D?RAM|memory (used|available)|program size|pages"
    r"|(elapsed|analysis|CPU|wall) time)\b",
    re.I,
)


class Unreadable(str):
    """Text that stands where a number should, and why it is not taken for one."""

    why = ""

    @classmethod
    def because(cls, text: str, why: str) -> "Unreadable":
        found = cls(" ".join(text.split())[:40])
        found.why = why
        return found


class Printed(dict[str, Any]):
    """What a program printed, its chatter included. Asking for what it lacks fails the point."""

    def __init__(self) -> None:
        self.suffixes: dict[str, tuple[str, Any]] = {}  # a unit or a factor, and the bare value
        self.lines: dict[str, str] = {}  # from which each was read
        self.doubts: dict[str, str] = {}  # where the text allows another reading too
        self.letters: dict[str, str] = {}  # likewise, unless the letter is the output's unit
        self.wanted: set[str] = set()  # the names that were looked up, or given a rule

    def __getitem__(self, name: str) -> Any:
        self.wanted.add(name)
        if name not in self:
            raise EvaluationFailed(missing(name, self))
        if isinstance(value := super().__getitem__(name), str):
            raise EvaluationFailed(not_a_number(name, value))
        return value

    def in_units(self, units: Mapping[str, str]) -> dict[str, Any]:
        """A stated unit settles what the 2.5m of a printout is, and refuses another unit."""
        found = dict(self.items())
        for name, (suffix, value) in self.suffixes.items():
            if not (unit := _unit_of(name, units)):
                continue
            if is_same_unit(suffix, unit):
                found[name] = value
            elif is_unit(suffix) and is_unit(unit):
                why = f"it is printed in {suffix}, but its unit is {unit}, and none is converted"
                found[name] = Unreadable.because(f"{np.ravel(value)[0]:g} {suffix}", why)
        return found

    def warnings(self, used: Iterable[str], units: Mapping[str, str]) -> dict[str, str]:
        """One for each output in doubt, if it matters."""
        wanted = self.wanted | {name for each in used for name in (each, array_of(each))}
        letters = {
            name: doubt
            for name, doubt in self.letters.items()
            if not is_same_unit(self.suffixes[name][0], _unit_of(name, units))
        }
        return {name: doubt for name, doubt in (letters | self.doubts).items() if name in wanted}

    def forget(self, name: str) -> None:
        for table in (self, self.suffixes, self.doubts, self.letters):
            table.pop(name, None)


def _unit_of(name: str, units: Mapping[str, str]) -> str:
    return units.get(name) or next((u for key, u in units.items() if array_of(key) == name), "")


def is_housekeeping(name: str) -> bool:
    """What a program says of the machine that it ran on, and not of the design."""
    return bool(_HOUSEKEEPING.match(name))


def missing(name: str, outputs: Mapping[str, Any], other_names: Sequence[str] = ()) -> str:
    others = f"; there are {listing(list(outputs), 12)}" if outputs else ""
    hint = near_match(name, outputs) or near_match(name, other_names)
    return f"the output {name!r} is missing{hint or others}"


def not_a_number(name: str, text: str) -> str:
    why = getattr(text, "why", "") or "not a number" + " (it overflowed its field)" * (
        "***" in text
    )
    return f"the output {name!r} is {str(text)[:40]!r}: {why}"


def find(outputs: Outputs, name: str) -> Block | None:
    """The output, or one entry of it as in stress[2]."""
    if name in outputs or not (entry := re.fullmatch(r"(.+)\[(\d+)\]", name)):
        return outputs.get(name)
    array, index = outputs.get(entry[1]), int(entry[2])
    if isinstance(array, str):
        return array
    numbers = np.ravel(array) if isinstance(array, float | np.ndarray) else np.zeros(0)
    return float(numbers[index]) if index < numbers.size else None


def fault_in(outputs: Outputs, name: str) -> str:
    """Why this output cannot be used, if it cannot."""
    if (block := find(outputs, name)) is None:
        return missing(name, outputs)
    if isinstance(block, str):
        return not_a_number(name, block)
    if isinstance(block, float):
        is_usable = math.isfinite(block)
    else:
        is_usable = isinstance(block, dict) or bool(block.size and np.isfinite(block).all())
    if not is_usable:
        return f"the output {name!r} is not a finite number"
    return ""


def entry_names(name: str, shape: tuple[int, ...]) -> list[str]:
    return [f"{name}[{i}]" for i in range(math.prod(shape))] if shape else [name]


def entries(named: Mapping[str, Any]) -> dict[str, float]:
    """Each number under a name of its own."""
    flat: dict[str, float] = {}
    for name, value in named.items():
        if not isinstance(value, str):
            array = np.asarray(value, float)
            flat.update(zip(entry_names(name, array.shape), array.ravel().tolist(), strict=True))
    return flat


def entries_or_text(named: Mapping[str, Any]) -> dict[str, Any]:
    """Likewise, with each text in its place."""
    flat: dict[str, Any] = {}
    for name, value in named.items():
        flat |= {name: value} if isinstance(value, str) else entries({name: value})
    return flat


def mean_of(runs: Sequence[Outputs]) -> Outputs:
    """What is not the same kind of number in every run keeps its first value."""
    means = dict(runs[0])
    for name, first in runs[0].items():
        blocks: list[Any] = [each.get(name, "") for each in runs]
        if isinstance(first, dict):
            means[name] = {key: float(np.mean([each[key] for each in blocks])) for key in first}
        elif all(not isinstance(b, str) and np.shape(b) == np.shape(first) for b in blocks):
            mean = np.mean(blocks, axis=0)
            means[name] = mean if np.ndim(mean) else float(mean)
    return means


def raw_outputs(outputs: Any) -> Outputs:
    """Numbers and arrays with NaN for what is not finite, and anything else as text."""
    if not hasattr(outputs, "items"):
        raise OutputTypeError(
            f"the simulation gave {reprlib.repr(outputs)}, but a study needs its outputs by name, "
            'such as {"mass": 1.5}'
        )
    raw: Outputs = {}
    for name, value in outputs.items():
        if isinstance(value, Mapping):
            raw |= {f"{name}.{inner}": part for inner, part in raw_outputs(value).items()}
        else:
            raw[str(name)] = _raw(value)
    return raw


def _raw(value: Any) -> Block:
    if isinstance(value, str):
        return value
    try:
        if (array := np.asarray(value)).dtype.kind in "fiubO":
            array = array.astype(float)
            array = np.where(np.isfinite(array), array, np.nan)
            return array if array.ndim else float(array)
    except (TypeError, ValueError):
        pass
    return reprlib.repr(value)
