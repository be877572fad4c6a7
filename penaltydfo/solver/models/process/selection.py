"""Which shape of the process suits some outputs across tolerances and cases.

There an output bends in few directions, as a filter does in its detuning. So the likelihood also
picks a metric, which is (G5) of docs/models.md.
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
_LENGTHS = 3  # that are tried with each metric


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
    has_logs: bool
    kernel: Matern
    metric: Array


class Entrant(NamedTuple):
    shape: Shape
    candidate: Candidate  # each output twice: with its logarithm, and without

    @property
    def evidence(self) -> float:
        return float(self.candidate.found.evidence.reshape(2, -1).max(axis=0).sum())

    @property
    def form(self) -> Form:
        with_logs, without = self.candidate.found.evidence.reshape(2, -1)
        return Form(self.candidate, np.arange(len(without)) + len(without) * (without > with_logs))

    def score(self, nearest: int) -> float:
        """The logarithm of the odds of each of these runs, when it is left out."""
        warp, _, kriging, data, found = self.candidate
        own, rows = self.form.outputs, kriging.contrasts[:nearest]
        shrinking = 1 / (kriging.spectrum[:, None] + found.ratio[own])
        precisions = rows**2 @ shrinking + TINY
        misses = rows @ (kriging.contrasts.T @ data[:, own] * shrinking) / precisions
        variances = found.amplitude[own] ** 2 / precisions
        # Student's t with four degrees of freedom, so that no one run decides.
        odds = -np.log(variances) / 2 - 2.5 * np.log1p(misses**2 / variances / 4)
        of_logs = (data[:nearest] * (warp.sizes != 0) + np.log(np.abs(warp.units)))[:, own]
        return float((odds - of_logs).sum())


class Selection:
    def __init__(self, runs: Observed, steps: Array, used: Mask) -> None:
        centre, noise = np.tile(runs.values[0], 2), np.tile(runs.noise, 2)
        changes = np.tile(runs.values[1:], 2) - centre
        self._sample = Neighbourhood(centre, steps, changes, noise + 0 * changes, noise)
        quantities = runs.values - runs.zeros
        keeps_sign = (quantities * np.sign(quantities[0]) > 0).all(axis=0)
        self._sizes = np.append(quantities[0] * keeps_sign, 0 * quantities[0])
        usual = np.abs(quantities[: 2 * len(used)]).mean(axis=0)
        self._hints = Hints(None, np.tile(usual, 2), np.tile(tuning.MOST_UNSTATED_NOISE * usual, 2))
        is_positive = runs.is_positive & (runs.points > 0).all(axis=0)
        self._rates = (is_positive * runs.scale / np.where(is_positive, runs.points[0], 1.0))[used]
        self._used = used

    def entry(self, shape: Shape) -> Entrant:
        warp = Warp(self._rates * shape.has_logs, self._sizes)
        (found,) = candidates(self._sample, warp, shape.metric, self._hints, [shape.kernel])
        return Entrant(shape, found)

    def winner(self, before: Shape | None) -> Entrant:
        """The likelihood of all the runs finds the finalists. The nearest runs decide."""
        runs, n = self._sample.steps.shape
        plain = [self._plain(each) for each in (False, True)[: 1 + self._rates.any()]]
        if runs < 2 * n + tuning.RUNS_FOR_A_METRIC:
            return _likeliest(*plain)
        finalists = (self._with_a_metric(each, before) for each in plain)
        return max(finalists, key=lambda each: each.score(max(runs // 2, 2 * n)))

    def _plain(self, has_logs: bool) -> Entrant:
        n = self._sample.steps.shape[1]
        kernels = [e for e in KERNELS if n > tuning.ADDITIVE_FROM or not isinstance(e, Additive)]
        shapes = (Shape(self._used, has_logs, each, usual_metric(n)) for each in kernels)
        return _likeliest(*map(self.entry, shapes))

    def _with_a_metric(self, plain: Entrant, before: Shape | None) -> Entrant:
        """That has been fitted to the runs, so it must win by more than chance gives it."""
        shorter = plain.shape._replace(metric=tuning.SHORTER * plain.shape.metric)
        best = plain = _likeliest(plain, self.entry(shorter))
        if before:
            best = _likeliest(best, self.entry(before._replace(has_logs=shorter.has_logs)))
        for _ in range(tuning.METRIC_ROUNDS):
            better = _likeliest(*self._challengers(best))
            other = KERNELS[-1] if better.shape.kernel is KERNELS[0] else KERNELS[0]
            better = _likeliest(better, self.entry(better.shape._replace(kernel=other)))
            gain, best = better.evidence - best.evidence, _likeliest(best, better)
            if not gain > tuning.METRIC_PRICE:
                break
        price = tuning.METRIC_PRICE * len(shorter.metric)
        return best if best.evidence > plain.evidence + price else plain

    def _challengers(self, entry: Entrant) -> list[Entrant]:
        """(G5)."""
        form, shape, count = entry.form, entry.shape, len(self._sizes) // 2
        columns = np.linspace(0, count - 1, min(count, _MOST_POOLED)).astype(int)
        steps = self._sample.steps[: tuning.RUNS_THAT_BEND * len(shape.metric)]
        bendings = [form.bending(steps, each) for each in columns.tolist()]
        sizes, axes = np.linalg.eigh(np.sum([b / (b.trace() + TINY) for b in bendings], axis=0))
        shares = np.maximum(sizes, 0.0) / (sizes.max() + TINY)
        kernel = KERNELS[0] if isinstance(shape.kernel, Additive) else shape.kernel
        found = []
        for power, least in tuning.METRICS:
            metric = (axes * (shares + least) ** power) @ axes.T / tuning.CORRELATION_LENGTH
            found += [
                self.entry(shape._replace(kernel=kernel, metric=tuning.SHORTER**each * metric))
                for each in range(_LENGTHS)
            ]
        return found


def _likeliest(*entrants: Entrant) -> Entrant:
    return max(entrants, key=lambda each: each.evidence)
