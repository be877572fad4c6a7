"""The posterior of every output: its mean, in the outputs' own units, and its variance."""

from dataclasses import dataclass, replace

import numpy as np

from penaltydfo.solver.models.logarithms import Warp
from penaltydfo.solver.models.process.kriging import Kriging
from penaltydfo.solver.models.process.likelihood import Estimate
from penaltydfo.solver.tuning import CORRELATION_LENGTH
from penaltydfo.support.arrays import Array, Indices, Mask


class Form:
    """The outputs that share a warp and a kernel. Inside, each is in the warp's terms."""

    def __init__(
        self, warp: Warp, kriging: Kriging, outputs: Indices, data: Array, found: Estimate
    ) -> None:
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

    def hessian(self, multipliers: Array, step: Array) -> Array:
        """(L3)."""
        warp, kriging, slopes = self._warp, self._kriging, self._inner_gradients(step)
        weights, stretch = multipliers * self._sizes(step[None])[0], self._stretch(step)
        own = kriging.kernel.hessian(self._place(step) - kriging.points, self._weights @ weights)
        of_outputs = (slopes.T * (weights * self._is_log)) @ slopes
        of_variables = np.diag(weights @ slopes * warp.rates / warp.factors(step))
        return own * np.outer(stretch, stretch) + of_outputs - of_variables

    def variances(self, steps: Array, origin: Array | None, chosen: Mask) -> Array:
        at = None if origin is None else self._place(origin)
        sizes = self._sizes(steps if origin is None else origin[None]) * self._amplitudes
        found = self._kriging.variances(self._place(steps), self._ratios[chosen], at)
        return sizes[:, chosen] ** 2 * found

    def noise(self) -> Array:
        """The deviation of a run at the centre."""
        return np.abs(self._warp.units) * self._amplitudes * np.sqrt(self._ratios)

    def bends_and_spread(self) -> tuple[Array, Array]:
        """As `Models` has them."""
        stretch = self._warp.stretch / CORRELATION_LENGTH
        bend = self._kriging.kernel.bend(len(stretch)) * float(np.mean(stretch**2))
        spread = self._kriging.slope_covariances(self._ratios) * np.outer(stretch, stretch)
        return np.abs(self._warp.units) * self._amplitudes * bend, spread / bend**2

    def _place(self, steps: Array) -> Array:
        return self._warp.of_steps(steps) / CORRELATION_LENGTH

    def _stretch(self, step: Array) -> Array:
        return self._warp.stretch / self._warp.factors(step) / CORRELATION_LENGTH

    def _sizes(self, steps: Array) -> Array:
        """Of each output, for each unit of what is modelled."""
        if not self._is_log.any():
            return np.ones((len(steps), len(self.outputs)))
        return np.where(self._is_log, self._warp.sizes + self.changes(steps), 1.0)

    def _inner_gradients(self, step: Array) -> Array:
        kernels = self._kriging.kernel.gradient(self._place(step) - self._kriging.points)
        return (self._slopes.T + self._weights.T @ kernels) * self._stretch(step)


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
