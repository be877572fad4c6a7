"""Text as people save it, and text that is safe to show."""

import codecs
import difflib
import re
from collections.abc import Iterable
from decimal import ROUND_CEILING, Context

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32-le"),
    (codecs.BOM_UTF32_BE, "utf-32-be"),
    (codecs.BOM_UTF8, "utf-8"),
    (codecs.BOM_UTF16_LE, "utf-16-le"),
    (codecs.BOM_UTF16_BE, "utf-16-be"),
)
# Fortran may write D or Q for E, and leaves the letter out before an exponent of three digits.
NUMBER = r"[-+]?(?:\d*\.\d+[-+]\d{3}(?![.\d])|(?:\d+\.?\d*|\.\d+)(?:[eEdDqQ][-+]?\d+)?)"
_CONTROL = re.compile("[\x00-\x1f\x7f-\x9f\u2028\u2029\u202a-\u202e\u2066-\u2069\ud800-\udfff]")


def sniff(data: bytes) -> tuple[str, int]:
    """The encoding that the first bytes reveal, and the length of its byte-order mark."""
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding, len(mark)
    if len(data) >= 4 and data[0] and data[2] and not data[1] and not data[3]:
        return "utf-16-le", 0
    if len(data) >= 4 and data[1] and data[3] and not data[0] and not data[2]:
        return "utf-16-be", 0
    return "utf-8", 0


def decode(data: bytes) -> str:
    """Unicode in any usual form; failing that, Windows-1252."""
    encoding, start = sniff(data)
    try:
        return data[start:].decode(encoding)
    except UnicodeDecodeError:
        return data[start:].decode("cp1252" if encoding == "utf-8" else encoding, "replace")


def number_in(text: str) -> float:
    """Of a text that matches NUMBER."""
    return float(re.sub(r"[dDqQ]|(?<=\d)(?=[-+])", "e", text))


def array_of(name: str) -> str:
    """stress, of stress[2]."""
    return re.sub(r"\[\d+\]$", "", name)


def is_plain_name(name: str) -> bool:
    """A program's remarks, such as "Doing analysis at TEMP", have several words."""
    return " " not in name


def near_match(name: str, known: Iterable[str]) -> str:
    """The end of an error message, if there is such a name."""
    folded = {other.casefold(): other for other in known}
    close = difflib.get_close_matches(name.casefold(), folded, 1, 0.6)
    close = close or [other for other in folded if name.casefold() in re.split(r"[\W_]", other)]
    return f". Did you mean {folded[close[0]]!r}?" if close else ""


def normalised(text: str) -> str:
    """With plain newlines, and without DOS's end-of-file mark."""
    return text.replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a")


def printable(text: str) -> str:
    """The text with its control characters spelt out, so that it cannot steer a terminal."""
    return _CONTROL.sub(lambda found: found[0].encode("unicode_escape").decode(), text)


def plural(count: int, noun: str) -> str:
    return f"{count} {noun}" + "s" * (count != 1)


def at_most(bound: float) -> str:
    """Two digits, rounded up so that it stays a bound."""
    return f"{float(Context(2, ROUND_CEILING).create_decimal(repr(float(bound)))):g}"


def listing(names: list[str], most: int = 6) -> str:
    rest = f" and {len(names) - most} more" if len(names) > most else ""
    return ", ".join(names[:most]) + rest
