"""The models as seen from the end of a step, in some of the variables."""

import numpy as np

from penaltydfo.solver.models.polynomials import Modelled
from penaltydfo.solver.subproblems.data import Linearisation
from penaltydfo.support.arrays import Array, Mask


class SlicedModels:
    """`offsets` are added to the outputs."""

    def __init__(
        self, models: Modelled, origin: Array, moving: Mask, offsets: Array | float = 0
    ) -> None:
        self._models, self._origin, self._moving = models, origin, moving
        self.curvature, self._offset = models.curvature, models.change(origin[None])[0]
        self.values: Array = models.values + self._offset + offsets
        self.linearisation = Linearisation.of(self.values, self.gradients_at(origin[moving] * 0))

    def whole(self, steps: Array) -> Array:
        """From the models' own centre, in all variables."""
        whole = np.tile(self._origin, (*steps.shape[:-1], 1))
        whole[..., self._moving] += steps
        return whole

    def change(self, steps: Array) -> Array:
        return self._models.change(self.whole(steps)) - self._offset

    def gradients_at(self, step: Array) -> Array:
        return self._models.gradients_at(self.whole(step))[:, self._moving]

    def hessian(self, multipliers: Array, step: Array) -> Array:
        hessian = self._models.hessian(multipliers, self.whole(step))
        return hessian[np.ix_(self._moving, self._moving)]
