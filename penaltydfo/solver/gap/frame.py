"""The constraints, kinks and bounds that hold an optimum, and the directions that they mark out."""

from functools import partial

import numpy as np

from penaltydfo.solver.gap.lagrangian import Optimum, Surveyed
from penaltydfo.solver.subproblems.data import Linearisation
from penaltydfo.solver.subproblems.quadratic_program import row_space
from penaltydfo.solver.tuning import NEARBY
from penaltydfo.solver.verdict.manifold import Manifold
from penaltydfo.support.arrays import TINY, Array

_CLOSE = 1e-3  # to a bound, or to the span of other normals


class Frame:
    """`rays` are steps to the edge of the neighbourhood: the directions forwards, then backwards.
    The first `free` directions are conjugate along the manifold. Each other one leaves one
    constraint. All steps start at the optimum.
    """

    def __init__(self, model: Surveyed, optimum: Optimum) -> None:
        models, origin = model.models, optimum.step
        self._model, self._origin, self._weights = model, origin, optimum.weights[1:]
        self.region, weights = model.room().seen_from(origin), self._weights

        gradients = models.gradients_at(origin)
        terms, self._slopes = (models.values + models.change(origin[None])[0])[1:], gradients[1:]
        self._manifold = manifold = Manifold(
            partial(model.held, weights=weights), Linearisation(0 * origin, terms, self._slopes),
            np.minimum(-self.region.lower, self.region.upper) <= _CLOSE, dependent=_CLOSE,
        )  # fmt: skip
        self._jacobian = self._slopes * model.moving(weights)[:, None]
        self._terms = terms + self._jacobian @ row_space(manifold.normals, manifold.residuals)[1]
        self.steepness = float(np.abs(weights) @ np.abs(self._jacobian).max(axis=1))
        self.hessian = models.hessian(optimum.weights, origin)
        self.free, self.rays = len(manifold.along), self._rays(optimum.weights @ gradients)

    def bent(self, steps: Array) -> Array:
        """These steps, made to follow the curvature of the constraints that hold."""
        if len(self._manifold.normals):
            change = self._model.models.change
            changes = change(self._origin + steps) - change(self._origin[None])
            steps = self._manifold.bent(steps, changes[:, 1:] - steps @ self._slopes.T)
        return self.region.clip(steps)

    def premium(self, steps: Array) -> Array:
        """What Φ adds to the Lagrangian along these steps, by the constraints' linear models."""
        return self._premium(self._terms + steps @ self._jacobian.T) - self._premium(self._terms)

    def _premium(self, terms: Array) -> Array:
        """An h that bends is part of the Lagrangian already."""
        excess = self._model.outer.value(terms) - terms @ self._weights
        return excess * self._model.is_polyhedral

    def _rays(self, gradient: Array) -> Array:
        manifold, region = self._manifold, self.region
        across, variables = manifold.edges(gradient)
        directions = np.vstack([manifold.conjugate(self.hessian), across])
        directions /= np.abs(directions).max(axis=1, keepdims=True) + TINY
        rooms = np.full((2, len(directions)), NEARBY)
        for row, variable in enumerate(variables, len(manifold.along)):
            if variable >= 0:
                ways = np.array([region.upper[variable], -region.lower[variable]])
                rooms[:, row] = np.minimum(ways / (directions[row, variable] + TINY), NEARBY)
        return np.vstack([directions, -directions]) * rooms.reshape(-1, 1)
