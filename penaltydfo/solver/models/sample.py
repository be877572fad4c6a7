"""The evaluated points that all the models share."""

from collections.abc import Callable
from typing import NamedTuple, Protocol

import numpy as np

from penaltydfo.solver.models.polynomials import Models
from penaltydfo.support.arrays import Array, Mask


class Neighbourhood(NamedTuple):
    """The sample as seen from the centre, which is left out of its rows."""

    centre: Array  # the outputs there
    steps: Array  # scaled
    changes: Array  # of the outputs
    noise: Array  # of the outputs, at each point
    centre_noise: Array
    scale: Array | None = None


def leave_the_centre(steps: Array) -> Mask:
    """The steps whose lengths a fit can divide by."""
    return np.abs(steps).max(axis=1, initial=0.0) > 1e-30


class Extensible(Protocol):
    """A fit that `room` more points can join, each as seen from its origin."""

    room: int

    def add(self, point: Neighbourhood) -> bool: ...

    def models(self, values: Array, offset: Array) -> Models: ...


class Fitter(Protocol):
    """A way to build models, and to choose the points that it can best do without."""

    capacity: int

    @property
    def posterior(self) -> Extensible | None: ...

    def fit(self, sample: Neighbourhood) -> Models: ...

    def least_useful(self, steps: Array, radius: float) -> int: ...


MakeFitter = Callable[[int, int], Fitter]  # from the numbers of variables and outputs


class SampleSet:
    """Points in the user's units, so that a change of scale costs nothing."""

    def __init__(self, x: Array, values: Array) -> None:
        self.points = x[None, :]
        self.values = values[None, :]

    def __len__(self) -> int:
        return len(self.points)

    def add(self, x: Array, values: Array) -> bool:
        """Add a point unless it is there already."""
        if (self.points == x).all(axis=1).any():
            return False
        self.points = np.concatenate([self.points, x[None, :]])
        self.values = np.concatenate([self.values, values[None, :]])
        return True

    def remove(self, index: int) -> None:
        kept = np.arange(len(self)) != index
        self.points, self.values = self.points[kept], self.values[kept]
