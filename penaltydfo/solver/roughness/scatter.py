"""What no continuous function explains in the runs already made, by marginal likelihood.

The function is a cubic spline's, which allows for kinks, plus a quadratic. docs/roughness.md has
the formula.
"""

from dataclasses import replace

import numpy as np
from scipy.linalg import null_space
from scipy.spatial.distance import cdist

from penaltydfo.solver.search import wide_fit
from penaltydfo.solver.search.findings import Kind
from penaltydfo.solver.search.search import Search
from penaltydfo.solver.search.view import View
from penaltydfo.solver.sizes import MANY_VARIABLES
from penaltydfo.support.arrays import TINY, Array, spread_out

_REACH, _APART = 0.6, 1e-3  # scaled: how far a run may lie, and how near another
_SPARE = 6  # runs, beyond those that the linear part takes
_RATIOS = np.geomspace(1e-10, 1.0, 41)[:, None]  # of the scatter's variance to the function's
_EVIDENCE = 4.0  # in the logarithm of the likelihood
_QUADRATIC = 3.0  # its weight in the kernel
_UNCONFIRMED = 0.3  # of the wanted gap
_SMALL_JUMP = 0.1  # of an output's first slope, or of half a limited quantity


def takes_jump(search: Search, output: int, size: float) -> bool:
    """A small one is a new mesh, or a stair of rounding, and there will be many more."""
    quantity = abs(np.nan_to_num(search.values - search.task.zeros)[output]) * (output > 0)
    if is_small := size < _SMALL_JUMP * max(search.first_slopes[output], quantity / 2):
        search.take_noise(search.noise.with_jump(output, size))
    return bool(is_small)


def learn(search: Search, wanted: float) -> None:
    """A kink may pass for scatter. So unless an output has shown noise or jumps, its scatter may
    be worth only a part of the wanted gap. A kinked output's pieces judge its scatter themselves.
    """
    if search.averaging.runs > 1:  # the repeats measure the error, and single runs would inflate it
        return
    slopes, found = search.models.slopes + TINY, unexplained(search.view())
    prices = np.where(search.multipliers, np.abs(search.multipliers), slopes[0] / slopes)
    # With many variables the runs are too few to tell curvature from scatter.
    caps = _UNCONFIRMED * wanted / prices * (len(search.x) < MANY_VARIABLES)
    caps /= np.sqrt(np.count_nonzero(found * search.multipliers) or 1)
    caps[search.findings.outputs(Kind.NOISY)] = caps[search.noise.has_jumped] = np.inf
    found[list(search.findings.pieces)] = 0.0
    if search.task.known:
        found[search.task.known.outputs] = 0.0
    levels = np.where(found > 0, np.minimum(found, caps), search.noise.scatter)
    search.take_noise(replace(search.noise, scatter=levels))


def unexplained(view: View) -> Array:
    """Two deviations for each output; zero unless the runs clearly ask for more than its noise."""
    steps, changes = _on_other_meshes(view)
    if (free := null_space(np.column_stack([np.ones(len(steps)), steps]).T)).shape[1] < _SPARE:
        return 0 * view.values
    kernel = cdist(steps, steps) ** 3 + _QUADRATIC * (steps @ steps.T) ** 2
    sizes, axes = np.linalg.eigh(free.T @ kernel @ free)
    squares = (changes.T @ free @ axes) ** 2
    variances = np.maximum(sizes, 0) + _RATIOS * sizes.max()
    amplitudes = (1 / variances) @ squares.T / len(sizes) + TINY
    likelihoods = -(np.log(variances).sum(axis=1)[:, None] + len(sizes) * np.log(amplitudes)) / 2
    bounds = 2 * np.sqrt(amplitudes * _RATIOS * sizes.max())
    is_known = bounds <= np.maximum(view.noise.close_up(view.values), bounds[0])
    gains = likelihoods.max(axis=0) - np.where(is_known, likelihoods, -np.inf).max(axis=0)
    return np.where(gains > _EVIDENCE, bounds[likelihoods.argmax(axis=0), range(len(gains))], 0.0)


def _on_other_meshes(view: View) -> tuple[Array, Array]:
    """Runs that all but coincide share a mesh, and so their error."""
    points, values = map(np.array, zip(*view.points, strict=True))
    steps = view.step_to(points)
    near = np.flatnonzero(np.abs(steps).max(axis=1) <= _REACH)
    chosen = near[spread_out(steps[near], wide_fit.room(len(view.x)), 0.0, _APART)]
    return steps[chosen], values[chosen] - view.values
