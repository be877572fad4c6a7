"""The terms φ, whose coefficients have variances of their own: squares and cubes of linear forms.

The forms are the variables. Many variables usually come from a discretisation, in which each
interacts most with the next, and behaves much like it. So large problems also have *links*, the
differences of neighbours, and *profiles*, terms that raise the coefficients of many forms at once.
"""

from functools import cache
from typing import NamedTuple

import numpy as np
from scipy import sparse

from penaltydfo.solver.tuning import MANY_VARIABLES
from penaltydfo.support.arrays import Array


class Family(NamedTuple):
    """Terms of one power that are alike before any data."""

    size: int
    of_links: bool
    is_profile: bool = False


def families(n: int) -> list[Family]:
    """In the order of the squares in φ; the cubes follow in the same order."""
    if n < MANY_VARIABLES:
        return [Family(n, False)]
    profiles = [Family(size, links, True) for links in (False, True) for size in _resolutions(n)]
    return [Family(n, False), Family(n - 1, True), *profiles]


class Forms:
    """Links are differences in the user's units, so they depend on the variables' scale."""

    def __init__(self, scale: Array) -> None:
        self._n, self._links = len(scale), None
        if self._n >= MANY_VARIABLES:
            self._links = np.array([-scale[:-1], scale[1:]]) / np.hypot(scale[:-1], scale[1:])

    def of(self, steps: Array) -> Array:
        """Along the last axis, as in all these methods."""
        if self._links is None:
            return steps
        links = steps[..., :-1] * self._links[0] + steps[..., 1:] * self._links[1]
        return np.concatenate([steps, links], axis=-1)

    def terms(self, directions: Array, steps: Array) -> Array:
        """φ(s) / r² for the steps s = r·direction."""
        squares = self.of(directions) ** 2
        cubes = squares * self.of(steps)
        if self._links is None:
            return np.concatenate([squares, cubes], axis=1)
        hats = _profiles(self._n).T
        return np.concatenate([squares, (hats @ squares.T).T, cubes, (hats @ cubes.T).T], axis=1)

    def coefficients(self, of_terms: Array) -> Array:
        """Those of the forms' squares and of their cubes, from the terms'. Outputs are in rows."""
        by_power = of_terms.reshape(2 * len(of_terms), -1)
        if self._links is not None:
            own, shared = by_power[:, : 2 * self._n - 1], by_power[:, 2 * self._n - 1 :]
            by_power = own + (_profiles(self._n) @ shared.T).T
        return by_power.reshape(len(of_terms), 2, -1).transpose(1, 0, 2)

    def by_variable(self, derivatives: Array, order: int = 1) -> Array:
        """Derivatives along the variables, from those along the forms."""
        if self._links is None:
            return derivatives
        total, along = derivatives[..., : self._n].copy(), derivatives[..., self._n :]
        total[..., :-1] += along * self._links[0] ** order
        total[..., 1:] += along * self._links[1] ** order
        return total

    def add_to_hessian(self, hessian: Array, bends: Array) -> None:
        n = self._n
        hessian.flat[:: n + 1] += self.by_variable(bends, 2)
        if self._links is not None:
            for first in (1, n):
                hessian.flat[first :: n + 1] += bends[n:] * self._links[0] * self._links[1]


def _resolutions(n: int) -> tuple[int, ...]:
    """How many profiles cover the variables: a constant, a few broad ones, and many narrow ones."""
    return 1, 4, n // 4


@cache
def _profiles(n: int) -> sparse.csr_array:
    """A column for each: a hat function of the form's index."""

    def hats(forms: int) -> Array:
        place = np.linspace(0, 1, forms)[:, None]
        distances = [place * (count - 1) - np.arange(count) for count in _resolutions(n)]
        return np.maximum(0.0, 1 - np.abs(np.hstack(distances)))

    return sparse.csr_array(sparse.block_diag([sparse.csr_array(hats(m)) for m in (n, n - 1)]))
