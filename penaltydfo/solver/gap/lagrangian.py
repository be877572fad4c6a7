"""A model of the Lagrangian around a design, at the scale of a gap, which knows its own error.

By duality no feasible point lies below the Lagrangian. It is fitted to the runs that are already
paid for. Roughness far below the gap counts as noise, a kinked output enters by its pieces,
and a known one as it is.
"""

import numpy as np

from penaltydfo.solver.merit.composite_function import CompositeFunction
from penaltydfo.solver.models.logarithms import Blend
from penaltydfo.solver.models.sample import Neighbourhood
from penaltydfo.solver.search import wide_fit
from penaltydfo.solver.search.noise import CLEAR
from penaltydfo.solver.search.view import View
from penaltydfo.solver.task import Point
from penaltydfo.support.arrays import TINY, Array

_PUSH = 0.15  # of a probe's length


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
        blend = view.models.curvature
        self._laws = blend.pure_laws() if isinstance(blend, Blend) else None
        noise = float(np.abs(self._weights) @ view.noise.level(design.values))
        # Errors of this size in n directions add up to a tenth of the gap.
        self.noise = max(noise / 2, gap / (10 * (n + 2)))

        bend = float(np.abs(self._weights) @ view.models.bends) + TINY
        telling = np.sqrt(CLEAR * self.noise / bend)  # nearer points are lost in the noise
        points, values, coarseness = wide_fit.telling_points(
            view, design, telling, probes[-wide_fit.room(n) // 2 :]
        )
        changes = self._smooth_change(values) - self._by_laws(self.step_to(points))
        noises = np.maximum(noise / 2 * coarseness, self.noise)
        self.spare_points = len(points) - n  # beyond those that the slope takes
        self._models, self._posterior = wide_fit.fit(Neighbourhood(
            np.zeros(1), self.step_to(points), changes[:, None], noises, np.array([self.noise]),
            view.scale,
        ))  # fmt: skip

    def step_to(self, x: Array) -> Array:
        return (x - self.design.x) / self.view.scale

    def change(self, steps: Array) -> Array:
        change = self._models.change(steps)[:, 0] + self._by_laws(steps)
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

    def onto_the_doubtful_piece(self, step: Array) -> Array:
        """A step along a kink, pushed to the side whose piece is least known there."""
        most, push = float(self._posterior.deviations(step[None])[0]), 0 * step
        for weights, pieces in self._pieces:
            doubts = np.abs(weights) * pieces.deviations(self._origin, step[None])[:, 0]
            if doubts.max() > most:
                slopes = pieces.pieces.sign * pieces.derivatives(self._origin + step)[0]
                leads, most = slopes[doubts.argmax()] - slopes[weights != 0], doubts.max()
                push = np.linalg.lstsq(leads, np.linalg.norm(leads, axis=1), rcond=0.01)[0]
        return step + _PUSH * push * np.linalg.norm(step) / (np.linalg.norm(push) + TINY)

    def hessian(self) -> Array:
        own = self._models.hessian(np.ones(1), 0 * self.design.x)
        own = own + self._laws.hessian(self._weights, 0 * own[0]) if self._laws else own
        own = own + self._exact.hessian(self._exact_weights) if self._exact else own
        kinked = (np.tensordot(w, each.derivatives(self._origin)[1], 1) for w, each in self._pieces)
        return own + sum(kinked)

    def surprise(self, point: Point) -> float:
        """By how much this point misses the model. Above its pieces, an output may have more."""
        view, step = self.view, self.step_to(point.x)[None]
        modelled = self._models.change(step)[0, 0] + self._by_laws(step)[0]
        miss = float(self._smooth_change(point.values) - modelled)
        changes = point.values - view.values
        for output, pieces in view.fitted_pieces.items():
            misses = changes[output] - pieces.heights(self._origin + step)
            miss += min(float((view.multipliers[output] * misses).min()), 0.0)
        return miss

    def _by_laws(self, steps: Array) -> Array:
        """The curvature that the outputs would have as pure power laws."""
        if not self._laws:
            return np.zeros(len(steps))
        return (self._laws.change(steps) - steps @ self._laws.gradients.T) @ self._weights

    def _smooth_change(self, values: Array) -> Array:
        level = self._merit.lagrangian
        return level(values, self._weights) - level(self.design.values, self._weights)
