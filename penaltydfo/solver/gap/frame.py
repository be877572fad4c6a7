"""The constraints, kinks and bounds that hold a design, and the directions that they mark out."""

import numpy as np
from scipy.linalg import null_space, qr

from penaltydfo.solver.gap.lagrangian import Lagrangian
from penaltydfo.solver.merit.composite_function import CompositeFunction
from penaltydfo.solver.merit.penalty_function import PenaltyFunction
from penaltydfo.solver.models.kinked.pieced_models import PiecedModels
from penaltydfo.solver.models.polynomials import Models
from penaltydfo.solver.subproblems.data import Linearisation
from penaltydfo.solver.subproblems.outer.pieced import Pieced
from penaltydfo.solver.subproblems.quadratic_program import row_space
from penaltydfo.support.arrays import TINY, Array

NEARBY = 0.3  # the scaled distance within which a gap holds
_CLOSE = 1e-3  # to a bound, or to the span of other normals


class Frame:
    """`slack` is what the design gives away by lying off the manifold, as on a limit's safe side.

    `rays` are steps to the edge of the neighbourhood: the directions forwards, then backwards. The
    first `free` directions are conjugate along the manifold. Each other one leaves one constraint.
    """

    def __init__(self, merit: CompositeFunction, model: Lagrangian) -> None:
        search, models, design = merit.search, merit.search.models, model.design
        origin = search.step_to(design.x)
        self._merit, self.region = merit, search.region().seen_from(origin)
        self._outer, self._weights = merit.outer, search.multipliers[1:]
        self._models: Models | PiecedModels = models
        terms, moving = design.values[1:], merit.moving(self._weights)
        if models.pieces:
            pieced = PiecedModels(models)
            own = np.concatenate([each.weights for each in search.findings.pieces.values()])
            self._outer = Pieced(merit.outer, merit.objective_weight, pieced.groups)
            self._weights, moving = np.append(self._weights, own), np.append(moving, own != 0)
            heights = pieced.values[1:] + pieced.change(origin[None])[0, 1:]
            for _, sign, members in pieced.groups:
                heights[members] -= sign * (sign * heights[members]).max()
            terms = np.append(terms, heights[len(terms) :])
            linear, held = pieced.linearisation, self._outer.kinks
            jacobian, self._models = pieced.gradients_at(origin)[1:], pieced
        else:
            linear, held = models.linearisation, merit.held
            jacobian = models.gradients_at(origin)[1:]
        normals, residuals = held(linear._replace(terms=terms, jacobian=jacobian), self._weights)

        self._jacobian = jacobian * moving[:, None]
        self._terms = terms + self._jacobian @ row_space(normals, residuals)[1]
        forgiven = merit.value(design.values) - merit.worth(design.values)
        self.slack = max(float(self._premium(terms)) - forgiven, 0.0)
        self.steepness = float(np.abs(self._weights) @ np.abs(self._jacobian).max(axis=1))
        # The residuals are combinations of the terms, which the identity as a Jacobian shows.
        combinations = held(Linearisation(0 * terms, terms, np.eye(len(terms))), self._weights)[0]
        is_free = np.minimum(-self.region.lower, self.region.upper) > _CLOSE
        sizes = np.linalg.norm(normals, axis=1, keepdims=True) + TINY
        returns = np.linalg.pinv(normals * is_free / sizes, 0.01).T / sizes
        self._origin, self._slopes, self._returns = origin, jacobian, combinations.T @ returns
        along, directions, rooms = self._directions(normals, model.hessian())
        if len(normals) > 1 and (models.pieces or not isinstance(merit, PenaltyFunction)):
            # Under a maximum, several terms may rise together for the price of one.
            across = np.eye(len(origin)) - along.T @ along
            slope = across @ model.gradient() - self._weights @ self._jacobian
            linear = linear._replace(gradient=slope, terms=self._terms, jacobian=self._jacobian)
            way = (
                across
                @ self._outer.minimise_linear(linear, self.region.within(_CLOSE), search.lp).step
            )
            directions = np.vstack([directions, way / (np.abs(way).max() + TINY)])
            rooms = np.column_stack([rooms, [NEARBY, 0.0]])
        self.free = len(along)
        self.rays = np.vstack([directions, -directions]) * rooms.reshape(-1, 1)

    def bent(self, steps: Array) -> Array:
        """These steps, made to follow the curvature of the constraints that hold."""
        if self._returns.any():
            change = self._models.change
            changes = change(self._origin + steps) - change(self._origin[None])
            back = (changes[:, 1:] - steps @ self._slopes.T) @ self._returns
            length, back_length = (np.linalg.norm(each, axis=1) for each in (steps, back))
            steps = steps - back * np.minimum(1, length / 2 / (back_length + TINY))[:, None]
        return self.region.clip(steps)

    def premium(self, steps: Array) -> Array:
        """What Φ adds to the Lagrangian along these steps, by the constraints' linear models."""
        return self._premium(self._terms + steps @ self._jacobian.T) - self._premium(self._terms)

    def _premium(self, terms: Array) -> Array:
        """An h that bends is part of the Lagrangian already."""
        excess = self._outer.value(terms) - terms @ self._weights
        return excess * self._merit.outer.is_polyhedral

    def _directions(self, normals: Array, hessian: Array) -> tuple[Array, Array, Array]:
        """The free ones, orthonormal; all of them; and the room each has, either way."""
        region, n, search = self.region, len(hessian), self._merit.search
        bounds = np.flatnonzero(np.minimum(-region.lower, region.upper) <= _CLOSE)
        pulls = np.abs(search.multipliers @ search.models.gradients)[bounds]
        normals = normals / (np.linalg.norm(normals, axis=1, keepdims=True) + TINY)
        # Of dependent ones, constraints are kept before bounds, and bounds by their multipliers.
        ranks = np.append([1e4] * len(normals), 1 + 99 * pulls / (pulls.max(initial=0) + TINY))
        variables = np.append(np.full(len(normals), -1), bounds)
        normals = np.vstack([normals, np.eye(n)[bounds]])
        basis, across = np.eye(n), np.zeros((0, n))
        if len(normals):
            triangle, order = qr(normals.T * ranks, mode="r", pivoting=True)
            kept = order[:n][np.abs(triangle.diagonal()) > _CLOSE * ranks[order[:n]]]
            basis, across = null_space(normals[kept]).T, np.linalg.pinv(normals[kept]).T
            variables = variables[kept]
        along = np.linalg.eigh(basis @ hessian @ basis.T)[1].T @ basis
        directions = np.vstack([along, across])
        directions /= np.abs(directions).max(axis=1, keepdims=True) + TINY
        directions[np.abs(directions) < 1e-9] = 0.0
        rooms = np.full((2, n), NEARBY)
        for row, variable in enumerate(variables, len(along)):
            if variable >= 0:
                ways = np.array([region.upper[variable], -region.lower[variable]])
                rooms[:, row] = np.minimum(ways / (directions[row, variable] + TINY), NEARBY)
        return along, directions, rooms
