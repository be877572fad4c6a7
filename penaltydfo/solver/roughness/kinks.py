"""Finding the pieces of kinked outputs, from their slopes at the points that surprise us."""

from typing import NamedTuple

import numpy as np

from penaltydfo.solver.models.kinked.piece import Reading
from penaltydfo.solver.models.kinked.pieces import Pieces
from penaltydfo.solver.search.findings import Finding, Kind
from penaltydfo.solver.search.noise import CLEAR
from penaltydfo.solver.search.retries import first_usable
from penaltydfo.solver.search.search import Search
from penaltydfo.solver.task import Point
from penaltydfo.support.arrays import TINY

_CLEAR_OF_THE_KINK = 1e-3  # of the distance to it, which the misfit over the slope estimates
_SHORTEST, _LONGEST = 1e-6, 0.2  # of the step
_LOCAL = 1e-3  # scaled: noise may ask for a nudge this long, however short the step


class Cluster(NamedTuple):
    """A point, and others so close to it that they give its slopes."""

    centre: Point
    around: list[Point]


def begin(search: Search, output: int, bend: float, line: dict[float, Point]) -> None:
    """Model an output by pieces, starting with those at both ends of a line across its kink."""
    places = sorted(line)
    length = float(np.abs((line[1.0].x - line[0.0].x) / search.scale).max())
    ends = [(line[0.0], line[places[1]]), (line[1.0], line[places[-2]])]
    nudge = _nudge(search, output, length, abs(bend) / length, abs(bend) / 10)
    clusters = [surround(search, end, nudge, beside) for end, beside in ends]
    readings = [_reading(search, output, cluster) for cluster in clusters]
    pieces = Pieces(np.sign(bend), search.scale, readings)
    search.findings.record(output, Finding(Kind.KINKED, search.x), pieces)
    search.remodel()


def study(search: Search, trial: Point, output: int, misfit: float) -> tuple[bool, list[Point]]:
    """Whether the slopes at this point show a new piece, and the points that measured them."""
    length = float(np.abs(search.step_to(trial.x)).max())
    nudge = _nudge(search, output, length, search.findings.pieces[output].slope, abs(misfit))
    cluster = surround(search, trial, nudge)
    if not cluster.around:
        return False, []
    is_new = {
        each: pieces.add(_reading(search, each, cluster))
        for each, pieces in search.findings.pieces.items()
    }
    search.remodel()
    return is_new[output], cluster.around


def surround(search: Search, point: Point, length: float, known: Point | None = None) -> Cluster:
    """A usable point along each axis, but for the one that a known neighbour stands in for."""
    origin, region = search.step_to(point.x), search.region()
    axes = np.ones(len(origin), bool)
    if known:
        axes[np.abs((known.x - point.x) / search.scale).argmax()] = False
    forward = region.upper - origin >= np.minimum(length, origin - region.lower)
    steps = np.diag(np.where(forward, length, -length))
    attempts = ((region.clip(origin + sign * steps), axes) for sign in (1, -1))
    found = first_usable(search, attempts, "slopes", {point.x.tobytes()})
    return Cluster(point, [*([known] if known else []), *found.values()])


def _nudge(search: Search, output: int, length: float, slope: float, misfit: float) -> float:
    clear = _CLEAR_OF_THE_KINK * min(length, misfit / (slope + TINY))
    above_noise = CLEAR * search.noise.level(search.values)[output] / (slope + TINY)
    longest = max(_LONGEST * length, _LOCAL)
    return float(min(max(clear, _SHORTEST * length, above_noise), longest))


def _reading(search: Search, output: int, cluster: Cluster) -> Reading:
    points, values = map(np.array, zip(cluster.centre, *cluster.around, strict=True))
    noise, value = float(search.noise.level(values[0])[output]), float(values[0, output])
    return Reading(points[0], value, points[1:] - points[0], values[1:, output] - value, noise)
