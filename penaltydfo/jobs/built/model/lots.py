"""Weighted lots of parts, most of which lie where parts begin to fail."""

from functools import cache
from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp, ndtri

from penaltydfo.problem.studies.conditions import DEVIATIONS_PER_TOLERANCE, Conditions
from penaltydfo.support.arrays import TINY, Array, Indices

_PLAIN, _WIDE, _AIMED = 2, 2, 12  # sixteenths of a lot
_BATCHES = 8


class Lot(NamedTuple):
    """The weights of the parts that fail add up to the share that does."""

    offsets: Array
    weights: Array

    def error(self, counts: Array) -> float:
        """The deviation of such a share, by how batches differ. The lot is more even than they."""
        shares = (self.weights * counts).reshape(_PLAIN + _WIDE + _AIMED, _BATCHES, -1)
        return float(np.sqrt(_BATCHES * shares.sum(axis=2).var(axis=1, ddof=1).sum()))


class Scatter:
    """How the parts are distributed, as a function of standard normal variables z."""

    def __init__(self, conditions: Conditions) -> None:
        assert conditions.min_yield
        self.loss, self.index = 1 - conditions.min_yield, float(ndtri(conditions.min_yield))
        self.wanted = conditions.min_yield
        self._is_uniform = np.isin(list(conditions.tolerances), conditions.uniform)
        self.count, self.offsets = len(self._is_uniform), conditions.offsets
        self.widening = 1 + min(self.index / 3, 2 / np.sqrt(self.count))

    def stretch(self, z: Array) -> Array:
        """The slopes of the offsets."""
        of_uniform = np.sqrt(2 / np.pi) * np.exp(-z * z / 2)
        return np.where(self._is_uniform, of_uniform, 1 / DEVIATIONS_PER_TOLERANCE)

    def normal(self, size: int) -> Array:
        return _sobol(size, self.count)

    def plain(self, size: int) -> Array:
        return self.offsets(self.normal(size))

    def wide(self, size: int) -> Array:
        return self.offsets(self.widening * self.normal(size))

    def lot(self, size: int, slopes: Array, shares: Array) -> Lot:
        """Importance sampling, around where limits with these slopes in z would lose their shares.
        Sobol's first coordinates are the most even, so they are turned along the slopes.
        """
        ways = slopes / (np.linalg.norm(slopes, axis=1, keepdims=True) + TINY)
        axes = np.linalg.eigh((ways.T * shares) @ ways)[1][:, ::-1]
        aims = ways[resampled(shares, _AIMED)] if len(ways) else np.zeros((_AIMED, self.count))
        centres = np.vstack([np.zeros((_PLAIN + _WIDE, self.count)), self.index * aims])
        widths = np.repeat([1.0, self.widening, 1.0], [_PLAIN, _WIDE, _AIMED])
        turns = [axes] * (_PLAIN + _WIDE) + [np.linalg.qr(np.c_[each, axes])[0] for each in aims]
        blocks = np.split(self.normal(size), len(centres))
        z = np.vstack(
            [c + w * b @ t.T for c, w, b, t in zip(centres, widths, blocks, turns, strict=True)]
        )
        squares = (z * z).sum(axis=1, keepdims=True)
        distances = squares - 2 * z @ centres.T + (centres * centres).sum(axis=1)
        logs = (squares - distances / widths**2) / 2 - self.count * np.log(widths)
        return Lot(self.offsets(z), np.exp(-logsumexp(logs, axis=1)) * len(centres) / size)


def resampled(chances: Array, count: int) -> Indices:
    """Systematically, so that each stretch of their order gets its share."""
    return np.searchsorted(np.cumsum(chances) / chances.sum(), (np.arange(count) + 0.5) / count)


@cache
def _sobol(size: int, dimensions: int) -> Array:
    from scipy.stats import qmc  # it is slow to load

    return np.asarray(ndtri(qmc.Sobol(dimensions, seed=0).random(size).clip(1e-12, 1 - 1e-12)))
