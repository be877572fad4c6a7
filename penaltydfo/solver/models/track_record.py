"""How well rival models foresaw the latest runs: each run tests them before it joins them."""

from collections.abc import Sequence

import numpy as np

from penaltydfo.solver import tuning
from penaltydfo.solver.models.polynomials import Models
from penaltydfo.support.arrays import TINY, Array, Indices


class TrackRecord:
    """With a row for each rival, and a column for each output. The first has a head start."""

    def __init__(self, rivals: int, outputs: int) -> None:
        self._scores = np.zeros((rivals, outputs)) - np.arange(rivals)[:, None]
        self._squares = np.ones((rivals, outputs))  # of the misses, in deviations

    def note(self, rivals: Sequence[Models], step: Array, values: Array, noise: Array) -> None:
        """`noise` is a deviation."""
        misses = np.array([values - each.values - each.change(step[None])[0] for each in rivals])
        scores = -np.log(np.abs(misses) + 3 * noise + TINY)
        scores = np.fmax(scores - scores.max(axis=0), -tuning.CLEAREST_SCORE)
        self._scores = tuning.MEMORY * self._scores + scores

        variances = np.array([each.variances(step[None], each.is_fitted)[0] for each in rivals])
        variances += np.array([np.maximum(each.noise, noise) for each in rivals]) ** 2 + TINY
        squares = np.fmin(misses**2 / variances, tuning.LARGEST_SURPRISE**2)
        self._squares += (1 - tuning.MEMORY) * (squares - self._squares)

    @property
    def best(self) -> Indices:
        return self._scores.argmax(axis=0)

    @property
    def widening(self) -> Array:
        """Of the best rival's deviations, so that they would have covered its misses."""
        own = np.take_along_axis(self._squares, self.best[None], axis=0)[0]
        return np.sqrt(np.maximum(own, 1.0))
