"""Variables with `log = true`: a search moves u = log(x / start) in their place."""

import math

import numpy as np

from penaltydfo.problem.variables.catalogue import MOST_LOG, Catalogues
from penaltydfo.problem.variables.variables import Variables
from penaltydfo.support.arrays import TINY, Array

_SHARE_OF_RANGE, _DECADE = 0.25, math.log(10)  # the scale of u, and the most that it is
_ROUNDING = 1e-12


class LogVariables:
    def __init__(self, variables: Variables) -> None:
        self._variables, self._places = variables, sorted(variables.in_logs)
        # exp(log(x)) is not quite x, and a run is known by its exact design.
        self._exact: dict[tuple[int, float], float] = {}

    def of_design(self, x: Array) -> Array:
        u = x.copy()
        for i in self._places:
            u[i] = math.log(max(x[i], TINY) / self._variables.x0[i])
            self._exact[i, u[i]] = x[i]
        return u

    def design(self, u: Array) -> Array:
        x, variables = u.copy(), self._variables
        for i in self._places:
            value = variables.x0[i] * math.exp(min(u[i], MOST_LOG))
            nearest = variables.catalogues[i].nearest(value) if i in variables.catalogues else value
            value = nearest if abs(nearest - value) <= _ROUNDING * value else value
            x[i] = self._exact.get(
                (i, u[i]), min(max(value, variables.lower[i]), variables.upper[i])
            )
        return x

    def stretch(self, x: Array) -> Array:
        """dx/du at this design."""
        stretch = np.ones(len(x))
        stretch[self._places] = x[self._places]
        return stretch

    def scale(self) -> Array:
        """Of u: the user's at the start, or else a share of the range."""
        variables = self._variables
        scale = variables.scale / self.stretch(variables.x0)
        for i in (i for i in self._places if np.isnan(scale[i])):
            width = math.log(variables.upper[i] / variables.lower[i])
            scale[i] = min(max(_SHARE_OF_RANGE * width, min(width, 1.0)), _DECADE)
        return scale

    def lengths(self, x: Array, of_u: Array, sign: Array | float) -> Array:
        """How far x moves, when u moves this far upwards (+1) or downwards (−1)."""
        lengths, signed = of_u.copy(), np.minimum(sign * of_u, MOST_LOG)[self._places]
        lengths[self._places] = np.abs(np.expm1(signed)) * x[self._places]
        return np.where(np.isinf(of_u), of_u, lengths)

    def catalogues(self) -> Catalogues:
        variables = self._variables
        return Catalogues({
            i: each._replace(unit=float(variables.x0[i])) if i in variables.in_logs else each
            for i, each in variables.catalogues.items()
        })  # fmt: skip
