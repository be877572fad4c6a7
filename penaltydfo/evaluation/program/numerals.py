"""The number or the array that a program printed after a name. What is in doubt is not read."""

import re
from typing import NamedTuple

from penaltydfo.problem.outputs import Unreadable
from penaltydfo.support.text import NUMBER, number_in
from penaltydfo.support.units import is_unit

_REPEATS = r"(?:(\d{1,6})\*(?!10\s*(?:\^|\*\*)))?"  # a namelist writes 3*1.5 for three of them
_WHOLE_NUMBER = re.compile(rf"{_REPEATS}((?>{NUMBER}))(?![-+.:/]?\d+(?![.\d])|[.:/]?\d|\*)")
_NEXT_NUMBER = re.compile(rf"(?:\s*[,;]\s*|\s+|(?=-)){_REPEATS}({NUMBER})(?![^\s,;\])-])")
_NO_NUMBER = re.compile(r"[-+]?(\*{3,}|nan\b|inf(inity)?\b)|[-+]?\d+,\d|[-+]?[\d.]+[*#]", re.I)
_FUSED = r"[-+]?\d*\.\d+(?:[eEdD][-+]\d+)?\.\d[-+.\deEdD]*"  # a field was too narrow for a blank
_REPEATED = re.compile(rf"\d+\*{NUMBER}\s*(,|$)")
_ELIDED = re.compile(r"[\s,;]*(\.{2,}|…)")
_EXPONENT = re.compile(
    r"\s*([eEdDqQ]\s*[-+]?\s*\d+(?![\w.])|[xX×·*]\s*10\b|[xX×·*]\s*10[⁻⁰-⁹¹²³]|\^)|[eE]\s*$"
)
# SPICE's factors. Those that are units too are in doubt only where they touch the number.
_FACTOR = re.compile(
    r"(\s*(?:[fpnuµμk]|[mM][eE][gG])(?!\S*\s+\w)|[fpnuµμkmKMGTUP]|[afgtxX]\d"
    r"|[mM][eE][gG])(?![^\W\d])(?![/^²³])"
)
_RARE_FACTOR = re.compile(r"[agtxX](?![\w/^²³])")  # far more often grams, tonnes or times
_SUFFIX = re.compile(r"\s*[\[(]?([^\s,;|\])]+)[\])]?(\s+\w)?")
_OPENING = re.compile(r"\s*(?:(?:np\.)?array\()?([\[(]+)")
_NEXT_LINE = re.compile(r"\n(.*)")
_ROW = re.compile(
    rf"\s*(?:(?:\d+\*)?(?>{NUMBER})(?:\s*[,;]\s*|\s+|(?=-)|$)"
    rf"|(?>{_FUSED})\s*|\*{{3,}}\s*|nan\b[\s,]*)+/?",
    re.I,
)


class Numerals(NamedTuple):
    value: list[float] | str  # empty if there is no number; text for what stands in for one
    suffix: str = ""  # perhaps a unit
    bare: list[float] | None = None  # the numbers, if the suffix may be a factor instead
    is_doubtful: bool = False  # the suffix is taken for a unit, although it could be a factor


def read_numerals(rest: str, text: str = "", end: int = 0) -> Numerals:
    """Those that `rest` begins with. An array may go on in the lines of `text` after `end`."""
    rest = rest.replace("\u2212", "-")
    if opening := _OPENING.match(rest):
        return _bracketed(rest[opening.start(1) :], text, end)
    found = _leading(rest.strip())
    is_open = not rest.strip() or (
        found.value and not (isinstance(found.value, str) or found.suffix)
    )
    return _with_next_lines(found, rest, text, end) if is_open else found


def stands_apart(numerals: Numerals, captured: str, beyond: str) -> Numerals:
    """For a pattern's group: `beyond` follows it, and may hold its exponent, factor or unit."""
    assert isinstance(numerals.value, list)
    return _suffixed(numerals.value, captured + beyond, beyond)


def _leading(text: str) -> Numerals:
    if (_NO_NUMBER.match(text) and not _REPEATED.match(text)) or re.match(_FUSED, text):
        return Numerals(text.split()[0][:40])
    numbers: list[float] = []
    found, end = _WHOLE_NUMBER.match(text) or _NEXT_NUMBER.match(text), 0
    while found:
        numbers += [number_in(found[2])] * int(found[1] or 1)
        end, found = found.end(), _NEXT_NUMBER.match(text, found.end())
    return _suffixed(numbers, text, text[end:]) if numbers else Numerals([])


def _suffixed(numbers: list[float], text: str, after: str) -> Numerals:
    following = after.lstrip(" \t,;")
    if _NO_NUMBER.match(following):
        return Numerals(text[:40])
    if re.match(_FUSED, following):
        return Numerals(Unreadable.because(text, "two of its numbers have no blank between them"))
    if _ELIDED.match(after) and re.search(r"\d", after):
        return Numerals(Unreadable.because(text, "entries are left out of it; print them all"))
    if _EXPONENT.match(after):
        return Numerals(Unreadable.because(text, "its exponent is not in a form like 1.5E+06"))
    suffix = _SUFFIX.match(after)
    word = suffix[1].rstrip(".") if suffix and not (suffix[2] and suffix[1] == "in") else ""
    if factor := _FACTOR.match(after):
        why = f"{factor[1].strip()} may be a factor; print a plain number, or state that unit"
        return Numerals(Unreadable.because(text, why), word, numbers)
    if last := re.match(NUMBER, following):
        attached = following[last.end() :]  # to the last entry, as in 1.5 2.5mm
        is_factor = _FACTOR.match(attached) or _RARE_FACTOR.match(attached)
        if is_factor or (is_unit(attached.partition(" ")[0]) and attached[0] != "/"):
            return _suffixed([*numbers, number_in(last[0])], text, attached)
    return Numerals(numbers, word, is_doubtful=bool(_RARE_FACTOR.match(after)))


def _bracketed(rest: str, text: str, end: int) -> Numerals:
    """As NumPy prints it: perhaps nested, and over many lines."""
    parts, depth = [rest], _depth(rest)
    while depth > 0 and (line := _NEXT_LINE.match(text, end)):
        if line[1].strip() and not re.match(r"[\s\[\](),]*([-+.\d]|nan|inf|$)", line[1]):
            break
        parts.append(line[1])
        depth, end = depth + _depth(line[1]), line.end()
    whole = " ".join(parts).replace("\u2212", "-")
    found = _leading(re.sub(r"\s*[\[\]()][\s\[\](),]*", " ", whole).strip())
    if depth > 0 and found.value and not isinstance(found.value, str):
        return Numerals(Unreadable.because(whole, "its bracket is not closed"))
    return found


def _depth(line: str) -> int:
    return line.count("[") + line.count("(") - line.count("]") - line.count(")")


def _with_next_lines(found: Numerals, rest: str, text: str, end: int) -> Numerals:
    """Lines of numbers alone go on with an array after a comma, or if they are written alike."""
    assert isinstance(found.value, list)
    numbers, before = list(found.value), rest
    while (line := _NEXT_LINE.match(text, end)) and _ROW.fullmatch(line[1]):
        more = _leading(line[1].strip())
        is_announced = not before.strip() or before.rstrip().endswith(",")
        if (
            len(numbers) == 1
            and not is_announced
            and _styles(line[1], True) != _styles(before, True)
        ):
            break
        if isinstance(more.value, str):
            return more
        is_alike = len(numbers) > 1 and _styles(line[1]) <= _styles(before)
        if not (is_announced or is_alike) or (not before.strip() and len(_styles(line[1])) > 1):
            why = "the numbers on the next line may belong to it; use brackets, or a pattern"
            return Numerals(Unreadable.because(rest or line[1], why))
        numbers += more.value
        before, end = line[1], line.end()
    return Numerals(numbers)


def _styles(line: str, with_digits: bool = False) -> set[int]:
    """Whole numbers give 0; others give 1, or their count of decimals."""
    decimals = (each.partition(".")[1:] for each in re.findall(NUMBER, line))
    return {len(point + rest) if with_digits else len(point) for point, rest in decimals}
