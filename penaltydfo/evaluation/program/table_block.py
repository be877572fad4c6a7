"""The rows under one title.

No line ends a table. Each one that looks like its rows is read, or is shown to belong to another
table, or is the reason for a refusal.
"""

import re
from collections.abc import Sequence

from penaltydfo.evaluation.program.table_cells import PrintedRow, may_be_several, row_in

_MOST_HEADINGS = 10  # lines of text between a title and its rows
_MOST_LABELS = 3  # words; more are a sentence
_FILLER = re.compile(r"[\W_]*$|.*\bpage\s*\d+\b", re.I)
_NO_ROWS = re.compile(r"\W*(none|empty|n/a|no (data|rows|entries|results|values)\b.*)\W*", re.I)
_THE_END = re.compile(r"\W*end of (the )?table\W*", re.I)
_SUMMARY = re.compile(r"(total|sum|mean|average|min|max)(s|imum)?\W*", re.I)
_NO_VALUE = re.compile(r".*\d.*|\W*|n/?a|nan|inf(inity)?|none|null|failed|error", re.I)
_UNTIL = "If the table ends before it, say where with until"


class Doubt(Exception):
    """Why the rows cannot be read for certain."""


class Block:
    """`lines` begin with the title, which is line `first` of its file."""

    def __init__(self, lines: Sequence[str], first: int, other_titles: Sequence[str]) -> None:
        self.title, self.first, self._other_titles = lines[0], first, other_titles
        self.rows: list[PrintedRow] = []
        self.numbers: list[int] = []  # of the rows' lines
        self.stranger = 0  # the first line that looks like a row, but is another table's
        self._counts_up = True  # the first column does
        start = self._first_row(lines)
        self.headings = [line for line in lines[:start] if not _FILLER.match(line)]
        self._repeated = set(map(_tidy, self.headings))
        self._read(lines, start)
        self._check_headings(lines, start)

    def heading_of(self, column: int) -> str:
        """Empty unless the last heading has a word for each column."""
        words = "".join(self.headings[-1:]).split()
        return words[column - 1] if column <= len(words) == self.rows[0].width else ""

    def goes_on_with(self, row: PrintedRow) -> bool:
        last = self.rows[-1].key
        are_numbers = isinstance(row.key, float) and isinstance(last, float)
        return are_numbers and self._counts_up and float(row.key) > float(last)

    def _first_row(self, lines: Sequence[str]) -> int:
        """A line such as "step 2" is a heading, if rows that begin otherwise follow."""
        headings, named = 0, list[int]()
        for index, line in enumerate(lines[1:], 1):
            row, follows_a_blank = row_in(line), not lines[index - 1].strip()
            if row and _may_begin_a_table(row, lines[index + 1 : index + 2]):
                if not row.is_named:
                    if self._is_title_of_another(lines[:index], row):
                        break
                    return index
                named.append(index)
            elif not line.strip() or line.lstrip().startswith("#"):
                continue
            elif (
                (headings := headings + 1) > _MOST_HEADINGS
                or _NO_ROWS.fullmatch(line)
                or (follows_a_blank and (len(named) > 1 or self._is_a_title(line)))
            ):
                break
        if named and (first := row_in(lines[named[0]])):
            is_a_table = named[1:2] == [named[0] + 1] or first.numbers > 1 or first.is_delimited
            if is_a_table and not self._is_title_of_another(lines[: named[0]], first):
                return named[0]
        raise Doubt(f"no row of numbers follows the title at line {self.first}")

    def _is_title_of_another(self, above: Sequence[str], row: PrintedRow) -> bool:
        """Whether a phrase after a blank line stands where the columns' headings cannot."""
        paragraphs = re.split(r"\n\s*\n", "\n".join(above).strip())
        if len(paragraphs) < 2:
            return False
        before, (phrase, *rest) = paragraphs[-2].split("\n"), paragraphs[-1].split("\n")
        if (
            not re.fullmatch(r"\s*[^\W\d_]+( [^\W\d_]+)*\s*", phrase)
            or len(phrase.split()) == row.width
        ):
            return False
        had_headings = any(
            len(line.split()) == row.width for line in before[len(paragraphs) == 2 :]
        )
        return had_headings or (not rest and len(phrase.split()) < row.width)

    def _read(self, lines: Sequence[str], start: int) -> None:
        gap: list[str] = []  # since the last line that looked like a row
        has_text, is_ours = False, True
        for number, line in enumerate(lines[start:], self.first + start):
            row = row_in(line)
            is_next = is_ours and not has_text
            if row and self.rows and not self._looks_like_a_row(row, number, is_next, bool(gap)):
                row = None
            if row is None:
                gap.append(line)
                has_text = has_text or self._is_text(line)
                continue
            if has_text or (gap and not is_ours):
                is_ours = self._is_ours(row, number, gap, is_ours)
            if is_ours:
                self._add(row, number)
            else:
                self.stranger = self.stranger or number
            gap, has_text = [], False

    def _add(self, row: PrintedRow, number: int) -> None:
        if row.may_have_decimal_commas:
            raise Doubt(f"the commas of line {number} may be decimal marks")
        if self.rows and row.key != self.rows[-1].key and not self.goes_on_with(row):
            self._counts_up = False
        self.rows.append(row)
        self.numbers.append(number)

    def _looks_like_a_row(
        self, row: PrintedRow, number: int, is_next: bool, is_apart: bool
    ) -> bool:
        """`is_next` if no text has come since the last row, and `is_apart` if any line has."""
        first, touches = self.rows[0], is_next and not is_apart
        if (
            _FILLER.match(row.text)
            and row.labels
            or (is_apart and _tidy(row.text) in self._repeated)
        ):
            return False
        if not is_next and _has_other_words(row, first):
            return False
        if row.is_named:
            return self._is_named_row(row, number, is_next, touches)
        if row.width == first.width and (
            row.is_mostly_numbers or row.numbers >= max(first.numbers, 2)
        ):
            return True
        if self._is_spoilt(row, self.rows[-1], 1):
            return True
        is_damaged = any(map(may_be_several, row.cells))
        is_in_place = touches or (is_damaged and (is_next or self._is_successor(row)))
        is_numeric = row.is_mostly_numbers or (is_damaged and not row.labels and row.width > 1)
        if is_in_place and (is_numeric or (row.numbers and row.width == first.width)):
            raise Doubt(
                f"row {len(self.rows) + 1} under the title at line {self.first} has {row.width} "
                f"cells, and the first has {first.width}"
                if row.width != first.width
                else f"line {number} may be a row. {_UNTIL}"
            )
        return False

    def _is_named_row(self, row: PrintedRow, number: int, is_next: bool, touches: bool) -> bool:
        """Such as "Lake 12.5 0.0", which "time 12.5" and "TOTAL 12.5 0.0" are not."""
        first, last = self.rows[0], self.rows[-1]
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
        if (
            touches
            and (is_alike or row.numbers > 1 or first.labels)
            or (is_next and first.is_named and row.width == first.width)
        ):
            raise Doubt(f"line {number} may be a row. {_UNTIL}")
        return False

    def _is_spoilt(self, row: PrintedRow, neighbour: PrintedRow, side: int) -> bool:
        """Such as "3 failed", which "12 warnings" is not."""
        if row.labels > neighbour.labels or not row.width < neighbour.width <= len(row.cells):
            return False
        missing = row.cells[row.width : neighbour.width]
        has_no_values = all(_NO_VALUE.fullmatch(str(cell)) for cell in missing)
        return has_no_values or (
            isinstance(neighbour.key, float) and row.key == neighbour.key + side
        )

    def _is_ours(self, row: PrintedRow, number: int, gap: list[str], was_ours: bool) -> bool:
        """Of a row that comes after text."""
        texts = list(filter(self._is_text, gap))
        is_over = any(self._is_a_title(line) or _THE_END.fullmatch(line) for line in texts)
        if is_over or self._starts_anew(row):
            return False
        above = next((line for line in reversed(gap) if not _FILLER.match(line)), "")
        has_our_headings = _tidy(above) in self._repeated
        if was_ours and has_our_headings and self.goes_on_with(row):
            return True
        is_successor = self._is_successor(row)
        if not was_ours and not (
            texts and (is_successor or has_our_headings and self.goes_on_with(row))
        ):
            return False
        raise Doubt(
            f"line {number} looks like a row of the table at line {self.first}, but it comes "
            f"after {_tidy(texts[-1])[:40]!r}. {_UNTIL}"
        )

    def _is_successor(self, row: PrintedRow) -> bool:
        return isinstance(last := self.rows[-1].key, float) and row.key == last + 1

    def _starts_anew(self, row: PrintedRow) -> bool:
        keys = [each.key for each in self.rows[:: max(len(self.rows) - 1, 1)]]
        if row.width == 1 or (len(keys) > 1 and keys[0] == keys[1]):
            return False
        if isinstance(keys[-1], str) or isinstance(row.key, str):
            return row.key == keys[0] and len({each.key for each in self.rows}) == len(self.rows)
        is_a_beginning = row.key == keys[0] or (row.key in (0, 1) and keys[-1].is_integer())
        return self._counts_up and is_a_beginning and row.key <= keys[-1]

    def _is_text(self, line: str) -> bool:
        return not (_FILLER.match(line) or _tidy(line) in self._repeated)

    def _is_a_title(self, line: str) -> bool:
        """One that the user has named, or one that is worded like this table's."""
        words, ours = (
            set(re.findall(r"[^\W\d_]{2,}", re.sub(r"\([^()]*\)", "", each).casefold()))
            for each in (line, self.title)
        )
        is_alike = len(words & ours) >= max(2, len(words) / 2)
        return is_alike or any(title in line for title in self._other_titles)

    def _check_headings(self, lines: Sequence[str], start: int) -> None:
        """A first row that is spoilt, or has a name, must not pass for a heading."""
        first = self.rows[0]
        for index in reversed(range(1, start)):
            if not (row := row_in(lines[index])):
                if lines[index].strip():
                    return
                continue
            is_alike = row.is_named and row.width == first.width and row.is_mostly_numbers
            if is_alike and (row.is_delimited or (row.numbers > 1 and row.lines_up_with(first))):
                self.rows.insert(0, row)
                self.numbers.insert(0, self.first + index)
            elif self._is_spoilt(row, first, -1) or (
                is_alike and (row.numbers > 1 or ("." in row.text and row.is_written_like(first)))
            ):
                raise Doubt(f"line {self.first + index} may be a heading, or the table's first row")


def _has_other_words(row: PrintedRow, first: PrintedRow) -> bool:
    """Whether one stands among its numbers, where the table has none."""
    pairs = zip(row.cells[row.labels : row.width], first.cells[row.labels :], strict=False)
    words = (str(cell) for cell, ours in pairs if isinstance(cell, str) and isinstance(ours, float))
    return any(w.isalpha() and not _NO_VALUE.fullmatch(w) for w in words)


def _may_begin_a_table(row: PrintedRow, below: Sequence[str]) -> bool:
    is_a_count = len(row.cells) == 1 and [line.strip() for line in below] == ["("]  # OpenFOAM's
    is_whole = row.numbers == row.width - row.labels and len(row.cells) <= row.width + 2
    return (
        (row.is_mostly_numbers or (is_whole and row.width > 1 and not row.is_named))
        and (row.labels <= _MOST_LABELS or row.is_delimited)
        and not (is_a_count or (row.labels and _FILLER.match(row.text)))
    )


def _tidy(line: str) -> str:
    return " ".join(line.split())
