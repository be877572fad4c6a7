"""Models in the logarithms of positive variables and outputs, where a power law is linear.

(L1) to (L3) are the formulas of docs/models.md. Seen from outside, they are models of the outputs
as they are, in the usual scaled steps.
"""

from typing import NamedTuple

import numpy as np

from penaltydfo.support.arrays import TINY, Array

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
