"""The pieces that a report is made of, and how it writes numbers."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import OptimizeResult

from penaltydfo.problem.vocabulary import OF_ARRAYS, OF_STUDIES, Vocabulary
from penaltydfo.support.text import array_of
from penaltydfo.support.units import has_true_zero

_SHORT = 4  # entries
_PLAIN_DIGITS = 9


class Line(NamedTuple):
    cells: list[str]
    urgency: float = 0.0  # the most urgent rows stay when a table is shortened
    tone: str = ""  # "bad", "active" or none
    gauge: float = math.nan  # from 0 to 1, for the page to draw


@dataclass
class Section:
    title: str
    header: Sequence[str] = ()
    rows: list[Line] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    numeric: Sequence[int] = ()  # the columns to align right
    gauge: str = ""  # the title of the rows' gauges
    most: int = 40  # rows that are shown unless all are asked for
    keys: dict[str, str] = field(default_factory=dict)  # notes on a column, which go with it
    spare: Sequence[str] = ()  # the columns that a narrow terminal drops, in this order

    def without_blank_columns(self) -> "Section":
        filled = (i for i in range(len(self.header)) if any(row.cells[i] for row in self.rows))
        return self._with_columns(list(filled))

    def without(self, title: str) -> "Section":
        return self._with_columns([i for i, each in enumerate(self.header) if each != title])

    def footnotes(self) -> list[str]:
        return self.notes + [self.keys[title] for title in self.header if title in self.keys]

    def _with_columns(self, kept: list[int]) -> "Section":
        return replace(
            self,
            header=[self.header[i] for i in kept],
            numeric=[place for place, i in enumerate(kept) if i in self.numeric],
            rows=[row._replace(cells=[row.cells[i] for i in kept]) for row in self.rows],
        )

    def shortened(self, most: int) -> tuple[list[Line], list[Line]]:
        """The rows to show, in their order, and the rest."""
        ranked = sorted(range(len(self.rows)), key=lambda index: -self.rows[index].urgency)
        shown, rest = (
            [self.rows[i] for i in sorted(part)] for part in (ranked[:most], ranked[most:])
        )
        return shown, rest


def number(value: float, digits: int = 6) -> str:
    """Whether it has an exponent depends on its size alone, so that a row reads alike."""
    if math.isnan(value):
        return "-"
    rounded = float(f"{value + 0.0:.{digits}g}")
    if abs(rounded) >= 10.0**_PLAIN_DIGITS:
        return np.format_float_scientific(rounded, trim="-")
    return f"{rounded:.{max(digits, _PLAIN_DIGITS)}g}"


def summary(block: Any) -> str:
    """A number, a short array, or the size and range of a long one."""
    if isinstance(block, str):
        return repr(block[:40])
    array = np.asarray(block, float)
    if array.size <= _SHORT:
        return ", ".join(map(number, array.ravel().tolist()))
    shape = " x ".join(map(str, array.shape))
    return f"{shape} values, {number(array.min())} to {number(array.max())}"


def duration(seconds: float) -> str:
    if seconds < 60:
        return f"{seconds:.2g} s" if seconds >= 0.01 else "under 0.01 s"
    minutes, rest = divmod(round(seconds), 60)
    return f"{minutes} min {rest} s" if minutes < 60 else f"{minutes // 60} h {minutes % 60} min"


def unit_of(name: str, units: Mapping[str, str]) -> str:
    return units.get(name) or units.get(array_of(name), "")


def takes_shares(result: OptimizeResult, name: str) -> bool:
    """Whether a percentage of this quantity means something."""
    return has_true_zero(unit_of(name, result.units))


def words_of(result: OptimizeResult) -> Vocabulary:
    return OF_STUDIES if result.settings.keys() & {"minimize", "maximize"} else OF_ARRAYS


def objective_name(result: OptimizeResult) -> str:
    return str(result.settings.get("maximize") or result.settings.get("minimize") or "objective")


def with_unit(text: str, name: str, units: Mapping[str, str]) -> str:
    return f"{text} {unit_of(name, units)}".rstrip()


def amount(result: OptimizeResult, name: str, text: str) -> str:
    return with_unit(text, name, result.units)


def titled(result: OptimizeResult, name: str, title: str = "") -> str:
    """For a plot or a column of this quantity."""
    unit = unit_of(name, result.units)
    return (title or name) + f" ({unit})" * bool(unit)
