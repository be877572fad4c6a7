"""The data of a subproblem: minimise gᵀs + h(c + As) + ½sᵀHs over a region."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from penaltydfo.support.arrays import Array, Mask


class HalfSpaces(NamedTuple):
    """The steps with normals·s ≤ offsets."""

    normals: Array
    offsets: Array


@dataclass
class Region:
    """The allowed steps: the trust region within the bounds, clear of failed points."""

    lower: Array
    upper: Array
    cuts: HalfSpaces | None = None

    def __post_init__(self) -> None:
        self.reach = np.maximum(-self.lower, self.upper)
        self.radius = float(self.reach.max())

    def seen_from(self, step: Array) -> "Region":
        cuts = self.cuts
        cuts = cuts and HalfSpaces(cuts.normals, cuts.offsets - cuts.normals @ step)
        return Region(self.lower - step, self.upper - step, cuts)

    def cut_by(self, more: HalfSpaces) -> "Region":
        """The new cuts go last."""
        if self.cuts:
            more = HalfSpaces(*map(np.concatenate, zip(self.cuts, more, strict=True)))
        return Region(self.lower, self.upper, more if len(more.offsets) else None)

    def within(self, radius: float) -> "Region":
        return Region(np.maximum(self.lower, -radius), np.minimum(self.upper, radius), self.cuts)

    def allows(self, step: Array) -> Mask:
        """By variable."""
        return (self.lower <= step) & (step <= self.upper)

    def clip(self, step: Array) -> Array:
        return np.minimum(np.maximum(step, self.lower), self.upper)


class Linearisation(NamedTuple):
    """g, c and A."""

    gradient: Array
    terms: Array
    jacobian: Array

    @classmethod
    def of(cls, values: Array, gradients: Array) -> "Linearisation":
        return cls(gradients[0], values[1:], gradients[1:])

    def at(self, step: Array) -> Array:
        return self.terms + self.jacobian @ step

    def weighted(self, objective_weight: float) -> "Linearisation":
        return Linearisation(objective_weight * self.gradient, self.terms, self.jacobian)


class Minimiser(NamedTuple):
    """A minimiser, and the subgradient of h there that proves it: the terms' multipliers."""

    step: Array
    weights: Array
    pressures: Array = np.zeros(0)  # the cuts' multipliers
