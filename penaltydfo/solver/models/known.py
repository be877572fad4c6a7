"""Outputs that are known without a run, and their derivatives. No model is fitted to them."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from penaltydfo.support.arrays import EPSILON, Array, Indices, Mask

_STEP, _BENDING_STEP = 1e-5, 1e-3  # scaled; for slopes, and for curvature
_FLAT = 1e-7  # of an output's slope: a curvature that is only rounding
_MOST_COUPLED = 30  # variables, beyond which the mixed derivatives cost too many calls


@dataclass(frozen=True)
class Known:
    outputs: Indices
    values: Callable[[Array], Array]  # NaN where they have none; called only within the bounds
    is_kept: Mask  # whether no point may have it above zero
    lower: Array
    upper: Array
    matrix: Array | None = None  # their Jacobian, if that is stated to be constant

    def around(self, x: Array, scale: Array) -> "Exact":
        return Exact(self, x, scale)


class Exact:
    """Steps are scaled, and start at x."""

    def __init__(self, known: Known, x: Array, scale: Array) -> None:
        self._known, self._x, self._scale = known, x, scale
        self.outputs, self.is_linear = known.outputs, known.matrix is not None
        self._below, self._above = (x - known.lower) / scale, (known.upper - x) / scale

    @cached_property
    def values(self) -> Array:
        return self._known.values(self._x)

    @cached_property
    def gradients(self) -> Array:
        if self._known.matrix is not None:
            return self._known.matrix * self._scale
        return self._fine[0]

    @cached_property
    def diagonals(self) -> Array:
        if self.is_linear:
            return 0 * self.gradients
        slopes, bends, _ = self._parabolas(_BENDING_STEP)
        return bends * (np.abs(bends) > _FLAT * np.abs(slopes).max(axis=1, keepdims=True))

    def errors(self) -> Array:
        """Of the gradients: what their parabolas miss further out, as at a kink, and rounding."""
        if self.is_linear:
            return 0 * self.gradients
        slopes, bends, nodes = self._fine
        sizes = np.abs(self.values) + np.abs(slopes) @ np.abs(self._x / self._scale)
        errors = EPSILON * sizes[:, None] / np.abs(nodes[0])
        for step in (nodes[0] * (2 + (nodes[0] * nodes[1] > 0)), 2 * nodes[1]):
            miss = self._along_axes(step) - step * (slopes + step * bends / 2)
            errors = np.fmax(errors, np.abs(miss / nodes[0]))
        return errors

    def curved_part(self, steps: Array) -> Array:
        if self.is_linear:
            return np.zeros((len(steps), len(self.outputs)))
        within = np.clip(steps, -self._below, self._above)
        found = np.array([self._change(step) for step in within]) - within @ self.gradients.T
        return np.where(np.isfinite(found), found, steps**2 @ self.diagonals.T / 2)

    def gradients_at(self, step: Array) -> Array:
        if self.is_linear or not step.any():
            return self.gradients
        there = self._known.around(self._point(step), self._scale)
        return there.gradients if np.isfinite(there.values).all() else self.gradients

    def hessian(self, multipliers: Array) -> Array:
        hessian = np.diag(multipliers @ self.diagonals)
        if multipliers.any() and not self.is_linear:
            pairs, mixed = self._mixed
            hessian[*pairs] = hessian[*pairs[::-1]] = mixed @ multipliers
        return hessian

    @cached_property
    def _fine(self) -> tuple[Array, Array, Array]:
        return self._parabolas(_STEP)

    @cached_property
    def _mixed(self) -> tuple[Indices, Array]:
        (used,) = np.nonzero((self.gradients != 0).any(axis=0) | self.diagonals.any(axis=0))
        pairs = used[np.array(np.triu_indices(len(used) * (len(used) <= _MOST_COUPLED), 1))]
        lengths = self._nodes(_BENDING_STEP)[0]
        steps, alone = np.diag(lengths), self._along_axes(lengths).T
        both = np.reshape(
            [self._change(steps[i] + steps[j]) for i, j in pairs.T], (-1, len(self.outputs))
        )
        mixed = (both - alone[pairs].sum(axis=0)) / lengths[pairs].prod(axis=0)[:, None]
        return pairs, _finite(mixed)

    def _parabolas(self, length: float) -> tuple[Array, Array, Array]:
        """Slopes and curvatures along each axis, and the two steps that gave them."""
        a, b = nodes = self._nodes(length)
        first, second = self._along_axes(a) / a, self._along_axes(b) / b
        first, second = (
            np.where(np.isfinite(p), p, q) for p, q in ((first, second), (second, first))
        )
        bends = _finite(2 * (second - first) / (b - a))
        return _finite(first - a * bends / 2), bends, nodes

    def _nodes(self, length: float) -> Array:
        """On both sides, or on one at a bound; there is room for twice as far."""
        fineness = np.minimum(1.0, np.maximum(np.abs(self._x), 1.0) / self._scale)
        steps = np.maximum(length * fineness, 1e4 * EPSILON * np.abs(self._x / self._scale))
        steps = np.minimum(steps, np.maximum(self._below, self._above) / 4)
        is_central = np.minimum(self._below, self._above) >= 2 * steps
        steps = np.where(self._above >= self._below, steps, -steps)
        return np.array([steps, np.where(is_central, -steps, 2 * steps)])

    def _along_axes(self, lengths: Array) -> Array:
        return np.array([self._change(step) for step in np.diag(lengths)]).T

    def _change(self, step: Array) -> Array:
        return self._known.values(self._point(step)) - self.values

    def _point(self, step: Array) -> Array:
        return np.clip(self._x + self._scale * step, self._known.lower, self._known.upper)


def _finite(array: Array) -> Array:
    return np.where(np.isfinite(array), array, 0.0)
