"""A table of measurements, read into the columns that a study uses."""

import warnings
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from penaltydfo.problem.studies.fit import Data, Measured
from penaltydfo.problem.variables.variables import real_array
from penaltydfo.readers.cells import (
    DoubtfulNumber,
    SheetRow,
    decimal_mark,
    number_of,
    read_sheet,
    text_of,
)
from penaltydfo.readers.columns import Titles, check_unit, units_in
from penaltydfo.support.arrays import Array
from penaltydfo.support.text import near_match


def read_data(
    source: Any, needed: Sequence[str], optional: Sequence[str], units: Mapping[str, str],
    beside: Path = Path(),
) -> Measured:  # fmt: skip
    """A path counts from the folder `beside`."""
    if isinstance(source, Mapping):
        return Measured(_of_mapping(source, needed, optional), [])
    if isinstance(source, str | Path) and not (source := beside / source).is_file():
        raise ValueError(f"there is no file {source} for the data")
    header, rows, delimiter = sheet = read_sheet(source, list(needed or optional), "the data")
    places = _places(header, needed, optional)
    titles, names = Titles(header.cells), {index: name for name, index in places.items()}
    stated = [
        (name, titles.unit(i, name), f"{header.place} has the column {header.cells[i].strip()!r}")
        for i, name in names.items()
    ]
    for row in rows:
        sheet.refuse_surplus(row)
    rows = [
        SheetRow(place, cells + [""] * (len(header.cells) - len(cells))) for place, cells in rows
    ]
    if rows and (in_a_row := units_in(list(map(text_of, rows[0].cells)), names, units)):
        place = rows.pop(0).place
        stated += [(names[i], e, f"{place} has the unit {e!r:.40}") for i, e in in_a_row.items()]
    conflicts = (check_unit(name, unit, units, where) for name, unit, where in stated)
    doubts = [f"{each}. Its numbers are taken to be so." for each in conflicts if each]
    for each in doubts:
        warnings.warn(each, DoubtfulNumber, stacklevel=2)
    if not rows:
        raise ValueError(f"{header.place} has no rows under its header")
    mark, doubt = decimal_mark(rows, list(places.values()), delimiter)
    columns = {
        name: np.array([_number(row, index, name, mark) for row in rows])
        for name, index in places.items()
    }
    return Measured(columns, [row.place for row in rows], doubts + [doubt] * bool(doubt))


def _places(header: SheetRow, needed: Sequence[str], optional: Sequence[str]) -> dict[str, int]:
    titles = Titles(header.cells)
    found = {name: titles.find_in_its_case(name) for name in optional}
    found |= {name: titles.find(name, "") for name in needed}
    for name, places in found.items():
        if name in needed and not places:
            raise ValueError(_no_column(header.place, name, header.cells))
        if len(places) > 1:
            raise ValueError(f"{header.place} has no single column for {name!r}: its names repeat")
    return {name: places[0] for name, places in found.items() if places}


def _no_column(place: str, name: str, titles: Sequence[str]) -> str:
    listed = f". It has {', '.join(f'{each.strip()!r:.30}' for each in titles[:8])}"
    return f"{place} has no column {name!r}" + (near_match(name, titles) or listed)


def _number(row: SheetRow, index: int, name: str, mark: str) -> float:
    """NaN if there is no measurement."""
    if (number := number_of(row.cells[index], mark)) is None or np.isinf(number):
        cell = text_of(row.cells[index])
        raise ValueError(f"{row.place}: {name} is {cell!r:.40}, which is not a number")
    return number


def _of_mapping(source: Mapping[Any, Any], needed: Sequence[str], optional: Sequence[str]) -> Data:
    for name in (name for name in needed if name not in source):
        raise ValueError(_no_column("the data", name, list(map(str, source))))
    return {name: _column(name, source[name]) for name in (*needed, *optional) if name in source}


def _column(name: str, values: Any) -> Array:
    if isinstance(values, list | tuple):
        values = [np.nan if each is None else each for each in values]
    if np.ma.isMaskedArray(values):
        values = np.where(np.ma.getmaskarray(values), np.nan, np.ma.getdata(values))
    column = real_array(values, f"the column {name} of the data").ravel()
    if not column.size or np.isinf(column).any():
        raise ValueError(f"the column {name} of the data must hold finite numbers, or blanks")
    return column
