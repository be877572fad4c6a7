"""Whether the models are fully linear, and the points that make them so."""

import numpy as np
from scipy.linalg import lapack

from penaltydfo.solver.search.noise import CLEAR
from penaltydfo.solver.search.retries import STAND_INS
from penaltydfo.solver.search.search import Search
from penaltydfo.solver.tuning import COSTLY_ALGEBRA
from penaltydfo.support.arrays import TINY, Array

_LOOSEST = 10.0  # radii: the most gradient error at which the default models count as fully linear
_KRYLOV = 8  # products that stand in for a decomposition


def gradient_error(search: Search) -> float:
    """The gradients' expected error over the curvature: the radius the models can resolve."""
    if len(search.x) >= COSTLY_ALGEBRA:
        return float(np.sqrt(max(_largest_uncertainty(search)[0], 0.0)))
    return float(np.sqrt(max(lapack.dsyevd(_uncertainty(search), compute_v=0)[0][-1], 0.0)))


def resolves(search: Search, length: float) -> bool:
    """Whether the gradient error is at most this length. Cheap bounds on it usually settle that."""
    total = _uncertainty(search).trace()
    if total <= length**2 or total > len(search.x) * length**2:
        return bool(total <= length**2)
    return gradient_error(search) <= length


def is_fully_linear(search: Search, radius: float) -> bool:
    """For linear models. Points this far along the axes have a gradient error of half that."""
    return resolves(search, 2 * radius)


def make_fully_linear(search: Search, radius: float) -> bool:
    """The model-improvement routine, of at most n + 1 evaluations. False if the points fail."""
    for _ in range(len(search.x) + 1):
        if is_fully_linear(search, radius):
            break
        if not improve(search, radius):
            return False
    return True


def shrink_as_certified(search: Search, radius: float) -> None:
    """Shrink towards this radius, but never to one on which the models are not fully linear."""
    if radius < search.radius and not resolves(search, _LOOSEST * radius):
        radius = gradient_error(search) / _LOOSEST
    search.trust_region.shrink_to(radius)


def least_known_directions(search: Search) -> Array:
    """Orthonormal rows, from the worst-known direction on: one for each worker at least."""
    if len(search.x) >= COSTLY_ALGEBRA and search.oracle.width == 1:
        return _largest_uncertainty(search)[1][None]
    return lapack.dsyevd(_uncertainty(search))[1].T[::-1]


def _uncertainty(search: Search) -> Array:
    return search.models.uncertainty(search.multipliers)


def _largest_uncertainty(search: Search) -> tuple[float, Array]:
    """Nearly the largest eigenvalue of `_uncertainty`, and its vector, from a Krylov space."""
    covariance = _uncertainty(search)
    space, images = np.zeros((2, _KRYLOV, len(covariance)))
    vector = np.cos(np.arange(1, len(covariance) + 1) ** 2 * float(search.evaluations))
    for index in range(_KRYLOV):
        for _ in range(2):
            vector = vector - (space @ vector) @ space
        space[index] = vector / (np.linalg.norm(vector) + TINY)
        images[index] = vector = covariance @ space[index]
    values, vectors, _ = lapack.dsyevd(space @ images.T)
    return float(values[-1]), vectors[:, -1] @ space


def improve(search: Search, distance: float) -> bool:
    """One model-improvement step: sample where the gradients are least known."""
    directions = least_known_directions(search)
    for factor in STAND_INS:
        length = factor * max(distance, noise_distance(search))
        steps = [within_bounds(search, length * d) for d in directions[: search.oracle.width]]
        if search.learn(*search.evaluate(steps, "geometry")):
            return True
    return False


def noise_distance(search: Search) -> float:
    """Points closer together than this differ more by noise than by curvature. What is far below
    the wanted gap counts as noise too.
    """
    weights, models = np.abs(search.multipliers), search.models
    negligible = search.task.wanted_gap(search.values[0]) / CLEAR
    noise = max(weights @ search.noise.level(search.values), negligible)
    bend = weights @ (models.bends + 1e-2 * models.slopes)
    return min(0.1, float(np.sqrt(2 * noise / bend))) if bend else 0.0


def radius_above_noise(search: Search) -> float:
    """A radius at which curvature shows a hundred times above the noise."""
    return 10 * noise_distance(search)


def within_bounds(search: Search, step: Array, origin: Array | float = 0.0) -> Array:
    """origin ± step, cut at the bounds, with the sign that keeps more of the direction."""
    region = search.region()
    forward, backward = region.clip(origin + step), region.clip(origin - step)
    if search.unrelaxable:
        forward, backward = (search.step_to(search.point(each)) for each in (forward, backward))
    return forward if (forward - origin) @ step >= 0.9 * ((origin - backward) @ step) else backward


def uneven(count: int) -> Array:
    """Numbers in (0, 1) with no simple ratio between them."""
    return np.modf(np.arange(1, count + 1) * (np.sqrt(5) - 1) / 2)[0]


def generic_direction(search: Search, length: Array | float) -> Array:
    """A step within the bounds that moves every variable, each by a different amount."""
    axes, region = search.axes(float(np.max(length)))
    sizes = length * (0.5 + 0.5 * uneven(len(search.x)))
    step = region.clip(np.where(region.upper >= np.minimum(sizes, -region.lower), sizes, -sizes))
    return step if axes is None else step @ axes
