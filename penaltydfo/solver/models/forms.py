"""The linear forms of a step whose squares and cubes have priors of their own.

They are the variables and, in large problems, the differences of neighbours: many variables
usually come from a discretisation, in which each interacts most with the next.
"""

import numpy as np

from penaltydfo.arrays import Array


class Forms:
    """With the variables' scale, there are links. They are differences in the user's units."""

    def __init__(self, n: int, scale: Array | None = None) -> None:
        self._n, self._links = n, None
        if scale is not None:
            self._links = np.array([-scale[:-1], scale[1:]]) / np.hypot(scale[:-1], scale[1:])

    def of(self, steps: Array) -> Array:
        """Along the last axis, as in all these methods."""
        if self._links is None:
            return steps
        links = steps[..., :-1] * self._links[0] + steps[..., 1:] * self._links[1]
        return np.concatenate([steps, links], axis=-1)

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
