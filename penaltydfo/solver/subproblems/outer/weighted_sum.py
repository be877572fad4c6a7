"""ℓ₁-like outer functions."""

import numpy as np

from penaltydfo.solver.subproblems.data import Linearisation, Minimiser, Region
from penaltydfo.solver.subproblems.linear_program import LinearSolver
from penaltydfo.solver.subproblems.outer.base import MAX_CELLS, Outer
from penaltydfo.solver.subproblems.quadratic_program import minimise_quadratic
from penaltydfo.support.arrays import Array, Mask


class WeightedSum(Outer):
    """h(c) = Σ wᵢ|cᵢ| over the two-sided terms, plus Σ wᵢ max(cᵢ, 0) over the others."""

    def __init__(self, weights: Array, two_sided: Mask) -> None:
        self._most = weights
        self._least = -weights * two_sided
        self._two_sided, self._mirror = two_sided, -1.0 * two_sided
        self._nearly_most = (1 - 1e-9) * weights
        self._nearly_least = self._nearly_most * self._mirror

    def value(self, terms: Array) -> Array:
        return np.maximum(terms, terms * self._mirror) @ self._most

    def minimise_linear(self, model: Linearisation, region: Region, lp: LinearSolver) -> Minimiser:
        kinked = _can_change_sign(model, region)
        weights = np.where(model.terms > 0, self._most, self._least) * ~kinked * (model.terms != 0)
        reduced = Linearisation(
            model.gradient + weights @ model.jacobian, model.terms[kinked], model.jacobian[kinked]
        )
        least, most = self._least[kinked], self._most[kinked]
        step, found, pressures = lp.minimise(reduced, region, least, most)
        weights[kinked] = np.minimum(np.maximum(found, least), most)
        return Minimiser(step, weights, pressures)

    def minimise_quadratic(
        self, model: Linearisation, hessian: Array, region: Region, guess: Array
    ) -> Minimiser | None:
        """Hold each term's sign, so that h is linear; free those whose multiplier objects."""
        kinked = _can_change_sign(model, region)
        least, most = self._least, self._most
        above = np.where(kinked, guess >= self._nearly_most, model.terms > 0)
        on_kink = self._two_sided & (guess > self._nearly_least)
        below = np.where(kinked, ~(above | on_kink), model.terms < 0)
        rows, targets = model.jacobian[kinked], -model.terms[kinked]
        solution = None
        for _ in range(MAX_CELLS):
            wanted = above * most + below * least
            found = minimise_quadratic(
                model.gradient + wanted @ model.jacobian, hessian, rows,
                np.where(below[kinked], -np.inf, targets), np.where(above[kinked], np.inf, targets),
                region,
            )  # fmt: skip
            if found is None:
                break
            wanted[kinked] += found.weights
            solution = found._replace(weights=np.minimum(np.maximum(wanted, least), most))
            objection = (wanted - solution.weights) / most
            if not (objects := np.abs(objection) > 1e-7).any():
                break
            rise, fall = objects & (objection > 0), objects & (objection < 0)
            above, below = (above | rise) & ~fall, (below | fall) & ~rise
        return solution

    def guess_from(self, model: Linearisation, solution: Minimiser, region: Region) -> Array:
        """Terms at their kink start from zero: for dependent ones the LP's weights are extreme."""
        swing = np.abs(model.jacobian) @ region.reach
        return solution.weights * (np.abs(model.at(solution.step)) > 1e-10 * swing)

    def kinks(self, model: Linearisation, weights: Array) -> tuple[Array, Array]:
        inside = (weights > self._nearly_least) & (weights < self._nearly_most)
        return model.jacobian[inside], model.terms[inside]


def _can_change_sign(model: Linearisation, region: Region) -> Mask:
    return np.abs(model.terms) < np.abs(model.jacobian) @ region.reach
