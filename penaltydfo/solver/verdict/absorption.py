"""Error across an active constraint only moves that constraint's multiplier."""

import numpy as np

from penaltydfo.solver.verdict.differences import Derivatives
from penaltydfo.support.arrays import DEPENDENT, TINY, Array, Mask

_ROUNDS = 4  # a shift brings the constraint's own error with it, which the next one takes up


def absorb(
    at: Derivatives, multipliers: Array, equality: Mask, loose: Mask, limit: Array
) -> tuple[Array, Array]:
    """The error bar that is left when the multipliers may shift, and by how much they may.

    With normals N in the `loose` variables, an error e is met by the shift −eN⁺, and leaves
    e(I − N⁺N). An inequality takes part only if its multiplier cannot turn negative.
    """
    weights = multipliers[1:]
    firm = equality | (weights > 0)
    while True:
        error, shifts = _shift(at, np.abs(multipliers) @ at.errors, firm, loose, limit)
        if not (weak := firm & ~equality & ~(shifts <= weights)).any():
            return error, shifts
        firm = firm & ~weak


def _shift(
    at: Derivatives, error: Array, firm: Mask, loose: Mask, limit: Array
) -> tuple[Array, Array]:
    normals, doubts = at.gradients[1:][firm], at.errors[1:][firm]
    shifts = np.zeros(len(firm))
    if not (firm.any() and loose.any()):
        return error, shifts
    weighed = normals[:, loose] / limit[loose]
    lengths = np.linalg.norm(weighed, axis=1) + TINY
    inverse = np.zeros(normals.T.shape)
    inverse[loose] = np.linalg.pinv(weighed / lengths[:, None], DEPENDENT) / lengths
    inverse /= limit[:, None]
    left, remainder = np.zeros_like(error), np.abs(np.eye(len(error)) - inverse @ normals)
    for _ in range(_ROUNDS):
        shifts[firm] += (shift := error @ np.abs(inverse))
        left, error = left + error @ remainder, shift @ doubts
    return left + error, shifts
