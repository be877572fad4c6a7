"""Noticing noise and rounded output, from points on a short line."""

import numpy as np

from penaltydfo.arrays import Array
from penaltydfo.solver import geometry
from penaltydfo.solver.oracle import Sample
from penaltydfo.solver.search import Search
from penaltydfo.solver.step import Step

_GLANCE = 1e-11  # so short a step that a smooth function hardly changes
_SPACINGS = (1e-7, 3e-6, 1e-4, 2e-3, 2e-2)
_LINE = np.array([1.0, 2.13, 2.91, 4.27, 5.06, 6.41])  # uneven, so rounding errors do not line up
_BOUND_OVER_DEVIATION = 2.5


def is_current(search: Search) -> bool:
    """Noise varies with the point and with the size of the outputs, so a measurement goes stale."""
    if search.noise.measured_at is None:
        return bool(search.noise.declared.any())
    x, values = search.noise.measured_at
    assert values is not None
    far = np.abs(search.step_to(x)).max() > 0.1
    shrunk = max(abs(search.values[0]), search.noise.measured[0]) < 0.01 * abs(values[0])
    return not (far or shrunk)


def explains_poor_step(search: Search, step: Step) -> bool:
    """A short step that fails may have met noise. True if some was found and measured."""
    noise, stuck = search.noise, False
    if (
        step.length < min(1e-3, 0.02 * noise.glanced_for)
        and not noise.beyond_rounding(search.values).any()
    ):
        noise.glanced_for = step.length
        stuck = _glance(search, step.decrease)
    in_the_way = (
        np.abs(search.multipliers) @ noise.beyond_rounding(search.values) > 0.01 * step.decrease
    )
    if not stuck and (is_current(search) or not in_the_way):
        return False
    measure(search)
    search.radius = max(search.radius, 10 * geometry.noise_distance(search))
    return True


def _glance(search: Search, decrease: float) -> bool:
    """One evaluation. A jump gives a first idea of the noise; True if an output sticks instead."""
    ((x, values),) = search.evaluate([geometry.generic_direction(search, _GLANCE)], "noise")
    if values is None:
        return False
    models, noise, change = search.models, search.noise, values - search.values
    expected = models.gradients @ search.step_to(x)
    floor = 30 * noise.rounding(values)
    jump = np.abs(change - expected)
    # A wrong slope could cause a small jump, so that counts only if it explains the poor step.
    large = jump > _GLANCE * np.maximum(models.slopes, search.first_slopes())
    telling = jump * np.abs(search.multipliers) > 0.1 * decrease
    if (noisy := (jump > floor) & (large | telling)).any():
        _set_level(search, np.maximum(noise.measured, 2 * jump * noisy))
    return bool(((change == 0) & (np.abs(expected) > floor) & (search.multipliers != 0)).any())


def _set_level(search: Search, measured: Array) -> None:
    before = search.noise.level(search.values)
    search.noise.measured = measured
    raised = search.noise.beyond_rounding(search.values) > 100 * before
    search.forget_models(relearn=bool(raised.any()))


def check_constant_outputs(search: Search, multipliers: Array) -> None:
    """An output that matters and has never changed may be constant, or very coarsely rounded."""
    for length in (1.0, 5.0):
        silent = ~search.varies & (multipliers != 0) & (search.values != 0)
        if not silent.any():
            return
        ((_, values),) = search.evaluate([geometry.generic_direction(search, length)], "noise")
        if values is not None:
            search.noise.coarseness += silent * np.abs(values - search.values) / (10 * length)


def measure(search: Search) -> None:
    """What a parabola cannot explain along a line that is just long enough to see changes."""
    noise, centre = search.noise, Sample(search.x, search.values)
    noise.measured_at = centre
    watched = (search.multipliers != 0) & search.varies
    for spacing in _SPACINGS:
        shrunk = search.fineness() if spacing == _SPACINGS[0] else 1.0
        step = geometry.generic_direction(search, spacing * _LINE[-1] * shrunk) / _LINE[-1]
        tries = (search.evaluate([position * step], "noise")[0].values for position in _LINE)
        values = next((values for values in tries if values is not None), None)
        if values is None or (values != search.values)[watched].all():
            break
    samples = search.evaluate(_LINE[:, None] * step, "noise")
    usable = [centre, *(sample for sample in samples if sample.values is not None)]
    if len(usable) < 5:
        return
    points, outputs = map(np.array, zip(*usable, strict=True))
    steps, changes = search.step_to(points), outputs - search.values
    positions = steps @ step / (step @ step)
    # x is rounded onto the line's neighbourhood; the models know what that does.
    changes -= (steps - np.outer(positions, step)) @ search.models.gradients.T
    _set_level(search, _BOUND_OVER_DEVIATION * _scatter(positions, changes))


def _scatter(positions: Array, changes: Array) -> Array:
    basis = np.vander(positions - positions.mean(), 3)
    residuals = changes - basis @ np.linalg.lstsq(basis, changes, rcond=None)[0]
    return np.sqrt((residuals**2).sum(axis=0) / (len(positions) - 3))
