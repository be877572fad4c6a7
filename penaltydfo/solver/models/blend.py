"""Models that take some outputs from one fit, and the others from another."""

from dataclasses import dataclass

import numpy as np

from penaltydfo.solver.models.polynomials import Curved, Models
from penaltydfo.support.arrays import Array, Indices, Mask


@dataclass(frozen=True)
class _Sum:
    first: Curved
    second: Curved

    def value(self, steps: Array) -> Array:
        return self.first.value(steps) + self.second.value(steps)

    def gradients(self, step: Array) -> Array:
        return self.first.gradients(step) + self.second.gradients(step)

    def hessian(self, multipliers: Array, step: Array) -> Array:
        return self.first.hessian(multipliers, step) + self.second.hessian(multipliers, step)

    def diagonals(self) -> Array:
        return self.first.diagonals() + self.second.diagonals()

    def without(self, rows: slice | Indices) -> "_Sum":
        return _Sum(self.first.without(rows), self.second.without(rows))


def blended(first: Models, second: Models, is_second: Mask, widening: Array) -> Models:
    """`widening` multiplies each output's deviations."""
    assert first.curvature and second.curvature

    def variances(steps: Array, outputs: Mask, origin: Array | None) -> Array:
        own = first.variances(steps, outputs & ~is_second, origin)
        if (outputs & is_second).any():
            own += second.variances(steps, outputs & is_second, origin)
        return own * widening**2

    curvature: Curved = second.curvature if is_second.all() else first.curvature
    if 0 < is_second.sum() < len(is_second):
        rows, others = np.flatnonzero(is_second), np.flatnonzero(~is_second)
        curvature = _Sum(first.curvature.without(rows), second.curvature.without(others))
    return Models(
        np.where(is_second, second.values, first.values),
        np.where(is_second[:, None], second.gradients, first.gradients),
        np.where(is_second, second.bends, first.bends),
        np.concatenate([first.spread, second.spread]),
        np.where(is_second, len(first.spread) + second.groups, first.groups),
        curvature, variances, np.where(is_second, second.noise, first.noise),
    )  # fmt: skip
