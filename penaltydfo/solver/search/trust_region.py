"""The trust region's radius Δ, and every way in which it can change."""

from penaltydfo.options import Constants

VERY_SUCCESSFUL = 0.7  # ρ
_KEPT_ON_RESCALING = 0.5  # a radius up to this keeps its value, and so widens with the scale


class TrustRegion:
    def __init__(self, constants: Constants) -> None:
        self._radius, self._largest = constants.initial_radius, constants.max_radius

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

    def reopen_to(self, radius: float) -> None:
        """When the reason for closing in has gone: Φ, the noise or the models have changed."""
        self._radius = max(self._radius, radius)

    def restart_at(self, radius: float) -> None:
        """After a leap to a point about which the old radius says nothing."""
        self._radius = radius

    def follow_scale(self, growth: float) -> None:
        """When a variable's scale has grown by this factor."""
        self._radius = max(min(self._radius, _KEPT_ON_RESCALING), self._radius / growth)
