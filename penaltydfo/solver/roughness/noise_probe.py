"""Measuring noise from points on a short line, and telling it from what only looks like it."""

from typing import NamedTuple

import numpy as np

from penaltydfo.solver.roughness import rounding
from penaltydfo.solver.search import geometry
from penaltydfo.solver.search.noise import BOUND_OVER_DEVIATION, NOT_JUST_ROUNDING, SIGNIFICANT
from penaltydfo.solver.search.search import Search
from penaltydfo.solver.task import Point
from penaltydfo.support.arrays import Array, Mask

_TINY_STEP = 1e-11  # so short a step that a continuous function hardly changes
_SPACINGS = (1e-7, 3e-6, 1e-4, 2e-3, 2e-2)
_LINE = np.array([1.0, 2.13, 2.91, 4.27, 5.06, 6.41])  # uneven, so rounding errors do not line up
_FEWEST_POINTS = 5  # a parabola, and two to spare
_STAIRS = 3.0  # of the last printed digit: a smaller jump is rounding
_VANISHES = 0.01  # of the residual: what is left of it over a tiny step, or without its one jump


class ProbedLine(NamedTuple):
    """By output."""

    residual: Array  # a bound on what a parabola leaves unexplained along the line
    change: Array  # from one end of the line to the other
    noise: Array  # the part of the residual that is noise or rounding
    sticks: Mask  # a tiny step changes nothing
    is_continuous: Mask  # it is no parabola, but hardly changes over a tiny step
    jumps: Array  # the size of the one jump that explains the residual, if there is one
    length: float  # of the line


def tiny_step(search: Search) -> tuple[Array, Mask]:
    """One evaluation: a first idea of the noise, and the outputs that stick although they slope."""
    ((x, values),) = search.evaluate([geometry.generic_direction(search, _TINY_STEP)], "noise")
    if values is None:
        return 0 * search.values, np.zeros(len(search.values), bool)
    models, change = search.models, values - search.values
    expected = models.gradients @ search.step_to(x)
    roundoff = search.noise.rounding(values)
    jump = np.abs(change - expected)
    by_a_wrong_slope = 10 * _TINY_STEP * np.maximum(models.slopes, search.first_slopes)
    sticks = (change == 0) & (np.abs(expected) > SIGNIFICANT * roundoff) & (search.multipliers != 0)
    return 2 * jump * (jump > np.maximum(roundoff, by_a_wrong_slope)), sticks


def measure(search: Search) -> ProbedLine | None:
    """Along a line that is just long enough to see changes. None if its points fail."""
    watched = (search.multipliers != 0) & search.varies
    for spacing in _SPACINGS:
        spacings = np.maximum(spacing, 3 * search.resolution())
        step = geometry.generic_direction(search, spacings * _LINE[-1]) / _LINE[-1]
        tries = (search.evaluate([position * step], "noise")[0].values for position in _LINE)
        values = next((values for values in tries if values is not None), None)
        is_last = spacing == _SPACINGS[-1]
        if values is None or (values != search.values)[watched].all() or is_last:
            line = _along(search, step)
            # One step of a staircase looks like a jump, so look further for the next.
            if line is None or is_last or not (line.jumps * line.sticks).any():
                return line
    raise AssertionError


def _along(search: Search, step: Array) -> ProbedLine | None:
    samples = search.evaluate(_LINE[:, None] * step, "noise")
    usable = [search.here, *(Point(x, values) for x, values in samples if values is not None)]
    if len(usable) < _FEWEST_POINTS:
        return None
    points, outputs = map(np.array, zip(*usable, strict=True))
    steps, changes = search.step_to(points), outputs - search.values
    positions = steps @ step / (step @ step)
    # x is rounded onto the line's neighbourhood; the models know what that does.
    changes -= (steps - np.outer(positions, step)) @ search.models.gradients.T
    parabola = np.vander(positions - positions.mean(), 3)
    size = BOUND_OVER_DEVIATION * _deviation(parabola, changes)[0]

    beside, jumps = size, 0 * size
    for edge in positions[1:]:
        deviation, fit = _deviation(np.column_stack([parabola, positions >= edge]), changes)
        explained = BOUND_OVER_DEVIATION * deviation < np.minimum(beside, _VANISHES * size)
        beside = np.where(explained, BOUND_OVER_DEVIATION * deviation, beside)
        jumps = np.where(explained, fit[-1], jumps)

    rough = size > NOT_JUST_ROUNDING * search.noise.rounding(search.values)
    flicker = _flicker(search, usable[2], size) if rough.any() else size
    if (rough & (flicker > 0) & (flicker < _VANISHES * size)).any():  # noise may repeat by chance
        flicker = np.maximum(flicker, _flicker(search, usable[-1], flicker))
    sticks = rough & (flicker == 0)
    continuous = rough & ~sticks & (flicker < _VANISHES * size)
    jumps *= (continuous | sticks) & (np.abs(jumps) > _STAIRS * rounding.printed_steps(search))
    noise = np.where(jumps != 0, beside, size) * ~continuous
    # Rounding is no coarser than the steps of its staircase. The rest of a long line is shape.
    noise = np.where(sticks, np.minimum(noise, _small_stair(outputs)), noise)
    length = float(np.abs(steps).max())
    return ProbedLine(size, np.abs(changes[-1]), noise, sticks, continuous, jumps, length)


def _small_stair(outputs: Array) -> Array:
    """The second smallest gap between an output's distinct values; the least may be chance."""
    gaps = np.diff(np.sort(outputs, axis=0), axis=0)
    return 2 * np.sort(np.where(gaps > 0, gaps, np.inf), axis=0)[1]


def _flicker(search: Search, point: Point, if_it_fails: Array) -> Array:
    """How much the outputs change over a tiny step, away from any bound or kink at the centre."""
    step = search.step_to(point.x) + geometry.generic_direction(search, _TINY_STEP)
    ((_, values),) = search.evaluate([search.region().clip(step)], "noise")
    return if_it_fails if values is None else np.abs(values - point.values)


def _deviation(basis: Array, changes: Array) -> tuple[Array, Array]:
    """Of the residuals of a least-squares fit; and its coefficients."""
    fit = np.asarray(np.linalg.lstsq(basis, changes, rcond=None)[0], float)
    residuals = changes - basis @ fit
    return np.sqrt((residuals**2).sum(axis=0) / (len(basis) - basis.shape[1])), fit
