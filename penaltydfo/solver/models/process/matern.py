"""The Matérn kernels, with their derivatives.

Each lacks its terms of degree 0 and 2. A linear trend absorbs those, and between close points they
would swamp the rest. Arguments are differences d, along the last axis, in correlation lengths.
"""

from typing import NamedTuple, Protocol

import numpy as np

from penaltydfo.support.arrays import TINY, Array

_SERIES_BELOW = 0.03  # where the closed forms cancel
_COUPLED = 0.05  # the weight of the isotropic part in the additive kernel


class Matern(Protocol):
    def value(self, d: Array) -> Array: ...

    def gradient(self, d: Array) -> Array: ...

    def hessian(self, d: Array, weights: Array) -> Array:
        """Of the weighted sum over the rows of d."""

    def bend(self, n: int) -> float:
        """The deviation of a second derivative, or what stands in for it."""


class _Profile(NamedTuple):
    """Of a radial kernel k: ∇k = first·d, and ∇²k = first·I + second·ddᵀ."""

    first: Array
    second: Array


class Matern52:
    def value(self, d: Array) -> Array:
        return self.radial(np.sqrt(5 * np.einsum("...i,...i", d, d)))

    def radial(self, t: Array) -> Array:
        square = t * t
        found = (1 + t + square / 3) * np.exp(-t) + (square / 6 - 1)
        t = t[is_near := t < _SERIES_BELOW]
        found[is_near] = (
            t**2 * t**2 * (1 / 24 - t * (1 / 45 - t * (1 / 144 - t * (1 / 630 - t / 3456))))
        )
        return found

    def gradient(self, d: Array) -> Array:
        return self.profile(d).first[..., None] * d

    def hessian(self, d: Array, weights: Array) -> Array:
        first, second = self.profile(d)
        return weights @ first * np.eye(d.shape[1]) + (d.T * (weights * second)) @ d

    def bend(self, n: int) -> float:
        return 5.0

    def profile(self, d: Array) -> _Profile:
        t = np.sqrt(5 * (d * d).sum(axis=-1))
        decay = np.exp(-t)
        return _Profile(-5 / 3 * (np.expm1(-t) + t * decay), 25 / 3 * decay)


class Matern32(Matern52):
    """Rougher: its curvature changes at any scale."""

    def value(self, d: Array) -> Array:
        t = np.sqrt(3 * np.einsum("...i,...i", d, d))
        series = t * t * t * (1 / 3 - t * (1 / 8 - t * (1 / 30 - t * (1 / 144 - t / 840))))
        return 0.3 * np.where(t < _SERIES_BELOW, series, (1 + t) * np.exp(-t) - 1 + t * t / 2)

    def profile(self, d: Array) -> _Profile:
        t = np.sqrt(3 * (d * d).sum(axis=-1))
        return _Profile(-0.9 * np.expm1(-t), 2.7 * np.exp(-t) / (t + TINY**0.25))


class Additive:
    """Mostly a sum of functions of one variable each."""

    _one = Matern52()

    def value(self, d: Array) -> Array:
        own = self._one.radial(np.sqrt(5) * np.abs(d)).sum(axis=-1) / np.sqrt(d.shape[-1])
        return own + _COUPLED * self._one.value(d)

    def gradient(self, d: Array) -> Array:
        own = self._one.profile(d[..., None]).first * d / np.sqrt(d.shape[-1])
        return own + _COUPLED * self._one.gradient(d)

    def hessian(self, d: Array, weights: Array) -> Array:
        first, second = self._one.profile(d[..., None])
        own = np.diag(weights @ (first + second * d * d)) / np.sqrt(d.shape[-1])
        return own + _COUPLED * self._one.hessian(d, weights)

    def bend(self, n: int) -> float:
        return float(5 * np.sqrt(n**-0.5 + _COUPLED))


KERNELS: tuple[Matern, ...] = (Matern52(), Additive(), Matern32())
