"""Tangent planes of all outputs, measured at points near the search's, with error bars."""

from dataclasses import dataclass

import numpy as np

from penaltydfo.solver.roughness import kinks
from penaltydfo.solver.search import geometry
from penaltydfo.solver.search.findings import Cluster
from penaltydfo.solver.search.oracle import Point
from penaltydfo.solver.search.search import Search
from penaltydfo.solver.verdict.differences import Derivatives
from penaltydfo.support.arrays import Array


@dataclass
class Plane:
    """Outputs are in rows. `misses` is None until a point in general position has checked it."""

    centre: Point
    nudge: float
    gradients: Array
    misses: Array | None = None  # signed, over the nudge
    bars: Array | None = None  # in their place, if the slopes come with error bars

    @classmethod
    def of(cls, search: Search, cluster: Cluster) -> "Plane":
        points, values = map(np.array, zip(*cluster.around, strict=True))
        steps = (points - cluster.centre.x) / search.scale
        slopes = np.linalg.lstsq(steps, values - cluster.centre.values, rcond=None)[0]
        return cls(cluster.centre, float(np.median(np.abs(steps).max(axis=1))), np.array(slopes.T))

    @classmethod
    def of_derivatives(cls, at: Derivatives) -> "Plane":
        bars = at.errors.sum(axis=1)
        return cls(Point(at.x, at.values), np.inf, at.gradients, 0 * bars, bars)

    def gradient_error(self, mixes: Array, noise: Array) -> Array:
        """Of these combinations of the outputs: the error of their change over a unit step."""
        if self.bars is not None:
            return np.abs(mixes) @ self.bars
        misses = 0.0 if self.misses is None else np.abs(mixes @ self.misses)
        return np.maximum(misses, np.sqrt(self.gradients.shape[1]) * noise / self.nudge)

    def at(self, search: Search, points: Array) -> Array:
        return self.centre.values + ((points - self.centre.x) / search.scale) @ self.gradients.T

    def check(self, search: Search) -> None:
        """Slopes that were taken across a kink belong to no piece, and miss the opposite corner."""
        origin, region = search.step_to(self.centre.x), search.region()
        step = -self.nudge * (0.5 + geometry.uneven(len(origin)))
        step = np.where(region.clip(origin + step) == origin + step, step, -step)
        ((x, values),) = search.evaluate([region.clip(origin + step)], "gap")
        found = np.inf if values is None else values
        self.misses = np.nan_to_num((found - self.at(search, x)) / self.nudge, posinf=1e100)


def measure(search: Search, point: Point, nudge: float) -> Plane | None:
    cluster = kinks.surround(search, point, nudge, purpose="gap")
    if len(cluster.around) < len(point.x):
        return None
    plane = Plane.of(search, cluster)
    plane.check(search)
    return plane
