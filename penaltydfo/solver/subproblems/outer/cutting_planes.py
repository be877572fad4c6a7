"""Outer functions known by value and subgradient: the ℓ₂ norms, and the user's own."""

from collections.abc import Callable
from typing import Protocol, runtime_checkable

import numpy as np
from numpy.typing import ArrayLike

from penaltydfo.solver.subproblems.data import Linearisation, Minimiser, Region
from penaltydfo.solver.subproblems.linear_program import LinearSolver
from penaltydfo.solver.subproblems.outer.base import Outer
from penaltydfo.solver.subproblems.outer.maximum import minimise_largest, minimise_largest_curved
from penaltydfo.solver.subproblems.quadratic_program import minimise_quadratic
from penaltydfo.support.arrays import EPSILON, TINY, Array

_RELATIVE_GAP = 0.01  # of the best possible decrease, which is far more than (27) asks


@runtime_checkable
class ConvexFunction(Protocol):
    """A user's own outer function."""

    def value(self, z: Array) -> float: ...

    def subgradient(self, z: Array) -> ArrayLike: ...


class CuttingPlanes(Outer):
    """Kelley's method: h is replaced by the largest of its tangent planes, added as needed."""

    is_polyhedral = False

    def __init__(self, function: ConvexFunction) -> None:
        self._function = function
        self._planes: list[tuple[Array, float]] = []  # h(z) ≥ slopeᵀz + intercept
        self._combined: tuple[Array, float] | None = None

    def value(self, terms: Array) -> Array:
        if terms.ndim > 1:
            return np.array([self.value(row) for row in terms])
        return np.asarray(self._function.value(terms.copy()), dtype=float)

    def minimise_linear(self, model: Linearisation, region: Region, lp: LinearSolver) -> Minimiser:
        flat = np.zeros((len(model.gradient),) * 2)
        found = self._refine(model, flat, region, lambda cuts: minimise_largest(cuts, region, lp))
        assert found is not None
        return found

    def minimise_quadratic(
        self, model: Linearisation, hessian: Array, region: Region, guess: Array
    ) -> Minimiser | None:
        latest = np.zeros_like(model.gradient)

        def solve(cuts: Linearisation) -> Minimiser | None:
            nonlocal latest
            found = minimise_largest_curved(cuts, hessian, region, int(cuts.at(latest).argmax()))
            latest = found.step if found else latest
            return found

        return self._refine(model, hessian, region, solve)

    def gap(self, terms: Array, weights: Array) -> float:
        """Only known for the weights of the latest solve, whose plane bounds h* from above."""
        if self._combined is None or not np.array_equal(weights, self._combined[0]):
            return np.inf
        return max(0.0, float(self.value(terms) - weights @ terms - self._combined[1]))

    def _promising_step(self, model: Linearisation, hessian: Array, region: Region) -> Array:
        """A step at which a tangent plane is likely to be useful."""
        return np.zeros_like(model.gradient)

    def _refine(
        self,
        model: Linearisation,
        hessian: Array,
        region: Region,
        solve: Callable[[Linearisation], Minimiser | None],
    ) -> Minimiser | None:
        def smooth_part(step: Array) -> float:
            return float(model.gradient @ step + 0.5 * step @ hessian @ step)

        best = self._promising_step(model, hessian, region)
        at_zero = self._add_plane(model.terms)
        lowest = smooth_part(best) + self._add_plane(model.at(best))
        solution = None
        for _ in range(40 + 20 * len(best)):
            slopes, intercepts = (np.array(part) for part in zip(*self._planes, strict=True))
            cuts = Linearisation(
                model.gradient, slopes @ model.terms + intercepts, slopes @ model.jacobian
            )
            found = solve(cuts)
            if found is None:
                break
            shares = found.weights
            bound = smooth_part(found.step) + cuts.at(found.step).max()
            # Planes halfway to the incumbent damp the method's zigzag.
            for step in (found.step, 0.5 * (found.step + best)):
                value = smooth_part(step) + self._add_plane(model.at(step))
                if value < lowest:
                    best, lowest = step, value
            self._combined = shares @ slopes, float(shares @ intercepts)
            solution = Minimiser(best, self._combined[0], found.pressures), shares
            if lowest - bound <= _RELATIVE_GAP * (at_zero - bound) + 10 * EPSILON * abs(at_zero):
                break
        if solution is None:
            return None
        self._planes = [self._planes[i] for i in np.flatnonzero(solution[1])]
        return solution[0]

    def _add_plane(self, terms: Array) -> float:
        value = float(self.value(terms))
        slope = np.array(self._function.subgradient(terms.copy()), dtype=float).ravel()
        if slope.shape != terms.shape or not np.isfinite(slope).all() or not np.isfinite(value):
            raise ValueError(
                f"h.value(z) must be a finite number and h.subgradient(z) {terms.size} finite "
                f"numbers; they gave {value} and {np.array2string(slope, threshold=8)}"
            )
        self._planes.append((slope, value - float(slope @ terms)))
        return value


class EuclideanNorm(CuttingPlanes):
    """‖c‖₂ or ‖max(c, 0)‖₂, whose subproblems start from a least-squares guess."""

    def __init__(self, positive_part: bool) -> None:
        super().__init__(_Length(0.0 if positive_part else -np.inf))
        self._positive_part = positive_part

    def _promising_step(self, model: Linearisation, hessian: Array, region: Region) -> Array:
        """Reweighted least squares, from ‖r‖ ≤ (‖r‖²/t + t)/2 with equality at t = ‖r‖."""
        step = np.zeros_like(model.gradient)
        none = np.zeros(0)
        for _ in range(8):
            residuals = model.at(step)
            counted = residuals > 0 if self._positive_part else slice(None)
            rows, length = model.jacobian[counted], float(self.value(residuals))
            if length <= 1e-12 * self.value(model.terms):
                break
            found = minimise_quadratic(
                model.gradient + model.terms[counted] @ rows / length,
                hessian + rows.T @ rows / length, rows[:0], none, none, region,
            )  # fmt: skip
            if found is None:
                break
            step = found.step
        return step


class _Length:
    def __init__(self, floor: float) -> None:
        self._floor = floor

    def value(self, z: Array) -> float:
        return float(np.linalg.norm(np.maximum(z, self._floor)))

    def subgradient(self, z: Array) -> Array:
        return np.maximum(z, self._floor) / max(self.value(z), TINY)
