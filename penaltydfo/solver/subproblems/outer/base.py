"""What the solver needs from an outer function h."""

from abc import ABC, abstractmethod

from penaltydfo.solver.subproblems.data import Linearisation, Minimiser, Region
from penaltydfo.solver.subproblems.linear_program import LinearSolver
from penaltydfo.support.arrays import Array

MAX_CELLS = 30  # of h that one quadratic subproblem may cross


class Outer(ABC):
    """A known convex, Lipschitz function h of the terms c."""

    is_polyhedral = True

    @abstractmethod
    def value(self, terms: Array) -> Array:
        """h along the last axis."""

    @abstractmethod
    def minimise_linear(self, model: Linearisation, region: Region, lp: LinearSolver) -> Minimiser:
        """Minimise gᵀs + h(c + As)."""

    @abstractmethod
    def minimise_quadratic(
        self, model: Linearisation, hessian: Array, region: Region, guess: Array
    ) -> Minimiser | None:
        """Minimise gᵀs + h(c + As) + ½sᵀHs for a convex H, from a guess at the weights.

        Returns None on failure, as when no step in the region fits the guess.
        """

    def guess_from(self, model: Linearisation, solution: Minimiser, region: Region) -> Array:
        """Weights from an LP's solution, for `minimise_quadratic` to start from."""
        return solution.weights

    def kinks(self, model: Linearisation, weights: Array) -> tuple[Array, Array]:
        """Normals and residuals of the kinks of h on which these weights put the solution."""
        return model.jacobian[:0], model.terms[:0]

    def gap(self, terms: Array, weights: Array) -> float:
        """h(c) + h*(y) − yᵀc, which is zero exactly when y is a subgradient at c.

        The conjugate h* is zero for the weights of a positively homogeneous h.
        """
        return max(0.0, float(self.value(terms) - weights @ terms))

    def decrease(self, model: Linearisation, step: Array) -> float:
        """How much the linearised Φ falls along this step."""
        return float(self.value(model.terms) - self.value(model.at(step)) - model.gradient @ step)
