"""A fit to measurements, as formulas over the columns of the data."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from penaltydfo.problem.formulas.book import Formulas
from penaltydfo.problem.settings import percentage, positive_number, share_of
from penaltydfo.problem.studies.entries import table_of
from penaltydfo.support.arrays import Array, finite_or_none, from_json_list

CHI2 = "chi2"

Data = Mapping[str, Array]  # by column; NaN where a cell is blank
# From a table, the columns that it must have, and names that may be columns.
ReadData = Callable[[Any, Sequence[str], Sequence[str]], Data]


def described_data(data: Data) -> dict[str, Any]:
    """For a journal's header."""
    return {name: finite_or_none(column) for name, column in data.items()}


def data_of(described: Mapping[str, Any]) -> Data:
    return {name: from_json_list(column) for name, column in described.items()}


class Series(NamedTuple):
    """One measured column, and what is to match it."""

    column: str
    model: str
    error: float | str  # a number, a share, or a column
    along: str = ""

    def part(self, kind: str) -> str:
        """The name of its "model" or "misfit" among the formulas, or its "measured", "error" or
        "along" in the data. No column can hide these.
        """
        return f"{self.column}.{kind}"

    @property
    def error_column(self) -> str:
        return self.error if isinstance(self.error, str) and not self.error.endswith("%") else ""

    def errors(self, table: Data) -> Array:
        measured = table[self.column]
        if self.error_column:
            errors = table[self.error_column]
        elif isinstance(self.error, str):
            errors = share_of(self.error) * np.abs(measured)
        else:
            errors = np.full(len(measured), self.error)
        if len(errors) != len(measured):
            raise ValueError(f"the columns {self.column} and {self.error} differ in length")
        for row in np.flatnonzero(~np.isnan(measured) & ~(errors > 0)):
            raise ValueError(
                f"the error of {self.column} must be above zero, but for its value number "
                f"{row + 1} it is {'blank' if np.isnan(errors[row]) else f'{errors[row]:g}'}"
            )
        return errors


@dataclass(frozen=True)
class Calibration:
    series: tuple[Series, ...] = ()

    def __bool__(self) -> bool:
        return bool(self.series)

    @classmethod
    def of(cls, given: Any) -> "Calibration":
        if given is None:
            return cls()
        if not (table := table_of(given, "fit", ("model", "error", "along"))):
            raise ValueError('fit is empty: name a measured column, as in volts = {model = "vout"}')
        return cls(tuple(_series(column, keys) for column, keys in table.items()))

    def described(self) -> dict[str, Any]:
        """As `of` reads it."""
        return {
            each.column: {"model": each.model, "error": each.error, "along": each.along or None}
            for each in self.series
        }

    def with_formulas(self, formulas: Any) -> Any:
        """The user's own, and those that end in χ²."""
        if not self or not isinstance(formulas, Mapping | None):
            return formulas
        own: dict[str, str] = {}
        for each in self.series:
            parts = ", ".join(f"`{each.part(kind)}`" for kind in ("model", "measured", "error"))
            own |= {each.part("model"): each.model, each.part("misfit"): f"_misfit({parts})"}
        own[CHI2] = " + ".join(f"sum(`{each.part('misfit')}`^2)" for each in self.series)
        for name in own.keys() & (formulas or {}).keys():
            raise ValueError(f"the fit defines {name}, so give your formula another name")
        return {**(formulas or {}), **own}

    def columns(self, source: Any, formulas: Formulas, read: ReadData) -> dict[str, Array]:
        """All that the formulas use. In its own model, a measured column's name is the output's."""
        if source is None:
            if self:
                raise ValueError('a fit needs data, such as data = "measured.csv"')
            return {}
        named = (name for e in self.series for name in (e.column, e.error_column, e.along) if name)
        unknown = formulas.outputs_for(formulas.texts)
        table = read(source, list(dict.fromkeys(named)), unknown)
        simulated = [
            e.column for e in self.series if e.column in formulas.behind([e.part("model")])
        ]
        data = {name: table[name] for name in unknown if name in table and name not in simulated}
        for each in self.series:
            if np.isnan(measured := table[each.column]).all():
                raise ValueError(f"the column {each.column} of the data has no numbers")
            data |= {each.part("measured"): measured, each.part("error"): each.errors(table)}
            if each.along:
                if len(table[each.along]) != len(measured):
                    raise ValueError(f"the columns {each.column} and {each.along} differ in length")
                data[each.part("along")] = table[each.along]
        if not data:
            raise ValueError("no formula uses a column of the data")
        return data


def _series(column: str, keys: Mapping[str, Any]) -> Series:
    if "`" in column:
        raise ValueError(f"the name of the measured column {column!r} cannot hold a backtick")
    model, error, along = (
        keys.get("model", f"`{column}`"),
        keys.get("error", 1),
        keys.get("along", ""),
    )
    for key, value in (("model", model), ("along", along)):
        if not isinstance(value, str):
            raise TypeError(f"the {key} of {column} must be text, not {value!r:.60}")
    label = f"the error of {column}"
    if not isinstance(error, str):
        error = positive_number(error, f"{label} (or a share, or a column's name)")
    elif error.rstrip().endswith("%"):
        error = percentage(error, label, "its")
    return Series(column, model, error, along)
