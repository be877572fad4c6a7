"""What the lines of text around a table's rows are: rules, page marks, headings or messages."""

import re
from collections.abc import Sequence

from penaltydfo.evaluation.program.table.cells import PrintedRow, may_be_several, row_in

_PAGE = re.compile(r"\f|\bpage\s*\d+\b", re.I)
_MESSAGE = re.compile(
    r"^\W*(warn|error\W+\w|note\b|info\b|debug|[a-z]{3,}ing\b)|\w(\.{3}|[.!])\s*$"
    r"|\b(an? [a-z]{3}|(the|is|was|has|not|written|done|[a-z]{3,}[a-df-z]ed)\b)"
    r"|^\s*(?-i:[A-Za-z][a-z]{5,}( [a-z]{5,})+)\s*$",  # columns have shorter names
    re.I,
)
_LONGEST_PHRASE = 3  # words
_TALLEST_BOX = 4  # lines between its rules


def tidy(line: str) -> str:
    return " ".join(line.split())


def is_filler(line: str) -> bool:
    """A blank line, a rule or a page's mark."""
    return bool(re.fullmatch(r"[\W_]*", line) or _PAGE.search(line.replace("\f", "")))


def turns_a_page(line: str) -> bool:
    return bool(_PAGE.search(line))


def is_message(line: str) -> bool:
    return bool(_MESSAGE.search(line))


def is_title(line: str) -> bool:
    """A short phrase. A page's header has a date, a version or a page in it."""
    return len(line.split()) <= _LONGEST_PHRASE and not (re.search(r"\d", line) or is_message(line))


def is_damaged_row(line: str) -> bool:
    return bool((row := row_in(line)) and not row.labels and any(map(may_be_several, row.cells)))


def heads(line: str, row: PrintedRow) -> bool:
    """Whether it has a name for each column of this row."""
    bare = re.sub(r"\([^()]*\)|\[[^\[\]]*\]", "", line).strip(" \t#!%/|")
    if is_message(line) or row_in(bare):
        return False
    counts = {len(re.split(gap, bare)) for gap in (r"[\s,;|]+", r"\s*[,;|\t]\s*|\s{2,}")}
    return row.width in counts or (row.width == 1 and max(counts) <= _LONGEST_PHRASE)


def without_boxes(lines: Sequence[str]) -> list[str]:
    """Stars above and below a title are rules. Elsewhere, a few are a field that has overflowed."""
    lines = list(lines)
    for top in [place for place, line in enumerate(lines) if set(line.strip()) == {"*"}]:
        above, below = lines[top - 1] * (top > 0), lines[top + 1 : top + 2 + _TALLEST_BOX]
        if (
            "*" not in lines[top]
            or lines[top] not in below
            or not (is_filler(above) or row_in(above))
        ):
            continue
        inside = below[: below.index(lines[top])]
        rows = (row_in(line.strip("* ")) for line in inside)
        if not all(map(is_filler, inside)) and all(not row or row.is_named for row in rows):
            lines[top] = lines[top + 1 + len(inside)] = "-"
    return lines
