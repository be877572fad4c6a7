"""A kinked output, as the largest of the smooth pieces that have been found in it."""

from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from penaltydfo.support.arrays import Array

_READINGS_KEPT = 6  # by each piece, beside its nearest full one


class Reading(NamedTuple):
    """An output at a point, in the first row, and at others so close that they give slopes."""

    points: Array
    values: Array
    noise: float  # between such close points

    def distance(self, x: Array, scale: Array) -> float:
        return float(np.linalg.norm((self.points[0] - x) / scale))


@dataclass(frozen=True)
class Pieces:
    """With `sign` −1 the output is the least of them. `weights` are the last step's multipliers."""

    output: int
    sign: float
    readings: tuple[tuple[Reading, ...], ...] = ()  # of each piece; the first has all its slopes
    weights: Array = field(default_factory=lambda: np.zeros(0))
    bend: float = 0.5  # the expected second derivative, over the slope

    @property
    def is_on_kink(self) -> bool:
        return bool(np.count_nonzero(self.weights) > 1)

    def with_reading(self, reading: Reading, owner: int | None, x: Array, scale: Array) -> "Pieces":
        """As a further one of that piece, or as the first of a new one. Those far from x go."""
        readings, weights = list(self.readings), self.weights
        if owner is None:
            readings, weights = [*readings, (reading,)], np.append(weights, 0.0)
        else:
            near = sorted([reading, *readings[owner]], key=lambda each: each.distance(x, scale))
            full = near.pop(int(np.argmax([len(each.points) for each in near])))
            readings[owner] = (full, *near[:_READINGS_KEPT])
        if len(readings) > 3 * len(x) + 5:
            farthest = np.argmax([min(one.distance(x, scale) for one in each) for each in readings])
            del readings[farthest]
            weights = np.delete(weights, farthest)
        return replace(self, readings=tuple(readings), weights=weights)
