"""A model of the Lagrangian around a design, at the scale of a gap, which knows its own error.

By duality no feasible point lies below the Lagrangian. It is fitted to the runs that are already
paid for. Roughness far below the gap counts as noise, a kinked output enters by its pieces,
and a known one as it is.
"""

import numpy as np

from penaltydfo.solver.merit.composite_function import CompositeFunction
from penaltydfo.solver.models.sample import Neighbourhood
from penaltydfo.solver.search import wide_fit
from penaltydfo.solver.search.view import View
from penaltydfo.solver.task import Point
from penaltydfo.support.arrays import TINY, Array

_WILD = 1e5  # gaps: a run that differs by more would only inflate the model's errors


class Lagrangian:
    """Steps are scaled, start at the design, and stand in rows."""

    def __init__(
        self, view: View, merit: CompositeFunction, design: Point, gap: float, probes: list[Point]
    ) -> None:
        self.view, self._merit, self.design, n = view, merit, design, len(design.x)
        self._weights = view.multipliers.copy()
        self._weights[list(view.pieces)] = 0.0
        self._pieces = [
            (weight, piece.seen_from(design.x))
            for pieces in view.pieces.values()
            for weight, piece in zip(pieces.weights, pieces.all, strict=True)
            if weight
        ]
        self._exact, self._exact_weights = None, np.zeros(0)
        if (known := view.task.known) and view.models.exact and merit.outer.is_polyhedral:
            self._exact = known.around(design.x, view.scale)
            self._exact_weights = self._weights[known.outputs]
            self._weights[known.outputs] = 0.0
        noise = float(np.abs(self._weights) @ view.noise.level(design.values))
        # Errors of this size in n directions add up to a tenth of the gap.
        self.noise = max(noise / 2, gap / (10 * (n + 2)))

        bend = float(np.abs(self._weights) @ view.models.bends) + TINY
        telling = min(np.sqrt(100 * self.noise / bend), 0.1)  # nearer points are lost in the noise
        points, values, coarseness = wide_fit.telling_points(
            view, design, telling, probes[-wide_fit.room(n) // 2 :]
        )
        changes = self._smooth_change(values)
        if (is_tame := np.abs(changes) < _WILD * gap).sum() > 2 * n + 2:
            points, changes, coarseness = points[is_tame], changes[is_tame], coarseness[is_tame]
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
        return change + sum(w * each.changes(self.design.x, steps) for w, each in self._pieces)

    def deviations(self, steps: Array) -> tuple[Array, Array]:
        """Of that change: from the smooth outputs, and from the pieces."""
        kinked = sum((w * each.deviations(self.design.x, steps)) ** 2 for w, each in self._pieces)
        return self._posterior.deviations(steps), np.sqrt(kinked + np.zeros(len(steps)))

    def doubt_in_heights(self) -> float:
        """Of the pieces at the design, where only one of them was measured."""
        return sum(abs(w) * each.deviation(self.design.x) for w, each in self._pieces)

    def onto_the_doubtful_piece(self, step: Array) -> Array:
        """A step along a kink, pushed to the side whose piece is least known there."""
        x = self.design.x
        doubts = [abs(w) * each.deviations(x, step[None])[0] for w, each in self._pieces]
        slopes = [np.sign(w) * each.at(x)[1] for w, each in self._pieces]
        leads = slopes[int(np.argmax(doubts))] - np.array(slopes)
        push = np.linalg.lstsq(leads, np.linalg.norm(leads, axis=1), rcond=0.01)[0]
        return step + 0.2 * push * np.linalg.norm(step) / (np.linalg.norm(push) + TINY)

    def gradient(self) -> Array:
        own = self._models.gradients[0]
        own = own + self._exact_weights @ self._exact.gradients if self._exact else own
        return own + sum(w * each.at(self.design.x)[1] for w, each in self._pieces)

    def hessian(self) -> Array:
        own = self._models.hessian(np.ones(1), 0 * self.design.x)
        own = own + self._exact.hessian(self._exact_weights) if self._exact else own
        return own + sum(w * each.hessian for w, each in self._pieces)

    def surprise(self, point: Point) -> float:
        """By how much the smooth outputs miss the model at this point."""
        modelled = self._models.change(self.step_to(point.x)[None])[0, 0]
        return float(self._smooth_change(point.values) - modelled)

    def _smooth_change(self, values: Array) -> Array:
        level = self._merit.lagrangian
        return level(values, self._weights) - level(self.design.values, self._weights)
