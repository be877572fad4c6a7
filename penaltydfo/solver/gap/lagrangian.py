"""A model of the Lagrangian around a design, at the scale of a gap, which knows its own error.

By duality no feasible point lies below the Lagrangian. It is fitted to the runs that are already
paid for. Roughness far below the gap counts as noise, a kinked output enters by its pieces,
and a known one as it is.
"""

import numpy as np

from penaltydfo.solver.merit.composite_function import CompositeFunction
from penaltydfo.solver.models.sample import Neighbourhood
from penaltydfo.solver.search import wide_fit
from penaltydfo.solver.search.noise import CLEAR
from penaltydfo.solver.search.view import View
from penaltydfo.solver.task import Point
from penaltydfo.support.arrays import TINY, Array


class Lagrangian:
    """Steps are scaled, start at the design, and stand in rows."""

    def __init__(
        self, view: View, merit: CompositeFunction, design: Point, gap: float, probes: list[Point]
    ) -> None:
        self.view, self._merit, self.design, n = view, merit, design, len(design.x)
        self._weights = view.multipliers.copy()
        self._weights[list(view.pieces)] = 0.0
        self._origin = view.step_to(design.x)
        self._pieces = [(view.pieces[i].weights, each) for i, each in view.fitted_pieces.items()]
        self._exact, self._exact_weights = None, np.zeros(0)
        if (known := view.task.known) and view.models.exact and merit.outer.is_polyhedral:
            self._exact = known.around(design.x, view.scale)
            self._exact_weights = self._weights[known.outputs]
            self._weights[known.outputs] = 0.0
        noise = float(np.abs(self._weights) @ view.noise.level(design.values))
        # Errors of this size in n directions add up to a tenth of the gap.
        self.noise = max(noise / 2, gap / (10 * (n + 2)))

        bend = float(np.abs(self._weights) @ view.models.bends) + TINY
        telling = np.sqrt(CLEAR * self.noise / bend)  # nearer points are lost in the noise
        points, values, coarseness = wide_fit.telling_points(
            view, design, telling, probes[-wide_fit.room(n) // 2 :]
        )
        changes = self._smooth_change(values)
        noises = np.maximum(noise / 2 * coarseness, self.noise)
        self.spare_points = len(points) - n  # beyond those that the slope takes
        self._models, self._posterior = wide_fit.fit(Neighbourhood(
            np.zeros(1), self.step_to(points), changes[:, None], noises, np.array([self.noise]),
            view.scale,
        ))  # fmt: skip

    def step_to(self, x: Array) -> Array:
        return (x - self.design.x) / self.view.scale

    def change(self, steps: Array) -> Array:
        change = self._models.change(steps)[:, 0]
        if exact := self._exact:
            change += (steps @ exact.gradients.T + exact.curved_part(steps)) @ self._exact_weights
        for weights, pieces in self._pieces:
            heights = weights @ pieces.heights(np.vstack([self._origin, self._origin + steps]))
            change += heights[1:] - heights[0]
        return change

    def deviations(self, steps: Array) -> Array:
        """Of that change."""
        kinked = sum(w**2 @ each.deviations(self._origin, steps) ** 2 for w, each in self._pieces)
        return np.sqrt(self._posterior.deviations(steps) ** 2 + kinked)

    def doubt_in_heights(self) -> float:
        """Of the pieces at the design, where only one of them was measured."""
        return sum(float(np.abs(w) @ each.doubts(self._origin)) for w, each in self._pieces)

    def hessian(self) -> Array:
        own = self._models.hessian(np.ones(1), 0 * self.design.x)
        own = own + self._exact.hessian(self._exact_weights) if self._exact else own
        kinked = (np.tensordot(w, each.derivatives(self._origin)[1], 1) for w, each in self._pieces)
        return own + sum(kinked)

    def surprise(self, point: Point) -> float:
        """By how much this point misses the model. Above its pieces, an output may have more."""
        view, step = self.view, self.step_to(point.x)[None]
        miss = float(self._smooth_change(point.values) - self._models.change(step)[0, 0])
        changes = point.values - view.values
        for output, pieces in view.fitted_pieces.items():
            misses = changes[output] - pieces.heights(self._origin + step)
            miss += min(float((view.multipliers[output] * misses).min()), 0.0)
        return miss

    def _smooth_change(self, values: Array) -> Array:
        level = self._merit.lagrangian
        return level(values, self._weights) - level(self.design.values, self._weights)
