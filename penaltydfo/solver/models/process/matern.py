"""The Matérn kernels, with their derivatives.

Each lacks its terms of degree 0 and 2. A linear trend absorbs those, and between close points they
would swamp the rest. Points, and their differences d, are in correlation lengths.
"""

from typing import NamedTuple, Protocol

import numpy as np
from scipy.spatial.distance import cdist

from penaltydfo.support.arrays import TINY, Array

_SERIES_BELOW = 0.03  # where the closed forms cancel
_COUPLED = 0.05  # the weight of the isotropic part in the additive kernel
_BLOCK = 30_000  # differences at a time, which stay in the cache


class Matern(Protocol):
    def between(self, rows: Array, columns: Array) -> Array: ...

    def gradient(self, d: Array) -> Array: ...

    def slopes(self, rows: Array, columns: Array, weights: Array) -> Array:
        """At each row, the gradient of its own weighted sum over the columns."""

    def hessian(self, d: Array, weights: Array) -> Array:
        """Of the weighted sum over the rows of d."""

    def bend(self, n: int) -> float:
        """The deviation of a second derivative, or what stands in for it."""


class _Profile(NamedTuple):
    """Of a radial kernel k: ∇k = first·d, and ∇²k = first·I + second·ddᵀ."""

    first: Array
    second: Array


class Matern52:
    def between(self, rows: Array, columns: Array) -> Array:
        return self.radial(np.sqrt(5) * cdist(rows, columns))

    def radial(self, t: Array) -> Array:
        square = t * t
        found = (1 + t + square / 3) * np.exp(-t) + (square / 6 - 1)
        t = t[is_near := t < _SERIES_BELOW]
        found[is_near] = (
            t**2 * t**2 * (1 / 24 - t * (1 / 45 - t * (1 / 144 - t * (1 / 630 - t / 3456))))
        )
        return found

    def gradient(self, d: Array) -> Array:
        return self.profile((d * d).sum(axis=-1)).first[..., None] * d

    def slopes(self, rows: Array, columns: Array, weights: Array) -> Array:
        weighted = weights * self.profile(cdist(rows, columns, "sqeuclidean")).first
        return weighted.sum(axis=1, keepdims=True) * rows - weighted @ columns

    def hessian(self, d: Array, weights: Array) -> Array:
        first, second = self.profile((d * d).sum(axis=-1))
        return weights @ first * np.eye(d.shape[1]) + (d.T * (weights * second)) @ d

    def bend(self, n: int) -> float:
        return 5.0

    def profile(self, squares: Array) -> _Profile:
        t = np.sqrt(5 * squares)
        decay = np.exp(-t)
        return _Profile(-5 / 3 * (np.expm1(-t) + t * decay), 25 / 3 * decay)


class Matern32(Matern52):
    """Rougher: its curvature changes at any scale."""

    def between(self, rows: Array, columns: Array) -> Array:
        t = np.sqrt(3) * cdist(rows, columns)
        found = (1 + t) * np.exp(-t) - 1 + t * t / 2
        t = t[is_near := t < _SERIES_BELOW]
        found[is_near] = t * t * t * (1 / 3 - t * (1 / 8 - t * (1 / 30 - t * (1 / 144 - t / 840))))
        return 0.3 * found

    def profile(self, squares: Array) -> _Profile:
        t = np.sqrt(3 * squares)
        return _Profile(-0.9 * np.expm1(-t), 2.7 * np.exp(-t) / (t + TINY**0.25))


class Additive:
    """Mostly a sum of functions of one variable each."""

    _one = Matern52()

    def between(self, rows: Array, columns: Array) -> Array:
        blocks = np.array_split(rows, 1 + len(rows) * columns.size // _BLOCK)
        own = [self._one.radial(np.sqrt(5) * np.abs(b[:, None] - columns)).sum(-1) for b in blocks]
        coupled = self._one.between(rows, columns)
        return np.concatenate(own) / np.sqrt(rows.shape[1]) + _COUPLED * coupled

    def gradient(self, d: Array) -> Array:
        own = self._one.profile(d * d).first * d / np.sqrt(d.shape[-1])
        return own + _COUPLED * self._one.gradient(d)

    def slopes(self, rows: Array, columns: Array, weights: Array) -> Array:
        return np.einsum("pj,pji->pi", weights, self.gradient(rows[:, None] - columns))

    def hessian(self, d: Array, weights: Array) -> Array:
        first, second = self._one.profile(d * d)
        own = np.diag(weights @ (first + second * d * d)) / np.sqrt(d.shape[-1])
        return own + _COUPLED * self._one.hessian(d, weights)

    def bend(self, n: int) -> float:
        return float(5 * np.sqrt(n**-0.5 + _COUPLED))


KERNELS: tuple[Matern, ...] = (Matern52(), Additive(), Matern32())
