"""A last short step, from within the noise of the constraints to their safe side."""

import numpy as np

from penaltydfo.problem.ranking import Standing
from penaltydfo.solver.merit.feasibility import Feasibility
from penaltydfo.solver.search.oracle import Point
from penaltydfo.solver.search.search import Search
from penaltydfo.solver.subproblems.quadratic_program import minimise_quadratic
from penaltydfo.support.arrays import Array

_MARGINS = (1.0, 2.0, 3.0)  # noise levels
_LONGEST = 0.03


def land(search: Search, feasibility: Feasibility, point: Point, jacobian: Array) -> Point:
    """The point itself, or one beside it that misses the limits by less."""
    noise, equality = search.noise.beyond_rounding(point.values)[1:], feasibility.equality
    best, n = point, len(point.x)
    for margin in _MARGINS:
        misses = feasibility.misses(best.values) > 0
        # No margin helps a noisy equality, so it gets one try.
        if not (misses & (~equality | (margin == _MARGINS[0]))).any():
            break
        origin, terms = search.step_to(point.x), point.values[1:]
        upper = -terms - ~equality * (margin + feasibility.is_strict) * noise
        found = minimise_quadratic(
            np.zeros(n), np.eye(n), jacobian, np.where(equality, upper, -np.inf), upper,
            search.region().seen_from(origin).within(_LONGEST),
        )  # fmt: skip
        if found is None:
            break
        ((x, values),) = search.evaluate([origin + found.step], "gap")
        if values is not None and _standing(feasibility, values).beats(
            _standing(feasibility, best.values), np.inf
        ):
            best = Point(x, values)
    return best


def _standing(feasibility: Feasibility, values: Array) -> Standing:
    """By the inequalities, while the equalities hold as well as they can."""
    misses = feasibility.misses(values) / feasibility.attainable()
    return Standing.of(values[0], misses - feasibility.equality, 0.0)
