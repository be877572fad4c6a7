"""Several local searches: where the next one begins, and where the earlier ones have ended."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from penaltydfo.evaluation.scoring import Record
from penaltydfo.problem.ranking import Standing
from penaltydfo.solver.solver import Solver
from penaltydfo.solver.verdict.ending import SOLVED, Ending
from penaltydfo.support.arrays import TINY, Array, Mask

_CANDIDATES = 8
_FARTHEST = 10.0  # first scales, for a variable that the first search hardly moved
_TOKEN_BOUNDS = 1e3  # scales: bounds this far away say nothing of where to look
_SAME = 0.03  # scales: ends this close are one, and a search this close is heading there


@dataclass
class End:
    ending: Ending
    record: Record
    standing: Standing
    scale: Array
    margin: float  # within which another objective is no better
    count: int = 1

    @property
    def is_solved(self) -> bool:
        return self.ending.reason in SOLVED

    def beats(self, other: "End") -> bool:
        """Between equals, a verdict beats none."""
        margin = max(self.margin, other.margin)
        if self.standing.beats(other.standing, margin):
            return True
        return self.is_solved > other.is_solved and not other.standing.beats(self.standing, margin)


class Ends:
    """The distinct ones, the best first."""

    def __init__(self, free: Mask) -> None:
        self.found: list[End] = []
        self._free = free

    def add(self, end: End) -> None:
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
            if (np.abs(x - end.record.x)[self._free] <= _SAME * end.scale).all():
                return end
        return None


class Starts:
    """Of a few quasi-random candidates, the one that is farthest from all evaluated points."""

    def __init__(self, first: Solver, count: int) -> None:
        """Only the first `count` of its variables are the problem's."""
        from scipy.stats import qmc  # it is slow to load

        search = self._search = first.search
        x0 = search.task.x0 if search.task.stated_start is None else search.task.stated_start
        self._x0, self._count, travel = x0[:count], 0, np.abs(search.x - x0)[:count]
        self._scale, first_scale = (
            np.maximum(search.scale[:count], travel),
            search.first_scale[:count],
        )
        # That has the shape of the way to the first end, but other ends may lie another way.
        every_way = first_scale * min(_FARTHEST, (travel / first_scale).max())
        self._reaches = self._scale, np.maximum(3 * self._scale, every_way), self._scale / 2
        self._sequence = qmc.Sobol(count, seed=0)

    def next(self, evaluated: Sequence[Array], best: Array) -> Array:
        """Variables that lack a bound go in turn near x0, far around it, and near the best end."""
        task, turn = self._search.task, self._count % len(self._reaches)
        centre, reach = (self._x0, self._x0, best)[turn], self._reaches[turn]
        self._count += 1
        least, most = task.lower[: len(best)], task.upper[: len(best)]
        is_boxed = most - least < _TOKEN_BOUNDS * self._scale
        lower = np.where(is_boxed, least, np.maximum(least, centre - reach))
        upper = np.where(is_boxed, most, np.minimum(most, centre + reach))
        shares = self._sequence.random(_CANDIDATES)
        known = (np.array(evaluated) - lower) / (upper - lower + TINY)
        distances = [np.linalg.norm(known - each, axis=1).min() for each in shares]
        x = lower + shares[np.argmax(distances)] * (upper - lower)
        if not (limits := self._search.unrelaxable):
            return x
        x, scale = (
            np.append(a, b[len(x) :]) for a, b in ((x, task.x0), (self._scale, self._search.scale))
        )
        return limits.nearest(x, scale, task.x0)[: len(best)]
