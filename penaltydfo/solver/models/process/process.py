"""The posterior of every output: its mean, in the outputs' own units, and its variance."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from penaltydfo.solver.models.logarithms import Warp
from penaltydfo.solver.models.process.kriging import Kriging
from penaltydfo.solver.models.process.likelihood import Estimate
from penaltydfo.support.arrays import Array, Indices, Mask


class Candidate(NamedTuple):
    """One way to model the outputs. The symmetric `metric` takes warped steps to the kernel's."""

    warp: Warp
    metric: Array
    kriging: Kriging
    data: Array
    found: Estimate


class Form:
    """The outputs that share a warp, a metric and a kernel. Inside, each is in the warp's terms."""

    def __init__(self, candidate: Candidate, outputs: Indices) -> None:
        warp, self._metric, kriging, data, found = candidate
        self._warp, self._kriging = Warp(warp.rates, warp.sizes[outputs]), kriging
        self.outputs, self._is_log = outputs, self._warp.sizes != 0
        self._amplitudes, self._ratios = found.amplitude[outputs], found.ratio[outputs]
        self._weights, trend = kriging.coefficients(data[:, outputs], self._ratios)
        self._constant, self._slopes = trend[0], trend[1:]

    def changes(self, steps: Array) -> Array:
        """From the values that were printed at the centre."""
        points = self._place(steps)
        curved = self._kriging.kernels(points) @ self._weights
        return self._warp.changes_of(self._constant + points @ self._slopes + curved)

    def gradients(self, step: Array) -> Array:
        return self._sizes(step[None])[0][:, None] * self._inner_gradients(step)

    def slopes(self, steps: Array, columns: Indices) -> Array:
        """At each step, the gradient of its own output."""
        points, kriging = self._place(steps), self._kriging
        curved = kriging.kernel.slopes(points, kriging.points, self._weights.T[columns])
        sizes = self._sizes(steps)[np.arange(len(steps)), columns]
        return (
            sizes[:, None]
            * ((self._slopes.T[columns] + curved) @ self._metric)
            * self._stretch(steps)
        )

    def bending(self, steps: Array, column: int) -> Array:
        """The covariance of an output's gradients at these steps, in the warp's terms."""
        points, kriging = self._place(steps), self._kriging
        weights = np.tile(self._weights[:, column], (len(steps), 1))
        slopes = kriging.kernel.slopes(points, kriging.points, weights) @ self._metric
        slopes -= slopes.mean(axis=0)
        return slopes.T @ slopes / len(steps)

    def hessian(self, multipliers: Array, step: Array) -> Array:
        """(L3)."""
        warp, kriging, slopes = self._warp, self._kriging, self._inner_gradients(step)
        weights, stretch = multipliers * self._sizes(step[None])[0], self._stretch(step)
        own = kriging.kernel.hessian(self._place(step) - kriging.points, self._weights @ weights)
        own = self._metric @ own @ self._metric
        of_outputs = (slopes.T * (weights * self._is_log)) @ slopes
        of_variables = np.diag(weights @ slopes * warp.rates / warp.factors(step))
        return own * np.outer(stretch, stretch) + of_outputs - of_variables

    def variances(self, steps: Array, origin: Array | None, chosen: Mask) -> Array:
        at = None if origin is None else self._place(origin)
        sizes = self._sizes(steps if origin is None else origin[None]) * self._amplitudes
        found = self._kriging.variances(self._place(steps), self._ratios[chosen], at)
        return sizes[:, chosen] ** 2 * found

    def covariances(self, steps: Array, column: int) -> Array:
        """Of one output, among the steps of each set."""
        sizes = self._sizes(steps.reshape(-1, steps.shape[-1]))[:, column].reshape(steps.shape[:-1])
        sizes = sizes * self._amplitudes[column]
        found = self._kriging.covariances(self._place(steps), self._ratios[column])
        return sizes[..., None] * found * sizes[..., None, :]

    def noise(self) -> Array:
        """The deviation of a run at the centre."""
        return np.abs(self._warp.units) * self._amplitudes * np.sqrt(self._ratios)

    def bends_and_spread(self) -> tuple[Array, Array]:
        """As `Models` has them, for a diagonal metric."""
        stretch = self._warp.stretch * self._metric.diagonal()
        bend = self._kriging.kernel.bend(len(stretch)) * float(np.mean(stretch**2))
        spread = self._kriging.slope_covariances(self._ratios) * np.outer(stretch, stretch)
        return np.abs(self._warp.units) * self._amplitudes * bend, spread / bend**2

    def _place(self, steps: Array) -> Array:
        return self._warp.of_steps(steps) @ self._metric

    def _stretch(self, step: Array) -> Array:
        return self._warp.stretch / self._warp.factors(step)

    def _sizes(self, steps: Array) -> Array:
        """Of each output, for each unit of what is modelled."""
        if not self._is_log.any():
            return np.ones((len(steps), len(self.outputs)))
        return np.where(self._is_log, self._warp.sizes + self.changes(steps), 1.0)

    def _inner_gradients(self, step: Array) -> Array:
        kernels = self._kriging.kernel.gradient(self._place(step) - self._kriging.points)
        return (self._slopes.T + self._weights.T @ kernels) @ self._metric * self._stretch(step)


@dataclass(frozen=True)
class Process:
    """The nonlinear part of the models, and how far they can be trusted."""

    forms: list[Form]
    offsets: Array  # at the centre: the fitted values less the printed ones
    slopes: Array  # there
    is_kept: Mask  # the outputs for which no other model has taken over

    def value(self, steps: Array) -> Array:
        found = np.empty((len(steps), len(self.offsets)))
        for form in self.forms:
            found[:, form.outputs] = form.changes(steps)
        return (found - self.offsets - steps @ self.slopes.T) * self.is_kept

    def gradients(self, step: Array) -> Array:
        found = np.empty_like(self.slopes)
        for form in self.forms:
            found[form.outputs] = form.gradients(step)
        return (found - self.slopes) * self.is_kept[:, None]

    def hessian(self, multipliers: Array, step: Array) -> Array:
        weights, found = multipliers * self.is_kept, np.zeros((len(step), len(step)))
        for form in self.forms:
            if weights[form.outputs].any():
                found += form.hessian(weights[form.outputs], step)
        return found

    def diagonals(self) -> Array:
        short = 1e-3
        steps = short * np.eye(self.slopes.shape[1])
        return ((self.value(steps) + self.value(-steps)) / short**2).T

    def without(self, rows: slice | Indices) -> "Process":
        is_kept = self.is_kept.copy()
        is_kept[rows] = False
        return replace(self, is_kept=is_kept)

    def variances(self, steps: Array, outputs: Mask, origin: Array | None) -> Array:
        found = np.zeros((len(steps), len(outputs)))
        for form in self.forms:
            if (chosen := outputs[form.outputs]).any():
                found[:, form.outputs[chosen]] = form.variances(steps, origin, chosen)
        return found
