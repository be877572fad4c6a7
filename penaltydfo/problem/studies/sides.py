"""A quantity's values in several scenarios, as the pieces of one that is their worst."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize_scalar

from penaltydfo.problem.formulas.kinked import Kinked
from penaltydfo.support.arrays import Array, Indices

_ROUNDING, _NUDGE = 1e-12, 1e-7  # of a value; and of a tolerance
_MOST_CLIMBS, _SWEEPS = 4, 2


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


def throughout(at: Callable[[Array], Sides], count: int) -> Sides:
    """Of a formula that costs no run, for offsets from −1 to 1. Each piece starts at the corner
    that its slopes point to. If it arches, it may climb on from there.
    """

    def stacked(offsets: Array) -> Array:
        return np.concatenate(at(offsets)).ravel()

    nominal = at(np.zeros(count))
    middle = np.concatenate(nominal)
    ups, downs = (np.array([stacked(sign * axis) for axis in np.eye(count)]) for sign in (1, -1))
    arches = 2 * middle.ravel() - ups - downs > _ROUNDING * np.abs(middle.ravel())
    corners, owners = np.unique(np.where(ups > downs, 1.0, -1.0).T, axis=0, return_inverse=True)
    highest, climbs = np.max([middle.ravel(), *ups, *downs], axis=0), []
    for place, corner in enumerate(corners):
        own, there = owners.ravel() == place, stacked(corner)
        highest = np.maximum(highest, there)
        for axis in np.flatnonzero(arches[:, own].any(axis=1)):
            inside = stacked(corner * (1 - _NUDGE * (np.arange(count) == axis)))
            climbs += [(piece, place) for piece in np.flatnonzero(own & (inside > there))]
    for piece, place in sorted(set(climbs), key=lambda each: -highest[each[0]])[:_MOST_CLIMBS]:
        summit = _summit(stacked, int(piece), corners[place], np.flatnonzero(arches[:, piece]))
        highest = np.maximum(highest, stacked(summit))
    return Sides(*np.split(highest.reshape(middle.shape), [len(nominal.upper)]))


def _summit(heights: Callable[[Array], Array], piece: int, start: Array, axes: Indices) -> Array:
    offsets = start.copy()

    def depth(value: float, axis: int) -> float:
        return -float(heights(np.where(np.arange(len(offsets)) == axis, value, offsets))[piece])

    for axis in axes.tolist() * min(len(axes), _SWEEPS):
        found = minimize_scalar(depth, None, (-1, 1), (axis,), options={"xatol": _NUDGE})
        if found.fun < depth(offsets[axis], axis):
            offsets[axis] = found.x
    return offsets
