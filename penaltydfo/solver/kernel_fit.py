"""The default models: least-norm polynomial interpolation, in a norm learnt from the data.

Divided by r² = ‖s‖², an output's change along the step s = r·u reads

    gᵀu / r + (quadratic in u) + r (cubic in u) + r² (quartic in u) + noise / r².

Giving the nonlinear coefficients independent zero-mean priors and leaving g free makes the
fit one saddle-point system. With only the quadratic it is the least-Frobenius-norm model.
The higher degrees let far points fade instead of bending the model, and the noise term turns
interpolation into regression where points crowd together.
"""

import numpy as np

from penaltydfo.arrays import Array
from penaltydfo.solver.models import Curvature, Models
from penaltydfo.solver.prior import Prior
from penaltydfo.solver.sample import Neighbourhood


class KernelFit:
    def __init__(self, variables: int, outputs: int) -> None:
        n = variables
        full_quadratic = (n + 1) * (n + 2) // 2
        self.capacity = min(int(1.3 * full_quadratic) + 6, max(7 * n, 40), max(200, 3 * n))
        # A prior for each output finds its sparsity, but costs a factorisation for each.
        apart = outputs <= 24 and outputs * (self.capacity + n) ** 2 <= 1e6
        self._prior = Prior(outputs, 1, n) if apart else Prior(1, outputs, n)
        self._fits = 0

    def least_useful(self, steps: Array, radius: float) -> int:
        """The farthest point, the newest aside."""
        return int((steps * steps).sum(axis=1)[:-1].argmax())

    def fit(self, sample: Neighbourhood) -> Models:
        p, n = sample.steps.shape
        self._fits += p > n
        # Learning needs the whole inverse, so large systems do it less often.
        learns = p > n and self._fits % (1 + p // 100) == 0
        system = _System(sample, self._prior, with_evidence=learns)
        models = system.models()
        if learns:
            self._prior.update(*system.evidence())
        return models


class _System:
    """One saddle-point system for each group of outputs, and its solution."""

    def __init__(self, sample: Neighbourhood, prior: Prior, with_evidence: bool) -> None:
        self._sample, self._prior = sample, prior
        self._p, self._n = sample.steps.shape
        self._groups, self._members = prior.amplitudes.shape
        self._r2 = (sample.steps * sample.steps).sum(axis=1)
        self._r = np.sqrt(self._r2)
        self._u = sample.steps / self._r[:, None]
        self._normalise_data()
        self._solve(self._kernel(), with_evidence)

    def _normalise_data(self) -> None:
        sample, prior, shape = self._sample, self._prior, (self._groups, self._members, -1)
        data = (sample.changes.T / self._r2).reshape(shape)
        slopes = np.abs(data) @ (self._r / self._p)
        if not prior.amplitudes.any():  # until curvature shows, expect it to match the slope
            prior.amplitudes = slopes
        # The floor keeps a linear or constant output from overflowing the divisions below.
        floor = 1e-12 * slopes + 1e-30 * sample.centre_noise.reshape(slopes.shape) + 1e-100
        prior.amplitudes = np.maximum(prior.amplitudes, floor)
        self._data = data / prior.amplitudes[:, :, None]
        # Within a group, the more nonlinear an output is, the more it has to say.
        say = prior.amplitudes / (prior.amplitudes + slopes)
        self._say = say / say.sum(axis=1, keepdims=True)
        per_unit = (self._say / prior.amplitudes)[:, None]
        self._noise = (per_unit @ sample.noise.T.reshape(shape))[:, 0] / self._r2
        self._centre_noise = per_unit @ sample.centre_noise.reshape(shape) / self._r2

    def _kernel(self) -> Array:
        """The covariance of the data's nonlinear part."""
        u, variances, p = self._u, self._prior.variances, self._p
        self._stretched = u * self._prior.metric[:, None]
        self._cosines = self._stretched @ u.T
        products = self._cosines * (self._r[:, None] * self._r)
        self._powers = powers = np.empty((self._groups, 3, p, p))
        np.multiply(self._cosines, self._cosines, out=powers[:, 0])
        np.multiply(powers[:, 0], products, out=powers[:, 1])
        np.multiply(powers[:, 1], products, out=powers[:, 2])
        kernel = (variances[:, None, :3] @ powers.reshape(-1, 3, p * p)).reshape(-1, p, p)
        self._own = np.concatenate([u * u, u * u * self._sample.steps], axis=1)
        kernel += (self._own * variances[:, None, 4:]) @ self._own.T
        kernel += self._centre_noise.transpose(0, 2, 1) * self._centre_noise
        self._remainder = _diagonal(powers[:, 2]) * variances[:, 3:4]
        diagonal = _diagonal(kernel)
        diagonal += 1e-12 * diagonal + self._remainder + self._noise**2
        return kernel

    def _solve(self, kernel: Array, with_evidence: bool) -> None:
        p, n, k = self._p, self._n, self._members
        rows = 1 / np.sqrt(_diagonal(kernel))
        # A large linear block makes pivoting eliminate g first, which is the stable order.
        reach = rows / self._r
        boost = np.exp(np.log(reach).sum(axis=1) / -p)[:, None, None]
        balance = rows[:, :, None] * rows[:, None, :]
        matrix = np.zeros((self._groups, p + n, p + n))
        matrix[:, :p, :p] = kernel * balance
        matrix[:, :p, p:] = linear = self._u * (reach[:, :, None] * boost)
        matrix[:, p:, :p] = linear.transpose(0, 2, 1)
        _diagonal(matrix)[:, p:] = -1e-20  # a direction that no point explores gets no slope
        extra = p + n if with_evidence else n
        right = np.zeros((self._groups, p + n, k + extra))
        right[:, :p, :k] = (self._data * rows[:, None]).transpose(0, 2, 1)
        right[:, -extra:, k:] = np.identity(extra)
        try:
            solution = np.linalg.solve(matrix, right)
        except np.linalg.LinAlgError:  # rounding has swallowed the small diagonal terms
            _diagonal(matrix)[:] += np.repeat([1e-8, -1e-8], [p, n])
            solution = np.linalg.solve(matrix, right)
        self._weights = solution[:, :p, :k].transpose(0, 2, 1) * rows[:, None]
        self._gradients = solution[:, p:, :k].transpose(0, 2, 1) * boost
        self._covariance = solution[:, p:, -n:] * -(boost * boost)
        if with_evidence:
            self._precision = solution[:, :p, k : k + p] * balance

    def models(self) -> Models:
        prior, n = self._prior, self._n
        amplitudes = prior.amplitudes[:, :, None]
        weights = self._weights * amplitudes
        own = ((weights @ self._own) * prior.variances[:, None, 4:]).reshape(-1, 2 * n)
        curvature = Curvature(
            axes=self._stretched * self._r[:, None],
            weights=weights / self._r2,
            degrees=prior.variances.T[:3, :, None, None],
            squares=own[:, :n],
            cubes=own[:, n:],
        )
        bend2 = 4 * prior.quadratic_variance()[:, None, None]
        return Models(
            values=self._sample.centre,
            gradients=(self._gradients * amplitudes).reshape(-1, n),
            bends=(amplitudes * np.sqrt(bend2)).ravel(),
            spread=self._covariance / bend2,
            curvature=curvature,
        )

    def evidence(self) -> tuple[Array, Array, Array]:
        """For a part C of the kernel, the size of its fit is wᵀCw and its freedom is tr(PC)."""
        p, variances, weights = self._p, self._prior.variances, self._weights
        noise2, centre = self._noise**2, self._centre_noise
        fit = (weights * (self._data - weights * noise2[:, None])).sum(axis=2)
        fit -= (weights * centre).sum(axis=2) ** 2
        noisy = _diagonal(self._precision) * noise2 + ((centre @ self._precision) * centre)[:, 0]
        freedom = p - self._n - noisy.sum(axis=1, keepdims=True)
        growth = (np.maximum(fit, 0.0) + 0.1) / (np.maximum(freedom, 0.0) + 0.1)

        weights = weights * np.sqrt(self._say / growth)[:, :, None]
        pair = np.empty((self._groups, 2, p, p))
        pair[:, 0], pair[:, 1] = weights.transpose(0, 2, 1) @ weights, self._precision
        flat, powers = pair.reshape(-1, 2, p * p), self._powers.reshape(-1, 3, p * p)
        full = (flat @ powers.transpose(0, 2, 1)) * variances[:, None, :3]
        remainder = flat[:, :, :: p + 1] @ self._remainder[:, :, None]
        own = ((pair @ self._own) * self._own).sum(axis=2) * variances[:, None, 4:]
        along = (pair * self._cosines[:, None]) @ self._u
        by_variable = (along * self._stretched[:, None]).sum(axis=2) * variances[:, None, :1]
        return growth, np.concatenate([full, remainder, own], axis=2), by_variable


def _diagonal(matrices: Array) -> Array:
    """Of contiguous matrices, this is a view that can be written to."""
    return matrices.reshape(len(matrices), -1)[:, :: matrices.shape[1] + 1]
