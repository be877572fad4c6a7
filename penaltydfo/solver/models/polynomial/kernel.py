"""(M1) to (M3) of docs/models.md: the data as the fit sees it, and its covariance.

Arrays have a leading axis for the groups of outputs; p counts the points and n the variables.
"""

import numpy as np

from penaltydfo.solver.models.polynomial.forms import Forms
from penaltydfo.solver.models.polynomial.prior import Prior
from penaltydfo.solver.models.sample import Neighbourhood
from penaltydfo.support.arrays import Array

_JITTER = 1e-12  # of the kernel's diagonal
_MUTE = 1e-200
_AXIS_OF_POINTS = {"r2": 0, "r": 0, "u": 0, "own": 0, "stretched": 1, "centre_noise": 2}


class Data:
    """(M1): each step is r·u, and each change is divided by r² and by its output's amplitude.

    Points that join an earlier sample take over its `say`.
    """

    def __init__(
        self, sample: Neighbourhood, prior: Prior, forms: Forms, say: Array | None = None
    ) -> None:
        self.r2 = (sample.steps * sample.steps).sum(axis=1)
        self.r = np.sqrt(self.r2)
        self.u = sample.steps / self.r[:, None]
        self.stretched = self.u * prior.metric[:, None]  # Mu
        self.own = forms.terms(self.u, sample.steps)  # φ
        shape = (*prior.amplitudes.shape, -1)
        quotients = (sample.changes.T / self.r2).reshape(shape)
        if say is None:
            slopes = np.abs(quotients) @ (self.r / len(self.r))
            prior.guard_amplitudes(slopes, sample.centre_noise.reshape(slopes.shape))
            # Within a group, the more nonlinear an output is, the more it has to say.
            # One that has not changed beyond its noise would only pass that on to the others.
            has_changed = (np.abs(sample.changes) > sample.noise).any(axis=0).reshape(slopes.shape)
            say = prior.amplitudes / (prior.amplitudes + slopes) * np.maximum(has_changed, _MUTE)
            say = say / say.sum(axis=1, keepdims=True)
        self.say, self.y = say, quotients / prior.amplitudes[:, :, None]
        per_unit = (say / prior.amplitudes)[:, None]
        self.noise = (per_unit @ sample.noise.T.reshape(shape))[:, 0] / self.r2
        self.centre_noise = per_unit @ sample.centre_noise.reshape(shape) / self.r2
        self._stores: dict[str, Array] = {}

    def append(self, point: "Data", room: int) -> None:
        """Of what a kernel and the models need. Space for `room` points is made once."""
        p = len(self.r)
        for name, axis in _AXIS_OF_POINTS.items():
            new = getattr(point, name)
            if name not in self._stores:
                self._stores[name] = np.concatenate([getattr(self, name), *[new] * room], axis)
            before, store = (slice(None),) * axis, self._stores[name]
            store[(*before, slice(p, p + 1))] = new
            setattr(self, name, store[(*before, slice(p + 1))])


class Kernel:
    """(M2) and (M3): the covariance K of the data's nonlinear part, and the parts it is made of.

    With `others`, it is the covariance between the data, in rows, and those.
    """

    def __init__(self, data: Data, prior: Prior, others: Data | None = None) -> None:
        columns = others or data
        p, q = len(data.r), len(columns.r)
        self.cosines = data.stretched @ columns.u.T  # uᵢᵀMuⱼ
        products = self.cosines * (data.r[:, None] * columns.r)  # sᵢᵀMsⱼ
        self.by_degree = by_degree = np.empty((len(prior.metric), 3, p, q))  # K₂, K₃, K₄
        np.multiply(self.cosines, self.cosines, out=by_degree[:, 0])
        np.multiply(by_degree[:, 0], products, out=by_degree[:, 1])
        np.multiply(by_degree[:, 1], products, out=by_degree[:, 2])

        matrix = (prior.of_degrees[:, None] @ by_degree.reshape(-1, 3, p * q)).reshape(-1, p, q)
        matrix += (data.own * prior.of_own_terms[:, None]) @ columns.own.T
        matrix += data.centre_noise.transpose(0, 2, 1) * columns.centre_noise
        self.matrix = matrix
        if others is None:
            self.remainder = diagonal(by_degree[:, 2]) * prior.of_remainder
            own = diagonal(matrix)
            own += _JITTER * own + self.remainder + data.noise**2


def own_variance(data: Data, prior: Prior) -> Array:
    """K's diagonal without the noise, for many points at once."""
    cosines = (data.stretched * data.u).sum(axis=2)
    products, (two, three, four) = cosines * data.r2, prior.of_degrees.T[:, :, None]
    coupled = cosines**2 * (two + products * (three + products * (four + prior.of_remainder)))
    return coupled + prior.of_own_terms @ (data.own**2).T


def diagonal(matrices: Array) -> Array:
    """Of contiguous matrices, this is a view that can be written to."""
    return matrices.reshape(len(matrices), -1)[:, :: matrices.shape[1] + 1]
