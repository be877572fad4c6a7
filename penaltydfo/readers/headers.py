"""Where a table begins in an instrument's file, and what parts its cells."""

import csv
import re
from collections.abc import Iterator
from itertools import islice, product

from penaltydfo.readers.columns import missing_variables
from penaltydfo.support.text import NUMBER, array_of

BLANKS = " "
_DELIMITERS = ",;\t|"
COMMENT = re.compile(r"\s*(#+|%+|!+|//+)")
_OPENING, _MOST_MENTIONS = 50, 1000  # lines that are tried in any case; and later ones
_TALLEST = 4  # lines of a header, whose quoted titles may have breaks
_WORD = re.compile(r'"([^"]*)"|([^\s(\[]+(?:\s*[(\[][^()\[\]]*[)\]])*|\S+)')


def find_header(lines: list[str], names: list[str]) -> tuple[int, str, str]:
    """The line and the delimiter that show the most names, and then the most cells; and its text.

    A comment's sign is dropped, and blanks count, only where nothing else shows them all.
    """
    candidates = _candidates(lines, names)
    ranks = {
        (index, each): _rank(_cells(lines[index : index + _TALLEST], each), names)
        for index in candidates
        for each in _DELIMITERS
    }
    best = min(ranks, key=ranks.__getitem__)
    bare = {index: _without_a_sign(lines[index]) for index in candidates if ranks[best][0]}
    for (index, text), each in product(bare.items(), _DELIMITERS):
        if len(cells := _cells([text], each)) > 1 and not missing_variables(cells, names):
            return index, each, text
    for index, text in bare.items():
        if (
            len(cells := words(text)) > 1
            and not missing_variables(cells, names)
            and _has_rows(lines, index, len(cells))
        ):
            return index, BLANKS, text
    return *best, lines[best[0]]


def _without_a_sign(line: str) -> str:
    return line[sign.end() :] if (sign := COMMENT.match(line)) else line


def words(line: str) -> list[str]:
    """A unit in brackets stays with its name."""
    return [quoted or plain for quoted, plain in _WORD.findall(line)]


def _candidates(lines: list[str], names: list[str]) -> list[int]:
    mention = re.compile("|".join(re.escape(array_of(name)) for name in names[:20]), re.I)
    later = (
        i
        for i in range(_OPENING, len(lines))
        if mention.search(lines[i]) and not _is_a_row(lines[i])
    )
    found = {index - above for index in islice(later, _MOST_MENTIONS) for above in range(_TALLEST)}
    return sorted(found.union(range(min(_OPENING, len(lines)))))


def _is_a_row(line: str) -> bool:
    return any(re.fullmatch(NUMBER, each.strip()) for each in re.split(r"[,;\t|=:]", line)[:3])


def _cells(lines: list[str], delimiter: str) -> list[str]:
    try:
        return next(
            csv.reader((e + "\n" for e in lines), delimiter=delimiter, skipinitialspace=True), []
        )
    except csv.Error:
        return []


def _rank(cells: list[str], names: list[str]) -> tuple[int, int, bool]:
    """Less is better. A line with a number is more likely a setting."""
    has_a_number = any(re.fullmatch(NUMBER, each.strip()) for each in cells[:10])
    missing = len(missing_variables(cells, names)) + (not cells)
    return missing, -min(len(cells), len(names) + 1), has_a_number


def _has_rows(lines: list[str], header: int, count: int) -> bool:
    def following() -> Iterator[list[str]]:
        rest = (lines[index] for index in range(header + 1, len(lines)))
        return (each.split() for each in rest if each.strip() and not COMMENT.match(each))

    rows = islice(following(), 3)
    return any(len(row) == count and any(re.match(r"[-+.]*\d", e) for e in row) for row in rows)
