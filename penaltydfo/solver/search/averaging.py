"""Several runs for each point, whose mean has less of their random noise."""

from collections import deque
from collections.abc import Sequence

import numpy as np

from penaltydfo.solver.search.noise import BOUND_OVER_DEVIATION
from penaltydfo.solver.task import Oracle, Sample
from penaltydfo.support.arrays import Array

_FREEDOM = 40  # degrees of it, over which the latest points' scatter is pooled


class Averaging:
    def __init__(self, oracle: Oracle) -> None:
        self._oracle, self.runs = oracle, 1  # for each new point
        self._values: dict[bytes, list[Array]] = {}
        self._scatters: deque[Array] = deque(maxlen=_FREEDOM)  # squares, one for each repeat

    def repeat(self, samples: Sequence[Sample]) -> list[Array | None]:
        """One more run for each of these first ones."""
        found = [values for _, values in self._oracle.repeat([x for x, _ in samples])]
        for (x, first), values in zip(samples, found, strict=True):
            if first is not None and values is not None:
                runs = self._values.setdefault(x.tobytes(), [first])
                self._scatters.append((values - _mean(runs)) ** 2 / (1 + 1 / len(runs)))
                runs.append(values)
        return found

    def means(self, samples: Sequence[Sample]) -> list[Sample]:
        """Each point is run until it has its count."""
        usable = {each.x.tobytes(): each for each in samples if each.values is not None}
        owed = [each for each in usable.values() for _ in range(self.runs - self._count(each.x))]
        self.repeat(owed)
        runs = (self._values.get(x.tobytes()) for x, _ in samples)
        return [Sample(s.x, _mean(r)) if r else s for s, r in zip(samples, runs, strict=True)]

    def noise(self) -> Array:
        """A bound on the error of such a mean."""
        return BOUND_OVER_DEVIATION * np.sqrt(_mean(list(self._scatters)) / self.runs)

    def coarseness(self, points: Sequence[Array] | Array) -> Array:
        """The noise at these points over that at a new one, in a column."""
        if self.runs == 1:
            return np.ones((len(points), 1))
        return np.sqrt([self.runs / min(self._count(x), self.runs) for x in points])[:, None]

    def _count(self, x: Array) -> int:
        return len(self._values.get(x.tobytes(), [x]))


def _mean(runs: list[Array]) -> Array:
    """The same whatever order workers finish in."""
    return np.asarray(np.sort(runs, axis=0).mean(axis=0))
