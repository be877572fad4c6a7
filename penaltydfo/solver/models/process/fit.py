"""One posterior for each output. The likelihood picks its logarithms, its kernel and its noise."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from penaltydfo.solver import tuning
from penaltydfo.solver.models.logarithms import Warp
from penaltydfo.solver.models.polynomials import Models
from penaltydfo.solver.models.process.kriging import Kriging, Trend
from penaltydfo.solver.models.process.likelihood import Beliefs, estimate
from penaltydfo.solver.models.process.matern import KERNELS, Matern
from penaltydfo.solver.models.process.process import Candidate, Form, Process
from penaltydfo.solver.models.sample import Neighbourhood
from penaltydfo.support.arrays import Array, Mask

_FADING = 8  # the power of a run's distance, in correlation lengths, that is its own variance


class Hints(NamedTuple):
    """What is known of the outputs beside their values. Their least noise is the sample's."""

    logs: Warp | None = None  # to be tried
    sizes: Array | float = 0.0  # of their quantities, if known
    most_noise: Array | float = np.inf  # a deviation
    coarseness: Array | float = 1.0  # each run's noise over the centre's


class Fitted(NamedTuple):
    models: Models
    is_noisy: Mask  # whether the runs clearly ask for more noise than the sample's
    is_rough: Mask  # whether they ask for the roughest kernel, as a hidden kink does


def capacity(n: int) -> int:
    return tuning.RUNS_PER_VARIABLE * n + tuning.SPARE_RUNS


def fit(sample: Neighbourhood, hints: Hints) -> Fitted:
    n, count = sample.steps.shape[1], len(sample.centre)
    warps = filter(None, [hints.logs, Warp(np.zeros(n), np.zeros(count))])
    rivals = [each for warp in warps for each in candidates(sample, warp, usual_metric(n), hints)]
    chosen = np.argmax([each.found.evidence for each in rivals], axis=0)

    forms, slopes, spread = [], np.zeros((count, n)), np.zeros((count, n, n))
    offsets, noise, bends = np.zeros((3, count))
    is_noisy, is_rough = np.zeros((2, count), bool)
    for place in np.unique(chosen):
        rival, own = rivals[place], np.flatnonzero(chosen == place)
        forms.append(form := Form(rival, own))
        offsets[own], slopes[own] = form.changes(np.zeros((1, n)))[0], form.gradients(np.zeros(n))
        bends[own], spread[own] = form.bends_and_spread()
        noise[own], is_noisy[own] = form.noise(), rival.found.is_noisy[own]
        is_rough[own] = rival.kriging.kernel is KERNELS[-1]
    process = Process(forms, offsets, slopes, np.ones(count, bool))
    values, groups = sample.centre + offsets, np.arange(count)
    models = Models(values, slopes.copy(), bends, spread, groups, process, process.variances, noise)
    return Fitted(models, is_noisy, is_rough)


def usual_metric(n: int) -> Array:
    return np.eye(n) / tuning.CORRELATION_LENGTH


def candidates(
    sample: Neighbourhood, warp: Warp, metric: Array, hints: Hints,
    kernels: Sequence[Matern] = KERNELS,
) -> Iterator[Candidate]:  # fmt: skip
    """The centre is the first run."""
    steps = np.vstack([0 * warp.rates, sample.steps])
    points = warp.of_steps(steps) @ metric
    data = np.vstack([0 * sample.centre, warp.of_changes(sample.changes)])
    beliefs = _beliefs(points[1:], data[1:], np.abs(warp.units), sample.centre_noise / 2, hints)
    trend = Trend(points, np.append(1.0, np.broadcast_to(hints.coarseness, len(sample.steps))))

    # To the density of the runs in the outputs' own units, for a flat prior on their slopes.
    spare, of_logs = trend.contrasts.shape[1], (data * (warp.sizes != 0)).sum(axis=0)
    jacobian = np.log(warp.stretch).sum() - spare * np.log(np.abs(warp.units)) - of_logs
    jacobian += np.linalg.slogdet(metric)[1]
    for kernel in kernels if spare else kernels[:1]:
        kriging = Kriging(trend, kernel, np.abs(points).max(axis=1) ** _FADING)
        found = estimate(kriging, data, beliefs)
        evidence = np.nan_to_num((found.evidence + jacobian) * bool(spare), nan=-np.inf)
        yield Candidate(warp, metric, kriging, data, found._replace(evidence=evidence))


def _beliefs(points: Array, data: Array, units: Array, noise: Array, hints: Hints) -> Beliefs:
    distances, n = np.linalg.norm(points, axis=1), points.shape[1]
    slopes = np.sqrt(n * np.mean((data / distances[:, None]) ** 2, axis=0))
    nearest = np.abs(data[np.argsort(distances)[: 2 * n]]).mean(axis=0)
    least = np.maximum(noise / units, tuning.LEAST_NOISE * nearest) + 1e-100
    sizes = np.maximum(np.abs(hints.sizes) / units, slopes / tuning.CORRELATION_LENGTH)
    most = np.minimum(tuning.MOST_NOISE * sizes, hints.most_noise / units)
    return Beliefs(tuning.USUAL_AMPLITUDE * slopes + least, least, most + least)
