"""Texts with placeholders: a program's templates, and the words of its command."""

import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from penaltydfo.problem.variables.number_format import NumberFormat, plainly
from penaltydfo.support.text import array_of, sniff

_PLACEHOLDER = re.compile(r'\{\{\s*(?:"([{}]+)"|([^{}\n]+?))\s*\}\}', re.ASCII)
_ENCODINGS = ("utf-8", "cp1252", "cp1251", "gbk", "cp932")  # in which a name may be spelt
_LARGEST = 500_000_000  # bytes

Places = Mapping[str, list[int]]  # the entries of x that each name stands for


def places_of(names: Sequence[str], count: int) -> Places:
    """By position, by name, and by the name of a whole array."""
    places: dict[str, list[int]] = {}
    for index, name in enumerate(names):
        places.setdefault(array_of(name), []).append(index)
    places |= {f"x[{index}]": [index] for index in range(count)}
    return places | {name: [index] for index, name in enumerate(names)}


class Placeholder(NamedTuple):
    text: str
    spellings: list[str]  # of its name; the likeliest is first
    format: NumberFormat | None

    def entries(self, places: Places) -> list[int]:
        return next((places[name] for name in self.spellings if name in places), [])


class Deck:
    """A placeholder that names no variable is left as it is."""

    def __init__(self, text: str, is_bytes: bool = False) -> None:
        self._parts: list[str | Placeholder] = []
        self._is_bytes, end = is_bytes, 0
        for found in _PLACEHOLDER.finditer(text):
            part = found[1] or _placeholder(found[0], found[2], is_bytes)
            self._parts += [text[end : found.start()], part]
            end = found.end()
        self._parts.append(text[end:])
        self.placeholders = [part for part in self._parts if isinstance(part, Placeholder)]

    def fill(self, x: Sequence[float | str], places: Places) -> str:
        def written(part: Placeholder) -> str:
            values = [x[index] for index in part.entries(places)]
            return " ".join(self._write(part, each) for each in values) if values else part.text

        return "".join(part if isinstance(part, str) else written(part) for part in self._parts)

    def _write(self, part: Placeholder, value: float | str) -> str:
        if not isinstance(value, str):
            return part.format.write(value) if part.format else plainly(value)
        if part.format:
            raise ValueError(f"{part.text} has a number's format, but it stands for {value!r}")
        return value.encode().decode("latin-1") if self._is_bytes else value


class Template:
    """Its bytes are never decoded, unless each character takes several, so any code page stays."""

    def __init__(self, path: Path, target: str) -> None:
        self.path, self.target = path, target
        if path.stat().st_size > _LARGEST:
            raise ValueError(f"the template {path} is over {_LARGEST // 10**6} MB")
        self.data = path.read_bytes()
        encoding = sniff(self.data)[0]
        self._codec = "latin-1" if encoding == "utf-8" else encoding
        try:
            self.deck = Deck(self.data.decode(self._codec, "surrogatepass"), encoding == "utf-8")
        except UnicodeDecodeError:
            raise ValueError(f"the template {path} is damaged {encoding} text") from None

    def fill(self, x: Sequence[float], places: Places) -> bytes:
        return self.deck.fill(x, places).encode(self._codec, "surrogatepass")


def _placeholder(text: str, body: str, is_bytes: bool) -> Placeholder:
    name, _, spec = body.rpartition(":")
    number_format = NumberFormat.parse(spec) if name else None
    name = name.rstrip(" \t") if number_format else body
    spellings = []
    for encoding in _ENCODINGS if is_bytes else ():
        with suppress(UnicodeDecodeError):
            spellings.append(name.encode("latin-1").decode(encoding))
    return Placeholder(text, spellings or [name], number_format)
