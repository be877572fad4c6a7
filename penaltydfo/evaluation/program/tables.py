"""Columns of the tables that a program prints under a title."""

import re
from collections.abc import Iterator, Mapping, Sequence
from numbers import Integral
from typing import Any, NamedTuple

import numpy as np

from penaltydfo.evaluation.program.table.block import Block, NoRows
from penaltydfo.evaluation.program.table.cells import Cell, may_be_several, row_in
from penaltydfo.evaluation.program.table.rows import Doubt
from penaltydfo.evaluation.program.table.text import without_boxes
from penaltydfo.problem.keys import check_keys
from penaltydfo.problem.outputs import Unreadable
from penaltydfo.support.arrays import Array
from penaltydfo.support.text import listing, plural

_NEAR = 12  # lines from a page's title, within which its rows are looked for
_CONTINUED = re.compile(r"\bcont(inued|'d|d?\.)", re.I)


class Table(NamedTuple):
    after: str
    column: int | list[int]
    block: int | None = None
    file: str | None = None
    until: str | None = None

    def __repr__(self) -> str:
        """Journals hold a digest of this text, so it has no part that is not needed."""
        given = (f"{k}={v!r}" for k, v in self._asdict().items() if k != "until" or v is not None)
        return f"Table({', '.join(given)})"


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
        if "until" in keys and not (isinstance(until := keys["until"], str) and "\n" not in until):
            raise ValueError(f"until of the table {name} must be a text in the line that ends it")
        columns = column if isinstance(column, list | tuple | range) else [column]
        if not columns or not all(_is_whole(each) and (each or 0) > 0 for each in columns):
            raise ValueError(f"the table {name} needs column: a number from 1, or a list of them")
        if not _is_whole(block) or not block:
            raise ValueError(f"the block of {name} counts from 1, or back from -1, not {block!r}")
        if not isinstance(keys.get("file", ""), str):
            raise TypeError(f"the file of the table {name} must be text, not {keys['file']!r}")
    plain = {n: dict(k, column=np.array(k["column"]).tolist()) for n, k in given.items()}
    return {name: Table(**keys) for name, keys in plain.items()}


class Column(NamedTuple):
    value: Array | float | str  # the numbers, or why there are none
    where: str = ""  # they stand
    doubt: str = ""


class Printout:
    """One file. Each title's rows are split once, however many tables use them."""

    def __init__(self, text: str, name: str, titles: Sequence[str]) -> None:
        self._lines, self._name, self._titles = without_boxes(text.split("\n")), name, titles
        self._blocks: dict[tuple[str, str | None], list[tuple[str, Block | Doubt]]] = {}

    def read(self, table: Table) -> Column:
        if (key := (table.after, table.until)) not in self._blocks:
            self._blocks[key] = self._under(*key)
        titled, place = self._blocks[key], table.block
        if len(titled) < abs(place or 1):
            count = f"only {len(titled)} of the lines" if titled else "no line"
            return Column(
                Unreadable.because(table.after, f"{count} of {self._name} has that title")
            )
        chosen = (
            [titled[place - (place > 0)][1]]
            if place
            else _without_chance_titles(titled, table.after)
        )
        columns = np.ravel(table.column).tolist()
        try:
            blocks = [_checked(block, columns) for block in chosen]
        except Doubt as doubt:
            return Column(Unreadable.because(table.after, f"in {self._name}, {doubt}"))
        found = np.array([cells for block in blocks for cells in _cells(block, columns)])
        value = found if isinstance(table.column, list) else found[:, 0]
        doubt_of_rows = next(_doubts(blocks, columns), "")
        return Column(
            float(found[0, 0]) if found.size == 1 else value, self._where(blocks), doubt_of_rows
        )

    def _under(self, after: str, until: str | None) -> list[tuple[str, Block | Doubt]]:
        """With each title's line."""
        others = [each for each in self._titles if each != after]
        found: list[tuple[str, Block | Doubt]] = []
        for start, lines in self._stretches(after):
            try:
                block = Block(lines[: _end_of(lines, until)], start + 1, others, until is not None)
                found.append((lines[0], block))
            except Doubt as doubt:
                found.append((lines[0], doubt))
        return found

    def _stretches(self, after: str) -> Iterator[tuple[int, list[str]]]:
        """From each title to the next. One that only heads a further page is left blank."""
        lines, start = list(self._lines), -1
        for index in [index for index, line in enumerate(lines) if after in line]:
            if start >= 0 and self._heads_a_page(start, index):
                lines[index] = ""
                continue
            if start >= 0:
                yield start, lines[start:index]
            start = index
        if start >= 0:
            yield start, lines[start:]

    def _heads_a_page(self, start: int, index: int) -> bool:
        """It says so; or it is the same title after a form feed, and the rows count on."""
        lines = self._lines
        if _CONTINUED.search(lines[index]):
            return True
        if (
            lines[index].split() != lines[start].split()
            or "\f" not in lines[index - 1] + lines[index]
        ):
            return False
        before, beyond = lines[max(start, index - _NEAR) : index], lines[index + 1 : index + _NEAR]
        last, following = (
            next((row.key for row in map(row_in, near) if row and not row.labels), "")
            for near in (before[::-1], beyond)
        )
        return isinstance(last, float) and isinstance(following, float) and following > last

    def _where(self, blocks: list[Block]) -> str:
        numbers = np.array([number for block in blocks for number in block.rows.numbers])
        runs = np.split(numbers, np.flatnonzero(np.diff(numbers) > 1) + 1)
        spans = [f"{run[0]}" + f"-{run[-1]}" * (len(run) > 1) for run in runs]
        more = f" (and {len(blocks) - 1} more)" * (len(blocks) > 1)
        where = (
            f"under {self._name}, line {blocks[0].first}{more}: {blocks[0].title.strip()}\n"
            f"{plural(len(numbers), 'row')}, in line{'s' * (len(numbers) > 1)} {listing(spans)}"
        )
        if stranger := next((block.stranger for block in blocks if block.stranger), 0):
            where += f"\nsimilar rows from line {stranger} on are taken for another table's"
        return where


def _end_of(lines: list[str], until: str | None) -> int | None:
    if until is None:
        return None
    if until.strip():
        return next((i for i, line in enumerate(lines) if i and until in line), None)
    rows = (i for i, line in enumerate(lines) if i and (row := row_in(line)) and not row.is_named)
    return next((i for i in range(next(rows, 1), len(lines)) if not lines[i].strip()), None)


def _without_chance_titles(
    titled: list[tuple[str, Block | Doubt]], after: str
) -> list[Block | Doubt]:
    """Those that have no rows, and have the text only as part of a longer word."""
    as_words = re.compile(rf"(?<![^\W\d]){re.escape(after)}(?![^\W\d])")
    meant = [
        each for title, each in titled if as_words.search(title) or not isinstance(each, NoRows)
    ]
    return meant or [each for _, each in titled]


def _doubts(blocks: list[Block], columns: list[int]) -> Iterator[str]:
    for block in blocks:
        if block.doubt:
            yield block.doubt
        if empty := _gaps(block, columns):
            yield (
                f"column {empty[0] + 1} under the title at line {block.first} is empty, so two "
                "tabs are taken for one gap. To settle it, print one tab between the cells"
            )
        for ours, theirs in ((blocks[0].heading_of(c), block.heading_of(c)) for c in columns):
            if ours and theirs and ours != theirs:
                yield (
                    f"a column is headed {ours!r} under the title at line {blocks[0].first}, and "
                    f"{theirs!r} under that at line {block.first}. Both are read. To settle it, "
                    "pick one with block"
                )


def _gaps(block: Block, columns: list[int]) -> list[int]:
    """The places between two tabs that are empty in every row, if they shift one of these."""
    first = block.rows[0]
    places = range(len(first.cells)) if "\t" in first.text else ()
    empty = [p for p in places if all(row.cells[p : p + 1] == [""] for row in block.rows)]
    return empty if empty and empty[0] < max(columns) else []


def _cells(block: Block, columns: list[int]) -> list[list[Cell]]:
    return [[cells[column - 1] for column in columns] for cells in _rows(block, columns)]


def _rows(block: Block, columns: list[int]) -> list[list[Cell]]:
    if empty := set(_gaps(block, columns)):
        return [[c for p, c in enumerate(row.cells) if p not in empty] for row in block.rows]
    return [row.cells for row in block.rows]


def _checked(block: Block | Doubt, columns: list[int]) -> Block:
    if isinstance(block, Doubt):
        raise block
    title, last, rows = f"the title at line {block.first}", max(columns), _rows(block, columns)
    if (width := min(map(len, rows))) < last:
        raise Doubt(f"the rows under {title} have only {plural(width, 'column')}")
    wanted = set(columns)
    for number, (row, cells) in enumerate(zip(block.rows, rows, strict=True), 1):
        for column, cell in enumerate(cells[:last], 1):
            if type(cell) is str and (
                column in wanted or (may_be_several(cell) and not row.is_delimited)
            ):
                raise Doubt(f"row {number} under {title} has {cell[:20]!r}, which is not a number")
    return block


def _is_whole(value: Any) -> bool:
    return isinstance(value, Integral) and not isinstance(value, bool)
