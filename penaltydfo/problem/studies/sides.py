"""A quantity's values in several scenarios, as the pieces of one that is their worst."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from penaltydfo.problem.formulas.kinked import Kinked
from penaltydfo.support.arrays import Array


class Sides(NamedTuple):
    """Pieces along the first axis: the largest is the highest value, or minus the lowest."""

    upper: Array
    lower: Array

    @classmethod
    def of(cls, quantity: Kinked) -> "Sides":
        with np.errstate(all="ignore"):
            return cls(quantity.pieces(), (-quantity).pieces())

    @classmethod
    def joined(cls, parts: Sequence["Sides"]) -> "Sides":
        return cls(*map(np.concatenate, zip(*parts, strict=True)))

    def worst(self, sign: float) -> Array:
        """The highest value, or for a sign of −1 the lowest."""
        return np.asarray(self.upper.max(axis=0) if sign > 0 else -self.lower.max(axis=0))

    def kinked(self, sign: float) -> Kinked:
        value = self.worst(sign)
        return Kinked(value, (self.upper - value,), (self.lower + value,))


def over_corners(at: Callable[[Array], Sides], count: int) -> Sides:
    """Of a formula that costs no run: each piece at the corner that its slopes point to."""

    def stacked(signs: Array) -> Array:
        return np.concatenate(at(signs))

    slopes = np.array([(stacked(axis) - stacked(-axis)).ravel() for axis in np.eye(count)])
    corners = np.unique(np.where(slopes.T > 0, 1.0, -1.0), axis=0)
    nominal = at(np.zeros(count))
    highest = np.max([np.concatenate(nominal), *map(stacked, corners)], axis=0)
    return Sides(*np.split(highest, [len(nominal.upper)]))
