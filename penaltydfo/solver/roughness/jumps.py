"""A small jump is a new mesh, or a stair of rounding, and there will be many more."""

import numpy as np

from penaltydfo.solver.search.search import Search

_USUAL = 3.0  # times the error that the other runs have shown
_SMALL = 0.1  # of an output's first slope, or of half a limited quantity


def counts_as_scatter(search: Search, output: int, size: float) -> bool:
    """If so, the output's noise allows for it from now on."""
    quantity = abs(np.nan_to_num(search.values - search.task.zeros)[output]) * (output > 0)
    slope = search.first_slopes[output]
    if output == 0:  # a first sample that crossed the jump has overrated it
        slope = min(slope, 3 * max(abs(search.values[0]), abs(search.task.values[0])))
    is_usual = size < min(_USUAL * search.noise.level(search.values)[output], _SMALL * quantity)
    is_usual |= search.noise.is_remeshed[output]
    if is_small := size < _SMALL * max(slope, quantity / 2) or is_usual:
        search.take_noise(search.noise.with_jump(output, size))
    return bool(is_small)
