"""The default models: least-norm polynomial interpolation, in a norm learnt from the data.

The numbers (M1) to (M7) are the formulas of docs/models.md. Arrays have a leading axis for the
groups of outputs; p counts the points and n the variables.
"""

import numpy as np

from penaltydfo.solver.models.polynomial.forms import Forms
from penaltydfo.solver.models.polynomial.kernel import Data, Kernel, diagonal
from penaltydfo.solver.models.polynomial.posterior import Posterior
from penaltydfo.solver.models.polynomial.prior import Prior
from penaltydfo.solver.models.polynomial.saddle_system import Fit, solve
from penaltydfo.solver.models.polynomials import Models
from penaltydfo.solver.models.sample import Neighbourhood
from penaltydfo.solver.tuning import MANY_VARIABLES
from penaltydfo.support.arrays import Array

_MOST_PRIORS, _MOST_ENTRIES = 24, 1e6  # of their matrices together
_POINTS_PER_PAUSE = 100  # learning needs the whole inverse, so large systems do it less often
_STRETCH = 0.15  # points that join a fit, for each variable
_PSEUDO_COUNT = 0.1  # damps the amplitudes' updates while there is little evidence


class KernelFit:
    def __init__(self, variables: int, outputs: int) -> None:
        """With no `outputs`, their number may change, and the owner sets their amplitudes."""
        n = variables
        full_quadratic = (n + 1) * (n + 2) // 2
        self.capacity = min(int(1.3 * full_quadratic) + 6, max(7 * n, 40), max(200, 3 * n))
        # A prior for each output finds its sparsity, but costs a factorisation for each.
        apart = 0 < outputs <= _MOST_PRIORS and outputs * (self.capacity + n) ** 2 <= _MOST_ENTRIES
        self._is_large = n >= MANY_VARIABLES
        groups = outputs if apart and not self._is_large else 1
        self.prior = Prior(groups, outputs // groups, n)
        self.posterior: Posterior | None = None
        self._fits = 0

    def least_useful(self, steps: Array, radius: float) -> int:
        """The farthest point, the newest aside."""
        return int((steps * steps).sum(axis=1)[:-1].argmax())

    def fit(self, sample: Neighbourhood) -> Models:
        p, n = sample.steps.shape
        self._fits += p > n
        room = round(_STRETCH * n) * (self._is_large and p >= n)
        learns = p > n and (room > 0 or self._fits % (1 + p // _POINTS_PER_PAUSE) == 0)
        forms = Forms(np.ones(n) if sample.scale is None else sample.scale)
        data = Data(sample, self.prior, forms)
        kernel = Kernel(data, self.prior)
        solution = solve(data, kernel.matrix, learns, room)
        self.posterior = Posterior(data, solution, self.prior, forms, room)
        if learns:
            self.prior.update(*_evidence(data, kernel, solution, self.prior))
        return self.posterior.models(sample.centre)


def _evidence(
    data: Data, kernel: Kernel, solution: Fit, prior: Prior
) -> tuple[Array, Array, Array]:
    """(M7): for a part C of the kernel, the size of its fit is wᵀCw and its freedom is tr(PC)."""
    (p, n), weights, precision = data.u.shape, solution.weights, solution.precision
    # The amplitudes' part is all of K but the noise.
    noise2, centre = data.noise**2, data.centre_noise
    fit = (weights * (data.y - weights * noise2[:, None])).sum(axis=2)
    fit -= (weights * centre).sum(axis=2) ** 2
    noisy = diagonal(precision) * noise2 + ((centre @ precision) * centre)[:, 0]
    freedom = p - n - noisy.sum(axis=1, keepdims=True)
    growth = (np.maximum(fit, 0.0) + _PSEUDO_COUNT) / (np.maximum(freedom, 0.0) + _PSEUDO_COUNT)

    # Both are sums over the entries of C times a matrix: wwᵀ and P, taken as a pair.
    weights = weights * np.sqrt(data.say / growth)[:, :, None]
    pair = np.empty((len(weights), 2, p, p))
    pair[:, 0], pair[:, 1] = weights.transpose(0, 2, 1) @ weights, precision
    flat, by_degree = pair.reshape(-1, 2, p * p), kernel.by_degree.reshape(-1, 3, p * p)
    degrees = (flat @ by_degree.transpose(0, 2, 1)) * prior.of_degrees[:, None]
    remainder = flat[:, :, :: p + 1] @ kernel.remainder[:, :, None]
    own = ((pair @ data.own) * data.own).sum(axis=2) * prior.of_own_terms[:, None]
    along = (pair * kernel.cosines[:, None]) @ data.u
    by_variable = (along * data.stretched[:, None]).sum(axis=2) * prior.of_degrees[:, None, :1]
    return growth, np.concatenate([degrees, remainder, own], axis=2), by_variable
