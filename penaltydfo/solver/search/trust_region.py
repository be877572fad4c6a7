"""The trust region's radius Δ, and every way in which it can change."""

import numpy as np

from penaltydfo.options import Constants
from penaltydfo.solver.tuning import FIRST_RESOLUTION
from penaltydfo.support.arrays import EPSILON, TINY, Array

VERY_SUCCESSFUL = 0.7  # ρ
_WIDEST = 30.0  # a logarithm
_KEPT_ON_RESCALING = 0.5  # a radius up to this keeps its value, and so widens with the scale


def box(radius: float, rates: Array) -> Array:
    """The least and the largest steps. A variable with a rate grows and shrinks by one factor."""
    ends = np.array([[-radius], [radius]])
    return np.where(rates, np.expm1(np.minimum(ends * rates, _WIDEST)) / (rates + TINY), ends)


def length(step: Array, rates: Array) -> float:
    """The radius of the least box that holds this step."""
    logs = np.log1p(np.maximum(rates * step, EPSILON - 1)) / (rates + TINY)
    return float(np.abs(np.where(rates, logs, step)).max())


class TrustRegion:
    def __init__(self, constants: Constants) -> None:
        self._radius, self._largest = constants.initial_radius, constants.max_radius
        self.resolution = FIRST_RESOLUTION  # of a search on the process
        self.poor_steps = 0  # in a row, at that resolution

    @property
    def radius(self) -> float:
        return self._radius

    def expand_to(self, radius: float) -> None:
        """After a successful step."""
        self._radius = min(max(self._radius, radius), self._largest)

    def shrink_by(self, factor: float) -> None:
        """When the models gave no useful step on this ball."""
        self._radius *= factor

    def shrink_to(self, radius: float) -> None:
        """To follow steps that have become shorter than the radius."""
        self._radius = min(self._radius, radius)

    def retreat_from(self, length: float, factor: float, kept: float = 0.0) -> None:
        """To rule out a bad step of this length, but keep at least this share of the radius."""
        self._radius = max(factor * length, kept * self._radius)

    def refine(self) -> None:
        """When steps as long as the resolution keep failing."""
        self.resolution, self.poor_steps = self.resolution / 2, 0

    def reopen_to(self, radius: float) -> None:
        """When the reason for closing in has gone: Φ, the noise or the models have changed."""
        self._radius = max(self._radius, radius)

    def restart_at(self, radius: float) -> None:
        """After a leap to a point about which the old radius says nothing."""
        self._radius = radius

    def follow_scale(self, growth: float) -> None:
        """When a variable's scale has grown by this factor."""
        self._radius = max(min(self._radius, _KEPT_ON_RESCALING), self._radius / growth)
