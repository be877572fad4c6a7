"""Convex quadratic programs, solved by DAQP, and the convexification that precedes them."""

import math

import daqp
import numpy as np
from scipy.linalg import lapack, qr

from penaltydfo.solver.subproblems.data import Minimiser, Region
from penaltydfo.solver.tuning import COSTLY_ALGEBRA
from penaltydfo.support.arrays import DEPENDENT, TINY, Array

_NO_LIMIT = 1e30
_CONFLICT = 1e-4  # of the radius
_MIRRORED = 0.1  # of a negative curvature becomes positive


def minimise_quadratic(
    gradient: Array, hessian: Array, rows: Array, lower: Array, upper: Array, region: Region
) -> Minimiser | None:
    """Minimise gᵀs + ½sᵀHs with lower ≤ rows·s ≤ upper; the weights are the rows' multipliers."""
    k, n = rows.shape
    if region.cuts is not None:
        rows = np.vstack([rows, region.cuts.normals])
        lower = np.append(lower, np.full(len(rows) - k, -np.inf))
        upper = np.append(upper, region.cuts.offsets)
    radius = region.radius
    size = max(np.abs(gradient).max() * radius, hessian.diagonal().max() * radius**2, TINY)
    scaled = hessian * (radius**2 / size)
    scaled.flat[:: n + 1] += 1e-9  # DAQP factorises H
    norms = np.abs(rows).max(axis=1, initial=TINY)
    lengths = np.concatenate([np.ones(n), norms]) * radius
    found = _solve(
        scaled,
        gradient * (radius / size),
        rows / norms[:, None],
        np.maximum(np.concatenate([region.lower, lower]) / lengths, -_NO_LIMIT),
        np.minimum(np.concatenate([region.upper, upper]) / lengths, _NO_LIMIT),
    )
    if found is None:
        return None
    step, multipliers = found[0], found[1] * size / lengths
    # Bounds that hold are met exactly, not to the solver's tolerance.
    step = np.where(multipliers[:n], np.copysign(np.inf, multipliers[:n]), step * radius)
    return Minimiser(region.clip(step), multipliers[n : n + k], multipliers[n + k :])


def _solve(
    hessian: Array, gradient: Array, rows: Array, lower: Array, upper: Array
) -> tuple[Array, Array] | None:
    """The limits of the variables come before those of the rows.

    Dependent equalities conflict by their rounding, which DAQP takes for infeasibility. Then
    they are left to follow from the others.
    """
    n = len(gradient)
    if found := _daqp(hessian, gradient, rows, lower, upper):
        return found
    if len(equal := np.flatnonzero(lower[n:] == upper[n:])) < 2:
        return None
    triangle, order = qr(rows[equal].T, mode="r", pivoting=True, check_finite=False)
    spare = equal[order[np.count_nonzero(np.abs(triangle.diagonal()) > DEPENDENT) :]]
    slack = np.zeros(len(lower))
    slack[n + spare] = _CONFLICT
    return _daqp(hessian, gradient, rows, lower - slack, upper + slack) if len(spare) else None


def _daqp(
    hessian: Array, gradient: Array, rows: Array, lower: Array, upper: Array
) -> tuple[Array, Array] | None:
    n, root = len(gradient), None
    if n >= COSTLY_ALGEBRA:
        # LAPACK changes to the variables in which H = I many times faster than DAQP.
        factor, failure = lapack.dpotrf(hessian)
        if failure:
            return None
        root = np.ascontiguousarray(lapack.dtrtri(factor)[0])
        hessian, gradient, rows = np.eye(n), gradient @ root, np.vstack([root, rows @ root])
    step, _, status, info = daqp.solve(
        hessian, gradient, rows, upper, lower, np.zeros(len(lower), np.intc), primal_tol=1e-9,
        iter_limit=200 + 20 * n, eq_reduction=0 if root is None else -1,
    )  # fmt: skip
    if status < 1 or not math.isfinite(step @ step):
        return None
    return step if root is None else root @ step, info["lam"]


def convexify(hessian: Array, normals: Array, residuals: Array) -> tuple[Array, Array]:
    """A convex H′ and a shift of g that keep H's step on {s: residuals + normals·s = 0}.

    Positive curvature on that manifold is left as it is.
    """
    n = len(hessian)
    if lapack.dpotrf(hessian)[1] == 0 or not hessian.any():
        return hessian, np.zeros(n)
    if n >= COSTLY_ALGEBRA and len(normals):
        # Stiffening it across the manifold spares two decompositions.
        lengths = np.sqrt((normals * normals).sum(axis=1)) + TINY
        units, stiffness = normals / lengths[:, None], np.abs(hessian).sum(axis=1).max()
        if lapack.dpotrf(stiffened := hessian + stiffness * (units.T @ units))[1] == 0:
            return stiffened, stiffness * (residuals / lengths) @ units
    basis, nearest = row_space(normals, residuals)
    across = basis.T @ (basis @ hessian)
    coupling = across - (across @ basis.T) @ basis
    curvatures, directions, _ = lapack.dsyevd(hessian - coupling - coupling.T)
    convex = (directions * np.maximum(curvatures, -_MIRRORED * curvatures)) @ directions.T
    return convex, (hessian - convex) @ nearest


def row_space(normals: Array, residuals: Array) -> tuple[Array, Array]:
    """An orthonormal basis of the normals, and the shortest s with residuals + normals·s = 0."""
    if not len(normals):
        return normals, np.zeros(normals.shape[1])
    lengths = np.sqrt((normals * normals).sum(axis=1)) + TINY
    left, singular, right, _ = lapack.dgesdd(normals / lengths[:, None], full_matrices=0)
    rank = np.count_nonzero(singular > DEPENDENT)
    basis = right[:rank]
    return basis, ((residuals / lengths) @ left[:, :rank] / -singular[:rank]) @ basis
