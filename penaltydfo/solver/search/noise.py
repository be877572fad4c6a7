"""How far each output can be trusted, and every way in which that can change."""

import numpy as np

from penaltydfo.solver.task import Point
from penaltydfo.support.arrays import EPSILON, TINY, Array

SIGNIFICANT = 30.0  # noise levels: a change that noise does not explain
CLEAR = 100.0  # noise levels: a change that gives a slope
BOUND_OVER_DEVIATION = 2.5
_NOT_JUST_ROUNDING = 1e3  # long sums and iterations lose about this many roundings


class Noise:
    """Bounds on each output's error: declared by the user, measured, or mere rounding."""

    def __init__(self, declared: Array) -> None:
        self._declared = declared
        self._measured = np.zeros_like(declared)
        self._sums = np.zeros_like(declared)
        self.resolution_error = np.zeros_like(declared)
        self.ignored = np.zeros_like(declared)  # roughness that is too small to matter
        self._measured_at: Point | None = None

    @property
    def is_declared(self) -> bool:
        return bool(self._declared.any())

    @property
    def measured(self) -> Array:
        return self._measured

    @property
    def measured_at(self) -> Point | None:
        return self._measured_at

    @property
    def sums(self) -> Array:
        """Σ|xᵢ∂ᵢ|: the size of the numbers that are rounded inside the function."""
        return self._sums

    def rounding(self, values: Array) -> Array:
        return EPSILON * (np.abs(values) + self._sums)

    def level(self, values: Array) -> Array:
        known = np.maximum(self._declared, self._measured) + self.resolution_error
        return np.maximum(known, self.rounding(values))

    def for_models(self, values: Array) -> Array:
        return np.maximum(self.level(values), self.ignored)

    def beyond_rounding(self, values: Array) -> Array:
        """The level of the outputs that are noisy, and zero for the others."""
        level = self.level(values)
        return np.where(level > _NOT_JUST_ROUNDING * self.rounding(values), level, 0.0)

    def follow_gradients(self, gradients: Array, x: Array) -> None:
        self._sums = np.abs(gradients) @ np.abs(x) + TINY

    def follow_resolution(self, gradients: Array, diagonals: Array, resolution: Array) -> None:
        """Where x is rounded, the outputs can be steered no finer than this."""
        self.resolution_error = (
            np.abs(gradients) @ resolution / 2 + (np.sqrt(np.abs(diagonals)) @ resolution) ** 2
        )

    def record_measurement(self, centre: Point, levels: Array | None) -> None:
        """It replaces the last one. Without levels, its points failed, and the old ones stay."""
        self._measured_at = centre
        self._measured = self._measured if levels is None else levels

    def follow_averaging(self, centre: Point, levels: Array) -> None:
        """What the user has declared holds for single runs."""
        self._declared = np.minimum(self._declared, levels)
        self.record_measurement(centre, levels)

    def forget_measurement(self) -> None:
        """When the search leaps to another place."""
        self._measured, self._measured_at = np.zeros_like(self._declared), None

    def raise_to(self, levels: Array) -> None:
        """On a glimpse of noise, until the next measurement."""
        self._measured = np.maximum(self._measured, levels)
