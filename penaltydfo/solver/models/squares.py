"""The model of a sum of squares, or of its root, from the models of the residuals."""

from dataclasses import dataclass, replace

import numpy as np

from penaltydfo.solver.models.polynomials import Curved, Models
from penaltydfo.support.arrays import TINY, Array, Indices, Mask


@dataclass(frozen=True)
class SumOfSquares:
    """The nonlinear part of models whose row 0 comes from `residuals`, and the rest from `others`.

    The root has the Hessian of the bowl that touches it from above, which gives the same step as
    the sum itself, and stays finite where the residuals vanish.
    """

    residuals: Models
    is_root: bool
    others: Curved

    def slope(self, step: Array) -> Array:
        at = self._at(step)
        return self._weight(at) * at @ self.residuals.gradients_at(step)

    def value(self, steps: Array) -> Array:
        here, changes = self.residuals.values, self.residuals.change(steps)
        growth = (changes * (2 * here + changes)).sum(axis=1)
        if self.is_root:
            growth /= np.linalg.norm(here + changes, axis=1) + np.linalg.norm(here) + TINY
        found = self.others.value(steps)
        found[:, 0] = growth - steps @ self.slope(0 * steps[0])
        return found

    def gradients(self, step: Array) -> Array:
        found = self.others.gradients(step)
        found[0] = self.slope(step) - self.slope(0 * step)
        return found

    def hessian(self, multipliers: Array, step: Array) -> Array:
        at, jacobian = self._at(step), self.residuals.gradients_at(step)
        own = self._weight(at) * (jacobian.T @ jacobian + self.residuals.hessian(at, step))
        return self.others.hessian(multipliers, step) + multipliers[0] * own

    def diagonals(self) -> Array:
        found, models = self.others.diagonals(), self.residuals
        own = (models.gradients**2).sum(axis=0) + models.values @ models.diagonals()
        found[0] = self._weight(models.values) * own
        return found

    def variances(self, steps: Array, origin: Array) -> Array:
        """Of its changes from the origin. A residual counts by its own size."""
        models = self.residuals
        sizes = models.values + models.change(steps)
        own = models.variances(steps, models.is_fitted, origin)
        of_sum = (own * (4 * sizes**2 + 2 * own)).sum(axis=1)
        return of_sum / (4 * (sizes**2 + own).sum(axis=1) + TINY) if self.is_root else of_sum

    def without(self, rows: slice | Indices) -> Curved:
        others = self.others.without(rows)
        is_dropped = 0 in np.arange(len(others.diagonals()))[rows]
        return others if is_dropped else replace(self, others=others)

    def _at(self, step: Array) -> Array:
        models = self.residuals
        return models.values + models.change(step[None])[0] if step.any() else models.values

    def _weight(self, residuals: Array) -> float:
        """The slope is this times Jᵀr."""
        if not self.is_root:
            return 2.0
        least = 1e-14 * float(np.abs(self.residuals.gradients).max()) + 1e-100
        return 1 / max(float(np.linalg.norm(residuals)), least)


def with_squares(models: Models, residuals: Models, is_root: bool) -> Models:
    """Only the residuals' own curvature makes the slope uncertain, so it is sure near a zero."""
    assert models.curvature
    squares = SumOfSquares(residuals, is_root, models.curvature.without(slice(1)))
    gradients, bends, groups = models.gradients.copy(), models.bends.copy(), models.groups.copy()
    gradients[0], groups[0] = squares.slope(0 * gradients[0]), len(models.spread)
    size = 1.0 if is_root else 2 * float(np.linalg.norm(residuals.values))
    unknown = size * float(np.sqrt(np.mean(residuals.bends**2)))
    bends[0] = unknown + float(np.abs(squares.diagonals()[0]).mean()) + TINY
    spread = np.concatenate([models.spread, residuals.spread * (unknown / bends[0]) ** 2])

    def variances(steps: Array, outputs: Mask, origin: Array | None) -> Array:
        found = models.variances(steps, outputs & (np.arange(len(outputs)) > 0), origin)
        if outputs[0]:
            found[:, 0] = squares.variances(steps, 0 * steps[0] if origin is None else origin)
        return found

    noise = np.where(np.arange(len(bends)) > 0, models.noise, 0.0)
    return Models(models.values, gradients, bends, spread, groups, squares, variances, noise)
