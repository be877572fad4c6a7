"""Columns of the tables that a program prints under a title. What is in doubt is not read."""

import re
from collections.abc import Iterator, Mapping, Sequence
from numbers import Integral
from typing import Any, NamedTuple

import numpy as np

from penaltydfo.evaluation.program.table_block import Block, Doubt
from penaltydfo.evaluation.program.table_cells import may_be_several, row_in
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
        given = (f"{k}={v!r}" for k, v in self._asdict().items() if k != "until" or v)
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
        if "until" in keys and not (isinstance(keys["until"], str) and keys["until"].strip()):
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


class Printout:
    """One file. Each title's rows are split once, however many tables use them."""

    def __init__(self, text: str, name: str, titles: Sequence[str]) -> None:
        self._lines, self._name, self._titles = text.split("\n"), name, titles
        self._blocks: dict[tuple[str, str | None], list[Block | Doubt]] = {}

    def read(self, table: Table) -> tuple[Array | float | str, str]:
        """The numbers, or why there are none; and where they stand."""
        if (key := (table.after, table.until)) not in self._blocks:
            self._blocks[key] = self._under(*key)
        chosen, place = self._blocks[key], table.block
        if len(chosen) < abs(place or 1):
            count = f"only {len(chosen)} of the lines" if chosen else "no line"
            return Unreadable.because(table.after, f"{count} of {self._name} has that title"), ""
        columns = np.ravel(table.column).tolist()
        try:
            blocks = _checked([chosen[place - (place > 0)]] if place else chosen, columns)
        except Doubt as doubt:
            return Unreadable.because(table.after, f"in {self._name}, {doubt}"), ""
        found = np.array([[row.cells[c - 1] for c in columns] for b in blocks for row in b.rows])
        if found.size == 1:
            return float(found[0, 0]), self._where(blocks)
        return (found if isinstance(table.column, list) else found[:, 0]), self._where(blocks)

    def _under(self, after: str, until: str | None) -> list[Block | Doubt]:
        others, found = [each for each in self._titles if each != after], list[Block | Doubt]()
        for start, lines in self._stretches(after):
            ends = (i for i, line in enumerate(lines) if i and until and until in line)
            try:
                found.append(Block(lines[: next(ends, None)], start + 1, others))
            except Doubt as doubt:
                found.append(doubt)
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
        numbers = np.array([number for block in blocks for number in block.numbers])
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


def _checked(chosen: list[Block | Doubt], columns: list[int]) -> list[Block]:
    blocks: list[Block] = []
    for block in chosen:
        if isinstance(block, Doubt):
            raise block
        _check_cells(block, columns)
        blocks.append(block)
        for ours, theirs in ((blocks[0].heading_of(c), block.heading_of(c)) for c in columns):
            if ours and theirs and ours != theirs:
                raise Doubt(
                    f"a column is headed {ours!r} under the title at line {blocks[0].first}, and "
                    f"{theirs!r} under that at line {block.first}. Pick one with block"
                )
    return blocks


def _check_cells(block: Block, columns: list[int]) -> None:
    title, last = f"the title at line {block.first}", max(columns)
    if (width := block.rows[0].width) < last and len(block.rows[0].cells) < last:
        raise Doubt(f"the rows under {title} have only {plural(width, 'column')}")
    for place in range(last) if "\t" in block.rows[0].text else ():
        if all(row.cells[place : place + 1] == [""] for row in block.rows):
            raise Doubt(f"column {place + 1} under {title} is empty, or two tabs are one gap")
    wanted = set(columns)
    for number, row in enumerate(block.rows, 1):
        for column, cell in enumerate(row.cells[:last], 1):
            if type(cell) is str and (
                column in wanted or (may_be_several(cell) and not row.is_delimited)
            ):
                raise Doubt(f"row {number} under {title} has {cell[:20]!r}, which is not a number")


def _is_whole(value: Any) -> bool:
    return isinstance(value, Integral) and not isinstance(value, bool)
