"""Columns of the tables that a program prints under a title. What is in doubt is not read."""

import re
from collections.abc import Iterator, Mapping, Sequence
from numbers import Integral
from typing import Any, NamedTuple

import numpy as np

from penaltydfo.problem.keys import check_keys
from penaltydfo.problem.outputs import Block, Unreadable
from penaltydfo.support.text import NUMBER, number_in

_MOST_HEADINGS = 10  # lines of text between a title and its rows
_WIDEST_FIELD = 25  # a longer run of stars is a rule, and no overflow
_PLAIN = re.compile(r"[-+.\deE \t]+")
_NUMBER = re.compile(NUMBER)
_DAMAGED = re.compile(r"[-+]?(nan|inf|infinity|[.\d][-+.\dED]*)|.*\*{3}.*", re.I)
# Fixed columns may leave no blank before a minus sign.
_TOUCHING = re.compile(r"(\.\d+(?:[eEdD][-+]\d+)?)(?=-\d*\.\d)")
_DECIMAL_COMMA = re.compile(r"\d,\d.*[\d][ \t;|]+[-+]?\d|\d[ \t;|]+[-+]?\d+,\d")


class Table(NamedTuple):
    after: str
    column: int | list[int]
    block: int | None = None
    file: str | None = None


class _Rows(NamedTuple):
    title: str
    line: int  # the title's number
    cells: list[list[Any]]  # numbers, or the text that stands where one should
    doubt: str = ""


def read_tables(given: Any) -> dict[str, Table]:
    example = 'such as {after = "stresses", column = 3}'
    if not isinstance(given, Mapping):
        raise TypeError(f"tables must map each name to a mapping, {example}")
    for name, keys in given.items():
        if not isinstance(keys, Mapping):
            raise TypeError(f"the table {name} must be a mapping, {example}, not {keys!r}")
        check_keys(keys, Table._fields, f"the table {name}")
        after, column, block = keys.get("after"), keys.get("column"), keys.get("block", 1)
        if not isinstance(after, str) or not after.strip() or "\n" in after:
            raise ValueError(f"the table {name} needs after: a text that is in its title line")
        columns = column if isinstance(column, list | tuple | range) else [column]
        if not columns or not all(_is_whole(each) and (each or 0) > 0 for each in columns):
            raise ValueError(f"the table {name} needs column: a number from 1, or a list of them")
        if not _is_whole(block) or not block:
            raise ValueError(f"the block of {name} counts from 1, or back from -1, not {block!r}")
        if not isinstance(keys.get("file", ""), str):
            raise TypeError(f"the file of the table {name} must be text, not {keys['file']!r}")
    plain = {n: dict(k, column=np.array(k["column"]).tolist()) for n, k in given.items()}
    return {name: Table(**keys) for name, keys in plain.items()}


class Printout:
    """One file. Each title's rows are split once, however many tables use them."""

    def __init__(self, text: str, name: str, titles: Sequence[str]) -> None:
        self._lines, self._name, self._titles = text.split("\n"), name, titles
        self._blocks: dict[str, list[_Rows]] = {}

    def read(self, table: Table) -> tuple[Block, str]:
        """The numbers, or why there are none; and where they stand."""
        if table.after not in self._blocks:
            self._blocks[table.after] = list(self._under(table.after))
        blocks, place = self._blocks[table.after], table.block
        if len(blocks) < abs(place or 1):
            count = f"only {len(blocks)} of the lines" if blocks else "no line"
            return Unreadable.because(table.after, f"{count} of {self._name} has that title"), ""
        blocks = [blocks[place - (place > 0)]] if place else blocks
        columns = np.ravel(table.column).tolist()
        for rows in blocks:
            if doubt := rows.doubt or _doubt_in(rows, columns):
                return Unreadable.because(table.after, f"in {self._name}, {doubt}"), ""
        found = np.array([[row[c - 1] for c in columns] for rows in blocks for row in rows.cells])
        more = f" (and {len(blocks) - 1} more)" * (len(blocks) > 1)
        where = f"under {self._name}, line {blocks[0].line}{more}: {blocks[0].title.strip()}"
        if found.size == 1:
            return float(found[0, 0]), where
        return (found if isinstance(table.column, list) else found[:, 0]), where

    def _under(self, after: str) -> Iterator[_Rows]:
        lines = self._lines
        for number in [index + 1 for index, line in enumerate(lines) if after in line]:
            rows, headings, doubt = [], 0, ""
            for index in range(number, len(lines)):
                if cells := _cells(line := lines[index]):
                    rows.append(cells)
                    if "," in line and _DECIMAL_COMMA.search(line):
                        doubt = f"the commas of line {index + 1} may be decimal marks"
                    continue
                headings += bool(line.strip())
                # After a blank line, another table's title shows that this one is empty.
                is_other = not lines[index - 1].strip() and any(t in line for t in self._titles)
                if rows or headings > _MOST_HEADINGS or after in line or is_other:
                    break
            yield _Rows(lines[number - 1], number, rows, doubt)


def _cells(line: str) -> list[Any]:
    """None unless it begins with a number, and is mostly numbers."""
    if _PLAIN.fullmatch(line):
        try:
            return list(map(float, line.split()))
        except ValueError:
            pass
    words = re.split(
        r"\s*[,;|]\s*|\s+", _TOUCHING.sub(r"\1 ", line.replace("\u2212", "-")).strip(" \t|,;")
    )
    cells = [number_in(word) if _NUMBER.fullmatch(word) else word for word in words]
    is_numeric = [isinstance(c, float) or _DAMAGED.fullmatch(c) for c in cells]
    is_row = (
        (isinstance(cells[0], float) or not words[0][:1].isdigit())
        and is_numeric[0]
        and 2 * sum(map(bool, is_numeric)) > len(cells)
    )
    is_rule = len(words[0]) > _WIDEST_FIELD and not line.strip("* ")
    return cells if is_row and not is_rule else []


def _doubt_in(rows: _Rows, columns: list[int]) -> str:
    title = f"the title at line {rows.line}"
    if not rows.cells:
        return f"no row of numbers follows {title}"
    width = len(rows.cells[0])
    if width < max(columns):
        return f"the rows under {title} have only {width} columns"
    for number, row in enumerate(rows.cells, 1):
        if len(row) != width:
            return f"row {number} under {title} has {len(row)} cells, and the first has {width}"
        for cell in row[: max(columns)]:  # an overflow may have joined two cells
            if type(cell) is str and ("***" in cell or cell in [row[c - 1] for c in columns]):
                return f"row {number} under {title} has {cell[:20]!r}, which is not a number"
    return ""


def _is_whole(value: Any) -> bool:
    return isinstance(value, Integral) and not isinstance(value, bool)
