"""Whether two spellings mean the same unit. Numbers are never converted."""

import itertools
import math
import re
import unicodedata
from collections import Counter
from functools import lru_cache

_Size = tuple[float, frozenset[tuple[str, int]]]  # a factor, and the powers of base units

_PREFIXES = {
    "f": 1e-15, "p": 1e-12, "n": 1e-9, "u": 1e-6, "μ": 1e-6, "m": 1e-3, "c": 1e-2, "d": 0.1,
    "h": 100.0, "k": 1e3, "M": 1e6, "meg": 1e6, "G": 1e9, "T": 1e12,
}  # fmt: skip
_BASES = ("m", "g", "s", "A", "K", "mol", "rad", "dB", "°C", "°F", "%")
# Each in terms of those before it.
_DERIVED = {
    "N": (1, "kg m/s2"), "Pa": (1, "N/m2"), "J": (1, "N m"), "W": (1, "J/s"), "V": (1, "W/A"),
    "Ω": (1, "V/A"), "ohm": (1, "Ω"), "Ohm": (1, "Ω"), "F": (1, "A s/V"), "H": (1, "V s/A"),
    "Hz": (1, "1/s"), "bar": (1e5, "Pa"), "L": (1e-3, "m3"), "l": (1, "L"), "Nm": (1, "N m"),
    "Wh": (3600, "J"), "sec": (1, "s"),
}  # fmt: skip
_WITHOUT_PREFIX = {
    "t": (1e3, "kg"), "min": (60, "s"), "h": (3600, "s"), "rpm": (1 / 60, "Hz"),
    "deg": (math.pi / 180, "rad"), "°": (1, "deg"), "degC": (1, "°C"), "C": (1, "°C"),
    "degF": (1, "°F"), "in": (0.0254, "m"), "inch": (1, "in"), "ft": (12, "in"),
    "lb": (0.45359237, "kg"), "lbf": (4.4482216, "N"), "psi": (1, "lbf/in2"), "ksi": (1e3, "psi"),
    "Nmm": (1, "N mm"), "atm": (101325, "Pa"),
}  # fmt: skip
_PREFIX_WORDS = {
    "pico": "p", "nano": "n", "micro": "u", "milli": "m", "centi": "c", "kilo": "k", "mega": "M",
    "giga": "G",
}  # fmt: skip
_WORDS = {
    "second": "s", "minute": "min", "hour": "h", "metre": "m", "meter": "m", "gram": "g",
    "ampere": "A", "amp": "A", "volt": "V", "watt": "W", "joule": "J", "newton": "N",
    "pascal": "Pa", "hertz": "Hz", "ohm": "Ω", "farad": "F", "henry": "H", "kelvin": "K",
    "celsius": "°C", "degrees celsius": "°C", "fahrenheit": "°F", "degree": "deg",
    "radian": "rad", "litre": "L", "liter": "L", "percent": "%", "decibel": "dB",
}  # fmt: skip
_IN_WORDS = re.compile(
    rf"\b({'|'.join(_PREFIX_WORDS)})?({'|'.join(sorted(_WORDS, key=len, reverse=True))})s?\b", re.I
)
_ALSO_WORDS = ("in", "min")
_FACTOR = re.compile(r"(/?)\s*([^\W\d_]+|°[CF]?|%)(-?\d)?[\s*·.]*")
_ARBITRARY_ZERO = re.compile(r"(?i:db)\w{0,3}(/Hz)?|(°|(?i:deg)\w*) ?°?[CF]|C")
_symbols: dict[str, _Size] = {}


def is_unit(text: str) -> bool:
    return bool(_meanings(_plain(text)))


def has_true_zero(unit: str) -> bool:
    """Without one, as in decibels or degrees of temperature, a percentage means nothing."""
    return not _ARBITRARY_ZERO.fullmatch(_plain(unit))


def is_same_unit(one: str, other: str) -> bool:
    """Letter case counts only where it can: MM is mm, but MW is not mW."""
    first, second = _plain(one), _plain(other)
    pairs = list(itertools.product(_meanings(first), _meanings(second)))
    if not pairs:
        return first.replace(" ", "").casefold() == second.replace(" ", "").casefold()
    return any(math.isclose(a[0], b[0], rel_tol=1e-6) and a[1] == b[1] for a, b in pairs)


def is_another_unit(stated: str, wanted: str) -> bool:
    """For certain. After a voltage, "ch1" is a remark, and so are "in" and "min"."""
    pairs = list(itertools.product(_meanings(_plain(stated)), _meanings(_plain(wanted))))
    is_misspelt = any(symbol not in _symbols for _, symbol, _ in _FACTOR.findall(_plain(stated)))
    is_a_remark = (is_misspelt or stated in _ALSO_WORDS) and all(a[1] != b[1] for a, b in pairs)
    return bool(pairs) and not (is_a_remark or is_same_unit(stated, wanted))


def _plain(text: str) -> str:
    text = re.sub(r"\^|\*\*|[()]", "", unicodedata.normalize("NFKC", text)).strip()
    return _IN_WORDS.sub(
        lambda found: _PREFIX_WORDS.get((found[1] or "").lower(), "") + _WORDS[found[2].lower()],
        re.sub(r"\s+per\s+", "/", text),
    )


@lru_cache(maxsize=256)
def _meanings(text: str) -> list[_Size]:
    if not _symbols:
        _define_symbols()
    return _parse(text) if len(text) < 30 else []


def _parse(text: str) -> list[_Size]:
    text = re.sub(r"^1(?=/)", "", text)
    if not text or _FACTOR.sub("", text):
        return []
    meanings: list[_Size] = [(1.0, frozenset())]
    sign = 1
    for slash, symbol, digit in _FACTOR.findall(text):
        sign = -1 if slash else sign  # W/m K has both below the line
        alike = (size for name, size in _symbols.items() if name.lower() == symbol.lower())
        choices = [_symbols[symbol]] if symbol in _symbols else list(alike)
        meanings = [_times(a, b, sign * int(digit or 1)) for a in meanings for b in choices][:50]
    return meanings


def _times(one: _Size, other: _Size, power: int) -> _Size:
    powers = Counter(dict(one[1]))
    powers.update({base: power * own for base, own in other[1]})
    return one[0] * other[0] ** power, frozenset(each for each in powers.items() if each[1])


def _define_symbols() -> None:
    for name, (factor, made_of) in (
        dict.fromkeys(_BASES, (1, "")) | _DERIVED | _WITHOUT_PREFIX
    ).items():
        size, powers = _parse(made_of)[0] if made_of else (1.0, frozenset({(name, 1)}))
        _symbols[name] = factor * size, powers
        for prefix, multiple in () if name in _WITHOUT_PREFIX else _PREFIXES.items():
            _symbols.setdefault(prefix + name, (multiple * factor * size, powers))
