"""The process for a few related outputs, read at many points: across tolerances and cases."""

import numpy as np
from scipy.linalg import qr

from penaltydfo.solver.models.process.selection import Observed, Selection, Shape
from penaltydfo.support.arrays import Array, Indices, Mask

_UNEXPLORED = 1e-7  # of the most explored coordinate


class Surface:
    """Points stand in rows, and `columns` says which output is meant at each."""

    def __init__(self, runs: Observed, shape: Shape | None, rethinks: bool) -> None:
        self._origin, self._offsets = runs.points[0], runs.values[0]
        self.used = _explored((runs.points - self._origin) / runs.scale)
        self._scale = runs.scale[self.used]
        selection = Selection(runs, self._steps(runs.points[1:]), self.used)
        if shape and not np.array_equal(shape.used, self.used):
            shape = None
        best = selection.winner(shape) if rethinks or not shape else selection.entry(shape)
        self.shape = best.shape
        self._form, self._every = best.form, np.ones(len(self._offsets), bool)
        self.noise = self._form.noise()  # the deviation of a run

    def table(self, points: Array) -> Array:
        return self._offsets + self._form.changes(self._steps(points))

    def deviations(self, points: Array) -> Array:
        return np.sqrt(self._form.variances(self._steps(points), None, self._every))

    def slopes(self, points: Array, columns: Indices) -> Array:
        found = np.zeros(points.shape)
        found[:, self.used] = self._form.slopes(self._steps(points), columns) / self._scale
        return found

    def covariances(self, points: Array, column: int) -> Array:
        """Among the points of each set."""
        return self._form.covariances(self._steps(points), column)

    def _steps(self, points: Array) -> Array:
        return (points - self._origin)[..., self.used] / self._scale


def _explored(steps: Array) -> Mask:
    """Coordinates that the others do not explain, as a case's parameters often do."""
    triangle, order = qr(steps, mode="r", pivoting=True, check_finite=False)
    sizes = np.abs(triangle.diagonal())
    return np.isin(np.arange(steps.shape[1]), order[: (sizes > _UNEXPLORED * sizes[0]).sum()])
