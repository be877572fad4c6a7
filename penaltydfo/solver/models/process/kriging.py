"""Universal kriging on one set of points, for any number of outputs and any noise.

The numbers (G1) to (G4) are the formulas of docs/models.md. The contrasts B are the combinations
of the runs that no linear function shows in, and they diagonalise the kernel. So a change of the
noise costs no new factorisation.
"""

from functools import cached_property

import numpy as np

from penaltydfo.solver.models.process.matern import Matern
from penaltydfo.support.arrays import Array

_ROUNDING = 1e-15  # of the largest eigenvalue
_UNEXPLORED = 1e-9  # of the largest singular value: a direction that no run has taken


class Trend:
    """The linear part. `coarseness` is each run's noise over the usual one."""

    def __init__(self, points: Array, coarseness: Array) -> None:
        self.points, n = points, points.shape[1]
        self._reach = float(np.abs(points).max())
        design = np.column_stack([np.ones(len(points)), points / self._reach]) / coarseness[:, None]
        left, sizes, right = np.linalg.svd(design)
        rank = int((sizes > _UNEXPLORED * sizes[0]).sum())
        self.contrasts = left[:, rank:] / coarseness[:, None]
        # Least squares: the coefficients are this matrix times the outputs.
        self.solver = (right[:rank].T / sizes[:rank]) @ left[:, :rank].T / coarseness
        self.solver[1:] /= self._reach
        self.unexplored = right[rank:, 1:].T @ right[rank:, 1:]
        self.log_volume = float(np.log(sizes[:rank]).sum() + n * np.log(self._reach))
        self.coarseness = coarseness

    def weights(self, points: Array) -> Array:
        """Of the runs in the linear part's value at each of these points."""
        return self.solver[0] + points @ self.solver[1:]


class Kriging:
    """Points are in correlation lengths. `fading` is a variance of each run's own, with which
    distant ones lose their say. A `ratio` is the noise's variance over the amplitude's square.
    """

    def __init__(self, trend: Trend, kernel: Matern, fading: Array) -> None:
        self.trend, self.kernel, self.points = trend, kernel, trend.points
        self._gram = kernel.between(self.points, self.points) + np.diag(fading)
        sizes, axes = np.linalg.eigh(trend.contrasts.T @ self._gram @ trend.contrasts)
        self.spectrum = np.maximum(sizes, _ROUNDING * sizes.max(initial=0.0))
        self.contrasts = trend.contrasts @ axes

    def coefficients(self, outputs: Array, ratios: Array) -> tuple[Array, Array]:
        """(G2): of the kernels and of the trend, with a column for each output."""
        shrunk = self.contrasts.T @ outputs / (self.spectrum[:, None] + ratios)
        weights = self.contrasts @ shrunk
        return weights, self.trend.solver @ (outputs - self._gram @ weights)

    def variances(self, points: Array, ratios: Array, origin: Array | None = None) -> Array:
        """(G3): of the value at each point (rows), or of its change from the origin, at unit
        amplitude and for each ratio (columns).
        """
        linear, kernels = self.trend.weights(points), self.kernels(points)
        own = np.zeros(len(points))
        if origin is not None:
            linear = linear - self.trend.weights(origin[None])
            kernels = kernels - self.kernels(origin[None])
            own = -2 * self.kernel.between(points, origin[None])[:, 0]
        left = kernels - linear @ self._gram
        prior = own - (linear * (kernels + left)).sum(axis=1)
        of_noise = ((linear * self.trend.coarseness) ** 2).sum(axis=1)
        explained = (left @ self.contrasts) ** 2 @ (1 / (self.spectrum[:, None] + ratios))
        return np.maximum(prior[:, None] + of_noise[:, None] * ratios - explained, 0.0)

    def covariances(self, points: Array, ratio: float) -> Array:
        """(G3) among the points of each set: those are the last axis but one."""
        flat, shape = points.reshape(-1, points.shape[-1]), (*points.shape[:-1], -1)
        linear, kernels = self.trend.weights(flat), self.kernels(flat)
        left = kernels - linear @ self._gram
        explained = left @ self.contrasts / np.sqrt(self.spectrum + ratio)
        noisy = linear * self.trend.coarseness

        def product(first: Array, second: Array) -> Array:
            return first.reshape(shape) @ second.reshape(shape).swapaxes(-1, -2)

        sets = points.reshape(-1, *points.shape[-2:])
        own = np.reshape([self.kernel.between(each, each) for each in sets], shape)
        prior = own - product(linear, kernels) - product(left, linear)
        return prior + ratio * product(noisy, noisy) - product(explained, explained)

    def slope_covariances(self, ratios: Array) -> Array:
        """Likewise, of the gradient at the origin."""
        prior, of_noise, left = self._of_slopes
        explained = (left / (self.spectrum + ratios[:, None, None])) @ left.T
        return prior + ratios[:, None, None] * of_noise - explained + self.trend.unexplored

    @cached_property
    def _of_slopes(self) -> tuple[Array, Array, Array]:
        linear, kernels = self.trend.solver[1:], self.kernel.gradient(-self.points).T
        left, noisy = kernels - linear @ self._gram, linear * self.trend.coarseness
        return -linear @ kernels.T - left @ linear.T, noisy @ noisy.T, left @ self.contrasts

    def kernels(self, points: Array) -> Array:
        return self.kernel.between(points, self.points)
