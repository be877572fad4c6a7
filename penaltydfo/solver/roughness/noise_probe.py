"""Noticing noise and rounded output, from points on a short line."""

import numpy as np

from penaltydfo.arrays import Array
from penaltydfo.solver.search import geometry
from penaltydfo.solver.search.oracle import Sample
from penaltydfo.solver.search.search import Search

_GLANCE = 1e-11  # so short a step that a smooth function hardly changes
_SHORT_STEP = 1e-3  # a longer one that fails is far more likely to have met curvature
_MUCH_SHORTER = 0.02  # than the step that last prompted a glance
_UNLIKE_ROUNDING = 30.0  # roundings
_EXPLAINS, _IN_THE_WAY = 0.1, 0.01  # shares of a step's promised decrease
_FAR = 0.1  # from the last measurement
_SHRUNK = 0.01  # of the objective there
_SPOILT_THE_PRIOR = 100.0  # noise this much above the assumed level was learnt as curvature
_FAR_LOOKS = (1.0, 5.0)
_SHARE_OF_A_CHANGE = 0.1  # the first sample's steps are this long, and showed none
_SPACINGS = (1e-7, 3e-6, 1e-4, 2e-3, 2e-2)
_LINE = np.array([1.0, 2.13, 2.91, 4.27, 5.06, 6.41])  # uneven, so rounding errors do not line up
_FEWEST_POINTS = 5  # a parabola, and two to spare
_BOUND_OVER_DEVIATION = 2.5


def is_current(search: Search) -> bool:
    """Noise varies with the point and with the size of the outputs, so a measurement goes stale."""
    if search.noise.measured_at is None:
        return search.noise.is_declared
    x, values = search.noise.measured_at
    assert values is not None
    far = np.abs(search.step_to(x)).max() > _FAR
    shrunk = max(abs(search.values[0]), search.noise.measured[0]) < _SHRUNK * abs(values[0])
    return not (far or shrunk)


def explains_poor_step(search: Search, length: float, decrease: float) -> bool:
    """A short step that fails may have met noise. True if some was found and measured."""
    noise, sticks = search.noise, False
    is_suspect = length < min(_SHORT_STEP, _MUCH_SHORTER * noise.glanced_for)
    if is_suspect and not noise.beyond_rounding(search.values).any():
        noise.note_glance(length)
        sticks = _glance(search, decrease)
    in_merit = np.abs(search.multipliers) @ noise.beyond_rounding(search.values)
    needs_measuring = in_merit > _IN_THE_WAY * decrease and not is_current(search)
    if not (sticks or needs_measuring):
        return False
    measure(search)
    search.trust_region.reopen_to(geometry.radius_above_noise(search))
    return True


def _glance(search: Search, decrease: float) -> bool:
    """One evaluation. A jump gives a first idea of the noise; True if an output sticks instead."""
    ((x, values),) = search.evaluate([geometry.generic_direction(search, _GLANCE)], "noise")
    if values is None:
        return False
    models, noise, change = search.models, search.noise, values - search.values
    expected = models.gradients @ search.step_to(x)
    floor = _UNLIKE_ROUNDING * noise.rounding(values)
    jump = np.abs(change - expected)
    # A wrong slope could cause a small jump, so that counts only if it explains the poor step.
    large = jump > _GLANCE * np.maximum(models.slopes, search.first_slopes())
    telling = jump * np.abs(search.multipliers) > _EXPLAINS * decrease
    if (noisy := (jump > floor) & (large | telling)).any():
        before = noise.level(search.values)
        noise.raise_to(2 * jump * noisy)
        _refit(search, before)
    return bool(((change == 0) & (np.abs(expected) > floor) & (search.multipliers != 0)).any())


def _refit(search: Search, levels_before: Array) -> None:
    raised = search.noise.beyond_rounding(search.values) > _SPOILT_THE_PRIOR * levels_before
    search.forget_models(relearn=bool(raised.any()))


def check_constant_outputs(search: Search, multipliers: Array) -> None:
    """An output that matters and has never changed may be constant, or very coarsely rounded."""
    for length in _FAR_LOOKS:
        silent = ~search.varies & (multipliers != 0) & (search.values != 0)
        if not silent.any():
            return
        ((_, values),) = search.evaluate([geometry.generic_direction(search, length)], "noise")
        if values is not None:
            change = silent * np.abs(values - search.values)
            search.noise.add_coarseness(change / (length / _SHARE_OF_A_CHANGE))


def measure(search: Search) -> None:
    """What a parabola cannot explain along a line that is just long enough to see changes."""
    centre, step = Sample(search.x, search.values), _visible_step(search)
    samples = search.evaluate(_LINE[:, None] * step, "noise")
    usable = [centre, *(sample for sample in samples if sample.values is not None)]
    if len(usable) < _FEWEST_POINTS:
        search.noise.record_measurement(centre, None)
        return
    points, outputs = map(np.array, zip(*usable, strict=True))
    steps, changes = search.step_to(points), outputs - search.values
    positions = steps @ step / (step @ step)
    # x is rounded onto the line's neighbourhood; the models know what that does.
    changes -= (steps - np.outer(positions, step)) @ search.models.gradients.T
    before = search.noise.level(search.values)
    search.noise.record_measurement(centre, _BOUND_OVER_DEVIATION * _scatter(positions, changes))
    _refit(search, before)


def _visible_step(search: Search) -> Array:
    """The shortest of the spacings at which every output that matters changes."""
    watched = (search.multipliers != 0) & search.varies
    for spacing in _SPACINGS:
        shrunk = search.fineness() if spacing == _SPACINGS[0] else 1.0
        step = geometry.generic_direction(search, spacing * _LINE[-1] * shrunk) / _LINE[-1]
        tries = (search.evaluate([position * step], "noise")[0].values for position in _LINE)
        values = next((values for values in tries if values is not None), None)
        if values is None or (values != search.values)[watched].all():
            break
    return step


def _scatter(positions: Array, changes: Array) -> Array:
    basis = np.vander(positions - positions.mean(), 3)
    residuals = changes - basis @ np.linalg.lstsq(basis, changes, rcond=None)[0]
    return np.sqrt((residuals**2).sum(axis=0) / (len(positions) - 3))
