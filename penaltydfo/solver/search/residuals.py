"""The residuals behind a least-squares objective: their values, their noise and their models."""

from collections.abc import Sequence

import numpy as np

from penaltydfo.solver.models.polynomial.kernel_fit import KernelFit
from penaltydfo.solver.models.polynomials import Models
from penaltydfo.solver.models.sample import Neighbourhood
from penaltydfo.solver.task import Point, Squared
from penaltydfo.support.arrays import EPSILON, TINY, Array, Mask

_EXACT = 1e-10  # of the largest slope
_WILD = 30.0  # times the steepest slope to the nearest runs
_FEW = 100  # residuals; more are kept by their coordinates in the space that the runs span


class Residuals:
    """A turn of the residuals' space keeps their sum of squares. All have one prior, so it keeps
    the models too.
    """

    def __init__(self, squared: Squared, first: Point) -> None:
        self.squared, self.count = squared, len(squared.residuals(first))
        self._known: dict[bytes, Array | None] = {}
        self._basis = np.zeros((0, self.count))
        self._fitter, self._amplitude = KernelFit(len(first.x), 0), 0.0
        self.models: Models | None = None  # None while they cannot be had
        self.blur = 0.0  # the fall of the objective that their noise promises by itself

    def at(self, points: Sequence[Point]) -> Array | None:
        """A row for each; None if their number has changed, as on a new mesh."""
        for point in points:
            if (key := point.x.tobytes()) not in self._known:
                self._known[key] = self._coordinates(self.squared.residuals(point))
        table = np.zeros((len(points), self.count if self.count <= _FEW else len(self._basis)))
        for row, point in zip(table, points, strict=True):
            if (found := self._known[point.x.tobytes()]) is None:
                return None
            row[: len(found)] = found
        return table

    def whole(self, coordinates: Array) -> Array:
        """Rows of residuals, from rows such as `at` gives."""
        return (
            coordinates if self.count <= _FEW else coordinates @ self._basis[: coordinates.shape[1]]
        )

    def noise(self, here: Array, of_objective: float) -> float:
        """δ of one residual. The sum is off by about 2‖r‖δ + mδ²."""
        norm = float(np.linalg.norm(here))
        of_sum = of_objective * (2 * norm + of_objective if self.squared.is_root else 1.0)
        return of_sum / (norm + (norm**2 + self.count * of_sum) ** 0.5 + TINY)

    def exactness(self, of_terms: Models) -> float:
        """A residual that is as good as zero."""
        slopes = self.models.gradients if self.models else of_terms.gradients[1:]
        return _EXACT * float(np.abs(slopes).max(initial=0.0))

    def refit(self, centre: Point, others: Sequence[Point], scale: Array, noise: float) -> None:
        """`noise` is the objective's."""
        self.models = None
        if not others or (table := self.at([centre, *others])) is None or not table.size:
            return
        steps, changes = (np.array([e.x for e in others]) - centre.x) / scale, table[1:] - table[0]
        is_tame = _are_tame(steps, changes)
        steps, changes, table = steps[is_tame], changes[is_tame], table[np.append(True, is_tame)]
        slopes = changes / np.linalg.norm(steps, axis=1, keepdims=True)
        prior, slope = self._fitter.prior, float(np.sqrt(np.mean(slopes**2)))
        prior.amplitudes = np.full((1, table.shape[1]), self._amplitude or slope)
        level = max(self.noise(table[0], noise), EPSILON * float(np.abs(table).max()))
        norm, promise = float(np.linalg.norm(table[0])), len(scale) * level**2
        self.blur = promise / (2 * norm + promise**0.5 + TINY) if self.squared.is_root else promise
        errors = np.full(table.shape, level)
        self.models = self._fitter.fit(
            Neighbourhood(table[0], steps, changes, errors[1:], errors[0], scale)
        )
        self._amplitude = float(np.sqrt(np.mean(prior.amplitudes**2))) * bool(slope)

    def forget_curvature(self) -> None:
        self._fitter, self._amplitude = KernelFit(self._fitter.prior.metric.shape[1], 0), 0.0

    def _coordinates(self, residuals: Array) -> Array | None:
        if len(residuals) != self.count:
            return None
        if self.count <= _FEW:
            return residuals
        rest, found = residuals, np.zeros(len(self._basis))
        for _ in range(2):  # once leaves the rest short of orthogonal
            part = self._basis @ rest
            rest, found = rest - part @ self._basis, found + part
        if (norm := np.linalg.norm(rest)) <= 10 * EPSILON * np.linalg.norm(residuals):
            return found
        self._basis = np.vstack([self._basis, rest / norm])
        return np.append(found, norm)


def _are_tame(steps: Array, changes: Array) -> Mask:
    """A run on which an exponential has blown up says nothing of the slopes here."""
    lengths = np.linalg.norm(steps, axis=1)
    slopes = np.linalg.norm(changes, axis=1) / lengths
    nearest = np.argsort(lengths, kind="stable")[: 2 * steps.shape[1]]
    is_spanned = np.linalg.matrix_rank(steps[nearest]) == steps.shape[1]
    steepest = slopes[nearest].max()
    return np.asarray((slopes <= _WILD * steepest) | (not (is_spanned and steepest)))
