"""The pieces that a report is made of, and how it writes numbers."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import OptimizeResult

from penaltydfo.problem.vocabulary import OF_ARRAYS, OF_STUDIES, Vocabulary
from penaltydfo.support.text import array_of

_SHORT = 4  # entries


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

    def without_blank_columns(self) -> "Section":
        kept = [i for i in range(len(self.header)) if any(row.cells[i] for row in self.rows)]
        self.header = [self.header[i] for i in kept]
        self.numeric = [place for place, i in enumerate(kept) if i in self.numeric]
        self.rows = [row._replace(cells=[row.cells[i] for i in kept]) for row in self.rows]
        return self

    def shortened(self, most: int) -> tuple[list[Line], list[Line]]:
        """The rows to show, in their order, and the rest."""
        ranked = sorted(range(len(self.rows)), key=lambda index: -self.rows[index].urgency)
        shown, rest = (
            [self.rows[i] for i in sorted(part)] for part in (ranked[:most], ranked[most:])
        )
        return shown, rest


def number(value: float, digits: int = 6) -> str:
    return "-" if math.isnan(value) else f"{value + 0.0:.{digits}g}"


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
