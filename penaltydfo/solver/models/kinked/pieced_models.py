"""The models with a further term for each piece of a kinked output, as `Pieced` takes them."""

import numpy as np

from penaltydfo.solver.models.polynomials import Models
from penaltydfo.solver.subproblems.data import Linearisation
from penaltydfo.solver.subproblems.outer.pieced import Group
from penaltydfo.support.arrays import Array


class PiecedModels:
    """A step seeks out whichever piece is modelled too low. So for steps within a `radius`, each
    piece is bent upwards by its own doubt.
    """

    def __init__(self, models: Models, radius: float = 0.0) -> None:
        self._models, self.curvature, self._size = models, models.curvature, len(models.values)
        outputs, signs, offsets, gradients, self._shapes = zip(*models.pieces, strict=True)
        counts = list(map(len, offsets))
        ends = self._size - 1 + np.cumsum([0, *counts])
        self.groups = list(map(Group, outputs, signs, map(np.arange, ends, ends[1:])))
        # A kinked output's own row is linear, so its pieces are taken relative to it.
        self._own = models.gradients[np.repeat(outputs, counts)]
        self._cautions = np.zeros((sum(counts), *models.spread.shape[1:]))
        if radius:
            self._cautions = np.vstack([each.cautions(radius) for each in self._shapes])
        self.values = np.concatenate([models.values, *offsets])
        relative = np.vstack(gradients) - self._own
        self.linearisation = Linearisation.of(self.values, np.vstack([models.gradients, relative]))

    def change(self, steps: Array) -> Array:
        with_centre = np.vstack([0 * steps[0], steps])
        heights = np.vstack([each.heights(with_centre) for each in self._shapes]).T
        caution = ((steps @ self._cautions) * steps).sum(axis=2).T / 2
        of_pieces = heights[1:] - heights[0] + caution - steps @ self._own.T
        return np.hstack([self._models.change(steps), of_pieces])

    def gradients_at(self, step: Array) -> Array:
        gradients = np.vstack([each.derivatives(step)[0] for each in self._shapes])
        of_pieces = gradients + self._cautions @ step - self._own
        return np.vstack([self._models.gradients_at(step), of_pieces])

    def hessian(self, multipliers: Array, step: Array) -> Array:
        hessians = np.vstack([each.derivatives(step)[1] for each in self._shapes])
        own = np.tensordot(multipliers[self._size :], hessians + self._cautions, 1)
        return self._models.hessian(multipliers[: self._size], step) + own
