"""The process for a few related outputs, read at many points: across tolerances and cases.

There an output bends in few directions, as a filter does in its detuning. So the likelihood also
picks a metric, which is (G5) of docs/models.md.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import qr

from penaltydfo.solver import tuning
from penaltydfo.solver.models.logarithms import Warp
from penaltydfo.solver.models.process.fit import Hints, candidates, usual_metric
from penaltydfo.solver.models.process.matern import KERNELS, Additive, Matern
from penaltydfo.solver.models.process.process import Candidate, Form
from penaltydfo.solver.models.sample import Neighbourhood
from penaltydfo.support.arrays import TINY, Array, Indices, Mask

_UNEXPLORED = 1e-7  # of the most explored coordinate
_WAYS, _INVERSE = 3, 2  # to model an output: by its logarithm, as it is, by its inverse square
_HIGHEST_PEAK = 3.0  # times the highest run
_MOST_POOLED = 12  # outputs, whose bending makes the metric


class Observed(NamedTuple):
    """The first is the origin. Coordinates and outputs are in their own units."""

    points: Array
    values: Array
    scale: Array
    is_positive: Mask  # of the coordinates
    zeros: Array  # each output's value where its quantity is zero
    noise: Array  # a bound, as far as it is known


class Shape(NamedTuple):
    """What the likelihood has picked. It serves until there are notably more runs."""

    used: Mask
    has_logs: bool
    kernel: Matern
    metric: Array


class Surface:
    """Points stand in rows, and `columns` says which output is meant at each."""

    def __init__(self, runs: Observed, shape: Shape | None, rethinks: bool) -> None:
        self._origin, self._offsets = runs.points[0], runs.values[0]
        self.used = _explored((runs.points - self._origin) / runs.scale)
        self._scale = runs.scale[self.used]
        selection = _Selection(runs, self._steps(runs.points[1:]), self.used)
        if shape and not np.array_equal(shape.used, self.used):
            shape = None
        self.shape, best = (
            selection.winner(shape) if rethinks or not shape else selection.entry(shape)
        )
        self._form, self._every = _form_of(best), np.ones(len(self._offsets), bool)
        self._inverse = selection.inverse._replace(is_used=_ways(best) == _INVERSE)
        self.noise = self._form.noise()  # the deviation of a run

    def table(self, points: Array) -> Array:
        return self._offsets + self._inverse.changes(self._form.changes(self._steps(points)))

    def deviations(self, points: Array) -> Array:
        steps = self._steps(points)
        return np.sqrt(self._form.variances(steps, None, self._every)) * self._rates(steps)

    def slopes(self, points: Array, columns: Indices) -> Array:
        found, steps = np.zeros(points.shape), self._steps(points)
        found[:, self.used] = self._form.slopes(steps, columns) / self._scale
        return found * self._rates(steps)[np.arange(len(steps)), columns, None]

    def covariances(self, points: Array, column: int) -> Array:
        """Among the points of each set."""
        steps = self._steps(points)
        rates = self._rates(steps.reshape(-1, steps.shape[-1]))[:, column].reshape(steps.shape[:-1])
        return rates[..., None] * self._form.covariances(steps, column) * rates[..., None, :]

    def _rates(self, steps: Array) -> Array:
        if not self._inverse.is_used.any():
            return np.ones((len(steps), len(self._every)))
        return self._inverse.rates(self._form.changes(steps))

    def _steps(self, points: Array) -> Array:
        return (points - self._origin)[..., self.used] / self._scale


class _Inverse(NamedTuple):
    """A resonance is one over the root of a smooth function. So an output y may be modelled as
    v = y₀(1 − w) / 2 with w = (y₀ / y)², which has the slope of y at the origin.
    """

    sizes: Array  # y₀
    least: Array  # of w, below which y goes on along its tangent
    is_used: Mask

    def changes(self, v: Array) -> Array:
        if not self.is_used.any():
            return v
        w = 1 - 2 * v / self.sizes
        kept = np.maximum(w, self.least)
        return np.where(self.is_used, self.sizes * ((1.5 - 0.5 * w / kept) / np.sqrt(kept) - 1), v)

    def rates(self, v: Array) -> Array:
        return np.where(self.is_used, np.maximum(1 - 2 * v / self.sizes, self.least) ** -1.5, 1.0)


class _Entrant(NamedTuple):
    shape: Shape
    candidate: Candidate  # each output in each way

    @property
    def evidence(self) -> float:
        return float(self.candidate.found.evidence.reshape(_WAYS, -1).max(axis=0).sum())


class _Selection:
    def __init__(self, runs: Observed, steps: Array, used: Mask) -> None:
        quantities = runs.values - runs.zeros
        keeps_sign = (quantities * np.sign(quantities[0]) > 0).all(axis=0)
        sizes = np.where(keeps_sign, quantities[0], 1.0)
        w = (sizes / np.where(keeps_sign, quantities, 1.0)) ** 2
        self.inverse = _Inverse(sizes, _HIGHEST_PEAK**-2 * w.min(axis=0), keeps_sign)
        self._jacobians = np.zeros((_WAYS, len(sizes)))
        self._jacobians[_INVERSE] = np.where(
            keeps_sign, 1.5 * np.log(w).sum(axis=0) - tuning.INVERSE_PRICE, -np.inf
        )
        plain, noise = runs.values[1:] - runs.values[0], np.tile(runs.noise, _WAYS)
        changes = np.hstack([plain, plain, sizes * (1 - w[1:]) / 2])
        self._sample = Neighbourhood(
            np.tile(runs.values[0], _WAYS), steps, changes, noise + 0 * changes, noise
        )
        self._sizes = np.pad(quantities[0] * keeps_sign, (0, 2 * len(sizes)))
        most = tuning.MOST_UNSTATED_NOISE * np.abs(quantities[: 2 * len(used)]).mean(axis=0)
        self._hints = Hints(sizes=np.tile(quantities[0], _WAYS), most_noise=np.tile(most, _WAYS))
        is_positive = runs.is_positive & (runs.points > 0).all(axis=0)
        self._rates = (is_positive * runs.scale / np.where(is_positive, runs.points[0], 1.0))[used]
        self._used = used

    def entry(self, shape: Shape) -> _Entrant:
        warp = Warp(self._rates * shape.has_logs, self._sizes)
        (found,) = candidates(self._sample, warp, shape.metric, self._hints, [shape.kernel])
        evidence = found.found.evidence + self._jacobians.ravel()
        return _Entrant(shape, found._replace(found=found.found._replace(evidence=evidence)))

    def winner(self, before: Shape | None) -> _Entrant:
        """A metric has been fitted to the runs, so it must win by more than chance gives it."""
        runs, n = self._sample.steps.shape
        logs = (True, False) if self._rates.any() else (False,)
        kernels = [e for e in KERNELS if n > tuning.ADDITIVE_FROM or not isinstance(e, Additive)]
        shapes = (Shape(self._used, each, k, usual_metric(n)) for each in logs for k in kernels)
        plain = max(map(self.entry, shapes), key=lambda each: each.evidence)
        if runs < 2 * n + tuning.RUNS_FOR_A_METRIC:
            return plain
        shorter = self.entry(plain.shape._replace(metric=tuning.SHORTER * plain.shape.metric))
        best = plain = max(plain, shorter, key=lambda each: each.evidence)
        if before:
            best = max(best, self.entry(before), key=lambda each: each.evidence)
        for _ in range(2):
            best = max(best, *self._challengers(best), key=lambda each: each.evidence)
        return best if best.evidence > plain.evidence + tuning.METRIC_PRICE * n else plain

    def _challengers(self, entry: _Entrant) -> list[_Entrant]:
        """(G5)."""
        form, shape, count = _form_of(entry.candidate), entry.shape, len(self._sizes) // _WAYS
        columns = np.linspace(0, count - 1, min(count, _MOST_POOLED)).astype(int)
        bendings = [form.bending(self._sample.steps, each) for each in columns.tolist()]
        sizes, axes = np.linalg.eigh(np.sum([b / (b.trace() + TINY) for b in bendings], axis=0))
        shares = np.maximum(sizes, 0.0) / (sizes.max() + TINY)
        metric = (axes * (shares + tuning.LEAST_BENDING) ** tuning.METRIC_POWER) @ axes.T
        kernel = KERNELS[0] if isinstance(shape.kernel, Additive) else shape.kernel
        shape = shape._replace(kernel=kernel, metric=metric / tuning.CORRELATION_LENGTH)
        return [
            self.entry(shape._replace(metric=each * shape.metric))
            for each in (1.0, tuning.SHORTER, tuning.SHORTER**2)
        ]


def _form_of(candidate: Candidate) -> Form:
    ways = _ways(candidate)
    return Form(candidate, np.arange(len(ways)) + len(ways) * ways)


def _ways(candidate: Candidate) -> Indices:
    return np.asarray(candidate.found.evidence.reshape(_WAYS, -1).argmax(axis=0))


def _explored(steps: Array) -> Mask:
    """Coordinates that the others do not explain, as a case's parameters often do."""
    triangle, order = qr(steps, mode="r", pivoting=True, check_finite=False)
    sizes = np.abs(triangle.diagonal())
    return np.isin(np.arange(steps.shape[1]), order[: (sizes > _UNEXPLORED * sizes[0]).sum()])
