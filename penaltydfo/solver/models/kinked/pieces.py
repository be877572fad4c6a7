"""A kinked output, as the largest of the smooth pieces that have been found in it."""

import numpy as np

from penaltydfo.solver.models.kinked.piece import Piece, Reading
from penaltydfo.solver.models.polynomials import PieceModels
from penaltydfo.support.arrays import TINY, Array

_SAME_SLOPE = 0.3  # of the two gradients' sizes: a larger difference is another piece's
_NO_KINK = 0.01  # likewise: a smaller one is the same piece's, however well that was known
_PLAUSIBLE = 4.0  # deviations of a slope; a value, which is predicted less well, gets twice that
_READINGS_KEPT = 6  # by each piece, beside the latest
_CROWDED = 1e-2  # of the readings' spread: one of two that are this close is dropped first
_CAUTION = 0.5  # deviations by which a piece is lowered, so that a doubtful one blocks no step


class Pieces:
    """With `sign` −1 the output is the least of them. `weights` are the last step's multipliers."""

    def __init__(self, sign: float, scale: Array, readings: list[Reading]) -> None:
        self.sign, self._scale = sign, scale
        self.all = [Piece([reading], scale, 1.0) for reading in readings]
        self.slope = TINY + float(np.mean([np.linalg.norm(each.gradient) for each in self.all]))
        self._bend = self.slope  # until curvature shows
        self.weights = np.zeros(len(readings))
        self.rescale(scale)

    def __len__(self) -> int:
        return len(self.all)

    @property
    def is_on_kink(self) -> bool:
        return bool(np.count_nonzero(self.weights) > 1)

    def rescale(self, scale: Array) -> None:
        self._scale = scale
        self.all = [Piece(piece.readings, scale, self._bend) for piece in self.all]

    def add(self, reading: Reading) -> bool:
        """A reading with slopes. True if it shows a new piece."""
        new = Piece([reading], self._scale, self._bend)
        self.slope = (self.slope + float(np.linalg.norm(new.gradient))) / 2
        misses, surprises = np.transpose([_compare(piece, new) for piece in self.all])
        nearest = int(misses.argmin())
        if misses[nearest] == np.inf:
            self._append(new)
            return True
        self._extend(nearest, reading)
        self._bend *= float(np.sqrt(np.clip(surprises[nearest], 0.1, 10)))
        self.rescale(self._scale)
        return False

    def models(self, output: int, x: Array, value: float) -> PieceModels:
        """A piece that passes above the true value is lowered by twice its error."""
        values, gradients = map(np.array, zip(*(each.at(x) for each in self.all), strict=True))
        doubts = np.array([piece.deviation(x) for piece in self.all])
        gaps = np.abs(value - values) + _CAUTION * doubts
        gaps[gaps.argmin()] = 0.0
        hessians = np.array([piece.hessian for piece in self.all])
        return PieceModels(output, self.sign, -self.sign * gaps, gradients, hessians)

    def _append(self, new: Piece) -> None:
        self.all = [*self.all, new]
        self.weights = np.append(self.weights, 0.0)
        if len(self) > 3 * len(new.x) + 5:
            farthest = int(np.argmax([self._distance(piece.x, new.x) for piece in self.all]))
            del self.all[farthest]
            self.weights = np.delete(self.weights, farthest)

    def _extend(self, index: int, reading: Reading) -> None:
        """Of two readings that crowd each other, as seen from this one, the older goes."""
        kept, most = list(self.all[index].readings), _READINGS_KEPT
        if len(kept) > most:
            points = np.array([each.x for each in [*kept, reading]]) / self._scale
            apart = np.linalg.norm(points[:, None] - points, axis=2)
            crowding = np.where(np.triu(apart, 1), apart, np.inf).min(axis=1)[:-1]
            is_crowded = crowding.min() < _CROWDED * apart[-1].max()
            del kept[crowding.argmin() if is_crowded else apart[-1, :-1].argmax()]
        extended = Piece([*kept, reading], self._scale, self._bend)
        self.all = [extended if i == index else each for i, each in enumerate(self.all)]

    def _distance(self, x: Array, other: Array) -> float:
        return float(np.linalg.norm((x - other) / self._scale))


def _compare(piece: Piece, new: Piece) -> tuple[float, float]:
    """By how much the piece misses the new one's gradient, or infinity if they cannot be the
    same; and the miss in deviations.
    """
    value, gradient = piece.at(new.x)
    miss = float(np.linalg.norm(gradient - new.gradient))
    of_slope = miss / (piece.slope_deviation(new.x) + new.slope_deviation(new.x) + TINY)
    of_value = abs(value - new.value) / (piece.deviation(new.x) + 2 * new.readings[0].noise)
    surprise = max(of_slope, of_value / 2)
    size = np.linalg.norm(gradient) + np.linalg.norm(new.gradient)
    is_same = miss < (_SAME_SLOPE if surprise < _PLAUSIBLE else _NO_KINK) * size
    return miss if is_same else np.inf, surprise
