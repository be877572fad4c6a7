"""Outer functions h, each with its own subproblems."""

import numpy as np

from penaltydfo.solver.subproblems.outer.base import Outer
from penaltydfo.solver.subproblems.outer.cutting_planes import (
    ConvexFunction,
    CuttingPlanes,
    EuclideanNorm,
)
from penaltydfo.solver.subproblems.outer.maximum import Maximum
from penaltydfo.solver.subproblems.outer.weighted_sum import WeightedSum
from penaltydfo.support.arrays import Array, Mask

__all__ = ["ConvexFunction", "Outer", "WeightedSum", "composite_outer", "polyhedral_norm"]


def polyhedral_norm(norm: str, weights: Array, two_sided: Mask) -> Outer:
    """The weighted "l1" or "linf" norm, of the positive part where a term is one-sided."""
    if norm == "linf" and len(weights):
        return Maximum(weights, two_sided)
    return WeightedSum(weights, two_sided)


def composite_outer(h: str | ConvexFunction, size: int) -> Outer:
    """The function that `minimize_composite` calls h, on this many terms."""
    if not isinstance(h, str):
        return CuttingPlanes(h)
    if h == "max":
        return Maximum(np.ones(size), np.zeros(size, bool), floored=False)
    norm, positive_part = h.removesuffix("+"), h.endswith("+")
    if norm == "l2":
        return EuclideanNorm(positive_part)
    return polyhedral_norm(norm, np.ones(size), np.full(size, not positive_part))
