"""A fit to measurements, as formulas over the columns of the data."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from penaltydfo.problem.formulas.book import Formulas
from penaltydfo.problem.settings import percentage, positive_number, share_of
from penaltydfo.problem.studies.entries import table_of
from penaltydfo.problem.variables.variables import read_limits
from penaltydfo.support.arrays import Array, finite_or_none, from_json_list

CHI2 = "chi2"

Data = Mapping[str, Array]  # by column; NaN where a cell is blank


class Measured(NamedTuple):
    columns: Data
    places: Sequence[str]  # of a file's rows
    doubts: Sequence[str] = ()  # about how its numbers were read

    def place(self, row: int) -> str:
        return self.places[row] if self.places else f"the data, row {row + 1}"


# From a table, the columns that it must have, names that may be columns, and the units by name.
ReadData = Callable[[Any, Sequence[str], Sequence[str], Mapping[str, str]], Measured]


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
    range: tuple[float, float] | None = None  # of `along`
    states_its_error: bool = False

    def part(self, kind: str) -> str:
        """The name of its "model" or "misfit" among the formulas, or its "measured", "error",
        "along" or "outside" in the data. No column can hide these.
        """
        return f"{self.column}.{kind}"

    @property
    def error_column(self) -> str:
        return self.error if isinstance(self.error, str) and not self.error.endswith("%") else ""

    def parts(self, table: Measured, used: Iterable[str]) -> Data:
        """`used` are the columns that its model needs a number of, in each row that counts."""
        measured, found = table.columns[self.column], dict[str, Array]()
        if np.isnan(measured).all():
            raise ValueError(f"the column {self.column} of the data has no numbers")
        if self.along:
            found[self.part("along")] = along = table.columns[self.along]
            if len(along) != len(measured):
                raise ValueError(f"the columns {self.column} and {self.along} differ in length")
        if self.range:
            is_outside, used = (
                (along < self.range[0]) | (along > self.range[1]),
                [*used, self.along],
            )
            found[self.part("outside")] = np.where(is_outside, measured, np.nan)
            if np.isnan(measured := np.where(is_outside, np.nan, measured)).all():
                raise ValueError(
                    f"no measurement of {self.column} has its {self.along} in the range"
                )
        for name in (each for each in used if len(table.columns[each]) == len(measured)):
            for row in np.flatnonzero(np.isnan(table.columns[name]) & ~np.isnan(measured)).tolist():
                raise ValueError(f"{table.place(row)}: {name} has no number, but {self.column} has")
        errors = self._errors(table.columns, measured)
        return {self.part("measured"): measured, self.part("error"): errors} | found

    def _errors(self, table: Data, measured: Array) -> Array:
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
    absolute_errors: bool = False
    doubts: tuple[str, ...] = ()  # about how its data were read

    def __bool__(self) -> bool:
        return bool(self.series)

    @classmethod
    def of(cls, given: Any, absolute_errors: Any = None) -> "Calibration":
        if not isinstance(absolute_errors, bool | np.bool_ | None):
            raise TypeError(f"absolute_errors must be true or false, not {absolute_errors!r:.40}")
        if given is None:
            if absolute_errors:
                raise ValueError("absolute_errors goes with a fit")
            return cls()
        if not (table := table_of(given, "fit", ("model", "error", "along", "range"))):
            raise ValueError('fit is empty: name a measured column, as in volts = {model = "vout"}')
        series = tuple(_series(column, keys) for column, keys in table.items())
        for each in (e for e in series if absolute_errors and not e.states_its_error):
            raise ValueError(f"absolute_errors trusts each error, so give one for {each.column}")
        return cls(series, bool(absolute_errors))

    def described(self) -> dict[str, Any]:
        """As `of` reads it."""
        return {
            each.column: {"model": each.model, "error": each.error, "along": each.along or None}
            | ({"range": finite_or_none(np.array(each.range))} if each.range else {})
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

    def columns(
        self, source: Any, formulas: Formulas, read: ReadData, units: Mapping[str, str]
    ) -> tuple[Data, Sequence[str]]:
        """All that the formulas use, and any doubts about them.

        In its own model, a measured column's name is the output's.
        """
        if source is None:
            if self:
                raise ValueError('a fit needs data, such as data = "measured.csv"')
            return {}, ()
        named = (name for e in self.series for name in (e.column, e.error_column, e.along) if name)
        unknown = formulas.outputs_for(formulas.texts)
        measured = read(source, list(dict.fromkeys(named)), unknown, self._units(units))
        table = measured.columns
        simulated = [
            e.column for e in self.series if e.column in formulas.behind([e.part("model")])
        ]
        data = {name: table[name] for name in unknown if name in table and name not in simulated}
        for each in self.series:
            used = [name for name in formulas.behind([each.part("model")]) if name in data]
            data |= each.parts(measured, sorted(used))
        if not data:
            raise ValueError("no formula uses a column of the data")
        return data, measured.doubts

    def _units(self, stated: Mapping[str, str]) -> Mapping[str, str]:
        """A measurement has the unit of its model, and an error that of its measurement."""
        found = dict(stated)
        for each in self.series:
            if unit := found.get(each.column) or found.get(each.model):
                found = dict.fromkeys((each.column, each.error_column), unit) | found
        return found


def _range(column: str, given: Any, along: str) -> tuple[float, float] | None:
    if given is None:
        return None
    if not along:
        raise ValueError(f"the range of {column} is one of its `along`, so name that column")
    ends = list(given) if isinstance(given, list | tuple | np.ndarray) else []
    if len(ends) == 2:
        low, high = (
            read_limits(end, side * np.inf, f"the range of {column}")[0]
            for end, side in zip(ends, (-1, 1), strict=True)
        )
        if low < high:
            return float(low), float(high)
    raise ValueError(f"the range of {column} must be [low, high], not {given!r:.40}")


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
    return Series(
        column, model, error, along, _range(column, keys.get("range"), along), "error" in keys
    )
