"""A table as a person saved it: finding its header, and reading its numbers."""

import csv
import io
import math
import os
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from penaltydfo.readers.columns import missing_variables
from penaltydfo.support.text import NUMBER, decode, normalised, number_in

LARGEST, MOST_ROWS, LONGEST_ROW = 50_000_000, 100_000, 1_000_000  # bytes, runs, characters
_MOST_TITLE_LINES = 50
_NO_VALUE = re.compile(r"|-+|#[\w/!?]+|n/?a|none|null|[-+]?(nan|inf\w*)|failed|error|\*+", re.I)
_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")  # 1,234 may be a thousand times 1.234


class SheetRow(NamedTuple):
    place: str  # for messages
    cells: list[Any]


class Sheet(NamedTuple):
    header: SheetRow
    rows: list[SheetRow]
    delimiter: str

    def refuse_surplus(self, row: SheetRow) -> None:
        if any(map(text_of, row.cells[len(self.header.cells) :])):
            hint = ". Is a comma also its decimal mark?" * (self.delimiter == ",")
            raise ValueError(f"{row.place} has more cells than the header{hint}")


def read_sheet(table: Any, names: list[str], what: str) -> Sheet:
    """Of a CSV file or a DataFrame. The header is the line that shows the most of these names."""
    if isinstance(table, str | os.PathLike):
        header, rows, delimiter = _read_file(Path(table), names)
    elif hasattr(table, "columns") and hasattr(table, "itertuples"):
        if len(table) > MOST_ROWS:
            raise ValueError(f"{what} has more than {MOST_ROWS:,} rows")
        header, delimiter = SheetRow(what, list(map(str, table.columns))), ";"
        cells = table.astype(object).where(table.notna(), None).itertuples(name=None)
        rows = [SheetRow(f"{what}, row {index}", list(rest)) for index, *rest in cells]
    else:
        raise TypeError(f"{what} must be a CSV file's path or a DataFrame, not {table!r:.60}")
    rows = [row for row in rows if any(map(text_of, row.cells)) and row.cells != header.cells]
    return Sheet(header, rows, delimiter)


def _read_file(path: Path, names: list[str]) -> tuple[SheetRow, list[SheetRow], str]:
    with path.open("rb") as file:
        if (
            os.fstat(file.fileno()).st_size > LARGEST
            or len(data := file.read(LARGEST + 1)) > LARGEST
        ):
            raise ValueError(f"{path} is too large for a table: over {LARGEST // 10**6} MB")
    if data.startswith((b"PK\3\4", b"\xd0\xcf\x11\xe0")):
        raise ValueError(f"{path} is a workbook: save it as CSV")
    text = normalised(decode(data))
    if "\0" in text:
        raise ValueError(f"{path} is a binary file, not a table")
    if (
        text.count("\n") > 2 * MOST_ROWS
        and len(re.findall(r"\d.*", text)) > MOST_ROWS + _MOST_TITLE_LINES
    ):
        raise ValueError(f"{path} has more than {MOST_ROWS:,} rows")
    if long := re.search(f"^.{{{LONGEST_ROW}}}", text, re.MULTILINE):
        line = text.count("\n", 0, long.start()) + 1
        raise ValueError(f"{path}, line {line} is too long: over {LONGEST_ROW:,} characters")
    first, delimiter = _find_header(
        text.split("\n", _MOST_TITLE_LINES)[:_MOST_TITLE_LINES], names, path
    )
    header, *rows = _rows(text.split("\n", first)[-1], delimiter, first, path)
    return header, rows, delimiter


def _find_header(lines: list[str], names: list[str], path: Path) -> tuple[int, str]:
    """The line and the delimiter that show the most variables, and then the most cells."""
    if not any(map(str.strip, lines)):
        raise ValueError(f"{path} is empty")
    best = (len(names) + 1, 0, 0, ",")
    for index, line in enumerate(lines):
        for delimiter in ",;\t|":
            try:
                cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
            except csv.Error:
                continue
            if cells:
                rank = (len(missing_variables(cells, names)), -min(len(cells), len(names) + 1))
                best = min(best, (*rank, index, delimiter), key=lambda each: each[:3])
    return best[2], best[3]


def _rows(text: str, delimiter: str, skipped: int, path: Path) -> Iterator[SheetRow]:
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True, strict=True)
    count = line = 0
    try:
        for cells in reader:
            if any(map(str.strip, cells)):
                if (count := count + 1) > MOST_ROWS + 1:
                    raise ValueError(f"{path} has more than {MOST_ROWS:,} rows")
                yield SheetRow(f"{path}, line {skipped + line + 1}", cells)
            line = reader.line_num
    except csv.Error as error:
        raise ValueError(f"{path}, line {skipped + line + 1} cannot be read: {error}") from None


def text_of(cell: Any) -> str:
    if cell is None:
        return ""
    if isinstance(cell, np.floating | np.integer | np.bool_ | bool):
        return repr(float(cell))
    return str(cell).strip().lstrip("'").replace("\u2212", "-")


def decimal_mark(rows: list[SheetRow], needed: list[int], delimiter: str) -> str:
    """One for the whole table, from the cells that could not be read another way."""
    sure: dict[str, str] = {}
    doubtful: dict[str, str] = {}
    for place, cells in rows:
        texts = [cells[index] for index in needed if isinstance(cells[index], str)]
        if "." in sure and "," not in "".join(texts) or "," in sure and "." not in "".join(texts):
            continue
        for text in map(text_of, texts):
            for mark in {".", ","} & set(text):
                if "." in text and "," in text:
                    raise ValueError(f"{place}: {text!r:.40} has a thousands separator; remove it")
                (doubtful if _GROUPED.fullmatch(text) else sure).setdefault(
                    mark, f"{place}: {text!r:.40}"
                )
    found = doubtful | sure
    if len(found) == 2:
        raise ValueError(
            f"the decimal marks differ, so the numbers are in doubt. {found[',']}, but {found['.']}"
        )
    if "," in found and "," not in sure and delimiter != ";":
        raise ValueError(
            f"{found[',']} is ambiguous: is the comma a decimal mark, or for thousands?"
        )
    return next(iter(found), ".")


def number_of(cell: Any, mark: str) -> float | None:
    """NaN where the cell says that there is none, and None where it cannot be read."""
    text = text_of(cell)
    if isinstance(cell, str) and mark == ",":
        text = text.translate({ord(","): ".", ord("."): ","})
    if re.fullmatch(NUMBER, text):
        return number_in(text)
    return math.nan if _NO_VALUE.fullmatch(text) and set(text) != {"#"} else None
