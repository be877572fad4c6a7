"""The rows under one title.

No line ends a table. Each one that looks like its rows is read, or is shown to belong to another
table, or is the reason for a warning or a refusal.
"""

import re
from collections.abc import Sequence

from penaltydfo.evaluation.program.table.cells import (
    PrintedRow,
    is_comment,
    row_in,
)
from penaltydfo.evaluation.program.table.rows import UNTIL, Doubt, TableRows, are_whole, is_spoilt
from penaltydfo.evaluation.program.table.text import (
    heads,
    is_damaged_row,
    is_filler,
    is_message,
    is_title,
    tidy,
    turns_a_page,
)

_MOST_HEADINGS = 10  # lines of text between a title and its rows
_MOST_LABELS = 3  # words; more are a sentence
_NO_ROWS = re.compile(r"\W*(none|empty|n/a|no (data|rows|entries|results|values)\b.*)\W*", re.I)
_THE_END = re.compile(r"\W*end of (the )?table\W*", re.I)
_TO_SETTLE = 'To settle it, say with until where the table ends; until = "" is a blank line'


class NoRows(Doubt):
    pass


class Block:
    """`lines` begin with the title, which is line `first` of its file. With `has_end`, the user has
    said where they end.
    """

    def __init__(
        self, lines: Sequence[str], first: int, other_titles: Sequence[str], has_end: bool
    ) -> None:
        self.title, self.first, self._other_titles = lines[0], first, other_titles
        self._has_end = has_end
        self.doubt = ""  # why other rows than these may be meant
        self.rows = TableRows(first)
        self.stranger = 0  # the first line that looks like a row, but is another table's
        start = self._first_row(lines)
        self.headings = [line for line in lines[:start] if not is_filler(line)]
        self._repeated = set(map(tidy, self.headings))
        self._read(lines, start)
        self._check_headings(lines, start)
        if line := self.rows.drop_labelled_lines(has_end):
            self._leaves_out(f"line {line} has a label where the rows have a number")

    def heading_of(self, column: int) -> str:
        """Empty unless the last heading has a word for each column."""
        words = "".join(self.headings[-1:]).split()
        return words[column - 1] if column <= len(words) == self.rows[0].width else ""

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
            elif not line.strip() or is_comment(line):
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
        raise NoRows(f"no row of numbers follows the title at line {self.first}")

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
        is_a_phrase = not rest and len(phrase.split()) < row.width
        if is_a_phrase and not (had_headings or row.labels or self._has_end):
            self.doubt = (
                f"the rows come under {phrase.strip()!r}, which may be another table's title. They "
                "are read. To settle it, make that text the after, or give until"
            )
        return had_headings or (is_a_phrase and bool(row.labels))

    def _read(self, lines: Sequence[str], start: int) -> None:
        gap: list[str] = []  # since the last line that looked like a row
        has_text, is_ours = False, True
        for number, line in enumerate(lines[start:], self.first + start):
            row = row_in(line)
            is_next = is_ours and not has_text
            is_furniture = row and (
                (row.labels and is_filler(line)) or (gap and tidy(line) in self._repeated)
            )
            if (
                row
                and self.rows
                and (
                    is_furniture or not self.rows.looks_like_a_row(row, number, is_next, bool(gap))
                )
            ):
                row = None
            if row is None:
                gap.append(line)
                has_text = has_text or self._is_text(line)
                continue
            if gap:
                is_ours = self._is_ours(row, number, gap, is_ours)
            if is_ours:
                self.rows.add(row, number)
            else:
                self.stranger = self.stranger or number
            gap, has_text = [], False

    def _is_ours(self, row: PrintedRow, number: int, gap: list[str], was_ours: bool) -> bool:
        """Of a row that comes after other lines."""
        texts = list(filter(self._is_text, gap))
        if not texts:
            return was_ours and self._goes_on_after_blanks(row, number, gap)
        is_over = any(self._is_a_title(line) or _THE_END.fullmatch(line) for line in texts)
        if is_over or self.rows.starts_anew(row):
            return False
        above = next(line for line in reversed(gap) if not is_filler(line))
        has_our_headings, counts_on = tidy(above) in self._repeated, self.rows.goes_on_with(row)
        has_other_headings = not has_our_headings and heads(above, row)
        is_successor = self.rows.is_successor(row)
        where = (
            f"line {number} looks like one of its rows, but comes after {tidy(texts[-1])[:40]!r}"
        )
        if has_other_headings and not is_successor:
            return False
        if was_ours and has_our_headings and (is_successor or any(map(turns_a_page, gap))):
            return True
        may_be_complete = self.rows.is_unbroken and is_title(texts[-1])
        if was_ours and has_our_headings and counts_on and not may_be_complete:
            if not all(map(str.strip, gap)):
                self._reads_on(where)
            return True
        if was_ours and (self._has_end or self._are_asides(gap, row)):
            return True
        if not (was_ours or is_successor or (has_our_headings and counts_on)):
            return False
        is_cut = (is_successor and is_message(texts[-1])) or any(map(is_damaged_row, texts))
        if is_cut or not self.rows.is_unbroken:
            raise Doubt(f"under the title at line {self.first}, {where}. {UNTIL}")
        self._leaves_out(where)
        return False

    def _goes_on_after_blanks(self, row: PrintedRow, number: int, gap: list[str]) -> bool:
        """Or after rules, page marks and its own headings."""
        if self._has_end:
            return True
        if self.rows.starts_anew(row):
            if not are_whole([each.key for each in self.rows]):  # it may be a grid, or a sweep
                self._leaves_out(f"at line {number} the first column starts again")
            return False
        is_a_page = any(turns_a_page(line) or tidy(line) in self._repeated for line in gap)
        if not (is_a_page or self.rows.is_successor(row)):
            self._reads_on(f"line {number} comes after a gap, and may begin another table")
        return True

    def _leaves_out(self, why: str) -> None:
        self.doubt = self.doubt or f"{why}. It is left out. {_TO_SETTLE}"

    def _reads_on(self, why: str) -> None:
        if not self._has_end:
            self.doubt = self.doubt or f"{why}. It is read as a row. {_TO_SETTLE}"

    def _are_asides(self, gap: list[str], row: PrintedRow) -> bool:
        """Comments or labelled lines, between rows that count on."""
        if all(is_comment(line) for line in gap):
            return self.rows.goes_on_with(row) or not self.rows.counts_up
        is_aside = (is_comment(e) or is_filler(e) or (row_in(e) and not is_message(e)) for e in gap)
        return self.rows.is_successor(row) and all(is_aside)

    def _is_text(self, line: str) -> bool:
        return not (is_filler(line) or tidy(line) in self._repeated)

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
                self.rows.numbers.insert(0, self.first + index)
            elif is_spoilt(row, first, -1) or (
                is_alike
                and first.labels
                and (row.numbers > 1 or ("." in row.text and row.is_written_like(first)))
            ):
                raise Doubt(f"line {self.first + index} may be a heading, or the table's first row")


def _may_begin_a_table(row: PrintedRow, below: Sequence[str]) -> bool:
    is_a_count = len(row.cells) == 1 and [line.strip() for line in below] == ["("]  # OpenFOAM's
    is_whole = row.numbers == row.width - row.labels and len(row.cells) <= row.width + 2
    return (
        (row.is_mostly_numbers or (is_whole and row.width > 1 and not row.is_named))
        and (row.labels <= _MOST_LABELS or row.is_delimited)
        and not (is_a_count or (row.labels and is_filler(row.text)))
    )
