"""A model of the Lagrangian around a design, at the scale of a gap, which knows its own error.

By duality no feasible point lies below the Lagrangian. It is fitted to the runs that are already
paid for. Roughness far below the gap counts as noise, and a kinked output enters by its pieces.
"""

import numpy as np

from penaltydfo.solver.merit.composite_function import CompositeFunction
from penaltydfo.solver.models.kernel_fit import KernelFit
from penaltydfo.solver.models.sample import Neighbourhood
from penaltydfo.solver.search.oracle import Point
from penaltydfo.solver.sizes import MANY_VARIABLES
from penaltydfo.support.arrays import TINY, Array

_FITS = 4  # each improves the prior of the next


class Lagrangian:
    """Steps are scaled, start at the design, and stand in rows."""

    def __init__(
        self, merit: CompositeFunction, design: Point, gap: float, probes: list[Point]
    ) -> None:
        search = self._search = merit.search
        self._merit, self.design, n = merit, design, len(design.x)
        self._weights = search.multipliers.copy()
        self._weights[list(search.findings.pieces)] = 0.0
        self._pieces = [
            (weight, piece.seen_from(design.x))
            for pieces in search.findings.pieces.values()
            for weight, piece in zip(pieces.weights, pieces.all, strict=True)
            if weight
        ]
        noise = float(np.abs(self._weights) @ search.noise.level(design.values))
        # Errors of this size in n directions add up to a tenth of the gap.
        self.noise = max(noise / 2, gap / (10 * (n + 2)))

        fitter = KernelFit(n, 1)
        most = 6 * n if n >= MANY_VARIABLES else max(2 * fitter.capacity, 60)
        steps, values = self._nearest(probes[-most // 2 :], most)
        changes = self._smooth_change(values)[:, None]
        noises = np.full_like(changes, self.noise)
        sample = Neighbourhood(np.zeros(1), steps, changes, noises, noises[0], search.scale)
        self.spare_points = len(steps) - n  # beyond those that the slope takes
        for _ in range(_FITS):
            self._models = fitter.fit(sample)
        assert fitter.posterior
        self._posterior = fitter.posterior

    def step_to(self, x: Array) -> Array:
        return (x - self.design.x) / self._search.scale

    def change(self, steps: Array) -> Array:
        change = self._models.change(steps)[:, 0]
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
        return own + sum(w * each.at(self.design.x)[1] for w, each in self._pieces)

    def hessian(self) -> Array:
        own = self._models.hessian(np.ones(1), 0 * self.design.x)
        return own + sum(w * each.hessian for w, each in self._pieces)

    def surprise(self, point: Point) -> float:
        """By how much the smooth outputs miss the model at this point."""
        modelled = self._models.change(self.step_to(point.x)[None])[0, 0]
        return float(self._smooth_change(point.values) - modelled)

    def _smooth_change(self, values: Array) -> Array:
        level = self._merit.lagrangian
        return level(values, self._weights) - level(self.design.values, self._weights)

    def _nearest(self, probes: list[Point], most: int) -> tuple[Array, Array]:
        """These probes come first. Points within the noise of the design count as remote."""
        search = self._search
        beyond, probed = ({id(p.x) for p in group} for group in (search.jumps.beyond, probes))
        usable = [each for each in search.history if id(each.x) not in beyond]
        points, values = map(np.array, zip(*usable, strict=True))
        steps = self.step_to(points)
        distances = np.linalg.norm(steps, axis=1)
        bend = float(np.abs(self._weights) @ search.models.bends) + TINY
        telling = min(100 * self.noise / bend, 0.01)  # the square of the most telling distance
        remoteness = np.maximum(distances, telling / (distances + TINY))
        remoteness = np.where([id(p.x) in probed for p in usable], distances / 1e3, remoteness)
        chosen = [i for i in np.argsort(remoteness) if distances[i] > 1e-30][:most]
        return steps[chosen], values[chosen]
