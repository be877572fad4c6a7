"""One printed line as cells: a label perhaps, numbers, and perhaps some words after them."""

import re
from typing import NamedTuple

from penaltydfo.support.text import NUMBER, number_in
from penaltydfo.support.units import is_unit

Cell = float | str

_WIDEST_FIELD = 25  # a longer run of stars is a rule, and no overflow
_PLAIN = re.compile(r"[-+.\deE ]+")
_NUMBER = re.compile(NUMBER)
_WITH_FACTOR = re.compile(rf"{NUMBER}([afpnuµμmkKMGTgtxX]|[mM][eE][gG])")
_COUNT = re.compile(r"\s*\d+ [a-z]{3,}s\b[^\d]*")
_QUOTED = re.compile(r'"([^"]*)"')
_BRACKET = re.compile(r"(?<!\w)[(\[]|[)\]]")
_DELIMITER = re.compile(r"[ \t]*+[,;|][ \t]*+| *+\t *+")
_DATE = re.compile(
    r"(?<![\w.])(\d+[/:]\d[-\d/:.TZ]*|\d+-\d+-\d[-+\d:.TZ]*|\d\d?\.\d\d?\.\d{4}(?![.\d]))"
)
_FUSED = re.compile(r"[-+.\dED*]+|[-+]?\.?\d[-+.\dED*#]*(nan|inf|n/a)\S*", re.I)
_SPOILT = re.compile(
    r"[-+]?(nan\S*|inf|infinity)|[<>*~]?[-+]?\.?\d[-+.\dED]*([*#!?]\S*|(nan|inf|n/a)\S*)?"
    r"|.*\*{3}.*",
    re.I,
)
# Fixed columns may leave no blank before a sign.
_TOUCHING = re.compile(r"(?<=\d)(?=[-+]\d*\.\d)")
_COMMA_IN_NUMBER, _OTHER_GAP = (
    re.compile(r"\d,(\d{3}|\d++(?!\.))"),
    re.compile(r"[^\s,][ \t;|]++[-+]?\d"),
)


class PrintedRow(NamedTuple):
    """Any line with a number, or a label with a digit. A table says whether it is its own."""

    text: str
    cells: list[Cell]
    labels: int  # cells before the first number
    width: int  # cells up to the last number
    numbers: int  # with those that are spoilt, such as NaN

    @property
    def key(self) -> Cell:
        return self.cells[0]

    @property
    def is_mostly_numbers(self) -> bool:
        """A label with a digit counts as one."""
        key = int(bool(self.labels) and not self.is_named)
        return self.numbers > 0 and 2 * (self.numbers + key) > len(self.cells) - self.labels + key

    @property
    def is_named(self) -> bool:
        """By plain words, as a message is too. A label such as J-12, or a date, has a digit."""
        return bool(self.labels) and not re.search(r"\d", str(self.key))

    @property
    def is_labelled(self) -> bool:
        """By a word, with digits or not; a date or 4.7k is none."""
        return bool(self.labels) and not str(self.key)[:1].isdigit()

    @property
    def is_tagged(self) -> bool:
        """With a word after its numbers that is no unit, as in "Lake 7.0 2.0 Reservoir"."""
        return any(not is_unit(str(cell)) for cell in self.cells[self.width :])

    @property
    def is_a_count(self) -> bool:
        """Such as "12 warnings"."""
        return bool(_COUNT.fullmatch(self.text))

    @property
    def has_factors(self) -> bool:
        """Such as "1.0m 632.1m"."""
        words = [cell for cell in self.cells if isinstance(cell, str)]
        return bool(words) and all(map(_WITH_FACTOR.fullmatch, words))

    @property
    def is_delimited(self) -> bool:
        return bool(_DELIMITER.search(self.text.strip()))

    @property
    def may_have_decimal_commas(self) -> bool:
        if "," not in self.text:
            return False
        bare = _DATE.sub("date", _QUOTED.sub("text", self.text))
        return bool(_COMMA_IN_NUMBER.search(bare) and _OTHER_GAP.search(bare))

    def is_written_like(self, other: "PrintedRow") -> bool:
        return self._last_number()[0] == other._last_number()[0]

    def lines_up_with(self, other: "PrintedRow") -> bool:
        return self._last_number() == other._last_number()

    def _last_number(self) -> tuple[int, int]:
        """Its characters from the point on, and where it ends."""
        found = [*_NUMBER.finditer(self.text)][-1:]
        return next(((len("".join(n[0].partition(".")[1:])), n.end()) for n in found), (0, 0))


def row_in(line: str) -> PrintedRow | None:
    """None for a line without numbers, a comment, and a value with a name, such as mass = 3."""
    if _PLAIN.fullmatch(plain := line.replace("\t", " ")) and not re.search("\t *\t", line):
        try:
            numbers: list[Cell] = list(map(float, plain.split()))
            return PrintedRow(line, numbers, 0, len(numbers), len(numbers)) if numbers else None
        except ValueError:
            pass
    if is_comment(line) or (len(line) > _WIDEST_FIELD and not line.strip("* ")):
        return None
    cells = [number_in(word) if _NUMBER.fullmatch(word) else word for word in _words(line)]
    places = [place for place, cell in enumerate(cells) if _stands_for_a_number(cell)]
    if not places:  # its label may be all that is left of a row
        return (
            PrintedRow(line, cells, 1, 1, 0) if cells and re.search(r"\d", str(cells[0])) else None
        )
    if re.search(r"=|:$|:\s", " ".join(map(str, cells[: places[0]]))):
        return None
    return PrintedRow(line, cells, places[0], places[-1] + 1, len(places))


def is_comment(line: str) -> bool:
    return line.lstrip().startswith(("#", "!", "%", "//"))


def may_be_several(cell: Cell) -> bool:
    """Whether numbers that overflowed or touch may have become this one cell."""
    return isinstance(cell, str) and _stands_for_a_number(cell) and bool(_FUSED.fullmatch(cell))


def _stands_for_a_number(cell: Cell) -> bool:
    return isinstance(cell, float) or bool(_SPOILT.fullmatch(cell) and not _DATE.fullmatch(cell))


def _words(line: str) -> list[str]:
    """Between delimiters a label may have blanks, and a cell may be empty."""
    line = _QUOTED.sub(lambda found: re.sub(r"[\s,;|]", "_", found[1].strip()), line)
    line = _BRACKET.sub(" ", line.replace("\u2212", "-")).strip(" \t\f|,;")
    fields, words = _DELIMITER.split(re.sub(" {2,}", " ", line)), list[str]()
    for field in fields:
        parts = [number for word in field.split() for number in _parted(word)]
        is_one = len(fields) > 1 and not (parts and _stands_for_a_number(parts[0]))
        words += [field] if is_one else parts
    return words


def _parted(word: str) -> list[str]:
    parts = _TOUCHING.split(word)
    return parts if all(map(_NUMBER.fullmatch, parts)) else [word]
