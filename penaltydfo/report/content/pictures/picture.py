"""A plot as numbers: what the page draws."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from penaltydfo.support.arrays import Array

_WIDE = 300.0  # a range of positive values that is better seen in logarithms


class Trace(NamedTuple):
    """`style` begins with "dots", "rings", "line", "steps" or "failed". A NaN breaks a line."""

    style: str
    x: Array
    y: Array
    label: str = ""  # for the key


class Axis(NamedTuple):
    low: float
    high: float
    is_logarithmic: bool = False
    title: str = ""
    is_count: bool = False

    @classmethod
    def around(cls, arrays: Sequence[Array], title: str = "", may_be_log: bool = True) -> "Axis":
        values = np.concatenate([np.ravel(each) for each in arrays])
        if not (values := values[np.isfinite(values)]).size:
            return cls(0.0, 1.0, title=title)
        # Values that rise evenly from near zero span a wide range too.
        is_wide = 0 < _WIDE * values.min() < values.max() > 10 * np.median(values)
        if may_be_log and is_wide:
            low, high = padded(np.log10(values))
            return cls(10**low, 10**high, True, title)
        return cls(*padded(values), title=title)


class Picture(NamedTuple):
    title: str
    across: Axis
    up: Axis
    traces: Sequence[Trace]
    guides: dict[str, float] = {}  # levels to mark


class Gallery(NamedTuple):
    title: str
    note: str
    pictures: Sequence[Picture]


def padded(values: Array) -> tuple[float, float]:
    low, high = float(values.min()), float(values.max())
    margin = max(0.05 * (high - low), 1e-9 * abs(low), 1e-300) if high > low else abs(low) / 10 or 1
    return low - margin, high + margin
