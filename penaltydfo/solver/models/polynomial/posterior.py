"""A solved fit: its models, (M5) and (M6), and how further points join it, (M8)."""

import copy

import numpy as np

from penaltydfo.solver.models.polynomial.forms import Forms
from penaltydfo.solver.models.polynomial.kernel import Data, Kernel, own_variance
from penaltydfo.solver.models.polynomial.prior import Prior
from penaltydfo.solver.models.polynomial.saddle_system import Fit
from penaltydfo.solver.models.polynomials import Curvature, Models
from penaltydfo.solver.models.sample import Neighbourhood
from penaltydfo.support.arrays import Array, Mask

_NO_STEP = 1e-40  # stands in for zero, which has no direction


class Posterior:
    """Its origin and its prior stay as they were. It has `room` for that many more points."""

    def __init__(self, data: Data, solution: Fit, prior: Prior, forms: Forms, room: int) -> None:
        self._data, self._prior, self._forms = data, copy.copy(prior), forms
        self._weights, self._gradients, self._covariance = solution[:3]
        self._own = (self._weights @ data.own) * prior.of_own_terms[:, None]
        self.room, self._factors, self._fitted = room, solution.factors, len(data.r)
        self._system = solution.system

    def add(self, point: Neighbourhood) -> bool:
        """One point, as seen from the origin. False if rounding would swamp it: fit anew, then.

        Only a single group has room.
        """
        assert self._factors
        data, prior, p = self._data, self._prior, self._fitted
        new = Data(point, prior, self._forms, data.say)
        row, slope = Kernel(new, prior, data).matrix[0, 0], new.u[0] / new.r
        corner = float(Kernel(new, prior).matrix[0, 0, 0])
        if not (found := self._factors.border(np.concatenate([row[:p], slope, row[p:]]), corner)):
            return False
        (gain, variance), of_g = found, slice(p, p + len(slope))
        along_g, along_w = gain[of_g], np.delete(gain, of_g)
        surprise = (new.y - (self._gradients @ slope + self._weights @ row)[:, :, None]) / variance
        data.append(new, self.room)
        self._weights = np.concatenate([self._weights, 0 * surprise], axis=2) - surprise * along_w
        self._gradients = self._gradients - surprise * along_g
        self._own = self._own - surprise * (along_w @ data.own * prior.of_own_terms)
        self._covariance = self._covariance - np.outer(along_g, along_g / variance)
        self.room -= 1
        return True

    def variances(self, steps: Array, outputs: Mask, origin: Array) -> Array:
        """Of the outputs' changes between two steps from the fit's origin: v in (M8)."""
        data, prior, p = self._data, self._prior, self._fitted
        ends = np.vstack([origin, steps])
        ends = np.where(ends.any(axis=1, keepdims=True), ends, _NO_STEP)
        new, first = self._asked(ends), self._asked(ends[:1])
        own = own_variance(new, prior) * new.r2**2
        shared = Kernel(new, prior, first).matrix[:, :, 0] * new.r2 * first.r2
        kernels = Kernel(new, prior, data).matrix * new.r2[:, None]
        found = np.zeros((len(steps), *prior.amplitudes.shape))
        for group in np.flatnonzero(outputs.reshape(prior.amplitudes.shape).any(axis=1)):
            rows = np.hstack([kernels[group, :, :p], ends, kernels[group, :, p:]])
            explained = (self._factors or self._system(int(group))).explained(
                (rows[1:] - rows[0]).T
            )
            left = own[group, 1:] + own[group, 0] - 2 * shared[group, 1:] - explained
            found[:, group] = np.maximum(left, 0.0)[:, None] * prior.amplitudes[group] ** 2
        return found.reshape(len(steps), -1) * outputs

    def _asked(self, steps: Array) -> Data:
        none = np.zeros((len(steps), self._prior.amplitudes.size))
        sample = Neighbourhood(none[0], steps, none, none, none[0])
        return Data(sample, self._prior, self._forms, self._data.say)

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
        groups = np.arange(len(values)) // prior.amplitudes.shape[1]
        spread, centre = self._covariance / bend2, 0 * data.u[0] if offset is None else offset

        def variances(steps: Array, outputs: Mask, origin: Array | None) -> Array:
            """The value at the centre is taken as it was printed."""
            start = centre if origin is None else centre + origin
            return self.variances(centre + steps, outputs, start)

        return Models(values, gradients, bends, spread, groups, curvature, variances)
