"""Faces on which the black box has failed or is infinitely steep, as √x and x log x are at 0.

Steps then go only part of the way to them, as in an interior-point method.
"""

import numpy as np

from penaltydfo.solver.subproblems.data import Region
from penaltydfo.support.arrays import Array, Mask

_APPROACH = 0.8  # of the distance, that one step may cover
_INSISTENCE = 3  # steps in a row that press towards a face, after which it is tried again


class OpenBounds:
    """Row 0 is for the lower bounds, and row 1 for the upper ones."""

    def __init__(self, lower: Array, upper: Array) -> None:
        self._bounds = np.array([lower, upper])
        self._faces = self._bounds.copy()
        self._presses_left, self._openings = np.zeros((2, *self._bounds.shape), int)

    @property
    def never_zero(self) -> Mask:
        """The variables whose bound at zero has failed again when it was tried again."""
        return (self._bounds[0] == 0) & (self._openings[0] > 1)

    def short_of_zero(self, x: Array, origin: Array) -> Array:
        return np.where(self.never_zero & (x == 0), (1 - _APPROACH) * origin, x)

    def touched_by(self, x: Array) -> Mask:
        return self._bounds == x

    def open(self, bounds: Mask) -> None:
        self._openings += bounds
        self._faces[bounds], self._presses_left[bounds] = self._bounds[bounds], _INSISTENCE

    def open_at_zero(self, failed: Array, good: Array) -> bool:
        """Many models need a sign that no bound states: suspect those that no good point has."""
        sides = np.array([[1.0], [-1.0]])
        crossed = (sides * failed <= 0) & ((sides[:, None] * good).min(axis=1) > 0)
        self._faces[crossed], self._presses_left[crossed] = 0.0, _INSISTENCE
        return bool(crossed.any())

    def note_move(self, old: Array, new: Array) -> None:
        if (is_open := self._presses_left > 0).any():
            left = np.abs(self._faces - new) / np.abs(self._faces - old)
            counts = np.where(left < 1.01 * (1 - _APPROACH), self._presses_left - 1, _INSISTENCE)
            counts[0, self.never_zero] = _INSISTENCE
            self._presses_left = is_open * counts

    def narrow(self, region: Region, x: Array, scale: Array) -> Region:
        if not self._presses_left.any():
            return region
        steps, sides = _APPROACH * (self._faces - x) / scale, np.array([[-1.0], [1.0]])
        is_ahead = (self._presses_left > 0) & (sides * steps >= 0)
        lower, upper = np.where(is_ahead, steps, sides * np.inf)
        return Region(np.maximum(region.lower, lower), np.minimum(region.upper, upper))
