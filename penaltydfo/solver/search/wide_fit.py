"""Models around a design that are fitted to the whole history, for a distance of one's choice."""

from collections.abc import Sequence

import numpy as np

from penaltydfo.solver.models.kernel_fit import KernelFit
from penaltydfo.solver.models.polynomials import Models
from penaltydfo.solver.models.posterior import Posterior
from penaltydfo.solver.models.sample import Neighbourhood, leave_the_centre
from penaltydfo.solver.search.view import View
from penaltydfo.solver.sizes import MANY_VARIABLES
from penaltydfo.solver.task import Point
from penaltydfo.support.arrays import TINY, Array

_FITS = 4  # each improves the prior of the next
_LOCAL = 0.1  # scaled: runs within this distance are never passed over for farther ones


def room(n: int) -> int:
    return 6 * n if n >= MANY_VARIABLES else max(2 * KernelFit(n, 1).capacity, 60)


def telling_points(
    view: View, design: Point, distance: float, first: Sequence[Point] = ()
) -> tuple[Array, Array, Array]:
    """With their values and coarseness; the nearer to this distance from the design, the sooner."""
    distance = min(distance, _LOCAL)
    chosen = {id(each.x) for each in first}
    points, values = map(np.array, zip(*view.points, strict=True))
    distances = np.linalg.norm(steps := (points - design.x) / view.scale, axis=1)
    remoteness = np.maximum(distances, distance**2 / (distances + TINY))
    remoteness = np.where([id(p.x) in chosen for p in view.points], distances / 1e3, remoteness)
    order = np.argsort(remoteness)
    order = order[leave_the_centre(steps)[order]][: room(len(design.x))]
    return points[order], values[order], view.coarseness[order]


def fit(sample: Neighbourhood) -> tuple[Models, Posterior]:
    fitter = KernelFit(sample.steps.shape[1], len(sample.centre))
    for _ in range(_FITS):
        models = fitter.fit(sample)
    assert fitter.posterior
    return models, fitter.posterior


def fit_outputs(view: View, design: Point, distance: float) -> tuple[Models, Posterior]:
    points, values, coarseness = telling_points(view, design, distance)
    noise = view.noise.level(values) * coarseness / 2
    models, posterior = fit(Neighbourhood(
        design.values, (points - design.x) / view.scale, values - design.values, noise,
        view.noise.level(design.values) / 2, view.scale,
    ))  # fmt: skip
    if view.task.known:
        models.make_exact(view.task.known.around(design.x, view.scale))
    return models, posterior
