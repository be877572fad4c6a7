"""One smooth piece of a kinked output: a quadratic, fitted to values and measured slopes.

It is the mean of a Gaussian process with a random Hessian, as in docs/models.md, so it also
knows how far it can be trusted.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from penaltydfo.support.arrays import TINY, Array, Mask

_DIAGONAL, _UNIFORM = 0.5, 0.5  # variances of these parts of H, beside 1 for a full matrix
_THIRD, _LEVELS_OFF = 0.4, 3.0  # a third derivative over the second; per unit of distance
_OUTLYING = 6.0  # deviations
_FLOOR = 1e-4  # of a datum's quadratic part, is taken for error to keep the system solvable
_VAGUE = 1e4  # the deviation of the constant and the slopes before any data, over the bend


class Probes(NamedTuple):
    """Linear forms k·c + gᵀp + aᵀHb of a quadratic's coefficients, one in each row."""

    k: Array
    p: Array
    a: Array
    b: Array

    @classmethod
    def of_values(cls, steps: Array) -> "Probes":
        return cls(np.ones(len(steps)), steps, steps / 2, steps)

    @classmethod
    def of_changes(cls, starts: Array, steps: Array) -> "Probes":
        return cls(np.zeros(len(steps)), steps, starts + steps / 2, steps)

    @classmethod
    def joined(cls, parts: Sequence["Probes"]) -> "Probes":
        return cls(*map(np.concatenate, zip(*parts, strict=True)))

    def linear(self) -> Array:
        return np.column_stack([self.k, self.p])

    def covariance(self, other: "Probes") -> Array:
        """For an H that is the sum of a full matrix, a diagonal one and a multiple of I."""
        a, b, c, d = self.a, self.b, other.a, other.b
        full = ((a @ c.T) * (b @ d.T) + (a @ d.T) * (b @ c.T)) / (2 * a.shape[1])
        own, others = a * b, c * d
        uniform = np.outer(own.sum(axis=1), others.sum(axis=1))
        return full + _DIAGONAL * own @ others.T + _UNIFORM * uniform

    def variance(self) -> Array:
        a, b = self.a, self.b
        own = a * b
        full = ((a * a).sum(axis=1) * (b * b).sum(axis=1) + own.sum(axis=1) ** 2) / (2 * a.shape[1])
        return full + _DIAGONAL * (own * own).sum(axis=1) + _UNIFORM * own.sum(axis=1) ** 2

    def remainder(self) -> Array:
        """What the third derivatives may add. Far off, they add no more than the second."""
        distances = np.linalg.norm(self.a, axis=1)
        return (
            _THIRD * distances**2 / (1 + _LEVELS_OFF * distances) * np.linalg.norm(self.b, axis=1)
        )


class Observations(NamedTuple):
    probes: Probes
    found: Array
    noise: Array

    def among(self, rows: Mask) -> "Observations":
        probes = Probes(*(each[rows] for each in self.probes))
        return Observations(probes, self.found[rows], self.noise[rows])

    def steepness(self) -> float:
        """Of one reading with all its slopes."""
        return float(np.linalg.norm(np.linalg.lstsq(self.probes.p[1:], self.found[1:], None)[0]))

    @classmethod
    def joined(cls, parts: Sequence["Observations"]) -> "Observations":
        probes, found, noise = zip(*parts, strict=True)
        return cls(Probes.joined(probes), np.concatenate(found), np.concatenate(noise))


class Piece:
    """Around the origin of its steps. `bend` is the expected size of its second derivatives."""

    def __init__(self, data: Observations, bend: float) -> None:
        self.data, self._bend, probes = data, bend, data.probes
        kernel, n = probes.covariance(probes), probes.p.shape[1]
        errors = (data.noise / bend) ** 2 + probes.remainder() ** 2 + _FLOOR**2 * kernel.diagonal()
        kernel += np.diag(errors + TINY)
        # Steps differ by many orders in length, so the kernel is scaled to a unit diagonal.
        rows = 1 / np.sqrt(kernel.diagonal())
        factor = np.asarray(np.linalg.cholesky(kernel * np.outer(rows, rows)), float)
        self._whiten = _inverse(factor.T).T * rows
        self._linear, found = self._whiten @ probes.linear(), self._whiten @ data.found
        basis, triangle = np.linalg.qr(np.vstack([self._linear, np.eye(n + 1) / _VAGUE]))
        self._unmix = _inverse(triangle)

        coefficients = self._unmix @ (found @ basis[: len(found)])
        self.height, self.gradient = float(coefficients[0]), coefficients[1:]
        weights = (found - self._linear @ coefficients) @ self._whiten
        # (M7): the size of the fit that is owed to H, and its degrees of freedom.
        noise, taken = (data.noise / bend) ** 2, basis[: len(found)].T @ self._whiten
        precision = (self._whiten**2).sum(axis=0) - (taken**2).sum(axis=0)
        self.surprises = np.abs(weights) / np.sqrt(np.maximum(precision, 1e-12 * rows**2)) / bend
        fit = (weights @ data.found - weights**2 @ noise) / bend**2
        self.evidence = np.maximum([fit, len(found) - n - 1 - precision @ noise], 0.0)
        cross, own = (probes.a.T * weights) @ probes.b, weights @ (probes.a * probes.b)
        self.hessian = (cross + cross.T) / (2 * n) + np.diag(_DIAGONAL * own + _UNIFORM * own.sum())

    def means(self, asked: Probes) -> Array:
        curved = ((asked.a @ self.hessian) * asked.b).sum(axis=1)
        return asked.k * self.height + asked.p @ self.gradient + curved

    def deviations(self, asked: Probes) -> Array:
        known, unknown = self._links(asked)
        left = np.maximum(asked.variance() - (known**2).sum(axis=1), 0.0)
        return self._bend * np.sqrt(left + (unknown**2).sum(axis=1) + asked.remainder() ** 2)

    def covariance(self, asked: Probes) -> Array:
        known, unknown = self._links(asked)
        left = asked.covariance(asked) - known @ known.T + unknown @ unknown.T
        return self._bend**2 * (left + np.diag(asked.remainder() ** 2))

    def _links(self, asked: Probes) -> tuple[Array, Array]:
        """Roots of what the data explain, and of what the linear part's doubt adds."""
        known = asked.covariance(self.data.probes) @ self._whiten.T
        return known, (asked.linear() - known @ self._linear) @ self._unmix


def robust_piece(data: Observations, bend: float) -> Piece:
    """Without up to two data that the others clearly contradict, such as a slope across a kink."""
    piece = Piece(data, bend)
    for _ in range(2):
        if piece.surprises[worst := piece.surprises.argmax()] > _OUTLYING:
            piece = Piece(piece.data.among(np.arange(len(piece.surprises)) != worst), bend)
    return piece


def _inverse(upper: Array) -> Array:
    return lapack.dtrtri(upper)[0]
