"""The constraints, kinks and bounds that hold a point, and the moves that they leave."""

from collections.abc import Callable

import numpy as np
from scipy.linalg import qr

from penaltydfo.solver.subproblems.data import Linearisation
from penaltydfo.support.arrays import DEPENDENT, TINY, Array, Indices, Mask

# The normals and residuals of what holds, which are linear in the terms and their Jacobian.
Held = Callable[[Linearisation], tuple[Array, Array]]
_NEGLIGIBLE = 1e-9  # of a direction's largest entry
_CONSTRAINTS_FIRST, _BY_PULL = 1e4, 99.0


class Manifold:
    """`along` has orthonormal rows that keep to it. `duals` has a row for each normal and then
    for each bound: the shortest step that moves it by 1, and no other.

    A normal that stands out from the others by less than its doubt, or than the share
    `dependent` of its length, may be no constraint at all.
    """

    def __init__(
        self, held: Held, model: Linearisation, bounds: Mask, doubts: Array | float = 0.0,
        dependent: float = DEPENDENT,
    ) -> None:  # fmt: skip
        self._held, self._terms, self._bounds = held, model.terms, np.flatnonzero(bounds)
        self.normals, self.residuals = held(model)
        rows = np.vstack([self.normals, np.eye(len(bounds))[bounds]])
        lengths = np.linalg.norm(rows, axis=1, keepdims=True) + TINY
        self._units, errors = rows / lengths, dependent * lengths
        errors[: len(self.normals), 0] += np.sqrt(len(self.normals)) * doubts
        left, sizes, right = np.linalg.svd(rows / errors, full_matrices=len(rows) < len(bounds))
        self._rank = rank = np.count_nonzero(sizes > 1)
        self.along = _cleaned(right[rank:])
        self.duals = _cleaned((left[:, :rank] / sizes[:rank]) @ right[:rank] / errors)

    def back(self, residuals: Array) -> Array:
        """The step that undoes these residuals, and keeps to the bounds that hold."""
        return -residuals @ self.duals[: len(self.normals)]

    def bent(self, steps: Array, curved: Array) -> Array:
        """Steps in rows, made to follow these curved parts of the terms by up to half of them."""
        back = self.back(self._held(Linearisation(0 * steps[:, 0], self._terms, curved.T))[0].T)
        length, back_length = (np.linalg.norm(each, axis=1) for each in (steps, back))
        return steps + back * np.minimum(1, length / 2 / (back_length + TINY))[:, None]

    def conjugate(self, hessian: Array) -> Array:
        """Orthonormal rows along it, from the least curved to the most."""
        return _cleaned(np.linalg.eigh(self.along @ hessian @ self.along.T)[1].T @ self.along)

    def edges(self, pulls: Array) -> tuple[Array, Indices]:
        """Rows that each leave one of an independent set; and the variable, if that is a bound,
        or −1. Of dependent ones, constraints are kept first, and then bounds by their `pulls`.
        """
        pulls, count = np.abs(pulls[self._bounds]), len(self.normals)
        ranks = 1 + _BY_PULL * pulls / (pulls.max(initial=0) + TINY)
        ranked = self._units.T * np.append([_CONSTRAINTS_FIRST] * count, ranks)
        kept = qr(ranked, mode="r", pivoting=True)[1][: self._rank] if self._rank else []
        variables = np.append(np.full(count, -1), self._bounds)
        return _cleaned(np.linalg.pinv(self._units[kept]).T), variables[kept]


def _cleaned(rows: Array) -> Array:
    """Rounding must not point out of a bound."""
    return rows * (np.abs(rows) > _NEGLIGIBLE * np.abs(rows).max(axis=1, keepdims=True, initial=0))
