"""A few points along a poor step, which tell a kink and a jump from a mere bend."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from penaltydfo.solver.search.findings import Kind
from penaltydfo.solver.search.noise import CLEAR, VISIBLE
from penaltydfo.solver.search.search import Search
from penaltydfo.solver.task import Point
from penaltydfo.support.arrays import Array

_NUDGE, _LONGEST_NUDGE = 1e-3, 0.1  # of the step, for the slopes at its ends
_STRAIGHT = 0.05  # of the misfit: a line that bends less leaves the blame with the models
_MATTERS = 0.2  # of the misfit: a smaller bend or jump does not explain it
_WIDER, _WIDE = 2.0, 1e-2  # times the step, and scaled: how far a second look goes either way
_SHARP = 0.45  # of the distance from the tangents' corner to a smooth curve
_HALVINGS, _UNDIMINISHED = 3, 0.7  # of its size, that jumps keep in each; a slope keeps half


class Profile(NamedTuple):
    kind: Kind | None  # None if the output is smooth along this line
    size: float = 0.0  # of the jump, or of the change of slope over the whole step


def look_along(
    search: Search, trial: Point, output: int, misfit: float
) -> tuple["Transect", Profile]:
    """Along the step. If that is straight, a kink behind the point may have misled the models."""
    line = Transect(search, trial, output)
    if (profile := line.profile(misfit)).kind or not line.is_straight:
        return line, profile
    step = search.step_to(trial.x)
    ends = straddle(search, step * max(_WIDER, _WIDE / np.abs(step).max()))
    if not ends or abs(bend := bends(search, ends)[output]) < _MATTERS * abs(misfit):
        return line, profile
    line = Transect(search, ends[1], output, ends[0])
    return line, line.profile(2 * bend)


def straddle(search: Search, step: Array) -> list[Point]:
    """The points at ∓step, between which a kink at the search's point lies in the middle."""
    region = search.region()
    step = step * (np.minimum(-region.lower, region.upper) >= np.abs(step))
    samples = search.evaluate([-step, step], "probe") if step.any() else []
    ends = [Point(x, values) for x, values in samples if values is not None]
    return ends if len(ends) == 2 else []


def bends(search: Search, ends: list[Point]) -> Array:
    return ends[0].values + ends[1].values - 2 * search.values


class Transect:
    """The line from the search's point, at t = 0, to another, at t = 1."""

    def __init__(self, search: Search, end: Point, output: int, start: Point | None = None) -> None:
        start = start or search.here
        self._search, self._output, self._origin = search, output, search.step_to(start.x)
        self._step = search.step_to(end.x) - self._origin
        self.points = {0.0: start, 1.0: end}
        self.is_straight = self._has_failed = False
        self._edge = 1.0  # after a jump is found, the points from here on lie beyond it

    def profile(self, misfit: float) -> Profile:
        found = self._profile(abs(misfit))
        return Profile(None) if self._has_failed else found

    def beyond_the_jump(self) -> list[Point]:
        return [point for t, point in self.points.items() if t >= self._edge]

    def _profile(self, misfit: float) -> Profile:
        search, at = self._search, self._at
        noise = search.noise.close_up(search.values)[self._output]
        nudge = float(np.clip(CLEAR * noise / misfit, _NUDGE, _LONGEST_NUDGE))
        chord, first = at(1.0) - at(0.0), (at(nudge) - at(0.0)) / nudge
        if abs(chord - first) < _STRAIGHT * misfit:
            self.is_straight = True
            return Profile(None)
        last = (at(1.0) - at(1 - nudge)) / nudge
        if nudge * abs(last - first) >= _MATTERS * misfit:  # a jump lies within one of the nudges
            gentler = min(first, last, key=abs)
            if (jump := self._jump(gentler, gentler, misfit)).kind:
                return jump
        bend = last - first
        is_bend = (
            min(first, last) < chord < max(first, last) and abs(bend) > VISIBLE * noise / nudge
        )
        if is_bend and self._is_sharp(first, chord, last):
            return Profile(Kind.KINKED, bend)
        return self._jump(min(first, last), max(first, last), misfit)

    def _is_sharp(self, first: float, chord: float, last: float) -> bool:
        """A kink lies where the two tangents meet. A smooth curve passes at a distance."""
        t = (last - chord) / (last - first)
        off_corner = self._at(t) - self._at(0.0) - first * t
        rounded = t * (1 - t) * (last - first) / 2
        return abs(off_corner) < _SHARP * abs(rounded)

    def _jump(self, least: float, most: float, misfit: float) -> Profile:
        """Halve the stretch that holds most of what no slope between these two explains."""

        def excess(ends: tuple[float, float]) -> float:
            change, length = self._at(ends[1]) - self._at(ends[0]), ends[1] - ends[0]
            return change - float(np.clip(change, least * length, most * length))

        ends = max(pairwise(sorted(self.points)), key=lambda each: abs(excess(each)))
        size = abs(excess(ends))
        for halving in range(1, _HALVINGS + 1):
            if not size > _MATTERS * misfit:
                return Profile(None)
            halves = pairwise((ends[0], (ends[0] + ends[1]) / 2, ends[1]))
            ends = max(halves, key=lambda each: abs(excess(each)))
            if not abs(excess(ends)) > _UNDIMINISHED**halving * size:
                return Profile(None)
        self._edge = ends[1]
        return Profile(Kind.JUMPING, excess(ends))

    def _at(self, t: float) -> float:
        """NaN once a point has failed, after which none is paid for."""
        if t not in self.points and not self._has_failed:
            ((x, values),) = self._search.evaluate([self._origin + t * self._step], "probe")
            self._has_failed = values is None
            self.points |= {} if values is None else {t: Point(x, values)}
        return np.nan if self._has_failed else float(self.points[t].values[self._output])
