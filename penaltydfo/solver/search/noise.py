"""How far each output can be trusted, and every way in which that can change."""

import numpy as np

from penaltydfo.arrays import EPSILON, TINY, Array
from penaltydfo.solver.search.oracle import Sample

_NOT_JUST_ROUNDING = 1e3  # long sums and iterations lose about this many roundings


class Noise:
    """Bounds on each output's error: declared by the user, measured, or mere rounding."""

    def __init__(self, declared: Array) -> None:
        self._declared = declared
        self._measured = np.zeros_like(declared)
        self._coarseness = np.zeros_like(declared)
        self._sums = np.zeros_like(declared)
        self._measured_at: Sample | None = None
        self._glanced_for = 1.0

    @property
    def is_declared(self) -> bool:
        return bool(self._declared.any())

    @property
    def measured(self) -> Array:
        return self._measured

    @property
    def measured_at(self) -> Sample | None:
        return self._measured_at

    @property
    def glanced_for(self) -> float:
        """The length of the poor step that last prompted a look for noise."""
        return self._glanced_for

    @property
    def sums(self) -> Array:
        """Σ|xᵢ∂ᵢ|: the size of the numbers that are rounded inside the function."""
        return self._sums

    def rounding(self, values: Array) -> Array:
        return EPSILON * (np.abs(values) + self._sums)

    def level(self, values: Array) -> Array:
        known = np.maximum(self._declared + self._coarseness, self._measured)
        return np.maximum(known, self.rounding(values))

    def beyond_rounding(self, values: Array) -> Array:
        """The level of the outputs that are noisy, and zero for the others."""
        level = self.level(values)
        return np.where(level > _NOT_JUST_ROUNDING * self.rounding(values), level, 0.0)

    def follow_gradients(self, gradients: Array, x: Array) -> None:
        self._sums = np.abs(gradients) @ np.abs(x) + TINY

    def record_measurement(self, centre: Sample, levels: Array | None) -> None:
        """It replaces the last one. Without levels, its points failed, and the old ones stay."""
        self._measured_at = centre
        self._measured = self._measured if levels is None else levels

    def note_glance(self, length: float) -> None:
        self._glanced_for = length

    def raise_to(self, levels: Array) -> None:
        """On a glimpse of noise, until the next measurement."""
        self._measured = np.maximum(self._measured, levels)

    def add_coarseness(self, levels: Array) -> None:
        """Of outputs that only a long step changes, and so no measurement can see."""
        self._coarseness = self._coarseness + levels
