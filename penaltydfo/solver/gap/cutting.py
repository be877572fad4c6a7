"""A lower bound on Φ from tangent planes, by duality.

A kinked term has planes of its own. The objective shares its planes with the curvature of the
other terms, since only their Lagrangian need be convex; those terms then count as linear.
"""

from typing import NamedTuple

import numpy as np

from penaltydfo.solver.gap.floor import NEARBY
from penaltydfo.solver.gap.planes import Plane
from penaltydfo.solver.merit.composite_function import CompositeFunction
from penaltydfo.solver.subproblems.data import Linearisation
from penaltydfo.solver.subproblems.outer.pieced import Group, Pieced
from penaltydfo.support.arrays import TINY, Array

_LEAST_BEND = 0.03  # of a slope: a far plane that happens to pass through x still pays for this
_WITNESSED = 2.0  # times a plane's distance: it must pass below the points within this
_SHIFT = 3.0  # times the planes' distance: how far an error in their slopes can move the minimiser


class Bound(NamedTuple):
    deficit: float  # below Φ at the search's point
    step: Array  # to the lowest point of the planes
    multipliers: Array
    gradients: Array  # of the outputs, averaged over the planes with their weights
    usage: Array  # of each plane
    errors: Array  # by how much each plane misses the Lagrangian at the search's point


def bound(
    merit: CompositeFunction, planes: list[Plane], kinked: list[int], multipliers: Array
) -> Bound:
    search, region = merit.search, merit.search.region(NEARBY)
    outputs = len(search.values)
    distances = np.array([np.abs(search.step_to(plane.centre.x)).max() for plane in planes])
    slopes = np.array([plane.gradients for plane in planes])
    # Each group is a combination of the outputs.
    shared = multipliers.copy()
    shared[kinked] = 0.0
    mixes = np.vstack([shared, *(np.eye(1, outputs, output) for output in kinked)])
    linear = slopes[distances.argmin()].copy()
    linear[[0, *kinked]] = 0.0
    rows = np.einsum("go,pon->gpn", mixes, slopes)
    drops, gradient_errors = _errors(merit, planes, mixes, distances, np.abs(rows).max(axis=2))
    rows[0] -= shared @ linear

    heights = -drops - gradient_errors * np.minimum(_SHIFT * distances, NEARBY)
    places = outputs - 1 + np.arange(heights.size).reshape(heights.shape)
    groups = [Group(output, 1.0, each) for output, each in zip([0, *kinked], places, strict=True)]
    model = Linearisation(
        linear[0], np.append(search.values[1:], heights), np.vstack([linear[1:], *rows])
    )
    step, weights, _ = Pieced(merit.outer, 1.0, groups).minimise_linear(model, region, search.lp)

    found, shares = np.append(1.0, weights[: outputs - 1]), np.abs(weights[places])
    residual, usage = weights @ model.jacobian, shares.sum(axis=0)
    fall = -float(residual @ np.where(residual > 0, region.lower, region.upper))
    reach = max(np.abs(step).max(), min(_SHIFT * distances[usage > 0].max(), NEARBY))
    # Where the multipliers have moved, the shared planes hold the wrong share of curvature.
    centres = np.array([plane.centre.values for plane in planes]) - search.values
    bent = centres - search.step_to(np.array([plane.centre.x for plane in planes])) @ linear.T
    moved = np.abs(found - multipliers)
    moved[kinked] = 0.0
    deficit = merit.outer.gap(search.values[1:], found[1:]) + fall
    deficit += float(
        (shares * (drops + gradient_errors * reach)).sum() + shares[0] @ np.abs(bent) @ moved
    )

    averages = np.einsum("gp,gpn->gn", shares / (shares.sum(axis=1)[:, None] + TINY), rows)
    linear[[0, *kinked]] = averages
    errors = np.append(1.0, np.abs(found[kinked])) @ drops
    return Bound(deficit, step, found, linear, usage, errors)


def _errors(
    merit: CompositeFunction, planes: list[Plane], mixes: Array, distances: Array, sizes: Array
) -> tuple[Array, Array]:
    """By group and plane: how far below the value at x it is put, and the error of its slope."""
    search = merit.search
    points, values = map(np.array, zip(*search.history, strict=True))
    away = np.abs(search.step_to(points)).max(axis=1)
    noise = np.abs(mixes) @ search.noise.level(search.values)
    drops, gradient_errors = np.zeros((2, len(mixes), len(planes)))
    for index, (plane, distance) in enumerate(zip(planes, distances, strict=True)):
        near = away <= _WITNESSED * distance
        above = (plane.at(search, points[near]) - values[near]) @ mixes.T
        error = mixes @ (plane.at(search, search.x) - search.values)
        drops[:, index] = np.abs(error) + np.maximum(above.max(axis=0) - 2 * noise, 0.0)
        gradient_errors[:, index] = plane.gradient_error(mixes, noise)
    return np.maximum(drops, _LEAST_BEND * sizes * distances**2), gradient_errors
