"""The constraints, kinks and bounds that hold a design, and the directions that they mark out."""

from functools import partial

import numpy as np

from penaltydfo.solver.gap.lagrangian import Lagrangian
from penaltydfo.solver.merit.composite_function import CompositeFunction
from penaltydfo.solver.models.kinked.pieced_models import PiecedModels
from penaltydfo.solver.models.polynomials import Models
from penaltydfo.solver.subproblems.data import Linearisation
from penaltydfo.solver.subproblems.outer.pieced import Pieced
from penaltydfo.solver.subproblems.quadratic_program import row_space
from penaltydfo.solver.verdict.manifold import Manifold
from penaltydfo.support.arrays import TINY, Array

NEARBY = 0.3  # the scaled distance within which a gap holds
_CLOSE = 1e-3  # to a bound, or to the span of other normals


class Frame:
    """`slack` is what the design gives away by lying off the manifold, as on a limit's safe side.

    `rays` are steps to the edge of the neighbourhood: the directions forwards, then backwards. The
    first `free` directions are conjugate along the manifold. Each other one leaves one constraint.
    """

    def __init__(self, merit: CompositeFunction, model: Lagrangian) -> None:
        view, design = model.view, model.design
        origin = self._origin = view.step_to(design.x)
        self._merit, self.region = merit, view.region().seen_from(origin)
        self._outer, self._weights = merit.outer, view.multipliers[1:]
        self._models: Models | PiecedModels = view.models
        terms, moving, held = design.values[1:], merit.moving(self._weights), merit.held
        if view.models.pieces:
            pieced = self._models = PiecedModels(view.models)
            own = np.concatenate([each.weights for each in view.pieces.values()])
            self._outer = Pieced(merit.outer, merit.objective_weight, pieced.groups)
            self._weights, moving = np.append(self._weights, own), np.append(moving, own != 0)
            heights = pieced.values[1:] + pieced.change(origin[None])[0, 1:]
            for _, sign, members in pieced.groups:
                heights[members] -= sign * (sign * heights[members]).max()
            terms, held = np.append(terms, heights[len(terms) :]), self._outer.kinks

        self._slopes = self._models.gradients_at(origin)[1:]
        self._manifold = manifold = Manifold(
            partial(held, weights=self._weights), Linearisation(0 * origin, terms, self._slopes),
            np.minimum(-self.region.lower, self.region.upper) <= _CLOSE, dependent=_CLOSE,
        )  # fmt: skip
        self._jacobian = self._slopes * moving[:, None]
        self._terms = terms + self._jacobian @ row_space(manifold.normals, manifold.residuals)[1]
        forgiven = merit.value(design.values) - merit.worth(design.values)
        self.slack = max(float(self._premium(terms)) - forgiven, 0.0)
        self.steepness = float(np.abs(self._weights) @ np.abs(self._jacobian).max(axis=1))
        self.free, self.rays = len(manifold.along), self._rays(model)

    def bent(self, steps: Array) -> Array:
        """These steps, made to follow the curvature of the constraints that hold."""
        if len(self._manifold.normals):
            change = self._models.change
            changes = change(self._origin + steps) - change(self._origin[None])
            steps = self._manifold.bent(steps, changes[:, 1:] - steps @ self._slopes.T)
        return self.region.clip(steps)

    def premium(self, steps: Array) -> Array:
        """What Φ adds to the Lagrangian along these steps, by the constraints' linear models."""
        return self._premium(self._terms + steps @ self._jacobian.T) - self._premium(self._terms)

    def _premium(self, terms: Array) -> Array:
        """An h that bends is part of the Lagrangian already."""
        excess = self._outer.value(terms) - terms @ self._weights
        return excess * self._merit.outer.is_polyhedral

    def _rays(self, model: Lagrangian) -> Array:
        view, manifold, region = model.view, self._manifold, self.region
        across, variables = manifold.edges(view.multipliers @ view.models.gradients)
        directions = np.vstack([manifold.conjugate(model.hessian()), across])
        directions /= np.abs(directions).max(axis=1, keepdims=True) + TINY
        rooms = np.full((2, len(directions)), NEARBY)
        for row, variable in enumerate(variables, len(manifold.along)):
            if variable >= 0:
                ways = np.array([region.upper[variable], -region.lower[variable]])
                rooms[:, row] = np.minimum(ways / (directions[row, variable] + TINY), NEARBY)
        return np.vstack([directions, -directions]) * rooms.reshape(-1, 1)
