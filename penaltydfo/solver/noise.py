"""How far each output can be trusted."""

import numpy as np

from penaltydfo.arrays import EPSILON, Array
from penaltydfo.solver.oracle import Sample


class Noise:
    """Bounds on each output's error: declared by the user, measured, or mere rounding."""

    def __init__(self, declared: Array) -> None:
        self.declared = declared
        self.measured = np.zeros_like(declared)
        self.coarseness = np.zeros_like(declared)  # of outputs that only a long step changes
        self.cancellation = np.zeros_like(declared)  # Σ|xᵢ∂ᵢ|: what the function's sums round at
        self.measured_at: Sample | None = None
        self.glanced_for = 1.0  # the length of the poor step that last prompted a look

    def rounding(self, values: Array) -> Array:
        return EPSILON * (np.abs(values) + self.cancellation)

    def level(self, values: Array) -> Array:
        known = np.maximum(self.declared + self.coarseness, self.measured)
        return np.maximum(known, self.rounding(values))

    def beyond_rounding(self, values: Array) -> Array:
        """The level of the outputs that are noisy, and zero for the others."""
        level = self.level(values)
        return np.where(level > 1e3 * self.rounding(values), level, 0.0)
