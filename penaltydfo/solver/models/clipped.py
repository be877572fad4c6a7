"""Limits that are zero wherever they hold, as max(excess, 0) is. Such a zero is censored."""

import numpy as np

from penaltydfo.solver.subproblems.data import Region
from penaltydfo.solver.subproblems.quadratic_program import minimise_quadratic
from penaltydfo.support.arrays import Array, Mask

_LEAST_NORM = 1e-6  # the weight of the slope, which decides what the runs leave open
_STEEPEST = 1e4  # over the largest of the nearest violations


def are_clipped(values: Array, equality: Mask, n: int) -> Mask:
    """By output. Fewer zeros may lie on a linear limit by chance."""
    is_clipped = (values.min(axis=0) == 0) & values.any(axis=0)
    return is_clipped & ((values == 0).sum(axis=0) > n + 1) & np.append(False, ~equality)


def hidden(values: Array, foreseen: Array, is_clipped: Mask) -> Array:
    """The slack that a run could not show."""
    return np.maximum(-foreseen, 0.0) * (is_clipped & (values == 0))


def unclipped(steps: Array, values: Array) -> Array:
    """One limit's values, with its zeros taken from a plane through its nearest violations.

    While those are too few to fix it, the plane passes midway to the zeros. It would otherwise
    touch one, and the limit would seem to hold a design that is far from it.
    """
    n, is_zero, lengths = steps.shape[1], values == 0, np.linalg.norm(steps, axis=1)
    nearest = np.flatnonzero(~is_zero)[np.argsort(lengths[~is_zero])][: n + 1]
    unit, rows = values[nearest].max(), np.column_stack([steps, np.ones(len(steps))])
    fitted, wanted = rows[nearest], values[nearest] / unit
    hessian = fitted.T @ fitted + _LEAST_NORM * np.diag([1.0] * n + [_LEAST_NORM])
    highest = np.full(is_zero.sum(), -wanted.min() * (len(nearest) <= n))
    box = np.full(n + 1, _STEEPEST)
    found = minimise_quadratic(
        -wanted @ fitted, hessian, rows[is_zero], highest - np.inf, highest, Region(-box, box)
    )
    return values if found is None else np.where(is_zero, unit * rows @ found.step, values)
