"""A solved fit: its models, (M5) and (M6), and how further points join it, (M8)."""

import copy

import numpy as np

from penaltydfo.solver.models.forms import Forms
from penaltydfo.solver.models.kernel import Data, Kernel, own_variance
from penaltydfo.solver.models.polynomials import Curvature, Models
from penaltydfo.solver.models.prior import Prior
from penaltydfo.solver.models.saddle_system import Fit
from penaltydfo.solver.models.sample import Neighbourhood
from penaltydfo.support.arrays import Array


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

    def deviations(self, steps: Array) -> Array:
        """Of a single output's change along each step from the origin: the root of v in (M8)."""
        data, prior, deviations = self._data, self._prior, np.zeros(len(steps))
        moves = steps.any(axis=1)
        none = np.zeros((int(moves.sum()), 1))
        new = Data(
            Neighbourhood(none[0], steps[moves], none, none, none[0]), prior, self._forms, data.say
        )
        columns = np.hstack([Kernel(new, prior, data).matrix[0], new.u / new.r[:, None]]).T
        variances = np.maximum(own_variance(new, prior)[0] - self._system().explained(columns), 0.0)
        deviations[moves] = prior.amplitudes.item() * new.r2 * np.sqrt(variances)
        return deviations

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
        return Models(values, gradients, bends, self._covariance / bend2, groups, curvature)
