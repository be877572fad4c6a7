"""The default models: least-norm polynomial interpolation, in a norm learnt from the data.

The numbers (M1) to (M7) are the formulas of docs/models.md. Arrays have a leading axis for the
groups of outputs; p counts the points and n the variables.
"""

from typing import NamedTuple

import numpy as np

from penaltydfo.arrays import Array
from penaltydfo.solver.models.polynomials import Curvature, Models
from penaltydfo.solver.models.prior import Prior
from penaltydfo.solver.models.sample import Neighbourhood

_MOST_PRIORS, _MOST_ENTRIES = 24, 1e6  # of their matrices together
_POINTS_PER_PAUSE = 100  # learning needs the whole inverse, so large systems do it less often
_JITTER = 1e-12  # of the kernel's diagonal
_UNEXPLORED = 1e-20  # gives no slope to a direction that no point explores
_RESCUE = 1e-8  # added to the diagonal when rounding has swallowed those two
_PSEUDO_COUNT = 0.1  # damps the amplitudes' updates while there is little evidence


class KernelFit:
    def __init__(self, variables: int, outputs: int, shares_prior: bool = False) -> None:
        n = variables
        full_quadratic = (n + 1) * (n + 2) // 2
        self.capacity = min(int(1.3 * full_quadratic) + 6, max(7 * n, 40), max(200, 3 * n))
        # A prior for each output finds its sparsity, but costs a factorisation for each.
        apart = outputs <= _MOST_PRIORS and outputs * (self.capacity + n) ** 2 <= _MOST_ENTRIES
        self.prior = Prior(outputs, 1, n) if apart and not shares_prior else Prior(1, outputs, n)
        self._fits = 0

    def least_useful(self, steps: Array, radius: float) -> int:
        """The farthest point, the newest aside."""
        return int((steps * steps).sum(axis=1)[:-1].argmax())

    def fit(self, sample: Neighbourhood) -> Models:
        p, n = sample.steps.shape
        self._fits += p > n
        learns = p > n and self._fits % (1 + p // _POINTS_PER_PAUSE) == 0
        data = _Data(sample, self.prior)
        kernel = _Kernel(data, self.prior)
        solution = _solve(data, kernel.matrix, with_precision=learns)
        models = _models(sample.centre, data, kernel, solution, self.prior)
        if learns:
            self.prior.update(*_evidence(data, kernel, solution, self.prior))
        return models


class _Data:
    """(M1): each step is r·u, and each change is divided by r² and by its output's amplitude."""

    def __init__(self, sample: Neighbourhood, prior: Prior) -> None:
        self.steps = sample.steps
        self.r2 = (sample.steps * sample.steps).sum(axis=1)
        self.r = np.sqrt(self.r2)
        self.u = sample.steps / self.r[:, None]
        shape = (*prior.amplitudes.shape, -1)
        quotients = (sample.changes.T / self.r2).reshape(shape)
        slopes = np.abs(quotients) @ (self.r / len(self.r))
        prior.guard_amplitudes(slopes, sample.centre_noise.reshape(slopes.shape))
        self.y = quotients / prior.amplitudes[:, :, None]
        # Within a group, the more nonlinear an output is, the more it has to say.
        say = prior.amplitudes / (prior.amplitudes + slopes)
        self.say = say / say.sum(axis=1, keepdims=True)
        per_unit = (self.say / prior.amplitudes)[:, None]
        self.noise = (per_unit @ sample.noise.T.reshape(shape))[:, 0] / self.r2
        self.centre_noise = per_unit @ sample.centre_noise.reshape(shape) / self.r2


class _Kernel:
    """(M2) and (M3): the covariance K of the data's nonlinear part, and the parts it is made of."""

    def __init__(self, data: _Data, prior: Prior) -> None:
        u, p = data.u, len(data.r)
        self.stretched = u * prior.metric[:, None]  # Mu
        self.cosines = self.stretched @ u.T  # uᵢᵀMuⱼ
        products = self.cosines * (data.r[:, None] * data.r)  # sᵢᵀMsⱼ
        self.by_degree = by_degree = np.empty((len(prior.metric), 3, p, p))  # K₂, K₃, K₄
        np.multiply(self.cosines, self.cosines, out=by_degree[:, 0])
        np.multiply(by_degree[:, 0], products, out=by_degree[:, 1])
        np.multiply(by_degree[:, 1], products, out=by_degree[:, 2])
        self.own = np.concatenate([u * u, u * u * data.steps], axis=1)  # the features φ
        self.remainder = _diagonal(by_degree[:, 2]) * prior.of_remainder

        matrix = (prior.of_degrees[:, None] @ by_degree.reshape(-1, 3, p * p)).reshape(-1, p, p)
        matrix += (self.own * prior.of_own_terms[:, None]) @ self.own.T
        matrix += data.centre_noise.transpose(0, 2, 1) * data.centre_noise
        diagonal = _diagonal(matrix)
        diagonal += _JITTER * diagonal + self.remainder + data.noise**2
        self.matrix = matrix


class _Solution(NamedTuple):
    weights: Array  # w
    gradients: Array  # g, over the amplitude
    covariance: Array  # of g: minus the inverse's lower right block
    precision: Array  # P, the inverse's upper left block; empty unless it was asked for


def _solve(data: _Data, kernel: Array, with_precision: bool) -> _Solution:
    """(M4), with K scaled to a unit diagonal."""
    (groups, members, p), n = data.y.shape, data.u.shape[1]
    rows = 1 / np.sqrt(_diagonal(kernel))
    balance = rows[:, :, None] * rows[:, None, :]
    # A large linear block makes pivoting eliminate g first, which is the stable order.
    reach = rows / data.r
    boost = np.exp(np.log(reach).sum(axis=1) / -p)[:, None, None]
    matrix = np.zeros((groups, p + n, p + n))
    matrix[:, :p, :p] = kernel * balance
    matrix[:, :p, p:] = linear = data.u * (reach[:, :, None] * boost)
    matrix[:, p:, :p] = linear.transpose(0, 2, 1)
    _diagonal(matrix)[:, p:] = -_UNEXPLORED

    inverted = p + n if with_precision else n  # how many of the inverse's last columns
    right = np.zeros((groups, p + n, members + inverted))
    right[:, :p, :members] = (data.y * rows[:, None]).transpose(0, 2, 1)
    right[:, -inverted:, members:] = np.identity(inverted)
    try:
        solved = np.linalg.solve(matrix, right)
    except np.linalg.LinAlgError:
        _diagonal(matrix)[:] += np.repeat([_RESCUE, -_RESCUE], [p, n])
        solved = np.linalg.solve(matrix, right)
    return _Solution(
        weights=solved[:, :p, :members].transpose(0, 2, 1) * rows[:, None],
        gradients=solved[:, p:, :members].transpose(0, 2, 1) * boost,
        covariance=solved[:, p:, -n:] * -(boost * boost),
        precision=solved[:, :p, members : members + p] * balance if with_precision else np.zeros(0),
    )


def _models(
    centre: Array, data: _Data, kernel: _Kernel, solution: _Solution, prior: Prior
) -> Models:
    """(M5) and (M6)."""
    n, amplitudes = data.u.shape[1], prior.amplitudes[:, :, None]
    weights = solution.weights * amplitudes
    own = ((weights @ kernel.own) * prior.of_own_terms[:, None]).reshape(-1, 2 * n)
    curvature = Curvature(
        axes=kernel.stretched * data.r[:, None],
        weights=weights / data.r2,
        degrees=prior.of_degrees.T[:, :, None, None],
        squares=own[:, :n],
        cubes=own[:, n:],
    )
    bend2 = 4 * prior.quadratic_variance()[:, None, None]
    return Models(
        values=centre,
        gradients=(solution.gradients * amplitudes).reshape(-1, n),
        bends=(amplitudes * np.sqrt(bend2)).ravel(),
        spread=solution.covariance / bend2,
        curvature=curvature,
    )


def _evidence(
    data: _Data, kernel: _Kernel, solution: _Solution, prior: Prior
) -> tuple[Array, Array, Array]:
    """(M7): for a part C of the kernel, the size of its fit is wᵀCw and its freedom is tr(PC)."""
    (p, n), weights, precision = data.u.shape, solution.weights, solution.precision
    # The amplitudes' part is all of K but the noise.
    noise2, centre = data.noise**2, data.centre_noise
    fit = (weights * (data.y - weights * noise2[:, None])).sum(axis=2)
    fit -= (weights * centre).sum(axis=2) ** 2
    noisy = _diagonal(precision) * noise2 + ((centre @ precision) * centre)[:, 0]
    freedom = p - n - noisy.sum(axis=1, keepdims=True)
    growth = (np.maximum(fit, 0.0) + _PSEUDO_COUNT) / (np.maximum(freedom, 0.0) + _PSEUDO_COUNT)

    # Both are sums over the entries of C times a matrix: wwᵀ and P, taken as a pair.
    weights = weights * np.sqrt(data.say / growth)[:, :, None]
    pair = np.empty((len(weights), 2, p, p))
    pair[:, 0], pair[:, 1] = weights.transpose(0, 2, 1) @ weights, precision
    flat, by_degree = pair.reshape(-1, 2, p * p), kernel.by_degree.reshape(-1, 3, p * p)
    degrees = (flat @ by_degree.transpose(0, 2, 1)) * prior.of_degrees[:, None]
    remainder = flat[:, :, :: p + 1] @ kernel.remainder[:, :, None]
    own = ((pair @ kernel.own) * kernel.own).sum(axis=2) * prior.of_own_terms[:, None]
    along = (pair * kernel.cosines[:, None]) @ data.u
    by_variable = (along * kernel.stretched[:, None]).sum(axis=2) * prior.of_degrees[:, None, :1]
    return growth, np.concatenate([degrees, remainder, own], axis=2), by_variable


def _diagonal(matrices: Array) -> Array:
    """Of contiguous matrices, this is a view that can be written to."""
    return matrices.reshape(len(matrices), -1)[:, :: matrices.shape[1] + 1]
