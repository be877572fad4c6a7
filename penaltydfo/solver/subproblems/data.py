"""The data of a subproblem: minimise gᵀs + h(c + As) + ½sᵀHs over a region."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from penaltydfo.arrays import Array


class HalfSpace(NamedTuple):
    """The steps with normalᵀs ≤ offset."""

    normal: Array
    offset: float


@dataclass
class Region:
    """The allowed steps: the trust region within the bounds, clear of failed points."""

    lower: Array
    upper: Array
    cut: HalfSpace | None = None

    def __post_init__(self) -> None:
        self.reach = np.maximum(-self.lower, self.upper)
        self.radius = float(self.reach.max())

    def seen_from(self, step: Array) -> "Region":
        cut = self.cut and HalfSpace(
            self.cut.normal, self.cut.offset - float(self.cut.normal @ step)
        )
        return Region(self.lower - step, self.upper - step, cut)

    def within(self, radius: float) -> "Region":
        return Region(np.maximum(self.lower, -radius), np.minimum(self.upper, radius), self.cut)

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


class Solution(NamedTuple):
    """A minimiser, and the subgradient of h there that proves it: the terms' multipliers."""

    step: Array
    weights: Array
