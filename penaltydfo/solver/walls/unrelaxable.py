"""Known inequalities that no evaluated point may cross."""

from collections.abc import Callable

import numpy as np

from penaltydfo.solver.models.known import Known
from penaltydfo.solver.subproblems.data import Region
from penaltydfo.solver.subproblems.quadratic_program import minimise_quadratic
from penaltydfo.support.arrays import EPSILON, TINY, Array, Mask

_ROUNDINGS = 8.0  # of the sum, by which a point stays inside however the user adds it up
_ROOM = 1e3  # times the violation: how far a way back inside may lead
_NARROW = 30.0  # the step that it takes to get a unit away from all the limits
_LEAN = 0.1  # inwards, of an axis beside a limit that may curve towards it
_PROJECTIONS, _HALVINGS, _LEAST_REACH = 30, 30, 1e-8


class Unrelaxable:
    """`resolution` gives the spacing to which a point will be rounded before it is run."""

    def __init__(
        self, known: Known, lower: Array, upper: Array, resolution: Callable[[Array], Array]
    ) -> None:
        self._known, self._kept, self._resolution = known, known.is_kept, resolution
        self._lower, self._upper = lower, upper
        self._normals: Array | None = None  # the latest; old ones will do for a margin

    def hold_at(self, x: Array) -> bool:
        return bool((self._known.values(x)[self._kept] <= 0).all())

    def nearest(self, x: Array, scale: Array, fallback: Array) -> Array:
        """An allowed point near x, which is within the bounds. `fallback` is one."""
        if (found := self.project(x, scale)) is not None:
            return found
        for _ in range(_HALVINGS):  # the limits have no value at x, or mislead from there
            if (
                self.hold_at(x := (x + fallback) / 2)
                and (found := self.project(x, scale)) is not None
            ):
                return found
        return fallback

    def project(self, x: Array, scale: Array, held: Mask | bool = False) -> Array | None:
        """Newton's method, with the shortest step each time. It leaves the `held` variables."""
        n, resolution, sizes = len(x), self._resolution(x), [np.inf] * 3
        for _ in range(_PROJECTIONS):
            exact = self._known.around(x, scale)
            if np.isnan(values := exact.values[self._kept]).any():
                return None
            is_rounded = resolution.any() or self._normals is None
            if not is_rounded and (values + self._margin(x) <= 0).all():
                return x
            rows = np.where(held, 0.0, exact.gradients[self._kept])
            self._normals = np.abs(rows / scale)
            margin = self._margin(x)
            if ((excess := values + margin + self._normals @ resolution / 2) <= 0).all():
                return x
            size = float(((excess + margin) / (np.abs(rows).max(axis=1) + TINY)).max())
            if not size < sizes[-3]:  # it has got no closer of late
                break
            sizes.append(size)
            region = Region((self._lower - x) / scale / size, (self._upper - x) / scale / size)
            found = minimise_quadratic(
                np.zeros(n), np.eye(n), rows, np.full(len(rows), -np.inf),
                -(excess + margin) / size, region.within(_ROOM),
            )  # fmt: skip
            if found is None:
                break
            x = np.clip(np.where(held, x, x + size * scale * found.step), self._lower, self._upper)
        return x if self.hold_at(x) else None

    def axes(self, x: Array, scale: Array, reach: float) -> tuple[Array, Array]:
        """Stand-ins for the axes, in rows, and the one sign that each may have, or 0 for both.

        An axis that would cross a limit within reach is sheared along a direction that leads
        away from them all. Any sum of them with these signs is then allowed.
        """
        n, exact = len(x), self._known.around(x, scale)
        rows, bends = exact.gradients, np.maximum(exact.diagonals, 0.0)
        is_near = -exact.values <= reach * (np.abs(rows) + reach * bends).sum(axis=1)
        if not (is_near := is_near & self._kept & rows.any(axis=1)).any():
            return np.eye(n), np.zeros(n)
        rows, leans = rows[is_near], _LEAN * (bends[is_near] > 0)
        rows = rows / np.abs(rows).max(axis=1, keepdims=True)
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
        signs = np.where(at_lower | ((inwards >= 0) & ~at_upper), 1.0, -1.0) * (
            rows.any(axis=0) | leans.any(axis=0)
        )
        shears = np.maximum((rows * signs + leans) / -(rows @ inwards)[:, None], 0.0).max(axis=0)
        axes = np.eye(n) + np.outer(signs * shears, inwards)
        return axes / np.abs(axes).max(axis=1, keepdims=True), signs

    def _margin(self, x: Array) -> Array:
        assert self._normals is not None
        return _ROUNDINGS * EPSILON * (self._normals @ np.abs(x))
