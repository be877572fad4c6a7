"""When to fit the models anew, and when new points may simply join the last fit."""

import numpy as np

from penaltydfo.solver.models.polynomials import Models
from penaltydfo.solver.models.sample import Fitter, Neighbourhood, SampleSet
from penaltydfo.solver.search.averaging import Averaging
from penaltydfo.solver.search.noise import Noise
from penaltydfo.solver.task import Point
from penaltydfo.support.arrays import Array

_ADRIFT = 300.0  # from the origin, in distances between the centre and the newest points
_NEWEST = 5


class Fitting:
    def __init__(self, fitter: Fitter, noise: Noise, averaging: Averaging) -> None:
        self.fitter, self._noise, self._averaging = fitter, noise, averaging
        self._origin: Point | None = None  # of the last fit, while that holds
        self._waiting: list[Point] = []

    def note(self, point: Point) -> None:
        """It has joined the sample."""
        self._waiting.append(point)

    def forget(self) -> None:
        self._origin = None

    def models(self, sample: SampleSet, centre: Point, scale: Array) -> Models:
        waiting, self._waiting = self._waiting, []
        origin, posterior = self._origin, self.fitter.posterior
        if origin and posterior and 0 < posterior.room >= len(waiting):
            offset = (centre.x - origin.x) / scale
            newest = np.linalg.norm((sample.points[-_NEWEST:] - centre.x) / scale, axis=1)
            if np.linalg.norm(offset) <= _ADRIFT * np.median(newest) and all(
                posterior.add(self._around(origin, x[None], values[None], scale))
                for x, values in waiting
            ):
                return posterior.models(centre.values, offset)
        self._origin = centre
        return self.fitter.fit(self._around(centre, sample.points, sample.values, scale))

    def _around(self, centre: Point, points: Array, values: Array, scale: Array) -> Neighbourhood:
        steps = (points - centre.x) / scale
        others = np.abs(steps).max(axis=1) > 1e-30
        values = values[others]
        noise = self._noise.for_models(values) * self._averaging.coarseness(points[others])
        return Neighbourhood(
            centre.values, steps[others], values - centre.values, noise,
            self._noise.for_models(centre.values), scale,
        )  # fmt: skip
