"""A solved fit: its models, (M5) and (M6), and how further points join it, (M8)."""

import copy
from typing import NamedTuple

import numpy as np
from scipy.linalg import blas

from penaltydfo.arrays import Array
from penaltydfo.solver.models.forms import Forms
from penaltydfo.solver.models.kernel import Data, Kernel
from penaltydfo.solver.models.polynomials import Curvature, Models
from penaltydfo.solver.models.prior import Prior
from penaltydfo.solver.models.sample import Neighbourhood

_RELIABLE = 1e-9  # of the terms that cancel in a new point's variance


class Solution(NamedTuple):
    weights: Array  # w
    gradients: Array  # g, over the amplitude
    covariance: Array  # of g: minus the inverse's lower right block
    precision: Array  # P, the inverse's upper left block; empty unless it was asked for
    coupling: Array  # its lower left block; likewise


class Posterior:
    """Its origin and its prior stay as they were. It has `room` for that many more points."""

    def __init__(
        self, data: Data, solution: Solution, prior: Prior, forms: Forms, room: int
    ) -> None:
        self._data, self._prior, self._forms = data, copy.copy(prior), forms
        self._weights, self._gradients, self._covariance = solution[:3]
        self._own = (self._weights @ data.own) * prior.of_own_terms[:, None]
        self.room = room
        if room:
            # Here g comes first, so that new points go last.
            n, (groups, p, _) = data.u.shape[1], solution.precision.shape
            self._inverse = inverse = np.zeros((groups, n + p + room, n + p + room))
            inverse[:, :n, :n], inverse[:, n : n + p, n : n + p] = (
                -solution.covariance,
                solution.precision,
            )
            inverse[:, :n, n : n + p] = solution.coupling
            inverse[:, n : n + p, :n] = solution.coupling.transpose(0, 2, 1)

    def add(self, point: Neighbourhood) -> bool:
        """One point, as seen from the origin. False if rounding would swamp it: fit anew, then."""
        data, prior, inverse = self._data, self._prior, self._inverse
        new = Data(point, prior, self._forms, data.say)
        p, n = data.u.shape
        border = np.zeros(inverse.shape[:2])
        border[:, :n], border[:, n : n + p] = new.u / new.r, Kernel(new, prior, data).matrix[:, 0]
        own = Kernel(new, prior).matrix[:, 0, 0]
        gain = (inverse @ border[:, :, None])[:, :, 0]
        variance = own - (gain * border).sum(axis=1)
        if not (variance > _RELIABLE * (own + np.abs(gain * border).sum(axis=1))).all():
            return False
        expected = (
            self._gradients @ border[:, :n, None] + self._weights @ border[:, n : n + p, None]
        )
        surprise = (new.y - expected) / variance[:, None, None]
        gain[:, n + p] = -1.0
        for group, (matrix, vector) in enumerate(zip(inverse, gain, strict=True)):
            blas.dger(1 / variance[group], vector, vector, a=matrix.T, overwrite_a=True)
        data.append(new)
        shift = gain[:, None, n : n + p + 1]
        self._weights = np.concatenate([self._weights, 0 * surprise], axis=2) - surprise * shift
        self._gradients = self._gradients - surprise * gain[:, None, :n]
        self._own = self._own - surprise * ((shift @ data.own) * prior.of_own_terms[:, None])
        self._covariance, self.room = -inverse[:, :n, :n], self.room - 1
        return True

    def models(self, values: Array, offset: Array | None = None) -> Models:
        """Around a centre at this step from the origin. The covariance is the origin's."""
        data, prior = self._data, self._prior
        amplitudes = prior.amplitudes[:, :, None]
        squares, cubes = self._forms.coefficients((self._own * amplitudes).reshape(len(values), -1))
        curvature = Curvature(
            axes=data.stretched * data.r[:, None],
            weights=self._weights * amplitudes / data.r2,
            degrees=prior.of_degrees.T[:, :, None, None],
            squares=squares, cubes=cubes, forms=self._forms,
        )  # fmt: skip
        gradients = (self._gradients * amplitudes).reshape(len(values), -1)
        if offset is not None:
            gradients, curvature = gradients + curvature.gradients(offset), curvature.around(offset)
        bend2 = 4 * prior.quadratic_variance()[:, None, None]
        bends = (amplitudes * np.sqrt(bend2)).ravel()
        return Models(values, gradients, bends, self._covariance / bend2, curvature)
