"""What is known of a front, how far it may lie from the line through its points, and where to look.

Both objectives are minimised here. Distances are shares of `units`, and count the larger of the
changes in the two.
"""

import math
from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from penaltydfo.support.arrays import TINY, Array

_OF_SIZE = 0.2  # a unit is at least this share of an objective's size
_TIE = 0.05  # of the tolerance: a gain that is no reason to give anything up
_CAUTION = 1.5  # times the sag that the neighbouring spans suggest
_LONGEST = 0.75  # of a span that the slopes at its ends may speak for
_INFLECTED = (
    0.2  # a span's error over its length, for each radian by which its ends turn opposite ways
)


class Knot(NamedTuple):
    """A design on the front."""

    values: Array
    gaps: Array  # by which each may be too high
    slope: float  # of the second against the first; NaN if nothing tells


class Probe(NamedTuple):
    """A search for the least of one objective, with the other at most at a level."""

    aim: int
    level: float


class Span(NamedTuple):
    """From one knot to the next."""

    error: float  # of the line; across a break, of its two ends
    is_broken: bool
    probe: Probe  # the best to make next


class Curve:
    def __init__(
        self, knots: Sequence[Knot], probed: Sequence[tuple[Probe, Knot]], tolerance: float
    ) -> None:
        """`probed` has what each probe has found."""
        self._probed, self._tolerance = probed, tolerance
        values = np.array([each.values for each in knots])
        self.kept = _unbeaten(values, np.zeros(2))
        self.kept = _unbeaten(values, _TIE * tolerance * _units(values[self.kept]))
        self.units = _units(values[self.kept])
        self.least = values.min(axis=0)
        short = ((values - self.least) / self.units).max(axis=1)
        if short.min() <= tolerance / 2:  # one design is as good as the best in both
            self.kept = [int(short.argmin())]
        self.knots = [knots[index] for index in self.kept]
        sags = _sags(np.diff(values[self.kept] / self.units, axis=0))
        self.spans = [
            self._span(*pair, sag) for pair, sag in zip(pairwise(self.knots), sags, strict=True)
        ]
        doubts = self.doubts = [self._doubt(each) for each in self.knots]
        own = [s.error + max(pair) for s, pair in zip(self.spans, pairwise(doubts), strict=True)]
        self.errors: list[float] = own or [doubts[0] + float(short.min())]

    def polish(self, aim: int) -> Probe | None:
        """Where nothing holds the other objective at this one's end, it may be needlessly high."""
        level = self.least[aim] + _TIE * self._tolerance * self.units[aim] / 2
        return Probe(1 - aim, float(level)) if np.isnan(self.knots[-aim].slope) else None

    def _doubt(self, knot: Knot) -> float:
        """Where the front is steep, a gap in the second objective hardly moves it."""
        slope = -knot.slope * self.units[0] / self.units[1]
        shares = np.array([slope, 1.0]) / (1 + slope) if slope >= 0 else np.ones(2)
        return float((shares * knot.gaps / self.units).max())

    def _span(self, left: Knot, right: Knot, sag: float) -> Span:
        highest = np.array([right.values[0], left.values[1]])
        lowest = np.array([left.values[0], right.values[1]])
        sides, near = (highest - lowest) / self.units, self._tolerance * self.units
        # A probe that found nothing better than a knot has shown a part of the box to be empty.
        floor, is_broken = lowest.copy(), False
        for (aim, level), found in self._probed:
            other = 1 - aim
            if found.values[aim] >= highest[aim] - 3 * _TIE * near[aim] and level < highest[other]:
                floor[other] = max(floor[other], level)
                # Its own gap may hide the little that the line would have gained at its level.
                share = (level - lowest[other]) / (highest - lowest)[other]
                is_broken |= bool(share * (highest - lowest)[aim] > found.gaps[aim])
        open_sides = (highest - floor) / self.units
        if (floor > lowest + near).any():
            limited = int(((floor - lowest) / self.units).argmax())
            is_alone = np.isnan((right, left)[limited].slope)  # as a stair is
            step = near[limited] / 2 if is_alone else (highest - floor)[limited] / 2
            probe = Probe(1 - limited, highest[limited] - step)
            return Span(float((open_sides if is_broken else sides).min()), is_broken, probe)
        error, limited = self._bulge(left, right, sides, sag), int(open_sides.argmax())
        pieces = max(math.ceil(math.sqrt(error / (0.7 * self._tolerance))), 2)
        level = floor[limited] + (highest - floor)[limited] * (pieces // 2) / pieces
        return Span(error, False, Probe(1 - limited, float(level)))

    def _bulge(self, left: Knot, right: Knot, sides: Array, sag: float) -> float:
        """A front that bends one way lies in the triangle of the line and the two tangents."""
        length, chord = float(np.hypot(*sides)), math.atan2(sides[1], sides[0])
        box = float(sides.prod() / sides.sum())
        tangents = np.arctan(-np.array([left.slope, right.slope]) * self.units[0] / self.units[1])
        turns = np.tan((np.where(np.isnan(tangents), [np.pi / 2, 0.0], tangents) - chord) * [1, -1])
        if sides.max() > _LONGEST:
            return box
        height = abs(turns.prod() / (turns.sum() + TINY))
        if turns.prod() < 0:
            height = _INFLECTED * float(np.abs(turns).sum())
        return min(box, max(length * height, sag) / (math.cos(chord) + math.sin(chord)))


def _sags(chords: Array) -> list[float]:
    """Of an arc over each, with the curvature that its neighbours show. It needs no multiplier,
    which may be wrong.
    """
    lengths, angles = np.hypot(*chords.T), np.arctan2(*chords.T)
    bends = 2 * np.abs(np.diff(angles)) / (lengths[1:] + lengths[:-1])
    around = (bends[max(place - 1, 0) : place + 1] for place in range(len(chords)))
    pairs = zip(around, lengths.tolist(), strict=True)
    return [_CAUTION * own.mean() * length**2 / 8 if len(own) else 0.0 for own, length in pairs]


def _units(values: Array) -> Array:
    return np.maximum(np.ptp(values, axis=0), _OF_SIZE * np.abs(values).min(axis=0)) + TINY


def _unbeaten(values: Array, ties: Array) -> list[int]:
    """In the order of the first objective."""
    kept: list[int] = []
    for index in np.lexsort(values.T[::-1]).tolist():
        if kept and values[index, 1] >= values[kept[-1], 1] - ties[1]:
            continue
        while kept and values[index, 0] <= values[kept[-1], 0] + ties[0]:
            kept.pop()
        kept.append(index)
    return kept


def unbeaten(values: Array) -> list[int]:
    return _unbeaten(values, np.zeros(2))
