"""The models with a further term for each piece of a kinked output, as `Pieced` takes them."""

import numpy as np

from penaltydfo.solver.models.polynomials import Models
from penaltydfo.solver.subproblems.data import Linearisation
from penaltydfo.solver.subproblems.outer.pieced import Group
from penaltydfo.support.arrays import Array


class PiecedModels:
    def __init__(self, models: Models) -> None:
        self._models, self.curvature, self._size = models, models.curvature, len(models.values)
        outputs, signs, offsets, gradients, hessians = zip(*models.pieces, strict=True)
        ends = self._size - 1 + np.cumsum([0, *map(len, offsets)])
        self.groups = list(map(Group, outputs, signs, map(np.arange, ends, ends[1:])))
        # A kinked output's own row is linear, so its pieces are taken relative to it.
        relative = [each - models.gradients[i] for i, each in zip(outputs, gradients, strict=True)]
        self._gradients, self._hessians = np.vstack(relative), np.vstack(hessians)
        self.values = np.concatenate([models.values, *offsets])
        self.linearisation = Linearisation.of(self.values, np.vstack([models.gradients, *relative]))

    def change(self, steps: Array) -> Array:
        bent = ((steps @ self._hessians) * steps).sum(axis=2).T / 2
        return np.hstack([self._models.change(steps), steps @ self._gradients.T + bent])

    def gradients_at(self, step: Array) -> Array:
        return np.vstack([self._models.gradients_at(step), self._gradients + self._hessians @ step])

    def hessian(self, multipliers: Array, step: Array) -> Array:
        own = np.tensordot(multipliers[self._size :], self._hessians, 1)
        return self._models.hessian(multipliers[: self._size], step) + own
