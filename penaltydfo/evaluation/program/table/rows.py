"""The rows of one table so far: how they count, and whether a line looks like one of them."""

import re
from collections.abc import Sequence

import numpy as np

from penaltydfo.evaluation.program.table.cells import Cell, PrintedRow, may_be_several
from penaltydfo.support.arrays import Array

_SUMMARY = re.compile(r"(total|sum|mean|average|min|max)(s|imum)?\W*", re.I)
_NO_VALUE = re.compile(r".*\d.*|\W*|n/?a|nan|inf(inity)?|none|null|failed|error", re.I)
_EVEN = 1e-3  # strides that differ by less are the same but for rounding
UNTIL = "Say with until where the table ends"


class Doubt(Exception):
    """Why the rows cannot be read for certain."""


class TableRows(list[PrintedRow]):
    def __init__(self, title: int) -> None:
        self._title = title  # the number of its line
        self.numbers: list[int] = []  # of the rows' lines
        self.counts_up = True  # the first column does

    def add(self, row: PrintedRow, number: int) -> None:
        if row.may_have_decimal_commas:
            raise Doubt(f"the commas of line {number} may be decimal marks")
        if self and row.key != self[-1].key and not self.goes_on_with(row):
            self.counts_up = False
        self.append(row)
        self.numbers.append(number)

    def goes_on_with(self, row: PrintedRow) -> bool:
        last = self[-1].key
        are_numbers = isinstance(row.key, float) and isinstance(last, float)
        return are_numbers and self.counts_up and float(row.key) > float(last)

    def is_successor(self, row: PrintedRow) -> bool:
        keys = [each.key for each in (*self[-2:], row)]
        if row.width == 1 or not all(isinstance(key, float) for key in keys[-2:]):
            return False
        strides = np.diff([key for key in keys if isinstance(key, float)])
        return bool(
            (strides[-1] == 1 and are_whole(keys[-1:]))
            or (len(strides) > 1 and strides[0] > 0 and _are_even(strides))
        )

    def starts_anew(self, row: PrintedRow) -> bool:
        keys = [each.key for each in self[:: max(len(self) - 1, 1)]]
        if row.width == 1 or (len(keys) > 1 and keys[0] == keys[1]):
            return False
        if isinstance(keys[-1], str) or isinstance(row.key, str):
            return row.key == keys[0] and len({each.key for each in self}) == len(self)
        is_a_beginning = row.key == keys[0] or (row.key in (0, 1) and keys[-1].is_integer())
        return self.counts_up and is_a_beginning and row.key <= keys[-1]

    @property
    def is_unbroken(self) -> bool:
        """A run of lines that begin with a number may well be a whole table."""
        numbers = [n for n, row in zip(self.numbers, self, strict=True) if not row.labels]
        return bool(numbers) and numbers[-1] - numbers[0] == len(numbers) - 1

    def looks_like_a_row(self, row: PrintedRow, number: int, is_next: bool, is_apart: bool) -> bool:
        """`is_next` if no text has come since the last row, and `is_apart` if any line has."""
        first, touches = self[0], is_next and not is_apart
        if (row.is_a_count and not first.is_tagged) or (
            not is_next and _has_other_words(row, first)
        ):
            return False
        if row.is_named:
            return self._is_named_row(row, number, is_next, touches)
        if row.width == first.width and (
            row.is_mostly_numbers or row.numbers >= max(first.numbers, 2)
        ):
            return True
        if is_spoilt(row, self[-1], 1):
            return True
        is_damaged = any(map(may_be_several, row.cells))
        is_in_place = touches or (is_damaged and (is_next or self.is_successor(row)))
        is_numeric = row.is_mostly_numbers or (is_damaged and not row.labels and row.width > 1)
        is_an_aside = row.is_labelled and not first.labels
        if (
            is_in_place
            and not is_an_aside
            and (is_numeric or (row.numbers and row.width == first.width))
        ):
            raise Doubt(
                f"row {len(self) + 1} under the title at line {self._title} has {row.width} "
                f"cells, and the first has {first.width}"
                if row.width != first.width
                else f"line {number} may be a row. {UNTIL}"
            )
        return False

    def _is_named_row(self, row: PrintedRow, number: int, is_next: bool, touches: bool) -> bool:
        """Such as "Lake 12.5 0.0", which "time 12.5" and "TOTAL 12.5 0.0" are not."""
        first, last = self[0], self[-1]
        has_as_many = row.width - row.labels == first.width - max(first.labels, 1)
        is_summary = _SUMMARY.fullmatch(str(row.key))
        if not (has_as_many and row.is_mostly_numbers) or (is_summary and not first.labels):
            return False
        is_alike = row.is_written_like(last)
        if row.width == first.width and not is_summary:
            if first.is_named and (touches or is_alike or not is_next):
                return True
            is_sure = first.is_delimited == row.is_delimited and (
                row.is_delimited or (row.numbers > 1 and row.lines_up_with(last))
            )
            if is_sure:
                return True
        if first.labels and (touches or (is_next and first.is_named and row.width == first.width)):
            raise Doubt(f"line {number} may be a row. {UNTIL}")
        return False

    def drop_labelled_lines(self, has_end: bool) -> int:
        """Among numbered rows, such as "RMS 16.0". But numbers that do not count evenly may be
        names, like the labels. Gives the first line that is dropped in spite of that, or 0.
        """
        is_labelled = [row.is_labelled and not row.is_tagged for row in self]
        numbered = [place for place, row in enumerate(self) if not row.labels]
        first = self[0]
        is_of_labels = first.labels and not first.is_named and 2 * len(numbered) <= len(self)
        if not (numbered and any(is_labelled)) or is_of_labels:
            return 0
        keys = [self[place].key for place in numbered]
        are_names = are_whole(keys) and not _are_even(np.diff(np.array(keys)))
        if are_names and (has_end or any(is_labelled[numbered[0] : numbered[-1]])):
            return 0
        line = self.numbers[is_labelled.index(True)] * are_names
        kept = [place for place, labelled in enumerate(is_labelled) if not labelled]
        self[:], self.numbers = [self[i] for i in kept], [self.numbers[i] for i in kept]
        return line


def is_spoilt(row: PrintedRow, neighbour: PrintedRow, side: int) -> bool:
    """Such as "3 failed", which "12 warnings" is not."""
    if row.has_factors and len(row.cells) == neighbour.width:
        return True
    if row.labels > neighbour.labels or not row.width < neighbour.width <= len(row.cells):
        return False
    missing = row.cells[row.width : neighbour.width]
    has_no_values = all(_NO_VALUE.fullmatch(str(cell)) for cell in missing)
    is_in_turn = isinstance(neighbour.key, float) and row.key == neighbour.key + side
    return has_no_values or is_in_turn


def are_whole(keys: Sequence[Cell]) -> bool:
    return all(isinstance(key, float) and key.is_integer() for key in keys)


def _are_even(strides: Array) -> bool:
    return bool(np.allclose(strides, strides[:1], rtol=_EVEN, atol=0.0))


def _has_other_words(row: PrintedRow, first: PrintedRow) -> bool:
    """Whether one stands among its numbers, where the table has none."""
    pairs = zip(row.cells[row.labels : row.width], first.cells[row.labels :], strict=False)
    words = (str(cell) for cell, ours in pairs if isinstance(cell, str) and isinstance(ours, float))
    return any(w.isalpha() and not _NO_VALUE.fullmatch(w) for w in words)
