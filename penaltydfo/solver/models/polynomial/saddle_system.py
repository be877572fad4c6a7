"""The linear algebra of (M4) and (M8) in docs/models.md. The unknowns are w, and then g."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from penaltydfo.solver.models.polynomial.kernel import Data, diagonal
from penaltydfo.support.arrays import Array

_UNEXPLORED = 1e-20  # gives no slope to a direction that no point explores
_RESCUE = 1e-8  # added to the diagonal when rounding has made the matrix singular
_RELIABLE = 1e-12  # of the terms that cancel in a new point's variance


class Factors:
    """Of one group's matrix, which `room` further points may border.

    The inverse would do in their place only while the matrix is well conditioned, and it is not
    once the prior has learnt that few terms matter.
    """

    def __init__(self, matrix: Array, scaling: Array, room: int) -> None:
        self._lu, self._pivots, singular = lapack.dgetrf(matrix.T)
        if singular:
            raise np.linalg.LinAlgError
        self._scaling = scaling
        self._gains, self._variances = np.zeros((room, len(matrix) + room)), np.zeros(0)

    def solve_scaled(self, right: Array) -> Array:
        return lapack.dgetrs(self._lu, self._pivots, right)[0]

    def explained(self, columns: Array) -> Array:
        """bᵀA⁻¹b of (M8), for each column b."""
        size, gains = len(self._scaling), self._gains[: len(self._variances), : len(columns)]
        scaled = self._scaling[:, None] * columns[:size]
        by_the_first = (scaled * self.solve_scaled(scaled)).sum(axis=0)
        return by_the_first + (1 / self._variances) @ (gains @ columns) ** 2

    def border(self, column: Array, corner: float) -> tuple[Array, float] | None:
        """(z, −1) and v of (M8), or None if rounding would swamp v. New unknowns go last."""
        size, earlier = len(self._scaling), self._gains[: len(self._variances), : len(column)]
        gain = (earlier @ column / self._variances) @ earlier
        gain[:size] += self._scaling * self.solve_scaled(self._scaling * column[:size])
        variance = corner - float(gain @ column)
        if not variance > _RELIABLE * (corner + np.abs(gain) @ np.abs(column)):
            return None
        self._gains[len(earlier), : len(column) + 1] = gain = np.append(gain, -1.0)
        self._variances = np.append(self._variances, variance)
        return gain, variance


class Fit(NamedTuple):
    weights: Array  # w
    gradients: Array  # g, over the amplitude
    covariance: Array  # of g: minus the inverse's lower right block
    precision: Array  # P, the inverse's upper left block; empty unless it was asked for
    factors: Factors | None  # if there is room for more points
    system: Callable[[int], Factors]  # of a group, on demand


def solve(data: Data, kernel: Array, with_precision: bool, room: int) -> Fit:
    """(M4), with K scaled to a unit diagonal."""
    (groups, members, p), n = data.y.shape, data.u.shape[1]
    rows = 1 / np.sqrt(diagonal(kernel))
    balance = rows[:, :, None] * rows[:, None, :]
    # A large linear block makes pivoting eliminate g first, which is the stable order.
    reach = rows / data.r
    boost = np.exp(np.log(reach).sum(axis=1) / -p)[:, None, None]
    matrix = np.zeros((groups, p + n, p + n))
    np.multiply(kernel, balance, out=matrix[:, :p, :p])
    matrix[:, :p, p:] = linear = data.u * (reach[:, :, None] * boost)
    matrix[:, p:, :p] = linear.transpose(0, 2, 1)
    diagonal(matrix)[:, p:] = -_UNEXPLORED

    inverted = p + n if with_precision else n  # how many of the inverse's last columns
    right = np.zeros((groups, p + n, members + inverted))
    right[:, :p, :members] = (data.y * rows[:, None]).transpose(0, 2, 1)
    right[:, -inverted:, members:] = np.identity(inverted)

    def system(group: int) -> Factors:
        return Factors(matrix[group], np.append(rows[group], np.full(n, boost[group].item())), room)

    def attempt() -> tuple[Array, Factors | None]:
        if not room:
            return np.linalg.solve(matrix, right), None
        factors = system(0)
        return factors.solve_scaled(right[0])[None], factors

    try:
        solved, factors = attempt()
    except np.linalg.LinAlgError:
        diagonal(matrix)[:] += np.repeat([_RESCUE, -_RESCUE], [p, n])
        solved, factors = attempt()
    return Fit(
        weights=solved[:, :p, :members].transpose(0, 2, 1) * rows[:, None],
        gradients=solved[:, p:, :members].transpose(0, 2, 1) * boost,
        covariance=solved[:, p:, -n:] * -(boost * boost),
        precision=solved[:, :p, members : members + p] * balance if with_precision else np.zeros(0),
        factors=factors,
        system=system,
    )
