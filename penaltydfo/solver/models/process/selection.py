"""Which shape of the process suits some outputs across tolerances and cases.

There an output bends in few directions, as a filter does in its detuning. So the likelihood also
picks a metric, which is (G5) of docs/models.md, and may pick the inverse square (G6).
"""

from typing import NamedTuple

import numpy as np

from penaltydfo.solver import tuning
from penaltydfo.solver.models.logarithms import Warp
from penaltydfo.solver.models.process.fit import Hints, candidates, usual_metric
from penaltydfo.solver.models.process.matern import KERNELS, Additive, Matern
from penaltydfo.solver.models.process.process import Candidate, Form
from penaltydfo.solver.models.sample import Neighbourhood
from penaltydfo.support.arrays import TINY, Array, Mask

_MOST_POOLED = 12  # outputs, whose bending makes the metric
_HIGHEST_PEAK = 3.0  # times the highest run


class Observed(NamedTuple):
    """The nearest come first. Coordinates and outputs are in their own units."""

    points: Array
    values: Array
    scale: Array
    is_positive: Mask  # of the coordinates
    zeros: Array  # each output's value where its quantity is zero
    noise: Array  # a bound, as far as it is known


class Shape(NamedTuple):
    """It serves until there are notably more runs."""

    used: Mask
    is_inverse: bool
    has_logs: bool
    kernel: Matern
    metric: Array


class Inverse(NamedTuple):
    """(G6): v = y₀(1 − w) / 2 with w = (y₀ / y)², which has the slope of y at the origin."""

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


class Entrant(NamedTuple):
    shape: Shape
    candidate: Candidate  # each output twice: its logarithm, and then itself or its inverse square
    stretches: Array  # by run and output: the logarithm of the slope of what is modelled

    @property
    def evidence(self) -> float:
        return float(self.candidate.found.evidence.reshape(2, -1).max(axis=0).sum())

    @property
    def form(self) -> Form:
        with_logs, without = self.candidate.found.evidence.reshape(2, -1)
        return Form(self.candidate, np.arange(len(without)) + len(without) * (without > with_logs))

    def score(self, nearest: int) -> float:
        """The logarithm of the odds of each of these runs, when it is left out."""
        _, _, kriging, data, found = self.candidate
        own, rows = self.form.outputs, kriging.contrasts[:nearest]
        shrinking = 1 / (kriging.spectrum[:, None] + found.ratio[own])
        precisions = rows**2 @ shrinking + TINY
        misses = rows @ (kriging.contrasts.T @ data[:, own] * shrinking) / precisions
        variances = found.amplitude[own] ** 2 / precisions
        # Student's t with four degrees of freedom, so that no one run decides.
        odds = -np.log(variances) / 2 - 2.5 * np.log1p(misses**2 / variances / 4)
        return float((odds + self.stretches[:nearest, own]).sum())


class Selection:
    def __init__(self, runs: Observed, steps: Array, used: Mask) -> None:
        quantities = self._quantities = runs.values - runs.zeros
        keeps_sign = (quantities * np.sign(quantities[0]) > 0).all(axis=0)
        self._factors = np.where(keeps_sign, quantities, 1.0) / np.where(
            keeps_sign, quantities[0], 1.0
        )
        least = (_HIGHEST_PEAK * self._factors.max(axis=0)) ** -2
        self._inverse = Inverse(np.where(keeps_sign, quantities[0], 1.0), least, keeps_sign)
        most = tuning.MOST_UNSTATED_NOISE * np.abs(quantities[: 2 * len(used)]).mean(axis=0)
        self._hints = Hints(sizes=np.tile(quantities[0], 2), most_noise=np.tile(most, 2))
        is_positive = runs.is_positive & (runs.points > 0).all(axis=0)
        self._rates = (is_positive * runs.scale / np.where(is_positive, runs.points[0], 1.0))[used]
        self._runs, self._steps, self._used = runs, steps, used

    def inverse_of(self, entrant: Entrant) -> Inverse:
        is_second = entrant.form.outputs >= len(self._runs.zeros)
        return self._inverse._replace(
            is_used=self._inverse.is_used & is_second & entrant.shape.is_inverse
        )

    def entry(self, shape: Shape) -> Entrant:
        runs, (sizes, _, keeps_sign) = self._runs, self._inverse
        plain, noise, logs = (
            runs.values - runs.values[0],
            np.tile(runs.noise, 2),
            np.log(self._factors),
        )
        is_inverse = keeps_sign & shape.is_inverse
        second = np.where(is_inverse, sizes * (1 - self._factors**-2) / 2, plain)
        changes = np.hstack([plain, second])[1:]
        sample = Neighbourhood(
            np.tile(runs.values[0], 2), self._steps, changes, noise + 0 * changes, noise
        )
        warp = Warp(self._rates * shape.has_logs, np.append(sizes * keeps_sign, 0 * sizes))
        (found,) = candidates(sample, warp, shape.metric, self._hints, [shape.kernel])
        stretches = np.hstack([-logs - np.log(np.abs(sizes)), -3 * logs * is_inverse])
        evidence = found.found.evidence + np.append(
            0 * sizes, stretches[:, len(sizes) :].sum(axis=0)
        )
        if shape.is_inverse:
            evidence[: len(sizes)] = -np.inf
        return Entrant(
            shape, found._replace(found=found.found._replace(evidence=evidence)), stretches
        )

    def winner(self, before: Shape | None) -> Entrant:
        """The likelihood of all the runs finds the finalists. The nearest runs decide."""
        runs, n = self._steps.shape
        direct = self._plain(is_inverse=False)
        if runs < 2 * n + tuning.RUNS_FOR_A_METRIC:
            return direct
        finalists = [self._with_a_metric(direct, before)]
        if (np.ptp(np.log(self._factors), axis=0) > tuning.RESONANT).any():
            finalists.append(self._with_a_metric(self._plain(is_inverse=True), before))
        return max(finalists, key=lambda each: each.score(max(runs // 2, 2 * n)))

    def _plain(self, is_inverse: bool) -> Entrant:
        n, logs = self._steps.shape[1], (True, False) if self._rates.any() else (False,)
        kernels = [e for e in KERNELS if n > tuning.ADDITIVE_FROM or not isinstance(e, Additive)]
        shapes = (
            Shape(self._used, is_inverse, e, k, usual_metric(n)) for e in logs for k in kernels
        )
        return _likeliest(*map(self.entry, shapes))

    def _with_a_metric(self, plain: Entrant, before: Shape | None) -> Entrant:
        """That has been fitted to the runs, so it must win by more than chance gives it."""
        shorter = plain.shape._replace(metric=tuning.SHORTER * plain.shape.metric)
        best = plain = _likeliest(plain, self.entry(shorter))
        if before:
            best = _likeliest(best, self.entry(before._replace(is_inverse=plain.shape.is_inverse)))
        for _ in range(2):
            best = _likeliest(best, *self._challengers(best))
            other = KERNELS[-1] if best.shape.kernel is KERNELS[0] else KERNELS[0]
            best = _likeliest(best, self.entry(best.shape._replace(kernel=other)))
        return (
            best
            if best.evidence > plain.evidence + tuning.METRIC_PRICE * len(shorter.metric)
            else plain
        )

    def _challengers(self, entry: Entrant) -> list[Entrant]:
        """(G5)."""
        form, shape, count = entry.form, entry.shape, len(self._runs.zeros)
        columns = np.linspace(0, count - 1, min(count, _MOST_POOLED)).astype(int)
        bendings = [form.bending(self._steps, each) for each in columns.tolist()]
        sizes, axes = np.linalg.eigh(np.sum([b / (b.trace() + TINY) for b in bendings], axis=0))
        shares = np.maximum(sizes, 0.0) / (sizes.max() + TINY)
        metric = (axes * (shares + tuning.LEAST_BENDING) ** tuning.METRIC_POWER) @ axes.T
        kernel = KERNELS[0] if isinstance(shape.kernel, Additive) else shape.kernel
        shape = shape._replace(kernel=kernel, metric=metric / tuning.CORRELATION_LENGTH)
        return [
            self.entry(shape._replace(metric=each * shape.metric))
            for each in (1.0, tuning.SHORTER, tuning.SHORTER**2)
        ]


def _likeliest(*entrants: Entrant) -> Entrant:
    return max(entrants, key=lambda each: each.evidence)
