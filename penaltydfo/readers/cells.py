"""A table as a person saved it: finding its header, and reading its numbers."""

import csv
import io
import math
import os
import re
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from penaltydfo.readers.headers import BLANKS, COMMENT, find_header, words
from penaltydfo.support.text import NUMBER, decode, normalised, number_in

LARGEST, MOST_ROWS, LONGEST_ROW = 50_000_000, 100_000, 1_000_000  # bytes, runs, characters
_FRAME = ""  # a DataFrame's delimiter
_NO_VALUE = re.compile(r"|-+|#[\w/!?]+|n/?a|none|null|[-+]?(nan|inf\w*)|failed|error|\*+", re.I)
_NUMERIC = re.compile(r'[\s"]*[-+.]*\d')
_REMARK = re.compile(r"\s*(#+|%+|!+|//+) ")
_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")  # 1,234 may be a thousand times 1.234


class DoubtfulNumber(UserWarning):
    """A table allows another reading."""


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
        header, delimiter = SheetRow(what, list(map(str, table.columns))), _FRAME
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
    if text.count("\n") > 2 * MOST_ROWS and len(re.findall(r"\d.*", text)) > 2 * MOST_ROWS:
        raise ValueError(f"{path} has more than {MOST_ROWS:,} rows")
    if long := re.search(f"^.{{{LONGEST_ROW}}}", text, re.MULTILINE):
        line = text.count("\n", 0, long.start()) + 1
        raise ValueError(f"{path}, line {line} is too long: over {LONGEST_ROW:,} characters")
    if not text.strip():
        raise ValueError(f"{path} is empty")
    first, delimiter, titles = find_header(lines := text.split("\n"), names)
    body = _without_remarks([titles, *lines[first + 1 :]], delimiter)
    header, *rows = (_between_blanks if delimiter == BLANKS else _rows)(
        body, delimiter, first, path
    )
    rows = [e for e in rows if len(e.cells) >= len(header.cells) or not COMMENT.match(e.cells[0])]
    for row in rows if delimiter == BLANKS else ():
        if len(row.cells) != len(header.cells):
            raise ValueError(
                f"{row.place} has {len(row.cells)} cells between its blanks, and the header has "
                f"{len(header.cells)}. Write nan for a missing one"
            )
    return header, rows, delimiter


def _without_remarks(lines: list[str], delimiter: str) -> list[str]:
    """A sign and a blank begin a comment. But in a column of labels, "# 1" may begin a row."""
    header, *body = lines
    others = (each for each in body if not _REMARK.match(each))
    has_labels = delimiter != BLANKS and not any(_NUMERIC.match(e) for e in others)

    def is_a_row(line: str) -> bool:
        cells = line.split(delimiter)
        has_a_number = any(_NUMERIC.match(each) for each in cells[1:])
        return has_labels and len(cells) > header.count(delimiter) and has_a_number

    return [header, *("" if _REMARK.match(e) and not is_a_row(e) else e for e in body)]


def _between_blanks(lines: list[str], _: str, skipped: int, path: Path) -> Iterator[SheetRow]:
    yield SheetRow(f"{path}, line {skipped + 1}", words(lines[0]))
    for number, line in enumerate(lines[1:], skipped + 2):
        if line.strip(" \t-="):
            cells = words(line) if '"' in line else line.split()
            yield SheetRow(f"{path}, line {number}", cells)


def _rows(lines: list[str], delimiter: str, skipped: int, path: Path) -> Iterator[SheetRow]:
    reader = csv.reader(
        io.StringIO("\n".join(lines)), delimiter=delimiter, skipinitialspace=True, strict=True
    )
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


def decimal_mark(rows: list[SheetRow], needed: list[int], delimiter: str) -> tuple[str, str]:
    """One for the whole table, from the cells that could not be read another way; and any doubt."""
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
    if "," in found and "," not in sure and delimiter not in (";", _FRAME):
        raise ValueError(
            f"{found[',']} is ambiguous: is the comma a decimal mark, or for thousands?"
        )
    mark = next(iter(found), ".")
    if doubt := _doubt(rows, needed, mark, found[mark], delimiter) if found and not sure else "":
        warnings.warn(doubt, DoubtfulNumber, stacklevel=2)
    return mark, doubt


def _doubt(rows: list[SheetRow], needed: list[int], mark: str, where: str, delimiter: str) -> str:
    """Of a table in which every mark may be one for thousands."""
    if (mark, delimiter) not in ((".", ";"), (".", "\t"), (",", _FRAME)):
        return ""
    if delimiter == "\t" and not any(_mixes_formats(rows, index) for index in needed):
        return ""  # most programs write a decimal point between tabs
    return (
        f"{where} is read with a decimal {'point' if mark == '.' else 'comma'}. If that separates "
        "thousands, the numbers are wrong: write them without it."
    )


def _mixes_formats(rows: list[SheetRow], index: int) -> bool:
    """No format of decimals writes both 980 and 1.250."""
    texts = [text_of(cells[index]) for _, cells in rows]
    has_whole = any(re.fullmatch(r"[-+]?[1-9]\d{0,2}", text) for text in texts)
    return has_whole and any(_GROUPED.fullmatch(text) and text.endswith("0") for text in texts)


def number_of(cell: Any, mark: str) -> float | None:
    """NaN where the cell says that there is none, and None where it cannot be read."""
    text = text_of(cell)
    if isinstance(cell, str) and mark == ",":
        text = text.translate({ord(","): ".", ord("."): ","})
    if re.fullmatch(NUMBER, text):
        return number_in(text)
    return math.nan if _NO_VALUE.fullmatch(text) and set(text) != {"#"} else None
