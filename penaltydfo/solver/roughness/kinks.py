"""Finding the pieces of kinked outputs, from their slopes at the points that surprise us."""

from collections import deque
from functools import reduce

import numpy as np

from penaltydfo.solver.models.kinked.pieces import Pieces, Reading
from penaltydfo.solver.search.findings import Finding, Kind
from penaltydfo.solver.search.noise import CLEAR, VISIBLE
from penaltydfo.solver.search.retries import first_usable
from penaltydfo.solver.search.search import Search
from penaltydfo.solver.task import Point
from penaltydfo.support.arrays import TINY, Array

_SHARE = 0.3  # of the largest weighted misfit; and of the way to the kink, for a noisy output
_CLEAR_OF_THE_KINK = 1e-3  # of the distance to it, which the misfit over the slope estimates
_SHORTEST, _LONGEST = 1e-6, 0.2  # of the step
_LOCAL = 1e-3  # scaled: noise may ask for a nudge this long, however short the step
_TELLING = 6  # slopes: if so many fit no known piece, the rest are measured too
_REUSED = 8  # of the latest clusters, when another output turns out to be kinked


class Kinks:
    """A cluster is a point, and then others so close to it that they give every output's slopes."""

    def __init__(self, search: Search) -> None:
        self._search = search
        self._clusters: deque[list[Point]] = deque(maxlen=_REUSED)  # those with all the slopes

    def begin(self, output: int, bend: float, line: dict[float, Point]) -> None:
        """Model an output by pieces, with those at both ends of a line across its kink."""
        search = self._search
        length = float(np.abs((line[1.0].x - line[0.0].x) / search.scale).max())
        nudge = self._nudge(output, length, abs(bend) / length, abs(bend) / 10)
        for end in (line[1.0], line[0.0]):
            self._measure(end, nudge)
            pieces = reduce(self._with, self._clusters, Pieces(output, float(np.sign(bend))))
            if len(pieces.readings) > 1:  # with the same slopes at both ends, it was no kink
                search.findings.record(output, Finding(Kind.KINKED, search.x), pieces)
                break
        search.remodel()

    def to_blame(self, trial: Point, misfits: Array) -> int | None:
        """The kinked output that spoilt this step, if one did."""
        search, noise = self._search, self._search.noise
        if not search.findings.pieces:
            return None
        errors = np.maximum(VISIBLE * noise.close_up(search.values), 1.5 * noise.scatter)
        misfits = np.where(np.abs(misfits) > errors, misfits, 0.0)
        weighted = np.abs(search.multipliers * misfits)
        relative = np.abs(misfits) / (search.models.slopes + TINY)
        output = max(search.findings.pieces, key=lambda i: (weighted[i], relative[i]))
        broke = not search.multipliers[output] and min(trial.values[output], misfits[output]) > 0
        return output if broke or weighted[output] > _SHARE * weighted.max() else None

    def study(self, trial: Point, output: int, misfit: float) -> tuple[bool, list[Point]]:
        """Whether the slopes at this point show a new piece, and the points that measured them."""
        search, before = self._search, len(self._search.findings.pieces[output].readings)
        length = float(np.abs(search.step_to(trial.x)).max())
        nudge = self._nudge(output, length, float(search.models.slopes[output]), abs(misfit))
        around = self._measure(trial, nudge, output)
        search.remodel()
        return len(search.findings.pieces[output].readings) > before, around

    def _measure(self, point: Point, length: float, output: int | None = None) -> list[Point]:
        """Slopes in one direction after another, until they show a known piece of this output."""
        search, cluster, width = self._search, [point], self._search.oracle.width
        origin, region, steps = search.step_to(point.x), search.region(), self._steps(point, length)
        for batch in np.split(steps, [] if output is None else range(width, len(steps), width)):
            every = np.ones(len(batch), bool)
            attempts = ((region.clip(origin + sign * batch), every) for sign in (1, -1))
            taken = {each.x.tobytes() for each in cluster}
            cluster += first_usable(search, attempts, "slopes", taken).values()
            if output is None or not 1 < len(cluster) <= min(_TELLING + 1, len(steps)):
                continue
            if search.fitted_pieces[output].owner(self._reading(output, cluster)) is not None:
                break
        if len(cluster) > len(steps):
            self._clusters.append(cluster)
        for each, pieces in search.findings.pieces.items() if len(cluster) > 1 else ():
            search.findings.pieces[each] = self._with(pieces, cluster)
        return cluster[1:]

    def _steps(self, point: Point, length: float) -> Array:
        """Orthogonal ones. The first mix all the variables with room, so that each tells much."""
        region = self._search.region().seen_from(self._search.step_to(point.x))
        steps = np.diag(np.where(region.upper >= -region.lower, 1.0, -1.0))
        has_room = np.minimum(region.upper, -region.lower) >= length
        draws = np.random.default_rng(self._search.evaluations).normal(size=[has_room.sum()] * 2)
        return length * np.vstack([np.linalg.qr(draws)[0] @ steps[has_room], steps[~has_room]])

    def _with(self, pieces: Pieces, cluster: list[Point]) -> Pieces:
        """A piece that has the slopes there, but not the value, shows the output's scatter."""
        search, reading = self._search, self._reading(pieces.output, cluster)
        fitted = search.fit_pieces(pieces)
        if (owner := fitted.owner(reading)) is None and len(cluster) <= len(search.x):
            return pieces
        if owner is not None and search.task.accepts_gap:
            search.noise = search.noise.with_jump(pieces.output, fitted.jump(reading, owner))
        return pieces.with_reading(reading, owner, search.x, search.scale)

    def _reading(self, output: int, cluster: list[Point]) -> Reading:
        points, values = map(np.array, zip(*cluster, strict=True))
        noise = self._search.noise.close_up(values[0])[output]
        return Reading(points, values[:, output], float(noise))

    def _nudge(self, output: int, length: float, slope: float, misfit: float) -> float:
        """Short of the kink, but long enough for the slopes to show above the noise."""
        noise, slope = self._search.noise.close_up(self._search.values)[output], slope + TINY
        clear = _CLEAR_OF_THE_KINK * min(length, misfit / slope)
        above_noise = np.clip(_SHARE * misfit, VISIBLE * noise, CLEAR / 2 * noise) / slope
        longest = max(_LONGEST * length, _LOCAL)
        return float(min(max(clear, _SHORTEST * length, above_noise), longest))
