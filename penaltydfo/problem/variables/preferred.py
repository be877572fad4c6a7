"""The preferred numbers of IEC 60063, in which resistors and capacitors come."""

import math

from penaltydfo.support.text import listing

_E24 = (
    10, 11, 12, 13, 15, 16, 18, 20, 22, 24, 27, 30, 33, 36, 39, 43, 47, 51, 56, 62, 68, 75, 82, 91,
)  # fmt: skip
# The standard has 920 where its own rule gives 919.
_E192 = tuple(round(100 * 10 ** (place / 192)) + (place == 185) for place in range(192))
_SERIES = {f"E{count}": [10 * each for each in _E24[:: 24 // count]] for count in (3, 6, 12, 24)}
_SERIES |= {f"E{count}": list(_E192[:: 192 // count]) for count in (48, 96, 192)}


def preferred_numbers(name: str, series: str, lower: float, upper: float) -> list[float]:
    """For this variable, in all the decades that its bounds touch."""
    if (digits := _SERIES.get(series.strip().upper())) is None:
        raise ValueError(
            f"the values of {name} must be a list of numbers or one of "
            f"{listing(list(_SERIES), len(_SERIES))}, not {series!r:.40}"
        )
    if not (lower > 0 and 0 < upper < math.inf):
        raise ValueError(
            f"the series {series} has no end, so {name} needs a min above 0, and a max"
        )
    decades = range(math.floor(math.log10(lower)) - 1, math.floor(math.log10(upper)) + 2)
    return [float(f"{each}e{decade - 2}") for decade in decades for each in digits]
