"""When to fit the models anew, and when new points may simply join the last fit."""

from functools import partial

import numpy as np

from penaltydfo.solver.models.polynomials import Models
from penaltydfo.solver.models.sample import Fitter, Neighbourhood, SampleSet, leave_the_centre
from penaltydfo.solver.search.averaging import Averaging
from penaltydfo.solver.search.log_choice import LogChoice
from penaltydfo.solver.search.noise import Noise
from penaltydfo.solver.task import Point
from penaltydfo.support.arrays import Array

_ADRIFT = 300.0  # from the origin, in distances between the centre and the newest points
_NEWEST = 5


def neighbourhood(
    origin: Point, points: Array, values: Array, scale: Array, noise: Noise, averaging: Averaging
) -> Neighbourhood:
    steps = (points - origin.x) / scale
    others = leave_the_centre(steps)
    errors = noise.level(values[others]) * averaging.coarseness(points[others])
    return Neighbourhood(
        origin.values, steps[others], values[others] - origin.values, errors,
        noise.level(origin.values), scale,
    )  # fmt: skip


class Fitting:
    def __init__(self, fitters: tuple[Fitter, Fitter], logs: LogChoice | None) -> None:
        self.fitters, self.fitter, self._logs = fitters, fitters[0], logs
        self._origin: Point | None = None  # of the last fit, while that holds
        self._waiting: list[Point] = []

    def note(self, point: Point) -> None:
        """It has joined the sample."""
        self._waiting.append(point)

    def models(
        self, sample: SampleSet, centre: Point, scale: Array, noise: Noise, averaging: Averaging
    ) -> Models:
        around = partial(neighbourhood, scale=scale, noise=noise, averaging=averaging)
        waiting, self._waiting = self._waiting, []
        origin, posterior = self._origin, self.fitter.posterior
        if origin and posterior and 0 < posterior.room >= len(waiting):
            offset = (centre.x - origin.x) / scale
            newest = np.linalg.norm((sample.points[-_NEWEST:] - centre.x) / scale, axis=1)
            if np.linalg.norm(offset) <= _ADRIFT * np.median(newest) and all(
                posterior.add(around(origin, x[None], values[None])) for x, values in waiting
            ):
                return posterior.models(centre.values, offset)
        if not len((nearby := around(centre, sample.points, sample.values)).steps):
            return Models.flat(centre.values, len(scale))
        self._origin = centre
        plain = self.fitter.fit(nearby)
        if self._logs and plain.curvature:
            return self._logs.models(plain, self.fitters[1], nearby, centre, scale)
        return plain
