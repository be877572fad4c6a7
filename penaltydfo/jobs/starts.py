"""Several local searches: where the next one begins, and where the earlier ones have ended."""

from collections.abc import Sequence

import numpy as np

from penaltydfo.evaluation.scoring import Record
from penaltydfo.problem.values.ranking import Standing
from penaltydfo.problem.variables.variables import Variables
from penaltydfo.run.local_search import End, LocalSearch
from penaltydfo.support.arrays import TINY, Array

_CANDIDATES = 8
_FARTHEST = 10.0  # first scales, for a variable that the first search hardly moved
_TOKEN_BOUNDS = 1e3  # scales: bounds this far away say nothing of where to look
_SAME = 0.03  # scales: ends this close are one, and a search this close is heading there


class Ends:
    """The distinct ones, the best first."""

    def __init__(self) -> None:
        self.found: list[End] = []

    def add(self, end: End) -> None:
        if self.found and not end.is_solved:  # where it strayed, the noise may excuse any violation
            end.standing = max(end.standing, self.found[0].search.standing(end.record))
        if same := self._near(end.record.x):
            if not end.beats(same):
                same.count += end.ending.reason != "budget"
                return
            end.count += same.count
            self.found = [each for each in self.found if each is not same]
        place = next((i for i, each in enumerate(self.found) if end.beats(each)), len(self.found))
        self.found.insert(place, end)

    def is_joined_by(self, record: Record, standing: Standing) -> bool:
        """Whether a search that stands here is heading for a known end, which then counts it."""
        end = self._near(record.x)
        if end is None or not (end.is_solved or end.ending.reason == "infeasible_stationary"):
            return False
        if standing.beats(end.standing, end.margin):
            return False
        end.count += 1
        return True

    def _near(self, x: Array) -> End | None:
        for end in self.found:
            if (np.abs(x - end.record.x) <= _SAME * end.search.scale).all():
                return end
        return None


class Starts:
    """Of a few quasi-random candidates, the one that is farthest from all evaluated points."""

    def __init__(self, first: LocalSearch, end: Array, variables: Variables) -> None:
        from scipy.stats import qmc  # it is slow to load

        self._variables, free, self._count = variables, variables.free, 0
        first_scale = first.solver.search.first_scale[: free.sum()]
        travel = np.abs(end - variables.x0)[free]
        self._scale = np.maximum(first.scale[free], travel)
        # That has the shape of the way to the first end, but other ends may lie another way.
        every_way = first_scale * min(_FARTHEST, (travel / first_scale).max())
        self._reaches = self._scale, np.maximum(3 * self._scale, every_way), self._scale / 2
        self._sequence = qmc.Sobol(len(travel), seed=0)

    def next(self, evaluated: Sequence[Array], best: Array) -> Array:
        """Variables that lack a bound go in turn near x0, far around it, and near the best end."""
        variables, free, turn = (
            self._variables,
            self._variables.free,
            self._count % len(self._reaches),
        )
        centre, reach = (variables.x0, variables.x0, best)[turn][free], self._reaches[turn]
        self._count += 1
        least, most = variables.lower[free], variables.upper[free]
        is_boxed = most - least < _TOKEN_BOUNDS * self._scale
        lower = np.where(is_boxed, least, np.maximum(least, centre - reach))
        upper = np.where(is_boxed, most, np.minimum(most, centre + reach))
        shares = self._sequence.random(_CANDIDATES)
        known = (np.array(evaluated)[:, free] - lower) / (upper - lower + TINY)
        distances = [np.linalg.norm(known - each, axis=1).min() for each in shares]
        x = variables.x0.copy()
        x[free] = lower + shares[np.argmax(distances)] * (upper - lower)
        return x
