"""Models in the logarithms of positive variables and outputs, where a power law is linear.

(L1) to (L3) are the formulas of docs/models.md. Seen from outside, they are models of the outputs
as they are, in the usual scaled steps.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from penaltydfo.solver.models.polynomials import Curved, Models
from penaltydfo.solver.models.sample import Neighbourhood
from penaltydfo.support.arrays import TINY, Array, Indices, Mask

_LEAST_FACTOR, _MOST_GROWTH = 1e-9, 50.0  # of a variable; and of an output's logarithm


class Warp(NamedTuple):
    """Around one centre. Either kind of entry is zero where no logarithm is taken."""

    rates: Array  # r: each variable's scale over its value
    sizes: Array  # q: each output less its value where its quantity is zero

    @property
    def stretch(self) -> Array:
        """du/ds at the centre. A variable that ranges widely is measured by factors of e."""
        return np.maximum(self.rates, 1.0)

    @property
    def units(self) -> Array:
        """Of each output, for each unit of what is modelled."""
        return np.where(self.sizes, self.sizes, 1.0)

    def factors(self, steps: Array) -> Array:
        return np.maximum(1 + self.rates * steps, _LEAST_FACTOR)

    def of_steps(self, steps: Array) -> Array:
        """(L1)."""
        logs = np.log1p(np.maximum(self.rates * steps, _LEAST_FACTOR - 1))
        return np.where(self.rates, logs * self.stretch / (self.rates + TINY), steps)

    def of_changes(self, changes: Array) -> Array:
        shares = np.maximum(changes / self.units, _LEAST_FACTOR - 1)
        return np.where(self.sizes, np.log1p(shares), changes)

    def changes_of(self, modelled: Array) -> Array:
        """(L2)."""
        grown = self.sizes * np.expm1(np.minimum(modelled, _MOST_GROWTH))
        return np.where(self.sizes, grown, modelled)

    def of_sample(self, sample: Neighbourhood) -> Neighbourhood:
        sizes = np.where(self.sizes, np.abs(self.sizes + sample.changes), 1.0) + TINY
        return Neighbourhood(
            0 * sample.centre, self.of_steps(sample.steps), self.of_changes(sample.changes),
            sample.noise / sizes, sample.centre_noise / np.abs(self.units), sample.scale,
        )  # fmt: skip


@dataclass(frozen=True)
class PowerLaws:
    """The `inner` models are those of the logarithms."""

    warp: Warp
    inner: Models

    @cached_property
    def gradients(self) -> Array:
        return self.warp.units[:, None] * self.inner.gradients * self.warp.stretch

    def change(self, steps: Array) -> Array:
        return self.warp.changes_of(self.inner.change(self.warp.of_steps(steps)))

    def gradients_at(self, step: Array) -> Array:
        sizes, slopes = self._at(step)
        return sizes[:, None] * slopes

    def hessian(self, multipliers: Array, step: Array) -> Array:
        """(L3)."""
        warp, (sizes, slopes) = self.warp, self._at(step)
        weights, stretch = multipliers * sizes, warp.stretch / warp.factors(step)
        own = self.inner.hessian(weights, warp.of_steps(step)) * np.outer(stretch, stretch)
        of_outputs = (slopes.T * (weights * (warp.sizes != 0))) @ slopes
        return own + of_outputs - np.diag(weights @ slopes * warp.rates / warp.factors(step))

    def diagonals(self) -> Array:
        warp, slopes = self.warp, self.inner.gradients * self.warp.stretch
        own = self.inner.diagonals() * warp.stretch**2 - slopes * warp.rates
        return warp.units[:, None] * own + warp.sizes[:, None] * slopes**2

    def _at(self, step: Array) -> tuple[Array, Array]:
        """Each output's size there, and the slopes of what is modelled."""
        warp, inner_step = self.warp, self.warp.of_steps(step)
        growth = np.exp(np.minimum(self.inner.change(inner_step[None])[0], _MOST_GROWTH))
        slopes = self.inner.gradients_at(inner_step) * warp.stretch / warp.factors(step)
        return np.where(warp.sizes, warp.sizes * growth, 1.0), slopes


@dataclass(frozen=True)
class Blend:
    """The nonlinear part of models that are power laws in some rows, and `plain` in the others."""

    plain: Curved
    laws: PowerLaws
    in_logs: Mask

    def value(self, steps: Array) -> Array:
        curved = self.laws.change(steps) - steps @ self.laws.gradients.T
        return np.where(self.in_logs, curved, self.plain.value(steps))

    def gradients(self, step: Array) -> Array:
        curved = self.laws.gradients_at(step) - self.laws.gradients
        return np.where(self.in_logs[:, None], curved, self.plain.gradients(step))

    def hessian(self, multipliers: Array, step: Array) -> Array:
        plain = self.plain.hessian(multipliers * ~self.in_logs, step)
        return plain + self.laws.hessian(multipliers * self.in_logs, step)

    def diagonals(self) -> Array:
        return np.where(self.in_logs[:, None], self.laws.diagonals(), self.plain.diagonals())

    def without(self, rows: slice | Indices) -> "Blend":
        in_logs = self.in_logs.copy()
        in_logs[rows] = False
        return Blend(self.plain.without(rows), self.laws, in_logs)


def blended(plain: Models, laws: PowerLaws, in_logs: Mask) -> Models:
    assert plain.curvature
    inner, stretch = laws.inner, laws.warp.stretch
    bend = float(np.mean(stretch**2))
    spreads = [plain.spread, inner.spread * np.outer(stretch, stretch) / bend**2]
    return Models(
        plain.values,
        np.where(in_logs[:, None], laws.gradients, plain.gradients),
        np.where(in_logs, np.abs(laws.warp.units) * inner.bends * bend, plain.bends),
        np.concatenate(spreads),
        np.where(in_logs, len(plain.spread) + inner.groups, plain.groups),
        Blend(plain.curvature, laws, in_logs),
    )
