"""The floor at a kink: tangent planes that surround the point, as in Goldstein's test.

While the planes leave a way down, another is measured a short way along it. Either the objective
falls there, or that way is closed.
"""

import numpy as np

from penaltydfo.solver.gap import cutting, planes
from penaltydfo.solver.gap.floor import NEARBY, NOISE_MULTIPLE, SAFETY, Floor
from penaltydfo.solver.gap.planes import Plane
from penaltydfo.solver.search import geometry
from penaltydfo.solver.search.findings import Kind
from penaltydfo.solver.search.oracle import Point
from penaltydfo.solver.verdict.certificate import Certificate
from penaltydfo.solver.verdict.criteria import Criterion
from penaltydfo.solver.verdict.differences import Derivatives
from penaltydfo.support.arrays import TINY, Array

_SHARE_OF_SIZE = 1e-4  # of the objective: a gap that counts as near-optimal at a kink
_FIRST_DISTANCE, _FARTHEST = 3e-3, 0.05
_PLANES_PER_VARIABLE, _FEWEST_PLANES, _MOST_PLANES = 2, 8, 50  # that may be added
_SHORTEST_NUDGE, _CLEAR_OF_KINKS = 1e-8, 10.0  # the latter in nudges
_ERROR_AIMED_AT = 0.15  # of the target
_PATIENCE, _CLOSING = 4, 0.9  # planes, beside n / 2, in which the gap must shrink to this share
_FURTHER = 4.0


class Bundle:
    def __init__(self, criterion: Criterion, certificate: Certificate | None) -> None:
        self._criterion, self._merit = criterion, criterion.merit
        self._search = search = self._merit.search
        self._kinked = [i for i in search.findings.outputs(Kind.KINKED) if self._is_convex(i)]
        self._multipliers, self._noise = search.multipliers, self._merit.noise()
        self._target = max(_SHARE_OF_SIZE * self._merit.size(), NOISE_MULTIPLE * self._noise)
        slope = float(np.abs(search.multipliers) @ search.first_slopes) + TINY
        self._nudge = float(np.clip(2 * np.sqrt(self._noise / slope), _SHORTEST_NUDGE, 0.01))
        self._planes = [
            Plane.of(search, cluster)
            for cluster in search.findings.clusters
            if np.abs(search.step_to(cluster.centre.x)).max() <= _FARTHEST
        ]
        if certificate:
            self._planes.append(Plane.of_derivatives(certificate.derivatives))

    def floor(self) -> Floor | None:
        """None if it cannot be measured."""
        search, distance = self._search, _FIRST_DISTANCE
        if not (self._planes or self._add_plane(self._visit(0 * search.x))):
            return None
        best, lead = (latest := self._bound()), None
        patience = len(search.x) // 2 + _PATIENCE
        lows = [np.inf] * patience
        for _ in range(min(_PLANES_PER_VARIABLE * len(search.x) + _FEWEST_PLANES, _MOST_PLANES)):
            lows.append(self._left(best))
            if lows[-1] <= self._target or lows[-1] > _CLOSING * lows[-patience]:
                break
            step = latest.step * min(1.0, distance / (np.abs(latest.step).max() + TINY))
            point = self._visit(step)
            if (lead := self._descend(point)) or not self._add_plane(point):
                break
            latest = self._bound()
            best = min(best, latest, key=lambda each: each.deficit)
            wanted = np.sqrt(_ERROR_AIMED_AT * self._target / (latest.errors[-1] + TINY))
            distance = min(distance * float(np.clip(wanted, 0.3, 2)), _FARTHEST)
            distance = max(distance, _CLEAR_OF_KINKS * self._nudge)
        at = Derivatives(search.x, search.values, search.scale, best.gradients, 0 * best.gradients)
        estimate = self._criterion.judge(at, best.multipliers)
        level = self._merit.value(search.values) - self._left(best)
        return Floor(level, self._target, estimate, lead)

    def _is_convex(self, output: int) -> bool:
        """Whether this term enters Φ through the largest of its planes."""
        pieces = self._search.findings.pieces.get(output)
        return output > 0 and self._merit.rises_with(output) and not (pieces and pieces.sign < 0)

    def _left(self, bound: cutting.Bound) -> float:
        return SAFETY * (bound.deficit + self._noise)

    def _bound(self) -> cutting.Bound:
        """From checked planes alone."""
        passes = 0
        while True:
            found = cutting.bound(self._merit, self._planes, self._kinked, self._multipliers)
            self._multipliers, passes = found.multipliers, passes + 1
            used = (plane for plane, use in zip(self._planes, found.usage, strict=True) if use)
            unchecked = [plane for plane in used if plane.misses is None]
            for plane in unchecked:
                plane.check(self._search)
            if passes > 1 and not unchecked:
                return found

    def _visit(self, step: Array) -> Point | None:
        """Just off the step's end, which lies on the kinks of the planes."""
        search, region = self._search, self._search.region()
        sides = geometry.uneven(len(step) * (len(self._planes) + 1))[-len(step) :] - 0.5
        jitter = np.minimum(_CLEAR_OF_KINKS * self._nudge, 0.3 * NEARBY) * sides
        ((x, values),) = search.evaluate([region.clip(step + jitter)], "gap")
        return None if values is None else Point(x, values)

    def _descend(self, point: Point | None) -> Point | None:
        """A point along this line that is better by half the target."""
        search, value = self._search, self._merit.value
        lowest, here = search.here, value(search.values)
        while point and value(point.values) < value(lowest.values) - 2 * self._noise:
            lowest, step = point, _FURTHER * search.step_to(point.x)
            point = self._visit(step) if np.abs(step).max() <= NEARBY else None
        return lowest if value(lowest.values) < here - self._target / 2 else None

    def _add_plane(self, point: Point | None) -> bool:
        if plane := point and planes.measure(self._search, point, self._nudge):
            self._planes.append(plane)
        return bool(plane)
