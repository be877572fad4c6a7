"""The slopes at a design, with their standard errors, from the runs around it.

A change over the step s is taken to be g·s, plus random terms of second and third order, plus a
roughness that grows with |s|, as beside a kink, plus noise. Each output gets the mixture of those
that explains its changes best, by restricted maximum likelihood.
"""

from collections.abc import Iterator
from itertools import product

import numpy as np
from scipy.linalg import solve_triangular

from penaltydfo.solver.models.logarithms import Warp
from penaltydfo.support.arrays import TINY, Array

# Beside a curvature of one.
_NOISES = 10.0 ** np.array([-11, -8, -6, -4.5, -3, -2, -1])
_ROUGHNESSES = (1e-5, 0.05)
_SPARE = 3  # runs beyond the count of variables, without which no error is known
_FAINT = 1e-7  # of a step: less than this along a variable says nothing of it


def slopes_and_errors(steps: Array, changes: Array, warp: Warp) -> tuple[Array, Array]:
    """Both by variable and output, in the steps' units. The errors are infinite if unknown.

    Each output is tried as it is, and in the logarithms of the warp.
    """
    slopes = np.zeros((steps.shape[1], changes.shape[1]))
    errors, is_explored = slopes + np.inf, np.abs(steps).max(axis=0, initial=0.0) > _FAINT
    count = int(is_explored.sum())
    if len(steps) < count + _SPARE or np.linalg.matrix_rank(steps[:, is_explored]) < count:
        return slopes, errors
    factors = np.where(warp.sizes, 1 + changes / warp.units, 1.0)
    logs = warp.of_steps(steps) / warp.stretch, warp.of_changes(changes) * warp.units
    least = np.full(changes.shape[1], np.inf)
    # A density in the logarithms is one in the outputs, over their factors.
    for (own, values), price in (((steps, changes), 0.0), (logs, 2 * np.log(factors).sum(axis=0))):
        for covariance in _covariances(own):
            found, spread, misfit = _regression(own[:, is_explored], values, covariance)
            where = np.ix_(is_explored, is_better := misfit + price < least)
            slopes[where], errors[where] = found[:, is_better], spread[:, is_better]
            least = np.fmin(least, misfit + price)
    return slopes, errors


def _covariances(steps: Array) -> Iterator[Array]:
    inner = steps @ steps.T
    for noise, roughness in product(_NOISES, _ROUGHNESSES):
        # The design's own noise is in every change.
        covariance = inner**2 + inner**3 + noise**2 * (1 + np.eye(len(steps)))
        yield covariance + np.diag(roughness**2 * inner.diagonal() + 1e-8 * covariance.diagonal())


def _regression(steps: Array, changes: Array, covariance: Array) -> tuple[Array, Array, Array]:
    """With minus twice the log-likelihood, up to a constant."""
    lower, freedom = np.linalg.cholesky(covariance), len(steps) - steps.shape[1]
    white, basis = (
        solve_triangular(lower, each, lower=True, check_finite=False) for each in (changes, steps)
    )
    axes, triangle = np.linalg.qr(basis)
    inverse, along = np.linalg.inv(triangle), axes.T @ white
    variance = ((white - axes @ along) ** 2).sum(axis=0) / freedom
    volume = np.log(lower.diagonal()).sum() + np.log(np.abs(triangle.diagonal())).sum()
    errors = np.sqrt(np.outer((inverse**2).sum(axis=1), variance * freedom / (freedom - 2)))
    return inverse @ along, errors, freedom * np.log(variance + TINY**2) + 2 * volume
