"""What each limit costs: its multiplier, and how well that is known."""

import numpy as np
from scipy.optimize import lsq_linear

from penaltydfo.solver.search import wide_fit
from penaltydfo.solver.search.oracle import Point
from penaltydfo.solver.search.search import Search
from penaltydfo.solver.verdict.certificate import Certificate
from penaltydfo.solver.verdict.differences import Derivatives
from penaltydfo.support.arrays import TINY, Array, Mask

_DEVIATIONS = 3.0  # in an error bar
_TELLING = 30.0  # noise levels, by which the outputs change over the distance of the fit
_ON_BOUND = 1e-2


def measure(
    search: Search, design: Point, equality: Mask, reached: Mask
) -> tuple[Derivatives, Array]:
    """Derivatives and multipliers from all the runs. Under noise, those of the last step rest on
    a few points that are too close together, and may leave out a limit that holds.
    """
    noise, multipliers = search.noise.level(design.values), search.multipliers.copy()
    if search.findings.pieces:
        gradients = search.models.gradients_at(search.step_to(design.x))
        errors = _errors_of_gradients(search.models.spread, search.models.bends)
        for output, pieces in search.findings.pieces.items():
            doubts = [each.slope_deviation(design.x) for each in pieces.all]
            shares = np.abs(pieces.weights) / (np.abs(pieces.weights).sum() + TINY)
            errors[output] = _DEVIATIONS * (shares @ doubts) / np.sqrt(len(design.x))
        return Derivatives(*design, search.scale, gradients, errors), multipliers
    weights = np.abs(multipliers)
    distance = _TELLING * (weights @ noise) / (weights @ search.models.slopes + TINY)
    models, _ = wide_fit.fit_outputs(search, design, min(distance, 0.1))
    errors = _errors_of_gradients(models.spread, models.bends)
    holds = reached | (weights[1:] > 0)
    if holds.any():
        room = np.array([design.x - search.task.lower, search.task.upper - design.x]) / search.scale
        pressed = np.vstack([-np.eye(len(design.x)), np.eye(len(design.x))])[
            room.ravel() < _ON_BOUND
        ]
        normals = np.vstack([models.gradients[1:][holds], pressed])
        lengths = np.linalg.norm(normals, axis=1) + TINY
        lowest = np.append(np.where(equality[holds], -np.inf, 0.0), np.zeros(len(pressed)))
        size = models.slopes[0] + TINY
        found = lsq_linear(
            (normals.T / lengths), -models.gradients[0] / size, (lowest, np.inf), "bvls"
        ).x
        multipliers[1:][holds] = (found * size / lengths)[: holds.sum()]
    return Derivatives(*design, search.scale, models.gradients, errors), multipliers


def errors(certificate: Certificate, holds: Mask) -> tuple[Array, Array]:
    """Of the multipliers of the terms, and of the scaled ones of the bounds: how far the error of
    ∇L, and what is left of it, can move them.
    """
    at, pressed = certificate.derivatives, certificate.bound_multipliers != 0
    normals = np.vstack([at.gradients[1:][holds], np.eye(len(at.x))[pressed]])
    lengths = np.linalg.norm(normals, axis=1) + TINY
    doubt = np.linalg.norm(certificate.multipliers[:, None] * at.errors, axis=0)
    moves = np.linalg.pinv(normals.T / lengths) * (doubt + certificate.residual)
    found = np.linalg.norm(moves, axis=1) / lengths
    of_terms, of_bounds = np.zeros(len(holds)), np.zeros(len(at.x))
    of_terms[holds], of_bounds[pressed] = np.split(found, [holds.sum()])
    return of_terms, of_bounds


def _errors_of_gradients(spread: Array, bends: Array) -> Array:
    variances = np.repeat(spread.diagonal(axis1=1, axis2=2), len(bends) // len(spread), axis=0)
    return _DEVIATIONS * bends[:, None] * np.sqrt(np.maximum(variances, 0.0))
