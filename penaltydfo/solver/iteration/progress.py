"""Noticing that the search has stopped gaining.

On rough outputs the radius may never collapse and the models never look critical, so only the
values tell.
"""

from collections.abc import Callable

import numpy as np

from penaltydfo.solver.merit.composite_function import CompositeFunction
from penaltydfo.support.arrays import Array

_WINDOW = 10  # times n + 2 evaluations
_ENOUGH = 10.0  # worthwhile gains in a window
_FLATTER = 0.3  # of the least criticality so far: a smooth search is nearing its certificate


class Progress:
    """It outlasts the runs of Algorithm 1 on one Φ, so that a restart does not escape it."""

    def __init__(self, merit: CompositeFunction) -> None:
        self._merit, self._search = merit, merit.search
        self._opened = len(self._search.history)  # where the current window begins
        self._first = self._opened - 1
        self._criticalities: list[float] = []  # of this window
        self._least_criticality = np.inf

    def restart(self) -> None:
        """Give a new attempt a whole window."""
        self._opened, self._criticalities = len(self._search.history), []

    def has_stopped(self, criticality: float) -> bool:
        merit, history = self._merit, self._search.history
        self._criticalities.append(criticality)
        if len(history) - self._opened < _WINDOW * (len(self._search.x) + 2):
            return False
        before, since = history[self._first : self._opened], history[self._opened :]
        usual = float(np.median(self._criticalities))
        flattens = usual < _FLATTER * self._least_criticality and not self._search.findings.of
        self._least_criticality = min(self._least_criticality, usual)
        self.restart()

        def gains(score: Callable[[Array], float]) -> bool:
            old, new = (min(score(point.values) for point in part) for part in (before, since))
            return new < old - _ENOUGH * merit.worthwhile_gain()

        return not (flattens or gains(merit.rank) or gains(merit.standing))
