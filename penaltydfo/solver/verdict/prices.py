"""What each limit costs: its multiplier, and how well that is known."""

import numpy as np
from scipy.optimize import lsq_linear

from penaltydfo.solver.search.view import View
from penaltydfo.solver.subproblems.data import Linearisation
from penaltydfo.solver.task import Point
from penaltydfo.solver.verdict.certificate import Certificate
from penaltydfo.solver.verdict.differences import Derivatives
from penaltydfo.solver.verdict.manifold import Manifold
from penaltydfo.support.arrays import TINY, Array, Mask

_DEVIATIONS = 3.0  # in an error bar
_ON_BOUND = 1e-2
_SHORT = 1e-3  # a step over which a piece's change stands for its slope


def measure(view: View, design: Point) -> tuple[Derivatives, Array]:
    """Derivatives and multipliers at the design. Those of the last step may leave out a limit that
    holds.
    """
    multipliers, models, step = view.multipliers.copy(), view.models, view.step_to(design.x)
    gradients, errors = models.gradients_at(step), _DEVIATIONS * models.gradient_deviations()
    for output, pieces in view.pieces.items():
        doubts = view.fitted_pieces[output].deviations(step, _SHORT * np.eye(len(step))) / _SHORT
        shares = np.abs(pieces.weights) / (np.abs(pieces.weights).sum() + TINY)
        errors[output] = _DEVIATIONS * (shares @ doubts)
    weights = np.abs(multipliers)
    holds, equality = (
        view.feasibility.may_hold(design.values) | (weights[1:] > 0),
        view.task.equality,
    )
    if holds.any() and not view.pieces:
        room = np.array([design.x - view.task.lower, view.task.upper - design.x]) / view.scale
        pressed = np.vstack([-np.eye(len(design.x)), np.eye(len(design.x))])[
            room.ravel() < _ON_BOUND
        ]
        normals = np.vstack([gradients[1:][holds], pressed])
        lengths = np.linalg.norm(normals, axis=1) + TINY
        lowest = np.append(np.where(equality[holds], -np.inf, 0.0), np.zeros(len(pressed)))
        size = models.slopes[0] + TINY
        found = lsq_linear((normals.T / lengths), -gradients[0] / size, (lowest, np.inf), "bvls").x
        multipliers[1:][holds] = (found * size / lengths)[: holds.sum()]
    return Derivatives(*design, view.scale, gradients, errors), multipliers


def holding(view: View, at: Certificate) -> Mask:
    """The limits that may hold the design."""
    return view.feasibility.may_hold(at.derivatives.values) | (at.multipliers[1:] != 0)


def errors(view: View, at: Certificate, holds: Mask, gap: float) -> tuple[Array, Array]:
    """Of the multipliers of the terms, and of the scaled ones of the bounds: how far the error of
    ∇L, what is left of it, and the design's distance from the optimum can move them.
    """
    duals, owners = _manifold(at, holds).duals, view.task.limit_of_term[holds]
    duals[: len(owners)] = (owners[:, None] == owners) @ duals[: len(owners)]  # pieces move as one
    doubt = np.linalg.norm(at.multipliers[:, None] * at.derivatives.errors, axis=0)
    found = np.linalg.norm(duals * (doubt + at.residual), axis=1)
    if gap > 0:
        hessian = view.models.hessian(at.multipliers, view.step_to(at.derivatives.x))
        found += _drift(((duals @ hessian) * duals).sum(axis=1), gap)
    of_terms, of_bounds = np.zeros(len(holds)), np.zeros(len(doubt))
    of_terms[holds], of_bounds[at.bound_multipliers != 0] = np.split(found, [holds.sum()])
    return of_terms, of_bounds


def _manifold(at: Certificate, holds: Mask) -> Manifold:
    model = Linearisation.of(at.derivatives.values, at.derivatives.gradients)
    return Manifold(lambda m: (m.jacobian[holds], m.terms[holds]), model, at.bound_multipliers != 0)


def _drift(curvature: Array, gap: float) -> Array:
    """The slope along d moves by dᵀHs ≤ √(dᵀHd · sᵀHs) on the way s to the optimum. Both
    that bound and the gap are seldom more than a third used up.
    """
    return np.sqrt(np.abs(curvature) * gap) / 4
