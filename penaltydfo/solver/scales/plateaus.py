"""Variables that have had no effect. One may be unused, or orders of magnitude off."""

from collections.abc import Callable

import numpy as np

from penaltydfo.solver.search.search import Search
from penaltydfo.solver.task import Point
from penaltydfo.support.arrays import TINY, Array, Mask

_FLAT = 0.1  # of an output's largest response; a model lends some curvature to every variable
_LADDERS = ((-2, -4, -6, -8), (2, 4))  # powers of ten
_DECADES = 4  # that are followed once an effect shows


def suspects(search: Search) -> Mask:
    """Those that did nothing at the start, and that the models still make nothing of."""
    responses = np.abs(search.models.gradients) + np.abs(search.models.diagonals())
    shares = responses / (responses.max(axis=1, keepdims=True) + TINY)
    return ~search.is_felt & (shares.max(axis=0) < _FLAT)


def way_off(search: Search, idle: Mask, merit: Callable[[Array], float]) -> Point | None:
    """The best point at which they have an effect, when they all move by powers of ten."""
    sizes = np.where(search.x == 0, search.scale, search.x)

    def at(power: int) -> Point | None:
        x = np.where(idle, sizes * 10.0**power, search.x)
        ((x, values),) = search.evaluate([search.region().clip(search.step_to(x))], "probe")
        return None if values is None or (values == search.values).all() else Point(x, values)

    for ladder in _LADDERS:
        for power in ladder:
            if best := at(power):
                way = int(np.sign(power)) * (1 if merit(best.values) < merit(search.values) else -1)
                for decade in range(1, _DECADES + 1):
                    point = at(power + way * decade)
                    if not point or merit(point.values) >= merit(best.values):
                        break
                    best = point
                return best
    return None
