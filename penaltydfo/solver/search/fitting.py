"""How the models are fitted to the sample: as polynomials, or as a Gaussian process."""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from penaltydfo.solver import tuning
from penaltydfo.solver.models.blend import blended
from penaltydfo.solver.models.clipped import are_clipped, hidden, unclipped
from penaltydfo.solver.models.logarithms import Warp
from penaltydfo.solver.models.polynomial.kernel_fit import KernelFit
from penaltydfo.solver.models.polynomials import Models
from penaltydfo.solver.models.process import fit as process
from penaltydfo.solver.models.sample import Fitter, Neighbourhood, SampleSet, leave_the_centre
from penaltydfo.solver.models.track_record import TrackRecord
from penaltydfo.solver.search.averaging import Averaging
from penaltydfo.solver.search.noise import Noise
from penaltydfo.solver.task import Point, Task
from penaltydfo.support.arrays import Array, Mask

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


def logarithms(
    task: Task, is_positive: Mask, centre: Point, scale: Array, values: Array
) -> Warp | None:
    """Of the positive variables, and of the quantities that keep their sign."""
    if not is_positive.any():
        return None
    sizes = centre.values - task.zeros
    keeps_sign = ((values - task.zeros) * np.sign(sizes) > 0).all(axis=0)
    rates = np.where(is_positive, scale / np.where(is_positive, centre.x, 1.0), 0.0)
    return Warp(rates, np.where(keeps_sign, sizes, 0.0))


def _stalest(steps: Array) -> int:
    """The farthest of the older half: probes lie far off, and were run because they were needed."""
    return int((steps * steps).sum(axis=1)[: len(steps) // 2].argmax())


class PolynomialFitting:
    """In a large problem, new points may simply join the last fit."""

    def __init__(self, fitter: Fitter, keeps_probes: bool) -> None:
        self.fitter, self.capacity, self._keeps_probes = fitter, fitter.capacity, keeps_probes
        self._origin: Point | None = None  # of the last fit, while that holds
        self._waiting: list[Point] = []

    def least_useful(self, steps: Array, radius: float) -> int:
        return _stalest(steps) if self._keeps_probes else self.fitter.least_useful(steps, radius)

    def note(self, point: Point) -> None:
        """It has joined the sample."""
        self._waiting.append(point)

    def forget_the_last_fit(self) -> None:
        self._origin = None

    def models(
        self, sample: SampleSet, centre: Point, scale: Array, noise: Noise, averaging: Averaging
    ) -> tuple[Models, Array]:
        """With the noise that they infer, which is none."""
        around = partial(neighbourhood, scale=scale, noise=noise, averaging=averaging)
        waiting, self._waiting = self._waiting, []
        origin, posterior = self._origin, self.fitter.posterior
        if origin and posterior and 0 < posterior.room >= len(waiting):
            offset = (centre.x - origin.x) / scale
            newest = np.linalg.norm((sample.points[-_NEWEST:] - centre.x) / scale, axis=1)
            if np.linalg.norm(offset) <= _ADRIFT * np.median(newest) and all(
                posterior.add(around(origin, x[None], values[None])) for x, values in waiting
            ):
                return posterior.models(centre.values, offset), 0 * centre.values
        if not len((nearby := around(centre, sample.points, sample.values)).steps):
            return Models.flat(centre.values, len(scale)), 0 * centre.values
        self._origin = centre
        return self.fitter.fit(nearby), 0 * centre.values


class ProcessFitting:
    """The process finds each output's noise. Its rival is the polynomial with that noise, which
    learns which variables an output bends in. Each output takes the one with the better record.
    """

    def __init__(self, task: Task, is_positive: Callable[[], Mask]) -> None:
        self._is_positive = is_positive
        n, outputs = len(task.x0), len(task.values)
        self._task, self.capacity = task, process.capacity(n)
        self._polynomials, self._record = KernelFit(n, outputs), TrackRecord(2, outputs)
        self.is_clipped = np.zeros(outputs, bool)
        self._latest: tuple[Sequence[Models], Array, Array, Array] | None = None

    def least_useful(self, steps: Array, radius: float) -> int:
        return _stalest(steps)

    def note(self, point: Point) -> None:
        if self._latest:
            rivals, x, scale, noise = self._latest
            step = (point.x - x) / scale
            foreseen = rivals[0].values + rivals[0].change(step[None])[0]
            values = point.values - hidden(point.values, foreseen, self.is_clipped)
            self._record.note(rivals, step, values, noise)

    def forget_the_last_fit(self) -> None:
        """No point ever joins one."""

    def models(
        self, sample: SampleSet, centre: Point, scale: Array, noise: Noise, averaging: Averaging
    ) -> tuple[Models, Array]:
        task, steps = self._task, (sample.points - centre.x) / scale
        self.is_clipped = are_clipped(sample.values, task.equality, len(scale))
        values = sample.values.copy()
        for output in np.flatnonzero(self.is_clipped):
            values[:, output] = unclipped(steps, values[:, output])
        own = values[np.abs(steps).max(axis=1).argmin()]
        centre = Point(centre.x, np.where(self.is_clipped, own, centre.values))
        nearby = neighbourhood(centre, sample.points, values, scale, noise, averaging)
        if not len(nearby.steps):
            return Models.flat(centre.values, len(scale)), 0 * centre.values
        others = sample.points[leave_the_centre(steps)]
        hints = process.Hints(
            logarithms(task, self._is_positive(), centre, scale, values),
            np.nan_to_num(centre.values - task.zeros), noise.ceiling / 2,
            averaging.coarseness(others)[:, 0],
        )  # fmt: skip
        models, is_noisy, is_rough = process.fit(nearby, hints)
        inferred = 2 * is_noisy * models.noise
        noisy = nearby._replace(
            noise=np.maximum(nearby.noise, inferred) / 2,
            centre_noise=np.maximum(nearby.centre_noise, inferred) / 2,
        )
        rivals, record = (models, self._polynomials.fit(noisy)), self._record
        self._latest = rivals, centre.x, scale, noisy.centre_noise
        widening = record.widening * np.where(is_rough, tuning.ROUGH_WIDENING, 1.0)
        return blended(*rivals, record.best == 1, widening), inferred
