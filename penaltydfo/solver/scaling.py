"""The first sample, and the scale of each variable: the size of a large change in it."""

import numpy as np

from penaltydfo.arrays import TINY, Array, Mask
from penaltydfo.solver.oracle import Sample
from penaltydfo.solver.search import Search

# Multiples of a first step, tried in turn while the points fail.
_STAND_INS = [sign * size for size in (1, 0.3, 0.03, 1e-3, 1e-5, 1e-7, 1e-9) for sign in (1, -1)]
_FIRST_STEP = 0.25  # of the initial radius
_ROUNDS = 5
_FAINT, _VIOLENT = 1e-5, 100.0  # effects of a first step, relative to the outputs
_STIFF = 1e3  # curvature, relative to the median variable's


def start_unscaled(search: Search) -> None:
    """The published start: the user's own units, and a point at distance Δ₀ along each axis."""
    search.scale = np.nan_to_num(search.task.scale, nan=1.0)
    every = np.ones(len(search.x), bool)
    search.learn(*_sample_axes(search, search.radius, every).values())


def start_scaled(search: Search) -> None:
    """Take |x0| for the scale. Where x0 says nothing, guess, and sample again if the variable's
    effect on the outputs is out of all proportion.
    """
    task, n = search.task, len(search.x)
    size, width, automatic = np.abs(task.x0), task.upper - task.lower, np.isnan(task.scale)
    blind = np.minimum(width, np.where(width < 1e4, np.maximum(1.0, 0.1 * width), 1.0))
    hinted = np.where(size > 0, np.minimum(size, width), blind)
    search.scale = np.where(automatic, hinted, task.scale)
    guessed, doubtful = automatic & (size == 0), np.ones(n, bool)
    direction = np.zeros(n)  # in which a scale has moved; it never turns back
    samples: dict[int, Sample] = {}
    effects = np.zeros((n, len(search.values)))
    length = _FIRST_STEP * search.radius
    for remaining in reversed(range(_ROUNDS)):
        for i, sample in _sample_axes(search, length, doubtful).items():
            assert sample.values is not None
            samples[i], effects[i] = sample, np.abs(sample.values - search.values)
            taken = abs(search.step_to(sample.x)[i]) / length
            if taken < 0.02 and automatic[i]:  # every longer step failed
                search.scale[i] *= taken
                direction[i] = -1
        usual, largest = _relative_effects(effects, np.abs(search.values), trusted=~guessed)
        scale = np.minimum(search.scale * np.where(guessed, _correction(usual, largest), 1), width)
        as_good_as_zero = automatic & ~guessed & (largest < _FAINT) & (search.scale < 0.01 * blind)
        scale = np.where(as_good_as_zero, blind, scale)
        change = np.log(scale / search.scale)
        doubtful = (np.abs(change) > 1) & (change * direction >= 0) & automatic
        if not (doubtful.any() and remaining):
            break
        search.scale = np.where(doubtful, scale, search.scale)
        direction = np.where(doubtful & guessed, change, direction)
        guessed |= as_good_as_zero
    # A start below 1 may be a small value, not a small unit: widen as far as the outputs allow.
    room = 2 / (largest + TINY)
    widened = np.minimum(search.scale * np.minimum(room, 10 * np.sqrt(room)), np.minimum(width, 1))
    unsure = automatic & ~guessed & (direction == 0)
    search.scale = np.where(unsure, np.maximum(search.scale, widened), search.scale)
    search.learn(*(samples[i] for i in sorted(samples)))


def _correction(usual: Array, largest: Array) -> Array:
    """The square root suits a quadratic effect; a linear one takes a second round."""
    narrower = np.maximum(0.3 / np.sqrt(usual + TINY), 1e-4)
    wider = np.where((largest > 0) & (largest < _FAINT), 0.1 / np.sqrt(largest + TINY), 1.0)
    return np.where(usual > _VIOLENT, narrower, wider)


def follow(search: Search) -> None:
    """Widen the scale of a variable that has outgrown it, and narrow that of a very stiff one."""
    task = search.task
    size = np.minimum(np.abs(search.x), task.upper - task.lower)
    outgrown = (size > 1.7 * search.scale) & search.may_widen
    if outgrown.any():
        scale = np.where(outgrown, size, search.scale)
        search.radius = max(min(search.radius, 0.5), search.radius / (scale / search.scale).max())
        search.rescale(scale)
    elif search.iterations in range(4, 1000, 5) and len(search.sample) > 2 * len(size):
        _narrow_stiff_variables(search)


def _narrow_stiff_variables(search: Search) -> None:
    models = search.models
    stiffness = np.abs(models.diagonals())
    responses = stiffness + np.abs(models.gradients)
    sizes = responses.max(axis=1, keepdims=True) + TINY
    ranked = np.sort((responses / sizes).max(axis=0))
    ranked = ranked[ranked > 1e-14]
    if len(ranked) < 2:
        return
    excess = (stiffness / sizes).max(axis=0) / ranked[(len(ranked) - 1) // 2]
    stiff = (excess > _STIFF) & np.isnan(search.task.scale)
    if stiff.any():
        search.may_widen &= ~stiff
        search.rescale(search.scale / np.where(stiff, np.minimum(np.sqrt(excess / 30), 30), 1.0))


def _relative_effects(effects: Array, sizes: Array, trusted: Mask) -> tuple[Array, Array]:
    """Each variable's median and largest effect on the outputs that it moves, measured by the
    output's size or by what the variables of known scale do to it.
    """
    yardsticks = np.maximum(sizes, effects[trusted].max(axis=0, initial=0.0))
    measurable = (effects > 0) & (yardsticks > 0)
    ratios = np.sort(np.where(measurable, effects / (yardsticks + TINY), 0.0), axis=1)
    count = measurable.sum(axis=1)
    median = ratios[np.arange(len(ratios)), -1 - count // 2 * (count > 0)]
    unmeasured = (count == 0) & effects.any(axis=1)
    return median, np.where(unmeasured, 1.0, ratios[:, -1])


def _sample_axes(search: Search, length: float, wanted: Mask) -> dict[int, Sample]:
    """One usable point along each wanted variable, where one can be found."""
    region = search.region()
    forward = (region.upper >= length) | (region.upper >= -region.lower)
    found: dict[int, Sample] = {}
    for factor in _STAND_INS:
        lengths = region.clip(np.where(forward, factor, -factor) * length) * wanted
        axes = [int(i) for i in np.flatnonzero(lengths) if i not in found]
        samples = search.evaluate(np.diag(lengths)[axes], "first sample")
        found |= {i: s for i, s in zip(axes, samples, strict=True) if s.values is not None}
        if len(found) == wanted.sum():
            break
    return found
