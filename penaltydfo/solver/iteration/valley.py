"""A step on the models of the residuals themselves, for a sum of squares without limits.

A QP sees JᵀJ, whose condition is the square of J's, and only a few corrections. So in a narrow,
curved valley its steps crawl. The models know the curve, as geodesic acceleration does.
"""

import numpy as np
from scipy.optimize import least_squares

from penaltydfo.solver.models.polynomials import Models
from penaltydfo.solver.models.squares import SumOfSquares
from penaltydfo.solver.subproblems.data import Region
from penaltydfo.support.arrays import TINY, Array

_ILL = 300.0  # the condition of J, from which a QP's step may fall short
_MOST_READINGS, _SETTLED = 40, 1e-5  # of the models; and the share of the sum that is left to gain


def _is_narrow(residuals: Models) -> bool:
    sizes = np.linalg.svd(residuals.gradients, compute_uv=False)
    return bool(sizes[0] > _ILL * sizes[-1])


def along_the_valley(models: Models, region: Region, start: Array) -> Array:
    """A step that is no worse on the models than this one."""
    squares = models.curvature
    if not isinstance(squares, SumOfSquares) or len(models.values) > 1 or region.cuts:
        return start
    residuals = squares.residuals
    if not _is_narrow(residuals) or not (region.lower < region.upper).all():
        return start
    unit = np.linalg.norm(residuals.values) + TINY
    found = least_squares(
        lambda step: (residuals.values + residuals.change(step[None])[0]) / unit,
        region.clip(start), lambda step: residuals.gradients_at(step) / unit,
        (region.lower, region.upper), ftol=_SETTLED, xtol=None, gtol=None, max_nfev=_MOST_READINGS,
    ).x  # fmt: skip
    before, after = models.change(np.array([start, found]))[:, 0]
    return found if after < before else start
