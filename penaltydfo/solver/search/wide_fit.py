"""Models around a design that are fitted to the whole history, for a distance of one's choice."""

import numpy as np

from penaltydfo.solver.models.kernel_fit import KernelFit
from penaltydfo.solver.models.polynomials import Models
from penaltydfo.solver.models.posterior import Posterior
from penaltydfo.solver.models.sample import Neighbourhood
from penaltydfo.solver.search.search import Search
from penaltydfo.solver.sizes import MANY_VARIABLES
from penaltydfo.solver.task import Point
from penaltydfo.support.arrays import TINY, Array

_FITS = 4  # each improves the prior of the next


def room(n: int) -> int:
    return 6 * n if n >= MANY_VARIABLES else max(2 * KernelFit(n, 1).capacity, 60)


def telling_points(
    search: Search, design: Point, distance: float, first: list[Point] | None = None
) -> tuple[Array, Array]:
    """With their values; the nearer to this distance from the design, the sooner."""
    beyond, chosen = ({id(p.x) for p in group} for group in (search.jumps.beyond, first or ()))
    usable = [each for each in search.history if id(each.x) not in beyond]
    points, values = map(np.array, zip(*usable, strict=True))
    distances = np.linalg.norm((points - design.x) / search.scale, axis=1)
    remoteness = np.maximum(distances, distance**2 / (distances + TINY))
    remoteness = np.where([id(p.x) in chosen for p in usable], distances / 1e3, remoteness)
    order = [i for i in np.argsort(remoteness) if distances[i] > 1e-30][: room(len(design.x))]
    return points[order], values[order]


def fit(sample: Neighbourhood) -> tuple[Models, Posterior]:
    fitter = KernelFit(sample.steps.shape[1], len(sample.centre))
    for _ in range(_FITS):
        models = fitter.fit(sample)
    assert fitter.posterior
    return models, fitter.posterior


def fit_outputs(search: Search, design: Point, distance: float) -> tuple[Models, Posterior]:
    points, values = telling_points(search, design, distance)
    noise = search.noise.level(values) * search.averaging.coarseness(points) / 2
    models, posterior = fit(Neighbourhood(
        design.values, (points - design.x) / search.scale, values - design.values, noise,
        search.noise.level(design.values) / 2, search.scale,
    ))  # fmt: skip
    if search.task.known:
        models.make_exact(search.task.known.around(design.x, search.scale))
    return models, posterior
