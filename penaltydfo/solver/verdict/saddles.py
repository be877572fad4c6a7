"""A maximum and a saddle pass a first-order test too. Look where the models see no rise."""

import numpy as np

from penaltydfo.solver.merit.composite_function import CompositeFunction
from penaltydfo.solver.search import geometry
from penaltydfo.solver.search.noise import SIGNIFICANT
from penaltydfo.solver.task import Point
from penaltydfo.solver.verdict.certificate import Certificate
from penaltydfo.solver.verdict.manifold import ActiveManifold
from penaltydfo.support.arrays import TINY, Array

DISTANCE = 0.03
_MOST_PROBES, _RETURNS = 3, 2
_NEGLIGIBLE = 1e-3  # of a worthwhile gain
_SEEN = 1e-3  # of the largest curvature of any part of the Lagrangian


def way_down(merit: CompositeFunction, certificate: Certificate) -> Point | None:
    """A point along the active manifold where Φ is clearly lower."""
    search, manifold = merit.search, ActiveManifold(merit, certificate, DISTANCE)
    distance = max(DISTANCE, geometry.radius_above_noise(search))
    here, weights = manifold.level(search.values), np.abs(certificate.multipliers)
    noise = SIGNIFICANT * float(weights @ search.noise.level(search.values))
    doubt = certificate.residual + weights @ certificate.derivatives.errors
    probed = np.zeros((0, len(search.x)))
    for _ in range(_MOST_PROBES):
        if (direction := _unseen_direction(merit, manifold, probed)) is None:
            break
        step = distance * direction / np.abs(direction).max()
        step = max(step, -step, key=lambda each: min(manifold.room(each), manifold.slack(each), 1))
        move = manifold.follow(step * min(manifold.room(step), 1.0))
        ((x, values),) = search.evaluate([move], "probe")
        if values is None:
            continue
        change = manifold.level(values) - here
        margin = noise + float(doubt @ np.abs(move)) + _NEGLIGIBLE * merit.worthwhile_gain()
        if change < -margin and (lower := _confirm(merit, manifold, Point(x, values), margin)):
            return lower
        if abs(change) <= margin and len(probed):  # flat in a mixture of all that is left
            break
        search.learn(Point(x, values))
        probed = np.vstack([probed, direction])
    return None


def _confirm(
    merit: CompositeFunction, manifold: ActiveManifold, point: Point, margin: float
) -> Point | None:
    """Off the manifold the Lagrangian may fall at a minimum too. So Φ must, once back on it."""
    search = merit.search
    for remaining in reversed(range(_RETURNS + 1)):
        if merit.value(point.values) < merit.value(search.values) - margin:
            return point
        if not remaining or (step := manifold.return_from(point)) is None:
            break
        ((x, values),) = search.evaluate([step], "probe")
        if values is None or manifold.level(values) >= manifold.level(search.values) - margin:
            break
        point = Point(x, values)
    return None


def _unseen_direction(
    merit: CompositeFunction, manifold: ActiveManifold, probed: Array
) -> Array | None:
    """The one that the models bend down most, or a mixture of those in which they are flat."""
    directions = np.vstack([manifold.free_directions(), manifold.inward_directions()])
    if not len(directions):
        return None
    bends, axes = np.linalg.eigh(manifold.curvature(directions))
    seen = (
        _SEEN * max(np.abs(bends).max(), np.abs(manifold.multipliers) @ merit.search.models.bends)
        + TINY
    )
    axes = axes.T @ directions
    if bends[0] > seen:
        return None
    flat = axes[bends <= seen]
    mixture = geometry.uneven(len(flat) * (len(probed) + 1))[-len(flat) :] @ flat
    for direction in [axes[0]] * bool(bends[0] < -seen) + [mixture]:
        direction = manifold.turned_inwards(direction)
        direction /= np.linalg.norm(direction) + TINY
        if direction.any() and np.abs(probed @ direction).max(initial=0.0) < 0.95:
            return direction
    return None
