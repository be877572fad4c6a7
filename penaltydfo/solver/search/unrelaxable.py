"""Linear inequalities that no evaluated point may cross."""

import numpy as np

from penaltydfo.solver.subproblems.data import HalfSpaces, Region
from penaltydfo.solver.subproblems.quadratic_program import minimise_quadratic
from penaltydfo.support.arrays import EPSILON, TINY, Array

_ROUNDINGS = 8.0  # of the sum, by which a point stays inside however the user adds it up
_ROOM = 1e3  # times the violation: how far a way back inside may lead
_NARROW = 30.0  # the step that it takes to get a unit away from all the limits
_TRIES, _LEAST_REACH = 3, 1e-8


class Unrelaxable:
    """normals·x ≤ offsets, in the user's units."""

    def __init__(self, limits: HalfSpaces, lower: Array, upper: Array) -> None:
        self._normals, self._offsets = limits
        self._lower, self._upper = lower, upper

    def nearest(self, x: Array, scale: Array, fallback: Array) -> Array:
        """The projection of x, which is within the bounds. `fallback` is known to be allowed."""
        rows, n = self._normals * scale, len(x)
        lengths = np.abs(rows).max(axis=1) + TINY
        for _ in range(_TRIES):
            excess = self._normals @ x - self._offsets + (margin := self._margin(x))
            if (excess <= 0).all():
                return x
            size = float(((excess + margin) / lengths).max())
            region = Region((self._lower - x) / scale / size, (self._upper - x) / scale / size)
            found = minimise_quadratic(
                np.zeros(n), np.eye(n), rows, np.full(len(rows), -np.inf),
                -(excess + margin) / size, region.within(_ROOM),
            )  # fmt: skip
            if found is None:
                break
            x = np.clip(x + size * scale * found.step, self._lower, self._upper)
        return x if (self._normals @ x <= self._offsets).all() else fallback

    def axes(self, x: Array, scale: Array, reach: float) -> tuple[Array, Array]:
        """Stand-ins for the axes, in rows, and the one sign that each may have, or 0 for both.

        An axis that would cross a limit within reach is sheared along a direction that leads
        away from them all. Any sum of them with these signs is then allowed.
        """
        n, rows = len(x), self._normals * scale
        rows = rows[self._offsets - self._normals @ x <= reach * np.abs(rows).sum(axis=1)]
        if not (rows := rows[rows.any(axis=1)]).size:
            return np.eye(n), np.zeros(n)
        rows /= np.abs(rows).max(axis=1, keepdims=True)
        below, above = (x - self._lower) / scale, (self._upper - x) / scale
        at_lower = (below <= reach) & (below <= above)
        at_upper = (above <= reach) & ~at_lower
        found = minimise_quadratic(
            np.zeros(n), np.eye(n), rows, np.full(len(rows), -np.inf), -np.ones(len(rows)),
            Region(np.where(at_lower, 0.0, -_ROOM), np.where(at_upper, 0.0, _ROOM)),
        )  # fmt: skip
        is_narrow = found is None or np.abs(found.step).max() > _NARROW
        if is_narrow and reach > _LEAST_REACH:  # perhaps through limits that are not yet reached
            return self.axes(x, scale, reach / 10)
        if found is None:
            return np.eye(n), np.zeros(n)
        inwards = found.step
        signs = np.where(at_lower | ((inwards >= 0) & ~at_upper), 1.0, -1.0) * rows.any(axis=0)
        shears = np.maximum(rows * signs / -(rows @ inwards)[:, None], 0.0).max(axis=0)
        axes = np.eye(n) + np.outer(signs * shears, inwards)
        return axes / np.abs(axes).max(axis=1, keepdims=True), signs

    def _margin(self, x: Array) -> Array:
        return _ROUNDINGS * EPSILON * (np.abs(self._normals) @ np.abs(x))
