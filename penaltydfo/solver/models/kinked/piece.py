"""One smooth piece of a kinked output: a quadratic, fitted to values and measured slopes.

It is the mean of a Gaussian process with a free gradient and a random Hessian, as in
docs/models.md, so it also knows how far it can be trusted.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from penaltydfo.support.arrays import Array

_DIAGONAL, _UNIFORM = 0.5, 0.5  # variances of these parts of H, beside 1 for a full matrix
_FLOOR = 1e-4  # of a datum's quadratic part, is taken for error to keep the system solvable
_UNEXPLORED = 1e-16  # gives no slope to a direction that no step explores


class Reading(NamedTuple):
    """An output's value at x, and its changes along short steps from there; in the user's units."""

    x: Array
    value: float
    steps: Array
    changes: Array
    noise: float


class _Forms(NamedTuple):
    """Linear forms gᵀp + aᵀHb of a quadratic's coefficients, one in each row."""

    p: Array
    a: Array
    b: Array

    @classmethod
    def of_changes(cls, starts: Array, steps: Array) -> "_Forms":
        return cls(steps, starts + steps / 2, steps)

    def covariance(self, other: "_Forms") -> Array:
        """For an H that is the sum of a full matrix, a diagonal one and a multiple of I."""
        (_, a, b), (_, c, d) = self, other
        full = ((a @ c.T) * (b @ d.T) + (a @ d.T) * (b @ c.T)) / (2 * a.shape[1])
        own, others = a * b, c * d
        uniform = np.outer(own.sum(axis=1), others.sum(axis=1))
        return full + _DIAGONAL * own @ others.T + _UNIFORM * uniform

    def variance(self) -> Array:
        _, a, b = self
        own = a * b
        full = ((a * a).sum(axis=1) * (b * b).sum(axis=1) + own.sum(axis=1) ** 2) / (2 * a.shape[1])
        return full + _DIAGONAL * (own * own).sum(axis=1) + _UNIFORM * own.sum(axis=1) ** 2

    def remainder(self) -> Array:
        """What a third derivative as large as the second would add."""
        return (self.a**2).sum(axis=1) * np.linalg.norm(self.p, axis=1)


class Piece:
    """Centred on the latest reading. `bend` is the expected size of its second derivatives."""

    def __init__(self, readings: list[Reading], scale: Array, bend: float) -> None:
        self.readings, self._bend, self._scale = readings, bend, scale
        self.x, self.value = readings[-1].x, readings[-1].value
        data = []  # where a step starts, the step, the change along it, and its noise
        for x, value, steps, changes, noise in readings:
            offset = (x - self.x) / scale
            if offset.any():
                data.append((0 * offset, offset, value - self.value, noise))
            data += [(offset, s, c, noise) for s, c in zip(steps / scale, changes, strict=True)]
        starts, steps, changes, noises = map(np.array, zip(*data, strict=True))
        self._forms = _Forms.of_changes(starts, steps)
        self.gradient, self.hessian = self._fit(changes, noises)

    def seen_from(self, x: Array) -> "Piece":
        """Centred on the reading nearest to x."""
        remote = sorted(self.readings, key=lambda r: -np.abs((r.x - x) / self._scale).max())
        return Piece(remote, self._scale, self._bend)

    def at(self, x: Array) -> tuple[float, Array]:
        """The value and the scaled gradient."""
        s = (x - self.x) / self._scale
        bent = self.hessian @ s
        return self.value + float((self.gradient + bent / 2) @ s), self.gradient + bent

    def deviation(self, x: Array) -> float:
        """Of the value at x."""
        s = ((x - self.x) / self._scale)[None]
        return float(self._deviations(_Forms.of_changes(0 * s, s))[0])

    def changes(self, x: Array, steps: Array) -> Array:
        return steps @ self.at(x)[1] + ((steps @ self.hessian) * steps).sum(axis=1) / 2

    def deviations(self, x: Array, steps: Array) -> Array:
        """Of those changes."""
        return self._deviations(_Forms.of_changes((x - self.x) / self._scale + 0 * steps, steps))

    def slope_deviation(self, x: Array) -> float:
        axes = np.eye(len(x))
        at = np.broadcast_to((x - self.x) / self._scale, axes.shape)
        return float(np.linalg.norm(self._deviations(_Forms(axes, at, axes))))

    def _fit(self, changes: Array, noise: Array) -> tuple[Array, Array]:
        forms, (p, n) = self._forms, self._forms.p.shape
        lengths = np.linalg.norm(forms.p, axis=1)
        floor = _FLOOR * np.linalg.norm(forms.a, axis=1) * lengths
        errors = (noise / self._bend) ** 2 + forms.remainder() ** 2 + floor**2
        kernel = forms.covariance(forms) + np.diag(errors)
        # Steps differ by many orders in length, so both blocks are scaled to entries near 1.
        self._rows = rows = 1 / np.sqrt(kernel.diagonal())
        self._boost = 1 / np.exp(np.log(lengths * rows).mean())
        linear = forms.p * rows[:, None] * self._boost
        self._matrix = np.block(
            [[kernel * np.outer(rows, rows), linear], [linear.T, -_UNEXPLORED * np.eye(n)]]
        )
        solution = np.linalg.solve(self._matrix, np.append(changes * rows, np.zeros(n)))
        weights = solution[:p] * rows
        cross, own = (forms.a.T * weights) @ forms.b, weights @ (forms.a * forms.b)
        hessian = (cross + cross.T) / (2 * n) + np.diag(_DIAGONAL * own + _UNIFORM * own.sum())
        return solution[p:] * self._boost, hessian

    @cached_property
    def _inverse(self) -> Array:
        return np.linalg.inv(self._matrix)

    def _deviations(self, asked: _Forms) -> Array:
        link = np.hstack([asked.covariance(self._forms) * self._rows, asked.p * self._boost])
        explained = ((link @ self._inverse) * link).sum(axis=1)
        variance = np.maximum(asked.variance() - explained, 0.0)
        return self._bend * np.sqrt(variance + asked.remainder() ** 2)
