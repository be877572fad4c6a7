"""On a mesh that is known to change, noise that the likelihood keeps finding is its scatter."""

from collections import deque
from dataclasses import replace

import numpy as np

from penaltydfo.solver.search.noise import Noise
from penaltydfo.support.arrays import Array


class LastingScatter:
    """One fit may take a shape for noise, and runs that share a mesh may later hide the noise."""

    def __init__(self, variables: int) -> None:
        self._levels: deque[Array] = deque(maxlen=variables + 1)
        self._noted_at = -1

    def added_to(self, noise: Noise, evaluations: int) -> Noise:
        if evaluations > self._noted_at:
            self._levels.append(noise.inferred * noise.is_remeshed)
            self._noted_at = evaluations
        if len(self._levels) < (self._levels.maxlen or 0):
            return noise
        return replace(noise, scatter=np.maximum(noise.scatter, np.min(self._levels, axis=0)))
